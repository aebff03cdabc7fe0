"""Times of day, and ranges of them, as text."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.periods import DAY, HOUR, SECOND

LATEST = 36 * HOUR  # a day that starts at noon and counts on past 24:00 ends here

_TIME = re.compile(
    r"(?P<h>\d\d?)(?:[:.h]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d(?:[.,]\d+)?))?)? ?(?:h|uhr)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>[a-z]{1,5})?"
    r" ?(?:(?P<sign>[-+\u2013]) ?(?P<oh>\d\d?):?(?P<om>[0-5]\d)?(?::00)?)?(?: ?[\[(].*[\])])?",
    re.IGNORECASE,
)
# A workbook holds a time as a moment of its day 0, and 24:00 as the start of its day 1.
_DAY_ZERO = re.compile(r"(?:1899-12-3[01]|1904-01-01|(?P<next>1900-01-01|1904-01-02))[T ]")
_RANGE = re.compile(r"(\d.*?) ?(?:[-\u2013\u2014]|to|bis) ?(\d.*)", re.IGNORECASE)
_PLAINLY_A_CLOCK = re.compile(r":|\dh\d|[ap]\.?m", re.IGNORECASE)


class Clock(NamedTuple):
    time: int  # microseconds since midnight
    offset: float  # from UTC, likewise; NaN if none was written
    twelve_hour: bool


def is_clock(cell: Any) -> bool:
    """A bare number may be an hour, but only a colon or AM and PM make that plain."""
    if not isinstance(cell, str) or not _PLAINLY_A_CLOCK.search(cell):
        return False
    found = clock_of(cell)
    return (found is not None and found.time <= LATEST) or range_of(cell) is not None


def is_on_day_zero(text: str) -> bool:
    return bool(_DAY_ZERO.match(text))


def clock_of(text: str) -> Clock | None:
    day = _DAY_ZERO.match(text)
    found = _TIME.fullmatch(" ".join(text[day.end() if day else 0 :].split()))
    if found is None:
        return None
    hour, seconds = int(found["h"]), float((found["s"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    # Spreadsheets hold times as fractions, and 14:59.999 is their way of writing 15:00.
    seconds = round(seconds) if abs(seconds - round(seconds)) < 0.006 else seconds
    time = hour * HOUR + round((60 * int(found["m"] or 0) + seconds) * SECOND)
    offset = 0.0 if (found["zone"] or "").upper() in ("Z", "UTC", "GMT") else np.nan
    if found["sign"]:
        offset = (int(found["oh"]) + int(found["om"] or 0) / 60) * HOUR
        offset *= 1 if found["sign"] == "+" else -1
    return Clock(time + DAY * bool(day and day["next"]), offset, bool(found["half"]))


def range_of(text: str) -> tuple[int, int] | None:
    """The start and the end of such as 08:00-08:15, or 11:00-12:00PM, which starts before noon."""
    found = None if is_on_day_zero(text) else _RANGE.fullmatch(text)
    if found is None or not (start := clock_of(found[1])) or not (end := clock_of(found[2])):
        return None
    if end.twelve_hour and not start.twelve_hour:
        return (end.time - (end.time - start.time) % (DAY // 2)) % DAY, end.time
    return (start.time, end.time) if max(start.time, end.time) <= LATEST else None
