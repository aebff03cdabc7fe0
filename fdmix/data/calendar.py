"""What the date of a curve tells."""

from __future__ import annotations

import datetime
import functools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.errors import InputError, optional, warn

WEEKDAYS = text.WEEKDAYS
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}

_NAMES = np.array(WEEKDAYS, dtype=object)

HOLIDAY = "public holiday"  # the covariate that `holidays=` attaches

_EPOCH = datetime.date(1970, 1, 1)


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
    """Over (date, number), counted from 1 or back from -1, without the `skipped` weekdays."""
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
