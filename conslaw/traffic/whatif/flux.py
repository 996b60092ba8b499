"""The flux that lanes, their diagrams and speed limits make along a road."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...equations import NAMED, Greenberg, Greenshields, TrafficFlux, Trapezoidal, Triangular, Underwood
from ...equations.extrema import crossing
from ...trace import ops
from ...trace.ops import Field
from .. import families

FAMILIES: tuple[Any, ...] = (Greenshields, Triangular, Trapezoidal, Greenberg, Underwood)
"""Stored results give a cell's family by its place here."""
Diagrams = Mapping[str, Any]
"""One lane's diagram at each of several places: its "family", and a row for each parameter of any that occurs."""


def parameters_of(lane: TrafficFlux) -> dict[str, float]:
    """One diagram, as in `Diagrams`."""
    return {"family": float(FAMILIES.index(type(NAMED[lane.name])))} | lane.given()


def free_speed(lane: TrafficFlux) -> Field:
    """The speed on an empty road. Greenberg's is endless, whatever numerical schemes take it for."""
    return math.inf if isinstance(lane, Greenberg) else lane.speed(0.0 * lane.critical)


@functools.cache
def _names(kinds: tuple[Any, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(field.name for kind in kinds for field in dataclasses.fields(kind)))


def _diagram(kind: Any, rows: Diagrams) -> TrafficFlux:
    return object.__new__(kind).with_parameters({name: rows[name] for name in _names((kind,))})


@dataclasses.dataclass(frozen=True)
class RoadFlux(TrafficFlux):
    """Each place's diagram over all its lanes, within its speed limit.

    A limit slows all traffic in the diagrams of Greenshields and Underwood. In the others it only holds back those
    who would exceed it: f = min(free u, f). Underwood's flow never falls to zero, so free (rho_max - u) cuts it off.

    Attributes:
        kinds: the families that occur, and `rows` their parameters.
        free: the speed on an empty road.
        corner: where such a straight line meets the diagram.
    """

    name = "road"
    kinds: tuple[Any, ...] = dataclasses.field(metadata={"static": True})
    rows: tuple[Any, ...]
    family: Any
    free: Any
    corner: Any
    peak: Any

    @classmethod
    def of(cls, diagrams: Diagrams, lanes: np.ndarray, limit: np.ndarray) -> RoadFlux:
        """The flux of places with these diagrams, lane counts and speed limits; no limit is an infinite one."""
        family, zero = diagrams["family"], np.zeros(np.broadcast(lanes, limit, *diagrams.values()).shape)
        kinds = tuple(FAMILIES[int(k)] for k in np.unique(family))
        rows = {name: families.rescaled(name, diagrams[name], lanes) + zero for name in _names(kinds)}
        flux = cls(kinds, tuple(rows.values()), family + zero, zero, zero, zero)
        own = flux._each(lambda diagram: diagram.speed(zero))
        free = np.minimum(limit, own)
        if "v_max" in rows:
            rows["v_max"] = np.where(family == FAMILIES.index(Trapezoidal), rows["v_max"], free)
        if "c1" in rows:
            rows["c1"] = rows["c1"] * (free / own)
        flux = dataclasses.replace(flux, rows=tuple(rows.values()), free=free)
        if not flux.reads("corner"):
            return dataclasses.replace(flux, peak=flux._each(lambda diagram: diagram.critical))
        flux = dataclasses.replace(flux, corner=crossing(flux._past_corner, 0 * flux.rho_max, flux.rho_max))
        peak = crossing(lambda u: flux.speed(u) <= 0, 0 * flux.rho_max, flux.rho_max)
        return dataclasses.replace(flux, peak=peak)

    def reads(self, name: str) -> bool:
        """Whether the formulas need a field."""
        cut = not set(self.kinds) <= {Greenshields, Triangular}
        return {"family": len(self.kinds) > 1, "free": cut, "corner": cut}.get(name, True)

    def _row(self, name: str) -> Field:
        return self.rows[_names(self.kinds).index(name)]

    def _each(self, formula: Callable[[TrafficFlux], Field]) -> Field:
        """A formula of each place's own diagram."""
        rows = dict(zip(_names(self.kinds), self.rows, strict=True))
        found = formula(_diagram(self.kinds[0], rows))
        for kind in self.kinds[1:]:
            found = ops.where(self.family == FAMILIES.index(kind), formula(_diagram(kind, rows)), found)
        return found

    def _past_corner(self, u: np.ndarray) -> np.ndarray:
        def past(diagram: TrafficFlux) -> Field:
            if isinstance(diagram, Underwood):
                return self.free * (self.rho_max - u) <= diagram.value(u)
            return diagram.value(u) < self.free * u * (1 - 1e-14)

        return self._each(past)

    def _cut(self, diagram: TrafficFlux, u: Field, own: Field, rising: Field, falling: Field) -> Field:
        """The diagram's `own` piece, or that of the line that cuts it.

        The density picks it. At a corner, the smaller value would have either slope, by rounding.
        """
        if isinstance(diagram, Underwood):
            return ops.where(u < self.corner, own, falling)
        return (
            ops.where(u < self.corner, rising, own) if isinstance(diagram, Trapezoidal | Greenberg) else own
        )

    def value(self, u: Field) -> Field:
        lines = self.free * u, self.free * (self.rho_max - u)
        return self._each(lambda diagram: self._cut(diagram, u, diagram.value(u), *lines))

    def speed(self, u: Field) -> Field:
        return self._each(lambda diagram: self._cut(diagram, u, diagram.speed(u), self.free, -self.free))

    def capacity_at(self, limit: Any) -> np.ndarray:
        """The most that each place carries if nobody exceeds a further speed limit."""
        return self.value(crossing(lambda u: self.value(u) <= limit * u, self.peak, self.rho_max))

    @property
    def rho_max(self) -> Field:
        return self._row("rho_max")

    @property
    def critical(self) -> Field:
        return self.peak

    @property
    def inflections(self) -> tuple[Field, ...]:
        return (2 / self._row("c2"),) if Underwood in self.kinds else ()

    @property
    def structure(self) -> Any:
        return type(self), tuple(kind.name for kind in self.kinds)

    def describe(self) -> dict[str, Any]:
        return {"name": self.name}
