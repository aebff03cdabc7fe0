"""The scales on which the default model can work, and the way back to the data's own.

Each is a rising function that goes on straight beyond two limits. So every
reading has a place on it, and heavy tails there still have a mean on the data's scale. It keeps 0
where it is, and has a slope of 1 at a typical value, so that signs and units stay as they were.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fdmix.numerics.arrays import TINY, Floats

_LOW_SHARE = 0.05  # this quantile of the positive values is added, if any is 0
_TAIL = 0.01  # the share of the values at each end in which asinh goes on straight
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


class _Function(NamedTuple):
    """A rising function, with its inverse and its derivative."""

    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


FUNCTIONS = {
    "sqrt": _Function(np.sqrt, np.square, lambda u: 0.5 / np.sqrt(u)),
    "log": _Function(np.log, np.exp, np.reciprocal),
    "asinh": _Function(np.arcsinh, np.sinh, lambda u: 1 / np.hypot(1, u)),
}


@dataclass(frozen=True)
class Transform:
    """A named function of (value - origin) / unit. Without a name, it changes nothing."""

    name: str | None = None
    origin: float = 0.0
    unit: float = 1.0
    low: float = 0.0  # it is curved from here
    high: float = 1.0  # to here
    typical: float = 1.0
    smearing: float = 1.0  # the share of the normal distribution's step from median to mean

    @classmethod
    def fit(cls, name: str | None, values: Floats) -> Transform:
        """For "sqrt" and "log", no value is negative."""
        values = values[~np.isnan(values)]
        if name is None or (width := float(np.ptp(values))) == 0:
            return cls()
        low, median, high = map(float, np.quantile(values, [0, 0.5, 1]))
        if name == "asinh":
            unit = 1.48 * float(np.median(np.abs(values - median))) or float(values.std())
            # Further out, its inverse would blow up an effect that is only a little too large.
            low, high = map(float, np.quantile(values, [_TAIL, 1 - _TAIL]))
            return cls(name, median, unit, low, high, median)
        small, typical = map(float, np.quantile(values[values > 0], [_LOW_SHARE, 0.5]))
        return cls(name, 0.0 if low > 0 else -small, typical, low / 2, high + width, typical)

    def __call__(self, values: Floats) -> Floats:
        if self.name is None:
            return values
        return self._gain * (self._raw(values) - self._raw_zero)

    def inverse(self, values: Floats) -> Floats:
        if self.name is None:
            return values
        raw = values / self._gain + self._raw_zero
        inside = raw.clip(*self._raw_limits)
        found = self.origin + self.unit * FUNCTIONS[self.name].inverse(inside)
        return found + (raw - inside) / self._raw_slope(found)

    def slope(self, values: Floats) -> Floats:
        return np.ones(values.shape) if self.name is None else self._gain * self._raw_slope(values)

    def mean(self, means: Floats, deviations: Floats) -> Floats:
        """The mean on the data's scale of variables that are normal on this one, by quadrature."""
        if self.name is None:
            return means
        nodes = self.inverse(means[..., None] + deviations[..., None] * _NODES)
        medians = nodes[..., len(_NODES) // 2]
        return medians + self.smearing * (nodes @ (_WEIGHTS / _WEIGHTS.sum()) - medians)

    def smeared(self, values: Floats, means: Floats, deviations: Floats, shares: Floats) -> Self:
        """With the `smearing` that fits these values best, since errors need not be normal.

        All are on this scale. The `deviations` are those of components, which have these `shares`.
        """
        medians = self.inverse(means)
        steps = np.tensordot(shares, replace(self, smearing=1).mean(means, deviations), 1) - medians
        errors = self.inverse(values) - medians
        best = np.nansum(steps * errors) / (np.sum(steps**2 * ~np.isnan(errors)) + TINY)
        return replace(self, smearing=float(np.clip(best, 0, 1)))

    def _raw(self, values: Floats) -> Floats:
        inside = np.clip(values, self.low, self.high)
        found = FUNCTIONS[str(self.name)].forward((inside - self.origin) / self.unit)
        return found + (values - inside) * self._raw_slope(inside)

    def _raw_slope(self, values: Floats) -> Floats:
        inside = np.clip(values, self.low, self.high)
        return FUNCTIONS[str(self.name)].slope((inside - self.origin) / self.unit) / self.unit

    @cached_property
    def _gain(self) -> float:
        return float(1 / self._raw_slope(np.array(self.typical)))

    @cached_property
    def _raw_zero(self) -> float:
        return float(self._raw(np.zeros(())))

    @cached_property
    def _raw_limits(self) -> Floats:
        return self._raw(np.array([self.low, self.high]))


IDENTITY = Transform()
