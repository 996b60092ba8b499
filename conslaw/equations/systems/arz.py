"""The second-order traffic model of Aw and Rascle (2000) and Zhang (2002)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import checks, tensors
from ...trace import ops
from ...trace.ops import Field
from ...trace.vector import Vector
from ..base import TrafficFlux, describe_varying, varies
from .base import Equations, Sounds, Waves, derived, power_of_two


@dataclass(frozen=True)
class ARZ(Equations):
    """Traffic with its own `velocity` v beside its `density` rho. Their product is the `flow`.

    Each vehicle keeps its lead v - V(rho) over the diagram's velocity V. So the density is conserved, and the
    `excess` rho (v - V(rho)). Fast vehicles that meet a queue may pack beyond `rho_max`; there, V goes on along
    its tangent. The road may be empty.

    Args:
        flux: the fundamental diagram, such as `Greenshields()` or "triangular".
        relaxation: the time in which a lead falls by the factor e, or None if it stays.
    """

    name = "arz"
    names = ("density", "velocity")
    stand_ins = {"velocity": "flow"}
    components = ("density", "excess")
    variables = ("density", "velocity", "flow")
    not_negative = ("density", "velocity", "flow")
    partial_ends = False

    flux: Any
    relaxation: Any = None
    leads: Any = derived(())
    """The most by which a vehicle may be faster than the diagram, and slower."""

    def __post_init__(self) -> None:
        from .. import NAMED  # it lists this class too

        diagrams = {name: own for name, own in NAMED.items() if isinstance(own, TrafficFlux)}
        if isinstance(self.flux, str):
            object.__setattr__(self, "flux", diagrams[checks.choice("ARZ's flux", self.flux, diagrams)])
        if not any(isinstance(self.flux, type(own)) for own in diagrams.values()):
            raise TypeError(
                f"ARZ's flux must be a fundamental diagram: {', '.join(diagrams)}; got {self.flux!r}"
            )
        if any(map(varies, self.flux.given().values())):
            raise TypeError(
                "ARZ's flux cannot vary along x; give each of its parameters as a number or a batch"
            )
        if not np.isfinite(tensors.plain(self.flux.rho_max)).all():
            raise ValueError("ARZ's flux needs a finite rho_max, or nothing could stop a fast vehicle")
        super().__post_init__()

    def validate(self) -> None:
        if self.relaxation is not None:
            self._check("relaxation")

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "flux": self.flux.describe(),
            "relaxation": describe_varying(self.relaxation),
        }

    @property
    def structure(self) -> tuple[Any, ...]:
        return *super().structure, type(self.flux)

    @property
    def reacts(self) -> bool:
        return self.relaxation is not None

    def scales(self, q: Vector, speed: np.ndarray, epsilon: float) -> dict[str, Any]:
        found, lead = super().scales(q, speed, epsilon), self.primitive(q)[1]
        # The bounds are loose, so that they leave a smooth peak its order.
        slack = 0.05 * np.ptp(lead, axis=1) + 1e3 * epsilon * found["typical_speed"]
        leads = (np.maximum(lead.max(axis=1), 0.0) + slack, np.maximum(-lead.min(axis=1), 0.0) + slack)
        steps = power_of_two(slack) / 4
        return found | {"leads": tuple(np.ceil(own / steps) * steps for own in leads)}

    def upper_limits(self) -> dict[str, Any]:
        return {"density": self.flux.rho_max}

    # The diagram, and its continuation past the jam

    @property
    def _jam(self) -> tuple[Field, Field, Field]:
        """rho_max, and V and V' there."""
        rho, velocity = self.flux.rho_max, self.flux.velocity(self.flux.rho_max)
        return rho, velocity, (self.flux.speed(rho) - velocity) / rho

    def equilibrium(self, rho: Field) -> Field:
        """V(rho)."""
        jam, _, slope = self._jam
        return self.flux.velocity(ops.minimum(rho, jam)) + slope * ops.maximum(rho - jam, 0.0)

    def density_at(self, velocity: Field) -> Field:
        """The greatest density at which V is at least `velocity`, or zero."""
        (_, least, slope), most = self._jam, self.flux.velocity(0 * self.flux.rho_max)
        rho = self.flux.state_at_velocity(ops.clip(velocity, least, most))
        return ops.where(velocity > most, 0.0, rho + ops.minimum(velocity - least, 0.0) * (1 / slope))

    def _wave(self, rho: Field) -> Field:
        """(rho V)'."""
        jam, _, slope = self._jam
        return self.flux.speed(ops.minimum(rho, jam)) + (2 * slope) * ops.maximum(rho - jam, 0.0)

    def _critical(self, lead: Field) -> Field:
        """The density at which vehicles with this lead have their greatest flow."""
        jam, _, slope = self._jam
        rho, beyond = ops.clip(self.flux.state_at_speed(-lead), 0.0, jam), lead + self.flux.speed(jam)
        return ops.where((beyond > 0) & (rho >= jam), jam - beyond * (0.5 / slope), rho)

    # Variables: w is the density and the lead

    def from_named(self, named: Mapping[str, Field]) -> Vector:
        rho = named["density"]
        if "flow" in named:
            return Vector.of(rho, named["flow"] - rho * self.equilibrium(rho))
        return Vector.of(rho, rho * (named["velocity"] - self.equilibrium(rho)))

    def to_named(self, q: Sequence[Field]) -> dict[str, Field]:
        velocity = self._velocity(self.primitive(q))
        return {"density": q[0], "velocity": velocity, "flow": q[0] * velocity}

    def primitive(self, q: Sequence[Field]) -> Vector:
        return Vector.of(ops.maximum(q[0], 0.0), q[1] / self.amount(q[0]))

    def conserved(self, w: Vector) -> Vector:
        return Vector.of(w[0], w[0] * w[1])

    def _velocity(self, w: Vector) -> Field:
        return ops.maximum(self.equilibrium(w[0]) + w[1], 0.0)

    def flux_of(self, w: Vector) -> Vector:
        flow = w[0] * self._velocity(w)
        return Vector.of(flow, flow * w[1])

    # Waves

    def _middle(self, a: Vector, b: Vector) -> Field:
        """The density at which the vehicles of `a` match the velocity of `b`. An empty road holds nobody up."""
        return ops.where(b[0] > self.floor, self.density_at(self._velocity(b) - a[1]), 0.0)

    def signals(self, w: Vector) -> tuple[Field, Field]:
        return self._wave(w[0]) + w[1], self._velocity(w)

    def signals_between(self, a: Vector, b: Vector) -> tuple[Field, Field]:
        least, most = super().signals_between(a, b)
        return ops.minimum(least, self._wave(self._middle(a, b)) + a[1]), most

    def pace(self, w: Vector) -> Field:
        """The state between two cells can have faster waves than either."""
        return self.fastest_between(w, ops.shift(w, 1))

    def riemann(self, a: Vector, b: Vector, sounds: Sounds = None) -> Vector:
        """The exact flux: that of a first-order road, for the vehicles of `a` (Lebacque et al. 2007)."""
        (rho, lead), middle = a, self._middle(a, b)

        def flow(density: Field) -> Field:
            return density * self._velocity(Vector.of(density, lead))

        released = ops.maximum(flow(rho), flow(ops.clip(self._critical(lead), middle, rho)))
        passed = ops.where(rho <= middle, ops.minimum(flow(rho), flow(middle)), released)
        return Vector.of(passed, passed * lead)

    def closed(self, side: int, inner: Vector) -> Vector:
        """w outside a closed end: an empty road before the left, and a standing queue beyond the right."""
        return Vector.of(self.density_at(-inner[1]) if side else 0.0, inner[1])

    def waves(self, w: Vector) -> Waves:
        """The first wave keeps the lead, and the second the velocity. Where V is level, they are one."""
        rho, lead = self.amount(w[0]), w[1]
        first, second = self.signals(w)
        apart = second - first > 1e-3 * self.typical_speed
        # By how much the density rises with the lead at one velocity, which is -1 / V'.
        packing = ops.where(apart, rho / ops.where(apart, second - first, 1.0), 0.0)
        return Waves(
            split=lambda d: Vector.of(d[0] - packing * d[1], d[1]),
            join=lambda s: Vector.of(s[0] + packing * s[1], s[1]),
            carry=lambda s: Vector.of(first * s[0] + ops.where(apart, 0.0, rho) * s[1], second * s[1]),
            units=Vector.of(1.0, rho * (1 / self.typical_speed)),
            to_primitive=lambda d: Vector.of(d[0], (d[1] - lead * d[0]) * (1 / rho)),
            to_conserved=lambda d: Vector.of(d[0], lead * d[0] + rho * d[1]),
        )

    def reaction(self, q: Vector) -> Vector:
        return Vector.of(0.0, q[1] * (-1 / self.relaxation)) if self.reacts else super().reaction(q)

    def bounds(self, w: Vector) -> Vector:
        return ops.maximum(Vector.of(w[1], -w[1]), Vector(self.leads))

    def margins(self, q: Vector, bounds: Vector) -> list[Field]:
        rho, excess = q
        flow = rho * self.equilibrium(ops.maximum(rho, 0.0)) + excess
        return [
            rho,
            bounds[0] * rho - excess,
            bounds[1] * rho + excess,
            flow + self.floor * self.typical_speed,
        ]

    def restrained(self, q: Vector, bounds: Vector) -> Vector:
        rho = ops.maximum(q[0], 0.0)
        return Vector.of(q[0], ops.clip(q[1], -bounds[1] * rho, bounds[0] * rho))

    def floored(self, edge: Vector, w: Vector) -> Vector:
        return Vector.of(ops.maximum(edge[0], 0.0), edge[1])
