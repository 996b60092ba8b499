"""Take out of the sweeps what varies along the grid, but not from step to step.

Such values come from profiles, constants and controls alone: a cell's capacity, or a ramp's demand. The *prelude*
is a sweep that writes them to further work rows. It runs again only when the controls change.
"""

from __future__ import annotations

from ...program.sweeps import Output, Place, Program, Sweep
from ...trace.expr import Expr
from ...trace.graph import LOGICAL, Graph
from .offsets import always_needed

_MOVING = frozenset({"end", "inside", "shift", "stack"})
_WORTH_A_ROW = 2  # operations


def _worth_keeping(graph: Graph, profiles: int) -> set[int]:
    """The largest parts of `graph` that stay the same, and are costly enough."""
    nodes, within = graph.nodes, dict[int, frozenset[int]]()
    for k, node in enumerate(nodes):
        if node.op == "row":
            still = node.data.kind == "work" and node.data.at < profiles
        elif node.op == "scalar":
            still = node.data.kind in ("constant", "control")
        else:
            still = node.op not in _MOVING and all(arg in within for arg in node.args)
        if still:
            within[k] = frozenset([k]).union(*(within[arg] for arg in node.args))
    always, used, found = always_needed(graph), set(graph.outputs), set[int]()
    for k in reversed(range(len(nodes))):
        if k not in used:
            continue
        parts = within.get(k, ()) if nodes[k].op not in LOGICAL else ()
        often = k in always or any(nodes[part].op == "take" for part in parts)
        if often and sum(graph.cost(part, {}) for part in parts) >= _WORTH_A_ROW:
            found.add(k)
        else:
            used.update(nodes[k].args)
    return found


def with_prelude(program: Program) -> tuple[tuple[Sweep, ...], Sweep]:
    """The sweeps of a step, and the prelude that they then need."""
    kept: dict[Graph, tuple[Place, Expr]] = {}

    def lightened(sweep: Sweep) -> Sweep:
        found = set() if sweep.is_solve else _worth_keeping(sweep.graph, len(program.profiles))
        if not found:
            return sweep
        whole = sweep.graph.operands()

        def change(k: int, expr: Expr) -> Expr:
            if k not in found:
                return expr
            fresh = Place("work", program.work_rows + len(kept)), whole[k]
            return Expr("row", data=kept.setdefault(Graph.record([whole[k]]), fresh)[0])

        return sweep._replace(graph=sweep.graph.rewrite(change))

    sweeps = tuple(map(lightened, program.sweeps)) if program.profiles else program.sweeps
    outputs = tuple(Output(place, "computed") for place, _ in kept.values())
    return sweeps, Sweep(Graph.record([value for _, value in kept.values()]), outputs, program.ghosts)
