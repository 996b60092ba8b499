"""Take a gradient in little memory.

A short run keeps every state, on a tape. A long one keeps a checkpoint every so many steps, about the root of
their number. On the way back, it tapes one stretch at a time again, and rewinds that.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...problem import limits
from ...program.sweeps import Program
from ..job import Job, Solution, finish
from .compiler import processor
from .jit import pack
from .loop import table_starts
from .rewind import rewind_kernel
from .stepping import Group, Run, Spacing, aligned
from .sweep import compile_program
from .team import Report, Team
from .window import window_kernel

_WHOLE_TAPE = 64 << 20  # bytes, for a whole batch
_STRETCH = 2 << 20  # a shorter tape saves nothing worth having
_GROUPS = 8  # the threads do not set their number, so that they change no bit of a sum over the members


class Cotangents(NamedTuple):
    """Those of a job's `Arrays`. `rows` has the state's, and then those of the profiles that were wanted."""

    rows: np.ndarray
    constants: np.ndarray
    controls: np.ndarray
    tables: list[np.ndarray]


class Recorded:
    """A job that has run forward, and has kept what its `adjoint` will need."""

    def __init__(self, job: Job, adjoint: Program, threads: int | None, report: Report | None) -> None:
        self.run = run = Run(job)
        self.adjoint, self.kernels = adjoint, compile_program(adjoint, 8 * run.dtype.itemsize)
        self.spacing = Spacing.of(run.cells, run.dtype, (adjoint, self.kernels), (job.program, run.kernels))
        self.threads, members, steps = run.threads(threads), len(run.steps), int(run.steps.max())
        size = self.spacing.buffer(job.program.rows) * run.dtype.itemsize
        self.whole = members * (steps + 2) * size <= _WHOLE_TAPE
        self.stretch = steps if self.whole else min(steps, max(math.isqrt(steps), _STRETCH // size))
        together = min(-(-members // _GROUPS), max(1, _WHOLE_TAPE // (self.stretch * size)))
        limits.check_gradient(
            (members * (steps // self.stretch) + self.threads * together * self.stretch) * size
        )
        self.groups = [(first, min(first + together, members)) for first in range(0, members, together)]
        self.kept: dict[Group, list[np.ndarray]] = {}
        run.share(self._forward, self.groups, self.threads, report)
        self.solution: Solution = finish(job, *run.out.value)

    def _room(self, group: Group) -> np.ndarray:
        size = self.spacing.buffer(self.run.program.rows)
        return aligned((group[1] - group[0]) * (self.stretch + 2) * size, self.run.dtype)

    def _work(self) -> np.ndarray:
        rows = max(self.kernels.work_rows, self.run.kernels.work_rows)
        return aligned(self.spacing.buffer(rows + 1), self.run.dtype)

    def _tape(self, group: Group, begin: int, space: tuple[np.ndarray, np.ndarray], saving: bool) -> None:
        """Fill a tape with the stretch that starts at step `begin`."""
        run, none = self.run, self.run.states(0)
        before = self.kept[group][begin // self.stretch - 1] if begin else none
        layout = run.layout(self.spacing, self.stretch + 2, True, 1, 0)
        task, (u, *rest) = (*group, 0, 1, begin, begin + self.stretch), run.out.value
        out = run.out if saving else (u[:0], *rest)
        window_kernel(run.dtype)(task, layout, space, before, none, run.inputs, run.plan, out)

    def _forward(self, team: Team, spread: bool, group: Group) -> None:
        if self.whole:
            self.kept[group] = [self._room(group)]
            self._tape(group, 0, (self.kept[group][0], self._work()), True)
        else:
            self.kept[group] = self.run.advance(team, spread, group, self.stretch)

    def pull_back(self, u: np.ndarray, totals: np.ndarray, controls_wanted: bool) -> Cotangents:
        """The inputs' cotangents, from those of the saved rows and totals."""
        run, adjoint, spacing, dtype = self.run, self.adjoint, self.spacing, self.run.dtype
        _, _, constants, controls, profiles, tables, *_ = run.inputs.value
        members, starts, lanes = len(u), table_starts(adjoint), processor().vector_bits // 8 // dtype.itemsize
        kept = np.zeros((members, adjoint.rows * run.cells + len(adjoint.totals)), dtype)
        by_constant = np.zeros(constants.shape)
        by_control = np.zeros((members, controls.shape[1], controls.shape[2] * controls_wanted))
        by_table: dict[Group, list[np.ndarray]] = {}
        size, taped = spacing.buffer(adjoint.rows), spacing.buffer(run.program.rows)
        layout = (
            adjoint.rows,
            *spacing,
            size,
            taped,
            (self.stretch + 2) * taped,
            int(run.job.problem.periodic),
        )
        inputs = pack((self.kernels.table, constants, controls, profiles, tables))
        seeds = pack(tuple(np.ascontiguousarray(seed, dtype) for seed in (u, totals)))

        def rewind(team: Team, group: Group) -> None:
            tape, work = self.kept[group][0] if self.whole else self._room(group), self._work()
            sums = np.zeros(len(adjoint.totals) + adjoint.constants + adjoint.controls + 2, dtype)
            space = tape, aligned(3 * size, dtype), work, sums, np.zeros((self.stretch + u.shape[1] + 1, 5))
            table_sums = aligned(starts[-1] * lanes, dtype)
            found = kept[slice(*group)], by_constant, by_control, table_sums
            for begin in reversed(range(0, int(run.steps[slice(*group)].max()), self.stretch)):
                if team.stopped:
                    return
                if not self.whole:
                    self._tape(group, begin, (tape, work), False)
                rewind_kernel(dtype)(
                    (*group, begin, begin + self.stretch), layout, space, inputs, run.plan, seeds, found
                )
            by_table[group] = [
                table_sums[first * lanes : last * lanes]
                .view(np.float32 if table.single else dtype)
                .reshape(*table.shape, -1)
                for table, first, last in zip(adjoint.tables, starts, starts[1:], strict=False)
            ]

        with Team(min(self.threads, len(self.groups)), 1.0, None) as team:
            team.share(lambda group: rewind(team, group), self.groups)
        summed = [
            np.sum(parts, (0, -1), dtype=float) for parts in zip(*map(by_table.get, self.groups), strict=True)
        ]
        rows = kept[:, : adjoint.rows * run.cells].reshape(members, -1, run.cells)
        return Cotangents(rows, by_constant, by_control, summed)
