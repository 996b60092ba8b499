"""Progress reports for long runs."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 1.0  # seconds before a bar appears unasked


@contextlib.contextmanager
def reporting(progress: Any, label: str) -> Iterator[Callable[[float], None] | None]:
    """Yield a function to tell the share of the work done, or None if nobody is listening.

    `progress` is True for a bar, False for none, a function of that share, or None for a bar that
    appears in a terminal or notebook once a run has taken a second.
    """
    if callable(progress):
        yield progress
        progress(1.0)
        return
    if not (progress is None or isinstance(progress, bool)):
        raise TypeError(
            f"progress must be True, False, None or a function of the share done; got {progress!r}"
        )
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (progress or (progress is None and watched)):
        yield None
        return
    bar, due = None, time.monotonic() + (0.0 if progress else _PATIENCE)

    def report(share: float) -> None:
        nonlocal bar
        if bar is None and time.monotonic() >= due:
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}"
            bar = tqdm(total=1.0, initial=share, desc=label, bar_format=layout, leave=bool(progress))
        if bar is not None:
            bar.update(share - bar.n)

    try:
        yield report
        if progress:
            report(1.0)
    finally:
        if bar is not None:
            bar.close()
