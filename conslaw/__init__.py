"""Conservation laws in one dimension, u_t + f(u)_x = 0, scalar or in systems. Start with `conslaw.solve`."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from . import ops
from .core.version import VERSION as __version__
from .domain.boundaries import Flow, Value
from .domain.initial import Piecewise
from .equations import (
    ARZ,
    Advection,
    BuckleyLeverett,
    Burgers,
    Euler,
    Greenberg,
    Greenshields,
    ShallowWater,
    System,
    Trapezoidal,
    Triangular,
    Underwood,
)
from .results import counts
from .schemes import (
    DG,
    ENO,
    MUSCL,
    WENO,
    EngquistOsher,
    Godunov,
    LaxFriedrichs,
    LaxHopf,
    Learned,
    Rusanov,
    Scheme,
)
from .solver import solve

if TYPE_CHECKING:
    from . import datasets, metrics, plot, traffic

__all__ = [
    "ARZ",
    "DG",
    "ENO",
    "MUSCL",
    "WENO",
    "Advection",
    "BuckleyLeverett",
    "Burgers",
    "EngquistOsher",
    "Euler",
    "Flow",
    "Godunov",
    "Greenberg",
    "Greenshields",
    "LaxFriedrichs",
    "LaxHopf",
    "Learned",
    "Piecewise",
    "Rusanov",
    "Scheme",
    "ShallowWater",
    "System",
    "Trapezoidal",
    "Triangular",
    "Underwood",
    "Value",
    "__version__",
    "counts",
    "datasets",
    "metrics",
    "ops",
    "plot",
    "solve",
    "traffic",
]


def __getattr__(name: str) -> Any:
    """Import the slower submodules on first use."""
    if name in ("datasets", "metrics", "plot", "traffic"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
