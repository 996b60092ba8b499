"""The report of a corridor's fit: measured beside modelled."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..corridor import CorridorFit
from ..corridor.readings import Readings
from ..messages import noting
from ..scenario.scenario import Scenario
from ..units import KM_H
from . import assumptions, comparison, pictures
from .page import Card, Column, Page, Part, Picture, Table, figure
from .pictures import Frame, Map
from .runs import Run

_PANELS = 24  # Stations in one picture, which then fits a page.
_SEEN = (
    "These are errors on the readings that the road was fitted to. They show that it can replay this day, and not "
    "how well it predicts another."
)


def page(fit: CorridorFit, scenario: Scenario) -> Page:
    """Replay the fit, and lay out its report."""
    with noting() as doubts:
        run = Run.of(fit.road.simulate(), scenario._notation)
    frame, trips = run.frame, fit.travel_times
    figures = _acceptance(fit, frame)
    curves = {
        name.capitalize(): (trips.index.values - fit._first, trips[name].values / 60)
        for name in ("measured", "modelled")
    }
    queue = {"Modelled": (run.result["t"].values, run.queue)}
    charts = pictures.charts(
        {
            "Travel time, by when one sets out (min)": curves,
            f"Road that is queued ({frame.unit('length')})": queue,
        },
        {f"Delay in each {run.period} (veh-h)": {"Modelled": (run.edges, run.periods["delay"].values)}},
        frame,
        "Travel times are from the first station with readings to the last. The measured one follows the "
        "stations' speeds.",
    )
    columns = [
        Column("Measure", figures.index),
        *(Column(key.capitalize(), figures[key], 1) for key in ("value", "target")),
    ]
    acceptance = Table("Acceptance figures", [*columns, Column("Cases", figures["count"], 0)], _SEEN)
    parts = [
        Part("Speeds", [_maps(fit, frame), acceptance]),
        Part("Bottlenecks", [_bottlenecks(fit, frame)]),
        Part("Travel times, queues and delay", [charts, comparison.by_period(run)]),
        Part("Stations", [_stations(fit, frame), *_faults(fit), *_series(fit, frame)]),
        Part(
            "Assumptions",
            [[*scenario.notes, *assumptions.METHOD], _sections(fit, frame), *_ramps(fit, frame)],
        ),
    ]
    about = [run.extent, f"Fitted to {fit.errors['used'].sum()} of {len(fit.errors)} detector stations"]
    cards = [_card(*row) for row in figures[["value", "target"]].itertuples()]
    cards.append(Card("Modelled delay", figure(run.totals["delay"]), "veh-h", "over the whole period"))
    return Page(
        "Calibration report", scenario.title, about, cards, [*scenario.warnings, *doubts], parts, figures
    )


def _acceptance(fit: CorridorFit, frame: Frame) -> pd.DataFrame:
    rows = {
        "speed_error": (f"Mean speed error ({frame.unit('speed')})", frame.notation.amount(1.0, "speed")),
        "geh_under_5": ("Hourly GEH under 5 (%)", 100),
        "travel_times_within_15": ("Travel times within 15% (%)", 100),
    }
    figures = fit.acceptance.loc[list(rows), ["value", "target", "count"]]
    figures[["value", "target"]] = figures[["value", "target"]].mul(
        [size for _, size in rows.values()], axis=0
    )
    return figures.set_axis(pd.Index([name for name, _ in rows.values()], name="measure"))


def _card(name: str, value: float, target: float) -> Card:
    label, _, unit = name[:-1].rpartition(" (")
    if np.isnan(value) or np.isnan(target):
        return Card(
            label, figure(value, 1), unit, "too few readings" if np.isnan(value) else "at the stations"
        )
    met = value >= target if unit == "%" else value <= target
    detail = f"{'meets' if met else 'misses'} the usual {target:.3g}{' ' * (unit != '%')}{unit}"
    return Card(label, figure(value, 1), unit, detail, "good" if met else "bad")


def _labels(fit: CorridorFit) -> dict[Any, str]:
    """Each station's name, with its id if that is another."""
    return {
        key: str(key) if name == str(key) else f"{name} ({key})" for key, name in fit.errors["name"].items()
    }


