"""The totals by which the step follows the solution. Like the step itself, they count as constants in a gradient."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence

from ..equations import Flux
from ..trace import ops
from ..trace.expr import Expr, Field
from ..trace.graph import Graph

WATCHED = ("speed", "hurry", "least", "most", "span", "top_speed")
"""The fastest wave, or infinity if the state is unsound; the speed that would resolve its other changes; its
range so far; and the size of that and the fastest wave, rounded up so that a small change leaves them be."""

CELLS = Expr("inside", data=0)


def _largest(field: Field) -> Field:
    return Expr("largest", CELLS, field)


def _number(field: Field) -> Field:
    """A field that is the same in every cell, as one number. A network's outputs are fields all the same."""
    return _largest(field) if getattr(field, "varies", False) else field


def _rounded_up(size: Field, factor: float, epsilon: Field) -> Field:
    """The next power of `factor`."""
    magic = 1.5 / epsilon  # adding it rounds to a whole number
    power = ops.log(ops.maximum(size, 1e-30)) * (1 / math.log(factor)) + 0.5
    return ops.exp(((power + magic) - magic) * math.log(factor))


def is_limit(limit: Field) -> bool:
    """False for the infinity that stands for none."""
    return not (isinstance(limit, float) and math.isinf(limit))


def watch(
    u: Field,
    flux: Flux,
    bounds: Sequence[Field] | None,
    outside: Sequence[Field],
    limits: tuple[Field, Field],
    activity: Field,
    before: Mapping[str, Field],
    epsilon: Field,
) -> dict[str, Field]:
    """The `WATCHED` totals of the averages `u`.

    Args:
        bounds: those of the solution, if it has any. Else the states `outside` the ends count beside `u`.
        limits: the physical range.
        activity: how fast the cells change other than by waves, summed, for each unit of dt / dx; or None.
        before: the totals of the step before, and the least "hurry".
    """
    bounds, outside = bounds and tuple(map(_number, bounds)), list(map(_number, outside))
    low, high = bounds or (
        functools.reduce(ops.minimum, outside, -_largest(-u)),
        functools.reduce(ops.maximum, outside, _largest(u)),
    )
    least, most = ops.minimum(low, before["least"]), ops.maximum(high, before["most"])
    size = ops.maximum(-least, most)
    span = ops.maximum(most - least, ops.where(size > 0, 1e-3 * size, 1.0))

    formula = Graph.record([flux.speed(Expr("row", data=0))])
    if flux.varies or any(node.op in ("stack", "external") for node in formula.nodes):
        sides = [flux.at(offset) for offset in (-0.5, 0.5)]
        speeds = [own.with_inflections(abs(own.speed(u)), before["least"], before["most"]) for own in sides]
        speed = _largest(ops.maximum(*speeds))
    else:
        speed = flux.max_speed(low, high)

    busy = 0.0 if activity is None else activity
    sound = (size < math.inf) & (busy < math.inf)
    for sign, own, limit in zip((-1, 1), (low, high), limits, strict=True):
        if is_limit(limit):
            excess = _largest(sign * (u - limit)) if getattr(limit, "varies", False) else sign * (own - limit)
            sound = sound & (excess <= 100 * epsilon * size)
    if flux.surveyed:
        slack = 100 * epsilon * size
        sound = sound & (low >= flux.surveyed[0] - slack) & (high <= flux.surveyed[1] + slack)
    found = (
        ops.where(sound, speed, math.inf),
        ops.maximum(ops.maximum(speed, before["hurry"]), busy / span),
        least,
        most,
        _rounded_up(span, 2.0, epsilon),
        _rounded_up(speed, 2.0**0.125, epsilon),
    )
    return {name: Expr("frozen", value) for name, value in zip(WATCHED, found, strict=True)}


def watch_system(
    speed: Field, sound: Field, activity: Field, slowest: Field, epsilon: Field
) -> dict[str, Field]:
    """Those of the totals that a system has, from each cell's fastest wave and whether its state is sound."""
    speed = _largest(ops.where(sound & (speed < math.inf), speed, math.inf))
    hurry = ops.maximum(
        speed, slowest if activity is None else ops.maximum(Expr("sum", CELLS, activity), slowest)
    )
    found = {"speed": speed, "hurry": hurry, "top_speed": _rounded_up(speed, 2.0**0.125, epsilon)}
    return {name: Expr("frozen", value) for name, value in found.items()}
