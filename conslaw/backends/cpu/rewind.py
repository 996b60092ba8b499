"""The Numba kernel that runs an adjoint program back along a tape."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .. import march
from .intrinsics import FLUSH_TO_ZERO, copy, pointer, short_loop, swap_float_mode
from .jit import Kernel, inner
from .rows import Window, fold_ghosts, load_profiles, run_prelude, run_sweep
from .window import SOURCES


@inner
def _note(log: Any, buffer: int, ratio: Any, elapsed: Any, segment: int, index: int) -> int:
    """A move of the time loop that only notes itself. The first row of `log` counts the others."""
    log[0, 0] += 1
    n = int(log[0, 0])
    log[n, 0], log[n, 1], log[n, 2], log[n, 3], log[n, 4] = buffer, ratio, elapsed, segment, index
    return buffer + 1


@inner
def _clear(w: Window, state: Any, rows: int, totals: int) -> None:
    for k in range(-w.front - totals, (rows - 1) * w.stride + w.size + w.ghosts):
        state[k] = 0


@inner
def _add(source: Any, target: Any, count: int) -> None:
    for k in range(count):
        target[k] += source[k]


@functools.cache
def rewind_kernel(dtype: np.dtype) -> Any:
    """The kernel for one precision."""
    list_moves = march.build_march(inner, dtype.type, _note)

    def rewind(task: Any, layout: Any, space: Any, job: Any, plan: Any, seeds: Any, found: Any) -> None:
        """Take the cotangents of some members back from step `end` to `begin`, and past the start if that is 0.

        `seeds` are those of the saved values. `found` holds those of the state, as the window kernel keeps a
        state between rounds; and then the sums for the constants, the controls and the tables.
        """
        first_member, last_member, begin, end = task
        rows, ghosts, stride, front, origin, buffer_size, taped_size, member_size, periodic = layout
        tape, states, work, sums, log = space
        table, constants, controls, profiles, tables = job
        first, last_ratio, save_step, save_ratio = plan
        u, saved_totals = seeds
        kept, by_constant, by_control, table_sums = found
        (_, count, saved, cells), totals, known = u.shape, saved_totals.shape[2], constants.shape[1]
        step = pointer(sums, len(sums) - 2)  # two entries that bring the log to our precision
        mode = swap_float_mode(FLUSH_TO_ZERO)
        for m in range(first_member, last_member):
            if begin > save_step[m, count - 1]:
                continue
            own_plan, own = (first[m], last_ratio[m], save_step[m], save_ratio[m]), m - first_member
            log[0, 0] = 0
            list_moves(log, own_plan, 1, begin, end)
            w = Window(
                table, pointer(work, origin), pointer(constants, m * known), pointer(tables, 0), pointer(sums, 0),
                pointer(table_sums, 0), stride, front, ghosts, cells, periodic != 0, True, 0, cells,
            )  # fmt: skip
            load_profiles(w, profiles, m)
            now, spare = pointer(states, origin), pointer(states, origin + buffer_size)
            aside, carried = pointer(states, origin + 2 * buffer_size), pointer(kept, own * kept.shape[1])
            _clear(w, now, rows, totals)
            for r in range(rows):
                short_loop()
                copy(pointer(carried, r * cells), pointer(now, r * stride), cells)
            copy(pointer(carried, rows * cells), pointer(now, -front - totals), totals)

            known_segment = -1
            # The start comes last, in the place of the log's first row.
            for n in range(int(log[0, 0]), -1 if begin == 0 else 0, -1):
                buffer, segment, index = (int(log[n, 0]), int(log[n, 3]), int(log[n, 4])) if n else (0, 0, -1)
                step[0], step[1], source = log[n, 1], log[n, 2], now
                if index >= 0:
                    if step[0] > 0:
                        source = aside
                        _clear(w, source, rows, totals)
                    for r in range(saved):
                        seed = pointer(u, ((m * count + index) * saved + r) * cells)
                        _add(seed, pointer(source, r * stride), cells)
                    for k in range(totals):
                        short_loop()
                        source[-front - 1 - k] += saved_totals[m, index, k]
                    if step[0] == 0:
                        continue
                taped = pointer(tape, own * member_size + origin + buffer * taped_size)
                at = pointer(
                    controls, ((m % len(controls)) * controls.shape[1] + segment) * controls.shape[2]
                )
                if segment != known_segment:
                    run_prelude(w, at, (step[0], step[1]))
                    known_segment = segment
                for k in range(len(sums) - 2):
                    sums[k] = 0
                for k in range(1 if n else 0, len(table) - 1 if n else 1):
                    run_sweep(w, k, source, spare, taped, at, (step[0], step[1]))
                    fold_ghosts(w, k, spare)
                for k in range(totals):
                    short_loop()
                    spare[-front - 1 - k] = sums[k]
                _add(pointer(sums, totals), pointer(by_constant, m * known), known)
                wanted = by_control.shape[2]
                own_sums = pointer(by_control, (m * by_control.shape[1] + segment) * wanted)
                _add(pointer(sums, totals + known), own_sums, wanted)
                if index < 0:
                    now, spare = spare, now
                    continue
                _add(pointer(spare, -front - totals), pointer(now, -front - totals), totals)
                for r in range(rows):
                    short_loop()
                    _add(pointer(spare, r * stride), pointer(now, r * stride), cells)

            for r in range(rows):
                short_loop()
                copy(pointer(now, r * stride), pointer(carried, r * cells), cells)
            copy(pointer(now, -front - totals), pointer(carried, rows * cells), totals)
        swap_float_mode(mode)

    return Kernel(rewind, dtype.name, *SOURCES)
