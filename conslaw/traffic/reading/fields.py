"""`read_field`: a density field from any of its file forms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import units
from . import array_fields, axes, names, source, text_fields, trajectories
from .readings import Readings, assemble
from .table import Table


def read_field(
    path: source.FilePath | Sequence[source.FilePath],
    *,
    dt: float | None = None,
    dx: float | None = None,
    rows: str | None = None,
    time_unit: str | None = None,
    length_unit: str | None = None,
    density_unit: str | None = None,
    speed_unit: str | None = None,
    flow_unit: str | None = None,
    lanes: float | None = None,
    direction: str = "increasing",
    columns: names.Columns | None = None,
    select: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> xr.DataArray:
    """Read measured density over (..., t, x), in seconds and metres, with NaN in the gaps.

    The file is a matrix or a long table in text, NumPy or NetCDF. A list of files gives a batch of days.
    The density keeps the file's unit. The other arguments state what the file does not.

    Args:
        dt, dx: The time step and the cell length, in `time_unit` and `length_unit`, for an axis that is
            missing, merely numbered, or uneven.
        rows: "time" or "position": what each row of a matrix stands for.
        time_unit, length_unit: Such as "min" and "ft". With none in the file, seconds and metres.
        density_unit: Such as "veh/mi/lane". It lets results print in standard units.
        speed_unit, flow_unit: For a table with no density, which is then flow over speed.
        lanes: The number of lanes that the density is summed over; the result is per lane.
        direction: "decreasing" if traffic moves toward smaller x. The road is then turned round, and the
            coordinate `position` keeps the file's own positions.
        columns: The name, or number from 1, of the column or variable for any of "time", "position",
            "density", "flow", "speed", "day" and "lane".
        select: The rows of a table to keep, such as ``{"lane": [1, 2]}``.
        decimal: "." or ",", where a number such as 1,234 could mean two things.
        day_first: Whether 01/02/2024 is in February, where the dates do not show it.
    """
    stated = axes.Stated(dt, dx, rows, time_unit, length_unit)
    reverse, width = axes.decreasing(direction), units.lane_count(lanes)
    names.check(columns)
    paths = [source.existing(one) for one in (path if isinstance(path, list | tuple) else [path])]
    if not paths:
        raise ValueError("path is an empty list; give at least one file")
    fields = []
    for file in paths:
        readings = _read(file, stated, columns, select, decimal, day_first, speed_unit, flow_unit)
        field = assemble(readings, stated, str(file))
        in_file = readings.density.unit
        # The unit does not change a prediction, so one that is not understood is kept as it is.
        if density_unit is not None or units.density_unit(in_file):
            unit = units.settle("density", in_file, density_unit, f"{file}: the density")
        else:
            unit = None
        per_lane = readings.lane is not None or (unit is not None and unit.per_lane)
        if not per_lane:
            field = field / width
        if unit is not None or in_file:
            field.attrs["units"] = unit.by_lane(per_lane or lanes is not None).name if unit else in_file
        fields.append(field)
    field = fields[0] if len(fields) == 1 else _stack(fields, paths)
    if reverse:
        x = field.x.values
        field = field.isel(x=slice(None, None, -1))
        field = field.assign_coords(
            x=("x", x[0] + x[-1] - x[::-1], {"units": "m"}), position=("x", x[::-1], {"units": "m"})
        )
    return field.assign_attrs(gaps=int(field.isnull().sum()))


def _read(
    path: Path,
    stated: axes.Stated,
    columns: names.Columns | None,
    select: Any,
    decimal: str | None,
    day_first: bool | None,
    speed_unit: str | None,
    flow_unit: str | None,
) -> Readings:
    form = source.form(path)
    if form in ("netcdf", "numpy"):
        if select:
            raise ValueError(f"select applies to tables, not to {path}; use .sel() on the result")
        return (array_fields.netcdf if form == "netcdf" else array_fields.numpy)(path, stated, columns)
    table = Table(path, columns, decimal, day_first) if form == "text" else None
    if table is None or trajectories.holds_tracks(table):
        raise ValueError(f"{path} holds trajectories, not a field; use read_trajectories, then edie")
    if text_fields.is_long(table):
        return text_fields.long_table(table, select, speed_unit, flow_unit)
    if len({"density", "flow", "speed"} & set(table.roles)) >= 2:
        raise ValueError(
            f"{path} holds detector readings with no time or no position, so it is not a field. It can only "
            "fit a fundamental diagram (read_detectors), unless columns= names its time and position"
        )
    return text_fields.matrix(table, stated, select)


def _stack(fields: list[xr.DataArray], paths: list[Path]) -> xr.DataArray:
    """Several files as a batch of days, each from its own first row; shorter days end in gaps."""
    longest = max(fields, key=lambda field: field.sizes["t"])
    t, x = longest.t.values - longest.t.values[0], longest.x.values
    days, labels = [], []
    for field, path in zip(fields, paths, strict=True):
        own = field.t.values - field.t.values[0]
        if field.x.size != x.size or not np.allclose(field.x, x, rtol=0, atol=0.02 * (x[1] - x[0])):
            raise ValueError(f"{path} has other positions than the other files; a batch needs one road")
        if not np.allclose(own, t[: own.size], rtol=0, atol=0.1 * t[1]):
            raise ValueError(f"{path} has a time step of {own[1]:g} s, but another file has {t[1]:g} s")
        if field.attrs.get("units") != longest.attrs.get("units"):
            raise ValueError(f"{path} gives another density unit than the other files; a batch needs one")
        block = field.values.reshape(-1, own.size, x.size)
        days.append(np.pad(block, ((0, 0), (0, t.size - own.size), (0, 0)), constant_values=np.nan))
        labels += [path.stem + f" {i + 1}" * (len(block) > 1) for i in range(len(block))]
    coords = {"day": labels, "t": ("t", t, {"units": "s"}), "x": longest.x}
    return xr.DataArray(np.concatenate(days), coords, ("day", "t", "x"), "density", longest.attrs)
