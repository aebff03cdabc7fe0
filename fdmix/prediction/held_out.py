"""Predict training curves from fits that did not see them: for tuning and for calibration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.data.domains import T
from fdmix.data.fdata import FData
from fdmix.errors import held_warnings
from fdmix.expectation.record import warm_up
from fdmix.forecast.calibration import Calibration, ScoreTable
from fdmix.forecast.spread import Posterior, marginals
from fdmix.forecast.windows import cutoff_of, within
from fdmix.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    keep_only,
    observed_mean,
    spread_out,
)
from fdmix.numerics.threads import single_threaded
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.recipe import Recipe

FOLDS = 4
MOST_HELD_OUT = 150

_STILL = 0.05  # of the usual standard deviation


def folds(
    clustering: Clustering, recipe: Recipe, count: int = FOLDS
) -> list[tuple[Integers, Integers]]:
    """Rows to fit and rows to hold out.

    Dated curves are held out in runs, the latest ones, because neighbours resemble each other
    more than a forecast's target resembles its past. Every cluster keeps two curves to fit.
    """
    curves, labels = clustering.data.curves, clustering.labels
    if isinstance(curves, pd.DatetimeIndex) or recipe.stage is not None:
        skipped = warm_up(len(curves)) if recipe.stage is None else recipe.stage.record.warm_up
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
        engine = Mixture.on_rows(clustering, recipe, fit).engine_for(test)
        for cutoff in cutoffs:
            whole = test.with_values(keep_only(test.values, slice(cutoff)))
            posterior = engine.posterior(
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
        past, misfit = np.full((len(truth), size - truth.shape[1]), np.nan), posterior.spread.misfit
        return np.hstack([np.zeros((len(truth), 1)) if misfit is None else misfit, past, scores])

    cutoffs = spread_out(0, size * 7 // 8, 8)
    found = cross_validate(clustering, recipe, cutoffs, misfits_and_scores)
    found[..., -size:][..., still_points(clustering, recipe)] = np.nan
    return ScoreTable.of(cutoffs, found[..., -size:], found[..., :-size], student, constants)


@single_threaded
def past_errors(model: Any, past: FData, seen: Mask) -> Floats:
    """Over (curve, point), and NaN up to the last point that is `seen`.

    The default model expects each dated curve from those before it, so these are nearly the errors
    of real forecasts. They serve to show what errors have in common, and not how large they are.
    """
    errors, cutoff = np.full(past.values.shape, np.nan), cutoff_of(seen)
    if cutoff < len(seen):
        with held_warnings():  # which were given when those curves were new
            found = model.predict(past.with_values(keep_only(past.values, seen)), T(past.t[cutoff]))
        errors[:, cutoff:] = past.values[:, cutoff:] - found.mean.values
    return errors
