"""Apply a scalar reconstruction to each wave. A cell splits its whole stencil into its own waves."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

from ...equations import Advection
from ...equations.systems.base import Waves
from ...trace import ops
from ...trace.expr import Expr, Field
from ...trace.graph import Graph
from ...trace.ops import shift
from ...trace.vector import Vector
from ..step import Step
from . import faces, positivity

Sampler = Callable[[int], Field]
"""Gives the value that each cell sees so many cells away."""


def about_each_cell(formula: Callable[..., Sequence[Field]], *samplers: Sampler) -> list[Field]:
    """The results of a scalar `formula`, whose arguments have the values of the `samplers` wherever it shifts them."""
    tags = {("sampled", k): sampler for k, sampler in enumerate(samplers)}
    graph = Graph.record(formula(*(Expr("row", data=tag) for tag in tags)))
    values, sampled = graph.operands(), set[int]()
    for k, node in enumerate(graph.nodes):
        if (node.op == "row" and node.data in tags) or sampled.intersection(node.args):
            sampled.add(k)

    @functools.cache
    def at(k: int, by: int) -> Field:
        node = graph.nodes[k]
        if k not in sampled:
            return shift(values[k], by)
        if node.op == "row":
            return tags[node.data](by)
        if node.op == "shift":
            return at(node.args[0], by + node.data)
        args = [at(arg, by) for arg in node.args]
        return args[0] - args[1] if node.op == "sub" else ops.apply(node.op, *args, data=node.data)

    return [at(k, 0) for k in graph.outputs]


def scalar_step(step: Step, inverse_span: Field) -> Step:
    """The step as a reconstruction sees it: of a linear flux, whose data has a given span."""
    return Step(Advection(), step.ratio, step.full_ratio, 0.0, 0.0, inverse_span, step.resolution)


def surface(q: Vector, step: Step) -> Vector:
    """q with the level of the water for its depth. That is what is smooth, where the bottom is not."""
    return q if step.bed is None else q + faces.on_first(step.bed, q)


def strengths(q: Vector, waves: Waves, step: Step) -> Callable[[int], Vector]:
    """The waves that lead from each cell's average to that so many cells away, in the units of their spans."""

    @functools.cache
    def to(by: int) -> Vector:
        change = shift(q, by) - q
        if step.bed is not None:
            change = change + faces.on_first(shift(step.bed, by) - step.bed, q)
        return split(change, waves) if by else Vector([0.0] * len(q))

    return to


def split(change: Vector, waves: Waves) -> Vector:
    """The waves in a change of q."""
    return waves.split(waves.to_primitive(change)) * waves.units


def join(strength: Vector, waves: Waves) -> Vector:
    return waves.to_conserved(waves.join(strength * (1 / waves.units)))


def edges(reconstruct: Callable[[Field, Step], Sequence[Field]], q: Vector, step: Any) -> faces.Edges:
    """The edges that a scalar formula would `reconstruct` from the averages of each wave."""
    equations = step.flux
    waves = equations.waves(equations.primitive(q))
    to, plain = strengths(q, waves, step), scalar_step(step, 1.0)

    def offsets(sample: Sampler, span: Field) -> Vector:
        # A strong wave can far exceed the data's span where it meets a cold gas.
        span = functools.reduce(ops.maximum, (abs(sample(by)) for by in (-2, -1, 1, 2)), span)
        found = about_each_cell(lambda u: reconstruct(u, plain), lambda by: by and sample(by) * (1 / span))
        return Vector(found) * span

    found = [offsets(lambda by, k=k: to(by)[k], span) for k, span in enumerate(equations.spans)]  # type: ignore[misc]
    sides, bed = [join(Vector(side), waves) for side in zip(*found, strict=True)], Vector.of(0.0, 0.0)
    if step.bed is not None:
        bed = offsets(lambda by: shift(step.bed, by) - step.bed, equations.spans[0])
        sides = [side - faces.on_first(own, q) for side, own in zip(sides, bed, strict=True)]
    factor = positivity.scale(q, sides, step)
    left, right = (equations.primitive(q + factor * side) for side in sides)
    return faces.Edges(left, right, *(factor * bed))
