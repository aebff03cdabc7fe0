"""A model for each variable, and the link through which they inform each other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.alignment import on_model_grid
from fdmix.data.calendar import Timeline
from fdmix.data.container import like, name_curves, on_grid_of
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import state_of
from fdmix.data.variables import each_of
from fdmix.errors import InputError, held_warnings
from fdmix.expectation.stage import warm_up
from fdmix.forecast.following import next_curves, with_known
from fdmix.forecast.several import Dependence, Errors, JointState
from fdmix.forecast.shifted import shifted
from fdmix.forecast.state import ForecastState
from fdmix.forecast.windows import left_to_predict
from fdmix.fpca.joint import common_times
from fdmix.numerics.arrays import Floats, Integers, Mask, observed_mean
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.memo import Memo
from fdmix.prediction import forecasting
from fdmix.prediction.default.estimation import MOST_RECENT
from fdmix.prediction.joint.link import Link, Source, Track, binned, support
from fdmix.prediction.past_errors import cutoff_of, past_errors

#: A source's surprises for each curve that is forecast, over (curve, point).
Surprises = Callable[[Source], Floats]


@dataclass(frozen=True, eq=False)
class LinkedFit:
    data: FDataset
    options: Mapping[str, Any]  # as they were given
    models: Mapping[str, Any]
    link: Link
    rows: pd.Index  # the link's curves: their dates, or else their positions
    appended: int = 0
    given: Any = None  # joint clusters, if the user brought them
    memo: Memo = field(default_factory=Memo, init=False)

    def past(self, name: str) -> FData:
        """The link's curves, without the readings that were set aside."""
        dated = isinstance(self.rows, pd.DatetimeIndex)
        x = self.data[name][self.data.curves.get_indexer(self.rows) if dated else self.rows]
        aside = np.isnan(self.link.tracks[name].surprises)
        return x if aside.all() else x.with_values(np.where(aside, np.nan, x.values))

    def errors(self, name: str, seen: Mask) -> Floats:
        key = name, seen.tobytes()
        return self.memo.get(key, lambda: past_errors(self.models[name], self.past(name), seen))


def linked(data: FDataset, models: Mapping[str, Any]) -> tuple[Link, pd.Index]:
    """The link, and its curves."""
    rows, timeline = np.arange(len(data)), Timeline.of(data.curves)
    if timeline is not None:
        rows = np.argsort(data.curves.values)[warm_up(len(data)) :]
    past, tracks = data[rows[-MOST_RECENT:]], {}
    for (name, x), t in zip(past.items(), common_times(past), strict=True):
        profile = bridge_gaps(x.t, observed_mean(data[name].values)[None])[0]
        tracks[name] = Track.fit(t, forecasting.surprises(state_of(models[name]), x), profile)
    link = Link.fit(tracks, _previous(timeline, past.curves, past.curves))
    return link, pd.Index(rows[-MOST_RECENT:]) if timeline is None else past.curves


def predict(fit: LinkedFit, partial: FDataset, over: Domain | None, omega: Any) -> JointState:
    readings = FDataset(each_of(partial, lambda name, x: _on_its_grid(fit, name, x)))
    alone = each_of(
        left_to_predict(readings, over),
        lambda name, own: state_of(fit.models[name].predict(readings[name], own, omega=omega)),
    )

    def today(name: str) -> Floats:
        return forecasting.surprises(state_of(fit.models[name]), readings[name])

    return _informed(fit, alone, _with_yesterday(fit, readings.curves, today, in_a_row=False))


def forecast(fit: LinkedFit, n: int, given: FDataset | None) -> JointState:
    days = each_of(fit.data, lambda name, x: next_curves(x, n, given[name] if given else None))
    labels = next(iter(days.values())).curves
    whole = each_of(days, lambda name, x: _up_to(fit.models[name], x))

    def today(name: str) -> Floats:
        (state, rows), own = whole[name], state_of(fit.models[name])
        with held_warnings():
            informed = forecasting.informed_by(own, state.partial)
        return forecasting.surprises(informed, state.partial)[rows]

    alone = {name: _labelled(state.of_rows(rows), labels) for name, (state, rows) in whole.items()}
    return _informed(fit, alone, _with_yesterday(fit, labels, today, in_a_row=True))


def weight_of(fit: LinkedFit, name: str, own: Mask, seen: Mask) -> tuple[float, Floats, Floats]:
    """That of the shift, the share of the spread that it leaves, and the past errors after it."""
    if (shifts := fit.link.held_out_shifts(name, seen)) is None:
        return 0.0, np.ones(len(own)), np.zeros(())
    weight, stretch = support(fit.errors(name, own), shifts)
    return weight, stretch, weight * shifts


