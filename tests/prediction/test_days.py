"""Days that follow each other, in simulations whose best forecast is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix import S, T
from fdmix.data.fitted import state_of

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")

HOURS = np.arange(24.0)
SHAPE = 100 + 60 * np.exp(-(((HOURS - 9) / 3) ** 2))


def days(values, freq="D"):
    dates = pd.date_range("2024-01-01", periods=len(values), freq=freq)
    return fm.FData(values, HOURS, dates, weights="step")


def noise(n, seed, sd=3):
    return np.random.default_rng(seed).normal(0, sd, (n, 24))


def walk(n, seed, freq="D"):
    level = np.random.default_rng([seed, 1]).normal(0, 3, (n, 1)).cumsum(0)
    return days(SHAPE + 100 + level + noise(n, seed), freq)


def rmse(a, b):
    return np.sqrt(np.mean((np.asarray(a) - np.asarray(b)) ** 2))


def test_steady_growth_goes_on_into_the_weeks_ahead():
    truth = SHAPE * (1 + 0.01 * np.arange(120))[:, None]
    model = fm.MixturePrediction(days(truth + noise(120, 0))[:100], 1)
    assert "trend" in model.summary().facts["terms"]
    assert_allclose(model.forecast(20).mean.values.mean(1), truth[100:].mean(1), rtol=0.02)


def test_one_odd_day_is_forgotten_and_a_lasting_step_is_followed():
    x = days(SHAPE + noise(100, 0))
    model = fm.MixturePrediction(x[:80], 1)
    assert rmse(model.append(x[80] - 40).forecast().mean, SHAPE) < 3
    stepped = model.append(x[80:86] - 40)
    assert rmse(stepped.forecast().mean, SHAPE - 40) < 3
    assert "2024-03-25" in stepped.summary().facts["steps confirmed"]


def test_last_night_carries_over_into_the_morning():
    from scipy.signal import lfilter

    x = days(SHAPE + lfilter([1], [1, -0.9], noise(160, 0).ravel()).reshape(160, 24))
    model = fm.MixturePrediction(x, 1)
    assert rmse(model.residuals().values[30:, 0], 0) < 3.6  # the best is 3, and 6.9 without it
    lower, upper = model.forecast(2).interval()
    first, second = (upper - lower).values[:, 0]
    assert second / first == pytest.approx(6.9 / 3, rel=0.25)


def test_a_long_history_shows_the_season():
    truth = SHAPE + 15 * np.sin(2 * np.pi * np.arange(860) / 365.25)[:, None]
    model = fm.MixturePrediction(days(truth + noise(860, 0))[:800], 1)
    assert rmse(model.forecast(60).mean, truth[800:]) < 2
    assert "season" not in model.update(model.data[:200]).summary().facts["terms"]


def test_working_days_follow_each_other_and_missing_days_widen():
    x = walk(100, 0, "B")
    model = fm.MixturePrediction(x[np.arange(100) % 11 != 5], 1)
    week = model.forecast(6)
    assert week.mean.curves.day_of_week.tolist() == [0, 1, 2, 3, 4, 0]
    assert abs(np.mean(week.mean.values[0] - x.values[-1])) < 2
    widths = (week.interval()[1] - week.interval()[0]).values.mean(1)
    assert widths[5] / widths[0] == pytest.approx(np.sqrt(7 / 2), rel=0.25)


def test_undated_curves_get_no_such_terms():
    x = fm.FData(walk(40, 0).values)
    model = fm.MixturePrediction(x)
    assert model.terms == ()
    with pytest.warns(fm.DataWarning, match="subjects in no order"):
        assert model.append(x[:2]).forecast(2).mean.curves.tolist() == [40, 41]
    with pytest.raises(fm.InputError, match="date of their own"):
        model.update(terms=[fm.terms.Drift()])


@pytest.mark.slow
def test_a_weeks_total_has_an_honest_interval():
    scores = []
    for seed in range(30):
        x = walk(97, seed)
        week = fm.MixturePrediction(x[:90], 1, shrinkage=0.7).forecast(7).total(0.8, combined=True)
        mean, lower, upper = week.iloc[0]
        scores.append([lower < x.values[90:].sum() < upper, upper - lower])
    held, width = np.mean(scores, axis=0)
    assert 0.63 < held < 0.95
    # The level's seven steps count 7, 6 ... 1 times; independent days would give 0.45 of this.
    assert width == pytest.approx(2 * 1.28 * 3 * 24 * np.sqrt(140), rel=0.25)
    assert lower < mean < upper


def test_given_readings_come_back_and_inform_the_next_day():
    x = walk(103, 0)
    model = fm.MixturePrediction(x[:100], 1)
    given = x[100].restrict(S(12)) * np.where(HOURS[:12] == 5, np.nan, 1)
    forecast, seen = model.forecast(2, given=given), np.flatnonzero(~np.isnan(given.values[0]))
    for each in (forecast.mean, *forecast.interval(), *forecast.band(), forecast.sample(3)):
        assert_array_equal(each.values[0, seen], given.values[0, seen])
    assert (forecast.interval()[0] < forecast.interval()[1]).values[0, 5]
    assert_allclose(forecast.mean.values[0, 12:], model.predict(given).mean.values[0])
    shift = model.forecast(2, given=given + 6).mean - forecast.mean
    assert shift.values[1].mean() == pytest.approx(6, abs=1.5)
    whole = model.forecast(2, given=x[100]).mean.values[1]
    assert_allclose(whole, model.append(x[100]).forecast().mean.values[0], atol=0.3)
    with pytest.raises(fm.InputError, match="2024-04-09"):
        model.forecast(2, given=x[99:101])


def test_a_total_needs_all_the_rest_and_a_long_kappa_names_forecast():
    x = walk(41, 0)
    model, today = fm.MixturePrediction(x[:40], 1), x[40].restrict(S(12))
    forecast = model.predict(today)
    assert forecast.total()["mean"].item() == pytest.approx(
        today.values.sum() + forecast.mean.values.sum()
    )
    for over in (T(12, 3), T(15)):
        with pytest.raises(fm.InputError, match="all the rest"):
            model.predict(today, over).total()
    with pytest.warns(fm.FitWarning, match="model.forecast"):
        model.predict(today, T(12, kappa=24))


def test_a_fitted_value_comes_from_the_days_before_alone():
    x = walk(90, 0)
    model = fm.MixturePrediction(x[:80], 1)
    later, tomorrow = model.append(x[80:]), model.append(x[80:85]).forecast().mean
    # The slopes across midnight are estimates, which later days renew.
    assert_allclose(later.fitted().values[85], tomorrow.values[0], rtol=2e-3)
    assert_allclose(later.predict(x[85] * np.nan).mean.values[0], later.fitted().values[85])
    assert_allclose((later.fitted() + later.residuals()).values, x.values)
    without = model.append(x[[*range(80, 85), 87]])  # and for a day in a gap
    assert_allclose(without.predict(x[85] * np.nan).mean.values, tomorrow.values, atol=0.1)


@pytest.mark.slow
def test_sixty_appended_days_forecast_as_well_as_a_new_fit(flow):
    x = fm.concat(
        [
            flow,
            fm.FData(
                fm.datasets.traffic(1).values,
                flow.t,
                flow.curves + pd.Timedelta(weeks=12),
                weights="step",
            ).assign(holiday=flow.covariate("holiday").values),
        ]
    )
    appended = fm.MixturePrediction(x[:70]).append(x[70:130])
    errors = [
        fm.backtest(
            lambda _, m=m: m, x[:130], test=x[130:], cutoffs=[0, 8, 16], level=None, append=True
        ).tmipe
        for m in (appended, appended.update())
    ]
    assert errors[0].item() < 1.1 * errors[1].item()


@pytest.mark.parametrize("build", [fm.MixturePrediction, fm.chiou2012.FMP_S, fm.baselines.Ridge])
def test_every_model_appends_later_days_only(flow, build):
    model = build(flow[:70])
    later = model.append(flow[[72, 70]])
    assert later.data.curves[-2:].equals(flow.curves[[70, 72]])
    assert (len(model.data), later.forecast(1, flow[73] * np.nan).mean.curves[0]) == (
        70,
        flow.curves[73],
    )
    for finished, message in (
        (flow[71], "2024-03-19"),
        (flow[[74, 74]], "once"),
        (fm.FData(flow.values[74], flow.t), "dates"),
    ):
        with pytest.raises(fm.InputError, match=message):
            later.append(finished)


def test_the_model_says_when_it_is_due_for_a_new_fit():
    x = days(SHAPE + noise(130, 0) * np.where(np.arange(130) < 100, 1, 2.5)[:, None])
    model = fm.MixturePrediction(x[:70], 1).append(x[70:100])
    assert not model.needs_refit
    with pytest.warns(fm.FitWarning, match="times those in training"):
        later = model.append(x[100:])
    assert (later.needs_refit, later.update().needs_refit) == (True, False)
    with pytest.warns(fm.FitWarning, match="tuned on 40 curves"):
        fm.chiou2012.FP(x[:40]).append(x[40:80])


def test_the_spread_follows_the_level_and_the_latest_errors():
    level = np.exp(0.6 * np.sin(np.arange(200) / 15))[:, None]
    x = days(level * (SHAPE + noise(200, 0)))
    lower, upper = fm.MixturePrediction(x, 1).predict(x[[118, 165]] * np.nan).interval()
    high, low = (upper - lower).values.mean(1)
    assert high / low == pytest.approx(level[118, 0] / level[165, 0], rel=0.35)

    x = days(SHAPE + noise(200, 0) * np.where(np.arange(200) // 20 % 2, 3, 1)[:, None])
    lower, upper = fm.MixturePrediction(x, 1).predict(x[[178, 198]] * np.nan).interval()
    calm, rough = (upper - lower).values.mean(1)
    assert rough / calm == pytest.approx(3, rel=0.35)


def test_several_days_are_drawn_along_one_axis(flow):
    model = fm.MixturePrediction(flow[:70], 2, covariates=["weekday"])
    ax = model.forecast(7, flow[70].restrict(S(12))).plot(truth=flow)
    drawn = {line.get_label(): np.isfinite(line.get_ydata()).sum() for line in ax.lines}
    assert drawn == {"truth": 7 * 96 - 48, "observed": 48, "forecast": 7 * 96 - 48}
    assert ax.get_xticklabels()[1].get_text() == "Tue\n2024-03-19"


def test_the_other_names_of_terms_are_the_same_classes():
    assert (fm.terms.Drift, fm.terms.Driver) == (fm.terms.Level, fm.terms.LinearSpline)


@pytest.mark.slow
def test_estimates_are_kept_for_a_few_appended_days_whether_or_not_it_is_saved(flow, tmp_path):
    model, renewed = fm.MixturePrediction(flow[:56], 1), []
    for i in range(56, 64):
        fm.save(model, tmp_path / "model.nc")
        later, loaded = model.append(flow[i]), fm.load(tmp_path / "model.nc").append(flow[i])
        assert_allclose(
            *(m.forecast(1, flow[i + 1] * np.nan).quantile(0.9) for m in (later, loaded))
        )
        before, after = (state_of(m).mixture.default.factors.factor[0] for m in (model, later))
        renewed += [i + 1] * (not np.array_equal(before, after))
        model = later
    assert renewed == [60, 64]
