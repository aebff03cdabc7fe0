"""Knots at every few points of a fine grid, which carry the broad features of a covariance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats, Mask

MOST_DENSE = 600  # points, up to which a covariance is one square matrix
_MOST_KNOTS = 192


class Knots(NamedTuple):
    """Evenly spaced knots on a grid.

    Knot j lies just before point j * step. With a step of 1, the knots are the points.
    """

    size: int  # of the grid
    step: int

    @classmethod
    def on(cls, size: int) -> Knots:
        return cls.of(size, size if size <= MOST_DENSE else _MOST_KNOTS + 1)

    @classmethod
    def of(cls, size: int, count: int) -> Knots:
        """At most `count` knots. The step is even, so that each lies amid its points."""
        return cls(size, 1 if count == size else 2 * -(-size // (2 * (count - 1))))

    @property
    def dense(self) -> bool:
        return self.step == 1

    @property
    def intervals(self) -> int:
        return -(-self.size // self.step)

    @property
    def shares(self) -> Floats:
        """How far along its interval each point of one lies."""
        return (np.arange(self.step) + 0.5) / self.step

    def times(self, t: Floats) -> Floats:
        if self.dense:
            return t
        beyond = np.r_[
            t[0] - (t[1] - t[0]), t, t[-1] + (t[-1] - t[-2]) * np.arange(1, self.step + 1)
        ]
        return np.interp(
            self.step * np.arange(self.intervals + 1) + 0.5, range(len(beyond)), beyond
        )

    def binned(self, values: Floats) -> Floats:
        """The mean of the readings nearest to each knot, or NaN if there are none."""
        if self.dense:
            return values
        seen = ~np.isnan(values)
        sums, counts = self.sums(np.where(seen, values, 0)), self.sums(seen)
        return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)

    def sums(self, values: np.ndarray) -> Floats:
        """The last knot may lie beyond the grid, and takes the last points in any case."""
        half = self.step // 2
        starts = (self.step * np.arange(self.intervals + 1) - half).clip(0, self.size - half)
        return np.add.reduceat(values, starts, axis=-1, dtype=float)

    def interpolated(self, values: Floats) -> Floats:
        if self.dense:
            return values
        lines = values[..., :-1, None] + np.diff(values)[..., None] * self.shares
        return self.joined(lines)

    def gaps(self, gaps: Mask) -> Mask:
        """The gaps of the knots up to their cut-off, from those of one curve up to its own."""
        if self.dense:
            return gaps
        seen = self.sums(np.r_[~gaps, np.zeros(self.size - len(gaps), dtype=bool)]) > 0
        return ~seen[: len(seen) - seen[::-1].argmax() if seen.any() else 0]

    def split(self, values: Floats, beyond: float) -> Floats:
        """The values over (..., interval, point within it), padded with `beyond`."""
        padded = np.full((*values.shape[:-1], self.intervals * self.step), beyond, dtype=float)
        padded[..., : values.shape[-1]] = values
        return padded.reshape(*values.shape[:-1], self.intervals, self.step)

    def joined(self, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-2], self.intervals * self.step)[..., : self.size]
