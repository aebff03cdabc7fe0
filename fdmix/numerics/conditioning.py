"""Condition a Gaussian curve on its first points, given the Cholesky factor L in time order.

A curve is L e, with independent innovations e, and its first s points fix the first s of them.
So the leading block of one factor serves every cut-off. A gap leaves one direction of those
innovations free, and least squares settles it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm

from fdmix.numerics.arrays import Floats, Integers, Mask, batches, padded_places


class Conditional(NamedTuple):
    mean: Floats  # (curve, point)
    variance: Floats  # (curve, point)
    distance: Floats  # the squared Mahalanobis distance of the observed points
    log_root: Floats  # half the log determinant of their covariance


def condition(factor: Floats, centred: Floats, wanted: slice) -> Conditional:
    """The `wanted` points given the first ones, `centred`, which are NaN in their gaps."""
    n, seen = centred.shape
    gaps = np.isnan(centred)
    gappy = gaps.any()
    start = int(gaps.all(0).argmin()) if gappy else 0
    if 0 < start <= wanted.start:  # a window that begins late is cheaper with a factor of its own
        rest = factor[start : max(wanted.stop, seen)]
        later = slice(wanted.start - start, wanted.stop - start)
        return condition(np.linalg.cholesky(rest @ rest.T), centred[:, start:], later)
    block, link = factor[:seen, :seen], factor[wanted, :seen]
    innovations = _whiten(block, np.where(gaps, 0, centred) if gappy else centred)
    unseen = factor[wanted, seen:]
    variance = np.full((n, len(link)), np.vecdot(unseen, unseen))
    log_root = np.full(n, np.log(block.diagonal()).sum())
    for rows, free, log_scale in _free_directions(block, gaps) if gappy else ():
        innovations[rows] -= (free.mT @ (free @ innovations[rows, :, None]))[..., 0]
        variance[rows] += ((free @ link.T) ** 2).sum(1)
        log_root[rows] += log_scale
    return Conditional(
        innovations @ link.T, variance, np.vecdot(innovations, innovations), log_root
    )


def remaining_factor(factor: Floats, gaps: Mask, wanted: slice) -> Floats:
    """F such that F'F is the conditional covariance, for one curve with these gaps."""
    seen = len(gaps)
    directions = _free_directions(factor[:seen, :seen], gaps[None])
    from_gaps = [free[0] @ factor[wanted, :seen].T for _, free, _ in directions]
    return np.vstack([*from_gaps, factor[wanted, seen : wanted.stop].T])


def _whiten(block: Floats, rows: Floats) -> Floats:
    return dtrsm(1.0, block.T, rows.T, trans_a=1).T if rows.size else rows


def _free_directions(block: Floats, gaps: Mask) -> Iterator[tuple[Integers, Floats, Floats]]:
    """For batches of rows with gaps: orthonormal directions, and the change in `log_root`."""
    if not gaps.any():
        return
    counts, columns = gaps.sum(1), np.flatnonzero(gaps.any(0))
    effects = np.zeros(block.shape)  # of a change at each point on the innovations
    effects[columns] = _whiten(block, 1.0 * (columns[:, None] == np.arange(len(block))))
    gappy = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    for part in batches(len(gappy), counts.max() * len(block), most_cells=200_000):
        rows = gappy[part]
        places, real = padded_places(gaps[rows])
        free, triangle = np.linalg.qr((effects[places] * real[..., None]).mT)
        scales = np.where(real, np.abs(triangle.diagonal(axis1=1, axis2=2)), 1)
        yield rows, free.mT * real[..., None], np.log(scales).sum(1)
