"""The study's measurements for one flux."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from conslaw import WENO

from ..evaluation import evaluate
from ..model import pretrained
from ..recipe import OURS, PAPER_FORM, PAPER_FORM_FLUXES
from ..safety import Check, Suite

SMALL_STEP = ("nfvm_2_1", "unfvm_2_1", "nfvm_4_5")
CLASSICAL = ("lax_friedrichs", "godunov", "muscl", "eno", "weno_z", "weno", "dg")
FEW = 16
"""The number of problems in the plots over many grids."""

SOME = 200
"""The number of problems for the models of the paper's form, which are slow."""

# The finest grid of each scheme in the plot of error against time.
_FINEST = dict.fromkeys(("lax_friedrichs", "godunov", "muscl"), 3200) | dict.fromkeys(SMALL_STEP, 400)


@dataclass(frozen=True)
class Results:
    """`convergence` and `work` hold the mean MSE, and `work` the seconds a problem, over (scheme, cells).

    `safety` has the checks of the recommended model, and of the general one, which is "learned".
    """

    paper: xr.Dataset
    paper_form: xr.Dataset | None
    own: xr.Dataset
    convergence: xr.Dataset
    work: xr.Dataset
    safety: dict[str, list[Check]]


def _over_grids(flux: str, samples: int, plan: dict[int, dict[str, Any]], scored: int | None) -> xr.Dataset:
    runs = [
        evaluate(schemes, flux, samples, protocol="own", cells=cells, scored_cells=scored, progress=False)
        for cells, schemes in plan.items()
    ]
    means = [run.mean("sample").assign(seconds=run["seconds"] / samples) for run in runs]
    return xr.concat(means, xr.DataArray(list(plan), dims="cells", name="cells"), join="outer")


def measure(flux: str, samples: int) -> Results:
    """Run everything on `flux`."""
    schemes: dict[str, Any] = {name: name for name in CLASSICAL} | {"weno_z": WENO(steepen=False)}
    schemes |= {name: pretrained(flux, name) for name in OURS} | {"learned": "learned"}
    papers = {name: pretrained(flux, name) for name in PAPER_FORM if flux in PAPER_FORM_FLUXES}
    few, refined = min(samples, FEW), {name: schemes[name] for name in ("godunov", "weno", "learned", *OURS)}
    timed = {
        cells: {name: scheme for name, scheme in schemes.items() if cells <= _FINEST.get(name, 800)}
        for cells in (200, 400, 800, 1600, 3200)
    }
    return Results(
        paper=evaluate(schemes, flux, samples, protocol="paper", progress=False),
        paper_form=evaluate(papers, flux, min(samples, SOME), progress=False) if papers else None,
        own=evaluate(schemes, flux, samples, protocol="own", progress=False),
        convergence=_over_grids(flux, few, dict.fromkeys((50, 100, 200, 400, 800), refined), None),
        work=_over_grids(flux, few, timed, 200),
        safety={
            name: list(Suite(schemes[name], flux, min(samples, 32))) for name in ("learned", "recommended")
        },
    )


def win_rate(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, float, float]:
    """The share of problems on which `ours` is the smaller error, and Wilson's 95% interval for it."""
    from scipy.stats import binomtest

    test = binomtest(int(np.sum(ours < theirs)), len(ours))
    return test.statistic, *test.proportion_ci(method="wilson")


def seconds_to_reach(work: xr.Dataset, scheme: str, mse: float) -> float:
    """The time at which the curve of `scheme` first falls to `mse`, on log axes; NaN if it never does."""
    curve = work.sel(scheme=scheme).dropna("cells")
    reached = np.flatnonzero(curve["mse"].values <= mse)
    if not reached.size:
        return np.nan
    ends = [reached[0], max(reached[0] - 1, 0)]
    errors, seconds = (np.log(curve[name].values[ends] + 1e-300) for name in ("mse", "seconds"))
    return float(np.exp(np.interp(np.log(mse), errors, seconds, right=seconds[1])))
