import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix import S

T = np.arange(0, 24, 0.5)
OPEN = np.where((T >= 9) & (T < 19), 60 + 30 * np.sin(T / 2), 0)  # a shop's customers
LOAD = 40 + 30 * np.sin(np.pi * T / 24) ** 2
DATES = pd.date_range("2024-01-01", periods=260)  # from a Monday
DAY, WEEKDAY = np.arange(len(DATES)), DATES.day_of_week.to_numpy()


def series(idle, shape=LOAD, standby=None, dated=True):
    rng = np.random.default_rng(1)
    active = rng.poisson(shape * rng.normal(1, 0.05, (len(idle), 1)))
    resting = 0 if standby is None else rng.normal(standby, 1, active.shape)
    return fm.FData(np.where(idle[:, None], resting, active), T, DATES if dated else None)


def chances(forecast):
    return forecast.summary().tables["Membership"]["idle"].to_numpy()


def one_by_one(model, x):
    with warnings.catch_warnings(action="ignore"):
        for curve in x:
            model = model.append(curve)
    return model


@pytest.fixture(scope="module")
def shop():
    x = series(WEEKDAY == 0, OPEN)
    return x, fm.MixturePrediction(x[:98], 1)


@pytest.fixture(scope="module")
def machine():
    x = series(np.random.default_rng(2).random(len(DAY)) < 0.5, OPEN)
    return x, fm.MixturePrediction(x[:150], 1)


def test_a_shut_weekday_is_exactly_zero_and_no_fault(shop):
    _, model = shop
    with warnings.catch_warnings(action="error"):
        week = model.forecast(7)
    assert_array_equal(chances(week), [1, 0, 0, 0, 0, 0, 0])
    assert_array_equal(week.total().iloc[0], 0)
    assert_array_equal(week.band()[1].values[0], 0)
    assert_allclose(week.total()["mean"][1:], OPEN.sum(), rtol=0.06)
    assert week.membership.shape == (7, model.k)
    assert model.flagged.empty
    assert "always when weekday = Mon" in str(model.summary())


def test_fitted_and_imputed_values_know_the_shut_days(shop):
    x, model = shop
    fitted = model.fitted().values
    assert_array_equal(fitted[::7], 0)
    assert_allclose(fitted[15::7].sum(1), OPEN.sum(), rtol=0.1)
    filled = model.impute(x[98:100] * np.where((T > 11) & (T < 15), np.nan, 1)).values
    assert_allclose(filled[:, 26], [0, OPEN[26]], rtol=0.2)


def test_zeros_tell_of_a_shut_day_only_once_it_should_have_opened(shop, machine):
    x, model = shop
    with warnings.catch_warnings(action="error"):
        night, noon = (model.predict((0 * x[99]).restrict(S(hour))) for hour in (8, 12))
    assert (chances(night), chances(noon)) == (0, 1)
    assert not noon.unusual.item()
    assert_array_equal(noon.total(), 0)
    x, model = machine
    assert chances(model.predict((0 * x[150]).restrict(S(8)))) == chances(model.forecast(1))


def test_customers_on_a_shut_day_mean_that_it_is_open(shop):
    x, model = shop
    with pytest.warns(fm.DataWarning, match="weekday = Mon"):
        forecast = model.predict(x[98].with_values(x.values[[99]]).restrict(S(12)))
    assert forecast.total()["mean"].item() == pytest.approx(OPEN.sum(), rel=0.15)


def test_a_given_idle_day_comes_back_and_leaves_the_level_alone(shop):
    x, model = shop
    days = model.forecast(3, given=fm.concat([x[98], x[99] * np.where(T < 12, 0, np.nan)]))
    assert_array_equal(days.mean.values[:2], 0)
    assert_allclose(days.mean.values[2], model.forecast(3).mean.values[2])


@pytest.mark.parametrize("unit", [1, 1e-4])
def test_a_standby_level_keeps_its_own_noise(unit):
    x = unit * series(WEEKDAY == 6, standby=5)
    sunday = fm.MixturePrediction(x[:104], 1).forecast(1)
    limits = [limit.values.mean() / unit for limit in sunday.interval(0.9)]
    assert_allclose(limits, [5 - 1.645, 5 + 1.645], atol=0.4)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.filterwarnings("ignore:The labels .* no order")
def test_a_flag_says_which_days_are_shut(dated):
    closed = np.random.default_rng(0).random(len(DAY)) < 0.08
    closed[120:123] = False, True, False
    x = series(closed, dated=dated).assign(closed=closed)
    days = fm.MixturePrediction(x[:120], 1).forecast(3, given=x[120:123] * np.nan)
    assert_array_equal(chances(days), [0, 1, 0])


