"""The table of operations: what each means on arrays, its LLVM, and its derivative.

A *field* has a value for each cell. A *bundle* has several, which a network works on; as an array, it has
them along one more axis in front. Pointwise operations take either.
"""

from __future__ import annotations

import dataclasses
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from . import arrays
from .expr import Expr, Field, as_expr
from .vector import Vector, componentwise


class Operation(NamedTuple):
    """One row of the table.

    Attributes:
        array: its meaning on arrays: a function, or a name that NumPy and Torch share. A function also gets
            the node's data, last, if there is any.
        emit: its LLVM, from an `Emitter` and the arguments' values. None if it moves values between cells
            or through memory, which each backend does in its own way.
        partials: for a pointwise operation, its slope in each argument, from the result and the arguments.
            A truth value stands for 1 or 0.
        transpose: for a linear one, the cotangent of argument k, from the result's cotangent and the result.
        cost: roughly, in multiply-adds.
        singular: whether finite arguments can give a value or a slope that is not finite.
    """

    array: str | Callable[..., Field]
    emit: Callable[..., Any] | None = None
    partials: Callable[..., tuple[Field, ...]] | None = None
    transpose: Callable[[Expr, Expr, int], Field] | None = None
    cost: float = 1
    singular: bool = False


def apply(op: str, *args: Field, data: Any = None) -> Field:
    """Apply the operation `op` to numbers, NumPy arrays, Torch tensors or symbolic operands."""
    if Vector in map(type, args):
        return componentwise(lambda *own: apply(op, *own, data=data), *args)
    meaning = OPERATIONS[op].array
    if isinstance(meaning, str) or data is not None or OPERATIONS[op].emit is None or op == "frozen":
        for arg in args:
            if isinstance(arg, Expr):
                return shift(arg, data) if op == "shift" else type(arg)(op, *args, data=data)
    if isinstance(meaning, str):
        return arrays.call(meaning, *args)
    return meaning(*args) if data is None else meaning(*args, data)


def shift(field: Expr, by: int) -> Expr:
    """The operand whose entry i is entry i + `by` of `field`."""
    if field.op == "shift":
        return shift(field.args[0], by + field.data)
    if field.op == "end":
        return Expr("end", data=(field.data[0], field.data[1] - by))
    return Expr("shift", field, data=by) if by and field.varies else field


def as_number(value: Field) -> Expr:
    """The operand `value`, with 1 and 0 for a truth value."""
    value = as_expr(value)
    return Expr("where", value, 1.0, 0.0) if value.op in LOGICAL else value


def _instruction(name: str) -> Callable[..., Any]:
    return lambda emit, *values: getattr(emit.builder, name)(*values)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda emit, a, b: emit.builder.fcmp_ordered(symbol, a, b)


def _library(name: str, c_name: str, slope: Callable[[Field, Field], Field], **more: Any) -> Operation:
    """A function that backends take from their C library, one value at a time."""
    return Operation(
        name, lambda emit, a: emit.library(c_name, a), lambda r, a: (slope(r, a),), cost=300, **more
    )


def _either(second: Field) -> tuple[Field, Field]:
    return ~second, second


def _power_partials(r: Field, a: Field, b: Field) -> tuple[Field, Field]:
    lowered = b.data - 1 if isinstance(b, Expr) and b.op == "const" else b - 1
    return b * a**lowered, r * apply("log", a)


def _dense_transpose(g: Expr, r: Expr, k: int) -> Field:
    x, weight = r.args[:2]
    outputs, inputs, transposed = r.data
    if k == 0:
        return Expr("dense", g, weight, data=(inputs, outputs, not transposed))
    return Expr("outer", Expr("inside"), *([g] if k == 2 else [x, g] if transposed else [g, x]))


