"""Write a solution as an xarray Dataset."""

from __future__ import annotations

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
        "inflow": xr.Variable(dims, solution.inflow.reshape(shape), fastpath=True),
        "outflow": xr.Variable(dims, solution.outflow.reshape(shape), fastpath=True),
    }
    if not getattr(problem.scheme, "conservative", True):
        gained = (solution.u.sum(axis=-1, dtype=float) - problem.u0.sum(axis=-1)[:, None]) * grid.dx
        variables["mass_lost"] = xr.Variable(
            dims, (solution.inflow - solution.outflow - gained).reshape(shape)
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
    coords = batch.coords | {"t": ("t", problem.times), "x": ("x", problem.centres, kept("x"))}
    return xr.Dataset(variables, coords, attrs)
