"""One jump in an ideal gas (Godunov 1959), vacuum included."""

from __future__ import annotations

import numpy as np

from .roots import bisect

State = tuple[np.ndarray, ...]
"""Density, velocity and pressure."""


def _sound(gamma: np.ndarray, state: State) -> np.ndarray:
    return np.sqrt(gamma * state[2] / np.where(state[0] > 0, state[0], 1.0))


def _mass_flow(gamma: np.ndarray, state: State, star: np.ndarray) -> np.ndarray:
    """The mass that passes, in a unit of time, through a shock that raises the pressure to `star`."""
    return np.sqrt(0.5 * state[0]) * np.sqrt((gamma + 1) * star + (gamma - 1) * state[2])


def _expansion(gamma: np.ndarray, state: State, star: np.ndarray) -> np.ndarray:
    """The logarithm of the share of its speed of sound that the gas keeps in a fan to the pressure `star`."""
    return (gamma - 1) / (2 * gamma) * np.log(np.where(state[2] > 0, star / state[2], 1.0))


def _slowing(gamma: np.ndarray, state: State, star: np.ndarray) -> np.ndarray:
    """The velocity that the gas loses in the left wave, a fan or a shock, that takes it to the pressure `star`."""
    fan = 2 / (gamma - 1) * _sound(gamma, state) * np.expm1(_expansion(gamma, state, star))
    return np.where(star > state[2], (star - state[2]) / _mass_flow(gamma, state, star), fan)


def _left_wave(gamma: np.ndarray, outer: State, star: np.ndarray, speed: np.ndarray) -> State:
    """The state on the ray x / t = `speed`, if there were only the wave from `outer` to the pressure `star`."""
    density, velocity, pressure = outer
    sound, after = _sound(gamma, outer), velocity - _slowing(gamma, outer, star)
    shocked, kept = star > pressure, np.exp(_expansion(gamma, outer, star))
    shock = velocity - _mass_flow(gamma, outer, star) / density
    squeezed = ((gamma + 1) * star + (gamma - 1) * pressure) / ((gamma - 1) * star + (gamma + 1) * pressure)
    behind = density * np.where(shocked, squeezed, np.where(star > 0, kept ** (2 / (gamma - 1)), 0.0))
    fan = np.maximum(2 * sound + (gamma - 1) * (velocity - speed), 0.0) / (gamma + 1)
    thinned = (fan / sound) ** (2 / (gamma - 1))
    regions = [
        speed <= np.where(shocked, shock, velocity - sound),
        speed < np.where(shocked, shock, after - kept * sound),
    ]
    return (
        np.select(regions, [density, density * thinned], behind),
        np.select(regions, [velocity, speed + fan], after),
        np.select(regions, [pressure, pressure * thinned**gamma], star),
    )


def star_pressure(gamma: np.ndarray, left: State, right: State) -> np.ndarray:
    """The pressure between the outer waves. It is 0 if there is a vacuum."""
    filled = (left[0] > 0) & (right[0] > 0)
    return bisect(
        lambda p: filled & (_slowing(gamma, left, p) + _slowing(gamma, right, p) < left[1] - right[1]),
        np.zeros(filled.shape),
        np.array(1e300),
    )


def on_rays(gamma: np.ndarray, left: State, right: State, speed: np.ndarray) -> tuple[State, State]:
    """The density, momentum and energy on the rays x / t = `speed`, and their fluxes."""
    star = star_pressure(gamma, left, right)
    contact = np.where(left[0] > 0, left[1] - _slowing(gamma, left, star), -np.inf)
    rho, v, p = _left_wave(gamma, (right[0], -right[1], right[2]), star, -speed)
    rho, v, p = np.where(speed < contact, _left_wave(gamma, left, star, speed), (rho, -v, p))
    energy = p / (gamma - 1) + 0.5 * rho * v * v
    return (rho, rho * v, energy), (rho * v, rho * v * v + p, (energy + p) * v)
