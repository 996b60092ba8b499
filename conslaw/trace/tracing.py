"""Record a plain Python function as a graph, by calling it on a symbolic operand.

Each `if` is followed both ways and becomes a `where`. The function runs as a copy whose `math`, `float`,
`min` and `max` accept the operand; the original is never changed.
"""

from __future__ import annotations

import builtins
import contextvars
import functools
import math
import operator
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core import tensors
from . import ops
from .expr import Expr, as_expr

MAX_PATHS = 256
MAX_DEPTH = 64

Caller = Callable[[Any, Mapping[str, Any]], Sequence[Any]]
"""Calls a function with the arguments that it takes from a point, and lists its results."""

_decide: contextvars.ContextVar[Callable[[Expr], bool]] = contextvars.ContextVar("decide")


class _Operand(Expr):
    """An operand that also answers to NumPy's functions and to `if`."""

    __slots__ = ()
    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        return _decide.get()(self)

    def __float__(self) -> float:
        raise TypeError("it hands u to code that needs a concrete number")

    def __index__(self) -> int:
        raise TypeError("it uses u as an index or a count")

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, **kwargs: Any) -> Any:
        if method != "__call__" or kwargs:
            raise TypeError(f"it calls {ufunc.__name__} on u in a way that is not supported")
        return _call(ufunc.__name__, *map(_operand, args))

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        return _call(function.__name__, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:  # NumPy calls methods such as .exp() on object arrays
        if name in FUNCTIONS:
            return functools.partial(_call, name, self)
        return super().__getattr__(name)


def _operand(value: Any) -> Any:
    """Numbers become plain floats, so that NumPy does not hand an operation straight back."""
    expr = as_expr(value)
    return expr.data if expr.op == "const" else expr


def _select(conditions: Any, choices: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(conditions, choices, strict=True))):
        default = ops.where(condition, choice, default)
    return default


def _piecewise(u: Any, conditions: Any, pieces: Any) -> Any:
    values = [piece(u) if callable(piece) else piece for piece in pieces]
    count = len(conditions)
    return _select(conditions[::-1], values[:count][::-1], *values[count:])


def _clip(u: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    a_min, a_max = min if a_min is None else a_min, max if a_max is None else a_max
    u = u if a_min is None else ops.maximum(u, a_min)
    return u if a_max is None else ops.minimum(u, a_max)


def _sign(u: Any) -> Any:
    return ops.where(u > 0, 1.0, ops.where(u < 0, -1.0, 0.0))


_BASIC = ("sqrt", "log", "exp", "sin", "cos", "tanh", "arctan", "arcsin", "log1p", "expm1", "erf")
_ALIASES = {"atan": "arctan", "asin": "arcsin", "acos": "arccos", "fabs": "absolute", "pow": "power"}
FUNCTIONS: dict[str, Callable[..., Any]] = {name: functools.partial(ops.apply, name) for name in _BASIC} | {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "absolute": operator.abs,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "logical_and": operator.and_,
    "logical_or": operator.or_,
    "logical_not": operator.invert,
    "minimum": ops.minimum,
    "maximum": ops.maximum,
    "fmin": ops.minimum,
    "fmax": ops.maximum,
    "where": ops.where,
    "clip": _clip,
    "sign": _sign,
    "interp": ops.interp,
    "select": _select,
    "piecewise": _piecewise,
    "square": lambda u: u * u,
    "reciprocal": lambda u: 1 / u,
    "cbrt": lambda u: _sign(u) * abs(u) ** (1 / 3),
    "hypot": lambda a, b: ops.sqrt(a * a + b * b),
    "copysign": lambda a, b: ops.where(b < 0, -abs(a), abs(a)),
    "heaviside": lambda u, at_zero: ops.where(u > 0, 1.0, ops.where(u < 0, 0.0, at_zero)),
    "log2": lambda u: ops.log(u) / math.log(2),
    "log10": lambda u: ops.log(u) / math.log(10),
    "exp2": lambda u: ops.exp(u * math.log(2)),
    "logaddexp": lambda a, b: ops.maximum(a, b) + ops.apply("log1p", ops.exp(-abs(a - b))),
    "tan": lambda u: ops.apply("sin", u) / ops.apply("cos", u),
    "arccos": lambda u: math.pi / 2 - ops.apply("arcsin", u),
    "sinh": lambda u: 0.5 * (ops.apply("expm1", u) - ops.apply("expm1", -u)),
    "cosh": lambda u: 0.5 * (ops.exp(u) + ops.exp(-u)),
    "polyval": lambda p, u: functools.reduce(
        lambda total, c: total * u + _operand(c), p if tensors.tracked(p) else np.asarray(p), 0.0
    ),
    "ndim": lambda u: 0,
    "shape": lambda u: (),
    "size": lambda u: 1,
    "zeros_like": lambda u, dtype=None: 0.0,
    "ones_like": lambda u, dtype=None: 1.0,
}
_CONVERSIONS = (float, np.float64, np.float32, np.asarray, np.asanyarray, np.array, np.atleast_1d)


def _call(name: str, *args: Any, **kwargs: Any) -> Any:
    name = _ALIASES.get(name, name)
    if name == "log" and len(args) == 2:
        return ops.log(args[0]) / ops.log(args[1])
    if name not in FUNCTIONS:
        raise TypeError(f"it calls {name}, which is not supported")
    return FUNCTIONS[name](*args, **kwargs)


class _Tolerant:
    """Stands in for a function, and sends calls on symbolic operands to `symbolic`."""

    def __init__(self, original: Any, symbolic: Callable[..., Any]) -> None:
        self._original, self._symbolic = original, symbolic
        if isinstance(original, type):
            self.dtype = np.dtype(original)  # so that it still works as `dtype=float`

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        symbolic = any(isinstance(arg, Expr) or tensors.tracked(arg) for arg in args)
        return (self._symbolic if symbolic else self._original)(*args, **kwargs)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, Expr | self._original)


