"""A forecast that other variables have moved and narrowed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdmix.forecast.distribution import Distribution
from fdmix.forecast.explanation import Explanation, Parts
from fdmix.forecast.or_idle import OrIdle
from fdmix.forecast.state import ForecastState
from fdmix.numerics.arrays import Floats, Integers

OTHER_VARIABLES = "other variables"


@dataclass(frozen=True, eq=False)
class Shifted(Distribution):
    """That of `offset + stretch * Y`, where Y follows `alone`. Both are over (curve, point)."""

    alone: Distribution
    offset: Floats
    stretch: Floats

    @property
    def method(self) -> str:
        return f"{self.alone.method}; narrowed by the other variables"

    def quantiles(self, levels: Floats) -> Floats:
        return self.offset + self.stretch * self.alone.quantiles(levels)

    def band(self, level: float) -> Floats:
        return self.offset + self.stretch * self.alone.band(level)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return self.offset[:, None] + self.stretch[:, None] * self.alone.sample(n, rng)

    def of_rows(self, rows: Integers) -> Shifted:
        return Shifted(self.alone.of_rows(rows), self.offset[rows], self.stretch[rows])


def shifted(state: ForecastState, shift: Floats, stretch: Floats) -> ForecastState:
    """Both are on the whole grid, and act on a curve that is active."""
    if not shift.any() and (stretch == 1).all():
        return state
    own, centre = state.distribution, state.mean
    active = np.ones((len(centre), 1))
    if isinstance(own, OrIdle):
        active = 1 - own.chances[:, None]
        centre = (centre - (1 - active) * own.idle.means) / np.maximum(active, 1e-6)
    lowest, stretch = state.bounds.lowest(state.partial.values), stretch[:, state.ahead]
    limits = np.minimum(lowest, centre), np.maximum(state.bounds.upper, centre)
    moved = (centre + shift[:, state.ahead]).clip(*limits)
    change, offset = np.zeros(shift.shape), moved - stretch * centre
    change[:, state.ahead] = active * (moved - centre)
    if isinstance(own, OrIdle):
        own = replace(own, active=Shifted(own.active, offset, stretch))
    else:
        own = Shifted(own, offset, stretch)

    def parts() -> Parts:
        assert state.explanation is not None
        return state.explanation.before | {OTHER_VARIABLES: change}

    by_cluster = state.by_cluster + change[:, None, state.ahead]
    explanation = state.explanation and Explanation(parts)
    return replace(state, by_cluster=by_cluster, distribution=own, explanation=explanation)
