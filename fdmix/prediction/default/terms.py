"""The built-in terms of the expected curve. Half-lives are counted in curves."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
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
from fdmix.numerics.arrays import Floats, Integers, observed_mean, softmax
from fdmix.numerics.frequencies import slow_cosines
from fdmix.numerics.grids import bridge_gaps

_YEAR = pd.Timedelta(days=365.2425)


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
    >>> terms = [fm.terms.Drift(), fm.terms.Effect("weekday", half_life=365)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    covariate: str = "weekday"
    half_life: float = math.inf
    levels: tuple[Any, ...] | None = None

    @property
    def name(self) -> str:
        """That of the covariate."""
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
        places, found = (
            {level: j for j, level in enumerate(levels)},
            np.zeros((len(x), len(levels))),
        )
        for row, own in zip(found, column.tolist(), strict=True):
            if own in places:
                row[places[own]] = 1
            elif own != own:
                row[:] = np.nan
        return found


@dataclass(frozen=True)
class Drift:
    """The level: a curve that wanders slowly, and so follows growth and the seasons.

    Parameters
    ----------
    half_life : float
        How long a change in it lasts.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Drift(half_life=30)]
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
    """What lasts from one curve to the next: a spell of some days, and last night's departure.

    Parameters
    ----------
    half_life : float
        How long a spell lasts.
    ends : tuple of float
        The last curve's error is averaged over ends of these lengths, as shares of the domain.
    fades : tuple of float
        Each average fades along the next curve over these lengths.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Yesterday(half_life=1)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 2.0
    ends: tuple[float, ...] = (0.01, 0.05, 0.15, 0.35)
    fades: tuple[float, ...] = (0.08, 0.25, 0.7, 5.0)
    name: ClassVar[str] = "yesterday"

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
        return _weekdays(x)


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

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Weekend(days=("Fri", "Sat"))]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 100.0
    days: tuple[str, ...] | None = None
    name: ClassVar[str] = "weekend"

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
        indicators = np.nan_to_num(_weekdays(x))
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
        off = _weekdays(x) @ [day in (self.days or ("Sat", "Sun")) for day in WEEKDAYS]
        return np.array([1 - off, off]).T


@dataclass(frozen=True)
class Steps:
    """A lasting step, such as a closed lane: the level starts afresh once it is clear.

    Parameters
    ----------
    restart_after : int
        So many curves in a row must be far from their expected curves, in the same direction.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Steps(restart_after=3)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    restart_after: int = 5
    name: ClassVar[str] = "steps"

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
        return _along(_years(x)[:, None], x)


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
        angles = 2 * np.pi * _years(x)[:, None] * orders
        return _along(np.hstack([np.sin(angles), np.cos(angles)]), x)


@dataclass(frozen=True)
class Driver:
    """The effect of a covariate that is numbers or curves, such as the temperature.

    It is a line that may bend at each knot, and goes on straight beyond the last. For curves, a
    second line acts on the covariate's running mean, as a building warms up slowly.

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
        The effect stays level beyond these. By default they lie a standard deviation outside the
        training values.

    Examples
    --------
    >>> import fdmix as fm
    >>> heating = fm.terms.Driver("temperature", knots=(15.0,), memory=0)
    """

    covariate: str
    quantiles: tuple[float, ...] = (0.05, 0.2, 0.4, 0.6, 0.8, 0.95)
    memory: float = 1 / 6
    knots: tuple[float, ...] | None = None
    limits: tuple[float, float] | None = None

    @property
    def name(self) -> str:
        """That of the covariate."""
        return self.covariate

    @property
    def groups(self) -> Integers:
        """The lines have one penalty, and their bends another."""
        lines = 2 if self.memory else 1
        return np.repeat([0, 1], [lines, lines * len(self.knots or ())])

    def prepared(self, x: FData) -> Driver:
        """The same, with knots among the values of `x`.

        Parameters
        ----------
        x : FData
            The training curves.

        Returns
        -------
        Driver
        """
        given = x.covariate(self.covariate)
        values = as_floats(given.values, f"The driver {self.covariate}").ravel()
        if len(values := values[~np.isnan(values)]) == 0:
            raise InputError(f"{self.covariate} is missing throughout; leave it out.")
        memory = check_range("memory", self.memory, most=100) if isinstance(given, FData) else 0
        reach = float(values.min() - values.std()), float(values.max() + values.std())
        knots = self.knots
        if knots is None:  # rain is mostly none, and its knots belong among the other values
            inner = values[(values > values.min()) & (values < values.max())]
            levels = [check_share("quantiles", level) for level in self.quantiles or ()]
            knots = tuple(np.quantile(inner, levels)) if len(inner) else ()
        ordered = tuple(np.unique(as_floats(knots, "knots")).tolist())
        return replace(self, knots=ordered, memory=memory, limits=self.limits or reach)

    def features(self, x: FData, past: FData) -> Floats:
        """The covariate and its hinges, and the same of its running mean.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        values = self._bounded(x)
        inputs = [values, self._running_mean(values, x, past)] if self.memory else [values]
        knots = np.array(self.knots or ())[:, None]
        # Hinges open away from the middle, so that each is 0 for most values.
        sides = np.where(np.arange(len(knots)) < len(knots) / 2, -1, 1)[:, None]
        hinges = [np.maximum(sides * (each[:, None] - knots), 0) for each in inputs]
        return np.concatenate([np.stack(inputs, axis=1), *hinges], axis=1)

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
        return _along(as_floats(column, f"The driver {self.covariate}"), x)

    def _bounded(self, x: FData) -> Floats:
        return bridge_gaps(x.t, self.values(x)).clip(*self.limits or (-np.inf, np.inf))

    def _running_mean(self, values: Floats, x: FData, past: FData) -> Floats:
        """It starts from the curve before, if that ended when this one began."""
        from scipy.signal import lfilter

        before = np.repeat(values[:, :1], values.shape[1], axis=1)
        dated = all(isinstance(each.curves, pd.DatetimeIndex) for each in (x, past))
        if dated and past.curves.is_unique:
            rows = past.curves.get_indexer(x.curves - pd.Timedelta(days=1))
            if (found := rows >= 0).any():
                known = self._bounded(past[rows[found]])
                before[found] = np.where(np.isnan(known), before[found], known)
        kept = 0.5 ** (1 / (self.memory * len(x.t)))
        both = np.hstack([before, values])
        return lfilter([1 - kept], [1, -kept], both, zi=kept * both[:, :1])[0][:, len(x.t) :]


BUILT_IN = (Drift, Driver, Effect, LastWeek, Season, Steps, Trend, Weekend, Yesterday)


def _weekdays(x: FData) -> Floats:
    if "weekday" in attached(x):  # as where a Sunday is worked in place of another day
        return 1.0 * (attached(x)["weekday"][:, None] == np.array(WEEKDAYS, dtype=object))
    if (numbers := weekday_numbers_of(x)) is None:
        return np.full((len(x), 7), np.nan)
    return 1.0 * (numbers[:, None] == np.arange(7))


def _years(x: FData) -> Floats:
    if not isinstance(curves := x.curves, pd.DatetimeIndex):
        return np.full(len(x), np.nan)
    return curves.values.astype("M8[s]").astype(float) / _YEAR.total_seconds()


def _along(values: Floats, x: FData) -> Floats:
    """The same at every point."""
    return np.repeat(values[..., None], len(x.t), axis=-1)
