"""Record in a road's result all that the measures need, in forms that NetCDF keeps."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from ...domain.boundaries import OPEN
from ...problem import Gate, Problem
from .features import Plan, Restriction
from .gates import leading
from .layout import Layout

_UNITS = {
    "veh/m": ("u",),
    "m/s": ("speed_limit", "restriction_speed"),
    "s": ("t", "restriction_start", "restriction_end"),
    "m": ("x", "ramp_x", "restriction_x", "restriction_to"),
    "veh": ("inflow", "outflow", "waiting", "ramp_total", "ramp_waiting"),
    "veh/s": ("restriction_capacity",),
}
RESTRICTIONS = tuple(
    f"restriction_{name}" for name in ("x", "to", "start", "end", "capacity", "closed", "speed")
)


def label(
    ds: xr.Dataset,
    plan: Plan,
    problem: Problem,
    layout: Layout,
    gates: list[list[Gate]],
    attrs: dict[str, Any],
) -> xr.Dataset:
    """`ds` with its lanes, its diagrams, its ramps, and each period of its controls, whose `gates` are given."""
    road, edges, u = layout.road, layout.grid.edges, ds.variables["u"].values
    np.minimum(u, road.flux.rho_max[layout.stretch], out=u)  # It may pass by rounding.
    more: dict[str, Any] = {"waiting": xr.zeros_like(ds.variables["inflow"])} if plan.ring else {}
    rows = {"lanes": road.lanes, "speed_limit": road.limit}
    if any(owner.any() for owner in road.owner.values()):
        rows |= {f"lane_{name}": row for name, row in road.diagrams.items()}
    more |= {name: ("x", row[layout.stretch]) for name, row in rows.items()}
    periods = [
        (edges[own[0].edge], edges[own[-1].edge], *period)
        for control, own in zip(plan.controls, gates, strict=True)
        for period in _periods(control, leading(own), attrs["duration"])
    ]
    more |= {
        name: ("restriction", row) for name, row in zip(RESTRICTIONS, np.transpose(periods), strict=False)
    }
    coords, indexes = dict(ds.coords.variables), dict(ds.xindexes)
    attrs = ds.attrs | attrs | {"flux_parameters": json.dumps({"lane": plan.lane.describe()})}
    if plan.ramps:
        index = xr.Variable("ramp", np.array([ramp.name for ramp in plan.ramps]))
        indexes["ramp"] = xr.indexes.PandasIndex.from_variables({"ramp": index}, options={})
        coords |= indexes["ramp"].create_variables()
        coords["ramp_x"] = xr.Variable("ramp", edges[[ramp.edge for ramp in problem.ramps]])
        coords["ramp_kind"] = xr.Variable("ramp", np.array([ramp.kind for ramp in plan.ramps]))
        attrs["ramps"] = len(plan.ramps)
    ds = xr.Dataset(
        {name: ds.variables[name] for name in ds.data_vars} | more, xr.Coordinates(coords, indexes), attrs
    )
    for unit, names in _UNITS.items() if plan.amounts.real else ():
        for name in ds.variables.keys() & names:
            ds.variables[name].attrs["units"] = unit
    return ds


def _periods(control: Any, gate: Gate, t_end: float) -> np.ndarray:
    """Each period in which a control holds traffic back: its start, end, capacity, closed lanes and speed limit."""
    bounds = np.clip(np.concatenate([[0.0], gate.times[1:], [t_end]]), 0.0, t_end)
    closed, limit = (control.closed, control.limit) if isinstance(control, Restriction) else (0.0, OPEN)
    capacity = gate.caps if not closed and limit >= OPEN else np.inf
    parts = np.broadcast_arrays(bounds[:-1], bounds[1:], capacity, closed, limit if limit < OPEN else np.inf)
    return np.column_stack(parts)[(gate.caps < OPEN) & (np.diff(bounds) > 0)]
