"""Initial data, and its cell averages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .core import checks
from .core.grid import Grid
from .fluxes.extrema import zoom

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Constant `values` with jumps at `breaks`, which has one entry fewer.

    The first and last values go on for ever. Leading axes of either are batch axes.
    """

    values: Any
    breaks: Any = ()

    def __post_init__(self) -> None:
        values = np.atleast_1d(checks.finite_array("Piecewise's values", self.values, "piece")).copy()
        breaks = checks.increasing("Piecewise's breaks", self.breaks).copy()
        if breaks.shape[-1] != values.shape[-1] - 1:
            raise ValueError(
                f"Piecewise needs one break fewer than values; got {values.shape[-1]} values and "
                f"{breaks.shape[-1]} breaks. Leave out the ends of the domain"
            )
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "breaks", breaks)


def cell_positions(breaks: np.ndarray, grid: Grid) -> np.ndarray:
    """Breaks in cells from the left end, moved into the domain, and onto any edge within rounding."""
    position = np.clip((breaks - grid.left) / (grid.right - grid.left) * grid.cells, 0, grid.cells)
    rounding = 4 * np.finfo(float).eps * max(abs(grid.left), abs(grid.right)) / grid.dx
    return np.where(np.abs(position - position.round()) <= rounding, position.round(), position)


def average_pieces(values: np.ndarray, breaks: np.ndarray, grid: Grid) -> np.ndarray:
    """Exact cell averages, for `values` and `breaks` with one leading axis each."""
    members, n = max(len(values), len(breaks)), grid.cells
    values = np.broadcast_to(values, (members, values.shape[1]))
    position = cell_positions(breaks, grid)
    position = np.broadcast_to(position, (members, position.shape[1]))
    # Give each cell the value at its left edge, then add the part of each jump that falls inside it.
    starts = np.ceil(position).astype(np.intp)
    u = np.repeat(values.ravel(), np.diff(starts, prepend=0, append=n).ravel()).reshape(members, n)
    member, piece = np.nonzero(starts > position)
    jumps = values[member, piece + 1] - values[member, piece]
    np.add.at(u, (member, starts[member, piece] - 1), jumps * (starts - position)[member, piece])
    return u


def piece_bounds(values: np.ndarray, breaks: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each member's least and greatest value, over the pieces that reach into the domain."""
    outside = np.zeros((max(len(values), len(breaks)), values.shape[1]), bool)
    outside[:, :-1] = breaks <= grid.left
    outside[:, 1:] |= breaks >= grid.right
    return np.where(outside, np.inf, values).min(axis=1), np.where(outside, -np.inf, values).max(axis=1)


def evaluate(function: Callable[..., Any], x: np.ndarray) -> np.ndarray:
    """A user's function of x at each point, whether or not it takes arrays."""
    flat = x.ravel()
    try:
        values = np.broadcast_to(function(flat.copy()), flat.shape)
    except Exception:
        try:
            values = np.array([function(point) for point in flat.tolist()])
        except Exception as error:
            raise TypeError(f"u0 failed as a function of x: {type(error).__name__}: {error}") from error
    if values.shape != flat.shape or values.dtype.kind not in "fiub":
        raise TypeError("u0, as a function, must return one real number for each x")
    return values.astype(np.float64).reshape(x.shape)


def average_function(function: Callable[..., Any], grid: Grid) -> tuple[np.ndarray, float, float]:
    """Cell averages by five-point Gauss quadrature, and the function's own least and greatest values."""
    centres = grid.centres
    u, low, high = np.empty((3, grid.cells))
    for start in range(0, grid.cells, _BLOCK):
        block = slice(start, start + _BLOCK)
        values = evaluate(function, centres[block] + 0.5 * grid.dx * _NODES[:, None])
        low[block], high[block] = values.min(axis=0), values.max(axis=0)
        with np.errstate(invalid="ignore"):
            u[block] = np.clip((0.5 * _WEIGHTS[:, None] * values).sum(axis=0), low[block], high[block])
    checks.finite_array("u0", u, "cell")
    # The extrema lie between the nodes: look closely round the most extreme cells.
    few = min(4, grid.cells)
    near = centres[
        np.concatenate([np.argpartition(low, few - 1)[:few], np.argpartition(-high, few - 1)[:few]])
    ]
    inset = 1e-12 * (grid.right - grid.left)
    left, right = (
        np.clip(near + reach, grid.left + inset, grid.right - inset) for reach in (-grid.dx, grid.dx)
    )
    peaks = evaluate(
        function, zoom(lambda x: evaluate(function, x), left, right, np.repeat([-1.0, 1.0], few), 4)
    )
    peaks = peaks[np.isfinite(peaks)]
    return u, float(peaks.min(initial=low.min())), float(peaks.max(initial=high.max()))
