"""Local linear smoothers of a line and of a surface, and their bandwidths by cross-validation.

On a common grid a product kernel separates, so every moment of a local fit is a matrix product
of the counts or sums at the grid points. A smoother is built from the counts and is then linear
in the sums. Where a window holds too little to carry a line, it is doubled until it does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fdmix.errors import InputError, check_choice, name_of
from fdmix.numerics.arrays import Floats, Mask, batches
from fdmix.numerics.grids import typical_step

#: The bandwidth at which each kernel has a standard deviation of 1.
KERNELS = {"gaussian": 1.0, "epanechnikov": 5**0.5}

#: One of those by name, or a function from an array of scaled distances to their weights.
Kernel = str | Callable[[Floats], ArrayLike]

_REACH = np.linspace(0, 10, 2001)  # scaled distances, beyond which every kernel is cut off

_LEAST_MASS = 1e-4  # of kernel weight in a window, where an observation at its centre has 1
_MOST_LEVERAGE = 100.0  # beyond this a local line extrapolates wildly
_RIDGE = 1e-12  # turns the line through a single point into a constant

_CANDIDATES = 9
_ALIKE = 0.05  # weights that differ by no more give the same smooth, for choosing a bandwidth
_LEAST_PAIRS = 10  # of curves at each pair of points, to try an unsmoothed surface


class _Stage(NamedTuple):
    """One bandwidth's part of a fit: the factors of the 0th and the 1st moment of the sums."""

    k0: Floats
    k1: Floats
    intercept: Floats
    slope: Floats


def kernel_weights(offsets: Floats, kernel: Kernel) -> Floats:
    """The kernel at offsets in units of the bandwidth, scaled to 1 at the centre."""
    if kernel == "epanechnikov":
        return np.maximum(1 - offsets**2, 0)
    # Cut far out in the tails, where products of weights would be slow subnormal numbers.
    distances = np.minimum(np.abs(offsets), _REACH[-1])
    if callable(kernel):
        weights = np.asarray(kernel(distances), dtype=float) / np.asarray(kernel(_REACH[:1]))[0]
    else:
        weights = np.exp(-0.5 * distances**2)
    return weights * (distances < _REACH[-1])


def unit_bandwidth(kernel: Kernel) -> float:
    """The bandwidth at which it has a standard deviation of 1."""
    if not callable(kernel):
        return KERNELS[kernel]
    weights = kernel_weights(_REACH, kernel)
    return float(np.sqrt(np.trapezoid(weights) / np.trapezoid(weights * _REACH**2)))


def check_kernel(kernel: Any) -> None:
    if not callable(kernel):
        check_choice("kernel", kernel, KERNELS)
        return
    wanted = "it must take an array of distances in bandwidths, and return a weight for each"
    try:
        weights = np.asarray(kernel(_REACH.copy()), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"kernel={name_of(kernel)} raised {error!r:.80}; {wanted}. np.vectorize makes such a "
            "function from one of a single number."
        ) from error
    if weights.shape != _REACH.shape or not np.isfinite(weights).all():
        raise InputError(f"kernel={name_of(kernel)} gave no such weights: {wanted}.")
    if (weights < 0).any() or not weights[:2].all():
        raise InputError(
            f"kernel={name_of(kernel)} must be positive near 0 and nowhere negative; cut it off as "
            "in np.maximum(1 - u**2, 0)."
        )


def _stages(
    t: Floats,
    offsets: Floats,
    allowed: Mask | bool,
    bandwidth: float,
    kernel: Kernel,
    design: Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]],
) -> list[_Stage]:
    """Widen until every target has a sound fit. `design` gives (mass, leverage, tilt)."""
    span = float(t[-1] - t[0]) or 1.0
    bandwidth = float(np.clip(bandwidth, np.diff(t).min(initial=span) / 16, 100 * span))
    stages, pending = [], np.array(True)
    while pending.any():
        scaled = offsets / bandwidth
        k0 = kernel_weights(scaled, kernel) * allowed
        k1 = k0 * scaled
        mass, leverage, tilt = design(k0, k1, k1 * scaled)
        sound = (mass > _LEAST_MASS) & (leverage < _MOST_LEVERAGE)
        last = bandwidth > 2 * span  # what is still unsound then gets a local constant
        share = (pending & (sound | last)) / mass
        stages.append(_Stage(k0, k1, np.where(sound, leverage, 1) * share, -tilt * sound * share))
        pending = pending & ~sound & (not last)
        bandwidth *= 2
    return stages


