"""The distance that traffic covers, the time that it spends, and its delay."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .. import units
from ..daytime import label
from ..messages import warn
from ..units import MILE
from .outcome import Outcome
from .queues import queued


def driven(road: Outcome, start: Any, end: Any, times: Any = slice(None)) -> np.ndarray:
    """The distance covered in each cell of a stretch by some saved `times`, but for a constant."""
    counts = road.counts[..., times, :-1] + road.left_cell[..., times, :]
    return counts * (0.5 * road.shares(start, end))


def waiting(road: Outcome, start: Any, end: Any) -> np.ndarray:
    """Those who wait to enter a stretch, at the entrance and on ramps, over (..., t)."""
    return road.waiting(start) + road.into(start, end, road.ramps.waiting)


def present(road: Outcome, start: Any, end: Any) -> np.ndarray:
    """Those who are on a stretch or wait to enter it, over (..., t)."""
    road.check_times()
    return road.u @ road.shares(start, end) + waiting(road, start, end)


def pace(road: Outcome, start: Any, end: Any, free_speed: Any) -> np.ndarray:
    """One over the free speed, over (..., 1, cell)."""
    given = None if free_speed is None else road.amounts.positive("free_speed", free_speed, "speed")
    free = np.broadcast_to(road.free_speed() if given is None else given, road.u[..., :1, :].shape)
    known = np.isfinite(free) & (free > 0)
    if not known[..., road.shares(start, end) > 0].all():
        raise ValueError("this flux has no finite free speed to measure delay against; pass free_speed=")
    return 1 / np.where(known, free, np.inf)


def warn_of_queue(road: Outcome, start: Any, end: Any) -> None:
    """Warn if the run of a road ends with a queue. The part of a run that stops earlier was chosen so."""
    if not road.is_road or road.t[-1] < road.ds.attrs.get("duration", 0.0) * (1 - 1e-9):
        return
    if road.ring and not road.ramps.edges.size:
        return
    last = Outcome(road.ds.isel(t=[-1]))
    left = ((queued(last) * last.u) @ last.shares(start, end) + waiting(last, start, end)).max()
    if left > (1.0 if road.amounts.real else 1e-3 * present(road, start, end).max()):
        clock = road.ds.attrs.get("clock")
        when = f"t = {road.amounts.text(road.t[-1], 'time')}" if clock is None else label(clock + road.t[-1])
        warn(
            f"a queue has not cleared when the run ends, at {when}: {units.figure(round(left) or left)} vehicles "
            "are still in it, and the rest of their delay is not counted. Run for longer to count it all"
        )


def _total(road: Outcome, values: np.ndarray, name: str, unit: str, size: float) -> xr.DataArray:
    total = road.wrap(values / size if road.amounts.real else values, 0)
    total.name = name
    total.attrs = {"units": f"veh {unit}" + "/lane" * road.per_lane} if road.amounts.real else {}
    return total


def _distance(road: Outcome, start: Any, end: Any) -> np.ndarray:
    return np.diff(driven(road, start, end, [0, -1]), axis=-2)


def vehicle_km(result: xr.Dataset, start: Any = None, end: Any = None, *, flux: Any = None) -> xr.DataArray:
    """The kilometres that all vehicles together cover between `start` and `end`, over the saved times."""
    road = Outcome(result, flux)
    return _total(road, _distance(road, start, end).sum(axis=(-2, -1)), "vehicle_km", "km", 1000.0)


def vehicle_miles(
    result: xr.Dataset, start: Any = None, end: Any = None, *, flux: Any = None
) -> xr.DataArray:
    """As `vehicle_km`, in miles."""
    road = Outcome(result, flux)
    return _total(road, _distance(road, start, end).sum(axis=(-2, -1)), "vehicle_miles", "mi", MILE.size)


def vehicle_hours(result: xr.Dataset, start: Any = None, end: Any = None) -> xr.DataArray:
    """The hours that all vehicles spend between `start` and `end`, with the waits that `total_delay` counts."""
    road = Outcome(result)
    return _total(road, np.trapezoid(present(road, start, end), road.t), "vehicle_hours", "h", 3600.0)


def total_delay(
    result: xr.Dataset, start: Any = None, end: Any = None, *, free_speed: Any = None, flux: Any = None
) -> xr.DataArray:
    """The vehicle-hours spent between `start` and `end`, less those that the driving takes at free speed.

    It covers the saved times. It includes the waits on the stretch's on-ramps, and the wait to enter a `Road`
    unless `start` is given. It warns if a road's run ends before its queues have cleared. The free speed is that
    of a lone vehicle within the limit; give `free_speed` to count the cost of a limit too.
    """
    road = Outcome(result, flux)
    needed = (pace(road, start, end, free_speed) * _distance(road, start, end)).sum(axis=(-2, -1))
    delay = np.trapezoid(present(road, start, end), road.t) - needed
    if free_speed is None:  # Nobody beats the free speed, so only the error of the sums can be negative.
        delay = np.maximum(delay, 0.0)
    warn_of_queue(road, start, end)
    return _total(road, delay, "total_delay", "h", 3600.0)
