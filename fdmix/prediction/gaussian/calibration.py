"""Turn the model's own distribution into one that holds on curves that it has not seen.

A score says where an outcome fell in its forecast. The scores of held-out training curves show
where outcomes really fall, so a forecast's 95% quantile is read at their 95% quantile.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdmix.data.fdata import FData
from fdmix.numerics import student
from fdmix.numerics.arrays import TINY, Floats, Integers, batches, observed_span
from fdmix.numerics.conditioning import remaining_factor
from fdmix.numerics.frequencies import blur
from fdmix.prediction.distribution import Distribution
from fdmix.prediction.gaussian.model import Gaussians, Posterior

#: The scores at which the map from nominal to real ones is tabulated.
NOMINAL = np.sinh(np.linspace(-3, 3, 61))
UNUSUAL = 2.5  # times the misfit that 95% of the held-out curves stay below
WIDTH_BLUR = 0.025
WIDTH_POWER = 0.45

_PRIOR_CURVES = 3  # the model's own distribution counts as so many held-out curves
_T_PER_SD = 0.75  # the scale of a t distribution that is about as wide as a standard normal one


@dataclass(frozen=True, eq=False)
class Calibration:
    cutoffs: Integers  # the first is 0
    widths: Floats  # (2, point): how far scores reach below and above 0, against the average
    scores: Floats  # (cut-off, curve, lead) in units of those; NaN where there was no outcome
    real: Floats  # (2, nominal score): with nothing observed, and with something
    limits: Floats  # (cut-off, 2): the misfits beyond which a curve is unusual

    @classmethod
    def of(cls, cutoffs: Integers, scores: Floats, misfits: Floats) -> Calibration:
        """`scores` are over (cut-off, curve, point), and NaN before each cut-off."""
        widths, curves = _widths(scores), scores.shape[1]
        scores = scores / np.where(scores < 0, *widths)
        real = np.tile(NOMINAL, (2, 1))
        for row, pool in zip(real, (scores[:1], scores[1:]), strict=True):
            if len(pool := pool[~np.isnan(pool)]):
                found = np.quantile(pool, student.probability_of(NOMINAL), method="weibull")
                row[:] = (curves * found + _PRIOR_CURVES * NOMINAL) / (curves + _PRIOR_CURVES)
        by_lead = np.array([np.roll(each, -c, 1) for each, c in zip(scores, cutoffs, strict=True)])
        limits = UNUSUAL * np.maximum(np.quantile(misfits, 0.95, axis=1, method="lower"), 2)
        return cls(cutoffs, widths, by_lead, real, limits)

    def real_scores(self, nominal: Floats, cutoff: int, ahead: slice) -> Floats:
        """The last axis of `nominal` is the points ahead, or has length 1."""
        inside = nominal.clip(NOMINAL[0], NOMINAL[-1])
        real = np.interp(inside, NOMINAL, self.real[min(cutoff, 1)]) + (nominal - inside)
        return real * np.where(real < 0, *self.widths[:, ahead])

    def band_scores(self, level: float, cutoff: int, ahead: slice) -> Floats:
        """Limits that held the whole of so many held-out curves, over the same leads."""
        earlier = np.searchsorted(self.cutoffs, cutoff, side="right") - 1
        leads = np.abs(self.scores[earlier, :, ahead.start - cutoff : ahead.stop - cutoff])
        worst = np.fmax.reduce(leads, axis=1)
        worst = worst[~np.isnan(worst)]
        if len(worst) < 5:  # too few to tell: Bonferroni's bound
            reach = student.score_of(np.array(1 - (1 - level) / 2 / leads.shape[1]))
        else:  # past the largest that was seen, follow the t distribution's own tail
            beyond = max(1 / ((len(worst) + 1) * (1 - level)), 1) ** (1 / student.DEGREES)
            reach = np.quantile(worst, level, method="weibull") * beyond
        return reach * self.widths[:, ahead] * [[-1], [1]]

    def unusual(self, misfit: Floats, cutoff: int) -> Floats:
        nearest = 1 + np.abs(self.cutoffs[1:] - cutoff).argmin()
        return (misfit > self.limits[nearest]).any(1)


def _widths(scores: Floats) -> Floats:
    """Errors are skewed, and differently so at different times: a jam, or an evening's event."""
    capped, counts = np.nan_to_num(scores).clip(-4, 4), (~np.isnan(scores)).sum((0, 1))
    sums = np.array([np.minimum(capped, 0) ** 2, np.maximum(capped, 0) ** 2]).sum((1, 2))
    average = sums.sum(1, keepdims=True) / max(counts.sum(), 1) + TINY
    prior = _PRIOR_CURVES * len(scores)
    local = (blur(sums / average, WIDTH_BLUR) + prior) / (blur(1.0 * counts, WIDTH_BLUR) + prior)
    return local.clip(0.3, 3) ** WIDTH_POWER


