"""The Dataset of density, flow and speed that detectors and trajectories both give."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .units import KM_H, VEH_H, VEH_KM


def dataset(
    dims: tuple[str, ...],
    density: np.ndarray,
    flow: np.ndarray,
    per_lane: bool,
    speed: np.ndarray | None = None,
) -> xr.Dataset:
    """Label values in metres and seconds as veh/km, veh/h and km/h. An empty road has no speed: NaN."""
    if speed is None:
        speed = np.divide(flow, density, out=np.full(flow.shape, np.nan), where=density > 0)
    parts = {
        "density": (density, VEH_KM.by_lane(per_lane)),
        "flow": (flow, VEH_H.by_lane(per_lane)),
        "speed": (speed, KM_H),
    }
    return xr.Dataset(
        {name: (dims, values / unit.size, {"units": unit.name}) for name, (values, unit) in parts.items()}
    )
