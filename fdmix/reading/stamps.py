"""Read times of day and dates from text, with one order of day, month and year for all."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.steps import DAY, HOUR, SECOND
from fdmix.errors import InputError
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading.options import NeedsOption
from fdmix.reading.sheets import Cells, Where, as_text

ORDERS = ("dmy", "mdy", "ymd")
LEAP_YEAR = 2000  # stands in for a year that is not written
LATEST = 36 * HOUR  # a day that starts at noon and counts on past 24:00 ends here


# Times of day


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


class TimeOfDay(NamedTuple):
    """A time as one cell writes it."""

    time: int  # microseconds since midnight
    offset: float  # from UTC, likewise; NaN if none was written
    twelve_hour: bool


def is_clock(cell: Any) -> bool:
    """Whether a cell is plainly a time of day, by a colon or AM and PM. A bare hour is not."""
    if not isinstance(cell, str) or not _PLAINLY_A_CLOCK.search(cell):
        return False
    found = time_of_day(cell)
    return (found is not None and found.time <= LATEST) or clock_range(cell) is not None


def _is_on_day_zero(text: str) -> bool:
    return bool(_DAY_ZERO.match(text))


def time_of_day(text: str) -> TimeOfDay | None:
    """The time in a text such as 8:15 PM or 0815+01:00, or None."""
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
    return TimeOfDay(time + DAY * bool(day and day["next"]), offset, bool(found["half"]))


def clock_range(text: str) -> tuple[int, int] | None:
    """The start and the end of such as 08:00-08:15, or 11:00-12:00PM, which starts before noon."""
    found = None if _is_on_day_zero(text) else _RANGE.fullmatch(text)
    if found is None or not (start := time_of_day(found[1])) or not (end := time_of_day(found[2])):
        return None
    if end.twelve_hour and not start.twelve_hour:
        return (end.time - (end.time - start.time) % (DAY // 2)) % DAY, end.time
    return (start.time, end.time) if max(start.time, end.time) <= LATEST else None


# Dates


_MONTHS = (  # how the names begin in English, German, French, Spanish, Italian and Dutch
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic",
)  # fmt: skip
_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    r"(?:[^\W\d_]{2,10}\.?,? +)??(?:"  # perhaps a weekday
    r"(?P<a>\d{1,4}) ?(?P<mark>[-/.年]) ?(?P<b>\d\d?) ?(?:(?P=mark)|月) ?(?P<c>\d{4}|\d\d?)[.日]?"
    r"|(?P<y>(?:19|20)\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)"
    rf"|(?P<first>\d{{4}}|\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<name>{_WORD})"
    r"[-/, ]*(?P<last>\d{4}|\d\d)"
    rf"|(?P<lead>{_WORD})[-/ ]?(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}}|\d\d)"
    r")(?:(?:[T_ ,]+|(?<=\d{8})[-:]?)(?P<time>\d.*))?"
)
_NO_YEAR = re.compile(  # and what follows it
    rf"(\d\d?[-/.]\d\d?(?=\.? +\d\d?(?::|$))|\d\d?/\d\d?$|\d\d?\.\d\d?(?=\.$)"
    rf"|\d\d?\.?[- ]?{_WORD}|{_WORD}[- ]?\d\d?)\.?(,? +\d\d?(?::.*)?)?"
)
_NO_DAY = re.compile(
    rf"(?P<year>(?:18|19|20)\d\d)[-/ M]?(?P<month>\d\d?|{_WORD})"
    rf"|(?P<month2>\d\d?(?=[-/])|{_WORD})[-/ ]?(?P<year2>(?:18|19|20)\d\d)"
)
_SPACED_RANGE = re.compile(r"(.*?\d:\d\d.*?) +(?:[-\u2013\u2014~/]|to|bis) +(\d.*)", re.IGNORECASE)
_TIGHT_RANGE = re.compile(r"(.*?\d:\d\d[^-\u2013~/]*)[-\u2013~/](\d.*)")


class Times(NamedTuple):
    """When some rows, or some columns, were measured, as written and in microseconds."""

    day: Integers  # since 1970
    clock: Integers  # since that day began, as written
    offsets: Floats  # from UTC; NaN where none was written
    #: Whether each names a whole interval, and is its start, so that no convention is needed.
    whole: bool = False
    #: If the intervals of a day are numbered, their length. The count may run through a change of
    #: the clocks.
    width: int = 0

    @classmethod
    def of_day(cls, clock: np.ndarray, *, whole: bool = False, width: int = 0) -> Times:
        clock = np.round(clock).astype(np.int64)
        return cls(0 * clock, clock, np.full(len(clock), np.nan), whole, width)


class _Date(NamedTuple):
    """The three numbers of a written date, before their order is settled."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]  # in which they can be meant
    dotted: bool
    time: str


