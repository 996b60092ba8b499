"""Keep depth, density and pressure positive: by limiting each stage's flux, and by scaling reconstructions."""

from __future__ import annotations

from typing import Any

from ...trace import ops
from ...trace.expr import Expr
from ...trace.ops import Field, shift
from ...trace.vector import Vector
from ..limiting import differences
from . import faces

_KEPT = 0.1
"""The share of each margin that a limited state keeps."""

_CALM = 20.0
"""1 / (1 - the Courant number), for the largest that steps aim at."""

_RESOLVED = 0.25
"""The greatest second difference of a bottom that counts as smooth, as a share of the depth."""

_GENTLE = 0.01
"""A jump of this share moves the flux by three times as much at most, which `_CALM` times over is still safe."""


def nearby(bounds: Vector) -> Vector:
    """The greatest over each cell and its neighbours."""
    return ops.maximum(ops.maximum(shift(bounds, -1), bounds), shift(bounds, 1)) if bounds else bounds


def _share(equations: Any, q: Vector, change: Vector, bounds: Vector) -> Field:
    """How much of a `change` the state q can take. A margin is concave, so it lies above its chord."""
    share: Field = 1.0
    for k, before in enumerate(equations.margins(q, bounds)):
        room = (1 - _KEPT) * ops.maximum(before, 0.0)
        loss = before - equations.margins(q + share * change, bounds)[k]
        share = share * ops.where(loss > room, room / ops.where(loss > room, loss, 1.0), 1.0)
    return share


def _afresh(q: Vector) -> Vector:
    """q, as an operand that shares no work with the usual formulas. They then keep nothing for a patch."""
    return Vector(Expr("mul", own, 1.0) for own in q)


def gentle(w: Vector, strengths: Vector, step: Any) -> Field:
    """Whether a flux that lies between the states on both sides of a face is sure to be calm; or None.

    `strengths` are those of the waves in the jump there, in the unit of the first component.
    """
    return sum(abs(strengths)) <= _GENTLE * w[0] if step.flux.scale_free else None


def limited(q: Vector, high: Vector, step: Any, edges: faces.Edges | None) -> Vector:
    """The flux `high`, moved toward Rusanov's just enough to keep the next averages physical.

    Most faces are *calm*: their flux is so near that of both cells that it is safe beside Rusanov's at the cell's
    other face. Only elsewhere is more computed. There, each face may use half of the room that the safe fluxes
    leave a cell (Xiong, Qiu and Xu 2016). Where the `edges` say that a face is gentle, not even that is tested.
    """
    equations, usual, q = step.flux, q, _afresh(q)
    w = equations.primitive(q)
    if not equations.margins(q, equations.bounds(w)):
        return high

    def is_calm(q: Vector) -> Field:
        w = equations.primitive(q)
        own, bounds, reach = equations.flux_of(w), equations.bounds(w), _CALM * step.ratio
        behind = equations.within(q - reach * (high - own), bounds)
        return behind & shift(equations.within(q + reach * (shift(high, -1) - own), bounds), 1)

    gentle, level = edges and edges.gentle, faces.Edges(w, w)
    calm, low = (
        is_calm(usual if gentle is None else q),
        faces.face_flux(faces.SOLVERS["rusanov"], level, step),
    )
    if (
        edges and step.bed is not None
    ):  # the bottom's force stays that of the edges, so the pressure at rest must too
        low = low + (faces.shared_thrust(edges, step) - faces.shared_thrust(level, step))
    low = step.close(low, q, q)
    safe, bounds = step.update(q, ops.where(calm, high, low)), nearby(equations.bounds(w))
    extra = (2 * step.ratio) * (high - low)
    share = ops.minimum(
        _share(equations, safe, -extra, bounds), shift(_share(equations, safe, shift(extra, -1), bounds), 1)
    )
    share = ops.seldom(~calm, share, 1.0)
    share = share if gentle is None else ops.seldom(~gentle, share, 1.0)
    return ops.seldom(share < 1, low + share * (high - low), high)


def scale(q: Vector, offsets: list[Vector], step: Any) -> Field:
    """The factor on a reconstruction that makes q plus each of its `offsets` physical (Zhang and Shu 2010).

    Near a shore it is zero: the level of dry land is not that of any water. So it is where the grid does not
    resolve the bottom, and at an open end with a bottom: ripples would grow there.
    """
    equations = step.flux
    bounds = equations.bounds(equations.primitive(q))
    if not equations.margins(q, bounds):
        return 1.0
    safe, share = equations.within(q + 2 * offsets[0], bounds), _share(equations, q, offsets[0], bounds)
    for offset in offsets[1:]:
        safe = safe & equations.within(q + 2 * offset, bounds)
        share = ops.minimum(share, _share(equations, q, offset, bounds))
    share = ops.seldom(~safe, share, 1.0)
    if step.bed is None:
        return share
    for side in step.open_ends:  # on both sides of its face
        share = shift(step.at_end(side, 0.0, shift(step.at_end(side, 0.0, share), 1)), -1)
    (back, ahead), (least,) = differences(step.bed), -nearby(nearby(Vector.of(-q[0])))
    (bend,) = nearby(Vector.of(abs(ahead - back)))
    return ops.where((least > equations.floor) & (bend < _RESOLVED * q[0]), share, 0.0)
