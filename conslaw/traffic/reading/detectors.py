"""`read_detectors`: readings of flow, speed and density, for a fundamental diagram."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .. import units
from ..quantities import dataset
from . import names, source
from .readings import measured
from .table import Column, Table
from .text_fields import required

_QUANTITIES = ("speed", "flow", "density")
_AGREEMENT = 1.35  # Below the factor between miles and kilometres, above the bias of time-mean speeds.


def read_detectors(
    path: source.FilePath,
    *,
    speed_unit: str | None = None,
    flow_unit: str | None = None,
    density_unit: str | None = None,
    lanes: float | None = None,
    columns: names.Columns | None = None,
    select: Mapping[str, Any] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> xr.Dataset:
    """Read a table of any two of flow, speed and density, as all three, in veh/h, km/h and veh/km.

    If the table has all three, one known unit of speed or density settles the others, with flow in vehicles
    an hour, provided that flow = density x speed then holds. Rows with gaps are left out, and counted in
    the attribute `gaps`. The other arguments are those of `read_field`.
    """
    file, width = source.existing(path), units.lane_count(lanes)
    if source.form(file) != "text":
        raise ValueError(f"{file} is not a text table; detector readings must be in CSV or text")
    table = Table(file, columns, decimal, day_first)
    roles = {key: table.roles[key] for key in _QUANTITIES if key in table.roles}
    if len(roles) < 2:
        raise ValueError(
            f"{file} needs columns for two of flow, speed and density, but has {names.listing(table.names)}; "
            "name them with columns={'flow': ..., 'speed': ...}"
        )
    timed = "time" in table.roles
    others = [j for j in range(len(table.names)) if j not in roles.values()] if timed else []
    rows = table.read(list(roles.values()), others, select)
    if timed:  # Without a time, equal rows may well be separate readings.
        whole = np.column_stack([np.nan_to_num(column.values, nan=-1) for column in rows.columns.values()])
        rows = rows.take(np.sort(np.unique(whole, axis=0, return_index=True)[1]))
    found = {key: rows.columns[j] for key, j in roles.items()}
    for key, column in found.items():
        if column.moments:
            raise ValueError(f"{file}: {column.name!r} holds times, not {key}")
    known = _units(found, {"speed": speed_unit, "flow": flow_unit, "density": density_unit}, str(file))
    values = {key: measured(found[key].values, f"{file}: the {key}") * known[key].size for key in found}
    by_lane = "lane" in table.roles or any(unit.per_lane for unit in known.values())
    for key in {"flow", "density"} & set(values):
        if not known[key].per_lane and "lane" not in table.roles:
            values[key] /= width
    with np.errstate(all="ignore"):
        if len(values) == 3:
            _check_agreement(values["flow"] / (values["density"] * values["speed"]), known, str(file))
        flow = values["flow"] if "flow" in values else values["density"] * values["speed"]
        density = values["density"] if "density" in values else flow / values["speed"]
    keep = np.isfinite(flow) & np.isfinite(density)
    if not keep.any():
        raise ValueError(f"{file} has no row that gives both a flow and a density")
    speed = values["speed"][keep] if "speed" in values else None
    readings = dataset(("reading",), density[keep], flow[keep], by_lane or lanes is not None, speed)
    return readings.assign_attrs(gaps=int((~keep).sum()))


def _units(found: dict[str, Column], stated: dict[str, str | None], path: str) -> dict[str, units.Unit]:
    if len(found) == 3:
        known = {
            key: units.settle(key, found[key].unit, stated[key], f"{path}: {found[key].name!r}")
            for key in found
        }
        speed, density = known["speed"], known["density"]
        implied = {}
        if speed is not None:
            implied = {"flow": "veh/h", "density": "veh/" + speed.name.replace("mph", "mi/h").split("/")[0]}
        elif density is not None:
            implied = {"flow": "veh/h", "speed": density.name.split("/")[1] + "/h"}
        stated = {key: stated[key] if known[key] else implied.get(key) for key in found}
    return {key: required(column, key, stated[key], path) for key, column in found.items()}


def _check_agreement(ratios: np.ndarray, known: dict[str, units.Unit], path: str) -> None:
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if ratios.size and not 1 / _AGREEMENT < np.median(ratios) < _AGREEMENT:
        raise ValueError(
            f"{path}: with {', '.join(f'{key} in {unit.name}' for key, unit in known.items())}, flow is "
            f"{np.median(ratios):.3g} times density x speed. State flow_unit=, speed_unit= and "
            "density_unit=, and lanes= if only one of flow and density is per lane"
        )
