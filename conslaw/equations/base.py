"""What every flux provides."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Literal, Self

import numpy as np

from ..core import checks, tensors
from ..trace import ops
from ..trace.ops import Field

STATIC = {"static": True}
"""The metadata of a field that is no parameter."""


def as_parameter(what: str, given: Any) -> Any:
    """`given` as a float, or as a copy in float64 that keeps the names of its batch axes."""
    array = checks.finite_array(what, given)
    return (
        float(array) if array.ndim == 0 else given.astype(float) if hasattr(given, "dims") else array.copy()
    )


def varies(parameter: Any) -> bool:
    """Whether a parameter is a `Piecewise` or a function of x."""
    return callable(parameter) or hasattr(parameter, "breaks")


def describe_varying(parameter: Any) -> Any:
    """A parameter, ready for JSON."""
    if callable(parameter):
        return {"function": checks.name_of(parameter)}
    if varies(parameter):
        return {name: describe_varying(getattr(parameter, name)) for name in ("values", "breaks")}
    return np.asarray(tensors.plain(parameter)).tolist()


@dataclasses.dataclass(frozen=True)
class Flux:
    """A flux f(u): an immutable record of parameters with pointwise formulas.

    A parameter is a number, an array along the batch, a `Piecewise` or a function of x. Backends swap in
    symbolic parameters, so formulas never branch on them and new values compile nothing.
    """

    name: ClassVar[str]
    shape: ClassVar[Literal["peak", "valley", "any"]] = "any"
    """"peak" if f rises to its one sonic point and then falls, "valley" for the reverse."""

    def __post_init__(self) -> None:
        if not any(map(varies, self.given().values())):  # else it is checked on the grid
            self.validate()

    def validate(self) -> None:
        """Check the parameters, and derive any further ones."""

    def given(self) -> dict[str, Any]:
        """The parameters that the constructor takes."""
        fields = (
            field for field in dataclasses.fields(self) if field.init and not field.metadata.get("static")
        )
        return {field.name: getattr(self, field.name) for field in fields}

    def with_parameters(self, parameters: dict[str, Any]) -> Self:
        """A copy with some other parameters, unchecked."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self) | parameters)
        return changed

    def at(self, offset: float) -> Flux:
        """Within a step, the flux so many cells from each centre, if it varies along x."""
        return vars(self)["_at"](offset) if self.varies else self

    @property
    def varies(self) -> bool:
        """Within a step, whether it varies along x."""
        return "_at" in vars(self)

    @property
    def surveyed(self) -> tuple[Field, ...]:
        """The least and greatest state at which the formulas hold, if they do not for all."""
        return ()

    def value(self, u: Field) -> Field:
        """f(u)."""
        raise NotImplementedError

    def speed(self, u: Field) -> Field:
        """The wave speed f'(u); one-sided at a kink."""
        raise NotImplementedError

    def __call__(self, u: Any) -> Field:
        if any(map(varies, self.given().values())):
            raise TypeError(f"this {self.name} flux varies along x, so it has no one value at a state")
        return self.value(np.asarray(u, dtype=float) if isinstance(u, list | tuple) else u)

    @property
    def limits(self) -> tuple[Field, Field]:
        """The range of states that the flux accepts."""
        return -np.inf, np.inf

    @property
    def sonic_points(self) -> tuple[Field, ...]:
        """The states, in order, where f has a local extremum. NaN pads a batch."""
        return ()

    @property
    def inflections(self) -> tuple[Field, ...]:
        """The states where f changes between convex and concave. NaN pads a batch."""
        return ()

    @property
    def inflection_speeds(self) -> tuple[Field, ...]:
        """f' at each inflection."""
        return tuple(self.speed(inflection) for inflection in self.inflections)

    def kinks(self, states: np.ndarray) -> np.ndarray:
        """Where f' may jump among the increasing `states`, for a flux whose shape is not known outright."""
        return np.empty(0)

    def on(self, lower: Field, upper: Field) -> Flux:
        """This flux, with sonic points and inflections that hold for each member's range of states."""
        return self

    def state_at_speed(self, speed: Field) -> Field | None:
        """The inverse of `speed` below the first inflection, or None where it has no closed form.

        The answer may lie outside the limits; clip it to the range of states at hand.
        """
        return None

    def exact(self) -> Flux:
        """This flux without any regularisation that only numerical schemes need."""
        return self

    def max_speed(self, lower: Field, upper: Field) -> Field:
        """The largest |f'| over [lower, upper]."""
        return self.with_inflections(
            ops.maximum(abs(self.speed(lower)), abs(self.speed(upper))), lower, upper
        )

    def with_inflections(self, top: Field, lower: Field, upper: Field) -> Field:
        """Raise `top` to |f'| at any inflection between `lower` and `upper`."""
        for inflection, speed in zip(self.inflections, self.inflection_speeds, strict=True):
            top = ops.where((lower < inflection) & (inflection < upper), ops.maximum(top, abs(speed)), top)
        return top

    def map_parameters(self, change: Callable[[str, Any], Any]) -> Self:
        """A copy with each parameter replaced by `change(name, value)`, in a fixed order and unchecked."""
        changed = self.with_parameters({})
        own = vars(changed)
        for name in (
            f.name for f in dataclasses.fields(self) if f.name in own and not f.metadata.get("static")
        ):
            several = isinstance(own[name], tuple)
            own[name] = (
                tuple(change(name, item) for item in own[name]) if several else change(name, own[name])
            )
        return changed

    def member(self, index: Any) -> Self:
        """The flux of the members at `index`, where parameters are numbers or arrays with one axis."""
        return self.map_parameters(lambda _, value: value[index] if np.ndim(value) == 1 else value)

    def parameters(self) -> list[tuple[str, Any]]:
        """The names and values that `map_parameters` visits."""
        found: list[tuple[str, Any]] = []
        self.map_parameters(lambda name, value: found.append((name, value)))
        return found

    @property
    def structure(self) -> tuple[Any, ...]:
        """All that the compiled formula depends on."""
        return type(self), len(self.inflections)

    def describe(self) -> dict[str, Any]:
        """The name and parameters, ready for JSON."""
        return {"name": self.name} | {name: describe_varying(value) for name, value in self.given().items()}

    def _check(self, name: str, sign: int = 1, *, endless: bool = False, called: str = "") -> None:
        """Store the parameter as a float or float array, after checking its sign (0 allows any).

        A tensor that wants a gradient stays as it is.
        """
        given = tensors.plain(getattr(self, name))
        what = f"{type(self).__name__}'s {called or name}"
        if endless and isinstance(given, float) and given == np.inf:
            return
        kept = as_parameter(what, given)
        array = np.asarray(kept)
        if sign and not (sign * array > 0).all():
            wrong = array.flat[int(np.argmin(sign * array))]
            raise ValueError(f"{what} must be {'positive' if sign > 0 else 'negative'}; got {wrong:g}")
        if not tensors.tracked(getattr(self, name)):
            object.__setattr__(self, name, kept)


@dataclasses.dataclass(frozen=True)
class TrafficFlux(Flux):
    """A fundamental diagram: flow rises from zero to the capacity at the critical density, then falls."""

    shape = "peak"

    @property
    def critical(self) -> Field:
        """The density of greatest flow."""
        raise NotImplementedError

    def velocity(self, u: Field) -> Field:
        """The speed of the vehicles, f(u) / u."""
        raise NotImplementedError

    def state_at_velocity(self, velocity: Field) -> Field:
        """The greatest density with this `velocity`, which lies between those of a jammed and an empty road."""
        raise NotImplementedError

    @property
    def capacity(self) -> Field:
        """The greatest flow."""
        return self.value(self.critical)

    @property
    def sonic_points(self) -> tuple[Field, ...]:
        return (self.critical,)

    @property
    def limits(self) -> tuple[Field, Field]:
        return 0.0, self.rho_max  # type: ignore[attr-defined]
