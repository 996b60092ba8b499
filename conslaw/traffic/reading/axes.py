"""Puts measured times and positions on an even grid, in seconds and metres."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import checks
from .. import units
from . import clock
from .cells import Where
from .table import Column

_SLACK = 0.1  # How far, in steps, rounding or jitter may have moved a coordinate.
_SPARSEST = 50  # Grid points allowed for each one that has data.
_SPREADSHEET_1970 = 25569 * clock.DAY
_STEP = {"time": "dt", "length": "dx"}


@dataclass(frozen=True)
class Stated:
    """What the caller states about a file."""

    dt: float | None = None
    dx: float | None = None
    rows: str | None = None
    time_unit: str | None = None
    length_unit: str | None = None

    def step(self, kind: str) -> float | None:
        """dt or dx, in the stated unit."""
        step = self.dt if kind == "time" else self.dx
        return None if step is None else checks.positive(_STEP[kind], step)

    def unit(self, kind: str) -> str | None:
        return self.time_unit if kind == "time" else self.length_unit


def decreasing(direction: Any) -> bool:
    """Whether `direction` says that traffic moves toward smaller x."""
    return checks.choice("direction", direction, ("increasing", "decreasing")) == "decreasing"


def size(kind: str, column: Column, stated: str | None, where: str) -> float:
    """Seconds or metres in one unit of a column; numbers with no unit are seconds or metres already."""
    if column.moments:
        if kind != "time":
            raise ValueError(f"{where}: {column.name!r} holds times, not positions")
        return 1.0
    unit = units.settle(kind, column.unit, stated, f"{where}: {column.name!r}")
    if unit is None and kind == "time":
        first = np.unique(column.values[:5000])
        step = np.diff(first).min() if first.size > 1 else 1.0
        serial = 25e3 < first[0] < 75e3 and step < 0.05 and abs(step * 1e3 - round(step * 1e3)) > 1e-3
        if serial or first[0] > 1e11:
            guess = (
                "a spreadsheet's days; state time_unit='day'"
                if serial
                else "milliseconds; state time_unit='ms'"
            )
            raise ValueError(f"{where}: times such as {first[0]:.15g} look like {guess}, or their true unit")
    return 1.0 if unit is None else unit.size


def complete(column: Column, where: Where) -> np.ndarray:
    """The values of a column that may have no gaps."""
    missing = ~np.isfinite(column.values)
    if missing.any():
        raise ValueError(
            f"{where(int(np.argmax(missing)))}: {column.name!r} is missing; fill it in or remove it"
        )
    return column.values


def split_days(seconds: np.ndarray) -> np.ndarray | None:
    """The date of each moment, as days since 1970; None for one recording, even if it passes midnight."""
    known = np.unique(seconds)
    starts = known[np.concatenate([[True], np.diff(known) >= clock.DAY / 4])]
    start = starts[np.searchsorted(starts, seconds, side="right") - 1]
    days = (start if np.all(seconds - start < clock.DAY) else seconds) // clock.DAY
    return None if days.min() == days.max() else days


def dated(time: Column, stated: Stated, path: str) -> Column:
    """Times that count from 1970, or a spreadsheet's days, as dated moments; other times as they are."""
    if time.moments or time.values.min() < 25e3 or time.unit in ("index", "frames"):
        return time
    seconds = size("time", time, stated.time_unit, path)
    values = time.values * seconds - _SPREADSHEET_1970 * (seconds == clock.DAY)
    return Column(time.name, values.round(3), moments="dated") if 1e8 < values.min() < 1e10 else time


def place(
    kind: str, column: Column, stated: Stated, path: str, where: Where
) -> tuple[np.ndarray, np.ndarray]:
    """The even axis, in seconds or metres, that a column lies on, and the index on it of each value."""
    values, name = complete(column, where), _STEP[kind]
    step, unit = stated.step(kind), stated.unit(kind)
    known, first, codes = np.unique(values, return_index=True, return_inverse=True)
    if known.size < 2:
        raise ValueError(f"{path} has only one value of {column.name!r}; a field needs several")
    if np.abs(known).max() > 1e18:
        raise ValueError(f"{where(int(np.argmax(np.abs(values))))}: {column.name!r} is absurdly large")
    if step is not None:
        step *= units.parse(f"{kind}_unit", unit, kind).size if unit else 1.0
    gaps = np.diff(known)
    numbered = not column.moments and column.unit in (None, "index", "frames") and gaps.min() == 1
    if step is not None and numbered and (known == known.round()).all():
        known = (known - known[0] + 0.5 * (kind == "length")) * step
    elif column.unit == "index":
        raise ValueError(f"{path} numbers its {kind} steps but does not give their size; state {name}=")
    else:
        known = known * size(kind, column, unit, path)
    gaps = np.diff(known)
    usual = float(np.median(gaps[gaps <= 1.5 * np.quantile(gaps, 0.1, method="lower")]))
    index = np.concatenate([[0], np.cumsum(np.round(gaps / usual))])
    found = (known[-1] - known[0]) / index[-1]
    off = np.abs(known - known[0] - found * index)
    if off.max() <= _SLACK * found:
        if step is not None and abs(found / step - 1) > 0.02:
            raise ValueError(
                f"{path} has steps of {found:g} in {column.name!r}, not {step:g}; leave {name}= out"
            )
    elif step is not None:
        found, index = step, np.round((known - known[0]) / step)
    else:
        odd = int(np.argmax(np.abs(gaps / usual - np.maximum(np.round(gaps / usual), 1)))) + 1
        raise ValueError(
            f"{where(first[odd])}: {column.name!r} is uneven: a step of {gaps[odd - 1]:g} among steps of "
            f"{usual:g}. Correct it, or state {name}= to average the readings onto an even grid"
        )
    if not index[-1] <= _SPARSEST * known.size:
        wide = int(np.argmax(gaps))
        odd = wide + (2 * wide >= gaps.size - 1)
        raise ValueError(
            f"{where(first[odd])}: {column.name!r} jumps by {gaps[wide]:g}, among steps of {found:g}; "
            "correct it, or put separate recordings in separate files"
        )
    axis = known[0] + found * np.arange(index[-1] + 1)
    if axis.size == known.size and np.abs(axis - known).max() < 5e-4 * found:
        axis = known
    return axis, index.astype(np.int64)[codes]


def counted(name: str, length: int) -> Column:
    """The column of an axis that a file does not have."""
    return Column(name, np.arange(length, dtype=np.float64), "index")


def looks_like_axis(line: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether a row or column of an unlabelled matrix runs evenly, while the next one does not."""

    def even(values: np.ndarray) -> bool:
        steps = np.diff(values)
        return steps.size >= 3 and bool(np.all(np.abs(steps - steps.mean()) < 0.02 * abs(steps.mean())))

    return even(line) and not even(neighbour)
