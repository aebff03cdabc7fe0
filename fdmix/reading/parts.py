"""Tell the parts of a stamp by their order and ranges, under any short headings or none."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from fdmix.numerics.arrays import Floats
from fdmix.reading import forms
from fdmix.reading.cells import Cells, letters

MOST_COLUMNS, ROWS = 16, 20_000  # that are worth looking at

_SHORT = 3  # letters
_EVEN = 0.7  # of the steps from one stamp to the next must be equal

# Each part has the headings that it is known by, and its range.
_PARTS = {
    "year": (forms.YEAR, 0, 2200),
    "month": (forms.MONTH, 1, 12),
    "day": (forms.DAY_OF_MONTH, 1, 31),
    "doy": (f"{forms.DAY_OF_YEAR}|{forms.DAY_OF_MONTH}", 1, 366),
    "hour": (forms.HOURS, 0, 24),
    "minute": (forms.MINUTES, 0, 60),
    "second": (forms.SECONDS, 0, 60),
    "hhmm": (forms.TIME, 0, 2400),
}
_DATES = (
    "year month day", "day month year", "month day year", "year doy",
    "month day", "day month", "year month", "month year",
)  # fmt: skip
_TIMES = ("", "hour", "hour minute", "hour minute second", "hhmm")


def find(columns: Sequence[Cells], after_date: Cells | None = None) -> dict[int, str]:
    """The part that each column holds, if some neighbours count evenly through time.

    Of several readings, that which tells most rows apart is taken, and then the most even. With a
    column of dates, only the time of day is looked for.
    """
    numbers = [_whole_numbers(column) for column in columns[:MOST_COLUMNS]]
    best: tuple[float, ...] = ()
    found: dict[int, str] = {}
    for first, date, time in itertools.product(
        range(len(numbers)), _DATES if after_date is None else [""], _TIMES
    ):
        parts = dict(enumerate(f"{date} {time}".split(), first))
        if len(parts) < 2 or (time and date in _DATES[-2:]) or max(parts) >= len(numbers):
            continue
        if not all(_could_be(part, columns[j], numbers[j]) for j, part in parts.items()):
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


def _whole_numbers(column: Cells) -> Floats:
    """It is empty unless all are."""
    whole = column.within(0, 2400) and not np.isnan(column.values).any()
    return column.values if whole else np.empty(0)


def _could_be(part: str, column: Cells, numbers: Floats) -> bool:
    words, least, most = _PARTS[part]
    if not len(numbers) or numbers.min() < least or numbers.max() > most:
        return False
    if part == "year" and not (numbers.min() >= 1800 or numbers.max() < 100):
        return False
    if part == "hhmm" and (numbers.max() < 100 or (numbers % 100 >= 60).any()):
        return False
    known = any(column.is_headed(each) for each, *_ in _PARTS.values())
    if known and len(letters(column.heading)) > 1:
        return column.is_headed(words)
    return len(letters(column.heading)) <= _SHORT and letters(column.heading) not in (
        "id",
        "no",
        "nr",
    )


def _lacks_a_plain_year(values: dict[str, Floats]) -> bool:
    return "year" not in values or bool(values["year"].max() < 100)


def _in_seconds(values: dict[str, Floats], date: Cells | None) -> Floats:
    """Or in months, if there are no days."""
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
