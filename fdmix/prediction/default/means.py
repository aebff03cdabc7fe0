"""From the expected curve to one for each cluster, with the clusters' prior and what widens them.

The expected curve is a weighted sum of past curves, and so holds a known share of each cluster.
Exchanging those shares for the whole of cluster c gives that cluster's mean:

    m_c = expected + centre_c - sum_j share_j centre_j.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdmix.data.calendar import HOLIDAY
from fdmix.data.container import attached
from fdmix.data.fdata import FData
from fdmix.data.labelling import name_curves
from fdmix.errors import warn
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask
from fdmix.numerics.conditioning import remaining_factor
from fdmix.numerics.frequencies import bands_of, from_cosines, to_cosines
from fdmix.numerics.memo import Memo
from fdmix.prediction.default.contributions import contributions
from fdmix.prediction.default.design import UNSEEN, Design, Prior
from fdmix.prediction.default.expectation import Expectation, Known

_PRIOR_CURVES = 4.0  # the weight of the clusters' own means in their centres
_PRIOR_HOLIDAYS = 3.0  # the weight of the belief that a holiday only changes the cluster
_FOLLOWING = 0.8  # the part of the prior that follows the latest curves' clusters
_PLAIN_BIAS = 4.0  # times what chance gives a squared mean
_SLOW_BANDS = 3  # whose shares say which cluster is current
_ABSENT_CURVES = 90  # the latest, which show what an absent covariate could have done


class Extra(NamedTuple):
    """What one curve adds to each covariance: for the unseen curves before, or an absent driver."""

    means: Means
    growth: Floats
    absent: Mask
    #: For each curve before that is partly seen: its gaps, its gain, and whether it is the last.
    unfinished: tuple[tuple[Mask, Floats, bool], ...] = ()

    @property
    def key(self) -> tuple[bytes, ...]:
        gains = (gain.tobytes() for _, gain, _ in self.unfinished)
        return self.growth.tobytes(), self.absent.tobytes(), *gains

    def covariance(self) -> Floats:
        means, late = self.means, bool(self.growth.any())
        rows = [means.lost(self.absent, late)]
        if late:
            rows.append(means.passed_on(means.pooled.T, self.growth, True))
        for gaps, gain, last in self.unfinished:
            unknown = remaining_factor(means.pooled, gaps, slice(0, len(means.pooled)))
            rows.append(means.passed_on(unknown, gain, last))
        stacked = np.vstack(rows)
        return stacked.T @ stacked


class Expected(NamedTuple):
    """All that is known of some curves before their readings."""

    means: Floats  # (curve, cluster, point)
    prior: Floats  # (curve, cluster)
    novel: Mask  # whether a covariate has a level that was never seen
    sizes: Floats  # (curve, 1): the scale of the whole curve, against the usual
    shapes: Floats  # (curve, cluster, point): that of each point, against the curve's
    extras: Sequence[Extra | None]


def split_scales(scales: Floats) -> tuple[Floats, Floats]:
    """Each whole curve's scale, and that of its points against it, which only widens them."""
    sizes = np.sqrt(np.mean(scales**2, axis=1, keepdims=True))
    return sizes, scales / sizes


def fit_centres(
    values: Floats, labels: Integers, known: Known, weights: Floats
) -> tuple[Floats, Floats]:
    """The clusters' centres, and what is left of each curve's error as if it had been left out."""
    indicators, bands = np.eye(known.shares.shape[1])[labels], bands_of(values.shape[1])
    own = (indicators.T * weights) + 1e-9 * weights / weights.sum()
    centres = to_cosines(own @ values / own.sum(1, keepdims=True))
    centres -= centres.mean(0)
    left = to_cosines(values - known.expected)
    for band in range(bands[-1] + 1) if len(centres) > 1 else ():
        surprise, columns = indicators - known.shares[..., band], bands == band
        inverse = np.linalg.inv(
            (surprise.T * weights) @ surprise + _PRIOR_CURVES * np.eye(len(centres))
        )
        centres[:, columns] += (
            inverse @ (surprise.T * weights) @ (left[:, columns] - surprise @ centres[:, columns])
        )
        leverage = np.minimum(((surprise @ inverse) * surprise).sum(1) * weights, 0.5)
        left[:, columns] = (left[:, columns] - surprise @ centres[:, columns]) / (
            1 - leverage[:, None]
        )
    return from_cosines(centres), from_cosines(left)


def fit_bias(residuals: Floats) -> Floats:
    """The mean that the residuals plainly have, band by band.

    Robustness weights pull the expected curve towards the median, which for skewed values, such as
    rare counts, is far from the mean.
    """
    cosines, bands = to_cosines(residuals), bands_of(residuals.shape[1])
    mean = cosines.mean(0)
    by_chance = np.bincount(bands, cosines.var(0)) / len(cosines)
    kept = 1 - _PLAIN_BIAS * by_chance / (np.bincount(bands, mean**2) + TINY**0.5)
    return from_cosines(mean * np.maximum(kept, 0)[bands])


