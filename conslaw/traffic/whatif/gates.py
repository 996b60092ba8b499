"""Turn a road's signals, restrictions and ramps into what a problem has on its cell edges."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict

import numpy as np

from ... import problem
from ...domain.boundaries import OPEN
from ...problem import Gate, Series
from .clock import Run
from .entrance import check_demand
from .features import OffRamp, OnRamp, Plan, Restriction, Signal
from .layout import Layout
from .tables import Timetable

_TARGET = 0.95  # of the critical density
_NARROWER = 1 - 1e-9


def control_gates(control: Signal | Restriction, layout: Layout, run: Run) -> list[Gate]:
    """A gate on each edge that `control` covers."""
    road, limit = layout.road, getattr(control, "limit", OPEN)
    if limit < OPEN:
        first, last = layout.span("speed limit", control.at, control.to)
    else:
        first, last = layout.edge(control.at), layout.edge(control.to)
    capacity = road.flux.capacity_at(limit) if limit < OPEN else road.capacity
    gates, known = [], {}
    for edge in range(first, last + 1):
        sides = layout.beside(edge)
        # Of the two sides of an edge that it covers, the narrower is the one that counts.
        here = min(sides[edge == first < last : 2 - (edge == last > first)], key=capacity.__getitem__)
        if here not in known:
            known[here] = control.caps(run, road.lanes[here], capacity[here])
        times, caps = known[here]
        speeds = np.where(caps < OPEN, limit, OPEN) if limit < OPEN and edge > first else None
        gates.append(Gate(edge, times, caps, speeds))
    return gates


def dropping_gates(restricted: list[Gate], merges: list[int], layout: Layout) -> list[Gate]:
    """The gates that lower the capacity of each bottleneck while a queue stands before it."""
    road = layout.road
    if not road.drop.any():
        return []
    capacity = road.capacity[layout.stretch]
    narrows = np.flatnonzero(capacity < _NARROWER * np.roll(capacity, 1))
    always = [Gate(edge, np.zeros(1), np.array([capacity[edge]])) for edge in {*narrows.tolist(), *merges}]
    gates = []
    for gate in (*always, *restricted):
        before, after = layout.beside(gate.edge)
        drop = road.drop[after]
        if drop and (gate.edge or layout.ring):
            # A cap that the road cannot reach makes no bottleneck.
            binds = gate.caps < _NARROWER * road.capacity[before] if gate not in always else True
            queued = np.where(binds, (1 - drop) * gate.caps, OPEN)
            gates.append(
                dataclasses.replace(gate, caps=np.full(queued.shape, OPEN), speeds=None, queued_caps=queued)
            )
    return gates


def ramps(
    plan: Plan, layout: Layout, run: Run, factor: float
) -> tuple[problem.OnRamp | problem.OffRamp, ...]:
    """The ramps, each on an inner edge of its own kind."""
    found: list[problem.OnRamp | problem.OffRamp] = []
    taken: dict[str, dict[int, OnRamp | OffRamp]] = defaultdict(dict)
    for ramp in plan.ramps:
        edge = min(max(layout.edge(ramp.at), 1), layout.grid.cells - 1)
        if (other := taken[ramp.kind].setdefault(edge, ramp)) is not ramp or not edge:
            gap = abs(ramp.at - other.at) or math.inf
            needed = max(math.ceil(2 * (layout.grid.right - layout.grid.left) / gap), 2)
            which = (
                f"{other.name!r} and {ramp.name!r} fall on one cell edge"
                if edge
                else "need an inner cell edge"
            )
            raise ValueError(f"the {ramp.kind}-ramps {which}; use cells={needed} or more")
        if isinstance(ramp, OffRamp):
            found.append(problem.OffRamp(edge, _series(ramp.share, run), _series(ramp.capacity, run)))
        else:
            found.append(_on_ramp(plan, ramp, edge, layout, run, factor))
    return tuple(found)


def _series(table: Timetable, run: Run, factor: float = 1.0) -> Series:
    return Series(table.within(run), table.values[None] * factor, table.interpolate)


def _on_ramp(plan: Plan, ramp: OnRamp, edge: int, layout: Layout, run: Run, factor: float) -> problem.OnRamp:
    road, (before, after) = layout.road, layout.beside(edge)
    lanes = road.lanes[after]
    capacity = np.where(ramp.capacity.values < OPEN, ramp.capacity.values, road.capacity[after] / lanes)
    most = float(capacity.max())
    check_demand(
        f"the demand of {ramp.name!r}", ramp.demand.values.max() * factor, road.capacity[after], plan.amounts
    )
    cap = _series(dataclasses.replace(ramp.capacity, values=capacity), run)
    if ramp.meter.values.min() < OPEN:
        times = np.union1d(cap.times, ramp.meter.within(run))
        own = capacity[np.maximum(np.searchsorted(cap.times, times, "right") - 1, 0)]
        cap = Series(times, np.minimum(own, ramp.meter.at(times, run))[None], False)
    feedback = None
    if (rule := ramp.feedback) is not None:
        target = _TARGET * road.flux.critical[after] if rule.target is None else rule.target * lanes
        feedback = problem.Feedback(float(target), rule.gain / lanes, rule.least)
    priority = most / (most + road.capacity[before]) if ramp.priority is None else ramp.priority
    return problem.OnRamp(edge, _series(ramp.demand, run, factor), cap, float(priority), feedback)
