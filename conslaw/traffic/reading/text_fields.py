"""Fields in tables: a long one of (t, x, value), or a matrix with or without its axes."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import units
from ..messages import arg, listing
from . import axes, cells, clock, names
from .stated import AXES, QUANTITIES, Column
from .table import Rows, Table, check_one_way

_PREFIX = re.compile(r"[a-z]+(?:[ =:_]+|(?=\d))")
_NUMBERING = re.compile(r"(c|cell|col|column|v|step|row|det|detector|station|seg|segment)[ =:_]*")


def read(table: Table) -> Rows:
    """The density, time and position in a table, with any day and lane."""
    found, placed = table.by_role("density", "flow", "speed"), len(table.by_role("time", "position")) == 2
    if placed and (not found or "density" in found or len(found) == 2):
        return _long(table)
    if placed or len(found) > 1 or (found and sum(bool(re.search(r"\d", name)) for name in table.names) < 2):
        cause = "with no grid" if len(found) > 1 or "density" in found else "alone, which gives no density"
        raise ValueError(
            f"{table.path} has {' and '.join(found)} {cause}; a field needs {arg('columns')} of time, position "
            "and density. Flows with speeds can fit a diagram (read_detectors), and read_stations joins files of them"
        )
    return _matrix(table) if table.layout.header else _bare(table)


def _one_way(table: Table, wanted: dict[Any, int]) -> Rows:
    """Read a table, unless a column's name or its labels show that it holds both sides of a road."""
    named, free = table.by_role("direction", "road").values(), {*range(len(table.names))}
    free -= {*table.filters.values()}
    signed = {(j,): j for j in free if j in named or any(map(names.heading, table.sample(j)[:5]))}
    rows = table.read(wanted | signed)
    for key, j in signed.items():
        headings = {*map(names.heading, rows[key].labels)}
        if j in named or headings >= {"N", "S"} or headings >= {"E", "W"}:
            check_one_way(table.names[j], rows[key].labels, table.path)
    return rows


def _long(table: Table) -> Rows:
    """Read a row for each time and position. With no density, flow over speed gives it."""
    roles = table.by_role("density") or table.by_role("flow", "speed")
    others = table.by_role("time", "position", "day", "lane", "quantity")
    spare = [j for j, name in enumerate(table.names) if name and not names.role(name)]
    spare = [j for j in spare if j not in others.values()]
    if not roles and len(spare) != 1:
        way = f"it has {listing(table.names)}. Name one with {arg('columns', density=...)}"
        raise ValueError(f"{table.path} has no column of density, nor both flow and speed; {way}")
    rows = _one_way(table, others | (roles or {"density": spare[0]}))
    if "density" in rows:
        titles = "\n".join(rows["quantity"].labels) if "quantity" in rows else table.titles
        return rows | {"density": replace(rows["density"], titles=titles)}
    flow, speed = (table.stated.needed(key, rows[key]) for key in ("flow", "speed"))
    q, v = rows["flow"].values * flow.size, rows["speed"].values * speed.size
    # With no flow, a lane is empty. But a speed of 0 may be a standstill, unless the next lanes move.
    place = [rows[key].values for key in ("time", "position", "day") if key in rows]
    empty = (q == 0) & ((v != 0) | pd.Series(q > 0).groupby(place, dropna=False).transform("any").to_numpy())
    density = np.where(empty, 0.0, q / np.where(v > 0, v, np.nan)) / units.VEH_KM.size
    return rows | {"density": Column("density", density, str, units.VEH_KM.by_lane(flow.per_lane).name)}


def _matrix(table: Table) -> Rows:
    """Read a row for each time, or for each position, below a header that gives the other axis."""
    line, corner = table.layout.header_line, re.split(r"\\|\s/\s|/(?![^(\[]*[)\]])", table.names[0])
    # "time/s" gives a unit, and "time/x" names both axes.
    both = len(corner := [part for part in corner if part.strip()]) == 2 and not units.find(corner[1])
    roles = table.by_role("time", "position", "day") | ({names.role(corner[0]): 0} if both else {})
    roles.pop(None, None)
    if list(roles) == ["day"]:
        roles["time"] = roles.pop("day")
    day = {"day": roles.pop("day")} if "day" in roles else {}
    says, lead = next(iter(roles.items()), (None, 0))
    first, last = (re.subn(r"[\d.,]+", "", name) for name in (table.names[0], table.names[-1]))
    numbered = not roles and first[0] == last[0] != "" and first[1] and last[1]
    others = [j for j in range(len(table.names)) if j not in day.values() and (j != lead or numbered)]
    if len(body := [j for j in others if re.search(r"\d", table.names[j])]) < 2:
        raise ValueError(
            f"{table.path}, line {line}: the header must name columns of time, position and density, or give "
            f"the position of each column; it has {listing(table.names)}. Name them with {arg('columns')}"
        )
    for j in others:
        unlabelled = cells.is_gap(table.names[j]) or names.plain(table.names[j]) in ("inf", "infinity")
        if j > lead and unlabelled and any(map(cells.is_value, table.sample(j))):
            raise ValueError(f"{table.path}, line {line}: column {j + 1} has values but no position")
    rows = _one_way(table, {j: j for j in body} | {"time": lead} | day)
    down = axes.counted(rows["time"].values.size) if numbered else rows["time"]
    across = axis([table.names[j] for j in body], table, table.place([line] * len(body), body))
    if both:
        down = replace(down, unit=names.split(corner[0])[1])
        across = replace(across, unit=across.unit or names.split(corner[1])[1])
    density = _body([rows[j] for j in body], table, table.names[lead], table.names[body[0]])
    found = _oriented(table, density, down, across, says)
    if day and found["time"] is not down:
        raise ValueError(f"{table.path} has a row for each position, so it holds no days; use a file a day")
    return rows | found


