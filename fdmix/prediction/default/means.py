"""From the expected curve to one for each cluster, with the clusters' prior and what widens them.

The expected curve is a weighted sum of past curves, and so holds a known share of each cluster.
Exchanging those shares for the whole of cluster c gives equation 4 of the default model:

    m_c = expected + centre_c - sum_j share_j centre_j.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.container import name_curves
from fdmix.data.fdata import FData
from fdmix.errors import warn
from fdmix.expectation.stage import FirstStage, Moments
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask
from fdmix.numerics.conditioning import remaining_factor
from fdmix.numerics.frequencies import from_cosines, octaves_of, to_cosines
from fdmix.numerics.knots import Knots
from fdmix.prediction.default.prior import UNSEEN, Categories, Prior, following

_PRIOR_CURVES = 4.0  # the weight of the clusters' own means in their centres
_PLAIN_BIAS = 4.0  # times what chance gives a squared mean


class Unfinished(NamedTuple):
    """An earlier curve that is only partly seen, so that its error is still in doubt."""

    gaps: Mask  # up to its cut-off
    gain: Floats  # (band,): how much of its error reaches the later curve
    last: bool  # whether it comes just before


class AddedVariance(NamedTuple):
    """What one curve adds to each covariance, for unseen curves before or a covariate in doubt."""

    means: ClusterMeans
    growth: Floats
    absent: Mask
    doubt: Floats | None
    unfinished: tuple[Unfinished, ...] = ()

    @property
    def key(self) -> tuple[bytes, ...]:
        gains = (each.gain.tobytes() for each in self.unfinished)
        doubt = b"" if self.doubt is None else self.doubt.tobytes()
        return self.growth.tobytes(), self.absent.tobytes(), doubt, *gains

    def if_any(self) -> AddedVariance | None:
        needed = self.unfinished or self.doubt is not None or self.growth.any() or self.absent.any()
        return self if needed else None

    def covariance(self) -> Floats:
        """At the knots."""
        stage, pooled, knots = self.means.stage, self.means.pooled, self.means.knots
        rows = [stage.lost(self.absent, late := bool(self.growth.any()))]
        if self.doubt is not None:
            rows.append(self.doubt)
        if late:
            rows.append(stage.grown(knots.interpolated(pooled.T), self.growth))
        for gaps, gain, last in self.unfinished:
            unknown = remaining_factor(pooled, knots.gaps(gaps), slice(0, len(pooled)))
            unknown = knots.interpolated(unknown)
            rows.append(
                stage.scaled_by_band(unknown, gain) + (stage.carried(unknown) if last else 0)
            )
        stacked = knots.binned(np.vstack(rows))
        return stacked.T @ stacked


class ClusterMoments(NamedTuple):
    """All that is known of some curves before their readings."""

    means: Floats  # (curve, cluster, point)
    prior: Floats  # (curve, cluster)
    novel: Mask  # whether a covariate has a level that was never seen
    sizes: Floats  # (curve, 1): the scale of the whole curve, against the usual
    shapes: Floats  # (curve, cluster, point): that of each point, against the curve's
    added: Sequence[AddedVariance | None]

    def of_rows(self, rows: Integers) -> ClusterMoments:
        arrays: list[Any] = [np.asarray(each)[rows] for each in self[:-1]]
        return ClusterMoments._make([*arrays, [self.added[row] for row in rows]])

    @classmethod
    def joined(cls, pieces: Sequence[ClusterMoments]) -> ClusterMoments:
        *arrays, added = zip(*pieces, strict=True)
        return cls._make([*map(np.concatenate, arrays), list(itertools.chain(*added))])


class ErrorSources(NamedTuple):
    """The parts of the errors' covariance, whatever the cluster."""

    within: Floats  # (cluster, knot, knot): Cholesky factors
    shares: Floats
    surprise: Floats  # (cluster, cluster): the covariance of the indicators, about their shares


