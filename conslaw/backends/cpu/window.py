"""The Numba kernel that advances windows of the grid.

A small grid is one window. A large one is cut into tiles; a tile's window has a halo wide enough for
several steps, which it takes in the cache and with no word to its neighbours. Every cell gets the same
bits however the grid is cut. The kernel calls sweeps by address, so it is compiled once for each precision.

Steps go round a ring of buffers. Two are enough; with one for each step, they are the tape of a gradient.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ...domain import profiles
from .. import march
from ..march import RUNNING, STATUS
from . import intrinsics, rows, sweep
from .intrinsics import FLUSH_TO_ZERO, copy, pointer, short_loop, swap_float_mode
from .jit import Kernel, inner
from .rows import Window, load, load_profiles, run_prelude, run_sweep

SOURCES = (profiles, march, intrinsics, rows, sweep)


class Tile(NamedTuple):
    """The time loop's machine."""

    w: Window
    states: Any
    buffers: int  # how many of those there are, and the entries in each
    buffer_size: int
    controls: Any
    control_count: int
    fresh: Any  # points at 1 until the window has taken a step
    own_start: int  # the tile's first cell on the grid, and its size
    own_size: int
    sides: Any  # of the totals
    saved: int  # how many rows are; with none, nothing is
    checks: Any
    u: Any  # this member's results
    totals: Any
    failed: Any


@inner
def _keep_totals(t: Tile, state: Any, target: Any) -> None:
    """Copy out the totals of the ends that this tile has."""
    for k in range(len(t.sides)):
        short_loop()
        if t.own_start + t.own_size == t.w.cells if t.sides[k] else t.own_start == 0:
            target[k] = state[-t.w.front - 1 - k]


@inner
def _save(t: Tile, state: Any, index: int) -> None:
    sound = True
    for r in range(t.saved):
        source = pointer(state, r * t.w.stride + t.own_start - t.w.start)
        target = pointer(t.u, (index * t.saved + r) * t.w.cells + t.own_start)
        least, most, lower, upper = (
            t.checks[4 * r],
            t.checks[4 * r + 1],
            t.checks[4 * r + 2],
            t.checks[4 * r + 3],
        )
        for i in range(t.own_size):
            value = source[i]
            sound &= (least <= value) & (value <= most)
            value = value if value > lower else lower
            target[i] = value if value < upper else upper
    if not sound:
        t.failed[index] = 1
    _keep_totals(t, state, pointer(t.totals, index * len(t.sides)))


@inner
def _move(t: Tile, buffer: int, ratio: Any, elapsed: Any, segment: int, index: int) -> int:
    if index >= 0 and not t.saved:
        return buffer
    if ratio > 0:
        source, controls = (
            pointer(t.states, buffer * t.buffer_size),
            pointer(t.controls, segment * t.control_count),
        )
        buffer = buffer + 1 if buffer + 1 < t.buffers else 0
        target = pointer(t.states, buffer * t.buffer_size)
        if elapsed == 0 or t.fresh[0]:
            run_prelude(t.w, controls, (ratio, elapsed))
            t.fresh[0] = 0
        for k in range(1, len(t.w.table) - 1):
            run_sweep(t.w, k, source, target, source, controls, (ratio, elapsed))
    if index >= 0:
        _save(t, pointer(t.states, buffer * t.buffer_size), index)
    return buffer


@inner
def _total(t: Tile, buffer: int, k: int) -> Any:
    return t.states[buffer * t.buffer_size - t.w.front - 1 - k]


def _planned(real: Any) -> tuple[Any, Any]:
    """Whether a member has steps from `begin` on, and the function that takes them. The plan is a Schedule."""
    loop = march.build_march(inner, real, _move)

    @inner
    def drive(t: Tile, plan: Any, m: int, own: int, begin: int, end: int) -> int:
        buffer = loop(t, (plan[0][m], plan[1][m], plan[2][m], plan[3][m]), 1, begin, end)
        return buffer if end <= plan[2][m, -1] else -1

    return inner(lambda plan, m, begin: begin <= plan[2][m, -1]), drive


