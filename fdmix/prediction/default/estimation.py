"""Fit the default model: the first stage to the curves, and the clusters to its errors."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.data.calendar import Timeline
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds, Stated
from fdmix.expectation.estimation import fit_terms
from fdmix.expectation.protocols import ExpectationBuilder, Term
from fdmix.expectation.record import Record, unit_of
from fdmix.expectation.stage import Expected, FirstStage
from fdmix.expectation.term_sum import TermSum, transformed
from fdmix.expectation.user_stage import first_stage
from fdmix.numerics.arrays import (
    TINY,
    Floats,
    Integers,
    Mask,
    are_scattered,
    observed_mean,
    shortened,
)
from fdmix.numerics.bridges import Bridged, detail_of, excess_of_means, fit_detail, with_detail
from fdmix.numerics.conditioning import Dense
from fdmix.numerics.frequencies import from_cosines, octaves_of, to_cosines
from fdmix.numerics.gaps import complete
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.knots import Knots
from fdmix.numerics.memo import Memo
from fdmix.numerics.student import Student
from fdmix.numerics.subspace import Visits
from fdmix.numerics.transforms import IDENTITY, Transform
from fdmix.prediction.default import covariances
from fdmix.prediction.default.continuation import Continuation
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Covariance, Kernels, Target
from fdmix.prediction.default.forward import Default, latest_shares, split_scales
from fdmix.prediction.default.prior import Categories, Prior
from fdmix.prediction.protocols import Engine

MOST_POINTS = 20_160  # two weeks of minutes
#: Fewer errors cannot tell a bias from their spread, nor show how far days can differ.
FEW_CURVES = 10

MOST_RECENT = 400  # dated curves that the covariances are estimated from
_NEW_SHARE, _MOST_STALE = 14, 7  # fewer new curves than that hardly move the estimates
_PRIOR_CURVES = 4.0  # the weight of the clusters' own means in their centres
_PLAIN_BIAS = 4.0  # times what chance gives a squared mean
_NEARLY_ALL = 0.9  # of the readings
_LEAST_SMOOTHED = 8  # curves, or else a cluster takes the components of all
_LEAST_AT_KNOTS = 0.05  # of the variance of the mean around it, a knot keeps as its own
_POINTS_WORTH = 8 / 3  # independent points that a curve counts as, in its robustness weight


class Residuals(NamedTuple):
    """The errors that the covariances are estimated from, each divided by its own scale."""

    values: Floats  # (curve, point), filled in where not seen
    seen: Mask
    labels: Integers
    weights: Floats
    least: float  # no variance is smaller

    def binned(self, knots: Knots) -> Residuals:
        if knots.dense:
            return self
        means = knots.binned(np.where(self.seen, self.values, np.nan))
        return self._replace(values=np.nan_to_num(means), seen=~np.isnan(means))


@dataclass(frozen=True, eq=False)
class DefaultEstimator:
    """All that a fit of the default depends on but the clusters."""

    terms: tuple[Term, ...]
    covariates: tuple[str, ...]  # the categorical ones
    shrinkage: float
    covariance: Covariance
    bounds: Stated = None
    smoothed: bool = False  # whether what is shrunk is the covariance of an FPCA, not the sample's
    #: A rough fit serves only to compare choices. It has no autoregression, which is slow, and
    #: takes a few gaps to hold what they are expected to. It needs the continuation: without one,
    #: spells of odd curves would pass for clusters.
    rough: bool = False
    expectation: ExpectationBuilder | None = None  # the user's, in place of the terms
    transform: Transform = IDENTITY  # to the scale on which both stages work
    #: That of dated curves uses only the past of each, so one serves for all folds of them.
    stage: FirstStage | None = None
    #: Those of undated curves by fold, if they are the user's and so may be slow.
    by_fold: Memo = field(default_factory=lambda: Memo(5))

    def fit(self, clustering: Clustering) -> Default:
        x, k, labels, constants = clustering.data, clustering.k, clustering.labels, self.covariance

        # Equations 1 and 2: the first stage.
        if (stage := self.stage) is None:
            stage, rows = self._undated_stage(clustering), np.arange(len(x))
        else:
            rows = stage.record.data.curves.get_indexer(x.curves)
        record = stage.record
        recency = 1 / (1 + (stage.latest - record.positions[rows]) / constants.memory)

        # Equation 3: the prior.
        categories = Categories.of(x, self.covariates)
        prior = Prior.fit(labels, k, categories.codes(x), recency)

        # Equation 4: the clusters' centres.
        used = informative(record, rows)
        rows, labels, recency = rows[used], labels[used], recency[used]
        expected, values = stage.recorded(rows), record.filled[rows]
        seen = ~np.isnan(record.data.values[rows])
        if self.rough and seen.mean() > _NEARLY_ALL:
            seen[:] = True
        signal = values if self.stage else self.transform(_signal(clustering))[rows]
        centres, residuals = _fit_centres(
            signal, labels, expected, recency * seen.mean(1), record.relative_sd
        )
        residuals += values - signal
        bias = _fit_bias(residuals) * (len(residuals) >= FEW_CURVES)
        residuals -= bias
        continuation = None
        if isinstance(stage, TermSum) and stage.carries:
            previous, weights = stage.previous(x[used]), stage.weights[rows] ** 0.5
            continuation, residuals = Continuation.fit(
                previous, values - residuals, residuals, weights * seen[:, 0]
            )

        # Equation 5: the errors that are left, each in units of its own scale.
        sizes, shapes = split_scales(expected.scales)
        residuals = residuals / sizes
        weights = self._weights(residuals, seen, labels, recency)
        errors = Residuals(residuals, seen, labels, weights, _least_variance(record.unit, values))

        # Equation 6: their covariances, for which each cluster borrows from all.
        own = (labels == np.arange(k)[:, None]) * weights
        pooled = own * (_effective_count(own) / (own.sum(1) + TINY))[:, None]
        pooled += max(constants.pooled_curves, 1e-9) * weights / weights.sum()
        profiles = pooled @ signal / pooled.sum(1, keepdims=True)
        usual_shapes = np.sqrt(pooled @ shapes**2 / pooled.sum(1, keepdims=True))
        knots, detail = Knots.on(len(x.t)), None
        if not knots.dense:
            detail = fit_detail(np.where(seen, residuals, np.nan), pooled, knots, errors.least)
        ordinary = [
            self._factor(clustering, c, errors, pooled[c], profiles[c], detail) for c in range(k)
        ]
        factors = with_contamination(np.array(ordinary), detail, x.t, profiles, values, constants)

        # The way back to the data's scale.
        if (transform := self.transform).name is not None:
            relative = sizes * shapes / usual_shapes[labels]
            transform = transform.smeared(
                record.data.values[rows],
                means=values - sizes * residuals,
                deviations=np.sqrt(factors.variances())[:, labels] * relative,
                shares=np.array([1 - constants.contamination, constants.contamination]),
            )
        surprise = (np.eye(k)[labels] - expected.shares[..., 0]) / sizes
        return Default(
            stage=stage,
            categories=categories,
            prior=prior,
            centres=centres,
            bias=bias,
            usual_shapes=usual_shapes,
            factors=factors,
            profiles=profiles,
            error_shares=own.sum(1) / own.sum(),
            surprise=(surprise.T * weights) @ surprise / weights.sum(),
            constants=constants,
            bounds=Bounds.of(x.values, self.bounds),
            transform=transform,
            continuation=continuation,
            undercount=_undercount(latest_shares(expected), labels),
        )

    def carried_on(self, before: Engine, clustering: Clustering) -> Default | None:
        """The same estimates after a few more dated curves, or None if new ones are due.

        They are due at every multiple of a 14th of the curves, and at least of 7; and at once for
        those of an earlier format.
        """
        x, stage = clustering.data, self.stage
        if stage is None or type(before) is not Default:
            return None
        stride = np.clip(len(x) // _NEW_SHARE, 1, _MOST_STALE)
        known = Categories.of(x, self.covariates).levels == before.categories.levels
        if len(x) // stride > len(before.stage.record.data) // stride or not known:
            return None
        values = stage.record.filled[informative(stage.record, np.arange(len(x)))]
        ordinary, detail = before.factors.factor[0], detail_of(before.factors)
        factors = with_contamination(
            ordinary, detail, x.t, before.profiles, values, self.covariance
        )
        return replace(
            before, stage=stage, factors=factors, bounds=Bounds.of(x.values, self.bounds)
        )

    def for_clusters(self, clustering: Clustering) -> DefaultEstimator:
        """With the first stage of these curves if they are dated. One that fits them is kept."""
        x, stage = clustering.data, self.stage
        if (timeline := Timeline.of(x.curves)) is None:
            return self
        order = np.argsort(x.curves.values)
        if stage is None or stage.record.filled.shape != x.values.shape:
            stage = self._first_stage(x[order], completed(clustering)[order], timeline)
        return replace(
            self, stage=stage.with_clusters(np.eye(clustering.k)[clustering.labels[order]])
        )

    def _first_stage(
        self, x: FData, filled: Floats, timeline: Timeline | None = None
    ) -> FirstStage:
        student = Student(self.covariance.degrees) if self.covariance.robust else None
        x, filled = transformed(x, self.transform), self.transform(filled)

        def sum_of_terms(x: FData) -> TermSum:
            return fit_terms(x, filled, timeline, self.terms, student, self.transformed_bounds)

        return first_stage(
            self.expectation or sum_of_terms, x, filled, timeline, self.transformed_bounds
        )

    @property
    def transformed_bounds(self) -> Stated:
        return self.bounds and tuple(self.transform(np.array(self.bounds)).tolist())

    def _undated_stage(self, clustering: Clustering) -> FirstStage:
        x, filled = clustering.data, completed(clustering)
        if self.expectation is None:
            stage = self._first_stage(x, _signal(clustering))
        else:
            stage = self.by_fold.get(x.values.tobytes(), lambda: self._first_stage(x, filled))
        stage = replace(stage, record=replace(stage.record, filled=self.transform(filled)))
        return stage.with_clusters(np.eye(clustering.k)[clustering.labels])

    def _weights(self, residuals: Floats, seen: Mask, labels: Integers, recency: Floats) -> Floats:
        if self.covariance.robust:
            student = Student(self.covariance.degrees)
            recency = recency * _robustness_weights(residuals, seen, labels, student)
        # A covariance that is hardly shrunk needs all the curves it can get: even their weights.
        return recency ** np.sqrt(min(self.shrinkage / USUAL_SHRINKAGE, 1))

    def shrunken(
        self, errors: Residuals, weights: Floats, profile: Floats, kernels: Kernels
    ) -> Floats:
        """Equation 6. `weights` pool a cluster's curves with the others."""
        residuals, constants = np.where(errors.seen, errors.values, np.nan), self.covariance
        target = Target.fit(residuals, weights, profile, kernels, errors.least, constants)
        shrinkage = 1.0 if self.smoothed else self.shrinkage
        if errors.seen.all():
            sample = (residuals.T * (weights / weights.sum())) @ residuals
        else:
            sample = complete(residuals, weights, target.covariance, shrinkage).sample
        # Few sparse curves have any one pair of points, so their sample always needs full blur.
        blurred = 1.0 if are_scattered(residuals) else shrinkage
        found = target.shrunken(sample, shrinkage, constants.departure_blur * blurred)
        if not self.rough:
            share = constants.autoregression * min(self.shrinkage / USUAL_SHRINKAGE, 1)
            covariances.add_autoregression(found, share, sample, weights, profile)
        return found

    def _factor(
        self,
        clustering: Clustering,
        c: int,
        errors: Residuals,
        weights: Floats,
        profile: Floats,
        detail: Floats | None,
    ) -> Floats:
        """The Cholesky factor of one cluster's ordinary covariance."""
        residuals, seen, labels, _, _ = errors
        knots, shrinkage = Knots.on(len(profile)), self.shrinkage
        kernels = covariances.kernels_on(knots.times(clustering.data.t))
        profile = knots.binned(profile)
        found = self.shrunken(errors.binned(knots), weights, profile, kernels)
        if self.smoothed:
            few = _effective_count((labels == c) * errors.weights) < _LEAST_SMOOTHED
            own = clustering.estimator.fit(np.where(seen, residuals, np.nan)[(labels == c) | few])
            found *= shrinkage
            components = knots.binned(own.factor)
            found += (1 - shrinkage) * components.T @ components
            found[np.diag_indices(len(found))] += (1 - shrinkage) * own.noise_variance / knots.step
        # A few days in a row are no fair sample: they may all be weekdays.
        if self.stage is not None and (count := len(residuals)) < FEW_CURVES:
            found += (1 / count - 1 / FEW_CURVES) * covariances.vague(profile, kernels)
        if detail is not None:  # so far it is that of the means around the knots
            floor = _LEAST_AT_KNOTS * knots.binned(detail[c].sum(0)) / knots.step
            found = covariances.positive(found - np.diag(excess_of_means(detail[c], knots)), floor)
        return shortened(np.linalg.cholesky(found))


