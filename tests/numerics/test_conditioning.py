import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from fdmix.numerics import student
from fdmix.numerics.conditioning import condition, remaining_factor


@given(st.integers(0, 999), st.integers(0, 8), st.floats(0, 1))
def test_conditioning_is_the_textbook_formula(seed, cutoff, gaps):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((10, 14))
    covariance, wanted = root @ root.T, slice(8, 10)
    centred = np.where(rng.random((4, cutoff)) < gaps, np.nan, rng.standard_normal((4, cutoff)))
    factor = np.linalg.cholesky(covariance)
    found = condition(factor, centred, wanted)
    for i, row in enumerate(centred):
        seen = np.flatnonzero(~np.isnan(row))
        block, link = covariance[np.ix_(seen, seen)], covariance[wanted][:, seen]
        inverse = np.linalg.inv(block)
        left = covariance[wanted, wanted] - link @ inverse @ link.T
        assert_allclose(found.mean[i], link @ inverse @ row[seen], atol=1e-9)
        assert_allclose(found.variance[i], left.diagonal())
        assert_allclose(found.distance[i], row[seen] @ inverse @ row[seen], atol=1e-9)
        assert_allclose(found.log_root[i], np.linalg.slogdet(block)[1] / 2, atol=1e-9)
        remaining = remaining_factor(factor, np.isnan(row), wanted)
        assert_allclose(remaining.T @ remaining, left)


@given(st.integers(0, 999), st.floats(1e-3, 1e3))
def test_student_mixtures_agree_with_scipy(seed, apart):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet([0.3] * 4)[:, None]
    mixture = weights, apart * rng.standard_normal((4, 1)), rng.lognormal(0, 2, (4, 1))
    levels = np.array([1e-6, 0.01, 0.3, 0.5, 0.95, 1 - 1e-6])
    scores = student.score_of(levels)
    assert_allclose(scores, stats.t.ppf(levels, 4), rtol=1e-6, atol=1e-7)
    x = student.quantiles(scores, *mixture)
    each = stats.t(4, *mixture[1:])
    assert_allclose((weights * each.cdf(x)).sum(0), levels, rtol=1e-6)
    assert_allclose((weights * each.pdf(x)).sum(0), student.density(x, *mixture))
    assert_allclose(student.scores(x, *mixture), scores, rtol=1e-5, atol=1e-6)
