"""A user's function of the state, the place and the time: a source, a viscosity, or a flux that varies."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..core import checks, tensors
from ..trace.expr import Captured, Expr
from ..trace.graph import Graph
from ..trace.operations import as_number
from ..trace.ops import Field
from ..trace.tracing import Caller
from . import formula, recording
from .base import STATIC, Flux, as_parameter, describe_varying
from .recording import required_names

_COEFFICIENT = Graph.record([Expr("scalar", data=0)])


@dataclass(frozen=True)
class OfPlace:
    """A part of a formula that depends on x alone. The host works it out, once and in float64."""

    graph: Graph

    def __call__(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.graph.evaluate(lambda _: x)[0] + np.zeros_like(x)


def split_by_place(results: Sequence[Field]) -> tuple[Graph, tuple[OfPlace, ...]]:
    """The graph of `results` with scalars 0, 1, ... for its parts in x alone, and those parts."""
    graph = Graph.record([as_number(result) for result in results])
    reads: list[set[Any]] = []
    for node in graph.nodes:
        tensor = isinstance(node.data, Captured) and node.data.tensor is not None
        own = (
            {node.data}
            if node.op in ("scalar", "row")
            else {"more"}
            if tensor or node.op == "stack"
            else set()
        )
        reads.append(own.union(*(reads[k] for k in node.args)))
    used = {
        *graph.outputs,
        *(k for node, own in zip(graph.nodes, reads, strict=True) if own != {"x"} for k in node.args),
    }
    parts, whole = sorted(k for k in used if reads[k] == {"x"}), graph.operands()
    rest = graph.rewrite(lambda k, expr: Expr("scalar", data=parts.index(k)) if k in parts else expr)
    return rest, tuple(OfPlace(Graph.record([as_number(whole[k])])) for k in parts)


@dataclass(frozen=True)
class Term(Flux):
    """A recorded g(u, x, t), with the formulas of a flux: `value`, and `speed` for its slope in u.

    Its parameters are the `time`, and `coefficients`: numbers, arrays along the batch, or functions of x.
    """

    name = "function"
    graph: Graph = field(repr=False, metadata=STATIC)
    label: Any = field(compare=False, metadata=STATIC)
    coefficients: tuple[Any, ...] = ()
    time: Any = 0.0

    @classmethod
    def plain(cls, coefficient: Any, label: Any) -> Self:
        """The term that is one coefficient."""
        return cls(_COEFFICIENT, label, (coefficient,))

    @classmethod
    def of(
        cls, what: str, function: Callable[..., Any], first: str | None, named: Sequence[str] = ()
    ) -> Self:
        """Record `function`. Its first argument is `first`, if that is given; the others go by their names."""

        def caller(own: Any, point: Mapping[str, Any]) -> list[Any]:
            return [own(*([point[first]] if first else []), **{name: point[name] for name in named})]

        return cls.recorded(what, function, caller, ["u"])

    @classmethod
    def recorded(cls, what: str, function: Any, caller: Caller, rows: Sequence[str]) -> Self:
        """The term of `caller(function, point)`, where the point has these `rows`, and x and t."""
        graph, coefficients = split_by_place(recording.record(what, function, caller, rows))
        label = checks.name_of(function)
        return cls(graph, label, coefficients).checked_by(label, rows, functools.partial(caller, function))

    def checked_by(self, label: str, rows: Sequence[str], direct: Callable[[Any], Sequence[Any]]) -> Self:
        """A copy for `check_record`, with the function that gives its results at a point of plain numbers."""
        return self.with_parameters({"_direct": (label, rows, direct)})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_direct"}  # it may not pickle

    def check_record(self, what: str, ranges: dict[str, tuple[float, float]]) -> None:
        """Compare the record with the function itself, within `ranges`. A row that has none takes that of u."""
        if "_direct" not in vars(self) or self.graph.tensors():
            return
        (label, rows, direct), rng = vars(self)["_direct"], np.random.default_rng(0)
        points = {
            name: rng.uniform(*ranges.get(name, ranges["u"]), recording.TRIALS) for name in (*rows, "x", "t")
        }
        parts = tuple(own(points["x"]) if isinstance(own, OfPlace) else 0.0 for own in self.coefficients)
        there = Term(self.graph, label, parts, points["t"])
        recorded = recording.replay(self.graph, list(points.values()), there._scalar)
        recording.check(f"{what} {label}", direct, points, recorded)

    def _scalar(self, at: Any) -> Field:
        return self.time if at == "t" else self.coefficients[at]

    def _replay(self, graph: Graph, u: Field) -> Field:
        (value,) = recording.replay(graph, [u], self._scalar)
        with np.errstate(invalid="ignore"):
            return value if isinstance(u, Expr) else value + 0 * u

    def strictly(self, u: Field) -> Field:
        """The value, with no allowance for a state that rounding has taken out of a root's domain."""
        return self._replay(self.graph, u)

    def value(self, u: Field) -> Field:
        return self._replay(formula.softened(self.graph), u)

    def speed(self, u: Field) -> Field:
        return self._replay(formula.slope(self.graph), u)

    @functools.cached_property
    def degree(self) -> float:
        """Its degree in u as a polynomial, or infinity."""
        return formula.degree(self.graph)

    @functools.cached_property
    def timed(self) -> bool:
        """Whether it depends on t."""
        return any(node.data == "t" for node in self.graph.nodes)

    @property
    def structure(self) -> tuple[Any, ...]:
        return self.graph, len(self.parameters())

    def describe(self) -> Any:
        if not isinstance(self.label, str):
            return self.label
        record = self.graph.detached(), [own.graph for own in self.coefficients if isinstance(own, OfPlace)]
        return {"name": self.name, "function": self.label, "digest": recording.digest(record)}


