"""The built-in terms of the expected curve: of covariates, of the date, and of the latest curves.

Each only names its features. Half-lives are counted in curves.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fdmix.data import calendar
from fdmix.data.calendar import WEEKDAYS
from fdmix.data.container import (
    attached,
    attached_curves,
    column_of,
    columns_of,
    sampled,
    weekday_numbers_of,
)
from fdmix.data.fdata import FData
from fdmix.data.validation import as_floats
from fdmix.errors import InputError, check_choice, check_count, check_range, check_share
from fdmix.expectation.clock_terms import CLOCK_TERMS
from fdmix.numerics.arrays import Floats, Integers, observed_mean, softmax
from fdmix.numerics.frequencies import blur, slow_cosines
from fdmix.numerics.grids import bridge_gaps

FOR_GOOD = 1000.0  # a half-life with which a coefficient is as good as a random walk

_AROUND = 0.1  # as a share of the domain
_NEAR_THE_END = 0.05  # standard deviations

_YEAR = pd.Timedelta(days=365.2425)

_NEAR = 4  # days: a holiday's week reaches so far


@dataclass(frozen=True)
class Effect:
    """A curve for each level of a categorical covariate, such as the weekday.

    Parameters
    ----------
    covariate : str
        Its name.
    half_life : float
        How fast the effect changes. By default it stays.
    levels : tuple, optional
        By default, those of the training curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Level(), fm.terms.Effect("weekday", half_life=365)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    covariate: str = "weekday"
    half_life: float = math.inf
    levels: tuple[Any, ...] | None = None

    @property
    def name(self) -> str:
        """The covariate's name."""
        return self.covariate

    def prepared(self, x: FData) -> Effect:
        """The same, with the levels of `x`.

        Parameters
        ----------
        x : FData
            The training curves.

        Returns
        -------
        Effect
        """
        found = calendar.in_order(pd.Index(column_of(x, self.covariate), tupleize_cols=False))
        return replace(self, levels=tuple(self.levels or found))

    def features(self, x: FData, past: FData) -> Floats:
        """An indicator for each level.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        levels = self.levels or ()
        if (column := columns_of(x).get(self.covariate)) is None:
            return np.full((len(x), len(levels)), np.nan)
        places = {level: j for j, level in enumerate(levels)}
        found = np.zeros((len(x), len(levels)))
        for row, own in zip(found, column.tolist(), strict=True):
            if own in places:
                row[places[own]] = 1
            elif own != own:
                row[:] = np.nan
        return found


@dataclass(frozen=True)
class LinearSpline:
    """The effect of a covariate that is numbers or curves, such as the temperature.

    It is a linear spline, which goes on straight beyond its last knot. For curves, a second one
    acts on the covariate's running mean, as a building warms up slowly.

    Parameters
    ----------
    covariate : str
        Its name.
    quantiles : tuple of float
        Where the knots are among the training values. None gives a straight line.
    memory : float
        The half-life of the running mean, as a share of the domain: a sixth of a day is four
        hours. With 0 there is none.
    knots : tuple of float, optional
        The knots themselves.
    limits : (float, float), optional
        The effect stays level beyond these. By default it never does.
    span, usual : tuple of float, optional
        The lowest and the highest training value, and the mean curve, which `prepared` sets. A
        value beyond the span raises a warning, and a gap follows the shape of the mean.
    whole_curve : bool, optional
        Add a line in the covariate's mean around each point, one in its mean over the whole curve,
        and one in its value on the curve before. By default it does, if there is a running mean.

    Examples
    --------
    >>> import fdmix as fm
    >>> heating = fm.terms.LinearSpline("temperature", knots=(15.0,), memory=0)
    """

    covariate: str
    quantiles: tuple[float, ...] = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
    memory: float = 1 / 6
    knots: tuple[float, ...] | None = None
    limits: tuple[float, float] | None = None
    span: tuple[float, float] | None = None
    usual: tuple[float, ...] | None = field(default=None, repr=False)
    whole_curve: bool | None = None

    @property
    def name(self) -> str:
        """The covariate's name."""
        return self.covariate

    @property
    def groups(self) -> Integers:
        """The lines have one penalty, their bends another, and each further line its own."""
        lines = 2 if self.memory else 1
        further = [2, 3, 4] if self.whole_curve else []
        return np.array([0] * lines + [1] * lines * len(self.knots or ()) + further)

    def prepared(self, x: FData) -> LinearSpline:
        """The same, with knots among the values of `x`.

        Parameters
        ----------
        x : FData
            The training curves.

        Returns
        -------
        LinearSpline
        """
        given = x.covariate(self.covariate)
        values = as_floats(given.values, f"The covariate {self.covariate}").ravel()
        if len(values := values[~np.isnan(values)]) == 0:
            raise InputError(f"{self.covariate} is missing throughout; leave it out.")
        memory = check_range("memory", self.memory, most=100) if isinstance(given, FData) else 0
        usual = tuple(bridge_gaps(x.t, observed_mean(self.values(x))[None])[0].tolist())
        knots = self.knots
        if knots is None:  # rain is mostly none, and its knots belong among the other values
            # A knot next to an end, as in the jitter of a price's last tier, shows no slope.
            near = _NEAR_THE_END * values.std()
            inner = values[(values > values.min() + near) & (values < values.max() - near)]
            levels = [check_share("quantiles", level) for level in self.quantiles or ()]
            knots = tuple(np.quantile(inner, levels)) if len(inner) else ()
        span = float(values.min()), float(values.max())
        whole_curve = bool(memory if self.whole_curve is None else self.whole_curve)
        ordered = tuple(np.unique(as_floats(knots, "knots")).tolist())
        return replace(
            self, knots=ordered, memory=memory, span=span, usual=usual, whole_curve=whole_curve
        )

    def features(self, x: FData, past: FData) -> Floats:
        """The covariate and its hinges, the same of its running mean, and any further lines.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        values, before = self._bounded(x), self._day_before(x, past)
        inputs = [values, self._running_mean(values, before)] if self.memory else [values]
        knots = np.array(self.knots or ())[:, None]
        # Hinges open away from the middle, so that each is 0 for most values.
        sides = np.where(np.arange(len(knots)) < len(knots) / 2, -1, 1)[:, None]
        hinges = [np.maximum(sides * (each[:, None] - knots), 0) for each in inputs]
        found = [np.stack(inputs, axis=1), *hinges]
        if self.whole_curve:
            before = np.where(np.isnan(before), values, before)
            further = _along_curve(values.mean(1), x), before, blur(values, _AROUND)
            found.append(np.stack(further, axis=1))
        return np.concatenate(found, axis=1)

    def values(self, x: FData) -> Floats:
        """The covariate at each point of `x`, and NaN where it is not known.

        Parameters
        ----------
        x : FData
            Curves with that covariate.

        Returns
        -------
        numpy.ndarray
        """
        if (curves := attached_curves(x).get(self.covariate)) is not None:
            return sampled(curves, x.t)
        column = attached(x).get(self.covariate, np.full(len(x), np.nan))
        return _along_curve(as_floats(column, f"The covariate {self.covariate}"), x)

    def _bounded(self, x: FData) -> Floats:
        values = self.values(x)
        if (gaps := np.isnan(values)).any():
            usual = np.array(self.usual or 0.0)
            values = np.where(gaps, bridge_gaps(x.t, values - usual) + usual, values)
        return values.clip(*self.limits or (-np.inf, np.inf))

    def _day_before(self, x: FData, past: FData) -> Floats:
        """NaN unless a past curve ended when this one began."""
        before = np.full(x.values.shape, np.nan)
        days, known = calendar.days_of(x.curves), calendar.days_of(past.curves)
        if days is not None and known is not None and known.is_unique:
            rows = known.get_indexer(days - pd.Timedelta(days=1))
            if (found := rows >= 0).any():
                before[found] = self._bounded(past[rows[found]])
        return before

    def _running_mean(self, values: Floats, before: Floats) -> Floats:
        """m_j - kept m_(j-1) = (1 - kept) x_j is a banded system, which LAPACK solves."""
        from scipy.linalg.lapack import dtbtrs

        size = values.shape[1]
        kept = 0.5 ** (1 / (self.memory * size))
        both = np.hstack([np.where(np.isnan(before), values[:, :1], before), values])
        both[:, 1:] *= 1 - kept
        return dtbtrs(np.tile([[1], [-kept]], 2 * size), both.T, uplo="L")[0].T[:, size:]


@dataclass(frozen=True)
class Slope:
    """A coefficient curve for a number, or for the mean of a covariate that is curves.

    Unlike a `LinearSpline`, it is a straight line, but it may take any shape along the curve.

    Parameters
    ----------
    covariate : str
        Its name.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.LinearSpline("temperature"), fm.terms.Slope("temperature")]
    """

    covariate: str

    @property
    def name(self) -> str:
        """The covariate's name."""
        return self.covariate

    def features(self, x: FData, past: FData) -> Floats:
        """The covariate's mean over each curve.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        return observed_mean(LinearSpline(self.covariate).values(x), axis=1)[:, None]


def _along_curve(values: Floats, x: FData) -> Floats:
    """The same at every point."""
    return np.repeat(values[..., None], len(x.t), axis=-1)


@dataclass(frozen=True)
class Interaction:
    """How a category's `Effect` differs between working days and weekends, and a flag's by weekday.

    Parameters
    ----------
    covariate : str
        Its name.
    weekend : tuple of str
        The days off.
    levels : tuple, optional
        By default, all those of the training curves but the commonest.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Effect("holiday"), fm.terms.Interaction("holiday")]
    >>> model = fm.MixturePrediction(fm.datasets.traffic(), 1, terms=terms)
    """

    covariate: str
    weekend: tuple[str, ...] = ("Sat", "Sun")
    levels: tuple[Any, ...] | None = None

    @property
    def name(self) -> str:
        """The covariate's name."""
        return self.covariate

    @property
    def groups(self) -> Integers:
        """Working days, weekends and single weekdays each have a variance of their own."""
        count = len(self.levels or ())
        return np.repeat([0, 1, 2], [count, count, 7 * (count == 1)])

    def prepared(self, x: FData) -> Interaction:
        """The same, with the levels of `x`.

        Parameters
        ----------
        x : FData
            The training curves.

        Returns
        -------
        Interaction
        """
        by_count = pd.Series(column_of(x, self.covariate)).value_counts().index
        return replace(self, levels=tuple(self.levels or by_count[1:].tolist()))

    def features(self, x: FData, past: FData) -> Floats:
        """Each level's indicator, times that of each kind of day.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        levels, off = (
            Effect(self.covariate, levels=self.levels).features(x, past),
            _on_days(x, self.weekend),
        )
        by_weekday = [levels * _weekday_indicators(x)] if levels.shape[1] == 1 else []
        return np.hstack([levels * (1 - off[:, None]), levels * off[:, None], *by_weekday])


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
        return _weekday_indicators(x)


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
        indicators = np.nan_to_num(_weekday_indicators(x))
        centred = np.nan_to_num(x.values - observed_mean(x.values))
        sums, counts = indicators.T @ centred, indicators.sum(0)

        def between(run: list[int]) -> float:
            inside = counts[run].sum()
            return np.sum(sums[run].sum(0) ** 2) / max(inside * (len(x) - inside), 1)

        runs = [
            [(last - i) % 7 for i in range(n)][::-1] for n in (2, 1, 3) for last in range(6, -1, -1)
        ]
        sizes = np.array([between(run) for run in runs])
        best = runs[np.argmax(sizes >= (1 - 1e-9) * sizes.max())]  # rounding must not break a tie
        return replace(self, days=tuple(WEEKDAYS[day] for day in best))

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
        off = _on_days(x, self.days or ("Sat", "Sun"))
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
        return _along_curve(years_of(x, past)[:, None], x)


@dataclass(frozen=True)
class LinearTrend:
    """A coefficient curve for the date: the drift of a level that wanders.

    Unlike that of a `Trend`, it is part of the filter's state, so its doubt grows with the lead.
    """

    name: ClassVar[str] = "trend"

    def features(self, x: FData, past: FData) -> Floats:
        return years_of(x, past)[:, None]


@dataclass(frozen=True)
class DampedTrend:
    """A level whose slope lasts for a while: see `StateEquation.seconds`."""

    half_life: float = FOR_GOOD
    slope_half_life: float = 10.0
    name: ClassVar[str] = "trend"

    def features(self, x: FData, past: FData) -> Floats:
        return np.tile([1.0, -1.0], (len(x), 1))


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
        angles = 2 * np.pi * years_of(x, past)[:, None] * orders
        return _along_curve(np.hstack([np.sin(angles), np.cos(angles)]), x)


def _on_days(x: FData, days: tuple[str, ...]) -> Floats:
    """An indicator for these weekdays, which is NaN if a curve has no date."""
    chosen = np.array([1.0 if day in days else 0.0 for day in WEEKDAYS])
    numbers = None if "weekday" in attached(x) else weekday_numbers_of(x)
    return _weekday_indicators(x) @ chosen if numbers is None else chosen[numbers]


def _weekday_indicators(x: FData) -> Floats:
    if "weekday" in attached(x):  # as where a Sunday is worked in place of another day
        return 1.0 * (attached(x)["weekday"][:, None] == np.array(WEEKDAYS, dtype=object))
    if (numbers := weekday_numbers_of(x)) is None:
        return np.full((len(x), 7), np.nan)
    return 1.0 * (numbers[:, None] == np.arange(7))


def years_of(x: FData, past: FData) -> Floats:
    """The date of each curve, in years. An undated one comes next after the `past`."""
    if not isinstance(curves := x.curves, pd.DatetimeIndex):
        if (timeline := calendar.Timeline.of(past.curves)) is None:
            return np.full(len(x), np.nan)
        coming = timeline.dates(timeline.following(timeline.origin, 1))
        curves = timeline.dates(curves).fillna(coming[0])
    return curves.values.astype("M8[s]").astype(float) / _YEAR.total_seconds()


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
        if (dates := calendar.days_of(x.curves)) is None:
            return np.full((len(x), len(self.groups)), np.nan)
        days = dates.values.astype("M8[D]")[:, None] + np.arange(-_NEAR, _NEAR + 1)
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
        if (dates := calendar.days_of(x.curves)) is None:
            return np.full((len(x), len(self.groups)), np.nan)
        plain = calendar.are_days_of_month(dates, self.days, ())
        working = calendar.are_days_of_month(dates, self.working_days, self.weekend)
        return np.hstack([plain, working, plain * _on_days(x, self.weekend)[:, None]])


def _dates(term: Holidays, x: FData) -> pd.DatetimeIndex:
    if (dates := calendar.days_of(x.curves)) is None:
        raise InputError(
            f"The term {term.name!r} needs curves that are labelled by date; label them."
        )
    return dates


@dataclass(frozen=True)
class Level:
    """The level: a curve that wanders slowly, and so follows growth and the seasons.

    Parameters
    ----------
    half_life : float
        How long a change in it lasts.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Level(half_life=30)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 100.0
    name: ClassVar[str] = "level"

    def features(self, x: FData, past: FData) -> Floats:
        """A constant.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        return np.ones((len(x), 1))


@dataclass(frozen=True)
class Yesterday:
    """What lasts from one curve to the next: a departure of some days, and last night's error.

    Parameters
    ----------
    half_life : float
        How long such a departure lasts.
    ends : tuple of float
        The last curve's error is averaged over ends of these lengths, as shares of the domain.
    fades : tuple of float
        Each average fades along the next curve over these lengths.
    name : str
        What summaries and plots call it.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Yesterday(half_life=1)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 2.0
    ends: tuple[float, ...] = (0.01, 0.05, 0.15, 0.35)
    fades: tuple[float, ...] = (0.08, 0.25, 0.7, 5.0)
    name: str = field(default="yesterday", repr=False)

    def features(self, x: FData, past: FData) -> Floats:
        """A constant.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        return np.ones((len(x), 1))

    def carry(self, errors: Floats) -> Floats:
        """The error's ends, fading; and the error and its mean, tilted along the curve.

        Parameters
        ----------
        errors : numpy.ndarray
            Those of the last curve, for each curve.

        Returns
        -------
        numpy.ndarray
            Regressors over (curve, feature, point).
        """
        ends, fades, tilts = _carry_shapes(self.ends, self.fades, errors.shape[1])
        from_ends = ((errors @ ends.T)[:, :, None, None] * fades).reshape(
            len(errors), -1, tilts.shape[1]
        )
        whole = [errors[:, None] * tilts, errors.mean(1)[:, None, None] * tilts]
        return np.concatenate([from_ends, *whole], axis=1)


@functools.lru_cache(8)
def _carry_shapes(
    ends: tuple[float, ...], fades: tuple[float, ...], size: int
) -> tuple[Floats, ...]:
    places = (np.arange(size) + 0.5) / size
    weights = softmax((places - 1) / np.array(ends)[:, None])
    return weights, np.exp(-places / np.array(fades)[:, None]), slow_cosines(3, size)


@dataclass(frozen=True)
class Steps:
    """A lasting step, such as a closed lane: the level starts afresh once it is clear.

    Parameters
    ----------
    restart_after : int
        So many curves in a row must be far from their expected curves, in the same direction. Two
        are enough to undo the last step.
    weekend : tuple of str
        Days, such as ("Sat", "Sun"), that may also take a step of their own.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Steps(restart_after=3)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    restart_after: int = 5
    weekend: tuple[str, ...] = ()
    name: ClassVar[str] = "steps"

    def features(self, x: FData, past: FData) -> Floats:
        """A constant, and an indicator for any weekend.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        own = [_on_days(x, self.weekend) == 1] if self.weekend else []
        return np.array([np.ones(len(x)), *own]).T


BUILT_IN = (
    *CLOCK_TERMS,
    DampedTrend,
    DayOfMonth,
    LinearSpline,
    Effect,
    Holidays,
    Interaction,
    LastWeek,
    Level,
    LinearTrend,
    Season,
    Slope,
    Steps,
    Trend,
    Weekend,
    Yesterday,
)
