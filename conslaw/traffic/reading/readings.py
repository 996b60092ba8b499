"""Assembles the columns of any field file into an array over (..., t, x)."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...core import files
from ..daytime import DAY, label
from ..messages import arg, warn
from . import axes
from .stated import Column, Stated


def assemble(rows: dict[Any, Column], batch: dict[str, Any], stated: Stated) -> xr.DataArray:
    """Sort readings onto an even grid. Repeats must agree, and cells with no reading are NaN.

    The densities lie over (*batch, time entry, position entry), or flat, with both entries for each.
    """
    path, position = stated.path, rows["position"]
    values = measured(rows["density"].values, "density", stated)
    time, day, days = _days(axes.dated(rows["time"], stated), rows.get("day"))
    (t, row), (x, cell) = axes.place("time", time, stated), axes.place("length", position, stated)
    batch = batch | ({} if days is None else {"day": days})
    shape = (*map(len, batch.values()), t.size, x.size)
    if np.prod(shape, dtype=float) > 200 * values.size:
        found = f"{values.size} values for {t.size} times and {x.size} positions"
        raise ValueError(f"{path} has {found}, so it is not a field. For vehicles, use read_trajectories")
    files.check_declared(path, [shape], max(path.stat().st_size, values.size), files.PACKING)
    entry = np.unique(time.values, return_inverse=True)[1] + day * time.values.size
    spot = np.unique(position.values, return_inverse=True)[1]
    if values.ndim == 1:
        lane = rows["lane"].values if "lane" in rows else np.zeros(1, np.int64)
        keys = (entry * (spot.max() + 1) + spot) * (lane.max() + 1) + lane
        values = _without_repeats(values, keys, 0, time)
        target = (day * t.size + row) * x.size + cell
    else:
        values = _without_repeats(_without_repeats(values, entry, -2, time), spot, -1, position)
        target = (day * t.size + row)[:, None] * x.size + cell
        members = np.arange(values.size // target.size) * ((day.max() + 1) * t.size * x.size)
        target = (members[:, None, None] + target).reshape(values.shape)
    known = ~np.isnan(values)
    total = np.bincount(target[known], values[known], int(np.prod(shape)))
    count = np.bincount(target[known], minlength=total.size)
    field = np.divide(total, count, out=np.full(total.size, np.nan), where=count > 0).reshape(shape)
    t, about = ((t - t[0]).round(6), {"start": label(t[0], True)}) if time.moments else (t, {})
    coords = batch | {"t": ("t", t, {"units": "s"} | about), "x": ("x", x, {"units": "m"})}
    return xr.DataArray(field, coords, (*batch, "t", "x"), name="density")


def measured(values: np.ndarray, kind: str, stated: Stated) -> np.ndarray:
    """Values that cannot be negative, with the negative codes that mark missing data turned into gaps."""
    if np.isinf(values).any():
        raise ValueError(f"{stated.path}: the {kind} has infinite values; mark gaps with NaN")
    if not (values >= 0).any():
        raise ValueError(f"{stated.path}: the {kind} has no observed values, or only negative ones")
    if (negative := values < -1e-9 * np.nanmax(values)).any():
        count, example = negative.sum(), values[negative][0]
        warn(f"{stated.path}: the {kind} has {count} negative values, such as {example:g}; read as gaps")
    return np.where(negative, np.nan, np.maximum(values, 0.0))


def _days(time: Column, day: Column | None) -> tuple[Column, np.ndarray, np.ndarray | None]:
    """The time within the day, the index of each entry's day, and the days, if there are several."""
    seconds, labels = time.values, None
    if time.moments == "dated":  # One recording is one day, even if it passes midnight.
        known = np.unique(seconds)
        starts = known[np.diff(known, prepend=-np.inf) >= DAY / 4]
        start = starts[np.searchsorted(starts, seconds, side="right") - 1]
        dates = (start if np.all(seconds - start < DAY) else seconds) // DAY
        time = replace(time, values=(seconds - DAY * dates).round(6))
    elif day and day.moments:
        dates = axes.complete(day) // DAY
    else:
        dates, labels = (day.values, np.array(day.labels)) if day else (np.zeros(seconds.size), None)
    known, index = np.unique(dates.astype(np.int64), return_inverse=True)
    days = (known * int(DAY)).astype("datetime64[s]") if labels is None else labels[known]
    return time, index, days if known.size > 1 else None


def _without_repeats(values: np.ndarray, keys: np.ndarray, axis: int, along: Column) -> np.ndarray:
    """`values` with NaN in each entry along `axis` that repeats an earlier key; repeats must agree."""
    order = np.argsort(keys, kind="stable")
    again = np.flatnonzero(keys[order][1:] == keys[order][:-1])
    earlier, later, entries = order[again], order[again + 1], np.moveaxis(values, axis, 0)
    same = np.isclose(entries[earlier], entries[later], rtol=1e-9, atol=0, equal_nan=True)
    for first, *_ in np.argwhere(~same):
        raise ValueError(
            f"{along.where(later[first])} gives other densities for the same time and position as "
            f"{along.where(earlier[first]).rpartition(', ')[2]}. Remove one, choose rows with {arg('select')}, "
            f"or name the column that tells days apart with {arg('columns', day=...)}"
        )
    entries[later] = np.nan
    return values
