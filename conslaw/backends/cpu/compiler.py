"""Every Numba and LLVM setting of the CPU backend."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core.compiler_lock import global_compiler_lock

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


class Processor(NamedTuple):
    """The target of compilation. Numba's NUMBA_CPU_NAME and NUMBA_CPU_FEATURES override the host's."""

    name: str
    features: str
    vector_bits: int
    registers: int


@functools.cache
def processor() -> Processor:
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        features = "" if name else numba.core.codegen.get_host_cpu_features()
    flags = set(features.split(","))
    bits = 512 if "+avx512f" in flags else 256 if "+avx" in flags else 128
    return Processor(
        name or llvm.get_host_cpu_name(), features, bits, 32 if flags & {"+avx512f", "+neon"} else 16
    )


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It cannot allocate."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def kernel(function: Callable[..., Any], variant: str, *modules: ModuleType) -> Any:
    """Compile a function that Python calls, and keep it on disk if there is a writable cache.

    Call it with one signature only, and name that in `variant`; `modules` are the others that it takes
    code or constants from. Each variant, and each version of those sources, then has cache files of its
    own, so that none is stale and processes cannot mix them up.
    """
    sources = (__file__, function.__code__.co_filename, *(module.__file__ or "" for module in modules))
    digest = hashlib.sha256(b"".join(Path(name).read_bytes() for name in sources)).hexdigest()[:12]
    function.__qualname__ = f"{function.__name__}_{variant}_{digest}"
    try:
        compiled = numba.njit(function, cache=True, no_cfunc_wrapper=True, **_OPTIONS)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    # Before loading, Numba imports all that it can compile, SciPy included: a third of our start-up time.
    # Kernels that allocate nothing need none of that.
    with contextlib.suppress(AttributeError):
        compiled._cache.load_overload = functools.partial(_load_cached, compiled._cache._load_overload)
    return compiled


def _load_cached(load_overload: Callable[..., Any], signature: Any, context: Any) -> Any:
    try:
        return load_overload(signature, context)
    except Exception:  # an unreadable cache file only costs a compilation
        return None


def load(module: ir.Module) -> Any:
    """Compile `module` to machine code, which lives as long as the engine that is returned."""
    with global_compiler_lock:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(
            cpu=processor().name, features=processor().features, opt=2, jit=True
        )
        module.triple = llvm.get_process_triple()
        parsed = llvm.parse_assembly(str(module))
        parsed.verify()
        engine = llvm.create_mcjit_compiler(parsed, machine)
        engine.finalize_object()
    return engine
