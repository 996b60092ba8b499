"""The ranges that a data set draws from: those of its states, and of the parameters that it sweeps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import checks
from ..core.batch import Batch
from ..domain.grid import Grid
from ..equations import ARZ, Equations, Flux, FunctionFlux, System
from ..equations.terms import Term
from ..problem import varying

Range = tuple[float, float]
Bounds = Range | dict[str, Range] | None
_USUAL = {"depth": (0.1, 1.0), "density": (0.1, 1.0), "pressure": (0.1, 1.0), "velocity": (-0.5, 0.5)}


def _read_range(what: str, given: Any) -> Range:
    ends = checks.finite_array(what, given)
    if ends.shape != (2,) or not 0 < float(ends[1]) - float(ends[0]) < np.inf:
        raise ValueError(f"{what} must be a pair (low, high) with low < high; got {given!r}")
    return float(ends[0]), float(ends[1])


def read_bounds(bounds: Any, flux: Flux) -> Bounds:
    """Check `bounds`. A system's variable may be held at one value, by a range with no width."""
    if bounds is None or not isinstance(flux, Equations):
        return None if bounds is None else _read_range("bounds", bounds)
    if not isinstance(bounds, Mapping):
        raise TypeError(
            f"a system's bounds must be a dict, as in {{{flux.names[0]!r}: (0.5, 2)}}; got {bounds!r}"
        )
    ranges = {}
    for name, ends in bounds.items():
        if name not in flux.names:
            raise ValueError(f"bounds names {name!r}; choose from: {', '.join(flux.names)}")
        held = checks.finite_array(f"the bounds of {name}", ends)
        fixed = held.shape == (2,) and held[0] == held[1]
        ranges[name] = (float(held[0]),) * 2 if fixed else _read_range(f"the bounds of {name}", ends)
    return ranges


def states(flux: Flux, bounds: Any, grid: Grid, members: int) -> list[np.ndarray]:
    """For each variable, each member's least and greatest state to draw."""
    if isinstance(flux, Equations):
        return [_of_variable(flux, name, (bounds or {}).get(name), members) for name in flux.names]
    least, most = varying.limits(varying.on_grid("flux", flux, grid, Batch(("sample",), (members,), {})))
    limits = _rows(least.max(axis=1), most.min(axis=1), members)
    if bounds is None and np.isfinite(limits).all():
        return [limits]
    if bounds is None and np.isfinite(limits).any():
        raise ValueError(f"{flux} has no greatest state; give bounds, the range to draw states from")
    usual = (0.0, 1.0) if isinstance(flux, FunctionFlux | Term) else (-1.0, 1.0)
    return [_within(limits, bounds or usual, str(flux))]


def _of_variable(system: Equations, name: str, bounds: Range | None, members: int) -> np.ndarray:
    limits = _rows(
        0 if name in system.not_negative else -np.inf, system.upper_limits().get(name, np.inf), members
    )
    if bounds is None and isinstance(system, System):
        raise ValueError(
            f"a System of your own has no usual states; give bounds for each of {', '.join(system.names)}"
        )
    if bounds is None and isinstance(system, ARZ):
        return limits if name == "density" else _rows(0, system.flux.capacity / system.flux.critical, members)
    return _within(limits, bounds or _USUAL[name], name)


def _rows(low: Any, high: Any, members: int) -> np.ndarray:
    return np.stack([np.asarray(end) + np.zeros(members) for end in (low, high)], axis=1)


def _within(limits: np.ndarray, bounds: Range, what: str) -> np.ndarray:
    lower, upper = bounds
    if lower < limits[:, 0].max() or upper > limits[:, 1].min():
        raise ValueError(f"bounds=({lower:g}, {upper:g}) leave the range of {what}; narrow them")
    return _rows(lower, upper, len(limits))


def _parameters(flux: Flux) -> dict[str, Any]:
    """What the flux's class is called with. An ARZ road has its diagram's too."""
    if isinstance(flux, FunctionFlux | Term | System):
        return {}
    if isinstance(flux, ARZ):
        return _parameters(flux.flux) | {"relaxation": flux.relaxation}
    return dict(zip(list(flux.describe())[1:], flux.given().values(), strict=True))


def changed(flux: Flux, changes: dict[str, Any]) -> Flux:
    """The flux with other values of some parameters."""
    if not changes:
        return flux
    given = _parameters(flux) | changes
    if isinstance(flux, ARZ):
        relaxation = given.pop("relaxation")
        return ARZ(type(flux.flux)(**given), relaxation)
    return type(flux)(**given)


def read_sweep(sweep: Any, flux: Flux) -> dict[str, Range]:
    """Check `sweep`, and sort it by name."""
    if not isinstance(sweep, Mapping | None):
        raise TypeError(f"sweep must map parameters to ranges, as in {{'v_max': (0.5, 2)}}; got {sweep!r}")
    names = [name for name in _parameters(flux) if name != "bottom"]
    if not names and any(str(name).lower() != "viscosity" for name in sweep or ()):
        raise ValueError(f"the {flux.name} flux has no parameters to sweep; only viscosity can be swept")
    ranges = {}
    for given, ends in (sweep or {}).items():
        name = checks.choice(f"{flux.name} parameter", given, [*names, "viscosity"])
        if name in ranges:
            raise ValueError(f"sweep gives {name} twice")
        ranges[name] = _read_range(f"the sweep of {name}", ends)
    if ranges.get("viscosity", (0, 0))[0] < 0:
        raise ValueError(f"viscosity cannot be negative; its sweep begins at {ranges['viscosity'][0]:g}")
    return dict(sorted(ranges.items()))
