"""Plan every step before the run, so that the time loop counts steps and never adds up a clock.

The times at which boundary data, gates or ramps change, the *knots*, cut a run into segments. A segment takes full
steps, and a shorter last one. A saved time is a number of steps, and one short step to the side.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..problem import Problem, Series

_ROUNDING = 8 * np.finfo(float).eps


class Schedule(NamedTuple):
    """Steps are given as dt / dx. Arrays have the members in front.

    Attributes:
        first: the number of steps before each segment, and a last entry that no run reaches.
        last_ratio: the last step of each segment. That of the last segment is a full one.
        save_step: the number of steps before each saved time.
        save_ratio: the step to the side that then reaches it, or 0.
    """

    first: np.ndarray
    last_ratio: np.ndarray
    save_step: np.ndarray
    save_ratio: np.ndarray


def knots_of(series: Iterable[Series], t_end: float) -> np.ndarray:
    """The start of each segment."""
    changes = [own.times for own in series]
    knots = np.unique(np.concatenate([[0.0], *changes])) if changes else np.zeros(1)
    return knots[(knots >= 0) & (knots <= t_end)]


def plan(problem: Problem, knots: np.ndarray) -> Schedule:
    """The schedule of `problem`."""
    assert problem.dt is not None
    dt, dx, times = problem.dt[:, None], problem.grid.dx, problem.times
    first = np.full((len(dt), knots.size + 1), np.iinfo(np.int64).max)
    last_ratio = np.repeat(dt / dx, knots.size, axis=1)
    first[:, 0] = 0
    if knots.size > 1:
        whole, rest = _divide(np.diff(knots), dt, knots[1:])
        first[:, 1:-1] = np.cumsum(whole + (rest > 0), axis=1)
        last_ratio[:, :-1] = np.where(rest > 0, rest, dt) / dx
    segment = np.searchsorted(knots, times, side="right") - 1
    whole, rest = _divide(times - knots[segment], dt, times)
    save_step = np.ascontiguousarray(first[np.arange(len(dt))[:, None], segment] + whole)
    return Schedule(first, last_ratio.astype(problem.dtype), save_step, (rest / dx).astype(problem.dtype))


def _divide(length: np.ndarray, dt: np.ndarray, clock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole steps in `length` and the time left, which is 0 if it is below the rounding of `clock`."""
    rounding = _ROUNDING * clock
    whole = np.floor((length + rounding) / dt)
    rest = length - whole * dt
    return whole.astype(np.int64), np.where(rest > rounding, rest, 0.0)
