import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdmix.numerics import kalman
from fdmix.numerics.autoregression import implied_covariance
from fdmix.numerics.ridge import GroupRidge


def test_the_filter_is_the_conditional_mean_of_a_gaussian_process():
    rng = np.random.default_rng(0)
    times, features = np.cumsum(rng.integers(1, 4, 25)), rng.normal(size=(25, 3))
    y, weights = rng.normal(size=(25, 1, 1)), rng.uniform(0.2, 1, 25)
    equation = kalman.StateEquation(np.array([2, 30, np.inf]), np.array([[0.5, 2, 1]]))
    decays, covariance, gains = (
        equation.transition(np.diff(times, prepend=0)),
        equation.initial_covariance(),
        [],
    )
    for own, decay, weight in zip(features, decays, weights, strict=True):
        variance = equation.innovation_variance(covariance, decay[None], own[None])
        gain, covariance = kalman.update(
            equation.predicted_covariance(covariance, decay), own, weight
        )
        gains.append(gain)
    errors, _ = kalman.innovations(decays, features, np.array(gains), [0], y)

    kept = 0.5 ** (np.abs(times[:, None] - times)[..., None] / equation.half_lives)
    kernel = (features[:, None] * features * kept) @ equation.variances[0]
    slopes = np.linalg.solve((kernel + np.diag(1 / weights))[:-1, :-1], kernel[:-1, -1])
    assert errors[-1].item() == pytest.approx(y[-1].item() - slopes @ y[:-1].ravel())
    assert variance.item() == pytest.approx(1 + kernel[-1, -1] - slopes @ kernel[:-1, -1])


def test_the_most_likely_variances_are_near_the_true_ones():
    rng, lags = np.random.default_rng(0), np.abs(np.arange(80)[:, None] - np.arange(80))
    kernels = np.array([0.5 ** (lags / 5), 1.0 * (lags % 7 == 0), 1.0 * (lags % 5 == 0)])
    series = rng.multivariate_normal(
        np.zeros(80), 2 * kernels[0] + kernels[1] / 2 + np.eye(80), 200
    )
    block = kalman.CurveBlock(kernels, np.ones((80, 80)), np.ones(80), 7 * series.T)
    (found,) = kalman.most_likely_variances([block], np.zeros(200, int), np.zeros(3, bool))
    assert_allclose(found, [2, 0.5, 0], rtol=0.15, atol=0.02)


def test_the_ridge_keeps_a_real_group_drops_a_useless_one_and_takes_more_rows():
    rng = np.random.default_rng(0)
    design, weights = rng.normal(size=(60, 22, 5)), np.ones((60, 5))
    response = 2 * design[:, 0] - design[:, 1] + rng.normal(size=(60, 5))
    ridge, _ = GroupRidge.fit(design[:50], response[:50], weights[:50], 1 * (np.arange(22) > 1), 5)
    flat = design.transpose(0, 2, 1).reshape(300, 22)
    plain = np.linalg.lstsq(flat[:250], response[:50].ravel())[0]
    assert_allclose(ridge.coefficients[:2], [2, -1], atol=0.15)
    assert np.sum(ridge.coefficients[2:] ** 2) < np.sum(plain[2:] ** 2) / 2
    penalties = ridge.gram - flat[:250].T @ flat[:250]
    right = np.linalg.solve(flat.T @ flat + penalties, flat.T @ response.ravel())
    assert_allclose(ridge.extended(design[50:], response[50:], weights[50:]).coefficients, right)


def test_an_autoregression_of_order_two_is_recovered():
    lags = np.arange(40)[:, None] - np.arange(40)
    factor = np.linalg.inv(np.eye(40) - 1.2 * (lags == 1) + 0.4 * (lags == 2))
    truth = factor @ factor.T
    ratio = np.linalg.solve(implied_covariance(truth, 1000, np.ones(40)), truth)
    assert_allclose(np.linalg.eigvals(ratio).real, 1, atol=0.12)


def test_the_revised_prior_is_near_the_spread_of_the_true_coefficients():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 10)
    design, priors = rng.normal(size=(200, 20)), np.full(20, 50.0)
    coefficients = rng.normal(size=(20, 30)) * np.where(groups, 0, 2)[:, None]
    covariance = np.linalg.inv(design.T @ design + np.diag(1 / priors))
    means = covariance @ design.T @ (design @ coefficients + rng.normal(size=(200, 30)))
    found = kalman.revised_priors(priors, means, covariance, groups)
    assert_allclose(found, np.where(groups, 0, 4), rtol=0.15, atol=0.002)


@pytest.mark.parametrize(("count", "unknown"), [(5, 0), (60, 0), (70, 0.1)])
def test_runs_of_steps_give_what_single_steps_do(count, unknown):
    rng, bands = np.random.default_rng(count), np.array([0, 1, 1, 2])
    decays, design = rng.uniform(0, 1, (count, 3)), rng.normal(size=(count, 3))
    gains, series = rng.normal(0, 0.2, (count, 3, 3)), rng.normal(size=(count, 2, 4))
    known, state, errors = rng.random((count, 2)) >= unknown, np.zeros((3, 2, 4)), []
    for i in range(count):
        state *= decays[i, :, None, None]
        errors.append((series[i] - np.tensordot(design[i], state, 1)) * known[i, :, None])
        state += gains[i, bands].T[:, None] * errors[-1]
    found = kalman.innovations(decays, design, gains, bands, series, known)
    assert_allclose(found[0], errors, atol=1e-10)
    assert_allclose(found[1], state, atol=1e-10)


def test_runs_of_fixed_coefficients_give_the_gains_of_single_steps():
    rng = np.random.default_rng(0)
    design, weights = rng.normal(size=(60, 3)), rng.uniform(0.1, 1, 60)
    covariance = np.array([np.diag([1e4, 3, 0]), np.eye(3)])
    gains, last = kalman.update_fixed(covariance, design, weights)
    for found, own, weight in zip(gains, design, weights, strict=True):
        gain, covariance = kalman.update(covariance, own, weight)
        assert_allclose(found, gain, atol=1e-9)
    assert_allclose(last, covariance, atol=1e-9)
