"""What the dates of curves tell: weekdays, holidays, and the `Timeline` that they keep."""

from __future__ import annotations

import datetime
import functools
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.errors import InputError, optional, warn
from fdmix.numerics.arrays import Floats, Integers

WEEKDAYS = text.WEEKDAYS
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_NAMES = np.array(WEEKDAYS, dtype=object)

HOLIDAY = "public holiday"  # the covariate that `holidays=` attaches

_EPOCH = datetime.date(1970, 1, 1)

EVERY_DAY = "1111111"

_DAY = 86_400_000_000  # in microseconds
_RARE = 0.1  # a weekday with this share of the usual count is not part of the calendar
_LEAST_WEEKS = 2  # to tell so

_YEARS = range(1700, 2101)  # other whole numbers count something else
_AS_NUMBER = "year"
_AS_TEXT = re.compile(r"(\d{4})(?:([-/])(\d\d)(?:\2(\d\d)([ T]00:00:00)?)?|(-?Q)([1-4]))?")


class _Written(NamedTuple):
    """A label that names a year, a quarter, a month or a day."""

    form: str  # for `pandas.Period.strftime`, or `_AS_NUMBER`
    start: np.datetime64


@functools.lru_cache(2**14, typed=True)
def _written(label: Any) -> _Written | None:
    """In each of these forms, labels sort as their dates do."""
    if isinstance(label, int | float):
        return _Written(_AS_NUMBER, np.datetime64(f"{label:.0f}")) if label in _YEARS else None
    if not isinstance(label, str) or not (found := _AS_TEXT.fullmatch(label)):
        return None
    year, mark, month, day, midnight, letter, quarter = found.groups("")
    if int(year) not in _YEARS:
        return None
    form = (
        "%Y"
        + (month and f"{mark}%m")
        + (day and f"{mark}%d{midnight}")
        + (letter and f"{letter}%q")
    )
    try:
        start = datetime.date(int(year), int(month or 3 * int(quarter or 1) - 2), int(day or 1))
    except ValueError:
        return None
    return _Written(form, np.datetime64(start))


def _form_of(curves: pd.Index) -> str:
    """How all of these labels write a date; empty if they do not, or not in one way."""
    if not len(curves) or not (first := _written(curves[:1].tolist()[0])):
        return ""
    alike = all(each and each.form == first.form for each in map(_written, curves.tolist()))
    return first.form if alike else ""


def _starts(curves: pd.Index, form: str) -> pd.DatetimeIndex:
    """The date of each label that is in this form or names a day, and otherwise NaT."""
    found = (_written(label) for label in curves.tolist())
    starts = [w.start if w and (w.form == form or "%d" in w.form) else None for w in found]
    return pd.DatetimeIndex(np.array(starts, dtype="M8[us]"))


