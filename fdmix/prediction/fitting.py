"""From training data and options to fitted parts: screen, cluster, tune and calibrate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import MOST_CLUSTERS
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.report import doubts
from fdmix.clustering.search import least_size
from fdmix.data import calendar
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import check_inside
from fdmix.errors import FitWarning, check_count, warn
from fdmix.numerics.arrays import Integers
from fdmix.prediction import tuning
from fdmix.prediction.calibration import Calibration
from fdmix.prediction.default import screening
from fdmix.prediction.default.screening import Screen
from fdmix.prediction.fit import Fit
from fdmix.prediction.held_out import calibrate
from fdmix.prediction.parts import Parts
from fdmix.prediction.recipe import MixtureOptions, Recipe, with_holidays


def fit(data: FData, given: SubspaceClusters | None, options: MixtureOptions) -> Fit:
    x = with_holidays(data, options.holidays)
    check_inside(x, options.bounds)
    if options.holidays is not None:
        calendar.warn_of_regions(x.curves, options.holidays)
    recipe = Recipe.of(x, options)
    usual, problems = None, np.zeros(x.values.shape, dtype=int)
    if (rules := _screen_rules(x, options)) is not None:
        usual, problems = screening.screen_training(x, rules)
    flagged = screening.report(x, problems)
    if len(flagged):
        warn(f"{screening.in_words(flagged)} See model.flagged; screen=False keeps every reading.")
    kept = np.flatnonzero(~screening.mostly_faulty(x.values, problems))
    clean = x.with_values(np.where(problems > 0, np.nan, x.values))

    losses: dict[int, float] = {}
    if given is not None:
        clusters = _cleaned(given, clean, kept)
    else:
        starts = 2 if options.k == "cv" else 4
        whole = state_of(SubspaceClusters(clean[kept], 1, seed=recipe.seed, n_init=starts))
        recipe = recipe.for_clusters(whole)
        if isinstance(options.k, int):
            best = tuning.clusters_of(
                whole, check_count("k", options.k, most=MOST_CLUSTERS), recipe
            )
            for note in doubts(best):
                warn(note, FitWarning)
        else:
            best, losses = tuning.choose_k(whole, recipe)
        clusters = from_state(SubspaceClusters, best)
    clustering = state_of(clusters)
    recipe = recipe.for_clusters(clustering)
    if options.uses_default and options.shrinkage == "cv":
        recipe = tuning.choose_shrinkage(clustering, recipe, losses.get(clusters.k))
    if options.omega == "cv":
        recipe = replace(recipe, omega=tuning.choose_omega(clustering, recipe))
    parts, table = Parts(clusters, recipe), None
    if parts.has_spread and options.intervals != "bootstrap":
        asked = options.intervals
        constants = asked if isinstance(asked, Calibration) else Calibration()
        del parts  # on a fine grid, keeping them beside a fold's would double the memory
        table = calibrate(clustering, recipe, constants)
        parts = Parts(clusters, recipe)
    return Fit(data, options, given, parts, kept, table, usual, flagged, losses)


def _screen_rules(x: FData, options: MixtureOptions) -> Screen | None:
    if isinstance(options.screen, Screen):
        return options.screen
    from_a_sensor = isinstance(x.curves, pd.DatetimeIndex) and not options.published
    wanted = from_a_sensor if options.screen is None else options.screen
    return Screen() if wanted else None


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
