"""Reads a scenario file, and those that it builds on. Every mistake names its file, table and key."""

from __future__ import annotations

import contextlib
import inspect
import os
import re
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...core import checks
from ...core.files import StrPath
from ..messages import listing, noting, warn
from ..reading import source
from ..reading.stated import DIRECTIONS
from ..units import SYSTEMS
from ..whatif import Road
from ..whatif.amounts import Amounts
from ..whatif.tables import SURELY_SECONDS, is_table
from .scenario import FORMAT_VERSION, KINDS, SPEEDS, Notation, Scenario, positions

_HEAD = ("format_version", "conslaw_version", "title", "base", "units", "notes", "warnings")
_METHODS: dict[str, Callable[..., Any]] = {"road": Road.__init__, "run": Road.with_defaults}
_METHODS |= {kind: getattr(Road, f"with_{kind}") for kind in KINDS}
_FILES = ("flux", "demand", "share", "capacity", "meter", "most")  # These may name a file.
_LONGEST, _DEEPEST = 10_000_000, 50


class _Table(NamedTuple):
    where: str  # Such as "closure.toml, [[lane_closure]] 2".
    values: dict[str, Any]


class _FallingRoad(Road):
    """A road whose mileposts fall along the traffic."""

    _falling = True


@dataclass
class _Draft:
    """What the files so far say."""

    tables: dict[str, list[_Table]] = field(default_factory=lambda: {kind: [] for kind in _METHODS})
    title: str = ""
    units: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def load_scenario(path: StrPath) -> Scenario:
    """Read a scenario from a TOML file, with any file that it names as its `base`.

    Raises:
        ValueError: for any mistake in it. The message names the file, the table and the key.
    """
    draft, base, chain = _Draft(), None, _chain(source.existing(path))
    for file, record in reversed(chain[1:]):
        _merge(draft, file, record)
    if chain[1:]:
        base = _build(draft, chain[1][0], None)
    _merge(draft, *chain[0])
    scenario = _build(draft, chain[0][0], base)
    warn(*scenario.warnings[len(draft.warnings) :])
    return scenario


@contextlib.contextmanager
def _naming(where: Any) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, OSError, OverflowError) as error:
        raise ValueError(f"{where}: {error}") from None


def _chain(file: Path) -> list[tuple[Path, dict[str, Any]]]:
    """A file, its base, the base of that, and so on."""
    chain = [(file, _parse(file))]
    while (name := chain[-1][1].get("base")) is not None:
        with _naming(f"{file}, base"):
            file = source.existing(_beside(file, _text(name)))
            if any(file.samefile(other) for other, _ in chain):
                loop = " -> ".join([*(other.name for other, _ in chain), file.name])
                raise ValueError(f"the files build on each other in a loop, {loop}")
            if len(chain) == _DEEPEST:
                raise ValueError(f"more than {_DEEPEST} files build on each other")
        chain.append((file, _parse(file)))
    return chain


def _parse(file: Path) -> dict[str, Any]:
    try:
        text = source.text(file, _LONGEST + 1)
    except ValueError:
        raise ValueError(f"{file} is not a scenario, which is a text file in TOML") from None
    if len(text) > _LONGEST:
        raise ValueError(f"{file} has over {_LONGEST:,} characters; keep long tables in CSV files")
    try:
        record = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        hint = 'Give each key once, and put times, units and paths in straight quotes: "09:00", "65 mph", "a/b.csv"'
        raise ValueError(f"{file} is not valid TOML at `{line.strip()[:80]}`: {error}. {hint}") from None
    with _naming(file):
        if (version := checks.count("format_version", record.get("format_version", 1))) > FORMAT_VERSION:
            raise ValueError(
                f"format_version is {version}, but this conslaw reads up to {FORMAT_VERSION}; upgrade conslaw"
            )
        return _keyed(record, [*_HEAD, *_METHODS])


def _keyed(values: dict[str, Any], known: list[str]) -> dict[str, Any]:
    if len(found := {checks.choice("key", key, known): value for key, value in values.items()}) < len(values):
        raise ValueError(f"a key stands twice, in two spellings, among {listing([*values])}")
    return found


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"it must be text in quotes; got {value!r}")
    return value


