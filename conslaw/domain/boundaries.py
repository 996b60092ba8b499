"""What happens at the two ends of the domain."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..core import checks, tensors
from ..equations.terms import Term

OPEN = 1e38
"""A cap that no flow reaches, finite in float32."""

SIDES = ("left", "right")


def holding(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Which of some values holds `at` each time. Each does from its own time on, and the first also before."""
    return np.maximum(np.searchsorted(times, at, "right") - 1, 0)


@dataclass(frozen=True, eq=False)
class BoundaryData:
    """Values in time. Each holds from its time until the next, and the first also before its time.

    With `interpolate=True` they are joined by straight lines. Time is the last axis of `values`; any
    others are batch axes.
    """

    times: Any
    values: Any
    interpolate: bool = False

    def __post_init__(self) -> None:
        kind = type(self).__name__
        times = checks.increasing(f"{kind}'s times", self.times).copy()
        labelled = hasattr(self.values, "dims") and self.values.ndim > 1
        if labelled and "t" in self.values.dims:
            object.__setattr__(self, "values", self.values.transpose(..., "t"))
        values = np.atleast_1d(checks.finite_array(f"{kind}'s values", tensors.plain(self.values))).copy()
        if times.ndim != 1 or times.size == 0 or values.shape[-1] != times.size:
            raise ValueError(
                f"{kind} needs one row of times and a value for each, along the last axis; "
                f"got times of shape {times.shape} and values of shape {values.shape}"
            )
        object.__setattr__(self, "times", times)
        if not tensors.tracked(self.values):
            object.__setattr__(self, "values", self.values.copy(data=values) if labelled else values)


class Value(BoundaryData):
    """The state outside an end. It acts only when waves enter.

    `Value([0, 0.25, 0.45], [0, 1, 0])` is 1 for t in [0.25, 0.45) and 0 otherwise.
    """


@dataclass(frozen=True, eq=False)
class Timed(Value):
    """The state outside an end as a `function` of t. Its one value is that at t = 0."""

    function: Term | None = None

    @classmethod
    def of(cls, given: Callable[[Any], Any]) -> Timed:
        function = Term.of("the boundary function", given, "t")
        return cls(
            0.0,
            checks.number(
                f"the boundary function {function.label} at t = 0", function.strictly(np.float64(0))
            ),
            True,
            function,
        )


