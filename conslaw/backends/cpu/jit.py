"""Loops in Python, which Numba compiles. It is imported only when the cache lacks one.

So the decorators here only note their functions, and types are written as in Numba's signature strings. Every compiled
function becomes `int entry(void *result, void *arguments)`, which needs nothing of Numba to run. It cannot allocate.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import struct
import threading
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from .compiler import machine_code

Function = Callable[..., Any]

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WHOLE = int, np.integer
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.POINTER(ctypes.c_int64), ctypes.c_char_p)

_marked: dict[Function, Function] = {}  # each function, and what will define it for Numba
_defined: dict[Function, Any] = {}
_compiling = threading.RLock()


def inner(function: Function) -> Any:
    """Mark a function that only compiled code calls."""
    _marked[function] = _define_inner
    return function


def intrinsic(function: Function) -> Any:
    """Mark one that is written in LLVM. It gets `numba.types` and the types of its arguments.

    It returns its signature, and `generate(context, builder, signature, args)`.
    """
    _marked[function] = _define_intrinsic
    return function


def _define_inner(numba: Any, function: Function) -> tuple[Function, Function]:
    """Its typer, and what emits a call. `overload` would compile it again for each kind of caller."""
    compiled = numba.njit(function, forceinline=True, **_OPTIONS)

    def typer(context: Any) -> Function:
        return functools.wraps(function)(
            lambda *kinds: context.resolve_function_type(numba.typeof(compiled), kinds, {})
        )

    return typer, lambda context, b, own, args: context.get_function(numba.typeof(compiled), own)(b, args)


def _define_intrinsic(numba: Any, function: Function) -> tuple[Function, Function]:
    typed = functools.partial(function, numba.types)
    return (
        lambda _: functools.wraps(typed)(lambda *kinds: typed(*kinds)[0]),
        lambda context, b, own, args: typed(*own.args)[1](context, b, own, args),
    )


def _numba() -> Any:
    """Numba, which now knows all the marked functions."""
    import numba.extending

    for function, define in list(_marked.items()):
        if function not in _defined:
            typer, emit = parts = define(numba, function)
            numba.extending.type_callable(function)(typer)
            numba.extending.lower_builtin(function, numba.types.VarArg(numba.types.Any))(emit)
            _defined[function] = parts
    return numba


def tuple_of(*kinds: str) -> str:
    """The type of a tuple."""
    return f"Tuple([{', '.join(kinds)}])"


class Packed(NamedTuple):
    """An argument as words of 8 bytes, with its type. `value` keeps its arrays alive."""

    kind: str
    words: list[int]
    value: Any


def pack(value: Any) -> Packed:
    """Lay out a number, an array or a tuple of such. An argument of many calls need be packed only once.

    A bool becomes a whole number.
    """
    words: list[int] = []
    return Packed(_add_words(value, words), words, value)


def _add_words(value: Any, words: list[int]) -> str:
    """Returns the type."""
    if isinstance(value, _WHOLE):
        words.append(value)  # type: ignore[arg-type]
        return "int64"
    if isinstance(value, np.ndarray):  # as Numba passes one, with no owner
        words += 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        return _array_of(value.dtype, value.ndim, value.flags.c_contiguous)
    if isinstance(value, Packed):
        words += value.words
        return value.kind
    if isinstance(value, tuple):
        return tuple_of(*[_add_words(own, words) for own in value])
    words += struct.unpack("q", struct.pack("d", value))
    return "float64"


@functools.cache
def _array_of(dtype: np.dtype, dimensions: int, contiguous: bool) -> str:
    return f"Array({dtype.name}, {dimensions}, '{'C' if contiguous else 'A'}')"


def _with_entry(module: Any) -> Any:
    """Numba's module of one function, which takes its result's place, an exception's, and then all the words."""
    (function,) = (
        own for own in module.functions if own.linkage.name == "external" and not own.is_declaration
    )
    kinds = [str(argument.type) for argument in function.arguments][2:]
    words, given = f"{{{', '.join(kinds)}}}", "".join(f", {kind} %a{k}" for k, kind in enumerate(kinds))
    call = f'i32 @"{function.name}"(ptr %result, ptr %raised{given})'
    lines = [
        f"declare {call}",
        "define i32 @entry(ptr %result, ptr %words) {",
        f"%raised = alloca ptr\n%all = load {words}, ptr %words, align 1",
        *(f"%a{k} = extractvalue {words} %all, {k}" for k in range(len(kinds))),
        f"%status = call {call}\nret i32 %status }}",
    ]
    entry = llvm.parse_assembly("\n".join(lines))
    entry.triple, entry.data_layout = module.triple, module.data_layout
    module.link_in(entry)
    return module


class Kernel:
    """A function that is compiled for each set of types that it gets, and kept in the cache.

    `variant` tells apart the closures of one function, and `modules` are the others that it takes code or
    constants from, so that no cached code is stale.
    """

    def __init__(self, function: Function, variant: str, *modules: ModuleType) -> None:
        names = (__file__, function.__code__.co_filename, *(module.__file__ or "" for module in modules))
        self._key = variant + hashlib.sha256(b"".join(Path(name).read_bytes() for name in names)).hexdigest()
        self._function, self._loaded = function, dict[str, tuple[int, Any]]()

    def _source(self, kind: str) -> tuple[Any, bool]:
        compiled = _numba().njit(f"{kind}.types", **_OPTIONS)(self._function)
        module = _with_entry(llvm.parse_assembly(compiled.inspect_llvm(compiled.signatures[0])))
        # Code that calls Numba's helpers would not run in a process without it.
        return module, all(own.name.startswith("llvm.") for own in module.functions if own.is_declaration)

    def address(self, kind: str) -> int:
        """That of the `entry` for a tuple of arguments of this type. It holds while this object lives."""
        if kind not in self._loaded:
            with _compiling:
                if kind not in self._loaded:
                    name = self._function.__name__.strip("_")
                    engine = machine_code(name, self._key + kind, functools.partial(self._source, kind))
                    self._loaded[kind] = engine.get_function_address("entry"), engine
        return self._loaded[kind][0]

    def __call__(self, *arguments: Any) -> int:
        """Run it, without the GIL. It may return a whole number or a bool."""
        (kind, words, _), result = pack(arguments), ctypes.c_int64()
        if _ENTRY(self.address(kind))(result, struct.pack(f"{len(words)}q", *words)) > 0:
            raise RuntimeError(f"the kernel {self._function.__name__} raised an exception")
        return result.value
