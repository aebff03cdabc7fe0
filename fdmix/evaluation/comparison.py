"""Whether two models differ by more than noise."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, batches

RESAMPLES = 4000
RESOLUTION = 0.001  # of the p-values that so many give
LEAST_CURVES = 5

_LEAST_RUNS = 7  # so that a p-value can fall below 0.05


def paired(differences: Floats, rng: np.random.Generator) -> tuple[float, float, float, float]:
    """The mean of one difference for each curve, its 95% limits, and the p-value of zero.

    If the models are interchangeable, each difference is as likely to have the other sign. The
    means of random halves of the curves give that test, and the limits that go with it (Hartigan's
    typical values). Unlike a t test, it keeps its power when one odd day dwarfs the rest.

    Successive curves may share a cause, such as a spell of weather. Where the differences show
    that, the halves are made of runs of curves, which are long enough to be nearly independent.
    """
    length, means = _run_length(differences), []
    runs = np.arange(len(differences)) // length
    for part in batches(RESAMPLES, len(differences)):
        chosen = (rng.random((len(range(RESAMPLES)[part]), runs[-1] + 1)) < 0.5)[:, runs]
        chosen = chosen[chosen.any(1)]
        means.append(chosen @ differences / chosen.sum(1))
    halves = np.concatenate(means)
    lower, upper = np.quantile(halves, [0.025, 0.975])
    # No test of n signs can have a p-value below that of all n agreeing.
    tail = max(float(np.mean([halves <= 0, halves >= 0], axis=1).min()), 0.5 ** (runs[-1] + 1.0))
    return float(differences.mean()), float(lower), float(upper), float(min(2 * tail, 1))


def _run_length(values: Floats) -> int:
    """Four times the curves that one independent curve is worth, by an AR(1) fit to the ranks."""
    from scipy.stats import rankdata

    n = len(values)
    ranks = rankdata(values) - (n + 1) / 2
    correlation = min(ranks[1:] @ ranks[:-1] / (ranks @ ranks + TINY) + 1 / n, 0.99)
    if correlation < 1 / np.sqrt(n):  # within its standard error of none
        return 1
    return int(np.clip(4 * (1 + correlation) / (1 - correlation), 1, max(n // _LEAST_RUNS, 1)))
