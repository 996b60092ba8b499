"""Density, flow and speed, from any result.

Each takes the result of `Road.simulate`, `solve` or `predict`, and keeps its batch. A result that records no
built-in flux needs `flux=`. Answers are in the units that engineers read, if the result has units.
"""

from __future__ import annotations

from typing import Any

import xarray as xr

from .outcome import Outcome


def density(result: xr.Dataset) -> xr.DataArray:
    """The density over (..., t, x), in veh/km; for a `Road`, in each lane."""
    road = Outcome(result)
    lanes = road.along("lanes") if road.is_road else 1.0
    return road.amounts.label(
        road.wrap(road.u / lanes, 2), "density", "density", road.is_road or road.per_lane
    )


def flow(result: xr.Dataset, *, flux: Any = None) -> xr.DataArray:
    """The flow f(u) over (..., t, x), in veh/h; for a `Road`, over all lanes."""
    road = Outcome(result, flux)
    return road.amounts.label(road.wrap(road.flow, 2), "flow", "flow", road.per_lane)


def speed(result: xr.Dataset, *, flux: Any = None) -> xr.DataArray:
    """The speed f(u) / u over (..., t, x), in km/h. An empty cell has the free speed."""
    road = Outcome(result, flux)
    return road.amounts.label(road.wrap(road.speed, 2), "speed", "speed")
