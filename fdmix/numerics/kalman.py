"""Kalman's filter for a regression whose coefficients drift, in the words of Durbin and Koopman.

    y_i = Z_i a_i + noise,        a_i = T_i a_(i-1) + disturbance.

The observation y_i is one cosine of curve i, and the design Z_i is known. The transition T_i is
diagonal: each coefficient in the state a_i is a stationary AR(1) process with its own half-life.
Its variance, in units of the noise's, is shared by an octave of frequencies. So one covariance and
one gain serve a whole octave, and any number of other series can be run through the same gains.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dlauum, dpotrf, dpotrs, dtrtri

from fdmix.numerics.arrays import TINY, Floats, Integers, Mask
from fdmix.numerics.memo import Memo
from fdmix.numerics.ridge import mackay_update

_ITERATIONS, _LENGTHENING = 12, 1.6
_RUN, _LEAST_TRANSITION = 24, 1e-12  # the one to the power of the other does not underflow
_LEAST_HALF = 24  # rows of a triangle that are worth inverting apart
_PRIOR_ZEROS = 0.5  # coefficients imagined to be 0, so that a group must show that it matters
_PRIOR_MOVES = 1.0  # a gamma prior keeps a random walk's variance off 0, as in Chung et al. (2013)
_VAGUE = 10.0  # the prior variance of a constant, for series of unit variance


@dataclass(frozen=True, eq=False)
class StateEquation:
    """How the coefficients move from one curve to the next."""

    half_lives: Floats  # (coefficient,)
    variances: Floats  # (octave, coefficient): the stationary ones
    #: These share the disturbance of the coefficient before them. The difference of the two is a
    #: level whose slope lasts, and fades with the second's half-life.
    seconds: tuple[int, ...] = ()

    @cached_property
    def shape(self) -> Floats:
        """The stationary covariance of the coefficients, in units of their `variances`."""
        found = np.eye(len(self.half_lives))
        for j in self.seconds:
            ratio = self.half_lives[j] / self.half_lives[j - 1]
            found[j, j], found[[j, j - 1], [j - 1, j]] = ratio, 2 * ratio / (1 + ratio)
        return found

    def initial_covariance(self) -> Floats:
        """P_0, over (octave, coefficient, coefficient)."""
        return self.variances[:, :, None] * self.shape

    def kernel(self, design: Floats, lags: Floats, own: Mask) -> Floats:
        """The covariance of curves so far apart by some coefficients, if their variance is 1."""
        shared, half_lives = design[:, own] @ self.shape[np.ix_(own, own)], self.half_lives[own]
        found = np.zeros(lags.shape)
        for half_life in np.unique(half_lives):
            alike = half_lives == half_life
            found += design[:, own][:, alike] @ shared[:, alike].T * np.exp2(-lags / half_life)
        return found

    def transition(self, steps: Floats | float) -> Floats:
        """The diagonal of T, for so many steps."""
        return 0.5 ** (np.asarray(steps)[..., None] / self.half_lives)

    def predicted_covariance(self, covariance: Floats, transition: Floats) -> Floats:
        """T P T' + Q."""
        kept, added = self.moves(transition)
        return covariance * kept + added

    def moves(self, transition: Floats) -> tuple[Floats, Floats]:
        """What T P T' keeps of each element of P, and Q."""
        kept = np.outer(transition, transition)
        return kept, self.initial_covariance() * (1 - kept)

    def innovation_variance(
        self, covariance: Floats, transitions: Floats, design: Floats
    ) -> Floats:
        """F = Z (T P T' + Q) Z' + 1, over (curve, octave)."""
        kept = design * transitions
        known = np.einsum("bnj,nj->nb", kept @ covariance, kept)
        return (
            1 + known + (design @ self.shape * design - kept @ self.shape * kept) @ self.variances.T
        )


def update(covariance: Floats, design: Floats, weight: float) -> tuple[Floats, Floats]:
    """The gain K = P Z' / F, over (octave, coefficient), and P after a curve of this weight."""
    link = covariance @ design
    gain = link / (link @ design + 1 / weight)[:, None]
    learnt = np.einsum("bi,bj->bij", gain, link)
    return gain, np.subtract(covariance, learnt, out=learnt)


