"""The calendar that dated curves keep: every day, working days only, every week or year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdmix.numerics.arrays import Floats, Integers

EVERY_DAY = "1111111"

_DAY = 86_400_000_000  # in microseconds
_RARE = 0.1  # a weekday with this share of the usual count is not part of the calendar
_LEAST_WEEKS = 2  # to tell so


@dataclass(frozen=True)
class Timeline:
    """Counts time in curves, so that Monday follows Friday where weekends are closed."""

    origin: pd.Timestamp
    microseconds: int  # from one curve to the next, unless that is a number of months
    months: int = 0
    weekmask: str = EVERY_DAY

    @classmethod
    def of(cls, curves: pd.Index) -> Timeline | None:
        """None unless the labels are dates, each used once."""
        if not isinstance(curves, pd.DatetimeIndex) or len(curves) < 2 or not curves.is_unique:
            return None
        dates = curves.sort_values()
        gaps = np.diff(_microseconds(dates))
        if gaps.min() >= 28 * _DAY and (dates.day.nunique() == 1 or dates.is_month_end.all()):
            return cls(dates[-1], 0, int(np.gcd.reduce(np.diff(_months(dates)))))
        if (gaps % _DAY).any() or gaps.min() >= 7 * _DAY or np.gcd.reduce(gaps) > _DAY:
            lengths, counts = np.unique(gaps, return_counts=True)
            usual = lengths[counts.argmax()] if counts.max() > 1 else np.median(gaps)
            return cls(dates[-1], int(usual))
        counts = np.bincount(dates.day_of_week, minlength=7)
        kept = (counts > _RARE * counts.max()) | (gaps.sum() < _LEAST_WEEKS * 7 * _DAY)
        return cls(dates[-1], _DAY, 0, "".join(str(int(each)) for each in kept))

    @property
    def daily(self) -> bool:
        return self.microseconds == _DAY

    def positions(self, dates: pd.DatetimeIndex) -> Floats:
        """How many curves each date lies after the origin. One off the calendar lies between."""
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

    def following(self, last: pd.Timestamp, n: int) -> pd.DatetimeIndex:
        """The next `n` dates."""
        steps = np.arange(1, n + 1)
        if self.months:
            ends = self.origin.is_month_end and self.origin.day > 28
            month = pd.offsets.MonthEnd(self.months) if ends else pd.DateOffset(months=self.months)
            dates = pd.DatetimeIndex([last + int(step) * month for step in steps])
        elif self.weekmask == EVERY_DAY:
            dates = last + pd.to_timedelta(steps * self.microseconds, unit="us")
        else:
            days = np.busday_offset(last.date(), steps, "backward", self.weekmask)
            dates = pd.DatetimeIndex(days) + (last - last.normalize())
        return dates.as_unit(last.unit).rename("curve")


def _microseconds(dates: pd.DatetimeIndex) -> Integers:
    return dates.values.astype("M8[us]").astype(np.int64)


def _months(dates: pd.DatetimeIndex) -> Integers:
    return np.asarray(12 * dates.year + dates.month)
