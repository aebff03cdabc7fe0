"""Mixtures of Student's t with four degrees of freedom, whose functions have closed forms.

Probabilities are handled as scores, the t quantiles that they correspond to, which keeps the far
tails exact. The components of a mixture lie along the first axis.
"""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats

DEGREES = 4


def score_of(probability: Floats) -> Floats:
    """The quantile function."""
    tail = np.minimum(probability, 1 - probability)
    return np.sign(probability - 0.5) * _distance_of(tail)


def probability_of(score: Floats) -> Floats:
    """The distribution function."""
    return _tail(-score)


def density(x: Floats, weights: Floats, centres: Floats, scales: Floats) -> Floats:
    return (0.375 * weights / scales * (1 + ((x - centres) / scales) ** 2 / 4) ** -2.5).sum(0)


def scores(x: Floats, weights: Floats, centres: Floats, scales: Floats) -> Floats:
    """The score of the mixture's distribution function at x."""
    z = (x - centres) / scales
    tail = _tail(np.abs(z))
    below = (weights * np.where(z < 0, tail, 1 - tail)).sum(0)
    above = (weights * np.where(z < 0, 1 - tail, tail)).sum(0)
    return np.sign(below - above) * _distance_of(np.minimum(below, above))


def quantiles(score: Floats, weights: Floats, centres: Floats, scales: Floats) -> Floats:
    """The inverse of `scores`, by Newton's method within a shrinking bracket."""
    side = np.where(score > 0, -1.0, 1.0)  # an upper quantile is a lower one of the mirror image
    centres, target = side * centres, _tail(np.abs(score))
    each = centres - np.abs(score) * scales
    low, high, x = each.min(0), each.max(0), (weights * each).sum(0)
    densities, width = 0.375 * weights / scales, high - low
    for _ in range(100):
        z = (x - centres) / scales
        mass = (weights * _tail(-z)).sum(0)
        pending = np.abs(mass - target) > 1e-9 * target
        if not pending.any():
            break
        low, high = np.where(mass < target, x, low), np.where(mass < target, high, x)
        spread = 1 + z * z / 4
        slope = (densities / (spread * spread * np.sqrt(spread))).sum(0)
        step = mass * np.log(mass / target) / slope
        good = (x - step >= low) & (x - step <= high) & (np.abs(step) < 0.7 * width)
        moved = np.where(good, x - step, (low + high) / 2)
        x, width = np.where(pending, moved, x), np.abs(moved - x)
    return side * x


def _tail(z: Floats) -> Floats:
    """The probability above z."""
    root = np.sqrt(z * z + 4)
    rest = 4 / (root * (root + np.abs(z)))  # 1 - |z| / root, without cancellation
    rest = np.where(z < 0, 2 - rest, rest)
    return rest * rest * (3 - rest) / 4


def _distance_of(tail: Floats) -> Floats:
    root = np.sqrt(np.clip(4 * tail * (1 - tail), 1e-200, 1))
    return 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))
