"""Times of day, and how they become seconds from the start of a run."""

from __future__ import annotations

import datetime
import functools
import math
import re
from typing import Any, NamedTuple

import numpy as np

from ..daytime import DAY, label, split
from .amounts import Amounts

_TICKS = (1, 5, 15, 30, *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)))
_LIKE_A_TIME = re.compile(r":|^\s*\d{1,3}\s*([ap]\.?m\.?\s*)?$", re.IGNORECASE)


class Moment(NamedTuple):
    """Seconds after midnight if `on_clock`, and else after the start of the run."""

    seconds: float
    on_clock: bool = False

    def text(self, say: Amounts) -> str:
        return label(self.seconds) if self.on_clock else f"t = {say.text(self.seconds, 'time')}"


def ticks(clock: float, first: float, last: float, most: int) -> tuple[np.ndarray, list[str]]:
    """The t and the labels of round times of day, for an axis from `first` to `last` of at `most` so many steps."""
    step = next(
        (own for own in _TICKS if last - first <= most * own), DAY * math.ceil((last - first) / most / DAY)
    )
    times = step * np.arange(math.ceil((clock + first) / step), math.floor((clock + last) / step + 1e-9) + 1)
    return times - clock, [label(float(time)) for time in times]


@functools.lru_cache(maxsize=4096)  # The tables of a road's ramps repeat the same times.
def _time_of_day(text: str) -> Moment | None:
    found = split(text.strip().lower())
    plain = found and not found.date and found.offset is None and found.seconds < 7 * DAY + 3600
    return Moment(found.seconds, True) if found and plain else None


def read_moment(what: str, value: Any, amounts: Amounts, signed: bool = False) -> Moment:
    """A time of day, such as "09:00" or "9 pm", or an amount of time, which may be negative if `signed`."""
    if isinstance(value, datetime.time | datetime.datetime):
        value = f"{value.hour}:{value.minute:02}:{value.second:02}"
    if isinstance(value, str) and amounts.real and _LIKE_A_TIME.search(value):
        if moment := _time_of_day(value):
            return moment
        raise ValueError(
            f"{what} is {value!r}; write a time of day as '09:00' or '9:30 pm', or a time from the start of "
            "the run as '20 min'"
        )
    return Moment(
        amounts.read(what, value, "time") if signed else amounts.positive(what, value, "time", zero=True)
    )


class Run(NamedTuple):
    """A run of `t_end` seconds, which starts `clock` seconds after midnight."""

    clock: float = 0.0
    t_end: float = math.inf

    def midnight(self, first: float, last: float) -> float:
        """The t of the midnight that the times of day from `first` to `last` count from.

        That is the run's own, unless only those of the next day, or of the day before, fall in the run.
        """
        days = [day - self.clock for day in (0.0, DAY, -DAY)]
        return next((day for day in days if first + day < self.t_end and last + day >= 0), days[0])


class Period(NamedTuple):
    """From `start`, for `duration`, which may be endless, or `until` a moment."""

    start: Moment = Moment(0.0)
    duration: float = math.inf
    until: Moment | None = None

    @classmethod
    def read(cls, start: Any, duration: Any, until: Any, amounts: Amounts) -> Period:
        first = read_moment("start", start, amounts)
        if until is None:
            return cls(
                first, math.inf if duration is None else amounts.positive("duration", duration, "time")
            )
        if duration is not None:
            raise TypeError(f"duration={duration!r} and until={until!r} both set the end; give one of them")
        last = read_moment("until", until, amounts)
        if first.on_clock != last.on_clock:
            return cls(first, until=last)
        length = last.seconds - first.seconds
        length += DAY * (first.on_clock and length < 0)
        if length <= 0:
            raise ValueError(f"until must come after start; got {until!r} and {start!r}")
        return cls(first, length)

    @property
    def on_clock(self) -> bool:
        return any(moment and moment.on_clock for moment in (self.start, self.until))

    def within(self, run: Run) -> tuple[float, float]:
        """Its first and last t. It may begin before the run, and never end."""
        first = self.start.seconds
        if self.start.on_clock:
            first += run.midnight(first, first + (self.duration - 1e-3 if self.duration < math.inf else 0.0))
        if self.until is None:
            return first, first + self.duration
        last = self.until.seconds
        last += run.midnight(last, last) if self.until.on_clock else 0.0
        return first, max(first, last)

    def text(self, say: Amounts) -> str:
        end = f" until {self.until.text(say)}" if self.until else ""
        if self.duration < math.inf and self.start.on_clock:
            last = self.start.seconds + self.duration
            days = int((last - 1e-3) // DAY - self.start.seconds // DAY)
            end = f" until {label(last)}" + (
                " the next day" if days == 1 else f", {days} days on" * (days > 1)
            )
        elif self.duration < math.inf:
            end = f" for {say.text(self.duration, 'time')}"
        return f"from {self.start.text(say)}{end}"
