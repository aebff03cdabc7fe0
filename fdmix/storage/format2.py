"""The estimates of a model that was saved in format 1 or 2, which must go on as it did."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.calendar import HOLIDAY
from fdmix.data.container import attached
from fdmix.data.fdata import FData
from fdmix.data.support import Counts
from fdmix.expectation.stage import Moments
from fdmix.expectation.system import Regressions
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.frequencies import blur, to_cosines
from fdmix.numerics.knots import Knots
from fdmix.prediction.default import covariances
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Kernels, Target
from fdmix.prediction.default.estimation import Errors, StudentEstimator
from fdmix.prediction.default.means import ClusterMeans
from fdmix.prediction.default.parts import StudentParts

FORMAT_2_REGRESSIONS = Regressions(tilts=2, half_life=np.inf, whitening=0.0)

_PRIOR_HOLIDAYS = 3.0  # the weight of the belief that a holiday only changes the cluster


class Format2Means(ClusterMeans):
    """Of what n past holidays did besides changing the cluster, n / (n + 3) recurs."""

    def without_clusters(self, x: FData, moments: Moments) -> Floats:
        stage, found = self.stage, super().without_clusters(x, moments)
        if HOLIDAY not in self.categories.levels or HOLIDAY not in attached(x):
            return found
        coming = attached(x)[HOLIDAY].astype(bool) & (stage.positions_of(x) > stage.latest)
        if coming.any():
            holiday, ordinary = x[coming], x[coming].assign(**{HOLIDAY: False})
            effect = super().without_clusters(holiday, stage(holiday))
            effect -= super().without_clusters(ordinary, stage(ordinary))
            seen = np.count_nonzero(attached(stage.past)[HOLIDAY])
            found[coming] -= effect * _PRIOR_HOLIDAYS / (_PRIOR_HOLIDAYS + seen)
        return found


class Format2Parts(StudentParts):
    """Only whole counts are events, and they come together as the extremes of a t path do."""

    @classmethod
    def of(cls, parts: StudentParts) -> Format2Parts:
        own = _fields(parts)
        if isinstance(parts.means, ClusterMeans):
            own["means"] = Format2Means(**_fields(parts.means))
        return cls(**own)

    def counts(self) -> Counts | None:
        return None if self.training is None else Counts.of_whole(self.training)


class Format2Estimator(StudentEstimator):
    """Gaps are filled from principal components, and a few curves are trusted as many are."""

    few_curves = 0

    def knots(self, size: int) -> Knots:
        return Knots(size, 1)

    def fit(self, clusters: SubspaceClusters) -> StudentParts:
        return Format2Parts.of(super().fit(clusters))

    def completed(self, clustering: Clustering) -> Floats:
        return clustering.completed

    def weights(self, residuals: Floats, seen: Mask, labels: Integers, recency: Floats) -> Floats:
        return super().weights(residuals, np.ones_like(seen), labels, recency)

    def shrunken(
        self, errors: Errors, weights: Floats, profile: Floats, kernels: Kernels
    ) -> Floats:
        residuals, seen, constants = errors.residuals, errors.seen, self.covariance
        shares, shrinkage = weights / weights.sum(), 1.0 if self.smoothed else self.shrinkage
        sd, found, noise = Target.fit(
            np.where(seen, residuals, np.nan), weights, profile, kernels, errors.least, constants
        )
        trusted, standard = shares * seen.mean(1) ** 2, residuals / sd
        departure = (standard.T * trusted) @ standard - trusted.sum() * found
        for _ in range(2):
            departure = blur(departure, constants.departure_blur * shrinkage).T
        found += (1 - shrinkage) * departure
        fastest = to_cosines(standard)[:, 2 * len(sd) // 3 :]
        found[np.diag_indices(len(sd))] += (1 - shrinkage) ** 4 * (trusted @ fastest**2).mean() / 2
        found = covariances.positive(found, shrinkage * noise / 2) * sd * sd[:, None]
        share = constants.autoregression * min(self.shrinkage / USUAL_SHRINKAGE, 1)
        sample = (residuals.T * shares) @ residuals
        covariances.add_autoregression(found, share * seen.mean() ** 4, sample, weights, profile)
        return found


def _fields(instance: Any) -> dict[str, Any]:
    return {each.name: getattr(instance, each.name) for each in fields(instance) if each.init}
