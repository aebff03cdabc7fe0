"""The paper's methods for an `FDataset`: those of one curve, on the stacked variables.

The points are stacked with all that is seen before all that is wanted. That is their order of time,
unless the variables have different cut-offs.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.alignment import on_model_grid
from fdmix.data.container import on_grid_of, size_of
from fdmix.data.domains import Domain, T, Time, as_length
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset, combined
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import Bounds
from fdmix.data.variables import each_of
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError, listing
from fdmix.forecast import windows
from fdmix.forecast.distribution import Draws, Paths
from fdmix.forecast.new_curves import Arrivals, History, next_curves
from fdmix.forecast.several import Dependence, JointErrors, JointForecast, JointState
from fdmix.forecast.state import Explanation, ForecastState, in_two
from fdmix.forecast.windows import cutoff_of
from fdmix.fpca.joint import JointEstimator, Stacking
from fdmix.numerics.arrays import Floats, Integers, by_span, observed_mean
from fdmix.numerics.memo import Memo
from fdmix.prediction.one_variable import OneVariable
from fdmix.prediction.options import MixtureOptions
from fdmix.prediction.state import ModelState
from fdmix.screening import screen_later

_OF_ONE_VARIABLE = ("holidays", "bounds", "screen")
_DRAWS_KEPT = 1000  # of each curve, to tell how the variables move together

# The stages of the stacked points.
_EARLIER, _SEEN, _SKIPPED, _WANTED, _LATER = range(5)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stacked(ModelState):
    """The state of the paper's methods of an `FDataset`, which work within joint subspaces."""

    data: FDataset
    clusters: SubspaceClusters
    memo: Memo = field(default_factory=lambda: Memo(4), init=False)

    # As for the paper's methods of one variable.
    transform = expectation = None
    terms = ()

    @classmethod
    def fit(cls, x: Any, given: SubspaceClusters | None, options: MixtureOptions) -> Self:
        unknown = [name for name in _OF_ONE_VARIABLE if getattr(options, name)]
        unknown += ['omega="cv"'] * (options.omega == "cv")
        unknown += ['k="cv"'] * (options.k == "cv" and given is None)
        if unknown:
            raise InputError(
                f"The paper's methods take no {listing(unknown)} for several variables; leave it "
                "out, or give a number for omega and k."
            )
        options.check_k(given)
        k: Any = options.k
        clusters = given or SubspaceClusters(x, k, seed=options.seed)
        fit = cls(data=clusters.data, options=options, given=given, clusters=clusters)
        fit._model(fit._stacking)  # which checks the other options
        return fit

    def predict(
        self, partial: Any, over: Domain | None = None, omega: Time | None = None
    ) -> JointForecast:
        readings = self._on_its_grids(self.placed(partial, "partial", over, are_past=True))
        aheads = each_of(
            windows.left_to_predict(readings, over),
            lambda name, own: windows.split(readings[name], own, self.data[name])[1],
        )
        omega = min(filter(None, (as_length(omega, "omega"), self.omega)), default=None)
        return self._forecast(readings, aheads, omega)

    def forecast(self, n: int, given: Any) -> JointForecast:
        """Each curve is forecast on its own."""
        given = None if given is None else self.placed(given, "given")
        days = FDataset(
            each_of(self.data, lambda name, x: next_curves(x, n, given[name] if given else None))
        )
        return self._forecast(
            days, {name: slice(0, len(x.t)) for name, x in days.items()}, self.omega
        )

    def _forecast(
        self, x: FDataset, aheads: dict[str, slice], omega: float | None
    ) -> JointForecast:
        pieces = []
        each = {name: _stages(own, aheads.get(name), omega) for name, own in x.items()}
        stages = self._stacking.joined(each)
        membership = self.clusters.membership(x).values
        for own in np.unique(stages, axis=0):
            if not (wanted := np.count_nonzero(own == _WANTED)):
                continue
            rows, stacking = np.flatnonzero((stages == own).all(1)), self._stacking.by_stages(own)
            stacked, over = stacking.stacked(x[rows]), T(int(np.sum(own < _WANTED)), int(wanted))
            reach = int(np.sum(own == _SEEN)) if (own == _EARLIER).any() else None
            for part in by_span(stacked.values):
                found = state_of(self._model(stacking).predict(stacked[part], over, omega=reach))
                membership[rows[part]] = found.membership
                pieces.append(_Piece(rows[part], stacking, found))
        forecasts = {
            name: self._of_variable(name, x[name], ahead, membership, tuple(pieces))
            for name, ahead in aheads.items()
        }
        return from_state(
            JointForecast, JointState(forecasts, Dependence(lambda: _draws(forecasts)))
        )

    def _of_variable(
        self, name: str, x: FData, ahead: slice, membership: Floats, pieces: tuple[_Piece, ...]
    ) -> ForecastState:
        by_cluster = np.repeat(x.values[:, None], self.k, axis=1)
        for piece in pieces:
            own = by_cluster[piece.rows]
            piece.put(name, piece.forecast.by_cluster, own)
            by_cluster[piece.rows] = own
        train, usual = self.data[name].values, self.fitted()[name].values[:1]
        parts = in_two(np.nan_to_num(observed_mean(train)), usual.repeat(len(x), axis=0))
        return ForecastState(
            x,
            ahead,
            membership,
            by_cluster[..., ahead],
            _OfVariable(name, x.values, ahead, pieces),
            Bounds.of(train),
            np.zeros(len(x), dtype=bool),
            explanation=Explanation.known(parts),
        )

    def _on_its_grids(self, x: FDataset) -> FDataset:
        def one(name: str, own: FData) -> FData:
            return on_grid_of(own, self.data[name], on_model_grid(own, self.data[name], "partial"))

        return FDataset(each_of(x, one))

    def append(self, finished: Any, revise: bool) -> Stacked:
        new = self.placed(finished, "finished")
        exact = replace(self._stacking, units=dict.fromkeys(self._stacking.units, 1.0))
        train = exact.stacked(self.data)
        arrivals = Arrivals.of(History(train, None), exact.stacked(new, "finished"), revise)
        data, later = exact.split(arrivals.data(train)), self
        if arrivals.revised is not None:
            later, rest = self.tuned_again(data)
            later = later if rest is None else later.append(rest, revise=False)
        elif arrivals.later is not None:
            later = self._extended(data)
            later.warn_if_due(self)
        return later

    def _extended(self, data: FDataset) -> Stacked:
        """Each of the curves after its own joins its likeliest cluster."""
        new = data[len(self.data) :]
        labels = self.clusters.membership(new).values.argmax(1)
        whole: Clustering = state_of(self.clusters).extended(self._stacking.stacked(new), labels)
        clusters = from_state(SubspaceClusters, replace(whole, variables=data))
        return replace(self, data=data, clusters=clusters, appended=self.appended + len(new))

    def fitted(self) -> FDataset:
        """What the model expects before any of a curve is seen: the mean of the clusters."""
        whole = state_of(self.clusters)
        mean = np.bincount(whole.labels) / len(whole.labels) @ whole.means.values
        stacking = self._stacking
        each = {name: stacking.units[name] * mean[own] for name, own in stacking.columns.items()}
        return FDataset(
            {name: x.with_values(np.tile(each[name], (len(x), 1))) for name, x in self.data.items()}
        )

    def impute(self, x: Any) -> NoReturn:
        raise InputError(
            "The paper's methods do not impute several variables; use the default parts, or fit "
            "each variable alone."
        )

    def _model(self, stacking: Stacking) -> OneVariable:
        """The model of the stacked curves, with their points in this order."""

        def fit() -> OneVariable:
            whole = state_of(self.clusters)
            assert isinstance(whole.estimator, JointEstimator)
            places = np.argsort(self._stacking.order)[stacking.order]
            one = replace(whole, data=stacking.stacked(self.data), variables=None)
            one = replace(one, estimator=whole.estimator.restacked(stacking))
            subspaces = [each.reordered(places) for each in whole.subspaces]
            one = one.with_estimates(subspaces, whole.coefficients, whole.penalty)
            options = replace(self.options, k="cv", omega=None)
            return OneVariable.fit(one.data, from_state(SubspaceClusters, one), options)

        return self.memo.get(stacking.order.tobytes(), fit)

    @property
    def _stacking(self) -> Stacking:
        estimator = state_of(self.clusters).estimator
        assert isinstance(estimator, JointEstimator)
        return estimator.stacking

    # What it shows of itself.

    @property
    def k(self) -> int:
        return self.clusters.k

    @property
    def omega(self) -> float | None:
        return as_length(self.options.omega, "omega")

    @property
    def flagged(self) -> pd.DataFrame:
        """It has no rows, since nothing is screened."""
        return combined({name: screen_later(x, None).flagged for name, x in self.data.items()})

    def variables(self) -> NoReturn:
        raise InputError(
            "The paper's methods treat the variables as one curve, so none has a model of its own; "
            "fit that variable alone."
        )

    def card(self) -> Card:
        title = f"MixturePrediction: {text.count(self.k, 'cluster')} of {size_of(self.data)}"
        return Card(title, self._parts)

    def summary(self, details: bool) -> Summary:
        """The parts and the joint clusters. The `details` are always given."""
        found = self.clusters.summary()
        title = "Functional mixture prediction of several variables"
        return replace(found, title=title, facts={**found.facts, **self._parts})

    def plot(self, ax: Any, **options: Any) -> Any:
        """The views are those of the clusters."""
        if others := [name for name in ("cutoffs", "cutoff", "term") if options[name] is not None]:
            raise InputError(
                f"The paper's methods of several variables draw only their clusters, which take no "
                f"{listing(others)}; leave that out."
            )
        return self.clusters.plot(ax, kind=options["kind"], by=options["by"], new=options["new"])

    @property
    def _parts(self) -> dict[str, str]:
        options, hard = self.options, "hard" if self.options.hard else "soft"
        return {
            "classifier": f"{options.classifier}, {hard}",
            "regression": str(options.regression),
        }


