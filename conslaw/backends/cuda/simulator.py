"""Run kernels under Numba's simulator, which NUMBA_ENABLE_CUDASIM=1 turns on.

The simulator runs a kernel's Python, with a Python thread for each of a block's. The formulas are not
Python, so the very LLVM that a GPU would get is compiled for this processor, and called for each cell.
"""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from ..cpu.compiler import load
from .device import Code, Device
from .emitter import LIBDEVICE, PRODUCTS

_C_TYPES: dict[str, Any] = {"float": ctypes.c_float, "double": ctypes.c_double, "i64": ctypes.c_int64}


class Pointer:
    """An entry of a flat array. Unlike on a device, straying outside the array raises an error."""

    __slots__ = ("array", "at")

    def __init__(self, base: Any, index: int) -> None:
        self.array: np.ndarray = base.array if isinstance(base, Pointer) else np.asarray(base)
        self.at: int = int(index) + (base.at if isinstance(base, Pointer) else 0)

    def _entry(self, index: int) -> int:
        if self.at + index < 0:
            raise IndexError(f"entry {self.at + index} is before the start of an array")
        return self.at + index

    def __getitem__(self, index: int) -> Any:
        return self.array[self._entry(index)]

    def __setitem__(self, index: int, value: Any) -> None:
        self.array[self._entry(index)] = value

    @property
    def _as_parameter_(self) -> int:
        """The address, for ctypes."""
        return self.array.ctypes.data + self.at * self.array.itemsize


def supply_libdevice(module: ir.Module) -> None:
    """Define the functions of NVIDIA's library that `module` calls, by way of the C library."""
    for function in list(module.functions):
        if function.name.startswith(LIBDEVICE):
            b = ir.IRBuilder(function.append_basic_block())
            if function.name in PRODUCTS.values():
                b.ret(b.fmul(*function.args))
            else:
                b.ret(
                    b.call(
                        ir.Function(module, function.ftype, function.name[len(LIBDEVICE) :]), function.args
                    )
                )


@functools.lru_cache(maxsize=256)
def _compile(code: Code) -> tuple[dict[str, Any], Any]:
    """The functions of `code`, and the engine that keeps them alive."""
    module = ir.Module()
    code.define(module)
    own = [function for function in module.functions if not function.is_declaration]
    supply_libdevice(module)
    engine, functions = load(module), {}
    for function in own:
        kinds = [function.ftype.return_type, *function.ftype.args]
        # The call keeps the GIL, which the simulator's scheduler would be slow to give back.
        prototype = ctypes.PYFUNCTYPE(*(_C_TYPES.get(str(kind), ctypes.c_void_p) for kind in kinds))
        functions[function.name] = prototype(engine.get_function_address(function.name))
    return functions, engine


class Simulator(Device):
    """Numba's simulator. Each thread costs it dearly, so blocks have few, with several cells each."""

    threads = 2
    launch_work, block_work = 4e6, 2e6
    pointer = Pointer

    def __init__(self) -> None:
        super().__init__()
        self._linked: dict[str, Any] = {}

    def jit(self, function: Callable[..., Any]) -> Any:
        return function

    def external(self, name: str, kind: Any) -> Any:
        return lambda arguments: kind(self._linked[name](*arguments))

    def kernel(self, body: Callable[..., None], code: Code) -> Any:
        compiled, inner = _compile(code), self.cuda.jit(body, device=True)

        def entry(numbers: Any, arrays: Any) -> None:
            self._linked = compiled[0]
            with np.errstate(all="ignore"):  # a device gives no warnings
                inner(numbers, arrays)

        return self.cuda.jit(entry)

    def launch(
        self, kernel: Any, blocks: int, threads: int, shared: int, numbers: tuple, arrays: tuple
    ) -> None:
        interval = sys.getswitchinterval()
        sys.setswitchinterval(1e-4)  # the scheduler spins, and each barrier waits for it to yield
        try:
            super().launch(kernel, blocks, threads, shared, numbers, arrays)
        finally:
            sys.setswitchinterval(interval)
