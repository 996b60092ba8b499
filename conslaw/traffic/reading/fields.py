"""`read_field`: a density field from any of its file forms."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...core.files import StrPath
from .. import units
from ..messages import arg, warn
from . import array_fields, names, source, text_fields, trajectories
from .readings import assemble
from .stated import Column, Stated
from .table import Table


def read_field(
    path: StrPath | Sequence[StrPath],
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

    The file is a matrix or a long table in text, .xlsx, NumPy or NetCDF. Several are a batch of days.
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
    arguments, paths, width = dict(locals()), source.several(path), units.lane_count(lanes)
    fields, said = [], set[str]()
    for stated in (Stated.of(file, arguments) for file in paths):
        found, batch = _read(stated)
        _check_density(density := found["density"], stated, said)
        # The unit does not change a prediction, so one that is not understood is kept as it is.
        unit = stated.unit("density", density) if density_unit or units.density_unit(density.unit) else None
        per_lane = "lane" in found or (unit is not None and unit.per_lane)
        name = unit.by_lane(per_lane or lanes is not None).name if unit else density.unit
        field = assemble(found, batch, stated) / (1 if per_lane else width)
        fields.append(field.assign_attrs({"units": name} if name else {}))
    field = fields[0] if len(fields) == 1 else _stack(fields, paths)
    if stated.direction == "decreasing":
        field, metres = field.isel(x=slice(None, None, -1)), {"units": "m"}
        x = field.x.values
        field = field.assign_coords(x=("x", x[0] + x[-1] - x, metres), position=("x", x, metres))
    return field.assign_attrs(gaps=int(field.isnull().sum()))


def _read(stated: Stated) -> tuple[dict[Any, Column], dict[str, Any]]:
    if (form := source.form(stated.path)) in ("netcdf", "numpy"):
        return array_fields.read(stated, form)
    if form == "xml" or trajectories.holds_tracks(table := Table(stated, form)):
        raise ValueError(f"{stated.path} holds trajectories, not a field; use read_trajectories, then edie")
    return text_fields.read(table), {}


def _check_density(values: Column, stated: Stated, said: set[str]) -> None:
    """Refuse values whose unit, name, title or file's name, the first that tells, says they are no density."""
    named = names.role(values.name) == "density" and names.split(values.name)[0] not in ("u", "value")
    name = "density" if named or "density" in stated.columns else values.name
    texts = (f"({values.unit})", name, values.titles, stated.path.stem)
    text = next((text for text in texts if names.quantity(text)[0]), "density")
    kind, proved = names.quantity(text)
    said.add(kind)
    firm = len(said) > 1 or proved
    if said != {"density"} and (firm or "density" not in stated.given_units):
        cause = f"{' '.join(text.split())[:60]!r} says that this is {' with '.join(sorted(said))}"
        way = f"If it is one, state {arg('density_unit')}. " * (not firm)
        raise ValueError(f"{stated.path}: {cause}, not a density field. {way}Stations need read_stations")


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
    if max(peaks := [np.nanmax(day) for day in days]) > 10 * min(peaks):
        warn(f"{paths[np.argmax(peaks)]} has far larger values; is it a density too?")
    coords = {"day": labels, "t": ("t", t, {"units": "s"}), "x": longest.x}
    return xr.DataArray(np.concatenate(days), coords, ("day", "t", "x"), "density", longest.attrs)
