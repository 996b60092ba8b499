"""`Scenario`: a road, and how to speak of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ...core import checks
from .. import units
from ..corridor import CorridorFit
from ..whatif import Road
from ..whatif.lanes import read_lane

FORMAT_VERSION = 1
KINDS = ("section", "on_ramp", "off_ramp", "signal", "bottleneck", "lane_closure", "speed_limit")
"""The tables that a file may repeat. Each holds the arguments of the `Road.with_` method of its name."""
SPEEDS = ("speed_limit", "limit", "free_speed", "wave_speed")


def positions(kind: str) -> tuple[str, ...]:
    """The keys of a table that are places along the road."""
    return {"road": ("origin",), "section": ("start", "end"), "run": ()}.get(kind, ("at", "to"))


class Notation(NamedTuple):
    """A system of units, and the position that people give a road's x: `zero` + `sign` x, in metres."""

    system: str = "metric"
    zero: float = 0.0
    sign: int = 1

    def unit(self, kind: str) -> units.Unit:
        return units.SYSTEMS[self.system][kind]

    def amount(self, plain: Any, kind: str) -> Any:
        """Metres, km/h or veh/km, in this system."""
        return plain * units.PLAIN[kind].size / self.unit(kind).size

    def lane(self, flux: dict[str, Any]) -> str:
        """One lane's diagram, as `as_dict` gives it, in the figures that engineers know."""
        lane, speed, density = read_lane(flux, "veh/km", 1)[0], self.unit("speed"), self.unit("density")
        return (
            f"{lane.capacity / units.VEH_H.size:,.0f} veh/h, {lane.speed(0.0) / speed.size:.0f} {speed.name} when "
            f"free, jam at {lane.limits[1] / density.size:.0f} {density.name}"
        ) + (f", {flux['name']}" if "name" in flux else "")

    def post(self, x: Any) -> Any:
        """The milepost or kilometre of a place on the road."""
        return self.amount(self.zero + self.sign * x, "length") + 0.0


@dataclass(frozen=True)
class Scenario:
    """What `load_scenario` reads.

    Attributes:
        road: The road, with its run as its defaults, so that `road.simulate()` needs no arguments. Its x is the
            file's position in metres, or the negative of that if positions fall along the traffic.
        title: What a report calls it.
        notes, warnings: Sentences that every report of it repeats.
        base: The scenario that it builds on, if any.
    """

    road: Road
    title: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    base: Scenario | None = None
    _notation: Notation = field(default=Notation(), repr=False)
    _names: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)  # Of each kind's tables.


def as_scenario(subject: Any, title: str | None = None, system: str | None = None) -> Scenario:
    """A road, a corridor's fit or a scenario, under another title or in other units if those are given."""
    if isinstance(subject, CorridorFit):
        post, x = subject.stations.coords.get("milepost"), subject.stations["x"].values
        unit = units.find(post.attrs.get("units", "")) if post is not None else None
        found = Scenario(subject.road, "Calibrated corridor", notes=subject.notes, warnings=subject.warnings)
        if post is not None and unit is not None:
            sign = -1 if post.values[-1] < post.values[0] else 1
            zero = float(post.values[0] * unit.size - sign * x[0])
            found = replace(
                found, _notation=Notation("us" if unit.name in ("mi", "ft") else "metric", zero, sign)
            )
    elif isinstance(subject, Road):
        say = subject._amounts
        found = Scenario(
            subject, _notation=Notation("us" if say.miles else "metric", 0.0, -1 if say.falling else 1)
        )
    elif isinstance(subject, Scenario):
        found = subject
    else:
        raise TypeError(
            f"give a Road, a Scenario or the result of calibrate_corridor; got {type(subject).__name__}"
        )
    if not isinstance(title, str | None):
        raise TypeError(f"title must be text; got {title!r}")
    if system is not None:
        found = replace(
            found, _notation=found._notation._replace(system=checks.choice("units", system, units.SYSTEMS))
        )
    return found if title is None else replace(found, title=title)
