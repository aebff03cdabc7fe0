"""What a forecast needs of its distribution, and the plain kinds: draws, quantiles, a shift."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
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
        """The distribution of some of the curves."""

    @property
    def are_in_a_row(self) -> bool:
        """Whether its curves follow each other, so that paths run on from one to the next."""
        return False

    def accumulated(self, errors: Floats) -> Floats:
        """Standard errors over (curve, draw, point), with what each passes on to later curves."""
        return errors

    @property
    def regimes(self) -> dict[str, Floats]:
        """By name, each curve's chance of being of another kind altogether, from start to end."""
        return {}

    def shifted(
        self, mean: Floats, move: Callable[[Floats], Floats], stretch: Floats
    ) -> tuple[Distribution, Floats]:
        """With its `mean` moved, and stretched about it; and the change in that mean."""
        moved = move(mean)
        return Shifted(self, moved - stretch * mean, stretch), moved - mean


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
    """Equally likely paths that are given as an array."""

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
    """Each curve's mean, plus any one of the same past errors."""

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
    """Some quantiles. Others lie on straight lines through these, on the normal scale."""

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


@dataclass(frozen=True, eq=False)
class Shifted(Distribution):
    """The distribution of `offset + stretch * Y`, where Y follows `alone`, over (curve, point)."""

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

    @property
    def are_in_a_row(self) -> bool:
        return self.alone.are_in_a_row


def has_quantiles(distribution: Distribution) -> bool:
    return not isinstance(distribution, Quantiles) or len(distribution.levels) > 0
