"""Predict training curves from fits that did not see them: for tuning and for intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.data.fdata import FData
from fdmix.errors import InputError, held_warnings
from fdmix.expectation.stage import warm_up
from fdmix.forecast.calibration import Calibration, ScoreTable
from fdmix.forecast.distribution import Draws
from fdmix.forecast.spread import Posterior, marginals, mix
from fdmix.forecast.windows import within
from fdmix.numerics.arrays import (
    TINY,
    Floats,
    Integers,
    Mask,
    keep_only,
    observed_mean,
    observed_span,
    spread_out,
)
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.recipe import Recipe

FOLDS = 4
MOST_HELD_OUT = 150

_STILL = 0.05  # of the usual standard deviation
_POOLED_CURVES = 5  # the weight of all clusters' errors in the error variance of each


def folds(
    clustering: Clustering, recipe: Recipe, count: int = FOLDS
) -> list[tuple[Integers, Integers]]:
    """Rows to fit and rows to hold out.

    Dated curves are held out in runs, the latest ones, because neighbours resemble each other
    more than a forecast's target resembles its past. Every cluster keeps two curves to fit.
    """
    curves, labels = clustering.data.curves, clustering.labels
    if isinstance(curves, pd.DatetimeIndex):
        skipped = warm_up(len(curves)) if recipe.stage is None else recipe.stage.warm_up
        order = np.argsort(curves.values, kind="stable")[skipped:]
    else:
        order = np.random.default_rng(recipe.seed).permutation(len(curves))
    splits = []
    for held in np.array_split(order[-MOST_HELD_OUT:], min(count, len(order))):
        fit = np.ones(len(curves), dtype=bool)
        fit[held] = False
        for c in range(clustering.k):
            if np.sum(fit & (labels == c)) < min(2, len(curves) - 1):
                fit[np.flatnonzero(~fit & (labels == c))[:2]] = True
        splits.append((np.flatnonzero(fit), held))
    return splits


def cross_validate(
    clustering: Clustering,
    recipe: Recipe,
    cutoffs: Integers,
    measure: Callable[[Posterior, Floats], Floats],
    count: int = FOLDS,
) -> Floats:
    """`measure(posterior, truth)` of each held-out curve, over (cut-off, curve, ...)."""
    train = clustering.data

    def fold(fit: Integers, held: Integers) -> list[Floats]:
        test, found = train[held], []
        mixture = Mixture.on_rows(clustering, recipe, fit).changed(lambda part: part.only_for(test))
        for cutoff in cutoffs:
            whole = test.with_values(keep_only(test.values, slice(cutoff)))
            posterior = mixture.predict(
                within(whole, cutoff, recipe.omega), slice(cutoff, len(train.t)), whole
            )
            found.append(measure(posterior, test.values[:, cutoff:]))
        return found

    with held_warnings():  # such as that a fold lacks a rare level
        return np.concatenate([fold(*rows) for rows in folds(clustering, recipe, count)], axis=1)


def still_points(clustering: Clustering, recipe: Recipe) -> Mask:
    """Where nothing happens, as in a solar plant's nights, being right tells nothing."""
    splits = folds(clustering, replace(recipe, seed=0))
    values = clustering.data.values[np.concatenate([held for _, held in splits])]
    spread = np.sqrt(np.nan_to_num(observed_mean((values - observed_mean(values)) ** 2)))
    return spread < _STILL * np.median(spread[spread >= spread.mean() / 10])


def calibrate(clustering: Clustering, recipe: Recipe, constants: Calibration) -> ScoreTable:
    size, student = len(clustering.data.t), recipe.student

    def misfits_and_scores(posterior: Posterior, truth: Floats) -> Floats:
        assert posterior.spread is not None
        each = marginals(posterior.spread, posterior.membership, student)
        scores = student.scores(recipe.transform(truth), each)
        past, misfit = (
            np.full((len(truth), size - truth.shape[1]), np.nan),
            posterior.spread.misfit,
        )
        return np.hstack([np.zeros((len(truth), 1)) if misfit is None else misfit, past, scores])

    cutoffs = spread_out(0, size * 7 // 8, 8)
    found = cross_validate(clustering, recipe, cutoffs, misfits_and_scores)
    found[..., -size:][..., still_points(clustering, recipe)] = np.nan
    return ScoreTable.of(cutoffs, found[..., -size:], found[..., :-size], student, constants)


class _Scaled(NamedTuple):
    means: Floats  # (curve, point)
    spreads: Floats  # (curve, point)
    errors: Floats  # (draw, point), in units of the spread


@dataclass(frozen=True, eq=False)
class HeldOutErrors(Draws):
    """For a regression that gives only means: the errors of held-out curves at the same cut-off.

    Each error is divided by the spread that its forecast had, within and between clusters, and
    multiplied by that of the new curve. Nothing is refitted until a quantile is asked for.
    """

    mixture: Mixture
    partial: FData
    ahead: slice
    membership: Floats

    @property
    def method(self) -> str:
        return f"calibrated on the errors of held-out curves, in {FOLDS} folds"

    def paths(self) -> Iterator[Floats]:
        means, spreads, errors = self._ingredients
        return (mean + spread * errors for mean, spread in zip(means, spreads, strict=True))

    def of_rows(self, rows: Integers) -> HeldOutErrors:
        return replace(self, partial=self.partial[rows], membership=self.membership[rows])

    @cached_property
    def _ingredients(self) -> _Scaled:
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
                refit.predict(
                    masked[held], ahead, None if mixture.recipe.omega is None else whole[held]
                )
                for refit, (_, held) in zip(refits, splits, strict=True)
            ]
            new = mixture.by_cluster(self.partial, ahead)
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
        return _Scaled(mix(self.membership, new), spread(self.membership, new), errors)
