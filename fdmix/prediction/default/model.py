"""The "bayes" classifier and the "shrinkage" regression, which are one model.

In each cluster a curve comes from the ordinary component or from a wider contamination component,
and either way it is heavy-tailed around its expected curve. The classifier is Bayes' rule and the
regression is the conditional mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.alignment import floor_of
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.errors import listing
from fdmix.numerics.arrays import TINY, Floats, observed_span, softmax
from fdmix.numerics.conditioning import condition
from fdmix.numerics.memo import Memo
from fdmix.prediction.default import covariances
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Covariance
from fdmix.prediction.default.design import UNSEEN, Design, Prior
from fdmix.prediction.default.features import prepare, term_name
from fdmix.prediction.default.means import Means, fit_means
from fdmix.prediction.mixing import cluster_means, mix
from fdmix.prediction.protocols import Spread, Term

MOST_POINTS = 4000

_KERNELS = Memo(4)


@dataclass(frozen=True, eq=False)
class Settings:
    """All that the default parts depend on but the clusters. Calling it fits them."""

    terms: tuple[Term, ...]
    covariates: tuple[str, ...]
    shrinkage: float
    covariance: Covariance

    def __call__(self, clusters: SubspaceClusters) -> Gaussians:
        state, constants = state_of(clusters), self.covariance
        x, values, labels = state.data, state.completed, state.labels
        design = Design.of(x, self.covariates)
        times, seen = design.times(x), ~np.isnan(x.values)
        recency = np.ones(len(x)) if times is None else (1 - times / constants.memory) ** -2
        terms = [prepare(term, x) for term in self.terms]
        means, residuals, robustness = fit_means(
            x, values, labels, terms, times, recency * seen.mean(1), constants.robust
        )
        # A covariance that is hardly shrunk needs all the curves it can get: even their weights.
        unevenness = np.sqrt(min(self.shrinkage / USUAL_SHRINKAGE, 1))
        weights = (robustness * np.sqrt(recency)) ** unevenness
        least = 1e-12 * np.mean(values.var(0)) + 1e-20 * np.mean(values**2) or 1e-20
        kernels = _kernels(x.t)

        def factor(c: int) -> Floats:
            own = weights * (labels == c)
            pooled = (
                own * own.sum() / (own @ own) + constants.pooled_curves * weights / weights.sum()
            )
            ordinary = covariances.shrunken(
                residuals, seen, pooled, means.centres[c], kernels, self.shrinkage, least, constants
            )
            return np.linalg.cholesky(ordinary)

        prior = Prior.fit(labels, state.k, design.codes(x), np.sqrt(recency))
        return self.assemble(clusters, design, prior, means, factor)

    def assemble(
        self,
        clusters: SubspaceClusters,
        design: Design,
        prior: Prior,
        means: Means,
        ordinary: Callable[[int], Floats],
    ) -> Gaussians:
        """Add the contamination component, which follows from the ordinary one."""
        x, values = clusters.data, state_of(clusters).completed
        centred, kernels = values - values.mean(0), _kernels(x.t)
        factors = np.empty((2, clusters.k, len(x.t), len(x.t)))
        for c, mean in enumerate(means.centres):
            factors[0, c] = ordinary(c)
            factors[1, c] = factors[0, c] @ factors[0, c].T  # in place: a fine grid's are large
            factors[1, c] = np.linalg.cholesky(
                covariances.contaminated(factors[1, c], mean, centred, kernels, self.covariance)
            )
        variances = np.einsum("cts,cts->ct", factors[0], factors[0])
        return Gaussians(self, x, design, prior, means, factors, variances, floor_of(x))


@dataclass(frozen=True, eq=False)
class Gaussians:
    settings: Settings
    past: FData
    design: Design
    prior: Prior
    means: Means
    factors: Floats  # (component, cluster, point, point): Cholesky factors of the covariances
    variances: Floats  # (cluster, point), of ordinary curves
    floor: float
    latest: Memo = field(default_factory=lambda: Memo(1), init=False)

    def membership(self, partial: FData) -> Floats:
        return self._after_cutoff(partial)[0]

    def predict(self, partial: FData, ahead: slice) -> Floats:
        return cluster_means(self.spread(partial, ahead))

    def spread(self, partial: FData, ahead: slice) -> Spread:
        weights, means, deviations, factors, misfit = self._after_cutoff(partial)[1]
        cutoff = len(partial.t) - means.shape[-1]
        points = slice(ahead.start - cutoff, ahead.stop - cutoff)
        return Spread(weights, means[..., points], deviations[..., points], factors, misfit)

    def impute(self, curves: FData) -> Floats:
        membership, spread = self._posterior(curves, slice(0, len(curves.t)))
        return mix(membership, cluster_means(spread))

    def describe(self) -> dict[str, str]:
        return {
            "terms": listing(map(term_name, self.settings.terms), 20) or "none",
            "covariates": listing(self.settings.covariates, 12) or "none",
        }

    def _after_cutoff(self, partial: FData) -> tuple[Floats, Spread]:
        """The classifier and the regression are asked about the same curves in turn."""
        rest = slice(observed_span(partial.values).stop, len(partial.t))
        # The memo holds the curves too, so that their id is not used again.
        return self.latest.get(id(partial), lambda: (partial, self._posterior(partial, rest)))[1]

    def _posterior(self, partial: FData, wanted: slice) -> tuple[Floats, Spread]:
        self.design.warn_of_unknowns(partial)
        values, codes = partial.values, self.design.codes(partial)
        expected = self.means(partial, self.past, self.design.times(partial))
        cutoff, count = observed_span(values).stop, (~np.isnan(values)).sum(1)[:, None, None]
        centred = values[:, None, :cutoff] - expected[..., :cutoff]
        found = [
            [condition(factor, centred[:, c], wanted) for c, factor in enumerate(component)]
            for component in self.factors
        ]
        shift, variance, distance, log_root = (
            np.moveaxis(np.array([[each[i] for each in component] for component in found]), 2, 0)
            for i in range(4)
        )
        constants, degrees = self.settings.covariance, self.settings.covariance.degrees
        wide = np.where((codes == UNSEEN).any(0), 0.5, constants.contamination)
        prior = np.array([1 - wide, wide]).T[..., None] * self.prior(codes)[:, None]
        log_likelihood = -log_root - (degrees + count) / 2 * np.log1p(distance / degrees)
        evidence = np.log(prior + TINY) + log_likelihood
        stretch = np.sqrt((degrees + distance) / (degrees + count))
        in_level = np.nansum(centred**2 / self.variances[:, :cutoff], axis=2)
        misfit = np.array([in_level.min(1), distance[:, 0].min(1)]).T / np.maximum(count[:, 0], 1)
        spread = Spread(
            softmax(evidence.mT).mT,
            np.maximum(expected[:, None, :, wanted] + shift, self.floor),
            np.sqrt(variance) * stretch[..., None],
            [self.factors] * len(partial),
            misfit,
        )
        return softmax(np.logaddexp(evidence[:, 0], evidence[:, 1])), spread


def _kernels(t: Floats) -> covariances.Kernels:
    return _KERNELS.get(t.tobytes(), lambda: covariances.Kernels(t))
