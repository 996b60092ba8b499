"""A user's flux that depends on x or t."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..trace import ops
from ..trace.derivative import differentiate
from ..trace.expr import Expr
from ..trace.graph import Graph
from ..trace.ops import Field
from . import formula
from .extrema import crossing
from .recording import required_names
from .survey import survey
from .terms import Term

_STATES, _PLACES, _TIMES = 257, 256, 7
_curvature = functools.lru_cache(maxsize=128)(lambda graph: differentiate(formula.slope(graph)))


@dataclass(frozen=True)
class VaryingFlux(Term):
    """f(u, x, t). Up to degree 2 in u it holds for all states; any other is surveyed over a range."""

    _range: tuple[Field, ...] = field(default=(), repr=False)
    _sonic_points: tuple[Field, ...] = field(default=(), repr=False)
    _inflections: tuple[Field, ...] = field(default=(), repr=False)

    @classmethod
    def read(cls, function: Callable[..., Any]) -> VaryingFlux | None:
        """Record `function` if it takes more than the state."""
        further = required_names(function)[1:]
        if wrong := [name for name in further if name not in ("x", "t")]:
            raise TypeError(
                f"the flux function has a parameter named {wrong[0]!r}. After the state it may take x and t, by "
                "those names; give any other a default"
            )
        return cls.of("the flux function", function, "u", further) if further else None

    def value(self, u: Field) -> Field:
        return super().value(ops.clip(u, *self._range) if self._range else u)

    def speed(self, u: Field) -> Field:
        slope = super().speed(ops.clip(u, *self._range) if self._range else u)
        return ops.where(slope == slope, slope, 0.0) if self._range else slope  # as at a root's zero

    @property
    def surveyed(self) -> tuple[Field, ...]:
        return self._range

    @property
    def sonic_points(self) -> tuple[Field, ...]:
        if self.degree != 2:
            return self._sonic_points
        zero = Expr("const", data=0.0) if isinstance(self.time, Expr) else np.float64(0)
        curvature = self._replay(_curvature(self.graph), zero)
        return (-self.speed(zero) / ops.where(curvature == 0, np.inf, curvature),)

    @property
    def inflections(self) -> tuple[Field, ...]:
        return self._inflections

    @property
    def structure(self) -> tuple[Any, ...]:
        return self.graph, *map(len, (self.coefficients, self._range, self._sonic_points, self._inflections))

    def _sampled(self, x: np.ndarray, t: Any) -> VaryingFlux:
        return VaryingFlux(self.graph, self.label, tuple(own(x) for own in self.coefficients), t)

    def over(self, lower: float, upper: float, x: np.ndarray, t_end: float) -> VaryingFlux:
        """This flux, surveyed over a range of states, at the places `x` and up to `t_end`.

        Its sonic points must stay where they are, or be one that moves with x alone.
        """
        if self.degree <= 2:
            return self
        u, times = np.linspace(lower, upper, _STATES)[:, None, None], np.linspace(0, t_end or 1.0, _TIMES)
        x = x[:: 1 + x.size // _PLACES]
        speeds = np.nan_to_num(self._sampled(x, times[:, None]).speed(u + 0 * times[:, None] + 0 * x))
        when, where = np.unravel_index(np.argmax(np.abs(speeds).max(0)), speeds.shape[1:])
        typical = self._sampled(x[where], times[when])
        frozen = Graph.record([typical.strictly(Expr("row", data=0))]).detached()
        found = survey(frozen, self.label, lower, upper)
        surveyed = dataclasses.replace(self, _range=found.range[:2], _inflections=tuple(found.inflections))

        # Where the slope has the signs of the typical one, or their opposites, the sonic points are the same.
        signs = np.sign(speeds) * (np.abs(speeds) > 1e-9 * np.abs(speeds).max(0))
        agree = signs * signs[:, when, where, None, None]
        if not ((agree > 0).any(0) & (agree < 0).any(0)).any():
            return dataclasses.replace(surveyed, _sonic_points=tuple(found.sonic_points))
        rising, falling = (np.logical_or.accumulate(signs == sign) for sign in (1, -1))
        single = not ((rising & (signs < 0)).any(0) & (falling & (signs > 0)).any(0)).any()
        steady = signs * signs[:, when, None]
        if not single or ((steady > 0).any(0) & (steady < 0).any(0)).any():
            raise ValueError(
                f"the flux function {self.label} has peaks or dips in u that move with x or t. That is "
                "supported for a quadratic in u, and for a single peak or dip that moves with x alone"
            )
        return dataclasses.replace(surveyed, _sonic_points=(_SonicPoint(self, lower, upper, times[when]),))


@dataclass(frozen=True)
class _SonicPoint:
    """The one sonic point of `flux` as a function of x; where it has none, the end that it lies beyond."""

    flux: VaryingFlux
    lower: float
    upper: float
    time: float

    def __call__(self, x: np.ndarray) -> np.ndarray:
        there, lower = self.flux._sampled(x, self.time), self.lower + 0 * x
        first = there.speed(lower + 1e-9 * (self.upper - self.lower))
        return crossing(lambda u: there.speed(u) * first < 0, lower, self.upper + 0 * x)
