"""The summary of a `MixturePrediction`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.data.labelling import size_of
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import listing, name_of
from fdmix.numerics.arrays import TINY
from fdmix.prediction.appending import reason_to_refit
from fdmix.prediction.default import screening
from fdmix.prediction.default.contributions import named_contributions
from fdmix.prediction.default.features import term_name
from fdmix.prediction.default.means import Means
from fdmix.prediction.fit import Fit

_FEW_CURVES = 20


def summary(fit: Fit) -> Summary:
    data, options, parts, recipe = fit.data, fit.options, fit.parts, fit.parts.recipe
    clusters = parts.clusters.summary()

    def origin(option: str) -> str:
        return "cross-validated" if getattr(options, option) == "cv" else "given"

    omega = "the whole past" if recipe.omega is None else f"the last {recipe.omega:g}"
    facts = {
        "data": size_of(data),
        "clusters": f"{parts.clusters.k} ({'given' if fit.given else origin('k')})",
        "classifier": f"{name_of(recipe.classifier)}, {'hard' if recipe.hard else 'soft'}",
        "regression": name_of(recipe.regression),
        "omega": omega + f" ({origin('omega')})" * (options.omega is not None),
        **parts.describe(),
    }
    if recipe.settings is not None:
        facts["terms"] = listing(dict.fromkeys(map(term_name, recipe.settings.terms)), 20) or "none"
        facts["covariates"] = listing(recipe.settings.covariates, 12) or "none"
        source = ", from smoothed components" if recipe.settings.smoothed else ""
        facts["shrinkage"] = f"{recipe.settings.shrinkage:g} ({origin('shrinkage')}){source}"
    if options.holidays is not None:
        facts["holidays"] = str(options.holidays)
    if fit.table is not None:
        facts["uncertainty"] = f"calibrated on {fit.table.scores.shape[1]} held-out curves"
    else:
        calibrated = options.intervals not in (None, "bootstrap")
        facts["uncertainty"] = "calibrated on held-out errors" if calibrated else "bootstrap"
    facts["bounds"] = parts.bounds.describe()
    facts["screening"] = (
        "off" if fit.usual is None else f"{text.count(len(fit.flagged), 'curve')} flagged"
    )
    hidden = ("data",) if recipe.classifier == "logit" else ("data", "logit penalty")
    facts |= {name: fact for name, fact in clusters.facts.items() if name not in hidden}

    tables = {
        heading: table
        for heading, table in clusters.tables.items()
        if recipe.classifier == "logit" or not heading.startswith("Logit")
    }
    if (
        parts.default is not None
        and isinstance(parts.default.means, Means)
        and len(found := by_term(parts.default.means))
    ):
        tables = {"What each term contributes": found} | tables
    if len(fit.losses) > 1:
        errors = pd.DataFrame([fit.losses], index=["held-out loss"]).rename_axis(columns="k")
        tables = {"Choice of k": errors} | tables
    notes = list(clusters.notes)
    if fit.appended:
        facts["appended"] = f"{text.count(fit.appended, 'curve')} since it was tuned"
    if reason := reason_to_refit(fit):
        notes.append(f"The model is due for a new fit: {reason}.")
    if (
        expectation := recipe.settings and recipe.settings.expectation
    ) and expectation.record.steps.any():
        facts["steps confirmed"] = listing(
            map(text.label, expectation.past.curves[expectation.record.steps])
        )
    if len(fit.flagged):
        times = [text.time(t, data.t_name) for t in fit.flagged["first at"]]
        tables["Flagged curves"] = fit.flagged.assign(**{"first at": times})
        notes.append(screening.in_words(fit.flagged))
    if len(parts.clusters.data) < _FEW_CURVES:
        notes.append(f"With fewer than {_FEW_CURVES} curves, the intervals' level is only rough.")
    return Summary("Functional mixture prediction", facts, tables, notes)


def by_term(means: Means) -> pd.DataFrame:
    """How much each term moves the expected curves, beside what they still get wrong."""
    expectation = means.expectation
    if not (effects := named_contributions(expectation)):
        return pd.DataFrame()
    count = len(next(iter(effects.values())))
    errors = (expectation.past.values - expectation.record.expected)[-count:]
    sizes = {name: np.sqrt(effect.var(0).mean()) for name, effect in effects.items()}
    sizes = dict(sorted(sizes.items(), key=lambda pair: -pair[1]))
    sizes["not explained"] = np.sqrt(np.nanmean(errors**2))
    table = pd.Series(sizes, name="standard deviation").rename_axis("term").to_frame()
    return table.round(2 - int(np.floor(np.log10(table.max().item() + TINY))))
