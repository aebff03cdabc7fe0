"""Several variables with a model each, and a link through which they inform each other."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.alignment import on_model_grid
from fdmix.data.calendar import Timeline
from fdmix.data.container import like, name_curves, on_grid_of, size_of
from fdmix.data.domains import Domain, Time
from fdmix.data.fdata import FData, concat
from fdmix.data.fdataset import FDataset, check_variables, combined, have_readings, plot_each
from fdmix.data.fitted import from_state, state_of
from fdmix.data.joining import conformed
from fdmix.data.variables import each_of
from fdmix.display import text
from fdmix.display.progress import in_steps
from fdmix.display.summary import Card, Summary, merged
from fdmix.errors import InputError, held_warnings, listing
from fdmix.expectation.protocols import Term
from fdmix.expectation.record import warm_up
from fdmix.forecast.new_curves import next_curves, with_known
from fdmix.forecast.opening import covered_part
from fdmix.forecast.several import Dependence, JointErrors, JointForecast, JointState
from fdmix.forecast.state import ByCause, Explanation, ForecastState
from fdmix.forecast.windows import cutoff_of, left_to_predict
from fdmix.fpca.joint import common_times
from fdmix.numerics.arrays import Floats, Integers, Mask, empty_rows, observed_mean
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.memo import Memo
from fdmix.prediction.default.estimation import MOST_RECENT
from fdmix.prediction.held_out import past_errors
from fdmix.prediction.joint.link import Link, Source, Track, binned, borne_out
from fdmix.prediction.one_variable import OneVariable
from fdmix.prediction.options import MixtureOptions
from fdmix.prediction.state import ModelState

OTHER_VARIABLES = "other variables"

#: A source's surprises for each curve that is forecast, over (curve, point).
Surprises = Callable[[Source], Floats]


def _of_each(name: str) -> Any:
    """An attribute of each variable's model, as one result."""
    return property(
        lambda self: combined({key: getattr(own, name) for key, own in self.models.items()})
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Linked(ModelState):
    """The state of a `MixturePrediction` of an `FDataset`, with any parts but the paper's."""

    data: FDataset
    models: Mapping[str, OneVariable]
    link: Link
    rows: pd.Index  # the link's curves: their dates, or else their positions
    memo: Memo = field(default_factory=Memo, init=False)

    @classmethod
    def fit(cls, x: Any, given: SubspaceClusters | None, options: MixtureOptions) -> Self:
        def alone(name: str, own: FData) -> OneVariable:
            begin(name)
            chosen = options.of_variable(name, x.keys())
            if given is None:
                return OneVariable.fit(own, None, chosen)
            clusters = SubspaceClusters(own, labels=given.labels.values)
            return OneVariable.fit(clusters.data, clusters, chosen)

        with in_steps("variables", len(x.keys()) + 1) as begin:
            models = each_of(x, alone)
            begin("their link")
            data = _curves_of(models, [x])
            link, rows = _fit_link(data, models)
        return cls(data=data, options=options, given=given, models=models, link=link, rows=rows)

    def predict(
        self, partial: Any, over: Domain | None = None, omega: Time | None = None
    ) -> JointForecast:
        partial = self.placed(partial, "partial", over, are_past=True)
        readings = FDataset(each_of(partial, lambda name, x: _on_its_grid(self, name, x)))
        alone = each_of(
            left_to_predict(readings, over),
            lambda name, own: state_of(self.models[name].predict(readings[name], own, omega)),
        )

        def today(name: str) -> Floats:
            return self.models[name].surprises(readings[name])

        return _informed(self, alone, _with_yesterday(self, readings.curves, today, in_a_row=False))

    def forecast(self, n: int, given: Any) -> JointForecast:
        given = None if given is None else self.placed(given, "given")
        days = each_of(self.data, lambda name, x: next_curves(x, n, given[name] if given else None))
        labels = next(iter(days.values())).curves
        whole = each_of(days, lambda name, x: _up_to(self.models[name], x))

        def today(name: str) -> Floats:
            state, rows = whole[name]
            return self.models[name].surprises(state.partial, in_a_row=True)[rows]

        alone = {name: _labelled(own.of_rows(rows), labels) for name, (own, rows) in whole.items()}
        return _informed(self, alone, _with_yesterday(self, labels, today, in_a_row=True))

    def append(self, finished: Any, revise: bool) -> Self:
        """The link stays as it was fitted, unless a revision changes one of its curves."""
        new = self.placed(finished, "finished")
        models = each_of(self.models, lambda name, own: own.append(new[name], revise))
        data = _curves_of(models, [] if revise else [self.data, new])
        appended = self.appended + len(data) - len(self.data)
        if not revise or self.has_same_tuning(data):
            return replace(self, data=data, models=models, appended=appended)
        again, rest = self.tuned_again(data)
        appended = 0 if rest is None else len(rest)
        return replace(
            self, data=data, models=models, appended=appended, link=again.link, rows=again.rows
        )

    def reason_to_refit(self) -> str:
        return next(filter(None, (own.reason_to_refit() for own in self.models.values())), "")

    def with_coming_of(self, other: Any) -> Self:
        models = {name: own.with_coming_of(other.models[name]) for name, own in self.models.items()}
        return replace(self, models=models)

    def fitted(self) -> FDataset:
        def expected(name: str, x: FData) -> FData:
            values = np.full(x.values.shape, np.nan)
            rows = ~empty_rows(x.values)
            own = self.models[name].fitted()
            dated = Timeline.of(x.curves) is not None
            values[rows] = (own.sel(curve=x.curves[rows]) if dated else own).values
            return x.with_values(values)

        return FDataset(each_of(self.data, expected))

    def impute(self, x: Any) -> FDataset:
        x = check_variables(x, self.data, "x")
        return FDataset(each_of(x, lambda name, own: self.models[name].impute(own)))

    def errors(self, name: str, seen: Mask) -> Floats:
        """One variable's own errors on the link's curves, if these points were `seen`."""

        def compute() -> Floats:
            dated = isinstance(self.rows, pd.DatetimeIndex)
            x = self.data[name][self.data.curves.get_indexer(self.rows) if dated else self.rows]
            if not (aside := np.isnan(self.link.tracks[name].surprises)).all():
                x = x.with_values(np.where(aside, np.nan, x.values))
            return past_errors(self.models[name], x, seen)

        return self.memo.get((name, seen.tobytes()), compute)

    # What it shows of itself.

    clusters = _of_each("clusters")
    k = _of_each("k")
    omega = _of_each("omega")
    transform = _of_each("transform")
    expectation = _of_each("expectation")
    flagged = _of_each("flagged")

    @property
    def terms(self) -> dict[str, tuple[Term, ...]]:
        return {name: own.terms for name, own in self.models.items()}

    def variables(self) -> Mapping[str, OneVariable]:
        return self.models

    def card(self) -> Card:
        facts = {
            text.shorten(text.label(name), 28): text.count(own.k, "cluster")
            + f"; informed by {self._partners(name)}" * bool(self.link.partners[name])
            for name, own in self.models.items()
        }
        return Card(f"MixturePrediction: {size_of(self.data)}", facts)

    def summary(self, details: bool) -> Summary:
        """What the variables tell of each other, and then the summary of each one's model."""
        each = {name: own.summary(details) for name, own in self.models.items()}
        found = merged("Functional mixture prediction of several variables", each)
        rows = [[self._partners(name), *self._gains(name)] for name in each]
        columns = ["linked to", "nothing seen", "half of all seen", "the others seen"]
        table = pd.DataFrame(rows, pd.Index(list(each), name="variable"), columns).round(2)
        tables = {"Share of held-out squared error that the link saves": table, **found.tables}
        return replace(found, tables=tables)

    def plot(self, ax: Any, **options: Any) -> Any:
        return plot_each(self.models, ax, options)

    def _partners(self, name: str) -> str:
        partners = self.link.partners[name]
        return listing(f"{other}{' the day before' * lag}" for other, lag in partners) or "none"

    def _gains(self, name: str) -> list[float]:
        gains = []
        for own_share, others in ((0, 0), (0.5, 0.5), (0, 1)) if self.link.partners[name] else ():
            seen = []
            for other, lag in self.link.sources(name):
                size = len(self.data[other].t)
                share = 1 if lag else own_share if other == name else others
                seen.append(np.where(np.arange(size) < share * size, 0, np.nan)[None])
            own, known = ~np.isnan(seen[0][0]), ~np.isnan(np.hstack(list(map(binned, seen)))[0])
            weight, _, shifts = _weight_of(self, name, own, known)
            errors = self.errors(name, own) if weight else np.ones(1)
            after, before = (observed_mean(e.ravel() ** 2) for e in (errors - shifts, errors))
            gains.append(float(1 - after / before) if weight else 0.0)
        return gains or [0.0] * 3


def _fit_link(data: FDataset, models: Mapping[str, OneVariable]) -> tuple[Link, pd.Index]:
    """The link, and the labels or positions of the curves that it is fitted to."""
    rows, timeline = np.arange(len(data)), Timeline.of(data.curves)
    if timeline is not None:
        rows = np.argsort(data.curves.values)[warm_up(len(data)) :]
    past, tracks = data[rows[-MOST_RECENT:]], {}
    for (name, x), t in zip(past.items(), common_times(past), strict=True):
        profile = bridge_gaps(x.t, observed_mean(data[name].values)[None])[0]
        tracks[name] = Track.fit(t, models[name].surprises(x), profile)
    link = Link.fit(tracks, _previous(timeline, past.curves, past.curves))
    by_date = timeline is not None and not timeline.form  # years would pass for positions
    return link, past.curves if by_date else pd.Index(rows[-MOST_RECENT:])


def _informed(fit: Linked, alone: dict[str, ForecastState], surprises: Surprises) -> JointForecast:
    """Each variable's forecast, moved and narrowed by the surprises of its partners."""
    found, explained = dict(alone), dict[tuple[str, int], Floats]()
    for name, state in alone.items():
        if not fit.link.partners[name]:
            continue
        own = ~np.isnan(state.partial.values)
        known = np.hstack([binned(surprises(source)) for source in fit.link.sources(name)])
        shift, stretch = np.zeros(own.shape), np.ones(own.shape)
        for rows in _alike(np.hstack([own, np.isnan(known)])):
            first, ahead = rows[0], slice(cutoff_of(own[rows[0]]), None)
            weight, left, past = _weight_of(fit, name, own[first], ~np.isnan(known[first]))
            if weight:
                shift[rows, ahead] = weight * fit.link.shift(name, known[rows])[:, ahead]
                stretch[rows] = left
                explained |= {(name, row): past for row in rows}
        found[name] = _shifted(state, shift, stretch)
    dependence = Dependence(lambda: _past_errors(fit, alone, explained))
    return from_state(JointForecast, JointState(found, dependence))


def _shifted(state: ForecastState, shift: Floats, stretch: Floats) -> ForecastState:
    """Both are on the whole grid."""
    if not shift.any() and (stretch == 1).all():
        return state
    ahead, lowest = state.ahead, state.bounds.lowest(state.partial.values)

    def move(centre: Floats) -> Floats:
        limits = np.minimum(lowest, centre), np.maximum(state.bounds.upper, centre)
        return (centre + shift[:, ahead]).clip(*limits)

    change = np.zeros(shift.shape)
    distribution, change[:, ahead] = state.distribution.shifted(state.mean, move, stretch[:, ahead])

    def parts() -> ByCause:
        assert state.explanation is not None
        return state.explanation.before | {OTHER_VARIABLES: change}

    moved = (state.mean + change[:, ahead])[:, None]
    on_bound = moved == lowest[:, None]  # then every cluster is, or rounding would pass it
    by_cluster = np.where(on_bound, moved, state.by_cluster + change[:, None, ahead])
    explanation = state.explanation and Explanation(parts)
    return replace(state, by_cluster=by_cluster, distribution=distribution, explanation=explanation)


def _weight_of(fit: Linked, name: str, own: Mask, seen: Mask) -> tuple[float, Floats, Floats]:
    """How far held-out curves bear out the link, if its `own` points and these are `seen`.

    It returns the shift's weight, the share of the spread that is left at each point, and the past
    curves' weighted shifts.
    """
    if (shifts := fit.link.held_out_shifts(name, seen)) is None:
        return 0.0, np.ones(len(own)), np.zeros(())
    weight, stretch = borne_out(fit.errors(name, own), shifts)
    return weight, stretch, weight * shifts


def _past_errors(
    fit: Linked, alone: dict[str, ForecastState], explained: dict[tuple[str, int], Floats]
) -> JointErrors:
    """The variables' past errors at each curve's cut-offs, less what the link explains."""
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
    fit: Linked, labels: pd.Index, today: Callable[[str], Floats], in_a_row: bool
) -> Surprises:
    """Add the surprises of the day before, from the model's curves or from the days in a row."""

    @cache
    def surprises(source: Source) -> Floats:
        if source.lag == 0:
            return today(source.name)
        x, timeline = fit.data[source.name], Timeline.of(fit.data.curves)
        found = np.full((len(labels), len(x.t)), np.nan)
        rows = _previous(timeline, labels, x.curves)
        if (rows >= 0).any():
            found[rows >= 0] = fit.models[source.name].surprises(x[rows[rows >= 0]])
        if in_a_row:
            found[1:] = surprises(source._replace(lag=0))[:-1]
        return found

    return surprises


