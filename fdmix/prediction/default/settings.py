"""Fit the default parts to some clusters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fitted import state_of
from fdmix.data.support import Bounds, Stated
from fdmix.data.timeline import Timeline
from fdmix.numerics import autoregression
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, shortened
from fdmix.numerics.memo import Memo
from fdmix.prediction.default import covariances
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Covariance
from fdmix.prediction.default.design import Design, Prior
from fdmix.prediction.default.estimation import warm_up
from fdmix.prediction.default.expectation import Expectation
from fdmix.prediction.default.means import Means, Overall, fit_bias, fit_centres, split_scales
from fdmix.prediction.default.model import Gaussians
from fdmix.prediction.protocols import Term

MOST_POINTS = 4000
MOST_RECENT = 400  # dated curves that the covariances are estimated from

_LEAST_SMOOTHED = 8  # curves, or else a cluster takes the components of all
_KERNELS = Memo(4)


@dataclass(frozen=True, eq=False)
class Settings:
    """All that the default parts depend on but the clusters. Calling it fits them."""

    terms: tuple[Term, ...]
    covariates: tuple[str, ...]  # the categorical ones
    shrinkage: float
    covariance: Covariance
    bounds: Stated = None
    smoothed: bool = False  # whether what is shrunk is the covariance of an FPCA, not the sample's
    #: That of dated curves uses only the past of each, so one serves for all folds of them.
    expectation: Expectation | None = None

    def for_clusters(self, clustering: Clustering) -> Settings:
        """With the expectation of these curves, which is fitted only if the grid is new."""
        x, expectation = clustering.data, self.expectation
        if Timeline.of(x.curves) is None:
            return self
        if (
            expectation is None
            or expectation.sweep is None
            or expectation.values.shape != x.values.shape
        ):
            expectation = Expectation.fit(
                x, clustering.completed, self.terms, self.covariance.robust, self.bounds
            )
        return replace(self, expectation=expectation.with_clusters(x, clustering.labels))

    def __call__(self, clusters: SubspaceClusters) -> Gaussians:
        state, constants = state_of(clusters), self.covariance
        x, labels, expectation = state.data, state.labels, self.expectation
        if expectation is None:
            whole = Expectation.fit(x, state.completed, self.terms, constants.robust, self.bounds)
            expectation, rows = whole.with_clusters(x, labels), np.arange(len(x))
        else:
            rows = expectation.past.curves.get_indexer(x.curves)
        ages = expectation.tracker.position - expectation.positions[rows]
        recency = 1 / (1 + ages / constants.memory)
        design = Design.of(x, self.covariates)
        prior = Prior.fit(labels, state.k, design.codes(x), recency)

        used = informative(expectation, rows)
        rows, labels, recency = rows[used], labels[used], recency[used]
        known, values = expectation.of_rows(rows), expectation.values[rows]
        seen = ~np.isnan(expectation.past.values[rows])
        centres, residuals = fit_centres(values, labels, known, recency * seen.mean(1))
        sizes, shapes = split_scales(known.scales)
        bias = fit_bias(residuals)
        residuals = (residuals - bias) / sizes
        weights = recency * (_robustness_weights(residuals, labels) if constants.robust else 1)
        # A covariance that is hardly shrunk needs all the curves it can get: even their weights.
        weights **= np.sqrt(min(self.shrinkage / USUAL_SHRINKAGE, 1))
        least = 1e-12 * expectation.unit**2 + 1e-20 * np.mean(values**2)

        own = (labels == np.arange(state.k)[:, None]) * weights
        counts = own.sum(1) ** 2 / ((own**2).sum(1) + TINY)  # the effective numbers of curves
        pooled = own * (counts / (own.sum(1) + TINY))[:, None]
        pooled += max(constants.pooled_curves, 1e-9) * weights / weights.sum()
        usual_shapes = np.sqrt(pooled @ shapes**2 / pooled.sum(1, keepdims=True))
        profiles = pooled @ values / pooled.sum(1, keepdims=True)

        def factor(c: int) -> Floats:
            found = self._ordinary(x.t, residuals, seen, pooled[c], profiles[c], least)
            if self.smoothed:
                rows = (labels == c) | (counts[c] < _LEAST_SMOOTHED)
                own = state.estimator.fit(np.where(seen, residuals, np.nan)[rows])
                found *= self.shrinkage
                found += (1 - self.shrinkage) * own.factor.T @ own.factor
                found[np.diag_indices(len(found))] += (1 - self.shrinkage) * own.noise_variance
            return shortened(np.linalg.cholesky(found))

        factors = self.factors(x.t, factor, profiles, values)
        surprise = (np.eye(state.k)[labels] - known.shares[..., 0]) / sizes
        moments = (surprise.T * weights) @ surprise / weights.sum()
        overall = Overall(factors[0], own.sum(1) / own.sum(), moments)
        means = Means(expectation, design, prior, centres, bias, usual_shapes, overall)
        return Gaussians(constants, means, factors, Bounds.of(x.values, self.bounds), profiles)

    def factors(
        self, t: Floats, ordinary: Callable[[int], Floats], profiles: Floats, values: Floats
    ) -> Floats:
        """Each cluster's ordinary Cholesky factor, and that of its contamination component."""
        centred, factors = values - values.mean(0), np.empty((2, len(profiles), len(t), len(t)))
        for c, profile in enumerate(profiles):
            factors[0, c] = ordinary(c)
            factors[1, c] = factors[0, c] @ factors[0, c].T  # in place: a fine grid's are large
            factors[1, c] = np.linalg.cholesky(
                covariances.contaminated(
                    factors[1, c], profile, centred, _kernels(t), self.covariance
                )
            )
        return factors

    def _ordinary(
        self,
        t: Floats,
        residuals: Floats,
        seen: Mask,
        weights: Floats,
        profile: Floats,
        least: float,
    ) -> Floats:
        constants, shrinkage = self.covariance, 1.0 if self.smoothed else self.shrinkage
        found = covariances.shrunken(
            residuals, seen, weights, profile, _kernels(t), shrinkage, least, constants
        )
        share = (
            constants.autoregression * min(self.shrinkage / USUAL_SHRINKAGE, 1) * seen.mean() ** 4
        )
        if share > 0.01 and 4 <= len(t) <= autoregression.MOST_POINTS and residuals.any():
            weights = weights / weights.sum()
            moments, curves = (residuals.T * weights) @ residuals, 1 / (weights @ weights)
            found += share * (
                autoregression.implied_covariance(moments, curves, profile - profile.min()) - found
            )
        return found


def informative(expectation: Expectation, rows: Integers) -> Mask:
    """Of dated curves, the first show little, and neither do those of long ago."""
    if expectation.timeline is None:
        return np.ones(len(rows), dtype=bool)
    count = len(expectation.past)
    used = rows >= max(warm_up(count), count - MOST_RECENT)
    return used if used.any() else ~used


def _robustness_weights(residuals: Floats, labels: Integers) -> Floats:
    """Roots of Student-t weights: 1 up to a cluster's median distance, and less beyond."""
    weights = np.ones(len(residuals))
    for rows in labels == np.unique(labels)[:, None]:
        squares = residuals[rows] ** 2
        spread = squares.mean(0)
        distances = squares @ (1 / (spread + spread.mean() / 2 + TINY)) + TINY
        weights[rows] = np.sqrt(np.clip(2.5 / (1.5 + distances / np.median(distances)), 1e-6, 1))
    return weights


def _kernels(t: Floats) -> covariances.Kernels:
    return _KERNELS.get(t.tobytes(), lambda: covariances.Kernels(t))
