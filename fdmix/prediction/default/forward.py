"""The default model's forecast, from top to bottom: equations 1 to 9 of docs/default-model.md.

A curve is expected from the calendar, the covariates and the curves before. It departs from that in
the way of its cluster, with errors that are Student's t: ordinary ones, or those of a wider
contamination component. `estimation.py` finds all the arrays that are used here.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.container import name_curves
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds, Counts
from fdmix.errors import warn
from fdmix.expectation.stage import Expected, FirstStage
from fdmix.expectation.term_sum import TermSum
from fdmix.forecast.spread import Posterior, Spread, cluster_means, mix
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, batches, observed_span, softmax
from fdmix.numerics.bridges import Bridged
from fdmix.numerics.conditioning import Dense, OnePerCurve, remaining_factor
from fdmix.numerics.frequencies import from_cosines, octaves_of, to_cosines
from fdmix.numerics.knots import Knots
from fdmix.numerics.memo import Memo
from fdmix.numerics.student import Student
from fdmix.numerics.transforms import IDENTITY, Transform
from fdmix.prediction.default.continuation import Continuation
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.prior import UNSEEN, Categories, Prior
from fdmix.prediction.protocols import Engine

_FOLLOWING = 0.8  # lambda: the part of the prior that follows the latest curves' clusters
_SLOW_OCTAVES = 3
_NOVEL_CONTAMINATION = 0.5  # for a curve with a level that was never seen
_BY_CURVE = ("prior", "novel", "means", "sizes", "shapes")


@dataclass(frozen=True, eq=False)
class Default(Engine):
    """The "bayes" classifier and the "shrinkage" regression, which are one model.

    All but the `bounds` are on the scale of the `transform`.
    """

    stage: FirstStage  # equations 1 and 2
    categories: Categories
    prior: Prior  # the p of equation 3
    centres: Floats  # (cluster, point): the mu of equation 4
    bias: Floats  # (point,)
    usual_shapes: Floats  # (cluster, point): of the scale, which the covariances hold already
    factors: Dense | Bridged  # (component, cluster): the Sigma of equation 6
    profiles: Floats  # (cluster, point): the mean curves, which shape the contamination
    error_shares: Floats  # (cluster,): each one's weight among the errors
    surprise: Floats  # (cluster, cluster): the covariance of the indicators, about their shares
    constants: Covariance
    bounds: Bounds
    transform: Transform = IDENTITY
    continuation: Continuation | None = None  # if the terms pass one curve's error on to the next
    #: (cluster,): the filter counts odd curves less, and so the clusters that have many.
    undercount: Floats | float = 1.0

    def posterior(self, x: FData, ahead: slice, whole: FData | None = None) -> Posterior:
        expected = self.stage.expect(x)  # equations 1 and 2
        before = self.before_readings(x, expected)  # equations 3 to 6
        return self.after_readings(before, x.values, ahead)  # equations 7 to 9

    def before_readings(
        self, x: FData, expected: Expected, continued: bool = True
    ) -> PriorPredictive:
        codes = self.categories.codes(x)
        if (codes < 0).any() or expected.absent.any():
            self._warn_of_unknowns(x, codes, expected.absent)

        # Equation 3: the prior follows the covariates, and the clusters of the latest curves.
        prior = self.prior(codes)
        if len(self.centres) > 1 and self.stage.record.timeline is not None:
            latest = latest_shares(expected) * self.undercount
            prior = prior + _FOLLOWING * (latest / latest.sum(1, keepdims=True) - prior)

        # Equation 4: the expected curve holds a share of each cluster. Exchange those for one.
        means = expected.mean[:, None]
        if len(self.centres) > 1:
            means = self.without_clusters(x, expected)[:, None] + self.centres
        means = means + self.bias

        # Equation 5: the errors have a scale for the whole curve, and a shape along it.
        sizes, shapes = split_scales(expected.scales)
        shapes = shapes[:, None] / self.usual_shapes

        # Equation 6: their covariances are the `factors`, and more for what is not known.
        causes = zip(expected.growth, expected.absent, expected.extrapolation, strict=True)
        added = [AddedVariance(self, *each) for each in causes]

        # The h of equation 4: each curve continues the one before it, as far as that is known.
        if continued and self.continuation is not None:
            assert isinstance(self.stage, TermSum)
            previous = self.stage.previous(x)
            doubts = self.continuation.doubts(previous, mix(prior, means), sizes)
            means = means + self.continuation.shift(previous, means)
            added = list(map(AddedVariance.with_rows, added, doubts))
        novel = (codes == UNSEEN).any(0)
        return PriorPredictive(prior, novel, means, sizes, shapes, added, self.factors)

    def without_clusters(self, x: FData, expected: Expected) -> Floats:
        """The expected curves, less the clusters' centres in the shares that they hold."""
        shares = expected.shares[..., octaves_of(len(self.bias))]
        held = from_cosines((shares * self._centre_cosines).sum(1))
        return expected.mean - self.stage.record.relative_sd * held

    def after_readings(self, before: PriorPredictive, values: Floats, ahead: slice) -> Posterior:
        # Equations 7 and 8, on the model's scale.
        membership, spread = self.conditioned(before, self.transform(values), ahead)

        # Equation 9: the components are mixed here, and the clusters in `Posterior.mean`.
        by_cluster = cluster_means(spread, self.transform)
        by_cluster = by_cluster.clip(self.bounds.lowest(values)[:, None], self.bounds.upper)
        return Posterior(membership, by_cluster, spread)

    def conditioned(
        self, before: PriorPredictive, values: Floats, ahead: slice
    ) -> tuple[Floats, Spread]:
        return bayes(before, values, ahead, self.constants, self._own_bounds)

    def counts(self, training: Floats) -> Counts | None:
        return Counts.of(training)

    def describe(self) -> dict[str, str]:
        return self.stage.describe()

    @property
    def knots(self) -> Knots:
        """Where the covariances lie, which on all but fine grids is at every point."""
        return Knots.of(len(self.bias), self.factors.factor.shape[-1])

    @cached_property
    def pooled(self) -> Floats:
        """The Cholesky factor of the covariance of an error, if the cluster is not known."""
        centres = self.knots.binned(self.centres)
        covariance = centres.T @ self.surprise @ centres
        for factor, share in zip(self.factors.factor[0], self.error_shares, strict=True):
            covariance += share * factor @ factor.T
        return np.linalg.cholesky(covariance)

    @cached_property
    def _centre_cosines(self) -> Floats:
        return to_cosines(self.centres / self.stage.record.relative_sd)

    @cached_property
    def _own_bounds(self) -> Bounds:
        lower, upper = self.transform(np.array(self.bounds[:2]))
        return self.bounds._replace(lower=lower, upper=upper)

    def _warn_of_unknowns(self, x: FData, codes: Integers, absent: Mask) -> None:
        self.categories.warn_of_unknowns(x, codes)
        for name, rows in zip(self.stage.attribution.inputs, absent.T, strict=True):
            if name is not None and name not in self.categories.levels and rows.any():
                warn(
                    f"The model uses {name}, which is not known for {name_curves(x, rows)}, so the "
                    "interval is wider. Attach it with assign to do better."
                )


