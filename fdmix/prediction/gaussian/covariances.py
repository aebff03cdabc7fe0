"""A cluster's covariance, shrunk towards one with few parameters.

The target is a smooth standard deviation times a non-negative mix of simple correlations, plus
noise. The sample's departure from it is blurred, and then added in part. All lengths are shares
of the domain, so no unit of time is assumed.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from fdmix.numerics.arrays import TINY, Floats, Mask, spread_out
from fdmix.numerics.frequencies import blur, to_cosines

# Each kernel is exp(-(lag / length) ** power); the first is constant.
_LENGTHS = np.array([np.inf, 0.02, 0.06, 0.2, 0.6, 0.04, 0.11, 0.28, 0.7])
_POWERS = np.array([1, 1, 1, 1, 1, 2, 2, 2, 2])
_SLOW = 3  # the kernel of a slow change in the curve's size or timing

SPREAD_BLUR = 0.1
DEPARTURE_BLUR = 0.025  # at full shrinkage; less shrinkage blurs less
STRAY_SIZE = 2.0  # the extra variance of a stray curve, in units of its cluster's
STRAY_BETWEEN = 0.2  # and its share of the covariance of all curves

_LEAST_NOISE = 1e-7


class Kernels:
    """The simple correlations on one grid, and some pairs of points to fit their amounts on."""

    def __init__(self, t: Floats) -> None:
        size, step = len(t), (t[-1] - t[0]) / (len(t) - 1)
        self.u = (t - t[0]) / (step * size)
        self.even = bool(np.allclose(np.diff(t), step, rtol=1e-4, atol=0))
        self.by_lag = _kernels(self.u, slice(None))

        # Every short lag and a few long ones, each standing for its neighbours too.
        shifts = np.unique(np.r_[0, np.geomspace(1, size - 1, 16).round()]).astype(int)
        starts = [spread_out(0, size - 1 - shift, 96) for shift in shifts]
        counts = np.array([len(each) for each in starts])
        self.first = np.concatenate(starts)
        self.second = self.first + shifts.repeat(counts)
        self.on_pairs = _kernels(self.u[self.second] - self.u[self.first], slice(None))
        stands_for = np.gradient(shifts) * (size - shifts) / counts * np.where(shifts, 2, 1)
        # Near pairs are fewer than far ones, and matter more to a forecast.
        nearness = self.on_pairs[1] + 0.05 * self.on_pairs[_SLOW] + 0.01
        self.emphasis = stands_for.repeat(counts) * nearness

    def pairs(self, values: Floats) -> Floats:
        return values[..., self.first] * values[..., self.second]

    def mix(self, amounts: Floats) -> Floats:
        if self.even:
            return scipy.linalg.toeplitz(amounts @ self.by_lag)
        lags = np.abs(self.u[:, None] - self.u).ravel()
        parts = (amounts[j] * _kernels(lags, slice(j, j + 1)) for j in np.flatnonzero(amounts))
        return sum(parts, 0 * lags).reshape(len(self.u), -1)

    def slow(self, constant: float, fading: float) -> Floats:
        amounts = np.zeros(len(_LENGTHS))
        amounts[[0, _SLOW]] = constant, fading
        return self.mix(amounts)


def shrunken(
    residuals: Floats,
    seen: Mask,
    weights: Floats,
    mean: Floats,
    kernels: Kernels,
    shrinkage: float,
    least: float,
) -> Floats:
    """`residuals` are filled in where not `seen`; no variance falls below `least`."""
    shares, observed = weights / weights.sum(), residuals * seen
    variance = _smooth_ratio(shares @ observed**2, shares @ seen) + least
    sd = np.sqrt(variance)
    standard = observed / sd
    target, noise = _target(standard, seen, shares, mean, sd, kernels)

    shares = shares * seen.mean(1) ** 2  # what was filled in says little
    standard = residuals / sd
    departure = (standard.T * shares) @ standard
    departure -= shares.sum() * target
    for _ in range(2):
        departure = blur(departure, DEPARTURE_BLUR * shrinkage).T
    departure *= 1 - shrinkage
    target += departure
    # Little shrinkage leaves the sample's smallest eigenvalues too small: lift them by the noise
    # that the fastest third of the frequencies shows.
    fastest = to_cosines(standard)[:, 2 * len(sd) // 3 :]
    target[np.diag_indices(len(sd))] += 0.5 * (1 - shrinkage) ** 4 * (shares @ fastest**2).mean()
    return _positive(target, 0.5 * shrinkage * noise) * sd * sd[:, None]


def stray(covariance: Floats, mean: Floats, centred: Floats, kernels: Kernels) -> Floats:
    """The covariance of a curve that strays from its cluster: in size, or towards the others.

    `centred` holds all the training curves, less their mean.
    """
    shape = np.sqrt((mean - mean.min()) ** 2 + covariance.diagonal())
    shape *= np.sqrt(STRAY_SIZE * covariance.trace() / (shape @ shape))
    wider = kernels.slow(0.5, 0.5) * shape
    wider *= shape[:, None]
    wider += covariance
    wider += (STRAY_BETWEEN / len(centred) * centred.T) @ centred
    return wider


def _target(
    standard: Floats, seen: Mask, shares: Floats, mean: Floats, sd: Floats, kernels: Kernels
) -> tuple[Floats, Floats]:
    """The target as a correlation, and the part of its diagonal that is noise."""
    from scipy.optimize import nnls

    size, timing = (_unit(v / sd) for v in (mean - mean.min(), np.gradient(mean, kernels.u)))
    by_size, by_timing, slow = kernels.pairs(size), kernels.pairs(timing), kernels.on_pairs[_SLOW]
    diagonal = kernels.first == kernels.second
    terms = np.vstack([kernels.on_pairs, by_size, by_size * slow, by_timing * slow, diagonal])
    sums, counts = (
        ((v.T * shares) @ v)[kernels.first, kernels.second] for v in (standard, 1.0 * seen)
    )
    gram = (terms * (kernels.emphasis * counts)) @ terms.T
    root = np.linalg.cholesky(gram + (1e-11 * gram.trace() + 1e-30) * np.eye(len(gram)))
    moments = np.linalg.solve(root, terms @ (kernels.emphasis * sums))
    *amounts, constant, fading, shifting, nugget = nnls(root.T, moments, maxiter=1000)[0]

    signal = kernels.mix(np.array(amounts))
    signal += kernels.slow(constant, fading) * size * size[:, None]
    signal += kernels.slow(0, shifting) * timing * timing[:, None]

    # Noise has its own profile over time, which the differences of neighbours show.
    both = seen[:, 1:] & seen[:, :-1]
    jumps = shares @ (np.diff(standard * sd) * both) ** 2
    profile = _smooth_ratio(np.r_[jumps, 0] + np.r_[0, jumps], np.convolve(shares @ both, [1, 1]))
    profile = profile / profile.mean() * np.mean(sd**2) / sd**2 if profile.any() else 1 + profile
    noise = np.maximum(nugget * profile, _LEAST_NOISE)
    strength = signal.diagonal() + 1e-12
    scale = np.sqrt(np.maximum(1 - noise, 0.3 * strength) / strength)
    signal *= scale
    signal *= scale[:, None]
    signal[np.diag_indices(len(sd))] += noise
    return signal, noise


def _positive(matrix: Floats, floor: Floats) -> Floats:
    """The matrix itself if it exceeds the diagonal `floor`, else the nearest that does."""
    diagonal = np.diag_indices(len(floor))
    matrix[diagonal] -= floor
    if scipy.linalg.lapack.dpotrf(matrix, clean=False)[1]:
        values, vectors = np.linalg.eigh(matrix)
        matrix = (vectors * np.maximum(values, 0)) @ vectors.T
    matrix[diagonal] += floor + 1e-10 * matrix.diagonal().max()
    return matrix


def _smooth_ratio(sums: Floats, counts: Floats) -> Floats:
    """A local mean, which falls back on the overall one where nothing was observed."""
    sums, counts = np.maximum(blur(np.array([sums, counts]), SPREAD_BLUR), 0)
    return (sums + 1e-3 * sums.mean()) / (counts + 1e-3 * counts.mean() + TINY)


def _kernels(lags: Floats, which: slice) -> Floats:
    return np.exp(-np.minimum((lags / _LENGTHS[which, None]) ** _POWERS[which, None], 60))


def _unit(shape: Floats) -> Floats:
    return shape / (np.sqrt(np.mean(shape**2)) + 1e-9)