def _previous(timeline: Timeline | None, labels: pd.Index, known: pd.Index) -> Integers:
    """For each label, the row among those `known` of the curve just before it, or -1."""
    if timeline is None:
        return np.full(len(labels), -1)
    places = pd.Series(np.arange(len(known)), timeline.positions(known).round(6))
    places = places[~places.index.duplicated()]
    return places.reindex((timeline.positions(labels) - 1).round(6), fill_value=-1).to_numpy()


def _on_its_grid(fit: Linked, name: str, x: FData) -> FData:
    train = fit.data[name]
    x = on_grid_of(x, train, on_model_grid(x, train, "partial"))
    return with_known(x, fit.models[name].coming)


def _up_to(model: OneVariable, days: FData) -> tuple[ForecastState, Integers]:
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


def _curves_of(models: Mapping[str, OneVariable], given: list[FDataset]) -> FDataset:
    """The curves of all the models. Undated ones that were `given` may repeat their labels."""
    with held_warnings():  # the models have given them
        timeline = Timeline.of(next(iter(models.values())).data.curves)
        if not given or (timeline is not None and not timeline.form):
            return FDataset({name: model.data for name, model in models.items()})

        def joined(name: str, train: FData) -> FData:
            covered = (covered_part(x[name], train) for x in given)
            each = (on_grid_of(x, train, on_model_grid(x, train)) for x in covered)
            return concat([conformed(x, train) for x in each])

        whole = FDataset({name: joined(name, model.data) for name, model in models.items()})
    return whole[have_readings(whole)]