def _beside(file: Path, name: str) -> Path:
    """A path in a file starts from that file's own folder."""
    return (file.resolve() if file.is_symlink() else file).parent / Path(name.replace("\\", "/")).expanduser()


def _merge(draft: _Draft, file: Path, record: dict[str, Any]) -> None:
    """Lay a file over those that it builds on."""
    with _naming(f"{file}, title"):
        draft.title = _text(record.get("title", file.stem))
    with _naming(file):
        draft.units = checks.choice("units", record["units"], SYSTEMS) if "units" in record else draft.units
    for key in ("notes", "warnings"):
        with _naming(f"{file}, {key}"):
            given = record.get(key, [])
            setattr(
                draft, key, (*getattr(draft, key), *map(_text, given if isinstance(given, list) else [given]))
            )
    for kind, known in draft.tables.items():
        tables = given if isinstance(given := record.get(kind, []), list) else [given]
        shown, own = f"[[{kind}]]" if kind in KINDS else f"[{kind}]", set[Any]()
        if not all(isinstance(table, dict) for table in tables) or (kind not in KINDS and len(tables) > 1):
            raise ValueError(f"{file}: {kind} must be a table; put its keys below a line {shown}")
        for number, table in enumerate(tables, 1):
            where = f"{file}, {shown}" + f" {number}" * (len(tables) > 1)
            with _naming(where):
                values = _checked(kind, table, file)
                if draft.units is None and re.search(r"(?i)mi|f(ee|oo)?t", str(values.get("length"))):
                    draft.units = "us"
                _check_plain_numbers(kind, values, draft.units)
                if (name := values.get("name")) and name in own:
                    raise ValueError(f"name is {name!r} twice; give each its own")
                own.add(name)
                _lay(known, kind, _Table(where, values))


def _checked(kind: str, table: dict[str, Any], file: Path) -> dict[str, Any]:
    """A table with known keys only, and with paths that hold from any folder."""
    more = ["name", "remove"] if kind in KINDS else ["direction"] * (kind == "road")
    known = list(dict.fromkeys([*inspect.signature(_METHODS[kind]).parameters, *more]))[1:]
    if stray := [key for key in table if key in _HEAD]:
        raise ValueError(f"{stray[0]} belongs at the top of the file, above every line in square brackets")
    values = _keyed(table, known)
    if not isinstance(values.get("name", ""), str) or not isinstance(values.get("remove", False), bool):
        raise TypeError("name must be text in quotes, and remove must be true or false")
    return {key: _located(key, value, file) for key, value in values.items()}


def _located(key: str, value: Any, file: Path) -> Any:
    with _naming(key):
        if isinstance(value, dict):
            return {name: _located(name, own, file) for name, own in value.items()}
        named = isinstance(value, str) and (is_table(value) or value.lower().endswith(".json"))
        found = key == "file" or (named and key in _FILES)
        return str(source.existing(_beside(file, _text(value)))) if found else value


def _check_plain_numbers(kind: str, values: dict[str, Any], system: str | None) -> None:
    """Plain numbers are metric, which someone who writes miles is unlikely to mean."""
    wanted = dict.fromkeys([*positions(kind), "length", "breaks"], "length") | dict.fromkeys(SPEEDS, "speed")
    wanted |= dict.fromkeys(["jam_density", "target", "initial"], "density")
    for key, value in values.items() if system == "us" else ():
        if isinstance(value, dict):
            _check_plain_numbers(kind, value, system)
        elif key == "breaks" and isinstance(value, list):
            for place in value:
                _check_plain_numbers(kind, {key: place}, system)
        elif key in wanted and type(value) in (int, float) and value:
            raise ValueError(
                f'{key} = {value} needs its unit, as in "{value} {SYSTEMS["us"][wanted[key]].name}"'
            )


def _lay(known: list[_Table], kind: str, new: _Table) -> None:
    """Add a table, or change or remove the one of the same name."""
    name, remove = new.values.get("name"), new.values.pop("remove", False)
    same = (
        j for j, old in enumerate(known) if kind not in KINDS or (name and old.values.get("name") == name)
    )
    if (at := next(same, None)) is None:
        named = [old.values["name"] for old in known if "name" in old.values]
        if remove or (name and named and not new.values.keys() & positions(kind)):
            listed = ", ".join(map(repr, named)) or "none"
            raise ValueError(
                f"name is {name!r}, but there is no such [[{kind}]] to change; there are {listed}"
            )
        known.append(new)
    elif remove:
        del known[at]
    else:
        ends = {"duration", "until"} if new.values.keys() & {"duration", "until"} else set()
        kept = {key: value for key, value in known[at].values.items() if key not in ends}
        known[at] = _Table(new.where, kept | new.values)


