"""From LLVM's language to machine code for this processor, by way of the cache."""

from __future__ import annotations

import contextlib
import functools
import os
import platform
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
from llvmlite import ir

from . import cache


class Processor(NamedTuple):
    """The target of compilation. Numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES override the host's."""

    name: str
    features: str
    vector_bits: int
    registers: int


@functools.cache
def processor() -> Processor:
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and not name:
        with contextlib.suppress(RuntimeError):  # Apple silicon reports none
            features = llvm.get_host_cpu_features().flatten()
    flags = set((features or "").split(","))
    bits = 512 if "+avx512f" in flags else 256 if "+avx" in flags else 128
    arm = platform.machine().lower() in ("arm64", "aarch64")
    return Processor(name or llvm.get_host_cpu_name(), features or "", bits, 32 if arm or bits == 512 else 16)


def machine_code(name: str, key: str, source: Callable[[], tuple[Any, bool]]) -> Any:
    """An engine with the code that `key` stands for, which lives as long as the engine does.

    Only if the cache lacks it is `source` called. That gives a parsed module, and whether another process could run it.
    """
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    triple, (cpu, features, *_) = llvm.get_process_triple(), processor()
    entry = cache.Entry(name, repr((triple, cpu, features, llvmlite.__version__)) + key)
    code, fresh = entry.read(), list[bytes]()
    module, portable = (llvm.parse_assembly(""), False) if code else source()
    module.triple = triple
    module.verify()
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.set_object_cache(lambda _, made: fresh.append(made), lambda _: code)
    engine.finalize_object()
    if portable:
        entry.write(fresh.pop())
    return engine


def load(module: ir.Module) -> Any:
    """The engine with the machine code of `module`."""
    text = str(module)
    return machine_code("formulas", text, lambda: (llvm.parse_assembly(text), True))
