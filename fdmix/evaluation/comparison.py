"""Whether two models differ by more than noise."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats, batches

RESAMPLES = 4000
LEAST_CURVES = 5


def paired(differences: Floats, rng: np.random.Generator) -> tuple[float, float, float, float]:
    """The mean of one difference for each curve, its 95% limits, and the p-value of zero.

    If the models are interchangeable, each difference is as likely to have the other sign. The
    means of random halves of the curves give that test, and the limits that go with it (Hartigan's
    typical values). Unlike a t test, it keeps its power when one odd day dwarfs the rest.
    """
    means = []
    for part in batches(RESAMPLES, len(differences)):
        chosen = rng.random((len(range(RESAMPLES)[part]), len(differences))) < 0.5
        chosen = chosen[chosen.any(1)]
        means.append(chosen @ differences / chosen.sum(1))
    halves = np.concatenate(means)
    lower, upper = np.quantile(halves, [0.025, 0.975])
    # No test of n signs can have a p-value below that of all n agreeing.
    tail = max(float(np.mean([halves <= 0, halves >= 0], axis=1).min()), 0.5 ** len(differences))
    return float(differences.mean()), float(lower), float(upper), float(min(2 * tail, 1))
