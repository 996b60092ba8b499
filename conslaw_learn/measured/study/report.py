"""The highway study's page of tables."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from conslaw.traffic import Fit, Report, families
from conslaw.traffic.units import Display

from . import published
from .measure import HERE, PAPER, STENCILS, UNIT, Highway, model_name

Diagrams = Mapping[str, tuple[Fit, Report]]
CREDIT = "Berkeley DeepDrive Drone dataset (Wu et al. 2022), as gridded in github.com/nathanlct/nfv"
_TITLES = {
    "here": f"Fitted here to the prediction of the last {published.TRAINING_SECONDS} s",
    "prediction": "With the paper's parameters, fitted to the prediction",
    "diagram": "With the paper's parameters, fitted to the diagram",
}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _parameters(fit: Fit) -> str:
    show = Display(UNIT, "metric")
    return ", ".join(
        f"{name} {show.text(families.KINDS[name], value) if name in families.KINDS else format(value, '.3g')}"
        for name, value in families.values(fit.flux).items()
    )


def _unfixed(fit: Fit) -> str:
    """The parameters that the fit warns about."""
    doubts = [warning for warning in fit.warnings if "does not fix" in warning or "bound" in warning]
    names = families.PARAMETERS[fit.flux.name]
    return ", ".join(n for n in names if any(re.search(rf"\b{n}\b", doubt) for doubt in doubts)) or "none"


def _schemes(study: Highway) -> Iterable[str]:
    for source, ours in study.mse.items():
        theirs = published.MSE.get(source, published.MSE["prediction"])
        cells = [
            [f"{a:.0f} ({b:.0f})" for a, b in zip(*pair, strict=True)]
            for pair in zip(ours, theirs, strict=True)
        ]
        rows = [[scheme, *row] for scheme, row in zip(published.SCHEMES, cells, strict=True)]
        yield f"### {_TITLES[source]}\n\n{_table(['scheme', *published.FLUXES], rows)}"
        if source == "here":
            header = ["flux, with Godunov's scheme", "parameters", "training MSE", "not fixed, or on a bound"]
            yield _table(
                header,
                ([name, _parameters(f), f"{f.mse:.0f}", _unfixed(f)] for name, f in study.fits.items()),
            )


def _models(study: Highway) -> Iterable[str]:
    header = ["model", "L1", "MSE", "MSE before the training rows", "MSE within them", "DTW"]
    formats = {"l1": ".1f", "mse": ".0f", "unseen": ".0f", "seen": ".0f", "dtw": ".0f"}
    yield _table(
        header,
        (
            [name, *(format(np.mean(scores[key]), form) for key, form in formats.items())]
            for name, scores in study.scores.items()
        ),
    )
    for rival in (HERE, PAPER):
        learned = model_name(STENCILS[-1], rival)
        wins = np.less(study.scores[learned]["dtw"], study.scores[rival]["dtw"])
        yield f"{learned} has a lower DTW than that triangle at {wins.sum()} of {wins.size} positions."


def _diagrams(fits: Diagrams) -> str:
    rows = [
        [
            name,
            _parameters(fit),
            f"{fit.mse**0.5:.0f}",
            f"{float(report.scores['mse'][0]) ** 0.5:.0f}",
            _unfixed(fit),
        ]
        for name, (fit, report) in fits.items()
    ]
    simple = next(iter(fits.values()))[1].scores["mse"][1:]
    rows += [[f"baseline: {mse['model'].item()}", "", "", f"{float(mse) ** 0.5:.0f}", ""] for mse in simple]
    return _table(["flux", "parameters", "fitted half", "held-out half", "not fixed, or on a bound"], rows)


def page(study: Highway, diagrams: Mapping[str, Diagrams]) -> str:
    """The tables, as Markdown."""
    parts = [
        "# Highway results",
        f"The paper's figures are for the {CREDIT}. L1 and DTW are in {UNIT.name}, and MSE is in its square.",
        "## Five fluxes by five schemes",
        "MSE on the whole field, with the paper's in brackets.",
        *_schemes(study),
        "## Learned models and baselines",
        *_models(study),
        "![Measured and predicted densities](images/highway-fields.png)",
    ]
    for name, fits in diagrams.items():
        parts += [f"## {name}", "The root-mean-square error of flow, in veh/h/lane.", _diagrams(fits)]
    parts += ["![Fitted diagrams](images/highway-diagrams.png)"] * bool(diagrams)
    return "\n\n".join(parts) + "\n"
