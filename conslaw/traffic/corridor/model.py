"""The corridor as a function of its unknowns, through the solver, with the way back for a gradient."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...backends.job import Job, prepare
from ...domain.boundaries import OPEN, Flow, Queued
from ...domain.initial import Piecewise
from ...domain.profiles import Profile
from ...equations import Trapezoidal
from ...problem import Gate, OffRamp, OnRamp, Series, build_problem
from . import diagrams
from .bottlenecks import Spell
from .diagrams import Diagrams
from .layout import Layout, by_section
from .merges import Merge
from .readings import Readings

if TYPE_CHECKING:
    from ...gradient import Taped

KNOT = 900.0
"""Seconds between the values of a ramp's flow."""
SAVES = 2
"""In each interval."""

_MOST_SHARE = 0.9


class Unknowns(NamedTuple):
    """What is fitted.

    Attributes:
        diagrams: see `diagrams`.
        flows: over (stretch, knot), the change from the first estimate in the flow after the entrance and after
            each junction that was not counted, as a share of the usual flow. A ramp gets the difference of two.
            A change in one thus moves the flow on one stretch, and not on all the road beyond.
        caps: the logarithms of the temporary restrictions.
    """

    diagrams: np.ndarray
    flows: np.ndarray
    caps: np.ndarray


class Inputs(NamedTuple):
    """What the solver is given: `trapezoids` over (parameter, section), and flows over (junction, knot)."""

    trapezoids: np.ndarray
    initial: np.ndarray
    entry: np.ndarray
    joining: np.ndarray
    shares: np.ndarray
    caps: dict[int, np.ndarray]


