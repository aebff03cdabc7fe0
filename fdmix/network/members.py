"""What a sum needs to know of a detector, beside its forecast. A worker finds it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.fitted import state_of
from fdmix.expectation.stage import warm_up
from fdmix.forecast.result import Forecast
from fdmix.numerics.arrays import TINY, Floats, Integers, observed_mean
from fdmix.prediction.past_errors import cutoff_of, past_errors

#: The levels of the quantiles that give a forecast's mean absolute deviation.
LADDER = (np.arange(8) + 0.5) / 8

_PAST_CURVES = 60
_LARGEST = 3  # times the usual error, so that a wild reading or a holiday does not drown the rest


class Errors(NamedTuple):
    """Of a forecast's points, or of its totals as a single point."""

    sizes: Floats  # (curve, point): the mean absolute deviation of the forecast
    past: Floats  # (cut-off, past curve, point): in units of their own, and 0 in gaps


class Member(NamedTuple):
    labels: pd.Index  # of the past curves
    cutoffs: Integers  # for each curve, which of the distinct cut-offs it has
    points: Errors
    totals: Errors | None
    lowest: float  # that a value can be

    @classmethod
    def of(
        cls, model: Any, found: Any, points: Floats, totals: Floats | None, rows: slice
    ) -> Member:
        """`points` and `totals` hold the mean, and then the quantiles at the `LADDER`."""
        past, t = model.data[warm_up(len(model.data)) :][-_PAST_CURVES:], found.mean.t
        columns, lowest = np.searchsorted(past.t, t), -np.inf
        seen = np.arange(len(past.t)) < np.full((len(found.mean), 1), columns[0])
        if isinstance(found, Forecast):
            readings = state_of(found).partial.values
            seen, lowest = ~np.isnan(readings), state_of(found).bounds.lowest(readings).min()
        distinct, cutoffs = np.unique(list(map(cutoff_of, seen[rows])), return_inverse=True)
        errors = np.array([past_errors(model, past, np.arange(len(past.t)) < c) for c in distinct])
        errors = errors[..., columns]
        means = observed_mean(errors, 2)[..., None]
        of_totals = None if totals is None else _errors(totals[:, rows, None], means)
        return cls(past.curves, cutoffs, _errors(points[:, rows], errors), of_totals, float(lowest))


def mean_deviation(mean: Floats, ladder: Floats) -> Floats:
    """Whatever of the mean the quantiles miss lies further out, as for a rare count."""
    return np.abs(ladder - mean).mean(0) + np.abs(ladder.mean(0) - mean)


def _errors(found: Floats, past: Floats) -> Errors:
    for _ in range(2):
        usual = observed_mean(np.abs(past), 1)[:, None]
        past = (past / (usual + TINY)).clip(-_LARGEST, _LARGEST)
    return Errors(mean_deviation(found[0], found[1:]), np.nan_to_num(past))
