"""B-splines and Fourier series, and smoothing in them by penalised least squares.

Each curve has a penalty of its own. In the basis of Demmler and Reinsch, a penalty only shrinks
each coordinate. So one singular value decomposition serves every penalty, and every curve with the
same gaps.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from fdmix.numerics.arrays import TINY, Floats, Mask, by_pattern, softmax

#: The derivative that is penalised. The third leaves the second smooth.
PENALISED_ORDER = 3
SPLINE_DEGREE = 2 * PENALISED_ORDER - 1

LEAST_FOR_AKAIKE = 15  # points: with fewer, its correction leaves a curve too few bends
LEAST_FOR_SERIAL = 150  # points: fewer cannot tell correlated errors from bends

_LEAST_FOR_ORDER = 10  # points: with fewer, a free parabola swings, so the second is penalised
_TRUSTED = 6.5  # points: so few cannot tell bends from noise, so the prior favours keeping them
_STRETCHES = 25  # independent ones in a curve: errors that persist for longer count as its shape
_CORRELATIONS = 1 - 0.75 ** np.arange(16)  # of one error with the next: those that are tried
_EVIDENCE = 5.0  # for a correlation, as a rise in the log likelihood
_MOST_KURTOSIS = 5.5  # of what passes for errors; that of normal ones is 3
_SEASON = 0.08  # of a curve: the window in which the size of its errors is taken
_STEP = 0.25  # between the logarithms of the penalties that are tried
_OVERSHOOT = 0.25  # of a curve's range: how far beyond it a spline may go inside a long gap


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
        """The value of each function, over (point, function)."""
        from scipy.interpolate import BSpline

        inside = t.clip(self.breaks[0], self.breaks[-1])
        return BSpline.design_matrix(inside, self.knots, self.degree).toarray()

    def evaluate(self, coefficients: Floats, t: Floats, derivative: int = 0) -> Floats:
        """The curves with these coefficients, over (curve, point)."""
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
        constant = np.full(len(t), float(derivative == 0))
        return np.column_stack([constant, gain * np.cos(angles), gain * np.sin(angles)])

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


class Smooths(NamedTuple):
    """The smooth of each curve, and what was chosen for it."""

    coefficients: Floats  # (curve, function)
    df: Floats  # the trace of the smoother
    penalty: Floats
    noise: Floats  # the standard deviation about the fit
    criterion: Floats  # Akaike's, corrected, for independent errors
    correlation: Floats  # of one error with the next, for which the penalty allows


def penalised_fit(
    basis: Basis,
    t: Floats,
    values: Floats,
    df: float | None = None,
    monotone: bool = False,
    few: int = LEAST_FOR_AKAIKE,
    serial: bool = False,
) -> Smooths:
    """Smooth each row, which must have an observation.

    With `df`, the penalty is the one that leaves so many. Otherwise a row of fewer than `few`
    points gets it from the likelihood, and the rest from AICc. With `serial`, that allows for
    errors that follow each other, in the rows that plainly have them.
    """
    design, seen = basis.at(t), ~np.isnan(values)

    @functools.cache
    def parts(order: int) -> tuple[Floats, Floats, Floats]:
        free, rough = basis.by_roughness(order)
        return design @ free, design @ rough, np.hstack([free, rough])

    @functools.cache
    def roughness(order: int) -> Floats:
        assert isinstance(basis, Splines)
        return basis.roughness(order)

    found = Smooths(np.empty((len(values), basis.size)), *np.empty((5, len(values))))
    for rows in by_pattern(seen):
        mask = seen[rows[0]]
        points, y = int(mask.sum()), values[rows][:, mask]
        order = PENALISED_ORDER if points >= _LEAST_FOR_ORDER else min(points, 2)
        free, rough, columns = parts(order)
        multipliers, *choices = _fit_alike(free[mask], rough[mask], y, df, few, serial)
        coefficients = multipliers @ columns.T
        if isinstance(basis, Splines):
            for i in np.flatnonzero((np.diff(coefficients) < 0).any(1) & monotone):
                coefficients[i] = _rising(
                    design[mask], y[i], np.sqrt(choices[1][i]) * roughness(order)
                )
            reach = np.ptp(t[mask]) / choices[0][:, None]
            coefficients = _tamed(coefficients, design[mask].any(0), basis.centres, reach, y)
            coefficients = np.maximum.accumulate(coefficients, 1) if monotone else coefficients
        for whole, own in zip(found, (coefficients, *choices), strict=True):
            whole[rows] = own
    return found


def _fit_alike(
    free: Floats, rough: Floats, y: Floats, df: float | None, few: int, serial: bool
) -> Smooths:
    """Fit complete rows. The coefficients are for the columns of `free`, then of `rough`."""
    points, fixed = free.shape
    span, triangle = np.linalg.qr(free)
    left, sizes, right = np.linalg.svd(rough - span @ (span.T @ rough), full_matrices=False)
    rank = min(points - fixed, np.count_nonzero(sizes > 1e-13 * sizes[0]))
    left, sizes, right = left[:, :rank], sizes[:rank], right[:rank]
    centred = y - y @ span @ span.T
    coordinates = centred @ left
    rest = centred - coordinates @ left.T
    unreachable, correlation = np.sum(rest**2, axis=1, keepdims=True), np.zeros(len(y))

    least, most = 2 * np.log(sizes[[-1, 0]]) if rank else (0.0, 0.0)
    tried = np.arange(least - 5, most + 8, _STEP)
    removed = 1 / (1 + sizes**2 / np.exp(tried)[:, None])
    freedoms = fixed + rank - removed.sum(1)
    criteria = _akaike(coordinates**2 @ removed.T**2 + unreachable, freedoms, points)
    if df is None and points < few:  # the restricted likelihood
        squares = coordinates**2 @ removed.T + unreachable + TINY
        likelihood = (np.log(removed).sum(1) - (points - fixed) * np.log(squares)) / 2
        chosen = softmax(likelihood + freedoms * (_TRUSTED / points) ** 4) @ tried
    elif df is None:  # the mean under Akaike's weights is steadier than the minimum
        chosen = softmax(-criteria / 2) @ tried
        if serial and points >= LEAST_FOR_SERIAL:
            correlation, white, beyond = _whitened(coordinates, rest, left, sizes, tried[::4])
        if correlation.any():
            squares = white @ removed.T**2 + beyond[:, None]
            larger = softmax(-_akaike(squares, freedoms, points) / 2) @ tried
            lost = ((_kept(chosen, sizes) - _kept(larger, sizes)) * coordinates) @ left.T
            residuals = rest + ((1 - _kept(chosen, sizes)) * coordinates) @ left.T
            correlation *= _is_spread_out(lost, residuals)
            chosen = np.where(correlation > 0, larger, chosen)
    else:
        chosen = np.full(len(y), np.interp(df, freedoms[::-1], tried[::-1]))

    kept = _kept(chosen, sizes)
    multipliers = (kept * coordinates / sizes) @ right
    polynomial = np.linalg.solve(triangle, span.T @ (y - multipliers @ rough.T).T).T
    squares = np.sum(((1 - kept) * coordinates) ** 2, axis=1) + unreachable[:, 0]
    residual_df = points - fixed - np.sum(kept * (2 - kept), axis=1)
    noise = np.sqrt(squares / np.where(residual_df > 0, residual_df, np.nan))
    both = np.hstack([polynomial, multipliers])
    return Smooths(both, fixed + kept.sum(1), np.exp(chosen), noise, criteria.min(1), correlation)


def _kept(log_penalties: Floats, sizes: Floats) -> Floats:
    """The share of each coordinate that each penalty leaves."""
    return 1 / (1 + np.exp(log_penalties)[:, None] / sizes**2)


def _is_spread_out(wiggles: Floats, residuals: Floats) -> Mask:
    """Whether the wiggles run all along a row, as its residuals do, and are no peak or jump."""
    from scipy.ndimage import gaussian_filter1d

    local = gaussian_filter1d(np.sqrt(np.abs(residuals)), _SEASON * residuals.shape[1]) ** 4
    squares = wiggles**2 / (local + 1e-9 * np.mean(wiggles**2, 1, keepdims=True) + TINY)
    return np.mean(squares**2, 1) < _MOST_KURTOSIS * np.mean(squares, 1) ** 2


def _whitened(
    coordinates: Floats, rest: Floats, left: Floats, sizes: Floats, tried: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each row's correlation; and without it, its squared coordinates and the squares of the rest.

    The errors are a first-order autoregression. Akaike's criterion would take them for the curve,
    and the likelihood tells them from it far better (Krivobokova and Kauermann, 2007). Each column
    of `left` is nearly a wave, so its coordinate has the variance of their spectrum there.
    """
    points = len(left)
    brief = np.count_nonzero(points * (1 - _CORRELATIONS) / (1 + _CORRELATIONS) >= _STRETCHES)
    rho = _CORRELATIONS[:, None]
    spectrum = 1 / ((1 - rho) ** 2 + rho * np.sum(np.diff(left, axis=0) ** 2, 0))
    beyond = (1 - rho) ** 2 * np.sum(rest**2, 1) + rho * np.sum(np.diff(rest) ** 2, 1)
    signal, likelihood = sizes**2 / np.exp(tried)[:, None], []
    for noise, outside in zip(spectrum, beyond, strict=True):
        squares = coordinates**2 @ (1 / (noise + signal)).T + outside[:, None] + TINY
        likelihood.append((-np.log1p(signal / noise).sum(1) - points * np.log(squares)).max(1) / 2)
    best = np.argmax(likelihood, 0)
    best *= (best < brief) & (np.max(likelihood, 0) > likelihood[0] + _EVIDENCE)
    return _CORRELATIONS[best], coordinates**2 / spectrum[best], beyond[best, np.arange(len(best))]


