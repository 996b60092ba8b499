"""Pictures of solutions. Each function returns its Matplotlib figure or animation, and can also save it."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation, writers
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .core import checks, files
from .results import is_system, names_of

__all__ = ["animate", "profile", "spacetime"]

Result = xr.Dataset | xr.DataArray
Results = Result | Sequence[Result] | Mapping[str, Result]
Panels = Axes | Sequence[Axes] | np.ndarray | None
Path = str | os.PathLike[str]

_MOST_PIXELS = 2000
_MOST_FRAMES = 200
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The style of any text that may hold a user's words, which Matplotlib would otherwise read as markup."""


def _variables(result: Any) -> tuple[str, ...]:
    """What there is to draw of `result`, a panel for each."""
    if isinstance(result, xr.Dataset):
        return tuple(name for name in names_of(result) if name in result) or ("u",)
    return (str(getattr(result, "name", None) or "u"),)


def _field(result: Any, variable: str) -> xr.DataArray:
    """The field over (t, x) that `result` holds for `variable`."""
    field = result
    if isinstance(result, xr.Dataset):
        if is_system(result) and variable not in result:
            raise ValueError(
                f"a solution of {result.attrs['flux']} has no {variable} to draw beside the others"
            )
        field = result.get(variable if is_system(result) else "u")
    if not isinstance(field, xr.DataArray) or "x" not in field.dims or "t" not in field.coords:
        raise TypeError(f"expected a solution, or a DataArray over t and x; got {type(result).__name__}")
    field = field if "t" in field.dims else field.expand_dims("t")
    batch = [str(dim) for dim in field.dims if dim not in ("t", "x")]
    if many := [dim for dim in batch if field.sizes[dim] > 1]:
        raise ValueError(f"this is a batch; pick one member to draw, as in ds.isel({many[0]}=0)")
    return field.isel(dict.fromkeys(batch, 0)).transpose("t", "x")


def _named(results: Results) -> dict[str, Result]:
    if isinstance(results, xr.Dataset | xr.DataArray):
        results = [results]
    named: dict[str, Result] = {}
    if isinstance(results, Mapping):
        named = {str(name): result for name, result in results.items()}
    else:
        for k, result in enumerate(results, 1):
            name = str(getattr(result, "attrs", {}).get("scheme", _variables(result)[0]))
            named[f"{name} ({k})" if name in named else name] = result
    if not named:
        raise ValueError("there is no solution to draw")
    return named


def _times(named: dict[str, Result]) -> np.ndarray:
    first = next(iter(named.values()))
    return _field(first, _variables(first)[0])["t"].values


def _label(item: xr.DataArray, name: str) -> str:
    name = item.attrs.get("long_name", name)
    return f"{name} [{item.attrs['units']}]" if item.attrs.get("units") else name


def _panels(results: Iterable[Any], ax: Panels) -> dict[str, Axes]:
    """The axes for each variable that all `results` have. Fewer axes get the first variables."""
    variables = min(map(_variables, results), key=len)
    if ax is None:
        size = 7, max(4.2, 2.1 * len(variables))
        ax = plt.subplots(len(variables), figsize=size, sharex=True, layout="constrained")[1]
    return dict(zip(variables, np.ravel(ax), strict=False))  # type: ignore[arg-type]


def save(figure: Figure, path: Path | None, dpi: int = 130) -> Figure:
    """Write `figure` to `path`, if there is one, as its suffix says or else as PNG."""
    if path is not None:
        with files.replacing(path) as scratch:
            figure.savefig(
                scratch, dpi=dpi, format=scratch.suffix[1:] if scratch.suffix != ".part" else "png"
            )
    return figure


def _finish(panels: dict[str, Axes], title: str, path: Path | None) -> Figure:
    """Give the first panel the `title`, leave only the last its label across, and save."""
    axes = list(panels.values())
    axes[0].set_title(title, **AS_TYPED)
    for ax in axes[:-1]:
        ax.set_xlabel("")
    figure = axes[0].get_figure(root=True)
    assert figure is not None
    return save(figure, path)


def _name_axes(ax: Axes, across: str, up: str) -> None:
    ax.set_xlabel(across, **AS_TYPED)
    ax.set_ylabel(up, **AS_TYPED)


def _legend(ax: Axes, lines: list[Any], **style: Any) -> None:
    """Name `lines`, after whatever else `ax` holds. Left to itself, a legend skips a name such as "_a"."""
    own = [line for line, _ in lines]
    others = [handle for handle in ax.get_legend_handles_labels()[0] if handle not in own]
    for text in ax.legend(handles=others + own, **style).get_texts()[len(others) :]:
        text.set(**AS_TYPED)


