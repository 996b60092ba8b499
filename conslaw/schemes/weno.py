"""Weighted essentially non-oscillatory schemes."""

from __future__ import annotations

from dataclasses import dataclass

from ..trace.ops import Field, clip, maximum, minimum, shift, where
from .base import HighOrder
from .limiting import calm_edges, differences, front_height, minmod, unless_non_convex, within
from .runge_kutta import SSP_RK3
from .step import Step

_GAIN = 1e3
"""Differences are scaled so that the data's range has this size. With the floor on epsilon, a product of
three smoothness measures then lies between 1e-18 and 1e23, and the weights can share one division."""


def _flatten_sawtooth(u: Field, left: Field, right: Field, step: Step) -> tuple[Field, Field]:
    """Flatten each peak that is next to a trough, and the reverse.

    No stencil there is smooth, and a slope would move mass that the shocks then keep in the wrong place.
    """
    back, ahead = differences(u * (_GAIN * step.inverse_span))
    turn = back * ahead
    sawtooth = maximum(turn, minimum(shift(turn, -1), shift(turn, 1))) < -(_GAIN**2) * step.resolution**3
    return where(sawtooth, u, left), where(sawtooth, u, right)


def _tilt_at_fronts(u: Field, gap: Field, step: Step) -> Field:
    """A tilt for the cells of a front and their neighbours, and for the corners of a fan, and none elsewhere.

    A fan here spreads within the time that a wave takes to cross the grid, which undoes any steps.
    """
    height, speed, (back, ahead) = front_height(u, 2.0), step.flux.speed(u), differences(u)
    fan = shift(speed, 1) - shift(speed, -1) > 2 * step.top_speed * step.resolution
    corner = where(fan, abs(ahead - back), 0.0)
    most = 0.1 * maximum(maximum(shift(height, -1), shift(height, 1)), maximum(height, 2 * corner))
    return clip(3 * gap, -most, most)


def _tilt_where_rough(u: Field, gap: Field, step: Step) -> Field:
    """A tilt that fades on smooth data, where the gap is as small as the scheme's error besides."""
    back, ahead = differences(u)
    roughness = (ahead - back) / (abs(ahead) + abs(back) + 1e-6 / step.inverse_span)
    return 33 * roughness * roughness * gap


@dataclass(frozen=True)
class WENO(HighOrder):
    """A smoothness-weighted blend of stencils, stepped by SSP-RK3.

    `order` is 3 or 5. `weights` is "z" (Borges et al. 2008) or "js" (Jiang and Shu 1996).
    `steepen` adds artificial compression at fronts. It is on by default with Z weights; turn it off for
    the published WENO-Z. A system is reconstructed wave by wave, and is never steepened.
    """

    order: int = 5
    weights: str = "z"
    steepen: bool | None = None

    cfl = 0.5
    stepper = SSP_RK3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._among("order", (3, 5))
        self._choose("weights", ("z", "js"), {"jiang_shu": "js"})
        if self.steepen is None:
            object.__setattr__(self, "steepen", self.weights == "z")
        if not isinstance(self.steepen, bool):
            raise TypeError(f"WENO's steepen must be True or False; got {self.steepen!r}")

    @property
    def _sharp(self) -> bool:
        """Whether the weights alone add almost no viscosity."""
        return self.order == 5 and self.weights == "z"

    @property
    def accuracy(self) -> int:
        return self.order

    def reconstruct(self, u: Field, step: Step) -> tuple[Field, Field]:
        return self._third(u, step) if self.order == 3 else self._fifth(u, step)

    def edges(self, u: Field, step: Step) -> tuple[Field, Field]:
        left, right = self.reconstruct(u, step)
        if self.steepen or self._sharp:
            left, right = _flatten_sawtooth(u, left, right, step)
        if self.steepen and not step.jumps:  # it would take a jump of the flux for a front
            # Storing the edges cuts a long chain of operations in two, which runs a quarter faster.
            left, right = step.sync([], [left, right])
            left, right = self._steepen(u, left, right, step)
        return calm_edges(u, step, left, right)

    def _steepen(self, u: Field, left: Field, right: Field, step: Step) -> tuple[Field, Field]:
        """Tilt each cell to close the jumps at its faces (after Yang 1990)."""
        jump = shift(left, 1) - right
        gap = minmod(jump, shift(jump, -1))
        # A tilt makes up for the rounding of corners. Where there is little, it would grow into a false front.
        tilt = _tilt_at_fronts(u, gap, step) if self._sharp else _tilt_where_rough(u, gap, step)
        tilt = unless_non_convex(u, step, within(tilt, shift(u, 1) - right, left - shift(u, -1)), 0.0)
        return left - tilt, right + tilt

    def _third(self, u: Field, step: Step) -> tuple[Field, Field]:
        # An epsilon that shrinks like dx^2 keeps third order at smooth peaks (Arandiga et al. 2011).
        gain = _GAIN * step.inverse_span
        back, ahead = differences(u * gain)
        epsilon = (_GAIN * step.resolution) ** 2 + 1e-6
        rough = ahead**2 + epsilon
        b0, b1 = shift(rough, -1), rough
        tau = abs(b0 - b1)
        w0, w1 = ((b0 + tau) * b1, (b1 + tau) * b0) if self.weights == "z" else (b1 * b1, b0 * b0)
        curve = ahead - back
        left, right = back + curve * (w1 / (2 * w0 + w1)), ahead - curve * (w0 / (w0 + 2 * w1))
        return u - (0.5 / gain) * left, u + (0.5 / gain) * right

    def _fifth(self, u: Field, step: Step) -> tuple[Field, Field]:
        gain = _GAIN * step.inverse_span
        back, ahead = differences(u * gain)
        curve, span = ahead - back, ahead + back
        epsilon = (_GAIN * step.resolution**2) ** 2 + 1e-6 if self.weights == "z" else 4e-6 * _GAIN**2
        # Four times the smoothness of the parabola centred on each cell, as its three cells see it.
        bent = (13 / 3 * curve) * curve + epsilon
        b0 = shift((span + 2 * curve) ** 2 + bent, -1)
        b1 = span * span + bent
        b2 = shift((span - 2 * curve) ** 2 + bent, 1)
        others = b1 * b2, b0 * b2, b0 * b1
        if self.weights == "z":  # 1 + tau / b, times the product of all three
            tau, product = abs(b0 - b2), b1 * others[1]
            w0, w1, w2 = (product + tau * other for other in others)
        else:
            w0, w1, w2 = (other * other for other in others)
        # The outer parabolas differ from the central one by third differences.
        third = shift(curve, 1) - curve
        pull0, pull2, central = w0 * shift(third, -1), w2 * third, 6 * w1
        left = (pull2 * (2 / 3) + pull0) / (central + w2 + 3 * w0)
        right = (pull0 * (2 / 3) + pull2) / (central + w0 + 3 * w2)
        middle, half = u + curve * (1 / (12 * gain)), span * (0.25 / gain)
        return middle - half + left * (0.5 / gain), middle + half - right * (0.5 / gain)
