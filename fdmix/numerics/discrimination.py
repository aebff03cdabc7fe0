"""Regularised Gaussian discriminant analysis (Friedman, 1989), tuned by cross-validation.

A class has the covariance (1 - own) pooled + own * its own + ridge * I, in the leading components
of all the curves. One Cholesky factor for each fold and class serves every number of components.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, Integers, softmax

FOLDS = 5

_CLOSE = 0.5  # standard errors from the least loss, within which a simpler rule is preferred
_SIZES = np.array([1, 2, 3, 4, 6, 8, 12, 16, 22, 30])  # the numbers of components that are tried
_SHRINKAGES = np.array([(0, 1e-10), (0, 1e-3), (1, 1e-10), (1, 1e-3)])  # own, and ridge
_POWERS = np.array([1, 0.5, 0.2, 0.05])  # of the likelihood, so that chances are not too sure


class GaussianRule(NamedTuple):
    """A classifier in the curves' leading components, with the settings that were chosen."""

    centre: Floats
    axes: Floats  # (component, point)
    scores: Floats  # of the training curves
    classes: Integers
    own: float
    ridge: float  # of the total variance
    power: float

    @classmethod
    def fit(cls, values: Floats, classes: Integers, folds: Integers) -> GaussianRule:
        centre = values.mean(0)
        axes = _leading_axes(values - centre)
        scores = (values - centre) @ axes.T
        sizes = np.unique(np.minimum(_SIZES, len(axes)))
        chances = _held_out_chances(scores, classes, folds, sizes)
        truth = np.eye(len(chances))[:, None, None, None, classes]
        losses = np.sum(
            (chances - truth) ** 2, axis=0
        )  # Brier's, over (shrinkage, size, power, curve)
        i, j, p = _simplest(losses)
        own, ridge = _SHRINKAGES[i]
        kept = slice(sizes[j])
        return cls(centre, axes[kept], scores[:, kept], classes, own, ridge, _POWERS[p])

    def chances(self, values: Floats) -> Floats:
        scores = (values - self.centre) @ self.axes.T
        logs = _log_densities(
            self.scores,
            self.classes,
            scores,
            np.array([(self.own, self.ridge)]),
            self.classes.max() + 1,
        )
        return softmax(self.power * logs[0, -1] + np.log(np.bincount(self.classes)))


def _simplest(losses: Floats) -> tuple[int, int, int]:
    """Of the rules that are close to the best: a linear one, and then the fewest components."""
    means = losses.mean(3)
    excess = losses - losses[np.unravel_index(means.argmin(), means.shape)]
    close = excess.mean(3) <= _CLOSE * excess.std(3) / np.sqrt(losses.shape[3])
    quadratic = _SHRINKAGES[:, 0] > 0
    if close[~quadratic].any():
        close[quadratic] = False
    size = int(close.any((0, 2)).argmax())
    shrinkage, power = divmod(int(np.where(close, means, np.inf)[:, size].argmin()), len(_POWERS))
    return shrinkage, size, power


def _held_out_chances(
    scores: Floats, classes: Integers, folds: Integers, sizes: Integers
) -> Floats:
    """The cross-validated probabilities, over (class, shrinkage, size, power, curve)."""
    k = classes.max() + 1
    logs, priors = (
        np.empty((len(_SHRINKAGES), len(sizes), len(scores), k)),
        np.empty((len(scores), k)),
    )
    for held in folds == np.unique(folds)[:, None]:
        priors[held] = np.log(np.bincount(classes[~held], minlength=k).clip(1))
        found = _log_densities(scores[~held], classes[~held], scores[held], _SHRINKAGES, k)
        logs[:, :, held] = found[:, sizes - 1]
    odds = np.moveaxis(logs - logs.max(3, keepdims=True), 3, 0)[..., None, :]
    odds = np.exp(_POWERS[:, None] * odds + priors.T[:, None, None, None])
    return odds / odds.sum(0)


def cross_validated(values: Floats, classes: Integers, folds: Integers) -> Integers:
    """Each curve's class, by a rule that was both tuned and fitted without its fold."""
    found = np.empty_like(classes)
    for held in folds == np.unique(folds)[:, None]:
        rule = GaussianRule.fit(values[~held], classes[~held], folds[~held])
        found[held] = rule.chances(values[held]).argmax(1)
    return found


def stratified_folds(classes: Integers, rng: np.random.Generator) -> Integers:
    folds = np.empty(len(classes), dtype=int)
    folds[np.lexsort((rng.random(len(classes)), classes))] = np.arange(len(classes)) % FOLDS
    return folds


def _leading_axes(centred: Floats) -> Floats:
    """The leading principal axes, scaled so that the scores have a total variance of 1."""
    n, size = centred.shape
    wide = size > n
    values, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    count = max(min(_SIZES[-1], int(np.sum(values > 1e-13 * values[-1]))), 1)
    axes = vectors.T[::-1][:count]
    axes = axes @ centred / np.sqrt(values[::-1][:count, None] + TINY) if wide else axes
    return axes / np.sqrt(values.sum() / n or 1)


def _log_densities(
    train: Floats, classes: Integers, new: Floats, shrinkages: Floats, k: int
) -> Floats:
    """Log densities up to a constant, over (shrinkage, components, new curve, class)."""
    members = classes == np.arange(k)[:, None]
    means = members @ train / members.sum(1, keepdims=True).clip(1)
    residuals = train - means[classes]
    sums, spare = (residuals.T * members[:, None]) @ residuals, (members.sum(1) - 1).clip(0)
    pooled, each = sums.sum(0) / max(spare.sum(), 1), sums / np.maximum(spare, 1)[:, None, None]
    own, ridge = shrinkages.T[..., None, None, None]
    roots = np.linalg.cholesky(pooled + own * (each - pooled) + ridge * np.eye(len(pooled)))
    whitened = np.linalg.solve(roots, (new - means[:, None]).transpose(0, 2, 1))
    terms = whitened**2 / 2 + np.log(np.diagonal(roots, axis1=2, axis2=3))[..., None]
    return -np.cumsum(terms, axis=2).transpose(0, 2, 3, 1)
