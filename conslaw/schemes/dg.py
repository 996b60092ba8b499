"""The Runge-Kutta discontinuous Galerkin method."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ..trace import ops
from ..trace.ops import Field, maximum, minimum, shift
from ..trace.vector import Vector
from . import riemann
from .base import HighOrder, plus
from .limiting import (
    differences,
    front_height,
    minmod,
    unless_among_inflections,
    unless_at_inflection,
    unless_non_convex,
)
from .runge_kutta import SSP_RK2, SSP_RK3, Rate, Stepper
from .step import State, Step
from .systems import characteristic, faces, positivity

_STABLE = {1: 1 / 3, 2: 0.209, 3: 0.130}
_DEFAULT = {1: 0.3, 2: 0.2, 3: 0.125}


@functools.cache
def _tables(degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Legendre polynomials 1 to `degree` at the Gauss-Lobatto nodes, and their slopes times the weights.

    There are degree + 2 nodes, from left to right. Each table has a row for each polynomial. The nodes and the
    weights follow them.
    """
    top = legendre.Legendre.basis(degree + 1)
    nodes = np.concatenate([[-1.0], np.sort(top.deriv().roots().real), [1.0]])
    nodes = 0.5 * (nodes - nodes[::-1])
    weights = 2 / ((degree + 2) * (degree + 1) * top(nodes) ** 2)
    basis = [legendre.Legendre.basis(k) for k in range(1, degree + 1)]
    values, slopes = [p(nodes) for p in basis], [p.deriv()(nodes) * weights for p in basis]
    return np.array(values), np.array(slopes), nodes, weights


def _dot(factors: np.ndarray, fields: Sequence[Field]) -> Field:
    return sum(float(factor) * field for factor, field in zip(factors, fields, strict=True) if factor)


