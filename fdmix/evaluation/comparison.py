"""Whether two models differ by more than noise."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, batches

RESAMPLES = 4000
RESOLUTION = 0.001  # of the p-values that so many give
LEAST_CURVES = 5

_CAUTION = 0.5  # standard errors that are added to the correlation, for not knowing it
_MOST_CORRELATION = 0.95
_FAR_APART = 0.75  # of the sum of two mean scores, so that one is seven times the other
_ODD = 4  # median absolute deviations, beyond which a difference passes no more to the next


def paired(
    own: Floats, other: Floats, rng: np.random.Generator
) -> tuple[float, float, float, float]:
    """The mean difference of two models' scores, its 95% limits, and the p-value of zero.

    If the models are interchangeable, each difference is as likely to have the other sign. The
    means of random halves of the curves give that test, and the limits that go with it (Hartigan's
    typical values). Unlike a t test, it keeps its power when one odd day dwarfs the rest.
    """
    differences, sizes, means = own - other, np.abs(own) + np.abs(other) + TINY, []
    if abs(differences.mean()) < _FAR_APART * sizes.mean():
        values = _independent(differences)
    else:  # scores may grow a hundredfold during a spell, and it is then their ratio that lasts
        values = sizes * _independent(differences / sizes)
        values += differences.mean() - values.mean()
    for part in batches(RESAMPLES, len(values)):
        chosen = rng.random((len(range(RESAMPLES)[part]), len(values))) < 0.5
        chosen = chosen[chosen.any(1)]
        means.append(chosen @ values / chosen.sum(1))
    halves = np.concatenate(means)
    lower, upper = np.quantile(halves, [0.025, 0.975])
    if min(own.min(), other.min()) >= 0:  # no model can do better than to be without error
        lower = max(lower, -other.mean())
    # No test of n signs can have a p-value below that of all n agreeing.
    tail = max(float(np.mean([halves <= 0, halves >= 0], axis=1).min()), 0.5 ** len(values))
    return float(differences.mean()), float(lower), float(upper), float(min(2 * tail, 1))


def _independent(values: Floats) -> Floats:
    """The innovations of an AR(1) process, scaled to keep its mean: (d[i] - r d[i-1]) / (1 - r).

    Successive curves may share a cause, such as a spell of weather.
    """
    n, middle = len(values), np.median(values)
    reach = _ODD * np.median(np.abs(values - middle))
    usual = (values - middle).clip(-reach, reach)
    usual = usual - usual.mean()
    found = usual[1:] @ usual[:-1] / (usual @ usual + TINY)
    found += (1 + 4 * found) / n  # its bias
    found += _CAUTION * np.sqrt(max(1 - found**2, 0) / n)
    correlation = np.clip(found, 0, _MOST_CORRELATION)
    steps = np.diff(usual, prepend=usual[0])
    return values + correlation / (1 - correlation) * (steps - steps.mean())
