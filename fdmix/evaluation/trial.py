"""Fit one model to one block of training curves, and score it on the test curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.domains import S, T, points_in
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.data.labelling import size_of
from fdmix.errors import FitWarning, InputError, held_warnings, warn
from fdmix.evaluation import scores
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.prediction.distribution import has_quantiles
from fdmix.prediction.forecast import Forecast


class Outcome(NamedTuple):
    errors: Floats  # (omega, kappa, cutoff, curve)
    by_curve: Floats  # (score, cutoff, curve)
    by_lead: Floats  # (score, lead), sums over points
    points: Floats  # (lead,), how many were summed
    inside: Floats  # (nominal level,), counts of points


@dataclass(frozen=True)
class Trial:
    """The lengths rise, with None for no limit. Distributions are scored at the last of each."""

    cutoffs: Floats
    omegas: Sequence[float | None]
    kappas: Sequence[float | None]
    level: float | None

    def run(self, name: str, build: Callable[[FData], Any], train: FData, test: FData) -> Outcome:
        try:
            model = build(train)
            with held_warnings() as held:
                outcome = self._score(model, test)
        except InputError as error:
            raise InputError(f"Model {name!r}, on {size_of(train)}: {error}") from error
        for warning in held:
            if not isinstance(warning, FitWarning):  # that a day is unusual is no news here
                warn(str(warning), type(warning))
        return outcome

    def _score(self, model: Any, test: FData) -> Outcome:
        if not hasattr(model, "predict"):
            raise InputError(f"A {type(model).__name__} cannot predict; give a model that does.")
        n, size = test.values.shape
        found = Outcome(
            np.empty((len(self.omegas), len(self.kappas), len(self.cutoffs), n)),
            np.empty((len(scores.NAMES), len(self.cutoffs), n)),
            np.zeros((len(scores.NAMES), size)),
            np.zeros(size),
            np.zeros(len(scores.NOMINAL)),
        )
        for c, tau in enumerate(self.cutoffs):
            for o, omega in enumerate(self.omegas):
                partial = test.restrict(S(tau, omega))
                for k, kappa in enumerate(self.kappas):
                    ahead = points_in(T(tau, kappa), test.t, test.t_name)
                    truth, weights = test.values[:, ahead], test.weights[ahead]
                    forecast = model.predict(partial, over=T(tau, kappa))
                    squares = (_mean_of(forecast, truth.shape) - truth) ** 2
                    found.errors[o, k, c] = observed_mean(squares, 1, weights)

            table = np.full((len(scores.NAMES), *truth.shape), np.nan)
            table[0] = squares
            if self.level is not None and _has_distribution(forecast):
                table[1:], inside = _distribution_scores(forecast, truth, self.level)
                found.inside[:] += inside
            else:
                found.inside[:] = np.nan
            observed = ~np.isnan(truth)
            found.by_curve[:, c] = observed_mean(np.where(observed, table, np.nan), 2, weights)
            found.by_lead[:, : len(weights)] += np.where(observed, table, 0).sum(1)
            found.points[: len(weights)] += observed.sum(0)
        return found


def _has_distribution(forecast: Any) -> bool:
    if isinstance(forecast, Forecast):
        return has_quantiles(state_of(forecast).distribution)
    return hasattr(forecast, "quantile")


def _mean_of(forecast: Any, shape: tuple[int, ...]) -> Floats:
    mean = np.asarray(getattr(getattr(forecast, "mean", None), "values", np.nan))
    if mean.shape != shape or not np.isfinite(mean).all():
        raise InputError(f"predict must return a forecast with a finite mean of shape {shape}.")
    return mean


def _distribution_scores(forecast: Any, truth: Floats, level: float) -> tuple[Floats, Floats]:
    tail = (1 - level) / 2
    quantiles = forecast.quantile([tail, 1 - tail, *scores.LEVELS]).values
    (lower, upper), ladder = quantiles[:2], quantiles[2:]
    table = [
        scores.coverage(truth, lower, upper),
        upper - lower,
        scores.interval_score(truth, lower, upper, level),
        scores.crps(truth, ladder),
    ]
    return np.array(table), scores.calibration(truth, ladder)
