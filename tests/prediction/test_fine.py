"""Grids of more than 600 points, whose covariances lie on knots with bridges between."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm

SIZE, CUT, REACH, NOISE = 730, 365, 0.2, 0.3
GRID = np.arange(SIZE) / SIZE
TRUE = np.exp(-np.abs(GRID[:, None] - GRID) / REACH) + NOISE**2 * np.eye(SIZE)
MEAN = 20 + 5 * np.sin(2 * np.pi * GRID)


def draw(n, seed, start="2024-01-01", gaps=0.0):
    rng = np.random.default_rng(seed)
    values = MEAN + rng.standard_normal((n, SIZE)) @ np.linalg.cholesky(TRUE).T
    values[rng.random(values.shape) < gaps] = np.nan
    return fm.FData(values, GRID, start and pd.date_range(start, periods=n))


@pytest.fixture(scope="module")
def fine():
    return fm.MixturePrediction(draw(60, 0, gaps=0.03), 1)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_forecasts_come_near_those_of_the_true_covariance(gaps):
    model, new = fm.MixturePrediction(draw(80, 0, None, gaps), 1), draw(150, 1, None)
    forecast = model.predict(new.restrict(fm.S(0.5)))
    slopes = np.linalg.solve(TRUE[:CUT, :CUT], TRUE[:CUT, CUT:])
    best, truth = MEAN[CUT:] + (new.values - MEAN)[:, :CUT] @ slopes, new.values[:, CUT:]
    for ahead in (slice(10), slice(None)):
        errors = [np.mean((mean - truth)[:, ahead] ** 2) for mean in (forecast.mean.values, best)]
        assert errors[0] < 1.15 * errors[1]
    lower, upper = forecast.interval(0.9)
    assert np.mean((lower.values < truth) & (truth < upper.values)) == pytest.approx(0.9, abs=0.05)


def test_paths_have_the_true_spread_of_a_total_and_of_a_step(fine):
    paths = fine.forecast(2).sample(300).values.reshape(2, 300, SIZE)
    for weights in (np.ones(SIZE), np.eye(SIZE)[400] - np.eye(SIZE)[401]):
        width = np.ptp(np.quantile(paths[1] @ weights, [0.1, 0.9]))
        assert width == pytest.approx(2.56 * np.sqrt(weights @ TRUE @ weights), rel=0.3)


def test_a_gap_is_filled_nearly_as_well_as_it_can_be(fine):
    whole = draw(5, 2, "2024-03-01")
    holes = np.broadcast_to(np.arange(SIZE) % 9 == 4, whole.values.shape)
    filled = fine.impute(whole.with_values(np.where(holes, np.nan, whole.values))).values
    assert_array_equal(filled[~holes], whole.values[~holes])
    assert np.sqrt(np.mean((filled - whole.values)[holes] ** 2)) < 1.25 * NOISE


@pytest.mark.slow
def test_models_and_forecasts_are_saved_whole(fine, tmp_path):
    today = draw(1, 3, "2024-03-01").restrict(fm.S(0.3))
    for i, forecast in enumerate((fine.predict(today), fine.forecast(2, given=today))):
        fm.save(forecast, tmp_path / f"{i}.nc")
        assert_array_equal(fm.load(tmp_path / f"{i}.nc").sample(5), forecast.sample(5))
    fm.save(fine, tmp_path / "model.nc")
    models = [
        each.append(draw(1, 4, "2024-03-01")) for each in (fine, fm.load(tmp_path / "model.nc"))
    ]
    assert_allclose(*(each.forecast(2).interval(0.9)[1].values for each in models))


def test_a_covariate_and_a_transform_work_there_too():
    heat = draw(39, 5)
    x = heat.with_values(np.exp((draw(39, 6).values + 3 * heat.values) / 20)).assign(heat=heat)
    forecast = fm.MixturePrediction(x[:30], 1, transform="log").forecast(9, given=x[30:] * np.nan)
    errors = 20 * np.log(forecast.mean.values / x[30:].values)
    assert np.sqrt(np.mean(errors**2)) < 1.5  # 1.04 at best, and 3.3 without the heat


@pytest.mark.slow
def test_a_week_of_minutes_needs_no_square_matrix():
    rng, t = np.random.default_rng(0), np.arange(10_080) / 60
    levels = rng.normal(100, 10, (13, 1))
    values = levels + 20 * np.sin(t * np.pi / 12) + rng.normal(size=(13, len(t)))
    x = fm.FData(np.where(rng.random(values.shape) < 0.02, np.nan, values), t)
    tracemalloc.start()
    mean = fm.MixturePrediction(x[:12], 1).predict(x[12].restrict(fm.S(100))).mean
    components = fm.FPCA(x, bandwidth=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(t) ** 2 / 4
    assert np.std(mean.values - values[12:, 6000:]) < 1.2
    assert float(components.eigenvalues[0]) == pytest.approx(168 * levels.var(ddof=1), rel=0.05)


def test_a_finer_grid_is_refused():
    with pytest.raises(fm.InputError, match=r"20,160.*aggregate"):
        fm.MixturePrediction(fm.FData(np.random.default_rng(0).random((3, 20_161))))
