"""What Numba kernels need from LLVM directly."""

from __future__ import annotations

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_X86 = platform.machine().lower() in ("x86_64", "amd64")

FLUSH_TO_ZERO = 0x9FC0
"""The usual x86 float mode, but with subnormal numbers read and written as zero. Smeared fronts decay into
that range, where arithmetic can be a hundred times slower."""


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Call the void function at `address` with a tuple of whole numbers, floats and pointers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


@intrinsic
def pointer(context: Any, array: Any, index: Any) -> Any:
    """The address of entry `index` of a contiguous array. Indexing it never wraps negative numbers round."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(array, types.Array)
        return builder.gep(
            context.make_array(array)(context, builder, args[0]).data if is_array else args[0], [args[1]]
        )

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def copy(context: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy `count` entries between two pointers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cgutils.raw_memcpy(builder, args[1], args[0], args[2], source.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(source, source, types.intp), generate


@intrinsic
def short_loop(context: Any) -> Any:
    """Keep LLVM from vectorising or unrolling the loop that this stands in. That took half of a first start."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True).attributes.add(
            "convergent"
        )
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def swap_float_mode(context: Any, mode: Any) -> Any:
    """Set this thread's float mode, and return the one before. It does nothing but on x86."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not _X86:
            return args[0]
        slot = cgutils.alloca_once(builder, args[0].type)
        kind = ir.FunctionType(ir.VoidType(), [slot.type])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.stmxcsr"), [slot])
        before = builder.load(slot)
        builder.store(args[0], slot)
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse.ldmxcsr"), [slot])
        return before

    return types.int32(types.int32), generate
