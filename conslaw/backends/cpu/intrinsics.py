"""What Numba kernels need from LLVM directly."""

from __future__ import annotations

import platform
from typing import Any

from llvmlite import ir

from ...trace.emit import I32, I64, Value, on_stack
from .jit import intrinsic

_X86 = platform.machine().lower() in ("x86_64", "amd64")

FLUSH_TO_ZERO = 0x9FC0
"""The usual x86 float mode, but with subnormal numbers read and written as zero. Smeared fronts decay into
that range, where arithmetic can be a hundred times slower."""


def caller(element: str | None = None, count: int = 0, *, kernel: bool = False) -> Any:
    """Makes `call(address, arguments)`, for a C function of a tuple's numbers and pointers, or else for a `Kernel`.

    That returns nothing, or a tuple of `count` numbers of the type `element`.
    """

    @intrinsic
    def call(types: Any, address: Any, arguments: Any) -> Any:
        result = types.UniTuple(getattr(types, element), count) if element else types.none

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Value:
            def apply(returned: ir.Type, values: list[Value]) -> Value:
                kind = ir.FunctionType(returned, [value.type for value in values])
                return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

            if kernel:
                places = [on_stack(builder, kind) for kind in (context.get_value_type(result), args[1].type)]
                builder.store(args[1], places[1])
                apply(I32, places)
                return builder.load(places[0])
            values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
            found = apply(context.get_value_type(result) if element else ir.VoidType(), values)
            return found if element else context.get_dummy_value()

        return result(address, arguments), generate

    return call


call = caller()


@intrinsic
def pointer(types: Any, array: Any, index: Any) -> Any:
    """The address of entry `index` of a contiguous array. Indexing it never wraps negative numbers round."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Value:
        is_array = isinstance(array, types.Array)
        return builder.gep(
            context.make_array(array)(context, builder, args[0]).data if is_array else args[0], [args[1]]
        )

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def copy(types: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy `count` entries between two pointers."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Value:
        ends = [builder.bitcast(own, ir.IntType(8).as_pointer()) for own in (args[1], args[0])]
        memcpy = builder.module.declare_intrinsic("llvm.memcpy", [*(end.type for end in ends), I64])
        builder.call(memcpy, [*ends, builder.mul(args[2], I64(source.dtype.bitwidth // 8)), ir.IntType(1)(0)])
        return context.get_dummy_value()

    return types.none(source, source, types.intp), generate


@intrinsic
def short_loop(types: Any) -> Any:
    """Keep LLVM from vectorising or unrolling the loop that this stands in. That took half of a first start."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Value:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True).attributes.add(
            "convergent"
        )
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def swap_float_mode(types: Any, mode: Any) -> Any:
    """Set this thread's float mode, and return the one before. It does nothing but on x86."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Value:
        if not _X86:
            return args[0]
        slot = on_stack(builder, I32)
        store, load = (
            builder.module.declare_intrinsic(name, fnty=ir.FunctionType(ir.VoidType(), [slot.type]))
            for name in ("llvm.x86.sse.stmxcsr", "llvm.x86.sse.ldmxcsr")
        )
        builder.call(store, [slot])
        before = builder.load(slot)
        builder.store(args[0], slot)
        builder.call(load, [slot])
        return before

    return types.int32(types.int32), generate
