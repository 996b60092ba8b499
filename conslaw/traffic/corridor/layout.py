"""Lay the corridor out from its readings: cells, a section for each station, and the ramps between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...domain.grid import Grid
from .ramps import Known
from .readings import Readings

_CELL = (110.0, 200.0)  # metres
_FEWEST, _MOST = (4, 24), 300  # cells: a short road may have smaller ones, and a long road larger
_SIGN = {"on": 1, "off": -1}
_NOISE = 3.0  # Counts at two stations may differ by this GEH with no ramp between them.


class Junction(NamedTuple):
    """A place where traffic joins or leaves, with a first estimate of the `net` flow that joins in each interval.

    Attributes:
        kind: "on", "off", or "both" for a pair of ramps of which one is in use at a time.
        source: "counted" or "placed" by the user, or "assumed" since the stations' counts call for it.
    """

    edge: int
    kind: str
    source: str
    name: str | None
    net: np.ndarray


@dataclass(frozen=True)
class Layout:
    """The road round the stations that are fitted.

    Attributes:
        cell, section: those of each station. Stations in one cell share a section.
        edges: where each section starts, and the last ends.
        stored: over (interval, edge), how fast the vehicles before each edge grow in number.
        entry: a first estimate of the flow that enters the road in each interval.
        unseen: the user's ramps before the first station or after the last, which the road lacks.
    """

    grid: Grid
    cell: np.ndarray
    section: np.ndarray
    edges: np.ndarray
    junctions: list[Junction]
    stored: np.ndarray
    entry: np.ndarray
    unseen: list[Known]

    @classmethod
    def of(cls, data: Readings, ends: tuple[float, float], known: list[Known]) -> Layout:
        grid = _grid(data.x, ends)
        cell = cells_at(grid, data.x)
        _, first, section = np.unique(cell, return_index=True, return_inverse=True)
        x, gaps = data.x[first], []
        for k in range(len(first) - 1):
            room = range(cell[first[k]] + 1, cell[first[k + 1]] + 1)
            ramps = [ramp for ramp in known if x[k] <= ramp.x < x[k + 1]]
            gaps.append((room, ramps, _ramp_edges(grid, room, ramps)))
        # The road changes where traffic joins, or else where it leaves, or else halfway.
        edges = [0]
        for k, (room, ramps, places) in enumerate(gaps):
            ranked = sorted(zip((ramp.kind for ramp in ramps), places, strict=True))
            edges.append(ranked[-1][1] if ramps else _nearest(grid, (x[k] + x[k + 1]) / 2, room))
        flow, speed = (by_section(values, section) for values in data.filled)
        held = np.repeat(flow / speed, np.diff([*edges, grid.cells]), axis=1).cumsum(1) * grid.dx
        stored = np.gradient(np.pad(held, ((0, 0), (1, 0))), (data.bounds[1:] + data.bounds[:-1]) / 2, axis=0)

        junctions: list[Junction] = []
        passing = flow + stored[:, cell[first]]
        for k, (room, ramps, places) in enumerate(gaps):
            lacking = passing[:, k + 1] - passing[:, 0] - sum(junction.net for junction in junctions)
            junctions += (own := _known_junctions(ramps, places, lacking, flow[:, k]))
            lacking = lacking - sum(junction.net for junction in own)
            kinds, spare = (
                _called_for(lacking, flow[:, k + 1], data.step),
                [edge for edge in room if edge not in places],
            )
            if spare and kinds:
                edge, kind = min(spare, key=lambda edge: abs(edge - edges[k + 1])), kinds[0]
                net = lacking if len(kinds) > 1 else _SIGN[kind] * _one_way(_SIGN[kind] * lacking)
                junctions.append(Junction(edge, "both" if len(kinds) > 1 else kind, "assumed", None, net))
        junctions.sort(key=lambda junction: (junction.edge, junction.kind))
        unseen = [ramp for ramp in known if not x[0] <= ramp.x < x[-1]]
        return cls(
            grid, cell, section, np.array([*edges, grid.cells]), junctions, stored, passing[:, 0], unseen
        )

    def position(self, edge: int) -> float:
        return float(self.grid.edges[edge])


def cells_at(grid: Grid, x: np.ndarray) -> np.ndarray:
    return np.minimum(((x - grid.left) / grid.dx).astype(int), grid.cells - 1)


def by_section(values: np.ndarray, section: np.ndarray) -> np.ndarray:
    """The mean over each section's stations, which lie along the last axis."""
    members = section[:, None] == np.arange(section[-1] + 1)
    return values @ (members / members.sum(0))


