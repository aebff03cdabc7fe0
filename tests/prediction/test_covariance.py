import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix.prediction.default.covariances import Kernels, contaminated
from fdmix.prediction.default.estimation import DefaultEstimator, Residuals

GRID = np.arange(30.0)
TRUTH = np.exp(-np.abs(GRID - GRID[:, None]) / 6) + 0.2 * np.eye(30)


def estimate(values, shrinkage=0.7, t=GRID, **constants):
    estimator = DefaultEstimator((), (), shrinkage, fm.Covariance(autoregression=0, **constants))
    weights, labels = np.ones(len(values)), np.zeros(len(values), dtype=int)
    errors = Residuals(np.nan_to_num(values), ~np.isnan(values), labels, weights, 1e-12)
    return estimator.shrunken(errors, weights, np.sin(t), Kernels(t))


def draws(n, seed):
    return np.random.default_rng(seed).multivariate_normal(0 * GRID, TRUTH, n)


def divergence(covariance):
    """Kullback and Leibler's, from the truth."""
    ratio = np.linalg.solve(covariance, TRUTH)
    return (ratio.trace() - len(ratio) - np.linalg.slogdet(ratio)[1]) / 2


def test_shrinkage_beats_the_sample_and_improves_with_more_curves():
    few = draws(40, 0)
    assert divergence(estimate(few)) < divergence(few.T @ few / 40) / 20
    assert divergence(estimate(draws(2000, 0))) < 0.05


def test_with_no_shrinkage_it_is_the_sample_covariance():
    values = draws(200, 1)
    apart = ~np.eye(30, dtype=bool)  # the diagonal is lifted
    assert_allclose(estimate(values, 1e-9)[apart], (values.T @ values / 200)[apart], atol=1e-6)


@given(st.integers(0, 999), st.integers(2, 12), st.floats(1e-4, 1), st.floats(0, 0.6))
def test_it_is_a_covariance_whatever_the_gaps_and_the_grid(seed, n, shrinkage, gaps):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((n, 30)) < gaps, np.nan, draws(n, seed))
    found = estimate(values, shrinkage, np.sort(rng.random(30)))
    assert_allclose(found, found.T, atol=1e-12)
    assert np.linalg.eigvalsh(found).min() > 0


def test_the_contamination_component_adds_the_variance_that_its_fields_name():
    constants = fm.Covariance(contamination_size=3, contamination_between=0.5)
    centred = draws(50, 2)
    extra = contaminated(TRUTH, np.sin(GRID), centred, Kernels(GRID), constants) - TRUTH
    assert extra.trace() == pytest.approx(3 * TRUTH.trace() + 0.5 * np.sum(centred**2) / 50)
    assert np.linalg.eigvalsh(extra).min() > -1e-9


@pytest.mark.filterwarnings("ignore:No pattern")
def test_the_constants_reach_the_model_and_are_checked():
    x = fm.FData(draws(63, 3))
    today = x[60].restrict(fm.S(15))

    def curvature(**constants):
        model = fm.MixturePrediction(x[:60], 1, covariance=fm.Covariance(**constants))
        means = [model.predict(today * size).mean.values for size in (0, 1, 2)]
        return np.abs(np.diff(means, 2, axis=0)).max()

    assert curvature(contamination=0) < 1e-9 < 1e-3 < curvature()  # one Gaussian is linear
    with pytest.raises(fm.InputError, match="contamination=2 must be a number from 0 to 1"):
        fm.Covariance(contamination=2)
