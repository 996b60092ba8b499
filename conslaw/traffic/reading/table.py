"""Reads the columns of a table, a block of rows at a time, and remembers each row's line."""

from __future__ import annotations

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, compress, count, islice
from typing import Any

import numpy as np
import pandas as pd

from ..daytime import DAY
from ..messages import arg, listing
from . import cells, clock, layout, names, source, workbook
from .stated import QUANTITIES, Column, Stated

_BLOCK_CELLS = 20_000  # Few enough to stay in the cache while they are converted.
_NOT_DATA = re.compile(r"[#%\x1a]|```|((grand )?totals?|sum|mean|average):?$")
_NUMBERS = {*QUANTITIES, "time", "position", "observed", "lanes"}
Rows = dict[Any, Column]


class Table:
    """A table in text or in a workbook. If it is not `alone`, it need not have each column that is stated."""

    def __init__(self, stated: Stated, form: str, alone: bool = True) -> None:
        self.path, self.stated, self.alone, self.select = stated.path, stated, alone, {**stated.select}
        if form not in ("text", "workbook"):
            raise ValueError(f"{self.path} is not a table; it must be CSV, text or .xlsx")
        book = workbook.sheet(self.path, self.select.pop("sheet", None)) if form == "workbook" else None
        sheet, self._lines, self.notes = book or ("", [], "")
        self._encoding = "" if book else source.encoding(self.path)
        self.layout = layout.find(self.lines(1), self.path, stated.columns.values())
        self.titles = f"{sheet}\n{self.layout.titles}"
        self.mark = stated.decimal or cells.decimal_mark(c for row in self.layout.sample for c in row[:100])
        self.name(self.layout.names)

    def name(self, given: list[str]) -> None:
        """Give the columns these names, and find the roles and the `filters` of `select` among them."""
        self.names = given + [""] * (len(self.layout.names) - len(given))
        columns = {key: name for key, name in self.stated.columns.items() if self._applies(name)}
        self.roles = names.assign(self.names, columns, self.path)
        dates = self.by_role("time", "day").values()  # With no column of days, the times give the day.
        known = {key: j for j in dates for key in ("day", "date")} | self.roles
        self.filters = {key: known[key] for key in self.select if key in known}
        for key in filter(self._applies, self.select.keys() - known.keys()):
            self.filters[key] = names.locate(self.names, key, self.path)

    def _applies(self, name: Any) -> bool:
        return self.alone or names.find(self.names, name) is not None

    def by_role(self, *keys: str) -> dict[Any, int]:
        return {key: self.roles[key] for key in keys if key in self.roles}

    def sample(self, index: int) -> list[str]:
        """The first cells of a column that are not gaps."""
        return [row[index] for row in self.layout.sample if index < len(row) and not cells.is_gap(row[index])]

    def holds_moments(self, index: int) -> bool:
        return 2 * sum(map(cells.is_moment, sample := self.sample(index))) >= max(len(sample), 1)

    def read(self, wanted: Mapping[Any, int]) -> Rows:
        """Read the rows that `select` keeps: numbers under an index or a role that has them, or else labels."""
        wanted = {**wanted, **self.by_role("observed")}
        numbers = {key for key in wanted if isinstance(key, int) or key in _NUMBERS}
        moments = {key for key in wanted if key in {*numbers, "day"} and self.holds_moments(wanted[key])}
        wanted |= {("select", key): j for key, j in self.filters.items()}
        lines, values, texts = self._gather(wanted, numbers - moments)
        keep = np.ones(lines.size, bool)
        for key, j in self.filters.items():
            kept = matching(self.names[j], list(texts["select", key]), self.select[key], self.path)
            keep &= kept[values.pop(("select", key))]
        if not keep.any():
            raise ValueError(f"{arg('select', self.select)} leaves no rows of {self.path}")
        lines, rows = lines[keep], Rows()
        for key in list(values):
            name, book = self.names[wanted[key]] or f"column {wanted[key] + 1}", list(texts[key])
            column = Column(name, values.pop(key)[keep], lambda row: f"{self.path}, line {lines[row]}")
            if key in numbers - moments:
                rows[key] = replace(column, unit=next(filter(None, book), names.split(name)[1]))
            else:
                rows[key] = self._decoded(column, book, key in moments)
        return self._settled(rows)

    def _gather(self, wanted: dict[Any, int], numbers: set[Any]) -> tuple[np.ndarray, dict, dict]:
        """The lines, and each column's numbers with the units beside them, or its codes with their texts."""
        parts: dict[Any, list[np.ndarray]] = {key: [] for key in (*wanted, None)}
        books: dict[Any, dict] = {key: defaultdict(count().__next__) for key in wanted}
        marks = {key: self._mark(wanted[key]) for key in numbers}
        for lines, block in self._blocks(wanted, marks):
            parts[None].append(np.asarray(lines))
            for key, j in wanted.items():
                if key not in numbers:
                    codes, texts = block[j] if isinstance(block[j], tuple) else (slice(None), block[j])
                    parts[key].append(np.fromiter(map(books[key].__getitem__, texts), np.int32)[codes])
                elif isinstance(block[j], np.ndarray):
                    parts[key].append(block[j])
                else:
                    values, unit = cells.numbers(block[j], marks[key], self.place(lines, [j] * len(lines)))
                    books[key][unit] = 0
                    parts[key].append(values)
        if not parts[None]:
            raise ValueError(f"{self.path} has no rows of data")
        return np.concatenate(parts.pop(None)), {key: np.concatenate(parts.pop(key)) for key in wanted}, books

    def _blocks(self, wanted: dict[Any, int], marks: dict[Any, str | None]) -> Iterator[tuple[Any, Any]]:
        """Some lines at a time, with their columns. NumPy reads them for as long as they are quite plain."""
        rest, size = self.lines(start := self.layout.start), max(200, _BLOCK_CELLS // len(wanted))
        figures, labels = {wanted[key] for key in marks}, {wanted[key] for key in wanted.keys() - marks}
        plain = {*marks.values()} == {"."} and not figures & labels
        kinds = {j: "O" if any(cell[5:] for cell in self.sample(j)) else "S8" for j in {0, *labels}}
        kinds |= dict.fromkeys(figures, "f8")
        for first in rest if plain else ():  # Blocks grow, so that an early fault wastes little.
            if not (found := self._plain(chain([first], islice(rest, min(start + size, 64 * size))), kinds)):
                rest = self.lines(start)
                break
            yield np.arange(start, start := start + found[0]), found[1]
        rows = self.data(rest, start)
        while True:
            lines, flat = list[int](), list[str]()  # A list of rows would busy the garbage collector.
            for line, row in islice(rows, size):
                lines.append(line)
                flat += row
            if not lines:
                return
            yield lines, {j: flat[j :: len(self.names)] for j in wanted.values()}

    def _plain(self, texts: Iterable[str], kinds: dict[int, str]) -> tuple[int, dict[int, Any]] | None:
        """The number of lines, and their columns of numbers or of coded labels, if none has a gap or a quote."""
        types, tally = [(str(j), kinds.get(j, "S0")) for j in range(len(self.names))], count(1)
        separator = self.layout.separator.strip(" ") or None
        try:
            with warnings.catch_warnings(action="error"):
                found = np.loadtxt(compress(texts, tally), types, None, separator, ndmin=1)
        except (ValueError, UserWarning):
            return None
        block: dict[int, Any] = {j: found[str(j)].copy() for j in kinds}
        finite = all(np.isfinite(block[j]).all() for j in kinds if kinds[j] == "f8")
        odd = found.size < next(tally) - 1 or not finite  # NumPy skips blank lines.
        for j in (j for j in kinds if kinds[j] != "f8"):  # Short labels are compared as 64-bit numbers.
            codes, known = pd.factorize(block[j].view(np.int64) if (short := kinds[j] == "S8") else block[j])
            labels = [one.decode("latin-1") for one in known.view("S8").tolist()] if short else [*known]
            odd |= '"' in "".join(labels) or (short and max(map(len, labels)) == 8)
            odd |= j == 0 and any(_is_aside(label) for label in labels if not label[:1].isdigit())
            block[j] = (codes, labels)
        return None if odd else (found.size, block)

    def place(self, lines: Sequence[int], columns: Sequence[int]) -> cells.Where:
        return lambda cell: f"{self.path}, line {lines[cell]}, column {columns[cell] + 1}"

    def _decoded(self, column: Column, book: list[str], moments: bool) -> Column:
        codes, used = pd.factorize(column.values)
        texts = [book[code] for code in used]
        if moments:
            texts = [*map(clock.with_hours, texts)] if clock.MINUTES.search(column.name) else texts
            first = np.unique(codes, return_index=True)[1]
            found, kind = clock.seconds(texts, self.stated.day_first, lambda code: column.where(first[code]))
            return replace(column, values=found[codes], moments=kind)
        # Labels are sorted, numbers by their size, so that the order of the rows does not matter.
        texts = [*map(cells.label, texts)]
        labels = sorted(set(texts), key=lambda label: (len(label) if label.isdecimal() else 99, label))
        return replace(column, values=pd.Index(labels).get_indexer(texts)[codes], labels=labels)

    def _settled(self, rows: Rows) -> Rows:
        """Dates join the clock times, and what the agency did not really observe becomes a gap."""
        if [rows[key].moments for key in ("time", "day") if key in rows] == ["clock", "dated"]:
            moments = rows["time"].values % DAY + rows.pop("day").values
            rows["time"] = replace(rows["time"], values=moments, moments="dated")
        share = rows["observed"].values if "observed" in rows else np.array(1)
        for key in rows.keys() & QUANTITIES:
            if rows[key].moments:
                raise ValueError(f"{self.path}: {rows[key].name!r} holds times, not {key}")
            rows[key].values[~(share >= (50 if (share > 1).any() else 0.5))] = np.nan
        place = None if "position" in self.stated.columns else rows.get("position")
        if place and names.is_vague(place.name) and np.isin(place.values, range(20)).all():
            way = f"name it, or another, with {arg('columns', position=place.name)}"
            raise ValueError(f"{self.path} has no position column, as {place.name!r} may hold codes; {way}")
        return rows

    def _mark(self, index: int) -> str | None:
        """The decimal mark of a column, or None if 1,234 in it could mean either thing."""
        sample, stated = self.sample(index), self.stated.decimal
        mark = stated or cells.decimal_mark(sample) or self.mark
        if mark == "," and not stated and index == self.roles.get("position") and cells.kept_points(sample):
            return "."
        if mark or not any("," in cell or "." in cell for cell in sample):
            return mark or ("," if self.layout.separator == ";" else ".")
        if self.layout.separator == ";":
            return next((mark for mark in ",." if all(mark in cell for cell in sample)), None)
        return None if any("," in cell for cell in sample) else "."

    def lines(self, start: int) -> Iterator[str]:
        return islice(self._lines or source.lines(self.path, self._encoding), start - 1, None)

    def data(self, lines: Iterable[str], start: int) -> Iterator[layout.Row]:
        """Each row at the table's width, without blank lines, comments, totals, notes or repeated headers."""
        width, separator = len(self.names), self.layout.separator
        header = [*map(cells.tidy, self.layout.header)]
        plain: set[str] = set()  # First cells that are known to begin a row of data.
        for line, row in layout.rows(lines, separator, self.path, start):
            if len(row) == width and (row[0][:1].isdigit() or row[0] in plain):
                yield line, row
                continue
            first = cells.tidy(row[0]) if row else ""
            if not (cells.is_value(first) or (first and cells.is_gap(first))):
                repeated = [*map(cells.tidy, row)] == header
                if repeated or _is_aside(first) or not any(map(cells.is_value, row)):
                    continue
            plain.update(row[:1] if first else ())
            if "".join(row[width:]).strip() or (len(row) < width and (self.names[len(row)] or not header)):
                hint = ". If commas are decimal marks too, save it with semicolons"
                raise ValueError(
                    f"{self.path}, line {line} has {len(row)} cells, but the table has {width} columns; "
                    f"complete or remove the line{hint * (len(row) > width and separator == ',')}"
                )
            yield line, (row + [""] * width)[:width]


def _is_aside(cell: str) -> bool:
    return _NOT_DATA.match(cells.tidy(cell)) is not None


def matching(name: str, labels: Sequence[str], kept: Any, where: Any) -> np.ndarray:
    """Which labels are the value `kept`, or one of several. A date matches every moment on it."""
    known = [cells.label(label).lower() for label in labels]
    days = [re.sub(r"(t|,? )\d\d?:\d\d.*", "", label) for label in known]
    wanted = [cells.label(value).lower() for value in cells.listed(kept)]
    if not wanted or not set(wanted) <= {*known, *days}:
        raise ValueError(f"select asks for {name} = {kept!r}, but {where} has {listing(sorted({*days}))}")
    return np.isin(known, wanted) | np.isin(days, wanted)


def check_one_way(key: str, labels: Collection[str], where: Any) -> None:
    """Refuse rows from several roads, or from both sides of one."""
    if len(found := sorted({label.upper(): label for label in labels if label}.values())) > 1:
        raise ValueError(
            f"{where} holds several roads or directions, {listing(found)}; choose one with "
            f"{arg('select', {key: found[0]})}, and state {arg('direction', 'decreasing')} if it runs toward smaller x"
        )
