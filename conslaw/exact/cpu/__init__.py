"""Cut an exact problem into short tasks, and run them."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ...backends.cpu.jit import pack
from ...backends.cpu.team import Report, Team, available_threads
from ...backends.job import Solution
from ...problem import Problem
from ..hopf.job import Job
from ..hopf.layout import COLUMNS, SEARCHED
from ..tracking.member import MEMBER_WORK, Member, roughness
from .calls import addresses
from .formulas import OVERRUN, compile_formulas
from .kernels import fill, lay, meet

# Work is counted in saved values of a closed-form flux, which take a few nanoseconds each.
_TASK = 3e6
_WORTH_A_THREAD = 3e5
_PIECE_COST, _SPAN_COST, _SEARCH_COST = 15, 1000, 10
_TILE = 1 << 15
_GROUP_ENTRIES = 1 << 18


class _Run:
    """The steps of the Lax-Hopf solver, which fill the output for a group of members."""

    def __init__(self, problem: Problem, job: Job, out: Solution) -> None:
        self.problem, self.job, self.out = problem, job, out
        grid, times = problem.grid, problem.times
        searched = bool(job.integers[:, SEARCHED].any())
        self.code = compile_formulas(job.formulas)
        self.addresses = addresses(self.code, searched)
        self.bounded = problem.left is not None or problem.right is not None
        self.first_row = int(np.count_nonzero(times / grid.dx == 0))
        span_of = np.maximum(np.searchsorted(job.spans[:-1] / grid.dx, times / grid.dx) - 1, 0)
        self.clock = pack((times, span_of, float(grid.right - grid.left)))
        # Every tile looks through all the pieces. Tiles depend on nothing else, so that no bit does.
        self.tile = min(grid.cells, max(_TILE, job.size // 4))
        self.slowness = _SEARCH_COST if searched else 1
        self.row_work = self.slowness * (grid.cells + _PIECE_COST * (job.size + 2 * self.bounded))
        self.span_work = self.slowness * _SPAN_COST * self.bounded
        self.member_work = self.row_work * times.size + self.span_work * (job.spans.size - 1)

    def solve_all(self, team: Team) -> None:
        """Solve every member, in groups."""
        job, members, threads = self.job, self.problem.batch.size, team.threads
        task = min(_TASK, members * self.member_work / (8 * threads)) if threads > 1 else _TASK
        entries = COLUMNS * job.capacity(slice(0), job.size)
        size = 1 if job.separate else max(1, min(int(task / self.member_work), _GROUP_ENTRIES // entries))
        groups = [slice(first, min(first + size, members)) for first in range(0, members, size)]
        if len(groups) >= 4 * threads:
            team.share(lambda group: self.solve(group, team, alone=True), groups)
        else:
            for group in groups:
                self.solve(group, team, alone=threads == 1)

    def solve(self, members: slice, team: Team, alone: bool) -> None:
        """Solve `members`, on this thread if `alone`."""
        job, cells, count = self.job, self.problem.grid.cells, self.problem.times.size
        size = members.stop - members.start
        places, states, means = job.pieces(members.start, members.stop)
        tables = np.empty((size, COLUMNS * job.capacity(members, states.shape[1])))
        group = pack((self.addresses, job.facts[members], job.integers[members], tables))
        lay(group, places, states, means, cells)
        del places, states, means
        history = self._meet(group, members, team)
        out = tuple(array[members] for array in self.out[:3])
        out[0][:, : self.first_row] = job.first_row[members, None]
        row_work = size * self.row_work

        # A task is whole rows, or whole tiles of one, so that threads seldom fault in the same page.
        most = _TASK if alone else min(_TASK, size * self.member_work / (8 * team.threads))
        rows = max(1, int(most / row_work))
        width = cells if most >= row_work else self.tile * max(1, int(most / row_work * cells / self.tile))

        def run_task(task: tuple[int, int]) -> None:
            first, start = task
            last, stop = min(first + rows, count), min(start + width, cells)
            stack = np.empty(2 * self.tile + 4, np.int64), np.empty(self.tile + 2)
            scratch = np.empty(self.tile + OVERRUN)
            fill(group, (first, last, start, stop, self.tile), self.clock, history, stack, scratch, out)
            team.credit(row_work * (last - first) * (stop - start) / cells)

        tasks = itertools.product(range(self.first_row, count, rows), range(0, cells, width))
        team.share(run_task, tasks, alone=alone)
        team.credit(size * self.row_work * self.first_row)

    def _meet(self, group: Any, members: slice, team: Team) -> np.ndarray:
        """Add the pieces that the boundaries send in, and return the kernel's history."""
        job, grid, size = self.job, self.problem.grid, members.stop - members.start
        spans = (job.spans.size - 1) * self.bounded
        history = np.empty((size, 2 * spans), np.int64)
        if spans:
            given = (job.given[members] if len(job.given) > 1 else job.given).reshape(-1, 4 * spans)
            inputs = (job.spans / grid.dx, given, np.empty((size, 4)), history)
            stride = max(1, int(_TASK / (size * self.span_work)))
            for first in range(0, spans, stride):
                if not team.stopped:
                    meet(group, (first, min(first + stride, spans), grid.cells), *inputs)
                    team.credit(size * self.span_work * min(stride, spans - first))
        return history


def run(problem: Problem, threads: int | None, report: Report | None) -> Solution:
    """Solve `problem` exactly."""
    job, members = Job(problem, np.dtype(np.float64)), problem.batch.size
    shape = (members, problem.times.size)
    out = Solution(
        np.empty((*shape, problem.grid.cells), problem.dtype), *np.zeros((2, *shape), problem.dtype)
    )
    if len(job.tracked) > 1:  # if any has too many fronts, say so before solving the rest
        Member(problem, job, max(job.tracked, key=lambda k: roughness(job, k)))
    work = _Run(problem, job, out) if len(job.tracked) < members else None
    total = len(job.tracked) * MEMBER_WORK + (members * work.member_work if work else 0)
    threads = min(threads or available_threads(), 1 + int(total / _WORTH_A_THREAD))
    with Team(threads, total, report) as team:
        if work:
            work.solve_all(team)
        team.share(
            lambda k: Member(problem, job, k).solve(out, team), job.tracked, alone=len(job.tracked) < 2
        )
    return out