@dataclass(frozen=True, eq=False)
class ClusterMeans:
    stage: FirstStage
    categories: Categories
    prior: Prior
    centres: Floats  # (cluster, point)
    bias: Floats  # (point,)
    usual_shapes: Floats  # (cluster, point): of the scale, which the covariances hold already
    sources: ErrorSources

    def __call__(self, x: FData) -> ClusterMoments:
        return self.by_cluster(x, self.stage(x))

    def by_cluster(self, x: FData, moments: Moments) -> ClusterMoments:
        codes = self.categories.codes(x)
        if (codes < 0).any() or moments.absent.any():
            self._warn_of_unknowns(x, codes, moments.absent)
        prior, means = self.prior(codes), moments.mean[:, None]
        if len(self.centres) > 1:
            means = self.without_clusters(x, moments)[:, None] + self.centres
            if self.stage.timeline is not None:
                prior = following(prior, moments.shares)
        sizes, shapes = split_scales(moments.scales)
        return ClusterMoments(
            means=means + self.bias,
            prior=prior,
            novel=(codes == UNSEEN).any(0),
            sizes=sizes,
            shapes=shapes[:, None] / self.usual_shapes,
            added=[
                AddedVariance(self, *causes).if_any()
                for causes in zip(moments.growth, moments.absent, moments.doubts, strict=True)
            ],
        )

    @property
    def knots(self) -> Knots:
        return Knots.of(len(self.bias), self.sources.within.shape[-1])

    @cached_property
    def pooled(self) -> Floats:
        """The Cholesky factor of the covariance of an error, if the cluster is not known."""
        within, shares, surprise = self.sources
        centres = self.knots.binned(self.centres)
        covariance = centres.T @ surprise @ centres
        for factor, share in zip(within, shares, strict=True):
            covariance += share * factor @ factor.T
        return np.linalg.cholesky(covariance)

    def without_clusters(self, x: FData, moments: Moments) -> Floats:
        """The expected curves, less the clusters' centres in the shares that they hold."""
        held = (moments.shares[..., octaves_of(moments.mean.shape[1])] * self._cosines).sum(1)
        return moments.mean - self.stage.relative_sd * from_cosines(held)

    @cached_property
    def _cosines(self) -> Floats:
        return to_cosines(self.centres / self.stage.relative_sd)

    def _warn_of_unknowns(self, x: FData, codes: Integers, absent: Mask) -> None:
        self.categories.warn_of_unknowns(x, codes)
        for name, rows in self.stage.absent_covariates(absent):
            if name not in self.categories.levels:
                warn(
                    f"The model uses {name}, which is not known for {name_curves(x, rows)}, so the "
                    "interval is wider. Attach it with assign to do better."
                )


def split_scales(scales: Floats) -> tuple[Floats, Floats]:
    """Each whole curve's scale, and that of its points against it, which only widens them."""
    sizes = np.sqrt(np.vecdot(scales, scales)[:, None] / scales.shape[1])
    return sizes, scales / sizes


def fit_centres(
    values: Floats, labels: Integers, moments: Moments, weights: Floats, relative_sd: Floats
) -> tuple[Floats, Floats]:
    """The clusters' centres, and what is left of each curve's error as if it had been left out."""
    indicators, bands = np.eye(moments.shares.shape[1])[labels], octaves_of(values.shape[1])
    own = (indicators.T * weights) + 1e-9 * weights / weights.sum()
    centres = to_cosines(own @ values / own.sum(1, keepdims=True) / relative_sd)
    centres -= centres.mean(0)
    left = to_cosines((values - moments.mean) / relative_sd)
    for band in range(bands[-1] + 1) if len(centres) > 1 else ():
        surprise, columns = indicators - moments.shares[..., band], bands == band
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
    return relative_sd * from_cosines(centres), relative_sd * from_cosines(left)


def fit_bias(residuals: Floats) -> Floats:
    """The mean that the residuals plainly have, band by band.

    Robustness weights pull the expected curve towards the median, which for skewed values, such as
    rare counts, is far from the mean.
    """
    cosines, bands = to_cosines(residuals), octaves_of(residuals.shape[1])
    mean = cosines.mean(0)
    by_chance = np.bincount(bands, cosines.var(0)) / len(cosines)
    kept = 1 - _PLAIN_BIAS * by_chance / (np.bincount(bands, mean**2) + TINY**0.5)
    return from_cosines(mean * np.maximum(kept, 0)[bands])
