"""Name a sample by its place in the user's batch, even while only a part of that is being solved."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

_part: ContextVar[tuple[Sequence[np.ndarray], Sequence[int]] | None] = ContextVar("part", default=None)


@contextlib.contextmanager
def renumbered(positions: Sequence[np.ndarray], shape: Sequence[int]) -> Iterator[None]:
    """Solve a part within this block. It holds the `positions` along each axis of a batch of `shape`."""
    token = _part.set((positions, shape))
    try:
        yield
    finally:
        _part.reset(token)


def sample(*index: int) -> str:
    """Words such as "sample 2", from a member's flat index, or from its index on each axis."""
    if (part := _part.get()) is not None:
        positions, shape = part
        own: Any = np.unravel_index(index[0], [len(axis) for axis in positions]) if len(index) == 1 else index
        whole = tuple(int(axis[k]) for axis, k in zip(positions, own, strict=True))
        index = (int(np.ravel_multi_index(whole, shape)),) if len(index) == 1 else whole
    return f"sample {index[0] if len(index) == 1 else index}"