def days_of(curves: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as dates, if they are such, or days that are written as text."""
    if isinstance(curves, pd.DatetimeIndex):
        return curves
    return _starts(curves, form) if "%d" in (form := _form_of(curves)) else None


def weekday_numbers(dates: pd.DatetimeIndex) -> np.ndarray:
    """Monday is 0. This is several times faster than pandas' own."""
    return (dates.asi8 // (86_400 * _PER_SECOND[dates.unit]) + 3) % 7  # 1970 began on a Thursday


def weekdays(dates: pd.DatetimeIndex) -> np.ndarray:
    return _NAMES[weekday_numbers(dates)]


def are_days(curves: pd.Index) -> bool:
    """Whether the labels are dates of single days, not of weeks, months or years."""
    if not isinstance(curves, pd.DatetimeIndex):
        return False
    gaps = np.diff(np.unique(curves.values)) / np.timedelta64(1, "D")
    return len(gaps) == 0 or gaps.min() < 7


def holidays(dates: pd.DatetimeIndex, place: str) -> np.ndarray:
    """Which dates are public holidays in a country, such as "FR", or a part, such as "GB-ENG"."""
    return holiday_names(dates, place) != ""


def holiday_names(dates: pd.DatetimeIndex, place: str) -> np.ndarray:
    """The name of each date's holiday, or "". One that is made up on another day keeps its name."""
    known = {day: name for year in _years(dates) for day, name in _named(str(place), year)}
    days = dates.values.astype("datetime64[D]").astype(np.int64).tolist()
    return np.array([known.get(day, "") for day in days], dtype=object)


def are_days_of_month(
    dates: pd.DatetimeIndex, numbers: Sequence[int], skipped: Sequence[str]
) -> np.ndarray:
    """Whether each date is each of these days of its month, over (date, number).

    They are counted from 1 or back from -1, without the `skipped` weekdays.
    """
    days, counted = dates.values.astype("M8[D]"), [day not in skipped for day in WEEKDAYS]
    month = days.astype("M8[M]")
    forward = np.busday_count(month.astype("M8[D]"), days + 1, counted)
    back = -np.busday_count(days, (month + 1).astype("M8[D]"), counted)
    found = (forward[:, None] == np.array(numbers)) | (back[:, None] == np.array(numbers))
    return found & np.is_busday(days, counted)[:, None]


def working_weekends(dates: pd.DatetimeIndex, place: str) -> np.ndarray | None:
    """Which dates are weekend days that are worked; None for a place that never does that."""
    known = _working_weekends(str(place))
    return np.isin(dates.values.astype("datetime64[D]"), known) if len(known) else None


def warn_of_regions(dates: pd.DatetimeIndex, place: str) -> None:
    """A country's own holidays are only those that all its regions share."""
    if "-" in (place := str(place)):
        return
    missed: dict[str, list[str]] = {}
    for year in _years(dates)[-2:]:
        shared = _calendar(place, year)
        for region in shared.subdivisions:
            for day, name in _calendar(f"{place}-{region}", year).items():
                if day not in shared and dates.min().date() <= day:
                    missed.setdefault(name, []).append(region)
    if missed:
        name, regions = max(missed.items(), key=lambda pair: len(pair[1]))
        warn(
            f"The holidays of {place} differ by region, and holidays={place!r} lacks some, such as "
            f'{name}. Name the region, as in "{place}-{regions[0]}".'
        )


def _years(dates: pd.DatetimeIndex) -> list[int]:
    return (np.unique(dates.values.astype("datetime64[Y]")).astype(int) + 1970).tolist()


@functools.lru_cache(64)
def _working_weekends(place: str) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):  # of years that nobody has asked for
        days = getattr(_calendar(place, range(1990, 2050)), "weekend_workdays", ())
    return np.array(sorted(days), dtype="datetime64[D]")


def _named(place: str, year: int) -> list[tuple[int, str]]:
    """Each holiday's day since 1970, and its first name without any remark in brackets."""
    return [
        ((day - _EPOCH).days, re.split(r";| \(", name)[0] or name)
        for day, name in _calendar(place, year).items()
    ]


def _calendar(place: str, years: int | range) -> Any:
    return _looked_up(optional("holidays", extra="holidays", purpose="holidays="), place, years)


@functools.lru_cache(1024)
def _looked_up(package: Any, place: str, years: int | range) -> Any:
    country, _, part = place.partition("-")
    try:
        return package.country_holidays(
            country, subdiv=part or None, years=years, expand=False, language="en_US"
        )
    except (NotImplementedError, TypeError, AttributeError):
        raise InputError(
            f'holidays={place!r} is not known; give an ISO code such as "FR", or "GB-ENG" for a '
            "part of a country. holidays.list_supported_countries() has them all."
        ) from None


def in_order(levels: pd.Index) -> list[object]:
    """Levels of a covariate: weekdays from Monday, anything else sorted."""
    if set(levels) <= set(WEEKDAYS):
        return [day for day in WEEKDAYS if day in levels]
    try:
        return sorted(set(levels))
    except TypeError:
        return sorted(set(levels), key=str)


@dataclass(frozen=True)
class Timeline:
    """The calendar that dated curves keep: every day, working days only, every week or year.

    It counts time in curves, so that Monday follows Friday where weekends are closed. Labels such
    as 1950, "2024-03" and "2024Q1" are dates too.
    """

    origin: pd.Timestamp
    microseconds: int  # from one curve to the next, unless that is a number of months
    months: int = 0
    weekmask: str = EVERY_DAY
    form: str = ""  # in which the labels are written, unless they are timestamps

    @classmethod
    def of(cls, curves: pd.Index) -> Timeline | None:
        """The timeline of these labels; None unless they are dates, each used once."""
        if len(curves) < 2 or not curves.is_unique:
            return None
        if not isinstance(curves, pd.DatetimeIndex):
            found = cls.of(_starts(curves, form)) if (form := _form_of(curves)) else None
            return found and replace(found, form=form)
        dates = curves.sort_values()
        gaps = np.diff(_microseconds(dates))
        if gaps.min() >= 28 * _DAY and (dates.day.nunique() == 1 or dates.is_month_end.all()):
            return cls(dates[-1], 0, int(np.gcd.reduce(np.diff(_months(dates)))))
        if (gaps % _DAY).any() or gaps.min() >= 7 * _DAY or np.gcd.reduce(gaps) > _DAY:
            lengths, counts = np.unique(gaps, return_counts=True)
            usual = lengths[counts.argmax()] if counts.max() > 1 else np.median(gaps)
            return cls(dates[-1], int(usual))
        counts = np.bincount(weekday_numbers(dates), minlength=7)
        kept = (counts > _RARE * counts.max()) | (gaps.sum() < _LEAST_WEEKS * 7 * _DAY)
        return cls(dates[-1], _DAY, 0, "".join(str(int(each)) for each in kept))

    @property
    def daily(self) -> bool:
        return self.microseconds == _DAY

    @property
    def weekly(self) -> bool:
        return self.microseconds == 7 * _DAY and not self.form

    def dates(self, curves: pd.Index) -> pd.DatetimeIndex:
        """The date of each label, or NaT."""
        return curves if isinstance(curves, pd.DatetimeIndex) else _starts(curves, self.form)

    def positions(self, curves: pd.Index, undated: float = np.nan) -> Floats:
        """How many curves each label lies after the origin. One off the calendar lies between."""
        if (dates := self.dates(curves)).hasnans:
            return np.where(dates.isna(), undated, self.positions(dates.fillna(self.origin)))
        if self.months:
            start = 12 * self.origin.year + self.origin.month
            return (_months(dates) - start) / self.months
        if self.weekmask == EVERY_DAY:
            return (dates.values - self.origin.asm8) / np.timedelta64(self.microseconds, "us")
        days, start = dates.values.astype("M8[D]"), np.datetime64(self.origin.date())
        following = np.busday_offset(days, 0, "forward", self.weekmask)
        first = np.busday_offset(start, 0, "forward", self.weekmask)
        early = (following - days).astype(int) / 7
        return np.busday_count(first, following, self.weekmask) - early

    def following(self, last: Any, n: int) -> pd.Index:
        """The labels of the `n` curves after a label or a date."""
        if isinstance(last, pd.Timestamp):
            dates = self._following(last, n)
        else:
            dates = self._following(self.dates(pd.Index([last]))[0], n)
        if self.form == _AS_NUMBER:
            return dates.year.astype(np.int64)
        return dates.to_period("D").strftime(self.form) if self.form else dates

    def _following(self, last: pd.Timestamp, n: int) -> pd.DatetimeIndex:
        steps = np.arange(1, n + 1)
        if self.months:
            ends = self.origin.is_month_end and self.origin.day > 28
            month = pd.offsets.MonthEnd(self.months) if ends else pd.DateOffset(months=self.months)
            dates = pd.DatetimeIndex([last + int(step) * month for step in steps])
        elif self.weekmask == EVERY_DAY:
            dates = pd.DatetimeIndex(last.asm8 + steps * np.timedelta64(self.microseconds, "us"))
        else:
            days = np.busday_offset(last.date(), steps, "backward", self.weekmask)
            dates = pd.DatetimeIndex(days) + (last - last.normalize())
        return dates.as_unit(last.unit).rename("curve")


def _microseconds(dates: pd.DatetimeIndex) -> Integers:
    return dates.values.astype("M8[us]").astype(np.int64)


def _months(dates: pd.DatetimeIndex) -> Integers:
    return np.asarray(12 * dates.year + dates.month)
