"""Terms of the covariates. Half-lives are counted in curves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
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
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.grids import bridge_gaps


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
class Driver:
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
        values = as_floats(given.values, f"The covariate {self.covariate}").ravel()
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
        return along_curve(as_floats(column, f"The covariate {self.covariate}"), x)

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


def along_curve(values: Floats, x: FData) -> Floats:
    """The same at every point."""
    return np.repeat(values[..., None], len(x.t), axis=-1)
