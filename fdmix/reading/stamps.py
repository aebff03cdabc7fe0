"""Read dates and times of day, with one order of day, month and year for the whole input."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.periods import DAY, HOUR, SECOND
from fdmix.errors import InputError
from fdmix.numerics.arrays import Floats, Integers

ORDERS = ("dmy", "mdy", "ymd")

Where = Callable[[int], str]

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
    r")(?:(?:[T_ ,]+|(?<=\d{8}))(?P<time>\d.*))?"
)
_TIME = re.compile(
    r"(?P<h>\d\d?)(?:[:.h]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d(?:[.,]\d+)?))?)? ?(?:h|uhr)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>[a-z]{1,5})?"
    r" ?(?:(?P<sign>[-+\u2013]) ?(?P<oh>\d\d?):?(?P<om>[0-5]\d)?(?::00)?)?(?: ?[\[(].*[\])])?",
    re.IGNORECASE,
)


class Stamps(NamedTuple):
    local: Integers  # microseconds on the clock, as written
    offsets: Floats  # from UTC, likewise; NaN where none was written


class _Date(NamedTuple):
    numbers: tuple[int, int, int]
    orders: tuple[str, ...]  # in which they can be meant
    dotted: bool
    time: str


def is_date(cell: Any) -> bool:
    found = _date(cell) if isinstance(cell, str) and 6 <= len(cell) <= 80 else None
    return found is not None and (not found.time or _time(found.time) is not None)


def is_clock(cell: Any) -> bool:
    """A bare number may be an hour, but only a colon or AM and PM make that plain."""
    return isinstance(cell, str) and bool(
        re.search(r":|\dh\d|[ap]\.?m", cell, re.I) and _time(cell)
    )


def has_time(cell: Any) -> bool:
    """Whether a date comes with a time other than midnight."""
    found = _date(cell) if isinstance(cell, str) else None
    return bool(found and found.time and (_time(found.time) or (0,))[0])


def read_dates(cells: np.ndarray, order: str | None, where: Where) -> Stamps:
    """Dates, each with or without a time."""
    # Cut at the first colon, the halves of a long series repeat, and each is read only once.
    head_codes, heads = _coded(str(cell).partition(":")[0] for cell in cells)
    tail_codes, tails = _coded("".join(str(cell).partition(":")[1:]) for cell in cells)

    def refuse(head: int, problem: str) -> InputError:
        row = int(np.argmax(head_codes == head))
        return InputError(f"{where(row)}: {cells[row]!r:.60} {problem}")

    dates = []
    for i, head in enumerate(heads):
        if (date := _date(head)) is None:
            raise refuse(i, "is not a date; mend it, or name the right column with time=.")
        dates.append(date)
    days = _settle(dates, order, refuse)
    hour_codes, hours = _coded(date.time for date in dates)
    codes, pairs = pd.factorize(hour_codes[head_codes] * len(tails) + tail_codes)
    times = [hours[pair // len(tails)] + tails[pair % len(tails)] or "0" for pair in pairs]
    clock = _read_distinct(times, codes, cells, where)
    return Stamps(days[head_codes] * DAY + clock.local, clock.offsets)


def read_times(cells: np.ndarray, where: Where) -> Stamps:
    """Times of day: on a clock, as hours, or as hhmm if any number is beyond 24."""
    codes, distinct = pd.factorize(cells)
    texts = [f"{cell:.10g}" if isinstance(cell, float) else cell for cell in distinct]
    if all(re.fullmatch(r"\d+([.,]\d+)?", text) for text in texts):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        # 8.15 and 8.45 are minutes if the fractions stop short of .6; 8.25 and 8.75 are not.
        dotted = all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in texts)
        if numbers.max() <= 24 and not (dotted and any(n % 0.5 for n in numbers)):
            local = np.round(numbers * 3600).astype(np.int64) * SECOND
            return Stamps(local[codes], np.full(len(codes), np.nan))
        if np.mean(numbers > 24) > 0.5:
            texts = [text.zfill(4 if numbers.max() <= 2400 else 6) for text in texts]
    # A workbook may hold a time as a moment of its day 0.
    texts = [re.sub(r"^(1899-12-3[01]|1900-01-01) ", "", text) for text in texts]
    return _read_distinct(texts, codes, cells, where)


def _coded(texts: Iterable[str]) -> tuple[Integers, list[str]]:
    """As `pandas.factorize`, but without holding all the texts at once."""
    known: dict[str, int] = {}
    return np.fromiter((known.setdefault(each, len(known)) for each in texts), np.intp), list(known)


def _read_distinct(texts: list[str], codes: Integers, cells: np.ndarray, where: Where) -> Stamps:
    found = [_time(text) for text in texts]
    if None in found:
        row = int(np.argmax(codes == found.index(None)))
        raise InputError(f"{where(row)}: {cells[row]!r:.60} has no valid time of day; mend it.")
    local, offsets = np.array(found).T
    return Stamps(local.astype(np.int64)[codes], offsets[codes])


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
    word = unicodedata.normalize("NFKD", found["name"] or found["lead"]).encode("ascii", "ignore")
    month = next((i for i, m in enumerate(_MONTHS, 1) if re.match(m, word.decode().lower())), None)
    first, last = found["first"] or found["day"], found["last"] or found["year"]
    order = "ymd" if len(first) == 4 else "dmy"
    return None if month is None else _Date((int(first), month, int(last)), (order,), False, time)


def _time(text: str) -> tuple[int, float] | None:
    """Microseconds since midnight, and the offset from UTC."""
    found = _TIME.fullmatch(" ".join(text.split()))
    if found is None:
        return None
    hour, seconds = int(found["h"]), float((found["s"] or "0").replace(",", "."))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p") if hour <= 12 else 99
    # Spreadsheets hold times as fractions, and 14:59.999 is their way of writing 15:00.
    seconds = round(seconds) if abs(seconds - round(seconds)) < 0.006 else seconds
    local = hour * HOUR + round((60 * int(found["m"] or 0) + seconds) * SECOND)
    offset = 0.0 if (found["zone"] or "").upper() in ("Z", "UTC", "GMT") else np.nan
    if found["sign"]:
        offset = (
            (int(found["oh"]) + int(found["om"] or 0) / 60)
            * HOUR
            * (1 if found["sign"] == "+" else -1)
        )
    return (local, offset) if local <= DAY else None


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


def _settle(
    dates: list[_Date], order: str | None, refuse: Callable[[int, str], InputError]
) -> Integers:
    """The days, in the one order that fits all the dates."""
    readings = {
        each: [_day(date, each) for date in dates] for each in ([order] if order else ORDERS)
    }
    valid = {each: np.array(days) for each, days in readings.items() if None not in days}
    if not valid:
        best = min(readings, key=lambda each: readings[each].count(None))
        raise refuse(
            readings[best].index(None),
            f"is no date in the order {best!r}, which {'was given' if order else 'fits most'}; "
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
            raise refuse(
                int(np.argmax(first != other)),
                f"is ambiguous, and no row settles it; give {choices}.",
            )
    return first
