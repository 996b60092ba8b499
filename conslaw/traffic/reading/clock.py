"""Turns dates and clock times into seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from ..daytime import DAY, Stamp, split
from ..messages import arg
from .cells import Where, is_gap, tidy

MINUTES = re.compile(r"(?<!h:)\b(mm?|min):s", re.IGNORECASE)  # In the name of a column of 75:30.


def seconds(texts: Sequence[str], day_first: bool | None, where: Where) -> tuple[np.ndarray, str]:
    """Distinct moments as local seconds, and "dated" if they count from 1970, or else "clock"."""
    clocks, offsets = np.full(len(texts), np.nan), np.zeros(len(texts))
    dates: dict[str, list[int]] = {}
    for index, text in enumerate(map(tidy, texts)):
        if not is_gap(text):
            date, clocks[index], offset = split(text) or Stamp(text, 0.0, None)
            offsets[index] = offset or 0.0
            dates.setdefault(date, []).append(index)
    if set(dates) <= {""}:
        return _across_midnight(clocks), "clock"
    orders = (False, True) if day_first is None else (day_first,)
    readings = np.array([[_day(date, order) for date in dates] for order in orders])
    whole = readings[~np.isnan(readings).any(axis=1)]
    if not len(whole) or (len(dates) > 1 and (whole != whole[0]).any()):
        odd = whole[0] != whole[-1] if len(whole) else min(np.isnan(readings), key=sum)
        bad = min(compress(dates.values(), odd), key=len)[0]  # A slip is rarer than the form that it breaks.
        either = f"may give the day or the month first; state {arg('day_first', True, False)}"
        neither = "is not a time like the others; write times as 07:30:00 or 2024-01-31 07:30:00"
        raise ValueError(f"{where(bad)}: {texts[bad][:40]!r} {either if len(whole) else neither}")
    for midnight, members in zip(whole[0], dates.values(), strict=True):
        # Within a date, a change of UTC offset is undone; between dates, local time keeps rush hours aligned.
        first = members[int(np.argmin(clocks[members] - offsets[members]))]
        clocks[members] += midnight - (offsets[members] - offsets[first])
    return clocks, "dated"


def _day(date: str, day_first: bool) -> float:
    """Seconds from 1970 to the start of `date`, or NaN if it is not a date in that order."""
    short = re.fullmatch(r"(\d\d?)(\D)\d\d?\D\d+", date)
    day_first = short is not None and (day_first or short[2] == ".")
    day = pd.to_datetime(date, format="mixed", dayfirst=day_first, errors="coerce")
    # pandas makes up what is missing, and tries the other order unasked.
    if pd.isna(day) or not re.search(r"\d\D+\d.*\d|\d{8}", date) or day.year < 1900:
        return np.nan
    return np.nan if short and int(short[1]) != (day.day if day_first else day.month) else day.timestamp()


def with_hours(text: str) -> str:
    """Minutes and seconds, such as 75:30, as 1:15:30."""
    found = re.fullmatch(r"(\d{1,4})(:[\d.,]+)", tidy(text))
    return f"{int(found[1]) // 60}:{int(found[1]) % 60:02}{found[2]}" if found else text


def _across_midnight(clocks: np.ndarray) -> np.ndarray:
    """Move the small hours to the next day if the times, in any order, run through midnight."""
    known = np.unique(clocks[np.isfinite(clocks)])
    gaps = np.diff(known)
    if known.size < 2 or known[-1] >= DAY or gaps.max() <= max(known[0] + DAY - known[-1], DAY / 4):
        return clocks
    return np.where(clocks <= known[np.argmax(gaps)], clocks + DAY, clocks)
