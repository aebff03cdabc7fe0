"""Tests that some columns of a design add nothing to the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import chdtrc, chdtri, fdtrc

from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.dependence import RowDependence, SubjectSandwich
from fdmix.numerics.families import Family

_CELLS = 400  # of the grid on which chi-squared variables are added up


class TermTest(NamedTuple):
    """The outcome of testing one term."""

    statistic: float  # F, or chi-squared
    df: float
    residual_df: float  # infinite for chi-squared
    p_value: float


NO_TEST = TermTest(np.nan, np.nan, np.nan, np.nan)


def f_test(
    tested: Floats, others: Floats, responses: Floats, rows: RowDependence | None = None
) -> TermTest:
    """The F test that the `tested` columns add nothing to the `others`.

    It is exact for one response, unless the errors' covariance differs between the `rows`.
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
    if rows is not None and rows.by_subject:
        sandwich = SubjectSandwich(added, residuals, np.hstack([base, added]), rows)
        return _subject_test(np.sum(explained**2), sandwich)
    if rows is not None:
        left = 1 - np.sum(base**2, axis=1) - np.sum(added**2, axis=1)
        return _box_test(np.sum(explained**2), added, residuals, left, rows.strata)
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


def _subject_test(explained: float, sandwich: SubjectSandwich) -> TermTest:
    """The sum of squares over its expectation, which comes from what each subject adds to it.

    For one column and one response, this is the t test of Bell and McCaffrey (2002).
    """
    pieces, count = sandwich.pieces(), sandwich.design.shape[1]
    if not (expected := np.sum(pieces**2)) > 0:
        return NO_TEST
    df = sandwich.joint_df(np.eye(count))
    size = dimension(pieces, len(pieces))
    return from_f(explained / expected, size, max(df * size / count, 1))


def wilks_test(scores: Floats, groups: Integers) -> TermTest:
    """Wilks's test that groups have one mean, by Rao's F. The `scores` are centred, orthonormal."""
    (n, p), sizes = scores.shape, np.bincount(groups)
    between = np.array([np.bincount(groups, own) for own in scores.T]) / np.sqrt(sizes)
    left = (1 - np.linalg.eigvalsh(between @ between.T)).clip(1e-12)
    q = len(sizes) - 1
    root = np.sqrt((p**2 * q**2 - 4) / (p**2 + q**2 - 5)) if p * q > 2 else 1
    spare = root * (n - 1 - (p + q + 1) / 2) - p * q / 2 + 1
    return from_f(np.expm1(-np.log(left).sum() / root) * spare / (p * q), p * q, spare)


def nested_sizes(most: int) -> list[int]:
    """1, 2, 4 and so on, up to `most`."""
    return [*(2**power for power in range(int(most - 1).bit_length())), most]


def best_of_nested(tests: Sequence[TermTest], counts: Sequence[int]) -> TermTest:
    """The most significant of some tests, with a p-value that allows for that choice.

    Each test adds independent columns to the one before, and has `counts` of them. The first and
    the last get twice the others' share of the level. The p-value is the chance that any one of
    such chi-squared tests does as well.
    """
    by_count = {n: test for n, test in zip(counts, tests, strict=True) if test.p_value >= 0}
    if len(by_count) < 2:
        return next(iter(by_count.values()), NO_TEST)
    dfs, tests = np.array(list(by_count)), list(by_count.values())
    shares = np.r_[1, np.full(len(tests) - 2, 1 / 2), 1]
    ratios = np.array([test.p_value for test in tests]) / shares
    levels = np.minimum(ratios.min() * shares, 1)
    chance = _any_beyond(chdtri(dfs, levels), dfs) if 0 < levels[0] < 1 else levels[0]
    return tests[ratios.argmin()]._replace(p_value=float(np.clip(chance, levels[0], levels.sum())))


def _any_beyond(limits: Floats, dfs: Integers) -> float:
    """The chance that a growing sum of squared normals is beyond its limit at any of `dfs`."""
    step = limits.max() / _CELLS
    cells = np.arange(_CELLS + 1)
    chance, mass = 0.0, np.ones(1)  # of the sums that have stayed within their limits
    for limit, added in zip(limits, np.diff(dfs, prepend=0), strict=True):
        chance += mass @ chdtrc(added, (limit - step * cells[: len(mass)]).clip(0))
        rises = -np.diff(chdtrc(added, step * (cells + 0.5)), prepend=1)
        mass = np.convolve(mass, rises)[: len(cells)] * (limit / step + 0.5 - cells).clip(0, 1)
    return min(chance, 1)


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
