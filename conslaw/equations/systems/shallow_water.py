"""The shallow water equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import checks, tensors
from ...trace import ops
from ...trace.ops import Field
from ...trace.vector import Vector
from ..base import describe_varying, varies
from .base import Equations, Sounds, Waves


@dataclass(frozen=True)
class ShallowWater(Equations):
    """Saint-Venant's equations for the `depth` h and the `velocity` u, whose product is the `discharge`.

    h_t + (h u)_x = 0, and (h u)_t + (h u^2 + g h^2 / 2)_x = -g h b_x - g n^2 u |u| / h^(1/3).
    Cells may be dry, and a lake at rest stays so.

    Args:
        g: the acceleration of gravity.
        bottom: its height b, as anything that a scalar `u0` can be. By default it is flat.
        manning: Manning's n: a number, a batch of them, a `Piecewise` or a function of x.
    """

    name = "shallow_water"
    names = ("depth", "velocity")
    stand_ins = {"velocity": "discharge"}
    components = ("depth", "discharge")
    variables = ("depth", "velocity", "discharge", "bottom")
    not_negative = ("depth",)
    mirror = (1.0, -1.0)
    scale_free = True
    along_x = ("bottom", "manning")

    g: Any = 9.81
    bottom: Any = None
    manning: Any = 0.0

    def validate(self) -> None:
        self._check("g")
        if not (self.bottom is None or varies(self.bottom)):
            cells = checks.finite_array("ShallowWater's bottom", tensors.plain(self.bottom), "cell")
            if isinstance(self.bottom, list | tuple):
                object.__setattr__(
                    self, "bottom", list(self.bottom) if tensors.tracked(self.bottom) else cells
                )
        rough = varies(self.manning) or tensors.tracked(self.manning)
        if not varies(self.manning):
            self._check("manning", 0)
            given = np.asarray(tensors.plain(self.manning))
            if given.min() < 0:
                raise ValueError(f"ShallowWater's manning cannot be negative; got {given.min():g}")
            rough = rough or bool(given.any())
        # Kept outside the fields, so that it outlives the swap to symbolic parameters.
        object.__setattr__(self, "_rough", rough)

    def describe(self) -> dict[str, Any]:
        cells = not varies(self.bottom) and np.ndim(tensors.plain(self.bottom))  # the result has them
        bottom = (
            {"cells": np.shape(tensors.plain(self.bottom))[-1]} if cells else describe_varying(self.bottom)
        )
        return Equations.describe(self.with_parameters({"bottom": None})) | {"bottom": bottom}

    @property
    def bed(self) -> Field:
        return self.bottom

    @property
    def reacts(self) -> bool:
        return vars(self)["_rough"]

    def from_named(self, named: Mapping[str, Field]) -> Vector:
        h = named["depth"]
        return Vector.of(h, named["discharge"] if "discharge" in named else h * named["velocity"])

    def to_named(self, q: Sequence[Field]) -> dict[str, Field]:
        bottom = 0.0 if self.bottom is None else self.bottom
        return {"depth": q[0], "velocity": self.primitive(q)[1], "discharge": q[1], "bottom": bottom}

    def outside(self, given: Mapping[str, Field], inner: Vector) -> Vector:
        if set(given) != {"discharge"}:
            return super().outside(given, inner)
        # One condition suits a subcritical flow alone, so the water comes at no less than its critical depth.
        discharge = given["discharge"]
        return Vector.of(ops.maximum(inner[0], (discharge * discharge / self.g) ** (1 / 3)), discharge)

    def primitive(self, q: Sequence[Field]) -> Vector:
        return Vector.of(ops.maximum(q[0], 0.0), q[1] / self.amount(q[0]))

    def conserved(self, w: Vector) -> Vector:
        return Vector.of(w[0], w[0] * w[1])

    def thrust(self, h: Field) -> Field:
        """The force of the pressure on a column of water."""
        return (0.5 * self.g * h) * h

    def flux_of(self, w: Vector) -> Vector:
        return self.passing(w, 0.0)

    def passing(self, w: Vector, speed: Field) -> Vector:
        h, u = w
        mass = h * (u - speed)
        return Vector.of(mass, mass * u + self.thrust(h))

    def sound(self, w: Vector) -> Field:
        return ops.sqrt(self.g * self.amount(w[0]))

    def signals(self, w: Vector) -> tuple[Field, Field]:
        return w[1] - self.sound(w), w[1] + self.sound(w)

    def fastest(self, w: Vector) -> Field:
        return abs(w[1]) + self.sound(w)

    def riemann(self, a: Vector, b: Vector, sounds: Sounds = None) -> Vector:
        """HLL, with the speeds of Einfeldt (1988) but for a plain mean: a bore moves at nearly that."""
        left, right = sounds or (self.sound(a), self.sound(b))
        u, c = a[1] + b[1], left + right
        return self.hll(
            a, b, ops.minimum(a[1] - left, 0.5 * (u - c)), ops.maximum(b[1] + right, 0.5 * (u + c))
        )

    def waves(self, w: Vector) -> Waves:
        h, u = self.amount(w[0]), w[1]
        c = ops.sqrt(self.g * h)
        lag, speeds = c * (1 / self.g), Vector.of(u - c, u + c)
        return Waves(
            split=lambda d: Vector.of(d[0] - lag * d[1], d[0] + lag * d[1]),
            join=lambda s: Vector.of(0.5 * (s[1] + s[0]), (0.5 / lag) * (s[1] - s[0])),
            carry=lambda s: speeds * s,
            speeds=speeds,
            sound=c,
            to_primitive=lambda d: Vector.of(d[0], (d[1] - u * d[0]) * (1 / h)),
            to_conserved=lambda d: Vector.of(d[0], u * d[0] + h * d[1]),
        )

    def reaction(self, q: Vector) -> Vector:
        if not self.reacts:
            return super().reaction(q)
        u, thin = self.primitive(q)[1], ops.exp(ops.log(self.amount(q[0])) * (-1 / 3))
        return Vector.of(0.0, (-self.g * self.manning * self.manning) * thin * (u * abs(u)))

    def bounds(self, w: Vector) -> Vector:
        """No water gets faster than it would by running onto a dry bed."""
        return Vector.of(abs(w[1]) + 2 * self.sound(w))

    def margins(self, q: Vector, bounds: Vector) -> list[Field]:
        return [q[0], bounds[0] * q[0] - abs(q[1])]

    def restrained(self, q: Vector, bounds: Vector) -> Vector:
        most = bounds[0] * ops.maximum(q[0], 0.0)
        return Vector.of(q[0], ops.clip(q[1], -most, most))

    def floored(self, edge: Vector, w: Vector) -> Vector:
        return Vector.of(ops.maximum(edge[0], 0.0), edge[1])
