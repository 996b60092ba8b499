"""The parts that the traffic tools' errors and warnings share."""

from __future__ import annotations

import contextlib
import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any


def _in_python(name: str, value: Any) -> str:
    def typed(value: Any) -> str:
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key!r}: {typed(own)}" for key, own in value.items()) + "}"
        return "..." if value is ... else "" if value is None else repr(value)

    return f"{name}={typed(value)}"


SPELLING: ContextVar[Callable[[str, Any], str]] = ContextVar("spelling", default=_in_python)
"""Spells an argument, with a value or None. The command line sets its own."""


def arg(name: str, /, *choices: Any, **entries: Any) -> str:
    """An argument as the caller would type it: bare, with one of some `choices`, or as a mapping of `entries`."""
    return " or ".join(SPELLING.get()(name, value) for value in choices or [entries or None])


def listing(names: Sequence[Any]) -> str:
    """The first few names."""
    if not any(str(name) for name in names):
        return f"{len(names)} columns with no names, numbered from 1"
    return ", ".join(repr(str(name)[:40]) for name in names[:12]) + (", ..." if len(names) > 12 else "")


def warn(*messages: str) -> None:
    """Warn the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith((__package__, "functools")):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, stacklevel=level)


@contextlib.contextmanager
def noting() -> Iterator[list[str]]:
    """Yield a list that takes each UserWarning of the block, once, instead of its being shown."""
    found, show = list[str](), warnings.showwarning

    def keep(message: Any, category: type[Warning], *place: Any) -> None:
        if category is not UserWarning:
            show(message, category, *place)
        elif str(message) not in found:
            found.append(str(message))

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = keep  # type: ignore[assignment]
        yield found
