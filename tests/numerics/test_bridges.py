import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdmix.numerics.bridges import Bridged, fit_detail
from fdmix.numerics.conditioning import condition
from fdmix.numerics.knots import Knots


def model(size, step, seed):
    """A covariance in both forms. The square one is written out from its definition."""
    rng, knots = np.random.default_rng(seed), Knots(size, step)
    count = knots.intervals + 1
    root = np.linalg.cholesky(np.cov(rng.normal(size=(count, 3 * count)).cumsum(0)))
    noise, rough = rng.uniform(0.1, 1, size), rng.uniform(0, 1, count).repeat(step)[:size]
    interval, share = np.arange(size) // step, (np.arange(size) % step + 0.5) / step
    lines = (
        np.eye(count)[interval] * (1 - share[:, None])
        + np.eye(count)[interval + 1] * share[:, None]
    )
    bridge = np.minimum.outer(share, share) - np.outer(share, share)
    bridge *= (interval == interval[:, None]) * rough * step
    square = lines @ root @ root.T @ lines.T + bridge + np.diag(noise)
    return Bridged(root, np.array([noise, rough])), np.linalg.cholesky(square)


@given(
    st.integers(37, 50),
    st.sampled_from([4, 6]),
    st.integers(0, 36),
    st.booleans(),
    st.integers(0, 99),
)
def test_conditioning_is_that_of_the_square_matrix(size, step, cutoff, gappy, seed):
    bridged, square = model(size, step, seed)
    rng = np.random.default_rng(seed)
    values = np.where(gappy * rng.random((3, cutoff)) > 0.6, np.nan, rng.normal(size=(3, cutoff)))
    ahead = slice(cutoff, size)
    for ours, theirs in zip(
        bridged.condition(values, ahead), condition(square, values, ahead), strict=True
    ):
        assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize("cutoff", [0, 9, 12])
def test_draws_have_the_conditional_correlation(cutoff):
    bridged, square = model(30, 6, 0)
    draws = bridged.standard_draws(
        np.zeros(cutoff, bool), slice(cutoff, 30), 40_000, np.random.default_rng(0)
    )
    rows = square[cutoff:, cutoff:] / np.linalg.norm(square[cutoff:, cutoff:], axis=1)[:, None]
    assert_allclose(np.cov(draws.T), rows @ rows.T, atol=0.03)


def test_noise_and_a_random_walk_are_told_apart():
    rng = np.random.default_rng(0)
    values = rng.normal(0, 0.5, (200, 2000)).cumsum(1) + rng.normal(0, 2, (200, 2000))
    values[rng.random(values.shape) < 0.2] = np.nan
    found = fit_detail(values, np.ones((1, 200)), Knots.on(2000), 0)
    assert_allclose(found[0].mean(1), [4, 0.25], rtol=0.1)
