"""Rewrite a program as passes: formulas for one cell, with no shifts, that a barrier separates.

In a pass's graph, a "row" node holds a `Place` and an offset.
Products marked `FUSED` join their sums. That is settled before any node is repeated, so two threads that
compute the same face get the same bits, and what leaves one cell enters the next.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from ...program.sweeps import Output, Place, Program, Sweep
from ...trace import ops
from ...trace.emit import fused_products
from ...trace.expr import Expr
from ...trace.graph import Graph
from ...trace.operations import as_number
from .staging import demands, price, stage

FUSED = "fused"
NOTHING = {"sum": 0.0, "largest": -math.inf}
"""The reductions, and what each gives for no cells."""

_SOLVE_PRICE, _REDUCTION_PRICE = 500, 20  # for each cell, while most of a block's threads wait


class Pass(NamedTuple):
    """A graph, and where each of its results goes. No thread reads what another writes.

    A pass of the kind "cells" is a formula for each cell, and a "solve" is a tridiagonal one on a single thread.
    "lanes" has no outputs: it leaves partial results of its reductions at the start of their rows, where a
    reduction in the next pass finds them.
    """

    graph: Graph
    outputs: tuple[Output, ...]
    kind: Literal["cells", "solve", "lanes"] = "cells"

    def cost(self) -> float:
        """Roughly its operations for each cell."""
        if self.kind == "cells":
            return sum(price(self.graph, k) for k in range(len(self.graph.nodes)))
        return _SOLVE_PRICE if self.kind == "solve" else _REDUCTION_PRICE * len(self.graph.outputs)

    def loads(self) -> list[tuple[Place, int]]:
        return [node.data for node in self.graph.nodes if node.op == "row"]


class Passes(NamedTuple):
    """A program, for threads.

    Attributes:
        passes: those of the start; then, from `first_step`, those of a step.
        rows, totals, work_rows, ghosts: how many of each there are in all.
        margin: how many cells past each end of the window the passes run.
        pad: how far past each end they touch a row.
        cost: a rough count of operations per cell and step.
    """

    passes: tuple[Pass, ...]
    first_step: int
    rows: int
    totals: int
    work_rows: int
    ghosts: int
    margin: int
    pad: int
    cost: float


def _row(place: Place) -> Expr:
    return Expr("row", data=(place, 0))


def _split_solve(sweep: Sweep) -> Iterator[Pass]:
    """One thread solves, and then all copy the solution to a row with ghosts."""
    graph = sweep.graph.rewrite(lambda _, expr: _row(expr.data) if expr.op == "row" else expr)
    solved = Output(Place("stage", "solved"), "scratch")
    yield Pass(graph, (solved, *sweep.outputs[1:]), "solve")
    yield Pass(Graph.record([_row(solved.place)]), sweep.outputs[:1])


def _split(sweep: Sweep) -> Iterator[Pass]:
    """The passes of one sweep. What is reduced over the grid goes to rows, and the totals that need it come last."""
    graph, nodes = sweep.graph, sweep.graph.nodes
    places = {
        k: Place("stage", ("reduced", k))
        for k, node in enumerate(nodes)
        if node.op in NOTHING and nodes[node.args[0]].op == "inside"
    }
    if not places:
        yield from _split_solve(sweep) if sweep.is_solve else _split_formulas(sweep)
        return

    def part(values: list[Expr], outputs: list[tuple[int, Output]]) -> tuple[Graph, tuple[Output, ...]]:
        return Graph.record([values[k] for k, _ in outputs]), tuple(output for _, output in outputs)

    late, outputs = graph.late(), [*zip(graph.outputs, sweep.outputs, strict=True)]
    fields = [(nodes[k].args[1], Output(place, "computed")) for k, place in places.items()]
    yield from _split_formulas(
        Sweep(*part(graph.operands(), [o for o in outputs if o[0] not in late] + fields))
    )
    values = graph.operands(lambda k, own: Expr(own.op, own.args[0], _row(places[k])) if k in places else own)
    yield Pass(Graph.record([values[k] for k in places]), (), "lanes")
    yield Pass(*part(values, [output for output in outputs if output[0] in late]))


def _split_formulas(sweep: Sweep) -> Iterator[Pass]:
    """The passes of a sweep that stays near each cell. A staged node k goes to the place ("stage", k)."""
    graph, staging = sweep.graph, stage(sweep.graph)
    fused = fused_products(graph) - staging.staged
    outputs = [*zip(graph.outputs, sweep.outputs, strict=True)]
    outputs += [(k, Output(Place("stage", k), "computed")) for k in sorted(staging.staged)]

    for level in sorted({staging.levels[k] for k, _ in outputs}):
        own = [(k, output) for k, output in outputs if staging.levels[k] == level]
        ready, values = staging.ready(level), dict[tuple[int, int], Expr]()
        for k, offsets in sorted(demands(graph, [k for k, _ in own], ready).items()):
            node = graph.nodes[k]
            for at in sorted(offsets):
                if k in ready or node.op == "row":
                    value = Expr("row", data=(Place("stage", k) if k in ready else node.data, at))
                elif node.op == "shift":
                    value = values[node.args[0], at + node.data]
                elif node.op == "end":
                    value = ops.shift(Expr("end", data=node.data), at)
                else:
                    args = [values[arg, at * graph.nodes[arg].varies] for arg in node.args]
                    value = Expr(node.op, *args, data=FUSED if k in fused else node.data)
                values[k, at] = value
        yield Pass(
            Graph.record([as_number(values[k, 0]) for k, _ in own]), tuple(output for _, output in own)
        )


def _margin(sweep: Sweep, passes: list[Pass]) -> int:
    """How far past the ends a sweep's passes must run, so that each finds what it reads."""
    margin = sweep.margin
    for one in passes:
        margin += max((abs(at) for place, at in one.loads() if place[0] == "stage"), default=0)
    return margin


