"""How much to smooth the mean and the covariance of a set of curves.

The error of a covariance surface is ruled by its first component, so cross-validating it is blind
to the others. Here each leading component has its say. Its raw estimate is a smooth function plus
noise, and the marginal likelihood tells the two apart, frequency by frequency. That gives the error
that any bandwidth would leave in it, with no folds and no surface.
"""

from __future__ import annotations

import numpy as np

from fdmix.numerics import eigen
from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.frequencies import blur, to_cosines
from fdmix.numerics.grids import bridge_gaps

_LEADING = 6  # components that have a say
_ORDER = 6  # a smooth function's spectrum falls by this power, as a quintic spline's does
_CANDIDATES = 40  # of each search
_LEAST = 0.4  # steps: a Gaussian kernel that is so narrow hardly smooths
_ROUGH_SHARE = 0.01  # of the variance may count as noise, even if many curves have it in common
_WIDEST = 0.125  # of the domain: a wider kernel would lose the components that noise hides
_COST_OF_BIAS = 8  # where nothing corrects it, and it blurs every group's fit alike
_LEAST_POINTS = 5  # to tell a signal from noise
_COVERAGE_BLUR = 0.05  # of the domain, over which the count of the readings is averaged


def for_components(t: Floats, sums: Floats, counts: Floats, refined: bool) -> tuple[float, float]:
    """Gaussian bandwidths for the mean and the covariance, or 0 where one is best left as it is.

    `sums` and `counts` are those of the readings, over (curve, point). If the fit will be
    `refined`, its variances are estimated again, so it does not matter that smoothing shrinks them.
    """
    if len(t) < _LEAST_POINTS:
        return 0.0, 0.0
    rows, by_chance = _mean_and_components(t, sums, counts)
    totals = np.vecdot(rows, rows) + TINY
    curved = to_cosines(_less_lines(t, rows, counts))[:, 1:] ** 2
    signal, rough = _signal_and_noise(curved)
    # What is rough is still signal, if it is much of the variance and many curves have it.
    slight = _ROUGH_SHARE * np.r_[totals[0], np.full(len(rows) - 1, totals[1:].sum())] / len(t)
    noise = np.minimum(rough, np.maximum(by_chance, slight)[:, None])
    signal += rough - noise

    widths = np.geomspace(_LEAST, _WIDEST * len(t), _CANDIDATES)
    passed = _transfer(widths, len(t))
    variance = noise * np.sum(passed**2, axis=1)
    bias = signal @ (1 - passed.T) ** 2
    errors = _COST_OF_BIAS * bias + variance
    if refined:  # only the angle to the truth counts
        straight = np.maximum(totals - curved.sum(1), 0)[:, None]  # which a local line keeps whole
        along = straight + signal @ passed.T
        squares = straight + signal @ passed.T**2 + variance + TINY
        errors = straight + signal.sum(1, keepdims=True) - along**2 / squares
    # A weak component's error matters more than its size says, but that of mere noise not at all.
    weights = np.maximum(1 - len(t) * noise[:, 0] / totals, 1e-6) / np.sqrt(totals)
    for_pairs = np.argmin(weights[1:] @ errors[1:])
    for_mean = np.argmin(bias[0] + variance[0])
    if not refined:  # the means of groups differ as the components do
        for_mean = min(errors[0].argmin(), for_pairs)
    widths[0] = 0
    return _in_time(widths[for_mean], t), _in_time(widths[for_pairs], t)


def _in_time(width: float, t: Floats) -> float:
    """A width in steps as one in time, with the same squared bias: the densest parts rule that."""
    reach = min(int(4 * width) + 1, len(t) - 1)
    steps = (t[reach:] - t[:-reach]) / reach
    return float(width * steps.min() * np.mean((steps.min() / steps) ** 4) ** -0.25)


def _mean_and_components(t: Floats, sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Their raw estimates as rows, and the most noise that unrelated curves would give each.

    The rows are scaled along the grid so that their noise is about even.
    """
    total = counts.sum(0)
    root, mean = np.sqrt(np.maximum(total, 1)), sums.sum(0) / np.maximum(total, 1)
    centred = (sums - counts * mean) / root
    variances, vectors = eigen.from_factor(centred, np.ones(len(t)), _LEADING)
    variances, vectors = variances[:_LEADING, None], vectors[:_LEADING]
    components = np.sqrt(variances) * vectors / root
    rows = bridge_gaps(t, np.where(total > 0, np.vstack([mean, components]), np.nan))
    rows[0] -= rows[0].mean()

    # A row is a weighted sum of the curves. The edge of Marchenko and Pastur allows for its choice.
    weights = vectors @ centred.T / np.sqrt(variances + TINY)
    roughness = _roughness(centred, weights[: min(centred.shape) // 3])
    by_chance = np.r_[roughness.sum(), weights**2 @ roughness]
    by_chance *= (1 + np.sqrt(len(sums) / len(t))) ** 2
    scale = np.abs(rows).max() or 1
    return rows / scale * _coverage(counts), by_chance / scale**2


def _roughness(centred: Floats, scores: Floats) -> Floats:
    """The variance from point to point in what the other curves' components leave of each curve."""
    left = centred - scores.T @ (scores @ centred)
    unexplained = (1 - np.sum(scores**2, axis=0)) * (1 - len(scores) / centred.shape[1])
    return np.mean(np.diff(left) ** 2, axis=1) / 2 / np.maximum(unexplained, 1e-3) ** 2


def _coverage(counts: Floats) -> Floats:
    return np.sqrt(np.maximum(blur(counts.sum(0), _COVERAGE_BLUR), 0))


def _less_lines(t: Floats, rows: Floats, counts: Floats) -> Floats:
    lines = np.linalg.qr((_coverage(counts) * np.array([np.ones(len(t)), t - t.mean()])).T)[0]
    return rows - rows @ lines @ lines.T


def _signal_and_noise(power: Floats) -> tuple[Floats, Floats]:
    """From the squared cosines of some rows: the signal's expected ones, and each row's noise."""
    frequencies = np.pi * np.arange(1, power.shape[1] + 1) / (power.shape[1] + 1)
    # Each candidate is a frequency at which signal and noise are equal.
    crossings = np.geomspace(frequencies[0] / 3, 10 * np.pi, 2 * _CANDIDATES)
    ratios = (crossings[:, None] / (2 * np.sin(frequencies / 2))) ** _ORDER
    freedom = power.shape[1] - 1  # less one for the line
    noises = power @ (1 / (1 + ratios)).T / freedom
    best = np.argmin(np.log1p(ratios).sum(1) + freedom * np.log(noises + TINY), axis=1)
    noise, shares = np.take_along_axis(noises, best[:, None], 1), (ratios / (1 + ratios))[best]
    return shares**2 * power + shares * noise, noise


def _transfer(widths: Floats, size: int) -> Floats:
    """What Gaussian kernels of so many steps keep of each cosine but the constant."""
    aliases = np.pi * (np.arange(size) / size - np.array([0, 2, -2])[:, None, None])
    kept = np.exp(-0.5 * np.minimum((widths[:, None] * aliases) ** 2, 100)).sum(0)
    return kept[:, 1:] / kept[:, :1]
