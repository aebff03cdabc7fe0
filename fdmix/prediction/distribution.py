"""What a forecast needs of its distribution, and the one that is given by draws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from fdmix.numerics.arrays import TINY, Floats


class Distribution(ABC):
    """The joint distribution of the points ahead, for each of several curves."""

    @property
    @abstractmethod
    def method(self) -> str:
        """How the uncertainty was found, for summaries."""

    @abstractmethod
    def quantiles(self, levels: Floats) -> Floats:
        """Pointwise, over (level, curve, point)."""

    @abstractmethod
    def band(self, level: float) -> Floats:
        """Limits that hold a whole path with this probability, over (2, curve, point)."""

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Paths, over (curve, draw, point)."""


class Draws(Distribution):
    """A distribution that is known through equally likely paths."""

    @abstractmethod
    def paths(self) -> Iterator[Floats]:
        """The paths of each curve in turn, over (draw, point)."""

    def quantiles(self, levels: Floats) -> Floats:
        each = [np.quantile(paths, levels, axis=0, method="weibull") for paths in self.paths()]
        return np.stack(each, axis=1)

    def band(self, level: float) -> Floats:
        limits = []
        for paths in self.paths():
            centre, spread = paths.mean(0), paths.std(0) + TINY
            worst = (np.abs(paths - centre) / spread).max(1)
            reach = np.quantile(worst, level, method="weibull") * spread
            limits.append([centre - reach, centre + reach])
        return np.stack(limits, axis=1)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return np.array([paths[rng.integers(len(paths), size=n)] for paths in self.paths()])