class Overall(NamedTuple):
    """The parts of the errors' covariance, whatever the cluster."""

    within: Floats  # (cluster, point, point): Cholesky factors
    shares: Floats
    surprise: Floats  # (cluster, cluster): the covariance of the indicators, about their shares


@dataclass(frozen=True, eq=False)
class Means:
    expectation: Expectation
    design: Design
    prior: Prior
    centres: Floats  # (cluster, point)
    bias: Floats  # (point,)
    usual_shapes: Floats  # (cluster, point): of the scale, which the covariances hold already
    overall: Overall
    memo: Memo = field(default_factory=Memo, init=False)

    def __call__(self, x: FData) -> Expected:
        return self.expected(x, self.expectation(x))

    def expected(self, x: FData, known: Known) -> Expected:
        codes = self.design.codes(x)
        self._warn_of_unknowns(x, codes, known.absent)
        prior, means = self.prior(codes), known.expected[:, None]
        if len(self.centres) > 1:
            means = (self._without_clusters(known) - self._by_chance(x))[:, None] + self.centres
            if self.expectation.timeline is not None:
                current = known.shares[..., :_SLOW_BANDS].mean(2).clip(1e-9)
                prior += _FOLLOWING * (current / current.sum(1, keepdims=True) - prior)
        means = means + self.bias
        sizes, shapes = split_scales(known.scales)
        shapes = shapes[:, None] / self.usual_shapes
        extras = [
            Extra(self, growth, absent) if growth.any() or absent.any() else None
            for growth, absent in zip(known.growth, known.absent, strict=True)
        ]
        return Expected(means, prior, (codes == UNSEEN).any(0), sizes, shapes, extras)

    def _without_clusters(self, known: Known) -> Floats:
        held = (known.shares[..., bands_of(known.expected.shape[1])] * self._cosines).sum(1)
        return known.expected - from_cosines(held)

    def _by_chance(self, x: FData) -> Floats:
        """The part of a coming public holiday's effect that is not expected to recur.

        A holiday mostly moves a day to another cluster. What it does besides differs from one to
        the next, and was learnt from only a few.
        """
        expectation, found = self.expectation, np.zeros(x.values.shape)
        if HOLIDAY not in self.design.levels or HOLIDAY not in attached(x):
            return found
        coming = attached(x)[HOLIDAY].astype(bool)
        if coming.any():
            coming &= expectation.positions_of(x) > expectation.tracker.position
        if coming.any():
            days = x[coming], x[coming].assign(**{HOLIDAY: False})
            holiday, ordinary = (self._without_clusters(expectation(each)) for each in days)
            seen = np.count_nonzero(attached(expectation.past)[HOLIDAY])
            found[coming] = (holiday - ordinary) * _PRIOR_HOLIDAYS / (_PRIOR_HOLIDAYS + seen)
        return found

    def passed_on(self, rows: Floats, gain: Floats, carried: bool) -> Floats:
        """What errors like these rows do to a later curve, by a gain for each band."""
        moved = from_cosines(to_cosines(rows) * gain[bands_of(rows.shape[1])])
        return moved + rows @ self.carry_matrix if carried else moved

    def lost(self, absent: Mask, late: bool) -> Floats:
        """Rows whose products are the covariance of what absent covariates would have added."""
        if not absent.any():
            return np.empty((0, self.centres.shape[1]))
        found = self.memo.get("terms", lambda: contributions(self.expectation, _ABSENT_CURVES))
        effects = (found.whole if late else found.news)[:, absent].sum(1)
        return (effects - effects.mean(0)) / np.sqrt(len(effects))

    @cached_property
    def pooled(self) -> Floats:
        """The Cholesky factor of that covariance."""
        within, shares, surprise = self.overall
        covariance = self.centres.T @ surprise @ self.centres
        for factor, share in zip(within, shares, strict=True):
            covariance += share * factor @ factor.T
        return np.linalg.cholesky(covariance)

    @cached_property
    def _cosines(self) -> Floats:
        return to_cosines(self.centres)

    @cached_property
    def carry_matrix(self) -> Floats:
        """A row of errors times this is what is carried over to the next curve."""
        return self.expectation.tracker.carried_from(np.eye(self.centres.shape[1]))

    def _warn_of_unknowns(self, x: FData, codes: Integers, absent: Mask) -> None:
        self.design.warn_of_unknowns(x, codes)
        for term, rows in zip(self.expectation.tracker.layout.basis.terms, absent.T, strict=True):
            name = getattr(term, "covariate", None)
            if name is not None and name not in self.design.levels and rows.any():
                warn(
                    f"The model uses {name}, which is not known for {name_curves(x, rows)}, so the "
                    "interval is wider. Attach it with assign to do better."
                )
