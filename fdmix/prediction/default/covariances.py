"""A cluster's covariance, shrunk towards one with few parameters: equation 6 of the default model.

The target is a smooth standard deviation times a non-negative mix of simple correlations, plus
noise. The sample's departure from it is blurred, and then added in part. All lengths are shares
of the domain, so no unit of time is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fdmix.errors import check_positive, check_range
from fdmix.numerics import autoregression
from fdmix.numerics.arrays import TINY, Floats, Mask, spread_out
from fdmix.numerics.frequencies import blur, to_cosines
from fdmix.numerics.memo import Memo
from fdmix.numerics.student import DEGREES

# Each kernel is exp(-(lag / length) ** power); the first is constant.
_LENGTHS = np.array([np.inf, 0.02, 0.06, 0.2, 0.6, 0.04, 0.11, 0.28, 0.7])
_POWERS = np.array([1, 1, 1, 1, 1, 2, 2, 2, 2])
_SLOW = 3  # the kernel of a slow change in the curve's size or timing

USUAL_SHRINKAGE = 0.7

_LEAST_NOISE = 1e-7  # of the variance, so that the matrix can be factorised
_LEAST_SIGNAL = 0.3  # of the fitted signal stays, however much noise the neighbours show
_LAGS, _PAIRS_PER_LAG = 16, 96  # on which the target is fitted
_SLOW_EMPHASIS, _FAR_EMPHASIS = 0.05, 0.01  # of pairs that are far apart, against neighbours
_VAGUE = 0.4  # of a curve's height, as a standard deviation
_KERNELS = Memo(4)


@dataclass(frozen=True)
class Covariance:
    """The constants of the default model's covariances. Pass one as ``covariance=``.

    Lengths of time are shares of the domain, and ages are counted in curves.

    Parameters
    ----------
    pooled_curves : float
        The weight of all clusters' residuals in the covariance of each.
    spread_blur : float
        How far the standard deviation is smoothed along the curve.
    departure_blur : float
        How far the sample's departure from the target is smoothed, at full shrinkage.
    autoregression : float
        The share of the covariance that comes from an autoregression along the curve.
    memory : float
        A curve of this age has half the weight of the latest. Infinity forgets nothing.
    robust : bool
        Give curves that are far from their expected curve less weight.
    degrees : float
        The degrees of freedom of the errors' Student-t distribution. They act on the likelihood,
        the robustness weights, and the quantiles and paths before calibration.
    tempering : float
        The power of the likelihood in Bayes' rule. Below 1, it allows for a model that is wrong.
    widening : float
        The power by which the spread follows the misfit so far. Student's t itself has 0.5.
    contamination : float
        The probability of the contamination component: a curve that departs from its cluster.
    contamination_size : float
        That component's extra variance, in units of its cluster's.
    contamination_between : float
        Its share of the covariance of all curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> plain = fm.Covariance(contamination=0, robust=False)
    >>> model = fm.MixturePrediction(fm.datasets.traffic(), covariance=plain)
    """

    pooled_curves: float = 15.0
    spread_blur: float = 0.1
    departure_blur: float = 0.025
    autoregression: float = 0.65
    memory: float = 80.0
    robust: bool = True
    degrees: float = DEGREES
    tempering: float = 0.5
    widening: float = 0.3
    contamination: float = 0.15
    contamination_size: float = 1.0
    contamination_between: float = 0.2

    def __post_init__(self) -> None:
        for name in (
            "spread_blur",
            "autoregression",
            "tempering",
            "widening",
            "departure_blur",
            "contamination",
            "contamination_between",
        ):
            check_range(name, getattr(self, name), most=1)
        for name in ("pooled_curves", "contamination_size"):
            check_range(name, getattr(self, name), most=1e6)
        check_range("memory", self.memory, least=1)
        check_positive("degrees", self.degrees)


class Kernels:
    """The simple correlations on one grid, and some pairs of points to fit their amounts on."""

    def __init__(self, t: Floats) -> None:
        size, step = len(t), (t[-1] - t[0]) / (len(t) - 1)
        self.u = (t - t[0]) / (step * size)
        self.even = bool(np.allclose(np.diff(t), step, rtol=1e-4, atol=0))
        self.by_lag = _kernels(self.u, slice(None))
        self.lags = scipy.linalg.toeplitz(np.arange(size))
        self.slope = np.gradient(np.eye(size), self.u, axis=0)  # takes a curve to its derivative

        # Every short lag and a few long ones, each standing for its neighbours too.
        shifts = np.unique(np.r_[0, np.geomspace(1, size - 1, _LAGS).round()]).astype(int)
        starts = [spread_out(0, size - 1 - shift, _PAIRS_PER_LAG) for shift in shifts]
        counts = np.array([len(each) for each in starts])
        self.first = np.concatenate(starts)
        self.second = self.first + shifts.repeat(counts)
        self.on_pairs = _kernels(self.u[self.second] - self.u[self.first], slice(None))
        stands_for = np.gradient(shifts) * (size - shifts) / counts * np.where(shifts, 2, 1)
        # Near pairs are fewer than far ones, and matter more to a forecast.
        nearness = self.on_pairs[1] + _SLOW_EMPHASIS * self.on_pairs[_SLOW] + _FAR_EMPHASIS
        self.emphasis = stands_for.repeat(counts) * nearness

    def pairs(self, values: Floats) -> Floats:
        return values[..., self.first] * values[..., self.second]

    def mix(self, amounts: Floats) -> Floats:
        if self.even:
            return (amounts @ self.by_lag).take(self.lags)
        lags = np.abs(self.u[:, None] - self.u).ravel()
        parts = (amounts[j] * _kernels(lags, slice(j, j + 1)) for j in np.flatnonzero(amounts))
        return sum(parts, 0 * lags).reshape(len(self.u), -1)

    def slow(self, constant: float, fading: float) -> Floats:
        amounts = np.zeros(len(_LENGTHS))
        amounts[[0, _SLOW]] = constant, fading
        return self.mix(amounts)


def kernels_on(t: Floats) -> Kernels:
    return _KERNELS.get(t.tobytes(), lambda: Kernels(t))


class Target(NamedTuple):
    """What a sample covariance is shrunk towards. It is fitted to the observed points alone."""

    sd: Floats
    correlation: Floats
    noise: Floats  # the part of that one's diagonal

    @classmethod
    def fit(
        cls,
        residuals: Floats,
        weights: Floats,
        mean: Floats,
        kernels: Kernels,
        least: float,
        constants: Covariance,
    ) -> Target:
        """`residuals` are NaN in gaps; no variance falls below `least`."""
        shares, width = weights / weights.sum(), constants.spread_blur
        seen = ~np.isnan(residuals)
        observed = np.where(seen, residuals, 0)
        sd = np.sqrt(_smooth_ratio(shares @ observed**2, shares @ seen, width) + least)
        return cls(sd, *_target(observed / sd, seen, shares, mean, sd, kernels, width))

    @property
    def covariance(self) -> Floats:
        return positive(self.correlation.copy(), self.noise / 2) * self.sd * self.sd[:, None]

    def shrunken(self, sample: Floats, shrinkage: float, width: float) -> Floats:
        """The covariance, given that of the sample, whose departure is blurred by `width`."""
        sd, fast = self.sd, slice(2 * len(self.sd) // 3, None)
        found = sample / sd / sd[:, None]
        # Little shrinkage leaves the sample's smallest eigenvalues too small: lift them by the
        # noise that the fastest third of the frequencies shows.
        fastest = to_cosines(to_cosines(found)[:, fast].T)[:, fast].diagonal().mean()
        found -= self.correlation
        for _ in range(2):
            found = blur(found, width).T
        found *= 1 - shrinkage
        found += self.correlation
        found[np.diag_indices(len(sd))] += (1 - shrinkage) ** 4 * fastest / 2
        return positive(found, floor=shrinkage * self.noise / 2) * sd * sd[:, None]


def add_autoregression(
    covariance: Floats, share: float, sample: Floats, weights: Floats, mean: Floats
) -> None:
    """Move it, in place, by this share towards that of an autoregression along the curve."""
    if share > 0.01 and 4 <= len(mean) <= autoregression.MOST_POINTS and sample.any():
        curves = weights.sum() ** 2 / (weights @ weights)
        implied = autoregression.implied_covariance(sample, curves, mean - mean.min())
        covariance += share * (implied - covariance)


def vague(mean: Floats, kernels: Kernels) -> Floats:
    """The covariance before any error is seen: a curve may be off by a part of its own height."""
    height = mean - mean.min()
    sd = _VAGUE * (height + height.mean())
    lasting, fading = kernels.slow(1, 0), kernels.mix(np.ones(len(_LENGTHS)) / len(_LENGTHS))
    return (lasting + fading) / 2 * sd * sd[:, None]


def contaminated(
    covariance: Floats, mean: Floats, centred: Floats, kernels: Kernels, constants: Covariance
) -> Floats:
    """The covariance of a curve that departs from its cluster: in size, or towards the others.

    `centred` holds all the training curves, less their mean.
    """
    shape = np.sqrt((mean - mean.min()) ** 2 + covariance.diagonal())
    shape *= np.sqrt(constants.contamination_size * covariance.trace() / (shape @ shape))
    wider = kernels.slow(0.5, 0.5) * shape
    wider *= shape[:, None]
    wider += covariance
    wider += (constants.contamination_between / len(centred) * centred.T) @ centred
    return wider


def _target(
    standard: Floats,
    seen: Mask,
    shares: Floats,
    mean: Floats,
    sd: Floats,
    kernels: Kernels,
    width: float,
) -> tuple[Floats, Floats]:
    """The target as a correlation, and the part of its diagonal that is noise."""
    from scipy.optimize import nnls

    height = mean - mean.min()
    size, timing = _unit(height / sd), _unit(kernels.slope @ height / sd)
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
    profile = _smooth_ratio(np.convolve(jumps, [1, 1]), np.convolve(shares @ both, [1, 1]), width)
    profile = profile / profile.mean() * np.mean(sd**2) / sd**2 if profile.any() else 1 + profile
    noise = np.maximum(nugget * profile, _LEAST_NOISE)
    strength = signal.diagonal() + 1e-12
    scale = np.sqrt(np.maximum(1 - noise, _LEAST_SIGNAL * strength) / strength)
    signal *= scale
    signal *= scale[:, None]
    signal[np.diag_indices(len(sd))] += noise
    return signal, noise


def positive(matrix: Floats, floor: Floats) -> Floats:
    """The matrix itself if it exceeds the diagonal `floor`, else the nearest that does."""
    diagonal = np.diag_indices(len(floor))
    matrix[diagonal] -= floor
    if scipy.linalg.lapack.dpotrf(matrix, clean=False)[1]:
        values, vectors = np.linalg.eigh(matrix)
        matrix = (vectors * np.maximum(values, 0)) @ vectors.T
    matrix[diagonal] += floor + 1e-10 * matrix.diagonal().max()
    return matrix


def _smooth_ratio(sums: Floats, counts: Floats, width: float) -> Floats:
    """A local mean, which falls back on the overall one where nothing was observed."""
    sums, counts = np.maximum(blur(np.array([sums, counts]), width), 0)
    return (sums + 1e-3 * sums.mean()) / (counts + 1e-3 * counts.mean() + TINY)


def _kernels(lags: Floats, which: slice) -> Floats:
    return np.exp(-np.minimum((lags / _LENGTHS[which, None]) ** _POWERS[which, None], 60))


def _unit(shape: Floats) -> Floats:
    return shape / (np.sqrt(np.mean(shape**2)) + 1e-9)
