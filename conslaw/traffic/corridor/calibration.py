"""`calibrate_corridor`: from a day of readings to a road."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core import checks
from ...progress import reporting
from .. import units
from ..daytime import label
from ..messages import noting, warn
from . import acceptance, bottlenecks, build, doubts, faults
from .descent import descend
from .fit import CorridorFit
from .layout import Layout
from .misfit import Misfit
from .model import Model
from .ramps import read_ramps
from .readings import Readings, converted, period


def calibrate_corridor(
    stations: xr.Dataset,
    *,
    ramps: Any = None,
    exclude: Any = (),
    seed: int = 0,
    progress: bool | Callable[[float], None] | None = None,
) -> CorridorFit:
    """Fit a diagram for each station's section of a freeway, and each ramp's flow through the day.

    Each of the fit's `warnings` is also raised as a UserWarning.

    Args:
        stations: Up to 36 hours of `flow` and `speed` over (t, station), as `read_stations` gives them.
        ramps: The ramps that you know of, as a list of dicts or a DataFrame. Each has a `kind`, "on" or "off", and a
            position: `at`, on the stations' x, or `milepost`. It may have a `name`, and its counts as `flow`: in
            veh/h, as a number, a `Flow` of seconds from the first reading, or a value for each of the stations' t;
            or as a file of times and flows.
            Further ramps are assumed wherever the stations' counts need them.
        exclude: The ids or names of stations to leave out of the fit. Their errors are still reported.
        seed: Sets a small random change in the first estimate. What differs between seeds is not fixed by the data.
        progress: As in `solve`.
    """
    seed, raw = checks.count("seed", seed, 0), faults.possible(Readings.of(stations))
    stations = converted(stations)
    every, used, flagged = faults.screen(raw.pooled(), _excluded(stations, exclude))
    data = every.only(used)
    if used.sum() < 2 or np.ptp(data.x) < 100:
        raise ValueError(
            f"a corridor needs usable readings of both flow and speed from two stations at least 100 m apart; "
            f"{used.sum()} of the {used.size} stations have any"
        )
    with noting() as short:
        known = read_ramps([] if ramps is None else ramps, stations, raw, data.bounds)
    layout, spells = Layout.of(data, (raw.x[0], raw.x[-1]), known), bottlenecks.spells(data)
    model, timing = Model(data, layout, spells), _timing(stations, raw)
    with reporting(progress, "calibrating") as report:
        inputs = model.inputs(descend(model, Misfit(data, layout), seed, report))

    road, run, ramp_table = build.road(model, inputs, data)
    road = road.with_defaults(**run, **timing)
    result, first = road.simulate(progress=False), raw.first
    seen = acceptance.modelled(result, raw)
    pooled, times = seen.pooled(), acceptance.travel_times(data, result)
    errors = _with_labels(acceptance.by_station(every, pooled), stations, raw, used)
    flagged = sorted(flagged + doubts.misfits(errors))
    zones = layout.grid.edges[layout.edges[[layout.section, layout.section + 1]]].round(1)
    active = bottlenecks.table(spells, data, pooled.only(used), zones)
    fit = CorridorFit(
        road,
        stations,
        _as_dataset(seen, stations),
        acceptance.figures(data, pooled.only(used), times),
        errors,
        times.set_axis(times.index + first),
        build.sections(model, inputs, data),
        _with_totals(ramp_table, result, data.bounds),
        active.assign(start=active["start"] + first, end=active["end"] + first),
        pd.DataFrame([(raw.ids[k], *rest) for k, *rest in flagged], columns=faults.Fault._fields),
    )
    fit = dataclasses.replace(
        fit, notes=tuple(doubts.notes(fit, data, layout)), warnings=(*doubts.warnings(fit, data), *short)
    )
    warn(*fit.warnings)
    return fit


def _excluded(stations: xr.Dataset, given: Any) -> np.ndarray:
    labels = np.array([stations["station"].values, stations.get("name", stations["station"]).values], str)
    wanted = np.atleast_1d(list(given) if isinstance(given, set) else given).astype(str)
    if unknown := [str(one) for one in wanted if one not in labels]:
        raise ValueError(f"exclude names {unknown[0]!r}, but no station has that id or name")
    return np.isin(labels, wanted).sum(0) > 0


def _timing(stations: xr.Dataset, raw: Readings) -> dict[str, Any]:
    """The saved times and the clock of a run."""
    run: dict[str, Any] = {"times": len(raw.flow) * max(round(raw.step / 60), 4) + 1}
    if "start" in stations["t"].attrs:
        run["start"] = label(period(stations).clock)
    return run


def _with_labels(errors: pd.DataFrame, stations: xr.Dataset, raw: Readings, used: np.ndarray) -> pd.DataFrame:
    labels = {
        key: stations[key].values if key in stations else absent
        for key, absent in (("name", raw.ids), ("milepost", np.nan))
    }
    return pd.DataFrame(labels | {"x": raw.x, "used": used}, errors.index).join(errors)


def _as_dataset(seen: Readings, stations: xr.Dataset) -> xr.Dataset:
    over, named = ("t", "station"), {"flow": units.VEH_H, "speed": units.KM_H}
    parts = {
        name: (over, getattr(seen, name) / unit.size, {"units": unit.name}) for name, unit in named.items()
    }
    t = ("t", seen.bounds[:-1] + seen.first, stations["t"].attrs | {"units": "s"})
    return xr.Dataset(parts, stations.coords).assign_coords(t=t)


def _with_totals(ramps: pd.DataFrame, result: xr.Dataset, bounds: np.ndarray) -> pd.DataFrame:
    totals = np.zeros((bounds.size, 0))
    if len(ramps):
        totals = result["ramp_total"].sel(ramp=ramps["name"].tolist()).sel(t=bounds, method="nearest").values
    rates = np.diff(totals, axis=0) / np.diff(bounds)[:, None] / units.VEH_H.size
    return ramps.assign(vehicles=totals[-1].round(), peak_flow=rates.max(0).round())
