"""One jump in shallow water on a flat bottom (Stoker 1957), dry beds included (Ritter 1892)."""

from __future__ import annotations

import numpy as np

from .roots import bisect

State = tuple[np.ndarray, ...]
"""Depth and velocity."""


def _slowing(g: np.ndarray, depth: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """The velocity that water of `depth` loses in the left wave, a fan or a bore, that takes it to `middle`."""
    bore = (middle - depth) * np.sqrt(0.5 * g * (1 / middle + 1 / depth))
    return np.where(middle > depth, bore, 2 * (np.sqrt(g * middle) - np.sqrt(g * depth)))


def _left_wave(g: np.ndarray, outer: State, middle: np.ndarray, speed: np.ndarray) -> State:
    """The state on the ray x / t = `speed`, if there were only the wave from `outer` to the depth `middle`."""
    depth, velocity = outer
    celerity, after = np.sqrt(g * depth), velocity - _slowing(g, depth, middle)
    bore = velocity - np.sqrt(0.5 * g * middle * (1 + middle / depth))
    head = np.where(middle > depth, bore, velocity - celerity)
    tail = np.where(middle > depth, bore, after - np.sqrt(g * middle))
    fan = (velocity + 2 * celerity - speed) / 3
    regions = [speed <= head, speed < tail]
    return np.select(regions, [depth, fan * fan / g], middle), np.select(
        regions, [velocity, speed + fan], after
    )


def on_rays(g: np.ndarray, left: State, right: State, speed: np.ndarray) -> tuple[State, State]:
    """The depth and discharge on the rays x / t = `speed`, and their fluxes."""
    (h_left, v_left), (h_right, v_right) = left, right
    wet = (h_left > 0) & (h_right > 0)
    middle = bisect(
        lambda h: wet & (_slowing(g, h_left, h) + _slowing(g, h_right, h) < v_left - v_right),
        np.zeros(wet.shape),
        np.array(np.finfo(float).max),
    )
    parting = np.where(h_left > 0, v_left - _slowing(g, h_left, middle), -np.inf)
    mirrored = _left_wave(g, (h_right, -v_right), middle, -speed)
    h, v = np.where(speed < parting, _left_wave(g, left, middle, speed), (mirrored[0], -mirrored[1]))
    return (h, h * v), (h * v, h * v * v + 0.5 * g * h * h)
