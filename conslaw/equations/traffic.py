"""Fundamental diagrams of the LWR traffic model. Parameters are in any consistent units."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..core import tensors
from ..trace import ops
from ..trace.ops import Field
from .base import Flux, TrafficFlux


@dataclass(frozen=True)
class Greenshields(TrafficFlux):
    """f = v_max u (1 - u / rho_max) (Greenshields 1935)."""

    name = "greenshields"
    v_max: Any = 1.0
    rho_max: Any = 1.0

    def validate(self) -> None:
        self._check("v_max")
        self._check("rho_max")

    def value(self, u: Field) -> Field:
        return u * (self.v_max - self.v_max * (1 / self.rho_max) * u)

    def speed(self, u: Field) -> Field:
        return self.v_max - self.v_max * (2 / self.rho_max) * u

    def state_at_speed(self, speed: Field) -> Field:
        return (self.v_max - speed) * (0.5 * self.rho_max / self.v_max)

    def velocity(self, u: Field) -> Field:
        return self.v_max - self.v_max / self.rho_max * u

    def state_at_velocity(self, velocity: Field) -> Field:
        return (self.v_max - velocity) * (self.rho_max / self.v_max)

    @property
    def critical(self) -> Field:
        return 0.5 * self.rho_max


class _Polygon(TrafficFlux):
    """A diagram made of straight pieces."""

    def max_speed(self, lower: Field, upper: Field) -> Field:
        # A state that rests on a kink counts for both pieces: rounding can put it on either.
        return super().max_speed(lower * (1 - 1e-6), upper * (1 + 1e-6))

    def velocity(self, u: Field) -> Field:
        u = ops.maximum(u, 1e-9 * self.critical)
        return self.value(u) / u


@dataclass(frozen=True)
class Triangular(_Polygon):
    """f = min(v_max u, w (u - rho_max)), where w < 0 is the speed of waves in congestion."""

    name = "triangular"
    v_max: Any = 1.0
    w: Any = -1.0
    rho_max: Any = 1.0

    def validate(self) -> None:
        self._check("v_max")
        self._check("w", -1)
        self._check("rho_max")

    def value(self, u: Field) -> Field:
        return ops.where(u <= self.critical, self.v_max * u, self.w * (u - self.rho_max))

    def speed(self, u: Field) -> Field:
        return ops.where(u <= self.critical, self.v_max, self.w)

    def state_at_speed(self, speed: Field) -> Field:
        return ops.where(speed >= self.v_max, 0.0, ops.where(speed >= self.w, self.critical, self.rho_max))

    def state_at_velocity(self, velocity: Field) -> Field:
        return self.w * self.rho_max / (self.w - velocity)

    @property
    def critical(self) -> Field:
        return self.rho_max * self.w / (self.w - self.v_max)


@dataclass(frozen=True)
class Trapezoidal(_Polygon):
    """f = v_max u up to rho_c1, w (u - rho_max) from rho_c2, and a straight line between."""

    name = "trapezoidal"
    v_max: Any = 1.0
    w: Any = -1.5
    rho_c1: Any = 0.2
    rho_c2: Any = 0.8
    rho_max: Any = 1.0

    def validate(self) -> None:
        for name in ("v_max", "rho_c1", "rho_c2", "rho_max"):
            self._check(name)
        self._check("w", -1)
        self.map_parameters(lambda _, value: tensors.plain(value))._check_shape()

    def _check_shape(self) -> None:
        if not np.all((self.rho_c1 < self.rho_c2) & (self.rho_c2 < self.rho_max)):
            raise ValueError(f"Trapezoidal needs rho_c1 < rho_c2 < rho_max; got {self}")
        if not np.all((self.w * (1 + 1e-9) <= self._slope) & (self._slope <= self.v_max * (1 + 1e-9))):
            raise ValueError(
                f"the middle of {self} has slope {self._slope}, which must lie between w and v_max: "
                "choose rho_c1 and rho_c2 on either side of the point where the outer lines meet"
            )

    @property
    def _slope(self) -> Field:
        return (self.w * (self.rho_c2 - self.rho_max) - self.v_max * self.rho_c1) / (
            self.rho_c2 - self.rho_c1
        )

    def value(self, u: Field) -> Field:
        middle = self._slope * u + (self.v_max - self._slope) * self.rho_c1
        beyond = ops.where(u <= self.rho_c2, middle, self.w * (u - self.rho_max))
        return ops.where(u <= self.rho_c1, self.v_max * u, beyond)

    def speed(self, u: Field) -> Field:
        return ops.where(u <= self.rho_c1, self.v_max, ops.where(u <= self.rho_c2, self._slope, self.w))

    def state_at_speed(self, speed: Field) -> Field:
        congested = ops.where(speed >= self.w, self.rho_c2, self.rho_max)
        return ops.where(speed >= self.v_max, 0.0, ops.where(speed >= self._slope, self.rho_c1, congested))

    def state_at_velocity(self, velocity: Field) -> Field:
        congested, rise = (
            self.w * self.rho_max / (self.w - velocity),
            (self.v_max - self._slope) * self.rho_c1,
        )
        above = (velocity - self._slope) * congested > rise  # the line to that state passes over the middle
        return ops.where(above, rise / ops.where(above, velocity - self._slope, 1.0), congested)

    @property
    def critical(self) -> Field:
        return ops.where(self._slope > 0, self.rho_c2, self.rho_c1)


@dataclass(frozen=True)
class Greenberg(TrafficFlux):
    """f = c0 u log(rho_max / u) (Greenberg 1959).

    Its waves are infinitely fast on an empty road, so numerical schemes take it as linear below
    1e-6 rho_max. That changes f by less than 4e-7 c0 rho_max. The exact solver does not.
    """

    name = "greenberg"
    floor: ClassVar[float] = 1e-6
    c0: Any = 2.0
    rho_max: Any = 1.0

    def validate(self) -> None:
        self._check("c0")
        self._check("rho_max")

    def velocity(self, u: Field) -> Field:
        return -self.c0 * ops.log(ops.maximum(u * (1 / self.rho_max), self.floor))

    def value(self, u: Field) -> Field:
        return u * self.velocity(u)

    def speed(self, u: Field) -> Field:
        return self.velocity(u) - ops.where(u > self.floor * self.rho_max, self.c0, 0.0)

    def state_at_speed(self, speed: Field) -> Field:
        return self.rho_max * ops.exp(ops.minimum(speed * (-1 / self.c0) - 1, 0.0))

    def state_at_velocity(self, velocity: Field) -> Field:
        return self.rho_max * ops.exp(velocity * (-1 / self.c0))

    def exact(self) -> Flux:
        exact = _UnboundedGreenberg()
        return exact.map_parameters(lambda name, _: getattr(self, name))

    @property
    def critical(self) -> Field:
        return self.rho_max * (1 / math.e)

    @property
    def capacity(self) -> Field:
        return self.c0 * self.critical


class _UnboundedGreenberg(Greenberg):
    floor = 1e-30  # only keeps the logarithm finite, in either precision


_LAMBERT = (  # (1 + W(z)) / p as a ratio of polynomials in p = sqrt(2 + 2 e z); good to 1e-15 for z up to e
    (0.9999999999999969, 1.928665809401023, 1.411409543930946, 0.4923624956862616, 0.08463016214553157,
     0.006717118363644736, 0.00020484250674000345, 1.4837805625957012e-06),
    (1.0, 2.2619991427339654, 2.012631480406781, 0.897286083001826, 0.21185999771320216, 0.02583735831437328,
     0.0014753692571572322, 3.167503331362104e-05, 1.4442075299129128e-07),
)  # fmt: skip


@dataclass(frozen=True)
class Underwood(TrafficFlux):
    """f = c1 u exp(1 - c2 u) (Underwood 1961), concave only below u = 2 / c2.

    Flow never falls to zero, so rho_max only caps the densities accepted; it may be `math.inf`.
    """

    name = "underwood"
    c1: Any = 0.25
    c2: Any = 1.0
    rho_max: Any = 1.0

    def validate(self) -> None:
        self._check("c1")
        self._check("c2")
        self._check("rho_max", endless=True)
        # Kept outside the fields, so that it outlives the swap to symbolic parameters.
        concave = tensors.plain(self.c2) * tensors.plain(self.rho_max) <= 2
        object.__setattr__(self, "_concave", bool(np.all(concave)))

    def velocity(self, u: Field) -> Field:
        return self.c1 * ops.exp(1 - self.c2 * u)

    def value(self, u: Field) -> Field:
        return u * self.velocity(u)

    def speed(self, u: Field) -> Field:
        return self.velocity(u) * (1 - self.c2 * u)

    def state_at_speed(self, speed: Field) -> Field:
        """On the concave part, 1 - c2 u is Lambert's W of speed / c1."""
        p = ops.sqrt(ops.clip(2 + speed * (2 * math.e / self.c1), 0.0, 20.0))
        above, below = (functools.reduce(lambda y, c: y * p + c, part[::-1]) for part in _LAMBERT)
        return (2 - p * above / below) * (1 / self.c2)

    def state_at_velocity(self, velocity: Field) -> Field:
        return (1 - ops.log(velocity * (1 / self.c1))) * (1 / self.c2)

    @property
    def critical(self) -> Field:
        return 1 / self.c2

    @property
    def capacity(self) -> Field:
        return self.c1 / self.c2

    @property
    def inflections(self) -> tuple[Field, ...]:
        return () if vars(self)["_concave"] else (2 / self.c2,)
