"""Follow vehicles through any result. They keep their order, so each keeps its value of the counts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core import checks
from .outcome import Outcome

_NONE = 1e-7  # A count below this share of all vehicles is the numerical trace of none.
_UNITLESS_VEHICLES = 40
_MOST_RECORDS = 10**8


def travel_time(result: xr.Dataset, start: Any = None, end: Any = None, *, flux: Any = None) -> xr.DataArray:
    """The seconds that it takes to reach `end`, for the vehicle that passes `start` at each saved time.

    By default that is the whole road, with any wait to enter it, or one lap of a ring. The answer, over
    (..., t), has NaN where no vehicle sets out, or where it has not arrived by the last saved time.
    """
    road = Outcome(result, flux)
    first, last = road.stretch(start, end)
    leaving, arriving = _passed(road, first) + road.waiting(start), _passed(road, last)
    occupied = _passed(road, first)[..., 0] > _passed(road, min(first + road.grid.dx, last))[..., 0]
    times = np.empty(leaving.shape)
    for member in np.ndindex(leaving.shape[:-1]):
        none = _NONE * np.ptp(road.counts[member])
        times[member] = _crossing_times(road.t, leaving[member], arriving[member], occupied[member], none)
    return road.amounts.label(road.wrap(times, 1), "travel_time", "time")


def _passed(road: Outcome, position: float) -> np.ndarray:
    """The counts at `position`, over (..., t). On a ring it may lie on the second lap."""
    counts, grid = road.counts, road.grid
    laps, place = (1, position - grid.right) if position > grid.right else (0, position - grid.left)
    cell = min(int(place / grid.dx), grid.cells - 1)
    share = place / grid.dx - cell
    here = (1 - share) * counts[..., cell] + share * counts[..., cell + 1]
    return here - laps * (counts[..., 0] - counts[..., -1])


def _crossing_times(
    t: np.ndarray, leaving: np.ndarray, arriving: np.ndarray, occupied: Any, none: float
) -> np.ndarray:
    """The time between the two counts' reaching the same vehicle."""
    leaving, arriving = np.maximum.accumulate(leaving), np.maximum.accumulate(arriving)
    gains = np.diff(leaving)
    moving = gains > none
    before, after = np.append(occupied and moving[0], moving), np.append(moving, moving[-1])
    # Schemes smear the two ends of a platoon, so there take the vehicle in the middle of the saved interval.
    into = after.astype(float) - before
    vehicle = leaving + 0.5 * into * np.where(after, np.append(gains, 0.0), np.append(0.0, gains))
    taken = _reached(arriving, t, vehicle) - np.where(into == 0, t, _reached(leaving, t, vehicle))
    return np.where(before | after, np.maximum(taken, 0.0), np.nan)


def _reached(rising: np.ndarray, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where `rising`, joined by straight lines, first reaches each level; NaN if it never does."""
    after = np.clip(np.searchsorted(rising, levels), 1, rising.size - 1)
    low, high = rising[after - 1], rising[after]
    share = np.divide(levels - low, high - low, out=np.zeros(levels.shape), where=high > low)
    found = places[after - 1] + share * (places[after] - places[after - 1])
    return np.where((rising[0] <= levels) & (levels <= rising[-1]), found, np.nan)


def trajectories(result: xr.Dataset, *, every: float | None = None, flux: Any = None) -> pd.DataFrame:
    """A table of `vehicle`, `t` and `x` at the saved times, as `read_trajectories` gives.

    It follows one vehicle in `every`: by default each one, or about 40 in all if the result has no units.
    Vehicles are numbered from the front. A batch adds a column for each of its dimensions.
    """
    road = Outcome(result, flux)
    counts = road.counts
    if every is None:
        every = 1.0 if road.amounts.real else (vehicle_count(road) or 1.0) / _UNITLESS_VEHICLES
    every = checks.positive("every", every)
    records = (counts[..., 0] - counts[..., -1]).sum() / every
    if records > _MOST_RECORDS:
        raise ValueError(
            f"every={every:g} makes {records:.3g} records, and the limit is {_MOST_RECORDS:.0e}; follow "
            "fewer vehicles with a larger every="
        )
    tables = []
    for member in np.ndindex(counts.shape[:-2]):
        labels = {
            str(dim): road.field[dim].values[k] for dim, k in zip(road.field.dims, member, strict=False)
        }
        tables.append(_follow(road, counts[member], every).assign(**labels))
    return pd.concat(tables, ignore_index=True)


def vehicle_count(road: Outcome) -> float:
    """The most vehicles that any member has."""
    counts = road.counts
    return float((counts[..., 0 if road.ring else -1, 0] - counts[..., 0, -1]).max())


def _follow(road: Outcome, counts: np.ndarray, every: float) -> pd.DataFrame:
    """Vehicle k is where the counts are (k + 1/2) `every` above their first value at the road's end."""
    behind = np.maximum.accumulate(counts[:, ::-1] - counts[0, -1], axis=1)  # rises upstream
    edges, total = road.grid.edges[::-1], behind[0, -1]
    vehicles, places = [], []
    for row in behind:
        first, last = (0.0, total) if road.ring else (max(row[0], 0.0), row[-1])
        numbers = np.arange(math.ceil(first / every - 0.5), math.floor(last / every - 0.5) + 1)
        levels = (numbers + 0.5) * every
        if road.ring:
            levels = row[0] + (levels - row[0]) % total
        vehicles.append(numbers)
        places.append(_reached(row, edges, np.clip(levels, row[0], row[-1])))
    t = np.repeat(road.t, [numbers.size for numbers in vehicles])
    table = pd.DataFrame({"vehicle": np.concatenate(vehicles), "t": t, "x": np.concatenate(places)})
    return table.sort_values("vehicle", kind="stable", ignore_index=True)
