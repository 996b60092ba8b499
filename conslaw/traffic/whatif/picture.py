"""The time-space diagram of a road."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...core import checks, files
from .clock import DAY, label
from .measures import density
from .outcome import Outcome
from .paths import trajectories, vehicle_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_road(
    result: xr.Dataset,
    *,
    vehicles: int = 60,
    flux: Any = None,
    ax: Axes | None = None,
    path: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw density in colour, the paths of up to so many `vehicles`, and red phases and restrictions in red.

    Ramps are marked at the left edge. Returns the figure, and saves it too if given a `path`.
    """
    import matplotlib as mpl

    from ... import plot

    vehicles, road = checks.count("vehicles", vehicles, least=0), Outcome(result, flux)
    if path is not None:
        files.check_writable(path)
    every = vehicle_count(road) / vehicles if vehicles else 0.0
    light = mpl.colors.ListedColormap(mpl.colormaps["Blues"](np.linspace(0, 0.7, 256)))
    figure = plot.spacetime(density(result), ax=ax, cmap=light, vmin=0)
    ax = figure.axes[0] if ax is None else ax
    if every > 0:
        table = trajectories(result, every=math.ceil(every) if road.amounts.real else every, flux=flux)
        t, x = table["t"].to_numpy(), table["x"].to_numpy()
        lap = np.diff(x) < -0.5 * (road.grid.right - road.grid.left)
        breaks = np.flatnonzero((np.diff(table["vehicle"]) != 0) | lap) + 1
        ax.plot(np.insert(t, breaks, np.nan), np.insert(x, breaks, np.nan), color="0.15", linewidth=0.5)
    if "restriction" in result.dims:
        at, start, end = (result[f"restriction_{name}"].values for name in ("x", "start", "end"))
        to = result.get("restriction_to", result["restriction_x"]).values
        ax.hlines(at[to == at], start[to == at], end[to == at], color="tab:red", linewidth=3, zorder=3)
        for low, high, first, last in np.column_stack([at, to, start, end])[to > at]:
            ax.fill_between(
                [first, last], low, high, facecolor="none", edgecolor="tab:red", linewidth=1.5, zorder=3
            )
    for on, marker, colour in ((True, ">", "tab:green"), (False, "<", "tab:orange")):
        places = road.grid.edges[road.ramps.edges[road.ramps.on == on]]
        if places.size:
            name = "on-ramp" if on else "off-ramp"
            ax.plot(
                0 * places,
                places,
                marker,
                color=colour,
                transform=ax.get_yaxis_transform(),
                clip_on=False,
                label=name,
            )
    if road.ramps.edges.size:
        ax.legend(loc="upper right")
    if "clock" in result.attrs:
        _show_clock(ax, float(result.attrs["clock"]), road.t[0], road.t[-1])
    return plot.save(figure, path)


def _show_clock(ax: Axes, clock: float, first: float, last: float) -> None:
    """Label the time axis at round times of day."""
    steps = (60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720))
    step = next(
        (step for step in steps if last - first <= 8 * step), DAY * math.ceil((last - first) / DAY / 8)
    )
    ticks = step * np.arange(math.ceil((clock + first) / step), math.floor((clock + last) / step) + 1)
    if ticks.size > 1:
        ax.set_xticks(ticks - clock, [label(float(tick)) for tick in ticks])
        ax.set_xlabel("time of day")
