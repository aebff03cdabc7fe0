"""Models, forecasts and backtests of several variables in a file: a group for each variable."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.fitted import from_state, state_of
from fdmix.evaluation.result import JointBacktest
from fdmix.forecast.several import Dependence, JointForecast, JointState
from fdmix.prediction.joint.link import Link, Source, Track
from fdmix.prediction.joint.linked import Linked
from fdmix.prediction.joint.stacked import Stacked
from fdmix.prediction.options import MixtureOptions
from fdmix.prediction.state import ModelState
from fdmix.storage.curves import (
    groups_by_variable,
    read_variables,
    variable_groups,
    write_variables,
)
from fdmix.storage.models import read_mixture, write_mixture
from fdmix.storage.patterns import read_clusters, write_clusters
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.results import read_backtest, read_forecast, write_backtest, write_forecast
from fdmix.storage.tree import Group


def write_linked(group: Group, fit: Linked) -> None:
    link, names = group.child("link"), list(fit.models)
    for own, name in zip(variable_groups(group.child("models"), names), names, strict=True):
        write_mixture(own, fit.models[name])
    write_variables(group, fit.data)
    _write_call(group, fit)
    link.put("row", "linked_curve", fit.rows.to_numpy())
    link.put("previous", "linked_curve", fit.link.previous)
    for own, name in zip(variable_groups(link, names), names, strict=True):
        t, surprises, factor = fit.link.tracks[name]
        own.attrs["partners"] = to_json([list(each) for each in fit.link.partners[name]])
        own.put("t", "t", t)
        own.put("surprise", "linked_curve t", surprises)
        own.put("cholesky", "bin other_bin", factor)


def read_linked(group: Group) -> Linked:
    each = groups_by_variable(group.groups["models"])
    models = {name: read_mixture(own) for name, own in each.items()}
    stored, tracks, partners = group.groups["link"], {}, {}
    for name, own in groups_by_variable(stored).items():
        tracks[name] = Track(own["t"], own["surprise"], own["cholesky"])
        partners[name] = tuple(Source(*each) for each in from_json(own.attrs["partners"]))
    link, rows = Link(tracks, stored["previous"], partners), pd.Index(stored["row"])
    return Linked(
        data=read_variables(group), models=models, link=link, rows=rows, **_read_call(group)
    )


def write_stacked(group: Group, fit: Stacked) -> None:
    write_clusters(group, fit.clusters)
    _write_call(group, fit)


def read_stacked(group: Group) -> Stacked:
    clusters: Any = read_clusters(group)
    return Stacked(data=clusters.data, clusters=clusters, **_read_call(group))


def write_joint_forecast(group: Group, forecast: JointForecast) -> None:
    errors = state_of(forecast).dependence.errors
    distinct = {id(each): each for each in errors}
    group.put("dependence_used", "curve", [list(distinct).index(id(each)) for each in errors])
    for v, own in enumerate(variable_groups(group, forecast.keys())):
        write_forecast(own, forecast.items()[v][1])
        for i, each in enumerate(distinct.values()):
            own.child(f"dependence_{i}").put("error", "past_curve ahead", each[v])


def read_joint_forecast(group: Group) -> JointForecast:
    each, used = groups_by_variable(group), group["dependence_used"]
    distinct = [
        [own.groups[f"dependence_{i}"]["error"] for own in each.values()] for i in np.unique(used)
    ]
    forecasts = {name: state_of(read_forecast(own)) for name, own in each.items()}
    dependence = Dependence.known([distinct[i] for i in used])
    return from_state(JointForecast, JointState(forecasts, dependence))


def write_joint_backtest(group: Group, result: JointBacktest) -> None:
    for own, (_, one) in zip(variable_groups(group, result.keys()), result.items(), strict=True):
        write_backtest(own, one)


def read_joint_backtest(group: Group) -> JointBacktest:
    each = groups_by_variable(group)
    return from_state(JointBacktest, {name: read_backtest(own) for name, own in each.items()})


def _write_call(group: Group, fit: ModelState) -> None:
    group.attrs |= {"options": fields_to_json(vars(fit.options)), "appended": fit.appended}
    if fit.given is not None:
        write_clusters(group.child("given_clusters"), fit.given)


def _read_call(group: Group) -> dict[str, Any]:
    given = group.groups.get("given_clusters")
    return {
        "options": MixtureOptions(**fields_from_json(group.attrs["options"])),
        "appended": int(group.attrs["appended"]),
        "given": given and read_clusters(given),
    }
