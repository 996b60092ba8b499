"""The units that road data comes in, and those that results print in."""

from __future__ import annotations

import functools
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from ..core import checks
from .messages import arg


def _spelled(*groups: tuple[str, float]) -> dict[str, tuple[str, float]]:
    return {word: (words.split()[0], size) for words, size in groups for word in words.split()}


_LENGTHS = _spelled(
    ("m meter meters metre metres", 1.0),
    ("km kilometer kilometers kilometre kilometres", 1000.0),
    ("ft foot feet", 0.3048),
    ("mi mile miles", 1609.344),
)
_TIMES = _spelled(
    ("ns nanosecond nanoseconds", 1e-9),
    ("us μs usec microsecond microseconds", 1e-6),
    ("ms msec millisecond milliseconds", 1e-3),
    ("s sec secs second seconds", 1.0),
    ("min mins minute minutes", 60.0),
    ("h hr hrs hour hours", 3600.0),
    ("day days", 86400.0),
)
_VEHICLES = {"veh", "vehs", "vehicle", "vehicles", "car", "cars", "pc", "pcu"}
_LANES = {"lane", "ln"}
_SHORT = {
    "mph": "mi h",
    "kph": "km h",
    "kmh": "km h",
    "kmph": "km h",
    "mps": "m s",
    "fps": "ft s",
    "vph": "veh h",
    "vphpl": "veh h lane",
    "vpk": "veh km",
    "vpkm": "veh km",
    "vpkmpl": "veh km lane",
    "vpmpl": "veh mi lane",
}
_AMOUNT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
EXAMPLES = {
    "time": "s, ms, min, h or day",
    "length": "m, km, ft or mi",
    "speed": "km/h, mph, m/s or ft/s",
    "density": "veh/km, veh/mi, veh/m or veh/ft, with /lane if it is per lane",
    "flow": "veh/h, veh/s or veh/5min, with /lane if it is per lane",
}


@dataclass(frozen=True)
class Unit:
    """A unit of one `kind` of quantity, whose `size` is in metres, seconds and vehicles."""

    kind: str
    name: str
    size: float

    @property
    def per_lane(self) -> bool:
        return self.name.endswith("/lane")

    def by_lane(self, per_lane: bool = True) -> Unit:
        """The same unit, marked as being for one lane if `per_lane`."""
        return Unit(self.kind, self.name + "/lane", self.size) if per_lane and not self.per_lane else self


@functools.lru_cache(maxsize=1024)
def find(text: str) -> Unit | None:
    """The unit that `text` spells, such as "mph" or "vehicles per km per lane"; None if it is not one."""
    text = unicodedata.normalize("NFKC", text).lower().replace("−", "-").strip()
    if text in ("%", "percent"):
        return Unit("occupancy", "%", 0.01)
    text = re.sub(r"^[1#]?\s*/|^(?=[a-z]+\^?-1$)", "veh/", text)
    text = re.sub(r"\^?-1\b", "", text)
    words = re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?", text)
    words = " ".join(_SHORT.get(word, word) for word in words if word != "per").split()
    counted = bool(words) and words[0] in _VEHICLES
    per_lane = counted and not _LANES.isdisjoint(words)
    if counted:
        words = [word for word in words[1:] if word not in _LANES]
    span, label = 1.0, ""
    if len(words) == 2 and words[0][0].isdigit() and float(words[0]) > 0 and (counted or words[1] in _TIMES):
        span, label, words = float(words[0]), words[0], words[1:]
    if len(words) == 1:
        for known, plain, rate in ((_LENGTHS, "length", "density"), (_TIMES, "time", "flow")):
            if words[0] in known:
                name, size = known[words[0]]
                if counted:
                    return Unit(rate, f"veh/{label}{name}", 1 / (span * size)).by_lane(per_lane)
                return Unit(plain, label + name, span * size)
    if len(words) == 2 and not counted and words[0] in _LENGTHS and words[1] in _TIMES:
        (length, metres), (time, seconds) = _LENGTHS[words[0]], _TIMES[words[1]]
        return Unit("speed", f"{length}/{time}".replace("mi/h", "mph"), metres / seconds)
    return None


