"""Make the draws of several variables move together, as their errors did on the same past curves.

Each variable keeps its own draws at each point. They are only put in the order of other draws,
whose correlation is that of the past errors: the method of Iman and Conover (1982).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats, batches
from fdmix.numerics.student import DEGREES

_BLOCKS = (1, 6, 24)  # a curve is cut into so many, to look for a link on each scale
_DOUBTFUL, _PLAIN = 3, 7  # times the mean squared correlation that chance gives


def template(
    errors: Sequence[Sequence[Floats]], mixing: Sequence[Floats], n: int, rng: np.random.Generator
) -> list[Floats]:
    """For each variable, draws over (curve, draw, point).

    `errors[curve][variable]` is over (past curve, point). A variable's `mixing` is a root of the
    correlation between its curves.
    """
    from scipy.special import chdtri, ndtr

    distinct = {id(each): [_normal_scores(one) for one in each] for each in errors}
    loadings = {key: _loadings(scores) for key, scores in distinct.items()}
    size = 1 + max(len(each[0]) for each in errors)
    found = [np.empty((len(errors), n, each.shape[1])) for each in errors[0]]
    for draws in batches(n, len(errors) * size):
        shape = (len(errors), len(range(n)[draws]), size)
        common = rng.standard_normal(shape)
        for v, root in enumerate(mixing):
            shares = np.array([loadings[id(each)][v] for each in errors])[:, None, None]
            normal = np.sqrt(shares) * common + np.sqrt(1 - shares) * rng.standard_normal(shape)
            normal = np.tensordot(root, normal, 1) if root.size else normal
            for i, each in enumerate(errors):
                scores = distinct[id(each)][v]
                stretches = chdtri(DEGREES, ndtr(normal[i, :, -1:])) ** -0.5  # as in Student's t
                found[v][i, draws] = normal[i, :, : len(scores)] @ scores * stretches
    return [each + 1e-9 * rng.standard_normal(each.shape) for each in found]  # which breaks ties


def in_order_of(draws: Floats, template: Floats) -> Floats:
    """Both are over (draw, point)."""
    return np.take_along_axis(np.sort(draws, axis=0), template.argsort(0).argsort(0), axis=0)


def whole_in_order_of(draws: Floats, template: Floats) -> Floats:
    """The same for the sums of paths that must stay whole."""
    return draws[draws.sum(1).argsort()][template.sum(1).argsort().argsort()]


def root_between_curves(paths: Floats) -> Floats:
    """A root of the correlation of the sums of these paths, over (curve, draw, point)."""
    sums = _normal_scores(paths.sum(2).T)
    correlation = sums.T @ sums
    np.fill_diagonal(correlation, 1)
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _normal_scores(errors: Floats) -> Floats:
    """Each column has the length 1, unless it is constant. Gaps become 0."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(errors, axis=0, nan_policy="omit")
    scores = ndtri(ranks / ((~np.isnan(errors)).sum(0) + 1))
    return _unit(np.nan_to_num(scores))


def _unit(columns: Floats) -> Floats:
    return columns / (np.linalg.norm(columns, axis=0) + TINY)


def _loadings(scores: list[Floats]) -> Floats:
    """How far each variable's link to any other stands out from chance, from 0 to 1."""
    strongest = np.zeros(len(scores))
    for blocks in _BLOCKS:
        sums = [_unit(grids.bin_sums(x, grids.bin_starts(x.shape[1], blocks))) for x in scores]
        for pair in itertools.combinations(range(len(scores)), 2):
            ratio = len(sums[0]) * np.mean((sums[pair[0]].T @ sums[pair[1]]) ** 2)
            strongest[list(pair)] = np.maximum(strongest[list(pair)], ratio)
    return ((strongest - _DOUBTFUL) / (_PLAIN - _DOUBTFUL)).clip(0, 1)