class Model:
    """A layout's unknowns, from a first estimate."""

    def __init__(self, data: Readings, layout: Layout, spells: list[Spell]) -> None:
        self.layout, self.diagrams, bounds = layout, Diagrams.of(data, layout, spells), data.bounds
        self.knots = bounds[[*range(0, len(bounds) - 1, max(round(KNOT / data.step), 1)), -1]]
        self.times = (bounds[:-1, None] + np.outer(np.diff(bounds), (np.arange(SAVES) + 0.5) / SAVES)).ravel()
        self.bounds, self.widths = bounds, np.diff(layout.edges)
        flow, speed = (by_section(values, layout.section) for values in data.filled)
        self.initial = flow[0] / speed[0]

        junctions, to_knots = layout.junctions, _projection(bounds, self.knots)
        self.nets = np.array([layout.entry, *(junction.net for junction in junctions)]) @ to_knots
        self.stored = layout.stored[:, [junction.edge for junction in junctions]].T @ to_knots
        self.usual = max(float(flow.mean()), 0.01)
        self.free = np.array([True, *(junction.source != "counted" for junction in junctions)])
        self.joins = np.array([junction.kind != "off" for junction in junctions], bool)
        self.leaves = np.array([junction.kind != "on" for junction in junctions], bool)
        self.merges = {own.edge: Merge.of(own, data, layout) for own in junctions if own.kind != "off"}

        self.capped, caps = _restrictions(layout, spells, flow)
        self.first = Unknowns(self.diagrams.first, np.zeros((self.free.sum(), self.knots.size)), np.log(caps))

    def _nets(self, unknowns: Unknowns) -> tuple[np.ndarray, np.ndarray]:
        """The flow that enters and that joins at each junction; and that which arrives at each junction."""
        nets = self.nets.copy()
        nets[self.free] += self.usual * np.diff(unknowns.flows, axis=0, prepend=0)
        return nets, np.maximum(nets.cumsum(0)[:-1] - self.stored, 0.01 * self.usual)

    def roughness(self, unknowns: Unknowns) -> tuple[float, np.ndarray]:
        """The square of the bends in the ramps' flows, for each knot and station, and its gradient in `flows`."""
        bends = np.diff(self._nets(unknowns)[0][self.free], 2) / self.usual
        weighted = bends / (self.knots.size * self.layout.cell.size)
        weighted[0] *= 0.1  # The entrance carries several times the flow of a ramp.
        by_net = 2 * np.diff(np.pad(weighted, ((0, 0), (2, 2))), 2)
        return float((weighted * bends).sum()), -np.diff(by_net, axis=0, append=0)

    def inputs(self, unknowns: Unknowns) -> Inputs:
        (nets, arriving), trapezoids = self._nets(unknowns), diagrams.trapezoids(unknowns.diagrams)
        caps = np.append(np.exp(unknowns.caps), OPEN)
        return Inputs(
            trapezoids,
            np.minimum(self.initial, 0.95 * trapezoids[-1]),
            np.maximum(nets[0], 0),
            np.maximum(nets[1:], 0) * self.joins[:, None],
            np.clip(-nets[1:] / arriving, 0, _MOST_SHARE) * self.leaves[:, None],
            {edge: caps[which] for edge, which in self.capped.items()},
        )

    def _named(self, inputs: Inputs) -> dict[Hashable, np.ndarray]:
        """The series among the `inputs`, by the solver's names."""
        named: dict[Hashable, np.ndarray] = {"left_cap": inputs.entry}
        for k, junction in enumerate(self.layout.junctions):
            named |= {("share", junction.edge): inputs.shares[k]} if self.leaves[k] else {}
            named |= {("demand", junction.edge): inputs.joining[k]} if self.joins[k] else {}
        named |= {("gate", edge): caps for edge, caps in inputs.caps.items()}
        return {name: values[None] for name, values in named.items()}

    @functools.cached_property
    def _job(self) -> Job:
        """A job whose step and bounds suit any unknowns."""
        grid, inputs, junctions = self.layout.grid, self.inputs(self.first), self.layout.junctions
        breaks = grid.edges[self.layout.edges[1:-1]]
        unset = Series(self.knots, 0 * self.knots[None], True)
        problem = build_problem(
            0.0, Trapezoidal(*(Piecewise(row, breaks) for row in self.diagrams.widest)), "godunov",
            domain=(grid.left, grid.right), cells=grid.cells, times=self.times, dtype="float32",
            boundary=(Queued(self.knots, inputs.entry, True), Flow(0.0, OPEN)),
            dt=grid.dx / np.exp(self.diagrams.most[diagrams.FREE].max()),
        )  # fmt: skip
        ramps: list[OnRamp | OffRamp] = [
            OffRamp(own.edge, unset, _steady(OPEN)) for own in junctions if own.kind != "on"
        ]
        ramps += [
            OnRamp(edge, unset, _steady(own.capacity), own.priority) for edge, own in self.merges.items()
        ]
        gates = tuple(Gate(edge, self.bounds[:-1], caps) for edge, caps in inputs.caps.items())
        return prepare(dataclasses.replace(problem, ramps=tuple(ramps), gates=gates))

    def run(self, inputs: Inputs) -> Taped:
        from ...gradient import Taped  # Numba is slow to import.

        named: dict[Hashable, Any] = self._named(inputs)
        named |= {
            ("flux", k): Profile(np.repeat(row, self.widths)) for k, row in enumerate(inputs.trapezoids)
        }
        start = {"u0": np.repeat(inputs.initial, self.widths)[None, None]}
        return Taped(self._job._replace(inputs=self._job.inputs | named | start), named, threads=1)

    def pull_back(self, unknowns: Unknowns, slopes: dict[Hashable, np.ndarray]) -> Unknowns:
        """The gradient in the unknowns, from that in the solver's inputs."""
        nets, arriving = self._nets(unknowns)
        by_net, by_arriving = np.zeros(nets.shape), np.zeros(nets.shape)
        by_net[0] = slopes["left_cap"][0] * (nets[0] > 0)
        for k, junction in enumerate(self.layout.junctions):
            share = -nets[k + 1] / arriving[k]
            if self.joins[k]:
                by_net[k + 1] += slopes["demand", junction.edge][0] * (share <= 0)
            if self.leaves[k]:
                by_share = (
                    slopes["share", junction.edge][0] * ((share > 0) & (share < _MOST_SHARE)) / arriving[k]
                )
                by_net[k + 1] -= by_share
                by_arriving[k] = -by_share * share * (arriving[k] > 0.01 * self.usual)
        by_net += by_arriving[::-1].cumsum(0)[::-1]
        by_cap = np.zeros(unknowns.caps.size + 1)
        for edge, which in self.capped.items():
            np.add.at(by_cap, which, slopes["gate", edge][0])
        by_cell = np.array([slopes["flux", k][0] for k in range(5)], float)
        return Unknowns(
            diagrams.pull_back(unknowns.diagrams, np.add.reduceat(by_cell, self.layout.edges[:-1], axis=1)),
            -self.usual * np.diff(by_net[self.free], axis=0, append=0),
            by_cap[:-1] * np.exp(unknowns.caps),
        )


def _steady(value: float) -> Series:
    return Series(np.zeros(1), np.full((1, 1), value), False)


def _projection(bounds: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The matrix from means over intervals to the values at `knots` whose straight lines come closest to them."""
    middles, unit = (bounds[1:] + bounds[:-1]) / 2, np.eye(knots.size)
    hats = np.array([np.interp(middles, knots, row) for row in unit])
    rises = np.diff(unit)
    return np.linalg.solve(hats @ hats.T + 0.02 * rises @ rises.T, hats).T


def _restrictions(
    layout: Layout, spells: list[Spell], flow: np.ndarray
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """For each restricted edge, the index of its cap in each interval, or -1; and a first estimate of the caps."""
    capped: dict[int, np.ndarray] = {}
    caps: list[float] = []
    for spell in spells:
        if spell.temporary:
            section = layout.section[spell.station]
            own = flow[spell.intervals, section : section + 2].max(1, initial=0.01)
            which = capped.setdefault(int(layout.edges[section + 1]), np.full(len(flow), -1))
            which[spell.intervals] = len(caps) + np.arange(own.size)
            caps.extend(own)
    return capped, np.array(caps)
