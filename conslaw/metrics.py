"""Errors of a prediction against the truth. NaN in the truth marks a gap, which is left out.

A system's solution is scored over its amounts together: depth and discharge; density, momentum and energy; or
density and flow.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .core import checks
from .results import amounts_of, is_system

__all__ = ["dtw", "l1", "mse", "relative_error"]


def l1(prediction: Any, truth: Any) -> float:
    """The mean of |prediction - truth|."""
    prediction, truth = _pair(prediction, truth)
    return float(np.nanmean(np.abs(prediction - truth)))


def mse(prediction: Any, truth: Any) -> float:
    """The mean of (prediction - truth)^2."""
    prediction, truth = _pair(prediction, truth)
    return float(np.nanmean((prediction - truth) ** 2))


def relative_error(prediction: Any, truth: Any, floor: float = 0.01) -> float:
    """The mean of |prediction - truth| / max(floor, |truth|)."""
    prediction, truth = _pair(prediction, truth)
    scale = np.maximum(checks.positive("floor", floor), np.abs(truth))
    return float(np.nanmean(np.abs(prediction - truth) / scale))


def dtw(prediction: Any, truth: Any) -> np.ndarray:
    """The dynamic time warping distance at each position of fields over (..., t, x), or of two series.

    It is the root of the least sum of squared differences over all alignments of the two series in time
    (Müller 2007). Noise added to a smooth prediction lowers it, so read it beside `mse`. A position with no
    measurement gives NaN.
    """
    prediction, truth = _pair(prediction, truth)
    if truth.ndim == 0:
        raise ValueError("dtw needs series in time; got single numbers")
    shape = truth.shape[:-2] + truth.shape[-1:] if truth.ndim > 1 else ()
    a, b = (
        np.moveaxis(v, -min(v.ndim, 2), 0).reshape(v.shape[-min(v.ndim, 2)], -1) for v in (prediction, truth)
    )
    distance = np.full(b.shape[1], np.nan)
    patterns, group = np.unique(~np.isnan(b), axis=1, return_inverse=True)
    for index, known in enumerate(patterns.T):
        members = np.flatnonzero(group.ravel() == index)
        for block in np.array_split(members, -(-members.size // 64)) if known.any() else ():
            distance[block] = np.sqrt(
                _warp()(*(np.ascontiguousarray(v[np.ix_(known, block)]) for v in (a, b)))
            )
    return distance.reshape(shape)


@functools.cache
def _warp() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    import numba

    return numba.njit(nogil=True)(_least_cost)


def _least_cost(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The recurrence, for all columns at once so that the innermost loop vectorises."""
    steps, columns = a.shape
    before, cost = np.empty((steps + 1, columns)), np.empty((steps + 1, columns))
    for j in range(steps + 1):
        for k in range(columns):
            cost[j, k] = np.inf if j else 0.0
    for i in range(steps):
        before, cost = cost, before
        for k in range(columns):
            cost[0, k] = np.inf
        for j in range(steps):
            for k in range(columns):
                gap = a[i, k] - b[j, k]
                cost[j + 1, k] = gap * gap + min(before[j, k], before[j + 1, k], cost[j, k])
    return cost[steps]


def _values(given: Any, other: Any) -> Any:
    """What is scored of `given`. Of a system beside one named variable, it is that variable."""
    if not is_system(given):
        return given["u"] if isinstance(given, xr.Dataset) and "u" in given else given
    if isinstance(other, xr.DataArray) and other.name in given:
        return given[other.name]
    if not is_system(other) or amounts_of(given) != amounts_of(other):
        raise ValueError(
            f"only one side is a solution of {given.attrs['flux']}; compare one variable, as in "
            f"ds.{amounts_of(given)[0]}"
        )
    return given[list(amounts_of(given))].to_dataarray("component")


def _pair(prediction: Any, truth: Any) -> tuple[np.ndarray, np.ndarray]:
    prediction, truth = _values(prediction, truth), _values(truth, prediction)
    if isinstance(prediction, xr.DataArray) and isinstance(truth, xr.DataArray):
        prediction, truth = (v.transpose(..., "t", "x", missing_dims="ignore") for v in (prediction, truth))
        if set(prediction.dims) == set(truth.dims):
            prediction = prediction.transpose(*truth.dims)
        for axis in ("t", "x"):
            if axis in prediction.coords and axis in truth.coords:
                _check_same(axis, prediction[axis].values, truth[axis].values)
    prediction = checks.finite_array("prediction", prediction)
    truth = np.ma.filled(np.ma.asarray(truth, dtype=np.float64), np.nan)
    if prediction.shape != truth.shape:
        raise ValueError(
            f"prediction has the shape {prediction.shape}, but truth has {truth.shape}; they must match"
        )
    if np.isinf(truth).any() or np.isnan(truth).all():
        raise ValueError("truth must be finite, with NaN only for gaps, and must have at least one value")
    return prediction, truth


def _check_same(axis: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    """Refuse coordinates of one size that differ by more than a file's rounding."""
    if ours.shape != theirs.shape or not {ours.dtype.kind, theirs.dtype.kind} <= set("fiu"):
        return
    gap = np.abs(np.diff(theirs)).min() if theirs.size > 1 else 1e-5 * np.abs(theirs).max()
    if np.abs(ours - theirs).max() > 0.1 * gap:
        raise ValueError(
            f"{axis} runs from {ours.min():g} to {ours.max():g} in prediction, and from {theirs.min():g} to "
            f"{theirs.max():g} in truth, at other points. Use the same {axis}, or pass .values to compare anyway"
        )
