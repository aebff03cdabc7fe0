"""The expected curve: its cluster's mean, the effects of its covariates, and a drifting level.

Each is estimated octave by octave of frequency, and shrunk as far as the data leave it
in doubt. So a smooth weekday effect is kept, and the noise of ten Tuesdays is not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.frequencies import from_cosines, octave_means, to_cosines

DRIFT_HALF_LIFE = 4.0  # in curves: how fast the level forgets
DRIFT_DECAY = 0.97  # how much of it is left, for each curve that it looks ahead
SLOW_COSINES = 14  # the first three octaves, which a mean keeps whole
MOST_DRIFT_CURVES = 400


@dataclass(frozen=True, eq=False)
class Drift:
    """A running mean of the residuals, as it stood after each training curve."""

    times: Floats
    levels: Floats

    @classmethod
    def fit(cls, residuals: Floats, times: Floats, trust: Floats) -> Drift:
        rows = np.argsort(times, kind="stable")[-MOST_DRIFT_CURVES:]
        cosines, times, trust = to_cosines(residuals[rows]), times[rows], trust[rows]
        weights = np.tril(0.5 ** (np.abs(times[:, None] - times) / DRIFT_HALF_LIFE)) * trust
        levels = weights @ cosines / (weights.sum(1, keepdims=True) + 1)
        # Keep as much of each octave as helped to predict the next curve.
        helped = octave_means(trust[1:] @ (levels[:-1] * cosines[1:]))
        gain = np.clip(helped / (octave_means(trust[1:] @ levels[:-1] ** 2) + TINY), 0, 1)
        return cls(times, from_cosines(gain * levels))

    def __call__(self, times: Floats) -> Floats:
        """Only curves before each time count."""
        before = np.searchsorted(self.times, times) - 1
        left = np.where(before < 0, 0, DRIFT_DECAY ** np.abs(times - self.times[before]))
        return left[:, None] * self.levels[before]


@dataclass(frozen=True, eq=False)
class Means:
    centres: Floats  # (cluster, point)
    effects: tuple[Floats, ...]  # each (level, cluster, point), with two rows of 0 for no level
    drift: Drift | None

    def __call__(self, codes: Integers, times: Floats | None) -> Floats:
        """Over (curve, cluster, point)."""
        means = np.full((codes.shape[1], *self.centres.shape), self.centres)
        for effect, code in zip(self.effects, codes, strict=True):
            means += effect[code]
        if self.drift is not None and times is not None:
            means += self.drift(times)[:, None]
        return means


def fit_means(
    values: Floats, labels: Integers, codes: Integers, times: Floats | None, weights: Floats
) -> tuple[Means, Floats, Floats]:
    """The means, each curve's residual as if it had been left out, and the trust that it earns."""
    k, size = labels.max() + 1, values.shape[1]
    cosines, trust = to_cosines(values), np.ones(len(values))
    centres, effects = np.empty((k, size)), [np.zeros((c.max() + 3, k, size)) for c in codes]
    residuals = np.empty(values.shape)
    for c in range(k):
        rows = labels == c
        own = [effect[:, c] for effect in effects]
        for again in (False, True):
            centres[c], rest = _fit_cluster(
                cosines[rows], codes[:, rows], own, (weights * trust)[rows]
            )
            residuals[rows] = from_cosines(rest)
            if not again:
                trust[rows] = _trust(residuals[rows])
    drift = None if times is None else Drift.fit(residuals, times, trust)
    return Means(from_cosines(centres), tuple(map(from_cosines, effects)), drift), residuals, trust


def _fit_cluster(
    cosines: Floats, codes: Integers, effects: list[Floats], weights: Floats
) -> tuple[Floats, Floats]:
    """One sweep of backfitting, which updates `effects` in place."""
    shares = weights / weights.sum()
    rest = cosines - sum(effect[code] for effect, code in zip(effects, codes, strict=True))
    centre = shares @ rest
    centre *= _signal_share(centre, shares @ (rest - centre) ** 2 * (shares @ shares))

    rest, unexplained = rest - centre, 1 - shares[:, None]
    for effect, code in zip(effects, codes, strict=True):
        rest = rest + effect[code]
        effect[:], leverage = _shrunken_effects(rest, code, len(effect), shares)
        rest, unexplained = rest - effect[code], unexplained * (1 - leverage[:, None])
    return centre, rest / np.maximum(unexplained, 0.3)


def _signal_share(centre: Floats, doubt: Floats) -> Floats:
    """How much of each fast octave of a mean is more than its sampling error."""
    share = np.clip(1 - octave_means(doubt) / (octave_means(centre**2) + TINY), 0, 1)
    share[:SLOW_COSINES] = 1
    return share


def _shrunken_effects(
    rest: Floats, code: Integers, levels: int, shares: Floats
) -> tuple[Floats, Floats]:
    """Random effects by the method of moments, and each curve's leverage on its own."""
    in_level = np.eye(levels)[code].T * shares
    mass = in_level.sum(1)
    within = in_level / np.maximum(mass, TINY)[:, None]
    means, inverse_size = within @ rest, (within**2).sum(1)
    freedom = 1 - mass @ inverse_size
    if np.count_nonzero(mass) < 2 or freedom < 0.05:
        return np.zeros(means.shape), np.zeros(len(rest))
    noise = octave_means(shares @ (rest - means[code]) ** 2) / freedom
    say = (mass > 0) / (1 + 3 * inverse_size)  # a level of many curves counts little more
    excess = octave_means(say @ means**2) - noise * (
        say @ np.maximum(inverse_size - shares @ shares, 0)
    )
    signal = np.maximum(1.25 * excess / say.sum(), 0.02 * noise)
    gain = signal / (signal + inverse_size[:, None] * noise + TINY)
    return gain * means, gain.mean(1)[code] * shares / mass[code]


def _trust(residuals: Floats) -> Floats:
    """Student-t weights: 1 for a curve up to the median distance, and less beyond."""
    squares = residuals**2
    spread = squares.mean(0)
    distances = squares @ (1 / (spread + 0.5 * spread.mean() + TINY))
    return np.minimum(2.5 / (1.5 + (distances + TINY) / (np.median(distances) + TINY)), 1).clip(
        1e-6
    )