def _as_term(given: Any, record: Callable[[], Term]) -> Term | None:
    if given is None or isinstance(given, Term):
        return given
    if callable(given):
        return record()
    if tensors.tracked(given) and getattr(given, "ndim", 1) == 0:
        return Term(Graph.record([given]), tensors.plain(given))
    return None


def source_names(source: Callable[..., Any], variables: Sequence[str]) -> list[str]:
    """The parameters of a source function, which must be named from the `variables`, x and t."""
    names = required_names(source)
    wrong = [name for name in names if name not in (*variables, "x", "t")]
    if wrong or not names:
        fault = f"has a parameter named {wrong[0]!r}" if wrong else "names no parameter"
        raise TypeError(
            f"source {fault}. Its parameters must be named from {', '.join(variables)}, x and t, as in "
            f"lambda {variables[0]}: -{variables[0]} or lambda x, t: ...; give any other a default"
        )
    return names


def as_source(source: Any) -> Term | None:
    """Turn the argument `source` into a term."""

    def record() -> Term:
        names = source_names(source, ["u"])
        try:
            return Term.of("the source", source, None, names)
        except TypeError:
            if names != ["x"]:
                raise
        return Term.plain(source, describe_varying(source))  # the host can call any function of x alone

    term = _as_term(source, record)
    if term is not None or source is None:
        return term
    if hasattr(source, "breaks"):
        return Term.plain(source, describe_varying(source))
    return _constant(numbers("source", source, "a number, a Piecewise or a function of u, x and t"))


def as_viscosity(viscosity: Any) -> Term | None:
    """Turn the argument `viscosity` into a term."""

    def record() -> Term:
        if len(names := required_names(viscosity)) > 1 or names in (["x"], ["t"]):
            raise TypeError(f"viscosity can be a function of u alone; this one takes {', '.join(names)}")
        return Term.of("the viscosity", viscosity, "u")

    term = _as_term(viscosity, record)
    if term is not None or viscosity is None:
        return term
    value = numbers("viscosity", viscosity, "a number, a batch of them or a function of u")
    if np.min(value) < 0:
        raise ValueError(f"viscosity cannot be negative; got {float(np.min(value)):g}")
    return _constant(value)


def _constant(value: Any) -> Term | None:
    """A zero is no term, but a batch of zeros still gives the result its axes."""
    return Term.plain(value, np.asarray(value).tolist()) if np.ndim(value) or value else None


def numbers(what: str, given: Any, allowed: str) -> Any:
    """`given` as a float, or as an array along the batch."""
    if isinstance(given, str | bool | dict) or hasattr(given, "breaks"):
        raise TypeError(f"{what} must be {allowed}; got {given!r}")
    return as_parameter(what, given)
