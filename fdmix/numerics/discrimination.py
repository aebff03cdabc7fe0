"""Regularised Gaussian discriminant analysis (Friedman, 1989), tuned by cross-validation.

A class has the covariance (1 - own) pooled + own * its own + ridge * I, in the leading components
of all the curves. One eigenproblem for each fold and class serves every ridge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, Integers, softmax

FOLDS = 5

_MOST_COMPONENTS = 30
_OWN = (0.0, 0.5, 1.0)
_RIDGES = np.geomspace(1, 1e-9, 10)  # of the total variance
_POWERS = np.array([1, 0.5, 0.2, 0.05])  # of the likelihood, so that chances are not too sure


class Rule(NamedTuple):
    centre: Floats
    axes: Floats  # (component, point)
    scores: Floats  # of the training curves
    classes: Integers
    own: float
    ridge: float
    power: float
    held_out: Floats  # (curve, class): the chances from the folds that did not see each

    @classmethod
    def fit(cls, values: Floats, classes: Integers, folds: Integers) -> Rule:
        """Of rules that are as good within a standard error, a linear one is taken."""
        centre, k = values.mean(0), classes.max() + 1
        axes = _leading_axes(values - centre)
        scores = (values - centre) @ axes.T
        logs, priors = (
            np.empty((len(_OWN), len(_RIDGES), len(scores), k)),
            np.empty((len(scores), k)),
        )
        for held in folds == np.unique(folds)[:, None]:
            priors[held] = np.log(np.bincount(classes[~held], minlength=k))
            logs[:, :, held] = _log_densities(
                scores[~held], classes[~held], scores[held], _OWN, _RIDGES
            )
        odds = np.moveaxis(logs - logs.max(3, keepdims=True), 3, 0)[..., None, :]
        odds = np.exp(_POWERS[:, None] * odds + priors.T[:, None, None, None])
        chances = odds / odds.sum(0)  # over (class, own, ridge, power, curve)
        losses = np.sum((chances - np.eye(k)[:, None, None, None, classes]) ** 2, axis=0)  # Brier's
        means = losses.mean(3)
        best, linear = (np.unravel_index(each.argmin(), each.shape) for each in (means, means[:1]))
        gains = losses[linear] - losses[best]
        i, j, p = best if gains.mean() > gains.std() / np.sqrt(len(gains)) else linear
        return cls(
            centre,
            axes,
            scores,
            classes,
            _OWN[i],
            float(_RIDGES[j]),
            _POWERS[p],
            chances[:, i, j, p].T,
        )

    def chances(self, values: Floats) -> Floats:
        scores = (values - self.centre) @ self.axes.T
        logs = _log_densities(
            self.scores, self.classes, scores, (self.own,), np.array([self.ridge])
        )
        return softmax(self.power * logs[0, 0] + np.log(np.bincount(self.classes)))


def stratified_folds(classes: Integers, rng: np.random.Generator) -> Integers:
    folds = np.empty(len(classes), dtype=int)
    folds[np.lexsort((rng.random(len(classes)), classes))] = np.arange(len(classes)) % FOLDS
    return folds


def _leading_axes(centred: Floats) -> Floats:
    """Scaled so that the scores have a total variance of 1."""
    n, size = centred.shape
    wide = size > n
    values, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    count = max(min(_MOST_COMPONENTS, int(np.sum(values > 1e-13 * values[-1]))), 1)
    axes = vectors.T[-count:]
    axes = axes @ centred / np.sqrt(values[-count:, None] + TINY) if wide else axes
    return axes / np.sqrt(values.sum() / n or 1)


def _log_densities(
    train: Floats, classes: Integers, new: Floats, owns: tuple[float, ...], ridges: Floats
) -> Floats:
    """Over (own, ridge, new curve, class), up to a constant."""
    members = classes == np.arange(classes.max() + 1)[:, None]
    means = members @ train / members.sum(1, keepdims=True)
    residuals = train - means[classes]
    sums, spare = (residuals.T * members[:, None]) @ residuals, members.sum(1) - 1
    pooled, each = sums.sum(0) / max(spare.sum(), 1), sums / np.maximum(spare, 1)[:, None, None]
    found = []
    for own in owns:
        values, vectors = np.linalg.eigh((1 - own) * pooled + own * each if own else pooled[None])
        variances = np.maximum(values, 0)[..., None] + ridges
        distances = ((new - means[:, None]) @ vectors) ** 2 @ (1 / variances)
        found.append(-(distances + np.log(variances).sum(1)[:, None]).T / 2)
    return np.array(found)
