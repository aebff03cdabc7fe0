"""The "bayes" classifier and the "shrinkage" regression, which are one model.

In each cluster a curve comes from the ordinary component or from a wider contamination component,
and either way it is heavy-tailed around its expected curve. The classifier is Bayes' rule and the
regression is the conditional mean.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fdmix.data.fdata import FData
from fdmix.data.support import Bounds
from fdmix.numerics.arrays import TINY, Floats, observed_span, softmax
from fdmix.numerics.conditioning import condition
from fdmix.numerics.memo import Memo
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.means import Expected, Extra
from fdmix.prediction.mixing import cluster_means, mix
from fdmix.prediction.protocols import Spread

_NOVEL_CONTAMINATION = 0.5  # for a curve with a level that was never seen


@dataclass(frozen=True, eq=False)
class Gaussians:
    constants: Covariance
    means: Callable[[FData], Expected]
    factors: Floats  # (component, cluster, point, point): Cholesky factors of the covariances
    bounds: Bounds
    profiles: Floats  # (cluster, point): the mean curves, which shape the contamination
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
        membership, spread = self.posterior(curves, slice(0, len(curves.t)))
        return mix(membership, cluster_means(spread))

    def posterior(self, partial: FData, wanted: slice) -> tuple[Floats, Spread]:
        """The membership, and the distribution of the `wanted` points."""
        values, expected = partial.values, self.means(partial)
        cutoff, count = observed_span(values).stop, (~np.isnan(values)).sum(1)[:, None, None]
        centred = values[:, None, :cutoff] - expected.means[..., :cutoff]
        centred /= expected.sizes[:, None]
        factors = Widened(self.factors, expected.extras)
        shift, variance = np.empty(
            (2, len(values), *self.factors.shape[:2], wanted.stop - wanted.start)
        )
        distance, log_root = np.empty((2, *shift.shape[:3]))
        in_level = np.empty(centred.shape[:2])
        for rows, own in factors.groups():
            for component, c in np.ndindex(own.shape[:2]):
                found = condition(own[component, c], centred[rows, c], wanted)
                place = rows, component, c
                shift[place], variance[place], distance[place], log_root[place] = found
            variances = np.einsum("cts,cts->ct", own[0, :, :cutoff], own[0, :, :cutoff])
            in_level[rows] = np.nansum(centred[rows] ** 2 / variances, axis=2)

        degrees = self.constants.degrees
        wide = np.where(expected.novel, _NOVEL_CONTAMINATION, self.constants.contamination)
        prior = np.array([1 - wide, wide]).T[..., None] * expected.prior[:, None]
        log_likelihood = -log_root - (degrees + count) / 2 * np.log1p(distance / degrees)
        evidence = np.log(prior + TINY) + log_likelihood * self.constants.tempering
        stretch = (((degrees + distance) / (degrees + count)) ** self.constants.widening)[..., None]
        sizes = expected.sizes[:, None, None]
        misfit = np.array([in_level.min(1), distance[:, 0].min(1)]).T / np.maximum(count[:, 0], 1)
        spread = Spread(
            softmax(evidence.mT).mT,
            (expected.means[:, None, :, wanted] + sizes * shift).clip(
                self.bounds.lowest(values)[:, None, None], self.bounds.upper
            ),
            np.sqrt(variance) * stretch * sizes * expected.shapes[:, None, :, wanted],
            factors,
            misfit,
        )
        return softmax(np.logaddexp(evidence[:, 0], evidence[:, 1])), spread

    def _after_cutoff(self, partial: FData) -> tuple[Floats, Spread]:
        """The classifier and the regression are asked about the same curves in turn."""
        rest = slice(observed_span(partial.values).stop, len(partial.t))
        # The memo holds the curves too, so that their id is not used again.
        return self.latest.get(id(partial), lambda: (partial, self.posterior(partial, rest)))[1]


class Widened(Sequence[Floats]):
    """Each curve's Cholesky factors. Those with a covariance added are computed when asked for."""

    def __init__(self, factors: Floats, extras: Sequence[Extra | None]) -> None:
        self.factors, self.extras, self.memo = factors, extras, Memo(8)

    def __len__(self) -> int:
        return len(self.extras)

    def __getitem__(self, curve: Any) -> Any:
        if (extra := self.extras[curve]) is None:
            return self.factors
        return self.memo.get(
            extra.key, lambda: np.linalg.cholesky(self._covariances + extra.covariance())
        )

    def groups(self) -> Iterator[tuple[Any, Floats]]:
        """The rows that share their factors, and those."""
        if not any(self.extras):
            yield slice(None), self.factors
            return
        rows: dict[Any, list[int]] = {}
        for row, extra in enumerate(self.extras):
            rows.setdefault(extra and extra.key, []).append(row)
        yield from ((each, self[each[0]]) for each in rows.values())

    @cached_property
    def _covariances(self) -> Floats:
        return self.factors @ self.factors.mT
