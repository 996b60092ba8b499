"""Amounts that change in time, from whatever form people have them in."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...core import checks, tensors
from ...domain.boundaries import OPEN, BoundaryData
from .. import units
from ..daytime import DAY, label
from ..messages import listing
from ..reading import names, source
from ..reading.stated import Stated
from ..reading.table import Table
from .amounts import Amounts, keyed
from .clock import Moment, Run, read_moment

_FILE = re.compile(r".*\.(csv|tsv|txt|xlsx|gz)", re.IGNORECASE | re.DOTALL)
_COUNTED = re.compile(r"count|volume|vehicles|total")
SURELY_SECONDS = 300  # Times that are closer may well be minutes, hours, or 600 for 06:00.


@dataclass(frozen=True, eq=False)
class Timetable:
    """Flows in vehicles a second, or shares. The `times` count from midnight if `on_clock`.

    As in a `Flow`, each value holds until the next time, and the first also before its own.
    """

    times: np.ndarray
    values: np.ndarray
    interpolate: bool = False
    on_clock: bool = False

    @classmethod
    def steady(cls, value: float) -> Timetable:
        return cls(np.zeros(1), np.array([value]))

    @property
    def starts_off(self) -> bool:
        """Whether it is a limit that only acts from its second time."""
        return bool(self.values[0] >= OPEN and self.values.size > 1)

    def within(self, run: Run) -> np.ndarray:
        """Its times as the t of a run."""
        if not self.on_clock:
            return self.times
        return self.times + run.midnight(self.times[int(self.starts_off)], self.times[-1])

    def at(self, t: np.ndarray, run: Run) -> np.ndarray:
        """The values that hold from each t on."""
        return self.values[np.maximum(np.searchsorted(self.within(run), t, "right") - 1, 0)]

    def means(self, bounds: np.ndarray, run: Run) -> np.ndarray:
        """The mean between each t of `bounds` and the next."""
        times = self.within(run)
        changes = np.union1d(bounds, times)
        middles = (changes[1:] + changes[:-1]) / 2
        values = np.interp(middles, times, self.values) if self.interpolate else self.at(middles, run)
        passed = np.append(0.0, np.cumsum(values * np.diff(changes)))
        return np.diff(np.interp(bounds, changes, passed)) / np.diff(bounds)

    def lacks(self, run: Run) -> str:
        """The part of a run that a table on the clock leaves out, if it seems meant to cover it all."""
        times = self.within(run)
        if not self.on_clock or run.t_end == np.inf:
            return ""
        if times[0] > 0 and self.values[0] > 0:
            return f"begins at {label(self.times[0])}, and its first value is used from {label(run.clock)}"
        steps = np.diff(times)
        regular = steps.size > 2 and np.ptp(steps) < 1 and self.values[-1] > 0
        if regular and run.t_end > times[-1] + steps[0] + 1:
            end = label(run.clock + run.t_end)
            return f"ends at {label(self.times[-1])}, and its last value is used until {end}"
        return ""

    def text(self, say: Amounts, kind: str) -> str:
        def amount(value: float) -> str:
            if value >= OPEN:
                return "off"
            return f"{100 * value:.3g}%" if kind == "share" else say.text(value, kind)

        times, values = self.times, self.values
        if self.starts_off:
            times, values = times[1:], values[1:]
        elif values.size == 1:
            return amount(values[0])
        if values.size > 4 or self.interpolate:
            return f"{amount(values.min())} to {amount(values[values < OPEN].max(initial=0))}, at {values.size} times"
        moments = (Moment(time, self.on_clock).text(say) for time in times)
        return ", ".join(
            f"{amount(value)} from {moment}" for value, moment in zip(values, moments, strict=True)
        )


def is_table(given: Any) -> bool:
    """Whether `given` is a file, a mapping or a pandas table."""
    kinds = Timetable | Mapping | pd.Series | pd.DataFrame | os.PathLike
    return isinstance(given, kinds) or (isinstance(given, str) and bool(_FILE.fullmatch(given)))


def read_table(what: str, given: Any, amounts: Amounts, kind: str) -> Timetable:
    """A "flow", a "share", or a "limit": a flow that may be "off", as it is before the first time of a table."""
    if isinstance(given, Timetable):
        return given
    if isinstance(given, BoundaryData):
        table = _from_series(what, tensors.with_numbers(given), amounts, kind)
    elif isinstance(given, pd.Series | pd.DataFrame):
        table = _from_pandas(what, given, amounts, kind)
    elif isinstance(given, Mapping) and "file" not in given:
        table = _from_mapping(what, given, amounts, kind)
    elif is_table(given):
        parts = (
            keyed(what, given, ("file",), ("column", "unit"))
            if isinstance(given, Mapping)
            else {"file": given}
        )
        table = _from_file(what, amounts, kind, **parts)
    elif isinstance(given, list | tuple) or np.ndim(given):
        raise TypeError(
            f"{what} has values but no times; give them as in {{'06:00': ..., '07:00': ...}}, a pandas Series "
            f"or conslaw.{'Value' if kind == 'share' else 'Flow'}(seconds, values)"
        )
    else:
        return Timetable.steady(_amount(what, given, amounts, kind))
    wrong = ~((table.values >= 0) & (table.values <= (1 if kind == "share" else np.inf)))
    if wrong.any():
        first = int(np.argmax(wrong))
        value, moment = table.values[first], Moment(table.times[first], table.on_clock).text(amounts)
        fault = "is negative" if value < 0 else f"is {value:g}, more than 1," if value > 1 else "has no value"
        raise ValueError(f"{what} {fault} at {moment}")
    if kind != "limit":
        return table
    # A run may begin on the evening before a table's 00:00.
    always = table.times[0] <= 0 and not (table.on_clock and table.times.size > 1)
    before = table.values[0] if isinstance(given, BoundaryData) or always else OPEN
    table = _in_steps(what, table) if table.interpolate else table
    times, values = table.times, table.values
    if before != values[0]:
        times, values = np.append(times[0] - 1, times), np.append(before, values)
    return replace(table, times=times, values=np.minimum(values, OPEN))


def _in_steps(what: str, table: Timetable) -> Timetable:
    """Short steps with the same mean as a table's straight lines, since limits are combined step by step."""
    if table.values.max() >= OPEN:
        raise ValueError(f"{what} cannot be interpolated to 'off'; leave out interpolate")
    parts, rows = min(max(2048 // table.times.size, 1), 64), np.arange(table.times.size)
    places = np.arange(parts * rows[-1] + 1) / parts
    values = np.interp(places + 0.5 / parts, rows, table.values)
    return Timetable(np.interp(places, rows, table.times), values, on_clock=table.on_clock)


def _amount(what: str, value: Any, amounts: Amounts, kind: str) -> float:
    if kind == "share":
        return read_share(what, value)
    if kind == "limit" and str(value).strip().lower() in ("none", "off", "inf"):
        return OPEN
    return amounts.positive(what, value, "flow", zero=True)


def read_share(what: str, value: Any) -> float:
    """A number from 0 to 1, or text such as "25%"."""
    number, name = units.amount(value) or (0.0, "")
    share = number / 100 if name.strip() == "%" else checks.number(what, value)
    if not 0 <= share <= 1:
        raise ValueError(f"{what} must be from 0 to 1, as in 0.25 or '25%'; got {value!r}")
    return share


def _size(what: str, name: Any, amounts: Amounts, kind: str, stated: Any = None) -> float:
    """The size of the unit that the values under a `name` are in."""
    text = name if isinstance(name, str) else ""
    if kind == "share":
        return 0.01 if re.search(r"%|percent|\bpct\b", f"{text} {stated}".lower().replace("_", " ")) else 1.0
    if not amounts.real:
        return 1.0
    own = units.find(names.split(text)[1] or "") or units.find(text)
    if own and own.kind == "time" and stated is None:  # as in "count (15 min)"
        own = units.find(f"veh/{own.name}")
    unit = units.settle("flow", own.name, stated, what) if own and own.kind == "flow" else None
    unit = units.parse(f"the unit of {what}", stated, "flow") if stated is not None and not unit else unit
    if unit is None:
        holds = own.kind if own else names.quantity(text)[0]
        if holds not in ("", "flow"):
            raise ValueError(f"{what} is named {text!r}, which holds {holds} and not a flow")
        if _COUNTED.search(text.lower()):
            raise ValueError(
                f"{what} is named {text!r}, which may be vehicles in an hour or in each interval; put its unit "
                "in the name, as in 'flow (veh/h)' or 'flow (veh/15min)', or give it with a file as 'unit'"
            )
        return amounts.size("flow")
    if unit.per_lane:
        raise ValueError(f"{what} is in {unit.name}, but it counts all lanes together; multiply by the lanes")
    return unit.size


def _from_series(what: str, given: BoundaryData, amounts: Amounts, kind: str) -> Timetable:
    if np.ndim(given.values) != 1:
        raise ValueError(f"{what} is a batch; only the demand at the road's start can be one")
    size = 1.0 if kind == "share" else amounts.size("flow")
    return Timetable(given.times, np.asarray(given.values) * size, bool(given.interpolate))


def _times(what: str, given: Sequence[Any], amounts: Amounts) -> tuple[np.ndarray, bool]:
    """Seconds, and whether they are times of day."""
    if not len(given):
        raise ValueError(f"{what} is empty; give at least one time and its value")
    moments = [read_moment(f"a time of {what}", time, amounts, signed=True) for time in given]
    seconds, on_clock = np.array([moment.seconds for moment in moments]), moments[0].on_clock
    if any(moment.on_clock != on_clock for moment in moments):
        raise ValueError(f"{what} mixes times of day with times from the start of the run; use one kind")
    return _onward(seconds) if on_clock else seconds, on_clock


def _onward(seconds: np.ndarray) -> np.ndarray:
    """Times of day, which go on into the next day when they fall by hours."""
    return seconds + DAY * np.cumsum(np.diff(seconds, prepend=0) < -DAY / 2)


def _sorted(what: str, table: Timetable, amounts: Amounts) -> Timetable:
    order = np.argsort(table.times, kind="stable")
    times = table.times[order]
    if (twice := np.diff(times) == 0).any():
        raise ValueError(
            f"{what} has two values for {Moment(times[1:][twice][0], table.on_clock).text(amounts)}"
        )
    return replace(table, times=times, values=table.values[order])


def _from_mapping(what: str, given: Mapping[Any, Any], amounts: Amounts, kind: str) -> Timetable:
    parts = {"times": list(given), "values": list(given.values())}
    if "times" in given or "values" in given:
        parts = keyed(what, given, ("times", "values"), ("interpolate",))
    times, values, interpolate = parts["times"], parts["values"], parts.get("interpolate", False)
    if not all(isinstance(part, list | tuple | np.ndarray) for part in (times, values)) or len(times) != len(
        values
    ):
        raise ValueError(f"{what} needs a list of times, and a list with a value for each")
    if interpolate not in (True, False):
        raise TypeError(f"the interpolate of {what} must be True or False; got {interpolate!r}")
    seconds, on_clock = _times(what, times, amounts)
    read = [
        _amount(f"{what} at {time}", value, amounts, kind) for time, value in zip(times, values, strict=True)
    ]
    return _sorted(what, Timetable(seconds, np.array(read), bool(interpolate), on_clock), amounts)


def _from_pandas(what: str, given: pd.Series | pd.DataFrame, amounts: Amounts, kind: str) -> Timetable:
    if isinstance(given, pd.DataFrame):
        if given.shape[1] != 1:
            raise TypeError(
                f"{what} is a table of {listing(list(given))}; pass one column, with the times as its "
                "index, as in table.set_index('time')['flow']"
            )
        given = given.iloc[:, 0]
    index = given.index.to_timestamp() if isinstance(given.index, pd.PeriodIndex) else given.index
    if index.hasnans:
        raise ValueError(f"the index of {what} has a gap where a time should be")
    if isinstance(index, pd.DatetimeIndex) and len(index):
        first = index.min()
        since = (index - first).total_seconds().to_numpy()
        seconds, on_clock = since + read_moment(what, first, amounts).seconds, True
    elif pd.api.types.is_numeric_dtype(index):
        seconds, on_clock = _numbered(what, index.to_numpy(float), index.name, amounts), False
    else:
        seconds, on_clock = _times(what, index.tolist(), amounts)
    if pd.api.types.is_numeric_dtype(given):
        values = given.to_numpy(float, na_value=np.nan) * _size(what, given.name, amounts, kind)
        values[np.isinf(values) & (kind != "limit")] = np.nan
    else:
        values = np.array(
            [_amount(f"{what} at {time}", value, amounts, kind) for time, value in given.items()]
        )
    return _sorted(what, Timetable(seconds, values, on_clock=on_clock), amounts)


def _numbered(what: str, times: np.ndarray, name: Any, amounts: Amounts) -> np.ndarray:
    """Times that are plain numbers, in the unit that their `name` gives, or else in seconds."""
    unit = units.find(names.split(name)[1] or "") if isinstance(name, str) and amounts.real else None
    if not times.size or not np.isfinite(times).all():
        raise ValueError(f"{what} needs a time for each value, and at least one")
    if unit is not None and unit.kind == "time":
        return times * unit.size
    if amounts.real and times.size > 1 and np.diff(np.unique(times)).min(initial=np.inf) < SURELY_SECONDS:
        raise ValueError(
            f"the times of {what} go {times[0]:g}, {times[1]:g}, ..., with no unit. Give times of day, such as "
            "'06:00', or put the unit in their name, as in 'time (s)' or 'time (min)'"
        )
    if amounts.real and times.min() > 1e8:
        raise ValueError(
            f"the times of {what} seem to count from 1970; give dates, or count from the run's start"
        )
    return times


def _from_file(
    what: str, amounts: Amounts, kind: str, file: Any, column: Any = None, unit: Any = None
) -> Timetable:
    path = source.existing(file)
    table = Table(Stated(path), source.form(path))
    clocks = table.by_role("time", "day") if "time" in table.roles else {"time": 0}
    others = [j for j in range(len(table.names)) if j not in clocks.values()]
    if column is None and len(others) != 1:
        raise ValueError(
            f"{what}: {path} has {listing(table.names)}. It needs a column of times and one of values; "
            f"choose that with {what}={{'file': {str(file)!r}, 'column': ...}}"
        )
    index = others[0] if column is None else names.locate(table.names, column, path)
    rows = table.read(clocks | {index: index})
    what, times = f"{what} in {path}", rows["time"]
    if not times.moments:
        seconds = _numbered(what, times.values, times.name, amounts)
    elif np.isnan(times.values).any():
        raise ValueError(f"{times.where(int(np.argmax(np.isnan(times.values))))} has no time")
    else:
        # The reader takes the longest gap for the time outside a recording, but a table may hold a value for hours.
        seconds, in_order = times.values - times.values.min() // DAY * DAY, _onward(times.values % DAY)
        seconds = in_order if times.moments == "clock" and (np.diff(in_order) > 0).all() else seconds
    name, beside = rows[index].name, rows[index].unit  # The cells may have the unit, as in "25%".
    name = f"{name} ({beside})" if beside and not names.split(name)[1] else name
    values = rows[index].values * _size(what, name, amounts, kind, unit)
    return _sorted(what, Timetable(seconds, values, on_clock=bool(times.moments)), amounts)
