import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import fdmix as fm
from fdmix import S

pytestmark = pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")

T = np.arange(20.0)
LOG_MEDIAN = 3 + np.sin(T / 4)
COVARIANCE = 0.25 * (0.9 * np.exp(-np.abs(T - T[:, None]) / 8) + 0.1 * np.eye(len(T)))


def normal(n, seed=0):
    return np.random.default_rng(seed).multivariate_normal(0 * T, COVARIANCE, n)


def dated(values):
    return fm.FData(values, T, pd.date_range("2022-01-03", periods=len(values)))


@pytest.fixture(scope="module")
def lognormal():
    x = dated(np.exp(LOG_MEDIAN + normal(400)))
    return fm.MixturePrediction(x, 1, transform="log", terms=[])


def test_means_quantiles_and_totals_are_those_of_the_lognormal(lognormal):
    forecast, sd = lognormal.forecast(1), np.sqrt(COVARIANCE.diagonal())
    assert np.mean(forecast.mean.values / np.exp(LOG_MEDIAN + sd**2 / 2)) == pytest.approx(1, 0.05)
    for level in (0.05, 0.5, 0.95):
        ratios = forecast.quantile([level]).values / np.exp(LOG_MEDIAN + sd * norm.ppf(level))
        assert ratios.mean() == pytest.approx(1, 0.15)
    totals = np.exp(LOG_MEDIAN + normal(20000, 1)).sum(1)
    truth = [totals.mean(), *np.quantile(totals, [0.05, 0.95])]
    assert_allclose(forecast.total(0.9).iloc[0], truth, rtol=0.12)
    assert forecast.sample(4000).values.mean() == pytest.approx(forecast.mean.values.mean(), 0.05)


def test_the_rest_of_a_curve_has_the_conditional_mean_of_the_lognormal(lognormal):
    logs = normal(200, 2)
    slopes = np.linalg.solve(COVARIANCE[:8, :8], COVARIANCE[:8, 8:])
    variances = (COVARIANCE[8:, 8:] - COVARIANCE[8:, :8] @ slopes).diagonal()
    truth = np.exp(LOG_MEDIAN[8:] + logs[:, :8] @ slopes + variances / 2)
    seen = fm.FData(np.exp(LOG_MEDIAN + logs), T).restrict(S(8))
    ratios = np.log(lognormal.predict(seen).mean.values / truth)
    assert abs(ratios.mean()) < 0.04
    assert ratios.std() < 0.12
    whole = fm.FData(np.where(T < 8, np.exp(LOG_MEDIAN + logs), np.nan), T)
    assert_allclose(lognormal.impute(whole).values[:, 8:], truth * np.exp(ratios))


def test_its_expectation_is_on_the_scale_of_the_data(lognormal):
    x = lognormal.data
    later = dated(np.full((401, len(T)), np.nan))[400]
    ratios = lognormal.expectation.predict(later, x) / np.exp(LOG_MEDIAN)
    assert np.mean(ratios) == pytest.approx(1, 0.1)


def test_readings_far_outside_the_training_range_give_finite_forecasts(lognormal):
    for reading in (0, -5, 1e6):
        forecast = lognormal.predict(fm.FData(np.full((1, 5), reading), T[:5]))
        assert np.isfinite([each.values for each in (forecast.mean, *forecast.interval())]).all()


def test_it_survives_saving_and_appending(lognormal, tmp_path):
    new = dated(np.exp(LOG_MEDIAN + normal(402, 3)))[400:]
    fm.save(lognormal, tmp_path / "model.nc")
    forecasts = [m.append(new).forecast(2) for m in (lognormal, fm.load(tmp_path / "model.nc"))]
    fm.save(forecasts[0], tmp_path / "forecast.nc")
    for each in (forecasts[1], fm.load(tmp_path / "forecast.nc")):
        assert_allclose(each.interval()[1].values, forecasts[0].interval()[1].values, rtol=1e-5)


def wandering(n, seed):
    steps = np.random.default_rng(seed).normal(0, 0.25, n + 19)
    return np.convolve(steps, np.linspace(1, 0.3, 20), "valid")[:, None]


