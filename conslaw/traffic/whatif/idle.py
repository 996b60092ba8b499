"""Finds the settings of a road that cannot act, so that none is shown as if it did."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np

from ...domain.boundaries import OPEN
from ..daytime import label
from ..messages import warn
from .amounts import Amounts
from .clock import Run
from .features import OffRamp, OnRamp, Plan, Restriction, Section, Signal
from .layout import Stretches, stretches

_SAME = 1e-9  # Amounts that differ by less than this share are equal, but for rounding.
Part = Section | Signal | Restriction | OnRamp | OffRamp


def describe(plan: Plan, run: Run) -> str:
    """A line for the road, and one for each thing on it, which says so if it cannot act."""
    capacity = plan.amounts.text(float(plan.lane.capacity), "flow")
    title = f"{'Ring road' if plan.ring else 'Road'} with the {plan.lane.name} flux, up to {capacity} a lane"
    return "\n".join([title, *(_line(plan, part, reason) for part, reason in _reasons(plan, run))])


def warn_of_all(plan: Plan, run: Run) -> None:
    """Warn of each setting that cannot act in the run."""
    for part, reason in _reasons(plan, run):
        if reason:
            warn(_line(plan, part, reason))


def warn_of_limit(plan: Plan) -> None:
    """Warn at once if the newest speed limit is too high to act."""
    if reason := _too_high(plan, len(plan.sections) - 1, None):
        warn(_line(plan, plan.sections[-1], reason))


def _line(plan: Plan, part: Part, reason: str) -> str:
    return _text(part, plan.amounts, part is plan.sections[0]) + f" ({reason})" * bool(reason)


@functools.lru_cache(maxsize=1024)  # Scenarios share most of their parts.
def _text(part: Part, say: Amounts, whole: bool) -> str:
    return part.describe(say, diagram=not whole) if isinstance(part, Section) else part.describe(say)


def _reasons(plan: Plan, run: Run) -> Iterator[tuple[Part, str]]:
    """Each part of a road, and why it cannot act in the run, or else an empty text."""
    road = stretches(plan.sections)
    for rank, section in enumerate(plan.sections):
        yield section, _too_high(plan, rank, road) or _overridden(section, rank, road)
    for index, control in enumerate(plan.controls):
        reason = (
            _signal(control, run.t_end)
            if isinstance(control, Signal)
            else _restriction(plan, index, road, run)
        )
        yield control, reason and f"no effect: {reason}"
    for ramp in plan.ramps:
        yield ramp, _meter(plan, ramp, road, run) if isinstance(ramp, OnRamp) else ""


def _too_high(plan: Plan, rank: int, road: Stretches | None) -> str:
    """A limit above the free speed can still act, by lifting a lower one."""
    section = plan.sections[rank]
    if section.speed_limit is None:
        return ""
    road = road or stretches(plan.sections)
    free = float(road.free_speed[road.within(section.start, section.end)].max())
    if section.speed_limit <= free * (1 + _SAME):
        return ""
    if rank:
        earlier = stretches(plan.sections[:rank])
        if earlier.limit[earlier.within(section.start, section.end)].min() < free:
            return ""
    return f"the limit has no effect: it is above the free speed, {plan.amounts.text(free, 'speed')}"


def _overridden(section: Section, rank: int, road: Stretches) -> str:
    here = road.within(section.start, section.end)
    given = {"limit": (road.limit, section.speed_limit), "capacity drop": (road.drop, section.drop or None)}
    if rank:  # The whole road has a lane count and a diagram, given or not.
        given["lane count"] = (road.lanes, section.lanes)
        given["diagram"] = (road.owner["diagram"], None if section.lane is None else rank)
        given["capacity"] = (road.owner["capacity"], None if section.capacity is None else rank)
    lost = [
        name for name, (values, value) in given.items() if value is not None and value not in values[here]
    ]
    return f"no effect of its {' or '.join(lost)}: a later section overrides it" if lost else ""


def _signal(signal: Signal, t_end: float) -> str:
    if not signal.red:
        return "it is never red"
    turns_red = signal.offset % (signal.red + signal.green)
    return "it is green for the whole run" if t_end <= turns_red <= signal.green else ""


def _outside(plan: Plan, start: float, end: float, on_clock: bool, run: Run) -> str:
    """Why a period misses the run, if it does."""
    if run.t_end == math.inf or (start < run.t_end and end > max(start, 0)):
        return ""
    if not on_clock:
        return f"the run ends at t = {plan.amounts.text(run.t_end, 'time')}"
    hours = f"the run goes from {label(run.clock)} to {label(run.clock + run.t_end)}"
    return hours + "; set its clock with start=" * (not run.clock)


def _restriction(plan: Plan, index: int, road: Stretches, run: Run) -> str:
    own = plan.controls[index]
    assert isinstance(own, Restriction)
    start, end = own.period.within(run)
    if reason := _outside(plan, start, end, own.on_clock, run):
        return reason
    if own.to > own.at:
        covered = np.arange(road.lanes.size)[road.within(own.at, own.to)]
    else:
        covered = np.array([min(road.beside(own.at, plan.ring), key=road.capacity.__getitem__)])
    if own.limit < OPEN:
        free = float(road.flux.free[covered].max())
        return f"the free speed there is {plan.amounts.text(free, 'speed')}" * (
            own.limit >= free * (1 - _SAME)
        )
    places = [(road.lanes[here], road.capacity[here]) for here in covered]
    most = float(road.capacity[covered].max())
    if own.capacity.values.min() > most * (1 + _SAME) and not own.closed:
        return f"the road there carries only {plan.amounts.text(most, 'flow')}"
    for rank, other in enumerate(plan.controls):
        if (
            isinstance(other, Restriction)
            and other.limit >= OPEN
            and other.at <= own.at
            and own.to <= other.to
        ):
            first, last = other.period.within(run)
            tighter = all(
                (other.bounds(*place)[1], rank) < (own.bounds(*place)[0], index) for place in places
            )
            if tighter and first <= start and last >= min(end, run.t_end):
                return "another at the same place lets no more pass, and they do not add up"
    return ""


def _meter(plan: Plan, ramp: OnRamp, road: Stretches, run: Run) -> str:
    metered = ramp.meter.values < OPEN
    if not metered.any() and ramp.feedback is None:
        return ""
    here = road.beside(ramp.at, plan.ring)[1]
    if ramp.feedback is not None:
        critical, target = road.flux.critical[here] / road.lanes[here], ramp.feedback.target
        if target is None or 0.05 * critical < target < road.flux.rho_max[here] / road.lanes[here]:
            return ""
        usual = plan.amounts.text(critical, "density")
        return f"the meter cannot hold that target: the critical density is {usual}"
    lane = road.capacity[here] / road.lanes[here]
    capacity = float(np.where(ramp.capacity.values < OPEN, ramp.capacity.values, lane).max())
    if ramp.meter.values.min() > capacity * (1 + _SAME):
        return f"the meter has no effect: the ramp carries only {plan.amounts.text(capacity, 'flow')}"
    bounds = np.concatenate([[-math.inf], ramp.meter.within(run)[1:], [math.inf]])
    reasons = [
        _outside(plan, bounds[k], bounds[k + 1], ramp.meter.on_clock, run) for k in np.flatnonzero(metered)
    ]
    return f"the meter has no effect: {reasons[0]}" if all(reasons) else ""