def test_an_outage_lasts_through_a_shut_day_and_is_over_after_one_active_day():
    x = series((WEEKDAY == 6) | ((DAY >= 100) & (DAY < 121)))
    assert (chances(fm.MixturePrediction(x[:119], 1).forecast(3)) > 0.85).all()
    week = fm.MixturePrediction(x[:122], 1).forecast(7)
    assert_allclose(chances(week), WEEKDAY[122:129] == 6, atol=0.05)
    assert week.total()["mean"].iloc[0] == pytest.approx(LOAD.sum(), rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("standby", [None, 3])
def test_a_site_that_goes_off_after_the_fit_stays_off_until_it_is_back(standby):
    x = series((DAY >= 90) & (DAY < 115), standby=standby)
    model = one_by_one(fm.MixturePrediction(x[:90], 1), x[90:115])
    assert (chances(model.forecast(5)) > 0.85).all()
    assert model.flagged.empty
    assert not model.needs_refit
    back = model.append(x[115]).forecast(5)
    assert_allclose(back.total()["mean"], LOAD.sum(), rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("stopped", [True, False])
def test_weekends_follow_the_latest_weeks(stopped):
    x = series((WEEKDAY >= 5) & ((DAY >= 98) == stopped))
    fitted = fm.MixturePrediction(x[:140], 1)
    for model in (fitted, one_by_one(fitted.update(x[:98]), x[98:140])):
        week = model.forecast(7)
        expected = np.where((WEEKDAY[:7] >= 5) & stopped, 0, 1)
        assert_allclose(week.total()["mean"] / LOAD.sum(), expected, atol=0.13)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.filterwarnings("ignore:The labels .* no order")
def test_a_machine_that_mostly_idles_has_the_right_mean(dated):
    idle = np.random.default_rng(3).random(len(DAY)) < 0.9
    days = fm.MixturePrediction(series(idle, dated=dated)).forecast(7)
    assert days.mean.values.mean() == pytest.approx((1 - idle.mean()) * LOAD.mean(), rel=0.2)


def test_paths_are_idle_for_whole_days_and_agree_with_the_quantiles(machine):
    forecast = machine[1].forecast(1)
    paths = forecast.sample(4000).values
    totals = paths.sum(1)
    assert np.mean(totals == 0) == pytest.approx(chances(forecast).item(), abs=0.01)
    assert np.mean((totals > 0) & (totals < OPEN.sum() / 2)) < 0.01
    for level in (0.2, 0.75, 0.9):
        expected = np.quantile(paths, level, axis=0)
        assert_allclose(forecast.quantile(level).values[0], expected, rtol=0.03, atol=1)
    lower, upper = (limit.values[:, OPEN > 0] for limit in forecast.band(0.9))
    assert ((paths[:, OPEN > 0] >= lower) & (paths[:, OPEN > 0] <= upper)).all(1).mean() > 0.88


def test_spells_are_joint_over_days_and_fade_with_the_lead():
    x = series(np.cumsum(np.random.default_rng(4).random(len(DAY)) < 0.15) % 2 == 1)
    model = fm.MixturePrediction(x[:250], 1)
    days = model.forecast(10)
    idle = days.sample(1000).values.sum(1).reshape(10, -1) == 0
    assert np.mean(idle[1:] != idle[:-1]) == pytest.approx(0.15, abs=0.05)
    assert_allclose(chances(model.predict(x[250:] * np.nan)), chances(days), atol=1e-3)


def test_gaps_do_not_hide_idle_days_or_make_any():
    x = series(WEEKDAY == 0, OPEN)[:98]
    gaps = np.random.default_rng(0).random(x.values.shape) < 0.2
    gaps[[10, 21], 12:] = True
    model = fm.MixturePrediction(x.with_values(np.where(gaps, np.nan, x.values))[DAY[:98] != 50], 1)
    assert_array_equal(chances(model.forecast(3)), [1, 0, 0])


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: (rng.random((150, 48)) < 0.03) * rng.gamma(3, 10, (150, 48)),
        lambda rng: rng.poisson(0.01, (150, 48)),
        lambda rng: OPEN * rng.random((150, 1)),
        lambda rng: LOAD + rng.normal(0, 1, (150, 48)) + 900 * (DAY[:150, None] < 70),
        lambda rng: np.where(DAY[:150, None] % 20 == 0, 99_999, rng.poisson(LOAD, (150, 48))),
        lambda rng: np.where(DAY[:150, None] > 140, -9999, rng.poisson(LOAD, (150, 48))),
        lambda rng: rng.normal(rng.lognormal(3, 1, (150, 1)), 1, (150, 48)),
        lambda rng: np.zeros((150, 48)),
        lambda rng: rng.poisson(LOAD, (150, 48)) * (DAY[:150, None] % 50 == 0),
    ],
    ids=[
        "orders",
        "counts",
        "clouds",
        "step",
        "high code",
        "low code",
        "tail",
        "zeros",
        "three active",
    ],
)
def test_other_quiet_curves_are_no_regime(make):
    model = fm.MixturePrediction(fm.FData(make(np.random.default_rng(0)), T, DATES[:150]), 1)
    assert "idle" not in model.summary().facts


