"""The highway study's fits, predictions and scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from conslaw import metrics, traffic
from conslaw.traffic import baselines, families, units
from conslaw.traffic.measured import Measured, scored

from ...api import train
from . import published

UNIT = units.VEH_KM.by_lane()
STENCILS = ((2, 1), (4, 5))
HERE, PAPER = "our triangle", "the paper's triangle"
FITS = len(published.SCHEMES) * len(published.FLUXES) + 2 * len(STENCILS)


@dataclass(frozen=True)
class Highway:
    """The study of one field.

    Attributes:
        mse: on the whole field, over (scheme, flux): for fluxes fitted "here", and for the paper's fits to
            the "prediction" and to the "diagram".
        fits: those made here with Godunov's scheme.
        fields: the prediction of each model and baseline.
        scores: for each of those, `l1`, `mse`, `unseen` and `seen` (the MSE before and within the training
            rows), and `dtw` at each position.
    """

    observed: xr.DataArray
    training_rows: int
    mse: dict[str, np.ndarray]
    fits: dict[str, traffic.Fit]
    fields: dict[str, np.ndarray]
    scores: dict[str, dict[str, np.ndarray | float]]


def model_name(stencil: tuple[int, int], start: str) -> str:
    return "NFVM ({},{}) from {}".format(*stencil, start)


def checked(observed: xr.DataArray) -> tuple[xr.DataArray, int]:
    """One field in the paper's unit, and the number of its last rows that are for training."""
    road = Measured.of(observed)
    rows = round(published.TRAINING_SECONDS / road.dt)
    if len(road.values) > 1 or not 2 <= rows <= road.values.shape[1] / 2:
        raise ValueError(
            f"the study needs one field that lasts at least {2 * published.TRAINING_SECONDS} s, with rows "
            f"close enough to train on half of that; got {dict(observed.sizes)} with rows of {road.dt:g} s"
        )
    factor = road.unit.size / UNIT.size if road.unit else 1.0
    return (factor * road.observed.squeeze()).assign_attrs(units=UNIT.name), rows


def highway(
    observed: xr.DataArray, rows: int, steps: int | None, seed: int, done: Callable[[], None]
) -> Highway:
    """Fit and train on the last `rows` rows, and predict all. `done` is called after each of `FITS`."""
    training, fits = observed[-rows:], {}
    shape = len(published.SCHEMES), len(published.FLUXES)
    mse = {source: np.empty(shape) for source in ("here", *published.MSE)}
    for at in np.ndindex(shape):
        scheme, family = published.SCHEMES[at[0]], published.FLUXES[at[1]]
        bounds = {
            name: pair for name, pair in published.BOUNDS.items() if name in families.PARAMETERS[family]
        }
        fit = traffic.calibrate(training, family, scheme, seed=seed, bounds=bounds)
        if scheme == "godunov":
            fits[family] = fit
        for source, table in mse.items():
            flux = fit if source == "here" else published.flux(family, source)
            table[at] = traffic.predict(observed, flux, scheme, progress=False).attrs["mse"]
        done()

    runs = {}
    for source, start in ((HERE, fits["triangular"]), (PAPER, published.flux("triangular", "prediction"))):
        runs[source] = traffic.predict(observed, start)
        for stencil in STENCILS:
            model = train(
                training, stencil, seed=seed, steps=steps, start=start, uniform=True, progress=False
            )
            runs[model_name(stencil, source)] = traffic.predict(observed, None, model)
            done()
    simple = baselines.fields(Measured.of(observed), Measured.of(training))
    fields = {name: run["u"].values for name, run in runs.items()} | {
        name: f[0] for name, f in simple.items()
    }
    scores = {name: _scores(scored(field), scored(observed.values), rows) for name, field in fields.items()}
    return Highway(observed, rows, mse, fits, fields, scores)


def _scores(field: np.ndarray, truth: np.ndarray, rows: int) -> dict[str, np.ndarray | float]:
    return {
        "l1": metrics.l1(field, truth),
        "mse": metrics.mse(field, truth),
        "unseen": metrics.mse(field[:-rows], truth[:-rows]),
        "seen": metrics.mse(field[-rows:], truth[-rows:]),
        "dtw": metrics.dtw(field, truth),
    }


def diagrams(readings: xr.Dataset, seed: int) -> dict[str, tuple[traffic.Fit, traffic.Report]]:
    """Each flux's fit to the first half of `readings`, and its score on the second."""
    fitted, held = traffic.split(readings)
    fits = {family: traffic.calibrate(fitted, family, on="diagram", seed=seed) for family in published.FLUXES}
    return {family: (fit, traffic.score(held, fit, fitted_on=fitted)) for family, fit in fits.items()}
