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
_CYCLE = 60.0  # Seconds.
_NARROWER = 1 - 1e-9
Ramps = tuple[problem.OnRamp | problem.OffRamp, ...]


def control_gates(control: Signal | Restriction, layout: Layout, run: Run, ramps: Ramps) -> list[Gate]:
    """A gate on each edge that `control` covers.

    A gate holds back both what reaches its edge and what goes on from it. At a ramp those are different flows, so
    a cap that comes from one side's capacity is left to that side's next edge.
    """
    road, cells = layout.road, layout.grid.cells
    closed, limit = (control.closed, control.limit) if isinstance(control, Restriction) else (0.0, OPEN)
    first, last = layout.edge(control.at), layout.edge(control.to)
    exits, merges = (
        {ramp.edge for ramp in ramps if isinstance(ramp, kind) and (closed or limit < OPEN)}
        for kind in (problem.OffRamp, problem.OnRamp)
    )
    if limit < OPEN:
        layout.span("speed limit", control.at, control.to)
    elif first == last and first in exits | merges:
        first, last = first - 1, min(last + 1, cells)
    capacity = road.flux.capacity_at(limit) if limit < OPEN else road.capacity
    gates, known = [], {}
    for edge in range(first, last + 1):
        sides = layout.beside(edge)[edge == first < last : 2 - (edge == last > first)]
        if closed > (lanes := min(road.lanes[side] for side in sides)):
            place = layout.say.text(layout.grid.edges[edge], "length")
            raise ValueError(f"the closure has lanes={closed:g}, but at {place} the road has only {lanes:g}")
        # Where the road changes at a plain edge, the narrower side is the one that counts.
        here = (max if edge in exits | merges else min)(sides, key=capacity.__getitem__)
        if here not in known:
            known[here] = control.caps(run, road.lanes[here], capacity[here])
        times, caps = known[here]
        speeds = np.where(caps < OPEN, limit, OPEN) if limit < OPEN and edge > first else None
        beyond = (edge == first and edge in exits) or (edge == last > first + 1 and edge in merges)
        gates.append(Gate(edge, times, np.full(caps.shape, OPEN) if beyond else caps, speeds))
    return gates


def leading(gates: list[Gate]) -> Gate:
    """The first of a control's gates that ever caps the flow, which is where its queue forms."""
    return next((gate for gate in gates if gate.caps.min() < OPEN), gates[0])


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


def ramps(plan: Plan, layout: Layout, run: Run, factor: float) -> Ramps:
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
    cap = Series(ramp.capacity.within(run), capacity[None], False)
    if ramp.meter.values.min() < OPEN:
        times = np.union1d(cap.times, ramp.meter.within(run))
        own = dataclasses.replace(ramp.capacity, values=capacity).at(times, run)
        cap = Series(times, np.minimum(own, ramp.meter.at(times, run))[None], False)
    feedback = None
    if (rule := ramp.feedback) is not None:
        target = _TARGET * road.flux.critical[after] if rule.target is None else rule.target * lanes
        feedback = problem.Feedback(
            float(target), rule.gain / lanes, rule.least, 1 / _CYCLE if plan.amounts.real else 0.0
        )
    priority = most / (most + road.capacity[before]) if ramp.priority is None else ramp.priority
    return problem.OnRamp(edge, _series(ramp.demand, run, factor), cap, float(priority), feedback)
