"""Roots that are good to the last digit at any magnitude, as states near a vacuum need."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def bisect(is_below: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The least number in [low, high] at which `is_below` is false, or `high`. None may be negative.

    Floats of one sign are ordered like their bits, so halving those ends after 63 turns on any interval.
    """
    below, above = (np.abs(end, dtype=float).view(np.int64) for end in np.broadcast_arrays(low, high))
    below = below - 1
    while (wide := above - below > 1).any():
        middle = above - (above - below) // 2
        under = is_below(middle.view(float))
        below, above = np.where(wide & under, middle, below), np.where(wide & ~under, middle, above)
    return above.view(float)