class _Piece(NamedTuple):
    """The forecast of some curves whose points are stacked alike."""

    rows: Integers
    stacking: Stacking
    forecast: ForecastState

    def put(self, name: str, values: Floats, into: Floats) -> None:
        """From the stacked points ahead to one variable's grid, along the last axis."""
        ahead, columns = self.forecast.ahead, self.stacking.columns[name]
        own = (columns >= ahead.start) & (columns < ahead.stop)
        into[..., own] = values[..., columns[own] - ahead.start] * self.stacking.units[name]


@dataclass(frozen=True, eq=False)
class _OfVariable(Draws):
    """One variable's share of the paths of the stacked curves."""

    name: str
    readings: Floats
    ahead: slice
    pieces: tuple[_Piece, ...]

    @property
    def method(self) -> str:
        return (
            self.pieces[0].forecast.distribution.method if self.pieces else "every point is known"
        )

    def paths(self) -> Iterator[Floats]:
        each: list[Any] = [piece.forecast.distribution for piece in self.pieces]
        streams = [own.paths() for own in each]
        owners = {row: i for i, piece in enumerate(self.pieces) for row in piece.rows}
        for row, readings in enumerate(self.readings):
            draws = next(streams[owners[row]]) if row in owners else np.empty((2, 0))
            paths = np.tile(readings, (len(draws), 1))
            if row in owners:
                self.pieces[owners[row]].put(self.name, draws, paths)
            yield paths[:, self.ahead]

    def of_rows(self, rows: Integers) -> Paths:
        wanted = {row: paths for row, paths in enumerate(self.paths()) if row in rows}
        return Paths.of([wanted[row] for row in rows], self.method)


def _stages(x: FData, ahead: slice | None, omega: float | None) -> Integers:
    """Over (curve, point)."""
    points, seen = np.arange(len(x.t)), ~np.isnan(x.values)
    ahead = ahead or slice(len(x.t), len(x.t))
    cutoffs = np.array([cutoff_of(row) for row in seen])[:, None]
    stages = np.select([points < cutoffs, points < ahead.start], [_SEEN, _SKIPPED], _LATER)
    stages[(points >= ahead.start) & (points < ahead.stop) & ~seen] = _WANTED
    if omega is not None:
        ends = np.r_[x.t, x.t[-1] + x.weights[-1]][cutoffs]
        stages[(stages == _SEEN) & (x.t < ends - omega * (1 + 1e-9)) & (points < cutoffs - 1)] = (
            _EARLIER
        )
    return stages


def _draws(forecasts: dict[str, ForecastState]) -> JointErrors:
    each: list[Any] = [own.distribution for own in forecasts.values()]
    together = zip(*(own.paths() for own in each), strict=True)
    return [[paths[:_DRAWS_KEPT] for paths in curve] for curve in together]
