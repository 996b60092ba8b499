"""The truth that models learn from and are scored against."""

from __future__ import annotations

import numpy as np

import conslaw
from conslaw.equations import Flux


def bends_one_way(flux: Flux, bounds: tuple[float, float]) -> bool:
    """Whether the flux is convex or concave over `bounds`."""
    lower, upper = bounds
    return not any(lower < inflection < upper for inflection in flux.on(lower, upper).inflections)


def coarsen(u: np.ndarray, cells: int) -> np.ndarray:
    """Average the last axis onto `cells` cells."""
    return u if u.shape[-1] == cells else u.reshape(*u.shape[:-1], cells, -1).mean(axis=-1)


def reference(
    u0: conslaw.Piecewise, flux: Flux, cells: int, times: np.ndarray, periodic: bool = False
) -> np.ndarray:
    """Exact cell averages on [0, 1], as a ring or as part of the whole line."""
    boundary = "periodic" if periodic else "extrapolate"
    ds = conslaw.solve(
        u0, flux, "exact", cells=cells, times=times, boundary=boundary, threads=1, progress=False
    )
    return ds["u"].values