def _following(real: Any) -> tuple[Any, Any]:
    """The same, for steps that follow the solution. The plan is a Course's, and a log."""
    loop = march.build_follow(inner, real, _move, _total)

    @inner
    def drive(t: Tile, plan: Any, m: int, own: int, begin: int, end: int) -> int:
        knots, times, rule, progress, save_step, save_ratio, log = plan
        mine = knots, times, rule, progress[m], save_step[m], save_ratio[m]
        return loop(t, mine, pointer(log, own * log.shape[1] * 3), log.shape[1] > 0, 1, end - begin)

    return inner(lambda plan, m, begin: plan[3][m, STATUS] == RUNNING), drive


@functools.cache
def window_kernel(dtype: np.dtype, following: bool = False) -> Any:
    """The kernel for one precision, and one kind of time loop."""
    has_steps, drive = (_following if following else _planned)(real := dtype.type)

    def advance(
        task: Any, layout: Any, space: Any, before: Any, after: Any, job: Any, plan: Any, out: Any
    ) -> None:
        """Take steps `begin` to `end` for some members and tiles, from the states `before` to `after`.

        Those have each member's rows and then its totals. The first step starts from buffer 1. Nothing is
        kept in an `after` with no members, or saved in such a `u`.
        """
        first_member, last_member, first_tile, last_tile, begin, end = task
        rows, ghosts, stride, front, origin, buffers, buffer_size, member_size, tiles, halo, periodic = layout
        states, work = space
        table, u0, constants, controls, profiles, tables, sides, checks = job
        u, totals, failed = out
        (_, count, saved, cells), unused = u.shape, pointer(work, 0)
        fresh = pointer(work, origin - front - 1)  # the work rows have no totals
        mode = swap_float_mode(FLUSH_TO_ZERO)
        for m in range(first_member, last_member):
            if not has_steps(plan, m, begin):
                continue
            own_controls = pointer(controls, (m % len(controls)) * controls.shape[1] * controls.shape[2])
            state, kept = (
                pointer(states, (m - first_member) * member_size + origin),
                (m - first_member) * before.shape[1],
            )
            following = pointer(state, buffer_size)
            for tile in range(first_tile, last_tile):
                own_start, own_stop = tile * cells // tiles, (tile + 1) * cells // tiles
                start, stop = own_start - halo, own_stop + halo
                if not periodic:
                    start, stop = max(start, 0), min(stop, cells)
                w = Window(
                    table, pointer(work, origin), pointer(constants, m * constants.shape[1]), pointer(tables, 0),
                    unused, unused, stride, front, ghosts, cells, periodic != 0, tiles == 1, start, stop - start,
                )  # fmt: skip
                t = Tile(
                    w, state, buffers, buffer_size, own_controls, controls.shape[2], fresh, own_start,
                    own_stop - own_start, sides, saved * (len(u) > 0), pointer(checks, 4 * m * saved),
                    pointer(u, m * count * saved * cells), pointer(totals, m * count * len(sides)),
                    pointer(failed, m * count),
                )  # fmt: skip
                load_profiles(w, profiles, m)
                fresh[0] = 1
                for r in range(rows if begin else u0.shape[1]):
                    source = (
                        pointer(before, kept + r * cells)
                        if begin
                        else pointer(u0, (m * u0.shape[1] + r) * cells)
                    )
                    load(w, source, 0, pointer(following if begin else state, r * stride))
                for k in range(len(sides)):
                    short_loop()
                    state[-front - 1 - k] = 0
                    following[-front - 1 - k] = before[m - first_member, rows * cells + k] if begin else 0
                if not begin:
                    run_sweep(w, 0, state, following, state, own_controls, (real(0), real(0)))
                buffer = drive(t, plan, m, m - first_member, begin, end)
                if buffer >= 0 and len(after):
                    last = pointer(state, buffer * buffer_size)
                    for r in range(rows):
                        short_loop()
                        source = pointer(last, r * stride + own_start - start)
                        copy(source, pointer(after, kept + r * cells + own_start), t.own_size)
                    _keep_totals(t, last, pointer(after, kept + rows * cells))
        swap_float_mode(mode)

    return Kernel(advance, dtype.name + "_following" * following, *SOURCES)