def _informed(fit: LinkedFit, alone: dict[str, ForecastState], surprises: Surprises) -> JointState:
    found, explained = dict(alone), dict[tuple[str, int], Floats]()
    for name, state in alone.items():
        if not fit.link.partners[name]:
            continue
        own = ~np.isnan(state.partial.values)
        known = np.hstack([binned(surprises(source)) for source in fit.link.sources(name)])
        shift, stretch = np.zeros(own.shape), np.ones(own.shape)
        for rows in _alike(np.hstack([own, np.isnan(known)])):
            first, ahead = rows[0], slice(cutoff_of(own[rows[0]]), None)
            weight, left, past = weight_of(fit, name, own[first], ~np.isnan(known[first]))
            if weight:
                shift[rows, ahead] = weight * fit.link.shift(name, known[rows])[:, ahead]
                stretch[rows] = left
                explained |= {(name, row): past for row in rows}
        found[name] = shifted(state, shift, stretch)
    return JointState(found, Dependence(lambda: _past_errors(fit, alone, explained)))


def _past_errors(
    fit: LinkedFit, alone: dict[str, ForecastState], explained: dict[tuple[str, int], Floats]
) -> Errors:
    """What the link leaves of them, at each curve's cut-offs."""
    cutoffs = [list(map(cutoff_of, ~np.isnan(own.partial.values))) for own in alone.values()]
    linked = [[(name, row) in explained for row in range(len(cutoffs[0]))] for name in alone]
    found: dict[int, list[Floats]] = {}
    for rows in _alike(np.vstack([cutoffs, linked]).T):
        each = []
        for (name, state), cutoff in zip(alone.items(), cutoffs, strict=True):
            errors = fit.errors(name, np.arange(len(state.partial.t)) < cutoff[rows[0]])
            each.append((errors - explained.get((name, rows[0]), 0))[:, state.ahead])
        found |= dict.fromkeys(rows, each)
    return [found[row] for row in sorted(found)]


def _alike(keys: np.ndarray) -> list[Integers]:
    """The rows in groups of equal ones."""
    groups: dict[bytes, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key.tobytes(), []).append(row)
    return list(map(np.array, groups.values()))


def _with_yesterday(
    fit: LinkedFit, labels: pd.Index, today: Callable[[str], Floats], in_a_row: bool
) -> Surprises:
    """Those of the day before come from the model's curves, or from the days in a row."""

    @cache
    def surprises(source: Source) -> Floats:
        if source.lag == 0:
            return today(source.name)
        x, timeline = fit.data[source.name], Timeline.of(fit.data.curves)
        found, rows = (
            np.full((len(labels), len(x.t)), np.nan),
            _previous(timeline, labels, x.curves),
        )
        if (rows >= 0).any():
            own = state_of(fit.models[source.name])
            found[rows >= 0] = forecasting.surprises(own, x[rows[rows >= 0]])
        if in_a_row:
            found[1:] = surprises(source._replace(lag=0))[:-1]
        return found

    return surprises


def _previous(timeline: Timeline | None, labels: pd.Index, known: pd.Index) -> Integers:
    """For each label, the row among those `known` of the curve just before it, or -1."""
    if timeline is None or not isinstance(labels, pd.DatetimeIndex):
        return np.full(len(labels), -1)
    places = pd.Series(np.arange(len(known)), timeline.positions(known).round(6))
    places = places[~places.index.duplicated()]
    return places.reindex((timeline.positions(labels) - 1).round(6), fill_value=-1).to_numpy()


def _on_its_grid(fit: LinkedFit, name: str, x: FData) -> FData:
    train = fit.data[name]
    x = on_grid_of(x, train, on_model_grid(x, train, "partial"))
    return with_known(x, state_of(fit.models[name]).coming)


def _up_to(model: Any, days: FData) -> tuple[ForecastState, Integers]:
    """A variable whose last curves are missing is forecast from further back."""
    if (timeline := Timeline.of(model.data.curves)) is None:
        return state_of(model.forecast(len(days), days)), np.arange(len(days))
    count = int(np.ceil(timeline.positions(days.curves)[-1] - 1e-9))
    rows = timeline.following(timeline.origin, count).get_indexer(days.curves)
    if (rows < 0).any():
        raise InputError(
            f"It is never observed on such dates as {name_curves(days, rows < 0)}; forecast it "
            "alone, or keep only the dates that all variables have."
        )
    return state_of(model.forecast(count, days)), rows


def _labelled(state: ForecastState, labels: pd.Index) -> ForecastState:
    """Undated curves are numbered on from the last that any variable has."""
    partial = state.partial
    if partial.curves.equals(labels):
        return state
    return replace(state, partial=like(partial, partial.values, labels))