def informative(record: Record, rows: Integers) -> Mask:
    """Which rows show how errors vary: of dated curves, the latest, after the warm-up."""
    if record.timeline is None:
        return np.ones(len(rows), dtype=bool)
    used = rows >= max(record.warm_up, len(record.data) - MOST_RECENT)
    return used if used.any() else ~used


def with_contamination(
    ordinary: Floats,
    detail: Floats | None,
    t: Floats,
    profiles: Floats,
    values: Floats,
    constants: Covariance,
) -> Dense | Bridged:
    """Each cluster's `ordinary` Cholesky factor, and that of its contamination component."""
    knots = Knots.of(len(t), ordinary.shape[-1])
    kernels, values = covariances.kernels_on(knots.times(t)), knots.binned(values)
    centred, factors = values - values.mean(0), np.array([ordinary, ordinary])
    for c, profile in enumerate(knots.binned(profiles)):
        covariance = factors[0, c] @ factors[0, c].T
        wider = covariances.contaminated(covariance, profile, centred, kernels, constants)
        factors[1, c] = np.linalg.cholesky(wider)
    return with_detail(factors, detail)


def are_sparse(clustering: Clustering) -> bool:
    """Whether readings are scattered, and the clusters' subspaces smooth enough to join them."""
    bandwidths = clustering.estimator.bandwidths
    return bandwidths is not None and all(bandwidths) and are_scattered(clustering.data.values)


