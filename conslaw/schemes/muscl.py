"""The MUSCL-Hancock scheme."""

from __future__ import annotations

from dataclasses import dataclass

from ..core.ops import Field
from .base import HighOrder
from .limiting import HALF_SLOPES, differences, gentle
from .step import Step


@dataclass(frozen=True)
class MUSCL(HighOrder):
    """Limited slopes, advanced half a step within each cell: second order in one stage (van Leer 1984).

    `limiter` is "mc", "minmod", "superbee", "van_leer" or "van_albada".
    """

    limiter: str = "mc"

    cfl = 0.7

    def __post_init__(self) -> None:
        super().__post_init__()
        self._choose("limiter", HALF_SLOPES, {"vanleer": "van_leer", "vanalbada": "van_albada"})

    def edges(self, u: Field, step: Step) -> tuple[Field, Field]:
        half = HALF_SLOPES[self.limiter](*differences(u))
        left, right = gentle(u, step, u - half, u + half)
        change, rate = step.flux.value(right) - step.flux.value(left), 0.5 * step.ratio
        drift = rate * change
        return left - drift, right - drift
