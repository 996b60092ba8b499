"""How long vehicles take. They keep their order, so between ramps each keeps its value of the counts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from .outcome import Outcome

_NONE = 1e-7  # A count below this share of all vehicles is the numerical trace of none.


def travel_time(result: xr.Dataset, start: Any = None, end: Any = None, *, flux: Any = None) -> xr.DataArray:
    """The seconds that it takes to reach `end`, for the vehicle that passes `start` at each saved time.

    By default that is the whole road, with any wait to enter it, or one lap of a ring. The answer, over
    (..., t), has NaN where no vehicle sets out, or where it has not arrived by the last saved time.
    """
    road = Outcome(result, flux)
    return road.amounts.label(road.wrap(trip_times(road, start, end)[0], 1), "travel_time", "time")


def trip_times(road: Outcome, start: Any, end: Any) -> tuple[np.ndarray, np.ndarray]:
    """The travel time, and the count of those who have set out, over (..., t)."""
    (first, last), grid = road.stretch(start, end), road.grid
    ramps = np.unique(grid.edges[road.ramps.edges])
    ramps = np.concatenate([ramps, ramps + (grid.right - grid.left)])
    stops = [first, *ramps[(first + 1e-6 * grid.dx < ramps) & (ramps < last - 1e-6 * grid.dx)], last]
    entered = np.stack([_passed(road, place, True) for place in stops[:-1]], axis=-2)
    left = np.stack([_passed(road, place, False) for place in stops[1:]], axis=-2)
    occupied = entered[..., 0, 0] > _passed(road, min(first + grid.dx, stops[1]), False)[..., 0]
    entered[..., 0, :] += road.waiting(start)
    entered, left = (np.maximum.accumulate(counts, axis=-1) for counts in (entered, left))
    alone = np.zeros(entered.shape[:-1])
    for leg in range(1, len(stops) - 1):
        on_road = (place - (grid.right - grid.left) * (place > grid.right) for place in stops[leg : leg + 2])
        alone[..., leg] = (road.shares(*on_road) / road.free_speed()).sum(axis=(-2, -1))
    times = np.empty(road.u.shape[:-1])
    for member in np.ndindex(times.shape[:-1]):
        none = _NONE * np.ptp(road.counts[member])
        vehicle, departure = _setting_out(road.t, entered[member][0], occupied[member], none)
        arrival = reached(left[member][0], road.t, vehicle)
        for leg in range(1, len(stops) - 1):
            arrival = _next_leg(
                road.t, arrival, entered[member][leg], left[member][leg], alone[member][leg], none
            )
        times[member] = np.maximum(arrival - departure, 0.0)
    return times, entered[..., 0, :]


def _passed(road: Outcome, position: float, after: bool) -> np.ndarray:
    """The counts at `position`, `after` or before any ramp there, over (..., t). It may lie on a ring's second lap."""
    counts, grid = road.counts, road.grid
    place = (position - grid.left) / grid.dx
    edge = math.floor(place + 1e-6) if after else math.ceil(place - 1e-6) - 1
    laps, cell = divmod(edge, grid.cells) if road.ring else (0, min(max(edge, 0), grid.cells - 1))
    share = place - (laps * grid.cells + cell)
    here = (1 - share) * counts[..., cell] + share * road.left_cell[..., cell]
    return here - laps * (counts[..., 0] - counts[..., -1])


def _setting_out(
    t: np.ndarray, leaving: np.ndarray, occupied: Any, none: float
) -> tuple[np.ndarray, np.ndarray]:
    """The vehicle that stands for each saved time, and when it sets out; NaN if none does."""
    gains = np.diff(leaving)
    moving = gains > none
    before, after = np.append(occupied and moving[0], moving), np.append(moving, moving[-1])
    # Schemes smear the two ends of a platoon, so there take the vehicle in the middle of the saved interval.
    into = after.astype(float) - before
    vehicle = leaving + 0.5 * into * np.where(after, np.append(gains, 0.0), np.append(0.0, gains))
    return vehicle, np.where(before | after, np.where(into == 0, t, reached(leaving, t, vehicle)), np.nan)


def _next_leg(
    t: np.ndarray, begun: np.ndarray, entered: np.ndarray, left: np.ndarray, alone: float, none: float
) -> np.ndarray:
    """When those who pass a ramp at the times `begun` reach the next. With nobody else, that takes `alone`."""
    vehicle = np.interp(begun, t, entered)
    lone = np.diff(entered)[np.clip(np.searchsorted(t, begun) - 1, 0, t.size - 2)] <= none
    arrival = reached(left, t, np.where(lone, np.maximum(vehicle - 1e3 * none, left[0]), vehicle))
    arrival = np.where(lone, np.maximum(arrival, begun + alone), arrival)
    return np.where(arrival <= t[-1], arrival, np.nan)


def ramp_wait(result: xr.Dataset) -> xr.DataArray:
    """The seconds that a vehicle waits on each on-ramp, if it arrives there at each saved time, over (..., t, ramp).

    It is NaN where that vehicle has not entered by the last saved time. The result's `ramp_waiting` counts the queue.
    """
    road = Outcome(result)
    ramps = road.ramps
    if not ramps.on.any():
        raise ValueError("this result has no on-ramps; add one to its road with with_on_ramp")
    road.check_times()
    entered, waiting = (np.moveaxis(part[..., ramps.on], -1, -2) for part in (ramps.total, ramps.waiting))
    waits = np.zeros(entered.shape)
    for own in np.ndindex(entered.shape[:-1]):
        served, none = np.maximum.accumulate(entered[own]), _NONE * (entered[own] + waiting[own]).max()
        turn = reached(served, road.t, np.maximum(served + waiting[own] - none, served[0]))
        waits[own] = np.where(waiting[own] > none, np.maximum(turn - road.t, 0.0), 0.0)
    like = road.ds["ramp_total"].transpose(*road.field.dims[:-1], "ramp").isel(ramp=ramps.on)
    return road.amounts.label(like.copy(data=np.moveaxis(waits, -1, -2)), "ramp_wait", "time")


def reached(rising: np.ndarray, places: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Where `rising`, joined by straight lines, first reaches each level; NaN if it never does."""
    after = np.clip(np.searchsorted(rising, levels), 1, rising.size - 1)
    low, high = rising[after - 1], rising[after]
    share = np.divide(levels - low, high - low, out=np.zeros(levels.shape), where=high > low)
    found = places[after - 1] + share * (places[after] - places[after - 1])
    return np.where((rising[0] <= levels) & (levels <= rising[-1]), found, np.nan)
