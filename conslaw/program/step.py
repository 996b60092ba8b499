"""The step that a scheme sees while it is recorded: its inputs, its ends and its source."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..domain.boundaries import OPEN, SIDES, End
from ..domain.profiles import Profile
from ..equations import Flux
from ..equations.terms import Term
from ..problem import Problem, varying
from ..schemes import State, Step
from ..trace import ops
from ..trace.expr import Expr, Field
from ..trace.graph import Graph
from . import ends, junctions, source
from .ends import Lapse, Side
from .inputs import AT_EDGES, control_slots, sloped_ramps
from .sweeps import ELAPSED, RATIO, Output, Place, Sweep, Total
from .watch import WATCHED, is_limit


def scalar(kind: str, at: Any) -> Expr:
    return Expr("scalar", data=Place(kind, at))


def row(kind: str, at: Any) -> Expr:
    return Expr("row", data=Place(kind, at))


class Recorder(Step):
    """A step on symbolic operands. Its named inputs are of the kinds "given" and "profile"."""

    def __init__(self, problem: Problem, inputs: Mapping[Hashable, Any], timed: Sequence[Hashable]) -> None:
        self.problem, self.inputs = problem, inputs
        self.totals = self._list_totals()
        self.slots, self.controls = control_slots(timed)
        self.kinds = {name[0]: slot for name, slot in reversed(self.slots.items()) if isinstance(name, tuple)}
        """Each kind of series at edges, with the place of its first among the controls."""
        self.saved = 1 + junctions.EXITED if problem.ramps else 1
        self.sloped = sloped_ramps(problem)
        self.near_ramps: Field = None  # the face flux there, once it is known
        self.work_rows, self.sweeps = 0, list[Sweep]()
        self.lapse: Lapse = None
        self.term: Any = None  # the source, at the present stage's time
        self.results: dict[str, Field] = {}
        self.gain: Field = None
        self.ratio, self.resolution, self.viscous = (
            scalar(*RATIO),
            self._input("resolution"),
            bool(problem.viscosity),
        )
        # A flux given in pieces counts as one that jumps, whatever the values of those.
        pieces = any(isinstance(own, Profile) and not own.within for _, own in problem.flux.parameters())
        self.jumps, self.has_source = pieces or "jumps" in inputs, problem.source is not None
        self.source_is_linear = problem.source is not None and self._is_linear(problem.source)
        self.sides = [
            self._side(name, end) for name, end in zip(SIDES, (problem.left, problem.right), strict=True)
        ]
        self.smooth_ends = any(side and side.smooth for side in self.sides)
        self.enter(None)
        self._take_scales()

    def _list_totals(self) -> tuple[Total, ...]:
        """The watched totals come first. Sums are over dx, and each has its rounding error beside it."""
        problem, summed = self.problem, [Total("inflow", 0), Total("outflow", 1)]
        summed += [Total("produced", 0)] * (problem.source is not None)
        summed += [Total("waiting", 0)] * (problem.left is not None and problem.left.kind == "queued")
        totals = [Total(name, 0) for name in WATCHED if problem.pace]
        totals += [own for total in summed for own in (total, total._replace(name=f"{total.name}_error"))]
        growing = problem.confined and any(end and end.function for end in (problem.left, problem.right))
        return (*totals, *(Total(name, 0) for name in ("below", "above") if growing))

    # Inputs

    def _input(self, name: Hashable, offset: float | None = None) -> Expr:
        value = self.inputs[name]
        if not isinstance(value, Profile):
            return scalar("given", name)
        return row("profile", name if value.within is None or offset is None else (name, offset))

    def _total(self, name: str) -> Expr:
        return scalar("total", [total.name for total in self.totals].index(name))

    def _control(self, name: str, share: float) -> Field:
        value, slope = (scalar("control", self.slots[name] + k) for k in range(2))
        return value + slope * (scalar(*ELAPSED) + share * self.ratio if share else scalar(*ELAPSED))

    def _at_edges(self, name: str) -> Field:
        """A series of the gates or the ramps, in the middle of the step; or one of their profiles."""
        profile = next((profile for profile, kinds in AT_EDGES.items() if name in kinds), None)
        if profile is None:
            return self._input(name)
        absent = OPEN if profile == "gates" else 0.0
        if name not in self.kinds:
            return absent
        first, table = self._input(profile), Expr("table", data=Place("control", 0))
        place = first + float(self.kinds[name] - self.kinds[AT_EDGES[profile][0]])
        value, slope = (Expr("take", table, place + k, data=self.controls) for k in (0.0, 1.0))
        value, slope = ops.seldom(first > 0, value, absent), ops.seldom(first > 0, slope, 0.0)
        return value + slope * (scalar(*ELAPSED) + 0.5 * self.ratio) if name in self.sloped else value

    def _gate_caps(self) -> tuple[Field, Field] | None:
        if "gate" not in self.kinds:
            return None
        return junctions.gate_caps(self.flux, row("state", 0), self._at_edges, self.kinds)

    def _symbolic(self, kind: str, formula: Flux, share: float) -> Flux:
        """`formula` on its inputs, when a `share` of the step has gone."""

        @functools.cache
        def at(offset: float | None) -> Flux:
            count = iter(range(len(self.inputs)))

            def leaf(name: str, _: Any) -> Field:
                own = self._input((kind, next(count)), offset)
                return self._control("time", share) if name == "time" and "time" in self.slots else own

            return formula.map_parameters(leaf)

        if not varying.has_profiles(formula):
            return at(None)

        def placed(offset: float | None) -> Flux:
            return at(offset).with_parameters({"_at": placed})

        return placed(None)

    def _is_linear(self, term: Term) -> bool:
        """Whether the source's cell average is its value at the average state."""
        within = any(isinstance(own, Profile) and own.within for own in term.coefficients)
        return len(term.graph.nodes) == 1 or (term.degree <= 1 and not within)

    def _side(self, name: str, end: End | None) -> Side | None:
        if end is None:
            return None
        problem, state = self.problem, functools.partial(self._control, f"{name}_state")
        if (function := end.function) is not None:
            state = functools.partial(self._given_state, function)
        sloped = any(isinstance(own, Profile) and own.within for _, own in problem.flux.parameters())
        smooth = bool(end.interpolate or sloped or problem.viscosity or problem.pace)
        backlog = self._total("waiting") * (1 / self.ratio) if end.kind == "queued" else None
        return Side(end.kind, smooth, state, functools.partial(self._control, f"{name}_cap"), backlog)

    def _given_state(self, function: Term, share: float) -> Field:
        return (
            function.with_parameters({"time": self._control("time", share)}).value(Expr("const", data=0.0))
            + 0 * self.ratio
        )

    def _held(self) -> list[Side]:
        """The ends that have a given state."""
        return [side for side in self.sides if side and side.kind == "state"]

    def _limits(self) -> tuple[Field, Field]:
        """The physical range of each cell."""
        lows, highs = zip(
            *(self.flux.at(offset).limits for offset in (-0.5, 0.5)), self.flux.limits, strict=True
        )
        varies = self.flux.varies and isinstance(highs[0], Expr)
        return lows[0], functools.reduce(ops.maximum, highs) if varies else highs[0]

    def _full_step(self) -> Field:
        """dt / dx for a step that nothing cuts short."""
        if self.problem.pace is None or self.problem.pace.fixed:
            return self._input("full_ratio")
        return self._input("courant") / ops.maximum(self._total("hurry"), 1e-30)

    def _take_scales(self) -> None:
        """Find the bounds, the span, the top speed and the full step."""
        problem, lower, upper = self.problem, self._input("lower"), self._input("upper")
        if any(total.name == "below" for total in self.totals):  # the ends widen the bounds as they go
            states = [side.state(share) for side in self._held() for share in (0.0, 0.5, 1.0)]
            below = functools.reduce(ops.maximum, [lower - state for state in states], self._total("below"))
            above = functools.reduce(ops.maximum, [state - upper for state in states], self._total("above"))
            self.results, lower, upper = {"below": below, "above": above}, lower - below, upper + above
        limits = self._limits()
        unlimited = not any(map(is_limit, limits))
        self.kept = (lower, upper) if problem.confined else None if unlimited else limits
        self.full_ratio = self._full_step()
        if problem.pace is not None:
            self.lower, self.upper = (
                (lower, upper) if problem.confined else map(self._total, ("least", "most"))
            )
            span, self.top_speed = self._total("span"), self._total("top_speed")
        elif problem.confined:
            size = ops.maximum(-lower, upper)
            span = ops.maximum(upper - lower, ops.where(size > 0, 8 * self._input("epsilon") * size, 1.0))
            top_speed = self._input("top_speed") if self.flux.varies else self.flux.max_speed(lower, upper)
            self.lower, self.upper, self.top_speed = lower, upper, top_speed
        else:
            (self.lower, self.upper), span, self.top_speed = (
                limits,
                self._input("span"),
                self._input("top_speed"),
            )
        self.inverse_span = 1 / span

    # What a scheme may do

    def enter(self, lapse: Lapse) -> None:
        self.lapse, share = lapse, 0.5 if lapse is None else lapse[0]
        self.flux = self._symbolic("flux", self.problem.flux, share)
        self.term = self.problem.source and self._symbolic("source", self.problem.source, share)

    def outside(self, side: int) -> Field:
        return self._control(f"{SIDES[side]}_state", 0.5)

    def at_end(self, side: int, special: Field, usual: Field) -> Field:
        return ends.at_face(side, special, usual)

    def extend(self, u: Field) -> Field:
        wider = u
        for k, side in enumerate(self.sides):
            if side and side.smooth and side.kind == "state":
                wider = ends.extended(u, k, ends.staged(side, side.state, self.lapse or (0, 0)), wider)
        return wider

    def close(self, face_flux: Field, left: Field, right: Field) -> Field:
        if "jumps" in self.inputs:
            across = ends.across_jump(self.flux, left, right)
            if len(set(Graph.record([across, face_flux]).outputs)) > 1:  # Godunov's flux may be just that
                face_flux = ops.seldom(self._input("jumps") > 0, across, face_flux)
        for k, side in enumerate(self.sides):
            if side is not None:
                face_flux = self.at_end(
                    k, ends.end_flux(k, side, self.flux, right if k else left, self.lapse), face_flux
                )
        if caps := self._gate_caps():
            cap = ops.minimum(*caps) if "queued" in self.kinds else caps[0]
            face_flux = ops.seldom(self._input("gates") > 0, ends.capped(face_flux, cap), face_flux)
        if self.near_ramps is None:
            return face_flux
        return ops.where(self._input("near_ramps") > 0, self.near_ramps, face_flux)

    def source(self, u: Field, offset: float | None = None) -> Field:
        return self._input("dx") * (self.term if offset is None else self.term.at(offset)).value(u)

    def damping(self, u: Field) -> Field:
        assert self.problem.source is not None
        return (
            source.damping(self.term, u, self.ratio * self._input("dx"))
            if self.problem.source.degree
            else None
        )

    def settle(self, u: Field, change: Field, exact: bool = False) -> Field:
        assert self.problem.source is not None
        after = u + change
        if self.problem.source.degree and not exact and self.kept is not None:
            after = source.kept_within(self.term, after, *self.kept)
            change = after - u
        self.gain = change if self.gain is None else self.gain + change
        return after

    def _store(self, graph: Graph, ghosts: Sequence[Any]) -> State:
        places = [Place("work", self.work_rows + k) for k in range(len(ghosts))]
        self.sweeps.append(Sweep(graph, tuple(map(Output, places, ghosts))))
        self.work_rows += len(places)
        return tuple(row(*place) for place in places)

    def sync(self, cells: Sequence[Field], faces: Sequence[Field] = ()) -> State:
        return self._store(
            Graph.record([*cells, *faces]), ["copied"] * len(cells) + ["computed"] * len(faces)
        )

    def _solve(self, *rows: Field) -> Field:
        solution = Expr("tridiagonal", *rows, data=self.problem.periodic)
        return self._store(Graph.record([solution] * 3), ["copied", "scratch", "scratch"])[0]
