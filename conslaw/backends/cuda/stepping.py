"""Cut a time-stepping problem into parts that fit the device and launches that are short, and run them."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...problem import Problem
from ...trace.expr import Captured
from ..following import Course
from ..job import Job, Solution, checks, finish, lay_out, prepare
from ..march import RUNNING, STATUS
from .code import emit_passes
from .device import Code, Device, Pace, Report, parts, share_memory
from .geometry import fit
from .passes import plan_passes
from .window import window_body

_FULL_DEVICE = 2048  # blocks that keep any device busy
_CELL_OVERHEAD = 20  # what a step costs in each cell, besides its formulas
_TRIALS = 2  # what a step that follows the solution costs, in planned ones


class _Run(abc.ABC):
    """One job, laid out for the window kernel. Its `plan` has a row for each member, or is `common` to all."""

    pace: Pace

    def __init__(
        self, device: Device, job: Job, common: Sequence[np.ndarray], plan: Sequence[np.ndarray]
    ) -> None:
        problem, program, following = job.problem, job.program.to_compile(), job.schedule is None
        self.device, self.job, self.dtype = device, job, problem.dtype
        self.given = given = lay_out(job)
        self.checks, self.totals, self.saved = checks(job), len(program.totals), program.saved
        (members, self.cells), self.count = problem.u0.shape, problem.times.shape[-1]
        passes, itemsize = plan_passes(program), self.dtype.itemsize
        reach = program.reach if program.local else None
        self.geometry = geometry = fit(device, passes, reach, self.cells, itemsize)
        self.step_work = max(geometry.stride, device.threads) * (passes.cost + _CELL_OVERHEAD)

        inputs = (given.u0, given.constants, self.checks, given.controls, given.profiles, *plan)
        for_all = sum(array.nbytes for array in (*common, *(own for own in inputs if len(own) == 1)))
        self.state_size = program.rows * self.cells + self.totals
        own = sum(array[0].nbytes for array in inputs if len(array) > 1) + self.count
        own += (2 * self.state_size + geometry.tiles * geometry.spilled) * itemsize
        row = (self.saved * self.cells + self.totals) * itemsize
        self.group, self.saves = share_memory(device, for_all, own, row, self.count)
        self.saves = min(self.saves, max(1, int(device.block_work / self.step_work)))

        self.numbers = (
            self.cells, self.count, problem.periodic, given.controls.shape[1], len(given.profiles) == 1,
            len(given.controls) == 1, given.controls.shape[2], program.constants, len(program.profiles),
            program.given_rows, self.saved, geometry.stride, geometry.tiles, geometry.halo, geometry.spilled,
        )  # fmt: skip
        formulas = passes, tuple(map(Captured, given.tables)), geometry.spilled > 0
        code = Code(emit_passes, formulas, 8 * itemsize)
        self.kernel = device.kernel(window_body(device, self.dtype, following), code)
        self.sides = device.upload(np.array([total.side for total in program.totals], np.int64))
        self.u = np.empty((members, self.count, self.saved, self.cells), self.dtype)
        self.crossed = np.empty((members, self.count, self.totals), self.dtype)
        self.failed = np.zeros((members, self.count), np.uint8)

    def solve(self, members: slice) -> bool:
        """Solve `members`, whose state stays on the device throughout. Returns whether the run goes on."""
        device, given, size = self.device, self.given, members.stop - members.start
        inputs = [array[members] for array in (given.u0, given.constants, self.checks)]
        inputs += [array[members] if len(array) > 1 else array for array in (given.controls, given.profiles)]
        widths = (
            self.saves * self.saved * self.cells,
            self.saves * self.totals,
            self.geometry.tiles * self.geometry.spilled,
        )
        u, crossed, spill = (device.empty(size * width, self.dtype) for width in widths)
        failed = device.upload(self.failed[members])
        arrays = (self.sides, *map(device.upload, inputs), u, crossed, failed, spill)
        for saves in self._advance(members, arrays):
            self.pace.settle()
            # Steps that follow the solution go on, since they may yet stop with a better reason.
            if device.download(failed, self.failed[members]).any() and self.job.schedule is not None:
                return False
            device.download(u, self.u[members, saves])
            device.download(crossed, self.crossed[members, saves])
        return True

    @abc.abstractmethod
    def _advance(self, members: slice, arrays: tuple[Any, ...]) -> Iterator[slice]:
        """Step through each part of the saved times, and yield it."""

    def _round_steps(self, blocks: int) -> int:
        """The steps that each of so many blocks may take in a launch."""
        budget = min(self.device.block_work, self.device.launch_work / min(blocks, _FULL_DEVICE))
        return max(1, int(budget / self.step_work))

    def _round(
        self, blocks: int, task: tuple[int, ...], arrays: tuple[Any, ...], steps: int, done: float
    ) -> None:
        """Launch each block once, for the work of so many `steps`. That stands for `done` of the whole."""
        device, geometry, work = self.device, self.geometry, self.step_work * steps
        for some in parts(0, blocks, device.launch_work / work):
            size = some.stop - some.start
            shape = size, geometry.threads, geometry.shared_bytes
            device.launch(self.kernel, *shape, (some.start, *task, *self.numbers), arrays)
            self.pace.credit(work * max(size, device.launch_work / device.block_work), done * size / blocks)


class _Planned(_Run):
    """A job with a schedule. Launches queue up, and each round swaps two copies of the state."""

    def __init__(self, device: Device, job: Job, report: Report | None) -> None:
        super().__init__(device, job, (), job.schedule)
        self.pace = Pace(device, self.failed.size + float(job.schedule.save_step[:, -1].sum()), report)

    def _advance(self, members: slice, arrays: tuple[Any, ...]) -> Iterator[slice]:
        device, geometry, save_step = self.device, self.geometry, self.job.schedule.save_step[members]
        plan = [device.upload(array[members]) for array in self.job.schedule]
        states = [device.empty(len(save_step) * self.state_size, self.dtype) for _ in range(2)]
        for saves in parts(0, self.count, self.saves):
            steps = save_step[:, saves] - (save_step[:, saves.start - 1, None] if saves.start else 0)
            blocks, last = len(steps) * geometry.tiles, int(steps[:, -1].max()) + 1
            length = min(self._round_steps(blocks), geometry.steps or last, last)
            rounds = range(0, last, length)
            # A saved time costs a step too, and the member with the longest step has the most in a round.
            crowded = np.unique(steps[np.argmin(steps[:, -1])] // length, return_counts=True)[1].max()
            share = (steps.size + steps[:, -1].sum()) / len(rounds)
            for skipped in rounds:
                task = skipped, length, saves.start, saves.stop
                self._round(blocks, task, (*arrays, *states, *plan), length + crowded, share)
                states.reverse()
            yield saves


@dataclasses.dataclass
class _Averages:
    """Each member's saved rows among some `states`. They are fetched only to say why a run has stopped."""

    run: _Run
    states: Any

    def __getitem__(self, member: int) -> np.ndarray:
        own = self.states[member * self.run.state_size :]
        return self.run.device.download(own, np.empty(self.run.saved * self.run.cells, self.run.dtype))


