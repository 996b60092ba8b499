"""Record users' functions of a system's variables: its flux, and its source."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import tensors
from ...trace.expr import Expr, Field
from ...trace.graph import LOGICAL, Graph, Node
from ...trace.tracing import trace_several
from ...trace.vector import Vector
from ..base import describe_varying
from ..formula import softened
from ..terms import OfPlace, Term, numbers, required_names, split_by_place
from .base import Equations


def label_of(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def _listed(result: Any, outputs: Sequence[str]) -> list[Any]:
    """What a function gave, in the order of its `outputs`. A dict may leave some out, which are then zero."""
    if isinstance(result, Mapping):
        if unknown := [name for name in result if name not in outputs]:
            raise TypeError(f"{unknown[0]!r} is not among the conserved components, {', '.join(outputs)}")
        return [result.get(name, 0.0) for name in outputs]
    several = isinstance(result, tuple | list) or (isinstance(result, np.ndarray) and result.ndim)
    results = list(result) if several else [result]
    if len(results) != len(outputs):
        raise TypeError(
            f"it gives {len(results)} value(s), and must give one for each of {', '.join(outputs)}"
        )
    return results


def record(
    what: str, function: Any, caller: Callable[..., Any], rows: Sequence[str], outputs: Sequence[str]
) -> list[Expr]:
    """The `outputs` of `caller(function, point)`, as numbers, where the point has these `rows`."""
    try:
        results = trace_several(function, lambda own, point: _listed(caller(own, point), outputs), rows)
    except Exception as error:
        raise TypeError(
            f"{what} {label_of(function)} cannot be compiled: {error}. Write it for plain numbers, with "
            "arithmetic, if/else, min, max, abs and the usual math or numpy functions"
        ) from error
    return [Expr("where", own, 1.0, 0.0) if own.op in LOGICAL else own for own in results]


def replay(graph: Graph, rows: Sequence[Field], scalar: Callable[[Any], Field] | None = None) -> list[Field]:
    """The outputs of `graph` on any kind of field."""

    def leaf(node: Node) -> Field:
        return rows[node.data] if node.op == "row" or scalar is None else scalar(node.data)

    with np.errstate(all="ignore"):  # a branch that is not taken may well be undefined
        return _with_a_row(graph).evaluate(leaf)[:-1]


@functools.lru_cache(maxsize=128)
def _with_a_row(graph: Graph) -> Graph:
    """What a graph captured takes the kind of its rows, so it must have one."""
    values = graph.operands()
    return Graph.record([*(values[k] for k in graph.outputs), Expr("row", data=0)])


def check_record(what: str, function: Any, recorded: Vector, point: Vector) -> None:
    """Compare a record's values with those of the function itself, at a few of the states."""
    values, states = np.array(np.broadcast_arrays(*recorded, point[0])[:-1]), np.array(point)
    for k in range(0, states.shape[1], -(-states.shape[1] // 8)):
        direct = values[:, k]
        with contextlib.suppress(Exception), tensors.untracked(), np.errstate(all="ignore"):
            direct = np.array(tensors.plain(list(function(*states[:, k].tolist()))), float)
        if (
            np.abs(direct - values[:, k]) > 2e-6 * np.abs(values).max(axis=1) + 1e-12 * np.abs(values).max()
        ).any():
            raise TypeError(
                f"{what} {label_of(function)} cannot be compiled: its result depends on something other than its "
                f"arguments' values. At {states[:, k]} it gives {direct} on numbers, and {values[:, k]} when recorded"
            )


def _arguments(equations: Equations) -> list[str]:
    return list(dict.fromkeys([*equations.components, *equations.variables]))


@dataclass(frozen=True)
class Sources(Term):
    """The recorded source of each component. Its rows are the components, and then the further variables."""

    def values(self, equations: Equations, q: Vector) -> Vector:
        named = equations.all_named(q)
        rows = [named[name] for name in _arguments(equations)]
        # Within a run, rounding or a quadrature may take a state just out of a root's domain.
        graph = softened(self.graph) if isinstance(q[0], Expr) else self.graph
        return Vector(replay(graph, rows, lambda at: self.time if at == "t" else self.coefficients[at]))

    def check_record(self, what: str, ranges: dict[str, tuple[float, float]]) -> None:
        """Compare the record with the functions themselves. A variable with no range of its own takes that of u."""
        if "_call" not in vars(self) or self.graph.tensors():
            return
        names, direct = vars(self)["_call"]
        shares = np.random.default_rng(0).random((len(names), 8))
        lows, highs = np.array([ranges.get(name, ranges["u"]) for name in names]).T[..., None]
        *rows, x, t = point = Vector(lows + (highs - lows) * shares)
        parts = [own(x) if isinstance(own, OfPlace) else 0.0 for own in self.coefficients]
        recorded = Vector(replay(self.graph, rows, lambda at: t if at == "t" else parts[at]))
        check_record(what, direct, recorded, point)

    @functools.cached_property
    def degree(self) -> float:
        return np.inf if any(node.op == "row" for node in self.graph.nodes) else 0.0


def as_sources(source: Any, equations: Equations) -> Sources | None:
    """Turn the argument `source` into a term of these equations."""
    if source is None or isinstance(source, Sources):
        return source
    components, rows = equations.components, _arguments(equations)

    def recorded(function: Any, outputs: Sequence[str]) -> list[Expr]:
        names = required_names(function)
        for name in names or [""]:
            if name not in (*rows, "x", "t"):
                fault = f"has a parameter named {name!r}" if name else "names no parameter"
                raise TypeError(
                    f"source {fault}. Its parameters must be named from {', '.join(rows)}, x and t; give any "
                    "other a default"
                )
        return record(
            "the source", function, lambda own, point: own(**{n: point[n] for n in names}), rows, outputs
        )

    def with_call(term: Sources, entries: Sequence[Any]) -> Sources:
        """`term`, which can call the functions among its `entries` on plain numbers."""

        @functools.wraps(next(filter(callable, entries), as_sources), ("__name__",), ())
        def direct(*values: float) -> list[Any]:
            point = dict(zip((*rows, "x", "t"), values, strict=True))
            found = [
                own(**{n: point[n] for n in required_names(own)}) if callable(own) else 0.0 for own in entries
            ]
            return _listed(found[0], components) if callable(source) else found

        vars(term)["_call"] = (*rows, "x", "t"), direct
        return term

    if callable(source):
        graph, parts = split_by_place(Graph.record(recorded(source, components)))
        return with_call(Sources(graph, label_of(source), parts), [source])
    if not isinstance(source, Mapping | tuple | list):
        raise TypeError(
            f"the source of a system must be a dict by {', '.join(components)}, or a function that gives a tuple "
            f"of those; got {source!r}"
        )
    try:
        entries = _listed(source, components)
    except TypeError as error:
        raise TypeError(f"source does not fit the system: {error}") from None
    results: list[Field] = []
    given: list[Any] = []
    for name, entry in zip(components, entries, strict=True):
        if callable(entry):
            results += recorded(entry, [name])
        elif isinstance(entry, float | int) and entry == 0:
            results.append(0.0)
        else:
            if not (hasattr(entry, "breaks") or tensors.tracked(entry)):
                entry = numbers(f"the source of {name}", entry, "a number, a Piecewise or a function")
            results.append(Expr("scalar", data=("given", len(given))))
            given.append(entry)
    graph, parts = split_by_place(Graph.record(results))
    graph = graph.rewrite(
        lambda _, own: (
            Expr("scalar", data=len(parts) + own.data[1])
            if own.op == "scalar" and isinstance(own.data, tuple)
            else own
        )
    )
    label = {
        name: describe_varying(own) | Sources(graph, label_of(own), parts).describe()
        if callable(own)
        else describe_varying(own)
        for name, own in zip(components, entries, strict=True)
    }
    return with_call(Sources(graph, label, (*parts, *given)), entries)
