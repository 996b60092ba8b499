"""The demand at a road's entrance, and doubts about that of its ramps."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ...core import tensors
from ...domain.boundaries import Flow, Queued, Value
from ..messages import warn
from .amounts import Amounts
from .clock import Run
from .tables import Timetable

_MOST = 20
"""The largest demand, in units of the road's capacity. More is a mistake in units."""
_LEAST = 5.0
"""Vehicles an hour. A demand that stays below it may be in vehicles a second."""


def read_demand(demand: Any, amounts: Amounts, capacity: float, run: Run, factor: float) -> Queued:
    """`factor` times `demand`, in vehicles a second. A table has been read already."""
    if demand is None or isinstance(demand, Value):
        raise TypeError(
            "demand must be the flow that wants to enter, as in demand=1200 or "
            f"demand=conslaw.Flow([0, 600], [1200, 1800]); got {demand!r}"
        )
    demand = tensors.with_numbers(demand) if isinstance(demand, Flow) else tensors.released("demand", demand)
    times: Any = 0.0
    values: Any
    if isinstance(demand, Timetable):
        times, values = demand.within(run), demand.values
    elif isinstance(demand, Flow):
        unit = amounts.unit_of("demand", demand.values, "flow")
        times, values = demand.times, demand.values * (unit.size if unit else amounts.size("flow"))
    elif np.ndim(demand) == 0:
        values = np.array([amounts.positive("demand", demand, "flow", zero=True)])
    elif isinstance(demand, list | tuple | np.ndarray | range):
        if len(demand) == 0:
            raise ValueError("demand is empty; give at least one flow")
        steady = np.array([amounts.positive("demand", each, "flow", zero=True) for each in demand])
        labels = amounts.label(xr.DataArray(steady, dims="demand"), "demand", "flow")
        values = xr.DataArray(steady[:, None], {"demand": labels.round(9)}, ("demand", "t"))
    else:
        raise TypeError(
            f"demand is a {type(demand).__name__}; pass conslaw.Flow(seconds, values) or a pandas Series if it "
            "changes in time, or a list to run a batch of steady demands"
        )
    most = float(values.max())
    check_demand("demand", most * factor, capacity, amounts)
    if (
        amounts.real
        and not isinstance(demand, str)
        and 0 < most / amounts.size("flow") <= min(capacity, _LEAST)
    ):
        warn(
            f"demand is read in veh/h, and reaches only {amounts.text(most, 'flow')}. Flows found from a "
            "result's inflow or outflow are in veh/s; multiply them by 3600"
        )
    return Queued(times, values * factor, isinstance(demand, Flow | Timetable) and bool(demand.interpolate))


def check_demand(what: str, most: float, capacity: float, amounts: Amounts) -> None:
    """Refuse a demand that can only be in the wrong unit."""
    if most > _MOST * capacity:
        raise ValueError(
            f"{what} reaches {amounts.text(most, 'flow')}, over {_MOST} times the road's capacity of "
            f"{amounts.text(capacity, 'flow')}; check its unit, and that of the flux"
        )


def doubt_ramps(demands: list[Timetable], amounts: Amounts) -> None:
    """Warn if the demands of all on-ramps would suit vehicles a second."""
    most = max((demand.values.max() for demand in demands), default=0.0)
    if amounts.real and 0 < most / amounts.size("flow") < 1:
        warn(
            f"the on-ramps' demand is read in veh/h, and reaches only {amounts.text(most, 'flow')}; check its unit"
        )
