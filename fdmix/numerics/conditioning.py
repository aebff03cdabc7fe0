"""Condition a Gaussian curve on its first points, given the Cholesky factor L in time order.

A curve is L e, with independent innovations e, and its first s points fix the first s of them.
So the leading block of one factor serves every cut-off. A gap leaves one direction of those
innovations free, and least squares settles it. Where gaps are the rule, the readings' own block
is smaller.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm

from fdmix.numerics.arrays import Floats, Integers, Mask, batches, padded_blocks, padded_places


class Conditional(NamedTuple):
    """The normal distribution of some points, given the observed ones."""

    mean: Floats  # (curve, point)
    variance: Floats  # (curve, point)
    distance: Floats  # the squared Mahalanobis distance of the observed points
    log_root: Floats  # half the log determinant of their covariance


@dataclass(frozen=True, eq=False)
class Dense:
    """Covariances as Cholesky factors on the whole grid, over any leading axes."""

    factor: Floats

    def __getitem__(self, index: Any) -> Dense:
        return Dense(self.factor[index])

    def variances(self) -> Floats:
        return np.vecdot(self.factor, self.factor)

    def condition(self, centred: Floats, wanted: slice) -> Conditional:
        return condition(self.factor, centred, wanted)

    def standard_draws(self, gaps: Mask, wanted: slice, n: int, rng: np.random.Generator) -> Floats:
        rows = remaining_factor(self.factor, gaps, wanted)
        return rng.standard_normal((n, len(rows))) @ rows / np.linalg.norm(rows, axis=0)


@dataclass(frozen=True, eq=False)
class OnePerCurve(Dense):
    """The last leading axis is that of some curves with the same gaps, each with its own factor."""

    def __getitem__(self, index: Any) -> OnePerCurve:
        return OnePerCurve(self.factor[index])

    def variances(self) -> Floats:
        """With the curves first."""
        return np.moveaxis(super().variances(), -2, 0)

    def condition(self, centred: Floats, wanted: slice) -> Conditional:
        mean, variance, distance, log_root = condition(self.factor, centred[..., None, :], wanted)
        return Conditional(mean[..., 0, :], variance[..., 0, :], distance[..., 0], log_root[..., 0])


def condition(factor: Floats, centred: Floats, wanted: slice) -> Conditional:
    """The `wanted` points given the first ones, `centred`, which are NaN in their gaps.

    Leading axes of the factor are separate models. `centred` may have them too, with the same gaps.
    """
    (n, seen), models = centred.shape[-2:], factor.shape[:-2]
    gaps = np.isnan(centred[(0,) * (centred.ndim - 2)])
    gappy = gaps.any()
    start = int(gaps.all(0).argmin()) if gappy else 0
    if 0 < start <= wanted.start:  # a window that begins late is cheaper with a factor of its own
        rest = factor[..., start : max(wanted.stop, seen), :]
        later = slice(wanted.start - start, wanted.stop - start)
        return condition(np.linalg.cholesky(rest @ rest.mT), centred[..., start:], later)
    if gappy and gaps.sum(1).min() > seen / 2:
        return _on_few_readings(factor, centred, ~gaps, wanted)
    block, link = factor[..., :seen, :seen], factor[..., wanted, :seen].mT
    innovations = _whiten(block, np.where(gaps, 0, centred) if gappy else centred)
    unseen = factor[..., wanted, seen:]
    variance = np.vecdot(unseen, unseen)[..., None, :].repeat(n, -2)
    log_root = np.log(block.diagonal(0, -2, -1)).sum(-1, keepdims=True).repeat(n, -1)
    for rows, free, log_scale in _free_directions(block, gaps) if gappy else ():
        innovations[..., rows, :] -= (free.mT @ (free @ innovations[..., rows, :, None]))[..., 0]
        moves = (free.reshape(*models, -1, seen) @ link).reshape(*free.shape[:-1], -1)
        variance[..., rows, :] += np.einsum("...gt,...gt->...t", moves, moves)
        log_root[..., rows] += log_scale
    return Conditional(innovations @ link, variance, np.vecdot(innovations, innovations), log_root)


def remaining_factor(factor: Floats, gaps: Mask, wanted: slice) -> Floats:
    """F such that F'F is the conditional covariance, for one curve with these gaps."""
    seen = len(gaps)
    effects = _whiten(factor[:seen, :seen], np.eye(seen)[gaps])
    free = np.linalg.qr(effects.T)[0].T  # seeded draws of saved forecasts depend on its signs
    return np.vstack([free @ factor[wanted, :seen].T, factor[wanted, seen : wanted.stop].T])


def whitening(covariance: Floats, places: Integers, real: Mask) -> tuple[Floats, Floats]:
    """The inverse Cholesky factor of each curve's readings, and its `log_root`."""
    root = np.linalg.cholesky(padded_blocks(covariance, places, real))
    return np.linalg.inv(root) * real[..., None], np.log(root.diagonal(0, -2, -1)).sum(-1)


def _on_few_readings(factor: Floats, centred: Floats, seen: Mask, wanted: slice) -> Conditional:
    """The textbook's formulae, whose systems are as small as the readings are few."""
    past, later = factor[..., : seen.shape[1], :], factor[..., wanted, :]
    covariance, links, whole = past @ past.mT, past @ later.mT, np.vecdot(later, later)
    found, known = [], np.where(seen, centred, 0)
    for rows in batches(len(seen), seen.sum(1).max() * whole.size):
        places, real = padded_places(seen[rows])
        inverse, log_root = whitening(covariance, places, real)
        readings = known[..., np.arange(len(seen))[rows, None], places]
        innovations = np.vecdot(inverse, readings[..., None, :])
        loadings = inverse @ links[..., places, :]
        variance = np.maximum(whole[..., None, :] - np.sum(loadings**2, axis=-2), 0)
        mean = (innovations[..., None, :] @ loadings)[..., 0, :]
        found.append((mean, variance, np.vecdot(innovations, innovations), log_root))
    each = zip(zip(*found, strict=True), (-2, -2, -1, -1), strict=True)
    return Conditional(*(np.concatenate(parts, axis) for parts, axis in each))


def _whiten(block: Floats, rows: Floats) -> Floats:
    found = np.empty((*block.shape[:-2], *rows.shape[-2:]))
    found[:] = rows
    for model in itertools.product(*map(range, block.shape[:-2])) if found.size else ():
        dtrsm(1.0, block[model].T, found[model].T, trans_a=1, overwrite_b=True)
    return found


def _free_directions(block: Floats, gaps: Mask) -> Iterator[tuple[Integers, Floats, Floats]]:
    """For batches of rows with gaps: orthonormal directions, and the change in `log_root`."""
    counts, columns, size = gaps.sum(1), np.flatnonzero(gaps.any(0)), gaps.shape[1]
    # The effect on the innovations of a change at each of those points, and of none.
    effects = _whiten(block, 1.0 * (np.r_[columns, -1][:, None] == np.arange(size)))
    gappy = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    for part in batches(len(gappy), counts.max() * block[..., 0].size, most_cells=60_000):
        rows = gappy[part]
        places, real = padded_places(gaps[rows][:, columns])
        own = effects[..., np.where(real, places, -1), :]
        root = np.linalg.cholesky(own @ own.mT + ~real[..., None] * np.eye(real.shape[1]))
        yield rows, np.linalg.inv(root) @ own, np.log(root.diagonal(0, -2, -1)).sum(-1)
