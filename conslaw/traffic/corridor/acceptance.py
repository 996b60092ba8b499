"""Compare a replay with the readings, by the figures that agencies accept a model on."""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr

from .. import units, whatif
from .readings import Readings

GEH, TRAVEL, SHARE = 5.0, 0.15, 0.85
"""An hourly flow passes below this GEH, and a travel time within this share; so many of each must pass."""


def modelled(result: xr.Dataset, like: Readings) -> Readings:
    """What the stations would read in `result`, which is saved equally often in each of their intervals."""
    means = []
    for measure, unit in ((whatif.flow, units.VEH_H), (whatif.speed, units.KM_H)):
        values = measure(result).sel(x=like.x, method="nearest").values * unit.size
        means.append(((values[1:] + values[:-1]) / 2).reshape(len(like.flow), -1, like.x.size).mean(1))
    return dataclasses.replace(like, flow=means[0], speed=means[1])


def geh(data: Readings, model: Readings) -> np.ndarray:
    """The GEH statistic over (hour, station), for the intervals that have readings; NaN with less than half an hour."""
    hour, known = (data.bounds[:-1] + 1) // 3600, np.isfinite(data.flow)
    weights = (np.unique(hour)[:, None] == hour) * np.diff(data.bounds)
    seconds = weights @ known
    with np.errstate(invalid="ignore"):
        a, b = (3600 * weights @ np.where(known, own.flow, 0) / seconds for own in (data, model))
        return np.where(seconds >= 1800, abs(a - b) * np.sqrt(2 / np.maximum(a + b, 1e-9)), np.nan)


def trips(data: Readings, starts: np.ndarray) -> np.ndarray:
    """The time from the first station to the last, if each one's speed holds halfway to its neighbours."""
    places = np.concatenate([data.x[:1], (data.x[1:] + data.x[:-1]) / 2, data.x[-1:]])
    t = starts
    for length, speed in zip(np.diff(places), data.filled[1].T, strict=True):
        driven = np.append(0.0, np.cumsum(speed * np.diff(data.bounds)))
        t = np.interp(np.interp(t, data.bounds, driven) + length, driven, data.bounds, right=np.nan)
    return t - starts


def travel_times(data: Readings, result: xr.Dataset) -> pd.DataFrame:
    """For a start in the middle of each interval that has readings from half of the stations."""
    starts = ((data.bounds[1:] + data.bounds[:-1]) / 2)[np.isfinite(data.speed).mean(1) >= 0.5]
    ours = whatif.travel_time(result, data.x[0], data.x[-1])
    columns = {"measured": trips(data, starts), "modelled": np.interp(starts, ours["t"], ours)}
    return pd.DataFrame(columns, pd.Index(starts, name="t")).dropna(subset="measured")


def by_station(data: Readings, model: Readings) -> pd.DataFrame:
    """Each station's errors, in km/h and as shares."""
    off, hours = pd.DataFrame((model.speed - data.speed) / units.KM_H.size), pd.DataFrame(geh(data, model))
    counted, passed = pd.DataFrame(data.flow).mean(), pd.DataFrame(model.flow + 0 * data.flow).mean()
    columns = {
        "observed": np.isfinite(data.flow).mean(0),
        "speed_error": off.abs().mean(),
        "speed_bias": off.mean(),
        "flow_bias": passed / counted.where(counted > 0) - 1,
        "geh_under_5": (hours < GEH).sum() / hours.count(),
    }
    return pd.DataFrame(columns).set_axis(pd.Index(data.ids, name="station"))


def figures(data: Readings, model: Readings, times: pd.DataFrame) -> pd.DataFrame:
    """The three figures, each with its target and the number of comparisons in it."""
    off, hours = (own[np.isfinite(own)] for own in (abs(model.speed - data.speed), geh(data, model)))
    # A trip that the model does not finish counts against it, unless one that passes could be unfinished too.
    times = times[
        times["modelled"].notna() | (times.index + (1 + TRAVEL) * times["measured"] < data.bounds[-1])
    ]
    rows = {
        "speed_error": (off / units.KM_H.size, np.nan),
        "geh_under_5": (hours < GEH, SHARE),
        "travel_times_within_15": (abs(times["modelled"] / times["measured"] - 1) <= TRAVEL, SHARE),
    }
    table = {
        name: (own.mean() if own.size else np.nan, target, own.size) for name, (own, target) in rows.items()
    }
    return pd.DataFrame.from_dict(table, "index", columns=["value", "target", "count"])
