"""Coefficient functions as sums of fixed functions, with a prior that favours the smooth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats
from fdmix.numerics.bases import Splines

_NEGLIGIBLE = 1e-7  # of the strongest direction: the curves do not vary along a weaker one


class Directions(NamedTuple):
    functions: Floats  # (direction, point)
    variances: Floats  # of their coefficients, up to a factor; infinite for a straight line

    def penalising(self, order: int) -> Directions:
        """The same functions, with about the variances of a penalty on that derivative."""
        lines = np.isinf(self.variances)
        return Directions(self.functions, np.where(lines, np.inf, self.variances ** (order / 2)))


def smooth_functions(t: Floats, weights: Floats, most: int) -> Directions:
    """Orthonormal cubic splines, from the straight lines to the roughest (Demmler and Reinsch).

    The variances are those of a penalty on the squared second derivative.
    """
    if len(t) < 3:
        return Directions(np.diag(weights**-0.5), np.full(len(t), np.inf))
    splines, root = Splines.on((t - t[0]) / np.ptp(t), most, 3), np.sqrt(weights)[:, None]
    design = root * splines.at((t - t[0]) / np.ptp(t))
    free, rough = (design @ each for each in splines.by_roughness(2))
    lines = np.linalg.qr(free)[0]
    others, sizes, _ = np.linalg.svd(rough - lines @ (lines.T @ rough), full_matrices=False)
    count = min(len(t) - 2, np.count_nonzero(sizes > 1e-10 * sizes[0]))
    functions = (np.hstack([lines, others[:, :count]]) / root).T
    return Directions(functions, np.r_[np.inf, np.inf, (sizes[:count] / sizes[0]) ** 2])


def along(weighted: Floats, smooth: Directions, centre: bool) -> Directions:
    """The same prior in the directions along which some curves vary, the best known first.

    `weighted` is the curves times the grid's weights. The directions' scores are uncorrelated.
    A bend that the curves do not show stays, as it widens the bands. Such a straight line goes.
    """
    size = np.linalg.norm(weighted @ smooth.functions.T)
    scores = (weighted - centre * weighted.mean(0)) @ smooth.functions.T
    lines, floor = (
        np.isinf(smooth.variances),
        max(_NEGLIGIBLE * np.linalg.norm(scores), 1e-12 * size),
    )
    span, sizes, turn = np.linalg.svd(scores[:, lines], full_matrices=False)
    kept = sizes > floor
    free = turn[kept] @ smooth.functions[lines]
    roots = np.sqrt(smooth.variances[~lines])
    rough = scores[:, ~lines] * roots
    through_lines = (span[:, kept] / sizes[kept]).T @ rough
    functions = roots[:, None] * smooth.functions[~lines] - through_lines.T @ free
    rough = rough - span[:, kept] @ (span[:, kept].T @ rough)
    bent = np.linalg.svd(np.linalg.qr(rough).R)[2] @ functions
    variances = np.r_[np.full(len(free), np.inf), np.ones(len(bent))]
    return Directions(np.vstack([free, bent]), variances)
