"""Lay a road's sections over each other, and the whole onto cells."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...domain.grid import Grid
from ...domain.profiles import Profile
from ...equations import Greenberg
from .. import families
from .amounts import Amounts
from .features import Plan, Section
from .flux import FAMILIES, RoadFlux, parameters_of

_CELL, _FREEWAY_CELL = 10.0, 50.0  # Metres.
_FEWEST, _MOST, _FINEST = 200, 2000, 20_000
Places = tuple[float, ...]


class Stretches:
    """What holds between each change in a road and the next.

    The first section is the whole road; each later one overrides those before it.
    """

    def __init__(self, sections: Sequence[Section]) -> None:
        self.sections, self.left, self.right = sections, sections[0].start, sections[0].end
        self.edges = np.unique(self.place([(section.start, section.end) for section in sections]))
        ones = np.ones(self.edges.size - 1)
        self.lanes, self.limit, self.drop = ones, math.inf * ones, 0 * ones
        self.diagrams: dict[str, np.ndarray] = {}
        self.scale, self.owner = ones.copy(), {"diagram": 0 * ones, "capacity": 0 * ones}
        for rank, section in enumerate(sections):
            self._lay(section, rank)
        self.diagrams = self._scaled()
        self.flux = RoadFlux.of(self.diagrams, self.lanes, self.limit)
        self.capacity = self.flux.capacity

    def place(self, positions: object) -> np.ndarray:
        """Positions as shares of the road, so that those which differ by rounding alone are one."""
        return np.round((np.asarray(positions) - self.left) / (self.right - self.left), 10)

    def within(self, start: float, end: float) -> slice:
        """The stretches that lie between two positions, wholly or in part."""
        first, last = self.place([start, end])
        return slice(np.searchsorted(self.edges, first, "right") - 1, np.searchsorted(self.edges, last))

    def _lay(self, section: Section, rank: int) -> None:
        here = self.within(section.start, section.end)
        given = (self.lanes, section.lanes), (self.limit, section.speed_limit), (self.drop, section.drop)
        for values, value in given:
            if value is not None:
                values[here] = value
        if section.lane is not None:
            for name, value in parameters_of(section.lane).items():
                self.diagrams.setdefault(name, np.full(self.lanes.size, value))[here] = value
            self.scale[here], self.owner["diagram"][here], self.owner["capacity"][here] = 1.0, rank, 0
        if section.capacity is not None:
            self.scale[here] = (
                section.capacity / RoadFlux.of(self.diagrams, self.lanes, self.limit).capacity[here]
            )
            self.owner["capacity"][here] = rank

    def _scaled(self) -> dict[str, np.ndarray]:
        return {name: families.rescaled(name, row, self.scale) for name, row in self.diagrams.items()}

    @functools.cached_property
    def free_speed(self) -> np.ndarray:
        """That of each diagram, before any limit."""
        own = RoadFlux.of(self.diagrams, self.lanes, math.inf * self.lanes).free
        return np.where(self.diagrams["family"] == FAMILIES.index(Greenberg), math.inf, own)

    def beside(self, at: float, ring: bool) -> np.ndarray:
        """The stretches on the two sides of a position."""
        sides = [np.searchsorted(self.edges, self.place(at), side) - 1 for side in ("left", "right")]
        return np.take(np.arange(self.lanes.size), sides, mode="wrap" if ring else "clip")


@functools.lru_cache(maxsize=16)
def stretches(sections: tuple[Section, ...]) -> Stretches:
    """The stretches of a road, which its scenarios and runs share."""
    return Stretches(sections)


@functools.lru_cache(maxsize=16)
def default_cells(
    road: Stretches, points: Places, ramps: tuple[Places, ...], spans: tuple[Places, ...], real: bool
) -> int:
    """The number of cells whose edges come closest to every change in the road.

    They are about 10 m or less, or 50 m if there are `ramps`, which has the positions of each kind. Sections, the
    `spans` and the gaps between ramps of a kind get two cells at least.
    """
    length, places = road.right - road.left, [road.place(own) for own in ramps if len(own)]
    least = min(max(math.ceil(length / (_FREEWAY_CELL if places else _CELL)) if real else 0, _FEWEST), _MOST)
    gaps = np.concatenate(
        [np.diff(np.unique(np.round(own, 9))) for own in (road.edges, *places, *map(road.place, spans))]
    )
    least = max(least, min(math.ceil(2 / gaps.min() - 1e-4), _FINEST))
    counts = np.arange(least, least + min(least, _MOST))
    edges = np.outer(counts, np.unique(np.concatenate([road.edges, road.place(points), *places])))
    misses = np.abs(edges - edges.round()).max(axis=1, initial=0)
    if places:  # With many changes no number fits them all, and more cells buy little.
        misses = misses + 0.1 * (counts / least - 1)
    return int(counts[np.argmin(np.maximum(misses, 1e-5))])


@dataclass(frozen=True)
class Layout:
    """A road on a grid. `stretch` says which of the road's stretches each cell belongs to."""

    grid: Grid
    road: Stretches
    stretch: np.ndarray
    ring: bool
    say: Amounts

    @classmethod
    def of(cls, grid: Grid, plan: Plan) -> Layout:
        road = stretches(plan.sections)
        edges = np.floor(road.edges * grid.cells + 0.5)
        stretch = np.searchsorted(edges, np.arange(grid.cells), "right") - 1
        layout = cls(grid, road, stretch, plan.ring, plan.amounts)
        for section in road.sections:
            layout.span("section", section.start, section.end)
        return layout

    def edge(self, position: float) -> int:
        """The cell edge nearest to `position`."""
        return math.floor((position - self.grid.left) / self.grid.dx + 0.5)

    def span(self, what: str, start: float, end: float) -> tuple[int, int]:
        """The first and last edge of something that must cover a cell."""
        if self.edge(start) == self.edge(end):
            needed = math.ceil((self.grid.right - self.grid.left) / (end - start))
            where = " to ".join(self.say.text(place, "length") for place in (start, end))
            raise ValueError(
                f"the {what} from {where} falls between the edges of the road's {self.grid.cells} cells; "
                f"use cells={needed} or more"
            )
        return self.edge(start), self.edge(end)

    def beside(self, edge: int) -> tuple[int, int]:
        """The stretches just upstream and downstream of an edge."""
        cells = self.grid.cells
        before, after = (edge - 1, edge % cells) if self.ring else (max(edge - 1, 0), min(edge, cells - 1))
        return self.stretch[before], self.stretch[after]

    @property
    def lanes(self) -> np.ndarray:
        return self.road.lanes[self.stretch]

    @property
    def flux(self) -> RoadFlux:
        flux = self.road.flux
        return flux.map_parameters(lambda name, row: Profile(row[self.stretch]) if flux.reads(name) else 0.0)
