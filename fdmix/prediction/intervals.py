"""Intervals for a regression that gives only means. They come from fitting it again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fdmix.data.fdata import FData
from fdmix.display.progress import tracked
from fdmix.errors import InputError, held_warnings
from fdmix.forecast.distribution import Draws
from fdmix.forecast.spread import mix
from fdmix.numerics.arrays import TINY, Floats, Integers, keep_only, observed_span
from fdmix.prediction.held_out import FOLDS, folds
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.protocols import Engine

REFITS = 50
DRAWS = 2000

_POOLED_CURVES = 5  # the weight of all clusters' errors in the error variance of each


@dataclass(frozen=True, eq=False)
class FromRefits(Draws):
    """A distribution for which nothing is refitted until a quantile or a path is asked for."""

    mixture: Mixture
    partial: FData
    ahead: slice
    membership: Floats

    def of_rows(self, rows: Integers) -> Self:
        return replace(self, partial=self.partial[rows], membership=self.membership[rows])


class Bootstrap(FromRefits):
    """The paper's bootstrap prediction intervals.

    Each draw takes a refit on curves resampled within their clusters, picks a cluster by the new
    curve's membership, predicts with it, and adds one of that cluster's out-of-bag error curves.
    """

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
        """Predictions over (refit, curve, cluster, point), errors over (cluster, draw, point), and
        for each draw a uniform number, which picks its cluster."""
        refits = self.mixture.memo.get("refits", self._refits)
        rng = np.random.default_rng(self.mixture.recipe.seed)
        with held_warnings():  # the model itself has given them
            predictions = [engine.by_cluster(self.partial, self.ahead) for engine, _ in refits]
            errors, labels = self._out_of_bag_errors(refits)
        pools = [errors[labels == c] for c in range(self.mixture.clustering.k)]
        drawn = np.array([rng.choice(pool if len(pool) else errors, DRAWS) for pool in pools])
        return np.array(predictions), drawn, rng.random(DRAWS)

    def _refits(self) -> list[tuple[Engine, Integers]]:
        """Each with the rows that it left out."""
        clustering, recipe = self.mixture.clustering, self.mixture.recipe.for_bootstrap()
        rng, everyone = np.random.default_rng(recipe.seed), np.arange(len(clustering.labels))
        members = [everyone[clustering.labels == c] for c in range(clustering.k)]
        samples = [np.concatenate([rng.choice(m, len(m)) for m in members]) for _ in range(REFITS)]
        return [
            (Mixture.on_rows(clustering, recipe, rows).engine, np.setdiff1d(everyone, rows))
            for rows in tracked(samples, REFITS, "bootstrap")
        ]

    def _out_of_bag_errors(self, refits: list[tuple[Engine, Integers]]) -> tuple[Floats, Integers]:
        clusters, ahead = self.mixture.clustering, self.ahead
        train, labels = clusters.data, clusters.labels
        masked = train.with_values(keep_only(train.values, observed_span(self.partial.values)))
        truth = train.values[:, ahead]
        if np.isnan(truth).all():  # no curve can show an error here: let the subspaces stand in
            truth, rng = truth.copy(), np.random.default_rng(self.mixture.recipe.seed)
            for c, subspace in enumerate(clusters.subspaces):
                truth[labels == c] = subspace.draw((labels == c).sum(), rng)[:, ahead]
        errors, owners = [], []
        for engine, rows in refits:
            rows = rows[~np.isnan(truth[rows]).all(1)]
            if len(rows):
                predicted = engine.by_cluster(masked[rows], ahead)[range(len(rows)), labels[rows]]
                errors.append(truth[rows] - predicted)
                owners.append(labels[rows])
        return clusters.estimator.bridged(np.concatenate(errors), ahead), np.concatenate(owners)


class HeldOutErrors(FromRefits):
    """Intervals from the errors of held-out curves at the same cut-off.

    Each error is divided by the spread that its forecast had, within and between clusters, and
    multiplied by that of the new curve.
    """

    @property
    def method(self) -> str:
        return f"calibrated on the errors of held-out curves, in {FOLDS} folds"

    def paths(self) -> Iterator[Floats]:
        means, spreads, errors = self._ingredients
        return (mean + spread * errors for mean, spread in zip(means, spreads, strict=True))

    @cached_property
    def _ingredients(self) -> tuple[Floats, Floats, Floats]:
        """Means and spreads over (curve, point), and errors in those units over (draw, point)."""
        mixture, clustering, ahead = self.mixture, self.mixture.clustering, self.ahead
        train, window = clustering.data, observed_span(self.partial.values)
        splits = folds(clustering, mixture.recipe)
        masked = train.with_values(keep_only(train.values, window))
        whole = train.with_values(keep_only(train.values, slice(window.stop)))
        with held_warnings():  # the model itself has given them
            refits = mixture.memo.get(
                "folds",
                lambda: [Mixture.on_rows(clustering, mixture.recipe, fit) for fit, _ in splits],
            )
            found = [
                refit.engine.posterior(
                    masked[held], ahead, None if mixture.recipe.omega is None else whole[held]
                )
                for refit, (_, held) in zip(refits, splits, strict=True)
            ]
            new = mixture.engine.by_cluster(self.partial, ahead)
        rows = np.concatenate([held for _, held in splits])
        membership, by_cluster = (np.concatenate([each[i] for each in found]) for i in (0, 1))
        truth, labels = train.values[rows, ahead], clustering.labels[rows]
        if not (known := ~np.isnan(truth).all(1)).any():
            raise InputError(
                "No held-out curve is observed at the points ahead, so nothing shows the errors "
                'there; use intervals="bootstrap".'
            )
        own_errors = clustering.estimator.bridged(
            truth - by_cluster[range(len(rows)), labels], ahead
        )
        weights = np.eye(clustering.k)[labels[known]].T + _POOLED_CURVES / known.sum()
        within = weights @ own_errors[known] ** 2 / weights.sum(1, keepdims=True)

        def spread(chances: Floats, means: Floats) -> Floats:
            between = (means - mix(chances, means)[:, None]) ** 2
            return np.sqrt(mix(chances, within + between)) + TINY

        errors = (truth - mix(membership, by_cluster)) / spread(membership, by_cluster)
        errors = clustering.estimator.bridged(errors[known], ahead)
        return mix(self.membership, new), spread(self.membership, new), errors
