"""A measured field, checked and ready to predict from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..domain.grid import Grid
from . import units


@dataclass(frozen=True)
class Measured:
    """Measurements with one batch axis, and the first row and end cells that drive a prediction.

    `values` is (batch, t, x), with NaN in the gaps. `first` is (batch, x), and `left` and `right` are
    (batch, t); their gaps, `bridged` in all, are filled by straight lines.
    """

    observed: xr.DataArray
    values: np.ndarray
    first: np.ndarray
    left: np.ndarray
    right: np.ndarray
    dt: float
    dx: float
    bridged: int

    @classmethod
    def of(cls, observed: Any, what: str = "observed") -> Measured:
        field = as_field(observed, what)
        if field.sizes["t"] < 2 or field.sizes["x"] < 3 or field.size == 0:
            raise ValueError(f"{what} needs at least 2 rows and 3 cells; it has {dict(field.sizes)}")
        dt, dx = (_step(field[name], f"{what}'s {name}", unit) for name, unit in (("t", "s"), ("x", "m")))
        values = field.values.astype(np.float64).reshape(-1, *field.shape[-2:])
        wrong = np.isinf(values) | (values < -1e-6 * np.abs(values[np.isfinite(values)]).max(initial=0))
        if wrong.any():
            _, row, cell = np.argwhere(wrong)[0]
            raise ValueError(
                f"{what} is {values[wrong][0]:g} at t = {field.t.values[row]:g}, "
                f"x = {field.x.values[cell]:g}; a density must be finite and not negative, with NaN for a gap"
            )
        values = np.maximum(values, 0.0)
        for index, day in enumerate(values):
            if np.isnan(day).all():
                raise ValueError(f"{what} has no measurements{f' in member {index}' * (len(values) > 1)}")
        first, left, right = map(np.array, zip(*map(_drivers, values), strict=True))
        bridged = np.isnan(values[:, 0]).sum() + np.isnan(values[:, 1:, [0, -1]]).sum()
        return cls(field, values, first, left, right, dt, dx, int(bridged))

    @property
    def unit(self) -> units.Unit | None:
        """The density's unit, if it is known."""
        return units.density_unit(self.observed.attrs.get("units"))

    @property
    def truth(self) -> np.ndarray:
        """The measurements that a prediction is scored on."""
        truth = scored(self.values)
        if np.isnan(truth).all():
            raise ValueError("the field has no measurements between its end cells after the first row")
        return truth

    @property
    def masked(self) -> int:
        """How many of the scored cells are gaps."""
        return int(np.isnan(scored(self.values)).sum())

    @property
    def times(self) -> np.ndarray:
        """Seconds since the first row."""
        return self.dt * np.arange(self.values.shape[1])


def scored(field: np.ndarray) -> np.ndarray:
    """The part of a field that a prediction is not given: inner cells, after the first row."""
    return field[..., 1:, 1:-1]


def as_field(observed: Any, what: str = "observed") -> xr.DataArray:
    """The density in a DataArray or Dataset, over (..., t, x)."""
    if isinstance(observed, xr.Dataset):
        observed = observed.get("density", observed.get("u", observed))
    if not isinstance(observed, xr.DataArray):
        raise TypeError(
            f"{what} must be a DataArray of density over (t, x), as from read_field or edie; "
            f"got {type(observed).__name__}"
        )
    if not {"t", "x"} <= set(observed.dims) & set(observed.coords):
        raise ValueError(f"{what} needs the dimensions t and x, with coordinates; it has {observed.dims}")
    if observed.dtype.kind not in "fiu":
        raise TypeError(f"{what} must hold numbers; it holds {observed.dtype.name}")
    return observed.transpose(..., "t", "x")


def _step(axis: xr.DataArray, what: str, expected: str) -> float:
    unit = units.find(str(axis.attrs.get("units", expected)))
    if axis.dtype.kind in "mM" or (unit is not None and unit.name != expected):
        found = axis.dtype.name if unit is None or axis.dtype.kind in "mM" else unit.name
        raise ValueError(
            f"{what} is in {found}, but must be numbers in {expected}; read_field converts files"
        )
    checks.increasing(what, axis.values)
    return Grid.from_centres(axis.values, what).dx


def _drivers(day: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first row and both end cells of one day, without gaps."""
    known = ~np.isnan(day)
    cells = np.flatnonzero(known.any(axis=0))
    left, right = bridge(day[:, cells[0]]), bridge(day[:, cells[-1]])
    first = day[np.argmax(known.any(axis=1))].copy()
    first[0], first[-1] = left[0], right[0]
    return bridge(first), left, right


def bridge(line: np.ndarray) -> np.ndarray:
    """`line` with straight lines across its gaps."""
    known = np.flatnonzero(~np.isnan(line))
    return np.interp(np.arange(line.size), known, line[known])
