"""One jump in the Aw-Rascle-Zhang model (Aw and Rascle 2000; Zhang 2002), on any diagram, empty road included.

Drivers keep their surplus, the speed that they have over the diagram's. So those from the left follow the scalar
law with the flux f + surplus * density, until they reach the speed of those ahead or the road is empty.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...equations import Flux
from .roots import bisect

State = tuple[np.ndarray, ...]
"""Density and velocity."""


def _velocity(flux: Flux, density: np.ndarray) -> np.ndarray:
    return np.where(density > 0, flux.value(density) / density, flux.speed(density))


def _candidates(flux: Flux, low: np.ndarray, high: np.ndarray, speed: np.ndarray) -> Iterator[np.ndarray]:
    """Densities within [low, high], among which f - speed * density has its least and its greatest value."""
    yield from (low, high)
    yield np.clip(flux.state_at_speed(speed), low, high)  # type: ignore[arg-type]
    for bend in flux.inflections:
        yield bisect(lambda rho: flux.speed(rho) < speed, np.clip(bend, low, high), high + 0 * speed)


def _scalar_wave(flux: Flux, left: np.ndarray, right: np.ndarray, speed: np.ndarray) -> np.ndarray:
    """The density on the ray x / t = `speed` of the scalar law's jump, by Osher's formula (1984)."""
    found = np.broadcast_arrays(*_candidates(flux, np.minimum(left, right), np.maximum(left, right), speed))
    costs = [np.sign(right - left) * (flux.value(rho) - speed * rho) for rho in found]
    return np.choose(np.argmin(costs, axis=0), found)


def on_rays(flux: Flux, left: State, right: State, speed: np.ndarray) -> tuple[State, State]:
    """The density, and that times the surplus, on the rays x / t = `speed`, and their fluxes."""
    (rho_left, v_left), (rho_right, v_right) = left, right
    behind, ahead = v_left - _velocity(flux, rho_left), v_right - _velocity(flux, rho_right)
    both = (rho_left > 0) & (rho_right > 0)
    middle = bisect(lambda rho: both & (_velocity(flux, rho) + behind > v_right), 0.0 * both, np.array(1e100))
    middle = np.where(both & (v_left == v_right), rho_left, middle)
    passed = (rho_right > 0) & (speed >= v_right)
    rho = np.where(passed, rho_right, _scalar_wave(flux, rho_left, middle, speed - behind))
    surplus = np.where(passed, ahead, behind)
    flow = flux.value(rho) + surplus * rho
    return (rho, rho * surplus), (flow, flow * surplus)
