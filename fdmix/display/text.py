"""Numbers, times, labels and curves as short text."""

from __future__ import annotations

import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fdmix.numerics.arrays import Floats, observed_mean

#: The name of a time axis whose hours are shown as clock times.
TIME_OF_DAY = "time of day"
#: Hours since Monday began; hours since a leap year began; days since 1970.
TIME_OF_WEEK, TIME_OF_YEAR, DATE = "time of week", "time of year", "date"

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
LEAP_YEAR = pd.Timestamp("2000-01-01")
MONTH_HOURS = 730.5

_MOST_DAYS = 700_000  # from 1970, beyond which numbers on an axis called "date" are no dates
_BLOCKS, _ASCII = "▁▂▃▄▅▆▇█", "_.-~=+*#"


def number(value: float) -> str:
    """Four significant digits, but no exponent for everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def numbers(values: Sequence[float]) -> list[str]:
    """Numbers in one format, with four digits of the largest and two of their range."""
    largest = max(map(abs, values))
    if largest and not 1e-4 <= largest < 1e10:
        return [f"{value:z.3e}" for value in values]
    size = min(largest, max(100 * np.ptp(values), 1e-4 * largest)) if np.ptp(values) else largest
    decimals = max(3 - int(np.floor(np.log10(size))), 0) if size else 0
    return [f"{value:z,.{decimals}f}" for value in values]


def chance(value: float) -> str:
    """Sample paths cannot tell a rare event from an impossible one."""
    return "<1%" if value < 0.005 else ">99%" if 0.995 <= value < 1 else f"{value:.0%}"


def clock(hours: float) -> str:
    minutes, seconds = divmod(round((hours % 24 if hours > 24 else hours) * 3600), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")


def time(value: float, axis_name: str) -> str:
    if axis_name == DATE and abs(value) < _MOST_DAYS:
        return label(date_of(value))
    if value < 0 or axis_name not in (TIME_OF_DAY, TIME_OF_WEEK, TIME_OF_YEAR):
        return f"{value:g}"
    if axis_name == TIME_OF_DAY:
        return clock(value)
    if axis_name == TIME_OF_YEAR and value % MONTH_HOURS == 0:
        return f"1 {MONTHS[int(value // MONTH_HOURS) % 12]}"
    days, hours = divmod(value, 24)
    date = LEAP_YEAR + pd.Timedelta(days=days % 366)
    weekly = axis_name == TIME_OF_WEEK
    day = WEEKDAYS[int(days) % 7] if weekly else f"{date.day} {MONTHS[date.month - 1]}"
    return f"{day} {clock(hours)}" if hours else day


def date_of(days: float) -> pd.Timestamp:
    return pd.Timestamp(np.datetime64(round(days * 86400), "s"))


def are_months(t: Floats) -> bool:
    """Whether a year's grid has a point for each month, or for each few."""
    return not (t % MONTH_HOURS).any()


def unit(axis_name: str) -> str:
    """The unit of lengths of time on an axis."""
    in_hours = axis_name in (TIME_OF_DAY, TIME_OF_WEEK, TIME_OF_YEAR)
    return "hours" if in_hours else "days" if axis_name == DATE else axis_name


def grid(t: Floats, axis_name: str) -> str:
    return f"{count(len(t), 'point')} from {time(t[0], axis_name)} to {time(t[-1], axis_name)}"


def length(value: float) -> str:
    """An omega or a kappa; the paper writes a star for no limit."""
    return "*" if np.isinf(value) else f"{value:g}"


def span(least: int, most: int) -> str:
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def label(value: object) -> str:
    """A label on one line, with no time of day where that is midnight."""
    if isinstance(value, np.datetime64 | pd.Timestamp) and not pd.isna(value):
        stamp = pd.Timestamp(value)
        return f"{stamp:%Y-%m-%d}" if stamp == stamp.normalize() else f"{stamp:%Y-%m-%d %H:%M}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def shorten(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def scaled(rows: Floats, width: int) -> Floats:
    """Average rows down to at most `width` columns, and map them all onto 0 to 1."""
    pieces = np.array_split(rows, min(width, rows.shape[1]), axis=1)
    coarse = np.column_stack([observed_mean(piece, axis=1) for piece in pieces])
    if np.isnan(coarse).all():
        return coarse
    low, high = np.nanmin(coarse), np.nanmax(coarse)
    return (coarse - low) / (high - low or 1)


def sparklines(rows: Floats, width: int = 48) -> list[str]:
    """One line a curve, on a common scale; in ASCII if standard output cannot show blocks."""
    marks = _BLOCKS if _can_print(_BLOCKS) else _ASCII
    return [
        "".join(
            " " if np.isnan(v) else marks[min(int(v * len(marks)), len(marks) - 1)] for v in row
        )
        for row in scaled(rows, width)
    ]


def _can_print(text: str) -> bool:
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeError, LookupError):
        return False
    return True
