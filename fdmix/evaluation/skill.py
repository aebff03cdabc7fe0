"""The baseline of a backtest's skill: the training curves' mean, by weekday if they are days."""

from __future__ import annotations

import numpy as np

from fdmix.data import calendar
from fdmix.data.domains import T, points_in
from fdmix.data.fdata import FData
from fdmix.evaluation.trial import Trial
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.numerics.grids import bridge_gaps


def baseline_errors(train: FData, test: FData, trial: Trial) -> Floats:
    """Its mean squared errors over (cutoff, curve), on the points that the models are scored on."""
    squares, errors = (_expected(train, test) - test.values) ** 2, []
    for tau in trial.cutoffs:
        ahead = points_in(T(tau, trial.kappas[-1]), test.t, test.t_name)
        errors.append(observed_mean(squares[:, ahead], 1, test.weights[ahead]))
    return np.array(errors)


def baseline_name(train: FData, test: FData) -> str:
    return f"the training curves' {'weekday means' if _are_days(train, test) else 'mean'}"


def _expected(train: FData, test: FData) -> Floats:
    overall = bridge_gaps(train.t, observed_mean(train.values)[None])
    if not _are_days(train, test):
        return overall
    past, coming = (calendar.weekday_numbers(x.curves) for x in (train, test))
    means = np.array([observed_mean(train.values[past == day]) for day in range(7)])
    return np.where(np.isnan(means), overall, means)[coming]


def _are_days(train: FData, test: FData) -> bool:
    return calendar.are_days(train.curves) and isinstance(test.curves, type(train.curves))
