"""Within Numba kernels: load the rows of a window on the grid, and run a compiled sweep on them."""

from __future__ import annotations

from typing import Any, NamedTuple

from ...domain.profiles import OUTSIDE
from .intrinsics import call, copy, pointer, short_loop
from .jit import inner
from .sweep import ADDRESS, COPIED, FOLDED, LISTED, MARGIN


class Window(NamedTuple):
    """Some cells of one member, and what its sweeps work with. Pointers to rows point at the first cell."""

    table: Any  # Kernels.table
    work: Any
    constants: Any
    tables: Any
    sums: Any
    table_sums: Any
    stride: int
    front: int
    ghosts: int
    cells: int  # of the whole grid
    periodic: bool
    whole: bool  # whether the window is the whole grid
    start: int  # its first cell on the grid, and its size
    size: int


@inner
def load(w: Window, source: Any, outside: int, row: Any) -> None:
    """Fill a row of the window, ghosts included, from a row of the grid that has more cells `outside` it."""
    first, last = max(-w.start, -w.ghosts), min(w.cells - w.start, w.size + w.ghosts)
    copy(pointer(source, w.start + first), pointer(row, first), last - first)
    for i in range(-w.ghosts, first):
        short_loop()
        row[i] = source[(w.start + i) % w.cells if w.periodic else max(w.start + i, -outside)]
    for i in range(last, w.size + w.ghosts):
        short_loop()
        row[i] = source[(w.start + i) % w.cells if w.periodic else min(w.start + i, w.cells - 1 + outside)]


@inner
def load_profiles(w: Window, profiles: Any, member: int) -> None:
    count, size = profiles.shape[1], profiles.shape[2]
    for r in range(count):
        short_loop()
        source = pointer(profiles, (member % len(profiles) * count + r) * size + OUTSIDE)
        load(w, source, OUTSIDE, pointer(w.work, r * w.stride))


@inner
def _listed(w: Window, k: int, column: int, target: Any) -> Any:
    r = w.table[k, column]
    return pointer(w.work, r * w.stride) if r >= 0 else pointer(target, (-1 - r) * w.stride)


@inner
def run_sweep(w: Window, k: int, source: Any, target: Any, tape: Any, controls: Any, step: Any) -> None:
    """Run sweep `k` from one buffer of the state to another, and copy ghosts. `step` is (ratio, elapsed)."""
    call(
        w.table[k, ADDRESS],
        (
            source, target, tape, w.work, w.constants, controls, w.tables, w.sums, w.table_sums,
            w.stride, w.front, w.size, -1 - w.start, w.cells - 1 - w.start, step[0], step[1],
        ),
    )  # fmt: skip
    # On a ring of one window, each ghost copies the cell a whole turn away; otherwise, its neighbour.
    turn = w.size if w.periodic and w.whole else 1
    for column in range(LISTED, w.table[k, COPIED]):
        row, g = _listed(w, k, column, target), 0
        while g < w.ghosts:
            short_loop()
            row[-1 - g] = row[turn - 1 - g if turn > 1 else 0]
            row[w.size + g] = row[g if turn > 1 else w.size - 1]
            g += 1


@inner
def run_prelude(w: Window, controls: Any, step: Any) -> None:
    """Work out the rows that hold until the controls change."""
    if w.table[len(w.table) - 1, ADDRESS]:
        run_sweep(w, len(w.table) - 1, w.work, w.work, w.work, controls, step)


@inner
def fold_ghosts(w: Window, k: int, target: Any) -> None:
    """After sweep `k` on the whole grid, add the ghosts of its folded rows to the cells that they stand for."""
    turn = w.size if w.periodic else 1
    for column in range(w.table[k, COPIED], w.table[k, FOLDED]):
        row, g = _listed(w, k, column, target), w.ghosts
        while g > 0:
            short_loop()
            g -= 1
            if g < w.table[k, MARGIN]:
                row[turn - 1 - g if turn > 1 else 0] += row[-1 - g]
                row[g if turn > 1 else w.size - 1] += row[w.size + g]
            row[-1 - g] = row[w.size + g] = 0
