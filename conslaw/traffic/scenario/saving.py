"""Writes a road as a scenario file, in the units and on the mileposts that its engineer uses."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import tomlkit
from tomlkit.items import AoT

from ...core import files
from ...core.version import VERSION
from ..corridor import CorridorFit
from ..daytime import DAY, written
from ..whatif import Road
from ..whatif.amounts import Amounts
from ..whatif.clock import read_moment
from ..whatif.road import as_dict
from .scenario import FORMAT_VERSION, KINDS, SPEEDS, Notation, Scenario, as_scenario, positions

_PREAMBLE = """A conslaw scenario. Run it with `conslaw whatif FILE -o report.html`.
To try a change, write another file that begins with base = "{name}".
Plain numbers are veh/h over all lanes, seconds, and veh/km in one lane.
A flux with a name has its speeds in m/s."""


def save_scenario(
    road: Road | CorridorFit | Scenario,
    path: files.StrPath,
    *,
    title: str | None = None,
    units: str | None = None,
) -> None:
    """Write a road, with the run that is its defaults, as a TOML file that stands alone.

    Args:
        road: A `Road`, a `Scenario`, or the result of `calibrate_corridor`. The last is written on its stations'
            mileposts and clock, with its notes and warnings, and with its figures rounded to be read.
        units: "metric" or "us"; by default, those of the stations, the scenario or the road's length.
    """
    scenario, target = as_scenario(road, title, units), files.check_writable(path)
    page, tables = tomlkit.document(), typed(scenario, rounded=isinstance(road, CorridorFit))
    notation = None if tables["road"].get("density_unit") == "none" else scenario._notation
    for line in _PREAMBLE.format(name=" ".join(target.name.split())).splitlines():
        page.add(tomlkit.comment(line))
    page.update(format_version=FORMAT_VERSION, conslaw_version=VERSION, title=scenario.title or target.stem)
    page.update({"units": notation.system} if notation else {})
    for key, sentences in (("notes", scenario.notes), ("warnings", scenario.warnings)):
        if sentences:
            page[key] = tomlkit.item(list(sentences)).multiline(True)
    for kind, entry in tables.items():
        if kind in KINDS:
            named = ({"name": f"{kind.replace('_', ' ')} {j + 1}"} | own for j, own in enumerate(entry))
            page[kind] = AoT([_table(values, notation) for values in named])
        else:
            page[kind] = _table(entry, notation)
    with files.replacing(target) as scratch:
        scratch.write_text(tomlkit.dumps(page), encoding="utf-8", errors="replace")


def _table(values: dict[str, Any], notation: Notation | None, nested: bool = False) -> Any:
    """A table, whose own tables take a line each unless they hold lists."""
    short = nested and not any(isinstance(value, list | dict) for value in values.values())
    table = tomlkit.inline_table() if short else tomlkit.table()
    for key, value in values.items():
        if key == "flux" and "name" in value and notation:
            table.add(tomlkit.comment(f"One lane: {notation.lane(value)}"))
        table[key] = _table(value, notation, True) if isinstance(value, dict) else value
    return table


def typed(scenario: Scenario, rounded: bool) -> dict[str, Any]:
    """A scenario's tables as a person would type them. If `rounded`, figures are short and times on the clock."""
    plain = as_dict(scenario.road)
    tables = {"road": plain.pop("road"), "run": plain.pop("defaults", {})} | plain
    for kind in tables.keys() & scenario._names.keys() - {"on_ramp", "off_ramp"}:  # Ramps know their own.
        pairs = itertools.zip_longest(tables[kind], scenario._names[kind][: len(tables[kind])])
        tables[kind] = [({"name": name} if name else {}) | values for values, name in pairs]
    if tables["road"].get("density_unit", "") is None:  # There are no units to spell.
        return tables | {"road": tables["road"] | {"density_unit": "none"}}
    tables["road"]["length"] = Amounts(True).read("length", tables["road"]["length"], "length")
    start, origin = tables["run"].get("start"), tables["road"].get("origin", 0.0)
    clock = read_moment("start", start, Amounts(True)).seconds if start and rounded else None
    write = _Typist(scenario._notation, origin, rounded, clock)
    if scenario._notation.post(origin):
        tables["road"] = {"origin": origin} | tables["road"]
    if scenario._notation.sign < 0:
        tables["road"] |= {"direction": "decreasing"}
    if rounded:  # The saved times of one run would cut short a longer one.
        tables["run"].pop("times", None)
    return {
        kind: [write.table(kind, one) for one in entry] if kind in KINDS else write.table(kind, entry)
        for kind, entry in tables.items()
    }


@dataclass(frozen=True)
class _Typist:
    notation: Notation
    origin: float
    rounded: bool
    clock: float | None

    def table(self, kind: str, values: dict[str, Any]) -> dict[str, Any]:
        return {key: self.value(kind, key, value) for key, value in values.items()}

    def value(self, kind: str, key: str, value: Any) -> Any:
        if isinstance(value, dict):
            found = self.table(kind, value)
            return found | ({"times": self.moments(value["times"])} if "times" in value else {})
        if key == "breaks":
            return [self.place(x) for x in value]
        if isinstance(value, bool) or not isinstance(value, int | float):
            return [self.value(kind, "", one) for one in value] if isinstance(value, list) else value
        if key in positions(kind):
            return self.place(value)
        if key in ("start", "until"):
            return moment if isinstance(moment := self.moments([value])[0], str) else f"{value:.13g} s"
        if key == "duration" and value % 60:
            return f"{value:.13g} s"
        if key == "duration":
            return f"{value / 60:.13g} min" if value % 3600 else f"{value / 3600:.13g} h"
        if quantity := {"length": "length", "target": "density", "initial": "density"}.get(key):
            return self.amount(value, quantity)
        if key in SPEEDS:
            return self.amount(value, "speed")
        value = float(f"{value:.5g}") if self.rounded and isinstance(value, float) else value
        return int(value) if value == round(value) and abs(value) < 1e15 else value

    def amount(self, value: float, quantity: str) -> str:
        return self.text(self.notation.amount(value, quantity), quantity)

    def place(self, x: float) -> str:
        """Rounded from the road's start, as its length is, so that its end stays on it."""
        first = self.notation.post(self.origin)
        along = self.notation.post(x) - first
        return self.text(round(first, 4) + round(along, 4) if self.rounded else first + along, "length")

    def text(self, figure: float, quantity: str) -> str:
        figure = round(figure, 4 if quantity == "length" else 2) if self.rounded else figure
        return f"{figure + 0:.12g} {self.notation.unit(quantity).name}"

    def moments(self, times: list[Any]) -> list[Any]:
        """Seconds from the run's start as times of day, so that they hold if the run starts at another time."""
        if (
            self.clock is None
            or isinstance(times[0], str)
            or not 0 <= self.clock + times[0] <= self.clock + times[-1] < 2 * DAY
        ):
            return [self.value("", "", time) for time in times]
        return [written(self.clock + time) for time in times]
