"""The paths of single vehicles through any result."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...core import checks
from .outcome import Outcome
from .vehicles import reached

_UNITLESS_VEHICLES = 40
_MOST_RECORDS = 10**8
_GOLDEN = (math.sqrt(5) - 1) / 2


def trajectories(result: xr.Dataset, *, every: float | None = None, flux: Any = None) -> pd.DataFrame:
    """A table of `vehicle`, `t` and `x` at the saved times, as `read_trajectories` gives.

    It follows one vehicle in `every`: by default each one, or about 40 in all if the result has no units.
    Vehicles are numbered from the front, and then come those of each on-ramp. At an off-ramp its share of them
    leave, evenly spread. A batch adds a column for each of its dimensions.
    """
    road = Outcome(result, flux)
    counts = road.counts
    if every is None:
        every = 1.0 if road.amounts.real else (vehicle_count(road) or 1.0) / _UNITLESS_VEHICLES
    every = checks.positive("every", every)
    records = road.u.sum() * road.grid.dx / every
    if records > _MOST_RECORDS:
        raise ValueError(
            f"every={every:g} makes {records:.3g} records, and the limit is {_MOST_RECORDS:.0e}; follow "
            "fewer vehicles with a larger every="
        )
    tables = []
    for member in np.ndindex(counts.shape[:-2]):
        labels = {
            str(dim): road.field[dim].values[k] for dim, k in zip(road.field.dims, member, strict=False)
        }
        tables.append(_follow(road, member, every).assign(**labels))
    return pd.concat(tables, ignore_index=True)


def vehicle_count(road: Outcome) -> float:
    """The most vehicles that any member has; with ramps, about the most that pass one place."""
    counts = road.counts
    gained = np.cumsum(road.joined[..., -1, :] - road.joined[..., 0, :], axis=-1).max(axis=-1)
    entered = 0.0 if road.ring else counts[..., -1, 0] - counts[..., 0, 0]
    return float((road.u[..., 0, :].sum(axis=-1) * road.grid.dx + entered + gained).max())


class _Group(NamedTuple):
    """Vehicles on one leg of the road, between ramps.

    Attributes:
        level: each one's value of the leg's counts.
        since: its first saved time there.
        urge: from 0 to 1. Each off-ramp divides it by the share that stays, and at 1 the vehicle leaves.
    """

    number: np.ndarray
    level: np.ndarray
    since: np.ndarray
    urge: np.ndarray

    @classmethod
    def of(cls, number: np.ndarray, count: np.ndarray, entered: np.ndarray) -> _Group:
        return cls(number, count, np.searchsorted(entered, count), (number + 0.5) * _GOLDEN % 1)


def _numbers(low: float, high: float, every: float) -> np.ndarray:
    """The k for which (k + 1/2) `every` is above `low`, and at most `high`."""
    return np.arange(math.floor(low / every - 0.5) + 1, math.floor(high / every - 0.5) + 1)


def _follow(road: Outcome, member: tuple[int, ...], every: float) -> pd.DataFrame:
    """Vehicle k starts with (k + 1/2) `every` ahead of it."""
    ahead = np.zeros((road.t.size, road.grid.cells + 1))
    np.cumsum(np.maximum(road.u[member][:, ::-1], 0.0) * road.grid.dx, axis=1, out=ahead[:, 1:])
    numbers, saved, ranks = map(np.concatenate, zip(*_legs(road, member, every, ahead[:, ::-1]), strict=True))
    order, places = np.argsort(saved, kind="stable"), np.empty(saved.size)
    for row, own in zip(
        ahead, np.split(order, np.searchsorted(saved[order], np.arange(1, road.t.size))), strict=True
    ):
        places[own] = reached(row, road.grid.edges[::-1], ranks[own])
    order = np.lexsort((saved, numbers))
    return pd.DataFrame({"vehicle": numbers[order], "t": road.t[saved[order]], "x": places[order]})


def _legs(
    road: Outcome, member: tuple[int, ...], every: float, ahead: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each leg, lap after lap: the records' vehicles and saved times, and the traffic ahead of each."""
    t, ramps, totals = road.t, road.ramps, road.ramps.total[member]
    edges = np.unique([0, *ramps.edges, road.grid.cells])
    entered = np.maximum.accumulate(road.counts[member][:, edges[:-1]]).T
    left = np.maximum.accumulate(road.left_cell[member][:, edges[1:] - 1]).T
    everyone = ahead[0, 0] + (0.0 if road.ring else entered[0, -1] - entered[0, 0])
    next_number, passing, when = _numbers(0.0, everyone, every).size, np.zeros((2, 0), int), np.zeros(0)
    urge = np.zeros(0)
    for step in itertools.count():
        lap, leg = divmod(step, edges.size - 1)
        if lap and not (road.ring and when.size):
            return
        first, last = edges[leg : leg + 2]
        groups = [_Group(passing[0], np.interp(when, t, entered[leg]), passing[1], urge)]
        if not lap:
            number = _numbers(ahead[0, last], ahead[0, first] if leg else everyone, every)
            groups += [
                _Group.of(number, left[leg, 0] + (number + 0.5) * every - ahead[0, last], entered[leg])
            ]
            for total in totals.T[ramps.on & (ramps.edges == first)]:
                number = _numbers(0.0, total[-1] - total[0], every)
                joins = reached(np.maximum.accumulate(total - total[0]), t, (number + 0.5) * every)
                groups += [_Group.of(next_number + number, np.interp(joins, t, entered[leg]), entered[leg])]
                next_number += number.size
        number, count, since, urge = map(np.concatenate, zip(*groups, strict=True))
        until = np.maximum(np.searchsorted(left[leg], count, "right"), since)
        vehicle = np.repeat(np.arange(number.size), until - since)
        saved = np.arange(vehicle.size) - (np.cumsum(until - since) - until)[vehicle]
        rank = count[vehicle] - left[leg, saved] + ahead[saved, last]
        # An empty stretch has one rank all along it, so rounding must not move a vehicle off its leg.
        yield (
            number[vehicle],
            saved,
            np.minimum(np.maximum(rank, np.nextafter(ahead[saved, last], np.inf)), ahead[saved, first]),
        )

        for total in totals.T[~ramps.on & (ramps.edges == last)]:
            share = np.diff(total) / np.maximum(np.diff(left[leg]), 1e-300)
            urge = urge / np.maximum(1 - share[np.clip(until - 1, 0, t.size - 2)], 1e-12)
        goes_on = (until < t.size) & (urge < 1)
        passing, urge = np.stack([number, until])[:, goes_on], urge[goes_on]
        when = reached(left[leg], t, np.clip(count[goes_on], left[leg, 0], left[leg, -1]))
