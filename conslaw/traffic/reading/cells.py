"""Turns the text of table cells into numbers, whichever marks it uses."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .. import units
from ..messages import arg

Where = Callable[[int], str]  # Names the place of a cell, such as "road.csv, line 7", from its index.

_GAPS = {"", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing"}
_GAPS |= {"<na>", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#nv", "nat"}
_DIGITS = r"(?:\d{1,3}(?:[ ']\d{3})+(?!\d)|\d|(?=[.,]\d))[\d.,]*"
_NUMBER = re.compile(rf"([+-]?{_DIGITS}(?:e[+-]?\d+)?) ?([a-z%].*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A comma that does not mark thousands: what follows is not three digits, or what precedes is wrong.
_STRAY_COMMA = re.compile(
    r",(?:(?!\d{3}(?!\d))|(?<!\d,)|(?<=\d{4},)|(?<=\b0,)|(?<=\.\d,)|(?<=\.\d\d,)|(?<=\.\d{3},))"
)
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d*)?")
_MOMENT = re.compile(
    r"(?:\d days?,? )?\d+:\d\d|\d{1,4}([-/.])\d\d?\1\d{2,4}"
    r"|\d\d?[ -][a-z]{3,9}[ -]\d\d|[a-z]{3,9} \d\d?,? \d{4}"
)


def tidy(cell: str) -> str:
    """A cell in lower case, with plain digits, spaces and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'").replace("\ufeff", "")
    return cell.strip().strip("\"'\0").lower()


def is_gap(cell: str) -> bool:
    return tidy(cell) in _GAPS


def is_moment(cell: str) -> bool:
    """Whether a cell looks like a date or a clock time."""
    return _MOMENT.match(cell := tidy(cell)) is not None and _GROUPED.fullmatch(cell) is None


@functools.lru_cache(maxsize=16384)
def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, with or without a unit, or like a date or a clock time."""
    found = _NUMBER.fullmatch(tidy(cell))
    return (found is not None and (not found[2] or units.find(found[2]) is not None)) or is_moment(cell)


def label(value: Any) -> str:
    """One spelling for a label, so that "7", " 7" and "7.0" are the same."""
    text = tidy(str(value)) if is_value(str(value)) else str(value).strip()
    whole = re.fullmatch(r"(?!\d{1,3}[.,]000$)(-?\d+)[.,]0*", text)
    return whole[1] if whole else text


def listed(kept: Any) -> list[Any]:
    """One value or several, as a list."""
    return list(kept) if isinstance(kept, list | tuple | set | range | np.ndarray) else [kept]


def _own_mark(number: str) -> str | None:
    """The decimal mark that a number proves by itself; 1,234 and 12 prove none."""
    marks = [letter for letter in number if letter in ".,"]
    if not marks or _EITHER.fullmatch(number):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of a sample of cells, if they prove one and only one."""
    found = (_NUMBER.fullmatch(tidy(cell)) for cell in set(cells) if not is_moment(cell))
    marks = {_own_mark(number[1]) for number in found if number} - {None}
    return marks.pop() if len(marks) == 1 else None


def kept_points(labels: Sequence[str]) -> bool:
    """Whether positions keep decimal points among decimal commas, as where a program wrote them as text.

    As thousands, such labels would be kilometres apart, yet given to the metre.
    """
    plain = [tidy(label) for label in labels]
    pointed = bool(plain) and all(re.fullmatch(r"\d+\.\d+", label) for label in plain)
    return pointed and np.ptp(np.array(plain, float)) >= 10 and not all(one.endswith("0") for one in plain)


def numbers(cells: Sequence[str], mark: str | None, where: Where) -> tuple[np.ndarray, str | None]:
    """Cells as floats, with NaN for gaps, and the unit typed beside them, if any.

    `mark` is the decimal mark, which decides what 1,234 means; with None, such a cell is refused.
    """
    joined = "\x1f".join(cells)
    if mark == "." and "," in joined and not _STRAY_COMMA.search(joined):
        joined = joined.replace(",", "")
    try:
        if "_" in joined or (mark != "." and "." in joined) or (mark != "," and "," in joined):
            raise ValueError
        values = np.array(joined.replace(",", ".").split("\x1f"), dtype=np.float64).reshape(len(cells))
        unit = None
    except ValueError:
        values, unit = _one_by_one(cells, mark, where)
    for first in np.flatnonzero(np.isinf(values)).tolist():
        raise ValueError(f"{where(first)}: {cells[first]!r} is infinite; leave the cell empty if it is a gap")
    return values, unit


def _one_by_one(cells: Sequence[str], mark: str | None, where: Where) -> tuple[np.ndarray, str | None]:
    known: dict[str, float] = {}
    unit = None
    for cell in dict.fromkeys(cells):
        try:
            known[cell], beside = _number(tidy(cell), mark)
            if beside and unit and beside != unit:
                raise ValueError(f"is in {beside}, but earlier cells are in {unit}; use one unit")
        except ValueError as error:
            raise ValueError(f"{where(cells.index(cell))}: {cell[:40]!r} {error}") from None
        unit = unit or beside
    return np.array([known[cell] for cell in cells], dtype=np.float64), unit


def _number(cell: str, mark: str | None) -> tuple[float, str | None]:
    if cell in _GAPS:
        return np.nan, None
    found = _NUMBER.fullmatch(cell)
    unit = units.find(found[2]) if found and found[2] else None
    if found and (unit or not found[2]):
        text = found[1].replace(" ", "").replace("'", "")
        if mark is None and _EITHER.fullmatch(text):
            raise ValueError(f"may have a decimal mark or a thousands mark; state {arg('decimal', '.', ',')}")
        mark = _own_mark(text) or mark or "."
        thousands = "," if mark == "." else "."
        if (thousands not in text or _GROUPED.fullmatch(text)) and text.count(mark) <= 1:
            return float(text.replace(thousands, "").replace(mark, ".")), unit.name if unit else None
    raise ValueError("is not a number; correct it, or leave the cell empty if it is a gap")
