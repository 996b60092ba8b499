"""The stations' readings, checked, and in metres, seconds and vehicles."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ...core import checks
from .. import units
from ..daytime import DAY
from ..whatif.amounts import Amounts
from ..whatif.clock import Run, read_moment

INTERVAL = 300.0
"""Seconds. Shorter readings are pooled to about this: a kinematic wave says nothing of single platoons."""

_LONGEST, _FURTHEST, _MOST_STATIONS = 36 * 3600.0, 200e3, 400
_LANE_FLOW = 2000 * units.VEH_H.size
_LIGHT = 25 * units.VEH_KM.size  # in a lane; lighter traffic is not queued
_USUAL_SPEED = 100 * units.KM_H.size
_SLOW = 0.75
_KINDS = {"t": "time", "x": "length", "flow": "flow", "speed": "speed"}


@dataclass(frozen=True)
class Readings:
    """`flow` and `speed` over (interval, station), with NaN for a gap.

    Attributes:
        bounds: the start of each interval, and the end of the last, in seconds from the `first` t.
        stated_lanes: NaN where the data does not say.
    """

    ids: np.ndarray
    x: np.ndarray
    stated_lanes: np.ndarray
    bounds: np.ndarray
    flow: np.ndarray
    speed: np.ndarray
    first: float

    @classmethod
    def of(cls, stations: Any) -> Readings:
        """The readings of a Dataset like that of `read_stations`."""
        needed = ("flow", "speed", "t", "x")
        if not isinstance(stations, xr.Dataset):
            raise TypeError(f"stations must be a Dataset from read_stations; got {type(stations).__name__}")
        if lacking := [name for name in needed if name not in stations.variables]:
            raise ValueError(
                f"stations has no {lacking[0]!r}; it needs flow and speed over (t, station), and x"
            )
        if any(set(stations[name].dims) != {"t", "station"} for name in needed[:2]):
            raise ValueError("the stations' flow and speed must be over (t, station); fit one day at a time")
        if stations["t"].dtype.kind not in "fiu":
            raise TypeError(f"the stations' t must be in seconds; it holds {stations['t'].dtype.name}")
        stations = converted(stations)
        t = checks.increasing("the stations' t", stations["t"].values)
        x = checks.finite_array("the stations' x", stations["x"].values)
        _check_extent(t, x)
        flow, speed = (
            stations[name].transpose("t", "station").values.astype(float) * unit.size
            for name, unit in (("flow", units.VEH_H), ("speed", units.KM_H))
        )
        lanes = np.asarray(stations["lanes"] if "lanes" in stations.variables else np.nan, float) + 0 * x
        bounds = np.append(t, 2 * t[-1] - t[-2]) - t[0]
        ids = stations["station"].values.astype(object)
        if len(set(ids)) < len(ids):
            raise ValueError("two stations have the same id; give each its own")
        return cls(ids, x, np.where(lanes > 0, lanes, np.nan), bounds, flow, speed, float(t[0]))

    @property
    def step(self) -> float:
        return float(self.bounds[1])

    def pooled(self, interval: float = INTERVAL) -> Readings:
        """These readings over longer intervals. One that is mostly gaps is a gap."""
        count = len(self.flow)
        starts = np.arange(0, count, int(np.clip(round(interval / self.step), 1, max(count // 2, 1))))
        starts = starts[: max(round(count / starts[1]), 2)]  # a short rest joins the last interval
        total, sizes = functools.partial(np.add.reduceat, indices=starts), np.diff(starts, append=count)
        counted, timed = np.isfinite(self.flow), np.isfinite(self.speed)
        weights = timed * np.where(counted, self.flow + 1e-9, 1e-9)
        with np.errstate(invalid="ignore"):
            flow = total(np.nan_to_num(self.flow)) / total(counted * 1.0)
            speed = total(weights * np.nan_to_num(self.speed)) / total(weights)
        flow[2 * total(counted * 1.0) < sizes[:, None]] = np.nan
        return replace(self, bounds=self.bounds[[*starts, -1]], flow=flow, speed=speed)

    def only(self, stations: np.ndarray) -> Readings:
        along = ("ids", "x", "stated_lanes", "flow", "speed")
        return replace(self, **{name: getattr(self, name)[..., stations] for name in along})

    @functools.cached_property
    def lanes(self) -> np.ndarray:
        """As stated, or else as many as the busiest readings need."""
        needed = np.ceil(np.nan_to_num(quantile(self.flow, 0.98)) / _LANE_FLOW - 0.2)
        return np.where(np.isnan(self.stated_lanes), np.maximum(needed, 1), self.stated_lanes)

    @functools.cached_property
    def light_speed(self) -> np.ndarray:
        """The speed in light traffic; NaN for a station that never had any."""
        light = self.flow < _LIGHT * self.lanes * self.speed
        return quantile(np.where(light & (light.sum(0) >= min(3, len(light))), self.speed, np.nan), 0.7)

    @functools.cached_property
    def free_speed(self) -> np.ndarray:
        """The same, and else that of the other stations."""
        known = np.isfinite(self.light_speed)
        usual = np.median(self.light_speed[known]) if known.any() else _USUAL_SPEED
        return np.where(known, self.light_speed, np.fmax(usual, quantile(self.speed, 0.9)))

    def slow(self, speed: np.ndarray) -> np.ndarray:
        """Whether `speed`, over (interval, station), is that of a queue."""
        return speed < _SLOW * self.free_speed

    @functools.cached_property
    def filled(self) -> tuple[np.ndarray, np.ndarray]:
        """The flow and the speed with no gaps. Each station must have some of both."""
        return _filled(self.flow, self.x), _filled(self.speed, self.x)


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """A quantile of each column, without its gaps; NaN if it is all gaps."""
    known = (column[np.isfinite(column)] for column in values.T)
    return np.array([np.quantile(column, share) if column.size else np.nan for column in known])


def converted(stations: xr.Dataset) -> xr.Dataset:
    """`stations` in the units of `read_stations`, whichever their attributes name."""
    for name, kind in _KINDS.items():
        own, usual = stations[name], units.PLAIN[kind]
        unit = units.parse(f"the unit of the stations' {name}", own.attrs.get("units", usual.name), kind)
        if unit.per_lane:
            raise ValueError(
                f"the stations' flow is in {unit.name}; multiply it by the lanes, and say so in its units"
            )
        if unit != usual:
            values = own.values * (unit.size / usual.size)
            stations = stations.assign({name: (own.dims, values, own.attrs | {"units": usual.name})})
    return stations


def period(stations: xr.Dataset) -> Run:
    """The run from the stations' first reading to the end of their last."""
    t, what = stations["t"].values, "the start of the stations' t"
    start = read_moment(what, stations["t"].attrs.get("start", 0), Amounts(True)).seconds
    return Run(float(start + t[0]) % DAY, float(2 * t[-1] - t[-2] - t[0]))


