"""The expected curve: its cluster's mean, the effects of its covariates, and a drifting level.

Each is estimated octave by octave of frequency, and shrunk as far as the data leave it
in doubt. So a smooth weekday effect is kept, and the noise of ten Tuesdays is not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdmix.data.fdata import FData
from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.frequencies import from_cosines, octave_means, to_cosines
from fdmix.prediction.default.features import features_of
from fdmix.prediction.protocols import Term

SLOW_COSINES = 14  # the first three octaves, which a mean keeps whole
MOST_DRIFT_CURVES = 400


@dataclass(frozen=True, eq=False)
class RunningMean:
    """A running mean of the residuals, as it stood after each training curve."""

    times: Floats
    levels: Floats
    persistence: float

    @classmethod
    def fit(cls, residuals: Floats, times: Floats, robustness: Floats, term: Any) -> RunningMean:
        rows = np.argsort(times, kind="stable")[-MOST_DRIFT_CURVES:]
        cosines, times, robustness = to_cosines(residuals[rows]), times[rows], robustness[rows]
        weights = np.tril(0.5 ** (np.abs(times[:, None] - times) / term.half_life)) * robustness
        levels = weights @ cosines / (weights.sum(1, keepdims=True) + 1)
        # Keep as much of each octave as helped to predict the next curve.
        helped = octave_means(robustness[1:] @ (levels[:-1] * cosines[1:]))
        gain = np.clip(helped / (octave_means(robustness[1:] @ levels[:-1] ** 2) + TINY), 0, 1)
        return cls(times, from_cosines(gain * levels), term.persistence)

    def __call__(self, times: Floats) -> Floats:
        """Only curves before each time count."""
        before = np.searchsorted(self.times, times) - 1
        left = np.where(before < 0, 0, self.persistence ** np.abs(times - self.times[before]))
        return left[:, None] * self.levels[before]


@dataclass(frozen=True, eq=False)
class Means:
    centres: Floats  # (cluster, point)
    terms: tuple[Term, ...]  # all but the drift
    effects: tuple[Floats, ...]  # each (feature, cluster, point)
    drift: RunningMean | None

    def __call__(self, x: FData, past: FData, times: Floats | None) -> Floats:
        """Over (curve, cluster, point)."""
        means = np.full((len(x), *self.centres.shape), self.centres)
        for term, effect in zip(self.terms, self.effects, strict=True):
            features = np.nan_to_num(np.atleast_3d(features_of(term, x, past)))
            means += (features[:, :, None] * effect).sum(1)
        if self.drift is not None and times is not None:
            means += self.drift(times)[:, None]
        return means


def fit_means(
    x: FData,
    values: Floats,
    labels: Integers,
    terms: Sequence[Term],
    times: Floats | None,
    weights: Floats,
    robust: bool,
) -> tuple[Means, Floats, Floats]:
    """The means, each curve's residual as if it had been left out, and its robustness weight."""
    k, size = labels.max() + 1, values.shape[1]
    drifting = [term for term in terms if hasattr(term, "persistence")]
    fixed = [(term, features_of(term, x, x)) for term in terms if term not in drifting]
    categories = [(term, f) for term, f in fixed if _are_indicators(f)]
    codes = np.array([f.argmax(1) for _, f in categories], int).reshape(-1, len(x))
    cosines, robustness = to_cosines(values), np.ones(len(values))
    centres = np.empty((k, size))
    effects = [np.zeros((f.shape[1], k, size)) for _, f in categories]
    residuals = np.empty(values.shape)
    for c in range(k):
        rows = labels == c
        own = [effect[:, c] for effect in effects]
        for again in (False, True):
            centres[c], rest = _fit_cluster(
                cosines[rows], codes[:, rows], own, (weights * robustness)[rows]
            )
            residuals[rows] = from_cosines(rest)
            if robust and not again:
                robustness[rows] = robustness_weights(residuals[rows])
    centres, effects = from_cosines(centres), list(map(from_cosines, effects))
    used = [term for term, _ in categories]
    for term, features in fixed:
        if not _are_indicators(features):
            slopes, intercept, residuals = _ridge(np.atleast_3d(features), residuals, weights)
            centres += intercept
            used.append(term)
            effects.append(np.repeat(slopes[:, None], k, 1))
    drift = None
    if drifting and times is not None:
        drift = RunningMean.fit(residuals, times, robustness, drifting[0])
    return Means(centres, tuple(used), tuple(effects), drift), residuals, robustness


def _are_indicators(features: Floats) -> bool:
    return bool(
        features.ndim == 2 and np.isin(features, (0, 1)).all() and (features.sum(1) == 1).all()
    )


def _ridge(features: Floats, residuals: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """At each point: slopes with the penalty of one curve, the intercept, and what is left."""
    features, shares = np.nan_to_num(features), weights / weights.sum()
    centre = np.tensordot(shares, features, 1)
    design = np.broadcast_to(features - centre, (*features.shape[:2], residuals.shape[1])).T
    gram = (design * shares) @ design.mT
    gram += np.eye(len(centre)) * (gram / len(shares) + TINY)
    slopes = np.linalg.solve(gram, design @ (shares * residuals.T)[..., None])[..., 0].T
    return slopes, -(slopes * centre).sum(0), residuals - (design.T * slopes).sum(1)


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


def _signal_share(centre: Floats, error: Floats) -> Floats:
    """How much of each fast octave of a mean is more than its sampling error."""
    share = np.clip(1 - octave_means(error) / (octave_means(centre**2) + TINY), 0, 1)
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
    influence = (mass > 0) / (1 + 3 * inverse_size)  # a level of many curves counts little more
    excess = octave_means(influence @ means**2) - noise * (
        influence @ np.maximum(inverse_size - shares @ shares, 0)
    )
    signal = np.maximum(1.25 * excess / influence.sum(), 0.02 * noise)
    gain = signal / (signal + inverse_size[:, None] * noise + TINY)
    return gain * means, gain.mean(1)[code] * shares / mass[code]


def robustness_weights(residuals: Floats) -> Floats:
    """Student-t weights: 1 for a curve up to the median distance, and less beyond."""
    squares = residuals**2
    spread = squares.mean(0)
    distances = squares @ (1 / (spread + 0.5 * spread.mean() + TINY))
    return np.minimum(2.5 / (1.5 + (distances + TINY) / (np.median(distances) + TINY)), 1).clip(
        1e-6
    )
