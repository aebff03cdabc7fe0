"""Tests that some columns of a design add nothing to the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import chdtrc, fdtrc

from fdmix.numerics.arrays import TINY, Floats


class Test(NamedTuple):
    statistic: float  # F, or chi-squared
    df: float
    residual_df: float  # infinite for chi-squared
    p_value: float


NO_TEST = Test(np.nan, np.nan, np.nan, np.nan)


def f_test(tested: Floats, others: Floats, responses: Floats) -> Test:
    """Exact for one response.

    For the coordinates of curves, the sums of squares are integrals, and both degrees of freedom
    are multiplied by the effective dimension of the errors (Shen and Faraway, 2004; Zhang, 2013).
    """
    base = _span(others)
    added = _beyond(tested, base)
    df, spare = added.shape[1], len(responses) - base.shape[1] - added.shape[1]
    if df == 0 or spare < 1:
        return NO_TEST
    rest = responses - base @ (base.T @ responses)
    explained = added.T @ rest
    residuals = rest - added @ explained
    error = np.sum(residuals**2) / spare
    dimension = 1.0
    if responses.shape[1] > 1 and spare > 1 and error > 0:
        concentration = np.sum((residuals.T @ residuals / (spare * error)) ** 2)
        unbiased = (spare + 1 - 2 * concentration) / max(spare * concentration - 1, TINY)
        dimension = float(np.clip(unbiased, 1, responses.shape[1]))
    return _from_f(np.sum(explained**2) / df / (error + TINY), df * dimension, spare * dimension)


def score_test(tested: Floats, others: Floats, outcomes: Floats, means: Floats) -> Test:
    """Rao's, in a logit whose probabilities without the tested columns are `means`.

    In small samples it rejects too often, so it is multiplied by 1 - p / 2n for the p other
    columns, in the manner of Bartlett's correction. That factor was set by simulation.
    """
    root = np.sqrt(np.maximum(means * (1 - means), 1e-12))[:, None]
    base = _span(root * others)
    added = _beyond(root * tested, base)
    if added.shape[1] == 0:
        return NO_TEST
    statistic = np.sum((added.T @ ((outcomes - means) / root[:, 0])) ** 2)
    statistic *= 1 - base.shape[1] / (2 * len(outcomes))
    return _from_f(statistic / added.shape[1], added.shape[1], np.inf)


def wald_test(estimates: Floats, covariance: Floats, residual_df: float) -> Test:
    sizes = np.sqrt(covariance.diagonal())
    statistic = (
        estimates / sizes @ np.linalg.solve(covariance / np.outer(sizes, sizes), estimates / sizes)
    )
    return _from_f(float(statistic) / len(estimates), len(estimates), residual_df)


def _from_f(f: float, df: float, residual_df: float) -> Test:
    if np.isinf(residual_df):
        return Test(f * df, df, residual_df, chdtrc(df, f * df))
    return Test(f, df, residual_df, fdtrc(df, residual_df, f))


def _span(columns: Floats) -> Floats:
    return scipy.linalg.orth(_unit(columns), rcond=1e-9) if columns.size else columns


def _beyond(columns: Floats, base: Floats) -> Floats:
    """An orthonormal basis of what the columns add to an orthonormal `base`."""
    unit = _unit(columns)
    vectors, sizes, _ = np.linalg.svd(unit - base @ (base.T @ unit), full_matrices=False)
    return vectors[:, sizes > 1e-7]


def _unit(columns: Floats) -> Floats:
    return columns / (np.linalg.norm(columns, axis=0) + TINY)