def update_fixed(covariance: Floats, design: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """`update` for each curve in turn, if no coefficient drifts. The gains have a leading axis.

    The Cholesky factor of the covariance of a run of curves takes all its steps at once.
    """
    gains = np.empty((len(design), *covariance.shape[:2]))
    for first in range(0, len(design), _RUN):
        rows = slice(first, first + _RUN)
        links = design[rows] @ covariance
        roots = np.linalg.cholesky(links @ design[rows].T + np.diag(1 / weights[rows]))
        links = np.array([dtrtri(each, lower=True)[0] for each in roots]) @ links
        gains[rows] = (links / roots.diagonal(0, 1, 2)[..., None]).swapaxes(0, 1)
        covariance = covariance - links.mT @ links
    return gains, covariance


def innovations(
    transitions: Floats,
    design: Floats,
    gains: Floats,
    octaves: Integers,
    series: Floats,
    known: Mask | None = None,
    runs: Memo | None = None,
) -> tuple[Floats, Floats]:
    """Each curve's innovation v = y - Z T a, and the state after the last.

    `series` is over (curve, series, cosine), and the state over (coefficient, series, cosine).
    A series that is not `known` for a curve is taken to be as predicted. `runs` keeps what
    other series with these gains can use again.
    """
    count, width = len(series), series.shape[1]
    values = series.mT.reshape(count, -1)  # so that an octave's columns lie together
    state, errors = np.zeros((design.shape[1], values.shape[1])), np.empty(values.shape)
    moves = np.empty(state.shape)
    edges = width * np.searchsorted(octaves, np.arange(octaves[-1] + 2))
    changes = 1 + np.flatnonzero([] if known is None else np.diff(known, axis=0).any(1))
    starts, runs = np.union1d([*range(0, count, _RUN), count], changes).astype(int), runs or Memo(1)
    for first, stop in itertools.pairwise(starts):
        rows = slice(first, stop)
        run = runs.get(
            (first, stop), partial(_Run.of, transitions[rows], design[rows], gains[rows])
        )
        surprises = values[rows] - run.design @ state
        if known is not None and not known[first].all():
            surprises[:, np.tile(~known[first], len(octaves))] = 0
        state *= run.transition[:, None]
        for octave, columns in enumerate(map(slice, edges, edges[1:])):
            np.matmul(run.whitening[octave], surprises[:, columns], out=errors[rows, columns])
            np.matmul(run.gains[octave], errors[rows, columns], out=moves[:, columns])
        state += moves
    return errors.reshape(count, -1, width).mT, state.reshape(len(state), -1, width).mT.copy()


class _Run(NamedTuple):
    """Some steps of the filter as one, so that they take a few products of matrices."""

    design: Floats  # (curve, coefficient): on the state before the run
    whitening: Floats  # (octave, curve, curve): from the errors of that state to the innovations
    gains: Floats  # (octave, coefficient, curve): on the state after the run
    transition: Floats

    @classmethod
    def of(cls, transitions: Floats, design: Floats, gains: Floats) -> _Run:
        decay = np.cumprod(np.maximum(transitions, _LEAST_TRANSITION), axis=0)
        undecayed = gains.transpose(1, 2, 0) / decay.T
        passed_on = np.tril((design * decay) @ undecayed, -1) + np.eye(len(design))
        whitening = np.array([dtrtri(each, lower=True)[0] for each in passed_on])
        return cls(design * decay, whitening, decay[-1, :, None] * undecayed, decay[-1])


class CurveBlock(NamedTuple):
    """Curves in a row. The columns of `series` are independent of each other and of other blocks.

    Their covariance is sum(amount * kernel) + diag(amount * noise), plus a vague prior on the
    effects whose kernel is `fixed`.
    """

    kernels: Floats
    fixed: Floats
    noise: Floats
    series: Floats


def most_likely_variances(
    blocks: Sequence[CurveBlock], octaves: Integers, wandering: Mask
) -> Floats:
    """In each octave, the likeliest amount of each kernel, in units of the noise's.

    Those that are `wandering` are random walks. A short history often shows none of one, and to
    take that for certain would make intervals far ahead much too narrow.
    """
    columns = octaves == np.arange(octaves[-1] + 1)[:, None]
    squares = np.mean([np.mean(block.series**2, axis=0) for block in blocks], axis=0)
    units = np.sqrt(columns @ squares / columns.sum(1)) + TINY
    flats = [
        np.vstack([each.reshape(-1, b.fixed.size) for each in (b.kernels, np.diag(b.noise))])
        for b in blocks
    ]
    amounts = np.tile(np.r_[np.full(len(flats[0]) - 1, 0.1), 0.3], (len(columns), 1))
    for j in np.flatnonzero(wandering):  # so that it starts with as much of the variation
        amounts[:, j] /= (
            blocks[-1].kernels[j].diagonal().mean() - blocks[-1].kernels[j].mean() + TINY
        )
    prior = _PRIOR_MOVES * np.r_[wandering, False] / columns.sum(1, keepdims=True)
    step, stride = np.zeros((2, *amounts.shape))
    for i in range(_ITERATIONS):
        # At the maximum these two agree, for each kernel whose amount is positive.
        seen, expected = prior / amounts, np.zeros(amounts.shape)
        first = -1 if i < _ITERATIONS // 2 else 0  # the last block alone shows the way
        for flat, block in zip(flats[first:], blocks[first:], strict=True):
            own = _moments(flat, amounts, block.fixed, block.series / units[octaves], columns)
            seen, expected = seen + own[0], expected + own[1]
        before, step = step, np.log(np.maximum(seen, 1e-300) / np.maximum(expected, 1e-12))
        # Those steps are safe but short, so one is lengthened for as long as it keeps its sign.
        stride = np.where(step * before > 0, _LENGTHENING * stride, 1)
        step_taken = np.clip(stride * step, np.minimum(step, -1), np.maximum(step, 1))
        amounts = np.clip(amounts * np.exp(step_taken), 1e-9, 1e3)
        amounts[:, -1] = np.maximum(amounts[:, -1], (1e-5 * amounts.max(1)).clip(1e-7))
    return amounts[:, :-1] / amounts[:, -1:]


def _moments(flat: Floats, amounts: Floats, fixed: Floats, series: Floats, columns: Mask) -> Floats:
    """y' V^-1 K V^-1 y and the trace of V^-1 K, each over (octave, kernel)."""
    found = np.empty((2, len(amounts), *fixed.shape))
    np.matmul(amounts, flat, out=found[1].reshape(len(amounts), -1))
    found[1] += _VAGUE * fixed
    for outer, matrix, own in zip(found[0], found[1], columns, strict=True):
        root = dpotrf(matrix.T, lower=True, overwrite_a=True)[0]
        dual = dpotrs(root, series[:, own], lower=True)[0]
        np.matmul(dual, dual.T / own.sum(), out=outer)
        matrix[:] = dlauum(_inverse_of(root), lower=True, overwrite_c=True)[0].T  # half of V^-1
        matrix.flat[:: len(matrix) + 1] /= 2
    return (found.reshape(-1, fixed.size) @ flat.T).reshape(2, len(amounts), -1) * [[[1]], [[2]]]


def _inverse_of(root: Floats) -> Floats:
    """A lower triangle's, in place. By halves, it is twice as fast as LAPACK's own."""
    if (half := len(root) // 2) < _LEAST_HALF:
        root[:] = dtrtri(root, lower=True)[0]
    else:
        first, second = _inverse_of(root[:half, :half]), _inverse_of(root[half:, half:])
        root[half:, :half] = -second @ root[half:, :half] @ first
    return root


def revised_priors(priors: Floats, means: Floats, covariance: Floats, groups: Integers) -> Floats:
    """The likeliest prior variance of each group of fixed coefficients, by MacKay's updates.

    The filter ran with the variances `priors`, and ended with these `means`, over (coefficient,
    series), and this `covariance`. That tells all that the data say of the coefficients.
    """
    roots = np.sqrt(priors)  # in whose units the arithmetic is done
    precision = np.linalg.inv(covariance / np.outer(roots, roots) + 1e-12 * np.eye(len(roots)))
    moments, factors = precision @ (means / roots[:, None]), np.ones(len(roots))
    prior_count = _PRIOR_ZEROS / means.shape[1]
    information = precision - np.eye(len(roots))
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv(information + np.diag(1 / factors))
        squares = np.mean((inverse @ moments) ** 2, axis=1)
        determined = 1 - inverse.diagonal() / factors
        variances = mackay_update(squares, determined, groups, 1e-9, prior_count)
        factors = variances.clip(1e-6, 1e4)[groups]
    return priors * factors
