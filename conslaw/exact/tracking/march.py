"""The kernel, which goes from one meeting of fronts to the next."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...backends.cpu.jit import Kernel, inner
from . import fronts as front_list
from . import waves
from .fronts import (
    AFTER,
    BEFORE,
    COUNT,
    DUE,
    HEAP,
    LEFT,
    PIECE,
    RIGHT,
    ROW,
    SIDE,
    SPAN,
    STATE,
    UNSETTLED,
    WAITING,
    insert,
    position,
    remove,
    schedule,
)
from .waves import at_end, first_front, flow

PASSED, RATE, SINCE, NOW, BOOKS = 0, 2, 4, 6, 7
"""For each end, what had passed it, the flow since, and the time when that began; then the time reached."""

FRONT_COST = 30
"""The work of making a front, in saved values."""

_INSIDE = -1


@inner
def _open(polygon: Any, fronts: Any, before: int, jump: Any, now: float, drift: float) -> int:
    """Put in the fronts of a jump from the state on the right of `before`, and return how many there are.

    `jump` is its place, the point on its right, whether it is one front, and the given end that it is at.
    """
    reals, links, _ = fronts
    place, v, last, whole, end = jump
    made = 0
    while True:
        k = before
        if reals[k, STATE] != v:
            speed, u, side = first_front(polygon, reals[k, STATE], links[k, SIDE], v, last, whole)
            made += 1
            if end == LEFT and k == LEFT and speed <= 0:
                reals[k, STATE], links[k, SIDE] = u, side
                continue
            if end != RIGHT or speed < 0:
                before = insert(fronts, k, place, now, speed - drift, u, side)
        schedule(fronts, k, now)
        if before == k:
            return made


@inner
def _meet(fronts: Any, k: int, now: float, ring: bool, cells: float) -> Any:
    """Take out front `k` and the next. Return the front before the jump that this leaves, and that jump."""
    reals, links, marks = fronts
    before, after = links[k, BEFORE], links[k, AFTER]
    leaving = after if k == LEFT else k
    left, middle, side = reals[links[leaving, BEFORE], STATE], reals[leaving, STATE], links[leaving, SIDE]
    place = position(reals, leaving, now)
    remove(fronts, leaving)
    if k != LEFT and after != RIGHT:
        right, side = reals[after, STATE], links[after, SIDE]
        if abs(right - middle) > abs(middle - left):
            place = position(reals, after, now)
        remove(fronts, after)
        # Two jumps the same way always merge.
        return before, (place, right, side, (left < middle) == (middle < right), _INSIDE)
    marks[UNSETTLED] |= 3 if ring else 1 << int(k != LEFT)
    if k == LEFT:
        reals[LEFT, STATE], links[LEFT, SIDE], before = middle, side, LEFT
    if not ring:
        return before, (place, reals[before, STATE], links[before, SIDE], True, _INSIDE)
    # On a ring, it comes in at the other end.
    schedule(fronts, before, now)
    if k != LEFT:
        reals[LEFT, STATE], links[LEFT, SIDE] = left, links[before, SIDE]
    return (links[RIGHT, BEFORE] if k == LEFT else LEFT), (cells * (k == LEFT), middle, side, True, _INSIDE)


@inner
def _average(fronts: Any, time: float, shift: float, ring: bool, row: Any) -> tuple[float, float]:
    """Write the cell averages to `row`, with all fronts moved by `shift`.

    Return what the fronts beyond each end of the domain have carried past it.
    """
    reals, links, _ = fronts
    cells, u, k = len(row), reals[LEFT, STATE], links[LEFT, AFTER]
    cell, x, entered, left = int(shift), shift if ring else -np.inf, 0.0, 0.0
    stop = cell + cells
    row[:] = 0.0
    while True:
        x = np.inf if k == RIGHT else max(x, position(reals, k, time) + shift)
        reached = int(min(max(x, 0.0), stop))
        while cell < reached:  # a cell takes the state at its right edge, less what each front in it changed
            row[cell - cells * (cell >= cells)] += u
            cell += 1
        if k == RIGHT:
            return entered, left
        change = reals[k, STATE] - u
        entered, left = entered + change * min(x, 0.0), left - change * max(x - cells, 0.0)
        if ring or 0 <= x < cells:
            row[reached % cells] -= change * (x - reached)
        u, k = reals[k, STATE], links[k, AFTER]


@functools.cache
def march_kernel() -> Any:
    def march(polygon: Any, fronts: Any, books: Any, data: Any, motion: Any, out: Any, budget: int) -> bool:
        """Go on for about `budget` of work, or until `out` is full. Return false if the fronts need more room.

        `out` is for the saved times from the next on.
        """
        reals, links, marks = fronts
        places, states, sides, spans, given, given_sides, times = data
        ring, drift, mean, dx = motion
        u, inflow, outflow = out
        corners, cells, now, first = polygon[0][0], float(u.shape[1]), books[NOW], marks[ROW]
        while budget > 0 and marks[ROW] < first + len(u):
            if marks[COUNT] + len(corners) + 2 > len(reals):
                return False
            before, time = links[RIGHT, BEFORE], times[marks[ROW]]
            change = spans[marks[SPAN]] if marks[SPAN] < len(spans) else np.inf
            budget -= FRONT_COST
            if marks[PIECE] < len(states):
                k = marks[PIECE]
                jump = places[k], states[k], sides[k], False, _INSIDE
                marks[PIECE] += 1
            elif marks[UNSETTLED]:
                end = 1 - (marks[UNSETTLED] & 1)
                marks[UNSETTLED] -= 1 << end
                before = before if end else LEFT
                own, side, span = reals[before, STATE], links[before, SIDE], marks[SPAN] - 1
                rate, v, last = flow(corners, own, side) - drift * own, own, side
                if given_sides[span, end] >= 0:
                    outside, cap = given[span, 2 * end], given[span, 2 * end + 1]
                    rate, v, last = at_end(polygon, end, own, side, outside, given_sides[span, end], cap)
                if rate != books[RATE + end]:
                    books[PASSED + end] += books[RATE + end] * (now - books[SINCE + end])
                    books[RATE + end], books[SINCE + end] = rate, now
                if end == LEFT:
                    reals[LEFT, STATE], links[LEFT, SIDE], v, last = v, last, own, side
                jump = cells * end, v, last, False, end
            elif marks[WAITING] and reals[links[0, HEAP], DUE] < min(time, change):
                books[NOW] = now = reals[links[0, HEAP], DUE]
                before, jump = _meet(fronts, links[0, HEAP], now, ring, cells)
            elif change < time:
                books[NOW] = now = change
                marks[SPAN], marks[UNSETTLED] = marks[SPAN] + 1, 3
                continue
            else:
                index, shift = marks[ROW] - first, (drift * time) % cells
                row = u[index]
                entered, left = _average(fronts, time, shift, ring, row)
                if ring:  # the ends of the list have drifted, past whole laps and then `shift` more
                    entered = left = left + mean * (drift * time - shift) + reals[LEFT, STATE] * shift
                for cell in range(len(row)):
                    row[cell] = min(max(row[cell], corners[0, 0]), corners[-1, 0]) + 0.0
                inflow[index] = dx * (entered + books[PASSED] + books[RATE] * (time - books[SINCE])) + 0.0
                passed = books[PASSED + 1] + books[RATE + 1] * (time - books[SINCE + 1])
                outflow[index] = dx * (left + passed) + 0.0
                marks[ROW], books[NOW], now = marks[ROW] + 1, time, time
                budget -= len(row) + 2 * marks[COUNT]
                continue
            budget -= FRONT_COST * _open(polygon, fronts, before, jump, now, drift)
        return True

    return Kernel(march, "float64", front_list, waves)