def _share_rows(passes: list[Pass], fixed: int) -> tuple[list[Pass], int]:
    """Put all that passes hand on into few work rows, after the first `fixed`. Returns the count too."""
    # A staged place may be used again by a later sweep, so look backward for each value's last reader.
    last_reads, reader = list[dict[Place, int]](), dict[Place, int]()
    for n in reversed(range(len(passes))):
        written = [place for place, _ in passes[n].outputs if place.kind in ("stage", "work")]
        last_reads.insert(0, {place: reader.pop(place, n) for place in written})
        for place, _ in passes[n].loads():
            reader.setdefault(place, n)

    homes, busy_until, result = dict[Place, Place](), dict[int, int](), []
    for n, (one, last_read) in enumerate(zip(passes, last_reads, strict=True)):
        nodes = tuple(
            node._replace(data=(homes.get(node.data[0], node.data[0]), node.data[1]))
            if node.op == "row"
            else node
            for node in one.graph.nodes
        )
        for place, last in last_read.items():
            row = next(row for row in itertools.count(fixed) if busy_until.get(row, -1) < n)
            homes[place], busy_until[row] = Place("work", row), last
        outputs = tuple(Output(homes.get(place, place), ghosts) for place, ghosts in one.outputs)
        result.append(Pass(Graph(nodes, one.graph.outputs), outputs, one.kind))
    return result, fixed + len(busy_until)


@functools.lru_cache(maxsize=256)
def plan_passes(program: Program) -> Passes:
    """The passes of `program`."""
    sweeps = (program.start, *program.sweeps)
    split = [list(_split(sweep)) for sweep in sweeps]
    margin = max(map(_margin, sweeps, split))
    passes, work_rows = _share_rows([one for group in split for one in group], len(program.profiles))
    pad = max(program.ghosts, margin + max((abs(at) for one in passes for _, at in one.loads()), default=0))
    cost = sum(one.cost() for one in passes[len(split[0]) :])
    counts = program.rows, len(program.totals), work_rows, program.ghosts
    return Passes(tuple(passes), len(split[0]), *counts, margin, pad, cost)
