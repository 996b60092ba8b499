"""Random initial data. Each sample has streams of its own, so it depends on the seed and its number alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..domain.initial import Piecewise

KINDS = ("pieces", "riemann", "waves")
SINES = "sines"
"""A kind that is drawn only on request."""
_RARELY = 0.1  # how often sines are folded, and how often they are windowed
_EDGE = 0.01  # the width of a window's edge, as a share of the domain
_MODES = np.arange(1, 5)
_LEAST_WIDTH = 0.1  # a piece's weight is uniform between this and 1
_SHAPE_STREAM, _SWEEP_STREAM, _OWN_STREAM = 0, 1, 2


def _stream(variable: int) -> int:
    """That of the initial data of a system's variable of this number. The first has a scalar's."""
    return _OWN_STREAM + variable if variable else _SHAPE_STREAM


def _bits(seed: int, stream: int, sample: int) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(stream, int(sample))))


def generator(seed: int, sample: int) -> np.random.Generator:
    """What a user's sampler draws one sample from."""
    return np.random.Generator(_bits(seed, _OWN_STREAM, sample))


def _uniform(seed: int, stream: int, samples: Sequence[int], count: int) -> np.ndarray:
    """`count` numbers in [0, 1) for each sample, from raw bits, which no release of NumPy changes."""
    raw = np.array([_bits(seed, stream, sample).random_raw(count) for sample in samples])
    return (raw >> np.uint64(11)) * 2.0**-53


def _between(low: float | np.ndarray, high: float | np.ndarray, share: Any) -> np.ndarray:
    return np.clip(low + (high - low) * share, low, high)


def parameters(
    seed: int, samples: Sequence[int], ranges: dict[str, tuple[float, float]]
) -> dict[str, np.ndarray]:
    """Each sample's value of each swept parameter, uniform in its range."""
    shares = _uniform(seed, _SWEEP_STREAM, samples, len(ranges)).T if ranges else ()
    return {name: _between(*ranges[name], share) for name, share in zip(sorted(ranges), shares, strict=True)}


def pieces(
    seed: int,
    samples: Sequence[int],
    count: int,
    domain: tuple[float, float],
    bounds: np.ndarray,
    variable: int = 0,
) -> Piecewise:
    """`count` pieces of uneven width, with values that are uniform in each sample's row of `bounds`.

    A system's variables share their breaks.
    """
    values, widths = np.split(_uniform(seed, _SHAPE_STREAM, samples, 2 * count), 2, axis=1)
    values = _uniform(seed, _stream(variable), samples, count) if variable else values
    ends = np.cumsum(_between(_LEAST_WIDTH, 1.0, widths), axis=1)
    return Piecewise(
        _between(bounds[:, :1], bounds[:, 1:], values), _between(*domain, ends[:, :-1] / ends[:, -1:])
    )


def wave(
    seed: int, sample: int, domain: tuple[float, float], bounds: np.ndarray, variable: int = 0
) -> Callable[..., np.ndarray]:
    """A sum of sines with the domain's period, between two states that are uniform in `bounds`."""
    shares = _uniform(seed, _stream(variable), [sample], 2 + 2 * _MODES.size)[0]
    low, high = np.sort(_between(bounds[0], bounds[1], shares[:2]))
    weights, phases = np.split(shares[2:], 2)
    weights = (1 - weights) / _MODES
    weights /= weights.sum()

    def u0(x: np.ndarray) -> np.ndarray:
        place = (x - domain[0]) / (domain[1] - domain[0])
        terms = zip(weights, _MODES, phases, strict=True)
        total = sum(weight * np.sin(2 * np.pi * (mode * place + phase)) for weight, mode, phase in terms)
        return _between(low, high, 0.5 + 0.5 * total)

    return u0


def sines(
    seed: int, sample: int, domain: tuple[float, float], bounds: np.ndarray, variable: int = 0
) -> Callable[..., np.ndarray]:
    """Two sines about the middle of `bounds`, now and then folded or windowed (Takamoto et al. 2022)."""
    shares = _uniform(seed, _stream(variable), [sample], 11)[0]
    modes, heights, phases = _MODES[(shares[:2] * _MODES.size).astype(int)], shares[2:4], shares[4:6]
    folded, windowed, flipped = shares[6:9] < (_RARELY, _RARELY, 0.5)
    opens, closes = _between(0.1, 0.45, shares[9]), _between(0.55, 0.9, shares[10])

    def u0(x: np.ndarray) -> np.ndarray:
        place = (x - domain[0]) / (domain[1] - domain[0])
        terms = zip(heights, modes, phases, strict=True)
        total: Any = sum(height * np.sin(2 * np.pi * (mode * place + phase)) for height, mode, phase in terms)
        total = np.abs(total) if folded else total
        if windowed:
            total = total * 0.5 * (np.tanh((place - opens) / _EDGE) - np.tanh((place - closes) / _EDGE))
        return _between(bounds[0], bounds[1], 0.5 + (-0.25 if flipped else 0.25) * total)

    return u0
