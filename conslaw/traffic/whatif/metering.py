"""The ways to meter an on-ramp."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...core import checks
from ...domain.boundaries import OPEN
from .amounts import Amounts, from_fields
from .features import Feedback
from .tables import Timetable, read_table


@dataclass(frozen=True)
class Alinea:
    """A ramp meter that holds the density just past the merge at a target (Papageorgiou et al. 1991).

    Args:
        target: A density in one lane; by default 95% of the critical density there.
        gain: How many veh/h the rate falls in a minute, for each veh/km/lane above the target. The default is
            about the usual 70 veh/h for each percent of occupancy.
        least, most: The bounds of the rate. It starts at `most`, by default the ramp's capacity. That may change
            in time, as a `meter` may.
    """

    target: float | str | None = None
    gain: float = 45.0
    least: float | str = 240.0
    most: Any = None


def read_meter(given: Any, amounts: Amounts) -> tuple[Timetable, Feedback | None]:
    """The greatest rate, and the feedback that may lower it."""
    if isinstance(given, str) and given.strip().lower() == "alinea":
        given = Alinea()
    elif isinstance(given, Mapping) and "rule" in given:
        checks.choice("rule of meter", given["rule"], ("alinea",))
        given = from_fields("meter", Alinea, {key: value for key, value in given.items() if key != "rule"})
    if not isinstance(given, Alinea):
        return read_table("meter", given, amounts, "limit"), None
    if not amounts.real and Alinea.least == given.least:
        raise ValueError(
            "the meter's default gain and least rate are in veh/h, but the flux has no units; give both"
        )
    target = None if given.target is None else amounts.positive("the meter's target", given.target, "density")
    gain = checks.positive("the meter's gain", given.gain) * amounts.size("flow") / amounts.size("density")
    least = amounts.positive("the meter's least", given.least, "flow", zero=True)
    most = read_table("the meter's most", given.most, amounts, "limit")
    if least > most.values.max() < OPEN:
        raise ValueError(f"the meter's least, {given.least!r}, is more than its most, {given.most!r}")
    return most, Feedback(target, gain / (60 if amounts.real else 1), least)
