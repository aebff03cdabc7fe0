"""Terms of the covariates. Half-lives are counted in curves."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import calendar
from fdmix.data.container import (
    attached,
    attached_curves,
    column_of,
    columns_of,
    sampled,
)
from fdmix.data.fdata import FData
from fdmix.data.validation import as_floats
from fdmix.errors import InputError, check_range, check_share
from fdmix.numerics.arrays import Floats, Integers, observed_mean
from fdmix.numerics.frequencies import blur
from fdmix.numerics.grids import bridge_gaps

_AROUND = 0.1  # as a share of the domain
_NEAR_THE_END = 0.05  # standard deviations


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
        """That of the covariate."""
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
            further = along_curve(values.mean(1), x), before, blur(values, _AROUND)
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
        return along_curve(as_floats(column, f"The covariate {self.covariate}"), x)

    def _bounded(self, x: FData) -> Floats:
        values = self.values(x)
        if (gaps := np.isnan(values)).any():
            usual = np.array(self.usual or 0.0)
            values = np.where(gaps, bridge_gaps(x.t, values - usual) + usual, values)
        return values.clip(*self.limits or (-np.inf, np.inf))

    def _day_before(self, x: FData, past: FData) -> Floats:
        """NaN unless a past curve ended when this one began."""
        before = np.full(x.values.shape, np.nan)
        dated = all(isinstance(each.curves, pd.DatetimeIndex) for each in (x, past))
        if dated and past.curves.is_unique:
            rows = past.curves.get_indexer(x.curves - pd.Timedelta(days=1))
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
        """That of the covariate."""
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


def along_curve(values: Floats, x: FData) -> Floats:
    """The same at every point."""
    return np.repeat(values[..., None], len(x.t), axis=-1)
