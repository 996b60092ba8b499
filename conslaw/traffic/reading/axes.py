"""Puts measured times and positions on an even grid, in seconds and metres."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import units
from ..daytime import DAY
from ..messages import arg
from .stated import AXES, Column, Stated

_SLACK = 0.1  # How far, in steps, rounding or jitter may have moved a coordinate.
_SPREADSHEET_1970 = 25569 * DAY


def size(kind: str, column: Column, stated: Stated) -> float:
    """Seconds or metres in one unit of a column; numbers with no unit are seconds or metres already."""
    if column.moments and kind != "time":
        raise ValueError(f"{stated.path}: {column.name!r} holds times, not positions")
    unit = None if column.moments else stated.unit(kind, column)
    if unit is None and kind == "time" and not column.moments:
        first = np.unique(column.values[:5000])
        step = np.diff(first).min() if first.size > 1 else 1.0
        serial = 25e3 < first[0] < 75e3 and step < 0.05 and abs(step * 1e3 - round(step * 1e3)) > 1e-3
        if serial or first[0] > 1e11:
            guess = "a spreadsheet's days" if serial else "ms"
            way = f"state {arg('time_unit', 'day' if serial else 'ms')}, or their unit"
            raise ValueError(f"{stated.path}: times such as {first[0]:.15g} look like {guess}; {way}")
    return 1.0 if unit is None else unit.size


def complete(column: Column) -> np.ndarray:
    """The values of a column that may have no gaps."""
    for row in np.flatnonzero(~np.isfinite(column.values)):
        raise ValueError(f"{column.where(row)}: {column.name!r} is missing; fill it in or remove it")
    return column.values


def dated(time: Column, stated: Stated) -> Column:
    """Times that count from 1970, or a spreadsheet's days, as dated moments; other times as they are."""
    if complete(time).min() < 25e3 or time.moments or time.unit in ("index", "frames"):
        return time
    seconds = size("time", time, stated)
    values = time.values * seconds - _SPREADSHEET_1970 * (seconds == DAY)
    return replace(time, values=values.round(3), moments="dated") if 1e8 < values.min() < 1e10 else time


def place(kind: str, column: Column, stated: Stated, sparsest: int = 50) -> tuple[np.ndarray, np.ndarray]:
    """A column's even axis, of at most `sparsest` points for each with data, and each value's index on it."""
    name, step = ("dt", stated.dt) if kind == "time" else ("dx", stated.dx)
    unit = stated.given_units.get(kind)
    known, first, codes = np.unique(complete(column), return_index=True, return_inverse=True)

    def fault(at: int, cause: str) -> ValueError:
        return ValueError(f"{column.where(first[at]) or stated.path}: {column.name!r} {cause}")

    if known.size < 2:
        raise fault(0, "has only one value, where several are needed")
    if np.abs(known).max() > 1e18:
        raise fault(int(np.argmax(np.abs(known))), "is absurdly large")
    if step and unit:
        step *= units.parse(f"{kind}_unit", unit, kind).size
    numbered = not column.moments and column.unit in (None, "index", "frames") and np.diff(known).min() == 1
    if step and numbered and (known == known.round()).all():
        known = (known - known[0] + 0.5 * (kind == "length")) * step
    elif column.unit == "index":
        raise fault(0, f"numbers its steps but does not give their size; state {arg(name)}")
    else:
        own = size(kind, column, stated)
        if step and not unit:  # One that cannot be in metres, as 0.5 among mileposts, is in the file's unit.
            fits = abs(np.median(np.diff(known)) / step - 1) < 0.02
            step *= own if fits or own * np.ptp(known) > step * sparsest * known.size else 1
        known = known * own
    gaps = np.diff(known)
    usual = float(np.median(gaps[gaps <= 1.5 * np.quantile(gaps, 0.1, method="lower")]))
    index = np.concatenate([[0], np.cumsum(np.round(gaps / usual))])
    found = (known[-1] - known[0]) / index[-1]
    if np.abs(known - known[0] - found * index).max() <= _SLACK * found:
        if step and abs(found / step - 1) > 0.02:
            raise fault(1, f"has steps of {found:g}, not {step:g}; leave {arg(name)} out")
    elif step:
        found, index = step, np.round((known - known[0]) / step)
    else:
        odd = int(np.argmax(np.abs(gaps / usual - np.maximum(np.round(gaps / usual), 1))))
        way = f"Correct it, or for a field state {arg(name)} to average the readings onto an even grid"
        raise fault(odd + 1, f"is uneven: a step of {gaps[odd]:g} among steps of {usual:g}. {way}")
    if not index[-1] <= sparsest * known.size:
        wide = int(np.argmax(gaps))
        cause = f"jumps by {gaps[wide]:g}, among steps of {found:g}; correct it, or give each recording apart"
        raise fault(wide + (2 * wide >= gaps.size - 1), cause)
    axis = known[0] + found * np.arange(index[-1] + 1)
    exact = axis.size == known.size and np.abs(axis - known).max() < 5e-4 * found
    return known if exact else axis, index.astype(np.int64)[codes]


def counted(length: int) -> Column:
    """The column of an axis that a file does not have."""
    return Column("an unlabelled axis", np.arange(length, dtype=np.float64), lambda _: "", "index")


def ask(stated: Stated, shape: tuple[int, ...], both: bool = True) -> None:
    """Ask in one message for all that an unlabelled array lacks."""
    lacking = [f"{arg('rows', *AXES)} (what each row stands for)"] * (stated.rows is None)
    lacking += [f"{arg('dt')} (the time step)"] * (stated.dt is None and (both or stated.dx is None))
    lacking += [f"{arg('dx')} (the cell length)"] * (stated.dx is None and (both or stated.dt is None))
    if lacking:
        lacking += [f"any {arg(k + '_unit')}" for k in ("length", "density") if k not in stated.given_units]
        long = f". For time, position and density, state {arg('columns', time=1, position=2, density=3)}"
        raise ValueError(
            f"{stated.path} holds {' by '.join(map(str, shape))} values with no labelled axes. "
            f"State {', '.join(lacking)}{long * (shape[1:] == (3,))}"
        )
