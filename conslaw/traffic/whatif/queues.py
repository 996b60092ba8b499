"""Where traffic is queued, in any result."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ...equations import TrafficFlux
from ..messages import warn
from .outcome import Outcome

_QUEUED = 0.75
"""Traffic is queued below this share of its speed at capacity. A share of 1 would count the smeared edge of
traffic that leaves a queue at capacity."""


def queued(road: Outcome, slower_than: Any = None) -> np.ndarray:
    """Whether each cell holds queued traffic, like `u`."""
    if slower_than is not None:
        threshold = road.amounts.positive("slower_than", slower_than, "speed")
    elif isinstance(road.flux, TrafficFlux):
        at_capacity = road.flux.capacity / road.flux.critical
        threshold = _QUEUED * (
            np.minimum(at_capacity, road.restricted[1]) if road.restricted else at_capacity
        )
    else:
        raise ValueError(f"the {road.flux.name} flux has no capacity to tell a queue by; pass slower_than=")
    return (road.speed < threshold) & (road.u > 0)


def warn_of_waiting(road: Outcome, start: Any) -> None:
    """Warn if a queue goes on before the start of the road."""
    if road.waiting(start).any():
        warn(
            "some vehicles wait to enter the road, and the queue's length leaves them out; the result's "
            "`waiting` counts them. Lengthen the road upstream to see the whole queue"
        )


def queue_length(
    result: xr.Dataset, start: Any = None, end: Any = None, *, slower_than: Any = None, flux: Any = None
) -> xr.DataArray:
    """The metres of road between `start` and `end` that hold queued traffic, over (..., t).

    Traffic is queued if it is `slower_than` a speed: by default, three quarters of its speed at capacity.
    """
    road = Outcome(result, flux)
    length = queued(road, slower_than) @ road.shares(start, end)
    warn_of_waiting(road, start)
    return road.amounts.label(road.wrap(length, 1), "queue_length", "length")


def back_of_queue(
    result: xr.Dataset, start: Any = None, end: Any = None, *, slower_than: Any = None, flux: Any = None
) -> xr.DataArray:
    """How many metres upstream of `end` the last queued vehicle is, over (..., t); 0 while there is no queue.

    A queue clears from its front, so its back goes on moving upstream while its length already falls. `end` is
    by default the furthest point that any queue reaches, such as the stop line; the coordinate `head` gives it.
    The other arguments are those of `queue_length`.
    """
    road = Outcome(result, flux)
    (first, last), grid = road.stretch(start, end), road.grid
    held = queued(road, slower_than) & (road.shares(start, end) > 1e-6 * grid.dx)
    lap = (grid.right - grid.left) * (grid.edges[1:] <= first)  # On a ring, these cells come after the join.
    backs, fronts = np.maximum(grid.edges[:-1] + lap, first), np.minimum(grid.edges[1:] + lap, last)
    ever = held.any(axis=-2)
    head = np.where(ever.any(axis=-1) & (end is None), np.where(ever, fronts, first).max(axis=-1), last)
    distance = np.where(held, head[..., None, None] - backs, 0.0).max(axis=-1)
    warn_of_waiting(road, start)
    place = road.wrap(np.where(head > grid.right, head - (grid.right - grid.left), head), 0)
    return road.amounts.label(road.wrap(distance, 1), "back_of_queue", "length").assign_coords(head=place)
