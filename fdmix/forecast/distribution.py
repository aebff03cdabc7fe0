"""What a forecast needs of its distribution, and those that are given by draws or quantiles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fdmix.display import text
from fdmix.errors import InputError
from fdmix.numerics.arrays import TINY, Floats, Integers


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

    @abstractmethod
    def of_rows(self, rows: Integers) -> Distribution:
        """That of some of the curves."""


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


@dataclass(frozen=True, eq=False)
class Paths(Draws):
    values: Floats  # (curve, draw, point)
    origin: str = ""  # how they were drawn, if that is known

    @classmethod
    def of(cls, paths: Sequence[Floats], origin: str) -> Paths:
        """From each curve's. One that has fewer than another repeats them."""
        draws = np.arange(max(map(len, paths)))
        return cls(np.array([each[draws % len(each)] for each in paths]), origin)

    @property
    def method(self) -> str:
        return self.origin or text.count(self.values.shape[1], "path")

    def paths(self) -> Iterator[Floats]:
        return iter(self.values)

    def of_rows(self, rows: Integers) -> Paths:
        return Paths(self.values[rows], self.origin)


@dataclass(frozen=True, eq=False)
class PastErrors(Draws):
    means: Floats  # (curve, point)
    errors: Floats  # (draw, point)

    @property
    def method(self) -> str:
        return text.count(len(self.errors), "past error curve")

    def paths(self) -> Iterator[Floats]:
        return (mean + self.errors for mean in self.means)

    def of_rows(self, rows: Integers) -> PastErrors:
        return PastErrors(self.means[rows], self.errors)


@dataclass(frozen=True, eq=False)
class Quantiles(Distribution):
    """Other levels lie on straight lines through these, on the scale of normal quantiles."""

    levels: Floats  # rising; none for a forecast that has only a mean
    values: Floats  # (level, curve, point)

    @property
    def method(self) -> str:
        return text.count(len(self.levels), "quantile") if len(self.levels) else "none"

    def quantiles(self, levels: Floats) -> Floats:
        from scipy.interpolate import make_interp_spline
        from scipy.special import ndtri

        if len(self.levels) == 0:
            raise InputError("The forecast has only a mean; build it with paths= or quantiles=.")
        return make_interp_spline(ndtri(self.levels), self.values, k=1)(ndtri(levels))

    def band(self, level: float) -> Floats:
        """Bonferroni's bound, since nothing says how the points vary together."""
        tail = (1 - level) / 2 / self.values.shape[2]
        return self.quantiles(np.array([tail, 1 - tail]))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        raise InputError(
            "The forecast does not say how its points vary together; build it with paths= or "
            "errors=."
        )

    def of_rows(self, rows: Integers) -> Quantiles:
        return Quantiles(self.levels, self.values[:, rows])


def has_quantiles(distribution: Distribution) -> bool:
    return not isinstance(distribution, Quantiles) or len(distribution.levels) > 0
