"""The "bayes" classifier and the "shrinkage" regression, which are one model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from fdmix.data.container import blanked
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds, Counts
from fdmix.expectation.stage import FirstStage
from fdmix.expectation.transformed import transformed
from fdmix.forecast.propagation import Propagation
from fdmix.forecast.spread import Posterior, Spread, cluster_means
from fdmix.numerics.arrays import Floats, observed_span
from fdmix.numerics.memo import Memo
from fdmix.numerics.transforms import IDENTITY, Transform
from fdmix.prediction.default import bayes
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.in_a_row import moments_in_a_row
from fdmix.prediction.default.means import ClusterMeans, ClusterMoments
from fdmix.prediction.protocols import TwoStage


@dataclass(frozen=True, eq=False)
class StudentParts(TwoStage):
    """It is both a `Classifier` and a `Regression`."""

    constants: Covariance
    means: Callable[[FData], ClusterMoments]
    factors: Floats  # (component, cluster, point, point): Cholesky factors of the covariances
    bounds: Bounds
    profiles: Floats  # (cluster, point): the mean curves, which shape the contamination
    training: Floats | None = None  # the values, which may show that they are small counts
    transform: Transform = IDENTITY  # the means, factors and spreads are on its scale
    detail: Floats | None = None  # (cluster, 2, point), if the factors are those of knots
    propagation: Propagation | None = None
    latest: Memo = field(default_factory=lambda: Memo(1), init=False)
    pointwise: ClassVar[bool] = True

    def membership(self, partial: FData) -> Floats:
        return self._after_cutoff(partial).membership

    def predict(self, partial: FData, ahead: slice) -> Floats:
        return self._after_cutoff(partial).by_cluster[..., self._among(partial, ahead)]

    def spread(self, partial: FData, ahead: slice) -> Spread:
        whole, points = self._after_cutoff(partial).spread, self._among(partial, ahead)
        assert whole is not None
        return whole._replace(
            means=whole.means[..., points], deviations=whole.deviations[..., points]
        )

    def impute(self, curves: FData) -> Floats:
        found = self._complete(self.transform(curves.values), self.means(curves))
        return self._on_data_scale(found, curves.values).mean

    def describe(self) -> dict[str, str]:
        return {} if self.first_stage is None else self.first_stage.describe()

    def counts(self) -> Counts | None:
        return None if self.training is None else Counts.of(self.training)

    @property
    def first_stage(self) -> FirstStage | None:
        return getattr(self.means, "stage", None)

    def with_first_stage(self, stage: FirstStage) -> StudentParts:
        assert isinstance(self.means, ClusterMeans)
        return replace(self, means=replace(self.means, stage=stage))

    def only_for(self, curves: FData) -> StudentParts:
        moments = self.means(blanked(curves))
        return replace(self, means=lambda _: moments)

    def in_a_row(self, days: FData) -> StudentParts:
        assert isinstance(self.means, ClusterMeans)
        if self.means.stage.timeline is None:
            return self
        moments, propagation = moments_in_a_row(
            self.means, transformed(days, self.transform), self._complete, self.detail
        )
        by_date = _ByDate(days, moments)
        return replace(self, means=by_date, propagation=propagation)

    def _complete(self, values: Floats, moments: ClusterMoments) -> Posterior:
        return self._posterior(values, slice(0, values.shape[1]), moments)

    def _posterior(self, values: Floats, wanted: slice, moments: ClusterMoments) -> Posterior:
        return bayes.posterior(
            values, wanted, moments, self.factors, self.detail, self.constants, self._own_bounds
        )

    @cached_property
    def _own_bounds(self) -> Bounds:
        lower, upper = self.transform(np.array(self.bounds[:2]))
        return self.bounds._replace(lower=lower, upper=upper)

    def _on_data_scale(self, found: Posterior, values: Floats) -> Posterior:
        """The means, that is. The spread stays on the model's scale."""
        if self.transform.name is None or found.spread is None:
            return found
        means = cluster_means(found.spread, self.transform)
        return found._replace(
            by_cluster=means.clip(self.bounds.lowest(values)[:, None], self.bounds.upper)
        )

    def _after_cutoff(self, partial: FData) -> Posterior:
        """The classifier and the regression are asked about the same curves in turn."""

        def compute() -> tuple[FData, Posterior]:
            rest = slice(observed_span(partial.values).stop, len(partial.t))
            # The memo holds the curves too, so that their id is not used again.
            found = self._posterior(self.transform(partial.values), rest, self.means(partial))
            return partial, self._on_data_scale(found, partial.values)

        return self.latest.get(id(partial), compute)[1]

    def _among(self, partial: FData, ahead: slice) -> slice:
        """Where the points `ahead` lie among all that follow the cut-off."""
        cutoff = len(partial.t) - self._after_cutoff(partial).by_cluster.shape[-1]
        return slice(ahead.start - cutoff, ahead.stop - cutoff)


@dataclass(frozen=True, eq=False)
class _ByDate:
    """Looks up moments that were worked out together."""

    days: FData
    moments: ClusterMoments

    def __call__(self, x: FData) -> ClusterMoments:
        return self.moments.of_rows(self.days.curves.get_indexer(x.curves))
