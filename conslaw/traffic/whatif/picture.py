"""The time-space diagram of a road."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ...core import checks, files
from ..units import VEH_KM, Unit
from .clock import ticks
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

    Ramps are marked at the left edge. A road whose length is in miles is labelled in miles. Returns the figure,
    and saves it too if given a `path`.
    """
    import matplotlib as mpl

    from ... import plot

    vehicles, road = checks.count("vehicles", vehicles, least=0), Outcome(result, flux)
    if path is not None:
        files.check_writable(path)
    every = vehicle_count(road) / vehicles if vehicles else 0.0
    light = mpl.colors.ListedColormap(mpl.colormaps["Blues"](np.linspace(0, 0.7, 256)))
    shown = density(result)
    if road.amounts.miles:
        unit = road.amounts.unit("density").by_lane()
        shown = shown.copy(data=shown.values * VEH_KM.size / unit.size).assign_attrs(units=unit.name)
    figure = plot.spacetime(shown, ax=ax, cmap=light, vmin=0)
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
        ax.set_xticks(*ticks(float(result.attrs["clock"]), road.t[0], road.t[-1], 8))
        ax.set_xlabel("time of day")
    sign = -1 if result.attrs.get("direction") == "decreasing" else 1
    if road.amounts.miles or sign < 0:
        _show_posts(ax, sign, road.amounts.unit("length"))
    return plot.save(figure, path)


def _show_posts(ax: Axes, sign: int, unit: Unit) -> None:
    """Label the axis of x, which stays in metres, with the positions that the road was given in."""
    from matplotlib.ticker import AutoLocator

    low, high = ax.get_ylim()
    posts = np.asarray(AutoLocator().tick_values(low / unit.size, high / unit.size))
    ax.set_yticks(posts * unit.size, [f"{sign * post + 0.0:.8g}" for post in posts.round(9)])
    ax.set(ylim=(low, high), ylabel=f"position [{unit.name}]")