OPERATIONS: dict[str, Operation] = {
    "add": Operation(operator.add, _instruction("fadd"), lambda r, a, b: (1.0, 1.0)),
    "sub": Operation(operator.sub, _instruction("fsub"), lambda r, a, b: (1.0, -1.0)),
    "mul": Operation(operator.mul, _instruction("fmul"), lambda r, a, b: (b, a)),
    "div": Operation(
        operator.truediv, _instruction("fdiv"), lambda r, a, b: (1 / b, -(r * (1 / b))), cost=4, singular=True
    ),
    "neg": Operation(operator.neg, _instruction("fneg"), lambda r, a: (-1.0,)),
    "abs": Operation(
        operator.abs,
        lambda emit, a: emit.intrinsic("fabs", a),
        lambda r, a: (apply("where", a < 0, -1.0, 1.0),),
    ),
    "lt": Operation(operator.lt, _comparison("<")),
    "le": Operation(operator.le, _comparison("<=")),
    "eq": Operation(operator.eq, _comparison("==")),
    "and": Operation(operator.and_, _instruction("and_")),
    "or": Operation(operator.or_, _instruction("or_")),
    "not": Operation(operator.invert, _instruction("not_")),
    "where": Operation("where", _instruction("select"), lambda r, c, a, b: (0.0, c, ~c)),
    # A tie goes to the first argument. The LLVM passes on only that one's NaN: see `Graph.passing_nan`.
    "min": Operation("minimum", lambda emit, a, b: emit.choose("<", a, b), lambda r, a, b: _either(b < a)),
    "max": Operation("maximum", lambda emit, a, b: emit.choose(">", a, b), lambda r, a, b: _either(b > a)),
    "sqrt": Operation(
        "sqrt", lambda emit, a: emit.intrinsic("sqrt", a), lambda r, a: (0.5 / r,), cost=4, singular=True
    ),
    "log": Operation("log", lambda emit, a: emit.log(a), lambda r, a: (1 / a,), cost=25, singular=True),
    "exp": Operation("exp", lambda emit, a: emit.exp(a), lambda r, a: (r,), cost=25, singular=True),
    "pow": Operation(
        operator.pow, lambda emit, a, b: emit.power(a, b), _power_partials, cost=50, singular=True
    ),
    "tanh": Operation("tanh", lambda emit, a: emit.tanh(a), lambda r, a: (1 - r * r,), cost=40),
    "sin": Operation("sin", lambda emit, a: emit.sine(a, 0.0), lambda r, a: (apply("cos", a),), cost=20),
    "cos": Operation("cos", lambda emit, a: emit.sine(a, 0.5), lambda r, a: (-apply("sin", a),), cost=20),
    "arctan": _library("arctan", "atan", lambda r, a: 1 / (1 + a * a)),
    "arcsin": _library("arcsin", "asin", lambda r, a: 1 / apply("sqrt", 1 - a * a), singular=True),
    "log1p": _library("log1p", "log1p", lambda r, a: 1 / (1 + a), singular=True),
    "expm1": _library("expm1", "expm1", lambda r, a: r + 1, singular=True),
    "erf": _library("erf", "erf", lambda r, a: 2 / math.sqrt(math.pi) * apply("exp", -a * a)),
    # take(table, index; size): the entry at a whole number, which is moved into the table if it lies outside.
    "take": Operation(
        arrays.take,
        lambda emit, table, index, size: emit.take(table, index, size),
        transpose=lambda g, r, k: 0.0 if k else Expr("scatter", Expr("inside"), r.args[1], g, data=r.data),
        cost=10,
    ),
    # shift(field; by)
    "shift": Operation(arrays.roll, transpose=lambda g, r, k: shift(g, -r.data), cost=0),
    # patch(condition, special, usual): a `where` that seldom holds, so `special` is computed only there.
    "patch": Operation("where", partials=lambda r, c, a, b: (0.0, c, ~c)),
    # stack(fields...; whether in float32), pick(bundle; k): to a bundle and back.
    "stack": Operation(arrays.stack, transpose=lambda g, r, k: Expr("pick", g, data=k), cost=0),
    "pick": Operation(arrays.pick, cost=0),
    # dense(bundle, weight, bias if any; (outputs, inputs, whether the weight is transposed))
    "dense": Operation(arrays.dense, transpose=_dense_transpose),
    # Reductions over the cells where their first argument holds. "sum" and "largest" give a number, and the
    # others a table: outer(condition, bundle, bundle if any) and scatter(condition, index, field; size).
    "sum": Operation(arrays.total),
    "largest": Operation(arrays.largest),
    "outer": Operation(arrays.outer),
    "scatter": Operation(arrays.scatter),
    # frozen(field): the field, but a constant in any gradient.
    "frozen": Operation(arrays.frozen, lambda emit, a: a, cost=0),
    # tridiagonal(k, c, b; whether on a ring): the x for which (1 + c) x + the differences of x to its neighbours,
    # times the k of the faces between, make b. It is a sweep of its own, and its own transpose.
    "tridiagonal": Operation(arrays.tridiagonal, cost=100),
    # external(fields...; an External): code that could not be recorded, and so runs on arrays alone.
    "external": Operation(
        lambda *args: args[-1].function(*args[:-1]),
        partials=lambda r, a: (Expr("external", a, data=r.data.slope),),
        singular=True,
    ),
}

LOGICAL = frozenset({"lt", "le", "eq", "and", "or", "not", "end", "inside"})
"""Operations and leaves that give truth values. Used in arithmetic, these count as 0 and 1."""

REDUCTIONS = frozenset({"sum", "largest", "outer", "scatter"})


@dataclasses.dataclass(frozen=True, eq=False)
class External:
    """A `function` of whole arrays, which reads up to `reach` cells to either side.

    Attributes:
        tensors: those that it refers to.
        slope: its derivative, if it is a flux.
    """

    function: Callable[..., Field]
    reach: int
    tensors: tuple[Any, ...] = ()
    slope: External | None = None
