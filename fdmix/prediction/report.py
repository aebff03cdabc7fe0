"""How the model of one variable prints: its card and its summary."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.clustering import report
from fdmix.data.container import size_of
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.errors import listing, name_of
from fdmix.expectation.design import term_name
from fdmix.expectation.stage import FirstStage
from fdmix.forecast.new_curves import describe_coming
from fdmix.numerics.arrays import TINY
from fdmix.prediction.forecaster import Forecaster, MixtureForecaster
from fdmix.prediction.state import ModelState
from fdmix.screening import in_words

_FEW_CURVES = 20
_CHOICE = "Choice of k"


def card(model: ModelState, forecaster: Forecaster) -> Card:
    mixture, flagged = forecaster.core.mixture, forecaster.core.flagged
    means, recipe = mixture.clustering.means, mixture.recipe
    facts = {
        "parts": f"{name_of(recipe.classifier)} classifier{' (hard)' * recipe.hard}, "
        f"{name_of(recipe.regression)} regression"
    }
    if len(flagged):
        facts["flagged"] = text.count(len(flagged), "curve")
    title = f"MixturePrediction: {text.count(len(means), 'cluster')} of {size_of(model.data)}"
    return Card(title, facts | forecaster.describe(), means.curves, means.values, coloured=True)


def summary(
    model: ModelState, forecaster: Forecaster, coming: FData | None, details: bool
) -> Summary:
    fit = forecaster.core
    has_logit = fit.mixture.recipe.classifier == "logit"
    clusters = report.summary(fit.mixture.clustering, "", with_logit=has_logit)
    facts = _choices(model, fit) | forecaster.describe()
    if model.appended:
        facts["appended"] = f"{text.count(model.appended, 'curve')} since it was tuned"
    if coming is not None:
        facts["to come"] = describe_coming(coming)
    tables = _own_tables(fit) | dict(clusters.tables)
    of_clusters = {name: fact for name, fact in clusters.facts.items() if name != "data"}
    notes = list(clusters.notes)
    if reason := model.reason_to_refit():
        notes.append(f"The model is due for a new fit: {reason}.")
    if len(fit.flagged):
        times = [text.time(t, model.data.t_name) for t in fit.flagged["first at"]]
        tables["Flagged curves"] = fit.flagged.assign(**{"first at": times})
        notes.append(in_words(fit.flagged))
    if len(fit.mixture.clusters.data) < _FEW_CURVES:
        notes.append(f"With fewer than {_FEW_CURVES} curves, the intervals' level is only rough.")
    hidden = [] if details else [*of_clusters, *_details(model, fit, tables)]
    return Summary("Functional mixture prediction", facts | of_clusters, tables, notes, hidden)


def _choices(model: ModelState, fit: MixtureForecaster) -> dict[str, str]:
    options, mixture, recipe = model.options, fit.mixture, fit.mixture.recipe

    def origin(option: str) -> str:
        return "cross-validated" if getattr(options, option) == "cv" else "given"

    omega = "the whole past" if recipe.omega is None else f"the last {recipe.omega:g}"
    facts = {
        "data": size_of(model.data),
        "clusters": f"{mixture.clusters.k} ({'given' if model.given else origin('k')})",
        "classifier": f"{name_of(recipe.classifier)}, {'hard' if recipe.hard else 'soft'}",
        "regression": name_of(recipe.regression),
        "omega": omega + f" ({origin('omega')})" * (options.omega is not None),
        **mixture.engine.describe(),
    }
    if (estimator := recipe.estimator) is not None:
        if estimator.expectation is None:
            facts["terms"] = listing(dict.fromkeys(map(term_name, estimator.terms)), 20) or "none"
        if estimator.transform.name is not None:
            facts["transform"] = f"{estimator.transform.name} ({origin('transform')})"
        facts["covariates"] = listing(estimator.covariates, 12) or "none"
        source = ", from smoothed components" if estimator.smoothed else ""
        facts["shrinkage"] = f"{estimator.shrinkage:g} ({origin('shrinkage')}){source}"
    if options.holidays is not None:
        facts["holidays"] = str(options.holidays)
    if fit.table is not None:
        facts["uncertainty"] = f"calibrated on {fit.table.scores.shape[1]} held-out curves"
    else:
        calibrated = options.intervals not in (None, "bootstrap")
        facts["uncertainty"] = "calibrated on held-out errors" if calibrated else "bootstrap"
    facts["bounds"] = mixture.bounds.describe()
    flagged = f"{text.count(len(fit.flagged), 'curve')} flagged"
    facts["screening"] = "off" if fit.limits is None else flagged
    return facts


def _own_tables(fit: MixtureForecaster) -> dict[str, pd.DataFrame]:
    tables, stage = {}, fit.mixture.first_stage
    if len(fit.losses) > 1:
        losses = pd.DataFrame([fit.losses], index=["held-out loss"])
        tables[_CHOICE] = losses.rename_axis(columns="k")
    if stage is not None and len(found := _by_term(stage)):
        tables["What each term contributes"] = found
    return tables


def _details(
    model: ModelState, fit: MixtureForecaster, tables: dict[str, pd.DataFrame]
) -> list[str]:
    """What a user neither asked for nor would act on."""
    options, recipe = model.options, fit.mixture.recipe
    names = [_CHOICE, "covariates", *(name for name in tables if "logit on" in name.lower())]
    if (recipe.classifier, recipe.regression, recipe.hard) == ("bayes", "shrinkage", False):
        names += ["classifier", "regression"]
    if options.omega is None:
        names.append("omega")
    if options.shrinkage == "cv":
        names.append("shrinkage")
    if fit.mixture.clusters.k == 1 or any(name.startswith("Clusters by") for name in tables):
        names.append("Clusters")
    return names


def _by_term(stage: FirstStage) -> pd.DataFrame:
    """How much each term moves the expected curves, beside what they still get wrong."""
    if not (effects := stage.attribution.contributions()):
        return pd.DataFrame()
    count = len(next(iter(effects.values())))
    errors = stage.record.errors[-count:]
    sizes = {name: np.sqrt(effect.var(0).mean()) for name, effect in effects.items()}
    sizes = dict(sorted(sizes.items(), key=lambda pair: -pair[1]))
    sizes["not explained"] = np.sqrt(np.nanmean(errors**2))
    table = pd.Series(sizes, name="standard deviation").rename_axis("term").to_frame()
    return table.round(2 - int(np.floor(np.log10(table.max().item() + TINY))))
