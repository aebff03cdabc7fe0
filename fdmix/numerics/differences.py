"""Derivatives of unsmoothed values, as accurate at the ends and across gaps as elsewhere."""

from __future__ import annotations

import math

import numpy as np

from fdmix.numerics.arrays import Floats


def derivative(t: Floats, values: Floats, order: int) -> Floats:
    """That of a polynomial through the nearest `2 * order + 1` points, along the last axis."""
    if order == 1:
        return np.gradient(values, t, axis=-1, edge_order=2 if len(t) > 2 else 1)
    width = min(2 * order + 1, len(t))
    starts = (np.arange(len(t)) - order).clip(0, len(t) - width)
    near = starts[:, None] + np.arange(width)
    offsets = t[near] - t[:, None]
    reach = np.abs(offsets).max(1, keepdims=True)
    powers = (offsets / reach)[..., None] ** np.arange(min(width, order + 4))
    weights = np.linalg.pinv(powers)[:, order] * math.factorial(order) / reach**order
    # The weights add up to 0, so a level can be taken out before it costs any digits.
    return sum(
        (weights[:, j] * (values[..., near[:, j]] - values) for j in range(width)), 0 * values
    )
