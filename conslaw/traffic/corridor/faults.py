"""Find readings and stations that look faulty, before the fit."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import units
from .readings import Readings

_FASTEST, _MOST_FLOW = 200 * units.KM_H.size, 3200 * units.VEH_H.size
_BUSY = 600 * units.VEH_H.size  # so much traffic leaves no five minutes empty
_STUCK = {"flow": 3600.0, "speed": 3 * 3600.0}  # seconds; whole numbers of km/h may well repeat for an hour
_FEWEST = 0.2  # the least share of its readings with which a station is used
_ODD, _ABSURD = 1.25, 1.8  # ratios to the counts on both sides
ONLY_RAMPS = ", which only ramps could explain"


class Fault(NamedTuple):
    """What is wrong with the station of this index, and whether the fit does without all of it."""

    station: int
    reason: str
    left_out: bool = False


def possible(data: Readings) -> Readings:
    """`data` without what no detector can have seen, such as the -1 or the speed of 0 that stand for a gap."""
    flow = np.where(np.isfinite(data.flow) & (data.flow >= 0), data.flow, np.nan)
    speed = np.where((data.speed > 0) & (data.speed < _FASTEST) & (flow != 0), data.speed, np.nan)
    return dataclasses.replace(data, flow=flow, speed=speed)


def screen(data: Readings, excluded: np.ndarray) -> tuple[Readings, np.ndarray, list[Fault]]:
    """`data` without its faulty readings, which stations to fit, and the faults. It ignores `excluded` stations."""
    values, faults = {"flow": data.flow.copy(), "speed": data.speed.copy()}, []
    had = (np.isfinite(data.flow) & np.isfinite(data.speed)).any(0)
    silent = _outage(data.flow[:, ~excluded])
    for own, beside in _with_neighbours(had & ~excluded):
        flow = data.flow[:, own]
        wrong = {
            ("flow", "counts more than its lanes can carry"): flow > _MOST_FLOW * data.stated_lanes[own],
            ("flow", "counts nothing while its neighbours are busy"): (flow == 0)
            & (data.flow[:, beside] > _BUSY).all(1),
            ("flow", "falls silent together with all the others"): (flow == 0) & silent,
        }
        for name, longest in _STUCK.items():
            series = getattr(data, name)
            stuck = _stuck(series[:, own], series[:, beside], max(longest / data.step, 6))
            wrong[name, f"repeats one {name} while its neighbours' changes"] = stuck
        for (name, reason), when in wrong.items():
            if when.any():
                values[name][when, own] = np.nan
                faults.append(
                    Fault(own, f"{reason} in {when.mean():.0%} of the intervals, which are left out")
                )
    data = dataclasses.replace(data, flow=values["flow"], speed=values["speed"])

    shares = (np.isfinite(data.flow) & np.isfinite(data.speed)).mean(0)
    used = ~excluded & (shares > _FEWEST * shares[~excluded].max(initial=0))
    for own in np.flatnonzero(~used & ~excluded).tolist():
        some = f"has usable readings in only {shares[own]:.0%} of the intervals"
        faults.append(Fault(own, some if had[own] else "has no observed readings", True))
    faults += _unlike_neighbours(data, used)
    used[[fault.station for fault in faults if fault.left_out]] = False
    return data, used, faults


def _with_neighbours(among: np.ndarray) -> list[tuple[int, list[int]]]:
    order = np.flatnonzero(among).tolist()
    pairs = [(own, order[max(k - 1, 0) : k] + order[k + 1 : k + 2]) for k, own in enumerate(order)]
    return pairs if len(order) > 1 else []


def _outage(flow: np.ndarray) -> np.ndarray:
    """The intervals in which no station counts anything, though the road is busy before and after."""
    most, steps = np.nan_to_num(flow).max(1, initial=0), np.arange(len(flow))
    return (most == 0) & (np.interp(steps, steps[most > 0], most[most > 0]) > _BUSY if most.any() else False)


def _stuck(own: np.ndarray, beside: np.ndarray, least: float) -> np.ndarray:
    """Long runs of one value, while the values `beside` it go up and down as real ones do."""
    found = np.zeros(own.size, bool)
    runs, _ = ndimage.label((np.diff(own) == 0) & (own[1:] > 0))
    for (run,) in ndimage.find_objects(runs):
        span = slice(run.start, run.stop + 1)
        if span.stop - span.start >= least:
            changes = np.diff(beside[span], axis=0)
            turns = changes[1:] * changes[:-1] < -((1e-3 * own[run.start]) ** 2)
            found[span] = (turns.mean(0) > 0.25).any()
    return found


def _unlike_neighbours(data: Readings, used: np.ndarray) -> list[Fault]:
    faults, slow = [], data.slow(data.speed)
    for own, beside in _with_neighbours(used):
        if len(beside) < 2:
            continue
        flows = data.flow[:, [own, *beside]]
        totals = flows[np.isfinite(flows).all(1)].sum(0)
        if totals.all():
            ratios = np.log(totals[0] / totals[1:])
            nearer = ratios[np.argmin(abs(ratios))] * (ratios.prod() > 0)
            if abs(nearer) > np.log(_ODD):
                reason = f"counts at least {abs(np.expm1(nearer)):.0%} {'more' if nearer > 0 else 'less'} than both "
                absurd = bool(abs(nearer) > np.log(_ABSURD))
                faults.append(Fault(own, reason + "its neighbours" + ONLY_RAMPS * (not absurd), absurd))
        ratios = data.light_speed[own] / data.light_speed[beside] - 1
        if (ratios > 0.15).all() or (ratios < -0.15).all():
            way = "faster" if ratios[0] > 0 else "slower"
            faults.append(
                Fault(own, f"reads {abs(ratios).min():.0%} {way} than its neighbours in light traffic")
            )
        queued = slow[:, beside].all(1) & np.isfinite(data.speed[:, own])
        if queued.sum() * data.step >= 1800 and slow[queued, own].mean() < 0.1:
            faults.append(Fault(own, "shows free flow while both its neighbours are in a queue"))
    return faults