def _check_extent(t: np.ndarray, x: np.ndarray) -> None:
    if t.size < 2 or x.size < 2:
        raise ValueError(f"a corridor needs two stations and two intervals; got {x.size} and {t.size}")
    if np.ptp(np.diff(t)) > 1e-6 * (t[1] - t[0]):
        raise ValueError("the stations' t must be evenly spaced; fill what is missing with NaN, by reindex")
    if (np.diff(x) < 0).any() or x[-1] - x[0] < 100:
        raise ValueError(
            f"the stations' x must be in metres, rise along the traffic, and span at least 100 m; it runs from "
            f"{x[0]:g} to {x[-1]:g}"
        )
    if t[-1] - t[0] > _LONGEST:
        raise ValueError(
            f"the readings span {(t[-1] - t[0]) / 3600:.0f} hours, and the limit is {_LONGEST / 3600:.0f}; fit one "
            "day at a time, as in stations.sel(t=slice(0, 86399))"
        )
    if x[-1] - x[0] > _FURTHEST or x.size > _MOST_STATIONS:
        raise ValueError(
            f"there are {x.size} stations on {(x[-1] - x[0]) / 1000:.0f} km, and the limits are {_MOST_STATIONS} "
            f"and {_FURTHEST / 1000:.0f} km; fit a part, as in stations.isel(station=slice(0, 40))"
        )


def _filled(values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Fill each gap from the nearest station that has a reading then, by their ratio before and after."""
    filled, steps, known = values.copy(), np.arange(len(values)), np.isfinite(values)
    for own in np.flatnonzero(~known.all(0)):
        for other in np.argsort(abs(x - x[own]), kind="stable")[:5]:
            both, wanted = known[:, own] & (values[:, other] > 0), np.isnan(filled[:, own]) & known[:, other]
            if both.any() and wanted.any():
                sums = (np.convolve(values[both, k], np.ones(7))[3:-3] for k in (own, other))
                ratio = np.interp(steps[wanted], steps[both], np.divide(*sums))
                filled[wanted, own] = np.minimum(
                    ratio * values[wanted, other], 1.2 * np.nanmax(values[:, own])
                )
        there = np.isfinite(filled[:, own])
        filled[:, own] = np.interp(steps, steps[there], filled[there, own])
    return filled
