"""Tell idle curves from active ones, if a series has both."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, column_quantiles, observed_mean
from fdmix.screening.limits import LEAST_CURVES

QUIET = 0.1  # of a typical active curve's activity

_LEAST_IDLE = 3  # curves, since one or two are accidents
_CUTS = (QUIET, 0.03, 0.001)  # the lower ones serve where some active days are slack too
_SHAPE = 0.05  # of the active curves' deviation along the day; a quiet Sunday's traffic has more
_VALLEY = 3  # times the cut: were quiet curves only a tail, many would lie between the two
_STRAYS = 0.1  # the most curves in the valley, for each idle one


@dataclass(frozen=True, eq=False)
class Split:
    """A curve's activity is its sum above the floor, as a share of a typical active curve's."""

    floor: float
    profile: Floats  # (point,): the mean active curve, above the floor
    cut: float  # the most activity of an idle curve

    @classmethod
    def of(cls, values: Floats) -> Split | None:
        """None unless the quietest curves are a kind of their own."""
        if len(values) < _LEAST_IDLE + LEAST_CURVES:
            return None
        floor = np.sort(column_quantiles(values.T, 0.25))[_LEAST_IDLE - 1]
        heights = np.nan_to_num(observed_mean(values, 1) - floor)
        busy = heights > max(QUIET * np.sort(heights)[-LEAST_CURVES], 0)
        if not busy.any():
            return None
        typical = np.median(heights[busy])
        is_error_code = floor < -abs(floor + typical)
        if is_error_code or np.sum(np.abs(heights) <= QUIET * typical) < _LEAST_IDLE:
            return None
        profile = np.nan_to_num(observed_mean(values[busy]) - floor).clip(0)
        profile *= typical / (profile.mean() + TINY)
        splits = (cls(float(floor), profile, cut) for cut in _CUTS)
        return next((split for split in splits if split._divides(values)), None)

    def states(self, values: Floats) -> Floats:
        """1 for an idle curve, 0 for an active one, and NaN if too little of it is seen."""
        activity = self._activity(values)
        return np.where(np.isnan(activity), np.nan, activity <= self.cut)

    def _activity(self, values: Floats) -> Floats:
        usual = ~np.isnan(values) @ self.profile
        usual[usual <= QUIET * self.profile.sum()] = np.nan
        return np.abs(np.nansum(values - self.floor, axis=1)) / usual

    def _divides(self, values: Floats) -> bool:
        activity = self._activity(values)
        idle, active = values[activity <= self.cut], values[activity > self.cut]
        if len(idle) < _LEAST_IDLE or len(active) < LEAST_CURVES:
            return False
        in_valley = np.sum((activity > self.cut) & (activity <= _VALLEY * self.cut))
        return bool(
            in_valley <= _STRAYS * len(idle)
            and _is_shapeless(idle, active)
            and _quiet_by_chance(idle, active) < QUIET * len(idle) / len(values)
        )


def _is_shapeless(idle: Floats, active: Floats) -> bool:
    """Curves that keep their shape at a lower level are not idle."""
    own, usual = (column_quantiles(each, 0.5) for each in (idle, active))
    noise = np.nanvar(idle - own, axis=1).mean()
    by_noise = 3 * noise / len(idle)  # twice the variance of a median
    return bool(np.nanvar(own) - by_noise <= _SHAPE**2 * np.nanvar(usual))


def _quiet_by_chance(idle: Floats, active: Floats) -> float:
    """How often independent points would make a whole curve quiet, as rare events do."""
    quiet = np.where(np.isnan(active), np.nan, active <= np.nanquantile(idle, 0.99))
    return float(np.nanprod(observed_mean(quiet)))
