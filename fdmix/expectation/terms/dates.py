"""Terms of the date. Half-lives are counted in curves."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from fdmix.data.calendar import WEEKDAYS
from fdmix.data.container import (
    attached,
    weekday_numbers_of,
)
from fdmix.data.fdata import FData
from fdmix.errors import check_choice, check_count
from fdmix.expectation.terms.covariates import along_curve
from fdmix.numerics.arrays import Floats, observed_mean

_YEAR = pd.Timedelta(days=365.2425)


@dataclass(frozen=True)
class LastWeek:
    """How each weekday has lately differed from its usual curve.

    Parameters
    ----------
    half_life : float
        How long such a difference lasts.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.LastWeek(half_life=14)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 30.0
    name: ClassVar[str] = "last week"

    def features(self, x: FData, past: FData) -> Floats:
        """An indicator for each weekday.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        return weekday_indicators(x)


@dataclass(frozen=True)
class Weekend:
    """Working days and weekends each have a level of their own, as school holidays show.

    Parameters
    ----------
    half_life : float
        How long a change in either lasts.
    days : tuple of str, optional
        Such as ("Sat", "Sun"). By default, the one to three days in a row that differ most from
        the others.
    name : str
        What summaries and plots call it.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Weekend(days=("Fri", "Sat"))]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 100.0
    days: tuple[str, ...] | None = None
    name: str = field(default="weekend", repr=False)

    def prepared(self, x: FData) -> Weekend:
        """The same, with the days that `x` shows.

        Parameters
        ----------
        x : FData
            The training curves.

        Returns
        -------
        Weekend
        """
        if self.days is not None:
            return replace(
                self, days=tuple(check_choice("days", day, WEEKDAYS) for day in self.days)
            )
        indicators = np.nan_to_num(weekday_indicators(x))
        centred = np.nan_to_num(x.values - observed_mean(x.values))
        sums, counts = indicators.T @ centred, indicators.sum(0)

        def between(run: list[int]) -> float:
            inside = counts[run].sum()
            return np.sum(sums[run].sum(0) ** 2) / max(inside * (len(x) - inside), 1)

        runs = [
            [(last - i) % 7 for i in range(n)][::-1] for n in (2, 1, 3) for last in range(6, -1, -1)
        ]
        return replace(self, days=tuple(WEEKDAYS[day] for day in max(runs, key=between)))

    def features(self, x: FData, past: FData) -> Floats:
        """An indicator for the working days, and one for the weekend.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        off = on_days(x, self.days or ("Sat", "Sun"))
        return np.array([1 - off, off]).T


@dataclass(frozen=True)
class Trend:
    """Steady growth or decline, which goes on into the days ahead.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Trend()]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    name: ClassVar[str] = "trend"

    def features(self, x: FData, past: FData) -> Floats:
        """The date.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        return along_curve(years_of(x)[:, None], x)


@dataclass(frozen=True)
class Season:
    """The time of year, as sines and cosines.

    Parameters
    ----------
    harmonics : int
        How many pairs.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Season(harmonics=1)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    harmonics: int = 3
    name: ClassVar[str] = "season"

    def features(self, x: FData, past: FData) -> Floats:
        """The harmonics at each date.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        orders = np.arange(1, check_count("harmonics", self.harmonics, most=26) + 1)
        angles = 2 * np.pi * years_of(x)[:, None] * orders
        return along_curve(np.hstack([np.sin(angles), np.cos(angles)]), x)


def on_days(x: FData, days: tuple[str, ...]) -> Floats:
    """An indicator for these weekdays, which is NaN if a curve has no date."""
    chosen = np.array([1.0 if day in days else 0.0 for day in WEEKDAYS])
    numbers = None if "weekday" in attached(x) else weekday_numbers_of(x)
    return weekday_indicators(x) @ chosen if numbers is None else chosen[numbers]


def weekday_indicators(x: FData) -> Floats:
    if "weekday" in attached(x):  # as where a Sunday is worked in place of another day
        return 1.0 * (attached(x)["weekday"][:, None] == np.array(WEEKDAYS, dtype=object))
    if (numbers := weekday_numbers_of(x)) is None:
        return np.full((len(x), 7), np.nan)
    return 1.0 * (numbers[:, None] == np.arange(7))


def years_of(x: FData) -> Floats:
    if not isinstance(curves := x.curves, pd.DatetimeIndex):
        return np.full(len(x), np.nan)
    return curves.values.astype("M8[s]").astype(float) / _YEAR.total_seconds()
