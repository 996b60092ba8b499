"""Say what the data leaves open, and when a fit should not be trusted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from .bottlenecks import queued
from .faults import ONLY_RAMPS, Fault
from .fit import CorridorFit
from .layout import Layout
from .readings import Readings

_FAR = 1000.0  # metres between stations
_POOR = 8.0  # km/h, which is 5 mph
_LANE = (1000.0, 2800.0)  # veh/h; no freeway lane has a capacity outside this
_SILENCE = 3600.0  # seconds
_LISTED = 8


def _listing(names: Iterable[Any]) -> str:
    names = list(map(str, names))
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)


def misfits(errors: pd.DataFrame) -> list[Fault]:
    """The stations that the fitted road reproduces far worse than the others."""
    found, used = [], errors[errors["used"]]
    for k, own in enumerate(errors.itertuples()):
        if own.used and own.speed_error > max(_POOR, 3 * used["speed_error"].median()):
            found.append(Fault(k, "has speeds that the fit misses three times as far as the other stations'"))
        if own.used and abs(own.flow_bias) > 0.1:
            found.append(Fault(k, f"has counts that the fit misses by {own.flow_bias:+.0%} over the day"))
    return found


def notes(fit: CorridorFit, data: Readings, layout: Layout) -> Iterator[str]:
    """What the data does not fix."""
    sections, ramps, spells = fit.sections, fit.ramps, fit.bottlenecks
    if assumed := (ramps["source"] == "assumed").sum():
        yield (
            f"{assumed} ramp(s) are assumed, because the stations' counts differ. Counts show only the net flow "
            "between two stations: not where it joins or leaves, nor an entry and an exit that cancel, nor how much "
            "of it is a detector's error. Give the ramps' places and counts, if you have them."
        )
    placed = ramps[ramps["source"] == "placed"]
    gap = pd.Series(data.x.searchsorted(placed["x"]), placed.index)
    if len(shared := placed["name"][gap.duplicated(keep=False)]):
        yield f"The ramps {_listing(shared)} share their stations with another, so only the net flow is fixed."
    if layout.unseen:
        names = (ramp.name or f"at {ramp.x:.0f} m" for ramp in layout.unseen)
        yield f"The ramps {_listing(names)} have no station with readings on one side, and are left out."
    if (ramps["kind"] == "on").any() and len(spells):
        yield (
            "Queues on ramps, and trips that avoided the jam, are not seen, and in the model nobody diverts. So "
            "removing a bottleneck may gain less than it predicts, and a long closure may cost less."
        )
    if len(never := sections["station"][~sections["capacity_seen"] & ~sections["queue_seen"]]):
        yield (
            f"Traffic never queued or reached capacity at station(s) {_listing(never)}. The capacity, wave speed and "
            "jam density there are assumed, and the delay of a closure there rests on them."
        )
    if len(behind := sections["station"][~sections["capacity_seen"] & sections["queue_seen"]]):
        yield (
            f"Station(s) {_listing(behind)} held only queues from further on. Their capacity is at least what they "
            "carried, and beyond that an estimate."
        )
    for own in spells[spells["downstream"] != ""].drop_duplicates("upstream").itertuples():
        if np.ptp(fit.errors["x"].loc[[own.upstream, own.downstream]]) > _FAR:
            yield (
                f"The bottleneck between stations {own.upstream} and {own.downstream} could lie anywhere between "
                "them, and they are far apart."
            )
    if spells["temporary"].any():
        yield (
            "A temporary bottleneck is one that the road's capacity does not explain, such as an incident or a queue "
            "from beyond the last station. The road keeps it, with that day's times and flows, in every scenario."
        )
    if queued(data, data.filled[1])[:, 0].any():
        yield "A queue reached the first station. The demand and the delay upstream of it are not seen."
    if np.isnan(data.stated_lanes).any():
        unknown = _listing(data.ids[np.isnan(data.stated_lanes)])
        yield f"The lanes of station(s) {unknown} are not given, and are taken from the busiest readings."


def warnings(fit: CorridorFit, data: Readings) -> Iterator[str]:
    """Reasons not to trust the fit."""
    figures, sections = fit.acceptance["value"], fit.sections
    assumed = (fit.ramps["source"] == "assumed").any()
    if figures["speed_error"] > _POOR:
        yield f"the model's speeds are off by {figures['speed_error']:.0f} km/h on average; see the stations' errors"
    for name, what in (
        ("geh_under_5", "hourly flows have a GEH under 5"),
        ("travel_times_within_15", "travel times are within 15%"),
    ):
        if figures[name] < (target := fit.acceptance["target"][name]):
            yield f"only {figures[name]:.0%} of the {what}, and {target:.0%} is the usual least"
    if not (sections["capacity_seen"] | sections["queue_seen"]).any():
        yield "traffic flowed freely throughout, so every capacity is assumed; fit a day with queues to predict them"
    if (
        len(odd := fit.faults["station"][[own.endswith(ONLY_RAMPS) for own in fit.faults["reason"]]])
        and assumed
    ):
        yield (
            f"the station(s) {_listing(odd)} count far more or less than both neighbours. If they are at fault, "
            "the ramps that are assumed there are false, and make a scenario's queues grow too fast; compare with a "
            "fit that excludes them"
        )
    seen = np.flatnonzero(np.r_[True, np.isfinite(data.flow).any(1), True])
    if (silence := (np.diff(seen).max() - 1) * data.step) > _SILENCE:
        yield (
            f"no station has readings for {silence / 3600:.3g} hours on end, so the traffic in that time is made "
            "up, and its delay is counted too; fit each period that has readings by itself"
        )
    lane = sections["capacity"] / sections["lanes"]
    if len(odd := sections["station"][~lane.between(*_LANE)]):
        yield (
            f"the capacity at station(s) {_listing(odd)} is outside {_LANE[0]:.0f} to {_LANE[1]:.0f} veh/h a lane; "
            "check the lanes, and the unit of flow"
        )
    if np.isnan(data.light_speed).all():
        yield "traffic was never light, so every free speed is assumed; fit more hours, and check the unit of speed"
    elif sections["free_speed"].median() < 45:
        yield f"free traffic moves at only {sections['free_speed'].median():.0f} km/h; check the unit of speed"
