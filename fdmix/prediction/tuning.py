"""Choose what the user left open, by predicting training curves that were held out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.data.calendar import Timeline
from fdmix.data.container import column_of
from fdmix.data.support import Bounds, Counts
from fdmix.expectation.estimation import rough_hindcasts
from fdmix.expectation.record import warm_up
from fdmix.expectation.terms import LinearSpline
from fdmix.forecast.spread import Posterior, marginals
from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats, observed_mean, spread_out
from fdmix.numerics.transforms import Transform
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE
from fdmix.prediction.default.estimation import MOST_RECENT, are_sparse, completed
from fdmix.prediction.held_out import FOLDS, cross_validate, still_points
from fdmix.prediction.recipe import Recipe

C = TypeVar("C")

MOST_K = 6
LEAST_CLUSTER = 5
SHRINKAGES = (USUAL_SHRINKAGE, 0.3, 0.1, 0.02, 0.002, 0.0001)
MARGIN = 0.02  # by how much a choice must beat the one before it

_DATED_FOLDS = 2
_GAINS = {None: 0, "sqrt": MARGIN / 4, "log": MARGIN, "asinh": 1.5 * MARGIN}  # that each must bring
_LEAST_ERROR = 0.1  # of the usual is added, so that a curve without any does not decide
_LEAST_SCALE = 0.2  # of the root mean squared error
_BY_CHANCE = 0.01  # the level of the test that a covariate tells the clusters apart
_FEW_GAPS = 0.2  # of a curve's points, or half that of the curves, cannot change the clusters
_STILL_MOVING = 0.01  # a search ends at this share of the curves: the last few take most rounds
_SOON = 24  # the first of so many parts of the domain is the near future
_PLENTY = 60  # curves' worth of readings
_MOST_POINTS = 120  # choices are compared on a grid that is no finer


def loss(clusters: Clustering, recipe: Recipe) -> float:
    """The typical size of a held-out error, in the unit of the values.

    Where the regression has a distribution, it is the geometric mean of three sizes: the root mean
    squared errors of all that is ahead and of the near future, and the inverse of the geometric
    mean of the density at the outcomes. Otherwise it is that of the curves' root mean squares.
    """
    size, counts = len(clusters.data.t), Counts.of(clusters.data.values)
    still, transform = still_points(clusters, recipe), recipe.transform

    def measure(posterior: Posterior, truth: Floats) -> Floats:
        errors = posterior.mean - truth
        squares = observed_mean(errors**2, axis=1)
        if posterior.spread is None:
            return squares[:, None]
        soon = observed_mean(errors[:, : max(size // _SOON, 1)] ** 2, axis=1)
        each = marginals(posterior.spread, posterior.membership, recipe.student)
        # Where the curves never vary, rest on a bound or are counts, a density has no limit.
        usual = np.sqrt(np.nan_to_num(observed_mean(squares)))
        least = max(_LEAST_SCALE * usual, counts.tick / 2 if counts else 0)
        slopes = transform.slope(transform.inverse(each.centres))
        each = each._replace(scales=np.maximum(each.scales, least * slopes))
        density = recipe.student.density(transform(truth), each) * transform.slope(truth)
        surprise = -np.log(density + TINY)
        surprise[:, still[-truth.shape[1] :]] = np.nan
        return np.column_stack([squares, soon, observed_mean(surprise, axis=1)])

    cutoffs = spread_out(0 if recipe.estimator else max(size // 4, 1), max(size * 3 // 4, 1), 3)
    found = cross_validate(clusters, recipe, cutoffs, measure, _folds(recipe))
    if found.shape[2] == 1:
        logs = np.log(found.ravel() + TINY) / 2
    else:
        # Squares are pooled over the cut-offs, so that a gain where errors are tiny counts little.
        squares, soon, surprise = observed_mean(found.reshape(-1, 3))
        logs = np.array([np.log(squares + TINY) / 2, np.log(soon + TINY) / 2, surprise])
    return float(np.exp(np.nan_to_num(observed_mean(logs))))


def _folds(recipe: Recipe) -> int:
    """The errors of dated curves are held out already, so only their covariances need folds."""
    return FOLDS if recipe.stage is None else _DATED_FOLDS


def _walk(loss_at: Callable[[C], float], choices: Sequence[C], margin: float = MARGIN) -> C:
    """Go through the choices for as long as each step clearly pays."""
    for before, step in itertools.pairwise(choices):
        if not loss_at(step) < (1 - margin) * loss_at(before):
            return before
    return choices[-1]


def choose_transform(whole: Clustering, recipe: Recipe) -> Recipe:
    """By a rough first stage: the geometric mean of its curves' absolute errors."""
    assert recipe.estimator is not None
    coarse, values = _coarse(whole, recipe), whole.data.values
    rows, skipped = np.arange(len(values)), 0
    if Timeline.of(whole.data.curves) is not None:
        rows, skipped = np.argsort(whole.data.curves.values), warm_up(len(values))
    rows = rows[-MOST_RECENT:]
    x, filled = coarse.data[rows], completed(coarse)[rows]
    terms = [
        term
        for term in recipe.estimator.terms
        if not (isinstance(term, LinearSpline) and np.isnan(term.values(x)).all())  # it has stopped
    ]
    names = (None, "asinh") if (values < 0).any() else tuple(_GAINS)
    tried = [Transform.fit(name, values) for name in names]
    hindcasts = rough_hindcasts(x, [each(filled) for each in tried], terms)
    limits = Bounds.of(values, recipe.bounds)[:2]
    errors = [
        each.inverse(mean).clip(*limits) - x.values
        for each, mean in zip(tried, hindcasts, strict=True)
    ]
    sizes = observed_mean(np.abs(errors)[:, skipped:], axis=2)
    logs = np.log(sizes + _LEAST_ERROR * np.nanmean(sizes[0]) + TINY)
    losses = np.nanmean(logs, axis=1) + [_GAINS[name] for name in names]
    return recipe.with_estimator(transform=tried[losses.argmin()])


