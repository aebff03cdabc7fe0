import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fdmix as fm
from fdmix import S, T
from fdmix.data.fitted import state_of
from tests import samples

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")

GRID = np.arange(24.0)
COVARIANCE = np.exp(-np.abs(GRID - GRID[:, None]) / 6) + 0.2 * np.eye(24)


def process(n, seed, start=None):
    values = np.random.default_rng(seed).multivariate_normal(3 * np.sin(GRID / 4), COVARIANCE, n)
    return fm.FData(values, GRID, start and pd.date_range(start, periods=n))


def error(model, x, tau=12):
    return np.mean((model.predict(x.restrict(S(tau))).mean - x.restrict(T(tau))).values ** 2)


def test_the_forecast_is_bayes_rule_and_the_conditional_mean(flow, model):
    model = model.update(covariance=fm.Covariance(tempering=1, degrees=15), transform=None)
    today, default = (
        samples.blanked(flow[70].restrict(S(11.5)), 0.2),
        state_of(model).mixture.default,
    )
    seen, factors = np.flatnonzero(~np.isnan(today.values[0])), default.factors.factor
    expected = default.before_readings(flow[70], default.stage.expect(flow[70]))
    y, means = today.values[0, seen], expected.means[0]
    odds, total = np.zeros(model.k), 0
    for kind, c in np.ndindex(2, model.k):
        covariance = factors[kind, c] @ factors[kind, c].T + expected.added[0].covariance()
        covariance *= expected.sizes[0] ** 2
        block = covariance[np.ix_(seen, seen)]
        weight = [0.85, 0.15][kind] * expected.prior[0, c]
        weight *= stats.multivariate_t(means[c, seen], block, 15).pdf(y)
        odds[c] += weight
        total += weight * (
            means[c, 48:] + covariance[48:, seen] @ np.linalg.solve(block, y - means[c, seen])
        ).clip(0)
    forecast = model.predict(today, over=T(12))
    assert_allclose(forecast.membership[0], odds / odds.sum())
    assert_allclose(forecast.mean.values[0], total / odds.sum())


def test_it_nears_the_best_possible_error_and_keeps_its_levels():
    model, new = fm.MixturePrediction(process(150, 0)), process(1500, 1)
    link = COVARIANCE[12:, :12]
    best = np.diag(COVARIANCE[12:, 12:] - link @ np.linalg.solve(COVARIANCE[:12, :12], link.T))
    assert model.k == 1
    assert error(model, new) < 1.06 * best.mean()
    forecast, truth = model.predict(new.restrict(S(12))), new.restrict(T(12))
    for level in (0.5, 0.9):
        lower, upper = forecast.interval(level)
        assert ((lower < truth) & (truth < upper)).mean() == pytest.approx(level, abs=0.03)
        lower, upper = forecast.band(level)
        assert ((lower < truth) & (truth < upper)).all("t").mean() == pytest.approx(level, abs=0.07)
    assert forecast.unusual.mean() < 0.01


@pytest.mark.slow
def test_paths_keep_the_correlation_that_a_total_depends_on():
    new, inside = process(300, 99), []
    for seed in range(4):
        forecast = fm.MixturePrediction(process(150, seed), 1).predict(new.restrict(S(12)))
        totals = forecast.sample(99).integrate().values.reshape(300, 99)
        lower, upper = np.quantile(totals, [0.1, 0.9], axis=1, method="weibull")
        truth = new.restrict(T(12)).integrate()
        inside.append((lower < truth) & (truth < upper))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.07)  # independent points would give 0.4


def test_paths_have_the_quantiles_of_the_forecast(flow, model):
    forecast = model.predict(flow[[70, 75]].restrict(S(9)), over=T(10, 3))
    paths = forecast.sample(4000).values.reshape(2, 4000, -1)
    for q in (0.05, 0.5, 0.9):
        assert_allclose((paths < forecast.quantile(q).values[:, None]).mean(1), q, atol=0.03)
    assert (forecast.quantile([0.1, 0.2, 0.9]).diff("quantile") > 0).all()
    assert_array_equal(forecast.sample(5, seed=3).values, forecast.sample(5, seed=3).values)


@pytest.mark.slow
def test_k_and_shrinkage_follow_the_data(model):
    assert model.k == 3
    rough = fm.MixturePrediction(process(40, 0))
    assert rough.summary().facts["shrinkage"] == "0.7 (cross-validated)"
    assert (
        state_of(fm.MixturePrediction(samples.waves(100))).mixture.recipe.estimator.shrinkage < 0.05
    )


@pytest.mark.parametrize(("scale", "shift", "pace"), [(1e-4, 0, 60), (1.8, -40, 1 / 24)])
def test_units_change_only_units(scale, shift, pace):
    x = process(60, 0, "2024-01-01")
    other = fm.FData(scale * x.values + shift, pace * x.t, x.curves)
    one, two = (
        fm.MixturePrediction(y[:55]).predict(y[55:].restrict(S(y.t[9]))) for y in (x, other)
    )
    for a, b in zip((one.mean, *one.band(0.8)), (two.mean, *two.band(0.8)), strict=True):
        assert_allclose((b.values - shift) / scale, a.values, atol=1e-5)


