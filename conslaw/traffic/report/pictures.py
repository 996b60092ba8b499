"""A report's pictures, on clock time and mileposts, as SVG."""

from __future__ import annotations

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..daytime import label
from ..scenario.scenario import Notation
from ..whatif.clock import ticks
from .page import Picture

_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # The browser sets the text, so it has every script.
    "svg.hashsalt": "conslaw",
    "font.sans-serif": ["Liberation Sans", "Arial", "Helvetica", "DejaVu Sans"],
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": "#566070",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e3e7ec",
    "legend.frameon": False,
}
# From red to green, as engineers expect, and ever lighter, for grey print and for the colour-blind.
_SPEEDS = mpl.colors.LinearSegmentedColormap.from_list(
    "speeds", ["#3d0a12", "#a3161b", "#e2582a", "#f5a742", "#ecdc7c", "#c9ebb9"]
).with_extremes(bad="#c4c9d1")
_COLOURS = ("#1f5fa8", "#7a8494")  # Of the last series, and of the one before.
Curves = Mapping[str, tuple[Any, Any]]
"""Seconds and values, by name."""


class Frame(NamedTuple):
    """What a report's pictures share. The run starts at `clock` seconds after midnight, if that is known."""

    notation: Notation
    clock: float | None
    duration: float

    def time(self, t: float) -> str:
        return label((self.clock or 0.0) + t)

    @property
    def place(self) -> str:
        return "Milepost" if self.notation.system == "us" else "Kilometre"

    def unit(self, kind: str) -> str:
        return self.notation.unit(kind).name


class Map(NamedTuple):
    """Speeds in km/h between edges in t and x. A mark is a start and an end in t, and in x."""

    t: np.ndarray
    x: np.ndarray
    speed: np.ndarray
    marks: Sequence[Sequence[float]] = ()


@contextlib.contextmanager
def _drawing(height: float) -> Iterator[Figure]:
    with mpl.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure((10, height), layout="constrained")


def _picture(figure: Figure, caption: str) -> Picture:
    figure.savefig(stream := io.BytesIO(), format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return Picture(caption, stream.getvalue())


def _short(text: str, most: int) -> str:
    """Text that fits, and that XML can hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else text[: most - 1] + "…"


def _clock_axis(ax: Axes, frame: Frame, most: int = 6) -> None:
    ax.set_xticks(*ticks(frame.clock or 0.0, 0.0, frame.duration, most))
    ax.set_xlim(0, frame.duration)


def _time_label(frame: Frame) -> str:
    return "Time from the start (hours:minutes)" if frame.clock is None else "Time of day"


def speed_maps(
    maps: Mapping[str, Map], places: Mapping[float, str], free: float, frame: Frame, caption: str
) -> Picture:
    """Maps side by side, with traffic moving up the page. `places` names some x; `free` km/h is green."""
    post, top = frame.notation.post, 5 * math.ceil(max(frame.notation.amount(free, "speed"), 1) / 5 - 1e-6)
    ends = min(own.x[0] for own in maps.values()), max(own.x[-1] for own in maps.values())
    with _drawing(4.8) as figure:
        axes = figure.subplots(1, len(maps), sharey=True, squeeze=False)[0]
        for ax, (name, own) in zip(axes, maps.items(), strict=True):
            speed = frame.notation.amount(own.speed.T, "speed")
            mesh = ax.pcolormesh(own.t, post(own.x), speed, cmap=_SPEEDS, vmin=0, vmax=top, rasterized=True)
            for start, end, first, last in own.marks:
                corners = [start, end, end, start, start], post(np.array([first, first, last, last, first]))
                ax.plot(*corners, color="#12305c", linewidth=2 if first == last else 1.3)
            ax.set(title=name, xlabel=_time_label(frame), ylim=post(np.array(ends)))
            _clock_axis(ax, frame, 6 if len(maps) > 1 else 12)
        axes[0].set_ylabel(f"{frame.place}    (traffic →)")
        shown: dict[float, str] = {}
        for x in sorted(places):
            if x - max(shown, default=-math.inf) > (ends[1] - ends[0]) / 40:
                shown[x] = _short(places[x], 22)
        if shown:
            side = axes[-1].secondary_yaxis("right")
            side.set_yticks(post(np.array([*shown])), [*shown.values()], fontsize=7.5, color="#566070")
        title = f"Speed ({frame.unit('speed')})"
        figure.colorbar(mesh, ax=axes, location="bottom", label=title, shrink=0.45, aspect=40, pad=0.03)
        return _picture(figure, caption)


def _curves(ax: Axes, curves: Curves, width: float = 1.7) -> None:
    for back, (name, (t, values)) in zip(range(len(curves))[::-1], curves.items(), strict=True):
        ax.plot(
            t,
            values,
            color=_COLOURS[back],
            linewidth=width,
            linestyle=(0, (3, 1)) if back else "-",
            label=name,
        )


def _plain(ax: Axes, title: str) -> None:
    ax.set_title(title)
    ax.set_ylim(0, 1.1 * ax.dataLim.ymax if 1e-3 < ax.dataLim.ymax < np.inf else 1)
    ax.grid(axis="y")
    ax.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure) -> None:
    if len((entries := figure.axes[0].get_legend_handles_labels())[0]) > 1:
        figure.legend(*entries, loc="outside upper right", ncols=2)


def charts(lines: Mapping[str, Curves], bars: Mapping[str, Curves], frame: Frame, caption: str) -> Picture:
    """Panels by title, two to a row. The times of `bars` are the edges of their periods."""
    count = len(lines) + len(bars)
    rows, across = math.ceil(count / 2), min(count, 2)
    with _drawing(0.5 + 2.5 * rows) as figure:
        for k, (title, curves) in enumerate({**lines, **bars}.items()):
            ax = figure.add_subplot(rows, across, (k + 1, rows * across if k + 1 == count else k + 1))
            if title in lines:
                _curves(ax, curves)
            for j, (edges, values) in enumerate(curves.values() if title in bars else ()):
                width = 0.8 * np.diff(edges) / len(curves)
                left = edges[:-1] + 0.1 * np.diff(edges) + j * width
                ax.bar(
                    left,
                    values,
                    width,
                    align="edge",
                    color=_COLOURS[len(curves) - 1 - j],
                    alpha=1 if j == len(curves) - 1 else 0.6,
                )
            _plain(ax, title)
            _clock_axis(ax, frame, 12 if k + 1 == count and count % 2 else 6)
            ax.set_xlabel(_time_label(frame) if k // 2 == rows - 1 else "")
        _legend(figure)
        return _picture(figure, caption)


def stations(panels: Sequence[tuple[str, Curves]], top: float, frame: Frame, caption: str) -> Picture:
    """A small chart for each station, up to a value of `top`."""
    rows = math.ceil(len(panels) / 4)
    with _drawing(0.4 + 1.35 * rows) as figure:
        for k, (title, curves) in enumerate(panels):
            _curves(ax := figure.add_subplot(rows, min(4, len(panels)), k + 1), curves, 1.2)
            _plain(ax, _short(title, 30))
            ax.set_title(_short(title, 30), fontsize=8.5)
            ax.set_ylim(0, 1.05 * top)
            _clock_axis(ax, frame, 4)
            ax.tick_params(labelsize=8, labelleft=k % 4 == 0, labelbottom=k + 4 >= len(panels))
        _legend(figure)
        return _picture(figure, caption)
