"""Local linear smoothers of a line and of a symmetric surface.

On a common grid a product kernel separates, so every moment of a local fit is a matrix product
of the counts or sums at the grid points. A smoother is built from the counts and is then linear
in the sums. Where a window holds too little to carry a line, it is doubled until it does.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats, Mask

#: The bandwidth at which each kernel has a standard deviation of 1.
KERNELS = {"gaussian": 1.0, "epanechnikov": 5**0.5}

_LEAST_MASS = 1e-4  # of kernel weight in a window, where an observation at its centre has 1
_MOST_LEVERAGE = 100.0  # beyond this a local line extrapolates wildly
_RIDGE = 1e-12  # turns the line through a single point into a constant


class _Stage(NamedTuple):
    """One bandwidth's part of a fit: the factors of the 0th and the 1st moment of the sums."""

    k0: Floats
    k1: Floats
    level: Floats
    slope: Floats


def kernel_weights(offsets: Floats, kernel: str) -> Floats:
    """The kernel at offsets in units of the bandwidth, scaled to 1 at the centre."""
    if kernel == "epanechnikov":
        return np.maximum(1 - offsets**2, 0)
    # Cut far out in the tails, where products of weights would be slow subnormal numbers.
    return np.exp(-0.5 * np.minimum(offsets**2, 100)) * (np.abs(offsets) < 10)


def _stages(
    t: Floats,
    offsets: Floats,
    allowed: Mask | bool,
    bandwidth: float,
    kernel: str,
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
        kernel: str = "gaussian",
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
        parts = [s.level * (sums @ s.k0) + s.slope * (sums @ s.k1) for s in self.stages]
        return sum(parts[1:], parts[0])


class SurfaceSmoother:
    """The local plane at each pair of grid points; leading axes are separate fits."""

    def __init__(self, t: Floats, counts: Floats, bandwidth: float, kernel: str) -> None:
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
            half = half + stage.level / 2 * (stage.k0 @ flat) + stage.slope * (stage.k1 @ flat)
        return half + half.mT
