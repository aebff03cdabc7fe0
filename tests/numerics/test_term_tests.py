import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import chi2, f_oneway

from fdmix.numerics import term_tests
from fdmix.numerics.families import Family


def design(rng, n=40):
    others = np.column_stack([np.ones(n), rng.standard_normal((n, 2))])
    return others[:, 1:] + rng.standard_normal((n, 2)), others


def test_one_response_gets_the_usual_f_test_and_the_score_test():
    rng = np.random.default_rng(0)
    (tested, others), y = design(rng), rng.standard_normal(40)
    whole, null = (sm.OLS(y, columns).fit() for columns in (np.c_[others, tested], others))
    assert_allclose(
        term_tests.f_test(tested, others, y[:, None]).p_value, whole.compare_f_test(null)[1]
    )
    null = sm.GLM(1.0 * (y > 0), others, sm.families.Binomial()).fit()
    found = term_tests.score_test(tested, others, 1.0 * (y > 0), null.predict(), Family("binomial"))
    corrected = null.score_test(exog_extra=tested)[0] * (1 - others.shape[1] / (2 * len(y)))
    assert_allclose(found.statistic, corrected, rtol=1e-5)
    assert_allclose(found.p_value, chi2.sf(corrected, tested.shape[1]), rtol=1e-5)


@pytest.mark.parametrize("decay", [0, 1, 3])
def test_curves_are_tested_at_the_level_whatever_their_covariance(decay):
    rng, rejected = np.random.default_rng(decay), []
    for _ in range(2000):
        tested, others = design(rng)
        errors = rng.standard_normal((40, 15)) / np.arange(1, 16) ** decay
        rejected.append(term_tests.f_test(tested, others, errors + others[:, 1:2]).p_value < 0.05)
    assert 0.03 < np.mean(rejected) < 0.07


@pytest.mark.parametrize("counts", [[1, 2, 4, 8], [3, 6, 9], [1, 2]])
@pytest.mark.parametrize("least", [0.2, 0.01])
def test_the_best_of_nested_tests_has_the_chance_that_any_does_as_well(counts, least):
    squares = np.random.default_rng(0).standard_normal((200_000, counts[-1])) ** 2
    shares = np.r_[1, [0.5] * (len(counts) - 2), 1]
    beyond = squares.cumsum(1)[:, np.subtract(counts, 1)] > chi2.isf(least * shares, counts)
    tests = [term_tests.TermTest(0, n, np.inf, least if n == counts[-1] else 0.9) for n in counts]
    found = term_tests.best_of_nested(tests, counts)
    assert found.df == counts[-1]
    assert found.p_value == pytest.approx(beyond.any(1).mean(), rel=0.04)


@pytest.mark.parametrize(("columns", "levels"), [(1, 2), (2, 2), (3, 5)])
def test_wilks_test_is_that_of_statsmodels(columns, levels):
    y, groups = np.random.default_rng(0).standard_normal((40, columns)), np.arange(40) % levels
    found = term_tests.wilks_test(np.linalg.qr(y - y.mean(0)).Q, groups)
    if columns == 1:
        assert_allclose(found.p_value, f_oneway(y[::2, 0], y[1::2, 0]).pvalue)
    else:
        contrasts = [("groups", np.diff(np.eye(levels), axis=0))]
        theirs = sm.MANOVA(y, np.eye(levels)[groups]).mv_test(contrasts)["groups"]["stat"]
        assert_allclose(found.p_value, theirs.loc["Wilks' lambda", "Pr > F"])
