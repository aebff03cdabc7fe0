"""Predict training curves from fits that did not see them: for tuning and for intervals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.data.fdata import FData
from fdmix.errors import InputError, held_warnings
from fdmix.numerics import student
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
from fdmix.numerics.grids import bridge_gaps
from fdmix.prediction.calibration import Calibration, ScoreTable
from fdmix.prediction.default.estimation import warm_up
from fdmix.prediction.distribution import Draws
from fdmix.prediction.mixing import flatten, mix
from fdmix.prediction.parts import Parts, Prediction
from fdmix.prediction.recipe import Recipe
from fdmix.prediction.windows import within

FOLDS = 4
MOST_HELD_OUT = 150

_STILL = 0.05  # of the usual standard deviation
_POOLED_CURVES = 5  # the weight of all clusters' errors in the error variance of each


def folds(clustering: Clustering, seed: int | None) -> list[tuple[Integers, Integers]]:
    """Rows to fit and rows to hold out.

    Dated curves are held out in runs, the latest ones, because neighbours resemble each other
    more than a forecast's target resembles its past. Every cluster keeps two curves to fit.
    """
    curves, labels = clustering.data.curves, clustering.labels
    if isinstance(curves, pd.DatetimeIndex):
        order = np.argsort(curves.values, kind="stable")[warm_up(len(curves)) :]
    else:
        order = np.random.default_rng(seed).permutation(len(curves))
    splits = []
    for held in np.array_split(order[-MOST_HELD_OUT:], min(FOLDS, len(order))):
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
    measure: Callable[[Prediction, Floats], Floats],
) -> Floats:
    """`measure(prediction, truth)` of each held-out curve, over (cut-off, curve, ...)."""
    train = clustering.data

    def fold(fit: Integers, held: Integers) -> list[Floats]:
        parts, test, found = Parts.on_rows(clustering, recipe, fit), train[held], []
        if (default := parts.default) is not None:  # what is expected is the same at every cut-off
            expected = default.means(test.with_values(keep_only(test.values, slice(0))))
            parts = parts.with_default(replace(default, means=lambda _: expected))
        for cutoff in cutoffs:
            whole = test.with_values(keep_only(test.values, slice(cutoff)))
            prediction = parts.predict(
                within(whole, cutoff, recipe.omega), slice(cutoff, len(train.t)), whole
            )
            found.append(measure(prediction, test.values[:, cutoff:]))
        return found

    with held_warnings():  # such as that a fold lacks a rare level
        return np.concatenate([fold(*rows) for rows in folds(clustering, recipe.seed)], axis=1)


def still_points(clustering: Clustering) -> Mask:
    """Where nothing happens, as in a solar plant's nights, being right tells nothing."""
    values = clustering.data.values[np.concatenate([held for _, held in folds(clustering, 0)])]
    spread = np.sqrt(np.nan_to_num(observed_mean((values - observed_mean(values)) ** 2)))
    return spread < _STILL * np.median(spread[spread >= spread.mean() / 10])


def calibrate(clustering: Clustering, recipe: Recipe, constants: Calibration) -> ScoreTable:
    size = len(clustering.data.t)

    def misfits_and_scores(prediction: Prediction, truth: Floats) -> Floats:
        assert prediction.spread is not None
        scores = student.scores(truth, *flatten(prediction.spread, prediction.membership))
        past, misfit = (
            np.full((len(truth), size - truth.shape[1]), np.nan),
            prediction.spread.misfit,
        )
        return np.hstack([np.zeros((len(truth), 1)) if misfit is None else misfit, past, scores])

    cutoffs = spread_out(0, size * 7 // 8, 8)
    found = cross_validate(clustering, recipe, cutoffs, misfits_and_scores)
    found[..., -size:][..., still_points(clustering)] = np.nan
    return ScoreTable.of(cutoffs, found[..., -size:], found[..., :-size], constants)


@dataclass(frozen=True, eq=False)
class HeldOutErrors(Draws):
    """For a regression that gives only means: the errors of held-out curves at the same cut-off.

    Each error is divided by the spread that its forecast had, within and between clusters, and
    multiplied by that of the new curve. Nothing is refitted until a quantile is asked for.
    """

    parts: Parts
    partial: FData
    ahead: slice
    membership: Floats

    @property
    def method(self) -> str:
        return f"calibrated on the errors of held-out curves, in {FOLDS} folds"

    def paths(self) -> Iterator[Floats]:
        means, spreads, errors = self._ingredients
        return (mean + spread * errors for mean, spread in zip(means, spreads, strict=True))

    @cached_property
    def _ingredients(self) -> tuple[Floats, Floats, Floats]:
        parts, clustering, ahead = self.parts, self.parts.clustering, self.ahead
        train, window = clustering.data, observed_span(self.partial.values)
        splits = folds(clustering, parts.recipe.seed)
        masked = train.with_values(keep_only(train.values, window))
        whole = train.with_values(keep_only(train.values, slice(window.stop)))
        with held_warnings():  # the model itself has given them
            refits = parts.memo.get(
                "folds", lambda: [Parts.on_rows(clustering, parts.recipe, fit) for fit, _ in splits]
            )
            found = [
                refit.predict(
                    masked[held], ahead, None if parts.recipe.omega is None else whole[held]
                )
                for refit, (_, held) in zip(refits, splits, strict=True)
            ]
            new = parts.by_cluster(self.partial, ahead)
        rows = np.concatenate([held for _, held in splits])
        membership, by_cluster = (np.concatenate([each[i] for each in found]) for i in (0, 1))
        truth, labels = train.values[rows, ahead], clustering.labels[rows]
        if not (known := ~np.isnan(truth).all(1)).any():
            raise InputError(
                "No held-out curve is observed at the points ahead, so nothing shows the errors "
                'there; use intervals="bootstrap".'
            )
        own_errors = bridge_gaps(train.t[ahead], truth - by_cluster[range(len(rows)), labels])
        weights = np.eye(clustering.k)[labels[known]].T + _POOLED_CURVES / known.sum()
        within = weights @ own_errors[known] ** 2 / weights.sum(1, keepdims=True)

        def spread(chances: Floats, means: Floats) -> Floats:
            between = (means - mix(chances, means)[:, None]) ** 2
            return np.sqrt(mix(chances, within + between)) + TINY

        errors = (truth - mix(membership, by_cluster)) / spread(membership, by_cluster)
        errors = bridge_gaps(train.t[ahead], errors[known])
        return mix(self.membership, new), spread(self.membership, new), errors
