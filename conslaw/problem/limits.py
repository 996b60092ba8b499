"""Refuse work that cannot finish, before any of it is done."""

from __future__ import annotations

import functools
import os
import sys
from pathlib import Path

import numpy as np

MAX_STEPS = 10**8
MAX_CELL_STEPS = 10**14
MAX_FRONTS = 10**8
_FLOAT32_RANGE = (1e-25, 1e25)


@functools.cache
def memory_bytes() -> int:
    """The memory of this machine, or what a container or `ulimit -v` leaves this process of it."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # Windows: there, NumPy's own allocation fails at once
        total = 1 << 40
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            total = min(total, int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    if sys.platform != "win32":
        import resource

        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        total = min(total, cap) if cap > 0 else total
    return total


def check_memory(members: int, times: int, cells: int, dtype: np.dtype, rows: int = 1) -> None:
    """Refuse an output that, with the working rows and the schedule, would not fit in memory."""
    needed = members * rows * (times * (cells * dtype.itemsize + 64) + 48 * cells)
    if needed > 0.9 * memory_bytes():
        raise ValueError(
            f"the output of {members:,} problem(s) x {times:,} times x {cells:,} cells needs {needed / 1e9:,.1f} GB, "
            f"but this machine has {memory_bytes() / 1e9:,.1f} GB of memory. Save fewer times (times=), use "
            "fewer cells or dtype='float32', or solve the batch in parts"
        )


def check_gradient(needed: float) -> None:
    """Refuse a gradient whose checkpoints, of so many bytes, would not fit in memory."""
    if needed > 0.9 * memory_bytes():
        raise ValueError(
            f"the checkpoints of this gradient need {needed / 1e9:,.1f} GB, but this machine has "
            f"{memory_bytes() / 1e9:,.1f} GB of memory. Use fewer cells or steps, or solve the batch in parts"
        )


def check_steps(t_end: float, dt: np.ndarray, cells: int) -> None:
    """Refuse an absurd number of steps."""
    with np.errstate(divide="ignore", over="ignore"):
        steps = t_end / dt
    if steps.max() > MAX_STEPS or steps.sum() * cells > MAX_CELL_STEPS:
        raise ValueError(
            f"reaching t_end={t_end:g} takes {steps.max():.3g} steps of dt={dt.min():.3g}, or "
            f"{steps.sum() * cells:.3g} cell-steps in all; the limits are {MAX_STEPS:.0e} and {MAX_CELL_STEPS:.0e}. "
            "Check that the flux, domain and times share their units; or use a smaller t_end, fewer cells, a "
            "larger step, or scheme='lax_hopf', which takes no steps"
        )


def check_fronts(fronts: float, needed: float) -> None:
    """Refuse an absurd number of fronts, or the `needed` bytes for those that exist at once."""
    if fronts > MAX_FRONTS or needed > 0.25 * memory_bytes():
        raise ValueError(
            f"the data is too rough for an exact solution: with a flux that is neither concave nor convex, it "
            f"takes about {fronts:.3g} fronts and {needed / 1e9:,.1f} GB, and the limits are {MAX_FRONTS:.0e} and "
            f"{0.25 * memory_bytes() / 1e9:,.1f} GB. Use fewer or smaller jumps, or a numerical scheme"
        )


def check_magnitudes(size: np.ndarray, speed: np.ndarray, dtype: np.dtype, power: int = 1) -> None:
    """Refuse states, wave speeds or flows whose `power` the `dtype` cannot hold with room to spare."""
    least, most = np.power(_FLOAT32_RANGE if dtype == np.float32 else (1e-250, 1e250), 1 / power)
    with np.errstate(over="ignore", invalid="ignore"):
        scales = np.concatenate([size, speed, size * speed])
    # Tiny members are harmless beside ordinary ones only if they are exactly zero.
    wrong = ~(scales <= most) | (np.tile(size, 3) > 0) & (np.tile(speed, 3) > 0) & (scales < least)
    if wrong.any():
        way_out = "use dtype='float64', or " if dtype == np.float32 else ""
        raise ValueError(
            f"states, wave speeds or flows of size {scales[np.argmax(wrong)]:.3g} are outside the range "
            f"[{least:g}, {most:g}] that {dtype.name} can work in; {way_out}rescale the units"
        )
