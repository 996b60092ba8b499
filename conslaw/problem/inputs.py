"""Read the grid, the saved times and the initial data from a call's arguments."""

from __future__ import annotations

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..core import checks, tensors
from ..core.batch import Batch, Batched
from ..domain import initial
from ..domain.grid import Grid


class Start(NamedTuple):
    """The initial cell averages and their bounds, for each member; and the pieces, if there are any."""

    u0: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pieces: tuple[np.ndarray, np.ndarray] | None = None


def read_initial(u0: Any, what: str = "u0") -> Any:
    """Check `u0`, and return a Piecewise, a function, or an array or DataArray with x last."""
    if isinstance(u0, xr.Dataset):
        raise TypeError(f"{what} is a Dataset; pass one of its rows, such as ds.u.isel(t=-1)")
    if isinstance(u0, initial.Piecewise):
        return tensors.with_numbers(u0)
    if callable(u0):
        return u0
    if isinstance(u0, xr.DataArray):
        if "x" not in u0.dims:
            raise ValueError(f"{what} needs a dimension named 'x'; it has {u0.dims}. Use its rename(...)")
        u0 = u0.transpose(..., "x")
        return u0.copy(deep=False, data=checks.finite_array(what, u0.values, "cell"))
    if u0 is None or isinstance(u0, str | bytes | dict):
        hint = ". A dict suits a system, such as conslaw.ShallowWater()" * isinstance(u0, dict)
        raise TypeError(
            f"{what} must be cell averages, a DataArray, a Piecewise or a function of x; got {u0!r}{hint}"
        )
    values = checks.finite_array(what, u0, "cell")
    if values.ndim == 0:
        return initial.Piecewise([values])
    if values.shape[-1] == 0:
        raise ValueError(f"{what} is empty; it needs at least one cell")
    return values


def batch_inputs(u0: Any) -> list[Batched]:
    """The parts of `u0` that may carry batch axes."""
    if isinstance(u0, initial.Piecewise):
        return [("Piecewise's values", u0.values, 1), ("Piecewise's breaks", u0.breaks, 1)]
    return [] if callable(u0) else [("u0", u0, 1)]


def read_grid(u0: Any, domain: Any, cells: Any, what: str = "u0") -> tuple[Grid, np.ndarray | None]:
    """The grid, and the cell centres if `u0` carries its own."""
    cells = None if cells is None else checks.count("cells", cells)
    if isinstance(u0, np.ndarray | xr.DataArray):
        if cells not in (None, u0.shape[-1]):
            raise ValueError(
                f"cells={cells} conflicts with the {u0.shape[-1]} cells of {what}; leave cells out"
            )
        cells = u0.shape[-1]
    ends = checks.finite_array("domain", (0.0, 1.0) if domain is None else domain)
    if ends.shape != (2,) or not 0 < float(ends[1]) - float(ends[0]) < math.inf:
        raise ValueError(f"domain must be a pair (left, right) with left < right; got {domain!r}")
    grid = Grid(float(ends[0]), float(ends[1]), 200 if cells is None else cells)
    if not (isinstance(u0, xr.DataArray) and "x" in u0.coords):
        return grid, None
    centres = u0["x"].values
    if grid.cells == 1 and domain is not None:
        return grid, None
    own = Grid.from_centres(centres, f"the x coordinate of {what}")
    if domain is None:
        return own, centres
    if max(abs(own.left - grid.left), abs(own.right - grid.right)) > 0.1 * own.dx:
        raise ValueError(
            f"domain={domain!r} conflicts with the x coordinate of {what}, whose cell centres cover "
            f"({own.left:g}, {own.right:g}); leave domain out"
        )
    return grid, centres


def count_times(times: Any) -> int:
    """How many times will be saved, found without making them."""
    times = tensors.released("times", times)
    return checks.count("times", times) if isinstance(times, numbers.Integral) else int(np.size(times))


def read_times(times: Any, t_end: Any) -> np.ndarray:
    """The saved times."""
    times = tensors.released("times", times)
    if isinstance(times, numbers.Integral):
        end = 0.5 if t_end is None else checks.positive("t_end", t_end)
        return np.linspace(0.0, end, int(times)) if int(times) > 1 else np.array([end])
    if np.ndim(times) != 1 or np.size(times) == 0:
        raise ValueError(
            f"times must be a whole number of saved times or a list of them, such as [0, 0.25]; got {times!r}"
        )
    saved = checks.increasing("times", times).copy()
    if saved[0] < 0:
        raise ValueError(f"times cannot be negative, as the initial data is at t = 0; got {saved[0]:g}")
    if t_end is not None and saved[-1] > checks.number("t_end", t_end) * (1 + 1e-12):
        raise ValueError(f"times go on to {saved[-1]:g}, past t_end={t_end:g}; leave t_end out")
    return saved


def average(u0: Any, grid: Grid, batch: Batch, what: str = "u0") -> Start:
    """The initial cell averages of each member."""
    pieces = None
    lower: Any
    upper: Any
    if isinstance(u0, initial.Piecewise):
        pieces = batch.flatten(u0.values, 1), batch.flatten(u0.breaks, 1)
        lower, upper = initial.piece_bounds(*pieces, grid)
        cells = initial.average_pieces(*pieces, grid)
        np.clip(cells, lower[:, None], upper[:, None], out=cells)
    elif callable(u0):
        cells, lower, upper = initial.average_function(u0, grid, what)
    else:
        cells = batch.flatten(u0, 1)
        lower, upper = cells.min(axis=1), cells.max(axis=1)
    members = np.zeros(batch.size)
    return Start(np.broadcast_to(cells, (batch.size, grid.cells)), lower + members, upper + members, pieces)
