"""Thin data: a few curves, rare events, and training curves of which much is missing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.data.support import Counts
from fdmix.numerics.gaps import complete, expected_moments

pytestmark = pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")

HOURS = np.arange(24.0)
GRID = np.linspace(0, 1, 20)
LOADINGS = np.array([3 * np.exp(GRID), 2 * np.sin(5 * GRID)])
COVARIANCE = LOADINGS.T @ LOADINGS + 0.3**2 * np.eye(20)


def curves(values, dated=True, t=None):
    dates = pd.date_range("2024-01-02", periods=len(values)) if dated else None
    return fm.FData(values, t, dates, weights="step")


@pytest.mark.slow
@pytest.mark.parametrize(("n", "unit"), [(2, 1e4), (3, 1e-3), (5, 1)])
def test_a_few_days_give_a_total_of_the_right_size(n, unit):
    rng, shape = np.random.default_rng(n), unit * (1.2 + np.sin(HOURS / 4))
    values = shape * rng.normal(1, 0.1, (500, 1)) * rng.normal(1, 0.05, (500, 24))
    totals = values.sum(1)
    for first in (0, 10, 20):
        model = fm.MixturePrediction(curves(values[first : first + n]))
        _, lower, upper = model.forecast(1).total(0.9).iloc[0]
        assert np.mean((lower <= totals) & (totals <= upper)) > 0.8
        assert upper < 2.5 * totals.mean()


@pytest.mark.parametrize(("n", "dated"), [(6, False), (11, False), (13, True)])
def test_a_few_quiet_curves_give_a_narrow_interval_that_holds(n, dated):
    values = 50 + 40 * np.sin(HOURS / 4) + np.random.default_rng(0).normal(0, 0.1, (300, 24))
    forecast = fm.MixturePrediction(curves(values[:n], dated)).forecast(1)
    lower, upper = (limit.values for limit in forecast.interval(0.9))
    assert np.mean((lower <= values[n:]) & (values[n:] <= upper)) > 0.8
    assert np.mean(upper - lower) < 2 * 0.33  # the true width


EVENTS = {
    "amounts": lambda rng: (rng.random((2800, 40)) < 0.06) * rng.gamma(3, 1e-3, (2800, 40)),
    "whole orders": lambda rng: (rng.random((2800, 24)) < 0.2) * rng.integers(1, 9, (2800, 24)),
    "counts": lambda rng: rng.poisson(0.1, (2800, 60)),
    "showers": lambda rng: (
        (rng.random((2800, 24)) < 0.5 * (rng.random((2800, 1)) < 0.5)) * rng.gamma(4, 2, (2800, 24))
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", EVENTS)
def test_totals_of_rare_events_have_their_true_upper_limit(kind, tmp_path):
    values = EVENTS[kind](np.random.default_rng(0))
    steady = [fm.terms.Effect("weekday")]  # as the truth is: a level would follow lucky weeks
    week = fm.MixturePrediction(curves(values[:150]), k=1, terms=steady).forecast(7)
    daily, weekly = (np.quantile(values.reshape(n, -1).sum(1), 0.95) for n in (2800, 400))
    assert week.total(0.9)["upper"].mean() == pytest.approx(daily, rel=0.25)
    assert week.total(0.9, combined=True)["upper"].item() == pytest.approx(weekly, rel=0.25)
    paths = week.sample(200).values
    assert paths.mean() == pytest.approx(week.mean.values.mean(), rel=0.1)
    assert paths[paths > 0].mean() == pytest.approx(values[values > 0].mean(), rel=0.1)
    fm.save(week, tmp_path / "x.nc")
    assert_array_equal(fm.load(tmp_path / "x.nc").sample(200).values, paths)


def test_zeros_that_keep_a_timetable_are_not_taken_for_rare_events():
    rng, weekend = np.random.default_rng(0), np.arange(70)[:, None] % 7 > 4
    amounts, morning = rng.gamma(9, 1, (70, 24)), abs(HOURS - 9) < 3
    assert Counts.of(amounts * morning) is None
    assert Counts.of(amounts * morning * (rng.random((70, 1)) < 0.6)) is None
    assert Counts.of(amounts * np.where(weekend, morning[::-1], morning)) is None
    assert Counts.of(amounts * morning * (rng.random((70, 24)) < 0.4)) is not None


def with_gaps(values, kind):
    rng, (n, size) = np.random.default_rng(1), values.shape
    points, ends = np.arange(size), rng.integers(size // 4, size * 5 // 4, (n, 1))
    seen = {
        "early end": points < ends,
        "late start": points[::-1] < ends,
        "block": (points < ends - size // 2) | (points >= ends),
        "scattered": rng.random((n, size)) < 0.5,
    }
    return np.where(seen[kind], values, np.nan)


@pytest.mark.parametrize("kind", ["early end", "late start", "block", "scattered"])
def test_em_recovers_the_moments_of_the_whole_curves(kind):
    values = np.random.default_rng(0).multivariate_normal(np.zeros(20), COVARIANCE, 600)
    start = 30 * np.exp(-np.abs(GRID - GRID[:, None]))
    filled, sample = complete(with_gaps(values, kind), np.ones(600), start, 1e-3)
    assert_allclose(sample, values.T @ values / 600, atol=0.05 * COVARIANCE.max())
    assert np.sqrt(np.mean((filled - values) ** 2)) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "dated"),
    [("early end", False), ("late start", True), ("block", False), ("scattered", True)],
)
def test_curves_with_much_missing_come_near_the_best_forecast(kind, dated):
    size = 300 if dated else 400  # still further ahead, a drift that was only chance would tell
    values = np.random.default_rng(0).multivariate_normal(np.zeros(20), COVARIANCE, size)
    x, truth = curves(values, dated, GRID), values[200:, 10:]
    model = fm.MixturePrediction(x[:200].with_values(with_gaps(values[:200], kind)), k=1)
    forecast = model.predict(x[200:].restrict(fm.S(0.5)))
    best = values[200:, :10] @ np.linalg.solve(COVARIANCE[:10, :10], COVARIANCE[:10, 10:])
    assert np.std(forecast.mean.values - truth) < 1.3 * np.std(best - truth)
    lower, upper = (limit.values for limit in forecast.interval(0.9))
    assert 0.75 < np.mean((lower <= truth) & (truth <= upper)) < 0.97


def test_the_expected_moments_of_sparse_and_gappy_curves_are_the_textbooks():
    rng = np.random.default_rng(0)
    values, weights = rng.multivariate_normal(np.zeros(20), COVARIANCE, 30), rng.random(30)
    seen = rng.random(values.shape) < np.linspace(0, 1, 30)[:, None]
    filled, uncertainty = expected_moments(np.where(seen, values, np.nan), weights, COVARIANCE)
    for found, y, own, weight in zip(filled, values, seen, weights, strict=True):
        gain = np.linalg.solve(COVARIANCE[np.ix_(own, own)], COVARIANCE[own])
        assert_allclose(found, y[own] @ gain, atol=1e-9)
        uncertainty -= weight * (COVARIANCE - COVARIANCE[:, own] @ gain)
    assert_allclose(uncertainty, 0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "shrinkage"), [("cv", "cv"), (2, 0.02)])
def test_sparse_subjects_get_smooth_forecasts_near_the_best(k, shrinkage, tmp_path):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    mean, loadings = 10 - 4 * t**2, np.array([3 + 0 * t, 2 * np.cos(np.pi * t)])
    truth = mean + rng.normal(size=(500, 2)) @ loadings
    noisy, seen = truth + rng.normal(0, 2, truth.shape), rng.random(truth.shape) < 0.12
    seen[300:, 25:] = False
    x = fm.FData(np.where(seen, noisy, np.nan), t)
    model = fm.MixturePrediction(x[:300], k, shrinkage=shrinkage)
    forecast = model.predict(x[300:], fm.T(0.5))
    found, (lower, upper) = forecast.mean.values, forecast.interval(0.9)

    grams = (loadings * seen[300:, None]) @ loadings.T + 4 * np.eye(2)
    scores = np.linalg.solve(grams, (np.nan_to_num(x.values[300:] - mean) @ loadings.T)[..., None])
    best, truth = (mean + scores[..., 0] @ loadings)[:, 25:], truth[300:, 25:]
    assert np.diff(found, 2).std() < 0.15  # a mean at each point would give 0.8
    assert np.mean((found - truth) ** 2) < 1.2 * np.mean((best - truth) ** 2)
    outcomes = noisy[300:, 25:]
    assert 0.85 < np.mean((lower.values <= outcomes) & (outcomes <= upper.values)) < 0.95
    fm.save(model, tmp_path / "x.nc")
    assert_allclose(fm.load(tmp_path / "x.nc").predict(x[300:], fm.T(0.5)).mean.values, found)