class LineSmoother:
    """The local linear fit at `at` to observations at `t`; leading axes are separate fits.

    With `leave_out`, the fit at a point ignores the observations at that very point.
    """

    def __init__(
        self,
        t: Floats,
        counts: Floats,
        bandwidth: float,
        kernel: Kernel = "gaussian",
        *,
        at: Floats | None = None,
        leave_out: bool = False,
    ) -> None:
        def design(k0: Floats, k1: Floats, k2: Floats) -> tuple[Floats, Floats, Floats]:
            mass = np.maximum(counts @ k0, 1e-100)
            centre = counts @ k1 / mass
            tilt = centre / (np.maximum(counts @ k2 / mass - centre**2, 0) + _RIDGE)
            return mass, 1 + centre * tilt, tilt

        offsets = t[:, None] - (t if at is None else at)
        allowed = offsets != 0 if leave_out else True
        self.stages = _stages(t, offsets, allowed, bandwidth, kernel, design)

    def __call__(self, sums: Floats) -> Floats:
        parts = [s.intercept * (sums @ s.k0) + s.slope * (sums @ s.k1) for s in self.stages]
        return sum(parts[1:], parts[0])


class SurfaceSmoother:
    """The local plane at each pair of grid points; leading axes are separate fits."""

    def __init__(self, t: Floats, counts: Floats, bandwidth: float, kernel: Kernel) -> None:
        def design(k0: Floats, k1: Floats, k2: Floats) -> tuple[Floats, Floats, Floats]:
            flat = counts @ k0.T
            mass = np.maximum(k0 @ flat, 1e-100)
            centre = k1 @ flat / mass
            spread = np.maximum(k2 @ flat / mass - centre**2, 0) + _RIDGE
            cross = k1 @ counts @ k1.T / mass - centre * centre.mT
            determinant = np.maximum(spread * spread.mT - cross**2, _RIDGE**2)
            tilt = (spread.mT * centre - cross * centre.mT) / determinant
            pull = centre * tilt
            return mass, 1 + np.abs(pull + pull.mT), tilt

        self.stages = _stages(t, t - t[:, None], True, bandwidth, kernel, design)

    def __call__(self, sums: Floats) -> Floats:
        half = np.zeros(())
        for stage in self.stages:
            flat = sums @ stage.k0.T
            half = half + stage.intercept / 2 * (stage.k0 @ flat) + stage.slope * (stage.k1 @ flat)
        return half + half.mT


def cross_surface(
    s: Floats,
    t: Floats,
    sums: Floats,
    counts: Floats,
    bandwidths: tuple[float, float],
    kernel: Kernel,
) -> Floats:
    """The local plane at each point of two grids. Along one with a bandwidth of 0, it is exact."""
    spans = np.array([np.ptp(s) or 1.0, np.ptp(t) or 1.0])
    steps = [np.diff(grid).min(initial=span) for grid, span in zip((s, t), spans, strict=True)]
    widths = np.clip(bandwidths, np.array(steps) / 16, 100 * spans)
    surface, pending = np.zeros(sums.shape), np.ones(sums.shape, dtype=bool)
    while pending.any():
        u, v = ((grid - grid[:, None]) / width for grid, width in zip((s, t), widths, strict=True))
        rows = [kernel_weights(u, kernel) * u**power for power in range(3)]
        columns = [(kernel_weights(v, kernel) * v**power).T for power in range(3)]
        mass = np.maximum(rows[0] @ counts @ columns[0], 1e-100)
        ms, mt, mss, mst, mtt = (
            rows[i] @ counts @ columns[j] / mass
            for i, j in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
        )
        y, ys, yt = (rows[i] @ sums @ columns[j] / mass for i, j in ((0, 0), (1, 0), (0, 1)))
        ss, tt = np.maximum(mss - ms**2, 0) + _RIDGE, np.maximum(mtt - mt**2, 0) + _RIDGE
        st = mst - ms * mt
        determinant = np.maximum(ss * tt - st**2, _RIDGE**2)
        along_s, along_t = (tt * ms - st * mt) / determinant, (ss * mt - st * ms) / determinant
        sound = (mass > _LEAST_MASS) & (1 + np.abs(ms * along_s + mt * along_t) < _MOST_LEVERAGE)
        plane = y - sound * (along_s * (ys - ms * y) + along_t * (yt - mt * y))
        surface[pending] = plane[pending]
        pending &= ~sound & (widths <= 2 * spans).any()
        widths = 2 * widths
    return surface


