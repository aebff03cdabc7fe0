"""Forecasting models in a file."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.data.calendar import HOLIDAY
from fdmix.data.container import attached
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.evaluation.baselines import Baseline, Training
from fdmix.forecast.calibration import ScoreTable
from fdmix.prediction.default.prior import Categories
from fdmix.prediction.forecaster import Forecaster, MixtureForecaster
from fdmix.prediction.idle.chain import Chain
from fdmix.prediction.idle.days import IdleDays, Split
from fdmix.prediction.idle.wrapper import WithIdle, may_idle
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.one_variable import OneVariable
from fdmix.prediction.options import DEFAULT, MixtureOptions
from fdmix.prediction.recipe import Recipe
from fdmix.screening import Limits, screen_later
from fdmix.storage.curves import read_curves, write_curves
from fdmix.storage.default import check_no_expectation, read_default, write_default
from fdmix.storage.earlier_models import Format1Default, with_upgrade
from fdmix.storage.expectation import read_student, write_student
from fdmix.storage.patterns import read_clustering, write_clustering
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group

_FLAGGED = {
    "problem": "problem",
    "readings": "readings",
    "first at": "first_at",
    "left out": "left_out",
}


def write_mixture(group: Group, model: OneVariable) -> None:
    options, given, core = model.options, model.given, model.forecaster.core
    check_no_expectation(options.expectation)
    clean = core.mixture.clusters.data
    _write_history(group, model.data, model.coming)
    group.attrs["options"] = fields_to_json(vars(options))
    group.attrs["given"] = "none" if given is None else "clusters"
    if given not in (None, core.mixture.clusters):
        group.attrs["given"] = "given_clusters"
        write_clustering(group.child("given_clusters"), given)
    parts = group.child("model")
    parts.attrs |= {"losses": to_json(core.losses), "appended": model.appended}
    parts.put("row", "fitted_curve", core.kept)
    if (aside := np.isnan(clean.values) & ~np.isnan(model.data.values[core.kept])).any():
        parts.put("set_aside", "fitted_curve t", aside)
    if options.holidays is not None:
        _write_holidays(parts, clean, "fitted_curve")
    write_parts(parts, core.mixture, "fitted_curve")
    if may_idle(options, given):
        parts.attrs["may_idle"] = 1
    if isinstance(model.forecaster, WithIdle):
        _write_idle(group.child("idle"), model.forecaster.days)
    if core.limits is not None:
        _write_screen(group.child("screen"), core.limits, core.flagged)
    if core.table is not None:
        write_score_table(group.child("calibration"), core.table)


def read_mixture(group: Group) -> OneVariable:
    data, options = read_curves(group), MixtureOptions(**fields_from_json(group.attrs["options"]))
    model = group.groups["model"]
    clean = data[model["row"]]
    if (aside := model.get("set_aside")) is not None:
        clean = clean.with_values(np.where(aside, np.nan, clean.values))
    mixture = read_parts(model, _read_holidays(model, clean))
    given = mixture.clusters if group.attrs["given"] == "clusters" else None
    if "given_clusters" in group.groups:
        given = read_clustering(group.groups["given_clusters"], data)
    limits, flagged, table = None, screen_later(data, None).flagged, None
    if "screen" in group.groups:
        limits, flagged = _read_screen(group.groups["screen"], flagged)
    if "calibration" in group.groups:
        table = read_score_table(group.groups["calibration"])
    losses = from_json(model.attrs["losses"])
    core = MixtureForecaster(
        mixture, model["row"], limits, flagged, table, options.intervals, losses
    )
    forecaster: Forecaster = core
    if "idle" in group.groups:
        forecaster = WithIdle(core, _read_idle(group.groups["idle"], data, options))
    state = OneVariable(
        data=data,
        options=options,
        given=given,
        appended=int(model.attrs["appended"]),
        forecaster=forecaster,
        coming=_read_coming(group),
    )
    return with_upgrade(state)


def write_parts(group: Group, mixture: Mixture, dim: str) -> None:
    """All of a mixture but its curves, which lie along `dim`."""
    recipe = dict(vars(mixture.recipe))
    estimator = recipe.pop("estimator")
    group.attrs["recipe"] = fields_to_json(recipe)
    # No forecast of the default uses the subspaces, but a model from format 1 keeps all it had.
    only_default = all(recipe[role] == name for role, name in DEFAULT.items())
    needed = not only_default or isinstance(mixture.default, Format1Default)
    write_clustering(group.child("clusters"), mixture.clusters, dim, estimates=needed)
    if mixture.default is not None:
        write_default(group.child("default"), estimator, mixture.default, dim)


def read_parts(group: Group, x: FData) -> Mixture:
    clusters, estimator, default = read_clustering(group.groups["clusters"], x), None, None
    if (stored := group.groups.get("default")) is not None:
        estimator, default = read_default(stored, state_of(clusters))
    recipe = Recipe(**fields_from_json(group.attrs["recipe"]), estimator=estimator)
    return Mixture(clusters, recipe, default)


def write_score_table(group: Group, table: ScoreTable) -> None:
    write_student(group, table.student)
    group.attrs["interpolates"] = int(table.interpolates)
    group.put("cutoff", "cutoff", table.cutoffs)
    group.put("width", "side t", table.widths)
    group.put("score", "cutoff held_out_curve lead", table.scores)
    group.put("real_score", "observed nominal", table.real)
    group.put("misfit_limit", "cutoff measure", table.limits)


def read_score_table(group: Group) -> ScoreTable:
    return ScoreTable(
        cutoffs=group["cutoff"],
        widths=group["width"],
        scores=group["score"],
        real=group["real_score"],
        limits=group["misfit_limit"],
        student=read_student(group),
        interpolates=bool(group.attrs.get("interpolates")),
    )


def write_baseline(group: Group, model: Baseline) -> None:
    _write_history(group, model.data, state_of(model).coming)


def read_baseline(cls: type[Baseline], group: Group) -> Baseline:
    return from_state(cls, Training(read_curves(group), _read_coming(group)))


def _write_history(group: Group, data: FData, coming: FData | None) -> None:
    write_curves(group, data)
    if coming is not None:
        write_curves(group.child("coming"), coming, "coming_curve")


def _read_coming(group: Group) -> FData | None:
    return read_curves(group.groups["coming"]) if "coming" in group.groups else None


def _write_idle(group: Group, idle: IdleDays) -> None:
    split, chain = idle.split, idle.chain
    group.attrs |= {"floor": split.floor, "cut": split.cut}
    group.attrs["levels"] = to_json(chain.categories.levels)
    group.put("active_profile", "t", split.profile)
    group.put("log_odds", "predictor", chain.coefficients)
    if len(chain.centres):
        group.put("always_idle", "level", chain.shut_levels)
        group.put("level_share", "level", chain.centres)
    if idle.holidays is not None:
        _write_holidays(group, idle.data, "curve")


def _read_idle(group: Group, data: FData, options: MixtureOptions) -> IdleDays:
    split = Split(float(group.attrs["floor"]), group["active_profile"], float(group.attrs["cut"]))
    shut, centres = np.zeros(0, dtype=bool), np.zeros(0)
    if "always_idle" in group.variables:
        shut, centres = group["always_idle"], group["level_share"]
    chain = Chain(Categories(from_json(group.attrs["levels"])), shut, centres, group["log_odds"])
    return IdleDays(_read_holidays(group, data), options.holidays, split, chain)


def _write_holidays(group: Group, x: FData, dim: str) -> None:
    group.put("public_holiday", dim, attached(x)[HOLIDAY])
    if "weekday" in attached(x):
        group.put("counts_as", dim, attached(x)["weekday"])


def _read_holidays(group: Group, x: FData) -> FData:
    if (holidays := group.get("public_holiday")) is not None:
        x = x.assign(**{HOLIDAY: holidays})
    if (weekdays := group.get("counts_as")) is not None:
        x = x.assign(weekday=weekdays)
    return x


def _write_screen(group: Group, limits: Limits, flagged: pd.DataFrame) -> None:
    group.attrs |= {"rules": to_json(limits.rules), "span": limits.span, "jump": limits.jump}
    group.attrs |= {
        "repeats": limits.repeats,
        "lowest": limits.lowest,
        "extremes": to_json(limits.extremes),
    }
    group.put("lower", "t", limits.lower)
    group.put("upper", "t", limits.upper)
    if len(flagged):
        group.put("flagged", "flagged", flagged.index.to_numpy())
        for column, name in _FLAGGED.items():
            group.put(name, "flagged", flagged[column].to_numpy())


def _read_screen(group: Group, flagged: pd.DataFrame) -> tuple[Limits, pd.DataFrame]:
    span, jump, repeats, lowest = (
        float(group.attrs[name]) for name in ("span", "jump", "repeats", "lowest")
    )
    rules, extremes = from_json(group.attrs["rules"]), from_json(group.attrs["extremes"])
    limits = Limits(rules, group["lower"], group["upper"], span, jump, repeats, lowest, extremes)
    if "flagged" in group.variables:
        labels = pd.Index(group["flagged"], name="curve", tupleize_cols=False)
        flagged = pd.DataFrame({column: group[name] for column, name in _FLAGGED.items()}, labels)
    return limits, flagged
