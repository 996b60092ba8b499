"""Finds the table in a text file: its separator, its header and its first row."""

from __future__ import annotations

import csv
import itertools
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .. import units
from . import cells, names

_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE_LINES, _SAMPLE_SIZE, _SAMPLE_COLUMNS, _WIDEST = 200, 200_000, 40, 200_000
_NO_VEHICLE = re.compile(r"[-\d.:]{1,12};{4,40}\s?")  # SUMO writes such a row for each empty step.
Row = tuple[int, list[str]]


class Layout(NamedTuple):
    """Where a table lies in its file. Lines count from 1, and a table with no header has empty names."""

    separator: str
    names: list[str]
    header: list[str]
    header_line: int
    start: int
    sample: list[list[str]]
    titles: str


def rows(lines: Iterable[str], separator: str, path: Path, start: int = 1) -> Iterator[Row]:
    """The number and cells of each line, from `start`. A space as the separator stands for any run of blanks."""
    line = start
    if separator == " ":
        yield from enumerate(map(str.split, lines), start)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + start
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: a quotation mark is not closed ({error})") from None


def find(stream: Iterable[str], path: Path, wanted: Iterable[Any]) -> Layout:
    """Study the first lines of a file. `wanted` holds column names that the caller expects."""
    lines, size, counted = [], 0, 0
    for text in itertools.islice(stream, 100_000):
        lines.append(text)
        if not _NO_VEHICLE.fullmatch(text):
            size, counted = size + len(text), counted + (text.lstrip()[:1] not in "#%")
        if counted >= _SAMPLE_LINES or (size > _SAMPLE_SIZE and len(lines) >= 20) or size > 20 * _SAMPLE_SIZE:
            break
    separator, sample = _separate(lines, path)
    numeric = [row for _, row in sample if count_values(row) >= 2]
    if not numeric:
        raise ValueError(f"{path} has no rows of numbers, separated by commas, semicolons, tabs or spaces")
    width = Counter(len(row) for row in reversed(numeric)).most_common(1)[0][0]
    if width > _WIDEST:
        raise ValueError(f"{path} has {width:,} columns, over the limit of {_WIDEST:,}; save it as NetCDF")
    if separator == " ":
        sample = [(line, row if count_values(row) == len(row) else _words(row)) for line, row in sample]
    full = [row for row in numeric if len(row) == width]
    at = _named_header(sample, full, {names.plain(str(name)) for name in wanted if not str(name).isdecimal()})
    at, first = _shaped_header(sample, full) if at is None else (at, at + 1)
    line, cited = (0, []) if at is None else sample[at]
    header = [cell.strip().lstrip("# " if j else "#% ") for j, cell in enumerate(cited)] or [""] * width
    short = len(header) == width - 1 and all(row[-1].strip() for row in numeric)
    if short and not any(map(names.role, header)):
        header.insert(0, "")  # R leaves out the corner.
    first = first if at is None else at + 1
    while cited and first < len(sample) - 1 and not any(map(cells.is_value, sample[first][1])):
        if any(map(units.find, below := [cell.strip(" ()[]") for cell in sample[first][1]])):
            pairs = zip(header, below + [""] * len(header), strict=False)
            header = [f"{name} ({unit})" if unit else name for name, unit in pairs]
        first += 1
    if first == len(sample):
        raise ValueError(f"{path} has a header on line {line}, but no rows below it")
    titles = "\n".join(" ".join(row) for number, row in sample[:first] if number != line)
    return Layout(separator, header, cited, line, sample[first][0], [r for _, r in sample[first:]], titles)


def count_values(row: list[str]) -> int:
    return sum(map(cells.is_value, row[:_SAMPLE_COLUMNS])) + max(0, len(row) - _SAMPLE_COLUMNS)


def _separate(lines: list[str], path: Path) -> tuple[str, list[Row]]:
    """The separator that shows numbers in the most lines, and the lines that are not blank."""
    best: tuple[float, str, list[Row]] = (-1, ",", [])
    for separator in _SEPARATORS:
        try:
            split = [(line, row) for line, row in rows(lines, separator, path) if "".join(row).strip()]
        except ValueError:
            continue
        score = sum(count_values(row) >= 2 for _, row in split)
        # Blanks also split titles, and dates from their times, so they must win clearly.
        if score > best[0] * (2 if separator == " " else 1):
            best = (score, separator, split)
    return best[1], best[2]


def _words(row: list[str]) -> list[str]:
    """A line that was split at blanks, with no comment sign, and with "x (m)" as one cell again."""
    line = " ".join(row).lstrip("#% ")
    return [word.strip('"') for word in re.findall(r'"[^"]*"|[(\[]\S+|\S+(?: [(\[][^)\]]*[)\]])?', line)]


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _named_header(sample: list[Row], full: list[list[str]], wanted: set[str]) -> int | None:
    """The last row above the numbers that names the most roles, if it names two and is as wide."""
    best, at = 2, None
    least = 0.8 * statistics.median(map(_filled, full)) - 1
    for index, (_, row) in enumerate(sample):
        found = {names.role(cell) for cell in row[:_SAMPLE_COLUMNS] if not cells.is_value(cell)} - {None}
        score = len(found) + sum(names.plain(cell) in wanted for cell in row[:_SAMPLE_COLUMNS] if wanted)
        if score >= best and _filled(row) >= least:
            best, at = score, index
        elif at is not None and count_values(row) >= 2:
            break
    return at


def _shaped_header(sample: list[Row], numeric: list[list[str]]) -> tuple[int | None, int]:
    """The header, if any, and the first row of data, judged by which columns hold numbers."""
    width = len(numeric[0])
    columns = range(min(width, _SAMPLE_COLUMNS))
    valued = [j for j in columns if 2 * sum(cells.is_value(row[j]) for row in numeric) >= len(numeric)]
    most = max(1, len(valued) / 2)
    for first, (_, row) in enumerate(sample):
        shown = [row[j] for j in valued if j < len(row) and not cells.is_gap(row[j])]
        if shown and all(map(cells.is_value, shown)) and (len(row) == width or len(shown) > most):
            empty_corner = not row[0].strip() and all(below[0].strip() for _, below in sample[first + 1 :])
            if (empty_corner or names.role(row[0])) and first + 1 < len(sample):
                return first, first + 1
            break
    else:
        first = len(sample)

    def merit(index: int) -> tuple[bool, int, int]:
        row = sample[index][1]
        return bool(row) and names.role(row[0]) is not None, _filled(row), -index

    above = [index for index in range(first) if merit(index)[1] >= max(2, 0.8 * width - 1)]
    above = [index for index in above if abs(len(sample[index][1]) - width) <= 1]
    return (max(above, key=merit) if above else None), min(first, len(sample) - 1)
