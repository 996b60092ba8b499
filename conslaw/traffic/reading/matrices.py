"""A matrix of stations' readings, with a column for each station or each time, as a row for each reading."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import replace

import numpy as np

from . import cells, names, text_fields
from .stated import Column
from .table import Rows, Table

_MILEPOST = re.compile(r"(mp|pm|(abs[ _]?)?(milepost|postmile|mile))[ _=:]*(?=\d)", re.IGNORECASE)


def melted(table: Table, roles: dict[str, int]) -> Rows:
    """The readings, or nothing if the table is no such matrix. `roles` are its columns of labels and places."""
    free = [j for j, name in enumerate(table.names) if name and j not in table.roles.values()]
    free = [j for j in free if not table.sample(j) or any(map(cells.is_value, table.sample(j)))]
    times = [j for j in free if cells.is_moment(table.names[j])]
    down = table.by_role("time", "day") or ({"time": 0} if table.holds_moments(0) else {})
    down = {"time": down["day"]} if [*down] == ["day"] else down
    if times:
        body, lead = times, roles or {"station": 0}
    else:
        body, lead = [j for j in free if j not in down.values()], down | roles
    if len(body) < 2 or not (times or (down and not roles.keys() & {"station", "detector", "position"})):
        return {}
    rows, heads = table.read({j: j for j in body} | lead), [table.names[j] for j in body]
    count, where = rows[body[0]].values.size, table.place([table.layout.header_line] * len(body), body)
    across = {"time": text_fields.axis(heads, table, where)} if times else _stations(heads, table, where)
    found = {key: _spread(rows[key], np.tile(np.arange(count), len(body))) for key in lead if key in rows}
    found |= {key: _spread(head, np.repeat(np.arange(len(body)), count)) for key, head in across.items()}
    stated = [cell for j in table.by_role("quantity").values() for cell in {*table.sample(j)}]
    about = (" ".join(stated), table.names[0], table.titles, table.path.stem)
    said = [names.measure(f"({rows[j].unit})", table.names[j], *about) for j in body]
    for kind, unit in {*said}:
        if kind not in ("flow", "speed", "occupancy") or kind in found:
            cause = f"holds {kind} in several units" if kind in found else f"holds {kind or 'unnamed values'}"
            way = "a title, the sheet's name or the file's must say flow, speed or occupancy"
            raise ValueError(f"{table.path} is a matrix that {cause}; {way}")
        own = [
            rows[j].values if one == (kind, unit) else np.full(count, np.nan)
            for j, one in zip(body, said, strict=True)
        ]
        found[kind] = Column(kind, np.concatenate(own), str, unit)
    return found


def placed_by_header(table: Table, rows: Rows) -> Rows:
    """The same rows, if the stations' labels were really their positions."""
    if "station" in table.roles or "station" not in rows:
        return rows
    places = text_fields.axis([*rows["station"].labels], table, lambda _: f"{table.path}, in the header")
    return rows | {"position": _spread(places, rows["station"].values)}


def _stations(heads: list[str], table: Table, where: cells.Where) -> Rows:
    """What heads each column: a position if it has a unit of length, and otherwise a station's id."""
    labels = [cells.label(names.bare(unicodedata.normalize("NFKC", head))) for head in heads]
    places = [_MILEPOST.sub("", label) + " mi" * bool(_MILEPOST.match(label)) for label in labels]
    if all(re.fullmatch(r"(?i)(x[ _=]*)?[\d.,]+[ _(]*(mi|miles?|k?m|ft)\)?", place) for place in places):
        return {"position": text_fields.axis(places, table, where)}
    known, codes = np.unique(labels, return_inverse=True)
    return {"station": Column("the header", codes, where, labels=known.tolist())}


def _spread(column: Column, index: np.ndarray) -> Column:
    return replace(column, values=column.values[index], where=lambda row: column.where(index[row]))