def _build(draft: _Draft, file: Path, base: Scenario | None) -> Scenario:
    if not draft.tables["road"]:
        raise ValueError(f'{file} needs a [road] with its length and flux, or base = "another.toml"')
    where, values = draft.tables["road"][0]
    with _naming(where):
        way = checks.choice("direction", values.get("direction", "increasing"), DIRECTIONS)
    road: Any = None
    notation, doubts = Notation(draft.units or "metric", 0.0, 1 if way == "increasing" else -1), list[str]()
    for kind in ("road", *KINDS, "run"):
        for where, values in draft.tables[kind]:
            with _naming(where), noting() as caught:
                arguments = _arguments(kind, values, notation.sign)
                if kind == "road":
                    road = (Road if notation.sign > 0 else _FallingRoad)(**arguments)
                    first = _metres("origin", arguments.get("origin", 0))
                    ends = first, first + _metres("length", arguments["length"])
                else:
                    _check_places(kind, values, ends, notation)
                    road = _METHODS[kind](road, **arguments)
            doubts += [f"{os.path.basename(where)}: {doubt}" for doubt in caught]
    if road._amounts.real and (road._defaults.until or (road._defaults.duration or 0) >= 3600):
        doubts += _bare_times(draft)
    named = {kind: tuple(table.values.get("name", "") for table in draft.tables[kind]) for kind in KINDS}
    return Scenario(road, draft.title, draft.notes, (*draft.warnings, *doubts), base, notation, named)


def _bare_times(draft: _Draft) -> Iterator[str]:
    """In a long run, a closure's few seconds were probably meant as minutes, or as an hour of the day."""
    for kind in ("bottleneck", "lane_closure", "speed_limit"):
        for where, values in draft.tables[kind]:
            for key in ("start", "duration", "until"):
                if isinstance(value := values.get(key), int | float) and 0 < value < SURELY_SECONDS:
                    way = f'give its unit, as in "{value} min", or write a time of day as "09:00"'
                    yield f"{os.path.basename(where)}: {key} = {value} is read as seconds; {way}"


def _arguments(kind: str, values: dict[str, Any], sign: int) -> dict[str, Any]:
    """What the table's method takes."""
    parameters = dict([*inspect.signature(_METHODS[kind]).parameters.items()][1:])
    if lacking := [key for key, own in parameters.items() if own.default is own.empty and key not in values]:
        raise ValueError(f"it needs {' and '.join(lacking)}")
    found = {key: value for key, value in values.items() if key in parameters}
    found |= {key: -_metres(key, found[key]) for key in positions(kind) if key in found and sign < 0}
    if isinstance(initial := found.get("initial"), dict) and isinstance(initial.get("breaks"), list):
        found["initial"] = initial | {
            "breaks": [sign * _metres("initial.breaks", x) for x in initial["breaks"]]
        }
    return found | ({"density_unit": None} if found.get("density_unit") == "none" else {})


def _metres(key: str, value: Any) -> float:
    return Amounts(True).read(key, value, "length")


def _check_places(kind: str, values: dict[str, Any], ends: tuple[float, float], notation: Notation) -> None:
    """The road checks these too, but speaks of its own x, in metres."""
    unit, slack = notation.unit("length").name, 1e-9 * (ends[1] - ends[0])
    runs = "it runs from " + " to ".join(f"{notation.post(end):.7g} {unit}" for end in ends)
    places = {key: notation.sign * _metres(key, values[key]) for key in positions(kind) if key in values}
    for key, x in places.items():
        if not ends[0] - slack <= x <= ends[1] + slack:
            plain = ", and a plain number is in metres" * (not isinstance(values[key], str))
            raise ValueError(f"{key} is {values[key]!r}, which is off the road; {runs}{plain}")
    if len(places) == 2 and (first := [*places.values()])[0] >= first[1]:
        one, other = (f"{key} = {values[key]!r}" for key in places)
        raise ValueError(f"traffic must meet {one} before {other}; {runs}")
