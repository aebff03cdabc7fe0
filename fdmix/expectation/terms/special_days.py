"""Terms of the days that stand out in the calendar."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from fdmix.data import calendar
from fdmix.data.fdata import FData
from fdmix.errors import InputError
from fdmix.expectation.terms.dates import on_days
from fdmix.numerics.arrays import Floats, Integers

_NEAR = 4  # days: a holiday's week reaches so far


@dataclass(frozen=True)
class Holidays:
    """Each public holiday by name, the days around it, and bridge days.

    What all holidays do is the `Effect` of "public holiday". This adds how each one differs from
    that, and likewise for the day before, the day after and the working days nearby. A bridge day
    is a single working day between a holiday and the weekend.

    Parameters
    ----------
    place : str
        As in ``MixturePrediction(holidays=)``.
    weekend : tuple of str
        The days off.
    names : tuple of str, optional
        By default, the holidays among the training curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> easter = fm.terms.Holidays("GB-ENG", names=("Good Friday", "Easter Monday"))
    """

    place: str
    weekend: tuple[str, ...] = ("Sat", "Sun")
    names: tuple[str, ...] | None = None
    name: ClassVar[str] = calendar.HOLIDAY

    @property
    def groups(self) -> Integers:
        """Bridge days, the days around in general, holidays by name, and their days around."""
        count = len(self.names or ())
        return np.repeat([0, 1, 2, 3], [1, 3, count + 1, 3 * count])

    def prepared(self, x: FData) -> Holidays:
        """The same, with the holidays that `x` has.

        Parameters
        ----------
        x : FData
            The training curves.

        Returns
        -------
        Holidays
        """
        found = set(calendar.holiday_names(_dates(self, x), self.place)) - {""}
        return replace(self, names=tuple(self.names or sorted(found)))

    def features(self, x: FData, past: FData) -> Floats:
        """An indicator for each of those kinds of day.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        if not isinstance(x.curves, pd.DatetimeIndex):
            return np.full((len(x), len(self.groups)), np.nan)
        days = x.curves.values.astype("M8[D]")[:, None] + np.arange(-_NEAR, _NEAR + 1)
        around = pd.DatetimeIndex(days.ravel())
        names = calendar.holiday_names(around, self.place).reshape(days.shape)
        off = (names != "") | np.isin(calendar.weekdays(around), self.weekend).reshape(days.shape)
        # Over (curve, holiday, day): any holiday, and then each by name.
        each = np.stack([names != "", *(names == name for name in self.names or ())], axis=1)
        before, today, after = _NEAR - 1, _NEAR, _NEAR + 1
        ordinary, working = ~each[:, :1, today], ~off[:, [today]]
        eve, morrow, near = (
            each[..., after] & ordinary,
            each[..., before] & ordinary,
            each.any(2) & working,
        )
        bridge = (eve | morrow)[:, :1] & working & off[:, [before]] & off[:, [after]]
        other = each[:, :1, today] & ~each[:, 1:, today].any(1, keepdims=True)
        in_general = [kind[:, :1] for kind in (eve, morrow, near)]
        by_name = [kind[:, 1:] for kind in (each[..., today], eve, morrow, near)]
        return 1.0 * np.hstack([bridge, *in_general, other, *by_name])


@dataclass(frozen=True)
class DayOfMonth:
    """A curve for some days of the month, such as a pay day.

    Parameters
    ----------
    days : tuple of int
        Counted from 1, or back from -1 for the last.
    working_days : tuple of int
        The same, counted among the working days only.
    weekend : tuple of str
        The days off, on which the effect may be another.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.DayOfMonth(days=(1, 15), working_days=(-1,))]
    >>> model = fm.MixturePrediction(fm.datasets.traffic(), 1, terms=terms)
    """

    days: tuple[int, ...] = (1, -1)
    working_days: tuple[int, ...] = ()
    weekend: tuple[str, ...] = ("Sat", "Sun")
    name: ClassVar[str] = "day of month"

    @property
    def groups(self) -> Integers:
        """The days have one variance, and their difference at weekends another."""
        return np.repeat([0, 1], [len(self.days) + len(self.working_days), len(self.days)])

    def features(self, x: FData, past: FData) -> Floats:
        """An indicator for each day, and another for it at weekends.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        if not isinstance(x.curves, pd.DatetimeIndex):
            return np.full((len(x), len(self.groups)), np.nan)
        plain = calendar.are_days_of_month(x.curves, self.days, ())
        working = calendar.are_days_of_month(x.curves, self.working_days, self.weekend)
        return np.hstack([plain, working, plain * on_days(x, self.weekend)[:, None]])


def _dates(term: Holidays, x: FData) -> pd.DatetimeIndex:
    if not isinstance(x.curves, pd.DatetimeIndex):
        raise InputError(
            f"The term {term.name!r} needs curves that are labelled by date; label them."
        )
    return x.curves
