"""Fields in NumPy and NetCDF files."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ...core import files
from ..messages import arg, listing
from . import axes, names, source
from .stated import AXES, Column, Stated


def read(stated: Stated, form: str) -> tuple[dict[Any, Column], dict[str, Any]]:
    """The density, time and position in a file, and the labels of its further axes."""
    if stated.select:
        raise ValueError(f"select applies to tables, not to {stated.path}; use .sel() on the result")
    field = _netcdf(stated) if form == "netcdf" else _numpy(stated)
    rows = {"density": _column(field, stated)}
    for key, dim in zip(AXES, field.dims[-2:], strict=True):
        # An axis is the dimension's own coordinate, or else the only other one along it.
        along = [name for name in field.coords if field[name].dims == (dim,)]
        along = [dim] if dim in along else along
        rows[key] = _column(field[along[0]], stated) if len(along) == 1 else axes.counted(field.sizes[dim])
    return rows, {str(dim): field[dim].values for dim in field.dims[:-2]}


def _netcdf(stated: Stated) -> xr.DataArray:
    data = files.read_netcdf(stated.path, decode_timedelta=False)
    field = data[_density(data.data_vars, stated)]
    dims = [str(dim) for dim in field.dims]
    if not (roles := _roles(dims, AXES, stated) or ({stated.rows: dims[-2]} if stated.rows else {})):
        way = f"say which is which, with {arg('columns', time=..., position=...)}"
        raise ValueError(f"{stated.path} has the dimensions {listing(dims)}; {way}")
    others = [dim for dim in dims if dim not in roles.values()]
    return field.transpose(..., *(roles.get(key) or others[-1] for key in AXES))


def _numpy(stated: Stated) -> xr.DataArray:
    """A bare array from .npy, or an array and its axes from .npz."""
    path = stated.path
    with source.blaming(path, "is damaged, or is not a NumPy file of numbers"), path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        arrays = {"u": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    arrays = {name: np.asarray(array) for name, array in arrays.items()}
    files.check_declared(path, [array.shape for array in arrays.values()], path.stat().st_size, files.PACKING)
    shape = arrays[name := _density(arrays, stated)].shape
    if not (found := _roles([key for key in arrays if arrays[key].ndim == 1], AXES, stated)):
        axes.ask(stated, shape)
    orders = [order for order in (AXES, AXES[::-1]) if stated.rows in (None, order[0])]
    orders = [o for o in orders if all(arrays[found[key]].size == shape[o.index(key) - 2] for key in found)]
    if len(orders) != 1:
        cause = f"is square; state {arg('rows', *AXES)}" if orders else "does not match its axes"
        raise ValueError(f"{path}: {name!r}, of shape {shape}, {cause}")
    dims = [*(f"day_{i}" if i else "day" for i in range(len(shape) - 2)), *orders[0]]
    coords = {line: (key, arrays[line]) for key, line in found.items()}
    return xr.DataArray(arrays[name], coords, dims, name).transpose(..., *AXES)


def _roles(known: list[str], keys: tuple[str, ...], stated: Stated) -> dict[str, str]:
    columns = {key: stated.columns[key] for key in keys if key in stated.columns}
    roles = names.assign(known, columns, stated.path)
    return {key: known[roles[key]] for key in keys if key in roles}


def _density(arrays: Any, stated: Stated) -> str:
    """The name of the array that holds the density."""
    if not (fields := [str(name) for name in arrays if arrays[name].ndim > 1]):
        raise ValueError(f"{stated.path} holds no array over both time and position")
    if not (found := _roles(fields, ("density",), stated)) and len(fields) > 1:
        raise ValueError(f"{stated.path} holds {listing(fields)}; state {arg('columns', density=...)}")
    return found.get("density", fields[0])


def _column(array: xr.DataArray, stated: Stated) -> Column:
    values, unit, moments = array.values, str(array.attrs.get("units") or ""), None
    if values.size and hasattr(values.flat[0], "calendar"):  # Its months may have other days than ours.
        first = {"day": 1, "hour": 0, "minute": 0, "second": 0, "microsecond": 0}
        months = np.array([f"{one.year:04}-{one.month:02}" for one in values.flat], "datetime64[us]")
        values = months + np.array([one - one.replace(**first) for one in values.flat], "timedelta64[us]")
    if values.dtype.kind == "M":
        values, moments = values - np.datetime64(0, "s"), "dated"
    if values.dtype.kind == "m" and array.ndim == 1:
        values, unit = values / np.timedelta64(1, "s"), "s"
    if values.dtype.kind not in "fiu":
        raise ValueError(f"{stated.path} holds {array.dtype.name} where it should hold numbers")
    name, where = str(array.name), lambda entry: f"{stated.path}, entry {entry}"
    titles = "\n".join(str(array.attrs.get(key, "")) for key in ("long_name", "standard_name"))
    return Column(name, values.astype(float), where, unit or names.split(name)[1], moments, titles=titles)
