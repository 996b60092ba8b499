"""Cut a time-stepping problem into parts that fit the device and launches that are short, and run them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...problem import Problem
from ..job import Solution, finish, prepare
from .code import emit_passes
from .device import Code, Device, Pace, Report, parts, share_memory
from .geometry import fit
from .passes import plan_passes
from .window import window_body

_FULL_DEVICE = 2048  # blocks that keep any device busy
_CELL_OVERHEAD = 20  # what a step costs in each cell, besides its formulas


class _Run:
    """One problem, laid out for the window kernel."""

    def __init__(self, device: Device, problem: Problem, report: Report | None) -> None:
        self.device, self.job, self.dtype = device, prepare(problem), problem.dtype
        job, program, schedule = self.job, self.job.program, self.job.schedule
        (members, self.cells), self.count = job.u0.shape, problem.times.size
        plan = plan_passes(program, job.constants.shape[1])
        self.geometry = geometry = fit(device, plan, program.reach, self.cells, self.dtype.itemsize)
        self.step_work = max(geometry.stride, device.threads) * (plan.cost + _CELL_OVERHEAD)

        itemsize, shared = self.dtype.itemsize, len(schedule.controls) == 1
        common = job.profiles.nbytes + shared * (schedule.controls.nbytes + schedule.slopes.nbytes)
        own = sum(array[0].nbytes for array in (job.constants, *schedule[: 4 if shared else 6]))
        own += (8 + (1 + 2 * program.rows) * self.cells) * itemsize + self.count
        self.group, self.saves = share_memory(device, common, own, (self.cells + 2) * itemsize, self.count)
        self.saves = min(self.saves, max(1, int(device.block_work / self.step_work)))

        self.numbers = (
            self.cells, self.count, problem.periodic, schedule.last_ratio.shape[1], shared,
            len(job.profiles), len(job.gate_edges), geometry.stride, geometry.tiles, geometry.halo,
        )  # fmt: skip
        self.kernel = device.kernel(window_body(device, self.dtype), Code(emit_passes, plan, 8 * itemsize))
        self.common = tuple(map(device.upload, (job.profiles, job.gate_edges)))
        self.u = np.empty((members, self.count, self.cells), self.dtype)
        self.crossed = np.empty((members, self.count, 2), self.dtype)
        self.failed = np.zeros((members, self.count), np.uint8)
        self.pace = Pace(device, self.count * members + float(schedule.save_step[:, -1].sum()), report)

    def solve(self, members: slice) -> None:
        """Solve `members`, whose state stays on the device from the first step to the last."""
        device, job, size = self.device, self.job, members.stop - members.start
        inputs = [array[members] for array in (job.u0, job.constants, job.checks, *job.schedule[:4])]
        inputs += [array[members] if len(array) > 1 else array for array in job.schedule[4:]]
        inputs += [np.zeros((size, 4), self.dtype)]
        u, crossed = (device.empty(size * self.saves * width, self.dtype) for width in (self.cells, 2))
        failed = device.upload(self.failed[members])
        arrays = (*self.common, *map(device.upload, inputs), u, crossed, failed)
        states = [device.empty(size * job.program.rows * self.cells, self.dtype) for _ in range(2)]
        for saves in parts(0, self.count, self.saves):
            self._advance(members, saves, arrays, states)
            self.pace.settle()
            if device.download(failed, self.failed[members]).any():
                return
            device.download(u, self.u[members, saves])
            device.download(crossed, self.crossed[members, saves])

    def _advance(self, members: slice, saves: slice, arrays: tuple[Any, ...], states: list[Any]) -> None:
        """Step to each of `saves`, in rounds. Each round swaps the two `states`."""
        device, geometry, save_step = self.device, self.geometry, self.job.schedule.save_step[members]
        steps = save_step[:, saves] - (save_step[:, saves.start - 1, None] if saves.start else 0)
        blocks, last = len(steps) * geometry.tiles, int(steps[:, -1].max()) + 1
        budget = min(device.block_work, device.launch_work / min(blocks, _FULL_DEVICE))
        length = min(max(1, int(budget / self.step_work)), geometry.steps or last, last)
        rounds = range(0, last, length)
        # A saved time costs a step too, and the member with the longest step has the most in a round.
        crowded = np.unique(steps[np.argmin(steps[:, -1])] // length, return_counts=True)[1].max()
        work, share = self.step_work * (length + crowded), (steps.size + steps[:, -1].sum()) / len(rounds)
        for skipped in rounds:
            for some in parts(0, blocks, device.launch_work / work):
                size, task = some.stop - some.start, (some.start, skipped, length, saves.start, saves.stop)
                shape = size, geometry.threads, geometry.shared_bytes
                device.launch(self.kernel, *shape, task + self.numbers, (*arrays, *states))
                self.pace.credit(
                    work * max(size, device.launch_work / device.block_work), share * size / blocks
                )
            states.reverse()


def run(device: Device, problem: Problem, report: Report | None) -> Solution:
    """Solve `problem` with its time-stepping scheme."""
    job = _Run(device, problem, report)
    for members in parts(0, problem.batch.size, job.group):
        job.solve(members)
        if job.failed[members].any():
            break
    return finish(problem, job.u, np.moveaxis(job.crossed, 2, 0).copy(), job.failed)
