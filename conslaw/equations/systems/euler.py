"""The Euler equations of an ideal gas."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import tensors
from ...trace import ops
from ...trace.ops import Field
from ...trace.vector import Vector
from .base import Equations, Sounds, Waves, derived, power_of_two


@dataclass(frozen=True)
class Euler(Equations):
    """An ideal gas, given by its `density` rho, `velocity` u and `pressure` p.

    It conserves the density, the `momentum` rho u, and the `energy` p / (gamma - 1) + rho u^2 / 2.

    Args:
        gamma: the ratio of the specific heats, above 1.
    """

    name = "euler"
    names = ("density", "velocity", "pressure")
    stand_ins = {"velocity": "momentum", "pressure": "energy"}
    components = ("density", "momentum", "energy")
    variables = ("density", "velocity", "pressure", "momentum", "energy")
    not_negative = ("density", "pressure", "energy")
    mirror = (1.0, -1.0, 1.0)
    scale_free = True

    gamma: Any = 1.4
    most_energy: Any = derived(1.0)
    """More than a unit of mass gets by rushing into a vacuum. Unchecked, the thinnest gas would gain far more."""
    slack: Any = derived((0.0, 0.0))
    """How far rounding may take the density and the internal energy below zero."""

    def validate(self) -> None:
        self._check("gamma", 0)
        if (least := np.min(tensors.plain(self.gamma))) <= 1:
            raise ValueError(f"Euler's gamma must be above 1; got {float(least):g}")

    def scales(self, q: Vector, speed: np.ndarray, epsilon: float) -> dict[str, Any]:
        w = self.primitive(q)
        escape = (abs(w[1]) + 2 / (self.gamma - 1) * self.sound(w)).max(axis=1)
        found, most = super().scales(q, speed, epsilon), power_of_two(escape**2)
        floor = found["sizes"][0] * epsilon  # no bottom's rounding gets into a gas
        slack = found["sizes"][2] * epsilon**0.75 + 4 * floor * most
        return found | {"most_energy": most, "floor": floor, "slack": (found["floor"], slack)}

    def fault(self, q: Vector) -> tuple[int, str] | None:
        for wrong, why in (
            (self._heat(q) < -1e-12 * q[2], "less energy than its motion has, and so a negative pressure"),
            ((q[0] == 0) & (q[2] > 0), "a pressure but no density, and so no finite speed of sound"),
        ):
            if wrong.any():
                return int(np.argmax(wrong)), why
        return None

    def from_named(self, named: Mapping[str, Field]) -> Vector:
        rho = named["density"]
        if "momentum" in named:
            m, u = named["momentum"], named["momentum"] / self.amount(rho)
        else:
            m, u = rho * named["velocity"], named["velocity"]
        return Vector.of(
            rho, m, named["energy"] if "energy" in named else self._energy(m, u, named["pressure"])
        )

    def to_named(self, q: Sequence[Field]) -> dict[str, Field]:
        return dict(zip(self.variables, (q[0], *self.primitive(q)[1:], *q[1:]), strict=True))

    def _energy(self, m: Field, u: Field, p: Field) -> Field:
        return p * (1 / (self.gamma - 1)) + (0.5 * m) * u

    def _volume(self, rho: Field) -> Field:
        return 1 / self.amount(rho)

    def _heat(self, q: Sequence[Field]) -> Field:
        """The internal energy."""
        return q[2] - (0.5 * q[1]) * (q[1] * self._volume(q[0]))

    def primitive(self, q: Sequence[Field]) -> Vector:
        p = ops.maximum(self._heat(q), 0.0) * (self.gamma - 1)
        return Vector.of(ops.maximum(q[0], 0.0), q[1] * self._volume(q[0]), p)

    def conserved(self, w: Vector) -> Vector:
        rho, u, p = w
        return Vector.of(rho, rho * u, self._energy(rho * u, u, p))

    def flux_of(self, w: Vector) -> Vector:
        (_, m, energy), (_, u, p) = self.conserved(w), w
        return Vector.of(m, m * u + p, (energy + p) * u)

    def sound(self, w: Vector) -> Field:
        return ops.sqrt(ops.maximum(self.gamma * w[2] * self._volume(w[0]), self.crawl**2))

    def signals(self, w: Vector) -> tuple[Field, Field]:
        return w[1] - self.sound(w), w[1] + self.sound(w)

    def fastest(self, w: Vector) -> Field:
        return abs(w[1]) + self.sound(w)

    def riemann(self, a: Vector, b: Vector, sounds: Sounds = None) -> Vector:
        """HLLC (Toro, Spruce and Speares 1994): the flux on the side of the contact that the face lies on."""
        c = ops.maximum(*sounds or (self.sound(a), self.sound(b)))
        least, most = ops.minimum(a[1], b[1]) - c, ops.maximum(a[1], b[1]) + c
        left, right = a[0] * (a[1] - least), b[0] * (most - b[1])  # the mass that each wave takes in
        push = a[2] - b[2] + left * a[1] + right * b[1]
        contact, on_left = push / ops.maximum(left + right, self.floor * self.typical_speed), push >= 0
        rho, u, p = ops.where(on_left, a, b)
        speed = ops.where(on_left, ops.minimum(least, -self.crawl), ops.maximum(most, self.crawl))
        # The wave's speed times the share by which it compresses the gas.
        packed = speed * (contact - u) / (speed - contact)
        m, more = rho * u, rho * packed
        enthalpy = (0.5 * m) * u + (self.gamma / (self.gamma - 1)) * p
        return Vector.of(
            m + more, more * speed + (m * u + p), enthalpy * (u + packed) + (more * contact) * (speed - u)
        )

    def waves(self, w: Vector) -> Waves:
        rho, u, volume = self.amount(w[0]), w[1], self._volume(w[0])
        impedance = ops.sqrt(self.gamma * ops.maximum(w[2], self.floor * self.typical_speed**2) * rho)
        c, inverse = impedance * volume, 1 / impedance
        give, speeds = (rho * inverse) ** 2, Vector.of(u - c, u, u + c)  # give is d rho / d p in a sound wave

        def join(s: Vector) -> Vector:
            p = 0.5 * (s[2] + s[0])
            return Vector.of(s[1] + give * p, (0.5 * inverse) * (s[2] - s[0]), p)

        def to_primitive(d: Vector) -> Vector:
            heat = d[2] - u * (d[1] - (0.5 * u) * d[0])
            return Vector.of(d[0], (d[1] - u * d[0]) * volume, (self.gamma - 1) * heat)

        def to_conserved(d: Vector) -> Vector:
            m = u * d[0] + rho * d[1]
            return Vector.of(d[0], m, d[2] * (1 / (self.gamma - 1)) + u * (m - (0.5 * u) * d[0]))

        return Waves(
            lambda d: Vector.of(d[2] - impedance * d[1], d[0] - give * d[2], d[2] + impedance * d[1]),
            join, lambda s: speeds * s, speeds, Vector.of(give, 1.0, give), to_primitive, to_conserved, c,
        )  # fmt: skip

    def bounds(self, w: Vector) -> Vector:
        """Gas that is not thin may well be heated further."""
        own = ops.where(w[0] > 1e-4 * self.sizes[0], 2 * self.conserved(w)[2] * self._volume(w[0]), 0.0)
        return Vector.of(ops.maximum(own, self.most_energy))

    def margins(self, q: Vector, bounds: Vector) -> list[Field]:
        return [q[0], self._heat(q), bounds[0] * q[0] - q[2]]

    def within(self, q: Vector, bounds: Vector) -> Field:
        least = ops.minimum(self.most_energy * q[0] - q[2], q[2])
        return ops.minimum(least, q[0] * q[2] - (0.5 * q[1]) * q[1]) >= 0

    def floored(self, edge: Vector, w: Vector) -> Vector:
        return Vector.of(ops.maximum(edge[0], 0.1 * w[0]), edge[1], ops.maximum(edge[2], 0.0))

    def is_sound(self, q: Vector) -> Field:
        return (q[0] >= -self.slack[0]) & (self._heat(q) >= -self.slack[1])
