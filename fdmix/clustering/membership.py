"""The membership of whole and partial curves: equations 2.8 to 2.11."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdmix.numerics import logit
from fdmix.numerics.arrays import Floats, Integers, by_span, keep_only, observed_span, spread_out
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace

_PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_MOST_TRIED = 300  # curves


def relative_distances(subspaces: Sequence[Subspace], values: Floats, memo: Memo) -> Floats:
    """Equation 2.10, on the window that each curve has observed. `memo` keeps the blocks."""
    found = np.empty((len(values), len(subspaces)))
    for rows in by_span(values):
        found[rows] = _in_one_window(subspaces, values[rows], memo)
    return found


def _in_one_window(subspaces: Sequence[Subspace], values: Floats, memo: Memo) -> Floats:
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


def fit_for_partial_curves(
    subspaces: Sequence[Subspace], values: Floats, labels: Integers, whole: Floats
) -> tuple[Floats, float]:
    """The logit of the `whole` curves' distances, and the penalty that suits partial ones best.

    Whole curves are separable by their distances, so they always ask for less penalty. But (2.11)
    uses their logit on partial curves, which are not. The criterion is the squared error with which
    the mixture of the subspaces predicts the rest of those.
    """
    tried, size = values[spread_out(0, len(values) - 1, _MOST_TRIED)], values.shape[1]
    logits = [logit.fit(whole, labels, penalty) for penalty in _PENALTIES]
    squares = np.zeros(len(logits))
    for cutoff in (size * sixths // 6 for sixths in (2, 3, 4, 5)):
        partial = keep_only(tried, slice(cutoff))
        distances = _in_one_window(subspaces, partial, Memo())
        errors = np.nan_to_num([(s.project(partial) - tried)[:, cutoff:] for s in subspaces])
        products = np.einsum("cnt,dnt->ncd", errors, errors)
        weights = np.array([chances(each, distances, labels) for each in logits])
        squares += np.einsum("pnc,ncd,pnd->p", weights, products, weights)
    best = int(squares.argmin())
    return logits[best], _PENALTIES[best]
