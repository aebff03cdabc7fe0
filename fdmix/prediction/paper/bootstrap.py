"""Bootstrap prediction intervals, for any regression.

Each draw takes a refit on curves resampled within their clusters, picks a cluster by the new
curve's membership, predicts with it, and adds one of that cluster's out-of-bag error curves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.data.fdata import FData
from fdmix.display.progress import tracked
from fdmix.errors import held_warnings
from fdmix.forecast.distribution import Draws
from fdmix.numerics.arrays import Floats, Integers, keep_only, observed_span
from fdmix.numerics.memo import Memo

REFITS = 50
DRAWS = 2000


class Refittable(Protocol):
    """A fitted regression within clusters."""

    clustering: Clustering
    memo: Memo

    @property
    def seed(self) -> int | None: ...

    def by_cluster(self, partial: FData, ahead: slice) -> Floats: ...

    def bootstrapped(self, rows: Integers) -> Refittable: ...


class Resample(NamedTuple):
    model: Refittable
    left_out: Integers


def resample(model: Refittable) -> list[Resample]:
    rng, labels = np.random.default_rng(model.seed), model.clustering.labels
    members = [np.flatnonzero(labels == c) for c in range(model.clustering.k)]
    samples = [np.concatenate([rng.choice(m, len(m)) for m in members]) for _ in range(REFITS)]
    everyone = np.arange(len(labels))
    return [
        Resample(model.bootstrapped(rows), np.setdiff1d(everyone, rows))
        for rows in tracked(samples, REFITS, "bootstrap")
    ]


class _Ingredients(NamedTuple):
    predictions: Floats  # (refit, curve, cluster, point)
    errors: Floats  # (cluster, draw, point)
    chances: Floats  # (draw,): uniform numbers, which pick the cluster


@dataclass(frozen=True, eq=False)
class Bootstrap(Draws):
    """Nothing is refitted until a quantile or a path is asked for."""

    model: Refittable
    partial: FData
    ahead: slice
    membership: Floats

    @property
    def method(self) -> str:
        return f"{REFITS} bootstrap refits with out-of-bag errors"

    def paths(self) -> Iterator[Floats]:
        predictions, errors, chance = self._ingredients
        refit = np.arange(DRAWS) % len(predictions)
        for i, membership in enumerate(self.membership):
            cluster = np.searchsorted(membership.cumsum()[:-1], chance, side="right")
            yield predictions[refit, i, cluster] + errors[cluster, np.arange(DRAWS)]

    def of_rows(self, rows: Integers) -> Bootstrap:
        return replace(self, partial=self.partial[rows], membership=self.membership[rows])

    @cached_property
    def _ingredients(self) -> _Ingredients:
        refits = self.model.memo.get("refits", lambda: resample(self.model))
        rng = np.random.default_rng(self.model.seed)
        with held_warnings():  # the model itself has given them
            predictions = np.array([r.model.by_cluster(self.partial, self.ahead) for r in refits])
            errors, labels = self._out_of_bag_errors(refits)
        pools = [errors[labels == c] for c in range(self.model.clustering.k)]
        drawn = np.array([rng.choice(pool if len(pool) else errors, DRAWS) for pool in pools])
        return _Ingredients(predictions, drawn, rng.random(DRAWS))

    def _out_of_bag_errors(self, refits: list[Resample]) -> tuple[Floats, Integers]:
        clusters, ahead = self.model.clustering, self.ahead
        train, labels = clusters.data, clusters.labels
        masked = train.with_values(keep_only(train.values, observed_span(self.partial.values)))
        truth = train.values[:, ahead]
        if np.isnan(truth).all():  # no curve can show an error here: let the subspaces stand in
            truth, rng = truth.copy(), np.random.default_rng(self.model.seed)
            for c, subspace in enumerate(clusters.subspaces):
                truth[labels == c] = subspace.draw((labels == c).sum(), rng)[:, ahead]
        errors, owners = [], []
        for model, rows in refits:
            rows = rows[~np.isnan(truth[rows]).all(1)]
            if len(rows):
                predicted = model.by_cluster(masked[rows], ahead)[range(len(rows)), labels[rows]]
                errors.append(truth[rows] - predicted)
                owners.append(labels[rows])
        return clusters.estimator.bridged(np.concatenate(errors), ahead), np.concatenate(owners)
