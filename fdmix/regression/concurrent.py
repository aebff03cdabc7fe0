"""Concurrent terms, x(t) beta(t), by partialling out the formula's other columns.

What those leave of the response is regressed on what they leave of the curves, with smooth slopes.
Each row's influence on that estimate gives its covariance, whatever the errors are along the curve.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.errors import InputError
from fdmix.numerics import term_tests
from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.dependence import RowDependence
from fdmix.regression.design import UNDERSMOOTHING, Directions

_MOST_TESTED = 10  # of the smoothest functions
_COSINES = (6, 0.6)  # of a series of n rows: the fewest, and the factor on n ** (2/3)


class ConcurrentEffects(NamedTuple):
    """The estimated slopes of the concurrent terms, with their errors and tests."""

    slopes: Floats  # (term, point)
    centres: Floats  # of their intervals
    spreads: Floats  # (piece, term, point): their products add up to the covariance of those
    df: float
    edf: Floats  # (term,)
    tests: Floats  # (term, field of a `TermTest`)

    def effect(self, curves: Floats) -> Floats:
        """What the terms add to the response. `curves` are over (term, row, point)."""
        return np.einsum("cnt,ct->nt", curves, self.slopes)

    def variance(self, curves: Floats) -> Floats:
        """The variance of the `effect`."""
        covariance = np.einsum("gct,gdt->cdt", self.spreads, self.spreads)
        return np.einsum("cnt,cdt,dnt->nt", curves, covariance, curves).clip(0)


def fit(
    curves: Floats,
    residuals: Floats,
    others: Floats,
    weights: Floats,
    smooth: Directions,
    rows: RowDependence,
) -> ConcurrentEffects:
    """Estimate the slopes from the `residuals` of a fit without them, which are NaN in gaps."""
    base, seen, functions = term_tests.span(others), ~np.isnan(residuals), smooth.functions
    x = (curves - base @ (base.T @ curves)) * seen
    sizes = np.sqrt(np.mean(x**2, axis=(1, 2)))
    if (sizes <= 1e-8 * np.abs(curves).max((1, 2))).any():
        raise InputError("A concurrent term follows from the other terms; leave one of them out.")
    x, y, count = x / sizes[:, None, None], np.nan_to_num(residuals), len(curves)
    gram = np.einsum(
        "cdt,kt,lt->ckdl",
        np.einsum("cnt,dnt->cdt", x, x) * weights,
        functions,
        functions,
        optimize=True,
    )
    gram = gram.reshape(count * len(functions), -1)
    gram += 1e-10 * gram.trace() / len(gram) * np.eye(len(gram))

    def moments(values: Floats) -> Floats:
        return np.hstack(list((x * values * weights) @ functions.T))

    def as_functions(coefficients: Floats) -> Floats:
        return coefficients.reshape(*coefficients.shape[:-1], count, -1) @ functions

    moment = moments(y).sum(0)
    free = np.linalg.solve(gram, moment)
    errors = y - np.einsum("cnt,ct->nt", x, as_functions(free))
    spare = max(len(y) - base.shape[1] - count, 1)
    pieces = _pieces(moments(errors), rows) * np.sqrt(len(y) / spare)
    df = float(min(_effective_count(pieces), spare))

    penalty = _penalty(gram, moment, pieces, np.tile(1 / smooth.variances, count))
    inverse, rougher = (
        np.linalg.inv(gram + np.diag(share * penalty)) for share in (1, UNDERSMOOTHING)
    )
    found = (
        as_functions(each) / sizes[:, None]
        for each in (inverse @ moment, rougher @ moment, np.linalg.qr(pieces).R @ rougher)
    )
    tests = [_test(gram, moment, pieces, term, count, df) for term in range(count)]
    edf = np.einsum("ij,ji->i", inverse, gram).reshape(count, -1).sum(1)
    slopes, centres, spreads = found
    return ConcurrentEffects(slopes, centres, spreads, df, edf, np.array(tests))


def _pieces(influences: Floats, rows: RowDependence) -> Floats:
    """Nearly independent rows whose products add up to the covariance of the influences' sum."""
    from scipy.fft import dct

    influences, n = influences[rows.order], len(influences)
    if rows.serial:
        count = min(max(_COSINES[0], round(_COSINES[1] * n ** (2 / 3) / 2)), n - 1)
        return dct(influences, norm="ortho", axis=0)[1 : count + 1] * np.sqrt(n / count)
    if rows.sizes is None:
        return influences
    sums = np.add.reduceat(influences, rows.sizes.cumsum() - rows.sizes)
    return sums * np.sqrt(len(sums) / max(len(sums) - 1, 1))


def _effective_count(pieces: Floats) -> float:
    sizes = np.sum(pieces**2, axis=1)
    return float(np.clip(2 * sizes.sum() ** 2 / (sizes @ sizes + TINY), 1, max(len(pieces) - 1, 1)))


def _penalty(gram: Floats, moment: Floats, pieces: Floats, roughness: Floats) -> Floats:
    """The penalty with the least estimated error of the fit, by Stein's formula."""
    free, covariance = np.linalg.solve(gram, moment), pieces.T @ pieces

    def risk(penalty: Floats) -> float:
        inverse = np.linalg.inv(gram + np.diag(penalty))
        moved = inverse @ moment - free
        return moved @ gram @ moved + 2 * np.sum(inverse * covariance)

    sizes = gram.diagonal().mean() * np.geomspace(1e-3 / max(roughness.max(), 1), 1e2, 40)
    return min((size * roughness for size in sizes), key=risk)


def _test(
    gram: Floats, moment: Floats, pieces: Floats, term: int, count: int, df: float
) -> term_tests.TermTest:
    """What a term's smoothest functions explain beyond the other terms, over its expectation."""
    owners, places = np.divmod(np.arange(len(gram)), len(gram) // count)
    own, rest = (owners == term) & (places < _MOST_TESTED), owners != term
    through = np.linalg.solve(gram[np.ix_(rest, rest)], gram[np.ix_(rest, own)])
    root = np.linalg.cholesky(gram[np.ix_(own, own)] - gram[np.ix_(own, rest)] @ through)
    found, noise = (
        np.linalg.solve(root, (each[..., own] - each[..., rest] @ through).T).T
        for each in (moment, pieces)
    )
    size = term_tests.dimension(noise, df)
    return term_tests.from_f(float(found @ found / (np.sum(noise**2) + TINY)), size, df * size)
