"""What the name of a column, variable or dimension says: its role and its unit."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from ...core import checks
from .. import units

Columns = Mapping[str, str | int]

# Where a table has several names for a role, the earliest here wins.
_ALIASES = {
    "time": "globaltime time t timestamp datetime timeofday clock clocktime simtime timesteptime starttime "
    "elapsedtime elapsed frameid frame",
    "position": "localy position pos x vehiclepos distance dist milepost milemarker postmile abspm chainage "
    "space xposition positionx xpos posx location",
    "density": "density rho k dens trafficdensity vehicledensity concentration u value",
    "flow": "flow q flowrate trafficflow volume totalflow totalvolume trafficvolume count",
    "speed": "speed v velocity",
    "vehicle": "vehicleid vehicle vehid veh trackid track carid car trajectoryid tripid id",
    "day": "day date",
    "lane": "laneid lane lanenumber laneno",
}
_ROLES = {name: (role, rank) for role, names in _ALIASES.items() for rank, name in enumerate(names.split())}
_IMPLIED = {"globaltime": "ms", "localy": "ft", "milepost": "mi", "milemarker": "mi", "postmile": "mi"}
_IMPLIED |= {"abspm": "mi", "frameid": "frames", "frame": "frames", "count": "vehicles counted"}
_FILLERS = {"in", "avg", "average", "mean", "measured", "observed"}
KINDS = {"time": "time", "position": "length", "density": "density", "flow": "flow", "speed": "speed"}


def plain(text: str) -> str:
    """`text` without case, spaces or punctuation."""
    return "".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).lower()))


@functools.lru_cache(maxsize=4096)
def split(name: str) -> tuple[str, str | None]:
    """Split a name such as "Speed (mph)" or "density_veh_per_km" into its stem and its unit."""
    name = unicodedata.normalize("NFKC", name[:200]).lower().replace("ρ", "rho")
    bracket = re.search(r"[(\[](.*?)[)\]]", name)
    words = re.findall(r"[^\W_]+", name[: bracket.start()] if bracket else name)
    words = [word for word in words if word not in _FILLERS]
    unit = bracket[1].strip(" -") or None if bracket else None
    if "".join(words) in _ROLES:
        return "".join(words), unit or _IMPLIED.get("".join(words))
    for cut in range(len(words)):
        suffix = units.find(" ".join(words[cut:]))
        if suffix is not None and (cut or suffix.kind in ("time", "length")):
            stem = "".join(words[:cut]) or ("time" if suffix.kind == "time" else "position")
            other = units.find(unit or "")
            if other is not None and other.kind == suffix.kind and other.size != suffix.size:
                return stem, f"both {suffix.name} and {other.name}"
            return stem, suffix.name
    return "".join(words), unit


def role(name: str) -> str | None:
    """The role that a name suggests."""
    return _ROLES.get(split(name)[0], (None, 0))[0]


def check(columns: Any) -> None:
    """Refuse a `columns` argument that does not map roles to names."""
    if columns is not None and not isinstance(columns, Mapping):
        raise TypeError(f"columns must map roles to names, such as {{'time': 'clock'}}; got {columns!r}")


def assign(names: Sequence[str], columns: Columns | None, where: str) -> dict[str, int]:
    """Map each role to the index of its name. `columns` overrides, by name or by number from 1."""
    check(columns)
    chosen = {
        checks.choice("role in columns", key, _ALIASES): locate(names, name, where)
        for key, name in (columns or {}).items()
    }
    if len(set(chosen.values())) < len(chosen):
        raise ValueError(f"columns={dict(columns or {})!r} gives one column of {where} two roles")
    best: dict[str, list[tuple[int, int]]] = {}
    for index, name in enumerate(names):
        key, rank = _ROLES.get(split(name)[0], ("", 0))
        if key and key not in chosen and index not in chosen.values():
            best.setdefault(key, []).append((rank, index))
    for key, found in best.items():
        found.sort()
        if len(found) > 1 and names[found[0][1]] == names[found[1][1]]:
            raise ValueError(
                f"{where} has two columns named {names[found[0][1]]!r}; choose one by its number, "
                f"with columns={{{key!r}: {found[0][1] + 1}}}"
            )
        chosen[key] = found[0][1]
    return chosen


def locate(names: Sequence[str], wanted: Any, where: str) -> int:
    """The index of the name that `wanted` spells, or of the column that it numbers from 1."""
    if isinstance(wanted, str):
        for same in (str.strip, plain, lambda name: split(name)[0]):
            for index, name in enumerate(names):
                if same(name) == same(wanted) != "":
                    return index
        wanted = int(wanted) if wanted.isdecimal() else wanted
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return wanted - 1
    raise ValueError(f"{where} has no column or variable {wanted!r}; it has {listing(names)}")


def listing(names: Sequence[Any]) -> str:
    """The first few names, for a message."""
    if not any(str(name) for name in names):
        return f"{len(names)} columns with no names, numbered from 1"
    return ", ".join(repr(str(name)[:40]) for name in names[:12]) + (", ..." if len(names) > 12 else "")
