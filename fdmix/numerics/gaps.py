"""What gaps in Gaussian curves are expected to hold, by the EM algorithm."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from fdmix.numerics.arrays import Floats, batches, padded_blocks, padded_places
from fdmix.numerics.conditioning import whitening

_LEFT, _MOST_ROUNDS = 0.02, 20  # EM stops when this share of the start's error should be left
_WILD = 1.5  # times the largest departure that was seen
_FIRST_NOISE = 0.02  # of the variance, added at the start: EM never leaves a noise of 0


class Completion(NamedTuple):
    """Curves with their gaps filled, and their expected sample covariance."""

    filled: Floats
    sample: Floats  # the second moments that whole curves are expected to have, about the mean


def complete(
    values: Floats, weights: Floats, target: Floats, shrinkage: float, mean: Floats | None = None
) -> Completion:
    """EM for a covariance that is shrunk towards `target`, and starts there.

    The mean is 0, unless there is a first `mean` to improve on. EM closes in at the rate of the
    information that is missing, so the pair of points that is seen least sets the rounds.
    """
    shares, size, seen = weights / weights.sum(), values.shape[1], ~np.isnan(values)
    rate = max((1 - shrinkage) * (1 - ((seen.T * shares) @ seen).min()), _LEFT)
    rounds = round(math.log(_LEFT) / math.log(min(rate, _LEFT ** (1 / _MOST_ROUNDS))))
    centre, last = np.zeros(size) if mean is None else mean, None
    covariance = target + _FIRST_NOISE * np.diag(target.diagonal())
    for i in range(rounds):
        centred, uncertainty = expected_moments(values - centre, shares, covariance)
        if last is not None and np.abs(centred).max() > _WILD * np.abs(centred[seen]).max():
            # Where points hardly vary, momentum can run away. Take the plain step, and start anew.
            covariance, last = last @ last.T, None
            centred, uncertainty = expected_moments(values - centre, shares, covariance)
        filled, sample = centre + centred, (centred.T * shares) @ centred + uncertainty
        if mean is not None:  # generalised least squares, damped where no curve is seen
            missing = np.linalg.solve(covariance, uncertainty).T * (1 - shares @ shares / 2)
            centre = centre + np.linalg.solve(np.eye(size) - missing, shares @ centred)
        if i + 1 < rounds:  # Nesterov's momentum, on the factor so that it stays a covariance
            factor = np.linalg.cholesky((1 - shrinkage) * sample + shrinkage * target)
            ahead = factor if last is None else factor + i / (i + 3) * (factor - last)
            np.fill_diagonal(ahead, np.maximum(ahead.diagonal(), factor.diagonal() / 2))
            covariance, last = ahead @ ahead.T, factor
    return Completion(np.where(seen, values, filled), sample)


def expected_moments(centred: Floats, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The curves with their gaps filled, and the weighted sum of the gaps' covariances.

    Each curve solves the smaller of two systems: that of its gaps, or that of its readings.
    """
    counts, size = np.isnan(centred).sum(1), centred.shape[1]
    filled, uncertainty = centred.copy(), np.zeros((size, size))
    gappy = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    sparse = counts[gappy] > size / 2
    for rows, solve in ((gappy[~sparse], _by_gaps), (gappy[sparse][::-1], _by_readings)):
        if len(rows):
            filled[rows], own = solve(centred[rows], weights[rows], covariance)
            uncertainty += own
    return filled, uncertainty


def _by_gaps(centred: Floats, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The gaps' conditional covariance is the inverse of their block of the precision."""
    gaps, size = np.isnan(centred), centred.shape[1]
    filled, uncertainty = np.where(gaps, 0, centred), np.zeros(size * size)
    precision = _inverse(covariance)
    for rows in batches(len(gaps), int(gaps.sum(1).max()) ** 2, 12_000):
        places, real = padded_places(gaps[rows])
        conditional = np.linalg.inv(padded_blocks(precision, places, real))
        conditional *= real[:, :, None] & real[:, None]
        pull = np.take_along_axis(filled[rows] @ precision, places, 1)
        filled[rows][gaps[rows]] = -(conditional @ pull[..., None])[real, 0]
        cells = places[:, :, None] * size + places[:, None]
        uncertainty += np.bincount(
            cells.ravel(), (conditional * weights[rows, None, None]).ravel(), size * size
        )
    return filled, uncertainty.reshape(size, size)


def _by_readings(centred: Floats, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The gaps' conditional covariance is the whole one, less what the readings explain."""
    seen, size = ~np.isnan(centred), centred.shape[1]
    known, uncertainty = np.where(seen, centred, 0), weights.sum() * covariance
    filled = np.empty(centred.shape)
    for rows in batches(len(seen), int(seen.sum(1).max()) * size, 60_000):
        places, real = padded_places(seen[rows])
        inverse = whitening(covariance, places, real)[0]
        loadings = inverse @ covariance[places]  # (curve, reading, point)
        innovations = inverse @ np.take_along_axis(known[rows], places, 1)[..., None]
        filled[rows] = (innovations.mT @ loadings)[:, 0]
        explained = (loadings * np.sqrt(weights[rows, None, None]))[real]
        uncertainty -= explained.T @ explained
    return np.where(seen, centred, filled), uncertainty


def _inverse(covariance: Floats) -> Floats:
    root, failed = dpotrf(covariance, lower=True, clean=True)
    if failed:
        return np.linalg.inv(covariance)
    half = dtrtri(root, lower=True, overwrite_c=True)[0]
    return half.T @ half


def most_likely_covariance(
    centred: Floats, weights: Floats, start: Floats, rounds: int
) -> tuple[Floats, Floats]:
    """Rounds of EM from `start`. Returns the filled curves and the covariance; weights sum to 1."""
    filled, covariance = centred, start
    for _ in range(rounds):
        ridge = (1e-9 * covariance.diagonal().mean() + 1e-200) * np.eye(len(start))
        filled, uncertainty = expected_moments(centred, weights, covariance + ridge)
        covariance = (filled.T * weights) @ filled + uncertainty
    return filled, covariance
