"""Read solutions: their variables, grid, flux and Moskowitz function."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from .backends.dataset import FORMAT_VERSION
from .domain.grid import Grid
from .domain.initial import Piecewise
from .equations import NAMED, NAMED_SYSTEMS, Flux, System


def is_system(ds: Any) -> bool:
    """Whether `ds` is the solution of a system. One of its variables may well be called u."""
    return isinstance(ds, xr.Dataset) and str(ds.attrs.get("flux")) in (*NAMED_SYSTEMS, System.name)


def names_of(ds: xr.Dataset) -> tuple[str, ...]:
    """The variables that state a solution, as `u0` names them."""
    if not is_system(ds):
        return ("u",)
    known = NAMED_SYSTEMS.get(ds.attrs["flux"])
    return tuple(known.names if known else json.loads(ds.attrs["flux_parameters"])["names"])


def amounts_of(ds: xr.Dataset) -> tuple[str, ...]:
    """The variables that state a solution by amounts, such as a momentum, and not by a velocity or a pressure."""
    known = NAMED_SYSTEMS.get(ds.attrs["flux"]) if is_system(ds) else None
    derived = ("velocity", "pressure", "bottom")
    return tuple(name for name in known.variables if name not in derived) if known else names_of(ds)


def check_solution(ds: Any, systems: bool = False) -> xr.Dataset:
    """Return `ds` if it is a solution in a format that this version reads: of one equation, unless `systems`."""
    if is_system(ds) and not systems:
        raise ValueError(
            f"this is for the solution of one equation, and got that of the system {ds.attrs['flux']!r}. "
            f"Read its variables instead: {', '.join(map(str, ds.data_vars))}"
        )
    if not isinstance(ds, xr.Dataset) or names_of(ds)[0] not in ds or "x" not in ds.dims:
        raise TypeError(
            f"expected the Dataset that conslaw.solve returns, with its values over x; got {type(ds).__name__}"
        )
    if ds.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise ValueError(
            f"this solution has format version {ds.attrs['format_version']}, and this conslaw reads up to "
            f"{FORMAT_VERSION}; upgrade conslaw"
        )
    return ds


def grid_of(ds: xr.Dataset) -> Grid:
    """The grid of a whole solution. One that was cut along x no longer matches its inflow, and is refused."""
    x = check_solution(ds, systems=True)["x"].values
    if "domain" not in ds.attrs:
        return Grid.from_centres(x)
    grid = Grid(float(ds.attrs["domain"][0]), float(ds.attrs["domain"][1]), x.size)
    if np.abs(x - grid.centres).max() > 0.25 * grid.dx:
        raise ValueError(
            f"x no longer covers the solution's domain ({grid.left:g}, {grid.right:g}); select along x afterwards"
        )
    return grid


def has_term(ds: xr.Dataset, name: str) -> bool:
    """Whether a solution records a "source" or a "viscosity"."""
    produces = name == "source" and "produced" in ds and not is_system(ds)  # a bottom produces too
    return produces or name in json.loads(ds.attrs.get("settings", "{}"))


def flux_of(ds: xr.Dataset) -> Flux:
    """The built-in flux that a solution records. It is f alone, without any source or viscosity."""
    name = check_solution(ds).attrs.get("flux")
    if name not in NAMED:
        raise ValueError(
            f"the solution's flux is {name!r}, which cannot be rebuilt from its record; pass flux="
        )
    parameters = json.loads(ds.attrs["flux_parameters"])
    for key, value in parameters.items():
        if isinstance(value, dict) and "breaks" in value:
            parameters[key] = Piecewise(**value)
        elif isinstance(value, dict):
            raise ValueError(
                f"the {key} of the solution's flux is a function of x, which cannot be rebuilt from its record"
            )
    return type(NAMED[name])(**parameters)


def counts(ds: xr.Dataset) -> xr.DataArray:
    """The Moskowitz function M(..., t, x) on the cell edges: u = -M_x, and M = 0 at the left end at t = 0.

    For traffic, M numbers the vehicles, and its level curves are their trajectories. With viscosity, M_t is
    the whole flux. With a source or a ramp there is no such function, and the solution is refused. Of a system, it
    counts the first component: the depth or the density.
    """
    grid = grid_of(ds)
    if has_term(ds, "source"):
        raise ValueError(
            "this solution has a source, which adds and removes vehicles along the way, so no count numbers "
            "them: it has no Moskowitz function, trajectories, travel times or delay. Its totals are inflow, "
            "outflow and produced"
        )
    if "ramp_total" in ds:
        raise ValueError(
            "this road has ramps, which add and remove vehicles, so no one count numbers them. Use "
            "traffic.travel_time or traffic.trajectories"
        )
    if "inflow" not in ds:
        raise ValueError("counts needs the solution's inflow, which this Dataset lacks")
    u = ds[names_of(ds)[0]].transpose(..., "x")
    inflow = (
        (ds["inflow"].sel(component=u.name) if is_system(ds) else ds["inflow"])
        .variable.set_dims(u.dims[:-1])
        .values[..., None]
    )
    behind = np.zeros((*u.shape[:-1], grid.cells + 1))
    np.cumsum(u.values, axis=-1, dtype=float, out=behind[..., 1:])
    coords = {name: coord for name, coord in u.coords.items() if "x" not in coord.dims}
    edges = xr.Variable("x", grid.edges, ds["x"].attrs)
    return xr.DataArray(inflow - grid.dx * behind, coords | {"x": edges}, u.dims, name="counts")
