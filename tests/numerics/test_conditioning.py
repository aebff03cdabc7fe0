import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdmix.numerics.conditioning import OnePerCurve, condition, remaining_factor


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


@given(st.integers(0, 999), st.integers(0, 8), st.floats(0, 1))
def test_several_models_at_once_are_each_as_alone(seed, cutoff, gaps):
    rng = np.random.default_rng(seed)
    roots, wanted = rng.standard_normal((2, 3, 10, 14)), slice(8, 10)
    factors = np.linalg.cholesky(roots @ roots.mT)
    centred = np.where(rng.random((4, cutoff)) < gaps, np.nan, rng.standard_normal((3, 4, cutoff)))
    together = condition(factors, centred, wanted)
    for i, j in np.ndindex(2, 3):
        for found, alone in zip(
            together, condition(factors[i, j], centred[j], wanted), strict=True
        ):
            assert_allclose(found[i, j], alone, atol=1e-9)


def test_a_long_gap_in_a_nearly_noiseless_curve_is_the_same_as_a_shorter_grid():
    t = np.linspace(0, 1, 60)
    covariance = np.exp(-((t[:, None] - t) ** 2) / 0.1) + 1e-8 * np.eye(60)
    curve = np.linalg.cholesky(covariance) @ np.random.default_rng(0).standard_normal(60)
    kept = np.r_[:5, 45:60]
    gappy = np.where(np.isin(np.arange(50), kept), curve[:50], np.nan)
    found = condition(np.linalg.cholesky(covariance), gappy[None], slice(50, 60))
    short = np.linalg.cholesky(covariance[np.ix_(kept, kept)])
    for each, right in zip(
        found, condition(short, curve[None, kept[:10]], slice(10, 20)), strict=True
    ):
        assert_allclose(each, right, rtol=1e-3, atol=1e-5)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 5))
def test_curves_with_factors_of_their_own_are_conditioned_as_each_alone(seed, count, cutoff):
    rng = np.random.default_rng(seed)
    roots, centred = rng.normal(size=(2, 3, count, 7, 9)), rng.normal(size=(3, count, cutoff))
    each = OnePerCurve(np.linalg.cholesky(roots @ roots.mT))
    found = each.condition(centred, slice(5, 7))
    for i in range(count):
        alone = condition(each.factor[:, :, i], centred[:, [i]], slice(5, 7))
        for ours, wanted in zip(found, alone, strict=True):
            assert_allclose(ours[:, :, [i]], wanted)
        assert_allclose(each[0].variances()[i], np.sum(roots[0, :, i] ** 2, axis=-1))
