"""A calibrated corridor, and its summary."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...core import checks
from ..daytime import DAY, label
from ..units import KM_H, SYSTEMS
from ..whatif import Road
from .readings import period

_TITLES = {
    "speed_error": "mean speed error",
    "geh_under_5": "hourly flows with GEH under 5",
    "travel_times_within_15": "travel times within 15%",
}


@dataclass(frozen=True, eq=False, repr=False)
class CorridorFit:
    """The result of `calibrate_corridor`. Print it for a summary.

    Positions are metres on the stations' x, times are seconds on their t, speeds are km/h and flows veh/h.

    Attributes:
        road: The calibrated road. Its `simulate` needs no arguments, and runs the day.
        stations, modelled: The `flow` and `speed` that were measured, and those of the replay.
        acceptance: The `value`, `target` and `count` of "speed_error", "geh_under_5" and
            "travel_times_within_15", over the readings that were fitted.
        errors: For each station, whether it was `used`, the share of its readings that were `observed`, and its
            `speed_error`, `speed_bias`, `flow_bias` and `geh_under_5`.
        travel_times: `measured` and `modelled`, from the first station that was used to the last, by starting time.
        sections: Each section's `lanes`, `free_speed`, `capacity`, `wave_speed` and `jam_density` (veh/km a lane).
            `capacity_seen` says whether it was an active bottleneck, and `queue_seen` whether it held a queue.
        ramps: Each ramp's `name`, `kind`, `x`, `vehicles` and `peak_flow`. Its `source` is "counted" or "placed" by
            you, or "assumed".
        bottlenecks: Each spell of an active bottleneck, from `start` to `end`, at `x` between the stations
            `upstream` and `downstream`, with its `discharge` and its longest `queue`. It is `temporary` if the road
            has it as a restriction for that time. `modelled` is the share of the spell in which the replay has it.
        faults: Each `station` that looks faulty, the `reason`, and whether it was `left_out`.
        notes: What the data does not fix.
        warnings: Reasons not to trust the fit.
    """

    road: Road
    stations: xr.Dataset
    modelled: xr.Dataset
    acceptance: pd.DataFrame
    errors: pd.DataFrame
    travel_times: pd.DataFrame
    sections: pd.DataFrame
    ramps: pd.DataFrame
    bottlenecks: pd.DataFrame
    faults: pd.DataFrame
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def replay(self) -> xr.Dataset:
        """The day on the calibrated road, as `Road.simulate` gives it, on the stations' clock and x."""
        result = self.road.simulate()
        if first := self._first:
            for name in result.variables.keys() & {"t", "restriction_start", "restriction_end"}:
                result[name] = result[name].variable.copy(data=result[name].values + first)
            if "clock" in result.attrs:
                result.attrs["clock"] = (result.attrs["clock"] - first) % DAY
        return result

    @property
    def _first(self) -> float:
        return float(self.modelled["t"][0])

    def describe(self, units: str = "metric") -> str:
        """The acceptance figures, the bottlenecks, the faults and the notes, in "metric" or "us" units."""
        shown, x, t = (
            SYSTEMS[checks.choice("units", units, SYSTEMS)],
            self.errors["x"],
            self.modelled["t"].values,
        )
        far, speed = shown["length"], shown["speed"]
        lines = [
            f"{np.ptp(x) / far.size:.1f} {far.name} from {self._time(self._first)} to "
            f"{self._time(2 * t[-1] - t[-2])}, fitted to {self.errors['used'].sum()} of {len(x)} "
            f"stations, with {len(self.sections)} section(s) and {len(self.ramps)} ramp(s)"
        ]
        for name, (value, target, count) in self.acceptance.iterrows():
            figure = (
                f"{value * KM_H.size / speed.size:.1f} {speed.name}" if np.isnan(target) else f"{value:.0%}"
            )
            verdict = "" if np.isnan(target) else f", {'meets' if value >= target else 'misses'} {target:.0%}"
            lines.append(
                f"  {_TITLES[name]:<31}"
                + (f"{figure} ({count:,.0f} compared){verdict}" if count else "too few readings")
            )
        spells = [
            f"{self._time(own.start)} to {self._time(own.end)}, "
            + (
                f"between stations {own.upstream} and {own.downstream}"
                if own.downstream != ""
                else f"beyond station {own.upstream}"
            )
            + f": {own.discharge:,.0f} veh/h, with a queue of up to {own.queue / far.size:.1f} {far.name}"
            + "; temporary" * own.temporary
            for own in self.bottlenecks.sort_values("start").itertuples()
        ]
        faults = [
            f"{', '.join(map(str, own['station']))}: {reason}" + "; left out" * left_out
            for (reason, left_out), own in self.faults.groupby(["reason", "left_out"], sort=False)
        ]
        parts = {
            "active bottlenecks": spells,
            "stations that look faulty": faults,
            "what the data does not fix": self.notes,
        }
        for title, items in parts.items():
            lines.append(title + ": none" * (not items))
            lines += [
                textwrap.fill(item, 110, initial_indent="  ", subsequent_indent="    ") for item in items
            ]
        return "\n".join(lines)

    def __str__(self) -> str:
        return "\n".join([self.describe(), *(f"warning: {warning}" for warning in self.warnings)])

    __repr__ = __str__

    def _time(self, t: float) -> str:
        """A time of day, or else hours and minutes from t = 0."""
        if "start" not in self.modelled["t"].attrs:
            return f"{t // 3600:.0f} h {t % 3600 // 60:02.0f}"
        run = period(self.modelled)
        seconds = run.clock + t - self._first
        return label(seconds) + f" +{seconds // DAY:.0f} d" * bool(min(run.t_end, seconds) >= DAY)
