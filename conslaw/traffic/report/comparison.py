"""The report of one scenario, or of a change: before beside after."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..messages import noting
from ..scenario.scenario import Scenario
from ..whatif.road import as_dict
from . import assumptions, pictures
from .page import Card, Column, Page, Part, Table, figure
from .runs import Run, headings

_SHARED = ("demand", "initial")  # A base that leaves these out runs with the scenario's own.
_TOTALS = {"delay": "Total delay", "trip": "Longest travel time", "queue": "Longest queue"}
_TOTALS |= {"distance": "Distance travelled", "hours": "Time spent", "waits": "Waits to enter"}


def page(after: Scenario, before: Scenario | None) -> Page:
    """Run the scenarios, and lay out their report."""
    runs, doubts = _runs(after, before)
    last = [*runs.values()][-1]
    frame, names = last.frame, headings(last.frame)
    figures = pd.DataFrame({name.lower(): [run.totals[key] for key in _TOTALS] for name, run in runs.items()})
    figures = figures.assign(change=figures["after"] - figures["before"]) if before else figures
    figures.index = pd.Index([f"{label} ({names[key][1]})" for key, label in _TOTALS.items()], name="measure")
    marked = any(run.speeds.marks for run in runs.values())
    maps = pictures.speed_maps(
        {name: run.speeds for name, run in runs.items()},
        last.places,
        max(np.quantile(run.speeds.speed, 0.99) for run in runs.values()),
        frame,
        "Speed along the road. Traffic moves up the page, and queues grow downward."
        + " Dark blue marks each closure, speed limit, bottleneck and red phase while it acts." * marked,
    )
    parts = [
        Part("Speeds", [maps]),
        Part("Travel times, queues and delay", [_charts(runs), *_periods(runs), *_ramps(runs)]),
        Part("Assumptions", [[*assumptions.METHOD, *after.notes], *assumptions.tables(after)]),
    ]
    about = [last.extent]
    if before:
        about.append(f"Compared with “{before.title}”, over the same period" if before.title else "")
        parts.insert(
            0, Part("What changes", [assumptions.changes(before, after) or "The two roads are the same."])
        )
    cards = [_card(key, [*runs.values()]) for key in ("delay", "trip", "queue", "distance")]
    title = after.title or ("Before and after" if before else "A road")
    return Page(
        "What-if report", title, about, cards, [*dict.fromkeys([*doubts, *after.warnings])], parts, figures
    )


def _runs(after: Scenario, before: Scenario | None) -> tuple[dict[str, Run], list[str]]:
    """Both run for the same period, on the same cells and by the same scheme, so only the change tells."""
    own = as_dict(after.road)
    settings = own.get("defaults", {})
    if not settings.keys() & {"duration", "until"}:
        raise ValueError(
            'the run needs duration = "2 h" or until = "10:00": under [run] in a file, or in with_defaults'
        )
    with noting() as doubts:
        run = Run.of(after.road.simulate(), after._notation)
    if before is None:
        return {"Modelled": run}, doubts
    if before._notation[1:] != after._notation[1:]:
        raise ValueError("the two roads count their positions from other points, or in other directions")
    other, clock = as_dict(before.road), run.frame.clock
    shared: dict[str, Any] = {key: settings.get(key) for key in ("scheme", "cfl")}
    shared |= {key: settings.get(key) for key in _SHARED if key not in other.get("defaults", {})}
    shared |= {"duration": run.frame.duration, "times": run.result["t"].values}
    shared |= {} if clock is None else {"start": run.frame.time(0)}
    shared |= {"cells": run.result.sizes["x"]} if other["road"]["length"] == own["road"]["length"] else {}
    with noting() as earlier:
        first = Run.of(before.road.with_defaults(**shared).simulate(), after._notation)
    both = [doubt for doubt in doubts if doubt in earlier]
    sides = (("Before", earlier), ("After", doubts))
    alone = [f"{name} the change, {doubt}" for name, found in sides for doubt in found if doubt not in both]
    return {"Before": first, "After": run}, both + alone


def _card(key: str, runs: list[Run]) -> Card:
    """A total, or its change. Trips and queues are compared when they differ most, which may be off the peak."""
    (name, unit, decimals), values, when = headings(runs[0].frame)[key], [run.totals[key] for run in runs], ""
    label, series = f"Change in {name.lower()}", [run.trips if key == "trip" else run.queue for run in runs]
    if len(runs) == 2 and key in ("trip", "queue"):
        most = np.argmax(np.nan_to_num(abs(series[1] - series[0]), nan=-1))
        label, values = (
            f"Largest change in {name.lower().removeprefix('longest ')}",
            [own[most] for own in series],
        )
        when = f", at {runs[1].frame.time(60 * round(runs[1].result['t'].values[most] / 60))}"
    decimals = 0 if np.nanmax([0, *values]) >= 100 else decimals
    if len(runs) == 1:
        return Card(_TOTALS[key], figure(values[0], decimals), unit, "")
    change = round(values[1], decimals) - round(values[0], decimals)
    tone = "" if key == "distance" or not abs(change) > 0.005 * values[0] else "bad" if change > 0 else "good"
    detail = f"from {figure(values[0], decimals)} to {figure(values[1], decimals)}" + when * bool(tone)
    return Card(label, figure(change, decimals, signed=True), unit, detail, tone)


def _charts(runs: dict[str, Run]) -> Any:
    last = [*runs.values()][-1]
    t, frame = last.result["t"].values, last.frame
    lines = {
        "Travel time, by when one sets out (min)": {name: (t, run.trips) for name, run in runs.items()},
        f"Road that is queued ({frame.unit('length')})": {name: (t, run.queue) for name, run in runs.items()},
    }
    if any(run.waiting.max() >= 1 for run in runs.values()):
        lines["Vehicles that wait to enter"] = {name: (t, run.waiting) for name, run in runs.items()}
    delays = {name: (run.edges, run.periods["delay"].values) for name, run in runs.items()}
    caption = "Travel time is from end to end, with any wait to enter, for those who arrive within the run."
    return pictures.charts(lines, {f"Delay in each {last.period} (veh-h)": delays}, frame, caption)


def _periods(runs: dict[str, Run]) -> list[Table]:
    last = [*runs.values()][-1]
    if len(runs) == 1:
        return [by_period(last)]
    names, found = headings(last.frame), []
    for title, keys in (
        ("Delay and queues", ("delay", "trip", "queue")),
        ("Traffic", ("speed", "distance", "hours")),
    ):
        columns = [Column("From", [*last.periods.index, "All"])]
        for key in keys:
            name, unit, decimals = names[key]
            old, new = (_with_total(run, key) for run in runs.values())
            group = f"{name} ({unit})"
            columns += [Column("Before", old, decimals, group), Column("After", new, decimals, group)]
            columns.append(Column("Change", new - old, decimals, group, signed=True))
        found.append(Table(f"{title} in each {last.period}", columns, _MEAN * ("trip" in keys), total=True))
    return found


_MEAN = "Travel time is the mean for those who set out in the period and arrive within the run."


def by_period(run: Run) -> Table:
    """All the measures of one run."""
    columns = [Column("From", [*run.periods.index, "All"])]
    for key, (name, unit, decimals) in headings(run.frame).items():
        columns.append(Column(f"{name} ({unit})", _with_total(run, key), decimals))
    return Table(f"Traffic in each {run.period}", columns, _MEAN, total=True)


def _with_total(run: Run, key: str) -> np.ndarray:
    totals = run.totals
    with np.errstate(all="ignore"):
        means = {
            "trip": run.mean_trip,
            "speed": np.divide(totals["distance"], totals["hours"] - totals["waits"]),
        }
    return np.append(run.periods[key].values, (totals | means)[key])


def _ramps(runs: dict[str, Run]) -> list[Table]:
    places = {
        str(name): (x, str(kind))
        for run in runs.values()
        if "ramp" in run.result.dims
        for name, x, kind in zip(
            *(run.result[key].values for key in ("ramp", "ramp_x", "ramp_kind")), strict=True
        )
    }
    if not places:
        return []
    ramps, frame = sorted(places, key=places.__getitem__), [*runs.values()][-1].frame
    columns = [Column("Ramp", ramps), Column("Kind", [places[ramp][1] for ramp in ramps])]
    columns.append(Column(frame.place, [frame.notation.post(places[ramp][0]) for ramp in ramps], 2))
    for group, decimals in (("Vehicles served", 0), ("Longest wait (min)", 1)):
        for name, run in runs.items():
            served = run.result["ramp_total"][-1].to_series() if "ramp" in run.result.dims else {}
            values = [(run.ramp_waits if decimals else served).get(ramp, np.nan) for ramp in ramps]
            columns.append(
                Column(name, values, decimals, group) if len(runs) > 1 else Column(group, values, decimals)
            )
    return [Table("Ramps", columns, "The longest wait is of those who get onto the road within the run.")]
