"""Ridge regression with a penalty for each group of features, which can take more rows later.

Designs are over (curve, feature, point) and responses over (curve, point). Each feature has one
coefficient for all curves and points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dtrtri

from fdmix.numerics.arrays import Floats, Integers, batches

_ITERATIONS = 8
_FOLDS, _RUN = 8, 4
_PRIOR_COUNT, _PRIOR_SHARE = 0.3, 0.1  # a weak prior: a group explains a tenth of an even share


@dataclass(frozen=True, eq=False)
class GroupRidge:
    """A fitted ridge regression, kept as its normal equations."""

    gram: Floats  # with the penalties on its diagonal
    moments: Floats
    penalties: Floats | float = 0.0

    @classmethod
    def fit(
        cls,
        design: Floats | Callable[[Integers], Floats],
        response: Floats,
        weights: Floats,
        groups: Integers,
        count: float,
    ) -> tuple[GroupRidge, Floats]:
        """The fit, and for each curve the coefficients from the folds that do not hold it.

        `weights` are over (curve, point), and each curve is worth `count` independent points.
        A design that is too large to hold may be a function of some rows.
        """
        of_rows = design if callable(design) else design.__getitem__

        def sums(fold: Integers) -> tuple[Floats, Floats]:
            pieces = (fold[part] for part in batches(len(fold), len(groups) * response.shape[1]))
            return _added(_sums(of_rows(rows), response[rows], weights[rows]) for rows in pieces)

        # Short runs are dealt out in turn, so that no fold holds all that is known of a feature.
        fold_of = np.arange(len(response)) // np.clip(len(response) // _FOLDS, 1, _RUN) % _FOLDS
        folds = [np.flatnonzero(fold_of == fold) for fold in range(fold_of.max() + 1)]
        parts = [sums(fold) for fold in folds]
        gram, moments = _added(parts)
        squares, curves = np.sum(weights * response**2), np.count_nonzero(weights.any(1))
        penalties = _penalties(gram, moments, squares, max(count * curves, 1), groups)
        gram += np.diag(penalties)
        left_out = [cls(gram - own, moments - some).coefficients for own, some in parts]
        return cls(gram, moments, penalties), np.array(left_out)[fold_of]

    @cached_property
    def coefficients(self) -> Floats:
        factor = scipy.linalg.cho_factor(self.gram, check_finite=False)
        return scipy.linalg.cho_solve(factor, self.moments, check_finite=False)

    @cached_property
    def inverse_root(self) -> Floats:
        """Its rows' products are the coefficients' covariance, in units of the noise."""
        return np.linalg.inv(np.linalg.cholesky(self.gram))

    def extended(self, design: Floats, response: Floats, weights: Floats) -> GroupRidge:
        """With more rows."""
        gram, moments = _sums(design, response, weights)
        return GroupRidge(self.gram + gram, self.moments + moments, self.penalties)


def mackay_update(
    squares: Floats,
    determined: Floats,
    groups: Integers,
    prior_squares: Floats | float,
    prior_count: float,
) -> Floats:
    """MacKay's (1992) next estimate of each group's prior variance.

    It is the sum of the `squares` of its coefficients, over the sum of how far the data have
    `determined` each: one less the posterior variance over the prior. A weak prior adds to both.
    """
    count = np.bincount(groups, determined).clip(0)
    return (np.bincount(groups, squares) + prior_squares) / (count + prior_count)


def _sums(design: Floats, response: Floats, weights: Floats) -> tuple[Floats, Floats]:
    roots = np.sqrt(weights)
    rows = (design.mT * roots[..., None]).reshape(-1, design.shape[1])
    return rows.T @ rows, (response * roots).ravel() @ rows


def _added(parts: Iterable[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    grams, moments = zip(*parts, strict=True)
    return np.sum(grams, axis=0), np.sum(moments, axis=0)


def _penalties(
    gram: Floats, moments: Floats, squares: float, count: float, groups: Integers
) -> Floats:
    """Those that maximise the marginal likelihood, with the noise estimated too."""
    if squares <= 0:
        return np.ones(len(gram))
    sizes = np.maximum(np.bincount(groups, gram.diagonal()), 1e-9 * (gram.trace() + squares))
    # Features come in the response's unit. That one hardly varied makes its slope no larger.
    variances = even = np.minimum(squares / sizes / len(sizes), 1)
    noise, least = squares / count, 1e-9 * gram.diagonal().max()
    for _ in range(_ITERATIONS):
        penalties = np.maximum(noise / variances[groups], least)
        root = dtrtri(np.linalg.cholesky(gram + np.diag(penalties)), lower=True)[0]
        slopes, determined = root @ moments @ root, 1 - penalties * np.vecdot(root.T, root.T)
        prior_squares = _PRIOR_COUNT * _PRIOR_SHARE * even
        variances = mackay_update(slopes**2, determined, groups, prior_squares, _PRIOR_COUNT)
        left = squares - 2 * slopes @ moments + slopes @ gram @ slopes
        noise = max(left, 1e-6 * squares) / count
    return np.maximum(noise / variances[groups], least)
