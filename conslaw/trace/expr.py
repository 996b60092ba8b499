"""Symbolic operands. Running a formula on them records what it computes, for a backend to compile."""

from __future__ import annotations

import hashlib
import numbers
from typing import Any, TypeAlias

import numpy as np

from .arrays import tensor_among, to_numpy

Field: TypeAlias = Any
"""A number, NumPy array, Torch tensor or symbolic operand."""

_VARYING = frozenset({"row", "end", "inside", "stack", "external"})


class Captured:
    """An array or a tensor that a formula refers to. It becomes an input, so new values compile nothing.

    Attributes:
        array: its values when it was captured, in float64, or in float32 for a network that works in that.
        tensor: the Torch tensor that they came from, if any.
    """

    def __init__(self, value: Any, single: bool = False) -> None:
        self.tensor = tensor_among([value])
        self.array = np.array(to_numpy(value), np.float32 if single else np.float64)
        self.array.flags.writeable = False
        self._content = self.array.shape, self.array.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Captured) and self.tensor is other.tensor and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def __repr__(self) -> str:
        return f"Captured({self.array.shape}, {hashlib.sha256(self._content[1]).hexdigest()})"


class Expr:
    """The result of `op` on `args`; `data` holds what is fixed, such as a constant or a slot.

    | leaf | is |
    |---|---|
    | "const" | a number in the formula |
    | "captured" | a number or a table from outside it |
    | "scalar", "table", "row" | an input: one number, an array of them, or a value for each cell |
    | "end" | true at one place: its data is a side, and how far to the right of that end's face |
    | "inside" | true wherever the sweep is computed; or if its data is 0, in the grid's own cells |
    """

    __slots__ = ("op", "args", "data", "varies")
    __array_ufunc__: Any = None  # NumPy scalars defer to our reflected operators

    def __init__(self, op: str, *args: Any, data: Any = None) -> None:
        self.op = op
        self.args: tuple[Expr, ...] = tuple(map(as_expr, args))
        self.data = data
        self.varies: bool = op in _VARYING or any(arg.varies for arg in self.args)

    def _new(self, op: str, *args: Any) -> Any:
        # A system's components and Torch's channels know how to take a field.
        if any(isinstance(arg, tuple) or hasattr(type(arg), "bundle") for arg in args):
            return NotImplemented
        return type(self)(op, *args)

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else self._new("add", self, other)

    def __sub__(self, other: Any) -> Any:
        return self if _is(other, 0) else self._new("sub", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._new("sub", other, self)

    def __mul__(self, other: Any) -> Any:
        return self if _is(other, 1) else self._new("mul", self, other)

    def __truediv__(self, other: Any) -> Any:
        return self._new("div", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._new("div", other, self)

    def __pow__(self, power: Any) -> Any:
        if _is(power, 0.5):
            return self._new("sqrt", self)
        if not (isinstance(power, numbers.Real) and float(power).is_integer() and abs(float(power)) <= 1024):
            return self._new("pow", self, power)
        whole = int(float(power))
        if whole <= 0:
            return 1 / self**-whole if whole else 1.0
        if whole == 1:
            return self
        half = self ** (whole // 2)
        return half * half * self if whole % 2 else half * half

    def __rpow__(self, base: Any) -> Any:
        return self._new("pow", base, self)

    def __neg__(self) -> Any:
        return self._new("neg", self)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return self._new("abs", self)

    def __lt__(self, other: Any) -> Any:
        return self._new("lt", self, other)

    def __le__(self, other: Any) -> Any:
        return self._new("le", self, other)

    def __gt__(self, other: Any) -> Any:
        return self._new("lt", other, self)

    def __ge__(self, other: Any) -> Any:
        return self._new("le", other, self)

    def __eq__(self, other: Any) -> Any:
        return self._new("eq", self, other)

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def __and__(self, other: Any) -> Any:
        return self._new("and", self, other)

    def __or__(self, other: Any) -> Any:
        return self._new("or", self, other)

    def __invert__(self) -> Any:
        return self._new("not", self)

    def __bool__(self) -> bool:
        raise TypeError(
            "a formula cannot branch on a computed value with if, and, or, min or max; "
            "use where, minimum and maximum from conslaw.ops"
        )

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) and len(index) == 2 and index[0] is ... and index[1] is None:
            return _torch_ops().Channels.of([self])
        raise TypeError(
            "a formula cannot index or slice u; in a scheme, conslaw.ops.shift(u, k) is k cells away"
        )

    def __array_function__(self, function: Any, _: Any, args: Any, kwargs: Any) -> Any:
        # NumPy would take an operand for one object, and np.roll would quietly do nothing.
        raise TypeError(
            f"a formula cannot call numpy.{function.__name__}; use shift, where and the rest of conslaw.ops"
        )

    @classmethod
    def __torch_function__(cls, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        return _torch_ops().call(function.__name__, *args, **kwargs or {})

    def __getattr__(self, name: str) -> Any:
        return _torch_ops().attribute(self, name)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__
    __hash__ = object.__hash__


def _torch_ops() -> Any:
    from . import torch_ops  # it is built on this module

    return torch_ops


def as_expr(value: Any) -> Expr:
    """Return `value` as an operand, turning a number into a constant."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, numbers.Real):
        return Expr("const", data=float(value))
    if tensor_among([value]) is not None and value.numel() == 1:
        return Expr("captured", data=Captured(value.reshape(()) if value.ndim else value))
    if getattr(value, "size", None) == 1:
        return as_expr(value.item())
    raise TypeError(f"a formula works on real numbers; got {value!r}")


def _is(value: Any, number: float) -> bool:
    return isinstance(value, numbers.Real) and float(value) == number
