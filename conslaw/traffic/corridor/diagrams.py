"""The sections' diagrams as unknowns: a first estimate, its bounds, and the trapezoids that they stand for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import units
from .bottlenecks import Spell, queued
from .layout import Layout, by_section
from .readings import Readings, quantile

FREE, CAPACITY, BEND, PACE, WAVE = range(5)
"""The rows of the unknowns, all logarithms: the free speed; the capacity; the share of it up to which traffic keeps
that speed; the share of that speed which is left at capacity; and the speed of waves in a queue."""

_LANE = np.array([1500, 2000, 2400]) * units.VEH_H.size  # the least, usual and greatest capacity to assume
_WAVE = np.array([8, 18, 35]) * units.KM_H.size  # the same for the wave speed
_BEND, _PACE = 0.6, 0.9


class Diagrams(NamedTuple):
    """The unknowns over (row, section), and for each section whether the data shows its capacity, and a queue."""

    first: np.ndarray
    least: np.ndarray
    most: np.ndarray
    capacity_seen: np.ndarray
    queue_seen: np.ndarray

    @classmethod
    def of(cls, data: Readings, layout: Layout, spells: list[Spell]) -> Diagrams:
        slow = queued(data, data.filled[1])
        flow, speed, free, lanes, slow, timed = (
            by_section(1.0 * values, layout.section)
            for values in (*data.filled, data.free_speed, data.lanes, slow, np.isfinite(data.speed))
        )
        light, slow, full = (slow == 0) & (timed > 0), (slow > 0) & (timed > 0), np.zeros(slow.shape, bool)
        for spell in spells:
            if not spell.temporary:
                full[spell.intervals, layout.section[spell.station + 1]] = True
        capacity_seen, queue_seen = full.sum(0) > 0, slow.sum(0) >= 2
        seen, level, dense = capacity_seen | queue_seen, _median(flow, slow), _median(flow / speed, slow)

        # A queue's readings lie on the falling line, whose usual slope then leads up to the capacity.
        peak = np.minimum((level + _WAVE[1] * dense) / (1 + _WAVE[1] / (_PACE * free)), _LANE[2] * lanes)
        busiest = ndimage.uniform_filter1d(flow, max(round(900 / data.step), 1), 0).max(0)
        capacity = np.where(capacity_seen, _median(flow, full), np.fmax(1.02 * busiest, peak * queue_seen))
        usual = np.clip(np.median((capacity / lanes)[seen]), _LANE[0], _LANE[2]) if seen.any() else _LANE[1]
        capacity = np.maximum(capacity, np.where(seen, 0.01, usual * lanes))
        shapes = (
            _rising(flow[own, k] / capacity[k], speed[own, k], free[k]) for k, own in enumerate(light.T)
        )
        free, bend, pace = np.transpose(list(shapes))
        fall = (capacity - level) / np.maximum(dense - capacity / (pace * free), 1e-6)

        one, room = np.ones(free.size), np.where(seen, 1.5, 1.0)
        waves = np.minimum(np.where(queue_seen, _WAVE[[0, 2], None], _WAVE[1]), free)
        least = np.log([0.9 * free, capacity / room, 0.1 * one, 0.6 * one, waves[0]])
        most = np.log([1.05 * free, capacity * room, 0.98 * one, 0.995 * one, waves[1]])
        first = np.log([free, capacity, bend, pace, np.fmax(fall, _WAVE[0])])
        return cls(np.clip(first, least, most), least, most, capacity_seen, queue_seen)

    @property
    def widest(self) -> np.ndarray:
        """The trapezoids with the greatest jam densities that the bounds allow."""
        return trapezoids(np.where(np.arange(5)[:, None] == CAPACITY, self.most, self.least))


def _median(values: np.ndarray, when: np.ndarray) -> np.ndarray:
    return quantile(np.where(when, values, np.nan), 0.5)


def _rising(load: np.ndarray, speed: np.ndarray, usual: float) -> tuple[float, float, float]:
    """The free speed, bend and pace that best give `speed` at each `load`, which is a share of the capacity."""
    if load.size < 3:
        return usual, _BEND, _PACE
    bend, pace = (
        own.reshape(-1, 1) for own in np.meshgrid(np.linspace(0.2, 0.9, 8), np.linspace(0.695, 0.995, 21))
    )
    load = np.clip(load, 1e-6, 1)
    shapes = load / (load + np.maximum(load - bend, 0) / (1 - bend) * (1 / pace - 1))
    free = np.median(speed / shapes, axis=1, keepdims=True)
    # Where the readings leave it open, the usual shape wins.
    odd = 0.02 * (bend - _BEND) ** 2 + 0.2 * (pace - _PACE) ** 2
    best = np.argmin(abs(free * shapes - speed).mean(1, keepdims=True) + odd * usual / np.sqrt(load.size))
    return free.flat[best], bend.flat[best], pace.flat[best]


def trapezoids(unknowns: np.ndarray) -> np.ndarray:
    """The parameters of `Trapezoidal`, in its order, over all lanes."""
    free, capacity, bend, pace, wave = np.exp(unknowns)
    critical = capacity / (pace * free)
    return np.array([free, -wave, bend * capacity / free, critical, critical + capacity / wave])


def pull_back(unknowns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The gradient in the unknowns, from that in the parameters of `trapezoids`."""
    free, wave, first, critical, jam = trapezoids(unknowns)
    bend, peak, fall = slopes[2] * first, (slopes[3] + slopes[4]) * critical, slopes[4] * (jam - critical)
    return np.array(
        [slopes[0] * free - bend - peak, bend + peak + fall, bend, -peak, slopes[1] * wave - fall]
    )
