"""Small formulas that every form of a learned flux uses."""

from __future__ import annotations

from collections.abc import Sequence

from ...trace.ops import Field, shift
from ..step import Step

TINY = 1e-18  # its square is still a float32


def around_face(field: Field, count: int) -> list[Field]:
    """The `count` cells (if even) or faces (if odd) centred on each face, from left to right."""
    return [shift(field, k - (count - 1) // 2) for k in range(count)]


def total(fields: Sequence[Field]) -> Field:
    """The sum of one field or more."""
    return sum(fields[1:], fields[0])


def floors(step: Step) -> tuple[Field, Field]:
    """A difference of states and a wave speed that are too small to matter."""
    return 1e-5 * (step.upper - step.lower) + TINY, 1e-6 * step.top_speed + TINY


def traced_edges(u: Field, courant: Field) -> tuple[Field, Field]:
    """The states on either side of each face, as means over the step of each cell's parabola.

    These are the unlimited edge states of Colella and Woodward (1984), on three cells.
    """
    forward = shift(u, 1) - u
    backward = shift(forward, -1)
    slope, curve = 0.25 * (forward + backward), (forward - backward) * (1 / 12)
    tilt = slope - 2 * courant * curve
    return u + (1 - courant) * (tilt + curve), shift(u - (1 + courant) * (tilt - curve), 1)
