"""A user's function of the state, the place and the time: a source, a viscosity, or a flux that varies."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..core import checks, tensors
from ..trace.expr import Captured, Expr
from ..trace.graph import LOGICAL, Graph, Node
from ..trace.ops import Field
from ..trace.tracing import call, trace
from . import formula
from .base import Flux, describe_varying

STATIC = {"static": True}
_STATE = Expr("row", data=0)
_COEFFICIENT = Graph.record([Expr("scalar", data=0)])


def required_names(function: Callable[..., Any]) -> list[str]:
    """The parameters of `function` that have no default; none, if it does not say."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


@dataclass(frozen=True)
class OfPlace:
    """A part of a formula that depends on x alone. The host works it out, once and in float64."""

    graph: Graph

    def __call__(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.graph.evaluate(lambda _: x)[0] + np.zeros_like(x)


def split_by_place(graph: Graph) -> tuple[Graph, tuple[OfPlace, ...]]:
    """The graph with scalars 0, 1, ... for its parts in x alone, and those parts."""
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
    numbers = (Expr("where", whole[k], 1.0, 0.0) if whole[k].op in LOGICAL else whole[k] for k in parts)
    return rest, tuple(OfPlace(Graph.record([number])) for number in numbers)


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
        label = getattr(function, "__name__", type(function).__name__)
        try:
            result = trace(function, first, named)
            result = Expr("where", result, 1.0, 0.0) if result.op in LOGICAL else result
            graph, coefficients = split_by_place(Graph.record([result]))
        except Exception as error:
            raise TypeError(
                f"{what} {label} cannot be compiled: {error}. Write it for plain numbers, with arithmetic, "
                "if/else, min, max, abs and the usual math or numpy functions"
            ) from error
        term = cls(graph, label, coefficients)
        vars(term)["_call"] = lambda point: call(function, first, named, point)
        return term

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_call"}  # it may not pickle

    def check_record(self, what: str, ranges: dict[str, tuple[float, float]]) -> None:
        """Compare the record with the function itself, at some points within the `ranges` of u, x and t."""
        if "_call" not in vars(self) or self.graph.tensors():
            return
        shares = (np.arange(1, 49)[:, None] * [0.8191725, 0.6710436, 0.5497005] % 1).T
        points = {
            name: low + (high - low) * share
            for (name, (low, high)), share in zip(ranges.items(), shares, strict=True)
        }
        there = Term(
            self.graph, self.label, tuple(own(points["x"]) for own in self.coefficients), points["t"]
        )
        recorded, direct = there.strictly(points["u"]), np.full(48, np.nan)
        for k in range(direct.size):
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                direct[k] = np.asarray(
                    vars(self)["_call"]({name: float(own[k]) for name, own in points.items()})
                ).item()
        with np.errstate(invalid="ignore"):
            wrong = np.abs(direct - recorded) > 2e-6 * np.abs(np.nan_to_num(direct, posinf=0, neginf=0)).max()
        if wrong.any():
            k = int(np.argmax(wrong))
            where = ", ".join(f"{name} = {own[k]:g}" for name, own in points.items())
            raise TypeError(
                f"{what} {self.label} cannot be compiled: its result depends on something other than its "
                f"arguments' values. At {where} it gives {direct[k]:g} on numbers, and {recorded[k]:g} when recorded"
            )

    def _replay(self, graph: Graph, u: Field) -> Field:
        def leaf(node: Node) -> Field:
            return u if node.op == "row" else self.time if node.data == "t" else self.coefficients[node.data]

        if isinstance(u, Expr):  # what it captured must stay symbolic, even if it reads no u
            return Graph.record([graph.operands()[graph.outputs[0]], _STATE]).evaluate(leaf)[0]
        with np.errstate(all="ignore"):  # a branch that is not taken may well be undefined
            return graph.evaluate(leaf)[0] + 0 * u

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
        digest = hashlib.sha256(repr(record).encode()).hexdigest()[:16]
        return {"name": self.name, "function": self.label, "digest": digest}


def _as_term(given: Any, record: Callable[[], Term]) -> Term | None:
    if given is None or isinstance(given, Term):
        return given
    if callable(given):
        return record()
    if tensors.tracked(given) and getattr(given, "ndim", 1) == 0:
        return Term(Graph.record([given]), tensors.plain(given))
    return None


def as_source(source: Any) -> Term | None:
    """Turn the argument `source` into a term."""

    def record() -> Term:
        names = required_names(source)
        wrong = [name for name in names if name not in ("u", "x", "t")]
        if wrong or not names:
            fault = f"has a parameter named {wrong[0]!r}" if wrong else "names no parameter"
            raise TypeError(
                f"source {fault}. Its parameters must be named from u, x and t, as in lambda u: -u or "
                "lambda x, t: ...; give any other a default"
            )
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
    value = numbers("source", source, "a number, a Piecewise or a function of u, x and t")
    return Term.plain(value, np.asarray(value).tolist()) if np.any(value) else None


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
    return Term.plain(value, np.asarray(value).tolist()) if np.ndim(value) or value else None


def numbers(what: str, given: Any, allowed: str) -> Any:
    """`given` as a float, or as an array along the batch."""
    if isinstance(given, str | bool | dict) or hasattr(given, "breaks"):
        raise TypeError(f"{what} must be {allowed}; got {given!r}")
    array = checks.finite_array(what, given)
    return (
        float(array) if array.ndim == 0 else given.astype(float) if hasattr(given, "dims") else array.copy()
    )
