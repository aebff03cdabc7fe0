import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdmix.numerics.frequencies import blur, from_cosines, to_cosines
from fdmix.numerics.transforms import FUNCTIONS, Transform


@given(st.sampled_from(list(FUNCTIONS)), st.integers(0, 99), st.booleans(), st.integers(-6, 6))
def test_a_transform_rises_everywhere_keeps_zero_and_can_be_undone(name, seed, zeros, power):
    values = np.random.default_rng(seed).gamma(1, 10.0**power, 50) * (np.arange(50) >= 10 * zeros)
    transform, points = Transform.fit(name, values), values.max() * np.linspace(-5, 9, 57)
    assert (np.diff(transform(points)) > 0).all()
    assert transform(np.zeros(1)) == 0
    assert_allclose(transform.inverse(transform(points)), points, atol=1e-7 * values.max())
    step, points = 1e-6 * values.max(), points + 0.013 * values.max()
    slopes = (transform(points + step) - transform(points - step)) / (2 * step)
    assert_allclose(transform.slope(points), slopes, rtol=1e-3)


def test_the_mean_on_the_log_scale_is_the_lognormal_one():
    transform = Transform.fit("log", np.array([1e-3, 1, 1e3]))
    mean = transform.mean(transform(np.array([2.0])), np.array([0.7]))
    assert mean == pytest.approx(2 * np.exp(0.7**2 / 2), rel=1e-4)


@pytest.mark.parametrize("size", [1, 5, 128, 129])
def test_cosines_are_those_of_scipy(size):
    values = np.random.default_rng(0).normal(size=(2, 3, size))
    assert_allclose(to_cosines(values), scipy.fft.dct(values, norm="ortho"), atol=1e-12)
    assert_allclose(from_cosines(values), scipy.fft.idct(values, norm="ortho"), atol=1e-12)
    assert_allclose(blur(values, 0), values, atol=1e-12)
    assert_allclose(blur(values, 10), values.mean(2, keepdims=True) + 0 * values, atol=1e-12)
