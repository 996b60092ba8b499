"""Argument checks whose errors name the argument, the value and the way out."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from . import numbering, tensors


def choice(what: str, name: Any, options: Collection[str]) -> str:
    """Return the option that `name` spells, ignoring case and hyphens, or suggest the nearest."""
    listed = ", ".join(options)
    if not isinstance(name, str):
        raise TypeError(f"{what} must be one of {listed}; got {name!r}")
    key = name.strip().lower().replace("-", "_").replace(" ", "_")
    if key in options:
        return key
    near = difflib.get_close_matches(key, list(options), n=1, cutoff=0.5)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    raise ValueError(f"unknown {what} {name!r}.{hint} Choose from: {listed}")


def number(what: str, value: Any) -> float:
    """Return `value` as a finite float."""
    value = tensors.released(what, value)
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number; got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{what} must be finite; got {value!r}")
    return float(value)


def positive(what: str, value: Any) -> float:
    """Return `value` as a finite float above zero."""
    checked = number(what, value)
    if checked <= 0:
        raise ValueError(f"{what} must be positive; got {value!r}")
    return checked


def count(what: str, value: Any, least: int = 1) -> int:
    """Return `value` as a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number; got {value!r}")
    if int(value) < least:
        raise ValueError(f"{what} must be at least {least}; got {value!r}")
    return int(value)


def place(array: np.ndarray, flat: int, item: str) -> str:
    """Describe a flat index of `array` as, for example, "cell 7 of sample 2"."""
    *batch, last = (int(i) for i in np.unravel_index(flat, array.shape or (1,)))
    member = f" of {numbering.sample(*batch)}" if batch else ""
    return f"{item} {last}{member}"


def finite_array(what: str, values: Any, item: str = "entry") -> np.ndarray:
    """Return `values` as a float64 array with no NaN, infinity or masked entry."""
    values = tensors.released(what, values)
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"it holds {array.dtype.name}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{what} must be real numbers in a rectangular array: {error}") from None
    finite = np.isfinite(array)
    if not finite.all():
        first = int(np.argmin(finite))
        value = "NaN" if np.isnan(array.flat[first]) else array.flat[first]
        raise ValueError(f"{what} is {value} at {place(array, first, item)}; every value must be finite")
    return array


def increasing(what: str, values: Any) -> np.ndarray:
    """Return `values` as a finite float64 array that rises strictly along its last axis."""
    array = np.atleast_1d(finite_array(what, values))
    rises = array[..., 1:] > array[..., :-1]
    if not rises.all():
        first = int(np.argmin(rises))
        raise ValueError(
            f"{what} must be sorted in strictly increasing order, but {array[..., :-1].flat[first]:g} at "
            f"{place(rises, first, 'entry')} is followed by {array[..., 1:].flat[first]:g}"
        )
    return array


def name_of(function: Any) -> str:
    """What to call a user's function, or any object that stands for one."""
    return getattr(function, "__name__", type(function).__name__)


def how_to_install(extra: str) -> str:
    """The advice for a missing extra. The package is on no index, and every shell takes these quotes."""
    return f'In the clone of conslaw, run pip install ".[{extra}]"'
