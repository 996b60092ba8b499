"""Find the active bottlenecks: places with a queue before them and free flow after."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from .. import units
from .readings import Readings

_SHORTEST = 900.0  # seconds
_WELL_BELOW = 0.85  # of what passes at other times; a drop in capacity at breakdown is seldom more


class Spell(NamedTuple):
    """Some `intervals` in which the head of a queue lies between the station of this index and the next.

    It is `temporary` if the road's own capacity does not explain it: the next station passes much more at other
    times, as after an incident, or there is no next station.
    """

    station: int
    intervals: slice
    temporary: bool


def queued(data: Readings, speed: np.ndarray) -> np.ndarray:
    """Whether each station is in a queue, over (interval, station). One odd reading does not count."""
    size = 3 if data.step < _SHORTEST else 1
    return data.slow(ndimage.median_filter(speed, (size, 1), mode="nearest"))


def heads(slow: np.ndarray) -> np.ndarray:
    """Whether each station is the foremost in a queue."""
    return slow & ~np.pad(slow[:, 1:], ((0, 0), (0, 1)))


def spells(data: Readings) -> list[Spell]:
    """The spells of all bottlenecks, in order along the road."""
    flow, speed = data.filled
    found, least = [], min(_SHORTEST, data.bounds[-1])
    for station, active in enumerate(heads(queued(data, speed)).T):
        last = station == len(data.x) - 1
        for (run,) in ndimage.find_objects(ndimage.label(active)[0]):
            after = flow[:, station + (not last)]
            temporary = last or np.median(after[run]) < _WELL_BELOW * np.quantile(after, 0.95)
            if data.bounds[run.stop] - data.bounds[run.start] >= least or last:
                found.append(Spell(station, run, bool(temporary)))
    return found


def table(found: list[Spell], data: Readings, model: Readings, edges: np.ndarray) -> pd.DataFrame:
    """A row for each spell. `edges` are where each station's section starts and ends, over (2, station)."""
    (flow, speed), rows = data.filled, []
    slow, ours = queued(data, speed), heads(queued(data, model.speed))
    for station, run, temporary in found:
        last, head = station == len(data.x) - 1, edges[1, station]
        reach = slow[run, station::-1].cumprod(1).sum(1).max()
        rows.append(
            (
                head, data.ids[station], "" if last else data.ids[station + 1], *data.bounds[[run.start, run.stop]],
                np.median(flow[run, station + (not last)]) / units.VEH_H.size, head - edges[0, station + 1 - reach],
                temporary, ours[run, station].mean(),
            )
        )  # fmt: skip
    columns = "x upstream downstream start end discharge queue temporary modelled"
    return pd.DataFrame(rows, columns=columns.split())