def completed(clustering: Clustering) -> Floats:
    """The curves for the first stage, with what each gap is expected to hold in its cluster."""
    values = clustering.data.values
    return np.where(np.isnan(values), _signal(clustering), values)


def _signal(clustering: Clustering) -> Floats:
    """The completed curves. Sparse ones lose their noise too, which would make means rough."""
    if are_sparse(clustering):
        return clustering.filled_by(_trajectories, "trajectories")
    return clustering.filled_by(_by_em, "completed by EM")


def _trajectories(clustering: Clustering) -> Floats:
    """What its cluster's smooth mean and components make of each curve's readings."""
    x, found = clustering.data, np.empty(clustering.data.values.shape)
    for c, subspace in enumerate(clustering.subspaces):
        rows = clustering.labels == c
        found[rows] = subspace.expected(Visits.at(x.t, x.values[rows], x.t))
    return found


def _fit_centres(
    values: Floats, labels: Integers, expected: Expected, weights: Floats, relative_sd: Floats
) -> tuple[Floats, Floats]:
    """The clusters' centres, and what is left of each curve's error as if it had been left out."""
    indicators, octaves = np.eye(expected.shares.shape[1])[labels], octaves_of(values.shape[1])
    own = (indicators.T * weights) + 1e-9 * weights / weights.sum()
    centres = to_cosines(own @ values / own.sum(1, keepdims=True) / relative_sd)
    centres -= centres.mean(0)
    left = to_cosines((values - expected.mean) / relative_sd)
    for octave in range(octaves[-1] + 1) if len(centres) > 1 else ():
        surprise, columns = indicators - expected.shares[..., octave], octaves == octave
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


