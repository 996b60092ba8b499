"""What every system provides.

A state is a `Vector`: q of the conserved components, or w of the primitive variables. At a face, the primitive
state `a` lies on the left, and `b` on the right.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from ...core import tensors
from ...trace import ops
from ...trace.expr import Expr
from ...trace.ops import Field
from ...trace.vector import Vector
from ..base import Flux, varies

Linear = Callable[[Vector], Vector]

Sounds = tuple[Field, Field] | None
"""The speeds of sound on the two sides of a face, near enough, if they are known already."""


def same(change: Vector) -> Vector:
    return change


def derived(default: Any) -> Any:
    """A parameter that is taken from the data of a problem."""
    return dataclasses.field(default=default, init=False, repr=False, compare=False)


class Waves(NamedTuple):
    """Small changes about a state, as waves.

    Attributes:
        split, join: from a change of w to the waves' strengths, and back.
        carry: the strengths times the Jacobian of the flux, which is diagonal if the waves are characteristic.
        speeds: the waves' speeds, if it is.
        units: what turns each strength into the unit of its `spans`.
        to_primitive, to_conserved: from a change of q to that of w, and back.
        sound: the speed of the outer waves relative to the flow, if they have one.
    """

    split: Linear
    join: Linear
    carry: Linear
    speeds: Vector | None = None
    units: Any = 1.0
    to_primitive: Linear = same
    to_conserved: Linear = same
    sound: Field = None


@dataclasses.dataclass(frozen=True)
class Equations(Flux):
    """A system q_t + f(q)_x = s: an immutable record of parameters with pointwise formulas, like a scalar flux.

    Attributes:
        names: those of the initial data. `stand_ins` has the variable that may be given instead of each.
        components: those of q.
        variables: those of a result.
        not_negative: the variables that cannot be.
        mirror: the sign that each component of q and w takes in a wall; none, if nothing turns round at one.
        partial_ends: whether the state outside an end may leave names to be taken from inside.
        scale_free: whether waves that are weak beside the first component leave every state physical.
        floor: the amount of the first component below which there is as good as none.
        typical_speed, spans, sizes: the size of the waves' speeds, of each one's strength, and of each component.
    """

    if TYPE_CHECKING:  # else it would come first among the fields of a `System`
        names: ClassVar[tuple[str, ...]]
    stand_ins: ClassVar[Mapping[str, str]] = {}
    components: ClassVar[tuple[str, ...]]
    variables: ClassVar[tuple[str, ...]]
    not_negative: ClassVar[tuple[str, ...]] = ()
    mirror: ClassVar[tuple[float, ...]] = ()
    partial_ends: ClassVar[bool] = True
    scale_free: ClassVar[bool] = False
    along_x: ClassVar[tuple[str, ...]] = ()
    """The parameters that may vary along x."""

    _: dataclasses.KW_ONLY
    floor: Any = derived(1e-300)
    typical_speed: Any = derived(1.0)
    spans: Any = derived(())
    sizes: Any = derived(())

    # Parameters

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            if varies(value) and not (name in self.along_x or isinstance(value, Flux)):
                raise TypeError(
                    f"{type(self).__name__}'s {name} must be a number or a batch; it cannot vary along x"
                )
        self.validate()

    def map_parameters(self, change: Callable[[str, Any], Any]) -> Self:
        def visit(name: str, value: Any) -> Any:
            if isinstance(value, Flux):
                return value.map_parameters(change)
            return None if value is None else change(name, value)

        return super().map_parameters(visit)

    def with_numbers(self) -> Self:
        """A copy with the present numbers of its tensors, checked again."""
        parts = {name: own for name, own in self.given().items() if dataclasses.is_dataclass(own)}
        return tensors.with_numbers(
            self.with_parameters({name: tensors.with_numbers(own) for name, own in parts.items()})
        )

    def recorded(self) -> Self:
        """A copy that holds the record of any function of the state, and not the function itself."""
        return self

    @property
    def structure(self) -> tuple[Any, ...]:
        return type(self), self.reacts, *(name for name, _ in self.parameters())

    @property
    def bed(self) -> Field:
        """The height of a bottom, or None."""
        return None

    @property
    def reacts(self) -> bool:
        """Whether it has a `reaction`."""
        return False

    @property
    def has_sources(self) -> bool:
        """Whether any component is made or lost along the way."""
        return self.reacts or self.bed is not None

    def scales(self, q: Vector, speed: np.ndarray, epsilon: float) -> dict[str, Any]:
        """The derived parameters, from states over (member, state), and each member's fastest wave.

        Sizes are rounded to powers of two, so that a small change of the data leaves them be.
        """
        size, speed = power_of_two(q[0].max(axis=1)), power_of_two(speed)
        ranges = (np.ptp(own, axis=1) / speed**k for k, own in enumerate(q))
        span = power_of_two(np.max([1e-3 * size, *ranges], axis=0))
        sizes = tuple(size * speed**k for k in range(len(q)))
        return {
            "floor": size * epsilon**0.75,
            "typical_speed": speed,
            "spans": (span,) * len(q),
            "sizes": sizes,
        }

    def upper_limits(self) -> dict[str, Any]:
        """The most that the data may have of some variables."""
        return {}

    def fault(self, q: Vector) -> tuple[int, str] | None:
        """The flat index of the first state at which the equations make no sense, and why."""
        return None

    @property
    def crawl(self) -> Field:
        """A wave at least this fast runs each way from a face, so that no width between waves is zero."""
        return 1e-18 * self.typical_speed

    def amount(self, first: Field) -> Field:
        """The first component of q or of w, kept from zero. It is the same operand for both, so work is shared."""
        if (
            isinstance(first, Expr)
            and first.op == "max"
            and first.args[1].op == "const"
            and not first.args[1].data
        ):
            first = first.args[0]
        return ops.maximum(first, self.floor)

    # Variables

    def from_named(self, named: Mapping[str, Field]) -> Vector:
        """q, from the `names` or their stand-ins."""
        raise NotImplementedError

    def to_named(self, q: Sequence[Field]) -> dict[str, Field]:
        """The `variables`."""
        raise NotImplementedError

    def all_named(self, q: Sequence[Field]) -> dict[str, Field]:
        """The `variables` and the `components`."""
        return self.to_named(q) | dict(zip(self.components, q, strict=True))

    def outside(self, given: Mapping[str, Field], inner: Vector) -> Vector:
        """q outside an end, from what is `given` there and the state within."""
        named = self.to_named(inner)
        rest = {name: named[name] for name in self.names if self.stand_ins.get(name) not in given}
        return self.from_named(rest | dict(given))

    def closed(self, side: int, inner: Vector) -> Vector:
        """w outside a closed end, from that within, for equations with no `mirror`."""
        raise NotImplementedError

    def primitive(self, q: Sequence[Field]) -> Vector:
        """w, which is physical even where q is not quite."""
        return Vector(q)

    def conserved(self, w: Vector) -> Vector:
        return w

    # The flux and its waves

    def flux_of(self, w: Vector) -> Vector:
        raise NotImplementedError

    def value(self, u: Sequence[Field]) -> Vector:
        """The flux of the components `u`."""
        return self.flux_of(self.primitive(u))

    def speed(self, u: Sequence[Field]) -> Field:
        """The speed of the fastest wave, whichever way it runs."""
        return self.fastest(self.primitive(u))

    def __call__(self, *u: Any) -> Vector:  # type: ignore[override]
        return self.value([np.asarray(own, float) for own in u])

    def sound(self, w: Vector) -> Field:
        """The speed of the outer waves relative to the flow, or None if they have no one such."""
        return None

    def signals(self, w: Vector) -> tuple[Field, Field]:
        """The least and the greatest wave speed."""
        raise NotImplementedError

    def fastest(self, w: Vector) -> Field:
        least, most = self.signals(w)
        return ops.maximum(-least, most)

    def signals_between(self, a: Vector, b: Vector) -> tuple[Field, Field]:
        """The least and the greatest speed of the waves from a jump (Davis 1988)."""
        (least, most), (other_least, other_most) = self.signals(a), self.signals(b)
        return ops.minimum(least, other_least), ops.maximum(most, other_most)

    def fastest_between(self, a: Vector, b: Vector) -> Field:
        least, most = self.signals_between(a, b)
        return ops.maximum(-least, most)

    def pace(self, w: Vector) -> Field:
        """For each cell, the speed that limits the step."""
        return self.fastest(w)

    def riemann(self, a: Vector, b: Vector, sounds: Sounds = None) -> Vector:
        """The flux through a jump."""
        return self.hll(a, b, *self.signals_between(a, b))

    def hll(self, a: Vector, b: Vector, least: Field, most: Field) -> Vector:
        """The flux if one state lies between two waves of these speeds (Harten, Lax and van Leer 1983)."""
        least, most = ops.minimum(least, -self.crawl), ops.maximum(most, self.crawl)
        inverse = 1 / (most - least)
        from_left, from_right = self.passing(a, least), self.passing(b, most)
        return (most * inverse) * from_left - (least * inverse) * from_right

    def passing(self, w: Vector, speed: Field) -> Vector:
        """The flux through a point that moves at `speed`."""
        return self.flux_of(w) - speed * self.conserved(w)

    def waves(self, w: Vector) -> Waves:
        raise NotImplementedError

    def reaction(self, q: Vector) -> Vector:
        """The source that belongs to the equations, but for a bottom's."""
        return Vector([0.0] * len(q))

    # What stays positive

    def bounds(self, w: Vector) -> Vector:
        """What the `margins` refer to. The greatest over a cell and its neighbours holds for a step."""
        return Vector()

    def margins(self, q: Vector, bounds: Vector) -> list[Field]:
        """Concave functions that must stay positive. Each may count on those before it."""
        return []

    def within(self, q: Vector, bounds: Vector) -> Field:
        """Whether no margin is negative."""
        first, *others = self.margins(q, bounds)
        for margin in others:
            first = ops.minimum(first, margin)
        return first >= 0

    def restrained(self, q: Vector, bounds: Vector) -> Vector:
        """q within the `bounds`, by a change of its further components."""
        return q

    def floored(self, edge: Vector, w: Vector) -> Vector:
        """A physical state for the `edge` of a cell whose own is w."""
        return edge

    def is_sound(self, q: Vector) -> Field:
        """Whether q is physical, but for rounding."""
        return q[0] >= -self.floor


def power_of_two(size: np.ndarray) -> np.ndarray:
    """A power of two near `size`, or 1 for zero. It changes at no round number."""
    return 2.0 ** np.round(np.log2(np.where(size > 0, size, 1.0)) + 0.123)
