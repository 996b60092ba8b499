"""The study's pictures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

import conslaw
from conslaw.equations import NAMED, Flux
from conslaw.schemes import Step
from conslaw.schemes.riemann import godunov_between
from conslaw.trace import ops

from ..evaluation import T_END, draw_problems
from ..formula import raw_flux
from ..methods import run_padded
from ..model import Model, pretrained
from ..recipe import OURS, PAPER_RATIO, states_for
from .measure import Results

_ROUNDING = 1e-20  # an MSE below this is left off the plots, and named instead
_COLOURS = {
    "lax_friedrichs": "0.75",
    "godunov": "0.45",
    "muscl": "tab:blue",
    "eno": "tab:cyan",
    "weno_z": "lightgreen",
    "weno": "tab:green",
    "dg": "tab:olive",
    "nfvm_2_1": "tab:orange",
    "unfvm_2_1": "tab:pink",
    "nfvm_4_5": "tab:purple",
    "learned": "tab:brown",
    "recommended": "tab:red",
}


def _panels(titles: Sequence[str], columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    columns = min(columns, len(titles))
    rows = -(-len(titles) // columns)
    figure = Figure((max(size[0] * columns, 8), size[1] * rows + 0.6), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k, title=title) for k, title in enumerate(titles, 1)]


def _with_legend(figure: Figure) -> Figure:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _curves(results: Mapping[str, Results], part: str, across: str, label: str) -> Figure:
    figure, axes = _panels(list(results), 4, (3.4, 3.3))
    for ax, result in zip(axes, results.values(), strict=True):
        ds = getattr(result, part)
        for scheme, colour in _COLOURS.items():
            if scheme in ds["scheme"]:
                line, width = ds.sel(scheme=scheme), 2.5 if scheme in ("learned", "recommended") else 1.2
                mse = line["mse"].where(line["mse"] > _ROUNDING)
                ax.loglog(line[across], mse, "o-", color=colour, ms=3, lw=width, label=scheme)
        exact = [str(name) for name in ds["scheme"].values if ds["mse"].sel(scheme=name).min() <= _ROUNDING]
        if exact:
            ax.text(0.03, 0.03, "exact where not drawn:\n" + ", ".join(exact), transform=ax.transAxes)
        if across == "cells":
            ax.set_xticks(ds["cells"].values, [str(cells) for cells in ds["cells"].values])
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set(xlabel=label, ylabel="MSE")
        ax.grid(alpha=0.3)
    return _with_legend(figure)


def _example(flux: str, scheme: str) -> np.ndarray:
    chosen: Any = pretrained(flux, scheme) if scheme in OURS else scheme
    u0: conslaw.Piecewise = draw_problems(states_for(NAMED[flux]), 1, 0)
    return run_padded(chosen, NAMED[flux], u0, 200, np.linspace(0, T_END, 201))[0]


def spacetime(fluxes: Sequence[str]) -> Figure:
    """The exact solution and each scheme's, a row for each flux."""
    schemes = ("exact", "godunov", *OURS[1:], "learned")
    figure = Figure((13, 1.9 * len(fluxes) + 0.6), layout="constrained")
    axes = figure.subplots(len(fluxes), len(schemes), sharex=True, sharey=True, squeeze=False)
    for row, flux in zip(axes, fluxes, strict=True):
        low, high = states_for(NAMED[flux])
        for ax, scheme in zip(row, schemes, strict=True):
            u = _example(flux, scheme)
            image = ax.imshow(
                u.T, origin="lower", extent=(0, T_END, 0, 1), aspect="auto", vmin=low, vmax=high
            )
        row[0].set_ylabel(f"{flux}\nx")
        figure.colorbar(image, ax=row[-1], label="u")
    for top, bottom, scheme in zip(axes[0], axes[-1], schemes, strict=True):
        top.set_title(scheme)
        bottom.set_xlabel("t")
    return figure


def profiles(fluxes: Sequence[str]) -> Figure:
    """Each scheme against the exact solution at the last time."""
    figure, axes = _panels(fluxes, 2, (6.5, 2.7))
    x = (np.arange(200) + 0.5) / 200
    for ax, flux in zip(axes, fluxes, strict=True):
        ax.plot(x, _example(flux, "exact")[-1], color="black", lw=2.2, label="exact")
        for scheme in ("godunov", "weno", "nfvm_2_1", "learned"):
            ax.plot(x, _example(flux, scheme)[-1], color=_COLOURS[scheme], lw=1, label=scheme)
        ax.set(xlabel="x", ylabel=f"u at t = {T_END}")
    return _with_legend(figure)


def pair_flux(model: Model, flux: Flux, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The unlimited flux of a (2, 1) model between two states, at the paper step."""
    lower, upper = model.recipe.bounds
    step = Step(flux, PAPER_RATIO, PAPER_RATIO, lower, upper)
    pairs = np.stack([left, right], axis=-1)
    return raw_flux(
        model.recipe, lambda x: ops.mlp(x, model.layers, model.recipe.activation), (pairs,), step
    )[:, 0]


def cuts(fluxes: Sequence[str]) -> Figure:
    """The two-cell fluxes along the diagonal, and along each state with the other held."""
    figure = Figure((max(2.3 * len(fluxes), 8), 7.5), layout="constrained")
    for column, name in zip(figure.subplots(3, len(fluxes), squeeze=False).T, fluxes, strict=True):
        flux, (low, high) = NAMED[name], states_for(NAMED[name])
        u = low + (high - low) * np.linspace(0.01, 1, 200)
        light, dense = (np.full_like(u, low + (high - low) * share) for share in (0.3, 0.7))
        lines = {"F(u, u)": (u, u), f"F(u, {dense[0]:.1f})": (u, dense), f"F({light[0]:.1f}, u)": (light, u)}
        for ax, (label, pair) in zip(column, lines.items(), strict=True):
            ax.plot(u, godunov_between(flux, *pair), color=_COLOURS["godunov"], lw=3, label="godunov")
            for model, style in (("nfvm_2_1", "-"), ("unfvm_2_1", "--")):
                values = pair_flux(pretrained(name, model), flux, *pair)
                ax.plot(u, values, style, color=_COLOURS[model], label=model)
            ax.set(xlabel="u", ylabel=label)
        column[0].set_title(name)
    return _with_legend(figure)


def draw_all(results: Mapping[str, Results]) -> Iterator[tuple[str, Figure]]:
    """Each picture, with its name."""
    yield "work", _curves(results, "work", "seconds", "seconds for one problem")
    yield "convergence", _curves(results, "convergence", "cells", "cells")
    for draw in (spacetime, profiles, cuts):
        yield draw.__name__, draw(list(results))
