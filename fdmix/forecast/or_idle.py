"""A forecast of curves that may be idle from start to end."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdmix.forecast.distribution import Distribution, PastErrors, Quantiles
from fdmix.numerics.arrays import Floats, Integers, Mask

#: The normal scores at which quantiles are computed, and those of the cells that are mixed.
_KNOTS, _CELLS = np.linspace(-4, 4, 25), np.linspace(-4, 4, 401)


@dataclass(frozen=True, eq=False)
class OrIdle(Distribution):
    """Each curve is like an idle one with its chance, and otherwise follows `active`."""

    active: Distribution
    idle: PastErrors  # of a single curve, which serves for all
    chances: Floats  # (curve,)
    states: Mask | None = None  # (curve, draw): joint draws of which are idle, if they depend

    @property
    def method(self) -> str:
        return self.active.method

    def quantiles(self, levels: Floats) -> Floats:
        certain = (self.chances == 1)[:, None]
        found = np.where(certain, self.idle.quantiles(levels), self.active.quantiles(levels))
        if len(rows := np.flatnonzero((self.chances > 0) & (self.chances < 1))):
            found[:, rows] = self._mixed(levels, rows)
        return found

    def band(self, level: float) -> Floats:
        """It holds both states, unless one is so unlikely that a wider band can make up for it."""
        lesser = np.minimum(self.chances, 1 - self.chances)
        alone = lesser <= (1 - level) / 2
        level /= 1 - lesser[alone].max(initial=0)
        active, idle = self.active.band(level), self.idle.band(level)
        both = np.array([np.minimum(active[0], idle[0]), np.maximum(active[1], idle[1])])
        return np.where(alone[:, None], np.where(self.chances[:, None] > 0.5, idle, active), both)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        paths = self.active.sample(n, rng)
        if self.states is None:
            states = rng.random((len(paths), n)) < self.chances[:, None]
        else:
            states = self.states[:, np.resize(rng.permutation(self.states.shape[1]), n)]
        paths[states] = self.idle.sample(int(states.sum()), rng)[0]
        return paths

    def of_rows(self, rows: Integers) -> OrIdle:
        states = None if self.states is None else self.states[rows]
        return OrIdle(self.active.of_rows(rows), self.idle, self.chances[rows], states)

    def _mixed(self, levels: Floats, rows: Integers) -> Floats:
        """Cut both distributions into thin cells, and count through them from the lowest."""
        from scipy.special import ndtr

        knots, cells = ndtr(_KNOTS), ndtr(_CELLS)
        masses = np.diff(np.r_[0, (cells[1:] + cells[:-1]) / 2, 1])
        active, idle = self.active.quantiles(knots), self.idle.quantiles(cells)[:, 0]
        found = []
        for row, chance in zip(rows, self.chances[rows], strict=True):
            values = np.vstack([idle, Quantiles(knots, active[:, row]).quantiles(cells)])
            order = values.argsort(0)
            below = np.r_[chance * masses, (1 - chance) * masses][order].cumsum(0)
            places = (below[:-1] < levels[:, None, None]).sum(1)
            found.append(np.take_along_axis(np.take_along_axis(values, order, 0), places, 0))
        return np.stack(found, axis=1)
