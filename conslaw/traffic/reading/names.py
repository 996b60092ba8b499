"""What a name or a title says: the role of a column, its unit, and the quantity that it holds."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from ...core import checks
from .. import units
from ..messages import arg, listing

Columns = Mapping[str, str | int]

# Where a table has several names for a role, the earliest here wins. "_" is a bare unit, such as "km".
_MAIN = {
    "time": "globaltime time t timestamp datetime timeofday clock clocktime simtime timesteptime starttime "
    "elapsedtime elapsed frameid frame _time",
    "position": "localy position pos x vehiclepos distance dist milepost milemarker postmileabs abspm "
    "abspostmile postmile chainage space xposition positionx xpos posx _length location",
    "density": "density rho k dens trafficdensity vehicledensity concentration u value",
    "flow": "flow q flowrate trafficflow volume totalflow totalvolume trafficvolume count",
    "speed": "speed v velocity",
    "vehicle": "vehicleid vehicle vehid veh trackid track carid car trajectoryid tripid id",
    "day": "day date",
    "lane": "laneid lane lanenumber laneno",
}
# These do not mark a row as a header, since titles use such words too.
_ALIASES = _MAIN | {
    "occupancy": "occupancy occupancypct occ occpct",
    "observed": "pctobserved observedpct percentobserved pctobservedpct percentobservedpct",
    "station": "stationid station vds vdsid siteid site",
    "detector": "detectorid detector loopid sensorid sensor",
    "lanes": "lanes numberlanes numberoflanes numlanes lanepoints",
    "name": "stationname locationtext name",
    "direction": "direction dir directionoftravel carriageway bound",
    "road": "highwayid highway freeway fwy",
    "type": "lanetype type",
    "quantity": "quantity variable measure unit units",
}
_ROLES = {name: (role, rank) for role, names in _ALIASES.items() for rank, name in enumerate(names.split())}
_IMPLIED = {"globaltime": "ms", "localy": "ft", "frameid": "frames", "frame": "frames", "occupancypct": "%"}
_IMPLIED |= {name: "mi" for name in _ROLES if "mile" in name} | {"abspm": "mi", "count": "vehicles"}
_FILLERS = {"in", "avg", "average", "mean", "measured", "observed"}
_WORDS = {
    "density": r"\b(densit\w+|dichte|concentrations?|rho)\b",
    "speed": r"\b(speeds?|velocit\w+|geschwindigkeit|vitesses?)\b|\A\W*v\W*\Z",
    "flow": r"\b(flows?|flowrates?|volumes?|counts?)\b|\A\W*q\W*\Z",
    "occupancy": r"\b(occupanc\w+|occ)\b",
    "travel time": r"\btravel times?\b",
}
_RATE = re.compile(r"[a-z]+ ?(?:/| per ) ?\d* ?[a-z]+|\w+ \w+ ?-1|\b(?:k?mph|k[pm]h|vp\w+)\b|(?<=[(\[])%")
# A fact about the road, such as "speed limit: 65 mph", says nothing of what the figures are.
_ASIDE = re.compile(r"(speed )?\b(limit|posted|free|design|wave|max|capacity)\b.*|\w*\W*\d+ ?(mph|km/h|kph)")
_HEADING = re.compile(r"^([nsew])(?:orth|outh|ast|est)?$|\b([nsew])(?:b\d*|(?:orth|outh|ast|est) ?bound)\b")


def plain(text: str) -> str:
    """`text` without case, spaces or punctuation."""
    return "".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).lower()))


@functools.lru_cache(maxsize=4096)
def split(name: str) -> tuple[str, str | None]:
    """Split a name such as "Speed (mph)" or "density_veh_per_km" into its stem and its unit."""
    name = unicodedata.normalize("NFKC", name[:200]).lower().replace("ρ", "rho")
    name = re.sub(r"[(\[]?%[)\]]?", " pct ", name).replace("(abs)", " abs")
    bracket = re.search(r"[(\[](.*?)[)\]]", name)
    words = re.findall(r"[^\W_]+", name[: bracket.start()] if bracket else name)
    unit = bracket[1].strip(" -") or None if bracket else None
    if "".join(words) not in _ROLES:
        words = [word for word in words if word not in _FILLERS]
    stem = "".join(words)
    if (stem := stem[3:] if stem.startswith("agg") and stem[3:] in _ROLES else stem) in _ROLES:
        return stem, unit or _IMPLIED.get(stem)
    for cut in range(len(words)):
        suffix, other = units.find(" ".join(words[cut:])), units.find(unit or "")
        if suffix is not None and (cut or suffix.kind in ("time", "length")):
            clash = other is not None and other.kind == suffix.kind and other.size != suffix.size
            unit = f"{suffix.name} or {unit}" if clash else suffix.name
            return "".join(words[:cut]) or f"_{suffix.kind}", unit
    return stem, unit


def role(name: str) -> str | None:
    """The main role that a name suggests."""
    found = _ROLES.get(split(name)[0], ("", 0))[0]
    return found if found in _MAIN else None


def is_vague(name: str) -> bool:
    """Whether a name that suggests positions, such as "FT" or "location", may well mean something else."""
    short = split(name)[0] == "_length" and len(name) <= 2 and name not in ("mi", "km", "Km", "KM")
    return short or plain(name) == "location"


def quantity(text: str) -> tuple[str, bool]:
    """What a title, a name or a unit says that figures are, and whether a unit proves it."""
    text = "\n".join(line[:200] for line in text.splitlines()[-50:])
    text = _ASIDE.sub("", re.sub(r"_|(?<=[a-z]{2})(?=[A-Z\d])", " ", text).lower())
    proved = {unit.kind for unit in map(units.find, _RATE.findall(text)) if unit} - {"time", "length"}
    named = [kind for kind, words in _WORDS.items() if re.search(words, text)]
    found = [kind for kind in _WORDS if kind in proved] or named
    return next(iter(found), ""), bool(proved) and "density" not in named


def measure(*texts: str) -> tuple[str, str | None]:
    """The quantity of the first text that tells of just one, and the first unit of it in any of them."""
    texts = tuple(_ASIDE.sub("", text.lower().replace("_", " ")) for text in texts)
    clear = (text for text in texts if sum(bool(re.search(words, text)) for words in _WORDS.values()) < 2)
    kind, whole = next(filter(None, (quantity(text)[0] for text in clear)), ""), "\n".join(texts)
    found = map(units.find, re.findall(r"[(\[](.*?)[)\]]", whole) + _RATE.findall(whole))
    counted = "vehicles" if kind == "flow" and re.search(r"\b(count|volume)s?\b", whole) else None
    by_lane = kind == "flow" and bool(re.search(r"(per|/|each) ?lane", whole))
    spelled = (unit.by_lane(by_lane).name for unit in found if unit and unit.kind == kind)
    return kind, next(spelled, None if by_lane else counted)


def bare(name: str) -> str:
    """A name such as "S12 speed (mph)" without its quantity and unit."""
    name = re.sub(r"[(\[].*?[)\]]", lambda part: "" if quantity(part[0])[0] else part[0], name)
    name = re.sub(r"(?i)(?<![a-z])(flow|volume|count|speed|occ(upancy)?|mph|k[mp]h|vph)(?![a-z])", "", name)
    return name.strip(" _-:.")


def heading(label: str) -> str:
    """The letter N, S, E or W, if a label such as "NB" or "Foster, southbound" gives one."""
    found = _HEADING.findall(label.strip().lower().replace("_", " "))
    return "".join(found[-1]).upper() if found else ""


def assign(names: Sequence[str], columns: Columns, where: Any) -> dict[str, int]:
    """Map each role to the index of its name. `columns` overrides, by name or by number from 1."""
    chosen = {
        checks.choice("role in columns", k, _ALIASES): locate(names, columns[k], where) for k in columns
    }
    if len(set(chosen.values())) < len(chosen):
        raise ValueError(f"{arg('columns', **columns)} gives one column of {where} two roles")
    free = [j for j, name in enumerate(names) if split(name)[0] in _ROLES and j not in chosen.values()]
    ranked = sorted((*_ROLES[split(names[j])[0]], j) for j in free)
    for key, _, index in [one for one in ranked if one[0] not in chosen]:
        first, second = names[chosen.setdefault(key, index)], names[index]
        # One quantity may come in two units, but "density (NB)" and "density (SB)" are two things.
        sizes = {unit.size if (unit := units.find(split(name)[1] or "")) else 0 for name in (first, second)}
        twins = first == second or (split(first)[0] == split(second)[0] and sizes == {0} and key != "time")
        if key in _MAIN and chosen[key] != index and twins:
            way = f"choose one by its number, with {arg('columns', {key: chosen[key] + 1})}"
            raise ValueError(f"{where} has two columns of {key}, {first!r} and {second!r}; {way}")
    return chosen


def find(names: Sequence[str], wanted: Any) -> int | None:
    """The index of the name that `wanted` spells, or of the column that it numbers from 1."""
    if isinstance(wanted, str):
        for same in (str.strip, plain, lambda name: split(name)[0]):
            for index, name in enumerate(names):
                if same(name) == same(wanted) != "":
                    return index
        wanted = int(wanted) if wanted.isdecimal() else wanted
    return wanted - 1 if isinstance(wanted, int) and 1 <= wanted <= len(names) else None


def locate(names: Sequence[str], wanted: Any, where: Any) -> int:
    """Like `find`, for a column that must be there."""
    if (index := find(names, wanted)) is None:
        raise ValueError(f"{where} has no column or variable {wanted!r}; it has {listing(names)}")
    return index
