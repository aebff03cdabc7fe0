"""The "bayes" classifier and the "shrinkage" regression, which share one model.

In each cluster a curve is either ordinary or a stray, and either way it is heavy-tailed around
its expected curve. The classifier is Bayes' rule and the regression is the conditional mean.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdmix.data.fdata import FData
from fdmix.numerics.arrays import Floats, Integers, observed_span, softmax
from fdmix.numerics.conditioning import condition
from fdmix.numerics.memo import Memo
from fdmix.prediction.gaussian import covariances
from fdmix.prediction.gaussian.design import UNSEEN, Design, Prior
from fdmix.prediction.gaussian.means import Means, fit_means

MOST_POINTS = 4000
USUAL_SHRINKAGE = 0.7
DEGREES = 15.0  # of freedom of the Student-t likelihood
STRAY_CHANCE = 0.15
POOLED_CURVES = 6.0  # the weight of all clusters' residuals in the covariance of each
MEMORY = 80.0  # in curves: one of this age has a quarter of the weight of the latest

_KERNELS = Memo(4)


class Posterior(NamedTuple):
    """What the observed points imply. The second axis of each is (ordinary, stray)."""

    membership: Floats  # (curve, cluster)
    within: Floats  # (curve, 2, cluster): the probability of each kind, given the cluster
    means: Floats  # (curve, 2, cluster, point)
    scales: Floats  # (curve, 2, cluster, point): standard deviations
    misfit: Floats  # (curve, 2): to the nearest cluster, in level and in shape

    @property
    def by_cluster(self) -> Floats:
        return np.einsum("nsc,nsct->nct", self.within, self.means)


@dataclass(frozen=True, eq=False)
class Gaussians:
    design: Design
    prior: Prior
    means: Means
    factors: Floats  # (2, cluster, point, point): Cholesky factors of the covariances
    variances: Floats  # (cluster, point), of ordinary curves
    floor: float

    @classmethod
    def fit(
        cls,
        x: FData,
        values: Floats,
        labels: Integers,
        shrinkage: float,
        covariates: tuple[str, ...],
    ) -> Gaussians:
        """`values` are those of `x` with the gaps filled in."""
        design = Design.of(x, covariates)
        codes, times = design.codes(x), design.times(x)
        k, seen = labels.max() + 1, ~np.isnan(x.values)
        recency = np.ones(len(x)) if times is None else (1 - times / MEMORY) ** -2
        means, residuals, trust = fit_means(values, labels, codes, times, recency * seen.mean(1))

        kernels = _KERNELS.get(x.t.tobytes(), lambda: covariances.Kernels(x.t))
        # A covariance that is hardly shrunk needs all the curves it can get.
        weights = (trust * np.sqrt(recency)) ** min(shrinkage / USUAL_SHRINKAGE, 1) ** 0.5
        centred = values - values.mean(0)
        least = 1e-12 * np.mean(centred**2) + 1e-20 * np.mean(values**2) or 1e-20
        factors, variances = np.empty((2, k, len(x.t), len(x.t))), np.empty((k, len(x.t)))
        for c, mean in enumerate(means.centres):
            own = weights * (labels == c)
            pooled = own * own.sum() / (own @ own) + POOLED_CURVES * weights / weights.sum()
            usual = covariances.shrunken(residuals, seen, pooled, mean, kernels, shrinkage, least)
            factors[0, c], variances[c] = np.linalg.cholesky(usual), usual.diagonal()
            factors[1, c] = np.linalg.cholesky(covariances.stray(usual, mean, centred, kernels))
        prior = Prior.fit(labels, k, codes, np.sqrt(recency))
        return cls(design, prior, means, factors, variances, x._floor)

    def posterior(self, partial: FData, wanted: slice) -> Posterior:
        values, codes = partial.values, self.design.codes(partial)
        expected = self.means(codes, self.design.times(partial))
        cutoff, count = observed_span(values).stop, (~np.isnan(values)).sum(1)[:, None, None]
        centred = values[:, None, :cutoff] - expected[..., :cutoff]
        found = [
            [condition(factor, centred[:, c], wanted) for c, factor in enumerate(kind)]
            for kind in self.factors
        ]
        shift, variance, distance, log_root = (
            np.moveaxis(np.array([[each[i] for each in kind] for kind in found]), 2, 0)
            for i in range(4)
        )
        astray = np.where((codes == UNSEEN).any(0), 0.5, STRAY_CHANCE)
        prior = np.array([1 - astray, astray]).T[..., None] * self.prior(codes)[:, None]
        evidence = np.log(prior) - log_root - (DEGREES + count) / 2 * np.log1p(distance / DEGREES)
        stretch = np.sqrt((DEGREES + distance) / (DEGREES + count))
        in_level = np.nansum(centred**2 / self.variances[:, :cutoff], axis=2)
        misfit = np.array([in_level.min(1), distance[:, 0].min(1)]).T / np.maximum(count[:, 0], 1)
        return Posterior(
            softmax(np.logaddexp(evidence[:, 0], evidence[:, 1])),
            softmax(evidence.mT).mT,
            np.maximum(expected[:, None, :, wanted] + shift, self.floor),
            np.sqrt(variance) * stretch[..., None],
            misfit,
        )

    def membership(self, partial: FData) -> Floats:
        cutoff = observed_span(partial.values).stop
        return self.posterior(partial, slice(cutoff, cutoff)).membership

    def predict(self, partial: FData, ahead: slice) -> Floats:
        return self.posterior(partial, ahead).by_cluster
