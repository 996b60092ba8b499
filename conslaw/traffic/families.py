"""The five families of traffic flux, as parameters to search for and to print."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import checks
from ..equations import Greenberg, Greenshields, TrafficFlux, Trapezoidal, Triangular, Underwood
from .units import KM_H

PARAMETERS = {
    "greenshields": ("v_max", "rho_max"),
    "triangular": ("v_max", "w", "rho_max"),
    "trapezoidal": ("v_max", "w", "rho_max", "q_max"),
    "greenberg": ("c0", "rho_max"),
    "underwood": ("c1", "c2"),
}
KINDS = {"v_max": "speed", "w": "speed", "c0": "speed", "c1": "speed", "rho_max": "density", "q_max": "flow"}
"""What each parameter measures. Underwood's c2 is one over a density."""
FASTEST = 70.0  # Metres a second, which is 252 km/h. No road has a higher free speed.
Bounds = Mapping[str, Any]


def build(family: str, values: Mapping[str, Any]) -> TrafficFlux:
    """The flux with these parameters. The trapezoid is flat at `q_max`, and Underwood has no jam density."""
    if family == "underwood":
        return Underwood(values["c1"], values["c2"], math.inf)
    if family != "trapezoidal":
        return {"greenshields": Greenshields, "triangular": Triangular, "greenberg": Greenberg}[family](
            **values
        )
    v_max, w, rho_max = values["v_max"], values["w"], values["rho_max"]
    top = np.minimum(values["q_max"], (1 - 1e-6) * Triangular(v_max, w, rho_max).capacity)
    return Trapezoidal(v_max, w, top / v_max, rho_max + top / w, rho_max)


def from_km_h(family: str, values: Mapping[str, float]) -> TrafficFlux:
    """Like `build`, for speeds in km/h, and flows in km/h times the unit of density."""
    timed = [name for name in values if KINDS.get(name) in ("speed", "flow")]
    return build(family, {**values, **{name: values[name] * KM_H.size for name in timed}})


def values(flux: TrafficFlux) -> dict[str, float]:
    """The parameters that `build` makes this flux from."""
    return {name: float(getattr(flux, name.replace("q_max", "capacity"))) for name in PARAMETERS[flux.name]}


def rescale(flux: TrafficFlux, factor: float) -> TrafficFlux:
    """The same flux for densities that are `factor` times as large in number."""
    return flux.map_parameters(lambda name, value: rescaled(name, value, factor))


def rescaled(name: str, value: Any, factor: Any) -> Any:
    """One parameter of such a flux."""
    return value * factor if name.startswith("rho") else value / factor if name == "c2" else value


def road_bounds(family: str, density: np.ndarray, length: float) -> dict[str, tuple[float, float]]:
    """Broad bounds for a fit to the prediction of a road of `length` metres."""
    fastest = 160 * KM_H.size
    slowest = 15 * KM_H.size * min(1.0, length / 100)  # A model road of unit length may have unit speed.
    bounds = _bounds(density, slowest, fastest, 70 * KM_H.size)
    if "w" in PARAMETERS[family]:
        # These two have a critical density of their own, so the jam density can be what its name says: one
        # that the road hardly ever exceeds.
        bounds["rho_max"] = (_quantile(density, 0.99), bounds["rho_max"][1])
    return bounds


def diagram_bounds(density: np.ndarray, flow: np.ndarray) -> dict[str, tuple[float, float]]:
    """Bounds so broad that they hardly limit a fit to a diagram, whose flows are density x m/s."""
    moving = density * flow > 0
    speed = _quantile(flow[moving] / density[moving], 0.9)
    return _bounds(density, speed / 16, 5 * speed, 3 * speed)


def _bounds(
    density: np.ndarray, slowest: float, fastest: float, back: float
) -> dict[str, tuple[float, float]]:
    high = _quantile(density, 0.999)
    return {
        "v_max": (slowest, fastest),
        "w": (-back, -slowest / 15),
        "c0": (slowest / 15, back),
        "c1": (slowest / math.e, fastest / math.e),
        "c2": (0.2 / high, 30 / high),
        "rho_max": (0.4 * high, 12 * high),
        "q_max": (slowest / 30 * high, fastest * high),
    }


def _quantile(values: np.ndarray, share: float) -> float:
    """A high value, which neither an empty road nor a few wild readings move."""
    if not np.any(values > 0):
        raise ValueError("observed is an empty road, which fixes no flux")
    return float(np.quantile(values[values > 0], share))


@dataclass(frozen=True)
class Space:
    """A family's parameters within bounds. Points are logarithms of the sizes of those that are free."""

    family: str
    bounds: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, family: str, defaults: Bounds, given: Bounds | None) -> Space:
        """Check the caller's bounds: a (low, high) pair for a parameter, or one number to hold it there."""
        bounds = {name: defaults[name] for name in PARAMETERS[family]}
        if given is not None and not isinstance(given, Mapping):
            raise TypeError(
                f"bounds must map parameters to (low, high), as in {{'v_max': (20, 35)}}; got {given!r}"
            )
        for key, pair in (given or {}).items():
            name = checks.choice(f"parameter of the {family} flux in bounds", key, bounds)
            ends = checks.finite_array(f"bounds[{name!r}]", pair).ravel()
            if ends.size not in (1, 2) or ends[0] > ends[-1] or np.any(ends * bounds[name][0] <= 0):
                sign = "negative" if name == "w" else "positive"
                raise ValueError(
                    f"bounds[{name!r}] must be one {sign} number, or two in rising order; got {pair!r}"
                )
            bounds[name] = (float(ends[0]), float(ends[-1]))
        space = cls(family, bounds)
        if not space.free:
            raise ValueError("bounds holds every parameter fixed, so nothing is left to fit; use predict")
        return space

    @property
    def free(self) -> list[str]:
        return [name for name, (low, high) in self.bounds.items() if low < high]

    @property
    def box(self) -> np.ndarray:
        """The least and greatest point, as (free parameter, 2)."""
        return np.sort(np.log(np.abs([self.bounds[name] for name in self.free])), axis=1)

    def flux(self, points: np.ndarray) -> TrafficFlux:
        """The flux at points of the shape (free parameter, ...), with parameters of the shape (...)."""
        sizes = dict(zip(self.free, np.exp(points), strict=True))
        return build(
            self.family,
            {
                name: np.sign(low) * sizes[name] if name in sizes else low
                for name, (low, _) in self.bounds.items()
            },
        )
