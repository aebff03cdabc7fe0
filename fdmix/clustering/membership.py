"""The membership of whole and partial curves: equations 2.8 to 2.11."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdmix.numerics import logit
from fdmix.numerics.arrays import Floats, Integers, observed_span
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace


def relative_distances(subspaces: Sequence[Subspace], values: Floats, memo: Memo) -> Floats:
    """Equation 2.10, on the window that the curves have observed. `memo` keeps its blocks."""
    window = observed_span(values)
    points = window.stop - window.start
    if points < 2:
        return logit.relative(np.zeros((len(values), len(subspaces))))
    # As many components as points would fit anything, so one point is always left over.
    blocks = memo.get(
        (window.start, window.stop),
        lambda: [s.block(window).at_most(points - 1) for s in subspaces],
    )
    seen = values[:, window]
    distances = np.column_stack([block.squared_distances(seen) for block in blocks])
    rounding = 1e-24 * np.nan_to_num(seen) ** 2 @ blocks[0].weights
    return logit.relative(np.where(distances > rounding[:, None], distances, 0))


def chances(coefficients: Floats, distances: Floats, labels: Integers) -> Floats:
    """Equation 2.11, or the clusters' shares where the distances tell nothing."""
    found = logit.probabilities(coefficients, distances)
    found[np.ptp(distances, axis=1) == 0] = np.bincount(labels) / len(labels)
    return found