def test_a_few_scattered_dead_days_stay_faults():
    with pytest.warns(fm.DataWarning, match="4 curves left out"):
        model = fm.MixturePrediction(series(np.isin(DAY, [20, 57, 101, 130]))[:150], 1)
    assert "idle" not in model.summary().facts


def test_one_dead_spell_that_is_over_stays_a_fault():
    with pytest.warns(fm.DataWarning, match="6 curves left out"):
        model = fm.MixturePrediction(series((DAY >= 60) & (DAY < 66))[:68], 1)
    assert "idle" not in model.summary().facts


@pytest.mark.parametrize(("shape", "standby"), [(LOAD, 2), (OPEN / 40, None)])
def test_a_meter_is_back_after_a_spell_that_the_screen_cannot_see(shape, standby):
    x = series((DAY >= 80) & (DAY < 87), shape, standby)
    fitted = fm.MixturePrediction(x[:88], 1)
    for model in (fitted, one_by_one(fitted.update(x[:75]), x[75:88])):
        assert model.forecast(1).mean.values.sum() == pytest.approx(shape.sum(), rel=0.15)


def test_public_holidays_are_shut_though_they_fall_on_any_weekday():
    import holidays

    shut = DATES.isin(pd.to_datetime(list(holidays.country_holidays("PL", years=2024))))
    x = series(shut, standby=3)[DATES < "2024-08-14"]
    days = fm.MixturePrediction(x, 1, holidays="PL").forecast(3)
    assert_array_equal(chances(days), [0, 1, 0])


def test_append_says_when_it_finds_idle_days_and_when_it_fits_again(shop):
    x = series(DAY >= 60, standby=3)
    model = one_by_one(fm.MixturePrediction(x[:60], 1, screen=False), x[60:62])
    with pytest.warns(fm.FitWarning) as said:
        model = model.append(x[62:70])
    assert "now forecasts idle days, having seen 10 curves" in str(said[0].message)
    assert "tuned again" in str(said[1].message)
    assert len(model.clusters.data) == 60
    assert "idle" in repr(model)
    x, model = shop
    with pytest.warns(fm.FitWarning, match="2024-04-08 had always been idle"):
        assert "always" not in repr(model.append(x[98].with_values(x.values[[99]])))


def test_a_network_calls_a_site_dead_if_it_is_off_but_not_if_it_is_shut():
    sites = {"shop": series(WEEKDAY == 6)[:70], "off": series(DAY >= 55)[:70]}
    assert fm.fit_network(sites).table["dead"].to_dict() == {"shop": False, "off": True}


def test_a_backtest_foresees_shut_days(shop):
    x, _ = shop
    found = fm.backtest(fm.MixturePrediction, x[:70], cutoffs=[0])
    assert found.summary().tables["Accuracy"]["RMSE"].item() < 1.2 * np.sqrt(OPEN.mean())


def test_a_later_day_does_not_change_the_forecast_of_an_earlier_one(machine):
    x, model = machine
    told = model.forecast(3, given=0 * x[152])
    assert_allclose(told.mean.values[:2], model.forecast(3).mean.values[:2])


def test_a_saved_model_and_forecast_give_the_same_numbers(machine, tmp_path):
    x, model = machine
    fm.save(model, tmp_path / "model.nc")
    forecasts = [m.append(x[150]).forecast(3) for m in (model, fm.load(tmp_path / "model.nc"))]
    fm.save(forecasts[0], tmp_path / "forecast.nc")
    for other in (forecasts[1], fm.load(tmp_path / "forecast.nc")):
        assert_array_equal(other.total(), forecasts[0].total())
        assert_array_equal(other.to_frame()["upper"], forecasts[0].to_frame()["upper"])
