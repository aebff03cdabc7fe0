"""Student's t: the one home of the errors' distribution.

Probabilities are handled as scores, the t quantiles that they correspond to, which keeps the far
tails exact. With four degrees of freedom the functions have closed forms, which are much faster.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats

DEGREES = 4.0  # tails heavy enough for jams and events, and a variance that is still finite

_LEAST_TAIL = 1e-200
_EXACT = 1e-9  # the relative error that is left in a quantile's probability


class Marginals(NamedTuple):
    """A mixture of t distributions at each point, whose components lie along the first axis."""

    weights: Floats
    centres: Floats
    scales: Floats


@dataclass(frozen=True)
class Student:
    """Student's t distribution of the errors, and mixtures of it."""

    degrees: float = DEGREES

    @property
    def scale_per_deviation(self) -> float:
        """The scale at which its central 92% are about as wide as a standard normal's."""
        return 3 * self.degrees / (3 * self.degrees + 4)

    def log_kernel(self, distance: Floats, count: Floats) -> Floats:
        """The log density of `count` points at this squared distance, but for its constant."""
        return -(self.degrees + count) / 2 * np.log1p(distance / self.degrees)

    def variance_factor(self, distance: Floats, count: Floats) -> Floats:
        """By how much those points multiply the variance of the others."""
        return (self.degrees + distance) / (self.degrees + count)

    def weight(self, distance: Floats | float, count: float) -> Floats:
        """The robustness weight, at most 1, of `count` points at this mean squared distance."""
        return np.minimum((self.degrees + count) / (self.degrees + count * distance), 1.0)

    def stretches(self, n: int, rng: np.random.Generator) -> Floats:
        """A column of factors that turn Gaussian paths into t paths."""
        return np.sqrt(self.degrees / rng.chisquare(self.degrees, (n, 1)))

    def score_of(self, probability: Floats) -> Floats:
        """The quantile function."""
        tail = np.minimum(probability, 1 - probability)
        return np.sign(probability - 0.5) * self._distance_of(tail)

    def probability_of(self, score: Floats) -> Floats:
        """The distribution function."""
        return self._tail(-score)

    def density(self, x: Floats, mixture: Marginals) -> Floats:
        weights, centres, scales = mixture
        return (weights / scales * self._density((x - centres) / scales)).sum(0)

    def scores(self, x: Floats, mixture: Marginals) -> Floats:
        """The score of the mixture's distribution function at x."""
        weights, centres, scales = mixture
        z = (x - centres) / scales
        tail = self._tail(np.abs(z))
        below = (weights * np.where(z < 0, tail, 1 - tail)).sum(0)
        above = (weights * np.where(z < 0, 1 - tail, tail)).sum(0)
        return np.sign(below - above) * self._distance_of(np.minimum(below, above))

    def quantiles(self, score: Floats, mixture: Marginals) -> Floats:
        """The inverse of `scores`, by Newton's method within a shrinking bracket."""
        weights, centres, scales = mixture
        # An upper quantile is a lower one of the mirror image.
        side = np.where(score > 0, -1.0, 1.0)
        centres, target = side * centres, self._tail(np.abs(score))
        each = centres - np.abs(score) * scales
        # Arrays of one shape make for the quickest arithmetic.
        weights, scales = (np.full(each.shape, part) for part in (weights, scales))
        low, high, x = each.min(0), each.max(0), (weights * each).sum(0)
        heights, width, pending = weights / scales, high - low, high > low
        for _ in range(100):
            z = (centres - x) / scales
            mass = np.add.reduce(weights * self._tail(z))
            miss = np.log(mass / target)
            step = mass * miss / np.add.reduce(heights * self._density(z))
            below, moved, far = miss < 0, x - step, miss * miss > _EXACT
            low, high = np.where(below, x, low), np.where(below, high, x)
            step = np.abs(step)
            if not (good := (moved >= low) & (moved <= high) & (step < 0.7 * width)).all():
                pending &= good | (np.abs(miss) > _EXACT)
                moved = np.where(good, moved, (low + high) / 2)
                step, far = np.abs(moved - x), far | ~good
            x, width = np.where(pending, moved, x), step
            pending &= far  # Newton's step squares the error
            if not pending.any():
                break
        return side * x

    def _density(self, z: Floats) -> Floats:
        spread, half = z * z + self.degrees, self.degrees / 2
        if self.degrees == 4:
            return 12 / (spread * spread * np.sqrt(spread))
        top = math.exp(math.lgamma(half + 0.5) - math.lgamma(half)) / math.sqrt(2 * half * math.pi)
        return np.maximum(top * (spread / self.degrees) ** -(half + 0.5), _LEAST_TAIL)

    def _tail(self, z: Floats) -> Floats:
        """The probability above z."""
        if self.degrees != 4:
            from scipy.special import stdtr

            return np.maximum(stdtr(self.degrees, -z), _LEAST_TAIL)
        root = np.sqrt(z * z + 4)
        rest = 4 / (root * (root + np.abs(z)))  # 1 - |z| / root, without cancellation
        rest = np.where(z < 0, 2 - rest, rest)
        return rest * rest * (0.75 - 0.25 * rest)

    def _distance_of(self, tail: Floats) -> Floats:
        if self.degrees != 4:
            from scipy.special import stdtrit

            return -stdtrit(self.degrees, np.clip(tail, 1e-50, 0.5))
        root = np.sqrt(np.clip(4 * tail * (1 - tail), _LEAST_TAIL, 1))
        return 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))
