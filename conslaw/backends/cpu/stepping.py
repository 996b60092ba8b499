"""Cut a time-stepping problem into short tasks, and run them."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...program.sweeps import Program
from ..following import Course
from ..job import Job, Solution, checks, finish, lay_out, prepare
from .compiler import processor
from .jit import Packed, pack
from .loop import table_starts
from .sweep import Kernels, compile_program
from .team import Report, Team, available_threads
from .window import window_kernel

# Work is counted in operations on one value; a core does some tens of them in a nanosecond.
_TASK = 5e8  # one call of the kernel, short enough for prompt progress and Ctrl-C
_WORTH_A_THREAD = 2e7
_SAVED_VALUE = 30
_STEP_OVERHEAD = 100  # what a step costs besides its cells, in cells

Group = tuple[int, int]
"""A range of members."""


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Zeros that start on a cache line."""
    space = np.zeros(size + 64 // dtype.itemsize, dtype)
    return space[-space.ctypes.data % 64 // dtype.itemsize :][:size]


class Spacing(NamedTuple):
    """How rows lie in memory, in entries.

    Attributes:
        stride: from one row to the next.
        front: before a row's first cell.
        origin: before the first row's first cell. The totals lie there too.
    """

    ghosts: int
    stride: int
    front: int
    origin: int

    @classmethod
    def of(cls, size: int, dtype: np.dtype, *compiled: tuple[Program, Kernels]) -> Spacing:
        """The spacing for windows of `size` cells, which suits all these programs."""
        line = 64 // dtype.itemsize
        lead, pad = compiled[0][1].lead, max(kernels.pad for _, kernels in compiled)
        front = lead + _round_up(pad + max(kernels.lead for _, kernels in compiled) - lead, line)
        # Loops start on cache lines. Rows are never a whole number of pages apart, where loads wait for stores.
        stride = _round_up(front + size + pad, line) | line
        ghosts = max(program.ghosts for program, _ in compiled)
        return cls(ghosts, stride, front, front + _round_up(len(compiled[0][0].totals), line))

    def buffer(self, rows: int) -> int:
        """The size of a buffer of the state."""
        return rows * self.stride + self.origin - self.front


class Run:
    """One job, laid out for the window kernel."""

    def __init__(self, job: Job) -> None:
        problem, program, dtype = job.problem, job.program, job.problem.dtype
        self.job, self.program, self.dtype = job, program, dtype
        self.kernels = kernels = compile_program(program, 8 * dtype.itemsize)
        given, starts = lay_out(job), table_starts(program)
        tables = np.zeros(starts[-1] * 8 // dtype.itemsize, dtype)
        for table, values, start in zip(program.tables, given.tables, starts, strict=False):
            tables.view(np.float64)[start:].view(np.float32 if table.single else dtype)[: values.size] = (
                values.ravel()
            )
        sides = np.array([total.side for total in program.totals], np.int64)
        arrays = (np.ascontiguousarray(array, dtype) for array in given[:4])
        self.inputs = pack((kernels.table, *arrays, tables, sides, checks(job)))
        (members, self.cells), count = problem.u0.shape, problem.times.shape[-1]
        saved = np.empty((members, count, program.saved, self.cells), dtype)
        totals, failed = np.empty((members, count, len(sides)), dtype), np.zeros((members, count), np.uint8)
        self.out = pack((saved, totals, failed))
        if job.schedule is None:  # a guess, from the first waves
            crossed = problem.times[-1] * problem.top_speed / problem.grid.dx
            self.steps = (2 * crossed).astype(np.int64) + 100
        else:
            self.steps, self.plan = job.schedule.save_step[:, -1] + 1, pack(job.schedule)
        self.work = (self.cells + _STEP_OVERHEAD) * (
            (self.steps + count) * kernels.cost + count * program.saved * _SAVED_VALUE
        )
        self.local = threading.local()

        # With the widest vectors, the cheapest schemes are bound by memory, so their tiles fit the first-level
        # cache. All others fit the second.
        rows = 2 * program.rows + kernels.work_rows
        starved = kernels.cost < 24 and rows == 2 and processor().vector_bits == 512
        cache, halo_share = (32 << 10, 32) if starved else (512 << 10, 48)
        tile = max(cache // (rows * dtype.itemsize), 1024)
        self.tiles = 1 if self.cells <= 1.5 * tile or not program.local else -(-self.cells // tile)
        self.round_steps = max(1, tile // halo_share // program.reach)

    def layout(self, spacing: Spacing, buffers: int, apart: bool, tiles: int, halo: int) -> tuple[int, ...]:
        """The kernel's `layout`. If `apart`, each member has its own buffers."""
        size = spacing.buffer(self.program.rows)
        periodic = int(self.job.problem.periodic)
        return self.program.rows, *spacing, buffers, size, buffers * size * apart, tiles, halo, periodic

    def states(self, members: int) -> np.ndarray:
        """Room for the states of so many members, between rounds."""
        return np.empty((members, self.program.rows * self.cells + len(self.program.totals)), self.dtype)

    def _workspace(self) -> tuple[Packed, Packed]:
        """This thread's layout and space."""
        if not hasattr(self.local, "workspace"):
            halo = (
                (self.round_steps + 1) * self.program.reach if self.tiles > 1 else 0
            )  # one more for the start
            spacing = Spacing.of(
                -(-self.cells // self.tiles) + 2 * halo, self.dtype, (self.program, self.kernels)
            )
            cut = 2 * spacing.buffer(self.program.rows)
            space = aligned(cut + spacing.buffer(self.kernels.work_rows + 1), self.dtype)
            layout = self.layout(spacing, 2, False, self.tiles, halo)
            self.local.workspace = pack(layout), pack((space[:cut], space[cut:]))
        return self.local.workspace

    def _call(self, team: Team, states: list[Packed], load: float, task: tuple[int, ...]) -> None:
        window_kernel(self.dtype)(task, *self._workspace(), *states, self.inputs, self.plan, self.out)
        team.credit(load)

    def follow(self, course: Course, team: Team, spread: bool, group: Group) -> None:
        """Take all the steps of `group`, as the solution allows them."""
        members, size = slice(*group), group[1] - group[0]
        load = float(self.work[members].sum())
        length = int(np.clip(self.steps[members].max() * min(2.0, _TASK / load), 1, 1e5))
        states, begin, done = self.states(size), 0, 0.0
        while not team.stopped and course.running(members, states[:, : self.program.saved * self.cells]):
            plan, task = (*course.plan, course.log(members, length)), (*group, 0, 1, begin, begin + length)
            window_kernel(self.dtype, True)(
                task, *self._workspace(), states, states, self.inputs, plan, self.out
            )
            begin, before, done = begin + length, done, course.done(members) / size
            team.credit(load * (done - before))

    def advance(self, team: Team, spread: bool, group: Group, every: int = 0) -> list[np.ndarray]:
        """Take all the steps of `group`, in rounds. If `spread`, the team shares the tiles of each round.

        Returns the states after `every` so many steps, if that is given.
        """
        members = slice(*group)
        last, load = int(self.steps[members].max()), float(self.work[members].sum())
        length = self.round_steps if self.tiles > 1 else max(1, int(last * 2 * _TASK / load))
        pieces = int(load * min(length / last, 1) / (_TASK / 8 if spread else _TASK)) + 1
        parts = min(self.tiles, _round_up(pieces, team.threads if spread else 1))
        cuts = [part * self.tiles // parts for part in range(parts + 1)]
        size = (group[1] - group[0]) * (min(length, every or last) < last)
        states, kept, begin = [pack(self.states(size)), pack(self.states(size))], [], 0
        while begin < last and not team.stopped:
            end = min(begin + length, last, (begin // every + 1) * every if every else last)
            tasks = [(*group, *tiles, begin, end) for tiles in itertools.pairwise(cuts)]
            call = functools.partial(self._call, team, states, load * (end - begin) / last / parts)
            team.share(call, tasks, alone=not spread)
            begin, states = end, states[::-1]
            if every and end % every == 0 and end < last:
                kept.append(states[0].value.copy())
        return kept

    def threads(self, most: int | None) -> int:
        """How many threads are worth their start."""
        return min(most or available_threads(), 1 + int(self.work.sum() / _WORTH_A_THREAD))

    def groups(self, size: float) -> list[Group]:
        """The members, in groups of about `size` in work."""
        cuts = (
            (np.flatnonzero(np.diff(np.cumsum(self.work) // size)) + 1).tolist() if self.work.size > 1 else []
        )
        return list(itertools.pairwise([0, *cuts, self.work.size]))

    def share(
        self,
        action: Callable[[Team, bool, Group], object],
        groups: list[Group],
        threads: int,
        report: Report | None,
    ) -> None:
        """Call `action(team, spread, group)` for each group, sharing out either the groups or their tiles."""
        spread = self.tiles >= threads > 1 and len(groups) < 4 * threads
        with Team(threads if spread else min(threads, len(groups)), float(self.work.sum()), report) as team:
            team.share(functools.partial(action, team, spread), groups, alone=spread)


def run(problem: Problem, threads: int | None, report: Report | None) -> Solution:
    """Solve `problem` with its time-stepping scheme."""
    return run_job(prepare(problem), threads, report)


def run_job(job: Job, threads: int | None, report: Report | None) -> Solution:
    """The same, once it has been recorded."""
    return finish(
        job, *_run(job, None if job.schedule else Course(job, recorded=False), threads, report).out.value
    )


def plan(job: Job, threads: int | None) -> Job:
    """A job whose steps follow the solution, with those steps as its schedule."""
    course = Course(job, recorded=True)
    _run(job, course, threads, None)
    return course.planned()


def _run(job: Job, course: Course | None, threads: int | None, report: Report | None) -> Run:
    own = Run(job)
    threads = own.threads(threads)
    size = min(_TASK, own.work.sum() / (16 * threads)) if threads > 1 else _TASK
    own.share(
        own.advance if course is None else functools.partial(own.follow, course),
        own.groups(size),
        threads,
        report,
    )
    return own
