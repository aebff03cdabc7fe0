"""Kalman's filter for a regression whose coefficients drift, in the words of Durbin and Koopman.

    y_i = Z_i a_i + noise,        a_i = T_i a_(i-1) + disturbance.

The observation y_i is one cosine of curve i, and the design Z_i is known. The transition T_i is
diagonal: each coefficient in the state a_i is a stationary AR(1) process with its own half-life.
Its variance, in units of the noise's, is shared by a band of frequencies. So one covariance and one
gain serve a whole band, and any number of other series can be run through the same gains.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from fdmix.numerics.arrays import TINY, Floats, Integers, Mask

_ITERATIONS, _LENGTHENING = 12, 1.6
_DOUBT = 0.5  # coefficients that are imagined to be 0, so that a group must show that it matters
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


class Block(NamedTuple):
    """Curves in a row. The columns of `series` are independent of each other and of other blocks.

    Their covariance is sum(amount * kernel) + diag(amount * noise), plus a vague prior on the
    effects whose kernel is `fixed`.
    """

    kernels: Floats
    fixed: Floats
    noise: Floats
    series: Floats
    weight: float = 1.0  # of its log likelihood


def most_likely_variances(blocks: Sequence[Block]) -> Floats:
    """The amount of each kernel, in units of the noise's, by maximum likelihood."""
    unit = np.sqrt(np.mean([np.mean(block.series**2) for block in blocks])) + TINY
    flats = [
        np.vstack([each.reshape(-1, b.fixed.size) for each in (b.kernels, np.diag(b.noise))])
        for b in blocks
    ]
    amounts = np.r_[np.full(len(flats[0]) - 1, 0.1), 0.3]
    step, stride = np.zeros((2, len(amounts)))
    for _ in range(_ITERATIONS):
        # At the maximum these two agree, for each kernel whose amount is positive.
        seen, expected = np.zeros((2, len(amounts)))
        for flat, (_, fixed, _, series, weight) in zip(flats, blocks, strict=True):
            covariance = (amounts @ flat).reshape(fixed.shape) + _VAGUE * fixed
            lower = dpotri(dpotrf(covariance, lower=True)[0], lower=True)[0]
            inverse = lower + lower.T - np.diag(lower.diagonal())
            dual = inverse @ (series / unit)
            seen += flat @ (dual @ dual.T).ravel() * (weight / series.shape[1])
            expected += weight * (flat @ inverse.ravel())
        before, step = step, np.log(np.maximum(seen, 1e-300) / np.maximum(expected, 1e-12))
        # Those steps are safe but short, so one is lengthened for as long as it keeps its sign.
        stride = np.where(step * before > 0, _LENGTHENING * stride, 1)
        step_taken = np.clip(stride * step, np.minimum(step, -1), np.maximum(step, 1))
        amounts = np.clip(amounts * np.exp(step_taken), 1e-9, 1e3)
        amounts[-1] = max(amounts[-1], 1e-5 * amounts.max(), 1e-7)
    return amounts[:-1] / amounts[-1]


def revised_priors(priors: Floats, means: Floats, covariance: Floats, groups: Integers) -> Floats:
    """The likeliest prior variance of each group of fixed coefficients, by MacKay's updates.

    The filter ran with the variances `priors`, and ended with these `means`, over (coefficient,
    series), and this `covariance`. That tells all that the data say of the coefficients.
    """
    roots = np.sqrt(priors)  # in whose units the arithmetic is done
    precision = np.linalg.inv(covariance / np.outer(roots, roots) + 1e-12 * np.eye(len(roots)))
    moments, factors = precision @ (means / roots[:, None]), np.ones(len(roots))
    doubt = _DOUBT / means.shape[1]
    information = precision - np.eye(len(roots))
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv(information + np.diag(1 / factors))
        squares = np.bincount(groups, np.mean((inverse @ moments) ** 2, axis=1))
        determined = np.bincount(groups, 1 - inverse.diagonal() / factors).clip(0)
        factors = ((squares + 1e-9) / (determined + doubt)).clip(1e-6, 1e4)[groups]
    return priors * factors
