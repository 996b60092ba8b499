"""The source of a system: a term with a result for each component."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import tensors
from ...core.checks import name_of
from ...trace.expr import Expr, Field
from ...trace.tracing import Caller
from ...trace.vector import Vector
from ..base import describe_varying
from ..formula import softened
from ..recording import listed, record, replay
from ..terms import Term, numbers, source_names, split_by_place
from .base import Equations


def _arguments(equations: Equations) -> list[str]:
    return list(dict.fromkeys([*equations.components, *equations.variables]))


@dataclass(frozen=True)
class Sources(Term):
    """The recorded source of each component. Its rows are the components, and then the further variables."""

    def values(self, equations: Equations, q: Vector) -> Vector:
        named = equations.all_named(q)
        # Within a run, rounding or a quadrature may take a state just out of a root's domain.
        graph = softened(self.graph) if isinstance(q[0], Expr) else self.graph
        return Vector(replay(graph, [named[name] for name in _arguments(equations)], self._scalar))

    @functools.cached_property
    def degree(self) -> float:
        return np.inf if any(node.op == "row" for node in self.graph.nodes) else 0.0


def _caller(function: Any, rows: Sequence[str], outputs: Sequence[str]) -> Caller:
    names = source_names(function, rows)
    return lambda own, point: listed(own(**{name: point[name] for name in names}), outputs)


def as_sources(source: Any, equations: Equations) -> Sources | None:
    """Turn the argument `source` into a term of these equations."""
    if source is None or isinstance(source, Sources):
        return source
    components, rows = equations.components, _arguments(equations)
    if callable(source):
        return Sources.recorded("the source", source, _caller(source, rows, components), rows)
    if not isinstance(source, Mapping | tuple | list):
        raise TypeError(
            f"the source of a system must be a dict by {', '.join(components)}, or a function that gives a tuple "
            f"of those; got {source!r}"
        )
    try:
        entries = dict(zip(components, listed(source, components), strict=True))
    except TypeError as error:
        raise TypeError(f"source does not fit the system: {error}") from None
    callers = {name: _caller(own, rows, [name]) for name, own in entries.items() if callable(own)}
    results: list[Field] = []
    given: list[Any] = []
    for name, entry in entries.items():
        if callable(entry):
            results += record("the source", entry, callers[name], rows)
        elif isinstance(entry, float | int) and entry == 0:
            results.append(0.0)
        else:
            if not (hasattr(entry, "breaks") or tensors.tracked(entry)):
                entry = numbers(f"the source of {name}", entry, "a number, a Piecewise or a function")
            results.append(Expr("scalar", data=("given", len(given))))
            given.append(entry)
    graph, parts = split_by_place(results)
    graph = graph.rewrite(
        lambda _, own: (
            Expr("scalar", data=len(parts) + own.data[1])
            if own.op == "scalar" and isinstance(own.data, tuple)
            else own
        )
    )
    label = {
        name: Sources(graph, name_of(own), parts).describe() if callable(own) else describe_varying(own)
        for name, own in entries.items()
    }

    def direct(point: Mapping[str, float]) -> list[Any]:
        return [callers[name](own, point)[0] if callable(own) else 0.0 for name, own in entries.items()]

    return Sources(graph, label, (*parts, *given)).checked_by(f"of {' or '.join(callers)}", rows, direct)
