"""Share short tasks among threads, with progress and a prompt stop.

Kernels release the GIL and return within tens of milliseconds. Threads belong to one call, so calls are
safe from several threads and after a fork.
"""

from __future__ import annotations

import contextvars
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

Report = Callable[[float], None]
"""Told the share of the work that is done, always from the calling thread."""


def available_threads() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Team:
    """The calling thread and `threads - 1` more."""

    def __init__(self, threads: int, total: float, report: Report | None) -> None:
        self.threads, self.stopped = threads, False
        self._total, self._done, self._report = total, 0.0, report
        self._caller, self._lock = threading.get_ident(), threading.Lock()
        self._pool = ThreadPoolExecutor(threads - 1, "conslaw") if threads > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stopped = True
        if self._pool is not None:
            self._pool.shutdown()

    def credit(self, work: float) -> None:
        """Count `work` as done."""
        if self._report is not None:
            with self._lock:
                self._done += work
            if threading.get_ident() == self._caller:
                self._report(min(self._done / self._total, 1.0))

    def share(self, function: Callable[[Any], object], tasks: Iterable[Any], *, alone: bool = False) -> None:
        """Call `function` on every task, each thread taking the next as it becomes free; or `alone`."""
        queue = iter(list(tasks))

        def work() -> None:
            try:
                for task in queue:
                    if self.stopped:
                        return
                    function(task)
            except BaseException:
                self.stopped = True
                raise

        helpers = range(0 if alone else self.threads - 1)
        others = (
            [self._pool.submit(contextvars.copy_context().run, work) for _ in helpers] if self._pool else []
        )
        work()
        for other in others:
            other.result()
