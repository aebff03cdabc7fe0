"""Tests that some columns of a design add nothing to the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import chdtrc, fdtrc

from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.families import Family


class TermTest(NamedTuple):
    """The outcome of testing one term."""

    statistic: float  # F, or chi-squared
    df: float
    residual_df: float  # infinite for chi-squared
    p_value: float


NO_TEST = TermTest(np.nan, np.nan, np.nan, np.nan)


def f_test(
    tested: Floats, others: Floats, responses: Floats, strata: Integers | None = None
) -> TermTest:
    """The F test that the `tested` columns add nothing to the `others`.

    It is exact for one response, unless the errors' covariance differs between `strata` of rows.
    For the coordinates of curves, the sums of squares are integrals, and both degrees of freedom
    are multiplied by the effective dimension of the errors (Shen and Faraway, 2004; Zhang, 2013).
    """
    base = span(others)
    added = beyond(tested, base)
    df, spare = added.shape[1], len(responses) - base.shape[1] - added.shape[1]
    if df == 0 or spare < 1:
        return NO_TEST
    rest = responses - base @ (base.T @ responses)
    explained = added.T @ rest
    residuals = rest - added @ explained
    if strata is not None:
        left = 1 - np.sum(base**2, axis=1) - np.sum(added**2, axis=1)
        return _box_test(np.sum(explained**2), added, residuals, left, strata)
    error = np.sum(residuals**2) / spare
    size = dimension(residuals, spare)
    return from_f(np.sum(explained**2) / df / (error + TINY), df * size, spare * size)


def dimension(rows: Floats, df: float) -> float:
    """The effective number of independent coordinates of these rows, which have `df`."""
    if rows.shape[1] == 1 or df <= 1 or not (total := np.sum(rows**2)):
        return 1.0
    concentration = np.sum((rows.T @ rows / total) ** 2)
    unbiased = (df + 1 - 2 * concentration) / max(df * concentration - 1, TINY)
    return float(np.clip(unbiased, 1, rows.shape[1]))


def _box_test(
    explained: float, added: Floats, residuals: Floats, left: Floats, strata: Integers
) -> TermTest:
    """The sum of squares over its expectation, with degrees of freedom from its first two moments.

    Each stratum has the covariance of its own residuals, which have the degrees of freedom `left`
    (Box, 1954; Brunner, Dette and Munk, 1997).
    """
    spare = np.maximum(np.bincount(strata, left), 1e-8)
    variances = np.bincount(strata, np.sum(residuals**2, axis=1)) / spare
    shares = np.bincount(strata, np.sum(added**2, axis=1))
    if not (expected := float(shares @ variances)) > 0:
        return NO_TEST
    counts = np.maximum(spare, 1)
    weighted = residuals * np.sqrt(shares / spare)[strata, None]
    size = 1.0
    for _ in range(3):
        squares = variances**2 / (1 + 2 / (size * counts))  # without their bias
        residual_df = float(min(expected**2 / np.sum(shares**2 * squares / counts), left.sum()))
        size = dimension(weighted, residual_df)
    moments = (added.T * variances[strata]) @ added
    excess = np.sum(
        shares**2 * (variances**2 - squares) / np.minimum(np.bincount(strata), added.shape[1])
    )
    df = np.clip(expected**2 / max(np.sum(moments**2) - excess, TINY), 1, added.shape[1])
    return from_f(explained / expected, df * size, residual_df * size)


def score_test(
    tested: Floats, others: Floats, outcomes: Floats, means: Floats, family: Family
) -> TermTest:
    """Rao's score test, in a model whose expected outcomes without those columns are `means`.

    In a logit with few rows it rejects too often, so it is multiplied by 1 - p / 2n for the p other
    columns, in the manner of Bartlett's correction. That factor was set by simulation.
    """
    root = np.sqrt(np.maximum(family.model.variance(means), 1e-12))[:, None]
    base = span(root * others)
    added = beyond(root * tested, base)
    if added.shape[1] == 0:
        return NO_TEST
    statistic = np.sum((added.T @ ((outcomes - means) / root[:, 0])) ** 2)
    statistic *= 1 - family.binary * base.shape[1] / (2 * len(outcomes))
    return from_f(statistic / added.shape[1], added.shape[1], np.inf)


def wald_test(estimates: Floats, covariance: Floats, residual_df: float) -> TermTest:
    sizes = np.sqrt(covariance.diagonal())
    statistic = (
        estimates / sizes @ np.linalg.solve(covariance / np.outer(sizes, sizes), estimates / sizes)
    )
    return from_f(float(statistic) / len(estimates), len(estimates), residual_df)


def from_f(f: float, df: float, residual_df: float) -> TermTest:
    if np.isinf(residual_df):
        return TermTest(f * df, df, residual_df, chdtrc(df, f * df))
    return TermTest(f, df, residual_df, fdtrc(df, residual_df, f))


def span(columns: Floats) -> Floats:
    return scipy.linalg.orth(_unit(columns), rcond=1e-9) if columns.size else columns


def beyond(columns: Floats, base: Floats) -> Floats:
    """An orthonormal basis of what the columns add to an orthonormal `base`."""
    unit = _unit(columns)
    vectors, sizes, _ = np.linalg.svd(unit - base @ (base.T @ unit), full_matrices=False)
    return vectors[:, sizes > 1e-7]


def _unit(columns: Floats) -> Floats:
    return columns / (np.linalg.norm(columns, axis=0) + TINY)
