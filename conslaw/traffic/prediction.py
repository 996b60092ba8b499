"""`predict`: a road's density from its first row and its two end cells."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .. import metrics
from ..backends.dataset import FORMAT_VERSION
from ..core import checks
from ..core.version import VERSION
from ..equations import Flux, TrafficFlux, as_flux
from ..problem.build import as_scheme
from . import families, units
from .fit import Fit, scheme_name
from .measured import Measured, scored
from .messages import arg, warn
from .rollout import admissible, fewest_substeps, flux_in_use, rollout

_DENSEST = 20.0  # Vehicles a metre: a hundred jammed lanes.


def predict(
    observed: xr.DataArray | xr.Dataset,
    flux: Any,
    scheme: Any = None,
    *,
    substeps: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Predict a road from its first row and its two end cells, on the grid of the measurements.

    Args:
        observed: Density over (..., t, x), in seconds and metres, with NaN in the gaps.
        flux: A flux, with speeds in m/s and densities in the unit of `observed`; a `Fit`, whose densities are
            converted; or None, for a model trained on measurements.
        scheme: As in `solve`. The default is the fit's scheme, or else Godunov's.
        substeps: The number of steps between rows; by default, the fewest at the scheme's Courant number.

    Returns:
        `u`, whose first row and end cells are the measurements as they were fed in: gaps bridged, and values
        above the jam density lowered to it. `inflow` and `outflow`, where the scheme gives them, balance the
        vehicles on the road, as in `solve`. The attributes `mse` and `l1` score all other cells, and
        `gaps_bridged`, `gaps_masked` and `above_jam` are counts.
    """
    road = Measured.of(observed)
    substeps = None if substeps is None else checks.count("substeps", substeps)
    if isinstance(flux, Fit):
        scheme = flux.scheme if scheme is None else scheme
        flux = families.rescale(flux.flux, conversion(flux.density_unit, road.unit))
    if flux is None and scheme is None:
        raise TypeError(
            "flux is None, which only suits a model trained on measurements; pass that as scheme="
        )
    if hasattr(scheme, "predict_field"):
        if flux is not None or substeps is not None:
            raise ValueError(
                "this scheme was trained on measurements, and has its own flux and steps; pass flux=None"
            )
        result = _learned(road, scheme)
    else:
        result = _solved(road, flux, as_scheme("godunov" if scheme is None else scheme), substeps, progress)
    result.attrs.update(gaps_bridged=road.bridged, gaps_masked=road.masked)
    prediction, truth = scored(result["u"].values.reshape(road.values.shape)), scored(road.values)
    if not np.isnan(truth).all():
        result.attrs.update(mse=metrics.mse(prediction, truth), l1=metrics.l1(prediction, truth))
    return result


def conversion(fitted: str | None, measured: units.Unit | None) -> float:
    """The factor from a model's density unit to the data's; 1 unless both are known."""
    unit = units.density_unit(fitted)
    if unit is None or measured is None:
        return 1.0
    if unit.per_lane != measured.per_lane:
        warn(
            f"the model was fitted in {unit.name}, but the data is in {measured.name}; unless the road has "
            f"one lane, read both with {arg('lanes')}"
        )
    return unit.size / measured.size


def _solved(
    road: Measured, given: Any, scheme: Any, substeps: int | None, progress: bool | None
) -> xr.Dataset:
    flux = None if given is None else as_flux(given)
    limiting = flux_in_use(flux, scheme)
    above = 0 if limiting is None else _check_flux(road, limiting)
    fewest = fewest_substeps(road, flux, scheme)
    if substeps is not None and fewest is not None and substeps * scheme.max_cfl < (fewest - 1) * scheme.cfl:
        raise ValueError(
            f"{arg('substeps', substeps)} is too few to be stable; use {fewest}, or leave it out"
        )
    substeps = substeps or fewest
    run = rollout(road, flux, scheme, substeps, progress=progress)
    left, right = (admissible(end, limiting) for end in (road.left, road.right))
    result = _on_grid(road, np.concatenate([left[..., None], run["u"].values, right[..., None]], axis=-1))
    # What the end cells gain or lose has crossed the road's ends too.
    for name, gained in (("inflow", left - left[:, :1]), ("outflow", right[:, :1] - right)):
        total = run[name].values + road.dx * gained
        result[name] = (road.observed.dims[:-1], total.reshape(road.observed.shape[:-1]))
    about = run.attrs | {"domain": np.add(run.attrs["domain"], [-road.dx, road.dx]), "above_jam": above}
    return result.assign_attrs(about | ({"substeps": substeps} if substeps else {}))


def _check_flux(road: Measured, flux: Flux) -> int:
    """Warn of likely mistakes in units, and count the measurements above the jam density."""
    if any(np.ndim(value) for _, value in flux.parameters()):
        raise ValueError("predict takes one flux, with a number for each parameter; got arrays")
    if not isinstance(flux, TrafficFlux):
        return 0
    above, known = int(np.sum(road.values > flux.limits[1])), int(np.sum(~np.isnan(road.values)))
    if 2 * above > known:
        warn(
            f"{above / known:.0%} of the measurements are above the jam density, {flux.limits[1]:g}; "
            "is that in the unit of the data, and for as many lanes?"
        )
    if road.unit and _DENSEST < flux.limits[1] * road.unit.size < np.inf:
        warn(
            f"the data is in {road.unit.name}, and so the jam density of {flux.limits[1]:g} is too; no road "
            "holds so many. Give the flux in the unit of the data"
        )
    if (speed := float(flux.speed(0.05 * flux.critical))) > families.FASTEST:
        warn(f"free traffic moves at {3.6 * speed:.0f} km/h; the flux's speeds must be in m/s")
    return above


def _learned(road: Measured, model: Any) -> xr.Dataset:
    """A model's `predict_field` gives the field, alone or followed by the totals through the two ends."""
    factor = conversion(getattr(model, "density_unit", None), road.unit)
    answer = model.predict_field(
        road.first / factor, road.left / factor, road.right / factor, road.dt, road.dx
    )
    field, *totals = answer if isinstance(answer, tuple) else (answer,)
    field = checks.finite_array("the model's prediction", field, "cell")
    if field.shape != road.values.shape:
        raise ValueError(f"the model's prediction has the shape {field.shape}, not {road.values.shape}")
    result = _on_grid(road, field * factor)
    for name, total in zip(("inflow", "outflow"), totals, strict=False):
        result[name] = (road.observed.dims[:-1], factor * total.reshape(road.observed.shape[:-1]))
    left = float(road.observed.x[0]) - road.dx / 2
    return result.assign_attrs(
        scheme=scheme_name(model),
        domain=np.array([left, left + road.dx * field.shape[-1]]),
        conslaw_version=VERSION,
        format_version=FORMAT_VERSION,
        above_jam=0,
    )


def _on_grid(road: Measured, field: np.ndarray) -> xr.Dataset:
    like = road.observed
    unit = {"units": like.attrs["units"]} if "units" in like.attrs else {}
    return xr.Dataset({"u": (like.dims, field.reshape(like.shape), unit)}, like.coords)
