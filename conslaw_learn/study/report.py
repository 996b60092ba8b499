"""The study's page of tables."""

from __future__ import annotations

import math
import platform
import re
import statistics
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

import xarray as xr

from ..recipe import PAPER_FLUXES, PAPER_FORM
from ..safety import Check
from .measure import CLASSICAL, FEW, SMALL_STEP, SOME, Results, seconds_to_reach, win_rate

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

_TRAINING = """\
| training | the paper | ours |
| --- | --- | --- |
| time for one model | 35 to 50 minutes on an RTX 5000 GPU | 100 to 175 processor seconds on one thread |
| optimiser | Adam, at a rate from 1e-4 down to 1e-7 | clipped SOAP, falling from 3e-3 (weak loss: 1e-2) |
| batch | 256 to 2,000 | 8, for 1,500 updates (weak loss: 16, for 6,000) |
| problems | about 2,000 jumps, on up to 100 cells | 1,000 jumps, each with its reverse, on a ring of 128 cells |
| horizon | 10, 50, 100 and then 250 steps | from 10 to 250 steps (weak loss: to 40), growing with each update |
| loss | the mean over the batch | the mean of each problem's root mean square, over the root of its range |
| weak loss | the weak form | with a penalty on entropy production too; one run without it had an MSE of 0.12 |
| weights | about 1,200 for (2, 1), and 1,800 for (4, 5) | 1,021 and 1,291, in five hidden layers of 15 |"""

_SCHEMES = (*CLASSICAL, *SMALL_STEP, "learned", "recommended")
_RIVALS = {
    "nfvm_2_1": ("godunov", "weno"),
    "unfvm_2_1": ("godunov", "weno"),
    "nfvm_4_5": ("godunov", "weno", "dg"),
    "learned": ("muscl", "weno", "dg"),
    "recommended": ("muscl", "weno", "dg"),
}
Row = Callable[[str, Results], str]
Column = TypeVar("Column")


def _short(value: float) -> str:
    return "" if math.isnan(value) else re.sub(r"e([+-])0", r"e\1", f"{value:.1e}")


