"""Fit one model to one block of training curves, and score it on the test curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.container import blanked
from fdmix.data.domains import S, T, points_in
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.data.labelling import size_of
from fdmix.errors import FitWarning, InputError, held_warnings, warn, what_is
from fdmix.evaluation import scores
from fdmix.forecast.distribution import has_quantiles
from fdmix.forecast.result import Forecast
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.prediction.model import MixturePrediction


class Outcome(NamedTuple):
    """The last axis of the first four is the test curves, and the others are sums over them."""

    errors: Floats  # (omega, kappa, cutoff, curve)
    by_curve: Floats  # (score, cutoff, curve)
    forecasts: Floats  # (3, cutoff, point, curve): the mean and the limits
    by_day: Floats  # (score, days ahead, curve): of the forecasts made just before each curve
    by_lead: Floats  # (score, lead), sums over points
    points: Floats  # (lead,), how many were summed
    inside: Floats  # (nominal level,), counts of points


def join(outcomes: Sequence[Outcome]) -> Outcome:
    fields = list(zip(*outcomes, strict=True))
    by_curve = [np.concatenate(each, axis=-1) for each in fields[:4]]
    return Outcome(*by_curve, *(np.sum(each, axis=0) for each in fields[4:]))


@dataclass(frozen=True)
class Trial:
    """The lengths rise, with None for no limit. Distributions are scored at the last of each."""

    cutoffs: Floats
    omegas: Sequence[float | None]
    kappas: Sequence[float | None]
    level: float | None
    append: bool
    days: int

    def run(self, name: str, build: Callable[[FData], Any], train: FData, test: FData) -> Outcome:
        try:
            model = build(train)
            for method, needed in (
                ("predict", True),
                ("append", self.append),
                ("forecast", self.days > 1),
            ):
                if needed and not hasattr(model, method):
                    raise InputError(
                        f"It is {what_is(model)}, which cannot {method}; give a model that does."
                    )
            with held_warnings() as held:
                outcome = self._day_by_day(model, test) if self.append else self._score(model, test)
        except InputError as error:
            raise InputError(f"Model {name!r}, on {size_of(train)}: {error}") from error
        for warning in held:
            if not isinstance(warning, FitWarning):  # that a day is unusual is no news here
                warn(str(warning), type(warning))
        return outcome

    def _day_by_day(self, model: Any, test: FData) -> Outcome:
        outcomes = []
        for i, today in enumerate(test):
            outcomes.append(self._score(model, today))
            if self.days > 1:
                self._score_days(model, test[i : i + self.days], outcomes[-1].by_day[..., 0])
            if i + 1 < len(test):
                model = model.append(today)
        return join(outcomes)

    def _score_days(self, model: Any, coming: FData, into: Floats) -> None:
        """Forecast the next days from their covariates alone, and score those that are known."""
        rows = np.arange(len(coming))
        if isinstance(coming.curves, pd.DatetimeIndex):
            with held_warnings():
                rows = model.forecast(self.days).mean.curves.get_indexer(coming.curves)
            if (rows < 0).all():
                return
            coming, rows = coming[rows >= 0], rows[rows >= 0]
        forecast = model.forecast(self.days, given=blanked(coming))
        truth = np.full((self.days, len(coming.t)), np.nan)
        truth[rows] = coming.values
        table = self._table(forecast, truth)[0]
        into[:] = observed_mean(np.where(np.isnan(truth), np.nan, table), 2, coming.weights)

    def _score(self, model: Any, test: FData) -> Outcome:
        (n, size), count = test.values.shape, len(scores.NAMES)
        found = Outcome(
            np.empty((len(self.omegas), len(self.kappas), len(self.cutoffs), n)),
            np.empty((count, len(self.cutoffs), n)),
            np.full((3, len(self.cutoffs), size, n), np.nan),
            np.full((count, self.days, n), np.nan),
            np.zeros((count, size)),
            np.zeros(size),
            np.zeros(len(scores.NOMINAL)),
        )
        for c, tau in enumerate(self.cutoffs):
            for o, omega in enumerate(self.omegas):
                # A mixture applies omega itself, since its classifier may see the whole past.
                own = {"omega": omega} if isinstance(model, MixturePrediction) else {}
                past = S(tau, None if own else omega)
                partial = test.restrict(past) if has_past(tau, test) else blanked(test)
                for k, kappa in enumerate(self.kappas):
                    ahead = points_in(T(tau, kappa), test.t, test.t_name)
                    truth, weights = test.values[:, ahead], test.weights[ahead]
                    forecast = model.predict(partial, over=T(tau, kappa), **own)
                    squares = (_mean_of(forecast, truth.shape) - truth) ** 2
                    found.errors[o, k, c] = observed_mean(squares, 1, weights)

            table, inside, shown = self._table(forecast, truth)
            observed = ~np.isnan(truth)
            found.inside[:] += inside
            found.forecasts[:, c, ahead] = shown.mT
            found.by_curve[:, c] = observed_mean(np.where(observed, table, np.nan), 2, weights)
            found.by_lead[:, : len(weights)] += np.where(observed, table, 0).sum(1)
            found.points[: len(weights)] += observed.sum(0)
        return found

    def _table(self, forecast: Any, truth: Floats) -> tuple[Floats, Floats | float, Floats]:
        """Each score at each point; the counts inside each interval; the mean and the limits."""
        table, shown = (
            np.full((len(scores.NAMES), *truth.shape), np.nan),
            np.full((3, *truth.shape), np.nan),
        )
        shown[0] = _mean_of(forecast, truth.shape)
        table[0] = (shown[0] - truth) ** 2
        if self.level is None or not _has_distribution(forecast):
            return table, np.nan, shown
        tail = (1 - self.level) / 2
        quantiles = forecast.quantile([tail, 1 - tail, *scores.LEVELS]).values
        (lower, upper), ladder = quantiles[:2], quantiles[2:]
        shown[1:] = lower, upper
        table[1:] = [
            scores.coverage(truth, lower, upper),
            upper - lower,
            scores.interval_score(truth, lower, upper, self.level),
            scores.crps(truth, ladder),
        ]
        return table, scores.calibration(truth, ladder), shown


def has_past(tau: float, x: FData) -> bool:
    return bool(tau > x.t[0] + grids.tolerance(x.t))


def _has_distribution(forecast: Any) -> bool:
    if isinstance(forecast, Forecast):
        return has_quantiles(state_of(forecast).distribution)
    return hasattr(forecast, "quantile")


def _mean_of(forecast: Any, shape: tuple[int, ...]) -> Floats:
    mean = np.asarray(getattr(getattr(forecast, "mean", None), "values", np.nan))
    if mean.shape != shape or not np.isfinite(mean).all():
        raise InputError(f"predict must return a forecast with a finite mean of shape {shape}.")
    return mean
