"""The wave speeds of a flux's Jacobian: a formula for the outer two, and a check of them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...trace import ops
from ...trace.expr import Field, as_expr
from ...trace.vector import Vector

_NEWTON_STEPS = 2
_DOUBT = 1e-4
"""Speeds count as real unless their imaginary parts pass a few hundredths of the largest."""


def extremes(rows: Sequence[Vector]) -> tuple[Field, Field, Field]:
    """Bounds on the least and the greatest eigenvalue of a matrix, and whether its eigenvalues can all be real.

    Real ones lie within sqrt(n - 1) standard deviations of their mean, which for two is exact. Newton's method on
    the characteristic polynomial comes closer from there, and never passes the outer root.
    """
    size = len(rows)
    mean = as_expr(sum(row[k] for k, row in enumerate(rows)) * (1 / size))
    centred = [
        Vector(own - mean if j == k else own for j, own in enumerate(row)) for k, row in enumerate(rows)
    ]
    power, traces = centred, [0.0]
    for _ in range(
        max(size - 1, 1)
    ):  # those of the matrix's powers, which are the sums of the eigenvalues' powers
        power = [sum(own * row for own, row in zip(first, centred, strict=True)) for first in power]  # type: ignore[misc]
        traces.append(sum(row[k] for k, row in enumerate(power)))
    # Newton's identities give the polynomial.
    coefficients: list[Field] = [1.0]
    for k in range(1, size + 1):
        coefficients.append(sum(Vector(coefficients[::-1]) * traces[:k]) * (-1 / k))
    spread = ops.maximum(as_expr(traces[1]), 0.0)
    ends = []
    for sign in (-1.0, 1.0):
        x = ops.sqrt(spread * ((size - 1) / size))
        for _ in range(_NEWTON_STEPS * (size > 2)):
            value, slope = 1.0, 0.0
            for k, own in enumerate(coefficients[1:], 1):
                value, slope = value * x + sign**k * own, slope * x + value
            falls = (value > 0) & (value < x * slope)
            x = x - ops.where(falls, value / ops.where(falls, slope, 1.0), 0.0)
        ends.append(mean + sign * x)
    doubt = _DOUBT * (mean * mean + spread) + 1e-30
    real = traces[1] >= -doubt
    if size > 2:  # real numbers can be only so skewed
        real = real & (abs(traces[2]) <= (size - 2) / (size * (size - 1)) ** 0.5 * _cubed(spread + doubt))
    return ends[0], ends[1], real


def _cubed(square: Field) -> Field:
    return square * ops.sqrt(square)


def fault(jacobians: np.ndarray, bound: Any) -> tuple[int, str] | None:
    """The first of some matrices that is not hyperbolic, or has a speed beyond its `bound`; and why."""
    speeds, vectors = np.linalg.eig(jacobians)
    size = np.abs(speeds).max(axis=1)
    unreal = np.abs(speeds.imag).max(axis=1) > 1e-6 * size
    if unreal.any():
        listed = ", ".join(f"{speed:.3g}" for speed in speeds[np.argmax(unreal)])
        return int(
            np.argmax(unreal)
        ), f"the complex wave speeds {listed}, so the system is not hyperbolic there"
    # A system may well lose a wave at one state, as shallow water does where it is dry.
    gaps = np.diff(np.sort(speeds.real), axis=1).min(axis=1, initial=np.inf)
    if ((gaps <= 1e-6 * size) & (np.abs(np.linalg.det(vectors)) < 1e-6)).all():
        return (
            0,
            "a repeated wave speed with too few waves, as all the data has, so the system is not hyperbolic",
        )
    fast = size > bound * (1 + 1e-6)
    if fast.any():
        return int(np.argmax(fast)), f"a wave of speed {size[np.argmax(fast)]:g}, which is above max_speed"
    return None
