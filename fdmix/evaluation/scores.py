"""Scores of a forecast distribution at each point."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats

NAMES = ("squared error", "coverage", "width", "interval score", "crps", "absolute error", "bias")

#: Midpoints of equal steps, so that a mean over them is an integral over all levels.
LEVELS = (np.arange(50) + 0.5) / 50
#: The central intervals that pairs of those levels bound.
NOMINAL = 1 - 2 * LEVELS[:25][::-1]


def coverage(truth: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper))


def interval_score(truth: Floats, lower: Floats, upper: Floats, level: float) -> Floats:
    """Winkler's score: the width, and a penalty in proportion to any miss."""
    miss = np.abs(truth - np.clip(truth, lower, upper))
    return upper - lower + 2 / (1 - level) * miss


def crps(truth: Floats, quantiles: Floats) -> Floats:
    """Twice the pinball loss, integrated over the quantiles at `LEVELS` along the first axis."""
    excess = np.moveaxis(truth - quantiles, 0, -1)
    return 2 * (excess * (LEVELS - (excess < 0))).mean(-1)


def calibration(truth: Floats, quantiles: Floats) -> Floats:
    """How many points each of the `NOMINAL` intervals holds."""
    half = len(NOMINAL)
    return np.nansum(coverage(truth, quantiles[:half][::-1], quantiles[half:]), axis=(1, 2))
