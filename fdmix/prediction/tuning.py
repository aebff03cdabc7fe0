"""Choose what the user left open, by predicting training curves that were held out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.numerics import grids, student
from fdmix.numerics.arrays import TINY, Floats, Integers, observed_mean, spread_out
from fdmix.prediction.gaussian.calibration import Calibration, components
from fdmix.prediction.gaussian.model import USUAL_SHRINKAGE
from fdmix.prediction.parts import Parts, Prediction, Recipe
from fdmix.prediction.windows import recent

C = TypeVar("C")

FOLDS = 5
MOST_HELD_OUT = 150
MOST_K = 6
LEAST_CLUSTER = 5
SHRINKAGES = (USUAL_SHRINKAGE, 0.3, 0.1, 0.02, 0.002, 0.0001)
MARGIN = 0.02  # by how much a choice must beat the one before it

_MOST_POINTS = 120  # choices are compared on a grid that is no finer


def folds(clusters: SubspaceClusters, seed: int | None) -> list[tuple[Integers, Integers]]:
    """Rows to fit and rows to hold out.

    Dated curves are held out in runs, the latest ones, because neighbours resemble each other
    more than a forecast's target resembles its past. Every cluster keeps two curves to fit.
    """
    curves, labels = clusters.data.curves, clusters._labels
    if isinstance(curves, pd.DatetimeIndex):
        order = np.argsort(curves.values, kind="stable")
    else:
        order = np.random.default_rng(seed).permutation(len(curves))
    splits = []
    for held in np.array_split(order[-MOST_HELD_OUT:], min(FOLDS, len(order))):
        fit = np.ones(len(order), dtype=bool)
        fit[held] = False
        for c in range(clusters.k):
            if np.sum(fit & (labels == c)) < min(2, len(order) - 1):
                fit[np.flatnonzero(~fit & (labels == c))[:2]] = True
        splits.append((np.flatnonzero(fit), held))
    return splits


def _held_out(
    clusters: SubspaceClusters,
    recipe: Recipe,
    cutoffs: Integers,
    measure: Callable[[Prediction, Floats], Floats],
) -> Floats:
    """`measure(prediction, truth)` of each held-out curve, over (cut-off, curve, ...)."""
    train, found = clusters.data, []
    for fit, held in folds(clusters, recipe.seed):
        parts, test, row = Parts(clusters, recipe, fit), train[held], []
        for cutoff in cutoffs:
            partial = test._with(recent(test.values, train.t, cutoff, recipe.omega))
            prediction = parts.predict(partial, slice(cutoff, len(train.t)))
            row.append(measure(prediction, test.values[:, cutoff:]))
        found.append(row)
        del parts  # on a fine grid, two fits at once would double the memory
    return np.concatenate(found, axis=1)


def loss(clusters: SubspaceClusters, recipe: Recipe) -> float:
    """The typical size of a held-out error, in the unit of the values; no one curve dominates.

    Where the regression has a distribution, it is the inverse of the geometric mean of the
    density at the outcomes. Otherwise it is the geometric mean of the curves' root mean squares.
    """

    def log_size(prediction: Prediction, truth: Floats) -> Floats:
        if prediction.posterior is None:
            return np.log(observed_mean((prediction.mean - truth) ** 2, axis=1) + TINY) / 2
        mixture = components(prediction.posterior, prediction.membership)
        return -observed_mean(np.log(student.density(truth, *mixture) + TINY), axis=1)

    size = len(clusters.data.t)
    cutoffs = spread_out(max(size // 4, 1), max(size * 3 // 4, 1), 3)
    sizes = _held_out(clusters, recipe, cutoffs, log_size)
    return float(np.exp(np.nan_to_num(observed_mean(sizes.ravel()))))


def _walk(loss_at: Callable[[C], float], choices: Sequence[C], margin: float = MARGIN) -> C:
    """Go through the choices for as long as each step clearly pays."""
    for before, step in itertools.pairwise(choices):
        if not loss_at(step) < (1 - margin) * loss_at(before):
            return before
    return choices[-1]


def choose_k(whole: SubspaceClusters, recipe: Recipe) -> tuple[SubspaceClusters, dict[int, float]]:
    """Try two clusters, and add one while it clearly pays. Return the loss of each k tried too.

    With covariates, two clusters stay unless one is clearly better: they let the covariates act
    on the spread as well as on the mean, which pays more often than a few folds can show.
    """
    found, losses = {1: whole}, {1: loss(_coarse(whole), recipe)}

    def loss_at(k: int) -> float:
        if k not in found:
            clusters = found[k] = whole._with_k(k)
            if (
                np.bincount(clusters._labels).min() >= LEAST_CLUSTER
                and not clusters._partition.held
            ):
                losses[k] = loss(_coarse(clusters), recipe)
        return losses.get(k, np.inf)

    most = min(MOST_K, len(whole.data) // (2 * LEAST_CLUSTER))
    if most < 2:
        return whole, losses
    best = _walk(loss_at, range(2, most + 1))
    head_start = 1 + MARGIN if best == 2 and recipe.covariates else 1 - MARGIN
    chosen = best if loss_at(best) < head_start * losses[1] else 1
    return found[chosen], dict(sorted(losses.items()))


def choose_shrinkage(clusters: SubspaceClusters, recipe: Recipe, known: float | None) -> float:
    """`known` is the loss at the usual amount, if that was measured already."""
    coarse, found = _coarse(clusters), {} if known is None else {USUAL_SHRINKAGE: known}

    def loss_at(amount: float) -> float:
        if amount not in found:
            found[amount] = loss(coarse, replace(recipe, shrinkage=amount))
        return found[amount]

    return _walk(
        loss_at, SHRINKAGES, MARGIN / 4
    )  # the folds differ less here than between clusterings


def choose_omega(clusters: SubspaceClusters, recipe: Recipe) -> float | None:
    """Try the whole past, and from a quarter to a twenty-fourth of the domain."""
    t = clusters.data.t
    points = sorted({max(round(len(t) / parts), 1) for parts in (4, 6, 12, 24)}, reverse=True)
    candidates = [None, *(count * grids.typical_step(t) for count in points)]
    return min(candidates, key=lambda omega: loss(clusters, replace(recipe, omega=omega)))


def calibrate(clusters: SubspaceClusters, recipe: Recipe) -> Calibration:
    size = len(clusters.data.t)

    def misfits_and_scores(prediction: Prediction, truth: Floats) -> Floats:
        assert prediction.posterior is not None
        scores = student.scores(truth, *components(prediction.posterior, prediction.membership))
        past = np.full((len(truth), size - truth.shape[1]), np.nan)
        return np.hstack([prediction.posterior.misfit, past, scores])

    cutoffs = spread_out(0, size * 7 // 8, 8)
    found = _held_out(clusters, recipe, cutoffs, misfits_and_scores)
    return Calibration.of(cutoffs, found[..., -size:], found[..., :-size])


def _coarse(clusters: SubspaceClusters) -> SubspaceClusters:
    step = -(-len(clusters.data.t) // _MOST_POINTS)
    return clusters if step == 1 else clusters._thinned(step)
