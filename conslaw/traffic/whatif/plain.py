"""A road as plain data: the arguments that build it again."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import xarray as xr

from ...domain.boundaries import OPEN, Flow
from ...domain.initial import Piecewise
from ...equations import TrafficFlux, Triangular
from .. import families
from ..daytime import written
from ..units import MILE
from .amounts import Amounts
from .clock import Moment, Period
from .features import OffRamp, OnRamp, Plan, Restriction, Section, Signal
from .simulation import Settings
from .tables import Timetable, read_table


def as_dict(plan: Plan, defaults: Settings) -> dict[str, Any]:
    """See `road.as_dict`."""
    write, (whole, *sections) = _Writer(plan.amounts), plan.sections
    road = write.section(whole)
    first, last = road.pop("start"), road.pop("end")
    length = f"{_rounded((last - first) / MILE.size)} mi" if plan.amounts.miles else _rounded(last - first)
    road = {"length": length, **road, "origin": first or None, "ring": plan.ring or None}
    parts = [("section", write.section(section)) for section in sections]
    parts += [write.control(control) for control in plan.controls]
    parts += [(f"{ramp.kind}_ramp", write.ramp(ramp)) for ramp in plan.ramps]
    found: dict[str, Any] = {"road": _given(road)}
    lanes = [section.lane for section in plan.sections if section.lane is not None]
    if not plan.amounts.real:
        found["road"]["density_unit"] = None
    elif not all(isinstance(lane, Triangular) for lane in lanes):
        found["road"]["density_unit"] = "veh/km"
    for key, arguments in parts:
        found.setdefault(key, []).append(_given(arguments))
    return found | ({"defaults": settings} if (settings := _given(write.settings(defaults))) else {})


def _given(arguments: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _rounded(value: float) -> float:
    """Without the noise that a change of unit leaves."""
    return float(f"{value:.13g}")


@dataclasses.dataclass(frozen=True)
class _Writer:
    say: Amounts

    def amount(self, value: float | None, kind: str) -> Any:
        size = 1.0 if kind == "share" else self.say.size(kind.replace("limit", "flow"))
        return None if value is None or value >= OPEN else _rounded(value / size)

    def moment(self, moment: Moment) -> float | str:
        return written(moment.seconds) if moment.on_clock else _rounded(moment.seconds)

    def table(self, table: Timetable, kind: str = "flow") -> Any:
        times, values = table.times, table.values
        if values.size == 1 and not table.on_clock:
            return self.amount(values[0], kind)
        # A limit is off before its first time in any case.
        if table.starts_off and (table.on_clock or times[1] > 0):
            times, values = times[1:], values[1:]
        elif kind == "limit":
            times = np.append(min(times[0], 0.0), times[1:])
        amounts = (self.amount(value, kind) for value in values)
        return {
            "times": [self.moment(Moment(time, table.on_clock)) for time in times],
            "values": ["off" if amount is None else amount for amount in amounts],
        } | ({"interpolate": True} if table.interpolate else {})

    def lane(self, lane: TrafficFlux) -> dict[str, Any]:
        if isinstance(lane, Triangular) and self.say.real:
            figures = {"capacity": lane.capacity, "free_speed": lane.v_max, "wave_speed": -lane.w}
            kinds = ("flow", "speed", "speed")
            return {name: self.amount(figures[name], kind) for name, kind in zip(figures, kinds, strict=True)}
        own = families.rescale(lane, 1 / self.say.size("density")).given()
        return {"name": lane.name} | {name: _rounded(value) for name, value in own.items()}

    def section(self, section: Section) -> dict[str, Any]:
        return {
            "start": _rounded(section.start),
            "end": _rounded(section.end),
            "flux": section.lane and self.lane(section.lane),
            "lanes": section.lanes,
            "speed_limit": self.amount(section.speed_limit, "speed"),
            "capacity": self.amount(section.capacity, "flow"),
            "capacity_drop": section.drop,
        }

    def period(self, period: Period) -> dict[str, Any]:
        return {
            "start": self.moment(period.start) or None,
            "duration": _rounded(period.duration) if period.duration < math.inf else None,
            "until": period.until and self.moment(period.until),
        }

    def control(self, control: Signal | Restriction) -> tuple[str, dict[str, Any]]:
        if isinstance(control, Signal):
            return "signal", {name: _rounded(value) for name, value in dataclasses.asdict(control).items()}
        where = {"at": _rounded(control.at), "to": _rounded(control.to) if control.to > control.at else None}
        where |= self.period(control.period)
        if control.limit < OPEN:
            return "speed_limit", where | {"limit": self.amount(control.limit, "speed")}
        if control.closed:
            return "lane_closure", where | {"lanes": control.closed}
        capacity = self.table(control.capacity, "limit")
        return "bottleneck", where | {"capacity": "off" if capacity is None else capacity}

    def ramp(self, ramp: OnRamp | OffRamp) -> dict[str, Any]:
        found = {"name": ramp.name, "at": _rounded(ramp.at), "capacity": self.table(ramp.capacity, "limit")}
        if isinstance(ramp, OffRamp):
            return found | {"share": self.table(ramp.share, "share")}
        meter = self.table(ramp.meter, "limit")
        if (rule := ramp.feedback) is not None:
            gain = rule.gain * self.say.size("density") / self.say.size("flow") * (60 if self.say.real else 1)
            target, least = self.amount(rule.target, "density"), self.amount(rule.least, "flow")
            meter = _given(
                {"rule": "alinea", "target": target, "gain": _rounded(gain), "least": least, "most": meter}
            )
        return found | {"priority": ramp.priority, "meter": meter, "demand": self.table(ramp.demand)}

    def settings(self, settings: Settings) -> dict[str, Any]:
        found = {
            name: value
            for name, value in settings._asdict().items()
            if value is not Settings._field_defaults[name]
        }
        if settings.start is not None:
            found["start"] = self.moment(Moment(settings.start, True))
        if settings.until is not None:
            found["until"] = self.moment(settings.until)
        if isinstance(settings.demand, Timetable | Flow):
            found["demand"] = self.table(read_table("demand", settings.demand, self.say, "flow"))
        if isinstance(settings.initial, Piecewise):
            found["initial"] = {
                name: getattr(settings.initial, name).tolist() for name in ("values", "breaks")
            }
        for name, value in found.items():
            if isinstance(value, np.ndarray | np.generic | tuple | range):
                found[name] = np.asarray(value).tolist()
            elif isinstance(value, xr.DataArray) or not isinstance(
                value, str | int | float | list | dict | None
            ):
                raise TypeError(
                    f"the road's default {name} is a {type(value).__name__}, which is not plain data"
                )
        return found
