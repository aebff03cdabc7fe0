"""Warn when a fit plainly breaks what its intervals and tests assume."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, ndtri

from fdmix.errors import FitWarning, listing, warn
from fdmix.numerics import term_tests
from fdmix.numerics.arrays import TINY, Floats
from fdmix.regression.design import INTERCEPT
from fdmix.regression.state import FLMState

_PLAIN = 0.002  # the p-value of a broken assumption
_USUAL_LEVEL = 0.05
_SPREAD_EXPLAINED = 0.04  # of the variance of the residuals' ranked sizes
_CORRELATED = 0.2  # between successive rows
_OVERDISPERSED = 1.4  # times Poisson's variance
_SLOPES_DIFFER = 1.3  # times the variance that noise gives the subjects' slopes
_GAPS = 0.2  # of the residual variance
_LEAST_INFORMATION = 5  # the sum of p (1 - p) over the rows of a logit


def broken_assumptions(fit: FLMState) -> list[str]:
    found = [_of_separation(fit), _of_gaps(fit)]
    if fit.options.errors == "independent" and fit.design.formula.group is None:
        found += [_of_counts(fit) or _of_spreads(fit), _of_order(fit)]
    elif fit.options.errors == "independent":
        found.append(_of_slopes(fit))
    elif fit.by_subject:
        found.append(_of_lone_subjects(fit))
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


def _of_slopes(fit: FLMState) -> str:
    """Name the terms whose slopes plainly differ, or differ enough to overturn their test."""
    design, tests = fit.design, _slope_tests(fit)
    usual = dict(zip((term for term in design.terms if term != INTERCEPT), fit.tests, strict=True))
    terms = []
    for column, slopes in tests.items():
        term = design.terms[design.owners[column]]
        statistic, df, _, p_value = usual[term]
        allowing = term_tests.from_f(statistic / (slopes.statistic + TINY), df, slopes.df).p_value
        plain = slopes.p_value < _PLAIN / len(tests) and slopes.statistic > _SLOPES_DIFFER
        if plain or max(slopes.p_value * len(tests), p_value) < _USUAL_LEVEL < allowing:
            terms.append(term)
    if not terms:
        return ""
    return (
        f"The effect of {listing(dict.fromkeys(terms))} differs from one {design.formula.group} to "
        'another, so bands are too narrow and tests reject too often. Use errors="robust".'
    )


def _slope_tests(fit: FLMState) -> dict[int, term_tests.TermTest]:
    """For each column without a penalty, the F test of giving every subject its own slope."""
    rows, sandwich = fit.dependence, fit.sandwich
    assert sandwich is not None
    assert rows.sizes is not None
    within, found = rows.strata > 0, {}
    residuals, spare = sandwich.residuals * within[:, None], sandwich.left[within].sum()
    if np.sum(residuals**2) <= 1e-18 * np.nansum(fit.response.values**2 * fit.response.weights):
        return {}  # only rounding is left
    for column in np.flatnonzero(np.isinf(fit.design.variances)):
        x = sandwich.design[:, [column]]
        squares = rows.totals(x**2 * within[:, None])
        varies = squares > 1e-12 * np.mean(x**2)
        if not 1 <= (df := varies.sum() - 1) <= spare - 1:
            continue
        slopes = rows.totals(x * residuals) / np.where(varies, squares, np.inf)
        rest = (residuals - x * slopes.repeat(rows.sizes, axis=0))[within]
        f = np.sum(squares * slopes**2) / df / (np.sum(rest**2) / (spare - df) + TINY)
        size = term_tests.dimension(rest, spare - df)
        found[int(column)] = term_tests.from_f(f, df * size, (spare - df) * size)
    return found


def _of_lone_subjects(fit: FLMState) -> str:
    assert fit.sandwich is not None
    assert fit.subjects is not None
    if not (alone := fit.sandwich.left[fit.dependence.starts] < 1e-6).any():
        return ""
    group = fit.design.formula.group
    return (
        f"A coefficient rests on one {group} alone ({listing(map(str, fit.subjects.levels[alone]))}"
        "), so its robust error is too small. Merge levels until each has several."
    )


def _standardised(fit: FLMState) -> Floats:
    """The residuals, scaled so that dot products are integrals, or by a family's deviation."""
    residuals = np.nan_to_num(fit.response.values - fit.fitted)
    residuals *= np.abs(residuals) > 1e-9 * np.nanmax(np.abs(fit.response.values))  # not rounding
    return residuals * np.sqrt(fit.response.weights / fit.weights[:, None])
