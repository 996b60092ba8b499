"""Readings of flow against density, checked and ready to fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..equations import TrafficFlux
from . import units
from .messages import arg


@dataclass(frozen=True)
class Diagram:
    """Flat arrays without gaps. `flow` is in the data's unit, which is `scale` times density x m/s."""

    density: np.ndarray
    flow: np.ndarray
    unit: units.Unit | None
    scale: float
    masked: int

    @classmethod
    def of(cls, data: Any, what: str = "observed") -> Diagram:
        if not has_flows(data):
            raise ValueError(
                f"{what} holds no flows, so it has no fundamental diagram. Give readings of flow and "
                f"density, as from read_detectors or fundamental_diagram, or fit with {arg('on', 'prediction')}"
            )
        density, flow = (
            part.values.astype(np.float64).ravel() for part in xr.broadcast(data["density"], data["flow"])
        )
        keep = ~np.isnan(density) & ~np.isnan(flow)
        density, flow = density[keep], flow[keep]
        if not (np.isfinite(density + flow).all() and np.all(density >= 0) and np.all(flow >= 0)):
            raise ValueError(f"{what} has a negative or infinite flow or density; mark gaps with NaN")
        if not np.any(density * flow > 0):
            raise ValueError(f"{what} has no reading of moving traffic")
        names = [data[key].attrs.get("units") for key in ("density", "flow")]
        if not any(names):
            return cls(density, flow, None, 1.0, int((~keep).sum()))
        unit, flow_unit = (
            units.parse(f"the attribute 'units' of {what}'s {kind}", name or "", kind)
            for name, kind in zip(names, ("density", "flow"), strict=True)
        )
        return cls(density, flow, unit, unit.size / flow_unit.size, int((~keep).sum()))

    def modelled(self, flux: TrafficFlux) -> np.ndarray:
        """The flux's flow at each reading, which is zero beyond the jam density."""
        return self.scale * np.maximum(flux(self.density), 0.0)


def has_flows(data: Any) -> bool:
    return isinstance(data, xr.Dataset) and "flow" in data and "density" in data


def only_readings(data: Any) -> bool:
    """Whether `data` has flows and densities, but not on a grid of times and positions."""
    return has_flows(data) and not {"t", "x"} <= set(data["density"].dims)
