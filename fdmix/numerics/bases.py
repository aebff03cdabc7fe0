"""B-splines and Fourier series, and their roughness."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from fdmix.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Splines:
    """The B-splines on these breaks, of which the first and the last are the ends."""

    breaks: Floats
    degree: int

    @classmethod
    def on(cls, t: Floats, most: int, degree: int) -> Splines:
        """At most so many functions, whose breaks are as dense as the grid `t` is."""
        count = min(len(t), max(most - degree + 1, 2))
        return cls(np.interp(np.linspace(0, len(t) - 1, count), np.arange(len(t)), t), degree)

    @property
    def size(self) -> int:
        return len(self.breaks) + self.degree - 1

    @property
    def knots(self) -> Floats:
        return np.pad(self.breaks, self.degree, mode="edge")

    @property
    def centres(self) -> Floats:
        """Where each function lies: the coefficients of the function t (Greville's abscissae)."""
        return np.convolve(self.knots[1:-1], np.full(self.degree, 1 / self.degree), "valid")

    @property
    def constant(self) -> Floats:
        """The coefficients of the function 1."""
        return np.ones(self.size)

    def at(self, t: Floats) -> Floats:
        """Over (point, function)."""
        from scipy.interpolate import BSpline

        inside = t.clip(self.breaks[0], self.breaks[-1])
        return BSpline.design_matrix(inside, self.knots, self.degree).toarray()

    def evaluate(self, coefficients: Floats, t: Floats, derivative: int = 0) -> Floats:
        """Over (curve, point)."""
        from scipy.interpolate import BSpline

        return BSpline(self.knots, coefficients, self.degree, axis=1)(t, derivative)

    def roughness(self, order: int) -> Floats:
        """R, such that the integral of that squared derivative is the squared length of R c."""
        nodes, weights = np.polynomial.legendre.leggauss(self.degree - order + 1)
        half = np.diff(self.breaks)[:, None] / 2
        values = self.evaluate(
            np.eye(self.size), (self.breaks[:-1, None] + half * (nodes + 1)).ravel(), order
        )
        return np.linalg.qr((values * np.sqrt(half * weights).ravel()).T).R

    def by_roughness(self, order: int) -> tuple[Floats, Floats]:
        """Two sets of coefficients, in columns, that together span the splines.

        The first are the polynomials, which have no roughness. In the second, the integral of the
        squared derivative of this order is the sum of the squared multipliers.
        """
        lowest = Splines(self.breaks, self.degree - order)
        nodes, weights = np.polynomial.legendre.leggauss(lowest.degree + 1)
        half = np.diff(self.breaks)[:, None] / 2
        values = lowest.at((self.breaks[:-1, None] + half * (nodes + 1)).ravel())
        gram = (values.T * (half * weights).ravel()) @ values
        columns = scipy.linalg.solve_triangular(np.linalg.cholesky(gram).T, np.eye(len(gram)))
        for degree in range(lowest.degree + 1, self.degree + 1):  # integrate, and add a constant
            knots = np.pad(self.breaks, degree - 1, mode="edge")
            areas = (knots[degree:] - knots[:-degree])[:, None] / degree
            integrals = np.pad(np.cumsum(areas * columns, 0), ((1, 0), (0, 0)))
            columns = np.column_stack([np.ones(len(integrals)), integrals])
        return columns[:, :order] / np.abs(columns[:, :order]).max(0), columns[:, order:]


@dataclass(frozen=True, eq=False)
class Fourier:
    """A constant, then the cosine of each harmonic, and then its sine."""

    start: float
    period: float
    harmonics: int

    @property
    def size(self) -> int:
        return 1 + 2 * self.harmonics

    @property
    def constant(self) -> Floats:
        return np.eye(1, self.size)[0]

    @property
    def _frequencies(self) -> Floats:
        return 2 * np.pi / self.period * np.arange(1, self.harmonics + 1)

    def at(self, t: Floats, derivative: int = 0) -> Floats:
        angles = np.outer(t - self.start, self._frequencies) + derivative * np.pi / 2
        gain = self._frequencies**derivative
        level = np.full(len(t), float(derivative == 0))
        return np.column_stack([level, gain * np.cos(angles), gain * np.sin(angles)])

    def evaluate(self, coefficients: Floats, t: Floats, derivative: int = 0) -> Floats:
        return coefficients @ self.at(t, derivative).T

    def by_roughness(self, order: int) -> tuple[Floats, Floats]:
        """As for splines. Only the constant has no roughness."""
        roughness = np.tile(self._frequencies**order, 2) * np.sqrt(self.period / 2)
        columns = np.diag(np.r_[1, 1 / roughness])
        return columns[:, :1], columns[:, 1:]


Basis = Splines | Fourier


def same_basis(a: Any, b: Any) -> bool:
    return type(a) is type(b) and all(np.array_equal(v, vars(b)[k]) for k, v in vars(a).items())
