"""Give a fitted model later curves, without tuning it again; or revise those that it has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from operator import methodcaller

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import name_curves
from fdmix.data.fdata import FData, concat
from fdmix.data.fitted import from_state
from fdmix.data.joining import conformed
from fdmix.data.support import check_inside
from fdmix.errors import FitWarning, held_warnings, warn
from fdmix.expectation.scales import MOST_TUNED
from fdmix.expectation.stage import FirstStage
from fdmix.expectation.support import unlearnt
from fdmix.expectation.term_sum import TermSum
from fdmix.expectation.transformed import transformed
from fdmix.forecast.arrivals import Arrivals, are_known
from fdmix.numerics.arrays import TINY, Integers, observed_mean
from fdmix.prediction import fitting
from fdmix.prediction.default.parts import StudentParts
from fdmix.prediction.idle.regime import IdleDays
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.options import with_holidays
from fdmix.prediction.state import Fit
from fdmix.screening.flags import in_words, screen_later

_LEAST_DOUBLED = 30  # appended curves before a history that has doubled asks for a new fit
_WATCHED = 21  # the latest appended curves, whose errors are compared with those before
_WORSE = 1.5  # times the typical error in training


def take_in(fit: Fit, arrivals: Arrivals, refit: Callable[[FData], Fit]) -> Fit:
    """`refit` fits other curves in the same way, finding any given clusters again."""
    if arrivals.revised is not None:
        fit = _revised(fit, arrivals.data(fit.data), refit)
    elif arrivals.later is not None:
        fit = append(fit, arrivals.later)
    return fit if fit.coming is arrivals.coming else replace(fit, coming=arrivals.coming)


def _revised(fit: Fit, data: FData, refit: Callable[[FData], Fit]) -> Fit:
    """A filter cannot forget a curve. So the fit is repeated, and the later curves appended."""
    tuned = fit.data[: len(fit.data) - fit.appended]
    dated = isinstance(data.curves, pd.DatetimeIndex)
    early = data.curves <= tuned.curves.max() if dated else data.curves.isin(tuned.curves)
    with held_warnings():  # most were given the first time
        if are_known(data[early], tuned).all():
            again = fitting.fit(tuned, fit.given, fit.options)
        else:
            again = refit(data[early])
        again = again if early.all() else append(again, data[~early])
    _warn_of_newly_flagged(again, fit)
    return again


def append(fit: Fit, new: FData) -> Fit:
    check_inside(new, fit.options.bounds)
    data = concat([fit.data, new])
    idle = _idle_days(fit, data)
    if idle is not None and fit.idle is None:
        warn(f"The model now forecasts idle days, having seen {idle.describe()}.", FitWarning)
    if idle is not None and (reason := _why_start_over(fit, idle)):
        warn(f"The model was fitted and tuned again, since {reason}.", FitWarning)
        return _refitted(fit, data)
    rows = np.arange(len(fit.data), len(data))
    fit = replace(fit, data=data, appended=fit.appended + len(new), idle=idle)
    if idle is None:
        return _with_active(fit, new, rows)
    fit = replace(fit, flagged=fit.flagged[~fit.flagged.index.isin(data.curves[idle.rows])])
    active = ~idle.rows[rows]
    return _with_active(fit, new[active], rows[active]) if active.any() else fit


def _idle_days(fit: Fit, data: FData) -> IdleDays | None:
    if not fit.may_idle:
        return None
    if fit.idle is not None:
        return fit.idle.extended(with_holidays(data, fit.options.holidays))
    return IdleDays.find(data, fit.options, since=len(fit.data))


def _why_start_over(fit: Fit, idle: IdleDays) -> str:
    """Empty unless the filter would have to forget a curve or gain a level, which it cannot."""
    if fit.idle is None:
        return "it had taken idle curves for active ones" if idle.rows[fit.kept].any() else ""
    new = idle.data[len(fit.data) :]
    opened = fit.idle.chain.days(new).shut & (idle.split.states(new.values) == 0)
    return f"such days as {name_curves(new, opened)} had always been idle" if opened.any() else ""


def _refitted(fit: Fit, data: FData) -> Fit:
    with held_warnings():  # the first fit has given those about its own curves
        later = fitting.fit(data, None, fit.options)
    _warn_of_newly_flagged(later, fit)
    return later


def _warn_of_newly_flagged(later: Fit, fit: Fit) -> None:
    if len(flagged := later.flagged[~later.flagged.index.isin(fit.flagged.index)]):
        warn(f"{in_words(flagged)} See model.flagged.")


def _with_active(fit: Fit, new: FData, rows: Integers) -> Fit:
    """With these rows of its data in the mixture, if they pass the screen."""
    x = conformed(with_holidays(new, fit.options.holidays), fit.mixture.clusters.data)
    _, clean, kept, flagged = screen_later(x, fit.limits)
    if len(flagged):
        warn(f"{in_words(flagged)} See model.flagged.")
        earlier = [fit.flagged] if len(fit.flagged) else []
        fit = replace(fit, flagged=pd.concat([*earlier, flagged]))
    if len(kept):
        fit = fit.upgraded()
        fit = replace(fit, mixture=_extended(fit.mixture, clean[kept]))
    return replace(fit, kept=np.r_[fit.kept, rows[kept]])


def _extended(mixture: Mixture, new: FData) -> Mixture:
    """Each new curve joins its likeliest cluster, and the parts are estimated again if due."""
    recipe = mixture.recipe
    with held_warnings():  # such as that a level is new: from now on it is not
        if recipe.stage is None:
            labels = mixture.membership(new).argmax(1)
        else:
            stage, labels = _one_by_one(mixture, recipe.stage, new)
            recipe = recipe.with_estimator(stage=stage)
    clustering = mixture.clustering.extended(new, labels)
    kept = None
    if recipe.estimator is not None and isinstance(mixture.regression, StudentParts):
        kept = recipe.estimator.carried_on(mixture.regression, clustering)
    return Mixture(from_state(SubspaceClusters, clustering), recipe, kept)


def _one_by_one(mixture: Mixture, stage: FirstStage, new: FData) -> tuple[FirstStage, Integers]:
    """The first stage after these dated curves, and their labels."""
    assert mixture.recipe.estimator is not None
    labels, transform = np.empty(len(new), dtype=np.intp), mixture.recipe.estimator.transform
    for i, curve in enumerate(new):
        current, values = mixture.changed(methodcaller("with_first_stage", stage)), curve.values[0]
        if np.isnan(values).any():
            values = np.where(np.isnan(values), current.impute(curve)[0], values)
        labels[i] = current.membership(curve)[0].argmax()
        marks = np.eye(mixture.clustering.k)[labels[i]]
        stage = stage.appended(transformed(curve, transform), transform(values), marks)
    return stage.refreshed(), labels


def reason_to_refit(fit: Fit) -> str:
    """Empty unless the curves have moved on from those that the model was tuned on."""
    tuned = len(fit.data) - fit.appended
    if fit.appended >= max(tuned, _LEAST_DOUBLED):
        return f"it was tuned on {tuned} curves, and now has {len(fit.data)}"
    stage = fit.mixture.recipe.stage
    later = int(np.sum(fit.kept >= tuned))
    sound = int(np.sum(fit.kept >= len(fit.data) - _WATCHED))
    sound += 0 if fit.idle is None else int(fit.idle.rows[-_WATCHED:].sum())
    if fit.appended >= _WATCHED and sound < _WATCHED / 2:
        return f"the screen left out most of the last {_WATCHED} curves"
    if (
        later
        and isinstance(stage, TermSum)
        and (news := unlearnt(stage.terms, stage.past[-later:]))
    ):
        return f"it was tuned without {news}"
    if stage is None or later < _WATCHED:
        return ""
    errors = np.sqrt(observed_mean(stage.errors**2, 1))
    before = errors[min(stage.warm_up, len(errors) - later - 1) : -later][-MOST_TUNED:]
    ratio = np.median(errors[-_WATCHED:]) / (np.median(before) + TINY)
    if ratio > _WORSE:
        return f"its errors on the last {_WATCHED} curves were {ratio:.1f} times those in training"
    return ""
