"""Write a solution as an xarray Dataset."""

from __future__ import annotations

import functools
import json
from typing import Any

import numpy as np
import xarray as xr

from ..core.version import VERSION
from ..problem import Problem
from .job import Solution

FORMAT_VERSION = 1
_KEPT = ("units", "long_name", "standard_name")


def to_dataset(problem: Problem, solution: Solution, backend: str) -> xr.Dataset:
    """Label `solution`. Attributes are text and numbers, which every NetCDF writer takes."""
    batch, labels, grid = problem.batch, problem.labels, problem.grid
    dims, shape = (*batch.dims, "t"), (*batch.shape, problem.times.size)

    def kept(name: str) -> dict[str, Any]:
        return {key: value for key, value in labels.get(name, {}).items() if key in _KEPT}

    variables = {
        "u": xr.Variable((*dims, "x"), solution.u.reshape(*shape, grid.cells), kept("u"), fastpath=True),
    }
    for name, total in list(solution.parts().items())[1:]:
        own = (*dims, "ramp") if total.ndim > 2 else dims
        variables[name] = xr.Variable(own, total.reshape(*shape, *total.shape[2:]), fastpath=True)
    if not getattr(problem.scheme, "conservative", True):
        gained = (solution.u.sum(axis=-1, dtype=float) - problem.u0.sum(axis=-1)[:, None]) * grid.dx
        variables["mass_lost"] = xr.Variable(
            dims,
            (
                solution.inflow
                - solution.outflow
                + (0 if solution.produced is None else solution.produced)
                - gained
            ).reshape(shape),
        )
    flux, scheme = dict(labels["flux"]), problem.scheme.describe()
    settings = labels["settings"] | {"backend": backend, "dtype": problem.dtype.name}
    attrs = {
        "flux": flux.pop("name"),
        "flux_parameters": json.dumps(flux),
        "scheme": scheme.pop("name"),
        "scheme_parameters": json.dumps(scheme),
        "settings": json.dumps(settings),
        "domain": np.array([grid.left, grid.right]),
        "conslaw_version": VERSION,
        "format_version": FORMAT_VERSION,
    }
    centres, x_attrs = problem.centres, kept("x")
    plain = centres.dtype == float and not (batch.coords or x_attrs)
    if not plain or centres.size + problem.times.size > 10**4:
        coords = batch.coords | {"t": ("t", problem.times), "x": ("x", centres, x_attrs)}
        return xr.Dataset(variables, coords, attrs)
    shapes = tuple((name, variable.dims, variable.shape) for name, variable in variables.items())
    frame = _frame(shapes, problem.times.tobytes(), centres.tobytes())
    ds = frame.copy(data={name: variable.data for name, variable in variables.items()})
    ds.attrs, ds.variables["u"].attrs = attrs, kept("u")
    return ds


@functools.lru_cache(maxsize=16)
def _frame(shapes: tuple[tuple[str, Any, Any], ...], times: bytes, centres: bytes) -> xr.Dataset:
    """A Dataset with no data of its own. Building one takes longer than a small problem; copying does not."""
    variables = {name: (dims, np.broadcast_to(0.0, shape)) for name, dims, shape in shapes}
    return xr.Dataset(variables, {"t": np.frombuffer(times), "x": np.frombuffer(centres)})
