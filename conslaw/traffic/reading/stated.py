"""A file with what its reader's caller states about it, and a column that comes out of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core import checks
from .. import units
from ..messages import arg

AXES = ("time", "position")
DIRECTIONS = ("increasing", "decreasing")
QUANTITIES = ("density", "flow", "speed", "occupancy")


@dataclass(frozen=True)
class Column:
    """Numbers with their `unit`; seconds, if `moments` is "clock" or "dated"; or codes into `labels`."""

    name: str
    values: np.ndarray
    where: Callable[[Any], str]  # Names the place of a value, such as "road.csv, line 7".
    unit: str | None = None
    moments: str | None = None
    labels: Sequence[str] = ()
    titles: str = ""  # Whatever else in the file describes it.


class Stated(NamedTuple):
    """The arguments of `read_field`, for one file. The other readers take some of them."""

    path: Path
    columns: Mapping[str, str | int] = {}
    select: Mapping[str, Any] = {}
    dt: float | None = None
    dx: float | None = None
    rows: str | None = None
    direction: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    given_units: Mapping[str, str] = {}

    @classmethod
    def of(cls, path: Path, arguments: Mapping[str, Any]) -> Stated:
        given = {key: value for key, value in arguments.items() if value is not None}
        for name, example in (("columns", "{'time': 'clock'}"), ("select", "{'lane': [1, 2]}")):
            if not isinstance(given.get(name, {}), Mapping):
                raise TypeError(f"{name} must be a mapping, such as {example}; got {given[name]!r}")
        if given.get("decimal") not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ','; got {given['decimal']!r}")
        if given.get("day_first") not in (None, True, False):
            raise TypeError(f"day_first must be True or False; got {given['day_first']!r}")
        options = {"rows": AXES, "direction": DIRECTIONS}
        given |= {key: checks.choice(key, given[key], options[key]) for key in options if key in given}
        given |= {key: checks.positive(key, given[key]) for key in ("dt", "dx") if key in given}
        known = {key.removesuffix("_unit"): name for key, name in given.items() if key.endswith("_unit")}
        return cls(path, **{key: given[key] for key in cls._fields[1:] if key in given}, given_units=known)

    def unit(self, kind: str, column: Column) -> units.Unit | None:
        """The unit of a column, from the file or the caller; they must agree."""
        return units.settle(kind, column.unit, self.given_units.get(kind), f"{self.path}: {column.name!r}")

    def needed(self, kind: str, column: Column, otherwise: str | None = None) -> units.Unit:
        """The unit of a column that is of no use without one."""
        if (unit := self.unit(kind, column) or units.find(otherwise or "")) is None:
            way = f"state {arg(kind + '_unit')} ({units.EXAMPLES[kind]})"
            raise ValueError(f"{self.path} does not give the unit of {column.name!r}; {way}")
        return unit
