"""The binomial and the Poisson family with their canonical links, from statsmodels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdmix.numerics.arrays import Floats

_SURE = 30  # a logit beyond which a probability is 0 or 1 to rounding
_LARGEST = 200  # logarithm of a count, whose square is still a number


@dataclass(frozen=True)
class Family:
    """The distribution of a response that is two outcomes or a count, with its link."""

    name: str

    @property
    def binary(self) -> bool:
        return self.name == "binomial"

    @property
    def model(self) -> Any:
        from statsmodels.genmod import families

        return families.Binomial() if self.binary else families.Poisson()

    def means(self, linear: Floats) -> Floats:
        return self.model.fitted(linear.clip(-_LARGEST, _LARGEST))

    def cumulant(self, linear: Floats) -> Floats:
        """The log likelihood is the outcome times `linear`, less this."""
        return np.logaddexp(0, linear) if self.binary else self.means(linear)

    def working(self, linear: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
        """The weights and the responses of reweighted least squares."""
        means = self.means(linear.clip(-_SURE, _SURE if self.binary else None))
        weights = self.model.variance(means)
        return weights, linear + (outcomes - means) / weights

    def usual_weight(self, outcomes: Floats) -> float:
        return 1 / 4 if self.binary else float(outcomes.mean())

    def start(self, design: Floats, outcomes: Floats) -> Floats:
        """Coefficients to search from: the mean count, along the first column."""
        found, first = np.zeros(design.shape[1]), design[:, 0]
        found[0] = 0 if self.binary or np.ptp(first) else np.log(outcomes.mean()) / first[0]
        return found
