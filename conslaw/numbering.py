"""Make the errors from a part of a batch name samples by their place in the whole."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

_SAMPLE = re.compile(r"\b(of|in|for) sample (\d+|\(\d+(?:, \d+)+\))")


@contextlib.contextmanager
def renumbered(positions: Sequence[np.ndarray], shape: Sequence[int]) -> Iterator[None]:
    """Solve a part within this block. It holds the `positions` along each axis of a batch of `shape`."""

    def whole(match: re.Match[str]) -> str:
        own = [int(digits) for digits in re.findall(r"\d+", match[2])]
        flat = len(own) == 1
        local: Any = np.unravel_index(own[0], [len(axis) for axis in positions]) if flat else own
        index = tuple(int(axis[k]) for axis, k in zip(positions, local, strict=True))
        return f"{match[1]} sample {np.ravel_multi_index(index, shape) if flat else index}"

    try:
        yield
    except ValueError as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (_SAMPLE.sub(whole, error.args[0]),)
        raise
