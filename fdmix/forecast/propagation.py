"""How the errors of curves in a row depend on each other."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.bridges import Bridged
from fdmix.numerics.conditioning import remaining_factor
from fdmix.numerics.frequencies import from_cosines, octaves_of, to_cosines
from fdmix.numerics.knots import Knots
from fdmix.numerics.student import Student

_LEAST_DRAWS = 500  # so that ranks are fine enough to stand for probabilities


@dataclass(frozen=True, eq=False)
class Propagation:
    """How each curve's error passes on to the curves after it: a filter in innovations form."""

    transitions: Floats  # (curve, feature)
    design: Floats  # (curve, feature)
    gains: Floats  # (curve, band, feature)
    carry: Floats  # (knot, knot)
    factor: Floats  # the Cholesky factor of one curve's own error
    lost: Floats  # rows whose products are the covariance that an absent covariate adds
    lacking: Mask  # the curves that have one absent
    seen: Mask  # (curve, point)
    detail: Floats | None = None  # between the knots of a fine grid, which does not pass on

    def scores(self, n: int, rng: np.random.Generator, student: Student) -> Iterator[Floats]:
        """For each curve in turn, joint draws of the scores of its points, over (draw, point)."""
        size, draws = len(self.factor), max(n, _LEAST_DRAWS)
        knots = Knots.of(self.seen.shape[1], size)
        bands, error = octaves_of(size), np.zeros((draws, size))
        state = np.zeros((self.design.shape[1], draws, size))
        for i, seen in enumerate(self.seen):
            gaps = ~seen[: len(seen) - seen[::-1].argmax() if seen.any() else 0]
            rows = remaining_factor(self.factor, knots.gaps(gaps), slice(0, size))
            rows = np.vstack([rows, self.lost]) if self.lacking[i] else rows
            stretch = student.stretches(draws, rng)
            error = error @ self.carry + stretch * rng.standard_normal((draws, len(rows))) @ rows
            state *= self.transitions[i, :, None, None]
            departure = from_cosines(np.tensordot(self.design[i], state, 1)) + error
            state += self.gains[i, bands].T[:, None] * to_cosines(error)
            if self.detail is not None:
                between = Bridged(self.factor, self.detail).detail_draws(draws, rng)
                departure = knots.interpolated(departure) + stretch * between
            ranks = departure.argsort(0).argsort(0)[:n]
            yield student.score_of((ranks + rng.random(ranks.shape)) / draws)
