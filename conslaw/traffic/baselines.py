"""Predictions that need no model. A model is of use only if it beats them."""

from __future__ import annotations

import numpy as np

from .. import metrics
from .measured import Measured, scored

INTERPOLATION = "interpolation between the ends"
_SPEEDS = np.geomspace(0.5, 50, 25)  # Metres a second.


def fields(road: Measured, fitted_on: Measured) -> dict[str, np.ndarray]:
    """Each baseline's prediction for `road`, with the settings that are best on `fitted_on`."""
    return {
        INTERPOLATION: interpolation(road),
        "downstream end shifted back": _shifted(road, _best_speed(fitted_on, -1)),
        "upstream end shifted forward": _shifted(road, _best_speed(fitted_on, 1)),
        "first row held": np.broadcast_to(road.first[:, None], road.values.shape),
        "mean density": np.full(road.values.shape, np.nanmean(fitted_on.truth)),
    }


def interpolation(road: Measured) -> np.ndarray:
    """A straight line between the two end cells, at each time."""
    share = np.linspace(0, 1, road.values.shape[2])
    return road.left[..., None] * (1 - share) + road.right[..., None] * share


def flows(density: np.ndarray, fitted_density: np.ndarray, fitted_flow: np.ndarray) -> dict[str, np.ndarray]:
    """Each baseline's flow at `density`, fitted by least squares to other readings."""
    speed = fitted_flow @ fitted_density / (fitted_density @ fitted_density)
    return {"mean flow": np.full(density.shape, fitted_flow.mean()), "constant speed": speed * density}


def _shifted(road: Measured, speed: float) -> np.ndarray:
    """One end's series, carried along the road at `speed`; the first row is carried until it arrives."""
    t, x = road.times[:, None], road.dx * np.arange(road.values.shape[2])
    end, distance = (road.left, x) if speed > 0 else (road.right, x[-1] - x)
    entered = t - distance / abs(speed)
    field = np.array([np.interp(entered.T, road.times, series).T for series in end])
    early = entered < 0
    for day, first in zip(field, road.first, strict=True):
        day[early] = np.interp((x - speed * t)[early], x, first)
    return field


def _best_speed(road: Measured, sign: int) -> float:
    truth = road.truth

    def best(speeds: np.ndarray) -> float:
        return min(speeds, key=lambda speed: metrics.mse(scored(_shifted(road, speed)), truth))

    return best(best(sign * _SPEEDS) * np.geomspace(1 / 1.2, 1.2, 13))
