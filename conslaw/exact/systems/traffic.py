"""One jump in the Aw-Rascle-Zhang model, on any diagram, empty road included.

Vehicles keep their lead over the diagram's velocity. So those from the left follow the scalar law with the flux
density * (V + lead), until they are as fast as those ahead, or the road is empty.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...equations import ARZ, Greenberg
from .roots import bisect

State = tuple[np.ndarray, ...]
"""Density and velocity."""


def _stationary(road: ARZ, speed: np.ndarray) -> Iterator[np.ndarray]:
    """Among these are all densities at which density * V has the slope `speed`, or a kink that spans it."""
    flux, jam = road.flux, road.flux.rho_max
    yield flux.state_at_speed(speed)
    if isinstance(flux, Greenberg):
        yield flux.floor * jam
    for bend in flux.inflections:
        yield bisect(lambda rho: flux.speed(rho) < speed, np.minimum(bend, jam), jam + 0 * speed)
    yield jam + (speed - flux.speed(jam)) * jam / (2 * (flux.speed(jam) - road.equilibrium(jam)))


def _scalar_wave(road: ARZ, left: np.ndarray, right: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """The density on the ray x / t = `speed` from a jump of the scalar law, by Osher's formula (1984)."""
    low, high = np.minimum(left, right), np.maximum(left, right)
    found = np.broadcast_arrays(left, right, *(np.clip(rho, low, high) for rho in _stationary(road, speed)))
    costs = [np.sign(right - left) * rho * (road.equilibrium(rho) - speed) for rho in found]
    return np.choose(np.argmin(costs, axis=0), found)


def on_rays(road: ARZ, left: State, right: State, speed: np.ndarray) -> tuple[State, State]:
    """The density and the excess on the rays x / t = `speed`, and their fluxes."""
    (rho_left, v_left), (rho_right, v_right) = left, right
    behind, ahead = v_left - road.equilibrium(rho_left), v_right - road.equilibrium(rho_right)
    both = (rho_left > 0) & (rho_right > 0)
    middle = bisect(
        lambda rho: both & (road.equilibrium(rho) + behind > v_right), 0.0 * both, np.array(1e100)
    )
    middle = np.where(both & (v_left == v_right), rho_left, middle)
    passed = (rho_right > 0) & (speed >= v_right)
    rho = np.where(passed, rho_right, _scalar_wave(road, rho_left, middle, speed - behind))
    lead = np.where(passed, ahead, behind)
    flow = rho * (road.equilibrium(rho) + lead)
    return (rho, rho * lead), (flow, flow * lead)
