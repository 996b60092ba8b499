"""The ramps that the user knows of."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...core import checks
from ...domain.boundaries import Flow
from .. import units
from ..messages import warn
from ..whatif.amounts import Amounts, keyed
from ..whatif.tables import read_table
from .readings import Readings, period

_KEYS = ("kind", "at", "milepost", "name", "flow")


class Known(NamedTuple):
    """A ramp's `kind`, "on" or "off", its position, and its `flow` in each interval, if that was counted."""

    kind: str
    x: float
    name: str | None
    flow: np.ndarray | None


def read_ramps(ramps: Any, stations: xr.Dataset, raw: Readings, bounds: np.ndarray) -> list[Known]:
    """The ramps in order along the road, with their counts in the intervals between `bounds`."""
    if isinstance(ramps, pd.DataFrame):
        ramps = ramps.to_dict("records")
    if not isinstance(ramps, list | tuple) or not all(isinstance(ramp, Mapping) for ramp in ramps):
        raise TypeError(
            f"ramps must be a DataFrame or a list, as in [{{'kind': 'on', 'at': 1200}}]; got {ramps!r}"
        )
    found: list[Known] = []
    for number, given in enumerate(ramps):
        what = f"ramps[{number}]"
        filled = {
            key: own for key, own in given.items() if not (pd.api.types.is_scalar(own) and pd.isna(own))
        }
        ramp = keyed(what, filled, (), _KEYS)
        kind = checks.choice(f"kind of {what}", ramp.get("kind"), ("on", "off"))
        flow = _counts(f"the flow of {what}", ramp["flow"], stations, raw, bounds) if "flow" in ramp else None
        name = str(ramp["name"]) if "name" in ramp else None
        if name is not None and name in [other.name for other in found]:
            raise ValueError(f"two ramps are named {name!r}; give each its own name")
        found.append(Known(kind, _position(what, ramp, stations, raw.x), name, flow))
    return sorted(found, key=lambda ramp: (ramp.x, ramp.kind))


def _position(what: str, ramp: dict[str, Any], stations: xr.Dataset, x: np.ndarray) -> float:
    if ("at" in ramp) == ("milepost" in ramp):
        raise ValueError(f"{what} needs one position: 'at', in metres on the stations' x, or 'milepost'")
    if "at" in ramp:
        return Amounts(True).position(f"the position of {what}", ramp["at"], x[0], x[-1])
    if "milepost" not in stations.variables:
        raise ValueError(f"{what} has a milepost, but the stations have none; give 'at', in metres")
    first, last = stations["milepost"].values[[0, -1]]
    share = (checks.number(f"the milepost of {what}", ramp["milepost"]) - first) / (last - first)
    if not 0 <= share <= 1:
        raise ValueError(
            f"the milepost of {what} is {ramp['milepost']}; the road runs from {first:g} to {last:g}"
        )
    return float(x[0] + share * (x[-1] - x[0]))


def _counts(what: str, given: Any, stations: xr.Dataset, raw: Readings, bounds: np.ndarray) -> np.ndarray:
    """The mean flow in each interval. Gaps in a value for each t are bridged."""
    amounts = Amounts(True)
    if isinstance(given, Flow | Mapping) or np.ndim(given) == 0:
        table, run = read_table(what, given, amounts, "flow"), period(stations)
        if part := table.lacks(run):
            warn(f"{Path(given).name if isinstance(given, str | Path) else what} {part}")
        # A file's own seconds count from the stations' t = 0, and a Flow's from their first reading.
        return table.means(bounds + raw.first * (not table.on_clock and not isinstance(given, Flow)), run)
    flow = np.asarray(given, float) * (amounts.unit_of(what, given, "flow") or units.VEH_H).size
    middles = (raw.bounds[1:] + raw.bounds[:-1]) / 2
    if flow.shape != middles.shape:
        raise ValueError(
            f"{what} has the shape {flow.shape}; give one value for each of the {middles.size} intervals"
        )
    known = np.isfinite(flow)
    if not known.any() or flow[known].min() < 0:
        raise ValueError(f"{what} must hold some counts, and no negative one; a gap is NaN")
    passed = np.append(0.0, np.interp(middles, middles[known], flow[known]).cumsum() * raw.step)
    return np.diff(np.interp(bounds, raw.bounds, passed)) / np.diff(bounds)
