"""Warn when a fit plainly breaks what its intervals and tests assume."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, ndtri

from fdmix.errors import FitWarning, warn
from fdmix.numerics import term_tests
from fdmix.numerics.arrays import TINY, Floats
from fdmix.regression.state import FLMState

_PLAIN = 0.002  # the p-value of a broken assumption
_SPREAD_EXPLAINED = 0.04  # of the variance of the residuals' ranked sizes
_CORRELATED = 0.2  # between successive rows
_OVERDISPERSED = 1.4  # times Poisson's variance
_GAPS = 0.2  # of the residual variance
_LEAST_INFORMATION = 5  # the sum of p (1 - p) over the rows of a logit


def broken_assumptions(fit: FLMState) -> list[str]:
    found = [_of_separation(fit), _of_gaps(fit)]
    if fit.options.errors == "independent" and fit.design.formula.group is None:
        found += [_of_counts(fit) or _of_spreads(fit), _of_order(fit)]
    return [each for each in found if each]


def warn_of_broken(fit: FLMState) -> None:
    for each in broken_assumptions(fit):
        warn(each, FitWarning)


def _of_separation(fit: FLMState) -> str:
    name, means = fit.response.name, fit.fitted[:, 0]
    if fit.separated:
        what = (
            f"separate the two outcomes of {name}"
            if fit.response.levels
            else f"pick out rows in which {name} is always 0"
        )
        return (
            f"The terms {what}, so a weak prior holds the coefficients back. Trust their signs "
            "more than their sizes."
        )
    if not fit.response.levels:
        return ""
    information, usual = means @ (1 - means), len(means) * means.mean() * (1 - means.mean())
    if information < min(max(_LEAST_INFORMATION, fit.freedoms.sum()), usual / 4):
        return (
            f"The terms nearly separate the two outcomes of {name}, so a few rows decide the "
            "coefficients. Trust their signs more than their sizes and their tests."
        )
    return ""


def _of_gaps(fit: FLMState) -> str:
    design = fit.design
    if (
        not any(np.isnan(x.values).any() for x in design.curves.values())
        or not design.formula.as_in_r
    ):
        return ""
    noise = np.mean(fit.error_variance) if fit.response.family is None else 1 / np.mean(fit.weights)
    if (share := np.mean(fit.gap_variance(design.train, held_out=False)) / (noise + TINY)) < _GAPS:
        return ""
    return (
        f"The gaps of the predictors hide about {min(share, 1):.0%} of the unexplained variance, "
        f"so bands and tests are only approximate. To check them, fit the complete curves alone."
    )


def _of_counts(fit: FLMState) -> str:
    if fit.response.family is None or fit.response.levels:
        return ""
    squares, df = np.sum(_standardised(fit) ** 2), fit.residual_df
    if squares < _OVERDISPERSED * df or chdtrc(df, squares) > _PLAIN:
        return ""
    return (
        f"The counts vary {squares / df:.1f} times as much as Poisson's, so bands are too narrow "
        'and tests reject too often. Use errors="robust".'
    )


def _of_spreads(fit: FLMState) -> str:
    """Breusch and Pagan's test, on the ranks of the residuals' sizes."""
    from scipy.stats import rankdata

    if fit.response.family is not None:
        return ""
    columns = fit.matrix[:, np.isinf(fit.design.variances)]
    sizes = np.sum(_standardised(fit) ** 2, axis=1) / np.maximum(
        (~np.isnan(fit.response.values)).mean(1), TINY
    )
    leverage = np.sum(term_tests.span(columns) ** 2, axis=1)
    scores = ndtri(rankdata(sizes / np.maximum(1 - leverage, 0.01)) / (len(sizes) + 1))[:, None]
    test = term_tests.f_test(np.c_[columns, leverage], np.ones(scores.shape), scores)
    explained = test.statistic * test.df / (test.statistic * test.df + test.residual_df)
    if not (test.p_value < _PLAIN and explained > _SPREAD_EXPLAINED):
        return ""
    return (
        "The spread of the residuals differs with the terms, so bands and tests may not hold. Use "
        'errors="robust".'
    )


def _of_order(fit: FLMState) -> str:
    steps = np.diff(fit.response.values[fit.design.train.in_time], axis=0)
    if fit.response.levels and np.count_nonzero(steps) == 1:  # sorted by outcome, not by time
        return ""
    residuals = _standardised(fit)[fit.design.train.in_time]
    correlation = np.sum(residuals[1:] * residuals[:-1]) / (np.sum(residuals**2) + TINY)
    count = len(residuals) * term_tests.dimension(residuals, fit.residual_df)
    if correlation < max(_CORRELATED, -ndtri(_PLAIN) / np.sqrt(count)):
        return ""
    return (
        f"The residuals of successive rows have a correlation of {correlation:.2f}, so bands and "
        'tests may not hold. Use errors="serial"; or for repeats of one subject, add (1 | subject).'
    )


def _standardised(fit: FLMState) -> Floats:
    """The residuals, scaled so that dot products are integrals, or by a family's deviation."""
    residuals = np.nan_to_num(fit.response.values - fit.fitted)
    residuals *= np.abs(residuals) > 1e-9 * np.nanmax(np.abs(fit.response.values))  # not rounding
    return residuals * np.sqrt(fit.response.weights / fit.weights[:, None])