@dataclass(frozen=True, eq=False)
class PriorPredictive:
    """All that is known of some curves before their readings."""

    prior: Floats  # (curve, cluster)
    novel: Mask  # whether a covariate has a level that was never seen
    means: Floats  # (curve, cluster, point)
    sizes: Floats  # (curve, 1): the scale of the whole curve, against the usual
    shapes: Floats  # (curve, cluster, point): that of each point, against the curve's
    added: Sequence[AddedVariance | None]
    usual: Dense | Bridged  # the covariances that those are added to

    @cached_property
    def factors(self) -> CurveFactors:
        """Each curve's own covariances, which serve at every cut-off."""
        return CurveFactors(self.usual, self.added)

    def of_rows(self, rows: Integers) -> PriorPredictive:
        arrays: dict[str, Any] = {name: getattr(self, name)[rows] for name in _BY_CURVE}
        return replace(self, **arrays, added=[self.added[row] for row in rows])

    @classmethod
    def joined(cls, pieces: Sequence[PriorPredictive]) -> PriorPredictive:
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in pieces]) for name in _BY_CURVE
        }
        return replace(pieces[0], **arrays, added=[one for each in pieces for one in each.added])


def bayes(
    before: PriorPredictive, values: Floats, ahead: slice, constants: Covariance, bounds: Bounds
) -> tuple[Floats, Spread]:
    """Each curve's membership and the components of its points `ahead`, given its `values`."""
    cutoff, seen = observed_span(values).stop, ~np.isnan(values)
    count = seen.sum(1)[:, None, None]
    centred = (values[:, None, :cutoff] - before.means[..., :cutoff]) / before.sizes[:, None]

    # Condition each component of each cluster on the observed points.
    shape = (len(values), *before.usual.factor.shape[:2])
    shift, variance = np.empty((2, *shape, ahead.stop - ahead.start))
    distance, log_root = np.empty((2, *shape))
    pointwise_distance = np.empty(centred.shape[:2])
    for rows, own in before.factors.groups(seen[:, :cutoff]):
        found = own.condition(centred[rows].swapaxes(0, 1), ahead)
        shift[rows], variance[rows] = (each.transpose(2, 0, 1, 3) for each in found[:2])
        distance[rows], log_root[rows] = (each.transpose(2, 0, 1) for each in found[2:])
        squares = centred[rows] ** 2 / own[0].variances()[..., :cutoff]
        pointwise_distance[rows] = squares.sum(2, where=seen[rows, None, :cutoff])

    # Equation 7: Bayes' rule, over (curve, component, cluster).
    wide = np.where(before.novel, _NOVEL_CONTAMINATION, constants.contamination)
    prior = np.array([1 - wide, wide]).T[..., None] * before.prior[:, None]
    student = Student(constants.degrees)
    log_likelihood = student.log_kernel(distance, count) - log_root
    evidence = np.log(prior + TINY) + log_likelihood * constants.tempering
    by_cluster = np.logaddexp(evidence[:, 0], evidence[:, 1])

    # Equation 8: the conditional mean, and a spread that grows with the misfit so far.
    sizes, lowest = before.sizes[:, None, None], bounds.lowest(values)[:, None, None]
    stretch = student.variance_factor(distance, count)[..., None] ** constants.widening
    misfit = np.array([pointwise_distance.min(1), distance[:, 0].min(1)]).T
    spread = Spread(
        weights=np.exp(evidence - by_cluster[:, None]),
        means=(before.means[:, None, :, ahead] + sizes * shift).clip(lowest, bounds.upper),
        deviations=np.sqrt(variance) * stretch * sizes * before.shapes[:, None, :, ahead],
        factors=before.factors,
        misfit=misfit / np.maximum(count[:, 0], 1),
    )
    return softmax(by_cluster), spread


