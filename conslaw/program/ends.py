"""The formulas of the two ends, and of a jump in the flux."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

from ..domain.boundaries import OPEN
from ..equations import Flux
from ..schemes.limiting import minmod
from ..schemes.riemann import godunov_between
from ..trace import ops
from ..trace.expr import Expr, Field
from ..trace.ops import shift

Lapse = tuple[float, float] | None
"""A Runge-Kutta stage approximates g + a dt g' + b dt^2 g'' for this (a, b). None is the middle of the step."""

_GHOSTS = 3


class Side(NamedTuple):
    """A given end within one step. Its `state` and `cap` are functions of the share of the step that has gone.

    Attributes:
        kind: as for `End`.
        smooth: whether its data changes within steps, or the solution has a slope there that matters.
        backlog: the flow that would clear its queue within this step, if it has one.
    """

    kind: str
    smooth: bool
    state: Callable[[float], Field]
    cap: Callable[[float], Field]
    backlog: Field = None


def at_face(side: int, special: Field, usual: Field, offset: int = 0) -> Field:
    """The field that is `special` at one end's face, or `offset` beyond it, and `usual` elsewhere."""
    return ops.seldom(Expr("end", data=(side, offset)), special, usual)


def capped(flux: Field, cap: Field) -> Field:
    return ops.clip(flux, -cap, cap)


def staged(end: Side, data: Callable[[float], Field], lapse: Lapse) -> Field:
    """An end's data as a stage must see it: with the stage's own error, or the order falls (Carpenter et al. 1995)."""
    if lapse is None or not end.smooth:
        return data(0.5)
    if lapse == (0, 0):
        return data(0.0)
    first, middle, last = map(data, (0.0, 0.5, 1.0))
    rise, bend = last - first, (first - middle) + (last - middle)
    return first + lapse[0] * rise + (4 * lapse[1] - 2 * lapse[0]) * bend


def _most(flux: Flux, inner: Field, side: int) -> Field:
    """The most that the end cell can take in, on the left, or send out, on the right."""
    most, ahead = (
        flux.value(inner),
        [(point >= inner) if side == 0 else (point <= inner) for point in flux.sonic_points],
    )
    for point, reached in zip(flux.sonic_points, ahead, strict=True):
        # Next to a peak, rounding must not choose: the slope of the wrong side would blow up a gradient.
        there = flux.value(point)
        most = ops.where(reached, there if flux.shape == "peak" else ops.maximum(most, there), most)
    if side == 0:
        rising = functools.reduce(
            operator.and_, [~reached for reached in ahead], flux.speed(inner) + 0 * inner > 0
        )
        most = ops.where(rising, OPEN, most)
    return ops.maximum(most, 0.0)


def end_flux(side: int, end: Side, flux: Flux, inner: Field, lapse: Lapse) -> Field:
    """The flux through an end, on its face. `inner` is the state at the edge of each cell that faces that way."""
    flux, inner = flux.at(0.5), inner if side else shift(inner, 1)
    if end.kind in ("open", "queued"):
        through = _most(flux, inner, side)
    else:
        outside = staged(end, end.state, lapse)
        through = godunov_between(flux, *((inner, outside) if side else (outside, inner)))
    cap = staged(end, end.cap, lapse)
    # All stages, and the limiter's own flux, offer the same backlog. So no blend of them takes more than there is.
    return capped(through, cap if end.backlog is None else cap + end.backlog)


def extended(u: Field, side: int, state: Field, usual: Field) -> Field:
    """`usual`, with ghost cells at one end that continue the parabola through `state` and two averages of `u`.

    Where the state does not fit the data, as at an outflow or a shock, they continue a line or stay level.
    """
    inward = -1 if side else 1
    for ghost in range(1, _GHOSTS + 1):
        cells = [shift(u, inward * (ghost + k)) for k in range(4)]
        rises = [after - before for before, after in zip(cells, cells[1:], strict=False)]
        bend = minmod(rises[1] - rises[0], rises[2] - rises[1])
        curve = minmod(1.5 * rises[0] - 3 * (cells[0] - state), 2 * bend)
        most = 4 * abs(cells[0] - state) + abs(bend)
        value = cells[0] - ghost * ops.clip(rises[0] - curve, -most, most) + (ghost * (ghost - 1) / 2) * curve
        usual = at_face(side, value, usual, ghost if side else 1 - ghost)
    return usual


def across_jump(flux: Flux, left: Field, right: Field) -> Field:
    """The flux through each face if the flux itself jumps there: the smaller of demand and supply."""
    west, east = flux.at(0.5), flux.at(-0.5)
    if flux.shape != "any":
        return godunov_between(west, right, left, lambda field: shift(field, 1), east)
    # With no sonic point, waves on each side run one way.
    middle = 0.5 * (right + shift(left, 1))
    sent, taken = west.value(right), shift(east.value(left), 1)
    speeds = west.speed(middle) + 0 * middle, shift(east.speed(shift(middle, -1)) + 0 * left, 1)
    plain = ops.where(speeds[0] > 0, sent, 0.0) + ops.where(speeds[1] < 0, taken, 0.0)
    plain = ops.where(speeds[0] * speeds[1] < 0, plain, ops.where(speeds[0] + speeds[1] >= 0, sent, taken))
    if not west.sonic_points:
        return plain
    (before,), (after,) = west.sonic_points, east.sonic_points
    extremes = west.value(before), shift(east.value(after) + 0 * left, 1)
    peak = (extremes[0] - sent) + (extremes[1] - taken) >= 0
    demand = ops.where(west.speed(right) >= 0, sent, extremes[0])
    supply = ops.where(shift(east.speed(left) + 0 * left, 1) <= 0, taken, extremes[1])
    return ops.where(peak, ops.minimum(demand, supply), ops.maximum(demand, supply))
