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
_LEAST_POINTS = 5  # to tell a signal from noise
_COVERAGE_BLUR = 0.05  # of the domain, over which the count of the readings is averaged


def for_components(t: Floats, sums: Floats, counts: Floats) -> tuple[float, float]:
    """Gaussian bandwidths for the mean and the covariance, or 0 where one is best left as it is.

    `sums` and `counts` are those of the readings, over (curve, point).
    """
    if len(t) < _LEAST_POINTS:
        return 0.0, 0.0
    rows = _mean_and_components(t, sums, counts)
    totals = np.vecdot(rows, rows) + TINY
    curved = to_cosines(_less_lines(t, rows, counts))[:, 1:] ** 2
    signal, noise = _signal_and_noise(curved)

    widths = np.geomspace(_LEAST, len(t) / 4, _CANDIDATES)
    passed = _transfer(widths, len(t))
    variance = noise * np.sum(passed**2, axis=1)
    of_mean = signal[0] @ (1 - passed.T) ** 2 + variance[0]

    # An eigenfunction is scaled afresh, so only its angle to the truth counts.
    straight = np.maximum(totals - curved.sum(1), 0)[:, None]  # a local line keeps this part whole
    along = straight + signal @ passed.T
    squares = straight + signal @ passed.T**2 + variance + TINY
    errors = straight + signal.sum(1, keepdims=True) - along**2 / squares
    # A weak component's error matters more than its size says, but that of mere noise not at all.
    weights = np.maximum(1 - len(t) * noise[:, 0] / totals, 1e-6) / np.sqrt(totals)
    of_components = weights[1:] @ errors[1:]

    widths *= np.ptp(t) / (len(t) - 1)
    widths[0] = 0
    return float(widths[of_mean.argmin()]), float(widths[of_components.argmin()])


def _mean_and_components(t: Floats, sums: Floats, counts: Floats) -> Floats:
    """Their raw estimates as rows, each scaled along the grid so that its noise is about even."""
    total = counts.sum(0)
    root, mean = np.sqrt(np.maximum(total, 1)), sums.sum(0) / np.maximum(total, 1)
    variances, vectors = eigen.from_factor((sums - counts * mean) / root, np.ones(len(t)), _LEADING)
    components = (np.sqrt(variances)[:, None] * vectors)[:_LEADING] / root
    rows = bridge_gaps(t, np.where(total > 0, np.vstack([mean, components]), np.nan))
    rows[0] -= rows[0].mean()
    return rows / (np.abs(rows).max() or 1) * _coverage(counts)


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