class _Following(_Run):
    """A job whose steps follow the solution. The host reads its progress after each round."""

    def __init__(self, device: Device, job: Job, report: Report | None) -> None:
        self.course = course = Course(job, recorded=False)
        super().__init__(device, job, course.plan[:3], [course.progress])
        self.common = tuple(map(device.upload, course.plan[:3]))
        self.pace = Pace(device, len(course.progress), report)

    def _advance(self, members: slice, arrays: tuple[Any, ...]) -> Iterator[slice]:
        device, course, progress = self.device, self.course, self.course.progress[members]
        size, done = len(progress), 0.0
        states, length = (
            device.empty(size * self.state_size, self.dtype),
            -(-self._round_steps(size) // _TRIALS),
        )
        for saves in parts(0, self.count, self.saves):
            progress[:, STATUS], skipped = RUNNING, 0
            kept, steps = device.upload(progress), _TRIALS * length + saves.stop - saves.start
            while course.running(members, _Averages(self, states)):
                task = skipped, length, saves.start, saves.stop
                self._round(size, task, (*arrays, states, states, *self.common, kept), steps, 0.0)
                device.download(kept, progress)
                skipped, before, done = skipped + length, done, course.done(members)
                self.pace.credit(device.launch_work, done - before)
            yield saves


def run(device: Device, problem: Problem, report: Report | None) -> Solution:
    """Solve `problem` with its time-stepping scheme."""
    job = prepare(problem)
    own = (_Following if job.schedule is None else _Planned)(device, job, report)
    for members in parts(0, problem.batch.size, own.group):
        if not own.solve(members):
            break
    return finish(job, own.u, own.crossed, own.failed)
