"""The fixed coefficients of the features by point: ridge regressions on the innovations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdmix.expectation.system import REGRESSOR_COSINES, System
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.frequencies import to_cosines
from fdmix.numerics.ridge import GroupRidge

#: Up to here, the coefficients minimise the plain squared error. Beyond it they minimise the
#: error weighted by band, which is what the next few points of a forecast depend on.
SLOW_COSINES = 7
_SLOW_COUNT, _FAST_COUNT = 10.0, 20.0  # independent points that a curve is worth


@dataclass(frozen=True, eq=False)
class Slopes:
    """Regressors are over (curve, regressor, cosine), and innovations over (curve, cosine)."""

    slow: GroupRidge
    fast: GroupRidge

    @classmethod
    def fit(
        cls, system: System, regressors: Floats, innovations: Floats, weights: Floats
    ) -> tuple[Slopes, Floats]:
        """The fit, and the effect on each curve by the coefficients from other curves."""
        response, groups = innovations[:, : regressors.shape[2]], system.regressor_groups
        even, by_band = _cosine_weights(system, weights, regressors.shape[2])
        slow, slow_held_out = GroupRidge.fit(regressors, response, even, groups, _SLOW_COUNT)
        fast, fast_held_out = slow, slow_held_out
        if regressors.shape[2] > SLOW_COSINES:
            fast, fast_held_out = GroupRidge.fit(regressors, response, by_band, groups, _FAST_COUNT)
        size = innovations.shape[1]
        return cls(slow, fast), _effect(regressors, slow_held_out, fast_held_out, size)

    def effect(self, regressors: Floats, size: int) -> Floats:
        """Over (curve, cosine)."""
        return _effect(regressors, self.slow.coefficients, self.fast.coefficients, size)

    def effect_of(self, system: System, by_point: Floats, usual: Floats, used: Mask) -> Floats:
        """The same for some features, without forming their regressors."""
        factors = system.factors(usual)
        slow, fast = (
            to_cosines(
                np.sum(factors * (used * each.coefficients.reshape(-1, len(used)) @ by_point), 1)
            )
            for each in (self.slow, self.fast)
        )
        fast[:, :SLOW_COSINES], fast[:, REGRESSOR_COSINES:] = slow[:, :SLOW_COSINES], 0
        return fast

    def extended(
        self, system: System, regressors: Floats, innovations: Floats, weights: Floats
    ) -> Slopes:
        response = innovations[:, : regressors.shape[2]]
        even, by_band = _cosine_weights(system, weights, regressors.shape[2])
        kept = 0.5 ** (1 / system.regressions.half_life)
        return Slopes(
            self.slow.extended(regressors, response, even, kept),
            self.fast.extended(regressors, response, by_band, kept),
        )


def _cosine_weights(system: System, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Those of the slow and the fast regression, over (curve, cosine)."""
    noise = system.noise[system.bands[:count]]
    return np.outer(weights, np.ones(len(noise))), np.outer(weights, noise.max() / noise)


def _effect(regressors: Floats, slow: Floats, fast: Floats, size: int) -> Floats:
    """From coefficients for all curves, or for each."""
    effect = np.zeros((len(regressors), size))
    effect[:, : regressors.shape[2]] = (fast[..., None, :] @ regressors)[:, 0]
    effect[:, :SLOW_COSINES] = (slow[..., None, :] @ regressors[..., :SLOW_COSINES])[:, 0]
    return effect
