"""Amounts as engineers write and read them: 50 means km/h, and "30 mph" means what it says."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from ...core import checks
from .. import units
from ..units import MILE, PLAIN, SYSTEMS


def in_miles(*given: Any) -> bool:
    """Whether any of these is text with a length in miles."""
    return any(own and units.find(own[1]) == MILE for own in map(units.amount, given))


def keyed(what: str, given: Mapping[Any, Any], needed: Sequence[str], more: Sequence[str]) -> dict[str, Any]:
    """A mapping that has the `needed` keys, and may have `more`."""
    found = {checks.choice(f"key of {what}", key, [*needed, *more]): value for key, value in given.items()}
    if missing := [key for key in needed if key not in found]:
        raise ValueError(f"{what} needs {missing[0]!r} too")
    return found


def from_fields(what: str, kind: Any, given: Mapping[str, Any]) -> Any:
    """The dataclass whose arguments a mapping holds."""
    fields = dataclasses.fields(kind)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    return kind(**keyed(what, given, needed, [field.name for field in fields[len(needed) :]]))


@dataclass(frozen=True)
class Amounts:
    """Converts to and from metres, seconds and vehicles. If not `real`, there are no units to convert.

    Flows are over all lanes, unless they are of `one_lane`. Messages may speak of `miles`, and of mileposts that
    are `falling` along the traffic, which are the negative of x.
    """

    real: bool
    one_lane: bool = False
    miles: bool = False
    falling: bool = False

    def size(self, kind: str) -> float:
        """The size of a plain number's unit."""
        return PLAIN[kind].size if self.real else 1.0

    def unit_of(self, what: str, value: Any, kind: str) -> units.Unit | None:
        """The unit that `value` carries, if it is a part of a result or another DataArray that names one."""
        name = value.attrs.get("units") if isinstance(value, xr.DataArray) and self.real else None
        unit = units.find(name) if isinstance(name, str) else None
        if unit is not None and unit.kind != kind:
            raise ValueError(f"{what} is in {name}, which is not a unit of {kind}")
        if unit is not None and unit.per_lane and kind == "flow" and not self.one_lane:
            raise ValueError(f"{what} is in {name}, but it counts all lanes together; multiply by the lanes")
        return unit

    def read(self, what: str, value: Any, kind: str) -> float:
        """A plain number, one that carries its unit, or text with its unit, such as "20 min"."""
        if isinstance(value, datetime.timedelta) and kind == "time":
            return value.total_seconds()
        if not isinstance(value, str):
            unit = self.unit_of(what, value, kind)
            return checks.number(what, value) * (unit.size if unit else self.size(kind))
        if not self.real:
            raise ValueError(f"{what} is {value!r}, but the flux has no units; give a plain number")
        number, name = units.amount(value) or (0.0, "")
        if (unit := units.find(name)) is None or unit.kind != kind or name[0].isdigit():
            raise ValueError(
                f"{what} is {value!r}; give a number of {PLAIN[kind].name}, or text with a unit "
                f"of {kind} ({units.EXAMPLES[kind].partition(', with')[0]})"
            )
        if unit.per_lane and kind == "flow" and not self.one_lane:
            raise ValueError(f"{what} is {value!r}, but it counts all lanes together; multiply by the lanes")
        return checks.number(what, number * unit.size)

    def positive(self, what: str, value: Any, kind: str, *, zero: bool = False) -> float:
        """Like `read`, for an amount that must be positive, or may also be `zero`."""
        amount = self.read(what, value, kind)
        if amount < 0 or (amount == 0 and not zero):
            raise ValueError(f"{what} must be positive{' or zero' * zero}; got {value!r}")
        return amount

    def position(self, what: str, value: Any, left: float, right: float) -> float:
        """Like `read`, for a place on the road from `left` to `right`."""
        place, rounding = self.read(what, value, "length"), 1e-9 * (right - left)
        if not left - rounding <= place <= right + rounding:
            ends = " to ".join(replace(self, falling=False).text(end, "length") for end in (left, right))
            raise ValueError(f"{what} is {value!r}, which is off the road; it runs from {ends}")
        return min(max(place, left), right)

    def unit(self, kind: str) -> units.Unit:
        """The unit that messages give."""
        return (SYSTEMS["us"] if self.miles else PLAIN)[kind]

    def text(self, amount: float, kind: str) -> str:
        """An amount for a message. A length is a place on the road."""
        amount = 0.0 - amount if self.falling and kind == "length" else amount
        if not self.real:
            return units.figure(amount)
        unit = self.unit(kind)
        figure = amount / unit.size
        return f"{f'{round(figure, 3):g}' if unit.name == 'mi' else units.figure(figure)} {unit.name}"

    def label(self, values: xr.DataArray, name: str, kind: str, per_lane: bool = False) -> xr.DataArray:
        """`values` in the unit of plain numbers, under `name`."""
        labelled = (values / self.size(kind)).rename(name)
        labelled.attrs = {"units": PLAIN[kind].by_lane(per_lane).name} if self.real else {}
        return labelled
