"""Fit the default parts: the first stage to the curves, and the clusters to its errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.calendar import Timeline
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.data.support import Bounds, Stated
from fdmix.expectation.estimation import fit_terms
from fdmix.expectation.protocols import ExpectationBuilder, Term
from fdmix.expectation.refitting import first_stage
from fdmix.expectation.stage import FirstStage, unit_of
from fdmix.expectation.transformed import transformed
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, observed_mean, shortened
from fdmix.numerics.bridges import either, excess_of_means, fit_detail, with_detail
from fdmix.numerics.gaps import complete
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.knots import Knots
from fdmix.numerics.memo import Memo
from fdmix.numerics.student import Student
from fdmix.numerics.transforms import IDENTITY, Transform
from fdmix.prediction.default import covariances
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Covariance, Kernels, Target
from fdmix.prediction.default.means import (
    ClusterMeans,
    ErrorSources,
    fit_bias,
    fit_centres,
    split_scales,
)
from fdmix.prediction.default.parts import StudentParts
from fdmix.prediction.default.prior import Categories, Prior

MOST_POINTS = 20_160  # two weeks of minutes
#: Fewer errors cannot tell a bias from their spread, nor show how far days can differ.
FEW_CURVES = 10

MOST_RECENT = 400  # dated curves that the covariances are estimated from
_NEW_SHARE, _MOST_STALE = 14, 7  # fewer new curves than that hardly move the estimates
_LEAST_SMOOTHED = 8  # curves, or else a cluster takes the components of all
_LEAST_AT_KNOTS = 0.05  # of the variance of the mean around it, a knot keeps as its own
_POINTS_WORTH = 8 / 3  # independent points that a curve counts as, in its robustness weight


class Errors(NamedTuple):
    """Those of the curves that inform the covariances, each divided by its own scale."""

    residuals: Floats  # (curve, point), filled in where not seen
    seen: Mask
    labels: Integers
    weights: Floats
    least: float  # no variance is smaller

    def binned(self, knots: Knots) -> Errors:
        if knots.dense:
            return self
        means = knots.binned(np.where(self.seen, self.residuals, np.nan))
        return self._replace(residuals=np.nan_to_num(means), seen=~np.isnan(means))


@dataclass(frozen=True, eq=False)
class StudentEstimator:
    """All that the default parts depend on but the clusters."""

    terms: tuple[Term, ...]
    covariates: tuple[str, ...]  # the categorical ones
    shrinkage: float
    covariance: Covariance
    bounds: Stated = None
    smoothed: bool = False  # whether what is shrunk is the covariance of an FPCA, not the sample's
    expectation: ExpectationBuilder | None = None  # the user's, in place of the terms
    transform: Transform = IDENTITY  # to the scale on which both stages work
    #: That of dated curves uses only the past of each, so one serves for all folds of them.
    stage: FirstStage | None = None
    #: Those of undated curves by fold, if they are the user's and so may be slow.
    by_fold: Memo = field(default_factory=lambda: Memo(5))
    few_curves: ClassVar[int] = FEW_CURVES

    def fit(self, clusters: SubspaceClusters) -> StudentParts:
        clustering, constants = state_of(clusters), self.covariance
        x, k, labels = clustering.data, clustering.k, clustering.labels

        # The first stage.
        if (stage := self.stage) is None:
            stage, rows = self._undated_stage(clustering), np.arange(len(x))
        else:
            rows = stage.past.curves.get_indexer(x.curves)
        recency = 1 / (1 + (stage.latest - stage.positions[rows]) / constants.memory)

        # The prior.
        categories = Categories.of(x, self.covariates)
        prior = Prior.fit(labels, k, categories.codes(x), recency)

        # The clusters' centres, and the errors that they leave.
        used = informative(stage, rows)
        rows, labels, recency = rows[used], labels[used], recency[used]
        moments, values = stage.of_rows(rows), stage.filled[rows]
        seen = ~np.isnan(stage.past.values[rows])
        centres, residuals = fit_centres(
            values, labels, moments, recency * seen.mean(1), stage.relative_sd
        )
        bias = fit_bias(residuals) * (len(residuals) >= self.few_curves)
        sizes, shapes = split_scales(moments.scales)
        residuals = (residuals - bias) / sizes
        weights = self.weights(residuals, seen, labels, recency)
        least = _least_variance(stage.unit, values)
        errors = Errors(residuals, seen, labels, weights, least)

        # The covariances.
        own = (labels == np.arange(k)[:, None]) * weights
        pooled = own * (_effective_count(own) / (own.sum(1) + TINY))[:, None]
        pooled += max(constants.pooled_curves, 1e-9) * weights / weights.sum()
        profiles = pooled @ values / pooled.sum(1, keepdims=True)
        knots, detail = self.knots(len(x.t)), None
        if not knots.dense:
            observed = np.where(seen, residuals, np.nan)
            detail = fit_detail(observed, pooled, knots, least)
        factors = self.factors(
            x.t,
            lambda c: self._factor(clustering, c, errors, pooled[c], profiles[c], detail),
            profiles,
            values,
        )

        surprise = (np.eye(k)[labels] - moments.shares[..., 0]) / sizes
        between = (surprise.T * weights) @ surprise / weights.sum()
        sources = ErrorSources(factors[0], own.sum(1) / own.sum(), between)
        usual_shapes = np.sqrt(pooled @ shapes**2 / pooled.sum(1, keepdims=True))
        means = ClusterMeans(stage, categories, prior, centres, bias, usual_shapes, sources)
        bounds, transform = Bounds.of(x.values, self.bounds), self.transform
        if transform.name is not None:
            relative = sizes * shapes / usual_shapes[labels]
            transform = transform.smeared(
                stage.past.values[rows],
                means=values - sizes * residuals,
                deviations=np.sqrt(either(with_detail(factors, detail)).variances())[:, labels]
                * relative,
                shares=np.array([1 - constants.contamination, constants.contamination]),
            )
        return StudentParts(
            constants, means, factors, bounds, profiles, x.values, transform, detail
        )

    def carried_on(self, parts: StudentParts, clustering: Clustering) -> StudentParts | None:
        """The same estimates after a few more dated curves, or None if new ones are due.

        They are due at every multiple of a 14th of the curves, and at least of 7.
        """
        x, means, stage = clustering.data, parts.means, self.stage
        if stage is None or type(parts) is not StudentParts or type(means) is not ClusterMeans:
            return None
        stride = np.clip(len(x) // _NEW_SHARE, 1, _MOST_STALE)
        known = Categories.of(x, self.covariates).levels == means.categories.levels
        if len(x) // stride > len(means.stage.past) // stride or not known:
            return None
        values = stage.filled[informative(stage, np.arange(len(x)))]
        return replace(
            parts.with_first_stage(stage),
            factors=self.factors(x.t, parts.factors[0].__getitem__, parts.profiles, values),
            bounds=Bounds.of(x.values, self.bounds),
            training=x.values,
        )

    def for_clusters(self, clustering: Clustering) -> StudentEstimator:
        """With the first stage of these curves if they are dated. One that fits them is kept."""
        x, stage = clustering.data, self.stage
        if Timeline.of(x.curves) is None:
            return self
        order = np.argsort(x.curves.values)
        if stage is None or stage.filled.shape != x.values.shape:
            stage = self._first_stage(x[order], self.completed(clustering)[order])
        return replace(self, stage=stage.marked(np.eye(clustering.k)[clustering.labels[order]]))

    def knots(self, size: int) -> Knots:
        return Knots.on(size)

    def factors(
        self, t: Floats, ordinary: Callable[[int], Floats], profiles: Floats, values: Floats
    ) -> Floats:
        """Each cluster's ordinary Cholesky factor, and that of its contamination component."""
        knots = self.knots(len(t))
        t, profiles, values = knots.times(t), knots.binned(profiles), knots.binned(values)
        centred, factors = values - values.mean(0), np.empty((2, len(profiles), len(t), len(t)))
        kernels = covariances.kernels_on(t)
        for c, profile in enumerate(profiles):
            factors[0, c] = ordinary(c)
            covariance = factors[0, c] @ factors[0, c].T
            factors[1, c] = np.linalg.cholesky(
                covariances.contaminated(covariance, profile, centred, kernels, self.covariance)
            )
        return factors

    def _first_stage(self, x: FData, filled: Floats) -> FirstStage:
        student = Student(self.covariance.degrees) if self.covariance.robust else None

        x, filled = transformed(x, self.transform), self.transform(filled)

        def sum_of_terms(x: FData) -> FirstStage:
            return fit_terms(x, filled, self.terms, student, self.transformed_bounds)

        return first_stage(self.expectation or sum_of_terms, x, filled, self.transformed_bounds)

    @property
    def transformed_bounds(self) -> Stated:
        return self.bounds and tuple(self.transform(np.array(self.bounds)).tolist())

    def _undated_stage(self, clustering: Clustering) -> FirstStage:
        x, filled = clustering.data, self.completed(clustering)
        if self.expectation is None:
            stage = self._first_stage(x, filled)
        else:
            stage = self.by_fold.get(x.values.tobytes(), lambda: self._first_stage(x, filled))
        stage = replace(stage, filled=self.transform(filled))
        return stage.marked(np.eye(clustering.k)[clustering.labels])

    def completed(self, clustering: Clustering) -> Floats:
        """The curves for the first stage, with what each gap is expected to hold in its cluster."""
        return clustering.filled_by(_completed, "completed by EM")

    def weights(self, residuals: Floats, seen: Mask, labels: Integers, recency: Floats) -> Floats:
        if self.covariance.robust:
            student = Student(self.covariance.degrees)
            recency = recency * _robustness_weights(residuals, seen, labels, student)
        # A covariance that is hardly shrunk needs all the curves it can get: even their weights.
        return recency ** np.sqrt(min(self.shrinkage / USUAL_SHRINKAGE, 1))

    def shrunken(
        self, errors: Errors, weights: Floats, profile: Floats, kernels: Kernels
    ) -> Floats:
        """Equation 6. `weights` pool a cluster's curves with the others."""
        residuals, constants = np.where(errors.seen, errors.residuals, np.nan), self.covariance
        target = Target.fit(residuals, weights, profile, kernels, errors.least, constants)
        shrinkage = 1.0 if self.smoothed else self.shrinkage
        if errors.seen.all():
            sample = (residuals.T * (weights / weights.sum())) @ residuals
        else:
            sample = complete(residuals, weights, target.covariance, shrinkage).sample
        found = target.shrunken(sample, shrinkage, constants)
        share = constants.autoregression * min(self.shrinkage / USUAL_SHRINKAGE, 1)
        covariances.add_autoregression(found, share, sample, weights, profile)
        return found

    def _factor(
        self,
        clustering: Clustering,
        c: int,
        errors: Errors,
        weights: Floats,
        profile: Floats,
        detail: Floats | None,
    ) -> Floats:
        """That of one cluster's ordinary covariance."""
        residuals, seen, labels, _, _ = errors
        knots, shrinkage = self.knots(len(profile)), self.shrinkage
        kernels, profile = (
            covariances.kernels_on(knots.times(clustering.data.t)),
            knots.binned(profile),
        )
        found = self.shrunken(errors.binned(knots), weights, profile, kernels)
        if self.smoothed:
            few = _effective_count((labels == c) * errors.weights) < _LEAST_SMOOTHED
            own = clustering.estimator.fit(np.where(seen, residuals, np.nan)[(labels == c) | few])
            found *= shrinkage
            components = knots.binned(own.factor)
            found += (1 - shrinkage) * components.T @ components
            found[np.diag_indices(len(found))] += (1 - shrinkage) * own.noise_variance / knots.step
        # A few days in a row are no fair sample: they may all be weekdays.
        if self.stage is not None and (count := len(residuals)) < self.few_curves:
            found += (1 / count - 1 / self.few_curves) * covariances.vague(profile, kernels)
        if detail is not None:  # so far it is that of the means around the knots
            floor = _LEAST_AT_KNOTS * knots.binned(detail[c].sum(0)) / knots.step
            found = covariances.positive(found - np.diag(excess_of_means(detail[c], knots)), floor)
        return shortened(np.linalg.cholesky(found))