def test_no_curve_of_a_batch_sees_another(flow, model):
    together = model.predict(flow[70:].restrict(S(12))).to_frame()
    alone = model.predict(flow[72].restrict(S(12))).to_frame()
    assert_allclose(together[together["curve"] == flow.curves[72]].iloc[:, 1:], alone.iloc[:, 1:])


def test_the_drifting_level_comes_only_from_earlier_curves():
    x = process(90, 0, "2024-01-01") + np.where(np.arange(90) >= 80, 3.0, 0)[:, None]
    model = fm.MixturePrediction(x, 1)
    before, after = model.predict(x[[73, 87]] * np.nan).mean.values.mean(1)
    assert after - before > 1.2


def test_a_forecast_from_nothing_uses_the_calendar(flow, model):
    with_nothing = model.predict(flow[70:] * np.nan)
    assert with_nothing.mean.values.shape == (14, 96)
    whole = model.clusters.membership(flow[70:]).argmax("cluster")
    assert (with_nothing.membership.argmax("cluster") == whole).sum() >= 12
    assert with_nothing.membership[11].argmax("cluster") == whole[11]  # a Friday, but a holiday
    assert (with_nothing.band(0.999)[0].values >= 0).all()
    assert (with_nothing.sample(50).values >= 0).all()


@pytest.mark.slow
def test_a_covariate_moves_the_mean_and_its_absence_is_noticed():
    event = np.arange(160) % 5 == 0
    x = (process(160, 0) + event[:, None] * np.where(GRID > 18, 4.0, 0)).assign(event=event)
    model = fm.MixturePrediction(x[:100])
    assert error(model, x[100:]) < 0.7 * error(model.update(covariates=()), x[100:])
    with pytest.warns(fm.DataWarning, match="uses event"):
        model.predict(process(1, 1).restrict(S(12)))
    with pytest.warns(fm.DataWarning, match="event = strike"):
        model.predict(x[0].restrict(S(12)).assign(event="strike"))
    with pytest.warns(fm.DataWarning, match="'temperature' are not used unasked"):
        fm.MixturePrediction(x[:100].assign(temperature=np.arange(100) / 7), 1)


def test_holidays_come_from_the_calendar():
    x = process(200, 0, "2023-12-01")
    dates = ["2023-12-25", "2023-12-26", "2024-01-01", "2024-03-29", "2024-04-01", "2024-05-06"]
    x = x - 6 * x.curves.isin(pd.DatetimeIndex(dates))[:, None]
    model = fm.MixturePrediction(x[:140], holidays="GB-ENG")
    monday, may_day = model.predict(x.sel(curve=["2024-04-29", "2024-05-06"]) * np.nan).mean.values
    assert np.mean(monday - may_day) > 3
    with pytest.raises(fm.InputError, match="ISO code"):
        fm.MixturePrediction(x, holidays="Narnia")
    with pytest.raises(fm.InputError, match="labelled by date"):
        fm.MixturePrediction(process(20, 0), holidays="GB")


def test_gaps_cost_little(flow, model):
    gappy = fm.MixturePrediction(samples.blanked(flow[:70], 0.1))
    assert len(gappy.clusters.data) == 70
    assert error(gappy, flow[70:]) < 1.15 * error(model, flow[70:])


@pytest.mark.parametrize("regression", ["shrinkage", "flr"])
def test_imputation_beats_interpolation_and_keeps_the_readings(flow, clusters, regression):
    values = flow[70:].values.copy()
    values[:, 30:60] = np.nan
    gappy = flow[70:].with_values(values)
    classifier = "bayes" if regression == "shrinkage" else "logit"
    filled = fm.MixturePrediction(clusters, regression=regression, classifier=classifier).impute(
        gappy
    )
    assert_array_equal(filled.values[:, :30], values[:, :30])
    assert (filled - flow[70:]).norm().mean() < (gappy(flow.t) - flow[70:]).norm().mean() / 3


@pytest.mark.parametrize("classifier", ["bayes", "logit"])
@pytest.mark.parametrize("regression", ["shrinkage", "flr", "fpcp"])
def test_any_classifier_goes_with_any_regression(flow, clusters, classifier, regression):
    mixed = fm.MixturePrediction(clusters, classifier=classifier, regression=regression)
    partial = flow[70:].restrict(S(16))
    if classifier == "logit":
        assert_allclose(mixed.predict(partial).membership, clusters.membership(partial))
    assert error(mixed, flow[70:], 16) < flow[70:].restrict(T(16)).values.var(0).mean() / 5


def test_update_keeps_or_finds_the_clusters_again(flow, clusters):
    model = fm.chiou2012.FMP_S(clusters)
    assert model.update(hard=True).clusters is clusters
    assert model.update(k=2).k == 2
    assert len(model.update(flow).clusters.labels) == 84
    assert fm.chiou2012.FMP_S(flow, 2).update(clusters).k == 3
    with pytest.raises(fm.InputError, match="3 clusters were given"):
        fm.MixturePrediction(clusters, 2)