def latest_shares(expected: Expected) -> Floats:
    """Over (curve, cluster): those of the slow octaves, which say which cluster is current."""
    return np.maximum(expected.shares[..., :_SLOW_OCTAVES].sum(2) / _SLOW_OCTAVES, 1e-9)


def split_scales(scales: Floats) -> tuple[Floats, Floats]:
    """Each whole curve's scale, and that of its points against it, which only widens them."""
    sizes = np.sqrt(np.vecdot(scales, scales)[:, None] / scales.shape[1])
    return sizes, scales / sizes


# What a curve adds to the covariances of equation 6.


class Unfinished(NamedTuple):
    """An earlier curve that is only partly seen, so that the rest of its error is not known."""

    gaps: Mask  # up to its cut-off
    gain: Floats  # (octave,): how much of its error reaches the later curve
    last: bool  # whether it comes just before


class AddedVariance(NamedTuple):
    """What one curve adds to each covariance. Its causes are those of `Expected`."""

    model: Default
    growth: Floats
    absent: Mask
    rows: Floats | None  # whose products are added as they are
    unfinished: tuple[Unfinished, ...] = ()

    def with_rows(self, rows: Floats) -> AddedVariance:
        if not np.count_nonzero(rows):
            return self
        return self._replace(rows=rows if self.rows is None else np.vstack([self.rows, rows]))

    @property
    def key(self) -> tuple[bytes, ...] | None:
        """Curves with one key add the same, and with None nothing."""
        known = self.rows is None and not self.unfinished
        if known and not (np.count_nonzero(self.growth) or np.count_nonzero(self.absent)):
            return None
        gains = (each.gain.tobytes() for each in self.unfinished)
        rows = b"" if self.rows is None else self.rows.tobytes()
        return self.growth.tobytes(), self.absent.tobytes(), rows, *gains

    def covariance(self) -> Floats:
        """At the knots."""
        rows = self.model.knots.binned(self.stacked())
        return rows.T @ rows

    def stacked(self) -> Floats:
        """Rows whose products are that covariance, at the points."""
        stage, pooled, knots = self.model.stage, self.model.pooled, self.model.knots
        rows = [stage.attribution.lost(self.absent, late := bool(self.growth.any()))]
        if self.rows is not None:
            rows.append(self.rows)
        if late:
            rows.append(stage.grown(knots.interpolated(pooled.T), self.growth))
        for gaps, gain, last in self.unfinished:
            unknown = remaining_factor(pooled, knots.gaps(gaps), slice(0, len(pooled)))
            unknown = knots.interpolated(unknown)
            filtered = stage.record.scaled_by_octave(unknown, gain)
            rows.append(filtered + stage.carried(unknown) if last else filtered)
        return np.vstack(rows)


