"""Record a user's function, replay the record, and check it against the function itself."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core import tensors
from ..core.checks import name_of
from ..trace.expr import Expr, Field
from ..trace.graph import Graph, Node
from ..trace.tracing import Caller, trace

TRIALS = 48
"""The most points at which `check` calls a function."""


def required_names(function: Callable[..., Any]) -> list[str]:
    """The parameters of `function` that have no default; none, if it does not say."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def listed(result: Any, outputs: Sequence[str]) -> list[Any]:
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


def refusal(what: str, reason: Any) -> TypeError:
    return TypeError(
        f"{what} cannot be compiled: {reason}. Write it for plain numbers, with arithmetic, if/else, min, max, "
        "abs and the usual math or numpy functions"
    )


def record(what: str, function: Any, caller: Caller, rows: Sequence[str]) -> list[Expr]:
    """The results of `caller(function, point)`, where the point has these `rows`, and x and t."""
    try:
        return trace(function, caller, rows)
    except Exception as error:
        raise refusal(f"{what} {name_of(function)}", error) from error


def digest(graphs: Any) -> str:
    """What tells one record from another, in a result's attributes."""
    return hashlib.sha256(repr(graphs).encode()).hexdigest()[:16]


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


def compare(
    what: str, points: Mapping[str, np.ndarray], direct: np.ndarray, recorded: np.ndarray, size: np.ndarray
) -> None:
    """Refuse a record that differs from the function by more than float32 would round a number of this `size`.

    The values have the `points` along their last axis. Where either is NaN, nothing is known.
    """
    with np.errstate(invalid="ignore"):
        wrong = np.abs(direct - recorded) > 2e-6 * size
    if wrong.any():
        first = np.unravel_index(np.argmax(wrong), wrong.shape)
        where = ", ".join(f"{name} = {own[first[-1]]:g}" for name, own in points.items())
        raise refusal(
            what,
            "its result depends on something other than the values of its arguments, such as a type or an "
            f"exception. At {where} it gives {direct[first]:g} on numbers, and {recorded[first]:g} when recorded",
        )


def check(
    what: str,
    function: Callable[[dict[str, float]], Sequence[Any]],
    points: Mapping[str, np.ndarray],
    outputs: Sequence[Field],
) -> None:
    """Compare the `outputs` of a record at some `points` with what `function` gives at each."""
    recorded = np.array(np.broadcast_arrays(*outputs, *points.values())[: len(outputs)], float)
    direct, count = np.full(recorded.shape, np.nan), recorded.shape[1]
    with tensors.untracked(), np.errstate(all="ignore"):
        for k in range(0, count, -(-count // TRIALS)):
            with contextlib.suppress(Exception):  # the point may lie outside its domain
                results = function({name: float(own[k]) for name, own in points.items()})
                direct[:, k] = [np.asarray(tensors.plain(own)).item() for own in results]
    size = np.abs(np.nan_to_num([direct, recorded], posinf=0, neginf=0)).max(axis=(0, 2))
    compare(what, points, direct, recorded, size[:, None] + 1e-6 * size.max())
