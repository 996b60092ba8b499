"""Pictures of a report: measurements beside the model, and the errors."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..plot import AS_TYPED, save
from .units import Display, figure

_MOST_DAYS = 4


def draw(data: xr.Dataset, scores: xr.Dataset, show: Display, scored: tuple[float, str], path: Any) -> Figure:
    """The picture that suits a report's `data`, saved if `path` is given.

    `scored` is the factor from the scored quantity's own unit to the one shown, and the latter's name.
    """
    return save((_diagram if "density" in data else _fields)(data, scores, show, scored), path, dpi=110)


def _fields(data: xr.Dataset, scores: xr.Dataset, show: Display, scored: tuple[float, str]) -> Figure:
    (factor, unit), (metres, length) = scored, show.scale("length")
    observed, predicted = (
        factor * data[name].values.reshape(-1, *data["observed"].shape[-2:])
        for name in ("observed", "predicted")
    )
    days = min(len(observed), _MOST_DAYS)
    t, x = data.t.values, data.x.values * metres
    t, time = (t / 60, "time (min)") if t[-1] - t[0] > 1800 else (t, "time (s)")
    dt, dx = t[1] - t[0], x[1] - x[0]
    look = {
        "origin": "lower",
        "aspect": "auto",
        "extent": (t[0] - dt / 2, t[-1] + dt / 2, x[0] - dx / 2, x[-1] + dx / 2),
    }
    top = max(np.nanquantile(observed, 0.999), 1e-12)
    picture = Figure(figsize=(15, 3 * days + 3.6), layout="constrained")
    upper, lower = picture.subfigures(2, 1, squeeze=False, height_ratios=(3 * days + 0.5, 3.1)).flat
    grid = upper.subplots(days, 3, sharex=True, sharey=True, squeeze=False)
    for day, row in enumerate(grid):
        for axes, title, field in zip(row[:2], ("measured", "predicted"), (observed, predicted), strict=True):
            shown = axes.imshow(field[day].T, cmap="viridis", vmin=0, vmax=top, **look)
            axes.set_title(title + _day_name(data["observed"], day), **AS_TYPED)
        error = row[2].imshow(
            (predicted - observed)[day].T, cmap="RdBu_r", vmin=-top / 2, vmax=top / 2, **look
        )
        row[2].set_title("predicted - measured")
        row[0].set_ylabel(f"position along the traffic ({length})")
    for axes in grid.flat:
        axes.set_facecolor("0.7")
    for axes in grid[-1]:
        axes.set_xlabel(time)
    upper.colorbar(shown, ax=grid[:, :2], label=f"density ({unit})", pad=0.01, aspect=20 * days)
    upper.colorbar(error, ax=grid[:, 2], label=f"error ({unit})", pad=0.02, aspect=20 * days)
    part = f"; the first {days} of {len(observed)} days are drawn" * (days < len(observed))
    upper.suptitle(f"MSE {figure(float(scores['mse'][0]) * factor**2)} ({unit})²{part}")
    panels = {"l1_by_position": ("L1", factor), "mse_by_position": ("MSE", factor**2), "dtw": ("DTW", factor)}
    for axes, (name, (title, scale)) in zip(lower.subplots(1, 3), panels.items(), strict=True):
        for index, (model, values) in enumerate(
            zip(scores["model"].values, scores[name].values, strict=True)
        ):
            colour = f"C{index - 1}" if index else "k"
            axes.plot(x[1:-1], values * scale, label=model, lw=1 if index else 2.2, color=colour)
        axes.set(xlabel=f"position ({length})", title=f"{title} at each position", ylim=(0, None))
    lower.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return picture


def _day_name(field: xr.DataArray, day: int) -> str:
    batch = field.dims[:-2]
    labels = [
        field[dim].values[i] for dim, i in zip(batch, np.unravel_index(day, field.shape[:-2]), strict=True)
    ]
    return "".join(
        f", {np.datetime_as_string(label, 'auto')}"
        if isinstance(label, np.datetime64)
        else f", {dim} {label}"
        for dim, label in zip(batch, labels, strict=True)
    )


def _diagram(data: xr.Dataset, scores: xr.Dataset, show: Display, scored: tuple[float, str]) -> Figure:
    data = data.sortby("density")
    (flow, flow_unit), (density, density_unit) = scored, show.scale("density")
    speed, speed_unit = show.scale("speed") if show.data else (1.0, "data units")
    data = data.isel(reading=data["density"].values > 0)
    k = data["density"].values
    picture = Figure(figsize=(12, 4.6), layout="constrained")
    panels = {f"flow ({flow_unit})": flow, f"speed ({speed_unit})": speed / (k * data.attrs["flow_scale"])}
    for axes, (label, scale) in zip(picture.subplots(1, 2), panels.items(), strict=True):
        measured, fitted = data["observed"].values * scale, data["predicted"].values * scale
        faint = float(np.clip(30 / np.sqrt(k.size), 0.05, 0.8))
        axes.plot(k * density, measured, ".", ms=3, mew=0, alpha=faint, label="measured", rasterized=True)
        axes.plot(k * density, fitted, "k", lw=2, label="fitted flux")
        top = 1.15 * max(np.quantile(measured, 0.995), np.quantile(fitted, 0.995))
        axes.set(xlabel=f"density ({density_unit})", ylabel=label, xlim=(0, None), ylim=(0, top))
    axes.legend(markerscale=4)
    picture.suptitle(f"MSE {figure(float(scores['mse'][0]) * flow**2)} ({flow_unit})²")
    return picture
