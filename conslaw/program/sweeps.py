"""What a program is: sweeps over the grid, each a graph from some places in memory to others."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any, Literal, NamedTuple

from ..trace.graph import Graph


class Place(NamedTuple):
    """Where a leaf is read from, or an output goes.

    | kind | holds |
    |---|---|
    | "state", "next" | a row of the state before the step, and after it |
    | "work" | a row: the profiles, and then what earlier sweeps wrote |
    | "total", "next_total" | a number in the state, which belongs to one end |
    | "step" | `RATIO` or `ELAPSED` |
    | "constant" | a number that is fixed for the member |
    | "control" | a number that is fixed between two changes of the boundary data; or all those, as a table |
    | "table" | an array that all members share, such as a network's weights |
    | "tape", "taped_total" | in an adjoint, the state that the forward step started from |
    | "sum", "table_sum" | in an adjoint, a cotangent that reductions add to |
    """

    kind: str
    at: Any


RATIO, ELAPSED = Place("step", 0), Place("step", 1)
"""This step, and the time since the controls last changed, both over dx."""


class Output(NamedTuple):
    """Where a result goes, and for a row, what lies past the ends of the grid.

    "copied" ghost cells repeat the end cell, or the far side of a ring. "computed" ones come from the sweep
    itself. "folded" is the transpose of "copied": computed ghosts are added to their cells, and set to zero.
    A "scratch" row is working space, which nothing reads later.
    """

    place: Place
    ghosts: Literal["copied", "computed", "folded", "scratch"] | None = None


class Sweep(NamedTuple):
    """One pass over the grid, and `margin` cells past each end. No sweep reads a row that it writes."""

    graph: Graph
    outputs: tuple[Output, ...]
    margin: int = 0

    @property
    def is_solve(self) -> bool:
        """Whether it is one "tridiagonal" solve. Its outputs are then the solution and two rows for scratch."""
        return bool(self.outputs) and self.graph.nodes[-1].op == "tridiagonal"


class Table(NamedTuple):
    """An array among the inputs, which is in float32 if `single`, and else in the run's precision."""

    name: Hashable
    shape: tuple[int, ...]
    single: bool


class Total(NamedTuple):
    """A number in the state, which starts at zero. `side` is 0 for the left end, and 1 for the right."""

    name: str
    side: int


@dataclasses.dataclass(frozen=True)
class Program:
    """One time step. Inputs go by the names in `inputs`.

    Attributes:
        setup: gives each member's constants from its named scalars and the tables. The host evaluates it.
        start: makes the whole state from the first `given_rows`.
        sweeps: take one step. The last writes the next state.
        rows, totals: the state. Every total is saved.
        saved: how many rows are, from the first.
        profiles: the inputs that have a value for each cell.
        controls: how many there are; see `inputs.control_slots`.
        work_rows: how many there are, profiles included.
        ghosts: how far past each end the sweeps read.
        reach: how many cells away the start or one step can have an effect.
    """

    setup: Graph
    start: Sweep
    sweeps: tuple[Sweep, ...]
    given_rows: int
    rows: int
    totals: tuple[Total, ...]
    profiles: tuple[Hashable, ...]
    tables: tuple[Table, ...]
    controls: int
    work_rows: int
    saved: int = 1
    ghosts: int = 0
    reach: int = 0

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.start, self.sweeps))

    def __hash__(self) -> int:
        return self._hash

    @property
    def constants(self) -> int:
        return len(self.setup.outputs)

    @functools.cached_property
    def compilable(self) -> bool:
        """False if it calls code that only the array backend can run."""
        graphs = (self.setup, self.start.graph, *(sweep.graph for sweep in self.sweeps))
        return not any(node.op == "external" for graph in graphs for node in graph.nodes)

    @functools.cached_property
    def local(self) -> bool:
        """Whether a step carries nothing further than its `reach`, so that tiles can take steps on their own.

        A reduction or a solve goes further, and so does the fastest wave, if it is to set the next step.
        """
        far = (node.op in ("inside", "tridiagonal") for sweep in self.sweeps for node in sweep.graph.nodes)
        return self.totals[0].name != "speed" and not any(far)

    def to_compile(self) -> Program:
        """This program, for a backend that compiles it."""
        if not self.compilable:
            raise TypeError(
                "the scheme or flux runs Torch code that cannot be compiled. Call conslaw_learn.solve with the "
                "same arguments, which runs it on tensors"
            )
        return self

    def sum_slot(self, place: Place) -> int:
        """Where an adjoint adds up the cotangent of a total, a constant or a control."""
        before = {"total": 0, "constant": len(self.totals), "control": len(self.totals) + self.constants}
        return before[place.kind] + place.at
