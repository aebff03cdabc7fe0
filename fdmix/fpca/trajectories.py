"""What is known of each curve without its noise, given its readings: `FPCA.predict`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdmix.data.container import on_grid_of
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state
from fdmix.data.support import Bounds
from fdmix.forecast.distribution import Draws
from fdmix.forecast.result import Forecast
from fdmix.forecast.several import Dependence, JointForecast, JointState
from fdmix.forecast.state import USUAL, Explanation, ForecastState
from fdmix.fpca.components import Components
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.subspace import Subspace, Visits

_PAIRS = 500  # of opposite paths


@dataclass(frozen=True, eq=False)
class Trajectories(Draws):
    """Paths of curves without their noise: normal scores given the readings, and a refit's error.

    All curves share their random numbers, so none depends on the others that came with it.
    """

    subspace: Subspace
    visits: Visits
    means: Floats  # (curve, point)
    moves: Floats  # of those in each refit, over (curve, refit, point)
    points: Integers | slice  # of one variable, among the subspace's
    unit: float

    @classmethod
    def of(cls, state: Components, visits: Visits) -> Trajectories:
        others = np.stack([each.expected(visits) for each in state.refits], axis=1)
        means = state.subspace.expected(visits)
        return cls(state.subspace, visits, means, others - means[:, None], slice(None), 1)

    @property
    def method(self) -> str:
        return f"normal scores given the readings, and {self.moves.shape[1]} bootstrap refits"

    def paths(self) -> Iterator[Floats]:
        normal, refits = np.empty(0), np.arange(_PAIRS) % self.moves.shape[1]
        for row, (mean, moves) in enumerate(zip(self.means, self.moves, strict=True)):
            factor = self.subspace.uncertainty(self.visits.of_rows([row]))
            normal = normal if row else _standard_normal(len(factor))
            errors = normal @ factor + moves[refits]
            yield self.unit * (mean + np.vstack([errors, -errors]))[:, self.points]

    def of_rows(self, rows: Integers) -> Trajectories:
        visits = self.visits.of_rows(rows)
        return replace(self, visits=visits, means=self.means[rows], moves=self.moves[rows])


def predict(state: Components, x: Any) -> Forecast | JointForecast:
    analysed, stacking = state.analysed, state.analysed.stacking
    whole = Trajectories.of(state, analysed.visits_of(x, "x"))
    if stacking is None:
        return from_state(Forecast, _forecast(whole, x, state.data))
    parts = {
        name: replace(whole, points=stacking.columns[name], unit=unit)
        for name, unit in stacking.units.items()
    }
    states = {name: _forecast(own, x[name], analysed.given[name]) for name, own in parts.items()}

    def errors() -> list[list[Floats]]:
        by_curve = zip(*(own.paths() for own in parts.values()), strict=True)
        return [[paths[:_PAIRS] for paths in each] for each in by_curve]

    return from_state(JointForecast, JointState(states, Dependence(errors)))


def _forecast(paths: Trajectories, x: FData, train: FData) -> ForecastState:
    bounds = Bounds.of(train.values)
    usual = paths.unit * paths.subspace.mean[paths.points]
    means = paths.unit * paths.means[:, paths.points]
    return ForecastState(
        partial=on_grid_of(x, train, np.full(means.shape, np.nan)),
        ahead=slice(0, len(train.t)),
        membership=np.ones((len(x), 1)),
        by_cluster=means.clip(bounds.lowest(x.values))[:, None],
        distribution=paths,
        bounds=bounds,
        unusual=np.zeros(len(x), dtype=bool),
        explanation=Explanation.known({USUAL: np.broadcast_to(usual, means.shape)}),
        readings=x,
    )


def _standard_normal(count: int) -> Floats:
    """Draws over (pair, component) whose second moments are exact."""
    normal = np.random.default_rng(0).standard_normal((_PAIRS, min(count, _PAIRS)))
    return np.sqrt(_PAIRS) * np.linalg.qr(normal)[0] @ np.eye(normal.shape[1], count)
