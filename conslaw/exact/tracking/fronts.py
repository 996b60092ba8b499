"""The fronts, as a list from left to right, with a heap of the times at which each meets the next.

`fronts` is (reals, links, marks). Entries LEFT and RIGHT of the list stand still at the ends of the domain,
or infinitely far away where those are extrapolated. Positions are in cells, and times are t / dx.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...backends.cpu.jit import inner

LEFT, RIGHT = range(2)

PLACE, BIRTH, SPEED, STATE, DUE, REALS = range(6)
"""Where and when a front began, its speed, the state on its right, and when it meets the next."""
SIDE, BEFORE, AFTER, SLOT, HEAP, LINKS = range(6)
"""The polygon's side that holds that state; its neighbours; its slot in the heap, or -1; and the heap."""
USED, COUNT, FREE, WAITING, PIECE, SPAN, ROW, UNSETTLED, MARKS = range(9)
"""The entries ever used, those in use, the first that is free again or 0, and the size of the heap; the next
initial piece, span of boundary data and saved time; and a bit for each end whose flow is out of date."""

_SLIVER = 1e-14
"""Fronts that keep this close, as a share of the domain, have met. They could else circle a ring for ever."""


@inner
def position(reals: Any, k: int, time: float) -> float:
    return reals[k, PLACE] + reals[k, SPEED] * (time - reals[k, BIRTH])


@inner
def _set_due(fronts: Any, k: int, due: float) -> None:
    """Give front `k` its place in the heap, or none if it is never due."""
    reals, links, marks = fronts
    slot = links[k, SLOT]
    reals[k, DUE] = due
    if due == np.inf:
        if slot < 0:
            return
        marks[WAITING] -= 1
        links[k, SLOT] = -1
        if slot == marks[WAITING]:
            return
        k = links[marks[WAITING], HEAP]
        due = reals[k, DUE]
    elif slot < 0:
        slot = marks[WAITING]
        marks[WAITING] += 1
    while True:
        other = (slot - 1) >> 1
        if slot == 0 or reals[links[other, HEAP], DUE] <= due:
            other = 2 * slot + 1
            if other + 1 < marks[WAITING]:
                other += int(reals[links[other + 1, HEAP], DUE] < reals[links[other, HEAP], DUE])
            if other >= marks[WAITING] or reals[links[other, HEAP], DUE] >= due:
                break
        links[slot, HEAP] = moved = links[other, HEAP]
        links[moved, SLOT], slot = slot, other
    links[slot, HEAP], links[k, SLOT] = k, slot


@inner
def schedule(fronts: Any, k: int, now: float) -> None:
    """Work out when front `k` meets the next."""
    reals, links, _ = fronts
    after, due = links[k, AFTER], np.inf
    closing, gap = (
        reals[k, SPEED] - reals[after, SPEED],
        position(reals, after, now) - position(reals, k, now),
    )
    if closing > 0:
        due = now + max(gap, 0.0) / closing
    elif closing == 0 and k != LEFT and after != RIGHT and gap <= _SLIVER * reals[RIGHT, PLACE] < np.inf:
        due = now
    _set_due(fronts, k, due)


@inner
def insert(fronts: Any, before: int, place: float, now: float, speed: float, u: float, side: int) -> int:
    """Add a front after `before`, and return it. Both are then to be scheduled."""
    reals, links, marks = fronts
    k, after = marks[FREE], links[before, AFTER]
    if k:
        marks[FREE] = links[k, AFTER]
    else:
        k = marks[USED]
        marks[USED] += 1
    marks[COUNT] += 1
    reals[k, PLACE], reals[k, BIRTH], reals[k, SPEED], reals[k, STATE] = place, now, speed, u
    links[k, SIDE], links[k, BEFORE], links[k, AFTER], links[k, SLOT] = side, before, after, -1
    links[before, AFTER] = links[after, BEFORE] = k
    return k


@inner
def remove(fronts: Any, k: int) -> None:
    """Take out a front. The one before it is then to be scheduled."""
    _, links, marks = fronts
    _set_due(fronts, k, np.inf)
    before, after = links[k, BEFORE], links[k, AFTER]
    links[before, AFTER], links[after, BEFORE] = after, before
    links[k, AFTER], marks[FREE] = marks[FREE], k
    marks[COUNT] -= 1
