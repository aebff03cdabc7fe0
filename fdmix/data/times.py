"""Times as users write them, and where they fall on a grid.

A grid holds numbers. Its name says how to read them: hours since midnight, since Monday or since
New Year, or days since 1970.
"""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.errors import InputError, is_number
from fdmix.numerics.arrays import Floats

Time = float | str | datetime.time | datetime.date | np.datetime64

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_IN_WEEK = re.compile(rf"({'|'.join(text.WEEKDAYS)})[a-z]*(?: (\S+))?", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")


class ClockTime(float):
    """Hours since midnight. In a day that starts at 04:00, 02:00 comes after 23:00."""


class Date(float):
    """Days since 1970."""


def as_time(value: Any, name: str) -> float:
    """A number stays as it is; a clock time becomes hours, and a date days."""
    if is_written(value):
        return value
    if isinstance(value, datetime.time):
        value = f"{value:%H:%M:%S}"
    if isinstance(value, str) and (found := _CLOCK.fullmatch(value)):
        return ClockTime(sum(int(part or 0) / 60**i for i, part in enumerate(found.groups())))
    if isinstance(value, str) and (found := _IN_WEEK.fullmatch(value)):
        return 24 * text.WEEKDAYS.index(found[1].title()) + as_time(found[2] or 0, name)
    if is_date(value):
        try:
            return Date(days_of([value])[0])
        except ValueError:
            raise InputError(f"{name}={value!r} is no day of the calendar; mend it.") from None
    if not is_number(value):
        raise InputError(
            f"{name}={value!r} is not a time; give a number in the grid's unit, "
            'a clock time such as "12:30", or a date such as "2024-03-31".'
        )
    return float(value)


def is_written(value: Any) -> bool:
    """Whether it is a number that remembers how it was written."""
    return isinstance(value, ClockTime | Date)


def is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_ISO_DATE.fullmatch(value))
    return isinstance(value, datetime.date | np.datetime64) and not pd.isna(value)


def are_dates(t: Any) -> bool:
    return t is not None and np.size(t) > 0 and is_date(np.ravel(t)[0])


def days_of(dates: Any) -> Floats:
    """By the local clock."""
    stamps = pd.DatetimeIndex(dates).tz_localize(None)
    return (stamps.as_unit("us").values - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def on_axis(time: float, t: Floats, axis_name: str) -> float:
    """The number that stands for a time on this grid."""
    if isinstance(time, ClockTime) and axis_name == text.TIME_OF_DAY:
        end = 2 * t[-1] - t[-min(len(t), 2)]
        return time + 24 if time < t[0] and time + 24 <= end and t[-1] >= 24 else float(time)
    if not isinstance(time, Date) or axis_name == text.DATE:
        return float(time)
    if axis_name != text.TIME_OF_YEAR:
        raise InputError(
            f"{text.time(time, text.DATE)} is a date, and the grid has {text.grid(t, axis_name)}; "
            "give a time in its unit, or choose curves by date with sel."
        )
    date = text.date_of(time)
    if text.are_months(t):  # which are all taken to be equally long
        return (date.month - 1 + (date.day - 1) / date.days_in_month) * text.MONTH_HOURS
    return (date.replace(year=text.LEAP_YEAR.year) - text.LEAP_YEAR) / pd.Timedelta(hours=1)
