"""`read_detectors`: readings of flow, speed and density, for a fundamental diagram."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...core.files import StrPath
from .. import units
from ..messages import arg, listing
from ..quantities import dataset
from . import names, source
from .readings import measured
from .stated import Stated
from .table import Rows, Table

_AGREEMENT = 1.35  # Below the factor between miles and kilometres, above the bias of time-mean speeds.


def read_detectors(
    path: StrPath,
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
    stated = Stated.of(file := source.existing(path), locals())
    table, width = Table(stated, source.form(file)), units.lane_count(lanes)
    if len(roles := table.by_role("speed", "flow", "density")) < 2:
        raise ValueError(
            f"{file} has {next(iter(roles), 'none')} alone of flow, speed and density, and a diagram needs two. "
            f"It has {listing(table.names)}; name them with {arg('columns', flow=..., speed=...)}"
        )
    others = {(j,): j for j in range(len(table.names)) if j not in roles.values() and "time" in table.roles}
    rows = table.read(roles | others)
    once: Any = slice(None)
    if others:  # Without a time, equal rows may well be separate readings.
        whole = np.column_stack([np.nan_to_num(column.values, nan=-1) for column in rows.values()])
        once = np.sort(np.unique(whole, axis=0, return_index=True)[1])
    implied = _implied(rows, stated) if len(roles) == 3 else {}
    known = {key: stated.needed(key, rows[key], implied.get(key)) for key in roles}
    values = {key: measured(rows[key].values[once], key, stated) * known[key].size for key in roles}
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


def _implied(rows: Rows, stated: Stated) -> dict[str, str]:
    """With all three quantities, the units that follow from a known one of speed or density."""
    if speed := stated.unit("speed", rows["speed"]):
        return {"flow": "veh/h", "density": "veh/" + speed.name.replace("mph", "mi/h").split("/")[0]}
    density = stated.unit("density", rows["density"])
    return {"flow": "veh/h", "speed": density.name.split("/")[1] + "/h"} if density else {}


def _check_agreement(ratios: np.ndarray, known: dict[str, units.Unit], path: str) -> None:
    ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
    if ratios.size and not 1 / _AGREEMENT < np.median(ratios) < _AGREEMENT:
        raise ValueError(
            f"{path}: with {', '.join(f'{key} in {unit.name}' for key, unit in known.items())}, flow is "
            f"{np.median(ratios):.3g} times density x speed. One of those units is wrong, or "
            f"only one of flow and density is per lane, which {arg('lanes')} settles"
        )