def informative(stage: FirstStage, rows: Integers) -> Mask:
    """Of dated curves, the first show little, and neither do those of long ago."""
    if stage.timeline is None:
        return np.ones(len(rows), dtype=bool)
    used = rows >= max(stage.warm_up, len(stage.past) - MOST_RECENT)
    return used if used.any() else ~used


def _completed(clustering: Clustering) -> Floats:
    """By EM for each cluster's mean and covariance, in which the target counts as one curve."""
    x, knots = clustering.data, Knots.on(len(clustering.data.t))
    filled, t = x.values.copy(), knots.times(x.t)
    kernels, gappy = covariances.kernels_on(t), np.isnan(filled).any(1)
    for rows in clustering.labels == np.unique(clustering.labels[gappy])[:, None]:
        own, weights = x.values[rows], np.ones(rows.sum())
        mean = bridge_gaps(x.t, observed_mean(own)[None])[0]
        least = _least_variance(unit_of(np.where(np.isnan(own), mean, own)), mean)
        profile = knots.binned(mean)
        values = own if knots.dense else profile + knots.binned(own - mean)
        target = Target.fit(values - profile, weights, profile, kernels, least, Covariance())
        found = complete(values, weights, target.covariance, 1 / (len(values) + 1), profile).filled
        filled[rows] = np.where(np.isnan(own), mean + knots.interpolated(found - profile), own)
    return filled


def _least_variance(unit: float, values: Floats) -> float:
    return float(1e-12 * unit**2 + 1e-20 * np.mean(values**2))


def _effective_count(weights: Floats) -> Floats:
    return weights.sum(-1) ** 2 / ((weights**2).sum(-1) + TINY)


def _robustness_weights(
    residuals: Floats, seen: Mask, labels: Integers, student: Student
) -> Floats:
    """Roots of Student-t weights: 1 up to a cluster's median distance, and less beyond."""
    weights = np.ones(len(residuals))
    for rows in labels == np.unique(labels)[:, None]:
        squares = np.where(seen[rows], residuals[rows] ** 2, np.nan)
        spread = observed_mean(squares)
        distances = observed_mean(squares / (spread + np.nanmean(spread) / 2 + TINY), 1) + TINY
        weights[rows] = student.weight(distances / np.median(distances), _POINTS_WORTH)
    return np.sqrt(np.maximum(weights, 1e-6))
