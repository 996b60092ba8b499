"""A whole step of a system. Its fields are `Vector`s, of which each component has its own rows and totals."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

from ..domain.boundaries import SIDES
from ..equations import Equations
from ..schemes import Scheme, State
from ..schemes.systems.positivity import nearby
from ..trace import ops
from ..trace.derivative import along
from ..trace.expr import Expr, Field
from ..trace.ops import shift
from ..trace.vector import Vector
from . import ends, source
from .ends import Side
from .step import row
from .sweeps import Sweep, Total
from .watch import CELLS, watch_system
from .whole import WholeStep

_MIRRORED = 3


def _flat(fields: Sequence[Vector]) -> list[Field]:
    return [own for field in fields for own in field]


class SystemStep(WholeStep):
    """Records the sweeps of a system's step. The scalar step's parts serve it, but for its ends and its watch."""

    flux: Equations

    def _list_totals(self) -> tuple[Total, ...]:
        equations: Any = self.problem.flux
        kinds = {"inflow": 0, "outflow": 1} | (
            {"produced": 0} if self.problem.source or equations.has_sources else {}
        )
        names = [(f"{kind} {name}", side) for kind, side in kinds.items() for name in equations.components]
        summed = (Total(name + suffix, side) for name, side in names for suffix in ("", "_error"))
        return (*(Total(name, 0) for name in ("speed", "hurry", "top_speed")), *summed)

    def _side(self, name: str, end: Any) -> None:
        return None

    def _is_linear(self, term: Any) -> bool:
        return False

    def _take_scales(self) -> None:
        problem, equations = self.problem, self.flux
        self.ends = {k: end for k, end in enumerate((problem.left, problem.right)) if end is not None}
        self.open_ends = [k for k in range(2) if not (problem.periodic or k in self.ends)]
        self.saved, self.has_source = len(equations.components), bool(problem.source or equations.reacts)
        # Friction is taken at the average state, which is physical where a node of a quadrature may not be.
        self.source_is_linear = problem.source is None
        self.bed = None if equations.bed is None else self.mirrored(equations.bed, 1.0)
        self.kept, self.lower, self.upper = None, -math.inf, math.inf
        self.inverse_span, self.top_speed = 1 / Vector(equations.spans), self._total("top_speed")
        self.full_ratio = self._full_step()

    # The ends

    def mirrored(self, field: Field, signs: Any, ghosts: int = _MIRRORED) -> Field:
        wider = field
        for k, end in self.ends.items():
            for ghost in range(1, ghosts + 1) if end.kind == "wall" and self.flux.mirror else ():
                image = signs * shift(field, 1 - 2 * ghost if k else 2 * ghost - 1)
                wider = ends.at_face(k, image, wider, ghost if k else 1 - ghost)
        return wider

    def extend(self, u: Field) -> Field:
        """Where a whole state is given that changes within steps, the ghosts go on to it, which keeps the order."""
        wider = self.mirrored(u, Vector(self.flux.mirror))
        for k, end in self.ends.items():
            smooth = any(part.interpolate for part in end.parts.values())
            if smooth and len(end.parts) == len(u) and self.bed is None:
                wider = ends.extended(u, k, self.flux.from_named(self._given(k, self.lapse or (0, 0))), wider)
        return wider

    def _given(self, side: int, lapse: ends.Lapse) -> dict[str, Field]:
        """What is given at an end, as a stage must see it."""
        given = {}
        for name, part in self.ends[side].parts.items():
            state = functools.partial(self._control, f"{SIDES[side]} {name}")
            state = functools.partial(self._given_state, part.function) if part.function else state
            given[name] = ends.staged(Side("state", part.interpolate, state, state), state, lapse)
        return given

    def _outside(self, side: int, inner: Vector, lapse: ends.Lapse) -> Vector:
        """The primitive state outside an end, given q within it."""
        if self.ends[side].kind == "wall":
            return self.flux.closed(side, self.flux.primitive(inner))
        return self.flux.primitive(self.flux.outside(self._given(side, lapse), inner))

    def _at_end(self, side: int, inner: Vector, lapse: ends.Lapse) -> tuple[Vector, Vector]:
        """The primitive states on the two sides of an end's face. `inner` is q at each cell's edge that way."""
        inner = inner if side else shift(inner, 1)
        pair = self.flux.primitive(inner), self._outside(side, inner, lapse)
        return pair if side else pair[::-1]

    def close(self, face_flux: Field, left: Field, right: Field) -> Field:
        for k, end in self.ends.items():
            if end.kind == "wall":  # the ghosts give the force on it, and nothing else may pass
                signs = self.flux.mirror or [1.0] * len(face_flux)
                pairs = zip(signs, face_flux, strict=True)
                face_flux = Vector(self.at_end(k, 0.0, own) if sign > 0 else own for sign, own in pairs)
            else:
                through = self.flux.riemann(*self._at_end(k, right if k else left, self.lapse))
                face_flux = self.at_end(k, through, face_flux)
        return face_flux

    # The source

    def source(self, u: Field, offset: float | None = None) -> Field:
        total = self.flux.reaction(u)
        if self.term is not None:
            total = total + (self.term if offset is None else self.term.at(offset)).values(self.flux, u)
        return self._input("dx") * total

    def _decays(self, u: Vector, ratio: Field) -> list[Field]:
        """For each component, dt times the slope of its source in itself, where that is negative; or None."""
        units = ([float(j == k) for j in range(len(u))] for k in range(len(u)))
        slopes = [along(self.source, u, unit)[k] for k, unit in enumerate(units)]
        return [
            ratio * ops.minimum(source.finite(own), 0.0) if isinstance(own, Expr) else None for own in slopes
        ]

    def damping(self, u: Field) -> Field:
        if not self.has_source:
            return None
        return Vector(1.0 if z is None else source.damped(-z) for z in self._decays(u, self.ratio))

    def settle(self, u: Field, change: Field, exact: bool = False) -> Field:
        self.gain = change if self.gain is None else self.gain + change
        return u + change

    def _react(self, u: Field, start: float, length: float) -> Field:
        """By the midpoint rule, in which each component's own decay is exact."""
        self.term = self.problem.source and self._symbolic("source", self.problem.source, start + length / 2)
        ratio = length * self.ratio
        decays = self._decays(u, ratio)
        half, whole = (Vector(1.0 if z is None else source.growth(k * z) for z in decays) for k in (0.5, 1.0))
        ahead = (0.5 * ratio) * half * self.source(u)
        linear = Vector(0.0 if z is None else z for z in decays) * ahead
        return self.settle(u, whole * (ratio * self.source(u + ahead) - linear))

    def restrain(self, u: Field, face_flux: Field, source: Field) -> Field:
        equations, after = self.flux, self.update(u, face_flux) + self.ratio * source
        emptied = after[0] < 0.5 * nearby(Vector.of(u[0]))[0]
        held = equations.restrained(after, nearby(equations.bounds(equations.primitive(u))))
        return Vector(
            own if new is old else ops.seldom(emptied, own + (new - old) * (1 / self.ratio), own)
            for own, new, old in zip(source, held, after, strict=True)
        )

    # The whole

    def sync(self, cells: Sequence[Field], faces: Sequence[Field] = ()) -> State:
        rows = [[own for own in _flat(fields) if isinstance(own, Expr)] for fields in (cells, faces)]
        stored = iter(super().sync(*rows))
        return tuple(
            Vector(next(stored) if isinstance(own, Expr) else own for own in field)
            for field in (*cells, *faces)
        )

    def _watch_system(self, q: Vector, activity: Field, share: float) -> dict[str, Field]:
        equations = self.flux
        speed = equations.pace(equations.primitive(q))
        for k in (
            k for k, end in self.ends.items() if end.parts or not equations.mirror
        ):  # an image is no faster
            there = equations.fastest_between(*self._at_end(k, q, (share, 0.5 * share)))
            speed = ends.at_face(k, ops.maximum(speed, there if k else shift(there, -1)), speed, 1 - k)
        return watch_system(
            speed, equations.is_sound(q), activity, self._input("hurry"), self._input("epsilon")
        )

    def _source_activity(self, before: Vector, after: Vector) -> Field:
        """How fast a user's source changes each cell, for each unit of dt / dx, as a share of the state's size."""
        term = self.problem.source
        if term is None or not (term.degree or term.timed):  # else any step is exact
            return None
        change = ops.minimum(abs(after - before), 0.25 * abs(self.gain))
        return sum(change / ops.maximum(abs(after), Vector(self.flux.sizes))) * (1 / self.ratio)

    def run(self, scheme: Scheme, given_rows: int) -> tuple[Sweep, ...]:
        def rows(count: int) -> State:
            return tuple(
                Vector(row("state", n * self.saved + k) for k in range(self.saved)) for n in range(count)
            )

        (q,) = rows(1)
        started = scheme.start(q, self)
        start = self._last(tuple(_flat(started)), self._watch_system(q, None, 0.0), 1)
        (after, *rest), face_flux = self._transport(scheme, rows(len(started)))
        for k, name in enumerate(self.flux.components):
            self._add(f"inflow {name}", self.ratio * face_flux[k])
            self._add(f"outflow {name}", self.ratio * face_flux[k])
            if self.gain is not None and isinstance(self.gain[k], Expr):
                self._add(f"produced {name}", Expr("sum", CELLS, self.gain[k]))
        self.results |= self._watch_system(after, self._source_activity(q, after), 1.0)
        return start, *self.sweeps, self._last(tuple(_flat([after, *rest])), self.results, 1)
