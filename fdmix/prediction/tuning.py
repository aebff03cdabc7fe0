"""Choose what the user left open, by predicting training curves that were held out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.numerics import grids, student
from fdmix.numerics.arrays import TINY, Floats, batches, observed_mean, spread_out
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE
from fdmix.prediction.default.features import needs_dates
from fdmix.prediction.held_out import cross_validate
from fdmix.prediction.mixing import flatten
from fdmix.prediction.parts import Prediction
from fdmix.prediction.recipe import Recipe

C = TypeVar("C")

MOST_K = 6
LEAST_CLUSTER = 5
SHRINKAGES = (USUAL_SHRINKAGE, 0.3, 0.1, 0.02, 0.002, 0.0001)
MARGIN = 0.02  # by how much a choice must beat the one before it

_SLOW = 7.0  # in curves: the width of the running mean that is the slow level
_MOST_POINTS = 120  # choices are compared on a grid that is no finer


def loss(clusters: Clustering, recipe: Recipe) -> float:
    """The typical size of a held-out error, in the unit of the values.

    Where the regression has a distribution, it is the geometric mean of two sizes: the root mean
    squared error, and the inverse of the geometric mean of the density at the outcomes. Otherwise
    it is the geometric mean of the curves' root mean squares.
    """

    def measure(prediction: Prediction, truth: Floats) -> Floats:
        squares = observed_mean((prediction.mean - truth) ** 2, axis=1)
        if prediction.spread is None:
            return squares[:, None]
        density = student.density(truth, *flatten(prediction.spread, prediction.membership))
        return np.column_stack([squares, -observed_mean(np.log(density + TINY), axis=1)])

    size = len(clusters.data.t)
    cutoffs = spread_out(0 if recipe.settings else max(size // 4, 1), max(size * 3 // 4, 1), 3)
    if (settings := recipe.settings) is not None:  # it takes half the time, and sways no choice
        plain = replace(settings.covariance, autoregression=0)
        recipe = replace(recipe, settings=replace(settings, covariance=plain))
    squares, *surprise = np.moveaxis(cross_validate(clusters, recipe, cutoffs, measure), 2, 0)
    if surprise:
        logs = (
            np.log(observed_mean(squares, axis=1) + TINY) / 4
            + observed_mean(surprise[0], axis=1) / 2
        )
    else:
        logs = np.log(squares.ravel() + TINY) / 2
    return float(np.exp(np.nan_to_num(observed_mean(logs))))


def _walk(loss_at: Callable[[C], float], choices: Sequence[C], margin: float = MARGIN) -> C:
    """Go through the choices for as long as each step clearly pays."""
    for before, step in itertools.pairwise(choices):
        if not loss_at(step) < (1 - margin) * loss_at(before):
            return before
    return choices[-1]


def choose_k(whole: Clustering, recipe: Recipe) -> tuple[Clustering, dict[int, float]]:
    """Try two clusters, and add one while it clearly pays. Return the loss of each k tried too.

    With covariates, two clusters stay unless one is clearly better: they let the covariates act
    on the spread as well as on the mean, which pays more often than a few folds can show.
    """
    rough = recipe.for_clusters(_coarse(whole))
    found, losses = {1: whole}, {1: loss(_coarse(whole), rough)}

    def loss_at(k: int) -> float:
        if k not in found:
            clusters = found[k] = clusters_of(whole, k, recipe)
            if np.bincount(clusters.labels).min() >= LEAST_CLUSTER and not clusters.partition.held:
                coarse = _coarse(clusters)
                losses[k] = loss(coarse, rough.for_clusters(coarse))
        return losses.get(k, np.inf)

    most = min(MOST_K, len(whole.data) // (2 * LEAST_CLUSTER))
    if most < 2:
        return whole, losses
    best = _walk(loss_at, range(2, most + 1))
    has_covariates = recipe.settings is not None and bool(recipe.settings.covariates)
    head_start = 1 + MARGIN if best == 2 and has_covariates else 1 - MARGIN
    chosen = best if loss_at(best) < head_start * losses[1] else 1
    return found[chosen], dict(sorted(losses.items()))


def clusters_of(whole: Clustering, k: int, recipe: Recipe) -> Clustering:
    """Search for k clusters. What the level and the drivers explain is no pattern of its own."""
    settings, x = recipe.settings, whole.data
    if k == 1 or settings is None or (expectation := settings.expectation) is None:
        return whole.with_k(k)
    rows = expectation.past.curves.get_indexer(x.curves)
    explained = np.broadcast_to(expectation.driven, x.values.shape)[rows]
    if any(map(needs_dates, settings.terms)):
        explained = explained + _slow_level(
            expectation.positions[rows], whole.completed - explained
        )
    rest = x.with_values(x.values - explained + explained.mean(0))
    return replace(replace(whole, data=rest).with_k(k), data=x)


def _slow_level(positions: Floats, values: Floats) -> Floats:
    level = np.empty(values.shape)
    for rows in batches(len(values), 16 * len(values)):
        near = np.flatnonzero(
            (positions > positions[rows].min() - 4 * _SLOW)
            & (positions < positions[rows].max() + 4 * _SLOW)
        )
        weights = np.exp(
            -0.5 * np.minimum(((positions[rows, None] - positions[near]) / _SLOW) ** 2, 100)
        )
        level[rows] = weights @ values[near] / weights.sum(1, keepdims=True)
    return level


def choose_shrinkage(clusters: Clustering, recipe: Recipe, known: float | None) -> float:
    """`known` is the loss at the usual amount, if that was measured already."""
    coarse, found = _coarse(clusters), {} if known is None else {USUAL_SHRINKAGE: known}

    recipe = recipe.for_clusters(coarse)

    def loss_at(amount: float) -> float:
        if amount not in found:
            found[amount] = loss(coarse, recipe.with_shrinkage(amount))
        return found[amount]

    # The folds differ less here than between clusterings, so a smaller gain is real.
    return _walk(loss_at, SHRINKAGES, MARGIN / 4)


def choose_omega(clusters: Clustering, recipe: Recipe) -> float | None:
    """Try the whole past, and from a quarter to a twenty-fourth of the domain."""
    t = clusters.data.t
    points = sorted({max(round(len(t) / parts), 1) for parts in (4, 6, 12, 24)}, reverse=True)
    candidates = [None, *(count * grids.typical_step(t) for count in points)]
    return min(candidates, key=lambda omega: loss(clusters, replace(recipe, omega=omega)))


def _coarse(clusters: Clustering) -> Clustering:
    step = -(-len(clusters.data.t) // _MOST_POINTS)
    return clusters if step == 1 else clusters.thinned(step)
