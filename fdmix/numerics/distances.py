"""Distances between the rows of two tables. With `b` None, they are among those of `a`."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, batches, observed_mean

_CANCELLED = 1e-8  # of the squared sizes: a squared distance below this is worked out directly
#: The steps of a warp along each curve: its slope is from 1/4 to 4.
_MOVES = ((1, 1), (1, 2), (2, 1), (2, 3), (3, 2), (1, 3), (3, 1), (1, 4), (4, 1))


def l2(a: Floats, b: Floats | None, weights: Floats) -> Floats:
    """The L2 distance at the points that both have, scaled up to the domain; NaN for none."""
    root, centre = np.sqrt(weights), np.nan_to_num(observed_mean(a))
    x = (a - centre) * root
    y = x if b is None else (b - centre) * root
    if np.isnan(x.sum() + y.sum()):
        (x, in_x), (y, in_y) = ((np.nan_to_num(each), 1.0 - np.isnan(each)) for each in (x, y))
        shared = (in_x * weights) @ in_y.T / weights.sum()
        squares = (x**2 @ in_y.T + in_x @ (y**2).T - 2 * x @ y.T).clip(0)
        return _mirrored(np.sqrt(squares / np.where(shared > 0, shared, np.nan)), b is None)
    own, others = np.einsum("ij,ij->i", x, x), np.einsum("ij,ij->i", y, y)
    found = x @ y.T  # which is exactly symmetric if they are the same
    for rows in batches(len(x), len(y), 50_000):  # that stay in the processor's cache
        part, sizes = found[rows], own[rows, None] + others
        part *= -2
        part += sizes
        sizes *= _CANCELLED
        i, j = np.divmod(np.flatnonzero(part <= sizes), len(y))
        part[i, j] = np.sum((x[rows][i] - y[j]) ** 2, axis=1)
        np.sqrt(part, out=part)
    return found


def pointwise(a: Floats, b: Floats | None, weights: Floats, largest: bool) -> Floats:
    """The integral of the absolute difference, or its `largest` value. Gaps are as in `l2`."""
    from scipy.spatial.distance import cdist

    x, y = (each[:, weights > 0] for each in (a, a if b is None else b))
    weights = weights[weights > 0]
    if not np.isnan(x.sum() + y.sum()):
        return cdist(x, y, "chebyshev") if largest else cdist(x * weights, y * weights, "cityblock")
    found = np.empty((len(x), len(y)))
    for rows in batches(len(x), y.size):
        apart = np.abs(x[rows, None] - y)
        found[rows] = (
            np.fmax.reduce(apart, 2)
            if largest
            else observed_mean(apart, 2, weights) * weights.sum()
        )
    return _mirrored(found, b is None)


def elastic(a: Floats, b: Floats | None) -> Floats:
    """The least distance between the square roots of the slopes, over all warps of time.

    The rows are complete, on an even grid, and joined by straight lines (Srivastava et al., 2011).
    """
    x, y = (np.sign(d) * np.sqrt(np.abs(d)) for d in (np.diff(a), np.diff(a if b is None else b)))
    i, j = np.triu_indices(len(x), 1) if b is None else np.indices((len(x), len(y))).reshape(2, -1)
    size, found = max(np.abs(x).max(), np.abs(y).max()) + TINY, np.zeros((len(x), len(y)))
    for pairs in batches(len(i), x.shape[1], 20_000):
        first, second = x[i[pairs]].T / size, y[j[pairs]].T / size
        squares = np.sum(first**2 + second**2, axis=0) - 2 * _best_match(first, second)
        unwarped = np.sum((first - second) ** 2, axis=0)  # which has no rounding for equal curves
        found[i[pairs], j[pairs]] = size * np.sqrt(squares.clip(0, unwarped))
    return found + found.T if b is None else found


def _best_match(x: Floats, y: Floats) -> Floats:
    """Each pair's largest inner product, by dynamic programming. Both are over (cell, pair)."""
    size, x, y = len(x), np.ascontiguousarray(x), np.ascontiguousarray(y)
    # For each move, and each of its cells of x: what that cell meets of y, wherever the move ends.
    met = {
        (k, m): [
            sum(w * y[c : size - m + 1 + c] for c, w in enumerate(row) if w)
            for row in _overlaps(k, m)
        ]
        for k, m in _MOVES
        if max(k, m) <= size
    }
    best = [np.full((size + 1, x.shape[1]), -np.inf)]
    best[0][0] = 0
    for i in range(1, size + 1):
        row = np.full(best[0].shape, -np.inf)
        for (k, m), cells in met.items():
            if k <= i:
                gain = best[-k][:-m] + x[i - k] * cells[0]
                for cell in range(1, k):
                    gain += x[i - k + cell] * cells[cell]
                np.maximum(row[m:], gain, out=row[m:])
        best = [*best[-3:], row]
    return best[-1][-1]


def _overlaps(k: int, m: int) -> Floats:
    """The overlaps of k cells with m that are stretched over them, times the stretch's root."""
    a, b = np.arange(k + 1)[:, None] / k, np.arange(m + 1) / m
    return (np.minimum(a[1:], b[1:]) - np.maximum(a[:-1], b[:-1])).clip(0) * np.sqrt(k * m)


def _mirrored(found: Floats, symmetric: bool) -> Floats:
    """The distances made exactly symmetric, if they should be, as SciPy asks."""
    return np.triu(found, 1) + np.triu(found, 1).T if symmetric else found
