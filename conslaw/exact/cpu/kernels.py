"""The Lax-Hopf kernels. They work in float64, and are compiled once for all fluxes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...backends.cpu import intrinsics
from ...backends.cpu.intrinsics import pointer
from ...backends.cpu.jit import Kernel, inner
from ..hopf import ends, envelope, law, layout, pieces, rows
from ..hopf.layout import ARRIVING, DRIFT, GIVEN, HIGH, INTEGERS, LOW, SIGN
from . import calls
from .calls import ENVELOPE, LAW

_SOURCES = (ends, envelope, law, layout, pieces, rows, calls, intrinsics)
_lay = pieces.build_lay(inner, np.float64, LAW)
_meet = ends.build_meet(inner, np.float64, LAW, ENVELOPE)
_row = rows.build_row(inner, np.float64, LAW, ENVELOPE)


@inner
def _member(group: Any, m: int) -> Any:
    """The law and the table of member `m` of a group, which is (addresses, facts, integers, tables)."""
    addresses, facts, integers, tables = group
    own = (pointer(addresses, 0), pointer(facts, m * facts.shape[1]), pointer(integers, m * INTEGERS))
    return own, pointer(tables, m * tables.shape[1])


@inner
def _own_row(array: Any, m: int) -> Any:
    """The row of member `m`, or the one that all share."""
    return pointer(array, m * array.shape[1] if len(array) > 1 else 0)


def _kernel(function: Callable[..., Any]) -> Kernel:
    return Kernel(function, "float64", *_SOURCES)


@_kernel
def lay(group: Any, places: Any, states: Any, means: Any, cells: int) -> None:
    """Build each member's table of pieces."""
    for m in range(len(group[1])):
        own, table = _member(group, m)
        given = _own_row(places, m), _own_row(states, m), _own_row(means, m)
        _lay(own, table, given[0], given[1], given[2], states.shape[1], float(cells))


@_kernel
def meet(group: Any, task: Any, spans: Any, given: Any, least: Any, history: Any) -> None:
    """Add the boundaries' pieces for some spans, and note in `history` the ARRIVING entries of each."""
    first, last, cells = task
    times, count = pointer(spans, 0), len(spans) - 1
    for m in range(len(group[1])):
        own, table = _member(group, m)
        integers = own[2]
        for span in range(first, last if integers[GIVEN] or integers[GIVEN + 1] else first):
            at = pointer(history, m * history.shape[1] + 2 * span)
            at[0], at[1] = integers[ARRIVING], integers[ARRIVING + 1]
            data = pointer(_own_row(given, m), 4 * span)
            _meet(own, table, cells, times, span, count, data, pointer(least, 4 * m))


@_kernel
def fill(group: Any, task: Any, clock: Any, history: Any, stack: Any, scratch: Any, out: Any) -> None:
    """Write the cells `start` to `stop` of some saved times, and what has crossed any end among them."""
    first, last, start, stop, tile = task
    times, span_of, length = clock
    u, inflow, outflow = out
    count, cells = u.shape[1], u.shape[2]
    dx = length / cells
    entries, values = (pointer(stack[0], 0), pointer(stack[1], 0)), pointer(scratch, 0)
    for m in range(len(u)):
        own, table = _member(group, m)
        facts, integers = own[1], own[2]
        sign, least, most = facts[SIGN], facts[LOW], facts[HIGH]
        for index in range(first, last):
            arriving = pointer(integers, ARRIVING)
            if integers[GIVEN] or integers[GIVEN + 1]:
                arriving = pointer(history, m * history.shape[1] + 2 * span_of[index])
            shift = (times[index] * facts[DRIFT]) % length / length * cells if facts[DRIFT] else 0.0
            for low in range(start, stop, tile):
                high = min(low + tile, cells)
                scene = (own, table, times[index] / dx, low, high + 1)
                left, right = _row(scene, entries, values, float(cells), shift, arriving)
                target = pointer(u, (m * count + index) * cells + low)
                for k in range(high - low):
                    target[k] = sign * min(max(values[k], least), most) + 0.0
                if low == 0:
                    inflow[m, index] = sign * left * dx + 0.0
                if high == cells:
                    outflow[m, index] = sign * right * dx + 0.0
