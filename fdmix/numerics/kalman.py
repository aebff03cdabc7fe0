"""A regression whose coefficients drift from one curve to the next, by Kalman's filter.

Each cosine of a curve is f'a + noise. The features f are known. Each coefficient in a is a
stationary AR(1) process with its own half-life, and with a variance, in units of the noise's, that
is shared by a band of frequencies. So one covariance and one gain serve a whole band, and any
number of other series, the channels, can be run through the same gains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from fdmix.numerics.arrays import TINY, Floats, Integers, Mask

_ITERATIONS = 12
_VAGUE = 10.0  # the prior variance of a constant, for series of unit variance


@dataclass(frozen=True, eq=False)
class Dynamics:
    half_lives: Floats  # (coefficient,)
    variances: Floats  # (band, coefficient)

    def start(self) -> Floats:
        """The covariance of the coefficients, over (band, coefficient, coefficient)."""
        return self.variances[:, :, None] * np.eye(len(self.half_lives))

    def decay(self, steps: Floats | float) -> Floats:
        """How much of each coefficient is left after so many steps."""
        return 0.5 ** (np.asarray(steps)[..., None] / self.half_lives)

    def advance(self, covariance: Floats, decay: Floats) -> Floats:
        moved, diagonal = covariance * (decay[:, None] * decay), np.arange(len(decay))
        moved[:, diagonal, diagonal] += self.variances * (1 - decay**2)
        return moved

    def error_variance(self, covariance: Floats, decays: Floats, features: Floats) -> Floats:
        """That of a prediction, noise included, over (curve, band)."""
        kept = features * decays
        known = np.einsum("bnj,nj->nb", kept @ covariance, kept)
        return 1 + known + (features**2 - kept**2) @ self.variances.T


def observe(covariance: Floats, features: Floats, weight: float) -> tuple[Floats, Floats]:
    """The gain, over (band, coefficient), and the covariance after a curve of this weight."""
    link = covariance @ features
    gain = link / (link @ features + 1 / weight)[:, None]
    return gain, covariance - gain[:, :, None] * link[:, None]


def follow(
    means: Floats,
    decays: Floats,
    features: Floats,
    gains: Floats,
    bands: Integers,
    series: Floats,
    known: Mask | None = None,
) -> tuple[Floats, Floats]:
    """Each curve's error of prediction from those before it, and the means after the last.

    `series` is over (curve, channel, cosine), and `means` over (coefficient, channel, cosine).
    A channel that is not `known` for a curve is taken to be as predicted.
    """
    means, errors = means.copy(), np.empty(series.shape)
    flat = means.reshape(len(means), -1)
    for i, error in enumerate(errors):
        flat *= decays[i, :, None]
        error[:] = series[i] - (features[i] @ flat).reshape(error.shape)
        if known is not None:
            error[~known[i]] = 0
        means += gains[i, bands].T[:, None] * error
    return errors, means


def most_likely_variances(kernels: Floats, fixed: Floats, noise: Floats, series: Floats) -> Floats:
    """The amount of each kernel, in units of the noise's, by maximum likelihood.

    The columns of `series` are independent, with the covariance sum(amount * kernel) +
    diag(amount * noise), plus a vague prior on the effects whose kernel is `fixed`.
    """
    size, columns = series.shape
    series = series / (np.sqrt(np.mean(series**2)) + TINY)
    flat = np.vstack([kernels.reshape(-1, size * size), np.diag(noise).ravel()])
    amounts = np.r_[np.full(len(kernels), 0.1), 0.3]
    for _ in range(_ITERATIONS):
        covariance = (amounts @ flat).reshape(size, size) + _VAGUE * fixed
        lower = dpotri(dpotrf(covariance, lower=True)[0], lower=True)[0]
        inverse = lower + lower.T - np.diag(lower.diagonal())
        dual = inverse @ series
        # At the maximum these two agree, for each kernel whose amount is positive.
        seen, expected = flat @ (dual @ dual.T).ravel() / columns, flat @ inverse.ravel()
        amounts = np.clip(amounts * seen / np.maximum(expected, 1e-12), 1e-9, 1e3)
        amounts[-1] = max(amounts[-1], 1e-5 * amounts.max(), 1e-7)
    return amounts[:-1] / amounts[-1]