class Flow(BoundaryData):
    """A demand at the left end, or a supply at the right.

    It caps the rate at each instant: what cannot pass does not carry over.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        least = float(np.min(tensors.plain(self.values)))
        if least < 0:
            raise ValueError(f"Flow's values cannot be negative; got {least:g}")


class Queued(Flow):
    """A demand at the left end that carries over: what cannot enter waits, and enters as soon as it can."""


@dataclass(frozen=True, eq=False)
class States:
    """The state outside an end of a system, by the names of its variables."""

    parts: Mapping[str, Value]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> States:
        def part(name: str, entry: Any) -> Any:
            if isinstance(entry, str | Flow | Mapping) or entry is None:
                raise TypeError(
                    f"the boundary's {name} must be a number, a Value or a function of t; got {entry!r}"
                )
            if isinstance(entry, list | tuple):  # this and an array are a batch
                return Value(0.0, [[own] for own in entry])
            if getattr(entry, "ndim", 0):
                return Value(0.0, entry.expand_dims("t", -1) if hasattr(entry, "dims") else entry[..., None])
            return _as_side(entry)

        return cls({name: part(name, entry) for name, entry in given.items()})


@dataclass(frozen=True)
class End:
    """A given boundary, checked. The flux there is Godunov's with `states` outside, capped at `caps`.

    Both have the shape (members or 1, times). A `function` of t may stand in for the states.

    Its `kind` is "state" if that is given. A Flow is "matched" if it has one state that can deliver it, and else
    "open": it then passes all that the end cell can take or send, up to the cap. A "queued" end is an open one
    that adds what waits to its cap. A system's end is a "wall", or has the "named" `parts` of a state.
    """

    times: np.ndarray
    states: np.ndarray
    caps: np.ndarray
    interpolate: bool
    kind: str = "state"
    function: Term | None = None
    parts: Mapping[str, End] = field(default_factory=dict)

    @property
    def structure(self) -> tuple[Any, ...]:
        """All that its formulas depend on."""
        parts = ((name, own.structure) for name, own in self.parts.items())
        return self.kind, self.interpolate, self.function and self.function.structure, *parts


Side = Value | Flow | States | None
"""None stands for "extrapolate"."""


def series_of(side: Side) -> list[BoundaryData]:
    """All the values in time that a side has."""
    return [] if side is None else list(side.parts.values()) if isinstance(side, States) else [side]


def changed(side: Side, change: Callable[[Any], Any]) -> Side:
    """`side` with `change(series)` for each of those."""
    if isinstance(side, States):
        return States({name: change(own) for name, own in side.parts.items()})
    return side and change(side)


def as_sides(boundary: Any) -> tuple[Side, Side, bool]:
    """The left side, the right side, and whether the domain is a ring. They hold numbers alone."""
    left, right, periodic = given_sides(boundary)
    return changed(left, tensors.with_numbers), changed(right, tensors.with_numbers), periodic


def given_sides(boundary: Any) -> tuple[Side, Side, bool]:
    """The same, with any tensors still in them."""
    several = isinstance(boundary, tuple | list) or getattr(boundary, "ndim", 0) > 0
    pair = tuple(boundary) if several else (boundary, boundary)
    if len(pair) != 2:
        raise ValueError(f"boundary must be one side or a (left, right) pair; got {len(pair)} entries")
    left, right = map(_as_side, pair)
    if isinstance(left, str) != isinstance(right, str):
        raise ValueError(
            f"boundary 'periodic' joins the two ends, so it cannot be on one side only: {boundary}"
        )
    return (None, None, True) if isinstance(left, str) or isinstance(right, str) else (left, right, False)


def as_argument(left: Side, right: Side, periodic: bool) -> Any:
    """The `boundary` that gives these sides again."""
    return "periodic" if periodic else (left or "extrapolate", right or "extrapolate")


def _as_side(side: Any) -> Side | str:
    if isinstance(side, Value | Flow | States):
        return side
    if isinstance(side, Mapping):
        return States.of(side)
    if isinstance(side, str):
        name = checks.choice("boundary", side, ("extrapolate", "periodic", "closed"))
        return Flow(0.0, 0.0) if name == "closed" else None if name == "extrapolate" else name
    if isinstance(side, numbers.Real) or getattr(side, "shape", None) == ():
        return Value(0.0, side if tensors.tracked(side) else checks.number("boundary", side))
    if callable(side) and not isinstance(side, type):
        return Timed.of(side)
    raise TypeError(
        f"a boundary side must be 'extrapolate', 'closed', a number, a function of t, a Value or a Flow; got {side!r}"
    )


def describe(side: Side) -> Any:
    """A side, ready for JSON. Long series are only counted."""
    if side is None:
        return "extrapolate"
    if isinstance(side, States):
        return {"kind": "states", "states": {name: describe(own) for name, own in side.parts.items()}}
    if isinstance(side, Timed) and side.function:
        return {"kind": "function"} | {
            key: own for key, own in side.function.describe().items() if key != "name"
        }
    values = np.asarray(side.values)
    if isinstance(side, Flow) and not values.any():
        return "closed"
    if isinstance(side, Flow) and (values >= OPEN).all():
        return "free"
    data = (
        {"times": side.times.tolist(), "values": values.tolist()}
        if values.size <= 64
        else {"size": values.size}
    )
    return {
        "kind": "Flow" if isinstance(side, Flow) else "Value",
        "interpolate": bool(side.interpolate),
    } | data
