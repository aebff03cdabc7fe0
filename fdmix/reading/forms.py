"""The ways to write a time: one table, in which each has its evidence and its reader.

A form of date fills one or more columns, and may hold the time of day too. A form of time fills
further columns, or the headings of a table that has a row for each day. The first that fits is
taken, so a form with stricter evidence comes earlier.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdmix.data.steps import DAY, HOUR, SECOND
from fdmix.numerics.arrays import Floats
from fdmix.reading import stamps
from fdmix.reading.columns import RawColumn, letters
from fdmix.reading.options import NeedsOption
from fdmix.reading.sheets import as_text
from fdmix.reading.stamps import TimeOfDay, Times

MINUTE = 60 * SECOND
_LEAP_YEAR = np.datetime64(str(stamps.LEAP_YEAR))
PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)

# The headings under which a form is looked for unasked. Under ANY, its cells are evidence enough.
ANY = ""
DATE = "date|datetime|timestamp|time|day|datum|zeit|zeitstempel|fecha|data|ts|dt|yyyymmdd|yymmdd"
EPOCH = f"{DATE}|(?:unix|epoch|time|timestamp|unixtime|unixtimestamp)(?:s|ms|us|ns|millis)?"
YEAR, MONTH = "year|yr|yyyy|yy|jahr|annee|ano|anno", "month|mon|mo|mnth|mm|monat|mois|mes"
DAY_OF_MONTH, DAY_OF_YEAR = "day|dd|dy|da|tag|jour|dia", "doy|dayofyear|julianday|yday"
HOURS = "hour|hours|hr|h|hh|he|stunde|heure|hora|ora|uur"
MINUTES, SECONDS = "minute|minutes|min|mn|mi|mm|minuto", "second|seconds|sec|ss"
PERIODS = "period|periode|periodo|sp|tp|interval|slot|block|timeblock|halfhour|quarterhour|ptu"
TIME = f"{HOURS}|time|hhmm|hrmn|zeit|uhrzeit"


@dataclass(frozen=True)
class Form:
    """One way to write a date or a time of day, with how to recognise it and to read it."""

    name: str
    headings: tuple[str, ...]  # one for each of its columns
    fits: Callable[..., bool]  # of those columns, as is `read`
    read: Callable[..., Times]
    since_epoch: bool = False  # whether it is a bare count of time, which users should hear
    yearless: bool = False


def first_that_fits(
    forms: Sequence[Form], columns: Sequence[RawColumn]
) -> tuple[Form, list[int]] | None:
    """The first form that fits these columns, and the order in which it takes them."""
    for form in forms:
        if len(form.headings) != len(columns):
            continue
        places = [
            next((j for j, column in enumerate(columns) if column.is_headed(words)), -1)
            for words in form.headings
        ]
        order = places if sorted(places) == [*range(len(columns))] else [*range(len(columns))]
        if form.fits(*(columns[j] for j in order)):
            return form, order
    return None


def times_in(column: RawColumn) -> set[int]:
    """The times of day that some of a column's dates come with."""
    found = first_that_fits(DATES, [column])
    if found is not None and found[0].since_epoch:
        return set(found[0].read(column).clock.tolist())
    return {stamps.time_in(cell) or 0 for cell in column.sample}


# Dates


def _are_ranges(column: RawColumn) -> bool:
    """Whether cells run from one time to another. Offsets from UTC take only a few values."""
    ends = {stamps.split_range(cell)[1] for cell in column.sample}
    ranges = any(map(stamps.is_date, ends)) or len(ends) > 4
    return ranges and column.mostly(
        lambda cell: stamps.split_range(cell)[1] and stamps.is_date(cell)
    )


def _starts_of_ranges(column: RawColumn) -> Times:
    starts = column.cells.map(lambda cell: stamps.split_range(as_text(cell))[0])
    return _dates(replace(column, cells=starts))._replace(whole=True)


def _dates(column: RawColumn, complete: Callable[[str], str | None] = str) -> Times:
    return stamps.read_dates(column.cells, column.date_order, column.where, complete)


def _are_dates(column: RawColumn) -> bool:
    return column.mostly(stamps.is_date) and not _are_dotted_clocks(column)


