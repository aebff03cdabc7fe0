"""Kalman's filter for a regression whose coefficients drift, in the words of Durbin and Koopman.

    y_i = Z_i a_i + noise,        a_i = T_i a_(i-1) + disturbance.

The observation y_i is one cosine of curve i, and the design Z_i is known. The transition T_i is
diagonal: each coefficient in the state a_i is a stationary AR(1) process with its own half-life.
Its variance, in units of the noise's, is shared by a band of frequencies. So one covariance and one
gain serve a whole band, and any number of other series can be run through the same gains.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from fdmix.numerics.arrays import TINY, Floats, Integers, Mask

_ITERATIONS = 12
_VAGUE = 10.0  # the prior variance of a constant, for series of unit variance


@dataclass(frozen=True, eq=False)
class StateEquation:
    half_lives: Floats  # (coefficient,)
    variances: Floats  # (band, coefficient): the stationary ones

    def initial_covariance(self) -> Floats:
        """P_0, over (band, coefficient, coefficient)."""
        return self.variances[:, :, None] * np.eye(len(self.half_lives))

    def transition(self, steps: Floats | float) -> Floats:
        """The diagonal of T, for so many steps."""
        return 0.5 ** (np.asarray(steps)[..., None] / self.half_lives)

    def predicted_covariance(self, covariance: Floats, transition: Floats) -> Floats:
        """T P T' + Q."""
        moved = covariance * (transition[:, None] * transition)
        diagonal = np.arange(len(transition))
        moved[:, diagonal, diagonal] += self.variances * (1 - transition**2)
        return moved

    def innovation_variance(
        self, covariance: Floats, transitions: Floats, design: Floats
    ) -> Floats:
        """F = Z (T P T' + Q) Z' + 1, over (curve, band)."""
        kept = design * transitions
        known = np.einsum("bnj,nj->nb", kept @ covariance, kept)
        return 1 + known + (design**2 - kept**2) @ self.variances.T


def update(covariance: Floats, design: Floats, weight: float) -> tuple[Floats, Floats]:
    """The gain K = P Z' / F, over (band, coefficient), and P after a curve of this weight."""
    link = covariance @ design
    gain = link / (link @ design + 1 / weight)[:, None]
    return gain, covariance - gain[:, :, None] * link[:, None]


def innovations(
    transitions: Floats,
    design: Floats,
    gains: Floats,
    bands: Integers,
    series: Floats,
    known: Mask | None = None,
) -> tuple[Floats, Floats]:
    """Each curve's innovation v = y - Z T a, and the state after the last.

    `series` is over (curve, series, cosine), and the state over (coefficient, series, cosine).
    A series that is not `known` for a curve is taken to be as predicted.
    """
    state, errors = np.zeros((design.shape[1], *series.shape[1:])), np.empty(series.shape)
    flat = state.reshape(len(state), -1)
    for i, error in enumerate(errors):
        flat *= transitions[i, :, None]
        error[:] = series[i] - (design[i] @ flat).reshape(error.shape)
        if known is not None:
            error[~known[i]] = 0
        state += gains[i, bands].T[:, None] * error
    return errors, state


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