def components(posterior: Posterior, membership: Floats) -> Sequence[Floats]:
    """The weights, centres and scales of the mixture, each over (component, curve, point)."""
    n, points = len(membership), posterior.means.shape[-1]
    weights = (posterior.within * membership[:, None]).reshape(n, -1, 1)
    centres, scales = (a.reshape(n, -1, points) for a in (posterior.means, posterior.scales))
    return [a.transpose(1, 0, 2) for a in (weights, centres, _T_PER_SD * scales)]


@dataclass(frozen=True, eq=False)
class Calibrated(Distribution):
    model: Gaussians
    calibration: Calibration
    partial: FData
    ahead: slice
    posterior: Posterior
    membership: Floats

    @property
    def method(self) -> str:
        return f"the model's own, calibrated on {self.calibration.scores.shape[1]} held-out curves"

    @property
    def _cutoff(self) -> int:
        return observed_span(self.partial.values).stop

    def quantiles(self, levels: Floats) -> Floats:
        return self._at(
            self.calibration.real_scores(
                student.score_of(levels)[:, None], self._cutoff, self.ahead
            )
        )

    def band(self, level: float) -> Floats:
        return self._at(self.calibration.band_scores(level, self._cutoff, self.ahead))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw from the model's mixture, then move each value to its calibrated quantile."""
        weights, centres, scales = components(self.posterior, self.membership)
        cutoff, factors = self._cutoff, [f for kind in self.model.factors for f in kind]
        paths = np.empty((centres.shape[1], n, centres.shape[2]))
        for i, (path, curve) in enumerate(zip(paths, self.partial.values, strict=True)):
            chosen = rng.choice(len(factors), n, p=weights[:, i, 0] / weights[:, i, 0].sum())
            for j in np.unique(chosen):
                factor = remaining_factor(factors[j], np.isnan(curve[:cutoff]), self.ahead)
                normal = rng.standard_normal((np.sum(chosen == j), len(factor))) @ factor
                spread = np.sqrt(student.DEGREES / rng.chisquare(student.DEGREES, len(normal)))
                standard = normal / np.linalg.norm(factor, axis=0) * spread[:, None]
                path[chosen == j] = centres[j, i] + scales[j, i] * standard
            mixture = [each[:, None, i] for each in (weights, centres, scales)]
            for rows in batches(n, centres[:, i].size):
                real = self.calibration.real_scores(
                    student.scores(path[rows], *mixture), cutoff, self.ahead
                )
                path[rows] = student.quantiles(real, *mixture)
        return paths

    def _at(self, scores: Floats) -> Floats:
        mixture = components(self.posterior, self.membership)
        found = [
            student.quantiles(scores[:, None], *(each[:, None, rows] for each in mixture))
            for rows in batches(len(self.membership), len(scores) * mixture[1][:, 0].size, 100_000)
        ]
        return np.concatenate(found, axis=1)
