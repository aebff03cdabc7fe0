"""Baselines that use the curves just before."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fdmix.data.calendar import Timeline
from fdmix.data.container import attached_curves
from fdmix.data.fdata import FData
from fdmix.evaluation.baselines import Baseline
from fdmix.expectation.terms import LinearSpline
from fdmix.numerics.arrays import Floats, Integers, observed_span
from fdmix.numerics.grids import bridge_gaps

_MOST_CURVES = 365  # the latest, which the ridge is fitted to
_FADING = 1 / 16  # of the domain: how fast the points before the cut-off lose their weight
_FIRST_WEIGHT, _FACTORS, _MOST_MOVES = 0.3, (8, 3), 3  # of the search for the sources' weights


class Lagged(Baseline):
    """Undated curves are taken to be in order, and a new one to be the next."""

    @cached_property
    def _timeline(self) -> Timeline | None:
        return Timeline.of(self.data.curves)

    @cached_property
    def _past(self) -> FData:
        return self.data[np.argsort(self._positions(self.data), kind="stable")]

    @cached_property
    def _known(self) -> Floats:
        """The positions of the past curves."""
        if self._timeline is None:
            return np.arange(1.0 - len(self.data), 1)
        return self._positions(self._past)

    @property
    def _season(self) -> int:
        """How many curves make a week; 1 unless they are days."""
        timeline = self._timeline
        return timeline.weekmask.count("1") if timeline is not None and timeline.daily else 1

    def _positions(self, x: FData) -> Floats:
        if self._timeline is None:
            return np.ones(len(x))
        return self._timeline.positions(x.curves, undated=1)

    def _latest(self, positions: Floats, lag: float, season: int = 1) -> Integers:
        """The row of the latest curve that is `lag` or more before, in the same phase if any is."""
        known = self._known
        rows = np.searchsorted(known, positions - lag + 0.25) - 1
        for i in range(len(rows)) if season > 1 else ():
            same = np.flatnonzero(np.round(positions[i] - known[: rows[i] + 1]) % season == 0)
            rows[i] = same[-1] if len(same) else rows[i]
        return rows

    def _predict(self, new: FData, ahead: slice) -> tuple[Floats, Floats]:
        positions, known = self._positions(new), self._known
        leads = np.maximum(np.round(positions - known[self._latest(positions, 1).clip(0)]), 1)
        # A curve far ahead is predicted as the training curves are from as far before.
        leads = np.minimum(leads, max(len(known) // 3, 1))
        means, errors = np.empty((len(new), ahead.stop - ahead.start)), [np.empty(0)] * len(new)
        for lead in np.unique(leads):
            rows = np.flatnonzero(leads == lead)
            means[rows], found = self._from_lead(new[rows], ahead, lead)
            for row in rows:
                errors[row] = found
        return means, np.array(errors)

    @abstractmethod
    def _from_lead(self, new: FData, ahead: slice, lead: float) -> tuple[Floats, Floats]:
        """The means, and the same number of error curves whatever the lead."""


class SeasonalNaive(Lagged):
    """Predict the latest day with the same weekday, or the latest curve if they are not days.

    Parameters
    ----------
    x : FData
        The training curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> monday = fm.baselines.SeasonalNaive(flow).forecast().mean
    >>> bool(abs(monday - flow[-7].values).values.max() < 1e-9)
    True
    """

    def _from_lead(self, new: FData, ahead: slice, lead: float) -> tuple[Floats, Floats]:
        y, season = self._filled(self._past.values)[:, ahead], self._season
        first = min(len(y) // 3 + season, len(y) - 2)
        before = self._latest(self._known[first:], lead, season).clip(0)
        return y[self._latest(self._positions(new), 1, season).clip(0)], y[first:] - y[before]


class LaggedRidge(Lagged):
    """Ridge regression on today so far, yesterday, last week, the weekday and the covariates.

    Each of those has a penalty of its own, by exact leave-one-out cross-validation at each
    cut-off. Only covariates that are curves count. It uses the latest 365 curves.

    Parameters
    ----------
    x : FData
        The training curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> fm.baselines.LaggedRidge(fm.datasets.traffic()).forecast(2).mean.values.shape
    (2, 96)
    """

    def _from_lead(self, new: FData, ahead: slice, lead: float) -> tuple[Floats, Floats]:
        window, train = observed_span(new.values), self._past[-_MOST_CURVES:]
        positions = self._known[-_MOST_CURVES:]
        inputs = self._sources(train, positions, window, lead)
        today = self._sources(new, self._positions(new), window, 1)
        kernels, links = [], []
        for old, own in zip(inputs, today, strict=True):
            centre = old.mean(0)
            if (size := np.sum((old - centre) ** 2) / len(old)) > 0:
                kernels.append((old - centre) @ (old - centre).T / size)
                links.append((own - centre) @ (old - centre).T / size)
        y = self._filled(train.values)[:, ahead]
        level, count = y.mean(0), len(y)
        stacked = np.reshape(kernels, (-1, count, count))

        def solve(weights: Floats) -> tuple[Floats, Floats]:
            inverse = np.linalg.inv(100 + np.tensordot(weights, stacked, 1) + np.eye(count))
            dual = inverse @ (y - level)
            return dual, dual / inverse.diagonal()[:, None]

        weights = _searched(
            lambda each: np.sqrt(np.mean(solve(each)[1] ** 2, 1)).mean(), len(kernels)
        )
        dual, errors = solve(weights)
        link = 100 + np.tensordot(weights, np.reshape(links, (-1, len(new), count)), 1)
        return level + link @ dual, errors

    def _sources(self, x: FData, positions: Floats, window: slice, lead: float) -> list[Floats]:
        past, size = self._filled(self._past.values), len(x.t)

        def earlier(lag: float, season: int = 1) -> Floats:
            rows = self._latest(positions, lag, season)
            return np.where(rows[:, None] < 0, past.mean(0), past[rows])

        today, yesterday = self._filled(x.values), earlier(lead)
        latest = np.hstack([yesterday[:, window.stop :], today[:, : window.stop]])
        covariates = [np.empty((len(x), 0))]
        for name, curves in attached_curves(self.data).items():
            known = curves.values[~np.isnan(curves.values)]
            if len(known) and known.std() > 0:
                own, before = (
                    np.nan_to_num(
                        (bridge_gaps(x.t, LinearSpline(name).values(each)) - known.mean())
                        / known.std()
                    )
                    for each in (x, self._past[self._latest(positions, lead).clip(0)])
                )
                covariates += [own, own - before, np.abs(own)]
        return [
            today[:, window],
            latest * np.exp((np.arange(size) - size) / (_FADING * size)),
            yesterday,
            earlier(lead, self._season),
            self._weekdays(x),
            np.hstack(covariates),
        ]


def _searched(loss: Callable[[Floats], float], count: int) -> Floats:
    """Positive weights of least loss, by changing one at a time."""
    weights = np.full(count, _FIRST_WEIGHT)
    best = loss(weights)
    for factor, j, sign in itertools.product(_FACTORS, range(count), (1, -1)):
        for _ in range(_MOST_MOVES):
            trial = weights * np.where(np.arange(count) == j, float(factor) ** sign, 1)
            if (found := loss(trial)) > 0.998 * best:
                break
            weights, best = trial, found
    return weights