def is_date(cell: Any) -> bool:
    """Whether a cell is a date, with or without a time, or a range of such."""
    if not isinstance(cell, str) or not 6 <= len(cell) <= 80 or _is_on_day_zero(cell):
        return False
    return time_in(cell) is not None


def is_partial_date(cell: Any) -> bool:
    return isinstance(cell, str) and (is_date(with_a_year(cell)) or is_date(with_a_day(cell)))


def with_a_year(text: str) -> str | None:
    """Complete a date such as 03/31 08:15 or 31 Mar, or give None."""
    if not (found := _NO_YEAR.fullmatch(text)):
        return None
    mark = re.fullmatch(r"\d+(\D)\d+", found[1])
    return f"{found[1]}{mark[1] if mark else ' '}{LEAP_YEAR}{found[2] or ''}"


def with_a_day(text: str) -> str | None:
    """Complete a date such as 2024-03, 202403 or Mar 2024, or give None."""
    if not (found := _NO_DAY.fullmatch(text)) or (text.isdecimal() and len(text) != 6):
        return None
    written = found["month"] or found["month2"]
    month = int(written) if written.isdecimal() else month_of(written)
    return f"{found['year'] or found['year2']}-{month}-1" if month and month <= 12 else None


def time_in(text: str) -> int | None:
    """The time of day of a date, 0 if it has none, and None if the text is no date."""
    for each in (text, split_range(text)[0]):
        if (date := _date(each)) and (clock := _within_a_day(date.time or "0")):
            return clock.time
    return None


