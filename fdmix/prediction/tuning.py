"""Choose what the user left open, by predicting training curves that were held out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.numerics import grids, student
from fdmix.numerics.arrays import Floats, Integers, observed_mean, spread_out
from fdmix.prediction.gaussian.calibration import Calibration, components
from fdmix.prediction.parts import Parts, Recipe
from fdmix.prediction.windows import recent

FOLDS = 5
MOST_HELD_OUT = 150
MOST_K = 6
LEAST_CLUSTER = 5
SHRINKAGES = (0.95, 0.7, 0.3, 0.1, 0.02, 0.002)
USUAL_SHRINKAGE = 0.7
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


def _trials(
    clusters: SubspaceClusters, recipe: Recipe, cutoffs: Integers
) -> Iterator[Iterator[tuple[Parts, FData, slice, Floats]]]:
    """For each fold and cut-off: the refit, what it sees, what it predicts, and the truth."""
    train = clusters.data
    for fit, held in folds(clusters, recipe.seed):
        parts, test = Parts(clusters._refitted(fit), recipe), train[held]
        yield (
            (
                parts,
                test._with(recent(test.values, train.t, cutoff, recipe.omega)),
                slice(cutoff, len(train.t)),
                test.values[:, cutoff:],
            )
            for cutoff in cutoffs
        )


def loss(clusters: SubspaceClusters, recipe: Recipe) -> float:
    """The mean over held-out curves of their root mean squared error, so that none dominates."""
    train = clusters.data
    size, errors = len(train.t), []
    for fold in _trials(clusters, recipe, spread_out(max(size // 4, 1), max(size * 3 // 4, 1), 3)):
        squares = [
            observed_mean(
                (parts.predict(partial, ahead).mean - truth) ** 2, 1, train.weights[ahead]
            )
            for parts, partial, ahead, truth in fold
        ]
        errors.append(np.sqrt(observed_mean(np.array(squares))))
    return float(np.nan_to_num(observed_mean(np.concatenate(errors))))


def _walk(losses: Callable[[int], float], start: int, others: Sequence[int]) -> int:
    """Go on from `start` through the others while each step clearly pays."""
    best = start
    for step in others:
        if not losses(step) < (1 - MARGIN) * losses(best):
            break
        best = step
    return best


def choose_k(whole: SubspaceClusters, recipe: Recipe) -> tuple[SubspaceClusters, dict[int, float]]:
    """Add clusters until two in a row bring nothing, or one cannot be filled."""
    best, losses = whole, {1: loss(_coarse(whole), recipe)}
    for k in range(2, min(MOST_K, len(whole.data) // (2 * LEAST_CLUSTER)) + 1):
        clusters = whole._with_k(k)
        if np.bincount(clusters._labels).min() >= LEAST_CLUSTER and not clusters._partition.held:
            losses[k] = loss(_coarse(clusters), recipe)
            if losses[k] < (1 - MARGIN * (best.k > 1)) * losses[best.k]:
                best = clusters
        if k >= best.k + 2 or (k > max(best.k, 2) and k in losses):
            break
    return best, losses


def choose_shrinkage(clusters: SubspaceClusters, recipe: Recipe, known: float | None) -> float:
    """`known` is the loss at the usual amount, if that was measured already."""
    coarse, usual = _coarse(clusters), SHRINKAGES.index(USUAL_SHRINKAGE)
    found = {} if known is None else {usual: known}

    def losses(i: int) -> float:
        if i not in found:
            found[i] = loss(coarse, replace(recipe, shrinkage=SHRINKAGES[i]))
        return found[i]

    best = _walk(losses, usual, range(usual + 1, len(SHRINKAGES)))
    return SHRINKAGES[best if best != usual else _walk(losses, usual, range(usual)[::-1])]


def choose_omega(clusters: SubspaceClusters, recipe: Recipe) -> float | None:
    """Try the whole past, and from a quarter to a twenty-fourth of the domain."""
    t = clusters.data.t
    points = sorted({max(round(len(t) / parts), 1) for parts in (4, 6, 12, 24)}, reverse=True)
    candidates = [None, *(count * grids.typical_step(t) for count in points)]
    return min(candidates, key=lambda omega: loss(clusters, replace(recipe, omega=omega)))


def calibrate(clusters: SubspaceClusters, recipe: Recipe) -> Calibration:
    size = len(clusters.data.t)
    cutoffs = np.union1d(spread_out(0, size * 7 // 8, 8), 1 if size < 8 else 0)
    scores, misfits = [], []
    for fold in _trials(clusters, recipe, cutoffs):
        fold_scores, fold_misfits = [], []
        for parts, partial, ahead, truth in fold:
            membership, _, posterior = parts.predict(partial, ahead)
            assert posterior is not None
            found = student.scores(truth, *components(posterior, membership))
            fold_scores.append(np.pad(found, ((0, 0), (0, ahead.start)), constant_values=np.nan))
            fold_misfits.append(posterior.misfit)
        scores.append(fold_scores)
        misfits.append(fold_misfits)
    return Calibration.of(cutoffs, np.concatenate(scores, 1), np.concatenate(misfits, 1))


def _coarse(clusters: SubspaceClusters) -> SubspaceClusters:
    step = -(-len(clusters.data.t) // _MOST_POINTS)
    return clusters if step == 1 else clusters._thinned(step)
