"""The state of a `Registration`, and how it warps any curves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdmix.data import smoothers
from fdmix.data.container import Expansion, expansion_of, like, name_curves
from fdmix.data.fdata import FData
from fdmix.display.progress import in_steps
from fdmix.errors import FitWarning, InputError, held_warnings, warn
from fdmix.numerics import grids, warping
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.numerics.bases import LEAST_FOR_AKAIKE, SPLINE_DEGREE

LEAST_POINTS = 8  # of a curve

_WORKING_POINTS = (
    201,
    601,
)  # the fewest and the most, of the even grid on which curves are matched
_LONG_GAP = 1 / 20  # of the domain: smoothing bridges shorter ones well enough
_FLAT = 1e-9  # of a curve's size: it varies only by rounding


@dataclass(frozen=True)
class RegistrationOptions:
    method: str
    template: FData | None
    penalty: float
    periodic: bool


@dataclass(frozen=True, eq=False)
class Alignment:
    """`target` and `centring` lie on the working grid, along which time runs from 0 to 1."""

    data: FData
    options: RegistrationOptions
    length: float  # of the domain, or of its period
    target: Floats  # what the curves are matched with: a curve for shifts, and otherwise its slope
    centring: Floats  # the target's time at each of the template's
    warps: Floats
    few: int = LEAST_FOR_AKAIKE  # for the smoother, so that new curves are matched as these were

    @classmethod
    def fit(cls, x: FData, options: RegistrationOptions) -> Alignment:
        length = x.t[-1] - x.t[0]
        if options.periodic:
            length = smoothers.period_of(x)
        t = np.linspace(0, 1, np.clip(2 * len(x.t) - 1, *_WORKING_POINTS))
        new = cls(x, options, float(length), t, t, x.t)
        with in_steps("registering", 3) as begin:
            begin("the smoothing")
            curves = new._prepared(x)
            begin("the template")
            new = replace(new, target=new._target(curves))
            begin("the warps")
            found = new._matched(curves, x)
        if options.template is None:
            centring = 2 * t - found.mean(0) if new.by_shifts else warping.centring(found)
            new = replace(new, centring=centring)
        return replace(new, warps=new._on_grid(found))

    @property
    def by_shifts(self) -> bool:
        return self.options.method == "shift"

    def warps_of(self, x: FData) -> Floats:
        """For curves on the model's grid."""
        return self._on_grid(self._matched(self._prepared(x), x))

    def warped(self, x: FData, warps: Floats) -> Floats:
        """Each curve at its own times. A time that is nearest to a gap is a gap."""
        t, known = x.t, expansion_of(x)
        values, seen = grids.bridge_gaps(t, x.values), ~np.isnan(x.values)
        at = self._inside(warps)
        if self.options.periodic and t[0] + self.length > t[-1] + grids.tolerance(t):
            t = np.r_[t, t[0] + self.length]
            values, seen = np.c_[values, values[:, 0]], np.c_[seen, seen[:, 0]]
        if known is None or known.basis is None or self.options.periodic:
            found = [np.interp(times, t, row) for times, row in zip(at, values, strict=True)]
        else:
            found = [known[np.array([i])].at(times)[0] for i, times in enumerate(at)]
        return np.where(np.take_along_axis(seen, grids.nearest(t, at), 1), found, np.nan)

    @cached_property
    def aligned(self) -> FData:
        return self.data.with_values(self.warped(self.data, self.warps))

    @property
    def template(self) -> FData:
        given = self.options.template
        mean = observed_mean(self.aligned.values)[None] if given is None else given.values
        return like(self.data, mean, ["template"])

    @cached_property
    def variances(self) -> tuple[float, float]:
        """Integrated: of the aligned curves, and of their mean under each one's timing."""
        t, weights = self.data.t, self.data.weights
        mean = grids.bridge_gaps(t, observed_mean(self.aligned.values)[None])[0]
        if self.options.periodic:
            timed = np.array([np.interp(t, w, mean, period=self.length) for w in self.warps])
        else:
            timed = np.array([np.interp(t, warp, mean) for warp in self.warps])
        amplitude = observed_mean((self.aligned.values - mean) ** 2)
        return float(np.nan_to_num(amplitude) @ weights), float(timed.var(0) @ weights)

    def _inside(self, times: Floats) -> Floats:
        start = self.data.t[0]
        if self.options.periodic:
            return start + (times - start) % self.length
        return times.clip(start, self.data.t[-1])

    def _target(self, curves: tuple[Floats, ...]) -> Floats:
        options = self.options
        if options.template is not None:
            return self._prepared(options.template)[0][0]
        if self.by_shifts:
            return warping.common_curve(curves[0], curves[-1], options.periodic)
        return warping.common_slope(warping.Slopes(*curves), options.penalty)

    def _prepared(self, x: FData) -> tuple[Floats, ...]:
        """On the working grid: the smoothed curves or their `Shapes`, and what is observed."""
        if (few := (~np.isnan(x.values)).sum(1) < LEAST_POINTS).any():
            raise InputError(
                f"Registration needs {LEAST_POINTS} points of a curve to see its features, and "
                f"{name_curves(x, few)} has fewer; leave it out, or use fm.FPCA(x).fitted()."
            )
        t = x.t[0] + self.length * np.linspace(0, 1, len(self.centring))
        smooth = _smoothed(x, self.options.periodic, self.length, self.few)
        size = np.nanmax(np.abs(x.values), axis=1)
        varies = (np.nanmax(x.values, axis=1) - np.nanmin(x.values, axis=1) > _FLAT * size)[:, None]
        observed = _observed(x, t, self.length)
        if self.by_shifts:
            return varies * smooth.at(t), observed
        slopes, bends = (replace(smooth, derivative=smooth.derivative + d).at(t) for d in (1, 2))
        return warping.Slopes.of(varies * slopes, varies * bends * self.length, observed)

    def _matched(self, curves: tuple[Floats, ...], x: FData) -> Floats:
        if not self.by_shifts:
            return warping.warps(warping.Slopes(*curves), self.target, self.options.penalty)
        lags = warping.lags(curves[0], curves[1], self.target, self.options.periodic)
        if not self.options.periodic and (far := np.abs(lags) > 0.99 * warping.LONGEST_SHIFT).any():
            warn(
                f"The shift of {name_curves(x, far)} stopped at its limit, a third of the domain. "
                "If the curves wrap around, use periodic=True.",
                FitWarning,
            )
        return np.linspace(0, 1, len(self.target)) + lags[:, None]

    def _on_grid(self, warps: Floats) -> Floats:
        """From the target's time to the template's, and from the working grid to the curves'."""
        t = self.data.t
        if self.by_shifts:
            return t + self.length * (warps[:, :1] + self.centring[0])
        at = warping.sampled(self.centring[None], (t[None] - t[0]) / self.length)
        found = t[0] + self.length * warping.sampled(warps, at)
        found[:, [0, -1]] = t[[0, -1]]
        return found


def _smoothed(x: FData, periodic: bool, period: float, few: int) -> Expansion:
    """Curves that the user has smoothed are matched as they are."""
    known = expansion_of(x)
    if known is None or known.basis is None or periodic or known.derivative > SPLINE_DEGREE - 3:
        with held_warnings():
            return smoothers.by_basis(
                x,
                "fourier" if periodic else "spline",
                None,
                None,
                period if periodic else None,
                few=few,
            )
    return known


def _observed(x: FData, t: Floats, length: float) -> Floats:
    """0 at the times `t` that lie in a long gap."""
    observed = np.ones((len(x), len(t)))
    for row in np.flatnonzero(np.isnan(x.values).any(1)):
        times = x.t[~np.isnan(x.values[row])]
        distance = np.abs(times[grids.nearest(times, t)] - t)
        observed[row] = distance <= max(_LONG_GAP * length, np.diff(x.t).max()) / 2
    return observed
