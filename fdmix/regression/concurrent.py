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
_TERMS = 5  # of a binomial series; at a leverage of a half, the rest are 1% of its sum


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
    whole = curves - base @ (base.T @ curves)
    x = whole * seen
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
    units = rows.independent
    order, owners = units.order, units.owners

    # What the fit takes from a unit's residuals is put back by the series of (I - H) ** -1/2.
    errors[order] = units.inflated(errors[order], base[order])
    pieces = step = units.totals(moments(errors)[order])
    unpenalised = np.linalg.inv(gram)
    for k in range(1, _TERMS):
        taken = np.einsum("cnt,nct->nt", x, as_functions(step @ unpenalised)[owners])
        step = (1 - 0.5 / k) * units.totals(moments(taken)[order])
        pieces = pieces + step
    shares = units.totals(whole.swapaxes(0, 1)[order] ** 2) / sizes[:, None] ** 2
    df = _effective_count(shares.reshape(len(shares), -1))
    df = max(min(df, len(pieces) - 1, len(y) - base.shape[1] - count), 1)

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


def _effective_count(shares: Floats) -> float:
    """Satterthwaite's count of the rows of `shares`, on average over its columns."""
    return float(np.sum(shares.sum(0) ** 2) / (np.sum(shares**2) + TINY))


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
    size = term_tests.dimension(noise, len(pieces))
    return term_tests.from_f(float(found @ found / (np.sum(noise**2) + TINY)), size, df * size)