def spacetime(result: Result, *, ax: Panels = None, path: Path | None = None, **style: Any) -> Figure:
    """Draw u in colour, with time across and position up. `style` goes to `pcolormesh`.

    A system gets a panel for each name of its `u0`, and `ax` may then be a list. Pass `ds.depth` to draw that alone.
    """
    if _times({"": result}).size < 2:
        raise ValueError("a space-time diagram needs at least two saved times; draw a profile instead")
    panels, style = _panels([result], ax), {"shading": "nearest", "rasterized": True, **style}
    for variable, ax in panels.items():
        field = _field(result, variable)
        field = field[:: -(-field.shape[0] // _MOST_PIXELS), :: -(-field.shape[1] // _MOST_PIXELS)]
        t = field["t"].values
        mesh = ax.pcolormesh(t, field["x"].values, field.values.T, **style)
        ax.set_xlim(t[0], t[-1])
        _name_axes(ax, _label(field["t"], "t"), _label(field["x"], "x"))
        ax.figure.colorbar(mesh, ax=ax).set_label(_label(field, variable), **AS_TYPED)
    title = ", ".join(str(result.attrs[key]) for key in ("flux", "scheme") if key in result.attrs)
    return _finish(panels, title, path)


def _row(field: xr.DataArray, t: float, name: str) -> np.ndarray:
    """The row saved at `t`."""
    times = field["t"].values
    nearest = int(np.argmin(np.abs(times - t)))
    if abs(times[nearest] - t) > 1e-6 * np.abs(times).max():
        raise ValueError(
            f"{name} has no saved time {t:g}; its nearest is {times[nearest]:g}. Save the same times"
        )
    return field.values[nearest]


def _curves(ax: Axes, variable: str, named: dict[str, Result], exact: Result | None, t: float) -> list[Any]:
    """Draw each result's `variable` at `t`, over the exact solution. Returns each line with its field.

    Water over a bottom is drawn as its surface.
    """
    results = [("exact", exact)] * (exact is not None) + list(named.items())
    fields = [_field(result, variable) for _, result in results]
    up = _label(fields[-1], variable)
    if variable == "depth" and all(is_system(result) and "bottom" in result for _, result in results):  # type: ignore[operator]
        bottoms = [_field(result, "bottom") for _, result in results]
        if bottoms[-1].any():
            fields, up = [field + bottom for field, bottom in zip(fields, bottoms, strict=True)], "surface"
            ax.fill_between(bottoms[-1]["x"], bottoms[-1][0], float(bottoms[-1].min()), color="0.8")
    lines = []
    for k, ((name, _), field) in enumerate(zip(results, fields, strict=True)):
        style: Any = {"marker": ".", "markersize": 4, "linewidth": 0.7} if field.sizes["x"] <= 400 else {}
        if exact is not None and k == 0:
            style = {"color": "0.15", "linewidth": 1, "zorder": 3}
        lines.append((ax.plot(field["x"], _row(field, t, name), label=name or " ", **style)[0], field))
    _name_axes(ax, _label(fields[-1]["x"], "x"), up)
    ax.margins(x=0)
    return lines


def profile(
    results: Results,
    exact: Result | None = None,
    *,
    t: float | None = None,
    ax: Panels = None,
    path: Path | None = None,
) -> Figure:
    """Draw u against x for one solution, a list, or a dict of named ones, beside `exact` if it is given.

    The picture shows the saved time nearest to `t`; by default, the last. A system gets a panel for each name of
    its `u0`, and `ax` may then be a list. Pass `ds.depth` to draw that alone.
    """
    named = _named(results)
    times = _times(named)
    t = times[-1] if t is None else checks.number("t", t)
    if not times[0] - 1e-6 * abs(times[-1]) <= t <= times[-1] + 1e-6 * abs(times[-1]):
        raise ValueError(f"t={t:g} is outside the saved times, {times[0]:g} to {times[-1]:g}")
    t, panels = times[np.argmin(np.abs(times - t))], _panels(_with(named, exact), ax)
    curves = [_curves(ax, variable, named, exact, t) for variable, ax in panels.items()]
    _legend(next(iter(panels.values())), curves[0])
    return _finish(panels, f"t = {t:.4g}", path)


def _with(named: dict[str, Result], exact: Result | None) -> list[Any]:
    return [*named.values(), *[exact] * (exact is not None)]


def animate(
    results: Results, exact: Result | None = None, *, fps: float = 20, path: Path | None = None
) -> FuncAnimation:
    """Animate `profile` over the saved times, in at most 200 frames. `path` may be a GIF, or a video with ffmpeg."""
    named, fps = _named(results), checks.positive("fps", fps)
    gif = str(path).lower().endswith(".gif")
    if path is not None and not gif and not writers.is_available("ffmpeg"):
        raise ValueError(f"writing {path} needs ffmpeg, which is not installed; save a .gif instead")
    times = _times(named)
    times = times[np.linspace(0, times.size - 1, min(times.size, _MOST_FRAMES)).round().astype(int)]
    panels = _panels(_with(named, exact), None)
    curves = [_curves(ax, variable, named, exact, times[0]) for variable, ax in panels.items()]
    for ax, own in zip(panels.values(), curves, strict=True):
        low = min(ax.dataLim.ymin, *(float(field.min()) for _, field in own))
        high = max(float(field.max()) for _, field in own)
        margin = 0.05 * (high - low) or 0.5
        ax.set_ylim(low - margin, high + margin)
    top, lines = next(iter(panels.values())), [line for own in curves for line in own]
    frames = [[_row(field, t, line.get_label()) for line, field in lines] for t in times]
    _legend(top, curves[0], loc="upper right")

    def draw(k: int) -> list[Any]:
        for (line, _), row in zip(lines, frames[k], strict=True):
            line.set_ydata(row)
        top.set_title(f"t = {times[k]:.4g}")
        return [line for line, _ in lines]

    figure = _finish(panels, f"t = {times[0]:.4g}", None)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # keep the axes still from frame to frame
    animation = FuncAnimation(figure, draw, frames=len(times), interval=1000 / fps)
    if path is not None:
        with files.replacing(path) as scratch:
            animation.save(scratch, writer="pillow" if gif else "ffmpeg", dpi=90)
    return animation
