"""What the date of a curve tells."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.errors import InputError, optional

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def weekday_numbers(dates: pd.DatetimeIndex) -> np.ndarray:
    """Monday is 0. This is several times faster than pandas' own."""
    return (dates.values.astype("datetime64[D]").astype(np.int64) + 3) % 7  # 1970 began on Thursday


def weekdays(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.array(WEEKDAYS, dtype=object)[weekday_numbers(dates)]


def are_days(curves: pd.Index) -> bool:
    """Whether the labels are dates of single days, not of weeks, months or years."""
    if not isinstance(curves, pd.DatetimeIndex):
        return False
    gaps = np.diff(np.unique(curves.values)) / np.timedelta64(1, "D")
    return len(gaps) == 0 or gaps.min() < 7


def holidays(dates: pd.DatetimeIndex, place: str) -> np.ndarray:
    """Which dates are public holidays in a country, such as "GB", or a part, such as "US-MN"."""
    package = optional("holidays", extra="holidays", purpose="holidays=")
    country, _, part = str(place).partition("-")
    try:
        known = package.country_holidays(country, subdiv=part or None, years=set(dates.year))
    except (NotImplementedError, TypeError, AttributeError):
        raise InputError(
            f'holidays={place!r} is not known; give an ISO code such as "GB", or "US-MN" for a '
            "part of a country. holidays.list_supported_countries() has them all."
        ) from None
    return dates.normalize().isin(pd.DatetimeIndex(list(known)))


def in_order(levels: pd.Index) -> list[object]:
    """Levels of a covariate: weekdays from Monday, anything else sorted."""
    if set(levels) <= set(WEEKDAYS):
        return [day for day in WEEKDAYS if day in levels]
    try:
        return sorted(set(levels))
    except TypeError:
        return sorted(set(levels), key=str)