class _Namespace:
    """Stands in for a module, or for a method's `self`, adapting whatever is taken from it."""

    def __init__(self, original: Any, copies: dict[int, Any]) -> None:
        self.__original, self.__copies = original, copies

    def __getattr__(self, name: str) -> Any:
        return _adapt(getattr(self.__original, name), self.__copies)


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return set(code.co_names).union(*inner)


def _adapt(thing: Any, copies: dict[int, Any]) -> Any:
    """Return a stand-in for `thing` that accepts symbolic operands, or `thing` if it needs none."""
    if isinstance(thing, types.ModuleType):
        return _Namespace(thing, copies)
    if not callable(thing):
        return thing
    if id(thing) in copies:
        return copies[id(thing)]
    if any(thing is conversion for conversion in _CONVERSIONS):
        return _Tolerant(thing, lambda u, *_, **__: u)
    if thing is np.isscalar:
        return _Tolerant(thing, lambda u: True)
    if thing is min or thing is max:
        pick = ops.minimum if thing is min else ops.maximum
        return _Tolerant(thing, lambda *args: functools.reduce(pick, args))
    if isinstance(thing, types.BuiltinFunctionType) and thing.__module__ == "math":
        return _Tolerant(thing, functools.partial(_call, thing.__name__))
    if isinstance(thing, np.poly1d):
        return _Tolerant(thing, functools.partial(_call, "polyval", thing.coeffs))
    if isinstance(thing, functools.partial):
        return functools.partial(_adapt(thing.func, copies), *thing.args, **thing.keywords)
    if str(getattr(thing, "__module__", "")).partition(".")[0] == "torch":
        return thing
    if isinstance(thing, types.MethodType):
        return types.MethodType(_adapt(thing.__func__, copies), _Namespace(thing.__self__, copies))
    for wrapped in ("py_func", "pyfunc"):  # numba.njit and numpy.vectorize
        if isinstance(getattr(thing, wrapped, None), types.FunctionType):
            return _adapt(getattr(thing, wrapped), copies)
    if hasattr(thing, "cache_info") and hasattr(thing, "__wrapped__"):  # functools.cache and lru_cache
        return _adapt(thing.__wrapped__, copies)
    if isinstance(thing, types.FunctionType):
        ours = (thing.__module__ or "").startswith(("numpy", "conslaw."))
        return thing if ours else _copy(thing, copies)
    return thing


def _copy(function: types.FunctionType, copies: dict[int, Any]) -> types.FunctionType:
    """A copy of `function` that sees adapted globals, builtins, imports and enclosed variables."""
    known = vars(builtins) | {
        name: _adapt(getattr(builtins, name), copies) for name in ("float", "min", "max")
    }
    known["__import__"] = lambda *args, **kwargs: _Namespace(__import__(*args, **kwargs), copies)
    scope: dict[str, Any] = {"__builtins__": known}
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    copy = copies[id(function)] = types.FunctionType(function.__code__, scope, closure=cells)
    copy.__defaults__ = tuple(_adapt(value, copies) for value in function.__defaults__ or ())
    copy.__kwdefaults__ = function.__kwdefaults__
    for name in _names(function.__code__) & function.__globals__.keys():
        scope[name] = _adapt(function.__globals__[name], copies)
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = _adapt(original.cell_contents, copies)
    return copy


def trace(function: Callable[..., Any], caller: Caller, rows: Sequence[str]) -> list[Expr]:
    """The results of `caller(function, point)`, with their branches merged.

    The point has these `rows`, which are numbered in their order, and the scalars x and t.
    """
    adapted = _adapt(function, {})
    if adapted is function and isinstance(type(function).__call__, types.FunctionType):
        adapted = _adapt(function.__call__, {})
    try:
        return _merge_paths(functools.partial(caller, adapted), rows)
    except (TypeError, AttributeError) as error:
        try:  # a stand-in may itself be in the way, as it is for super()
            return _merge_paths(functools.partial(caller, function), rows)
        except Exception:
            raise error from None


def _merge_paths(function: Callable[[Any], Sequence[Any]], rows: Sequence[str]) -> list[Expr]:
    paths = 0

    def follow(decisions: list[bool]) -> Any:
        """The result for every u that agrees with `decisions`."""
        nonlocal paths
        paths += 1
        met: list[Expr] = []

        def decide(condition: Expr) -> bool:
            met.append(condition)
            if paths > MAX_PATHS or len(met) > MAX_DEPTH:
                raise RecursionError("it has too many branches, or a loop whose length depends on u")
            return len(met) > len(decisions) or decisions[len(met) - 1]

        token = _decide.set(decide)
        try:
            # A new operand for each path, so that no memo of the function's own gives back another path.
            point = {name: _Operand("scalar", data=name) for name in "xt"}
            point |= {name: _Operand("row", data=k) for k, name in enumerate(rows)}
            results = list(map(as_expr, function(point)))
        finally:
            _decide.reset(token)
        for depth in range(len(met) - 1, len(decisions) - 1, -1):
            other = follow(decisions + [True] * (depth - len(decisions)) + [False])
            results = [Expr("where", met[depth], *pair) for pair in zip(results, other, strict=True)]
        return results

    return follow([])
