"""Give a fitted model later curves, without tuning it again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData, concat
from fdmix.data.fitted import from_state
from fdmix.data.joining import conformed
from fdmix.data.labelling import name_curves
from fdmix.data.support import check_inside
from fdmix.errors import held_warnings, warn
from fdmix.numerics.arrays import TINY, observed_mean
from fdmix.prediction.calibration import Calibration
from fdmix.prediction.default import screening
from fdmix.prediction.default.choice import choose_terms
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.estimation import MOST_TUNED, warm_up
from fdmix.prediction.default.released import FixedMeans
from fdmix.prediction.default.settings import Settings
from fdmix.prediction.fit import Fit
from fdmix.prediction.following import later_curves
from fdmix.prediction.held_out import calibrate
from fdmix.prediction.parts import Parts
from fdmix.prediction.recipe import with_holidays

_LEAST_DOUBLED = 30  # appended curves before a history that has doubled asks for a new fit
_WATCHED = 21  # the latest appended curves, whose errors are compared with those before
_WORSE = 1.5  # times the typical error in training


def append(fit: Fit, finished: object) -> Fit:
    new = later_curves(fit.data, finished)
    if (empty := np.isnan(new.values).all(1)).any():
        warn(f"No point is observed in {name_curves(new, empty)}, which append leaves out.")
        if empty.all():
            return fit
        new = new[~empty]
    check_inside(new, fit.options.bounds)
    x = conformed(with_holidays(new, fit.options.holidays), fit.parts.clusters.data)
    problems = np.zeros(new.values.shape, dtype=int)
    if fit.usual is not None:
        problems = fit.usual.problems(x.values)
    flagged = screening.report(x, problems)
    if len(flagged):
        warn(f"{screening.in_words(flagged)} See model.flagged.")
    kept = np.flatnonzero(~screening.mostly_faulty(x.values, problems))
    parts, table = fit.parts, fit.table
    if len(kept):
        fit = up_to_date(fit)
        parts, table = (
            _extended(fit.parts, x.with_values(np.where(problems > 0, np.nan, x.values))[kept]),
            fit.table,
        )
    return replace(
        fit,
        data=concat([fit.data, new]),
        parts=parts,
        table=table,
        kept=np.r_[fit.kept, len(fit.data) + kept],
        flagged=pd.concat([each for each in (fit.flagged, flagged) if len(each)] or [flagged])
        if len(flagged)
        else fit.flagged,
        appended=fit.appended + len(new),
    )


def up_to_date(fit: Fit) -> Fit:
    """A model from format 1 gets the terms that follow the days, and keeps its clusters."""
    parts, recipe = fit.parts, fit.parts.recipe
    if recipe.settings is None or not isinstance(parts.default.means, FixedMeans):
        return fit
    categorical = recipe.settings.covariates
    terms = choose_terms(parts.clusters.data, categorical, ())
    settings = Settings(terms, categorical, recipe.settings.shrinkage, Covariance())
    recipe = replace(recipe, settings=settings).for_clusters(parts.clustering)
    table = fit.table and calibrate(parts.clustering, recipe, Calibration())
    return replace(fit, parts=Parts(parts.clusters, recipe), table=table)


def _extended(parts: Parts, new: FData) -> Parts:
    """Each new curve joins its likeliest cluster, and the parts are estimated again."""
    recipe, default = parts.recipe, parts.default
    with held_warnings():  # such as that a level is new: from now on it is not
        if recipe.settings is None or (expectation := recipe.settings.expectation) is None:
            labels = parts.membership(new).argmax(1)
        else:
            labels = np.empty(len(new), dtype=np.intp)
            for i, curve in enumerate(new):
                model = replace(default, means=replace(default.means, expectation=expectation))
                values = curve.values[0]
                if np.isnan(values).any():
                    values = np.where(np.isnan(values), model.impute(curve)[0], values)
                classifier = model if parts.classifier is default else parts
                labels[i] = classifier.membership(curve)[0].argmax()
                expectation = expectation.appended(curve, values, labels[i])
            recipe = replace(recipe, settings=replace(recipe.settings, expectation=expectation))
    clustering = parts.clustering.extended(new, labels)
    return Parts(from_state(SubspaceClusters, clustering), recipe)


def reason_to_refit(fit: Fit) -> str:
    """Empty unless the curves have moved on from those that the model was tuned on."""
    tuned = len(fit.data) - fit.appended
    if fit.appended >= max(tuned, _LEAST_DOUBLED):
        return f"it was tuned on {tuned} curves, and now has {len(fit.data)}"
    settings = fit.parts.recipe.settings
    later = int(np.sum(fit.kept >= tuned))
    if fit.appended >= _WATCHED and np.sum(fit.kept >= len(fit.data) - _WATCHED) < _WATCHED / 2:
        return f"the screen left out most of the last {_WATCHED} curves"
    if settings is None or settings.expectation is None or later < _WATCHED:
        return ""
    expectation = settings.expectation
    errors = np.sqrt(observed_mean((expectation.past.values - expectation.record.expected) ** 2, 1))
    before = errors[warm_up(len(errors) - later) : -later][-MOST_TUNED:]
    ratio = np.median(errors[-_WATCHED:]) / (np.median(before) + TINY)
    if ratio > _WORSE:
        return f"its errors on the last {_WATCHED} curves were {ratio:.1f} times those in training"
    return ""