def _table(results: Mapping[str, Column], rows: Mapping[str, Callable[[str, Column], str]]) -> str:
    lines = [["", *results], ["---"] * (len(results) + 1)]
    lines += [[label, *(row(*item) for item in results.items())] for label, row in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _errors(
    protocol: str, measure: str, published: bool = False, schemes: tuple[str, ...] = _SCHEMES
) -> dict[str, Row]:
    def ours(scheme: str) -> Row:
        def cell(_: str, result: Results) -> str:
            error = getattr(result, protocol)[measure].sel(scheme=scheme)
            return f"{_short(float(error.mean()))} ± {_short(float(error.std()))}"

        return cell

    def theirs(scheme: str) -> Row:
        return lambda flux, _: f"*{text}*" if (text := _short(PUBLISHED[scheme][flux])) else ""

    rows = {}
    for scheme in schemes:
        rows[scheme] = ours(scheme)
        if published and (name := scheme.removeprefix("paper_")) in PUBLISHED:
            rows[f"*paper's {name}*"] = theirs(name)
    return rows


def _mean(ds: xr.Dataset, scheme: str) -> float:
    return float(ds["mse"].sel(scheme=scheme).mean())


def _gain(rival: str, model: str) -> Row:
    return lambda _, result: f"{_mean(result.own, rival) / _mean(result.own, model):.1f}"


def _unseen(gains: Mapping[str, list[float]]) -> str:
    every = [gain for own in gains.values() for gain in own]
    lines = ["| family | fluxes | least | median | greatest |", "| --- | --- | --- | --- | --- |"]
    for family, own in {**gains, "all": every}.items():
        lines += [
            f"| {family} | {len(own)} | {min(own):.1f} | {statistics.median(own):.1f} | {max(own):.1f} |"
        ]
    return "\n".join(lines)


def _paper_form(results: Mapping[str, Results]) -> str:
    served = {flux: own for flux, own in results.items() if own.paper_form is not None}
    return (
        _table(served, _errors("paper_form", "mse", True, PAPER_FORM))
        if served
        else "None ships for these fluxes."
    )


def _wins(model: str, rival: str) -> Row:
    def cell(_: str, result: Results) -> str:
        mse = (result.paper if model in SMALL_STEP else result.own)["mse"]
        rates = win_rate(mse.sel(scheme=model).values, mse.sel(scheme=rival).values)
        return "{:.1f} ({:.1f}–{:.1f})".format(*(100 * rate for rate in rates))

    return cell


def _time_ratio(rival: str, cells: int) -> Row:
    def cell(_: str, result: Results) -> str:
        ours = result.work.sel(scheme="recommended", cells=cells)
        ratio = seconds_to_reach(result.work, rival, float(ours["mse"])) / float(ours["seconds"])
        return "not reached" if math.isnan(ratio) else f"{ratio:.1f}"

    return cell


def _safety(suites: Mapping[str, list[Check]]) -> str:
    def row(k: int) -> Callable[[str, list[Check]], str]:
        return lambda _, own: f"{own[k].value:.2g}" + ("" if own[k].passed else " **fails**")

    first = next(iter(suites.values()))
    return _table(suites, {f"{own.name} (≤ {own.limit:g})": row(k) for k, own in enumerate(first)})


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    return (name[1] if name else platform.machine()) + (" with AVX-512" if "avx512f" in text else "")


def page(
    results: Mapping[str, Results], unseen: Mapping[str, list[float]], checks: Mapping[str, list[Check]]
) -> str:
    """The Markdown page. `unseen` has the general model's gains on other fluxes, and `checks` its safety there."""
    first = next(iter(results.values()))
    samples = first.own.sizes["sample"]
    gains = {
        f"{rival}'s MSE over {model}'s": _gain(rival, model)
        for model in ("learned", "recommended")
        for rival in ("weno", "weno_z", "muscl")
    }
    wins = {f"{model} over {rival}": _wins(model, rival) for model in _RIVALS for rival in _RIVALS[model]}
    times = {
        f"{rival}, against the model on {cells} cells": _time_ratio(rival, cells)
        for rival, cells in (("muscl", 200), ("muscl", 400), ("godunov", 200), ("weno", 200))
    }
    safety = {
        model: _safety({flux: own.safety[model] for flux, own in results.items()}) for model in first.safety
    }
    return f"""# Results of the learned schemes

`conslaw-learn study` makes this page from the shipped models. Times are for one thread ({_processor()}).
[Learned schemes](learning.md) explains the models, the two protocols and the safety suite.
`weno` is our default WENO5, and `weno_z` the published WENO-Z, `WENO(steepen=False)`.
`learned` is the one general model, and `recommended` that model tuned for each flux but the skewed triangle.
Every model here is of our own form, except in [the paper's own models](#the-papers-own-models).
Errors are the mean ± the standard deviation over {samples:,} problems that no training or tuning saw.

## MSE at each scheme's own step

On the symmetric triangle, Godunov's own step moves every wave by one whole cell, which makes it exact.

{_table(results, _errors("own", "mse") | gains)}

## Fluxes that training never drew

This is WENO5's MSE over that of `learned`, each at its own step, on {min(samples, 32)} problems for each random flux.
Training and tuning used joined parabolas and lines, and the named fluxes; none of these families.
The rule for late fans, which has no weights, was checked on other draws of them.

{_unseen(unseen)}

## MSE at the paper step

Rows in italics are from Baba et al. Their WENO is first order in congestion, and ours is not. Our `nfvm_2_1`,
`unfvm_2_1` and `nfvm_4_5` share only the stencil and the kind of loss with the paper's: they correct a classical
flux, and a limiter that reads the run's bounds follows.

{_table(results, _errors("paper", "mse", published=True))}

## The paper's own models

These have the paper's form: the network gives the flux from the states alone, and the update is clipped. This is
their MSE at the paper step, on the first {min(samples, SOME)} problems.

{_paper_form(results)}

{_TRAINING}

## L1 error at the paper step

{_table(results, _errors("paper", "l1"))}

## Relative error at the paper step

{_table(results, _errors("paper", "relative_error"))}

## Win rates

The percentage of problems on which a model has the lower MSE, with Wilson's 95% interval. The models on
the paper's stencils run at the paper step, and the other two at their own.

{_table(results, wins)}

## Error against time

Each scheme runs at its own step on grids of 200 cells and up, and is averaged onto the same 200 cells, for
the first {min(samples, FEW)} problems.

![Error against seconds](images/learn-work.png)

The time that a classical scheme needs to match the recommended model's MSE, over the model's time. Above 1,
the model is the better buy. "Not reached" means not on the finest grid in the plot.

{_table(results, times)}

## Safety of the general model

{safety["learned"]}

The next table has Buckley-Leverett's flux, and the first flux of each family that training never drew.

{_safety(checks)}

## Safety of the recommended models

{safety["recommended"]}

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