def choose_k(whole: Clustering, recipe: Recipe) -> tuple[Clustering, dict[int, float]]:
    """Try two clusters, and add one while it clearly pays. Return the loss of each k tried too.

    Two clusters that a covariate tells apart stay unless one is clearly better: they let it act on
    the spread as well as on the mean, which pays more often than a few folds can show.
    """
    rough = recipe.with_estimator(rough=True) if recipe.estimator else recipe
    rough = rough.for_clusters(_coarse(whole, recipe))
    found, losses = {1: whole}, {1: loss(_coarse(whole, recipe), rough)}

    def loss_at(k: int) -> float:
        if k not in found:
            clusters = found[k] = clusters_of(whole, k, recipe)
            if np.bincount(clusters.labels).min() >= LEAST_CLUSTER and not clusters.partition.held:
                coarse = _coarse(clusters, recipe)
                losses[k] = loss(coarse, rough.for_clusters(coarse))
        return losses.get(k, np.inf)

    most = min(MOST_K, len(whole.data) // (2 * LEAST_CLUSTER))
    if most < 2:
        return whole, losses
    margin = MARGIN * _folds(recipe) / FOLDS  # fewer folds leave less to fit, and hide some gain
    if are_sparse(whole) and _walk(loss_at, [1, 2], margin) == 1:
        most = 2  # a few readings that do not show two clusters will not show more
    best = _walk(loss_at, range(2, most + 1), margin)
    covariates = recipe.estimator.covariates if recipe.estimator and best == 2 else ()
    told_apart = loss_at(best) < np.inf and any(_tells_apart(found[2], name) for name in covariates)
    head_start = 1 + MARGIN if told_apart else 1 - margin
    chosen = best if loss_at(best) < head_start * losses[1] else 1
    return found[chosen], dict(sorted(losses.items()))


def _tells_apart(clusters: Clustering, covariate: str) -> bool:
    """By Pearson's test of independence."""
    from scipy.special import chdtrc

    levels = pd.factorize(column_of(clusters.data, covariate), use_na_sentinel=False)[0]
    table = np.eye(levels.max() + 1)[levels].T @ np.eye(clusters.k)[clusters.labels]
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    degrees = (len(table) - 1) * (clusters.k - 1)
    return bool(chdtrc(degrees, np.sum((table - expected) ** 2 / expected)) < _BY_CHANCE)


def clusters_of(whole: Clustering, k: int, recipe: Recipe) -> Clustering:
    """Search for k clusters. What the level and the covariates explain is no pattern of its own."""
    stage, x = recipe.stage, whole.data
    if k == 1 or stage is None:
        return whole.with_k(k)
    rows, gaps = stage.record.data.curves.get_indexer(x.curves), np.isnan(x.values)
    explained = stage.attribution.unpatterned()[rows]
    doubtful = gaps.mean(1, keepdims=True) > _FEW_GAPS
    values = np.where(
        gaps & doubtful & (doubtful.mean() > _FEW_GAPS / 2), np.nan, stage.record.filled[rows]
    )
    rest = x.with_values(values - explained + explained.mean(0))
    return replace(replace(whole, data=rest).with_k(k, _STILL_MOVING), data=x)


class _Shrinkage(NamedTuple):
    """One choice of how far to shrink, and whether an FPCA's covariance or the sample's."""

    shrinkage: float
    smoothed: bool = False


def choose_shrinkage(clusters: Clustering, recipe: Recipe, known: float | None) -> Recipe:
    """`known` is the loss at the usual amount, if that was measured already."""
    coarse = _coarse(clusters, recipe)
    thinned = recipe.for_clusters(coarse)
    found = {} if known is None else {_Shrinkage(USUAL_SHRINKAGE): known}

    def loss_at(choice: _Shrinkage) -> float:
        if choice not in found:
            found[choice] = loss(coarse, thinned.with_estimator(rough=True, **choice._asdict()))
        return found[choice]

    # The folds differ less here than between clusterings, so a smaller gain is real.
    best = _walk(loss_at, [_Shrinkage(amount) for amount in SHRINKAGES], MARGIN / 4)
    if best.shrinkage < USUAL_SHRINKAGE:  # the margin only favours the usual, and ends the walk
        best = min(found, key=loss_at)
    # The sample covariance of few curves is too rough to show that they are smooth, unless it is
    # blurred, as that of sparse ones is.
    x = clusters.data
    enough = MOST_RECENT if best.shrinkage < USUAL_SHRINKAGE else _PLENTY
    few = np.sum(~np.isnan(x.values)) < enough * len(x.t)
    if few and clusters.estimator.bandwidths is not None and not are_sparse(clusters):
        smoothed = _walk(
            loss_at, [_Shrinkage(amount, True) for amount in SHRINKAGES[2:]], MARGIN / 4
        )
        best = _walk(loss_at, [best, smoothed])
    if best.shrinkage < USUAL_SHRINKAGE:  # the autoregression, which fades with it, may do as much
        finalists = [_Shrinkage(USUAL_SHRINKAGE), best]
        best = _walk(
            lambda choice: loss(coarse, thinned.with_estimator(**choice._asdict())), finalists
        )
    return recipe.with_estimator(**best._asdict())


def choose_omega(clusters: Clustering, recipe: Recipe) -> float | None:
    """Try the whole past, and from a quarter to a twenty-fourth of the domain."""
    t = clusters.data.t
    points = sorted({max(round(len(t) / parts), 1) for parts in (4, 6, 12, 24)}, reverse=True)
    candidates = [None, *(count * grids.typical_step(t) for count in points)]
    return min(candidates, key=lambda omega: loss(clusters, replace(recipe, omega=omega)))


def _coarse(clusters: Clustering, recipe: Recipe) -> Clustering:
    """A user's expectation only ever sees the grid that it was written for."""
    step, estimator = -(-len(clusters.data.t) // _MOST_POINTS), recipe.estimator
    fixed = estimator is not None and estimator.expectation is not None
    return clusters if step == 1 or fixed else clusters.thinned(step)
