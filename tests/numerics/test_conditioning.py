import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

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
