"""The kernel that steps a window of the grid in each block, with the state in shared memory.

A small grid is one window. A large one is cut into tiles; a tile's window has a halo wide enough for all the
steps of a launch, so blocks never wait for each other. Every cell gets the same bits however the grid is cut.
A step that needs the whole grid has one window of any size. Rows that do not fit spill to global memory.

Three rules rule out races:

- Each function here that touches shared memory ends at a barrier, and within a pass no thread reads what
  another writes.
- Whether a barrier is reached depends on the member and the launch, never on the thread.
- A cell keeps to one thread. That thread also writes the ghosts that copy the cell, and the thread of an
  end's face writes that end's totals.

Loops over cells use `while`: a `range` with a variable step costs a division, and registers to unroll it.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import cuda

from ...domain.profiles import OUTSIDE
from ..march import PROGRESS, RUNNING, STATUS, build_follow, build_march
from .code import COPIED, FIRST_STEP, GHOSTS, MARGIN, PAD, PASS, PASSES, ROWS, SHAPE, SPILLED, TOTALS
from .device import Device


class Block(NamedTuple):
    """The time loop's machine, as one thread sees it. Pointers to rows point at the window's first cell."""

    thread: int
    threads: int
    first_step: int
    passes: int
    constants: Any
    controls: Any
    control_count: int
    totals: Any  # two buffers of `total_count` entries each
    total_count: int
    sides: Any
    state: Any  # two buffers of `rows` rows each
    work: Any
    stride: int
    rows: int
    ghosts: int
    margin: int
    cells: int  # of the whole grid
    periodic: bool
    start: int  # the window's first cell on the grid, and its size
    size: int
    own_start: int  # the tile's first cell on the grid, and its size
    own_size: int
    saved: int  # how many rows are
    checks: Any
    u: Any  # this member's results
    saved_totals: Any
    failed: Any


def _build_passes(device: Device, real: Any) -> Any:
    pointer, run_pass = device.pointer, device.external(PASS, real)
    shape = device.external(SHAPE, np.int64)

    @device.jit
    def renew_ghosts(w: Block, k: int, target: Any, i: int) -> None:
        """Copy cell `i` to its ghosts: on a ring of one window, whole turns away; else, beside it."""
        ring = w.periodic and w.own_size == w.cells
        turn = w.size if ring else 1
        for entry in range(shape((COPIED + k,)), shape((COPIED + k + 1,))):
            r = shape((entry,))
            row = pointer(w.work, r * w.stride) if r >= 0 else pointer(target, (-1 - r) * w.stride)
            ghost = i - turn
            while (ring or i == 0) and ghost >= -w.ghosts:
                row[ghost] = row[i]
                ghost -= turn
            ghost = i + turn
            while (ring or i == w.size - 1) and ghost < w.size + w.ghosts:
                row[ghost] = row[i]
                ghost += turn

    @device.jit
    def run_passes(
        w: Block, first: int, last: int, side: int, ratio: Any, elapsed: Any, segment: int
    ) -> None:
        source = pointer(w.state, side * w.rows * w.stride)
        target = pointer(w.state, (1 - side) * w.rows * w.stride)
        totals, next_totals = (
            pointer(w.totals, side * w.total_count),
            pointer(w.totals, (1 - side) * w.total_count),
        )
        controls = pointer(w.controls, segment * w.control_count)
        for k in range(first, last):
            i = w.thread - w.margin
            while i < w.size + w.margin:
                run_pass((
                    w.constants, controls, totals, next_totals, source, target, w.work,
                    k, i, w.stride, w.size, -1 - w.start, w.cells - 1 - w.start, ratio, elapsed,
                ))  # fmt: skip
                if 0 <= i < w.size and (i < w.ghosts or i >= w.size - w.ghosts):
                    renew_ghosts(w, k, target, i)
                i += w.threads
            cuda.syncthreads()

    return run_passes


def _build_move(device: Device, real: Any, run_passes: Any) -> tuple[Any, Any]:
    pointer = device.pointer

    @device.jit
    def keep_totals(w: Block, side: int, target: Any) -> None:
        """Copy out the totals of the ends that this tile has."""
        for k in range(w.total_count if w.thread == 0 else 0):
            if w.own_start + w.own_size == w.cells if w.sides[k] else w.own_start == 0:
                target[k] = w.totals[side * w.total_count + k]

    @device.jit
    def save(w: Block, side: int, index: int) -> None:
        for r in range(w.saved):
            source = pointer(w.state, (side * w.rows + r) * w.stride + w.own_start - w.start)
            target = pointer(w.u, (index * w.saved + r) * w.cells + w.own_start)
            checks, i = pointer(w.checks, 4 * r), w.thread
            least, most, lower, upper = checks[0], checks[1], checks[2], checks[3]
            while i < w.own_size:
                value = source[i]
                if not least <= value <= most:
                    w.failed[index] = 1  # any threads that meet here write the same
                value = value if value > lower else lower
                target[i] = value if value < upper else upper
                i += w.threads
        keep_totals(w, side, pointer(w.saved_totals, index * w.total_count))
        cuda.syncthreads()  # the next step may overwrite this buffer

    @device.jit
    def move(w: Block, side: int, ratio: Any, elapsed: Any, segment: int, index: int) -> int:
        if ratio > real(0):
            run_passes(w, w.first_step, w.passes, side, ratio, elapsed, segment)
            side = 1 - side
        if index >= 0:
            save(w, side, index)
        return side

    return move, keep_totals


def _planned(device: Device, real: Any, move: Any) -> tuple[Any, Any]:
    """Whether a member has steps in a task, and the function that takes them. The plan is a Schedule.

    Each member starts `skipped` steps after the saved time before `first_save`. The result is the side that holds
    the state, or -1 if nothing more will need it.
    """
    pointer, march = device.pointer, build_march(device.jit, real, move)

    @device.jit
    def first_step(plan: Any, m: int, task: Any) -> int:
        skipped, _, first_save, _, count, _ = task
        return skipped + (plan[2][m * count + first_save - 1] if first_save else 0)

    @device.jit
    def has_steps(plan: Any, m: int, task: Any) -> bool:
        _, _, _, last_save, count, _ = task
        return last_save < count or first_step(plan, m, task) <= plan[2][(m + 1) * count - 1]

    @device.jit
    def drive(w: Block, plan: Any, m: int, task: Any, side: int) -> int:
        _, length, first_save, last_save, count, segments = task
        first, last_ratio, save_step, save_ratio = plan
        own = (
            first[m * (segments + 1) : (m + 1) * (segments + 1)],
            pointer(last_ratio, m * segments),
            save_step[m * count + first_save : m * count + last_save],
            pointer(save_ratio, m * count + first_save),
        )
        begin = first_step(plan, m, task)
        side = march(w, own, side, begin, begin + length)
        return side if last_save < count or begin + length <= save_step[(m + 1) * count - 1] else -1

    return has_steps, drive


def _following(device: Device, real: Any, move: Any) -> tuple[Any, Any]:
    """The same, for steps that follow the solution. The plan is a Course's, up to its progress.

    Every thread keeps its own clock. All read the same totals, and so make the same moves.
    """
    pointer = device.pointer

    @device.jit
    def total(w: Block, side: int, k: int) -> Any:
        value = w.totals[side * w.total_count + k]
        cuda.syncthreads()  # the next trial may overwrite it
        return value

    follow = build_follow(device.jit, real, move, total)

    @device.jit
    def has_steps(plan: Any, m: int, task: Any) -> bool:
        return pointer(plan[3], m * PROGRESS)[STATUS] == RUNNING

    @device.jit
    def drive(w: Block, plan: Any, m: int, task: Any, side: int) -> int:
        _, length, _, last_save, _, _ = task
        knots, times, rule, progress = plan
        kept, own = pointer(progress, m * PROGRESS), cuda.local.array(PROGRESS, np.float64)
        for k in range(PROGRESS):
            own[k] = kept[k]
        unused = pointer(rule, 0)  # in the place of the logs
        side = follow(w, (knots, times[:last_save], rule, own, unused, unused), unused, False, side, length)
        for k in range(PROGRESS if w.thread == 0 else 0):
            kept[k] = own[k]
        return side

    return has_steps, drive


@functools.cache
def window_body(device: Device, dtype: np.dtype, following: bool) -> Callable[..., None]:
    """The kernel's body, for one precision and one kind of time loop."""
    real, pointer = dtype.type, device.pointer
    whole: Any = np.int64
    run_passes, shape = _build_passes(device, real), device.external(SHAPE, np.int64)
    move, keep_totals = _build_move(device, real, run_passes)
    has_steps, drive = (_following if following else _planned)(device, real, move)

    @device.jit
    def load(w: Block, source: Any, outside: int, row: Any) -> None:
        """Fill a row of the window from one of the grid, with more cells `outside`. The caller has the barrier."""
        i = w.thread - w.ghosts
        while i < w.size + w.ghosts:
            cell = w.start + i
            if not 0 <= cell < w.cells:
                cell = cell % w.cells if w.periodic else min(max(cell, -outside), w.cells - 1 + outside)
            row[i] = source[cell]
            i += w.threads

    def advance(numbers: Any, arrays: Any) -> None:
        """Take up to `length` steps of one tile, from the states `before` to `after`.

        The steps lead to the saved times `first_save` to `last_save`, and earlier launches have `skipped` so
        many of them. Each member stops at the last of those times.
        """
        (
            first_block, skipped, length, first_save, last_save,
            cells, count, periodic, segments, shared_profiles, shared_controls, control_count, known,
            profiled, given_rows, saved_rows, stride, tiles, halo, spilled,
        ) = numbers  # fmt: skip
        (
            sides, u0, constants, checks, controls, profiles, u, saved_totals, failed, spill, before, after,
        ) = arrays[:12]  # fmt: skip
        plan, task = arrays[12:], (skipped, length, first_save, last_save, count, segments)
        first_step, passes, totals = shape((FIRST_STEP,)), shape((PASSES,)), shape((TOTALS,))
        pad, rows, ghosts, margin = shape((PAD,)), shape((ROWS,)), shape((GHOSTS,)), shape((MARGIN,))
        thread, threads = whole(cuda.threadIdx.x), whole(cuda.blockDim.x)
        m, tile = divmod(first_block + cuda.blockIdx.x, tiles)
        if not has_steps(plan, m, task):
            return  # the whole block, whose member has finished
        own_start, own_stop = tile * cells // tiles, (tile + 1) * cells // tiles
        start, stop = own_start - halo, own_stop + halo
        if not periodic:
            start, stop = max(start, 0), min(stop, cells)
        shared = pointer(cuda.shared.array(0, dtype), 0)
        state = (
            pointer(spill, (m * tiles + tile) * spilled + pad)
            if shape((SPILLED,))
            else pointer(shared, 2 * totals + pad)
        )
        work = pointer(state, 2 * rows * stride)
        origin = 0 if following else first_save  # the saved time from which the time loop counts
        saved = m * (last_save - first_save) + origin - first_save
        kept, zero = m * (rows * cells + totals), real(0)
        w = Block(
            thread, threads, first_step, passes, pointer(constants, m * known),
            pointer(controls, 0 if shared_controls else m * segments * control_count), control_count,
            shared, totals, pointer(sides, 0), state, work, stride, rows, ghosts,
            margin, cells, periodic != 0, start, stop - start, own_start, own_stop - own_start,
            saved_rows, pointer(checks, 4 * m * saved_rows), pointer(u, saved * saved_rows * cells),
            pointer(saved_totals, saved * totals), pointer(failed, m * count + origin),
        )  # fmt: skip

        fresh = skipped == 0 and first_save == 0
        for k in range(totals if thread == 0 else 0):
            shared[k] = shared[totals + k] = zero if fresh else before[kept + rows * cells + k]
        for r in range(profiled):
            load(
                w,
                pointer(
                    profiles, (r + (0 if shared_profiles else m * profiled)) * (cells + 2 * OUTSIDE) + OUTSIDE
                ),
                OUTSIDE,
                pointer(work, r * stride),
            )
        for r in range(given_rows if fresh else rows):
            source = pointer(u0, (m * given_rows + r) * cells) if fresh else pointer(before, kept + r * cells)
            load(w, source, 0, pointer(state, r * stride))
        cuda.syncthreads()
        if fresh:
            run_passes(w, 0, first_step, 0, zero, zero, 0)

        side = drive(w, plan, m, task, 1 if fresh else 0)
        if side >= 0:
            keep_totals(w, side, pointer(after, kept + rows * cells))
            for r in range(rows):
                source = pointer(state, (side * rows + r) * stride + own_start - start)
                target = pointer(after, kept + r * cells + own_start)
                i = thread
                while i < w.own_size:
                    target[i] = source[i]
                    i += threads

    return advance
