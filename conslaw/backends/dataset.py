"""Write a solution as an xarray Dataset."""

from __future__ import annotations

import functools
import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from ..core.version import VERSION
from ..domain.profiles import Profile
from ..equations import Equations
from ..problem import Problem
from ..trace import arrays
from .job import Solution

FORMAT_VERSION = 1
_KEPT = ("units", "long_name", "standard_name")


def variables_of(problem: Problem, components: Any, equations: Any = None) -> dict[str, Any]:
    """A system's variables over (member, time, cell), from arrays or tensors over (member, time, component, cell).

    The parameters of `equations` may be tensors that stand for the problem's.
    """

    def shaped(_: str, value: Any) -> Any:
        value = arrays.like(value.at(0.0) if isinstance(value, Profile) else value, components)
        return value[:, None] if value.ndim == 2 else value.reshape(-1, 1, 1)

    q = [components[:, :, k] for k in range(components.shape[2])]
    equations = equations or problem.flux
    named = equations.map_parameters(shaped).to_named(q)
    return {name: arrays.spread(own, q[0]) for name, own in named.items()}


def to_dataset(
    problem: Problem, solution: Solution, backend: str, fields: dict[str, Any] | None = None
) -> xr.Dataset:
    """Label `solution`, or these `fields` and its totals. Attributes are text and numbers, as NetCDF needs."""
    batch, labels, grid = problem.batch, problem.labels, problem.grid
    dims, shape = (*batch.dims, "t"), (*batch.shape, problem.times.size)

    def kept(name: str) -> dict[str, Any]:
        return {key: value for key, value in labels.get(name, {}).items() if key in _KEPT}

    fields = fields or (variables_of(problem, solution.u) if problem.is_system else {"u": solution.u})
    variables = {
        name: xr.Variable((*dims, "x"), own.reshape(*shape, grid.cells), kept(name), fastpath=True)
        for name, own in fields.items()
    }
    for name, total in list(solution.parts().items())[1:]:
        own = (*dims, "component" if problem.is_system else "ramp") if total.ndim > 2 else dims
        variables[name] = xr.Variable(own, total.reshape(*shape, *total.shape[2:]), fastpath=True)
    if not (getattr(problem.scheme, "conservative", True) or problem.is_system):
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
    components = problem.flux.components if isinstance(problem.flux, Equations) else ()
    plain = centres.dtype == float and not (batch.coords or x_attrs)
    if not plain or centres.size + problem.times.size > 10**4:
        coords = batch.coords | {"t": ("t", problem.times), "x": ("x", centres, x_attrs)}
        coords |= {"component": np.array(components, object)} if components else {}
        return xr.Dataset(variables, coords, attrs)
    shapes = tuple((name, variable.dims, variable.shape) for name, variable in variables.items())
    frame = _frame(shapes, problem.times.tobytes(), centres.tobytes(), components)
    ds = frame.copy(data=variables)
    ds.attrs = attrs
    for name in fields:
        ds.variables[name].attrs = kept(name)
    return ds


@functools.lru_cache(maxsize=16)
def _frame(
    shapes: tuple[tuple[str, Any, Any], ...], times: bytes, centres: bytes, components: tuple[str, ...]
) -> xr.Dataset:
    """A Dataset with no data of its own. Building one takes longer than a small problem; copying does not.

    From plain arrays xarray would first import Dask, which takes longer than all the rest of a first solve.
    """
    variables = {
        name: xr.Variable(dims, np.broadcast_to(0.0, shape), fastpath=True) for name, dims, shape in shapes
    }
    axes: dict[str, np.ndarray] = {"t": np.frombuffer(times), "x": np.frombuffer(centres)}
    axes |= {"component": np.array(components, object)} if components else {}
    indexes = {name: PandasIndex(pd.Index(own, own.dtype, name=name), name) for name, own in axes.items()}
    coords = {name: index.create_variables()[name] for name, index in indexes.items()}
    return xr.Dataset(variables, xr.Coordinates(coords, indexes))
