"""`calibrate`: the flux of a family that best explains measurements."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .. import metrics
from ..core import checks
from ..equations import TrafficFlux
from ..problem.build import as_scheme
from . import baselines, families, search
from .diagram import Diagram, only_readings
from .families import Bounds, Space
from .fit import TARGETS, Fit
from .measured import Measured, scored
from .messages import arg, warn
from .rollout import fewest_substeps, rollout, steps_needed
from .units import VEH_H, Unit

_NOISE = 1e-9  # Squared errors below this share of the data's mean square count as none.
_UNSTABLE = 1e3  # The error, in units of the data's largest value, of a flux that needs more steps.
_LEAST_FLOW, _MOST_FLOW = 800, 3000  # Vehicles an hour in one lane; measured capacities lie well within.
_UNSETTLED = "the search stopped before it converged; try another seed, or narrower bounds"


def calibrate(
    observed: xr.DataArray | xr.Dataset,
    flux: str = "triangular",
    scheme: Any = "godunov",
    *,
    on: str | None = None,
    seed: int = 0,
    bounds: Bounds | None = None,
) -> Fit:
    """Fit a traffic flux to all of `observed`, by differential evolution on the mean squared error.

    Args:
        observed: A density field over (..., t, x), or a Dataset of `density` and `flow`.
        flux: "greenshields", "triangular", "trapezoidal", "greenberg" or "underwood".
        scheme: The scheme to predict with, as in `solve`.
        on: "prediction" fits the density that `predict` gives; "diagram" fits flow against density. The
            default is the prediction, where there is a field.
        seed: The same seed gives the same fit.
        bounds: (low, high) for any parameter, in m/s and the data's density unit; one number holds it fixed.

    Each of the fit's `warnings` is also raised as a UserWarning.
    """
    if isinstance(flux, type) and issubclass(flux, TrafficFlux):
        flux = flux.name
    family = checks.choice("flux to fit", flux, families.PARAMETERS)
    if on is None:
        on = "diagram" if only_readings(observed) else "prediction"
    on = checks.choice("on", on, (*TARGETS, "fundamental_diagram")).removeprefix("fundamental_")
    rng = np.random.default_rng(checks.count("seed", seed, least=0))
    if hasattr(scheme, "predict_field"):
        raise ValueError("scheme is a model trained on measurements, which has no flux to fit; name a scheme")
    scheme = as_scheme(scheme)
    if on == "diagram":
        fit = _on_diagram(Diagram.of(observed), family, scheme, bounds, rng)
    elif only_readings(observed):
        raise ValueError(
            f"observed has no grid of times and positions to predict on; fit it with {arg('on', 'diagram')}"
        )
    else:
        fit = _on_prediction(Measured.of(observed), family, scheme, bounds, rng)
    warn(*fit.warnings)
    return fit


def _on_diagram(
    data: Diagram, family: str, scheme: Any, bounds: Bounds | None, rng: np.random.Generator
) -> Fit:
    space = Space.of(family, families.diagram_bounds(data.density, data.flow / data.scale), bounds)
    _check_enough(data.flow.size, space)

    def errors(points: np.ndarray) -> np.ndarray:
        return data.modelled(space.flux(points[..., None])) - data.flow

    objective = search.Objective(errors, data.flow.size, data.flow.size)
    floor = _NOISE * np.mean(data.flow**2)
    point, converged = search.evolve(objective, space.box, rng, floor)
    mse = float(objective(point[:, None])[0])
    notes = [*search.on_bounds(space, point), *search.unfixed(space, point, objective, floor)]
    notes += [_UNSETTLED] * (not converged)
    notes += _lost(
        mse, baselines.flows(data.density, data.density, data.flow), lambda v: metrics.mse(v, data.flow)
    )
    notes += _absurd(space.flux(point), data.unit)
    return Fit(space.flux(point), scheme, "diagram", mse, data.unit.name if data.unit else None, tuple(notes))


def _on_prediction(
    road: Measured, family: str, scheme: Any, bounds: Bounds | None, rng: np.random.Generator
) -> Fit:
    truth = road.truth
    space = Space.of(
        family, families.road_bounds(family, road.values, road.dx * road.values.shape[2]), bounds
    )
    _check_enough(truth.size - road.masked, space)
    floor = _NOISE * np.nanmean(truth**2)

    def substeps(point: np.ndarray) -> int | None:
        return fewest_substeps(road, space.flux(point), scheme)

    # Numerical diffusion jumps with the number of steps, and a search would settle on a jump. So the number
    # is held at what the fastest flux needs. Then the fit is refined at the number that `predict` will use.
    widest = _objective(road, space, scheme, substeps(space.box[:, 1]))
    point = search.evolve(widest, space.box, rng, floor, tolerance=search.ROUGH)[0]
    while True:
        steps = substeps(point)
        point, converged = search.evolve(_objective(road, space, scheme, steps), space.box, rng, floor, point)
        if substeps(point) == steps:  # It can only fall, since a flux that needs more is refused.
            break
    mse = float(_objective(road, space, scheme, steps)(point[:, None])[0])
    notes = search.on_bounds(space, point)
    notes += search.unfixed(
        space, point, _objective(road, space, scheme, substeps(point + search.REACH)), floor
    )
    notes += [_UNSETTLED] * (not converged)
    simple = {baselines.INTERPOLATION: baselines.interpolation(road)}
    notes += _lost(mse, simple, lambda field: metrics.mse(scored(field), truth))
    notes += _absurd(space.flux(point), road.unit)
    unit = road.unit.name if road.unit else None
    return Fit(space.flux(point), scheme, "prediction", mse, unit, tuple(notes))


def _objective(road: Measured, space: Space, scheme: Any, steps: int | None) -> search.Objective:
    truth = np.nan_to_num(road.truth)
    gaps = np.flatnonzero(np.isnan(road.truth))
    penalty = _UNSTABLE * np.nanmax(road.values)

    def errors(points: np.ndarray) -> np.ndarray:
        stable = np.ones(points.shape[1], bool)
        if steps is not None:
            stable &= steps_needed(road, space.flux(points), scheme) <= steps
        found = np.empty((stable.size, *truth.shape))
        found[~stable] = penalty
        if stable.any():
            run = rollout(road, space.flux(points[:, stable, None]), scheme, steps, progress=False)
            for row, field in zip(np.flatnonzero(stable), run["u"].values, strict=True):
                np.subtract(field[:, 1:], truth, out=found[row])
        found = found.reshape(stable.size, -1)
        found[:, gaps] = 0.0
        return found

    return search.Objective(errors, truth.size, truth.size - gaps.size)


def _absurd(flux: TrafficFlux, unit: Unit | None) -> list[str]:
    """Flag a capacity that no road has. With all lanes together, it can only be told to be too low."""
    capacity = float(flux.capacity) * unit.size / VEH_H.size if unit else np.nan
    if capacity < _LEAST_FLOW:
        return [
            f"the fitted capacity, {capacity:.0f} veh/h, is less than a lane carries; check the units and the "
            "lanes, and that the data counts every vehicle and holds dense traffic"
        ]
    if unit and unit.per_lane and capacity > _MOST_FLOW:
        return ["the fitted capacity is more than a lane carries; do not rely on this fit's flows"]
    return []


def _check_enough(count: int, space: Space) -> None:
    if count <= len(space.free):
        raise ValueError(f"observed has {count} values to fit, which cannot fix {len(space.free)} parameters")


def _lost(mse: float, simple: dict[str, np.ndarray], error: Callable[[np.ndarray], float]) -> list[str]:
    return [
        f"even on the fitted data, the model loses to a baseline: {name}"
        for name, values in simple.items()
        if error(values) < mse
    ]
