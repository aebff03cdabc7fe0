"""Bootstrap prediction intervals, for any regression.

Each draw takes a refit on curves resampled within their clusters, picks a cluster by the new
curve's membership, predicts with it, and adds one of that cluster's out-of-bag error curves.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdmix.data.fdata import FData
from fdmix.errors import held_warnings
from fdmix.numerics.arrays import Floats, Integers, keep_only, observed_span
from fdmix.numerics.grids import bridge_gaps
from fdmix.prediction.distribution import Draws
from fdmix.prediction.paper.parts import LinearRegression
from fdmix.prediction.parts import Parts

REFITS = 50
DRAWS = 2000


class Refit(NamedTuple):
    parts: Parts
    left_out: Integers


def resample(parts: Parts) -> list[Refit]:
    clusters = parts.clustering
    rng, labels = np.random.default_rng(parts.recipe.seed), clusters.labels
    recipe = replace(parts.recipe, classifier="logit")  # which costs nothing, and is not used
    if recipe.regression == "flr":
        recipe = replace(recipe, regression=functools.partial(LinearRegression, refit=True))
    members = [np.flatnonzero(labels == c) for c in range(clusters.k)]
    samples = [np.concatenate([rng.choice(m, len(m)) for m in members]) for _ in range(REFITS)]
    return [
        Refit(Parts.on_rows(clusters, recipe, rows), np.setdiff1d(range(len(labels)), rows))
        for rows in samples
    ]


@dataclass(frozen=True, eq=False)
class Bootstrap(Draws):
    """Nothing is refitted until a quantile or a path is asked for."""

    parts: Parts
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

    @cached_property
    def _ingredients(self) -> tuple[Floats, Floats, Floats]:
        """Each refit's predictions; each draw's error by cluster, and its uniform number."""
        refits = self.parts.memo.get("refits", lambda: resample(self.parts))
        rng = np.random.default_rng(self.parts.recipe.seed)
        with held_warnings():  # the model itself has given them
            predictions = np.array([r.parts.by_cluster(self.partial, self.ahead) for r in refits])
            errors, labels = self._out_of_bag_errors(refits)
        pools = [errors[labels == c] for c in range(self.parts.clustering.k)]
        drawn = np.array([rng.choice(pool if len(pool) else errors, DRAWS) for pool in pools])
        return predictions, drawn, rng.random(DRAWS)

    def _out_of_bag_errors(self, refits: list[Refit]) -> tuple[Floats, Integers]:
        clusters, ahead = self.parts.clustering, self.ahead
        train, labels = clusters.data, clusters.labels
        masked = train.with_values(keep_only(train.values, observed_span(self.partial.values)))
        truth = train.values[:, ahead]
        if np.isnan(truth).all():  # no curve can show an error here: let the subspaces stand in
            truth, rng = truth.copy(), np.random.default_rng(self.parts.recipe.seed)
            for c, subspace in enumerate(clusters.subspaces):
                truth[labels == c] = subspace.draw((labels == c).sum(), rng)[:, ahead]
        errors, owners = [], []
        for parts, rows in refits:
            rows = rows[~np.isnan(truth[rows]).all(1)]
            if len(rows):
                predicted = parts.by_cluster(masked[rows], ahead)[range(len(rows)), labels[rows]]
                errors.append(truth[rows] - predicted)
                owners.append(labels[rows])
        return bridge_gaps(train.t[ahead], np.concatenate(errors)), np.concatenate(owners)
