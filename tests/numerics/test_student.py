import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from fdmix.numerics.student import Marginals, Student


@pytest.mark.parametrize("degrees", [1.5, 4, 30])
@given(seed=st.integers(0, 999), apart=st.floats(1e-3, 1e3))
def test_student_mixtures_agree_with_scipy(degrees, seed, apart):
    rng, student = np.random.default_rng(seed), Student(degrees)
    weights = rng.dirichlet([0.3] * 4)[:, None]
    mixture = Marginals(weights, apart * rng.standard_normal((4, 1)), rng.lognormal(0, 2, (4, 1)))
    levels = np.array([1e-6, 0.01, 0.3, 0.5, 0.95, 1 - 1e-6])
    scores = student.score_of(levels)
    assert_allclose(scores, stats.t.ppf(levels, degrees), rtol=1e-6, atol=1e-7)
    x = student.quantiles(scores, mixture)
    each = stats.t(degrees, *mixture[1:])
    assert_allclose((weights * each.cdf(x)).sum(0), levels, rtol=1e-6)
    assert_allclose((weights * each.pdf(x)).sum(0), student.density(x, mixture))
    assert_allclose(student.scores(x, mixture), scores, rtol=1e-5, atol=1e-6)
