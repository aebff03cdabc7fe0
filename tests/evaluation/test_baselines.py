import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix import S
from tests import samples


def test_the_weekday_mean(flow):
    forecast = fm.baselines.WeekdayMean(flow[:70]).predict(flow[72].restrict(S(12)))
    assert_allclose(forecast.mean.values[0], flow.values[2:70:7, 48:].mean(0))


def test_ridge_is_the_literal_one():
    x = samples.waves(25, noise=1)
    past, future = x.values[:20, :10], x.values[:20, 10:]

    def predict(rows, new, penalty):
        a, b = past[rows] - past[rows].mean(0), future[rows] - future[rows].mean(0)
        slopes = np.linalg.solve(a.T @ a + penalty * np.eye(10), a.T @ b)
        return future[rows].mean(0) + (new - past[rows].mean(0)) @ slopes

    def loss(penalty):
        return sum(
            np.sum((predict(np.arange(20) != i, past[i], penalty) - future[i]) ** 2)
            for i in range(20)
        )

    best = min(np.linalg.norm(past - past.mean(0), 2) ** 2 * np.geomspace(1e-5, 10, 19), key=loss)
    forecast = fm.baselines.Ridge(x[:20]).predict(x[20:].restrict(S(0.5)))
    assert_allclose(forecast.mean.values, predict(slice(None), x.values[20:, :10], best))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
def test_a_backtest_scores_distributions_and_tells_real_differences(flow):
    models = {"default": fm.MixturePrediction, "weekday": fm.baselines.WeekdayMean}
    models["again"] = fm.MixturePrediction
    result = fm.backtest(models, samples.blanked(flow, 0.05), blocks=2, cutoffs=[12, 16])
    assert result.compare(score="crps")["beyond noise"].tolist() == [True, False]
    scores = result.scores()
    assert scores.loc["default", "coverage"] == pytest.approx(0.9, abs=0.06)
    assert (scores["interval score"] > scores["width"]).all()
    assert_allclose(result.scores("cutoff").groupby("model", sort=False).mean(), scores)
    assert result.scores("lead").loc["default"].index[[0, -1]].tolist() == [0.25, 12]


def test_the_lagged_ridge_uses_yesterday_and_a_driver():
    rng, dates = np.random.default_rng(0), pd.date_range("2024-01-01", periods=150)
    heat = fm.FData(rng.normal(size=(150, 1)) + np.zeros(6), curves=dates)
    x = (3 * heat + rng.normal(size=(150, 1)).cumsum(0) / 3 + rng.normal(0, 0.2, (150, 6))).assign(
        heat=heat
    )
    models = [fm.baselines.LaggedRidge, fm.baselines.Ridge]
    scores = fm.backtest(models, x, test=20, cutoffs=0, append=True).scores()
    assert scores["squared error"]["LaggedRidge"] < scores["squared error"]["Ridge"] / 5
    assert scores["coverage"]["LaggedRidge"] > 0.7


@pytest.mark.parametrize("model", [fm.baselines.LaggedRidge, fm.baselines.SeasonalNaive])
def test_the_baselines_with_lags_keep_the_contract(flow, model):
    fm.testing.check_model(model, flow[:30](np.arange(24)))


def test_the_seasonal_naive_skips_to_the_latest_such_weekday(flow):
    model = fm.baselines.SeasonalNaive(flow[:70][np.arange(70) != 63])
    assert_allclose(
        model.forecast(9).mean.values, flow.values[[56, *range(64, 70), 56, 64]], atol=1e-9
    )
