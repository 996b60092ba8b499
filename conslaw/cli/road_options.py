"""The options that describe a road data file, shared by the commands that read one."""

from __future__ import annotations

import argparse
import contextlib
import inspect
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core import files

if TYPE_CHECKING:
    from ..traffic import Report
    from ..traffic.units import Unit

_OPTIONS: dict[str, dict[str, Any]] = {
    "dt": {"type": float, "help": "time step, in --time-unit; for trajectories, seconds a box (default 5)"},
    "dx": {
        "type": float,
        "help": "cell length, in --length-unit; for trajectories, metres a box (default 25)",
    },
    "rows": {"metavar": "time|position", "help": "what each row of a matrix stands for"},
    "time_unit": {"metavar": "UNIT", "help": "s (default), ms, min, h or day"},
    "length_unit": {"metavar": "UNIT", "help": "m (default), km, ft or mi"},
    "density_unit": {"metavar": "UNIT", "help": "such as veh/km/lane or veh/mi"},
    "speed_unit": {"metavar": "UNIT", "help": "such as km/h or mph"},
    "flow_unit": {"metavar": "UNIT", "help": "such as veh/h or veh/5min"},
    "lanes": {"type": float, "help": "lanes that the data is summed over; results are then per lane"},
    "direction": {"metavar": "increasing|decreasing", "help": "the way along x that traffic moves"},
    "columns": {"metavar": "ROLE=NAME", "action": "append", "help": "such as time=clock,position=3"},
    "select": {"metavar": "COLUMN=VALUES", "action": "append", "help": "the rows to keep, such as lane=1,2"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark, where 1,234 could mean two things"},
    "day_first": {"action": argparse.BooleanOptionalAction, "help": "whether 01/02/2024 is in February"},
    "domain": {"type": float, "nargs": 2, "metavar": ("FROM", "TO"), "help": "the metres of road to use"},
    "period": {"type": float, "nargs": 2, "metavar": ("FROM", "TO"), "help": "the seconds to use"},
}
_SPANS = {"domain": "x", "period": "t"}
_BOX = {"dt": 5.0, "dx": 25.0}


def add(parser: argparse.ArgumentParser) -> None:
    """Add the files, what can be stated about them, and the units of the results."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="road data; several density fields are days")
    parser.add_argument(
        "--units", default="metric", choices=("metric", "us"), help="units to print results in"
    )
    add_reading(parser, _OPTIONS)


def add_reading(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    """Add the flags for these arguments of a reader."""
    group = parser.add_argument_group("reading the file")
    for name in names:
        group.add_argument(_flag(name), **_OPTIONS[name])


def stated(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of a reader that the flags give."""
    given = {name: value for name, value in vars(args).items() if name in _OPTIONS and value is not None}
    if "columns" in given:
        given["columns"] = {key: value[0] for key, value in pairs("--columns", given["columns"]).items()}
    if "select" in given:
        given["select"] = pairs("--select", given["select"])
    return given


def read(args: argparse.Namespace, diagram: bool | None) -> Any:
    """The files as a field or, with `diagram`, as readings of flow; None takes what the file can give."""
    data = _read(args, diagram)
    print(f"{', '.join(args.files)}: {_summary(data, args.units)}", flush=True)
    return data


def conclude(args: argparse.Namespace, heading: str, report: Report, picture: str) -> None:
    """Print a model's scores and their warnings, draw them, and name what the command wrote."""
    from ..traffic.messages import warn

    print(f"{heading}\n{report.describe(args.units)}")
    warn(*report.warnings)
    report.plot(picture, args.units)
    print(f"wrote {' and '.join(filter(None, (args.output, picture)))}")


def _read(args: argparse.Namespace, diagram: bool | None) -> Any:
    from .. import traffic

    given = stated(args)
    kind = _kind(args.files[0], given)
    spans = {name: given.pop(name) for name in _SPANS if name in given}
    as_field = {"field": True, "field with flows": not diagram, "readings": diagram is False}
    if as_field.get(kind):
        try:
            return _cropped(traffic.read_field(args.files, **given), spans)
        except ValueError as error:
            if kind == "field with flows" and diagram is None:
                raise ValueError(f"{error}. Or fit its flows alone, with --on diagram") from None
            raise
    if len(args.files) > 1:
        raise ValueError(
            f"only density fields can be given several files at once; {args.files[0]} is not one"
        )
    if kind != "trajectories":
        return _call(traffic.read_detectors, args.files[0], given | spans, "detector readings")
    lanes, box = given.pop("lanes", None), {name: given.pop(name) for name in _BOX if name in given}
    if diagram and box:
        raise ValueError("a fundamental diagram uses a 100 m window and 10 s counts; leave --dt and --dx out")
    tracks = _call(traffic.read_trajectories, args.files[0], given, "trajectories")
    if tracks.attrs["gaps"]:
        warnings.warn(f"{tracks.attrs['gaps']} records with gaps were left out", stacklevel=1)
    if diagram:
        return traffic.fundamental_diagram(tracks, lanes=lanes, **spans)
    box = _BOX | box
    return traffic.edie(tracks, dt=box["dt"], dx=box["dx"], lanes=lanes, **spans)["density"]


def _kind(path: str, given: dict[str, Any]) -> str:
    """One of "trajectories", "readings", "field" and "field with flows"."""
    from ..traffic.reading import source, table, trajectories
    from ..traffic.reading.stated import Stated

    form = source.form(file := source.existing(path))
    if form not in ("text", "workbook"):
        return "trajectories" if form == "xml" else "field"
    if trajectories.holds_tracks(found := table.Table(Stated.of(file, given), form)):
        return "trajectories"
    if len(found.by_role("density", "flow", "speed")) < 2:
        return "field"
    return "field with flows" if len(found.by_role("time", "position")) == 2 else "readings"


def _summary(data: Any, system: str) -> str:
    """What was read, in a line."""
    from ..traffic import units

    if "reading" in data.dims:
        gaps = data.attrs.get("gaps")
        return (
            f"{data.sizes['reading']} readings of flow and density"
            + f"; {gaps} with gaps left out" * bool(gaps)
        )
    gaps = int(data.isnull().sum())
    days = data.size // (data.sizes["t"] * data.sizes["x"])
    dt, dx = (float(data[axis][-1] - data[axis][0]) / max(data.sizes[axis] - 1, 1) for axis in "tx")
    unit = (
        f"in {data.attrs['units']}" if "units" in data.attrs else "in a unit not stated (see --density-unit)"
    )
    rows = f"{data.sizes['t']} rows of {units.figure(dt)} s"
    cells = f"{data.sizes['x']} cells of {units.Display(None, system).text('length', dx)}"
    return f"{days} days of " * (days > 1) + f"{rows} by {cells}, {unit}" + f"; {gaps} gaps" * bool(gaps)


def pairs(flag: str, texts: list[str]) -> dict[str, list[str]]:
    """Parse "a=1,2,b=3" as {"a": ["1", "2"], "b": ["3"]}."""
    found: dict[str, list[str]] = {}
    for text in texts:
        key = ""
        for part in text.split(","):
            if "=" in part:
                key, _, part = (piece.strip() for piece in part.partition("="))
            if not key or not part.strip():
                raise ValueError(f"{flag} takes NAME=VALUE; got {text!r}")
            found.setdefault(key, []).append(part.strip())
    return found


def quantity(name: str, text: str, density: Unit | None) -> float:
    """A flux parameter such as "110km/h", in m/s and the data's `density` unit; a bare number is in those."""
    from ..traffic import families, units

    found = (math.inf, "") if text.strip() == "inf" else units.amount(text)
    kind = "density" if name.startswith("rho") else families.KINDS.get(name)
    if found is None or (found[1] and kind is None):
        raise ValueError(f"{name} must be a number; got {text!r}")
    if not found[1] or kind is None:
        return found[0]
    value = found[0] * units.parse(f"the unit of {name}", found[1], kind).size
    if kind == "speed":
        return value
    if density is None:
        raise ValueError(
            f"{name} is given as {text}, but the file's density has no unit; state --density-unit"
        )
    return value / density.size


def picture(args: argparse.Namespace, name: str, *inputs: str | None) -> str:
    """The file to draw in. Outputs that cannot be written, or would replace an input, are refused before any work."""
    path = args.plot or str(Path(args.output or name).with_suffix(".png"))
    check_suffix("--plot", path, ".png", ".pdf", ".svg", ".jpg", ".jpeg")
    check_apart([*args.files, *inputs], args.output, path)
    return path


def check_suffix(flag: str, name: str, *suffixes: str) -> None:
    if Path(name).suffix.lower() not in suffixes:
        raise ValueError(f"{flag} must end in {' or '.join(suffixes)}; got {name}")


def check_apart(inputs: list[str | None], *outputs: str | None) -> None:
    taken = [Path(name).expanduser().resolve() for name in inputs if name]
    for name in filter(None, outputs):
        target = files.check_writable(name)
        if target in taken:
            raise ValueError(f"{name} is already an input or an output of this command; choose another name")
        taken.append(target)


@contextlib.contextmanager
def as_flags() -> Iterator[None]:
    """Have messages name flags, and not Python's arguments, and keep warnings until the results are printed."""
    from ..traffic import messages

    token, doubts = messages.SPELLING.set(_flag), list[str]()
    try:
        with messages.noting() as doubts:
            yield
    finally:
        messages.SPELLING.reset(token)
        sys.stdout.flush()
        messages.warn(*doubts)


def _cropped(field: Any, spans: dict[str, list[float]]) -> Any:
    for name, (start, end) in spans.items():
        axis = field[_SPANS[name]]
        field = field.sel({axis.name: slice(start, end)})
        if field.sizes[axis.name] < 3:
            raise ValueError(
                f"{_flag(name)} {start:g} {end:g} leaves too little of the data, which runs from "
                f"{float(axis[0]):g} to {float(axis[-1]):g} {axis.units}"
            )
    return field


def _flag(name: str, value: Any = None) -> str:
    """An argument, with any value, as it is typed on the command line."""
    flag = "--" + "no-" * (value is False) + name.replace("_", "-")
    if isinstance(value, dict):
        lists = {
            key: own if isinstance(own, list) else ["..." if own is ... else own]
            for key, own in value.items()
        }
        value = ",".join(f"{key}={','.join(map(str, own))}" for key, own in lists.items())
    if value is None or isinstance(value, bool):
        return flag
    return f'{flag} "{value}"' if " " in str(value) else f"{flag} {value}"


def _call(reader: Callable[..., Any], path: str, given: dict[str, Any], kind: str) -> Any:
    for name in given.keys() - inspect.signature(reader).parameters.keys():
        raise ValueError(f"{_flag(name)} does not apply to {kind}, which {path} holds; leave it out")
    return reader(path, **given)
