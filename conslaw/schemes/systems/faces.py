"""The flux through each face from the states at the cells' edges, and the force of a bottom.

Over a bottom, the water on both sides of a face is first lowered onto the higher of its two beds (Audusse et al.
2004). The force is written so that it balances the pressure of any level surface, term by term.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ...equations.systems.base import Sounds
from ...trace import ops
from ...trace.ops import Field, shift
from ...trace.vector import Vector
from ..step import Step

Solver = Callable[[Any, Vector, Vector, Sounds], Vector]

_NARROW = 4.0
"""A face is narrow if the water beside it is so many times deeper than that above its sill."""


class Edges(NamedTuple):
    """The primitive states at the left and right edges of each cell, and by how much the bed rises from its mean.

    A scheme whose edges lie between its cells' states may add their speed of `sound`, which then serves for the edges
    too, and the faces that are `gentle`.
    """

    left: Vector
    right: Vector
    bed_left: Field = 0.0
    bed_right: Field = 0.0
    sound: Field = None
    gentle: Field = None

    @classmethod
    def level(cls, q: Vector, step: Any) -> Edges:
        """Those of first order."""
        w = step.flux.primitive(q)
        return cls(w, w, sound=step.flux.sound(w))


def central(step: Any, a: Vector, b: Vector, viscosity: Field) -> Vector:
    """(f(a) + f(b) - viscosity (b - a)) / 2, as one term from each side."""
    return 0.5 * (step.flux.passing(a, -viscosity) + step.flux.passing(b, viscosity))


SOLVERS: dict[str, Solver] = {
    "godunov": lambda step, a, b, sounds: step.flux.riemann(a, b, sounds),
    "lax_friedrichs": lambda step, a, b, _: central(step, a, b, step.top_speed),
    "rusanov": lambda step, a, b, _: central(step, a, b, step.flux.fastest_between(a, b)),
}


def on_first(amount: Field, model: Vector) -> Vector:
    """The vector like `model` that has `amount` for its first component, and is otherwise zero."""
    return Vector([amount, *[0.0] * (len(model) - 1)])


def lowered(edges: Edges, step: Any) -> tuple[Vector, Vector]:
    """The states on the left and on the right of each face.

    Slow water leaves an open end through no more depth than it has at its cell's other face. Else any flow there
    would fill or drain that cell, and feed itself.
    """
    a, b = edges.right, shift(edges.left, 1)
    if step.bed is None:
        return a, b
    rise = (shift(step.bed, 1) - step.bed) + (shift(edges.bed_left, 1) - edges.bed_right)
    drops = ops.minimum(Vector.of(ops.maximum(rise, 0.0), ops.maximum(-rise, 0.0)), (a[0], b[0]))
    for side in step.open_ends:
        (h, u), inner = (a, shift(drops[1], -1)) if side else (b, shift(drops[0], 1))
        slow = ops.maximum(1 - u * u / (step.flux.g * step.flux.amount(h)), 0.0)
        drops = step.at_end(side, ops.minimum(slow * inner, Vector.of(a[0], b[0])), drops)
    return Vector.of(a[0] - drops[0], a[1]), Vector.of(b[0] - drops[1], b[1])


def face_flux(solver: Solver, edges: Edges, step: Step) -> Vector:
    return solver(
        step, *lowered(edges, step), None if edges.sound is None else (edges.sound, shift(edges.sound, 1))
    )


def thrusts(edges: Edges, step: Any) -> tuple[Vector, Vector]:
    """The pressure's part of the flux at each cell's left and right face, as that cell sees it.

    A bank that shuts most of a face pushes back as a wall would. Without that, ripples grow between banks.
    """
    equations, (a, b) = step.flux, lowered(edges, step)
    opening = ops.maximum(a[0], b[0])

    def reflected(w: Vector, opening: Field) -> Field:
        sound = equations.sound(w) if edges.sound is None else edges.sound
        return sound * w[1] * ops.maximum(w[0] - _NARROW * opening, 0.0)

    west = shift(equations.thrust(b[0]), -1) + reflected(edges.left, shift(opening, -1))
    return Vector.of(0.0, west), Vector.of(0.0, equations.thrust(a[0]) - reflected(edges.right, opening))


def shared_thrust(edges: Edges, step: Any) -> Vector:
    """The pressure's part of the flux through each face, for the water that both sides have."""
    a, b = lowered(edges, step)
    return Vector.of(0.0, step.flux.thrust(ops.minimum(a[0], b[0])))


def bed_force(edges: Edges, step: Any, mean: Field = None) -> Vector:
    """dx times the mean of -g h b_x, which is (g h^2 / 2)_x - g h (h + b)_x.

    The depth and the bed are lines between the edges, or parabolas if the `mean` depth is given.
    """
    left, right = edges.left[0], edges.right[0]
    middle, rise = 0.5 * (right + left), (right - left) + (edges.bed_right - edges.bed_left)
    if mean is None:
        push = middle * rise
    else:
        push = mean * rise + (right - left) * ((middle - mean) + 0.5 * (edges.bed_right + edges.bed_left))
    west, east = thrusts(edges, step)
    return east - west - Vector.of(0.0, step.flux.g * push)
