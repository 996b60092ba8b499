"""The study's page of tables."""

from __future__ import annotations

import math
import platform
import re
from collections.abc import Callable, Mapping
from pathlib import Path

import xarray as xr

from ..recipe import PAPER_FLUXES
from .measure import CLASSICAL, FEW, PAPER_MODELS, Results, seconds_to_reach, win_rate

_NONE = math.nan
PUBLISHED = {
    scheme: dict(zip(PAPER_FLUXES, row, strict=True))
    for scheme, row in {
        "lax_friedrichs": (1.3e-2, 9.6e-3, 1.4e-2, 2.5e-2, 5.3e-3, 2.7e-2, _NONE),
        "godunov": (4.5e-4, 2.3e-3, 3.8e-3, 2.1e-3, 4.9e-4, 9.2e-4, 1.9e-3),
        "weno": (6.4e-4, 1.9e-3, 5.8e-3, 5.3e-4, 1.2e-3, 9.8e-5, 2.8e-3),
        "dg": (3.1e-5, 2.6e-4, 4.1e-4, 2.9e-4, 3.4e-4, 5.9e-5, 1.0e-4),
        "nfvm_2_1": (1.3e-4, 1.4e-3, 2.4e-3, 1.1e-3, 1.4e-4, 3.8e-4, 8.5e-4),
        "unfvm_2_1": (2.0e-4, 1.9e-3, 3.1e-3, 1.6e-3, 3.8e-4, 6.9e-4, 1.3e-3),
        "nfvm_4_5": (4.6e-5, 2.9e-4, _NONE, _NONE, _NONE, _NONE, 2.2e-4),
    }.items()
}
"""The mean squared errors that Baba et al. report, under the name L2."""

_SCHEMES = (*CLASSICAL, *PAPER_MODELS, "recommended")
_RIVALS = {
    "nfvm_2_1": ("godunov", "weno"),
    "unfvm_2_1": ("godunov", "weno"),
    "nfvm_4_5": ("godunov", "weno", "dg"),
    "recommended": ("muscl", "weno", "dg"),
}
Row = Callable[[str, Results], str]


def _short(value: float) -> str:
    return "" if math.isnan(value) else re.sub(r"e([+-])0", r"e\1", f"{value:.1e}")


def _table(results: Mapping[str, Results], rows: Mapping[str, Row]) -> str:
    lines = [["", *results], ["---"] * (len(results) + 1)]
    lines += [[label, *(row(*item) for item in results.items())] for label, row in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _errors(protocol: str, measure: str, published: bool = False) -> dict[str, Row]:
    def ours(scheme: str) -> Row:
        def cell(_: str, result: Results) -> str:
            error = getattr(result, protocol)[measure].sel(scheme=scheme)
            return f"{_short(float(error.mean()))} ± {_short(float(error.std()))}"

        return cell

    def theirs(scheme: str) -> Row:
        return lambda flux, _: f"*{text}*" if (text := _short(PUBLISHED[scheme][flux])) else ""

    rows = {}
    for scheme in _SCHEMES:
        rows[scheme] = ours(scheme)
        if published and scheme in PUBLISHED:
            rows[f"*paper's {scheme}*"] = theirs(scheme)
    return rows


def _mean(ds: xr.Dataset, scheme: str) -> float:
    return float(ds["mse"].sel(scheme=scheme).mean())


def _gain(rival: str) -> Row:
    return lambda _, result: f"{_mean(result.own, rival) / _mean(result.own, 'recommended'):.0f}"


def _wins(model: str, rival: str) -> Row:
    def cell(_: str, result: Results) -> str:
        mse = (result.own if model == "recommended" else result.paper)["mse"]
        rates = win_rate(mse.sel(scheme=model).values, mse.sel(scheme=rival).values)
        return "{:.1f} ({:.1f}–{:.1f})".format(*(100 * rate for rate in rates))

    return cell


def _time_ratio(rival: str, cells: int) -> Row:
    def cell(_: str, result: Results) -> str:
        ours = result.work.sel(scheme="recommended", cells=cells)
        ratio = seconds_to_reach(result.work, rival, float(ours["mse"])) / float(ours["seconds"])
        return "not reached" if math.isnan(ratio) else f"{ratio:.1f}"

    return cell


def _check(index: int) -> Row:
    def cell(_: str, result: Results) -> str:
        check = result.safety[index]
        return f"{check.value:.2g}" + ("" if check.passed else " **fails**")

    return cell


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    return (name[1] if name else platform.machine()) + (" with AVX-512" if "avx512f" in text else "")


def page(results: Mapping[str, Results]) -> str:
    """The Markdown page."""
    first = next(iter(results.values()))
    samples = first.own.sizes["sample"]
    gains = {
        f"{rival}'s MSE over the recommended model's": _gain(rival) for rival in ("weno", "weno_z", "muscl")
    }
    wins = {f"{model} over {rival}": _wins(model, rival) for model in _RIVALS for rival in _RIVALS[model]}
    times = {
        f"{rival}, against the model on {cells} cells": _time_ratio(rival, cells)
        for rival, cells in (("muscl", 200), ("muscl", 400), ("godunov", 200), ("weno", 200))
    }
    safety = {f"{check.name} (≤ {check.limit:g})": _check(k) for k, check in enumerate(first.safety)}
    return f"""# Results of the learned schemes

`conslaw-learn study` makes this page from the shipped models. Times are for one thread ({_processor()}).
[Learned schemes](learning.md) explains the models, the two protocols and the safety suite.
`weno` is our default WENO5, and `weno_z` the published WENO-Z, `WENO(steepen=False)`.
Errors are the mean ± the standard deviation over {samples:,} problems that no training or tuning saw.

## MSE at each scheme's own step

On the symmetric triangle, Godunov's own step moves every wave by one whole cell, which makes it exact.

{_table(results, _errors("own", "mse") | gains)}

## MSE at the paper step

Rows in italics are from Baba et al. Their WENO is first order in congestion, and ours is not.

{_table(results, _errors("paper", "mse", published=True))}

## L1 error at the paper step

{_table(results, _errors("paper", "l1"))}

## Relative error at the paper step

{_table(results, _errors("paper", "relative_error"))}

## Win rates

The percentage of problems on which a model has the lower MSE, with Wilson's 95% interval. The paper's models
run at the paper step, and the recommended one at its own.

{_table(results, wins)}

## Error against time

Each scheme runs at its own step on grids of 200 cells and up, and is averaged onto the same 200 cells, for
the first {min(samples, FEW)} problems.

![Error against seconds](images/learn-work.png)

The time that a classical scheme needs to match the recommended model's MSE, over the model's time. Above 1,
the model is the better buy. "Not reached" means not on the finest grid in the plot.

{_table(results, times)}

## Safety of the recommended model

{_table(results, safety)}

## Convergence

![Error against cells](images/learn-convergence.png)

## One problem

The first problem of the benchmark, with each scheme at its own step.

![Space-time diagrams](images/learn-spacetime.png)

![Final profiles](images/learn-profiles.png)

## Cuts through the learned flux

The two-cell flux F(left, right) before its limiter. On the diagonal it equals f for any weights. A monotone
flux, such as Godunov's, never falls with the left state and never rises with the right one. The learned
fluxes give that up, which is how they diffuse less.

![Cuts through the fluxes](images/learn-cuts.png)
"""
