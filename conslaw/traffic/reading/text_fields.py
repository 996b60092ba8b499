"""Fields in text: a long table of (t, x, value), or a matrix with or without its axes."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import checks
from .. import units
from . import axes, cells, clock, names
from .readings import Readings
from .table import Column, Table

_PREFIX = re.compile(r"[a-z]+(?:[ =:_]+|(?=\d))")
_NUMBERING = {
    "cell",
    "c",
    "col",
    "column",
    "v",
    "step",
    "row",
    "det",
    "detector",
    "station",
    "seg",
    "segment",
}


def is_long(table: Table) -> bool:
    return "time" in table.roles and "position" in table.roles


def long_table(table: Table, select: Any, speed_unit: str | None, flow_unit: str | None) -> Readings:
    """Read a row for each time and position. With no density, flow over speed gives it."""
    roles = dict(table.roles)
    spare = [j for j, name in enumerate(table.names) if name and j not in roles.values()]
    if not {"density", "flow", "speed"} & set(roles) and len(spare) == 1:
        roles["density"] = spare[0]
    quantities = ["density"] if "density" in roles else ["flow", "speed"]
    if not set(quantities) <= set(roles):
        raise ValueError(
            f"{table.path} has no column of density, nor both flow and speed; it has "
            f"{names.listing(table.names)}. Name one with columns={{'density': ...}}"
        )
    numbers = [roles[key] for key in ("time", "position", *quantities)]
    labels = [roles[key] for key in ("day", "lane") if key in roles]
    if "day" in roles and table.holds_moments(roles["day"]):
        numbers.append(labels.pop(0))
    rows = table.read(numbers, labels, select)
    found = {key: rows.columns[j] for key, j in roles.items() if j in numbers or j in labels}
    for key in quantities:
        if found[key].moments:
            raise ValueError(f"{table.path}: {found[key].name!r} holds times, not {key}")
    if "density" not in found:
        flow = required(found["flow"], "flow", flow_unit, str(table.path))
        speed = required(found["speed"], "speed", speed_unit, str(table.path))
        moving = np.where(found["speed"].values > 0, found["speed"].values * speed.size, np.nan)
        density = found["flow"].values * flow.size / moving / units.VEH_KM.size
        found["density"] = Column("density", density, units.VEH_KM.by_lane(flow.per_lane).name)
    where = rows.where
    return Readings(
        found["density"], found["time"], found["position"], where, where, found.get("day"), found.get("lane")
    )


def required(column: Column, kind: str, stated: str | None, path: str) -> units.Unit:
    """The unit of a column that is of no use without one."""
    unit = units.settle(kind, column.unit, stated, f"{path}: {column.name!r}")
    if unit is None:
        raise ValueError(
            f"{path} does not give the unit of {column.name!r}; state {kind}_unit= ({units.EXAMPLES[kind]})"
        )
    return unit


def matrix(table: Table, stated: axes.Stated, select: Any) -> Readings:
    """Read a row for each time, or for each position."""
    path, header = str(table.path), table.layout.header
    if header is None:
        rows = table.read(range(len(table.names)), select=select)
        columns = [rows.columns[j] for j in range(len(table.names))]
        if columns[0].moments:
            across = axes.counted("position", len(columns) - 1)
            return Readings(_body(columns[1:], path), columns[0], across, rows.where, lambda j: path)
        if not table.sample(len(columns) - 1) and np.isnan(columns[-1].values).all():
            columns.pop()
        return bare(_body(columns, path).values, stated, path, rows.where)
    corner = [part for part in re.split(r"\\|\s/\s|/(?![^(\[]*[)\]])", table.names[0]) if part.strip()]
    if len(corner) == 2 and units.find(corner[1]):  # "time/s" gives a unit, and "time/x" names both axes.
        corner = corner[:1]
    roles = {key: j for key, j in table.roles.items() if key in ("time", "position", "day")}
    if len(corner) == 2 and (role := names.role(corner[0])):
        roles[role] = 0
    if "day" in roles and not {"time", "position"} & set(roles):
        roles["time"] = roles.pop("day")
    day = roles.pop("day", None)
    lead = next(iter(roles.values()), 0)
    numbered = not roles and _stem(table.names[0]) == _stem(table.names[-1]) != ""
    others = [j for j in range(len(table.names)) if j != day and (j != lead or numbered)]
    body = [j for j in others if re.search(r"\d", table.names[j])]
    if len(body) < 2:
        raise ValueError(
            f"{path}, line {header[0]}: the header must name columns of time, position and density, or give "
            f"the position of each column; it has {names.listing(table.names)}. Name them with columns="
        )
    for j in others:
        label = table.names[j]
        unlabelled = cells.is_gap(label) or names.plain(label) in ("inf", "infinity")
        if j > lead and unlabelled and any(map(cells.is_value, table.sample(j))):
            raise ValueError(f"{path}, line {header[0]}: column {j + 1} has values but no position; label it")
    dated = day is not None and table.holds_moments(day)
    extra = [] if day is None else [day]
    rows = table.read(sorted({lead, *body, *(extra if dated else [])}), [] if dated else extra, select)

    def place(entry: int) -> str:
        return f"{path}, line {header[0]}, column {body[entry] + 1}"

    down = axes.counted("row", rows.lines.size) if numbered else rows.columns[lead]
    across = _labels([table.names[j] for j in body], table, place)
    if len(corner) == 2:
        down = replace(down, unit=names.split(corner[0])[1])
        across = replace(across, unit=across.unit or names.split(corner[1])[1])
    says = next(iter(roles), None) or ("time" if down.moments else "position" if across.moments else None)
    density = _body([rows.columns[j] for j in body], path)
    if _orientation(says, stated, path) == "time":
        days = None if day is None else rows.columns[day]
        return Readings(density, down, replace(across, name="position"), rows.where, place, days)
    if day is not None:
        raise ValueError(
            f"{path} has a row for each position, so it cannot have a column of days; use a file a day"
        )
    return Readings(
        replace(density, values=density.values.T), replace(across, name="time"), down, place, rows.where
    )


def bare(values: np.ndarray, stated: axes.Stated, path: str, where: cells.Where) -> Readings:
    """A matrix with no names. A first row or column that runs evenly is an axis."""
    down, across = axes.counted("row", values.shape[0]), axes.counted("column", values.shape[1])
    top = left = 0
    if min(values.shape) > 2:
        top = int(axes.looks_like_axis(values[0, 1:], values[1, 1:]))
        left = int(axes.looks_like_axis(values[1:, 0], values[1:, 1]))
    down = Column("the first column", values[top:, 0]) if left else replace(down, values=down.values[top:])
    across = (
        Column("the first row", values[0, left:]) if top else replace(across, values=across.values[left:])
    )
    if not (top and left):
        ask_for_axes(stated, path, values.shape, both=not (top or left))
    density, places = (
        values[top:, left:],
        (lambda i: where(i + top), lambda j: f"{path}, column {j + left + 1}"),
    )
    if _orientation(None, stated, path) == "time":
        return Readings(Column("density", density), down, across, *places)
    return Readings(Column("density", density.T), across, down, places[1], places[0])


def ask_for_axes(stated: axes.Stated, path: str, shape: tuple[int, ...], both: bool = True) -> None:
    """Ask in one message for all that an unlabelled array lacks."""
    lacking = {
        "rows='time' or rows='position' (what each row stands for)": stated.rows is None,
        "dt= (the time step)": stated.dt is None and (both or stated.dx is None),
        "dx= (the cell length)": stated.dx is None and (both or stated.dt is None),
    }
    if any(lacking.values()):
        long = (
            ". If it lists time, position and density, state columns={'time': 1, 'position': 2, 'density': 3}"
        )
        raise ValueError(
            f"{path} holds {' by '.join(map(str, shape))} values with no labelled axes. State "
            + ", ".join(name for name, lacks in lacking.items() if lacks)
            + "; and length_unit= and density_unit=, such as 'ft' and 'veh/ft'"
            + long * (shape[1:] == (3,))
        )


def _orientation(in_file: str | None, stated: axes.Stated, path: str) -> str:
    rows = None if stated.rows is None else checks.choice("rows", stated.rows, ("time", "position"))
    if in_file and rows and in_file != rows:
        raise ValueError(f"{path} has a row for each {in_file}, but rows={rows!r}; leave rows= out")
    if not (found := in_file or rows):
        raise ValueError(
            f"{path} does not say what each row stands for; state rows='time' or rows='position'"
        )
    return found


def _body(columns: list[Column], path: str) -> Column:
    for column in columns:
        if column.moments:
            raise ValueError(f"{path}: {column.name!r} holds times, where densities should be")
    found = {unit.name for column in columns if (unit := units.density_unit(column.unit))}
    if len(found) > 1:
        raise ValueError(f"{path} mixes the units {names.listing(sorted(found))}; use one")
    return Column("density", np.column_stack([column.values for column in columns]), next(iter(found), None))


def _stem(label: str) -> str:
    return re.sub(r"[\d.,]", "", label) if re.search(r"\d", label) else ""


def _labels(labels: list[str], table: Table, where: cells.Where) -> Column:
    """The axis that a header spells, as in 5.2, "5.2 m", "x=5.2", "cell 3" or 07:30."""
    if all(map(cells.is_moment, labels)):
        values, dated = clock.seconds(labels, table.day_first, where)
        return Column("time", values, moments="dated" if dated else "clock")
    texts = [_bare_label(label) for label in labels]
    mark = table.decimal if table.decimal != "," else None
    mark = mark or cells.decimal_mark(texts)
    if mark is None:
        # A header is text, so a program that writes decimal commas may have left its points alone.
        points = all("." in text for text in texts) and not all(text.endswith("0") for text in texts)
        mark = "." if points or not re.search("[.,]", "".join(texts)) else table.mark
        mark = mark or ("," if "," in "".join(texts) and table.layout.separator == ";" else ".")
    values, unit = cells.numbers(texts, mark, where)
    prefix = _PREFIX.match(cells.tidy(labels[0]))
    if prefix and unit is None and (names.plain(prefix[0]) in _NUMBERING or np.all(np.diff(values) == 1)):
        unit = "index"
    return Column("header", values, unit)


def _bare_label(label: str) -> str:
    """A label such as "x_5.2_m" or "5.2 (m)" as "5.2 m"."""
    label = cells.tidy(label)
    if bracket := re.search(r"\s*[(\[](.*?)[)\]]", label):
        unit = units.find(bracket[1])
        label = label[: bracket.start()] + (
            f" {unit.name}" if unit and unit.kind in ("length", "time") else ""
        )
    prefix = _PREFIX.match(label)
    return re.sub(r"_(?=[a-z])", " ", label[prefix.end() :] if prefix else label)
