"""The curves that a first stage has seen, with what it expected of each before seeing it.

An expected curve is an average of past curves, in which each has some weight. The indicators of
their clusters can be averaged with the same weights. That gives the share of each cluster that the
expected curve holds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdmix.data.calendar import Timeline
from fdmix.data.container import attached, attached_curves, sampled
from fdmix.data.fdata import FData, concat
from fdmix.data.support import Bounds, Stated
from fdmix.expectation.scales import Scales
from fdmix.numerics.arrays import Floats, Integers, Mask, batches
from fdmix.numerics.frequencies import octaves_of, scaled_by_octave

NEXT = 1.5  # a curve this near to the one before follows it directly

_SLOW = 7.0  # in curves: the width of the running mean that is the slow level


class Hindcast(NamedTuple):
    """Forecasts of the curves that were seen: from those before, or if undated from the others."""

    mean: Floats  # (curve, point)
    inflation: Floats  # (curve,): of the error's standard deviation, by what was not yet known
    shares: Floats  # (curve, cluster, octave)

    @classmethod
    def of_one_cluster(cls, mean: Floats, inflation: Floats) -> Hindcast:
        return cls(mean, inflation, np.ones((len(mean), 1, octaves_of(mean.shape[1])[-1] + 1)))


class Previous(NamedTuple):
    """For each of some curves, the latest one before it that was seen."""

    values: Floats  # (curve, point), without gaps
    errors: Floats  # (curve, point), or 0 if they confirmed a step, which the level now holds
    inflation: Floats  # (curve,), as in `Hindcast`
    lags: Floats  # (curve,): how many curves back it lies; infinite if there is none
    have_ended: Mask  # (curve,): whether it comes just before, and its last point was seen


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The past curves and their hindcast, whose errors are those of real forecasts."""

    data: FData  # in order of date
    filled: Floats  # its values, without gaps
    indicators: Floats  # (curve, cluster)
    timeline: Timeline | None
    stated: Stated  # the user's bounds
    unit: float  # the spread of the values
    relative_sd: Floats  # (point,): curves are divided by this before they are split into octaves
    hindcast: Hindcast
    scales: Scales
    start: int  # the errors of the curves before this one are no guide
    settles: bool  # whether that holds for the next few too, as it does for a filter
    known_sizes: Floats | None = None  # `recent_sizes`, if they need not be worked out again

    @property
    def warm_up(self) -> int:
        """How many of the first curves have errors that are no guide."""
        settling = self.settles and self.timeline is not None
        return self.start + (warm_up(len(self.data)) if settling else 0)

    @property
    def errors(self) -> Floats:
        """The hindcast's errors, which are NaN in gaps."""
        return self.data.values - self.hindcast.mean

    @cached_property
    def recent_sizes(self) -> Floats:
        """The running mean of the errors' sizes before each curve, and after the last."""
        if self.known_sizes is not None:
            return self.known_sizes
        if self.timeline is None:
            return np.ones((len(self.data) + 1, 1))
        errors = self.errors / self.hindcast.inflation[:, None]
        errors[: self.warm_up] = np.nan
        return self.scales.running_sizes(self.hindcast.mean, errors, np.ones(errors.shape[1]))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return Bounds.of(self.data.values, self.stated)[:2]

    @cached_property
    def positions(self) -> Floats:
        """The dates of the past curves, counted in curves."""
        if self.timeline is None:
            return np.zeros(len(self.data))
        return self.timeline.positions(self.data.curves)

    def positions_of(self, x: FData, latest: float) -> Floats:
        """An undated curve comes next after the `latest`."""
        if self.timeline is None:
            return np.full(len(x), latest + 1)
        return self.timeline.positions(x.curves, undated=latest + 1)

    def rows_of(self, x: FData) -> Integers:
        """The past curve that has the date and the covariates of each, or -1."""
        rows = self.data.curves.get_indexer(x.curves)
        return np.where(_same_covariates(x, self.data, rows), rows, -1) if rows.max() >= 0 else rows

    def scaled_by_octave(self, values: Floats, factors: Floats) -> Floats:
        return self.relative_sd * scaled_by_octave(values / self.relative_sd, factors)

    def with_clusters(self, indicators: Floats, shares: Floats) -> Record:
        hindcast = self.hindcast._replace(shares=shares)
        return replace(
            self, indicators=indicators, hindcast=hindcast, known_sizes=self.recent_sizes
        )

    def extended(self, x: FData, filled: Floats, indicators: Floats, row: Hindcast) -> Record:
        """With one more curve."""
        later = replace(
            self,
            data=concat([self.data, x]),
            filled=np.vstack([self.filled, filled]),
            indicators=np.vstack([self.indicators, indicators]),
            hindcast=Hindcast(*map(np.concatenate, zip(self.hindcast, row, strict=True))),
            known_sizes=None,
        )
        if self.timeline is None or not later.warm_up == self.warm_up <= len(self.data):
            return later
        errors = (x.values - row.mean) / row.inflation[:, None]
        sizes = self.scales.running_sizes(row.mean, errors, self.recent_sizes[-1])
        return replace(later, known_sizes=np.vstack([self.recent_sizes, sizes[1:]]))


def warm_up(size: int) -> int:
    """The first dated curves show how little was known, not how curves vary."""
    return min(7, max(size // 5, 1))


def slow_level(positions: Floats, values: Floats) -> Floats:
    """A Gaussian running mean over the curves."""
    level = np.empty(values.shape)
    for rows in batches(len(values), 16 * len(values)):
        near = np.flatnonzero(
            (positions > positions[rows].min() - 4 * _SLOW)
            & (positions < positions[rows].max() + 4 * _SLOW)
        )
        weights = np.exp(
            -0.5 * np.minimum(((positions[rows, None] - positions[near]) / _SLOW) ** 2, 100)
        )
        level[rows] = weights @ values[near] / weights.sum(1, keepdims=True)
    return level


def unit_of(values: Floats) -> float:
    centre = values.mean(0)
    return float(np.std(values - centre)) or float(np.abs(centre).max()) or 1.0


def _same_covariates(x: FData, past: FData, rows: Integers) -> Mask:
    """Whether each curve has the covariates of that row of the past."""
    same = np.ones(len(x), dtype=bool)
    for name, column in attached(past).items():
        own = attached(x).get(name, np.full(len(x), None))
        same &= (own == column[rows]) | ((own != own) & (column[rows] != column[rows]))
    for name, curves in attached_curves(past).items():
        if name not in attached_curves(x):
            return np.zeros(len(x), dtype=bool)
        own = attached_curves(x)[name]
        same &= np.isclose(sampled(own, curves.t), curves.values[rows], 0, 0, equal_nan=True).all(1)
    return same
