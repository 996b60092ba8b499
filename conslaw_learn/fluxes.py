"""The random fluxes that the general model learns from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from conslaw.equations import Flux
from conslaw.trace import ops
from conslaw.trace.ops import Field

_PIECES, _TURNS = 5, 3
_INSET = 1e-6  # from a knot, so that a speed is that of one side
_NOWHERE = 2.0  # pads the turning points; NaN would spoil gradients


@dataclass(frozen=True)
class Spline(Flux):
    """Parabolas joined on [0, 1]. At each of the `knots`, f' gains one of `jumps`, and f'' one of `bends`."""

    name = "spline"
    knots: tuple[Any, ...]
    jumps: tuple[Any, ...]
    bends: tuple[Any, ...]
    extrema: tuple[Any, ...]
    turns: tuple[Any, ...]

    def value(self, u: Field) -> Field:
        pasts = [u, *(ops.maximum(u - knot, 0.0) for knot in self.knots[1:])]
        return sum(s * (a + 0.5 * b * s) for s, a, b in zip(pasts, self.jumps, self.bends, strict=True))

    def speed(self, u: Field) -> Field:
        (_, first, bend), *rest = zip(self.knots, self.jumps, self.bends, strict=True)
        return sum((ops.where(u > knot, a + b * (u - knot), 0.0) for knot, a, b in rest), first + bend * u)

    @property
    def sonic_points(self) -> tuple[Field, ...]:
        return self.extrema

    @property
    def inflections(self) -> tuple[Field, ...]:
        return self.turns

    def kinks(self, states: np.ndarray) -> np.ndarray:
        return np.array(self.knots[1:])


def stacked(splines: list[Spline]) -> Spline:
    """One flux, with a member for each of `splines`."""
    columns = iter(np.array([[value for _, value in own.parameters()] for own in splines]).T)
    return splines[0].map_parameters(lambda *_: next(columns))


def _speeds(rng: np.random.Generator, widths: np.ndarray) -> np.ndarray:
    """f' at both ends of each piece: smooth, straight with kinks, or both; concave or neither."""
    kind, changes = rng.random(), np.zeros((_PIECES, 2))  # at each knot, and along each piece
    if kind < 0.5 or kind > 0.8:
        middles = np.cumsum(widths) - widths / 2
        steepness = rng.choice([0.0, 2.0, 4.0]) * rng.normal() * middles
        steepness += rng.choice([0, 0.7]) * rng.normal(size=_PIECES)
        changes[:, 1] = widths * np.exp(steepness) * (rng.random(_PIECES) < (0.97 if kind < 0.5 else 0.6))
        changes /= changes.sum() or 1.0
    if kind >= 0.5:
        kinks = rng.choice(np.arange(1, _PIECES), rng.choice([1, 1, 2, 2, 3]), replace=False)
        changes[kinks, 0] = rng.uniform(0.1, 1, kinks.size)
    if rng.random() < 0.3:
        for turn in rng.integers(2, changes.size, rng.choice([1, 1, 2])):
            changes.flat[turn:] *= -rng.uniform(0.3, 1.5)
    speeds = -np.cumsum(changes)
    # Most fluxes have a sonic point. Some are far from one, and so nearly linear.
    place = (
        rng.uniform(-0.1, 1.1)
        if rng.random() < 0.85
        else 0.5 + rng.choice([-1, 1]) * 10 ** rng.uniform(-0.3, 1)
    )
    speeds -= speeds.min() + place * (np.ptp(speeds) or 1.0)
    return speeds / np.abs(speeds).max()


def draw_flux(rng: np.random.Generator) -> Spline:
    """A random flux on [0, 1] whose top speed is 1. The scheme's symmetry makes convex ones needless."""
    while True:
        widths = rng.dirichlet(np.full(_PIECES, 2.0)) * 0.95 + 0.05 / _PIECES
        edges, speeds = np.append(0.0, np.cumsum(widths)), _speeds(rng, widths)
        places, changes = np.repeat(edges, 2)[1:-1], np.diff(speeds)
        crossed = np.flatnonzero(speeds[:-1] * speeds[1:] < 0)
        extrema = places[crossed] - speeds[crossed] * np.diff(places)[crossed] / changes[crossed]
        moving = np.flatnonzero(changes)
        turning = moving[1:][np.diff(np.sign(changes[moving])) != 0]
        turns = places[turning] + _INSET * (-1.0) ** turning
        if max(extrema.size, turns.size) <= _TURNS:
            break
    parts = edges[:-1], np.append(speeds[0], changes[1::2]), np.diff(changes[::2] / widths, prepend=0.0)
    padded = (np.append(own, [_NOWHERE] * (_TURNS - own.size)) for own in (extrema, turns))
    return Spline(*(tuple(part.tolist()) for part in (*parts, *padded)))
