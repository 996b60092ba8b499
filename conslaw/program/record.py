"""Record a problem's step, and make a program of it."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ..core.memo import remembered
from ..problem import Problem, Profile
from ..schemes import Scheme
from ..trace.expr import Captured, Expr
from ..trace.graph import Graph, Node
from ..trace.operations import as_number
from . import stencil
from .inputs import sloped_ramps
from .sweeps import Output, Place, Program, Sweep, Table, Total
from .systems import SystemStep
from .whole import WholeStep


class Recording(NamedTuple):
    """A program, and its inputs ("captured", k)."""

    program: Program
    captured: tuple[Captured, ...]


def record(problem: Problem, inputs: Mapping[Hashable, Any], timed: Sequence[Hashable]) -> Recording:
    """The program for `problem`, given its named `inputs`, of which some are `timed`."""
    scheme = problem.scheme
    assert isinstance(scheme, Scheme)
    rows, mixed = inputs["u0"].shape[1], problem.mixed

    def afresh() -> Recording:
        step = (SystemStep if problem.is_system else WholeStep)(problem, inputs, timed)
        return _record(step, scheme, rows, mixed)

    if scheme.key is None or not type(problem.flux).__module__.startswith("conslaw"):
        return afresh()
    profiles = tuple(
        (name, bool(value.within)) for name, value in inputs.items() if isinstance(value, Profile)
    )
    names = tuple(name[0] if isinstance(name, tuple) else name for name in timed)
    kind: type = type(scheme)
    return remembered((kind, scheme.key, _formulas(problem), profiles, names, rows, mixed), afresh)


def _formulas(problem: Problem) -> tuple[Any, ...]:
    """All of a problem that its formulas depend on, besides its scheme and the names of its inputs."""
    ends = [end and end.structure for end in (problem.left, problem.right)]
    terms = [term and term.structure for term in (problem.flux, problem.source, problem.viscosity)]
    return (
        *ends,
        *terms,
        problem.confined,
        sloped_ramps(problem),
        problem.pace and problem.pace.fixed,
        (problem.viscosity or problem.is_system) and problem.periodic,
    )


def _record(step: WholeStep, scheme: Scheme, given_rows: int, mixed: bool) -> Recording:
    """Run the formulas, and put inputs in the place of all that they captured."""
    captured: dict[Captured, int] = {}
    tables: list[Table] = []

    def lift(node: Node) -> Node:
        if node.op == "stack" and not mixed:
            return node._replace(data=False)
        if not isinstance(node.data, Captured):
            return node
        array, name = node.data.array, ("captured", captured.setdefault(node.data, len(captured)))
        if node.op == "row":
            return node._replace(data=Place("profile", name))
        if array.ndim == 0:
            return node._replace(op="scalar", data=Place("given", name))
        table = Table(name, array.shape, mixed and array.itemsize == 4)
        tables.extend([table] * (table not in tables))
        return node._replace(op="table", data=Place("table", tables.index(table)))

    sweeps = tuple(
        sweep._replace(graph=Graph(tuple(map(lift, sweep.graph.nodes)), sweep.graph.outputs))
        for sweep in step.run(scheme, given_rows)
    )
    return Recording(
        _assemble(
            sweeps, tuple(tables), step.totals, given_rows, step.saved, step.controls, scheme.key is None
        ),
        (*captured,),
    )


@functools.lru_cache(maxsize=256)
def _assemble(
    sweeps: tuple[Sweep, ...],
    tables: tuple[Table, ...],
    totals: tuple[Total, ...],
    given_rows: int,
    saved: int,
    controls: int,
    foreign: bool,
) -> Program:
    """Number the rows, and move all that is the same for every cell and step to the setup.

    A `foreign` scheme is a user's, which may compute a NaN anywhere.
    """
    leaves = (node.data for sweep in sweeps for node in sweep.graph.nodes if node.op == "row")
    profiles = tuple(dict.fromkeys(place.at for place in leaves if place.kind == "profile"))
    constants: dict[Graph, tuple[int, Expr]] = {}

    def numbered(place: Place) -> Place:
        if place.kind == "profile":
            return Place("work", profiles.index(place.at))
        return Place("work", len(profiles) + place.at) if place.kind == "work" else place

    def constant(value: Expr) -> Expr:
        number = as_number(value)
        slot, _ = constants.setdefault(Graph.record([number]), (len(constants), number))
        return Expr("scalar", data=Place("constant", slot))

    def lowered(sweep: Sweep) -> Sweep:
        graph = sweep.graph.passing_nan() if foreign else sweep.graph
        fixed, whole = _fixed(graph), graph.operands()

        def change(k: int, expr: Expr) -> Expr:
            if expr.op == "row":
                return Expr("row", data=numbered(expr.data))
            return constant(whole[k]) if k in fixed else expr

        outputs = tuple(Output(numbered(output.place), output.ghosts) for output in sweep.outputs)
        return Sweep(graph.rewrite(change), outputs, sweep.margin)

    start, *steps = map(lowered, sweeps)
    written = sum(output.place.kind == "work" for sweep in steps for output in sweep.outputs)
    program = stencil.measured(
        Program(
            Graph.record([value for _, value in constants.values()]), start, tuple(steps), given_rows,
            sum(bool(output.ghosts) for output in start.outputs),
            totals, profiles, tables, controls, len(profiles) + written, saved,
        )
    )  # fmt: skip
    if program.compilable and program.local and program.reach > stencil.MAX_REACH:
        raise ValueError(
            f"the scheme reaches {program.reach} cells to a side in one step; the limit is {stencil.MAX_REACH}"
        )
    return program


def _fixed(graph: Graph) -> set[int]:
    """The numbers that depend on a member's named scalars alone, and that something else is computed from."""
    fixed: set[int] = set()
    for k, node in enumerate(graph.nodes):
        given = node.op == "const" or (
            node.op in ("scalar", "table") and node.data.kind in ("given", "table")
        )
        if given or (node.args and fixed.issuperset(node.args)):
            fixed.add(k)
    bundles, used = graph.bundles(), set(graph.outputs)
    for k in reversed(range(len(graph.nodes))):
        if k in used and (k not in fixed or k in bundles):
            used.update(graph.nodes[k].args)
    return {k for k in fixed & used if k not in bundles and graph.nodes[k].op not in ("const", "table")}