def _undercount(shares: Floats, labels: Integers) -> Floats:
    """Factors that make the `shares` add up to the clusters' sizes, by proportional fitting."""
    sizes, factors = np.bincount(labels, minlength=shares.shape[1]) + 1, np.ones(shares.shape[1])
    for _ in range(10):
        factors *= sizes / (factors * (1 / (shares @ factors) @ shares + 1))
    return factors


def _fit_bias(residuals: Floats) -> Floats:
    """The mean that the residuals plainly have, octave by octave.

    Robustness weights pull the expected curve towards the median. The more the curves' sizes are
    skewed upwards, the further that is below the mean, and the less evidence is asked for.
    """
    cosines, octaves = to_cosines(residuals), octaves_of(residuals.shape[1])
    mean, variance = cosines.mean(0), cosines.var(0)
    skewness = np.mean((cosines[:, 0] - mean[0]) ** 3) / (variance[0] ** 1.5 + TINY)
    by_chance = np.bincount(octaves, variance) / len(cosines) / max(skewness, 1) ** 2
    kept = 1 - _PLAIN_BIAS * by_chance / (np.bincount(octaves, mean**2) + TINY**0.5)
    return from_cosines(mean * np.maximum(kept, 0)[octaves])


def _by_em(clustering: Clustering) -> Floats:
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
