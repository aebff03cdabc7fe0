"""From training data and options to fitted parts: screen, cluster, tune and calibrate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.search import least_size
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.errors import FitWarning, warn
from fdmix.numerics.arrays import Integers, gaps_so_far
from fdmix.prediction import tuning
from fdmix.prediction.calibration import Calibrated, Calibration, ScoreTable
from fdmix.prediction.default import screening
from fdmix.prediction.default.screening import Screen, Usual
from fdmix.prediction.distribution import Distribution
from fdmix.prediction.held_out import HeldOutErrors, calibrate
from fdmix.prediction.paper.bootstrap import Bootstrap
from fdmix.prediction.parts import Parts, Prediction
from fdmix.prediction.recipe import MixtureOptions, Recipe, with_holidays


@dataclass(frozen=True, eq=False)
class Fit:
    """The state of a `MixturePrediction`."""

    data: FData
    options: MixtureOptions
    given: SubspaceClusters | None  # clusters of `data`, if the user brought them
    parts: Parts
    kept: Integers  # the rows of `data` that passed the screen, which the parts were fitted to
    table: ScoreTable | None
    usual: Usual | None
    flagged: pd.DataFrame
    losses: dict[int, float]  # of each k that was tried

    def distribution(self, seen: FData, ahead: slice, prediction: Prediction) -> Distribution:
        membership, _, spread = prediction
        if self.table is not None and spread is not None:
            return Calibrated(self.table, spread, membership, gaps_so_far(seen.values), ahead)
        kind = Bootstrap if self.options.intervals in (None, "bootstrap") else HeldOutErrors
        return kind(self.parts, seen, ahead, membership)


def fit(data: FData, given: SubspaceClusters | None, options: MixtureOptions) -> Fit:
    x = with_holidays(data, options.holidays)
    recipe = Recipe.of(x, options)
    usual, problems = None, np.zeros(x.values.shape, dtype=int)
    if (rules := screen_rules(options)) is not None:
        usual, problems = screening.screen_training(x, rules)
    flagged = screening.report(x, problems)
    if len(flagged):
        warn(f"{screening.in_words(flagged)} See model.flagged; screen=False keeps every reading.")
    kept = np.flatnonzero(~screening.mostly_faulty(x.values, problems))
    clean = x.with_values(np.where(problems > 0, np.nan, x.values))

    losses: dict[int, float] = {}
    if given is not None:
        clusters = _cleaned(given, clean, kept)
    elif isinstance(options.k, int):
        clusters = SubspaceClusters(clean[kept], options.k, seed=recipe.seed)
    else:
        whole = SubspaceClusters(clean[kept], 1, n_init=2, seed=recipe.seed)
        best, losses = tuning.choose_k(state_of(whole), recipe)
        clusters = from_state(SubspaceClusters, best)
    clustering = state_of(clusters)
    if options.uses_default and options.shrinkage == "cv":
        amount = tuning.choose_shrinkage(clustering, recipe, losses.get(clusters.k))
        recipe = recipe.with_shrinkage(amount)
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


def screen_rules(options: MixtureOptions) -> Screen | None:
    if isinstance(options.screen, Screen):
        return options.screen
    wanted = not options.published if options.screen is None else options.screen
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
