"""The operations that formulas are written in.

Each one takes numbers, NumPy arrays, Torch tensors or the symbolic operands that backends compile, so a
formula is written once. A field has a value for each cell along its last axis; entry i of a field on
faces belongs to the face between cells i and i + 1.
"""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import join, like, tensor_among, to_numpy
from .expr import Captured, Expr
from .expr import Field as Field
from .operations import apply as apply

_FEW_KNOTS = 12  # up to here, testing every piece is quicker than a search


def where(condition: Field, a: Field, b: Field) -> Field:
    """`a` where `condition` holds, else `b`. Both are computed."""
    return apply("where", condition, a, b)


def seldom(condition: Field, a: Field, b: Field) -> Field:
    """`where`, for a condition that few cells meet. Kernels compute `a` only near those."""
    return apply("patch", condition, a, b)


def minimum(a: Field, b: Field) -> Field:
    """The smaller of `a` and `b`."""
    return apply("min", a, b)


def maximum(a: Field, b: Field) -> Field:
    """The larger of `a` and `b`."""
    return apply("max", a, b)


def clip(a: Field, low: Field, high: Field) -> Field:
    """`a` moved into [low, high]."""
    return minimum(maximum(a, low), high)


def absolute(a: Field) -> Field:
    """The magnitude of `a`."""
    return abs(a)


def sqrt(a: Field) -> Field:
    """The square root."""
    return apply("sqrt", a)


def log(a: Field) -> Field:
    """The natural logarithm."""
    return apply("log", a)


def exp(a: Field) -> Field:
    """The exponential."""
    return apply("exp", a)


def shift(field: Field, by: int) -> Field:
    """The field whose entry i is entry i + `by` of `field`. Arrays wrap round; backends use ghost cells."""
    if not (isinstance(by, numbers.Real) and float(by).is_integer()):
        raise TypeError(f"shift moves a field by a whole number of cells; got {by!r}")
    return apply("shift", field, data=int(by))


def _table(values: Any, operands: Sequence[Field], single: bool = False) -> Field:
    """An array, in the form that suits `operands`."""
    if any(isinstance(operand, Expr) for operand in operands):
        return Expr("captured", data=Captured(values, single))
    return values if tensor_among([values]) is not None else np.asarray(values, float)


def along(values: Any) -> Expr:
    """The operand that has these `values`, one for each cell."""
    return Expr("row", data=Captured(values))


def take(values: Any, index: Field) -> Field:
    """The entries of the array `values` at a field of whole numbers."""
    return apply("take", _table(values, [index]), index, data=len(values))


def _reals(values: Any) -> Any:
    """A NumPy array, or a tensor in float64 if there is any among `values`."""
    if isinstance(values, list | tuple) and tensor_among(values) is not None:
        values = join(values, 0)
    return np.asarray(values, float) if tensor_among([values]) is None else values.double()


def interp(u: Field, xp: Any, fp: Any) -> Field:
    """Straight lines through the points (`xp`, `fp`), level beyond them. At a knot, the slope is the next line's."""
    xp, fp = _reals(xp), _reals(fp)
    model = tensor_among([fp, xp])
    rises, widths = (x[1:] - x[:-1] if model is None else like(x[1:] - x[:-1], model) for x in (fp, xp))
    slopes = rises / widths
    if len(xp) <= _FEW_KNOTS:
        result = fp[0]
        for left, base, slope in zip(xp, fp, slopes, strict=False):
            result = where(u >= left, (u - left) * slope + base, result)
    else:
        halvings, lefts = (len(xp) - 2).bit_length() - 1, np.append(to_numpy(xp)[:-1], np.inf)
        piece = where(u >= xp[1 << halvings], 2.0**halvings, 0.0 * u)
        for power in reversed(range(halvings)):
            piece = where(u >= take(lefts, piece + 2.0**power), piece + 2.0**power, piece)
        result = where(u >= xp[0], (u - take(xp, piece)) * take(slopes, piece) + take(fp, piece), fp[0])
    return where(u > xp[-1], fp[-1], result)


def stack(fields: Sequence[Field], single: bool = False) -> Field:
    """The bundle of `fields`. If `single`, the network that takes it works in float32."""
    return apply("stack", *fields, data=single)


def dense(bundle: Field, weight: Any, bias: Any = None, single: bool = False) -> Field:
    """The bundle `weight @ bundle + bias`; `single` is as it was for `stack`."""
    tables = [_table(values, [bundle], single) for values in (weight, bias) if values is not None]
    return apply("dense", bundle, *tables, data=(*np.shape(weight), False))


def mlp(inputs: Sequence[Field], layers: Sequence[tuple[Any, Any]], activation: str = "relu") -> list[Field]:
    """Apply a dense network to each cell in float32, and return one field for each output.

    `layers` holds (weight, bias) pairs with weights of shape (outputs, inputs). The activation, "relu" or
    "elu", follows every layer but the last.
    """
    if activation not in ("relu", "elu"):
        raise ValueError(f"activation must be 'relu' or 'elu'; got {activation!r}")
    x = stack(inputs, single=True)
    for weight, bias in layers[:-1]:
        x = dense(x, weight, bias, single=True)
        x = maximum(x, 0.0) if activation == "relu" else where(x > 0, x, exp(minimum(x, 0.0)) - 1)
    x = dense(x, *layers[-1], single=True)
    return [apply("pick", x, data=k) for k in range(len(layers[-1][1]))]
