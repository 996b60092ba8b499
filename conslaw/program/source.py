"""The formulas of a source, within a Runge-Kutta stage or as a step of its own."""

from __future__ import annotations

import functools
import math

from ..equations import Flux
from ..trace import ops
from ..trace.expr import Field, as_expr
from .watch import is_limit


def slope(term: Flux, u: Field) -> Field:
    """ds/du, or zero where it has no finite value."""
    return finite(term.speed(u))


def finite(value: Field) -> Field:
    return ops.where(abs(value) < math.inf, value, 0.0)


def damping(term: Flux, u: Field, dt: Field) -> Field:
    """(1 + z^4)^(-1/4), for z = dt ds/du where that is negative.

    A stage at this share of its rate never passes an equilibrium, and the order is kept up to the fourth.
    """
    slopes = [slope(term.at(offset), u) for offset in ((-0.5, 0.0, 0.5) if term.varies else (0.0,))]
    return damped(-dt * ops.minimum(functools.reduce(ops.minimum, slopes), 0.0))


def damped(z: Field) -> Field:
    scale = 1 / ops.maximum(z, 1.0)
    return scale / ops.sqrt(ops.sqrt(scale**4 + (z * scale) ** 4))


def relaxed(term: Flux, u: Field, dt: Field, degree: float) -> Field:
    """The change of `u` under the source alone: exact if that is linear in u, and else of second order."""
    dt = dt * growth(dt * slope(term, u)) if degree else dt
    if degree == 1 and not term.varies:  # one operation for each cell
        return (dt * term.speed(as_expr(0.0))) * u + dt * term.value(as_expr(0.0))
    return dt * term.value(u)


def growth(z: Field) -> Field:
    """(e^z - 1) / z."""
    small = abs(z) < 0.01
    series = 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720)))))
    return ops.where(small, series, (ops.exp(z) - 1) / ops.where(small, 1.0, z))


def kept_within(term: Flux, u: Field, lower: Field, upper: Field) -> Field:
    """`u` moved onto any physical limit that the source cannot truly cross, as a decay cannot cross zero."""
    if is_limit(lower):
        u = ops.maximum(u, ops.where(term.value(as_expr(lower)) >= 0, lower, -math.inf))
    if is_limit(upper):
        u = ops.minimum(u, ops.where(term.value(as_expr(upper)) <= 0, upper, math.inf))
    return u