def _are_dotted_clocks(column: RawColumn) -> bool:
    """Whether cells such as 18.05.00 are times, as 18.00.00 or 00.05.00 beside them shows."""
    dotted = column.mostly(re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d").fullmatch)
    return dotted and any(re.match(r"0?0\.|\d+\.(00|[3-5]\d)", cell) for cell in column.sample)


def _partial_dates(name: str, complete: Callable[[str], str | None], *, yearless: bool) -> Form:
    """The form of dates as text that lack a part, which `complete` supplies."""

    def fits(column: RawColumn) -> bool:
        return column.mostly(lambda cell: stamps.is_date(complete(cell)))

    return Form(name, (ANY,), fits, partial(_dates, complete=complete), yearless=yearless)


def _with_dashes(text: str) -> str:
    """Put dashes in 240513 or 13052024, which has lost its first 0 if it was a number."""
    found = re.fullmatch(r"(\d\d)(\d\d)(\d\d)|(\d\d?)(\d\d)((?:19|20)\d\d)", text)
    return "-".join(filter(None, found.groups())) if found else text


def _are_digits(column: RawColumn) -> bool:
    def could_be_a_date(cell: str) -> bool:
        numbers = _with_dashes(cell).split("-") if cell.isdecimal() else []
        return len(numbers) == 3 and 1 <= min(int(numbers[0]) or 1, int(numbers[1])) <= 12

    months = all(map(stamps.with_a_day, column.sample)) and not column.is_headed("yymmdd")
    return column.mostly(could_be_a_date) and not (months and len(column.uniques) > 12)


def _digits(column: RawColumn) -> Times:
    return _dates(column, _with_dashes)


def _since_epoch(
    name: str, headings: str, unit: float, since: str, least: float, most: float
) -> Form:
    """The form of counts of `unit` seconds since a date. Unix time is in UTC."""
    start = int(np.datetime64(since, "s").astype(int))

    def read(column: RawColumn) -> Times:
        seconds = column.numbers(f"in {name}", least / 10, most * 10) * unit
        local = (np.round(seconds, 0 if unit > 1 else 3) * SECOND).round().astype(np.int64)
        day, clock = np.divmod(local + start * SECOND, DAY)
        return Times(day * DAY, clock, np.full(len(day), np.nan if start else 0.0))

    return Form(
        name, (headings,), lambda column: column.mostly_within(least, most), read, since_epoch=True
    )


def _unix(unit: str, seconds: float) -> Form:
    return _since_epoch(
        f"Unix {unit}, in UTC", EPOCH, seconds, "1970", 1e8 / seconds, 4e9 / seconds
    )


def _are_years(column: RawColumn) -> bool:
    return column.mostly_within(1800, 2200) or column.within(0, 99)


def _are_months(column: RawColumn) -> bool:
    return column.mostly_within(1, 12) or column.mostly(stamps.month_of)


def _years(column: RawColumn) -> np.ndarray:
    years = column.numbers("a year", 0, 9999).astype(int)
    return (years + np.select([years < 69, years < 100], [2000, 1900]) - 1970).astype("M8[Y]")


def _months(year: RawColumn | None, month: RawColumn) -> np.ndarray:
    numbered = month.cells.map(lambda cell: stamps.month_of(as_text(cell)) or cell)
    months = replace(month, cells=numbered).numbers("a month", 1, 12).astype(int)
    return (_LEAP_YEAR if year is None else _years(year)).astype("M8[M]") + (months - 1)


def _from_parts(year: RawColumn | None, month: RawColumn, day: RawColumn) -> Times:
    return _days_into(_months(year, month), day)


def _midnights(dates: np.ndarray) -> Times:
    return Times.of_day(np.zeros(len(dates)))._replace(day=dates.astype("M8[us]").astype(np.int64))


def _days_into(starts: np.ndarray, day: RawColumn) -> Times:
    """The dates so many days into the `starts`, which are months or years."""
    dates = starts.astype("M8[D]") + (day.numbers("a day", 1, 366).astype(int) - 1)
    if (beyond := dates.astype(starts.dtype) != starts).any():
        raise day.refusal(int(beyond.argmax()), f"a day of {starts[beyond][0]}")
    return _midnights(dates)


AS_DATES = Form("dates", (ANY,), _are_dates, _dates)
DATES = (
    Form("ranges of dates and times", (ANY,), _are_ranges, _starts_of_ranges),
    AS_DATES,
    Form("dates as six or eight digits", (DATE,), _are_digits, _digits),
    _since_epoch("a spreadsheet's days since 1900", DATE, 86_400, "1899-12-30", 25_000, 70_000),
    _unix("seconds", 1),
    _unix("milliseconds", 1e-3),
    _unix("microseconds", 1e-6),
    _unix("nanoseconds", 1e-9),
    Form(
        "years, months and days",
        (YEAR, MONTH, DAY_OF_MONTH),
        lambda year, month, day: (
            _are_years(year) and _are_months(month) and day.mostly_within(1, 31)
        ),
        _from_parts,
    ),
    Form(
        "years and days of the year",
        (YEAR, DAY_OF_YEAR),
        lambda year, day: (
            _are_years(year) and day.is_headed(DAY_OF_YEAR) and day.mostly_within(1, 366)
        ),
        lambda year, day: _days_into(_years(year), day),
    ),
)
#: These are looked for only where no column has whole dates.
PARTIAL_DATES = (
    _partial_dates("dates without a year", stamps.with_a_year, yearless=True),
    _partial_dates("years and months", stamps.with_a_day, yearless=False),
    Form(
        "months and days",
        (MONTH, DAY_OF_MONTH),
        lambda month, day: not month.is_headed(YEAR) and _are_months(month) and day.within(1, 31),
        partial(_from_parts, None),
        yearless=True,
    ),
    Form(
        "days of the year",
        (DAY_OF_YEAR,),
        lambda day: day.is_headed(DAY_OF_YEAR) and day.within(1, 366),
        lambda day: _days_into(np.full(len(day.cells), np.datetime64(str(day.year))), day),
        yearless=True,
    ),
    Form(
        "years and months",
        (YEAR, MONTH),
        lambda year, month: _are_years(year) and _are_months(month),
        lambda year, month: _midnights(_months(year, month)),
    ),
)
ALL_DATES = (*DATES, *PARTIAL_DATES)


# Times of day


def _are_clock_ranges(column: RawColumn) -> bool:
    ranges = {found for cell in column.sample if (found := stamps.clock_range(cell))}
    own_ends = len({end for _, end in ranges}) > len(ranges) / 2  # unlike offsets from UTC
    return len(ranges) > 2 and own_ends and column.mostly(stamps.clock_range)


def _clock_ranges(column: RawColumn) -> Times:
    codes, distinct = column.cells.distinct()
    found = [stamps.clock_range(as_text(cell)) for cell in distinct]
    starts = [None if each is None else TimeOfDay(each[0], np.nan, False) for each in found]
    return stamps.times_of_cells(starts, codes, column.cells, column.where)._replace(whole=True)


def _clocks(column: RawColumn, digits: int = 0) -> Times:
    codes, distinct = column.cells.distinct()
    found = [
        stamps.time_of_day(as_text(cell).zfill(digits) if cell != "" else "") for cell in distinct
    ]
    times = stamps.times_of_cells(found, codes, column.cells, column.where)
    clock = times.clock - DAY * (times.clock.min() >= DAY)  # all are on a workbook's day 1
    # Only a day that starts late can run past 24:00.
    if (late := clock > min(clock.min() + DAY, stamps.LATEST)).any():
        raise column.refusal(int(late.argmax()), "a valid time of day")
    return times._replace(clock=clock)


def _count_a_day(column: RawColumn) -> int | None:
    """How many periods a day has, if the highest number shows that, on any day of the year."""
    count = column.uniques[-1] + (column.uniques[0] == 0)
    return next((n for n in PERIODS_A_DAY if abs(count - n) in (0, n // 24)), None)


def _are_periods(column: RawColumn) -> bool:
    if not column.within(0, 1500) or column.is_headed(f"{MINUTES}|{SECONDS}"):
        return False
    numbers = column.uniques
    in_a_row = len(numbers) > 0.7 * np.ptp(numbers) and np.diff(numbers).min(initial=2) == 1
    beyond_hours = _count_a_day(column) is not None and numbers[-1] > 24 and numbers[0] <= 1
    return bool(in_a_row and (beyond_hours or column.is_headed(PERIODS)))


def _periods(column: RawColumn) -> Times:
    count = _count_a_day(column)
    if count is None and (column.step is None or column.uniques[-1] * column.step > DAY):
        raise NeedsOption(
            f"{column.where(0)}: the periods under {column.heading!r} run only to "
            f'{column.uniques[-1]:g}, which does not show their length; give it, as step="30min".',
            "step",
            ["30min", "15min"],
        )
    width = DAY // count if count else column.step or 0
    numbers = column.numbers("the number of a period") - (column.uniques[0] > 0)
    return Times.of_day(numbers * width, whole=True, width=width)


def _in_units(unit: int, what: str, column: RawColumn) -> Times:
    return Times.of_day(np.round(column.numbers(what) * unit / SECOND) * SECOND)


def _hours(column: RawColumn) -> Times:
    numbered = column.within(1, 24) and bool(column.uniques[-1] >= 23)
    return _in_units(HOUR, "an hour", column)._replace(width=HOUR * numbered)


def _are_dotted(column: RawColumn) -> bool:
    """Whether the fractions are minutes, as in 8.15 and 8.45. Those of 8.25 and 8.75 are not."""
    dotted = all(re.fullmatch(r"\d\d?\.[0-5]\d", cell) for cell in column.sample)
    return dotted and bool((column.uniques % 0.5).any())


def _are_hours(column: RawColumn) -> bool:
    return column.within(0, 36, whole=False) and np.ptp(column.uniques) <= 24


def _could_be_digits(numbers: Floats, pairs: int) -> bool:
    """Whether the minutes, and with two pairs the seconds, stay below 60."""
    return all((numbers // 100**i % 100 < 60).all() for i in range(pairs))


def _are_hhmm(column: RawColumn) -> bool:
    fit = column.within(0, 3600) and _could_be_digits(column.uniques, 1)
    return fit and column.uniques[-1] >= 100 and not column.is_headed(f"{MINUTES}|{SECONDS}")


def _are_hhmmss(column: RawColumn) -> bool:
    fit = column.within(0, 240_000) and _could_be_digits(column.uniques, 2)
    return fit and column.uniques[-1] > 3600 and not column.is_headed(SECONDS)


def _are_minutes(column: RawColumn) -> bool:
    """Whether numbers are minutes of the day. If all are below 60, the heading must say so."""
    plain = column.is_headed(MINUTES) or not (column.is_headed(SECONDS) or column.within(0, 59))
    return plain and column.within(0, 1440)


def _are_sixtieths(*columns: RawColumn) -> bool:
    return all(column.within(0, 60, whole=False) for column in columns)


def _from_units(hour: RawColumn, *smaller: RawColumn) -> Times:
    clock = hour.numbers("an hour") * HOUR
    for column, unit in zip(smaller, (MINUTE, SECOND), strict=False):
        clock = clock + column.numbers("a number of minutes or seconds") * unit
    return Times.of_day(clock)


def _intervals_of_hours(hour: RawColumn, interval: RawColumn) -> Times:
    """Read hours and their intervals. Hours that are never 0 are numbered from 1 too."""
    width = HOUR // int(interval.uniques[-1])
    clock = (hour.numbers("an hour") - (hour.uniques[0] > 0)) * HOUR
    clock += (interval.numbers("the number of an interval") - 1) * width
    return Times.of_day(clock, whole=True, width=width)


AS_CLOCKS = Form("clock times", (ANY,), lambda column: column.mostly(stamps.is_clock), _clocks)
DOTTED_CLOCKS = Form("clock times with dots", (ANY,), _are_dotted_clocks, _clocks)
TIMES = (
    Form("ranges of clock times", (f"{TIME}|{PERIODS}",), _are_clock_ranges, _clock_ranges),
    AS_CLOCKS,
    DOTTED_CLOCKS,
    Form(
        "hours, minutes and seconds",
        (HOURS, MINUTES, SECONDS),
        lambda hour, *smaller: hour.within(0, 36) and _are_sixtieths(*smaller),
        _from_units,
    ),
    Form(
        "hours and their numbered intervals",
        (HOURS, PERIODS),
        lambda hour, part: hour.within(0, 25) and part.is_headed(PERIODS) and part.within(1, 12),
        _intervals_of_hours,
    ),
    Form(
        "hours and minutes",
        (HOURS, MINUTES),
        lambda hour, minute: hour.within(0, 36) and _are_sixtieths(minute),
        _from_units,
    ),
    Form("numbered periods of the day", (f"{PERIODS}|{TIME}",), _are_periods, _periods),
    Form("hours and minutes with a dot", (TIME,), _are_dotted, _clocks),
    Form(
        "fractions of a day",
        (TIME,),
        lambda c: c.within(0, 1, whole=False) and len(c.uniques) > 2 and not c.is_headed(HOURS),
        partial(_in_units, DAY, "a fraction of a day"),
    ),
    Form("hours", (TIME,), lambda c: _are_hours(c) and not c.is_headed(MINUTES), _hours),
    Form("times as hhmm", (f"{TIME}|{PERIODS}",), _are_hhmm, partial(_clocks, digits=4)),
    Form("times as hhmmss", (TIME,), _are_hhmmss, partial(_clocks, digits=6)),
    Form(
        "minutes of the day",
        (f"{MINUTES}|{TIME}",),
        _are_minutes,
        partial(_in_units, MINUTE, "a minute of the day"),
    ),
    Form(
        "seconds of the day",
        (f"{SECONDS}|{TIME}",),
        lambda c: c.within(0, 86_400) and (c.is_headed(SECONDS) or c.uniques[-1] > 1440),
        partial(_in_units, SECOND, "a second of the day"),
    ),
)


# The parts of a stamp under short headings or none, told by their order and their ranges


MOST_PART_COLUMNS, MOST_PART_ROWS = 16, 20_000  # that are worth looking at

_SHORT = 3  # letters
_EVEN = 0.7  # of the steps from one stamp to the next must be equal

# Each part has the headings that it is known by, and its range.
_PARTS = {
    "year": (YEAR, 0, 2200),
    "month": (MONTH, 1, 12),
    "day": (DAY_OF_MONTH, 1, 31),
    "doy": (f"{DAY_OF_YEAR}|{DAY_OF_MONTH}", 1, 366),
    "hour": (HOURS, 0, 24),
    "minute": (MINUTES, 0, 60),
    "second": (SECONDS, 0, 60),
    "hhmm": (TIME, 0, 2400),
}
_DATE_PARTS = (
    "year month day", "day month year", "month day year", "year doy",
    "month day", "day month", "year month", "month year",
)  # fmt: skip
_TIME_PARTS = ("", "hour", "hour minute", "hour minute second", "hhmm")


def find_parts(columns: Sequence[RawColumn], after_date: RawColumn | None = None) -> dict[int, str]:
    """The part that each column holds, if some neighbours count evenly through time.

    Of several readings, that which tells most rows apart is taken, and then the most even. With a
    column of dates, only the time of day is looked for.
    """
    numbers = [_whole_numbers(column) for column in columns[:MOST_PART_COLUMNS]]
    best: tuple[float, ...] = ()
    found: dict[int, str] = {}
    for first, date, time in itertools.product(
        range(len(numbers)), _DATE_PARTS if after_date is None else [""], _TIME_PARTS
    ):
        parts = dict(enumerate(f"{date} {time}".split(), first))
        if len(parts) < 2 or (time and date in _DATE_PARTS[-2:]) or max(parts) >= len(numbers):
            continue
        if not all(_could_be_part(part, columns[j], numbers[j]) for j, part in parts.items()):
            continue
        values = {part: numbers[j] for j, part in parts.items()}
        steps = np.diff(_in_seconds(values, after_date))
        moves = np.abs(steps[steps != 0])
        if len(moves) < 2 + 8 * _lacks_a_plain_year(values):
            continue
        even = np.unique(moves, return_counts=True)[1].max() / len(moves)
        initials = sum(letters(columns[j].heading)[:1] == part[0] for j, part in parts.items())
        merit = (
            len(moves),
            not _lacks_a_plain_year(values),
            len(date.split()),
            even,
            -len(parts),
            initials,
            -moves.min(),
        )
        if even >= _EVEN and merit > best:
            best, found = merit, parts
    return found


def _whole_numbers(column: RawColumn) -> Floats:
    """A column's numbers if all are whole, and otherwise none."""
    whole = column.within(0, 2400) and not np.isnan(column.values).any()
    return column.values if whole else np.empty(0)


def _could_be_part(part: str, column: RawColumn, numbers: Floats) -> bool:
    words, least, most = _PARTS[part]
    if not len(numbers) or numbers.min() < least or numbers.max() > most:
        return False
    if part == "year" and not (numbers.min() >= 1800 or numbers.max() < 100):
        return False
    if part == "hhmm" and (numbers.max() < 100 or (numbers % 100 >= 60).any()):
        return False
    known = any(column.is_headed(each) for each, *_ in _PARTS.values())
    heading = letters(column.heading)
    if known and len(heading) > 1:
        return column.is_headed(words)
    return len(heading) <= _SHORT and heading not in ("id", "no", "nr")


def _lacks_a_plain_year(values: dict[str, Floats]) -> bool:
    return "year" not in values or bool(values["year"].max() < 100)


def _in_seconds(values: dict[str, Floats], date: RawColumn | None) -> Floats:
    """The time of each row in seconds, or in months if there are no days."""
    if date is not None:
        days = np.r_[0, np.cumsum(np.diff(date.cells.codes) != 0)]
    else:
        year = values.get("year", np.array(2001))
        months = 12 * (year + 2000 * (year < 100) - 1970) + values.get("month", 1) - 1
        if "day" not in values and "doy" not in values:
            return months
        days = months.astype(int).astype("M8[M]").astype("M8[D]").astype(int)
        days = days + values.get("day", 0) + values.get("doy", 0)
    hours, minutes = np.divmod(values.get("hhmm", 0), 100)
    minutes = minutes + values.get("minute", 0) + 60 * (hours + values.get("hour", 0) + 24 * days)
    return 60 * minutes + values.get("second", 0)