def split_range(text: str) -> tuple[str, str]:
    """The start and the end of what may be a range, though the end may be an offset from UTC."""
    found = _SPACED_RANGE.fullmatch(text) or _TIGHT_RANGE.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def read_dates(
    cells: Cells, order: str | None, where: Where, complete: Callable[[str], str | None] = str
) -> Times:
    """Read dates, each with or without a time. `complete` supplies what they all lack."""
    head_codes, heads = cells.heads.distinct()

    def quote(head: int) -> str:
        return cells.quote(int(np.argmax(head_codes == head)), where)

    dates: list[_Date] = []
    firsts, which, hours = [], [], []  # the first head of each date; each head's date and hour
    before_time = None  # in the last head: those of one day follow each other
    for i, head in enumerate(map(as_text, heads)):
        if before_time and head.startswith(before_time) and head[len(before_time) :][:1].isdigit():
            hours.append(head[len(before_time) :])
        elif date := _date(complete(head) or ""):
            dates.append(date)
            firsts.append(i)
            hours.append(date.time)
            before_time = (
                head[: -len(date.time)] if date.time and head.endswith(date.time) else None
            )
        else:
            raise InputError(
                f"{quote(i)} is not a date; mend it, or name the right column with time=."
            )
        which.append(len(dates) - 1)
    days = _days_in_one_order(dates, order, lambda date: quote(firsts[date]))[which]
    hour_codes, distinct = pd.factorize(np.array(hours, dtype=object))
    tail_codes, tails = cells.tails.distinct()
    codes, pairs = pd.factorize(hour_codes[head_codes] * len(tails) + tail_codes)
    times = (distinct[pairs // len(tails)] + tails[pairs % len(tails)]).tolist()
    found = times_of_cells(
        [_within_a_day(time.removeprefix(":") or "0") for time in times], codes, cells, where
    )
    return found._replace(day=(days * DAY)[head_codes])


def times_of_cells(
    found: list[TimeOfDay | None], codes: Integers, cells: Cells, where: Where
) -> Times:
    """The times of day of all cells, from those of the distinct ones."""
    if None in found:
        row = int(np.argmax(codes == found.index(None)))
        raise InputError(f"{cells.quote(row, where)} has no valid time of day; mend it.")
    time, offsets, _ = np.array(found).T
    offsets = np.broadcast_to(np.nan, len(codes)) if np.isnan(offsets).all() else offsets[codes]
    return Times(np.broadcast_to(0, len(codes)), time.astype(np.int64)[codes], offsets)


def _within_a_day(text: str) -> TimeOfDay | None:
    found = time_of_day(text)
    return found if found and found.time <= DAY else None


def _date(text: str) -> _Date | None:
    found = _DATE.fullmatch(" ".join(text.split()))
    if found is None:
        return None
    time = found["time"] or ""
    if found["a"]:
        a, c = found["a"], found["c"]
        orders = ("dmy", "mdy") * (len(a) <= 2 <= len(c)) + ("ymd",) * (
            len(a) in (2, 4) and len(c) <= 2
        )
        return (
            _Date((int(a), int(found["b"]), int(c)), orders, found["mark"] == ".", time)
            if orders
            else None
        )
    if found["y"]:
        return _Date((int(found["y"]), int(found["m"]), int(found["d"])), ("ymd",), False, time)
    month = month_of(found["name"] or found["lead"])
    first, last = found["first"] or found["day"], found["last"] or found["year"]
    order = "ymd" if len(first) == 4 else "dmy"
    return None if month is None else _Date((int(first), month, int(last)), (order,), False, time)


def month_of(name: str) -> int | None:
    word = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return next((i for i, starts in enumerate(_MONTHS, 1) if re.match(starts, word)), None)


def _day(date: _Date, order: str) -> int | None:
    """Days since 1970. A date that can be meant in one way only ignores `order`."""
    order = date.orders[0] if len(date.orders) == 1 else order
    year, month, day = (date.numbers[order.index(part)] for part in "ymd")
    year += (2000 if year < 69 else 1900) * (year < 100)
    try:
        return (
            datetime.date(year, month, day).toordinal() - 719_163 if order in date.orders else None
        )
    except ValueError:
        return None


def _days_in_one_order(
    dates: list[_Date], order: str | None, quote: Callable[[int], str]
) -> Integers:
    """The days, in the one order that fits all the dates."""
    by_order = {
        each: [_day(date, each) for date in dates] for each in ([order] if order else ORDERS)
    }
    valid = {each: np.array(days) for each, days in by_order.items() if None not in days}
    if not valid:
        best = min(by_order, key=lambda each: by_order[each].count(None))
        raise InputError(
            f"{quote(by_order[best].index(None))} is no date in the order {best!r}, "
            f"which {'was given' if order else 'fits most'}; "
            "mend it. All files must write their dates in one order.",
        )
    spans = {each: np.ptp(days) + 1 for each, days in valid.items()}
    # With two-digit years, days read as years scatter a few weeks over decades.
    tightest = min(spans, key=lambda each: spans[each])
    valid = {
        each: days
        for each, days in valid.items()
        if (each == "ymd") == (tightest == "ymd") or spans[each] < 4 * spans[tightest]
    }
    if "dmy" in valid and all(date.dotted for date in dates if len(date.orders) > 1):
        return valid["dmy"]  # nobody writes the month first with dots
    first, *others = valid.values()
    for other in others:
        if (first != other).any():
            choices = " or ".join(
                f'date_order="{each}" ({np.datetime64(int(days.min()), "D")} to '
                f"{np.datetime64(int(days.max()), 'D')})"
                for each, days in valid.items()
            )
            raise NeedsOption(
                f"{quote(int(np.argmax(first != other)))} is ambiguous, and no row settles it; "
                f"give {choices}.",
                "date_order",
                valid,
            )
    return first
