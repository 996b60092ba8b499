"""Reads the columns of a text table, a block of rows at a time, and remembers each row's line."""

from __future__ import annotations

import itertools
import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from . import cells, clock, layout, names, source

_BLOCK_CELLS = 20_000  # Few enough to stay in the cache while they are converted.
_SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?")
_SAME_LABEL = re.compile(r"(-?\d+)[.,]0*")


@dataclass(frozen=True)
class Column:
    """Numbers with their `unit`; seconds, if `moments` is "clock" or "dated"; or codes into `labels`."""

    name: str
    values: np.ndarray
    unit: str | None = None
    moments: str | None = None
    labels: Sequence[str] = ()


@dataclass(frozen=True)
class Rows:
    """The columns read, by their index, and the line of each row."""

    path: Path
    lines: np.ndarray
    columns: dict[int, Column]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def take(self, keep: np.ndarray) -> Rows:
        columns = {j: replace(column, values=column.values[keep]) for j, column in self.columns.items()}
        return Rows(self.path, self.lines[keep], columns)


class Table:
    """A text table, of which only the first lines have been read so far."""

    def __init__(
        self,
        path: Path,
        columns: names.Columns | None = None,
        decimal: str | None = None,
        day_first: bool | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ','; got {decimal!r}")
        if day_first not in (None, True, False):
            raise TypeError(f"day_first must be True or False; got {day_first!r}")
        wanted = columns.values() if isinstance(columns, Mapping) else ()
        self.path, self.day_first, self.decimal = path, day_first, decimal
        self.layout = layout.find(
            path, [name for name in wanted if isinstance(name, str) and not name.isdecimal()]
        )
        self.names = self.layout.names
        self.roles = names.assign(self.names, columns, str(path))
        self.mark = decimal or cells.decimal_mark(cell for row in self.layout.sample for cell in row[:100])

    def sample(self, index: int) -> list[str]:
        """The first cells of a column that are not gaps."""
        return [row[index] for row in self.layout.sample if index < len(row) and not cells.is_gap(row[index])]

    def holds_moments(self, index: int) -> bool:
        sample = self.sample(index)
        return 2 * sum(map(cells.is_moment, sample)) >= max(len(sample), 1)

    def read(self, numbers: Sequence[int], labels: Sequence[int] = (), select: Any = None) -> Rows:
        """Read columns of numbers or times, and of labels, from the rows that `select` keeps."""
        filters = self._filters(select)
        wanted = sorted({0, *numbers, *labels, *filters})
        coded = [j for j in wanted if j in labels or j in filters or (j in numbers and self.holds_moments(j))]
        books: dict[int, dict[str, int]] = {j: defaultdict(itertools.count().__next__) for j in coded}
        parts: dict[int, list[np.ndarray]] = {j: [] for j in {*numbers, *coded}}
        beside: dict[int, str | None] = {}
        marks = {j: self._mark(j) for j in numbers}
        lines = []
        for at, block in self._blocks(wanted):
            lines.append(np.array(at))
            for offset, j in enumerate(wanted):
                texts = block[offset :: len(wanted) + 1]
                if j in books:
                    parts[j].append(np.fromiter(map(books[j].__getitem__, texts), np.int32))
                elif j in parts:
                    values, unit = cells.numbers(texts, marks[j], self._place(at, j))
                    parts[j].append(values)
                    beside[j] = beside.get(j) or unit
        if not lines:
            raise ValueError(f"{self.path} has no rows of data")
        rows = Rows(self.path, np.concatenate(lines), {})
        for j in list(parts):
            name, values = self.names[j] or f"column {j + 1}", np.concatenate(parts.pop(j))
            if j not in books:
                rows.columns[j] = Column(name, values, beside[j] or names.split(self.names[j])[1])
            elif j in numbers:
                rows.columns[j] = self._moments(name, values, list(books[j]), rows)
            else:
                rows.columns[j] = _labelled(name, values, list(books[j]))
        for j, kept in filters.items():
            rows = rows.take(matching(rows.columns[j], kept, str(self.path)))
        return rows

    def _filters(self, select: Any) -> dict[int, Any]:
        return {
            self.roles[key] if key in self.roles else names.locate(self.names, key, str(self.path)): kept
            for key, kept in selection(select).items()
        }

    def _mark(self, index: int) -> str | None:
        """The decimal mark of a column, or None if 1,234 in it could mean either thing."""
        sample = self.sample(index)
        mark = self.decimal or cells.decimal_mark(sample) or self.mark
        if (
            mark == ","
            and not self.decimal
            and index == self.roles.get("position")
            and cells.kept_points(sample)
        ):
            return "."
        if mark or not any("," in cell or "." in cell for cell in sample):
            return mark or ("," if self.layout.separator == ";" else ".")
        if self.layout.separator == ";":
            return next((mark for mark in ",." if all(mark in cell for cell in sample)), None)
        return None if any("," in cell for cell in sample) else "."

    def _place(self, lines: list[int], index: int) -> cells.Where:
        return lambda row: f"{self.path}, line {lines[row]}, column {index + 1}"

    def _moments(self, name: str, codes: np.ndarray, texts: list[str], rows: Rows) -> Column:
        if re.search(r"(?<!h:)\b(mm?|min):s", name.lower()):
            texts = [clock.with_hours(text) for text in texts]
        values, dated = clock.seconds(
            texts, self.day_first, lambda code: rows.where(int(np.argmax(codes == code)))
        )
        return Column(name, values[codes], moments="dated" if dated else "clock")

    def _blocks(self, wanted: list[int]) -> Iterator[tuple[list[int], list[str]]]:
        """Lines and their wanted cells, in one flat list: a list of rows would busy the garbage collector."""
        pick = operator.itemgetter(*wanted, 0)  # The extra cell makes it a tuple even for one column.
        width, start, size = len(self.names), self.layout.start, max(200, _BLOCK_CELLS // len(wanted))
        plain: set[str] = set()  # First cells that are known to begin a row of data.
        lines: list[int] = []
        block: list[str] = []
        with source.text(self.path) as stream:
            for line, row in layout.rows(stream, self.layout.separator, self.path):
                if line < start:
                    continue
                if len(row) != width or not (row[0][:1].isdigit() or row[0] in plain):
                    if not self._is_data(row):
                        continue
                    if row[0].strip():
                        plain.add(row[0])
                    row = self._fitted(line, row)
                lines.append(line)
                block += pick(row)
                if len(lines) == size:
                    yield lines, block
                    lines, block = [], []
        if block:
            yield lines, block

    def _is_data(self, row: list[str]) -> bool:
        """False for blank lines, comments, totals, notes and repeats of the header."""
        first = cells.tidy(row[0]) if row else ""
        if cells.is_value(first) or (first and cells.is_gap(first)):
            return True
        if first.startswith(("#", "%", "```", "\x1a")) or _SUMMARY.fullmatch(first):
            return False
        if self.layout.header and [*map(cells.tidy, row)] == [*map(cells.tidy, self.layout.header[1])]:
            return False
        return any(map(cells.is_value, row[1:]))

    def _fitted(self, line: int, row: list[str]) -> list[str]:
        """The row at the table's width, if it differs only by empty cells at the end."""
        width = len(self.names)
        if "".join(row[width:]).strip() or (
            len(row) < width and (self.names[len(row)] or not self.layout.header)
        ):
            hint = ". If commas are decimal marks too, save it with semicolons" * (
                len(row) > width and self.layout.separator == ","
            )
            raise ValueError(
                f"{self.path}, line {line} has {len(row)} cells, but the table has {width} columns; "
                f"complete or remove the line{hint}"
            )
        return (row + [""] * width)[:width]


def _label(text: Any) -> str:
    """One spelling for a label, so that "7", " 7" and "7.0" are the same."""
    text = cells.tidy(str(text)) if cells.is_value(str(text)) else str(text).strip()
    whole = _SAME_LABEL.fullmatch(text)
    return whole[1] if whole and not re.fullmatch(r"\d{1,3}[.,]000", text) else text


def _labelled(name: str, codes: np.ndarray, texts: list[str]) -> Column:
    spelled = [_label(text) for text in texts]
    # Sorted, numbers by their size, so that the order of the rows does not matter.
    labels = sorted(set(spelled), key=lambda label: (len(label) if label.isdecimal() else 99, label))
    order = {label: code for code, label in enumerate(labels)}
    return Column(name, np.array([order[label] for label in spelled], np.int32)[codes], labels=labels)


def selection(select: Any) -> Mapping[str, Any]:
    """Check the `select` argument of a reader."""
    if select is not None and not isinstance(select, Mapping):
        raise TypeError(f"select must map columns to values, such as {{'lane': [1, 2]}}; got {select!r}")
    return select or {}


def matching(column: Column, kept: Any, where: str) -> np.ndarray:
    """Which rows of a column of labels hold the value `kept`, or one of several."""
    if not column.labels:
        raise ValueError(f"select cannot use {column.name!r}, which holds the measurements of {where}")
    known = [label.lower() for label in column.labels]
    values = list(kept) if isinstance(kept, list | tuple | set | range | np.ndarray) else [kept]
    wanted = [_label(value).lower() for value in values]
    keep = np.isin(column.values, [code for code, label in enumerate(known) if label in wanted])
    if not keep.any() or not set(wanted) <= set(known):
        raise ValueError(
            f"select asks for {column.name} = {kept!r}, but {where} has {names.listing(column.labels)}"
        )
    return keep
