"""From training data and options to fitted parts: screen, cluster, tune and calibrate."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.search import least_size
from fdmix.data import calendar
from fdmix.data.domains import as_length
from fdmix.data.fdata import FData
from fdmix.errors import FitWarning, InputError, check_seed, check_share, warn
from fdmix.prediction import screening, tuning
from fdmix.prediction.gaussian.calibration import Calibration
from fdmix.prediction.gaussian.design import choose_covariates
from fdmix.prediction.gaussian.model import MOST_POINTS, USUAL_SHRINKAGE
from fdmix.prediction.parts import Parts, Recipe, check_part
from fdmix.prediction.screening import Screen

HOLIDAY = "public holiday"


@dataclass(frozen=True, eq=False)
class Fit:
    parts: Parts
    calibration: Calibration | None
    screen: Screen | None
    flagged: pd.DataFrame
    losses: dict[int, float]  # of each k that was tried


def fit(x: FData, given: SubspaceClusters | None, options: dict[str, Any]) -> Fit:
    """`given` are clusters of `x`, if the user brought them."""
    x = with_holidays(x, options["holidays"])
    recipe = _recipe(x, options)
    screen, problems = None, np.zeros(x.values.shape, dtype=int)
    published = recipe.classifier in ("logit", "oracle") and recipe.regression in ("flr", "fpcp")
    if not published if options["screen"] is None else options["screen"]:
        screen, problems = screening.screen_training(x)
    flagged = screening.report(x, problems)
    if len(flagged):
        warn(f"{screening.in_words(flagged)} See model.flagged; screen=False keeps every reading.")
    keep = np.flatnonzero(~screening.mostly_faulty(x.values, problems))
    clean = x._with(np.where(problems > 0, np.nan, x.values))

    losses: dict[int, float] = {}
    if given is not None:
        clusters = _cleaned(given, clean, keep)
    elif options["k"] != "cv":
        clusters = SubspaceClusters(clean[keep], options["k"], seed=recipe.seed)
    else:
        whole = SubspaceClusters(clean[keep], 1, n_init=2, seed=recipe.seed)
        clusters, losses = tuning.choose_k(whole, recipe)
    if recipe.gaussian and options["shrinkage"] == "cv":
        amount = tuning.choose_shrinkage(clusters, recipe, losses.get(clusters.k))
        recipe = replace(recipe, shrinkage=amount)
    if options["omega"] == "cv":
        recipe = replace(recipe, omega=tuning.choose_omega(clusters, recipe))
    calibration = tuning.calibrate(clusters, recipe) if recipe.regression == "shrinkage" else None
    return Fit(Parts(clusters, recipe), calibration, screen, flagged, losses)


def with_holidays(x: FData, place: str | None) -> FData:
    if place is None:
        return x
    if not isinstance(x.curves, pd.DatetimeIndex):
        raise InputError(f"holidays={place!r} needs curves that are labelled by date; label them.")
    return x.assign(**{HOLIDAY: calendar.holidays(x.curves, place)})


def _recipe(x: FData, options: dict[str, Any]) -> Recipe:
    shrinkage, omega, asked = options["shrinkage"], options["omega"], options["covariates"]
    recipe = Recipe(
        check_part("classifier", options["classifier"]),
        check_part("regression", options["regression"]),
        bool(options["hard"]),
        None if omega == "cv" else as_length(omega, "omega"),
        USUAL_SHRINKAGE
        if shrinkage == "cv"
        else check_share("shrinkage", shrinkage, allow_one=True),
        (),
        check_seed(options["seed"]),
    )
    if not recipe.gaussian:
        if asked is not None or shrinkage != "cv":
            raise InputError(
                'covariates and shrinkage act only on classifier="bayes" and '
                'regression="shrinkage"; use one of those, or leave them out.'
            )
        return recipe
    if len(x.t) > MOST_POINTS:
        raise InputError(
            f"The grid has {len(x.t):,} points, and the default parts take at most "
            f"{MOST_POINTS:,}; aggregate to a longer step, or use the methods of fm.chiou2012."
        )
    names = choose_covariates(x, asked)
    if options["holidays"] is not None and HOLIDAY not in names:
        names = (*names, HOLIDAY)
    return replace(recipe, covariates=names)


def _cleaned(given: SubspaceClusters, clean: FData, keep: np.ndarray) -> SubspaceClusters:
    """The user's clusters without the faulty readings, or new ones if those made up a cluster."""
    if clean.covariates.equals(given.data.covariates) and np.array_equal(
        clean.values, given.data.values, equal_nan=True
    ):
        return given
    left = np.bincount(given._labels[keep], minlength=given.k) >= min(least_size(None), len(keep))
    if left.all():
        return given._refitted(keep, clean)
    warn("A cluster was made of faulty curves, so the others were clustered again.", FitWarning)
    return given.update(clean[keep], k=max(int(left.sum()), 1))
