"""The parts of a forecast, in simulations whose causes are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from tests.forecast.test_questions import with_closures
from tests.prediction.test_days import HOURS, SHAPE, days, noise

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")

RAIN = np.random.default_rng(0).uniform(0, 10, (127, 1)) + 0 * HOURS
WEEKEND = (np.arange(127) % 7 >= 5)[:, None]
X = days(SHAPE + 100 - 4 * RAIN - 35 * WEEKEND + noise(127, 1, 1)).assign(rain=days(RAIN))


def adds_up(forecast):
    parts = forecast.explain()
    assert parts.dims == ("term", "curve", "t")
    assert_allclose(parts.sum("term"), forecast.mean.values)
    return parts


@pytest.mark.parametrize("transform", [None, "log", "sqrt", "asinh"])
def test_each_cause_gets_its_own_effect(transform):
    model = fm.MixturePrediction(X[:119], 1, transform=transform)
    parts = adds_up(model.forecast(7, given=X[119:126] * np.nan)).mean("t")
    assert_allclose(parts.sel(term="usual"), X.values[:119].mean(), rtol=0.01)
    assert_allclose(parts.sel(term="rain"), -4 * (RAIN[119:126, 0] - RAIN[:119].mean()), atol=3)
    assert_allclose(parts.sel(term="weekday"), -35 * (WEEKEND[119:126, 0] - 2 / 7), atol=3)
    assert not parts.sel(term="readings").any()


def test_the_readings_part_is_what_they_changed():
    level = np.random.default_rng(2).normal(0, 10, (81, 1))
    x = days(SHAPE + level + noise(81, 2))
    model = fm.MixturePrediction(x[:80])
    forecast = model.predict(x[80].restrict(fm.S(12)))
    change = forecast.mean.values - model.forecast().mean.values[:, 12:]
    assert_allclose(adds_up(forecast).sel(term="readings"), change)


class Wet:
    """An expectation that knows the truth about rain."""

    def __init__(self, train):
        self.dry = np.mean(train.values + 4 * train.covariate("rain").values, axis=0)

    def predict(self, x, past):
        return self.dry - 4 * x.covariate("rain").values


def test_a_users_expectation_is_split_by_its_covariates():
    forecast = fm.MixturePrediction(X[:119], 1, expectation=Wet).forecast(given=X[119] * np.nan)
    parts = adds_up(forecast).mean("t")
    expected = -4 * (RAIN[119, 0] - RAIN[:119].mean())
    assert parts.sel(term="rain").item() == pytest.approx(expected, abs=1)
    assert "Wet" in parts["term"]


class Saturday:
    name = "saturday"

    def features(self, x, past):
        return (x.curves.day_of_week == 5)[:, None] * 1.0


def test_a_users_term_has_a_part_of_its_name():
    x = days(SHAPE + 70 * (np.arange(70) % 7 == 5)[:, None] + noise(70, 3))
    week = fm.MixturePrediction(x, 1, terms=[Saturday()]).forecast(7)
    found = adds_up(week).sel(term="saturday").mean("t")
    assert_allclose(found, 70 * (np.arange(7) == 5) - 10, atol=3)


def test_the_chance_of_a_closure_is_a_part():
    x = with_closures(4)
    parts = adds_up(fm.MixturePrediction(x).forecast(5))
    share = np.mean(x.values[:, 0] == 0)
    assert parts.sel(term="idle days")[-1].mean() == pytest.approx(-share * SHAPE.mean(), rel=0.4)


@pytest.mark.parametrize("build", [fm.baselines.Ridge, fm.baselines.WeekdayMean, fm.chiou2012.FP])
def test_models_without_terms_have_parts_too(build):
    parts = adds_up(build(X[:50]).predict(X[50:52].restrict(fm.S(9))))
    assert_allclose(parts.sel(term="usual")[0], X.values[:50, 9:].mean(0))


def test_the_parts_are_saved_and_drawn(tmp_path):
    week = fm.MixturePrediction(X[:119], 1).forecast(3, given=X[119:122] * np.nan)
    fm.save(week, tmp_path / "x.nc")
    assert_allclose(fm.load(tmp_path / "x.nc")[1].explain(), week.explain()[:, [1]])
    legend = week[0].plot(kind="explain").get_legend()
    assert any("rain" in each.get_text() for each in legend.get_texts())
