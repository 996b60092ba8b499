"""A result's measures as a table by the hour."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core import checks
from ..daytime import DAY, label
from ..units import SYSTEMS
from . import totals
from .outcome import Outcome
from .queues import queued, warn_of_waiting
from .vehicles import trip_times

_TITLES = {"km": ("km", "km_h", "km"), "mi": ("miles", "mph", "mi")}


def hourly(
    result: xr.Dataset,
    start: Any = None,
    end: Any = None,
    *,
    every: Any = "1 h",
    units: str = "metric",
    free_speed: Any = None,
    flux: Any = None,
) -> pd.DataFrame:
    """A table of the stretch from `start` to `end`, with a row for each hour of the clock, or for `every` so long.

    The index, `from`, is the time of day at which each row begins. A batch adds a level for each of its dimensions.
    With `units="us"`, the columns are in miles.

    | column | is |
    |---|---|
    | `vehicle_km`, `vehicle_hours`, `delay_hours` | as from the measures of these names, to which they add up |
    | `waiting_hours` | the part of those hours that is spent at the entrance and on ramps |
    | `speed_km_h` | the distance over the time on the road; NaN if it is empty |
    | `travel_time_min` | the mean for those who set out then and arrive within the run; NaN if none do |
    | `queue_km` | the greatest `queue_length` |
    | `entered`, `left` | the vehicles that came onto the stretch and went off it, ramps included |
    """
    unit = SYSTEMS[checks.choice("units", units, SYSTEMS)]["length"]
    size, (distance, speed, length) = unit.size, _TITLES[unit.name]
    road = Outcome(result, flux)
    if not road.amounts.real:
        raise ValueError("a table by the hour needs a result with units, and this one has none")
    road.check_times()
    t, shares, clock = road.t, road.shares(start, end), float(road.ds.attrs.get("clock", 0.0))
    step = road.amounts.positive("every", every, "time")
    if step < max(np.diff(t).max(), 1.0) * (1 - 1e-9):
        raise ValueError(
            f"every is {every!r}, but the saved times are up to {np.diff(t).max():g} s apart; save more with times="
        )
    inner = np.arange(math.floor((clock + t[0]) / step + 1e-9) + 1, math.ceil((clock + t[-1]) / step - 1e-9))
    bounds = np.concatenate([t[:1], inner * step - clock, t[-1:]])

    def gain(running: np.ndarray) -> np.ndarray:
        return np.diff(np.apply_along_axis(lambda row: np.interp(bounds, t, row), -1, running))

    def summed(rate: np.ndarray, over: np.ndarray = t) -> np.ndarray:
        pieces = np.nan_to_num(0.5 * (rate[..., 1:] + rate[..., :-1]) * np.diff(over))
        return gain(np.cumsum(np.insert(pieces, 0, 0.0, axis=-1), axis=-1))

    driven = totals.driven(road, start, end)
    metres, spent = gain(driven.sum(axis=-1)), summed(totals.present(road, start, end))
    waited = summed(totals.waiting(road, start, end))
    delay = spent - gain((driven * totals.pace(road, start, end, free_speed)).sum(axis=-1))
    trips, set_out = trip_times(road, start, end)
    passed = road.grid.edges[road.ramps.edges] - road.stretch(start, end)[0]
    later = (passed > 1e-6 * road.grid.dx) | (
        passed < -road.grid.dx
    )  # `set_out` has a ramp at the very start.
    entered = gain(set_out - road.waiting(start) + road.into(start, end, road.ramps.total * later))
    queue = queued(road) @ shares
    firsts, lasts = np.searchsorted(t, bounds[:-1]), np.searchsorted(t, bounds[1:], "right")
    columns = {
        f"vehicle_{distance}": metres / size,
        "vehicle_hours": spent / 3600,
        "delay_hours": delay / 3600,
        "waiting_hours": waited / 3600,
        f"speed_{speed}": _mean(metres, spent - waited) * 3600 / size,
        "travel_time_min": _mean(summed(trips, set_out), summed(1 + 0 * trips, set_out)) / 60,
        f"queue_{length}": np.stack(
            [queue[..., a:b].max(-1, initial=0) for a, b in zip(firsts, lasts, strict=True)], -1
        )
        / size,
        "entered": entered,
        "left": entered - gain(road.u @ shares),
    }
    if free_speed is None:
        columns["delay_hours"] = np.maximum(columns["delay_hours"], 0.0)
    warn_of_waiting(road, start)
    totals.warn_of_queue(road, start, end)
    days = (
        (clock + bounds[:-1]) // DAY * (bounds[-2] - bounds[0] >= DAY)
    )  # Told apart only if an hour comes twice.
    names = [
        label(clock + own) + f" +{day:.0f} d" * bool(day) for own, day in zip(bounds, days, strict=False)
    ]
    dims = road.field.dims[:-2]
    index = pd.MultiIndex.from_product(
        [*(road.field[dim].values for dim in dims), names], names=[*dims, "from"]
    )
    return pd.DataFrame(
        {name: own.ravel() for name, own in columns.items()}, index if dims else index.get_level_values(0)
    )


def _mean(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """NaN where the weight is no more than a numerical trace."""
    return np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight > 1e-3)