def candidate_bandwidths(t: Floats, kernel: Kernel, *, for_mean: bool = False) -> Floats:
    """Bandwidths from about half the grid's step to a quarter of its length, in equal ratios.

    Many curves may need no smoothing of their mean, so that has one more, which does next to none.
    """
    least = 0.6 * typical_step(t)
    usual = np.geomspace(least, max((t[-1] - t[0]) / 4, 2 * least), _CANDIDATES)
    if for_mean:  # on an uneven grid, that takes a window within its shortest step
        shortest = 0.3 * np.diff(t).min(initial=np.inf)
        usual = np.r_[[shortest] * bool(shortest < least / 3), least / 2, usual]
    return unit_bandwidth(kernel) * usual


def _least_loss(choices: Floats, loss: Callable[[float], float], patience: float = np.inf) -> float:
    """The choice of least loss. The search goes up, until `patience` in a row are no better."""
    best, least = 0, loss(choices[0])
    for i in range(1, len(choices)):
        if i > best + patience:
            break
        if (found := loss(choices[i])) < least - 1e-12 * abs(least):
            best, least = i, found
    return float(choices[best])


def bandwidth_by_folds(t: Floats, sums: Floats, counts: Floats, kernel: Kernel) -> float:
    """The bandwidth of a line or surface that best predicts each fold from the others.

    `sums` and `counts` have one line or surface for each fold. Both add over curves, so leaving
    a fold out is a subtraction. For a surface, 0 says that no smoothing is best.
    """
    smoother = LineSmoother if sums.ndim == 2 else SurfaceSmoother
    rest_sums, rest_counts = sums.sum(0) - sums, counts.sum(0) - counts
    size = rest_counts.max(axis=tuple(range(1, sums.ndim)), keepdims=True).clip(1)
    rest_sums, rest_counts = rest_sums / size, rest_counts / size
    alike = (np.abs(rest_counts - rest_counts[0]) <= _ALIKE * rest_counts[0]).all()
    if alike:  # each fold's means take the weights of the first, so one smoother serves them all
        rest_sums *= rest_counts[0] / np.where(rest_counts > 0, rest_counts, 1)
        rest_counts[:] = rest_counts[0]

    def loss(bandwidth: float) -> float:
        total, smooth = 0.0, smoother(t, rest_counts[0], bandwidth, kernel)
        for fold in range(len(sums)):
            if fold and not alike:
                smooth = smoother(t, rest_counts[fold], bandwidth, kernel)
            fit = smooth(rest_sums[fold])
            total += np.vdot(fit, counts[fold] * fit - 2 * sums[fold])  # less a constant
        return total

    if smoother is LineSmoother:
        return _least_loss(candidate_bandwidths(t, kernel, for_mean=True), loss)
    best = _least_loss(candidate_bandwidths(t, kernel), loss, patience=3)
    pairs = ~np.eye(len(t), dtype=bool)
    if len(t) > 2 and (counts.sum(0) - counts)[:, pairs].min() >= _LEAST_PAIRS:
        raw = rest_sums / np.where(rest_counts > 0, rest_counts, 1)
        return 0.0 if np.vdot(raw, counts * raw - 2 * sums) < loss(best) else best
    return best


def smooth_rows(
    t: Floats,
    values: Floats,
    bandwidth: float,
    kernel: Kernel = "gaussian",
    leave_out: bool = False,
) -> Floats:
    """Smooth each row on its own, from the points that it has observed."""
    seen = ~np.isnan(values)
    counts = np.ones(len(t)) if seen.all() else seen.astype(float)
    sums = np.where(seen, values, 0)
    pieces = [
        LineSmoother(t, counts, bandwidth, kernel, at=t[part], leave_out=leave_out)(sums)
        for part in batches(len(t), max(values.shape))
    ]
    return np.hstack(pieces)


def bandwidth_by_points(
    t: Floats, values: Floats, kernel: Kernel = "gaussian", importance: Floats | float = 1.0
) -> float:
    """The one bandwidth for all rows that best predicts each point from the rest of its row."""

    def loss(bandwidth: float) -> float:
        errors = values - smooth_rows(t, values, bandwidth, kernel, leave_out=True)
        return float(np.nansum(importance * errors**2))

    return _least_loss(candidate_bandwidths(t, kernel), loss)
