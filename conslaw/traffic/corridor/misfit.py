"""How far a run is from the readings, and the slopes of that."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .layout import Layout, by_section
from .model import SAVES
from .readings import Readings

_READING, _HOUR, _ZONE, _TRIP = 0.08, 0.25, 0.5, 10.0
"""Beside 1 m/s of error in a station's speed, the weights of: a GEH of 1 in one reading, and in an hour's mean; 1 m/s
in the mean speed over a section; and the logarithm of the time for the whole road."""
_GUESSED = 0.1  # the weight of a flow that fills a gap; it keeps the ramps there from running wild
_CRAWL = 0.5  # m/s; smaller errors count by their square, and a standing queue takes a finite time to cross

Slopes = tuple[float, np.ndarray]


def _huber(errors: np.ndarray, weights: np.ndarray | float, knee: float, allowed: float = 0.0) -> Slopes:
    """The weighted sum of what is more than `allowed` in each error, rounded off within `knee`; and its slopes."""
    beyond = errors - np.clip(errors, -allowed, allowed)
    size = np.hypot(beyond, knee)
    return float(np.sum(weights * (size - knee))), weights * beyond / size


class Misfit:
    """A sum of mean errors, in m/s."""

    def __init__(self, data: Readings, layout: Layout) -> None:
        self.cell, self.starts, self.widths = layout.cell, layout.edges[:-1], np.diff(layout.edges)
        timed, (self.flow, self.speed) = np.isfinite(data.speed), data.filled
        self.timed = timed / timed.sum()
        self.counted = np.where(np.isfinite(data.flow), 1.0, _GUESSED) / timed.sum()
        self.hour = 2 * round(1800 / data.step) + 1
        self.geh = 60 / np.sqrt(self.flow + 0.03)  # for a difference of one vehicle a second
        self.zone_speed = by_section(self.speed, layout.section) + _CRAWL
        self.zone_timed = by_section(self.timed, layout.section)

    def __call__(self, u: np.ndarray, trapezoids: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The misfit of the densities `u`, over (time, cell), and its slopes in those and in each cell's trapezoid."""
        free, wave, first, critical, jam = np.repeat(trapezoids, self.widths, axis=1)
        u, run = np.maximum(u, 1e-6), critical - first
        rise = (wave * (critical - jam) - free * first) / run
        falling, along = u > critical, np.clip((u - first) / run, 0, 1)
        slope = np.where(falling, wave, np.where(u > first, rise, free))
        flow = np.where(falling, wave * (u - jam), slope * (u - first) + free * first)
        speed = flow / u

        means = [each.reshape(-1, SAVES, u.shape[1]).mean(1) for each in (flow, speed)]
        (of_flow, by_flow), (of_speed, by_speed) = self._of_flows(means[0]), self._of_speeds(means[1])
        by_speed = np.repeat(by_speed / SAVES, SAVES, axis=0) / u
        by_flow = np.repeat(by_flow / SAVES, SAVES, axis=0) + by_speed
        # Each flow is a blend of those at the two corners, or lies on an outer line.
        lower, upper, middle = by_flow * (1 - along), by_flow * along, (u > first) & ~falling
        by_trapezoid = [
            lower * np.minimum(u, first),
            upper * (np.maximum(u, critical) - jam),
            lower * middle * (free - rise),
            upper * middle * (wave - rise),
            -upper * wave,
        ]
        return of_flow + of_speed, by_flow * slope - by_speed * speed, np.sum(by_trapezoid, axis=1)

    def _of_flows(self, flow: np.ndarray) -> Slopes:
        geh, slopes = (flow[:, self.cell] - self.flow) * self.geh, np.zeros(flow.shape)
        each, by_each = _huber(geh, _READING * self.counted, 5.0)
        hours, by_hour = _huber(ndimage.uniform_filter1d(geh, self.hour, 0), _HOUR * self.counted, 2.0)
        np.add.at(
            slopes.T, self.cell, ((by_each + ndimage.uniform_filter1d(by_hour, self.hour, 0)) * self.geh).T
        )
        return each + hours, slopes

    def _of_speeds(self, speed: np.ndarray) -> Slopes:
        each, by_each = _huber(speed[:, self.cell] - self.speed, self.timed, _CRAWL)
        # The tail of a queue moves no station's reading while it is between two, but it does move these times.
        pace = 1 / (speed + _CRAWL)
        taken = np.add.reduceat(pace, self.starts, axis=1)
        whole, measured = (own.sum(1, keepdims=True) for own in (taken, self.widths / self.zone_speed))
        zones, by_zone = _huber(self.widths / taken - self.zone_speed, _ZONE * self.zone_timed, _CRAWL)
        trips, by_trip = _huber(
            np.log(whole / measured), _TRIP * self.timed.sum(1, keepdims=True), 0.05, 0.05
        )
        slopes = np.repeat(by_zone * self.widths / taken**2 - by_trip / whole, self.widths, axis=1) * pace**2
        np.add.at(slopes.T, self.cell, by_each.T)
        return each + zones + trips, slopes