class CurveFactors(Sequence[Any]):
    """Each curve's covariances. Those with a variance added are factorised when asked for."""

    def __init__(self, usual: Dense | Bridged, added: Sequence[AddedVariance | None]) -> None:
        self.usual, self.added, self.memo = usual, added, Memo(16)
        self.keys = [each and each.key for each in added]

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, curve: Any) -> Any:
        key, added = self.keys[curve], self.added[curve]
        if key is None or added is None:
            return self.usual
        return self.memo.get(key, lambda: self._widened(added))

    def groups(self, seen: Mask) -> Iterator[tuple[Any, Dense | Bridged]]:
        """Rows that can be conditioned together on the points `seen`, and their covariances."""
        if not any(self.keys):
            yield slice(None), self.usual
            return
        rows: dict[Any, list[int]] = {}
        for row, key in enumerate(self.keys):
            rows.setdefault(key, []).append(row)
        alone = []
        for each in rows.values():
            added = self.added[each[0]] if isinstance(self.usual, Dense) else None
            if added and not seen.size:  # only the variances are needed
                variances = self.usual.variances() + np.sum(added.stacked() ** 2, axis=0)
                yield each, Dense(np.sqrt(variances)[..., None] * np.eye(variances.shape[-1]))
            elif added and len(each) == 1 and seen[each[0]].all():
                alone += each
            else:
                yield each, self[each[0]]
        for part in batches(len(alone), self.usual.factor.size, 100_000):
            yield alone[part], OnePerCurve(np.stack([self[i].factor for i in alone[part]], -3))

    def _widened(self, added: AddedVariance) -> Dense | Bridged:
        return replace(
            self.usual, factor=np.linalg.cholesky(self._covariances + added.covariance())
        )

    @cached_property
    def _covariances(self) -> Floats:
        return self.usual.factor @ self.usual.factor.mT
