"""Values that are not Gaussian: bounds, counts, still nights, spikes and closed hours."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix import S, T
from fdmix.data.support import Counts
from tests import samples
from tests.prediction.test_days import HOURS, SHAPE, days, noise, rmse

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")


def held(forecast, truth, level):
    lower, upper = forecast.interval(level)
    return (lower.values <= truth) & (truth <= upper.values)


def test_the_bound_at_zero_lifts_only_for_a_curve_that_is_negative():
    level = np.random.default_rng(0).uniform(15, 70, (80, 1))
    model = fm.MixturePrediction(fm.FData(level + noise(80, 1, sd=1), HOURS))
    new = fm.FData([[-20.0] * 12, [0.2] * 12], HOURS[:12])
    forecast = model.predict(new)
    assert rmse(forecast.mean[0], -20) < 6
    assert forecast.interval(0.99)[0].values[1].min() == 0


def test_stated_bounds_hold_on_both_sides(tmp_path):
    full = (SHAPE - 70 + noise(60, 0, sd=12)).clip(0, 80)
    model = fm.MixturePrediction(days(full)[:50], bounds=(0, 80))
    fm.save(model, tmp_path / "x.nc")
    for forecast in (
        model.predict(days(full)[50:].restrict(S(6))),
        fm.load(tmp_path / "x.nc").forecast(2),
    ):
        for values in (forecast.mean, *forecast.band(0.99), forecast.sample(50)):
            assert 0 <= values.values.min() <= values.values.max() <= 80
        assert forecast.interval(0.99)[1].values.max() == 80
    with pytest.raises(fm.InputError, match="outside bounds"):
        model.update(bounds=(0, 70))


@pytest.mark.parametrize(("chance", "size"), [(0.03, 1), (0.02, 3)])
def test_rare_counts_keep_their_mean(chance, size, tmp_path):
    rng = np.random.default_rng(1)
    counts = (rng.random((300, 24)) < chance) * rng.integers(1, size + 1, (300, 24))
    model = fm.MixturePrediction(days(counts)[:200])
    forecast = model.predict(days(counts)[200:].restrict(S(8)))
    paths = forecast.sample(40, seed=0).values
    assert len(model.flagged) == 0
    assert forecast.mean.values.mean() == pytest.approx(chance * (size + 1) / 2, rel=0.25)
    assert paths.mean() == pytest.approx(forecast.mean.values.mean(), rel=0.1)
    assert set(paths.ravel()) == set(range(size + 1))
    fm.save(forecast, tmp_path / "x.nc")
    assert_array_equal(fm.load(tmp_path / "x.nc").sample(40, seed=0).values, paths)


@given(st.floats(0, 0.49), st.lists(st.integers(1, 9), min_size=1, max_size=4))
def test_the_quantiles_of_rare_events_have_the_forecasts_mean(mean, amounts):
    counts, levels = Counts(1.0, np.divide(amounts, sum(amounts))), (np.arange(9999) + 0.5) / 9999
    assert counts.where_rare(np.nan, np.array(mean), levels).mean() == pytest.approx(mean, abs=1e-3)


def test_still_nights_leave_the_days_intervals_honest():
    rng, sun = np.random.default_rng(0), np.maximum(16 - (HOURS - 13) ** 2, 0)
    power = sun * rng.uniform(0.3, 1, (700, 1)) * rng.lognormal(0, 0.2, (700, 24))
    x = fm.FData(power, HOURS)
    forecast = fm.MixturePrediction(x[:200]).predict(x[200:].restrict(S(11)))
    assert held(forecast, power[200:, 11:], 0.9)[:, :6].mean() == pytest.approx(0.9, abs=0.035)


def test_spikes_that_recur_are_kept_and_covered():
    rng = np.random.default_rng(2)
    price = SHAPE + noise(400, 3)
    price[:, 19] += (rng.random(400) < 0.2) * rng.uniform(300, 900, 400)
    model = fm.MixturePrediction(days(price)[:200])
    forecast = model.predict(days(price)[200:].restrict(S(12)))
    assert len(model.flagged) == 0
    assert held(forecast, price[200:, 12:], 0.99)[:, 7].mean() > 0.95


def test_undated_curves_are_screened_only_when_asked():
    values = SHAPE + noise(40, 0)
    values[5, 7] = 1e5
    assert len(fm.MixturePrediction(fm.FData(values, HOURS)).flagged) == 0
    with pytest.warns(fm.DataWarning, match="wild"):
        fm.MixturePrediction(fm.FData(values, HOURS), screen=True)
    with pytest.warns(fm.DataWarning, match="wild"):
        fm.MixturePrediction(days(values))


def test_closed_hours_get_no_forecast_integral_or_component():
    stamps = pd.date_range("2024-01-01", periods=50 * 24, freq="h")
    visits = pd.Series((SHAPE + noise(50, 0)).ravel(), stamps)
    x = fm.FData.from_series(visits[stamps.hour.isin([8, 9, 10, 11, 14, 15, 16])])
    assert_allclose(x.integrate(), np.nansum(x.values, 1))
    assert fm.FPCA(x).mean.t.tolist() == [8, 9, 10, 11, 14, 15, 16]
    for fit in (fm.MixturePrediction, fm.chiou2012.FP, fm.baselines.Ridge):
        assert fit(x[:40]).predict(x[40].restrict(S(11))).mean.t.tolist() == [11, 14, 15, 16]
    assert np.isfinite(fm.backtest(fm.baselines.Ridge, x, cutoffs=[10, 15], test=5).tmipe).all()


def test_hours_that_open_only_after_the_training_are_not_scored():
    values = SHAPE + noise(40, 0)
    values[:35, 20:] = np.nan
    with pytest.warns(fm.DataWarning, match="No curve is observed at 20:00"):
        found = fm.backtest(fm.baselines.Ridge, days(values), cutoffs=[12], test=5)
    cut = fm.backtest(fm.baselines.Ridge, days(values).restrict(S(20)), cutoffs=[12], test=5)
    assert_allclose(found.scores(), cut.scores())


@pytest.mark.slow
@pytest.mark.parametrize(("curves", "gone"), [(250, 0.5), (18, 0)])
def test_gappy_or_few_smooth_curves_come_near_the_best_forecast(curves, gone):
    t = np.linspace(0, 1, 60)
    train, new = samples.blanked(samples.waves(curves, t), gone), samples.waves(300, t, seed=1)
    forecast = fm.MixturePrediction(train).predict(new.restrict(S(0.5)))
    best = 0.28  # from the true covariance; noise alone gives 0.2
    assert rmse(forecast.mean, new.restrict(T(0.5)).values) < 1.35 * best


@pytest.mark.parametrize(
    "fit", [fm.MixturePrediction, fm.chiou2012.FMP_S, fm.chiou2012.FPCP, fm.baselines.Ridge]
)
def test_a_forecast_is_the_same_in_any_batch(fit, flow):
    values = flow.values[70:73, :48].copy()
    values[1, 30:], values[2, :9] = np.nan, np.nan
    batch, model = flow[70:73].restrict(S(12)).with_values(values), fit(flow[:40])
    together = model.predict(batch, T(12))
    for i in range(3):
        assert_allclose(model.predict(batch[i], T(12)).mean.values[0], together.mean.values[i])


def test_counts_at_a_longer_step_are_named(model, flow):
    halves = flow.values[70:71].reshape(1, -1, 2).sum(2)
    new = fm.FData(halves, flow.t[::2], flow.curves[70:71], weights="step").assign(holiday=[False])
    with pytest.warns(fm.DataWarning, match="step of 0.5 and the model one of 0.25"):
        model.predict(new.restrict(S(12)))
