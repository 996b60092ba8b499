"""From vehicles' trajectories to fields and to a fundamental diagram."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..core import checks
from . import units
from .messages import arg, warn
from .quantities import dataset

JUMP_BACK = 25.0  # Metres; more than tracking noise, so the id was reused or the road is a ring.
_SILENCE = 60.0  # Seconds with no record, after which an id is taken to be on a new trip.
_SLOW = 8.0  # Metres a second; little but other traffic holds a driver below it.
_JAM_SPACING, _HEADWAY = 7.0, 1.5  # Metres and seconds from one vehicle of a queue to the next.
_BLOCK = 16_000  # Segments; few enough to stay in the cache.
_MOST_CELLS = 50_000_000
Span = tuple[float, float]


def edie(
    trajectories: pd.DataFrame,
    *,
    dt: float,
    dx: float,
    lanes: float | None = None,
    domain: Span | None = None,
    period: Span | None = None,
) -> xr.Dataset:
    """Density, flow and speed over (t, x), by Edie's definitions, in veh/km, veh/h and km/h.

    In a box of `dt` seconds by `dx` metres, density is the time that vehicles spend there over its area, flow
    is the distance that they drive there over its area, and speed is their ratio. Vehicles move evenly
    between records, and the sums are exact for that motion. Coordinates are the boxes' centres.

    Args:
        trajectories: A table of `vehicle`, `t` in seconds and `x` in metres, as from `read_trajectories`.
        lanes: The number of lanes, to give values per lane; by default they are for the whole road.
        domain, period: The metres and seconds to cover; by default, all that the records span. A part box at
            the far end is left out.
    """
    dt, dx = checks.positive("dt", dt), checks.positive("dx", dx)
    boxes = _Boxes(trajectories, dt, dx, domain, period)
    spent, driven = boxes.totals()
    width = units.lane_count(lanes)
    fields = dataset(("t", "x"), spent / (dx * width), driven / (dt * width), lanes is not None)
    t = boxes.start + dt * (np.arange(boxes.shape[0]) + 0.5)
    x = boxes.left + dx * (np.arange(boxes.shape[1]) + 0.5)
    return fields.assign_coords(t=("t", t, {"units": "s"}), x=("x", x, {"units": "m"}))


def fundamental_diagram(
    trajectories: pd.DataFrame,
    *,
    window: float = 100.0,
    interval: float = 10.0,
    lanes: float | None = None,
    domain: Span | None = None,
    period: Span | None = None,
) -> xr.Dataset:
    """Readings of density, flow and speed from trajectories, in order of time.

    Density is the mean number of vehicles in a `window` of metres during an `interval` of seconds, and flow
    counts those that pass the window's middle. The window slides by half its length. The other arguments are
    those of `edie`.
    """
    window, interval = checks.positive("window", window), checks.positive("interval", interval)
    boxes = _Boxes(trajectories, interval, window / 2, domain, period)
    if boxes.shape[1] < 2:
        raise ValueError(f"window={window:g} m is longer than the road; give a shorter one")
    spent, width = boxes.totals()[0], units.lane_count(lanes)
    density = (spent[:, :-1] + spent[:, 1:]) / (window * width)
    flow = boxes.crossings()[:, 1:].clip(0) / (interval * width)
    row, middle = np.indices(density.shape).reshape(2, -1)
    return dataset(("reading",), density.ravel(), flow.ravel(), lanes is not None).assign_coords(
        t=("reading", boxes.start + interval * (row + 0.5), {"units": "s"}),
        x=("reading", boxes.left + window / 2 * (middle + 1), {"units": "m"}),
    )


def typical(values: np.ndarray) -> float:
    """The median of an even sample of `values`."""
    return float(np.median(values[:: 1 + values.size // 100_000]))


def connected(vehicle: np.ndarray, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Whether each record, sorted by vehicle and time, is on the same trip as the next."""
    pause = np.diff(t)
    same = (vehicle[1:] == vehicle[:-1]) & (pause > 0)
    longest = max(_SILENCE, 10 * typical(pause[same])) if same.any() else 0.0
    return same & (pause <= longest) & (np.diff(x) > -JUMP_BACK)


def _doubt_sample(segments: np.ndarray, t: np.ndarray, x: np.ndarray) -> None:
    """Warn if slow vehicles are mostly alone on the road, which they are when only some are tracked."""
    step = max(5.0, typical(np.diff(t)[segments]))  # Seconds between looks at the whole road.
    at = segments[(np.diff(np.floor(t / step)) > 0)[segments]]
    moment = np.floor(t[at + 1] / step) * step
    speed = (x[at + 1] - x[at]) / (t[at + 1] - t[at])
    place = x[at] + speed * (moment - t[at])
    order = np.lexsort((place, moment))
    gaps = np.where(np.diff(moment[order]) == 0, np.diff(place[order]), np.inf)
    nearest, speed = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)), speed[order].clip(0)
    slow = speed < max(_SLOW, 0.6 * np.quantile(speed, 0.95)) if at.size else speed > 0
    alone = slow & (nearest > 3 * (_JAM_SPACING + _HEADWAY * speed))
    if slow.sum() >= max(50, 0.05 * slow.size) and alone.sum() > 0.5 * slow.sum():
        warn(
            f"the densities are too low for the speeds: {alone.sum() / slow.sum():.0%} of slow vehicles have no "
            "other near them. If these are probes, such as GPS tracks of a share of the traffic, their speeds "
            "hold, but not their densities and flows"
        )


