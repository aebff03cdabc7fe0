"""A covariance from an autoregression along the curve, whose coefficients vary slowly.

Each point is regressed on the two before it, on running means of all before it, and on how large
the curve has been so far. That fits the inverse of the Cholesky factor, and so the short leads,
which a fit to the covariance itself gets only roughly.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg

from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.frequencies import blur

MOST_POINTS = 400  # the cost is cubic

_MEMORIES = np.array([0.03, 0.1, 0.4])  # of the running means, as shares of the domain
#: Coefficients are fitted for the whole curve, and then corrected within windows of these widths,
#: each shrunk with the weight of so many points.
_WINDOWS = ((0.08, 20.0), (0.015, 40.0))
_FINE_BLUR = 0.012


def implied_covariance(moments: Floats, curves: float, shape: Floats) -> Floats:
    """`moments` is the sample covariance of so many `curves`, whose mean has this `shape`."""
    size, variance = len(moments), moments.diagonal()
    sd = np.sqrt(_smooth_variance(variance, 0.03))
    moments = moments / sd / sd[:, None]
    filters = _filters(shape / sd)  # (point, feature, earlier point)
    filtered = filters @ moments
    grams, links = filtered @ filters.mT, filtered[np.arange(size), :, np.arange(size)]

    whole = grams.mean(0)
    ridge = np.eye(len(whole)) / (curves * size)
    slopes = np.tile(np.linalg.solve(whole + ridge, links.mean(0)), (size, 1))
    for width, points in _WINDOWS:
        near = _window(size, width)
        penalty = points / curves * (whole + 0.3 * np.diag(whole.diagonal())) + ridge
        left = links - (grams @ slopes[..., None])[..., 0]
        local = (near @ grams.reshape(size, -1)).reshape(grams.shape) + penalty
        slopes += np.linalg.solve(local, (near @ left)[..., None])[..., 0]

    explained = 2 * links - (grams @ slopes[..., None])[..., 0]
    noise = _smooth_variance(moments.diagonal() - (explained * slopes).sum(1), 0.02)
    recursion = np.eye(size) - (slopes[:, None] @ filters)[:, 0]
    factor = scipy.linalg.lapack.dtrtri(recursion, lower=True)[0] * np.sqrt(noise) * sd[:, None]
    return factor @ factor.T


def _smooth_variance(variance: Floats, least_share: float) -> Floats:
    smooth = np.maximum(blur(np.maximum(variance, 0), _FINE_BLUR), 0)
    return smooth + least_share * smooth.mean() + TINY


def _filters(shape: Floats) -> Floats:
    shape = shape / (np.sqrt(np.mean(shape**2)) + TINY)
    seen = np.cumsum(shape**2) + 0.1 * len(shape)
    by_size = np.tril(np.outer(shape / seen, shape), -1)
    return np.concatenate([_fixed_filters(len(shape)), by_size[:, None]], axis=1)


@functools.lru_cache(4)
def _fixed_filters(size: int) -> Floats:
    lags = np.arange(size)[:, None] - np.arange(size)
    rates = 1 / (_MEMORIES * size)
    running = [(lags > 0) * np.exp(-rate * np.abs(lags)) * -np.expm1(-rate) for rate in rates]
    return np.stack([lags == 1, lags == 2, *running], axis=1)


@functools.lru_cache(8)
def _window(size: int, width: float) -> Floats:
    places = np.arange(size) / size
    return np.exp(-0.5 * np.minimum(((places - places[:, None]) / width) ** 2, 100))
