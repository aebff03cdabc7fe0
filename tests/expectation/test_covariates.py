import numpy as np
import pytest

import fdmix as fm
from tests.prediction.test_days import HOURS, SHAPE, days, noise, rmse

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")


def weather(n, seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, 30, (n, 1)) + rng.uniform(0, 5, (n, 1)) * np.sin(HOURS / 4)


@pytest.fixture(scope="module")
def load():
    heat = weather(200, 0)
    truth = SHAPE + np.abs(heat - 16) * (3 + np.cos(np.pi * HOURS / 24))
    return days(truth + noise(200, 0)).assign(heat=days(heat)), truth


@pytest.fixture(scope="module")
def model(load):
    return fm.MixturePrediction(load[0][:180], 1)


def test_an_effect_may_bend_and_vary_over_the_day(load, model):
    x, truth = load
    assert rmse(model.forecast(20, given=x[180:] * np.nan).mean, truth[180:]) < 2
    assert model.summary().tables["What each term contributes"].index[0] == "heat"
    heat, effect = model.plot(term="heat").collections[0].get_offsets().T
    assert np.corrcoef(np.abs(heat - 16), effect)[0, 1] > 0.9
    assert len(model.plot(kind="terms").lines) == 1 + len({term.name for term in model.terms})
    fm.testing.check_term(fm.terms.LinearSpline("heat"), x[:30])


def test_an_effect_may_scale_with_the_level():
    rain = 1.0 * (weather(200, 1) > 22) * np.random.default_rng(2).uniform(0.5, 1, (200, 1))
    weekend = np.arange(200)[:, None] % 7 > 4
    truth = SHAPE * np.where(weekend, 3, 1) * (1 - rain / 2)
    x = days(truth + noise(200, 0)).assign(rain=days(rain))
    found = fm.MixturePrediction(x[:170], 1).predict(x[170:] * np.nan).mean
    assert rmse(found, truth[170:]) < 6  # 20 if rain took the same off every day


def test_a_useless_driver_costs_almost_nothing():
    x = days(SHAPE + noise(200, 0) + np.random.default_rng(1).normal(0, 3, (200, 1)))
    errors = [
        rmse(fm.MixturePrediction(y[:100], 1).predict(y[100:] * np.nan).mean, x.values[100:])
        for y in (x, x.assign(heat=days(weather(200, 3))))
    ]
    assert errors[1] < 1.02 * errors[0]


def test_gaps_in_a_driver_cost_little(load):
    x, truth = load
    gaps = np.random.default_rng(0).random((200, 24)) < 0.2
    gaps[10:170:12] = True
    x = x.assign(heat=x.covariate("heat") * np.where(gaps, np.nan, 1))
    with pytest.warns(fm.DataWarning, match="heat .* not known at"):  # for the longer gaps
        forecast = fm.MixturePrediction(x[:180], 1).predict(x[180:] * np.nan)
    assert rmse(forecast.mean, truth[180:]) < 3.5


def test_an_absent_driver_is_named_and_the_interval_allows_for_it(load, model):
    x = load[0][180:]  # twenty draws of the weather, so their share is known to about 0.07
    with pytest.warns(fm.DataWarning, match="uses heat"):
        lower, upper = model.forecast(20).interval(0.9)
    assert ((lower < x) & (x < upper)).mean() > 0.75
    known = model.forecast(20, x * np.nan).interval(0.9)
    assert np.mean((upper - lower).values) > 3 * np.mean((known[1] - known[0]).values)


def test_numbers_are_used_only_when_named_and_keep_the_weekday(load):
    x = days(load[0].values).assign(heat=load[0].covariate("heat").values.mean(1))
    with pytest.warns(fm.DataWarning, match="not used unasked"):
        assert "heat" not in fm.MixturePrediction(x, 1).summary().facts["terms"]
    named = fm.MixturePrediction(x, 1, covariates=["heat"])
    assert named.summary().facts["terms"].startswith("weekday, heat")


def test_a_driver_that_never_varied_or_leaps_does_no_harm(load):
    x = load[0].assign(snow=days(np.where(np.arange(200) < 182, 0, 40.0)[:, None] + 0 * HOURS))
    with pytest.warns(fm.FitWarning, match="tuned without a snow near 40"):
        model = fm.MixturePrediction(x[:180], 1).append(x[180:190])
    with pytest.warns(fm.DataWarning, match="snow .* reaches 40"):
        assert rmse(model.predict(x[190:] * np.nan).mean, load[1][190:]) < 2.5
