"""Choose the length of the past by cross-validation over the training curves."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import observed_mean
from fdmix.numerics.grids import typical_step
from fdmix.prediction.parts import Parts, folds
from fdmix.prediction.windows import recent, usual_cutoffs

FOLDS = 5


def choose_omega(parts: Parts, seed: int | None) -> float | None:
    """Try the whole past, and from a quarter to a twenty-fourth of the domain."""
    train = parts.clusters.data
    t, size = train.t, len(train.t)
    points = sorted({max(round(size * hours / 24), 1) for hours in (1, 2, 4, 6)}, reverse=True)
    candidates = [None, *(count * typical_step(t) for count in points)]
    losses = np.zeros(len(candidates))
    for fit, held in folds(parts.clusters._labels, FOLDS, seed):
        refit, test = parts.refitted(fit), train[held]
        for cutoff in usual_cutoffs(size, most=7):
            for i, omega in enumerate(candidates):
                partial = test._with(recent(test.values, t, cutoff, omega))
                errors = refit.mean(partial, slice(cutoff, size)) - test.values[:, cutoff:]
                losses[i] += np.nansum(observed_mean(errors**2, 1, train.weights[cutoff:]))
    return candidates[int(losses.argmin())]
