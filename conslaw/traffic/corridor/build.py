"""Turn what was fitted into a `Road`, in numbers that a person can read."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...domain.boundaries import OPEN, Flow, Value
from ...domain.initial import Piecewise
from ...equations import Trapezoidal
from .. import units
from ..whatif import Road
from .layout import by_section
from .model import Inputs, Model
from .readings import Readings

_HOUR = 1 / units.VEH_H.size


def sections(model: Model, inputs: Inputs, data: Readings) -> pd.DataFrame:
    """The sections' diagrams, in the units of `Road`."""
    layout, (free, wave, _, critical, jam) = model.layout, inputs.trapezoids
    edges, lanes = layout.grid.edges[layout.edges].round(1), by_section(data.lanes, layout.section)
    columns = {
        "start": edges[:-1],
        "end": edges[1:],
        "station": data.ids[np.unique(layout.section, return_index=True)[1]],
        "lanes": lanes,
        "free_speed": free / units.KM_H.size,
        "capacity": wave * (critical - jam) * _HOUR,
        "wave_speed": -wave / units.KM_H.size,
        "jam_density": jam / lanes / units.VEH_KM.size,
        "capacity_seen": model.diagrams.capacity_seen,
        "queue_seen": model.diagrams.queue_seen,
    }
    return pd.DataFrame(columns)


def road(model: Model, inputs: Inputs, data: Readings) -> tuple[Road, dict[str, Any], pd.DataFrame]:
    """The road, the arguments of `simulate` that belong to the fit, and a table of its ramps."""
    layout, grid = model.layout, model.layout.grid
    lanes, edges = by_section(data.lanes, layout.section), grid.edges[layout.edges]
    edges[1:-1] = edges[1:-1].round(1)
    densities = np.vstack([inputs.trapezoids[2:], inputs.initial]) / (lanes * units.VEH_KM.size)
    fluxes = [Trapezoidal(*own.round(3)) for own in np.vstack([inputs.trapezoids[:2], densities[:3]]).T]
    built = Road(grid.right - grid.left, fluxes[0], lanes=lanes[0], density_unit="veh/km", origin=grid.left)
    for k in range(1, len(fluxes)):
        built = built.with_section(edges[k], edges[k + 1], lanes=lanes[k], flux=fluxes[k])
    for edge, caps in inputs.caps.items():
        changes = np.append(True, np.diff(caps) != 0)
        values = [round(cap * _HOUR) if cap < OPEN else "off" for cap in caps[changes]]
        table = {"times": model.bounds[:-1][changes].tolist(), "values": values}
        built = built.with_bottleneck(edges[layout.edges.searchsorted(edge)], capacity=table)
    built, ramps = _with_ramps(built, model, inputs, data)
    run = {
        "duration": float(model.bounds[-1]),
        "demand": Flow(model.knots, (inputs.entry * _HOUR).round(), True),
        "initial": Piecewise(densities[3].round(1), edges[1:-1]),
        "cells": grid.cells,
    }
    return built, run, ramps


def _with_ramps(built: Road, model: Model, inputs: Inputs, data: Readings) -> tuple[Road, pd.DataFrame]:
    layout, rows = model.layout, []
    names = {junction.name for junction in layout.junctions}
    for junction, joining, shares in zip(layout.junctions, inputs.joining, inputs.shares, strict=True):
        edge, flows = junction.edge, (joining * _HOUR).round()
        for kind, values in (("off", shares.round(4)), ("on", flows)):
            if junction.kind != kind and not (junction.kind == "both" and values.any()):
                continue
            at = round(layout.position(edge), 1)
            name = junction.name or _unique(
                f"{kind} before {data.ids[layout.cell.searchsorted(edge)]}", names
            )
            if kind == "off":
                built = built.with_off_ramp(at, share=Value(model.knots, values, True), name=name)
            else:
                merge, demand = model.merges[edge], Flow(model.knots, values, True)
                built = built.with_on_ramp(
                    at,
                    demand=demand,
                    capacity=round(merge.capacity * _HOUR),
                    priority=merge.priority,
                    name=name,
                )
            rows.append((name, kind, at, junction.source))
    return built, pd.DataFrame(rows, columns=["name", "kind", "x", "source"])


def _unique(name: str, taken: set[str | None]) -> str:
    found, count = name, 1
    while found in taken:
        found = f"{name} ({(count := count + 1)})"
    taken.add(found)
    return found
