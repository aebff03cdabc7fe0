"""Peaks, chances and sums of whole curves, against closed forms and counted paths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fdmix as fm
from tests.prediction.test_days import HOURS, SHAPE, days, noise, walk


def from_errors(mean, sd=1.0, draws=20_000, **options):
    errors = np.random.default_rng(0).normal(0, sd, (draws, len(mean.t)))
    return fm.Forecast(mean, errors=errors, **options)


@pytest.mark.parametrize("points", [2, 5, 30])
def test_the_maximum_of_independent_normals(points):
    forecast = from_errors(fm.FData(np.zeros((2, points))))
    limits = stats.norm.ppf(np.array([0.1, 0.9]) ** (1 / points))
    assert_allclose(forecast.peak(0.8)[["lower", "upper"]], [limits] * 2, atol=0.12)
    assert_allclose(forecast.exceeds(1.5).values, stats.norm.sf(1.5), atol=0.008)
    anywhere = 1 - stats.norm.cdf(1.5) ** points
    assert_allclose(forecast.exceeds(1.5, anywhere=True), anywhere, atol=0.04)


def test_the_expected_maximum_of_two_normals_is_above_both_means():
    peak = from_errors(fm.FData([[0, 0]])).peak()
    assert peak["mean"].item() == pytest.approx(1 / np.sqrt(np.pi), abs=0.06)


def test_an_integral_weighs_each_point_by_its_cell():
    mean = fm.FData([[1, 2, 3]], [0, 1, 4])
    found = from_errors(mean).integrate(0.9).iloc[0]
    assert found["mean"] == pytest.approx(mean.integrate().item())
    reach = stats.norm.ppf(0.95) * np.linalg.norm(mean.weights)
    assert (found["upper"] - found["lower"]) / 2 == pytest.approx(reach, rel=0.08)


@pytest.fixture(scope="module")
def level():
    return fm.MixturePrediction(walk(60, 0), 1)


def test_what_was_seen_counts(level):
    today = fm.FData([SHAPE + 100], HOURS, level.forecast().mean.curves, weights="step")
    forecast = level.predict(today.restrict(fm.S(15)))
    assert forecast.peak().iloc[0].tolist() == pytest.approx([260, 260, 260, 9])
    assert forecast.exceeds(259, anywhere=True).item() == 1
    assert forecast.exceeds(261, anywhere=True).item() < 0.01
    assert "09:00" in repr(forecast.peak())
    week = level.forecast(2, given=today.restrict(fm.S(15)))
    assert_array_equal(week.exceeds(230).values[0, :15], today.values[0, :15] > 230)


def counts(rate, seed):
    return days(np.random.default_rng(seed).poisson(rate * SHAPE / 100, (70, 24)))


def with_closures(seed):
    shut = np.random.default_rng(seed).random((90, 1)) < 0.25
    return days(np.where(shut, 0, SHAPE + noise(90, seed)))


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize(
    ("x", "options", "limit"),
    [
        (counts(2, 0), {}, 3),
        (counts(0.3, 1), {}, 0),
        (with_closures(2), {}, 101),
        (days(np.exp(SHAPE / 50 + noise(70, 3, 0.4))), {"transform": "log"}, 12),
    ],
)
def test_a_chance_is_the_share_of_paths_above_the_limit(x, options, limit):
    forecast = fm.MixturePrediction(x, 1, **options).forecast()
    above = forecast.sample(8000, seed=5).values > limit
    assert_allclose(forecast.exceeds(limit).values[0], above.mean(0), atol=0.035)
    anywhere = forecast.exceeds(limit, anywhere=True).item()
    assert anywhere == pytest.approx(above.any(1).mean(), abs=0.05)


def test_a_limit_may_change_over_time_and_have_gaps():
    forecast = from_errors(fm.FData(np.zeros((1, 3))))
    found = forecast.exceeds(fm.FData([[0, np.nan, 1]])).values[0]
    assert_allclose(found, [0.5, 0, stats.norm.sf(1)], atol=0.01)


def forecasts():
    x = walk(64, 1)
    seen, model = x[60:].restrict(fm.S(10)), fm.MixturePrediction(x[:60], 2)
    yield model.predict(seen)
    yield model.predict(x[56:60].restrict(fm.S(10)))
    yield model.forecast(4, given=x[60].restrict(fm.S(10)))
    yield fm.MixturePrediction(with_closures(1)).forecast(4)
    yield fm.chiou2012.FP(x[:30]).predict(seen)
    yield fm.baselines.Ridge(x[:60]).forecast(4)
    yield fm.Forecast(x[:4], quantiles={0.1: x[:4] - 1, 0.9: 2 * x[:4]})
    yield fm.Forecast(x[:4], paths=np.stack([x.values[:4], x.values[4:8]], axis=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
def test_some_curves_of_a_forecast_keep_their_numbers_also_when_saved(tmp_path):
    for forecast in forecasts():
        chosen = forecast[1:][[2, 0]]
        fm.save(chosen, tmp_path / "x.nc")
        by_label = forecast.sel(curve=forecast.mean.curves[[3, 1]])
        for each in (by_label, fm.load(tmp_path / "x.nc"), pickle.loads(pickle.dumps(chosen))):
            assert list(each.mean.curves) == list(forecast.mean.curves[[3, 1]])
            assert_allclose(each.mean.values, forecast.mean.values[[3, 1]])
            assert_allclose(each.quantile([0.2, 0.9]), forecast.quantile([0.2, 0.9])[:, [3, 1]])


def test_chosen_days_stay_joint(level):
    week = level.forecast(7)
    whole = week.sample(3000).total().values.reshape(7, -1)
    chosen = week[[4, 6]].sample(3000).total().values.reshape(2, -1)
    expected = np.corrcoef(whole[[4, 6]])[0, 1]
    assert expected > 0.5
    assert np.corrcoef(chosen)[0, 1] == pytest.approx(expected, abs=0.08)


def test_a_limit_is_drawn_with_each_days_chance(level):
    week = level.forecast(3)
    limit = float(week.peak()["mean"].iloc[0])
    words = " ".join(each.get_text() for each in week.plot(limit=limit).texts)
    assert all(f"{chance:.0%}" in words for chance in week.exceeds(limit, anywhere=True).values)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.exceeds("high"), "finite number"),
        (lambda f: f.exceeds(np.nan), "finite number"),
        (lambda f: f.sel(t=3), "over="),
        (lambda f: f.peak(90), "level"),
        (lambda f: f.explain(), "built from arrays"),
        (lambda f: f.to_frame(stamps=True), "no dates"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(ask, message):
    with pytest.raises(fm.InputError, match=message):
        ask(from_errors(fm.FData([[1, 2]]), draws=10))


def test_a_forecast_of_a_window_has_no_peak(level):
    today = fm.FData([SHAPE + 100], HOURS, pd.to_datetime(["2024-03-01"]), weights="step")
    with pytest.raises(fm.InputError, match="without over="):
        level.predict(today.restrict(fm.S(8)), over=fm.T(8, 2)).peak()
