"""Fit one model to one block of training curves, and score it on the test curves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.container import blanked, name_curves, size_of
from fdmix.data.domains import S, T, points_in
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset, each_variable, variables_of
from fdmix.data.fitted import from_state, state_of
from fdmix.data.variables import ByVariable, TakesOne, each_of
from fdmix.display import text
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


Outcomes = dict[str, Outcome]  # by variable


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

    def run(self, name: str, build: Callable[[Any], Any], train: Any, test: Any) -> Outcomes:
        try:
            model = _fitted(build, train)
            for method, needed in (
                ("predict", True),
                ("append", self.append),
                ("forecast", self.days > 1 and not isinstance(model, MadeElsewhere)),
            ):
                if needed and not hasattr(one := _any_of(model), method):
                    raise InputError(
                        f"It is {what_is(one)}, which cannot {method}; give a model that does."
                    )
            with held_warnings() as held:
                outcome = self._day_by_day(model, test) if self.append else self._score(model, test)
        except InputError as error:
            raise InputError(f"Model {name!r}, on {size_of(train)}: {error}") from error
        for warning in held:
            if not isinstance(warning, FitWarning):  # that a day is unusual is no news here
                warn(str(warning), type(warning))
        return outcome

    def _day_by_day(self, model: Any, test: Any) -> Outcomes:
        days = []
        for i, today in enumerate(test):
            days.append(self._score(model, today))
            if self.days > 1 and not isinstance(model, MadeElsewhere):
                self._score_days(model, test[i : i + self.days], days[-1])
            if i + 1 < len(test):
                model = model.append(today)
        return {name: join([each[name] for each in days]) for name in days[0]}

    def _score_days(self, model: Any, coming: Any, into: Outcomes) -> None:
        """Forecast the next days from their covariates alone, and score those that are known."""
        rows = np.arange(len(coming))
        if isinstance(coming.curves, pd.DatetimeIndex):
            with held_warnings():
                rows = _any_of(model).forecast(self.days).mean.curves.get_indexer(coming.curves)
            if (rows < 0).all():
                return
            coming, rows = coming[rows >= 0], rows[rows >= 0]
        forecast = model.forecast(self.days, given=each_variable(coming, blanked))
        for name, x in variables_of(coming).items():
            truth = np.full((self.days, len(x.t)), np.nan)
            truth[rows] = x.values
            table = np.where(np.isnan(truth), np.nan, self._table(_own(forecast, name), truth)[0])
            into[name].by_day[..., 0] = observed_mean(table, 2, x.weights)

    def _score(self, model: Any, test: Any) -> Outcomes:
        variables = variables_of(test)
        found = {name: self._blank(x) for name, x in variables.items()}
        for c, tau in enumerate(self.cutoffs):
            for o, omega in enumerate(self.omegas):
                # A mixture applies omega itself, since its classifier may see the whole past.
                own = {"omega": omega} if isinstance(model, MixturePrediction) else {}
                so_far = each_variable(test, partial(_before, S(tau, None if own else omega)))
                for k, kappa in enumerate(self.kappas):
                    forecast = model.predict(so_far, over=T(tau, kappa), **own)
                    for name, x in variables.items():
                        ahead = points_in(T(tau, kappa), x.t, x.t_name)
                        truth = x.values[:, ahead]
                        squares = (_mean_of(_own(forecast, name), truth.shape) - truth) ** 2
                        found[name].errors[o, k, c] = observed_mean(squares, 1, x.weights[ahead])
            for name, x in variables.items():
                self._score_distribution(_own(forecast, name), x, c, found[name])
        return found

    def _blank(self, test: FData) -> Outcome:
        (n, size), count = test.values.shape, len(scores.NAMES)
        return Outcome(
            np.empty((len(self.omegas), len(self.kappas), len(self.cutoffs), n)),
            np.empty((count, len(self.cutoffs), n)),
            np.full((3, len(self.cutoffs), size, n), np.nan),
            np.full((count, self.days, n), np.nan),
            np.zeros((count, size)),
            np.zeros(size),
            np.zeros(len(scores.NOMINAL)),
        )

    def _score_distribution(self, forecast: Any, test: FData, c: int, into: Outcome) -> None:
        """At the cut-off with the number `c`."""
        ahead = points_in(T(self.cutoffs[c], self.kappas[-1]), test.t, test.t_name)
        truth, weights = test.values[:, ahead], test.weights[ahead]
        (table, inside, shown), observed = self._table(forecast, truth), ~np.isnan(truth)
        into.inside[:] += inside
        into.forecasts[:, c, ahead] = shown.mT
        into.by_curve[:, c] = observed_mean(np.where(observed, table, np.nan), 2, weights)
        into.by_lead[:, : len(weights)] += np.where(observed, table, 0).sum(1)
        into.points[: len(weights)] += observed.sum(0)

    def _table(self, forecast: Any, truth: Floats) -> tuple[Floats, Floats | float, Floats]:
        """Each score at each point; the counts inside each interval; the mean and the limits."""
        table, shown = (
            np.full((len(scores.NAMES), *truth.shape), np.nan),
            np.full((3, *truth.shape), np.nan),
        )
        shown[0] = _mean_of(forecast, truth.shape)
        errors = shown[0] - truth
        table[0], table[-2:] = errors**2, (np.abs(errors), errors)
        if self.level is None or not _has_distribution(forecast):
            return table, np.nan, shown
        tail = (1 - self.level) / 2
        quantiles = forecast.quantile([tail, 1 - tail, *scores.LEVELS]).values
        (lower, upper), ladder = quantiles[:2], quantiles[2:]
        shown[1:] = lower, upper
        table[1:-2] = [
            scores.coverage(truth, lower, upper),
            upper - lower,
            scores.interval_score(truth, lower, upper, self.level),
            scores.crps(truth, ladder),
        ]
        return table, scores.calibration(truth, ladder), shown


@dataclass(frozen=True)
class _Separately:
    """A model of one variable, fitted to each of several."""

    models: dict[str, Any]

    def predict(self, partial: FDataset, over: T) -> dict[str, Any]:
        return each_of(self.models, lambda name, own: own.predict(partial[name], over=over))

    def forecast(self, n: int, given: FDataset) -> dict[str, Any]:
        return each_of(self.models, lambda name, own: own.forecast(n, given=given[name]))

    def append(self, x: FDataset) -> _Separately:
        return _Separately(each_of(self.models, lambda name, own: own.append(x[name])))


@dataclass(frozen=True)
class MadeElsewhere:
    """Forecasts that are there already, as a model: one curve for each label, at any cut-off."""

    curves: Any
    train: Any = None  # which has the grid

    def __call__(self, train: Any) -> MadeElsewhere:
        if list(variables_of(train)) != list(variables_of(self.curves)):
            raise InputError("Its forecasts have other variables than x; give the same ones.")
        return replace(self, train=train)

    def append(self, finished: Any) -> MadeElsewhere:
        return self

    def predict(self, partial: Any, over: T) -> Any:
        found = {}
        for name, x in variables_of(self.train).items():
            t = x.t[points_in(over, x.t, x.t_name)]
            found[name] = _matched(variables_of(self.curves)[name], variables_of(partial)[name], t)
        return found.get("", found)


def _matched(forecasts: FData, x: FData, t: Floats) -> Forecast:
    if not forecasts.curves.is_unique:
        raise InputError("Its forecasts repeat a label; keep one for each curve.")
    rows = forecasts.curves.get_indexer(x.curves)
    if (columns := grids.locate(forecasts.t, t)) is None:
        raise InputError(
            f"Its forecasts have {text.grid(forecasts.t, x.t_name)}, and the test curves need "
            f"{text.grid(t, x.t_name)}; put them on that grid."
        )
    values = forecasts.values[np.ix_(rows, columns)]
    if (lacking := (rows < 0) | np.isnan(values).any(1)).any():
        raise InputError(
            f"It has no whole forecast of {name_curves(x, lacking)}; add it, or test other curves."
        )
    return Forecast(FData(values, t, x.curves))


def _fitted(build: Callable[[Any], Any], train: Any) -> Any:
    try:
        return build(train)
    except TakesOne:
        return _Separately(each_of(train, lambda _, own: build(own)))


def _any_of(model: Any) -> Any:
    return next(iter(model.models.values())) if isinstance(model, _Separately) else model


def has_past(tau: float, x: FData) -> bool:
    return bool(tau > x.t[0] + grids.tolerance(x.t))


def _before(past: S, x: FData) -> FData:
    return x.restrict(past) if has_past(past.tau, x) else blanked(x)


def _own(forecast: Any, name: str) -> Any:
    if name and not isinstance(forecast, ByVariable | Mapping):
        raise InputError("For several variables, predict must return a dict of forecasts by name.")
    own = forecast[name] if name else forecast
    if isinstance(own, Forecast):  # a reading at a closed time is scored as any other
        return from_state(Forecast, replace(state_of(own), closed=None))
    return own


def _has_distribution(forecast: Any) -> bool:
    if isinstance(forecast, Forecast):
        return has_quantiles(state_of(forecast).distribution)
    return hasattr(forecast, "quantile")


def _mean_of(forecast: Any, shape: tuple[int, ...]) -> Floats:
    mean = np.asarray(getattr(getattr(forecast, "mean", None), "values", np.nan))
    if mean.shape != shape or not np.isfinite(mean).all():
        raise InputError(f"predict must return a forecast with a finite mean of shape {shape}.")
    return mean
