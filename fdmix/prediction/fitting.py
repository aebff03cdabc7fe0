"""From training data and options to a forecaster: screen, cluster, tune and calibrate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdmix.clustering.clustering import MOST_CLUSTERS, Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.report import notes_on_search
from fdmix.clustering.search import least_size
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import are_rare_counts
from fdmix.display.progress import in_steps
from fdmix.errors import FitWarning, check_count, warn
from fdmix.expectation.terms import BUILT_IN
from fdmix.forecast.calibration import Calibration, ScoreTable
from fdmix.numerics.arrays import Integers
from fdmix.prediction import tuning
from fdmix.prediction.default.estimation import FEW_CURVES
from fdmix.prediction.forecaster import MixtureForecaster
from fdmix.prediction.held_out import FOLDS, calibrate
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.options import DEFAULT, MixtureOptions, screen_rules
from fdmix.prediction.pair import Pair
from fdmix.prediction.recipe import Recipe
from fdmix.screening import Screened, in_words, screen_training


class _Found(NamedTuple):
    """The clusters, and what the search for them has settled."""

    clusters: SubspaceClusters
    recipe: Recipe  # with the first stage that the search needed
    losses: dict[int, float]  # of each k that was tried


def fit(x: FData, given: SubspaceClusters | None, options: MixtureOptions) -> MixtureForecaster:
    recipe = Recipe.of(x, options)
    with in_steps("fitting", 7 if given is None else 5) as begin:
        begin("the screen")
        screened = _screen(x, options)
        clusters, recipe, losses = _find_clusters(screened, given, recipe, options, begin)
        begin("the shrinkage")
        recipe = _tune(state_of(clusters), recipe, options, losses)
        begin("the calibration")
        table = _calibrate(clusters, recipe, options)
        begin("the mixture")
        mixture = Mixture(clusters, recipe)
    limits, _, kept, flagged = screened
    return MixtureForecaster(mixture, kept, limits, flagged, table, options.intervals, losses)


def _screen(x: FData, options: MixtureOptions) -> Screened:
    screened = screen_training(x, screen_rules(x, options))
    if len(screened.flagged):
        warn(f"{in_words(screened.flagged)} See model.flagged; screen=False keeps every reading.")
    return screened


def _find_clusters(
    screened: Screened,
    given: SubspaceClusters | None,
    recipe: Recipe,
    options: MixtureOptions,
    begin: Callable[[str], None],
) -> _Found:
    begin("the transform")
    if given is not None:
        given = _cleaned(given, screened.clean, screened.kept)
        return _Found(given, _choose_transform(state_of(given), recipe, options), {})
    x, starts = screened.clean[screened.kept], 2 if options.k == "cv" else 4
    whole = state_of(SubspaceClusters(x, 1, seed=recipe.seed, n_init=starts))
    recipe = _choose_transform(whole, recipe, options)
    begin("the expected curve")
    recipe, losses = recipe.for_clusters(whole), dict[int, float]()
    begin("the clusters")
    if isinstance(options.k, int):
        best = tuning.clusters_of(whole, check_count("k", options.k, most=MOST_CLUSTERS), recipe)
        for note in notes_on_search(best):
            warn(note, FitWarning)
    else:
        best, losses = tuning.choose_k(whole, recipe)
    return _Found(from_state(SubspaceClusters, best), recipe, losses)


def _choose_transform(clustering: Clustering, recipe: Recipe, options: MixtureOptions) -> Recipe:
    """The user's own terms and expectations were written for the data's scale, and stay on it."""
    estimator, x = recipe.estimator, clustering.data
    if options.transform != "cv" or options.regression != DEFAULT["regression"] or not estimator:
        return recipe
    own = options.expectation or any(type(term) not in BUILT_IN for term in estimator.terms)
    if own or len(x) < 2 * FEW_CURVES or are_rare_counts(x.values):
        return recipe
    return tuning.choose_transform(clustering, recipe)


def _tune(
    clustering: Clustering, recipe: Recipe, options: MixtureOptions, losses: dict[int, float]
) -> Recipe:
    recipe = recipe.for_clusters(clustering)
    if options.uses_default and options.shrinkage == "cv":
        recipe = tuning.choose_shrinkage(clustering, recipe, losses.get(clustering.k))
    if options.omega == "cv":
        recipe = replace(recipe, omega=tuning.choose_omega(clustering, recipe))
    return recipe


def _calibrate(
    clusters: SubspaceClusters, recipe: Recipe, options: MixtureOptions
) -> ScoreTable | None:
    """None unless the regression gives its own spread."""
    if isinstance(recipe.regression, str):
        has_spread = recipe.regression == DEFAULT["regression"]
    else:
        pair = Mixture(clusters, recipe).engine
        has_spread = isinstance(pair, Pair) and hasattr(pair.regression, "spread")
    if not has_spread or options.intervals == "bootstrap":
        return None
    constants = options.intervals if isinstance(options.intervals, Calibration) else Calibration()
    table = calibrate(state_of(clusters), recipe, constants)
    in_a_fold = table.scores.shape[1] * (FOLDS - 1) // FOLDS
    return table.cautious() if in_a_fold < FEW_CURVES else table


def _cleaned(given: SubspaceClusters, clean: FData, kept: Integers) -> SubspaceClusters:
    """The user's clusters without the faulty readings, or new ones if those made up a cluster."""
    same_values = np.array_equal(clean.values, given.data.values, equal_nan=True)
    if same_values and clean.covariates.equals(given.data.covariates):
        return given
    state = state_of(given)
    left = np.bincount(state.labels[kept], minlength=given.k) >= min(least_size(None), len(kept))
    if left.all():
        return from_state(SubspaceClusters, state.refitted(kept, clean))
    warn("A cluster was made of faulty curves, so the others were clustered again.", FitWarning)
    return given.update(clean[kept], k=max(int(left.sum()), 1))
