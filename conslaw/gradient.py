"""Solve, and then take the gradient of any function of the solution, with no Torch.

    taped = Taped(prepare(problem), wanted={("flux", 0)})
    slopes = taped.pull_back(u=2 * (taped.solution.u - observed))

Inputs go by the names in `program.inputs`. Step sizes count as constants.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np

from .backends.cpu.checkpoints import Recorded
from .backends.cpu.stepping import plan
from .backends.cpu.team import Report
from .backends.job import Job, Solution, pull_back_finish, setup_leaf
from .program.adjoint import adjoint, wanted_places
from .program.inputs import pull_back_controls
from .program.sweeps import Place
from .trace.derivative import pull_back
from .trace.expr import Expr
from .trace.graph import Graph, Node


class Taped:
    """A job's `solution`, from the compiled loop, and the way back from it to "u0" and the `wanted` inputs."""

    def __init__(
        self, job: Job, wanted: Collection[Hashable], threads: int | None = None, report: Report | None = None
    ) -> None:
        job = job if job.schedule else plan(job, threads)
        self._job, self._wanted = job, frozenset(wanted)
        self._places = wanted_places(job.program, self._wanted, tuple(job.timed))
        self._recorded = Recorded(job, adjoint(job.program, self._places), threads, report)
        self.solution: Solution = self._recorded.solution

    def pull_back(self, **seeds: Any) -> dict[Hashable, np.ndarray]:
        """The gradient of a number, given its slopes in parts of the solution, by their names.

        Each member has its own gradient, along the first axis, but for tables, which all share.
        """
        job, program, dx = self._job, self._job.program, self._job.problem.grid.dx
        if unknown := set(seeds) - set(self.solution.parts()):
            raise TypeError(f"the solution has no part named {min(unknown)!r}")
        saved, totals = pull_back_finish(job, seeds)
        timed = not self._wanted.isdisjoint(job.timed)
        found = self._recorded.pull_back(saved, totals, timed)

        slopes: dict[Hashable, Any] = {"u0": found.rows[:, : program.given_rows]}
        profiles = [name for name in program.profiles if name in self._wanted]
        slopes |= dict(zip(profiles, found.rows[:, program.rows :].swapaxes(0, 1), strict=True))
        slopes |= {table.name: own for table, own in zip(program.tables, found.tables, strict=True)}
        if timed:
            slopes |= pull_back_controls(job.timed, found.controls, job.knots, dx)
        graph, sources = _reverse_setup(program.setup, self._wanted, self._places)

        def leaf(node: Node) -> Any:
            if node.op == "inside":
                return True
            seed = node.op == "row"
            return (
                found.constants[:, node.data, None]
                if seed
                else setup_leaf(job, job.inputs, found.constants, node)
            )

        with np.errstate(all="ignore"):
            for place, slope in zip(sources, graph.evaluate(leaf), strict=True):
                name = program.tables[place.at].name if place.kind == "table" else place.at
                shared = place.kind == "table" and np.ndim(slope) > len(program.tables[place.at].shape)
                slope = slope.sum(0) if shared else slope if place.kind == "table" else slope[:, 0]
                slopes[name] = slopes.get(name, 0.0) + slope
        slopes = {name: slopes.get(name, np.zeros(len(totals))) for name in ("u0", *self._wanted)}
        if not all(np.isfinite(slope).all() for slope in slopes.values()):
            raise OverflowError(
                f"the gradient through {job.problem.scheme.describe()['name']} is too large for "
                f"{job.problem.dtype.name}, or that of the loss is not finite. Sharp fronts amplify small changes "
                "at every step: use a shorter time, or a gentler scheme such as WENO(steepen=False) or 'godunov'"
            )
        return slopes


@functools.lru_cache(maxsize=128)
def _reverse_setup(
    setup: Graph, wanted: frozenset[Hashable], places: frozenset[Place]
) -> tuple[Graph, list[Place]]:
    """The graph from the constants' cotangents, which are its rows, to terms of the inputs'; and whose those are."""
    seeds = [
        Expr("row", data=k) if Place("constant", k) in places else 0.0 for k in range(len(setup.outputs))
    ]
    terms = pull_back(
        setup, setup.operands(), seeds, lambda node: node.data in places or node.data.at in wanted
    )
    return Graph.record([value for _, value in terms]), [node.data for node, _ in terms]