def parse(what: str, text: Any, kind: str) -> Unit:
    """The unit of the given kind that `text` spells."""
    if not isinstance(text, str):
        raise TypeError(f"{what} must be text, such as {EXAMPLES[kind]}; got {text!r}")
    unit = find(text)
    if unit is None or unit.kind != kind:
        raise ValueError(f"{what} is {text!r}, which is not a unit of {kind}; use {EXAMPLES[kind]}")
    return unit


def settle(kind: str, in_file: str | None, stated: str | None, where: str) -> Unit | None:
    """The unit of a quantity, from what the file says and what the caller states; they must agree."""
    if stated is None:
        if not in_file:
            return None
        unit = find(in_file)
        if unit is None or unit.kind != kind:
            raise ValueError(
                f"{where} is in {in_file!r}, which is not a known unit of {kind}; "
                f"state it with {arg(kind + '_unit')} ({EXAMPLES[kind]})"
            )
        return unit
    unit, found = parse(f"{kind}_unit", stated, kind), find(in_file or "")
    if found is None or found.kind != kind:
        return unit
    if abs(found.size / unit.size - 1) > 1e-9:
        name = f"{kind}_unit"
        raise ValueError(f"{where} is in {found.name}, but {arg(name, stated)}; leave {arg(name)} out")
    return unit.by_lane(found.per_lane)


def density_unit(name: Any) -> Unit | None:
    """The density unit that an attribute names, or None if it names none."""
    unit = find(name) if isinstance(name, str) else None
    return unit if unit is not None and unit.kind == "density" else None


def lane_count(lanes: Any) -> float:
    """What totals over the road are divided by: `lanes`, or 1 if it is None."""
    return 1.0 if lanes is None else checks.positive("lanes", lanes)


def amount(text: Any) -> tuple[float, str] | None:
    """The number that a text such as "65 mph" begins with, and what follows it; None if there is no number."""
    found = _AMOUNT.fullmatch(text) if isinstance(text, str) and len(text) < 100 else None
    return (float(found[1]), found[2]) if found else None


def _by_kind(*names: str) -> dict[str, Unit]:
    return {unit.kind: unit for unit in map(find, names) if unit}


PLAIN = _by_kind("m", "s", "km/h", "veh/h", "veh/km")
"""What plain numbers are in, along a road."""
SYSTEMS = {"metric": PLAIN | _by_kind("km"), "us": PLAIN | _by_kind("mi", "mph", "veh/mi")}
"""What results are shown in."""
VEH_KM, VEH_H, KM_H, MILE = PLAIN["density"], PLAIN["flow"], PLAIN["speed"], SYSTEMS["us"]["length"]
_SHORT_LENGTHS = {"metric": _by_kind("m"), "us": _by_kind("ft")}


@dataclass(frozen=True)
class Display:
    """Converts from metres, seconds and the data's own density unit to the units that engineers read."""

    data: Unit | None
    system: str = "metric"

    def __post_init__(self) -> None:
        object.__setattr__(self, "system", checks.choice("units", self.system, SYSTEMS))

    def scale(self, kind: str) -> tuple[float, str]:
        """The factor that converts a length, speed, density or flow, and the name of the result's unit."""
        shown = (SYSTEMS[self.system] | _SHORT_LENGTHS[self.system])[kind]
        if kind in ("length", "speed"):
            return 1 / shown.size, shown.name
        if self.data is not None:
            return self.data.size / shown.size, shown.by_lane(self.data.per_lane).name
        if kind == "density":
            return 1.0, "data units"
        factor, name = self.scale("speed")
        return factor, f"data units x {name}"

    def text(self, kind: str, value: float) -> str:
        """A value with its unit, such as "108.9 km/h"."""
        factor, name = self.scale(kind)
        return f"{figure(value * factor)} {name}"


def figure(value: float) -> str:
    """A number to four significant digits, without an exponent if it is merely large."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