def _rising(design: Floats, y: Floats, penalty: Floats) -> Floats:
    """The best coefficients among those that never fall. Nor then does their spline."""
    from scipy.optimize import nnls

    steps = np.tri(design.shape[1])[:, 1:]
    rises = design @ steps
    matrix = np.vstack([rises - rises.mean(0), penalty @ steps])
    sizes = np.linalg.norm(matrix, axis=0) + TINY
    target = np.r_[y - y.mean(), np.zeros(len(penalty))]
    found = nnls(matrix / sizes, target, maxiter=50 * len(steps))[0] / sizes
    return y.mean() - rises.mean(0) @ found + steps @ found


def _akaike(squares: Floats, df: Floats, points: int) -> Floats:
    """AICc of Hurvich, Simonoff and Tsai (1998). Too few points leave only the smoothest fit."""
    spare = points - df - 2
    cost = np.where(spare > 0.1, 2 * (df + 1) / np.maximum(spare, 0.1), 1e9 * df)
    return points * (np.log(squares + TINY) + cost)


def _tamed(
    coefficients: Floats, supported: Mask, centres: Floats, reach: Floats, y: Floats
) -> Floats:
    """Rein in the B-splines that touch no observation, which changes no fitted value.

    A curve then stays near its own range in a long gap. Beyond its ends its slope fades over
    `reach`, the length of one of its features, so that the acceleration gets no spike.
    """
    if supported.all():
        return coefficients
    first, last = np.flatnonzero(supported)[[0, -1]]
    beyond = np.abs(centres - centres.clip(centres[first], centres[last]))
    margin = _OVERSHOOT * np.ptp(y, axis=1, keepdims=True)
    bounded = coefficients.clip(y.min(1, keepdims=True) - margin, y.max(1, keepdims=True) + margin)
    tamed = np.where(supported | (beyond > 0), coefficients, bounded)
    fading = np.exp(
        -((np.maximum(beyond[1:], beyond[:-1]) / (reach + 1e-9 * np.ptp(centres))) ** 2)
    )
    steps = np.diff(tamed) * fading
    tamed[:, last + 1 :] = tamed[:, [last]] + np.cumsum(steps[:, last:], axis=1)
    tamed[:, :first] = tamed[:, [first]] - np.cumsum(steps[:, :first][:, ::-1], axis=1)[:, ::-1]
    return tamed
