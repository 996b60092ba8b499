"""Turns dates and clock times into seconds."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

from .cells import Where, is_gap, tidy

DAY = 86400.0
_EPOCH = datetime.date(1970, 1, 1)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = re.compile(
    r"(?:^|[ t_]|, )(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?(am|pm)? ?(?:z|utc|([+-]\d\d):?(\d\d)?)?$"
)


def seconds(texts: Sequence[str], day_first: bool | None, where: Where) -> tuple[np.ndarray, bool]:
    """Distinct moments as local seconds, and whether they have dates: if so, they count from 1970."""
    clocks, offsets = np.full(len(texts), np.nan), np.zeros(len(texts))
    dates: dict[str, list[int]] = {}
    for index, text in enumerate(texts):
        if is_gap(text):
            continue
        text = tidy(text)
        if span := re.fullmatch(r"(\d) days?,? (\d\d?)(:.*)", text):  # A duration, as pandas writes it.
            text = f"{24 * int(span[1]) + int(span[2])}{span[3]}"
        found = _CLOCK.search(text)
        clocks[index] = 0.0
        if found:
            hour = int(found[1]) % 12 + 12 * (found[4] == "pm") if found[4] else int(found[1])
            clocks[index] = 3600 * hour + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))
            if found[5]:
                offsets[index] = 3600 * int(found[5]) + 60 * int(found[5][0] + (found[6] or "0"))
        dates.setdefault(text[: found.start()].strip() if found else text, []).append(index)
    if set(dates) <= {""}:
        return _across_midnight(clocks), False
    for day, members in zip(_days(dates, texts, day_first, where), dates.values(), strict=True):
        # Within a date, a change of UTC offset is undone; between dates, local time keeps rush hours aligned.
        first = members[int(np.argmin(clocks[members] - offsets[members]))]
        clocks[members] += DAY * day - (offsets[members] - offsets[first])
    return clocks, True


def with_hours(text: str) -> str:
    """Minutes and seconds, such as 75:30, as 1:15:30."""
    found = re.fullmatch(r"(\d{1,4})(:[\d.,]+)", tidy(text))
    return f"{int(found[1]) // 60}:{int(found[1]) % 60:02}{found[2]}" if found else text


def _across_midnight(clocks: np.ndarray) -> np.ndarray:
    """Move the small hours to the next day if the times, in any order, run through midnight."""
    known = np.unique(clocks[np.isfinite(clocks)])
    if known.size < 2 or known[-1] >= DAY:
        return clocks
    gaps = np.diff(known)
    if gaps.max() <= max(known[0] + DAY - known[-1], DAY / 4):
        return clocks
    return np.where(clocks <= known[np.argmax(gaps)], clocks + DAY, clocks)


def _days(
    dates: dict[str, list[int]], texts: Sequence[str], day_first: bool | None, where: Where
) -> list[int]:
    orders = (False, True) if day_first is None else (day_first,)
    readings = [[_day(date, order) for date in dates] for order in orders]
    whole = [[day for day in days if day is not None] for days in readings if None not in days]
    firsts = [members[0] for members in dates.values()]
    if not whole:
        bad = firsts[min(readings, key=lambda days: days.count(None)).index(None)]
        raise ValueError(
            f"{where(bad)}: {texts[bad][:40]!r} is not a time like the others; "
            "write times as 07:30:00 or 2024-01-31 07:30:00"
        )
    if whole[0] != whole[-1] and len(dates) > 1:
        bad = firsts[int(np.argmax(np.not_equal(whole[0], whole[-1])))]
        raise ValueError(
            f"{where(bad)}: {texts[bad]!r} may give the day or the month first; "
            "state day_first=True or day_first=False"
        )
    return whole[0]


def _day(date: str, day_first: bool) -> int | None:
    """Days since 1970, or None if `date` is not one in that order."""
    parts = re.findall(r"[a-z]+|[0-9]+", date)
    if re.fullmatch(r"[0-9]{8}", date):
        parts = [date[:4], date[4:6], date[6:]]
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = parts
    elif parts[1].isalpha() or (parts[0].isdigit() and (day_first or "." in date)):
        day, month, year = parts
    else:
        month, day, year = parts
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return (datetime.date(int(year) + 2000 * (len(year) == 2), number, int(day)) - _EPOCH).days
    except (ValueError, OverflowError):
        return None


def label(moment: float) -> str:
    """The time of day of a moment, as 07:30:00."""
    whole = int(round(moment) % DAY)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
