"""A road's result, measured as a report shows it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ... import results
from .. import whatif
from ..messages import noting, warn
from ..scenario.scenario import Notation
from .pictures import Frame, Map

_MOST_SHOWN = 800  # Saved times or cells in a map; a page has no more dots.


@dataclass(frozen=True)
class Run:
    """Trips and waits are in minutes, and queues in miles or kilometres."""

    result: xr.Dataset
    frame: Frame
    periods: pd.DataFrame
    edges: np.ndarray  # Of the periods, in seconds.
    trips: np.ndarray
    queue: np.ndarray
    waiting: np.ndarray
    ramp_waits: dict[str, float]
    totals: dict[str, float]

    @classmethod
    def of(cls, result: xr.Dataset, notation: Notation) -> Run:
        if result["u"].attrs.get("units") != "veh/m":
            raise ValueError("a report needs a road with units; give its flux as a capacity and a free speed")
        if result["u"].ndim != 2:
            raise ValueError(
                "a report shows one run, and this is a batch; give one demand and one initial density"
            )
        t = result["t"].values
        if t.size < 3 or t[0] > 0:
            raise ValueError("a report needs many saved times, from 0; leave times out of the run")
        frame = Frame(notation, result.attrs.get("clock"), float(t[-1]))
        step = max(next((step for step in (3600, 900, 300) if t[-1] >= 3 * step), 60), np.diff(t).max())
        with noting():  # They repeat the warnings below.
            periods = whatif.hourly(result, every=step, units=notation.system)
            queue = notation.amount(whatif.queue_length(result).values, "length")
        periods.columns = ["distance", "hours", "delay", "waits", "speed", "trip", "queue", "entered", "left"]
        inner = (step - (frame.clock or 0.0) % step) + step * np.arange(len(periods) - 1)
        trips = whatif.travel_time(result).values / 60
        if (most := float(result["waiting"].max())) >= 1:
            warn(
                f"the queue reaches back past the start of the road, where up to {most:,.0f} vehicles wait. "
                "Their delay is counted, but the queue is longer than it is shown"
            )
        if (lost := np.ptp(trips[known]) if (known := np.isfinite(trips)).any() else 0) > 60:
            warn(
                f"a trip is delayed by up to {lost:.0f} min. Real drivers would divert long before that, and the "
                "model's do not, so its delay and queues are far more than would be seen"
            )
        waiting, waits = result["waiting"].values, {}
        if "ramp" in result.dims and (result["ramp_kind"] == "on").any():
            waiting = waiting + result["ramp_waiting"].sum("ramp").values
            waits = (whatif.ramp_wait(result).max("t") / 60).to_series().to_dict()
        totals = periods[["distance", "hours", "waits"]].sum().to_dict()
        totals |= {
            "delay": float(whatif.total_delay(result)),
            "queue": queue.max(),
            "trip": pd.Series(trips).max(),
        }
        return cls(result, frame, periods, np.r_[0, inner, t[-1]], trips, queue, waiting, waits, totals)

    @property
    def period(self) -> str:
        """What each row of `periods` covers."""
        step = np.diff(self.edges).max()
        return "hour" if step == 3600 else "minute" if step == 60 else f"{step / 60:.3g} minutes"

    @property
    def mean_trip(self) -> float:
        """Over all who set out and arrive within the run."""
        set_out = np.diff(self.result["inflow"].values + self.result["waiting"].values)
        trips = (self.trips[1:] + self.trips[:-1]) / 2
        weight = set_out[np.isfinite(trips)].sum()
        return float(np.nansum(trips * set_out) / weight) if weight > 0 else np.nan

    @functools.cached_property
    def speeds(self) -> Map:
        """The speed map, with the periods of its closures, limits and bottlenecks marked."""
        result, cells = self.result, results.grid_of(self.result).edges
        often, apart = (1 + result.sizes[dim] // _MOST_SHOWN for dim in ("t", "x"))
        speed = whatif.speed(result)[::often, ::apart]
        t = np.r_[0, (speed["t"].values[1:] + speed["t"].values[:-1]) / 2, self.frame.duration]
        parts = (result[f"restriction_{name}"].values for name in ("start", "end", "x", "to"))
        marks = list(zip(*parts, strict=True)) if 0 < result.sizes.get("restriction", 0) <= 500 else []
        marks = [mark for mark in marks if mark[2] < cells[-1]]
        return Map(t, np.append(cells[:-1:apart], cells[-1]), speed.values, marks)

    @property
    def places(self) -> dict[float, str]:
        if "ramp" not in self.result.dims:
            return {}
        return dict(
            zip(self.result["ramp_x"].values.tolist(), self.result["ramp"].values.tolist(), strict=True)
        )

    @property
    def extent(self) -> str:
        """Where and when, in a line."""
        frame, edges = self.frame, results.grid_of(self.result).edges
        first, last = frame.notation.post(edges[[0, -1]])
        hours = (
            f"{frame.duration / 3600:.3g} h" if frame.duration >= 3600 else f"{frame.duration / 60:.3g} min"
        )
        when = hours if frame.clock is None else f"{frame.time(0)} to {frame.time(frame.duration)} ({hours})"
        return f"{frame.place} {first:.2f} to {last:.2f} ({abs(last - first):.2f} {frame.unit('length')}), {when}"


def headings(frame: Frame) -> dict[str, tuple[str, str, int]]:
    """The name, the unit and the decimals of each column of a run's `periods`."""
    return {
        "delay": ("Delay", "veh-h", 1),
        "trip": ("Travel time", "min", 1),
        "queue": ("Longest queue", frame.unit("length"), 2),
        "speed": ("Mean speed", frame.unit("speed"), 1),
        "distance": ("Distance travelled", f"veh-{frame.unit('length')}", 0),
        "hours": ("Time spent", "veh-h", 1),
        "waits": ("Waits to enter", "veh-h", 1),
    }
