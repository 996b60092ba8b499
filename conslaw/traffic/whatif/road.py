"""`Road`: what an engineer describes."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from ...core import checks
from ...domain.initial import Piecewise
from . import idle, plain
from .amounts import Amounts, from_fields, in_miles
from .clock import Period, Run, read_moment
from .features import OffRamp, OnRamp, Plan, Restriction, Section, Signal
from .lanes import read_lane
from .metering import read_meter
from .sensitivity import sensitivity
from .simulation import Settings, simulate
from .tables import is_table, read_share, read_table

Amount = float | str


class Road:
    """A one-way road. It never changes: each `with_` method returns a new road.

    Plain numbers are metres, seconds, km/h, veh/h over all lanes, and veh/km in one lane. Text carries its
    own unit, as in "2 mi", "20 min" or "55 mph". If the flux has no units, numbers are taken as they are.
    A road whose length is in miles speaks of miles in its messages.

    A time such as "09:00" is a time of day, and any other counts from the start of the run. An amount that
    changes in time is a *table*: a mapping such as `{"06:00": 1200, "07:00": 1800}`, a pandas Series, the path
    of a CSV file, or a `Flow` or `Value`.

    Args:
        flux: The diagram of one lane: a `Lane`; any of the five traffic fluxes, with speeds in m/s; a `Fit`; or
            the path of a saved one.
        lanes, speed_limit: These hold wherever no section says otherwise.
        ring: Whether the end joins the start.
        density_unit: The unit of the flux's densities, or None if the flux has no units. "auto" takes a fit's
            own unit, None for a jam density of 1, and otherwise veh/km or veh/m, whichever suits a real lane.
        origin: The position of the road's start, such as its first milepost.
        capacity_drop: The share of its capacity that a bottleneck loses while a queue stands before it.
    """

    _falling = False

    def __init__(
        self,
        length: Amount,
        flux: Any,
        *,
        lanes: float = 1,
        speed_limit: Amount | None = None,
        ring: bool = False,
        density_unit: str | None = "auto",
        origin: Amount = 0,
        capacity_drop: Amount = 0,
    ) -> None:
        lanes = checks.positive("lanes", lanes)
        if ring not in (True, False):
            raise TypeError(f"ring must be True or False; got {ring!r}")
        lane, real = read_lane(flux, density_unit, lanes)
        self._amounts = Amounts(real, miles=in_miles(length, origin), falling=self._falling)
        self._density_unit, self._defaults = density_unit, Settings()
        first = self._amounts.read("origin", origin, "length")
        last = first + self._amounts.positive("length", length, "length")
        if last - first < 1e-6 * abs(first):
            raise ValueError(
                f"origin={origin!r} is too far out for a road of length={length!r}; check its unit"
            )
        whole = Section(first, last, lanes, self._limit(speed_limit), lane, drop=_drop(capacity_drop) or None)
        self._plan = Plan(self._amounts, bool(ring), (whole,))
        idle.warn_of_limit(self._plan)

    def with_section(
        self,
        start: Amount,
        end: Amount | None = None,
        *,
        lanes: float | None = None,
        speed_limit: Amount | None = None,
        flux: Any = None,
        capacity: Amount | None = None,
        capacity_drop: Amount | None = None,
    ) -> Road:
        """This road with a stretch of its own, from `start` to `end`, or to the road's end.

        A later section overrides what it gives. A limit above the free speed can only lift a lower one.

        Args:
            lanes, speed_limit, flux, capacity_drop: As for the whole road.
            capacity: What the stretch carries, over all its lanes. Its diagram keeps its speeds, and its
                densities change in proportion.
        """
        first = self._position("start", start)
        last = self._plan.ends[1] if end is None else self._position("end", end)
        if last - first <= 1e-9 * (self._plan.ends[1] - self._plan.ends[0]):
            raise ValueError(f"a section's start must come before its end; got {start!r} and {end or last!r}")
        if all(given is None for given in (lanes, speed_limit, flux, capacity, capacity_drop)):
            raise TypeError("a section needs lanes=, speed_limit=, flux=, capacity= or capacity_drop=")
        lanes = None if lanes is None else checks.positive("lanes", lanes)
        lane = None
        if flux is not None:
            unit = self._density_unit if self._amounts.real else None
            lane, real = read_lane(flux, unit, lanes or self._plan.sections[0].lanes or 1, section=True)
            if real != self._amounts.real:
                raise ValueError(
                    f"the section's flux has {'' if real else 'no '}units, unlike the road's; got {flux!r}"
                )
        most = None if capacity is None else self._amounts.positive("capacity", capacity, "flow")
        drop = None if capacity_drop is None else _drop(capacity_drop)
        section = Section(first, last, lanes, self._limit(speed_limit), lane, most, drop)
        road = self._with(sections=(*self._plan.sections, section))
        idle.warn_of_limit(road._plan)
        return road

    def with_signal(self, at: Amount, *, red: Amount, green: Amount, offset: Amount = 0) -> Road:
        """This road with a fixed-time signal, which turns red at `offset` and then once in every cycle.

        Give the effective times: nothing passes in `red`, and a queue leaves at capacity in `green`.
        """
        stop = self._amounts.positive("red", red, "time", zero=True)
        go = self._amounts.positive("green", green, "time", zero=stop > 0)
        return self._with_control(
            Signal(self._position("at", at), stop, go, self._amounts.read("offset", offset, "time"))
        )

    def with_bottleneck(
        self,
        at: Amount,
        *,
        capacity: Any,
        to: Amount | None = None,
        start: Amount = 0,
        duration: Amount | None = None,
        until: Amount | None = None,
    ) -> Road:
        """This road with at most `capacity` passing `at`, or any point from there `to` another.

        It acts from the time `start`, for `duration`, `until` a time, or for good. `capacity` may be a table.
        """
        most = read_table("capacity", capacity, self._amounts, "limit")
        if capacity is None:
            raise TypeError("capacity must be a flow or a table of them; got None")
        return self._restricted(at, to, (start, duration, until), capacity=most)

    def with_lane_closure(
        self,
        at: Amount,
        *,
        lanes: float = 1,
        to: Amount | None = None,
        start: Amount = 0,
        duration: Amount | None = None,
        until: Amount | None = None,
    ) -> Road:
        """This road with `lanes` lanes closed: a bottleneck with the capacity of those left open."""
        return self._restricted(at, to, (start, duration, until), closed=checks.positive("lanes", lanes))

    def with_speed_limit(
        self,
        at: Amount,
        *,
        limit: Amount,
        to: Amount | None = None,
        start: Amount = 0,
        duration: Amount | None = None,
        until: Amount | None = None,
    ) -> Road:
        """This road with a speed `limit` for a period, from `at` `to` another point or the road's end.

        It only holds back those who would exceed it, and the time that they lose counts as delay.
        """
        most = self._amounts.positive("limit", limit, "speed")
        return self._restricted(
            at, self._plan.ends[1] if to is None else to, (start, duration, until), limit=most
        )

    def with_on_ramp(
        self,
        at: Amount,
        demand: Any,
        capacity: Any = None,
        meter: Any = None,
        priority: Amount | None = None,
        name: str | None = None,
    ) -> Road:
        """This road with an on-ramp. What cannot enter waits on the ramp, and counts in the delay.

        Args:
            demand: The flow that arrives at the ramp: an amount, or a table.
            capacity: The most that the ramp carries; by default, as much as one lane of the road. It may be a
                table, in which 0 closes the ramp.
            meter: The most that its meter lets in: an amount, a table in which "off" lifts it, or `Alinea()`.
            priority: The ramp's share of a full merge (Daganzo 1995); by default, its share of the two capacities.
            name: What results call it; by default "on 1", "on 2" and so on.
        """
        say, share = self._amounts, None if priority is None else read_share("priority", priority)
        tables = read_table("demand", demand, say, "flow"), read_table("capacity", capacity, say, "limit")
        place = self._position("at", at)
        return self._with_ramp(OnRamp(self._name(name, "on"), place, *tables, share, *read_meter(meter, say)))

    def with_off_ramp(self, at: Amount, share: Any, capacity: Any = None, name: str | None = None) -> Road:
        """This road with an off-ramp. Traffic keeps its order, so when the ramp is full the main road queues.

        Args:
            share: The share of the passing traffic that leaves: a number from 0 to 1, or a table.
            capacity: The most that the ramp takes: an amount, or a table. By default there is no limit.
            name: What results call it; by default "off 1", "off 2" and so on.
        """
        say = self._amounts
        tables = read_table("share", share, say, "share"), read_table("capacity", capacity, say, "limit")
        return self._with_ramp(OffRamp(self._name(name, "off"), self._position("at", at), *tables))

    def with_meter(self, ramp: str, meter: Any) -> Road:
        """This road with another `meter`, or with none, on the on-ramp that has the name `ramp`."""
        known = {own.name: own for own in self._plan.ramps if isinstance(own, OnRamp)}
        if not isinstance(ramp, str) or ramp not in known:
            listed = ", ".join(map(repr, known)) or "none"
            raise ValueError(f"ramp is {ramp!r}, but the road has no such on-ramp; it has {listed}")
        most, feedback = read_meter(meter, self._amounts)
        metered = dataclasses.replace(known[ramp], meter=most, feedback=feedback)
        return self._with(ramps=tuple(metered if own.name == ramp else own for own in self._plan.ramps))

    def with_defaults(
        self,
        *,
        duration: Amount | None = None,
        demand: Any = None,
        initial: Any = None,
        start: Amount | None = None,
        until: Amount | None = None,
        demand_factor: float | None = None,
        scheme: Any = None,
        cells: int | None = None,
        times: Any = None,
        cfl: float | None = None,
    ) -> Road:
        """This road with these arguments of `simulate` as its own, so that all its scenarios share them."""
        road = copy.copy(self)
        road._defaults = self._settings(locals())
        return road

    def simulate(
        self,
        *,
        duration: Amount | None = None,
        demand: Any = None,
        initial: Any = None,
        start: Amount | None = None,
        until: Amount | None = None,
        demand_factor: float | None = None,
        scheme: Any = None,
        cells: int | None = None,
        times: Any = None,
        cfl: float | None = None,
        threads: int | None = None,
        progress: bool | Callable[[float], None] | None = None,
    ) -> xr.Dataset:
        """Run traffic on this road. It leaves freely at the end.

        Args:
            duration, until: How long to run, or the time of day at which to stop.
            demand: The flow that wants to enter: one amount, a table, or a list of steady demands to run as a
                batch. What cannot enter waits its turn. A ring takes none.
            initial: The density in each lane at t = 0: one amount, or anything that `solve` takes as `u0`.
                A row of an earlier result is converted from its own unit. By default the road is empty.
            start: The time of day at t = 0; by default the first in the demand, or else "00:00".
            demand_factor: Multiplies the demand at the entrance and at every on-ramp.
            scheme: "godunov" (the default), "muscl", "eno", "weno" or "dg", or an object of these with Godunov's flux.
            cells: By default, they are 10 m or less, or 50 m on a road with ramps, in a number that puts every
                change on an edge if one does. A position between edges moves to the nearest.
            times: As in `solve`, in seconds. By default, enough to follow every phase of a signal.
            cfl, threads, progress: As in `solve`.

        Returns:
            A solution like that of `solve`, with `u` in veh/m over all lanes, and `inflow`, `outflow`, `waiting`
            (to enter), `ramp_total` and `ramp_waiting` in vehicles. `total_delay` and the other measures read it.
        """
        return simulate(self._plan, self._settings(locals()), threads=threads, progress=progress)

    def sensitivity(self, **settings: Any) -> tuple[float, pd.DataFrame]:
        """The vehicle-hours of a run, and their slope in every demand, meter, share and ramp capacity.

        The `settings` are those of `with_defaults`. One backward run gives all the slopes, however many there are.

        Returns:
            The hours, and a table with a row for each entry of each input's table: its `ramp` (empty for the
            entrance), `input`, `t` and `value`, and the `slope` in vehicle-hours for each veh/h, or each unit of
            share. The input "meter" is the smaller of an on-ramp's meter and its capacity.
        """
        return sensitivity(self._plan, self.with_defaults(**settings)._defaults)

    def __repr__(self) -> str:
        return idle.describe(self._plan, Run()).replace("\n", "\n  ")

    def _settings(self, arguments: dict[str, Any]) -> Settings:
        """The defaults, overridden by those arguments that were given."""
        given = {name: arguments[name] for name in Settings._fields if arguments[name] is not None}
        say = self._amounts
        if "duration" in given and "until" in given:
            raise TypeError(
                f"duration={given['duration']!r} and until={given['until']!r} both set the end; give one"
            )
        if "duration" in given:
            given |= {"duration": say.positive("duration", given["duration"], "time"), "until": None}
        elif "until" in given:
            given |= {"until": read_moment("until", given["until"], say), "duration": None}
        if "start" in given:
            start = read_moment("start", given["start"], say)
            if not start.on_clock:
                raise ValueError(
                    f"start must be the time of day at t = 0, such as '06:00'; got {given['start']!r}"
                )
            given["start"] = start.seconds
        if is_table(given.get("demand")):
            given["demand"] = read_table("demand", given["demand"], say, "flow")
        if isinstance(given.get("initial"), dict):
            given["initial"] = from_fields("initial", Piecewise, given["initial"])
        if "demand_factor" in given and checks.number("demand_factor", given["demand_factor"]) < 0:
            raise ValueError(f"demand_factor cannot be negative; got {given['demand_factor']!r}")
        return self._defaults._replace(**given)

    def _with(self, **changes: Any) -> Road:
        road = copy.copy(self)
        road._plan = self._plan._replace(**changes)
        return road

    def _with_control(self, control: Signal | Restriction) -> Road:
        return self._with(controls=(*self._plan.controls, control))

    def _restricted(self, at: Amount, to: Amount | None, period: tuple[Any, Any, Any], **what: Any) -> Road:
        first = self._position("at", at)
        last = first if to is None else self._position("to", to)
        if to is not None and last <= first:
            raise ValueError(f"at must come before to; got {at!r} and {to!r}")
        return self._with_control(Restriction(first, last, Period.read(*period, self._amounts), **what))

    def _name(self, name: str | None, kind: str) -> str:
        taken = {ramp.name for ramp in self._plan.ramps}
        if name is None:
            first = sum(ramp.kind == kind for ramp in self._plan.ramps) + 1
            return next(own for number in itertools.count(first) if (own := f"{kind} {number}") not in taken)
        if not isinstance(name, str) or not name.strip():
            raise TypeError(f"name must be text; got {name!r}")
        if name in taken:
            raise ValueError(f"name is {name!r}, which another ramp has; give each its own")
        return name

    def _with_ramp(self, ramp: OnRamp | OffRamp) -> Road:
        for other in self._plan.ramps:
            if other.kind == ramp.kind and math.isclose(other.at, ramp.at, rel_tol=1e-9):
                raise ValueError(
                    f"at is {self._amounts.text(ramp.at, 'length')}, where the {ramp.kind}-ramp {other.name!r} is "
                    "already; make them one ramp, or move one"
                )
        return self._with(ramps=tuple(sorted((*self._plan.ramps, ramp), key=lambda own: (own.at, own.kind))))

    def _position(self, what: str, value: Amount) -> float:
        return self._amounts.position(what, value, *self._plan.ends)

    def _limit(self, value: Amount | None) -> float | None:
        return None if value is None else self._amounts.positive("speed_limit", value, "speed")


def as_dict(road: Road) -> dict[str, Any]:
    """A road as plain numbers, text, lists and mappings, which JSON or TOML can hold.

    "road" has the arguments of `Road`, and "defaults" those of `with_defaults`. Each other key, such as
    "on_ramp", has a list of the arguments of the method that it names.
    """
    return plain.as_dict(road._plan, road._defaults)


def _drop(value: Amount) -> float:
    if (share := read_share("capacity_drop", value)) > 0.5:
        raise ValueError(
            f"capacity_drop is the share that is lost, such as 0.1, and at most 0.5; got {value!r}"
        )
    return share
