"""Cut a time-stepping problem into short tasks, and run them."""

from __future__ import annotations

import os
import threading

import numpy as np

from ...problem import Problem
from ..job import Solution, finish, prepare
from ..program import CONSTANTS
from .crew import Crew, Report, available_threads
from .sweep import compile_program
from .window import window_kernel

_TASK = 5e8
"""The operations in one call of the kernel: some 10 ms, so that Ctrl-C and progress are prompt."""

_WORTH_A_THREAD = 5e7
_STEP_OVERHEAD = 100  # what a step costs besides its cells, in cells
_SAVE_COST = 30  # operations for each saved value


def _tiling(cells: int, reach: int, cost: float, itemsize: int) -> tuple[int, int]:
    """The number of tiles, and the steps that a tile takes on its own.

    Cheap schemes are bound by memory, so their tiles fit the first-level cache; the rest, the second.
    """
    tile = int(os.environ.get("TILE", 0)) or (12288 if cost < 30 else 65536) // itemsize
    if cells <= 1.5 * tile:
        return 1, 0
    return -(-cells // tile), max(1, tile // int(os.environ.get("HALO", 48)) // reach)


def run(problem: Problem, threads: int | None, report: Report | None) -> Solution:
    """Solve `problem` with its time-stepping scheme."""
    job, dtype = prepare(problem), problem.dtype
    program, plan = job.program, tuple(job.schedule)
    code, advance = compile_program(program, 8 * dtype.itemsize), window_kernel(dtype)
    (members, cells), count = job.u0.shape, problem.times.size
    u, crossed = np.empty((members, count, cells), dtype), np.empty((2, members, count), dtype)
    failed = np.zeros((members, count), np.uint8)
    out = (u, crossed, np.zeros((members, 4), dtype), failed)
    given = (job.u0, job.constants, job.profiles, job.gate_edges, job.checks)

    steps = job.schedule.save_step[:, -1] + 1
    work = (cells + _STEP_OVERHEAD) * ((steps + count) * code.cost + count * _SAVE_COST)
    total = float(work.sum())
    threads = min(threads or available_threads(), 1 + int(total / _WORTH_A_THREAD))
    task_size = min(_TASK, total / (8 * threads)) if threads > 1 else _TASK
    tiles, round_steps = _tiling(cells, program.reach, code.cost, dtype.itemsize)
    halo = (round_steps + 1) * program.reach if tiles > 1 else 0  # one more for the start

    line = 64 // dtype.itemsize
    margin = -(-code.pad // line) * line
    # Rows start on cache lines, and never a whole number of pages apart, where loads wait for stores.
    stride = (-(-(-(-cells // tiles) + 2 * halo + code.lead + 2 * margin) // line) | 1) * line
    size = (2 * program.rows + program.work_rows + 1) * stride + CONSTANTS + job.constants.shape[1] + line
    local = threading.local()

    def call(task: tuple[int, ...], before: np.ndarray, after: np.ndarray) -> None:
        if not hasattr(local, "space"):
            local.space = np.zeros(size, dtype)
            origin = -local.space.ctypes.data % 64 // dtype.itemsize + margin + code.lead
            local.layout = (
                program.rows,
                program.work_rows,
                program.ghosts,
                stride,
                origin,
                tiles,
                halo,
                int(problem.periodic),
            )
        advance(task, local.layout, code.table, local.space, before, after, given, plan, out)

    def run_group(group: tuple[int, int], spread: bool = False) -> None:
        last, load = int(steps[slice(*group)].max()), float(work[slice(*group)].sum())
        length = round_steps or (last if load <= 2 * _TASK else max(1, int(last * _TASK / load)))
        before, after = np.empty((2, group[1] - group[0], program.rows, cells if length < last else 0), dtype)
        round_load = load * min(length / last, 1)
        parts = min(
            tiles,
            max(
                int(round_load / _TASK) + 1,
                4 * crew.threads
                if spread and round_load > _WORTH_A_THREAD
                else crew.threads
                if spread
                else 1,
            ),
        )
        for begin in range(0, last, length):

            def run_part(
                part: int, begin: int = begin, before: np.ndarray = before, after: np.ndarray = after
            ) -> None:
                call(
                    (*group, part * tiles // parts, (part + 1) * tiles // parts, begin, begin + length),
                    before,
                    after,
                )
                crew.credit(round_load / parts)

            if spread:
                crew.share(run_part, range(parts))
            else:
                for part in range(parts):
                    if not crew.stopped:
                        run_part(part)
            if crew.stopped or (begin and failed[slice(*group)].any()):
                return
            before, after = after, before

    cuts = [0, members]
    if members > 1:
        cuts[1:1] = (np.flatnonzero(np.diff(np.cumsum(work) // task_size)) + 1).tolist()
    groups = list(zip(cuts, cuts[1:], strict=False))
    spread = tiles > 1 and threads > 1 and len(groups) < 4 * threads
    with Crew(threads if spread else min(threads, len(groups)), total, report) as crew:
        if spread:
            for group in groups:
                run_group(group, spread=True)
        else:
            crew.share(run_group, groups)
    return finish(problem, u, crossed, failed)
