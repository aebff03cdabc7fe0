"""Bayes' rule and the conditional mean, for curves that are Student's t within each cluster.

A curve comes from its cluster's ordinary component, or from a wider contamination component.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fdmix.data.support import Bounds
from fdmix.forecast.spread import Posterior, Spread, cluster_means
from fdmix.numerics.arrays import TINY, Floats, observed_span, softmax
from fdmix.numerics.bridges import either, with_detail
from fdmix.numerics.memo import Memo
from fdmix.numerics.student import Student
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.means import AddedVariance, ClusterMoments

_NOVEL_CONTAMINATION = 0.5  # for a curve with a level that was never seen


def posterior(
    values: Floats,
    wanted: slice,
    moments: ClusterMoments,
    factors: Floats,
    detail: Floats | None,
    constants: Covariance,
    bounds: Bounds,
) -> Posterior:
    """The cluster and the `wanted` points, given the `values` that are not NaN."""
    cutoff, seen = observed_span(values).stop, ~np.isnan(values)
    count = seen.sum(1)[:, None, None]
    centred = (values[:, None, :cutoff] - moments.means[..., :cutoff]) / moments.sizes[:, None]

    # Condition each component of each cluster on the observed points.
    own_factors = CurveFactors(factors, detail, moments.added)
    shape = (len(values), *factors.shape[:2])
    shift, variance = np.empty((2, *shape, wanted.stop - wanted.start))
    distance, log_root = np.empty((2, *shape))
    in_level = np.empty(centred.shape[:2])
    for rows, group in own_factors.groups():
        own = either(group)
        found = own.condition(centred[rows].swapaxes(0, 1), wanted)
        shift[rows], variance[rows] = (each.transpose(2, 0, 1, 3) for each in found[:2])
        distance[rows], log_root[rows] = (each.transpose(2, 0, 1) for each in found[2:])
        squares = centred[rows] ** 2 / own[0].variances()[:, :cutoff]
        in_level[rows] = squares.sum(2, where=seen[rows, None, :cutoff])

    # Bayes' rule: equation 7 of the default model.
    wide = np.where(moments.novel, _NOVEL_CONTAMINATION, constants.contamination)
    prior = np.array([1 - wide, wide]).T[..., None] * moments.prior[:, None]
    student = Student(constants.degrees)
    log_likelihood = student.log_kernel(distance, count) - log_root
    evidence = np.log(prior + TINY) + log_likelihood * constants.tempering
    by_cluster = np.logaddexp(evidence[:, 0], evidence[:, 1])

    # The conditional mean and spread: equation 8.
    sizes, lowest = moments.sizes[:, None, None], bounds.lowest(values)[:, None, None]
    stretch = student.variance_factor(distance, count)[..., None] ** constants.widening
    spread = Spread(
        weights=np.exp(evidence - by_cluster[:, None]),
        means=(moments.means[:, None, :, wanted] + sizes * shift).clip(lowest, bounds.upper),
        deviations=np.sqrt(variance) * stretch * sizes * moments.shapes[:, None, :, wanted],
        factors=own_factors,
        misfit=np.array([in_level.min(1), distance[:, 0].min(1)]).T / np.maximum(count[:, 0], 1),
    )
    return Posterior(softmax(by_cluster), cluster_means(spread), spread)


class CurveFactors(Sequence[Floats]):
    """Each curve's Cholesky factors. Those with a variance added are computed when asked for."""

    def __init__(
        self, factors: Floats, detail: Floats | None, added: Sequence[AddedVariance | None]
    ) -> None:
        self.factors, self.detail, self.added, self.memo = factors, detail, added, Memo(8)
        self.usual = with_detail(factors, detail)

    def __len__(self) -> int:
        return len(self.added)

    def __getitem__(self, curve: Any) -> Any:
        if (added := self.added[curve]) is None:
            return self.usual
        return self.memo.get(
            added.key,
            lambda: with_detail(
                np.linalg.cholesky(self._covariances + added.covariance()), self.detail
            ),
        )

    def groups(self) -> Iterator[tuple[Any, Floats]]:
        """The rows that share their factors, and those."""
        if not any(self.added):
            yield slice(None), self.usual
            return
        rows: dict[Any, list[int]] = {}
        for row, added in enumerate(self.added):
            rows.setdefault(added and added.key, []).append(row)
        yield from ((each, self[each[0]]) for each in rows.values())

    @cached_property
    def _covariances(self) -> Floats:
        return self.factors @ self.factors.mT
