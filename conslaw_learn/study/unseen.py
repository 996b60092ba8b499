"""Random fluxes of families that no training or tuning drew, and how the general model does on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..evaluation import evaluate
from ..safety import Check, Suite

Function = Callable[[Any], Any]

_STREAM = 4


def _power(rng: np.random.Generator) -> Function:
    p = rng.uniform(0.3, 3.0)
    return lambda u: u - u ** (1 + p)


def _hyperbola(rng: np.random.Generator) -> Function:
    tilt, middle, width = rng.uniform(-0.7, 0.7), rng.uniform(0.2, 0.8), 10 ** rng.uniform(-1.5, -0.5)
    return lambda u: tilt * u - np.sqrt((u - middle) ** 2 + width**2)


def _kinked(rng: np.random.Generator) -> Function:
    (falling, rising), kink = rng.uniform(0.5, 3.0, 2).tolist(), rng.uniform(0.25, 0.75)
    return lambda u: np.maximum(np.exp(falling * (kink - u)), np.exp(rising * (u - kink)))


def _logistic(rng: np.random.Generator) -> Function:
    middle, width = rng.uniform(0.25, 0.6), rng.uniform(0.06, 0.15)
    return lambda u: u / (1 + np.exp((u - middle) / width))


def _sines(rng: np.random.Generator) -> Function:
    share, (first, second) = rng.uniform(0.1, 0.6), rng.uniform(0, 2 * np.pi, 2).tolist()
    return lambda u: np.sin(np.pi * u + first) + share * np.sin(2 * np.pi * u + second)


FAMILIES = {
    "power laws, concave": _power,
    "hyperbolas, concave": _hyperbola,
    "two exponentials, convex with a kink": _kinked,
    "logistic speeds, with one inflection": _logistic,
    "two sines, with up to three inflections": _sines,
}


def _at_unit_speed(function: Function) -> Function:
    scale = float(1 / (1000 * np.abs(np.diff(function(np.linspace(0, 1, 1001)))).max()))
    return lambda u: scale * function(u)


def draw_fluxes(each: int) -> Iterator[tuple[str, Function]]:
    """So many fluxes of each family, on [0, 1] and with a top speed of 1."""
    for k, (family, draw) in enumerate(FAMILIES.items()):
        rng = np.random.default_rng([_STREAM, k])
        for _ in range(each):
            yield family, _at_unit_speed(draw(rng))


def gains(each: int = 10, samples: int = 32) -> dict[str, list[float]]:
    """WENO5's MSE over the learned scheme's, for each flux of each family, at each scheme's own step."""
    found: dict[str, list[float]] = {family: [] for family in FAMILIES}
    for family, flux in draw_fluxes(each):
        errors = evaluate(["weno", "learned"], flux, samples, protocol="own", progress=False)
        weno, ours = errors["mse"].mean("sample").values
        found[family].append(float(weno / ours))
    return found


def safety(samples: int = 32) -> dict[str, list[Check]]:
    """The general model's checks on Buckley-Leverett's flux, and on the first flux of each family."""
    fluxes: dict[str, Any] = {family.partition(",")[0]: flux for family, flux in draw_fluxes(1)}
    fluxes = {"buckley_leverett": "buckley_leverett"} | fluxes
    return {name: list(Suite("learned", flux, samples)) for name, flux in fluxes.items()}
