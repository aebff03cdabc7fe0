from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fdmix as fm
from fdmix import S, T
from fdmix.data.fitted import state_of
from fdmix.forecast.calibration import ScoreTable
from fdmix.numerics.student import Student
from fdmix.prediction.held_out import folds
from tests import samples

CUTOFFS, AHEAD = np.array([0, 4]), slice(4, 12)


def table_of(scores, **constants):
    scores = scores.copy()
    scores[1, :, :4] = np.nan
    misfits = np.ones((*scores.shape[:2], 1))
    return ScoreTable.of(CUTOFFS, scores, misfits, Student(4), fm.Calibration(**constants))


def test_a_quantile_is_read_where_the_held_out_outcomes_fell():
    truth = stats.gamma(4, loc=-3)
    table = table_of(truth.rvs((2, 4000, 12), random_state=0))
    levels = np.array([0.05, 0.5, 0.95])
    found = table.real_scores(stats.t(4).ppf(levels)[:, None], 4, AHEAD)
    assert_allclose(truth.cdf(found), levels[:, None] + 0 * found, atol=0.015)


def test_the_width_follows_an_hour_whose_errors_are_skewed():
    scores = np.random.default_rng(0).standard_normal((2, 500, 12))
    scores[..., 8] *= np.where(scores[..., 8] > 0, 1.7, 1)
    for power, ratio in ((0.5, 1.7), (0, 1)):
        below, above = table_of(scores, skew_power=power, skew_blur=0).widths
        assert above[8] / above[5] == pytest.approx(ratio, rel=0.12)
        assert below[8] / below[5] == pytest.approx(1, rel=0.12)


def test_a_band_of_independent_points_has_sidaks_width():
    table = table_of(np.random.default_rng(0).standard_normal((2, 4000, 12)))
    assert_allclose(
        table.band_scores(0.9, 4, AHEAD)[1], stats.norm.ppf((1 + 0.9 ** (1 / 8)) / 2), rtol=0.06
    )


class Means:
    def __init__(self, clusters):
        self.means = np.vstack([s.mean.values for s in clusters.subspaces])

    def predict(self, partial, ahead):
        return np.tile(self.means[:, ahead], (len(partial), 1, 1))


class Overconfident(Means):
    def spread(self, partial, ahead):
        return 0 * self.predict(partial, ahead) + 0.7  # the truth is about 2.2


@pytest.mark.parametrize("regression", [Means, Overconfident, "flr", "fpcp"])
def test_any_regression_can_have_calibrated_intervals(regression):
    train, new = samples.groups((90, 60)), samples.groups((300, 200), seed=1)
    clusters = fm.SubspaceClusters(train, 2, penalty=0.01)
    model = fm.MixturePrediction(
        clusters, classifier="logit", regression=regression, intervals="calibrated"
    )
    forecast, truth = model.predict(new.restrict(S(0.5))), new.restrict(T(0.5))
    lower, upper = forecast.interval(0.8)
    held = ((lower < truth) & (truth < upper)).mean()
    assert held == pytest.approx(0.8, abs=0.06)  # it varies by 0.03 with the training curves
    assert "calibrated" in model.summary().facts["uncertainty"]
    totals = forecast.sample(99).values.sum(1).reshape(500, 99)
    lower, upper = np.quantile(totals, [0.1, 0.9], axis=1, method="weibull")
    inside = (lower < truth.values.sum(1)) & (truth.values.sum(1) < upper)
    assert inside.mean() == pytest.approx(0.8, abs=0.07)


@pytest.mark.slow
def test_the_default_regression_can_have_the_papers_intervals():
    x = samples.waves(30)
    model = fm.MixturePrediction(x, 1, intervals="bootstrap")
    forecast = model.predict(x[0].restrict(S(0.5)))
    assert "bootstrap" in forecast.summary().facts["uncertainty"]
    assert (forecast.interval()[0] < forecast.mean).all()


def test_dated_curves_are_held_out_in_runs_of_the_latest():
    x = samples.waves(200)
    dates = pd.date_range("2024-01-01", periods=200)[np.random.default_rng(0).permutation(200)]
    mixture = state_of(fm.chiou2012.FP(fm.FData(x.values, x.t, dates))).mixture
    splits = folds(mixture.clustering, mixture.recipe)
    assert dates[np.concatenate([held for _, held in splits])].equals(dates.sort_values()[50:])
    assert all(sorted([*fit, *held]) == list(range(200)) for fit, held in splits)


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [2.5, 4, 40])
@pytest.mark.filterwarnings("ignore:The labels .* no order")
def test_quantiles_and_paths_have_the_degrees_of_freedom_that_were_asked_for(degrees, tmp_path):
    covariance = fm.Covariance(degrees=degrees, contamination=0)
    own = fm.Calibration(prior_curves=1e9, skew_power=0)  # so that nothing is calibrated
    model = fm.MixturePrediction(samples.waves(), 1, covariance=covariance, intervals=own)
    fm.save(model, tmp_path / "x.nc")
    forecast, levels = fm.load(tmp_path / "x.nc").forecast(), [0.75, 0.99]
    quartile, far = forecast.quantile(levels).values - forecast.mean.values
    assert_allclose(far / quartile, np.divide(*stats.t(degrees).ppf(levels[::-1])), rtol=1e-5)
    paths = forecast.sample(20_000).values - forecast.mean.values
    assert np.mean(paths > far) == pytest.approx(0.01, abs=0.003)


def test_more_degrees_of_freedom_give_an_odd_curve_more_weight():
    x = samples.waves(40)
    x = x + 30 * (np.arange(40) == 20)[:, None]
    means = [
        fm.MixturePrediction(
            x, 1, covariance=fm.Covariance(degrees=degrees), transform=None
        ).expectation
        for degrees in (2, 1e6)
    ]
    heavy, gaussian = (each.predict(x[:1], x).mean() for each in means)
    assert gaussian == pytest.approx(x.values.mean(), abs=0.01)
    assert heavy == pytest.approx(np.delete(x.values, 20, axis=0).mean(), abs=0.1)


@pytest.mark.parametrize(("k", "transform", "seen"), [(1, None, 0), (3, "log", 8), (2, None, 15)])
def test_paths_from_the_table_are_close_to_those_solved_for_one_by_one(k, transform, seen):
    flow = fm.datasets.traffic() + 1
    flow = fm.FData(flow.values, flow.t, flow.curves)
    model = fm.MixturePrediction(flow[:50], k, transform=transform)
    forecast = model.predict(flow[50:52].restrict(S(seen))) if seen else model.forecast()
    own = state_of(forecast).distribution
    own = own if seen else own.pieces[0].forecast.distribution
    exact = replace(own, table=replace(own.table, interpolates=False))
    quick, slow = (each.sample(400, np.random.default_rng(1)) for each in (own, exact))
    misses = np.abs(quick - slow) / slow.std(1, keepdims=True)
    assert 0 < np.quantile(misses, 0.99) < 0.01
    assert_allclose(quick.sum(2), slow.sum(2), rtol=0.01)
