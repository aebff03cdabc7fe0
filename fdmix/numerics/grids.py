"""Values on a grid: quadrature weights, moving to another grid, bins and derivatives."""

from __future__ import annotations

import math

import numpy as np

from fdmix.numerics.arrays import Floats, Integers


def trapezoid_weights(t: Floats) -> Floats:
    """Each point stands for the cell that reaches halfway to its neighbours."""
    if len(t) == 1:
        return np.ones(1)
    return np.diff(np.r_[t[0], (t[1:] + t[:-1]) / 2, t[-1]])


def step_weights(t: Floats) -> Floats:
    """Each point stands for the interval that it opens; the last is as long as the one before."""
    return np.r_[np.diff(t), t[-1] - t[-2]] if len(t) > 1 else np.ones(1)


def typical_step(t: Floats) -> float:
    return float(np.median(np.diff(t))) if len(t) > 1 else 1.0


def tolerance(t: Floats) -> float:
    """Times closer than this are one time that was rounded in two ways."""
    return 1e-4 * float(np.diff(t).min()) if len(t) > 1 else 1e-9 * max(abs(t[0]), 1e-9)


def same_grid(a: Floats, b: Floats) -> bool:
    return len(a) == len(b) and bool(np.abs(a - b).max() <= tolerance(a))


def nearest(t: Floats, at: Floats) -> Integers:
    return np.searchsorted((t[1:] + t[:-1]) / 2, at)


def locate(t: Floats, at: Floats) -> Integers | None:
    """The position in `t` of each of `at`, or None if any is not a point of it."""
    index = nearest(t, at)
    return index if np.abs(t[index] - at).max() <= tolerance(t) else None


def interpolate(t: Floats, values: Floats, at: Floats) -> Floats:
    """Join complete values by straight lines along the last axis; constant beyond the ends."""
    position = np.interp(at, t, np.arange(len(t)))
    left = position.astype(int)
    right, share = np.minimum(left + 1, len(t) - 1), position - left
    return values[..., left] * (1 - share) + values[..., right] * share


def values_at(t: Floats, values: Floats, at: Floats) -> Floats:
    """As `interpolate`, but a point of the grid keeps its value even beside a gap."""
    closest = nearest(t, at)
    on_grid = np.abs(t[closest] - at) <= tolerance(t)
    return np.where(on_grid, values[:, closest], interpolate(t, values, at))


def bridge_gaps(t: Floats, values: Floats, *, hold_ends: bool = True) -> Floats:
    """Fill each row's gaps by straight lines. A row with no observation stays empty."""
    missing = np.isnan(values)
    filled = values.copy()
    beyond = None if hold_ends else np.nan
    for row in np.flatnonzero(missing.any(1) & ~missing.all(1)):
        seen = ~missing[row]
        filled[row] = np.interp(t, t[seen], values[row, seen], left=beyond, right=beyond)
    return filled


def bin_starts(size: int, most: int) -> Integers:
    """Where runs of neighbouring points begin, so that there are at most `most` runs."""
    return np.arange(0, size, -(-size // most))


def bin_sums(values: Floats, starts: Integers) -> Floats:
    return values if len(starts) == values.shape[-1] else np.add.reduceat(values, starts, axis=-1)


def bin_means(values: Floats, starts: Integers) -> Floats:
    return bin_sums(values, starts) / np.diff(np.r_[starts, values.shape[-1]])


def derivative(t: Floats, values: Floats, order: int) -> Floats:
    """The derivative along the last axis, of polynomials through `2 * order + 1` near points."""
    if order == 1:
        return np.gradient(values, t, axis=-1, edge_order=2 if len(t) > 2 else 1)
    width = min(2 * order + 1, len(t))
    starts = (np.arange(len(t)) - order).clip(0, len(t) - width)
    near = starts[:, None] + np.arange(width)
    offsets = t[near] - t[:, None]
    reach = np.abs(offsets).max(1, keepdims=True)
    powers = (offsets / reach)[..., None] ** np.arange(min(width, order + 4))
    weights = np.linalg.pinv(powers)[:, order] * math.factorial(order) / reach**order
    # The weights add up to 0, so a constant can be taken out before it costs any digits.
    return sum(
        (weights[:, j] * (values[..., near[:, j]] - values) for j in range(width)), 0 * values
    )
