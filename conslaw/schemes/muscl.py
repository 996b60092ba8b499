"""The MUSCL-Hancock scheme."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..trace.ops import Field, minimum, shift, where
from ..trace.vector import Vector
from .base import HighOrder
from .limiting import HALF_SLOPES, differences, unless_non_convex
from .step import Step
from .systems import positivity
from .systems.faces import Edges, on_first

_STILL = 0.1
"""The share of its depth by which still water may differ in level from a neighbour."""


@dataclass(frozen=True)
class MUSCL(HighOrder):
    """Limited slopes, advanced half a step within each cell: second order in one stage (van Leer 1984).

    `limiter` is "mc", "minmod", "superbee", "van_leer" or "van_albada". For a system it acts on each wave.
    """

    limiter: str = "mc"

    cfl = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        self._choose("limiter", HALF_SLOPES, {"vanleer": "van_leer", "vanalbada": "van_albada"})

    def edges(self, u: Field, step: Step) -> tuple[Field, Field]:
        half = unless_non_convex(
            u, step, *(HALF_SLOPES[name](*differences(u)) for name in (self.limiter, "minmod"))
        )
        middle = u - step.ratio * step.flux.speed(u) * half
        if step.flux.varies:
            middle = middle - 0.5 * step.ratio * (step.flux.at(0.5).value(u) - step.flux.at(-0.5).value(u))
        return middle - half, middle + half

    def system_edges(self, q: Vector, step: Any) -> Edges:
        """Over a bottom, the slopes are those of the surface and of the bed. A cell that they lay dry is level."""
        equations, slope = step.flux, HALF_SLOPES[self.limiter]
        w = equations.primitive(q)
        waves, rises = equations.waves(w), (0.0, 0.0) if step.bed is None else differences(step.bed)
        back, ahead = (
            waves.split(own + on_first(rise, w)) for own, rise in zip(differences(w), rises, strict=True)
        )
        half = slope(back, ahead)
        moved = step.ratio * waves.carry(half)
        left, right = w - waves.join(half + moved), w + waves.join(half - moved)
        known = {
            "sound": waves.sound,
            "gentle": positivity.gentle(w, Vector([*waves.units * ahead, rises[1]]), step),
        }
        if step.bed is None:
            return Edges(equations.floored(left, w), equations.floored(right, w), **known)
        bed = slope(*rises)
        lifted = step.ratio * w[1] * bed
        left, right = left + on_first(lifted + bed, w), right + on_first(lifted - bed, w)
        wet = minimum(minimum(left[0], right[0]), w[0]) > equations.floor
        # Still water beside a dry bank has no slope, whatever the limiter would make of the bank's height.
        west, east = (abs(own + rise) for own, rise in zip(differences(w[0]), rises, strict=True))
        bank = minimum(shift(w[0], -1), shift(w[0], 1)) < 0.1 * w[0]
        wet = wet & ~(bank & (minimum(west, east) < _STILL * w[0]))
        bed = where(wet, bed, 0.0)
        return Edges(where(wet, left, w), where(wet, right, w), -bed, bed, **known)