class _Boxes:
    """Trajectories as straight segments, measured in boxes from the grid's corner."""

    def __init__(
        self, trajectories: Any, dt: float, dx: float, domain: Span | None, period: Span | None
    ) -> None:
        if not isinstance(trajectories, pd.DataFrame) or not {"vehicle", "t", "x"} <= set(
            trajectories.columns
        ):
            raise TypeError("trajectories must be a DataFrame of vehicle, t and x, as from read_trajectories")
        vehicle = pd.factorize(trajectories["vehicle"])[0]
        t, x = (checks.finite_array(f"trajectories.{key}", trajectories[key], "row") for key in ("t", "x"))
        if not np.all((vehicle[1:] > vehicle[:-1]) | ((vehicle[1:] == vehicle[:-1]) & (t[1:] >= t[:-1]))):
            order = np.lexsort((t, vehicle))
            vehicle, t, x = vehicle[order], t[order], x[order]
        self.segments = np.flatnonzero(connected(vehicle, t, x))
        if self.segments.size == 0 or np.diff(x)[self.segments].sum() < -JUMP_BACK:
            raise ValueError("trajectories must have vehicles with several records that move toward larger x")
        _doubt_sample(self.segments, t, x)
        self.start, rows = _axis("period", period, t, dt, "s")
        self.left, cells = _axis("domain", domain, x, dx, "m")
        if rows * cells > _MOST_CELLS:
            raise ValueError(
                f"boxes of {dt:g} s by {dx:g} m give {rows:.3g} rows of {cells:.3g} cells; "
                f"use larger boxes, or cover less with {arg('period')} and {arg('domain')}"
            )
        self.shape = (int(rows), int(cells))
        self.t, self.x = (t - self.start) / dt, (x - self.left) / dx
        self.dt = dt

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The time spent and the distance driven in each box, in box durations and box lengths."""
        spent, driven = np.zeros(self.shape), np.zeros(self.shape)
        for row, t0, t1, x0, x1 in self._by_row():
            source, cell, begin, end = _cut(x0, x1, self.shape[1])
            box, share = row[source] * self.shape[1] + cell, np.abs(end - begin)
            spent += np.bincount(box, share * (t1 - t0)[source], spent.size).reshape(self.shape)
            driven += np.bincount(box, share * (x1 - x0)[source], spent.size).reshape(self.shape)
        busy = np.flatnonzero(spent.any(axis=1))
        if busy.size == 0:
            raise ValueError("no vehicle is within the given domain and period")
        if busy.size > 1 and (pause := (np.diff(busy).max() - 1) * self.dt) > 10 * _SILENCE:
            warn(
                f"no vehicle is seen for {pause:g} s, which counts as an empty road; if the recording "
                f"stopped, cover one recording with {arg('period')}"
            )
        return spent, driven.clip(0)

    def crossings(self) -> np.ndarray:
        """The net number of vehicles that pass the left edge of each box."""
        rows, cells = self.shape
        change = np.zeros(rows * (cells + 1))
        for row, _, _, x0, x1 in self._by_row():
            # A segment passes the edges in [x0, x1): mark where they start and end, then sum along x.
            for x, sign in ((x0, 1), (x1, -1)):
                edge = np.ceil(x).clip(0, cells).astype(np.int64)
                change += sign * np.bincount(row * (cells + 1) + edge, minlength=change.size)
        return change.reshape(rows, cells + 1).cumsum(axis=1)[:, :-1]

    def _by_row(self) -> Iterator[tuple[np.ndarray, ...]]:
        """Blocks of segments, cut so that each lies within one row of boxes."""
        size = max(_BLOCK, min(self.shape[0] * self.shape[1], 500_000))  # Each block also sweeps every box.
        for first in range(0, self.segments.size, size):
            at = self.segments[first : first + size]
            t0, t1, x0, x1 = (values[ends] for values in (self.t, self.x) for ends in (at, at + 1))
            whole = ((row := np.floor(t0)) == np.floor(t1)) & (row >= 0) & (row < self.shape[0])
            yield row[whole].astype(np.int64), t0[whole], t1[whole], x0[whole], x1[whole]
            at = at[~whole]
            source, row, begin, end = _cut(self.t[at], self.t[at + 1], self.shape[0])
            at = at[source]
            yield (
                row,
                *(_between(v[at], v[at + 1], share) for v in (self.t, self.x) for share in (begin, end)),
            )


def _between(a: np.ndarray, b: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.where(share == 1, b, a + share * (b - a))


def _cut(a: np.ndarray, b: np.ndarray, boxes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cut the stretches from a to b at whole numbers, within [0, boxes].

    Returns each piece's stretch and box, and the shares of the way from a to b at which it meets the box's
    lower and upper side.
    """
    first = np.floor(np.minimum(a, b)).clip(0, boxes).astype(np.int64)
    last = np.floor(np.maximum(a, b)).clip(-1, boxes - 1).astype(np.int64)
    pieces = (last - first + 1).clip(0)
    source = np.repeat(np.arange(a.size), pieces)
    box = first[source] + np.arange(source.size) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    a, length = a[source], (b - a)[source]
    begin, end = (
        np.divide(box + side - a, length, out=np.full(a.size, float(side)), where=length != 0).clip(0, 1)
        for side in (0, 1)
    )
    return source, box, begin, end


def _axis(what: str, span: Any, values: np.ndarray, step: float, unit: str) -> tuple[float, float]:
    """The start of a row of boxes, and how many whole ones fit."""
    ends = np.array([values.min(), values.max()]) if span is None else checks.increasing(what, span)
    if ends.shape != (2,):
        raise ValueError(f"{what} must be a pair (from, to); got {span!r}")
    boxes = np.floor((ends[1] - ends[0]) / step + 1e-9)
    if boxes < 1:
        raise ValueError(
            f"the {what} spans {ends[1] - ends[0]:g} {unit}, less than one box of {step:g} {unit}"
        )
    return float(ends[0]), float(boxes)