@pytest.mark.parametrize("seed", range(2))
def test_held_out_curves_choose_it(seed):
    level, noise = wandering(150, seed), normal(150, seed) / 3
    weekend = (np.arange(150) % 7 > 4)[:, None]
    spikes = 30 * np.sinh(level + 4 * noise - weekend)
    additive = LOG_MEDIAN - 3 + level - weekend + noise

    def chosen(values):
        return fm.MixturePrediction(dated(values), 1).transform

    assert chosen(np.exp(additive)) in ("sqrt", "log")
    assert chosen(spikes) == "asinh"
    assert [chosen(100 + 20 * additive), chosen(additive)] == [None, None]


@pytest.mark.parametrize("seed", range(2))
def test_effects_that_multiply_are_found_and_forecast_better(seed):
    flags = np.random.default_rng(seed).random((3, 164)) < 0.4
    truth = np.exp(LOG_MEDIAN + ([0.8, -0.7, 0.5] @ flags)[:, None])
    x = dated(truth * np.exp(normal(164, seed) / 5)).assign(**dict(zip("abc", flags, strict=True)))
    model = fm.MixturePrediction(x[:150], 1)
    errors = [
        np.abs(each.forecast(14, given=x[150:] * np.nan).mean.values - truth[150:]).mean()
        for each in (model, model.update(transform=None))
    ]
    assert model.transform == "log"
    assert errors[0] < errors[1] / 2


def test_a_users_own_term_stays_on_the_scale_of_the_data():
    class Own:
        def features(self, x, past):
            return np.ones(len(x))

    x = dated(np.exp(LOG_MEDIAN + wandering(100, 0) + normal(100) / 3))
    model = fm.MixturePrediction(x, 1)
    assert model.summary().facts["transform"] == f"{model.transform} (cross-validated)"
    assert model.update(terms=[*model.terms, Own()]).transform is None


@pytest.mark.parametrize("name", ["log", "sqrt", "asinh"])
def test_units_and_bounds_hold_on_every_scale(name):
    values = np.exp(LOG_MEDIAN + normal(40)).clip(10, 50) - 10
    forecasts = [
        fm.MixturePrediction(dated(values * u), 1, transform=name, bounds=(0, 40 * u)).forecast(2)
        for u in (1, 1e-6)
    ]
    assert_allclose(forecasts[0].mean.values * 1e-6, forecasts[1].mean.values, rtol=1e-5)
    paths = forecasts[0].sample(200).values
    assert_array_equal([paths.min(), paths.max()], [0, 40])


@pytest.mark.parametrize("name", ["log", "sqrt", "asinh"])
def test_two_curves_and_all_zeros(name):
    for values in (np.zeros((12, len(T))), np.exp(normal(2))):
        mean = fm.MixturePrediction(dated(values), transform=name).forecast(1).mean.values
        assert 0 <= mean.min() <= mean.max() <= 3 * values.max() + 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transform": "log"}, 'negative values.*use "asinh"'),
        ({"transform": "logit"}, "transform"),
        ({"transform": np.log}, "transform"),
        ({"transform": "asinh", "classifier": "logit", "regression": "flr"}, "act only on"),
    ],
)
def test_a_transform_that_cannot_work_is_refused(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.MixturePrediction(dated(normal(30)), **options)


def test_a_covariate_that_stopped_long_ago_does_not_stop_the_choice():
    air = np.where(np.arange(450)[:, None] < 40, normal(450, 1), np.nan)
    x = dated(np.exp(LOG_MEDIAN + wandering(450, 0) + normal(450) / 3)).assign(air=dated(air))
    assert fm.MixturePrediction(x, 1).transform in ("sqrt", "log")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["washed out", "small counts"])
@pytest.mark.parametrize("name", ["log", "sqrt"])
def test_the_mean_is_right_although_errors_are_far_from_normal(name, kind):
    rng = np.random.default_rng(0)
    if kind == "washed out":
        values = np.exp(LOG_MEDIAN + normal(300) / 4) * np.where(
            rng.random((300, 1)) < 0.2, 0.02, 1
        )
    else:
        values = rng.poisson(np.exp(LOG_MEDIAN) / 10, (300, len(T)))
    model = fm.MixturePrediction(fm.FData(values, T), 1, transform=name)
    assert model.forecast(1).mean.values.mean() == pytest.approx(values.mean(), rel=0.06)
