"""Remember costly results by a key that stands for their arguments."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


@functools.lru_cache(maxsize=512)
def _slot(key: Hashable) -> list[Any]:
    return []


def remembered(key: Hashable, make: Callable[[], Result]) -> Result:
    """What `make` gave for this `key` lately, or else gives now."""
    slot = _slot(key)
    if not slot:
        slot.append(make())
    return slot[0]
