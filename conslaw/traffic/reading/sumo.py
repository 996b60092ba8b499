"""SUMO's floating-car output, in XML or CSV, with consecutive edges laid end to end."""

from __future__ import annotations

import array
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from ..messages import arg, listing
from . import names, source
from .stated import Column, Stated
from .table import Rows, Table, matching

_LABELS = ("vehicle", "edge", "lane", "type")
_NUMBERS = ("t", "pos", "x", "y", "speed", "line")
_OVERLAP = 5.0  # Metres by which the estimated ends of consecutive edges may overlap.
Records = Iterator[tuple[int, str, dict[str, str]]]  # Each vehicle's line, time and attributes.


def wrote(table: Table) -> bool:
    """Whether a table is SUMO's, whose `pos` starts again on each edge."""
    header = {*map(names.plain, table.names)} if "position" not in table.stated.columns else set()
    tagged = header >= {"timesteptime", "vehiclepos"} and header & {"vehiclelane", "vehicleedge"}
    return bool(tagged) or header >= {"time", "id", "pos", "lane", "edge"}


def read(stated: Stated, table: Table | None) -> Rows:
    """The vehicle, time and position in `table`, or else in the file's XML. Junctions are left out."""
    path = stated.path
    data = _gather(_xml(path) if table is None else _csv(table), path)
    for key, kept in stated.select.items():
        if (name := key.removeprefix("vehicle_").replace("id", "vehicle")) not in _LABELS:
            raise ValueError(f"select on a SUMO file takes {', '.join(_LABELS)}; got {key!r}")
        data = data[matching(key, list(data[name].cat.categories), kept, path)[data[name].cat.codes]]
    if (data := data.sort_values(["vehicle", "t"])).empty:
        raise ValueError(f"{arg('select', dict(stated.select))} leaves no records of {path}")
    ids, where = data["vehicle"].cat, lambda row: f"{path}, line {data['line'].iloc[row]:.0f}"
    rows = {"vehicle": Column("id", ids.codes.to_numpy(np.int64), where, labels=list(ids.categories))}
    rows["time"] = Column("time", data["t"].to_numpy(), where, "s")
    return rows | {"position": Column("pos", _along(data, path), where, "m")}


def _csv(table: Table) -> Records:
    keys = [names.plain(name).removeprefix("vehicle").removeprefix("timestep") for name in table.names]
    for line, row in table.data(table.lines(table.layout.start), table.layout.start):
        found = {key: cell.strip().replace(",", ".") for key, cell in zip(keys, row, strict=True) if cell}
        if found.get("id"):
            yield line, found.get("time", ""), found


def _xml(path: Path) -> Records:
    parser, records, now = expat.ParserCreate(), list[Any](), ""

    def element(tag: str, found: dict[str, str]) -> None:
        nonlocal now
        now = found.get("time", "") if tag == "timestep" else now
        if tag == "vehicle":
            records.append((parser.CurrentLineNumber, now, found))

    def entity(name: str, *_: Any) -> None:
        raise expat.ExpatError(f"it defines the entity {name[:40]!r}")

    parser.StartElementHandler, parser.EntityDeclHandler = element, entity
    with source.binary(path) as stream:
        for block in itertools.chain(iter(lambda: stream.read(65536), b""), [b""]):
            with source.blaming(path, "is not complete XML from a simulation that finished"):
                parser.Parse(block, not block)
            if stream.tell() - parser.CurrentByteIndex > source.LONGEST:
                raise ValueError(f"{path}, line {parser.CurrentLineNumber}: a tag or comment does not end")
            yield from records
            records.clear()


def _gather(records: Records, path: Path) -> pd.DataFrame:
    books: list[dict[str, int]] = [{} for _ in _LABELS]
    codes, numbers = array.array("i"), array.array("d")
    for line, now, found in records:
        try:
            edge, _, lane = (found.get("lane") or found["edge"] + "_0").rpartition("_")
            if not edge.startswith(":"):
                texts = zip(books, (found["id"], edge, lane, found.get("type", "")), strict=True)
                codes.extend([book.setdefault(text, len(book)) for book, text in texts])
                parts = zip(now.split(":")[::-1], (1, 60, 3600, 86400), strict=False)  # Or [days:]h:min:s.
                numbers.extend([sum(float(part) * size for part, size in parts), float(found["pos"])])
                numbers.extend([*(float(found.get(key, "nan")) for key in ("x", "y", "speed")), line])
        except (KeyError, ValueError) as error:
            cause = f"lacks {error}" if isinstance(error, KeyError) else f"has a bad number ({error})"
            raise ValueError(f"{path}, line {line}: a vehicle {cause}; it needs id, lane and pos") from None
    if not codes:
        raise ValueError(f"{path} has no records of vehicles; give the file from SUMO's --fcd-output")
    coded = np.asarray(codes).reshape(-1, len(_LABELS)).T
    labels = {key: pd.Categorical.from_codes(coded[j], list(books[j])) for j, key in enumerate(_LABELS)}
    return pd.DataFrame(np.asarray(numbers).reshape(-1, len(_NUMBERS)), columns=_NUMBERS).assign(**labels)


def _along(data: pd.DataFrame, path: Path) -> np.ndarray:
    """Positions along the road. Where each edge starts follows from how far vehicles move as they enter it."""
    edge = data["edge"].cat.codes
    change = data.groupby("vehicle", observed=True)[["t", "pos", "x", "y"]].diff()
    chord, driven = np.hypot(change["x"], change["y"]), data["speed"] * change["t"]
    # x and y may be missing, or in degrees.
    shift = chord.where(chord >= 0.01 * driven.fillna(0), driven) - change["pos"]
    links = shift.groupby([edge.shift(fill_value=0), edge]).median().dropna()
    offsets = {edge.min(): 0.0}
    while new := [(a, b, step) for (a, b), step in links.items() if (a in offsets) != (b in offsets)]:
        a, b, step = new[0]
        offsets |= {b: offsets[a] + step} if a in offsets else {a: offsets[b] - step}
    edges = data["pos"].groupby(edge).max().to_frame().assign(start=pd.Series(offsets)).sort_values("start")
    if not (edges["start"] - (edges["start"] + edges["pos"]).shift() > -_OVERLAP).iloc[1:].all():
        raise ValueError(
            f"{path} has vehicles on the edges {listing(data['edge'].cat.categories[edges.index])}, "
            f"which do not form one road; choose consecutive edges with {arg('select', edge=...)}"
        )
    return (data["pos"] + edge.map(edges["start"]) - edges["start"].min()).to_numpy()