def _speeds(fit: CorridorFit) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The edges of the intervals that were fitted, and the speeds over those and the stations."""
    measured, modelled = (Readings.of(side).pooled() for side in (fit.stations, fit.modelled))
    return measured.bounds, {"Measured": measured.speed / KM_H.size, "Modelled": modelled.speed / KM_H.size}


def _maps(fit: CorridorFit, frame: Frame) -> Picture:
    x, (bounds, speeds) = fit.errors["x"].to_numpy(), _speeds(fit)
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    return pictures.speed_maps(
        {name: Map(bounds, edges, speed) for name, speed in speeds.items()},
        dict(zip(fit.errors["x"], map(str, fit.errors["name"]), strict=True)),
        np.quantile(speeds["Modelled"], 0.99),
        frame,
        "Speed at each station. Traffic moves up the page, and queues grow downward. Grey was not observed.",
    )


def _series(fit: CorridorFit, frame: Frame) -> list[Picture]:
    bounds, plain = _speeds(fit)
    speeds = {name: frame.notation.amount(speed, "speed") for name, speed in plain.items()}
    t, errors = (bounds[1:] + bounds[:-1]) / 2, fit.errors
    panels = [
        (
            f"{frame.notation.post(x):.2f}{' (not fitted)' * (not used)} · {name}",
            {side: (t, speed[:, j]) for side, speed in speeds.items()},
        )
        for j, (x, used, name) in enumerate(zip(errors["x"], errors["used"], errors["name"], strict=True))
        if np.isfinite(speeds["Measured"][:, j]).any()
    ]
    top = max(np.nanquantile(speed, 0.999) for speed in speeds.values())
    caption = f"Speed ({frame.unit('speed')}) at each station that has readings, by {frame.place.lower()}."
    return [
        pictures.stations(panels[k : k + _PANELS], top, frame, caption)
        for k in range(0, len(panels), _PANELS)
    ]


def _bottlenecks(fit: CorridorFit, frame: Frame) -> Table | str:
    if (found := fit.bottlenecks).empty:
        return "No bottleneck was active in this period, so the readings say little of the road's capacity."
    labels = _labels(fit)
    columns = [
        Column(frame.place, frame.notation.post(found["x"]), 2),
        Column("After station", [labels.get(key, key) for key in found["upstream"]]),
        Column("Before station", [labels.get(key, "none") for key in found["downstream"]]),
        Column("From", [*map(frame.time, found["start"] - fit._first)]),
        Column("Until", [*map(frame.time, found["end"] - fit._first)]),
        Column("Discharge (veh/h)", found["discharge"], 0),
        Column(f"Longest queue ({frame.unit('length')})", frame.notation.amount(found["queue"], "length"), 2),
        Column("Replayed (%)", 100 * found["modelled"], 0),
        Column("Modelled as", np.where(found["temporary"], "temporary", "capacity")),
    ]
    note = "A bottleneck is active while traffic is queued before it and free after it. "
    return Table(
        "Active bottlenecks",
        columns,
        note + "“Replayed” is the share of that time in which the model has it too.",
    )


def _stations(fit: CorridorFit, frame: Frame) -> Table:
    errors, speed = fit.errors, frame.unit("speed")
    columns = [
        Column("Station", _labels(fit).values()),
        Column(frame.place, frame.notation.post(errors["x"]), 2),
        Column("Fitted", np.where(errors["used"], "yes", "no")),
        Column("Observed (%)", 100 * errors["observed"], 0),
        Column(f"Speed error ({speed})", frame.notation.amount(errors["speed_error"], "speed"), 1),
        Column(f"Speed bias ({speed})", frame.notation.amount(errors["speed_bias"], "speed"), 1, signed=True),
        Column("Flow bias (%)", 100 * errors["flow_bias"], 1, signed=True),
        Column("GEH under 5 (%)", 100 * errors["geh_under_5"], 0),
    ]
    return Table("Errors at each station", columns, "A bias is the model's mean less the measured one.")


def _faults(fit: CorridorFit) -> list[Table]:
    faults, labels = fit.faults, _labels(fit)
    columns = [
        Column("Station", [labels.get(key, key) for key in faults["station"]]),
        Column("Why", faults["reason"]),
    ]
    columns.append(Column("Left out", np.where(faults["left_out"], "yes", "no")))
    return [Table("Stations that look faulty", columns)] * (not faults.empty)


def _sections(fit: CorridorFit, frame: Frame) -> Table:
    found, amount, unit = fit.sections, frame.notation.amount, frame.unit
    columns = [
        Column("From", frame.notation.post(found["start"]), 2),
        Column("To", frame.notation.post(found["end"]), 2),
        Column("Station", found["station"]),
        Column("Lanes", found["lanes"], 0),
        Column(f"Free speed ({unit('speed')})", amount(found["free_speed"], "speed"), 1),
        Column("Capacity (veh/h)", found["capacity"], 0),
        Column(
            "Capacity is",
            np.select([found["capacity_seen"], found["queue_seen"]], ["seen", "estimated"], "assumed"),
        ),
        Column(f"Wave speed ({unit('speed')})", amount(abs(found["wave_speed"]), "speed"), 1),
        Column(f"Jam density ({unit('density')}/lane)", amount(found["jam_density"], "density"), 0),
    ]
    return Table(
        "Fitted sections",
        columns,
        "A capacity is seen at an active bottleneck, estimated from a queue, or else assumed.",
    )


def _ramps(fit: CorridorFit, frame: Frame) -> list[Table]:
    found = fit.ramps
    columns = [
        *(Column(key.capitalize(), found[key]) for key in ("name", "kind")),
        Column(frame.place, frame.notation.post(found["x"]), 2),
        Column("Source", found["source"]),
        Column("Vehicles", found["vehicles"], 0),
        Column("Peak flow (veh/h)", found["peak_flow"], 0),
    ]
    note = "A “placed” ramp has a known place and a fitted flow. "
    note += "An “assumed” one makes up the difference between two stations."
    return [Table("Fitted ramps", columns, note)] * (not found.empty)
