"""Times of day as people write them, in a file or in an argument."""

from __future__ import annotations

import re
from typing import NamedTuple

DAY = 86400.0
_TIME = re.compile(
    r"(?:^|[ t_]|, )(?:(?P<days>\d) days?,? )?(?P<hours>\d{1,3})"
    r"(?::(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?|(?=\s*[ap]))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d)?)?$"
)


class Stamp(NamedTuple):
    """The text before a time of day, that time in seconds after midnight, and any offset from UTC."""

    date: str
    seconds: float
    offset: float | None


def split(text: str) -> Stamp | None:
    """Lower-case text that ends in a time such as 07:30, 9 pm or 25:00, if it does.

    Parsers of dates refuse hours past 24, and those of durations refuse 07:30 and 9 pm.
    """
    if not (found := _TIME.search(text)):
        return None
    days, hours, minutes, seconds, half, zone, zone_minutes = found.groups("")
    if half and int(hours) > (23 if half == "p" and minutes else 12):
        return None
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours) + 24 * int(days or 0)
    time = 3600 * hour + 60 * int(minutes or 0) + float(seconds.replace(",", ".") or 0)
    offset = 3600 * int(zone) + 60 * int(zone[0] + (zone_minutes or "0")) if zone else None
    return Stamp(text[: found.start()].strip(), time, offset)


def written(seconds: float, in_full: bool = False) -> str:
    """Seconds after midnight, as 07:30, as 25:00 on the next day, or as 07:30:15 if need be or `in_full`."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + f":{rest:02}" * bool(rest or in_full)


def label(seconds: float, in_full: bool = False) -> str:
    """A time of day, whichever day it is on."""
    return written(round(seconds) % DAY, in_full)