def _bare(table: Table) -> Rows:
    """A matrix with no names. A first row or column that runs evenly is an axis."""
    columns = list(table.read({j: j for j in range(len(table.names))}).values())
    if columns[0].moments:
        return _oriented(table, _body(columns[1:], table), columns[0], axes.counted(len(columns) - 1), None)
    if not table.sample(len(columns) - 1) and np.isnan(columns[-1].values).all():
        columns.pop()
    values = (density := _body(columns, table)).values
    top, left = (int(min(values.shape) > 2 and _is_axis(*side[:2, 1:])) for side in (values, values.T))
    if not (top and left):
        axes.ask(table.stated, values.shape, both=not (top or left))
    down = Column("the first column", values[top:, 0], lambda i: columns[0].where(i + top))
    across = Column("the first row", values[0, left:], lambda j: f"{table.path}, column {j + left + 1}")
    down = down if left else axes.counted(down.values.size)
    across = across if top else axes.counted(across.values.size)
    return _oriented(table, replace(density, values=values[top:, left:]), down, across, None)


def _is_axis(line: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether a row or column of an unlabelled matrix runs evenly, while the next one does not."""
    steps = np.diff([line, neighbour])
    mean = steps.mean(axis=1, keepdims=True)
    even = (np.abs(steps - mean) < 0.02 * np.abs(mean)).all(axis=1)
    return line.size > 3 and even[0] and not even[1]


def _oriented(table: Table, density: Column, down: Column, across: Column, says: str | None) -> Rows:
    """A matrix with a row for each time, whether the file `says` what its rows are, or the caller does."""
    says = says or ("time" if down.moments else "position" if across.moments else None)
    if says and (rows := table.stated.rows) and says != rows:
        raise ValueError(f"{table.path} has a row for each {says}, not each {rows}; leave {arg('rows')} out")
    if not (says := says or table.stated.rows):
        raise ValueError(f"{table.path} does not say what its rows are; state {arg('rows', *AXES)}")
    if says == "time":
        return {"density": density, "time": down, "position": across}
    return {"density": replace(density, values=density.values.T), "time": across, "position": down}


def _body(columns: list[Column], table: Table, *labels: str) -> Column:
    for column in (column for column in columns if column.moments):
        raise ValueError(f"{table.path}: {column.name!r} holds times, where densities should be")
    beside = (units.find(column.unit or "") for column in columns)
    if len(found := sorted({unit.name for unit in beside if unit and unit.kind in QUANTITIES})) > 1:
        raise ValueError(f"{table.path} mixes the units {listing(found)}; use one")
    values = np.column_stack([column.values for column in columns])
    return Column("values", values, str, next(iter(found), None), titles="\n".join([table.titles, *labels]))


def axis(labels: list[str], table: Table, where: cells.Where) -> Column:
    """The axis that a header spells, as in 5.2, "5.2 m", "x=5.2", "cell 3" or 07:30."""
    if all(map(cells.is_moment, labels)):
        values, moments = clock.seconds(labels, table.stated.day_first, where)
        return Column("the header", values, where, moments=moments)
    texts = [_bare_label(label) for label in labels]
    if (mark := "." if table.stated.decimal == "." else cells.decimal_mark(texts)) is None:
        # A header is text, so a program that writes decimal commas may have left its points alone.
        points = all("." in text for text in texts) and not all(text.endswith("0") for text in texts)
        mark = "." if points or not re.search("[.,]", "".join(texts)) else table.mark
        mark = mark or ("," if "," in "".join(texts) and table.layout.separator == ";" else ".")
    values, unit = cells.numbers(texts, mark, where)
    prefix = _PREFIX.match(cells.tidy(labels[0]))
    numbered = prefix and (_NUMBERING.fullmatch(prefix[0]) or np.all(np.diff(values) == 1))
    return Column("the header", values, where, unit or ("index" if numbered else None))


def _bare_label(label: str) -> str:
    """A label such as "x_5.2_m" or "5.2 (m)" as "5.2 m"."""
    if bracket := re.search(r"\s*[(\[](.*?)[)\]]", label := cells.tidy(label)):
        unit = units.find(bracket[1])
        label = label[: bracket.start()] + (f" {unit.name}" if unit and unit.kind not in QUANTITIES else "")
    prefix = _PREFIX.match(label)
    return re.sub(r"_(?=[a-z])", " ", label[prefix.end() :] if prefix else label)