def _grid(x: np.ndarray, ends: tuple[float, float]) -> Grid:
    """The fewest cells that leave each station half a cell within its section, or that come closest to it."""
    length = ends[1] - ends[0]
    fewest, most = np.clip([math.ceil(length / size) for size in _CELL[::-1]], _FEWEST, _MOST)
    counts = np.arange(fewest, most + 1)
    places = np.outer(counts, x - ends[0]) / length
    edges = np.floor((places[:, 1:] + places[:, :-1]) / 2 + 0.5)
    room = np.minimum(edges - places[:, :-1], places[:, 1:] - edges)
    return Grid(*ends, int(counts[np.argmax(np.clip(room, -0.5, 0.5).sum(1).round(6))]))


def _nearest(grid: Grid, x: float, edges: range | list[int]) -> int:
    return min(edges, key=lambda edge: abs(grid.left + edge * grid.dx - x))


def _ramp_edges(grid: Grid, room: range, ramps: list[Known]) -> list[int]:
    """Each ramp's edge, which is between the same two stations. An edge takes one ramp of each kind."""
    taken: list[tuple[str, int]] = []
    for ramp in ramps:
        spare = [edge for edge in room if (ramp.kind, edge) not in taken]
        if not spare:
            raise ValueError(
                f"the {ramp.kind}-ramp at {ramp.x:.0f} m shares a cell of {grid.dx:.0f} m with another; list them "
                "as one ramp"
            )
        taken.append((ramp.kind, _nearest(grid, ramp.x, spare)))
    return [edge for _, edge in taken]


def _known_junctions(
    ramps: list[Known], edges: list[int], net: np.ndarray, flow: np.ndarray
) -> list[Junction]:
    """The user's ramps between two stations. Those that were not counted share what is left of the `net` flow."""
    left = net - sum(_SIGN[ramp.kind] * ramp.flow for ramp in ramps if ramp.flow is not None)
    free = [ramp.kind for ramp in ramps if ramp.flow is None]
    least = 0.05 * flow * (len(set(free)) == 2)  # Only the difference of an entry and an exit shows.
    junctions = []
    for ramp, edge in zip(ramps, edges, strict=True):
        own, source = ramp.flow, "counted"
        if own is None:
            own, source = (least + _one_way(_SIGN[ramp.kind] * left)) / free.count(ramp.kind), "placed"
        junctions.append(Junction(edge, ramp.kind, source, ramp.name, _SIGN[ramp.kind] * own))
    return junctions


def _one_way(flow: np.ndarray) -> np.ndarray:
    """`flow`, raised where it stays negative. Single readings may be, so that their noise cancels."""
    return flow - np.minimum(ndimage.uniform_filter1d(flow, 7), 0)


def _called_for(net: np.ndarray, flow: np.ndarray, step: float) -> list[str]:
    """The kinds of ramp that a `net` flow needs: it is more than noise in some hour, or over the whole time."""
    window = np.ones(min(max(round(3600 / step), 1), net.size))
    gained, passed = (step * np.append(np.convolve(own, window, "valid"), own.sum()) for own in (net, flow))
    return [kind for kind, sign in _SIGN.items() if (sign * gained > _NOISE * np.sqrt(passed + 100)).any()]
