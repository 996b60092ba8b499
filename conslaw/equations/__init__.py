"""Fluxes f(u), and the names that they go by."""

from __future__ import annotations

from typing import Any

from ..core import checks, tensors
from .base import Flux, TrafficFlux
from .classic import Advection, BuckleyLeverett, Burgers
from .function import FunctionFlux
from .systems import ARZ, Equations, Euler, ShallowWater, System
from .traffic import Greenberg, Greenshields, Trapezoidal, Triangular, Underwood
from .varying import VaryingFlux

__all__ = [
    "ARZ",
    "NAMED",
    "NAMED_SYSTEMS",
    "Advection",
    "BuckleyLeverett",
    "Burgers",
    "Equations",
    "Euler",
    "Flux",
    "FunctionFlux",
    "Greenberg",
    "Greenshields",
    "ShallowWater",
    "System",
    "TrafficFlux",
    "Trapezoidal",
    "Triangular",
    "Underwood",
    "as_flux",
    "as_system",
]

NAMED: dict[str, Flux] = {
    "greenshields": Greenshields(),
    "triangular": Triangular(),
    "triangular_skewed": Triangular(v_max=2.0),
    "trapezoidal": Trapezoidal(),
    "greenberg": Greenberg(),
    "underwood": Underwood(),
    "burgers": Burgers(),
    "advection": Advection(),
    "buckley_leverett": BuckleyLeverett(),
}
NAMED_SYSTEMS: dict[str, Equations] = {
    "shallow_water": ShallowWater(),
    "euler": Euler(),
    "arz": ARZ(Greenshields()),
}


def as_system(flux: Any) -> Equations | None:
    """The system that `flux` is or names, if any."""
    found = as_flux(flux) if isinstance(flux, str) else flux
    return found if isinstance(found, Equations) else None


def as_flux(flux: Any) -> Flux:
    """Turn a name, a flux object or a plain function of u into a flux, with numbers for any tensors."""
    if isinstance(flux, Equations):
        return flux.with_numbers()
    if isinstance(flux, Flux):
        return tensors.with_numbers(flux)
    if isinstance(flux, str):
        named = {**NAMED, **NAMED_SYSTEMS}
        return named[checks.choice("flux", flux, named)]
    if isinstance(flux, type) and issubclass(flux, Flux):
        raise TypeError(f"flux is the class {flux.__name__}; pass an instance, such as {flux.__name__}()")
    if callable(flux):
        return VaryingFlux.read(flux) or FunctionFlux.of(flux).released()
    raise TypeError(
        f"flux must be a name such as 'greenshields', a flux object or a function of u; got {flux!r}"
    )
