"""How wide a curve's errors are expected to be, from its height and from the latest errors.

This is the s of equation 5 of the default model. Its logarithm is linear in two things: the log of
the expected value, against what is usual at that time, and the log of a running mean of the errors'
sizes at about that time.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, observed_mean
from fdmix.numerics.frequencies import blur

MOST_TUNED = 200  # the latest curves, on which variances are tuned

_USUAL_CURVES = 28  # the latest, whose uncertainty counts as the usual
_MEMORY = 3.0  # the half-life of the running mean, in curves
_FADING = 10.0  # and that of its relevance, for a curve that lies further ahead
_NEARBY = 0.15  # how far it is blurred along the curve
_LEAST_HEIGHT = 0.05  # of the mean height is added, so that a height of 0 has a logarithm
_LEAST_SIZE = 0.05  # likewise for the errors' sizes, whose mean is 1
_LARGEST_SIZE = 5.0  # no error counts for more
_ITERATIONS = 4
_PRIOR_CURVES = 0.5  # each exponent is shrunk to 0 with the weight of so many curves


@dataclass(frozen=True, eq=False)
class Scales:
    """The regression of the errors' sizes on the expected curve and on the latest errors."""

    base: float  # the height is measured from here
    least: float
    usual_height: Floats  # the mean log height at each point
    usual_size: Floats  # the mean absolute error at each point
    exponents: Floats  # of the height, and of the latest errors
    usual_inflation: float

    @classmethod
    def fit(cls, values: Floats, expected: Floats, inflation: Floats, skipped: int) -> Scales:
        """`values` are NaN in gaps. Only dated curves have any `skipped`, at their start."""
        later = slice(max(skipped, len(values) - MOST_TUNED), None)
        errors, expected = ((values - expected) / inflation[:, None])[later], expected[later]
        base = float(expected.min()) if (values < 0).any() else 0.0
        usual_inflation = float(np.median(inflation[later][-_USUAL_CURVES:]))
        least = _LEAST_HEIGHT * np.maximum(expected - base, 0).mean() + TINY
        size = expected.shape[1]
        flat = cls(base, least, np.zeros(size), np.ones(size), np.zeros(2), usual_inflation)
        flat = replace(flat, usual_height=flat.log_height(expected).mean(0))
        height = flat.log_height(expected)
        (power,), usual_size = _exponents(np.abs(errors), height[None])
        by_height = replace(flat, usual_size=usual_size, exponents=np.array([power, 0]))
        if skipped == 0:
            return by_height
        recent = by_height.running_sizes(expected, errors, np.ones(len(usual_size)))[:-1]
        left = np.abs(errors) / np.exp(power * height)
        (following,), _ = _exponents(left, np.log(recent + _LEAST_SIZE)[None])
        return replace(by_height, exponents=np.array([power, following]))

    def log_height(self, expected: Floats) -> Floats:
        return np.log(np.maximum(expected - self.base, 0) + self.least) - self.usual_height

    def running_sizes(self, expected: Floats, errors: Floats, start: Floats) -> Floats:
        """The running mean before each of these curves, and after the last."""
        usual = self.usual_size * np.exp(self.exponents[0] * self.log_height(expected))
        sizes = np.minimum(np.abs(errors) / usual, _LARGEST_SIZE)
        sizes = np.maximum(blur(np.where(np.isnan(sizes), 1, sizes), _NEARBY), 0)
        kept = 0.5 ** (1 / _MEMORY)
        running = np.vstack([start, (1 - kept) * sizes])
        for before, after in itertools.pairwise(running):
            after += kept * before
        return running

    def __call__(
        self, expected: Floats, inflation: Floats, recent: Floats, leads: Floats | float = 1.0
    ) -> Floats:
        """The scale at each point of these curves, which lie `leads` curves ahead."""
        relevance = 0.5 ** (np.maximum(np.asarray(leads) - 1, 0)[..., None] / _FADING)
        by_errors = relevance * np.log((recent + _LEAST_SIZE) / (1 + _LEAST_SIZE))
        by_height = self.exponents[0] * self.log_height(expected)
        scales = np.exp(by_height + self.exponents[1] * by_errors)
        return scales * (inflation[:, None] / self.usual_inflation)


def _exponents(sizes: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """A gamma regression of the sizes with a log link, by Fisher's scoring; and its intercepts."""
    seen, exponents = ~np.isnan(sizes), np.zeros(len(inputs))
    design = ((inputs - inputs.mean(1, keepdims=True)) * seen).reshape(len(inputs), -1)
    information = design @ design.T + _PRIOR_CURVES * sizes.shape[1] * np.eye(len(inputs))
    for _ in range(_ITERATIONS):
        left = sizes / np.exp(np.tensordot(exponents, inputs, 1))
        profile = np.maximum(blur(np.nan_to_num(observed_mean(left)), 0.02), 0)
        profile += 0.02 * profile.mean() + TINY
        ratios = np.minimum(np.nan_to_num(left / profile), _LARGEST_SIZE)
        surprise = ratios / (ratios.sum() / max(seen.sum(), 1) + TINY) - 1
        exponents = np.clip(
            exponents + np.linalg.solve(information, design @ surprise.ravel()), 0, 1
        )
    return exponents, profile