@dataclass(frozen=True)
class DG(HighOrder):
    """A polynomial of `degree` 1, 2 or 3 in each cell, stepped by SSP-RK (Cockburn and Shu 1989).

    The state is the mean and the further Legendre coefficients. Before each stage, a polynomial that
    leaves the range of its neighbours' means, widened at smooth peaks, gives way to a monotone one.
    """

    degree: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._among("degree", (1, 2, 3))

    @property
    def cfl(self) -> float:  # type: ignore[override]
        return _DEFAULT[self.degree]

    @property
    def max_cfl(self) -> float:  # type: ignore[override]
        return _STABLE[self.degree]

    @property
    def stepper(self) -> Stepper:  # type: ignore[override]
        return SSP_RK2 if self.degree == 1 else SSP_RK3

    @property
    def accuracy(self) -> int:
        return self.degree + 1

    def start(self, u: Field, step: Step) -> State:
        return (u, *self.spread(characteristic.surface(step.extend(u), step)))

    def spread(self, change: Field) -> Sequence[Field]:
        """The modes of the quartic that matches five averages; the limiter clears those at jumps."""
        back, ahead = differences(change)
        first, second = ahead + back, ahead - back
        third = shift(second, 1) - shift(second, -1)
        fourth = shift(second, 1) - 2 * second + shift(second, -1)
        modes = (
            first * (1 / 4) - third * (11 / 240),
            second * (1 / 12) - fourth * (1 / 112),
            third * (1 / 240),
        )
        return modes[: self.degree]

    def _limit(self, u: Field, modes: Sequence[Field], step: Step, speed: Field = None) -> list[Field]:
        """Replace each polynomial that leaves the range of its neighbours' means. `speed` is that of its wave."""
        back, ahead = differences(u)
        # At a smooth peak the second differences agree, and the polynomial may pass the means by as much.
        curve = ahead - back
        peak = minmod(minmod(shift(curve, -1), shift(curve, 1)), curve)
        slack = step.resolution**2 / step.inverse_span
        # Waves part at a fan, run together at a shock, and keep pace at a contact. There, nothing but the
        # limiter sharpens a front, so it steps in sooner.
        front = front_height(u, 3.0) > 0
        west, east = (0.0, 1.0) if speed is None else (shift(speed, -1), shift(speed, 1))
        reach = ops.where(front & (west == east), 0.9, 1.0)
        above = reach * maximum(maximum(ahead, -back), 0.0) + (slack - minimum(peak, 0.0))
        below = reach * minimum(minimum(ahead, -back), 0.0) - (slack + maximum(peak, 0.0))
        offsets = self._offsets(modes)
        troubled = (functools.reduce(maximum, offsets) > above) | (functools.reduce(minimum, offsets) < below)
        # A monotone line, or parabola (Colella and Woodward 1984), between the neighbours. A slope above
        # the cell's own makes entropy, and would hold a fan shut, so only shocks and contacts get one.
        slope = ops.where(front & (west >= east), 2 * modes[0], modes[0])
        left, right = minmod(slope, back), minmod(slope, ahead)
        steep = [minmod(left, ahead)]
        if self.degree > 1:
            left, right = minmod(left, 2 * ahead), minmod(right, 2 * back)
            steep = [0.5 * (right + left), 0.5 * (right - left), 0.0]
        gentle = [0.5 * minmod(back, ahead), 0.0, 0.0]
        limited = []
        for mode, new, calm in zip(modes, steep, gentle, strict=False):
            mode = ops.seldom(troubled, unless_non_convex(u, step, new, calm), mode)
            limited.append(unless_among_inflections(u, step, unless_at_inflection(u, step, mode, calm), 0.0))
        return limited

    def _offsets(self, modes: Sequence[Field]) -> list[Field]:
        """The polynomial less its mean, at the nodes from left to right."""
        table = _tables(self.degree)[0]
        half = table[:, : (table.shape[1] + 1) // 2].T
        even, odd = ([_dot(node[k::2], modes[k::2]) for node in half] for k in (1, 0))
        left, right = (
            [e + o for e, o in zip(even, odd, strict=True)],
            [e - o for e, o in zip(even, odd, strict=True)],
        )
        return left + right[: table.shape[1] // 2][::-1]

    def rate(self, state: State, step: Step) -> Rate:
        mean = step.extend(state[0])
        modes = self._limit(mean, state[1:], step, step.flux.speed(mean))
        states = [mean + offset for offset in self._offsets(modes)]
        left, right, offsets = states[0], states[-1], (_tables(self.degree)[2] / 2).tolist()
        east = step.close(riemann.SOLVERS[self.flux](step, left, right), left, right)
        inside = [step.flux.at(offset).value(u) for u, offset in zip(states, offsets, strict=True)]
        source, sources = self._sources(mean, states, step)
        changes = self._changes(shift(east, -1), east, inside, sources)
        if step.viscous:
            changes = [change + own for change, own in zip(changes, self.spread(step.drift), strict=True)]
        return Rate(east, source, modes, changes)

    def _sources(self, mean: Field, states: Sequence[Field], step: Step) -> tuple[Field, list[Field]]:
        """The source's average, and its values at the nodes."""
        if not step.has_source:
            return None, [None] * len(states)
        _, _, nodes, weights = _tables(self.degree)
        sources = [step.source(u, offset) for u, offset in zip(states, (nodes / 2).tolist(), strict=True)]
        return step.source(mean) if step.source_is_linear else _dot(weights / 2, sources), sources

    def _changes(self, west: Field, east: Field, inside: list[Field], sources: list[Field]) -> list[Field]:
        """How the modes change, from the fluxes at the faces, and the fluxes and any sources at the nodes."""
        values, slopes, _, weights = _tables(self.degree)
        changes = [
            _dot(own, inside) - (east + west if n % 2 else east - west) for n, own in enumerate(slopes, 1)
        ]
        if sources[0] is not None:
            changes = [
                change + _dot(own * weights / 2, sources) for change, own in zip(changes, values, strict=True)
            ]
        return [(2 * n + 1) * change for n, change in enumerate(changes, 1)]

    def system_edges(self, q: Vector, step: Step) -> faces.Edges:
        raise TypeError("DG has no face_flux of the averages alone")

    def _limit_waves(self, q: Vector, modes: Sequence[Vector], step: Any) -> list[Vector]:
        waves = step.flux.waves(step.flux.primitive(q))
        to, own = (
            characteristic.strengths(q, waves, step),
            [characteristic.split(mode, waves) for mode in modes],
        )

        def limited(k: int) -> list[Field]:
            plain, speed = (
                characteristic.scalar_step(step, step.inverse_span[k]),
                waves.speeds and waves.speeds[k],
            )
            return characteristic.about_each_cell(
                lambda u: self._limit(u, [mode[k] for mode in own], plain, speed), lambda by: to(by)[k]
            )

        return [
            characteristic.join(Vector(mode), waves)
            for mode in zip(*map(limited, range(len(q))), strict=True)
        ]

    def system_rate(self, state: State, step: Any) -> Rate:
        """Over a bottom, the first component's modes are those of the surface."""
        equations, q = step.flux, step.extend(state[0])
        signs = Vector(equations.mirror)
        modes = [step.mirrored(mode, (-1.0) ** n * signs, 1) for n, mode in enumerate(state[1:], 1)]
        modes, bed = self._limit_waves(q, modes, step), [0.0] * (self.degree + 2)
        if step.bed is not None:
            plain = characteristic.scalar_step(step, step.inverse_span[0])
            bed = self._offsets(self._limit(step.bed, self.spread(step.bed), plain))
        offsets = [own - faces.on_first(rise, q) for own, rise in zip(self._offsets(modes), bed, strict=True)]
        factor = positivity.scale(q, offsets, step)
        modes, states = [factor * mode for mode in modes], [q + factor * offset for offset in offsets]
        nodes = [equations.primitive(own) for own in states]
        edges = faces.Edges(nodes[0], nodes[-1], factor * bed[0], factor * bed[-1])
        flux = step.close(faces.face_flux(faces.SOLVERS[self.flux], edges, step), states[0], states[-1])
        west, east, inside = shift(flux, -1), flux, [equations.flux_of(w) for w in nodes]
        source, sources = self._sources(q, states, step)
        if step.bed is not None:
            # The pressure and the bottom act together, as -g h times the surface's slope.
            _, slopes, _, weights = _tables(self.degree)
            rises = (2 * _dot(own, modes)[0] for own in (slopes / weights).T)
            pushes = [
                Vector.of(0.0, -equations.g * w[0] * rise) for w, rise in zip(nodes, rises, strict=True)
            ]
            before, after = faces.thrusts(edges, step)
            source = plus(source, after - before + _dot(weights / 2, pushes))
            sources, west, east = list(map(plus, sources, pushes)), west - before, east - after
            inside = [own - (0.0, equations.thrust(w[0])) for own, w in zip(inside, nodes, strict=True)]
        return Rate(flux, source, modes, self._changes(west, east, inside, sources), edges)
