"""The two limits that make a scheme converge to the entropy solution, whatever flux it proposes.

Each moves the flux through a face toward Godunov's, and never past it, so the second cannot undo the first.
docs/learning.md has the proof.
"""

from __future__ import annotations

from ...trace import ops
from ...trace.ops import Field, maximum, minimum, shift
from ..limiting import limit
from ..step import Step
from .fields import TINY


def aged(age: Field, step: Step) -> Field:
    """`age` after this step: the most variance, in square cells, that Godunov's scheme has added to any wave."""
    courant = minimum(step.ratio * step.top_speed, 0.5)
    return age + courant * (1 - courant)


def leeway(age: Field, span: Field) -> Field:
    """How far the counts may be from Godunov's, over dx.

    Godunov's own error is about 0.4 `span` sqrt(`age`) at worst, which is on a straight piece of the flux.
    """
    return 0.5 * span * (ops.sqrt(age) + 1)


def near_godunov(high: Field, low: Field, guide: Field, lead: Field, most: Field, step: Step) -> Field:
    """Move `high` toward `low` until the `lead` of the counts over those of Godunov's solution stays within `most`.

    `guide` is the flux of that solution. Godunov's scheme is monotone in the counts, so `low` never raises the lead.
    """
    per_ratio = 1 / step.ratio
    least, greatest = guide + (lead - most) * per_ratio, guide + (lead + most) * per_ratio
    return ops.clip(high, minimum(least, low), maximum(greatest, low))


def diminishing(u: Field, high: Field, low: Field, plain: Field, step: Step, training: bool = False) -> Field:
    """Move `high` toward `low` until the step adds no variation. `plain` is `low` without its boundaries.

    Each jump is divided between its two cells as Godunov's waves are, and a cell may move by its parts alone.
    """
    f, jump = step.flux.value(u), shift(u, 1) - u
    leftward, rightward = step.ratio * (f - plain), step.ratio * (shift(f, 1) - plain)
    least = 1e-3 * step.ratio * step.top_speed * abs(jump) + TINY
    share = (abs(leftward) + least) / (abs(leftward) + abs(rightward) + 2 * least)
    if training:  # it turns so sharply at a standing shock that its gradient would swamp all others
        share = ops.apply("frozen", share)
    east = leftward + share * (jump - leftward - rightward)
    west, back = shift(east - jump, -1), -shift(jump, -1)
    down = maximum(minimum(east, 0.0) + minimum(west, 0.0), minimum(minimum(jump, back), 0.0))
    up = minimum(maximum(east, 0.0) + maximum(west, 0.0), maximum(maximum(jump, back), 0.0))
    return limit(u, low, high, step.ratio, u + down, u + up)
