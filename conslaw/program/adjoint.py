"""The adjoint of a program is a program: one step of it takes cotangents back over one step of the other.

Its state is the cotangent of the state, and then that of each wanted profile. It reads the forward state from
the "tape", works the stages out again, and runs each sweep's transpose, last to first.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable

from ..trace.derivative import pull_back
from ..trace.expr import Expr, Field
from ..trace.graph import Graph, Node
from ..trace.ops import shift
from . import stencil
from .inputs import control_slots
from .sweeps import Output, Place, Program, Sweep

_TAPED = {"state": "tape", "total": "taped_total"}
_BEFORE = {"next": "state", "next_total": "total"}


def _taped(k: int, expr: Expr) -> Expr:
    if expr.op in ("row", "scalar") and expr.data.kind in _TAPED:
        return Expr(expr.op, data=Place(_TAPED[expr.data.kind], expr.data.at))
    return expr


class _Transposer:
    """Transposes the sweeps of one step, or the start. `places` are the inputs whose cotangents are wanted."""

    def __init__(self, program: Program, places: frozenset[Place]) -> None:
        self.program, self.places, self.work_rows = program, places, program.work_rows
        profiles = [Place("work", k) for k in range(len(program.profiles)) if Place("work", k) in places]
        self.kept = [Place("state", k) for k in range(program.rows)] + profiles
        self.cotangents: dict[Place, Field] = {
            place: Expr("row", data=Place("state", program.rows + k)) for k, place in enumerate(profiles)
        }

    def _wanted(self, node: Node) -> bool:
        if node.op in ("end", "inside"):
            return False
        if node.op == "table" and node.data.kind == "control":
            return Place("control", None) in self.places
        stage = node.data.kind == "work" and node.data.at >= len(self.program.profiles)
        return stage or node.data.kind in _TAPED or node.data in self.places

    def _seed(self, place: Place) -> Field:
        if place.kind in _BEFORE:
            return Expr(
                "row" if place.kind == "next" else "scalar", data=Place(_BEFORE[place.kind], place.at)
            )
        return self.cotangents.get(place, 0.0)

    def transpose(self, sweep: Sweep, computed: set[Place], last: bool) -> list[Sweep]:
        """The transpose of `sweep`. The rows in `computed` have no copied ghosts."""
        seeds = [self._seed(output.place) for output in sweep.outputs]
        if not sweep.is_solve:
            terms = pull_back(sweep.graph, sweep.graph.operands(_taped), seeds, self._wanted)
            return [self._gather(terms, computed, last, sweep.margin + stencil.farthest(sweep.graph))]
        solve, outputs = sweep.graph.operands()[-1], []
        for output in sweep.outputs:
            outputs.append(output._replace(place=Place("work", self.work_rows)))
            self.work_rows += 1
        again = Expr(solve.op, *solve.args[:2], seeds[0], data=solve.data)
        x, y = (Expr("row", data=own[0].place) for own in (sweep.outputs, outputs))
        cotangents = (x - shift(x, 1)) * (shift(y, 1) - y), -x * y, y
        terms = list(zip((sweep.graph.nodes[k] for k in sweep.graph.nodes[-1].args), cotangents, strict=True))
        return [
            Sweep(Graph.record([again] * len(outputs)), tuple(outputs)),
            self._gather(terms, computed, last, 0),
        ]

    def _gather(self, terms: list[tuple[Node, Expr]], computed: set[Place], last: bool, margin: int) -> Sweep:
        """The sweep that adds `terms` to the cotangents of their inputs."""
        rows: dict[Place, Field] = {place: self.cotangents.get(place, 0.0) for place in self.kept * last}
        results, outputs = [], []
        for node, value in terms:
            if node.op == "row":
                rows[node.data] = value + self.cotangents.get(node.data, 0.0)
            else:
                table = node.data.kind == "table"
                place = (
                    Place("table_sum", node.data.at)
                    if table
                    else Place("sum", self.program.sum_slot(node.data))
                )
                results.append(value)
                outputs.append(Output(place))
        for place, value in rows.items():
            home = Place("next", self.kept.index(place)) if last else Place("work", self.work_rows)
            self.work_rows += not last
            self.cotangents[place] = Expr("row", data=home)
            results.append(value)
            outputs.append(Output(home, "computed" if place in computed else "folded"))
        return Sweep(Graph.record(results), tuple(outputs), margin)


def wanted_places(
    program: Program, names: frozenset[Hashable], timed: tuple[Hashable, ...]
) -> frozenset[Place]:
    """The places that depend on the inputs with these `names`. `timed` lists all the series."""
    places = {Place("work", k) for k, name in enumerate(program.profiles) if name in names}
    places |= {Place("table", k) for k, table in enumerate(program.tables) if table.name in names}
    for name, slot in control_slots(timed)[0].items():
        if name in names:  # what lies at an edge is taken from the table of all controls
            places |= {
                Place("control", at) for at in ([None] if isinstance(name, tuple) else [slot, slot + 1])
            }
    moved: list[bool] = []
    for node in program.setup.nodes:
        leaf = node.op in ("scalar", "table") and (node.data in places or node.data.at in names)
        moved.append(leaf or any(moved[k] for k in node.args))
    return frozenset(places | {Place("constant", n) for n, k in enumerate(program.setup.outputs) if moved[k]})


@functools.lru_cache(maxsize=128)
def adjoint(program: Program, places: frozenset[Place]) -> Program:
    """The adjoint that also finds the cotangents of `places`. Its `start` is to be run last."""
    computed = {out.place for sweep in program.sweeps for out in sweep.outputs if out.ghosts == "computed"}
    stages = [sweep._replace(graph=sweep.graph.rewrite(_taped)) for sweep in program.sweeps[:-1]]
    step = _Transposer(program, places)
    back = [
        own
        for k, sweep in reversed(list(enumerate(program.sweeps)))
        for own in step.transpose(sweep, computed, k == 0)
    ]
    (start,) = _Transposer(program, places).transpose(program.start, computed, True)
    return stencil.measured(
        dataclasses.replace(
            program, start=start, sweeps=(*stages, *back), rows=len(step.kept), work_rows=step.work_rows
        )
    )
