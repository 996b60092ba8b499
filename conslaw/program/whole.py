"""A whole step in order: the flux and the source, then viscosity, and last the totals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..problem import varying
from ..schemes import Scheme, State, riemann
from ..trace import ops
from ..trace.expr import Expr, Field
from ..trace.graph import Graph
from . import junctions, source
from .step import Recorder, row
from .sweeps import Output, Place, Sweep
from .viscosity import Diffusion
from .watch import CELLS, watch


class WholeStep(Recorder):
    """Records the sweeps of a step."""

    def _react(self, u: Field, start: float, length: float) -> Field:
        """`u` after the source alone has acted for a part of the step. The last part allows for the viscosity."""
        assert self.problem.source is not None
        self.term = self._symbolic("source", self.problem.source, start + length / 2)
        degree, drifts = self.problem.source.degree, bool(start and self.viscous)
        seen, dt = u + self.ratio * self.drift if drifts else u, length * self.ratio * self._input("dx")
        return self.settle(u, source.relaxed(self.term, seen, dt, degree), degree == 1 and not drifts)

    def _transport(self, scheme: Scheme, state: State) -> tuple[State, Field]:
        """The step of the flux and the source. A scheme of one stage takes the source apart, as Strang would."""
        if len(scheme.stepper) > 1 or not (self.has_source or self.viscous):
            return scheme.advance(state, self)
        u, halves, reacting = state[0], scheme.accuracy > 1, self.has_source
        if reacting and halves:
            u = self._react(u, 0.0, 0.5)
        self.has_source, ahead = False, u
        if self.viscous and halves:
            ahead = u + 0.5 * self.ratio * self.drift
            ahead = ahead if self.kept is None else ops.clip(ahead, *self.kept)
        # A linear source does to a ghost cell what it does to the cell that it copies, and needs no sweep of its own.
        if ahead is not state[0] and (
            self.viscous or not (self.problem.source and self._is_linear(self.problem.source) and scheme.key)
        ):
            ahead, u, *gain = self.sync([ahead, u], [self.gain] * reacting)
            self.gain = gain[0] if gain else None
        (after, *rest), face_flux = scheme.advance((ahead, *state[1:]), self)
        if self.viscous and halves:
            face_flux = scheme.keep_bounds(u, face_flux, self)
            after = self.update(u, face_flux)
        if reacting:
            after = self._react(after, 0.5, 0.5) if halves else self._react(after, 0.0, 1.0)
        return (after, *rest), face_flux

    def _with_ramps(self, scheme: Scheme, state: State, count: int) -> tuple[State, Field]:
        """The step of a road whose state has `count` rows for its ramps.

        The two cells at a ramp take Godunov's step, whatever the scheme. That keeps them within their bounds.
        """
        own, u = state[: 1 + count], state[0]
        flows = junctions.ramp_flows(self.flux, own, self.ratio, self._gate_caps(), self._at_edges)
        plain = self.close(riemann.godunov(self.flux, u, u), u, u)
        flows = flows._replace(through=ops.where(self._input("near_ramps") > 1, flows.through, plain))
        if scheme.accuracy > 1:
            flows = junctions.Flows(*self.sync([], flows))
        self.near_ramps = flows.through
        (after, *rest), face_flux = scheme.advance((u, *state[1 + count :]), self)
        after = after + self.ratio * (ops.shift(flows.entering, -1) - flows.exiting)
        rows = junctions.after_step(self.flux, own, flows, self.ratio, self._input("dx"), self._at_edges)
        return (after, *rows, *rest), face_flux

    def _diffuse(self, scheme: Scheme, u: Field, moved: State, crossing: Field) -> tuple[State, Field, Field]:
        """The state after the viscous step, with its drift; what has crossed each face; and the viscous change."""
        assert self.problem.viscosity is not None
        kept = [crossing, *moved, *[self.gain] * (self.gain is not None)]

        def carry(cells: Sequence[Field], faces: Sequence[Field]) -> State:
            stored = self.sync(cells, [*faces, *kept])
            kept[:] = stored[-len(kept) :]
            return stored[: -len(kept)]

        after, transfer = Diffusion(
            self._symbolic("viscosity", self.problem.viscosity, 0.5), self.ratio / self._input("dx"), scheme.accuracy,
            self.problem.periodic, [side.state if side and side.kind == "state" else None for side in self.sides],
            self.sync, self._solve, self.kept if scheme.limited else None,
        ).step(u, moved[0], carry)  # fmt: skip
        crossing, before, *rest = kept
        self.gain = rest.pop() if self.gain is not None else None
        change = after - before
        surprise = change - self.ratio * self.drift
        if rest and any(isinstance(own, Expr) for own in scheme.spread(u)):
            surprise, after, transfer = self.sync([surprise], [after, transfer])
            rest, change = (
                [row + own for row, own in zip(rest, scheme.spread(surprise), strict=True)],
                after - before,
            )
        drift = self.drift + surprise / ops.maximum(self.full_ratio, self.ratio)
        return (after, *rest, drift), crossing + transfer, change

    def _add(self, name: str, amount: Field) -> None:
        """Add to a total, by Kahan's compensated sum."""
        total, amount = self._total(name), amount - self._total(f"{name}_error")
        after = total + amount
        self.results |= {name: after, f"{name}_error": (after - total) - amount}

    def _queue(self, name: str, arrived: Field, served: Field) -> None:
        """Keep the total of what has arrived and is not yet served. A remainder of rounding alone is none."""
        self._add(name, arrived - served)
        waits = self.results[name] > 16 * self._input("epsilon") * served
        self.results |= {own: ops.where(waits, self.results[own], 0.0) for own in (name, f"{name}_error")}

    def _activity(self, change: Field, diffused: Field) -> Field:
        """How fast the cells `change` other than by waves, summed, for each unit of dt / dx; or None."""
        source, viscosity = self.problem.source, self.problem.viscosity
        causes = [4 * abs(diffused)] if viscosity and viscosity.degree else []
        causes += (
            [abs(self.gain)] if source and (source.degree or source.timed) else []
        )  # else any step is exact
        if not causes:
            return None
        # In a steady state large terms may balance. A source that is the same everywhere balances one wave at most.
        balanced = viscosity or varying.has_profiles(source) or varying.has_profiles(self.problem.flux)
        cells = ops.minimum(4 * abs(change), sum(causes)) if balanced else sum(causes)
        return Expr("sum", CELLS, cells) * (0.25 / self.ratio)

    def _watch(self, u: Field, activity: Field, first: bool) -> dict[str, Field]:
        problem, share = self.problem, 0.0 if first else 1.0
        before = {"least": self._input("lower"), "most": self._input("upper"), "hurry": self._input("hurry")}
        before |= {} if first else {name: self._total(name) for name in ("least", "most")}
        flux, outside = (
            self._symbolic("flux", problem.flux, share),
            [side.state(share) for side in self._held()],
        )
        bounds = self.kept if problem.confined else None
        return watch(u, flux, bounds, outside, self._limits(), activity, before, self._input("epsilon"))

    def _last(self, state: State, results: Mapping[str, Field], margin: int) -> Sweep:
        """The sweep that writes a state, and those of its totals that have `results`."""
        totals = [(k, total) for k, total in enumerate(self.totals) if total.name in results]
        values = [Expr("sum", Expr("end", data=(total.side, 0)), results[total.name]) for _, total in totals]
        outputs = [Output(Place("next", k), "copied") for k in range(len(state))]
        outputs += [Output(Place("next_total", k)) for k, _ in totals]
        return Sweep(Graph.record([*state, *values]), tuple(outputs), margin)

    def run(self, scheme: Scheme, given_rows: int) -> tuple[Sweep, ...]:
        """The start, and then the sweeps of one step of `scheme`. Several given rows are a whole state.

        With viscosity the state has a last row, the drift: how fast that changed the averages in the step before.
        """
        started: State = tuple(row("state", k) for k in range(given_rows))
        for_ramps = self.saved - 1 + ("gain" in self.inputs)
        if given_rows == 1:
            u, *rest = scheme.start(started[0], self)
            started = (u, *[0.0] * for_ramps, *rest, *[0.0] * self.viscous)
        start = self._last(
            started, self._watch(started[0], None, True) if self.problem.pace else {}, bool(self.problem.pace)
        )
        state = tuple(row("state", k) for k in range(len(started)))
        u, self.drift = state[0], state[-1] if self.viscous else 0.0
        if for_ramps:
            state, face_flux = self._with_ramps(scheme, state, for_ramps)
        else:
            state, face_flux = self._transport(scheme, state[: len(state) - self.viscous])
        crossing, diffused = self.ratio * face_flux, None
        if self.viscous:
            state, crossing, diffused = self._diffuse(scheme, u, state, crossing)
        self._add("inflow", crossing)
        self._add("outflow", crossing)
        if (entrance := self.sides[0]) and entrance.kind == "queued":
            self._queue("waiting", self.ratio * entrance.cap(0.5), crossing)
        if self.problem.source is not None:
            self._add("produced", Expr("sum", CELLS, self.gain))
        if self.problem.pace is not None:
            self.results |= self._watch(state[0], self._activity(state[0] - u, diffused), False)
        return start, *self.sweeps, self._last(state, self.results, 1)
