"""What stands along a road, in metres, seconds and vehicles."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...domain.boundaries import OPEN
from ...equations import TrafficFlux
from .amounts import Amounts
from .clock import Period, Run
from .flux import free_speed
from .tables import Timetable

_MOST_CYCLES = 10**6
Caps = tuple[np.ndarray, np.ndarray]
"""Times, and the most that may pass from each until the next."""


def _place(say: Amounts, at: float, to: float) -> str:
    return say.text(at, "length") + f" to {say.text(to, 'length')}" * (to > at)


@dataclass(frozen=True, eq=False)
class Section:
    """A stretch with its own lanes, limit, diagram of a lane, capacity, or drop in that; None keeps what was there."""

    start: float
    end: float
    lanes: float | None
    speed_limit: float | None
    lane: TrafficFlux | None = None
    capacity: float | None = None
    drop: float | None = None

    def describe(self, say: Amounts, diagram: bool = True) -> str:
        parts = [f"{self.lanes:.3g} lane{'s' * (self.lanes != 1)}"] if self.lanes else []
        if self.lane is not None and diagram:
            free = free_speed(self.lane)
            parts += [f"{self.lane.name}, up to {say.text(float(self.lane.capacity), 'flow')} a lane"]
            parts += [f"free speed {say.text(float(free), 'speed')}"] if free < math.inf else []
        parts += [f"limit {say.text(self.speed_limit, 'speed')}"] if self.speed_limit else []
        parts += [f"capacity {say.text(self.capacity, 'flow')}"] if self.capacity else []
        parts += [f"capacity drop {100 * self.drop:.3g}%"] if self.drop is not None else []
        return f"{_place(say, self.start, self.end)}: {', '.join(parts)}"


@dataclass(frozen=True)
class Signal:
    """A fixed-time signal. One of its red phases begins at `offset`."""

    at: float
    red: float
    green: float
    offset: float
    on_clock = False

    @property
    def to(self) -> float:
        return self.at

    def caps(self, run: Run, lanes: float, capacity: float) -> Caps:
        if not (self.red and self.green):
            return np.zeros(1), np.array([0.0 if self.red else OPEN])
        cycle, t_end = self.red + self.green, run.t_end
        if t_end > _MOST_CYCLES * cycle:
            raise ValueError(
                f"a signal with red + green = {cycle:g} has {t_end / cycle:.3g} cycles in "
                f"duration={t_end:g}, and the limit is {_MOST_CYCLES:,}; check their units"
            )
        reds = self.offset % cycle + cycle * np.arange(-1, math.ceil(t_end / cycle) + 1)
        return np.add.outer(reds, [0.0, self.red]).ravel(), np.tile([0.0, OPEN], reds.size)

    def shortest(self, run: Run) -> float:
        """The shortest phase."""
        return min(self.red, self.green) or math.inf

    def describe(self, say: Amounts) -> str:
        red, green, offset = (say.text(time, "time") for time in (self.red, self.green, self.offset))
        return f"{say.text(self.at, 'length')}: signal, red {red}, green {green}, offset {offset}"


@dataclass(frozen=True)
class Restriction:
    """For a period, from `at` to `to`: a `capacity`, some `closed` lanes, or a speed `limit`."""

    at: float
    to: float
    period: Period
    capacity: Timetable = Timetable.steady(OPEN)
    closed: float = 0.0
    limit: float = OPEN

    @property
    def on_clock(self) -> bool:
        return self.period.on_clock or self.capacity.on_clock

    def caps(self, run: Run, lanes: float, capacity: float) -> Caps:
        """The most that passes where the road has these lanes, and this capacity within any limit."""
        start, end = np.clip(self.period.within(run), -run.t_end, 2 * run.t_end)  # All finite.
        changes = self.capacity.within(run)[1:]
        times = np.unique([-2 * run.t_end, start, end, *changes[(start < changes) & (changes < end)]])
        caps = np.minimum(self.capacity.at(times, run), self._left(lanes, capacity))
        return times, np.where((start <= times) & (times < end), caps, OPEN)

    def _left(self, lanes: float, capacity: float) -> float:
        return capacity * (1 - self.closed / lanes) if self.closed or self.limit < OPEN else OPEN

    def bounds(self, lanes: float, capacity: float) -> tuple[float, float]:
        """The least and the greatest of its caps, while it acts."""
        caps = np.minimum(self.capacity.values, self._left(lanes, capacity))
        return caps.min(), caps.max()

    def shortest(self, run: Run) -> float:
        """The shortest phase."""
        start, end = self.period.within(run)
        return (end - start) or math.inf

    def describe(self, say: Amounts) -> str:
        if self.limit < OPEN:
            what = f"limit {say.text(self.limit, 'speed')}"
        else:
            what = (
                f"{self.closed:g} lane(s) closed"
                if self.closed
                else f"at most {self.capacity.text(say, 'flow')}"
            )
        always = self.capacity.values.size > 1 and self.period == Period()
        return f"{_place(say, self.at, self.to)}: {what}" + f" {self.period.text(say)}" * (not always)


class Feedback(NamedTuple):
    """ALINEA, with densities in one lane. No `target` is one just below the critical density."""

    target: float | None
    gain: float
    least: float


@dataclass(frozen=True)
class OnRamp:
    """A `capacity` that is OPEN is that of one lane of the road."""

    name: str
    at: float
    demand: Timetable
    capacity: Timetable
    priority: float | None
    meter: Timetable
    feedback: Feedback | None
    kind = "on"

    @property
    def tables(self) -> tuple[Timetable, ...]:
        return self.demand, self.capacity, self.meter

    def describe(self, say: Amounts) -> str:
        parts = [f"demand {self.demand.text(say, 'flow')}"]
        parts += [f"capacity {self.capacity.text(say, 'flow')}"] * int(self.capacity.values.min() < OPEN)
        parts += [f"priority {self.priority:.3g}"] if self.priority is not None else []
        if self.feedback is not None:
            target = self.feedback.target
            parts += ["metered by ALINEA" + (f" to {say.text(target, 'density')} a lane" if target else "")]
        elif self.meter.values.min() < OPEN:
            parts += [f"metered at {self.meter.text(say, 'flow')}"]
        return f"{say.text(self.at, 'length')}: on-ramp {self.name!r}, {'; '.join(parts)}"


@dataclass(frozen=True)
class OffRamp:
    name: str
    at: float
    share: Timetable
    capacity: Timetable
    kind = "off"

    @property
    def tables(self) -> tuple[Timetable, ...]:
        return self.share, self.capacity

    def describe(self, say: Amounts) -> str:
        limit = f"; capacity {self.capacity.text(say, 'flow')}" * int(self.capacity.values.min() < OPEN)
        return f"{say.text(self.at, 'length')}: off-ramp {self.name!r}, share {self.share.text(say, 'share')}{limit}"


class Plan(NamedTuple):
    """A whole road. Its first section covers all of it, and its ramps are in order, with off before on."""

    amounts: Amounts
    ring: bool
    sections: tuple[Section, ...]
    controls: tuple[Signal | Restriction, ...] = ()
    ramps: tuple[OnRamp | OffRamp, ...] = ()

    @property
    def lane(self) -> TrafficFlux:
        """The diagram wherever no section has its own."""
        assert self.sections[0].lane is not None
        return self.sections[0].lane

    @property
    def ends(self) -> tuple[float, float]:
        return self.sections[0].start, self.sections[0].end
