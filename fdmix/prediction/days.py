"""A distribution that is joined from those of some of its curves, such as days in a row."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.fdata import FData
from fdmix.numerics import student
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.conditioning import remaining_factor
from fdmix.numerics.frequencies import bands_of, from_cosines, to_cosines
from fdmix.prediction.calibration import Calibrated
from fdmix.prediction.distribution import Distribution
from fdmix.prediction.outlook import Outlook

_LEAST_DRAWS = 500  # so that ranks are fine enough to stand for probabilities


@dataclass(frozen=True, eq=False)
class Propagation:
    """How each curve's error passes on to the curves after it: a filter in innovations form."""

    decays: Floats  # (curve, feature)
    features: Floats
    gains: Floats  # (curve, band, feature)
    carry: Floats  # (point, point)
    factor: Floats  # the Cholesky factor of one curve's own error
    lost: Floats  # rows whose products are the covariance that an absent covariate adds
    lacking: Mask  # the curves that have one absent
    seen: Mask  # (curve, point)

    def scores(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        """For each curve in turn, joint draws of the scores of its points, over (draw, point)."""
        size, draws = len(self.factor), max(n, _LEAST_DRAWS)
        bands, error = bands_of(size), np.zeros((draws, size))
        state = np.zeros((self.features.shape[1], draws, size))
        for i, seen in enumerate(self.seen):
            gaps = ~seen[: len(seen) - seen[::-1].argmax() if seen.any() else 0]
            rows = remaining_factor(self.factor, gaps, slice(0, size))
            rows = np.vstack([rows, self.lost]) if self.lacking[i] else rows
            stretch = np.sqrt(student.DEGREES / rng.chisquare(student.DEGREES, (draws, 1)))
            error = error @ self.carry + stretch * rng.standard_normal((draws, len(rows))) @ rows
            state *= self.decays[i, :, None, None]
            departure = from_cosines(np.tensordot(self.features[i], state, 1)) + error
            state += self.gains[i, bands].T[:, None] * to_cosines(error)
            ranks = departure.argsort(0).argsort(0)[:n]
            yield student.score_of((ranks + rng.random(ranks.shape)) / draws)


class Piece(NamedTuple):
    """A forecast of some of the curves, whose spread is used at some of their points."""

    rows: Integers
    outlook: Outlook
    used: Mask  # (row, point ahead)


@dataclass(frozen=True, eq=False)
class Days(Distribution):
    means: Floats  # (curve, point), with the readings where they are known
    pieces: tuple[Piece, ...]
    link: Propagation | None
    in_a_row: bool = True  # else they are a batch, and all pieces have the same points ahead

    @property
    def method(self) -> str:
        if not self.pieces:
            return "none: every point is known"
        if not self.in_a_row:
            return self.pieces[-1].outlook.distribution.method
        days = "joint over the curves" if self.link else "each curve on its own"
        return f"{self.pieces[0].outlook.distribution.method}; {days}"

    def quantiles(self, levels: Floats) -> Floats:
        return self._joined(len(levels), lambda piece: piece.outlook.distribution.quantiles(levels))

    def band(self, level: float) -> Floats:
        return self._joined(2, lambda piece: piece.outlook.distribution.band(level))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        scores = None if self.link is None else np.array(list(self.link.scores(n, rng)))

        def paths(piece: Piece) -> Floats:
            own = piece.outlook.distribution
            if scores is not None and isinstance(own, Calibrated):
                return own.paths_at(scores[piece.rows][..., piece.outlook.ahead]).swapaxes(0, 1)
            return own.sample(n, rng).swapaxes(0, 1)

        return self._joined(n, paths).swapaxes(0, 1)

    def _joined(self, count: int, values_of: Callable[[Piece], Floats]) -> Floats:
        joined = np.tile(self.means, (count, 1, 1))
        for piece in self.pieces:
            rows, outlook, used = piece
            departures = values_of(piece) - outlook.mean
            joined[:, rows, outlook.ahead if self.in_a_row else slice(None)] += departures * used
        return joined


def as_batch(partial: FData, groups: Sequence[Integers], outlooks: Sequence[Outlook]) -> Outlook:
    """One forecast from those of groups of its curves, which each have a past of their own."""
    if len(outlooks) == 1:
        return outlooks[0]
    order, first = np.argsort(np.concatenate(groups)), outlooks[0]

    def joined(name: str) -> Any:
        return np.concatenate([getattr(each, name) for each in outlooks])[order]

    pieces = tuple(
        Piece(rows, each, np.ones(each.mean.shape, dtype=bool))
        for rows, each in zip(groups, outlooks, strict=True)
    )
    return replace(
        first,
        partial=partial,
        membership=joined("membership"),
        by_cluster=joined("by_cluster"),
        distribution=Days(joined("mean"), pieces, None, in_a_row=False),
        unusual=joined("unusual"),
    )
