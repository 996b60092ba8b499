"""Compile kernels for a GPU. Every numba-cuda setting is here."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import cuda
from numba.cuda import types
from numba.cuda.extending import intrinsic

from ...trace.emit import declared
from .device import Code, Device


@intrinsic
def _pointer(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_array = isinstance(array, types.Array)
        base = context.make_array(array)(context, builder, args[0]).data if is_array else args[0]
        return builder.gep(base, [args[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


@functools.cache
def _inner(body: Callable[..., None]) -> Any:
    return cuda.jit(body, device=True, forceinline=True, lto=False)


@functools.lru_cache(maxsize=256)
def _kernel(body: Callable[..., None], code: Code, threads: int) -> Any:
    """Numba compiles `body` once. For each `code`, only NVIDIA's compiler has work to do."""
    inner = _inner(body)

    @intrinsic
    def link(context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            code.define(builder.module)
            return context.get_dummy_value()

        return types.none(), generate

    def entry(numbers: Any, arrays: Any) -> None:
        link()
        inner(numbers, arrays)

    entry.__qualname__ = f"conslaw_{body.__name__}"  # its name in a profiler
    # Room for two blocks on each multiprocessor, or one would have it stand idle at every barrier.
    return cuda.jit(entry, launch_bounds=(threads, 2), lto=False)


class Hardware(Device):
    """The current GPU."""

    pointer = staticmethod(_pointer)

    def jit(self, function: Callable[..., Any]) -> Any:
        return cuda.jit(function, device=True, forceinline=True, lto=False)

    def external(self, name: str, kind: Any) -> Any:
        result = getattr(types, np.dtype(kind).name)

        @intrinsic
        def call(context: Any, arguments: Any) -> Any:
            def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
                values = [builder.extract_value(args[0], k) for k in range(len(arguments))]
                function = declared(builder.module, name, context.get_value_type(result), values)
                return builder.call(function, values)

            return result(arguments), generate

        return call

    def kernel(self, body: Callable[..., None], code: Code) -> Any:
        return _kernel(body, code, self.threads)

    def launch(
        self, kernel: Any, blocks: int, threads: int, shared: int, numbers: tuple, arrays: tuple
    ) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Grid size")  # a small problem cannot fill a device
            super().launch(kernel, blocks, threads, shared, numbers, arrays)
