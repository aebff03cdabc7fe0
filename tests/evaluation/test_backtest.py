import io
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import fdmix as fm
from fdmix import S, T
from fdmix.evaluation import comparison, scores
from tests import samples

FP = fm.chiou2012.FP


@pytest.mark.filterwarnings("ignore:.*reaches past the end")
def test_mipe_and_tmipe_are_the_literal_ones(flow):
    """Equation 5.1."""
    taus = [8, 10, 16, 21]
    result = fm.backtest(FP, flow, cutoffs=taus, omega=[2, None], kappa=[None, 4], level=None)
    model, mipe = FP(flow[:70]), []
    for tau in taus:
        total = 0
        for day in flow[70:]:
            truth = day.restrict(T(tau, 4))
            errors = model.predict(day.restrict(S(tau, 2)), T(tau, 4)).mean.values - truth.values
            total += np.sum(errors**2 * 0.25) / min(4, 24 - tau)
        mipe.append(total / 14)
    assert_allclose(result.mipe.sel(model="FP", omega=2, kappa=4), mipe)
    assert result.table.loc[("FP", "4"), "2"] == pytest.approx(np.trapezoid(mipe, taus))
    assert list(result.table.columns) == ["2", "*"]


def test_no_model_is_shown_the_future(flow):
    calls = []

    class Spy:
        def __init__(self, train):
            self.train, self.model = train, FP(train)

        def predict(self, partial, over):
            calls.append((len(self.train), self.train.curves.max(), partial.curves.min()))
            assert partial.t.max() < over.tau
            return self.model.predict(partial, over)

    with pytest.warns(fm.DataWarning, match="order of date"):
        fm.backtest(Spy, flow[::-1], test=7, blocks="all", history=50, cutoffs=12, level=None)
    assert len(calls) == 4
    assert all(n == 50 and (first - last).days == 1 for n, last, first in calls)


def test_a_fitted_model_is_fitted_again_without_the_test_curves(flow):
    models = {"fitted": FP(flow), "function": FP}
    tmipe = fm.backtest(models, flow, cutoffs=12, level=None).tmipe
    assert tmipe[0] == tmipe[1]


def test_workers_change_nothing(flow):
    options = {"blocks": 2, "cutoffs": [9, 15], "level": None}
    one, two = (fm.backtest([FP, fm.chiou2012.FPCP], flow, n_jobs=n, **options) for n in (1, 2))
    xr.testing.assert_identical(one.errors, two.errors)


def test_gaps_in_the_truth_are_skipped():
    x = samples.blanked(samples.waves(100), 0.5)
    assert np.isfinite(fm.backtest(fm.chiou2012.FPCP, x, cutoffs=[0.5, 1]).scores()).all(axis=None)


def test_scores_have_their_closed_forms():
    z = np.array([-2.0, 0.3, 1.0])
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert_allclose(scores.crps(z, stats.norm.ppf(scores.LEVELS)[:, None]), exact, rtol=0.01)
    assert_allclose(scores.interval_score(z, -1, 0.5, 0.9), [21.5, 1.5, 11.5])


def test_a_comparison_has_its_level_and_some_power():
    rng = np.random.default_rng(0)
    null = [paired(rng.standard_normal(14), rng)[-1] for _ in range(400)]
    assert 0.02 < np.mean(np.array(null) < 0.05) < 0.08
    assert paired(1 + rng.standard_normal(40), rng)[-1] < 0.01
    assert paired(np.r_[np.ones(13), 500], rng)[-1] < 0.01  # one odd day hides nothing


def test_progress_shows_only_when_watched_or_asked_for(flow, monkeypatch):
    for progress in (None, True):
        monkeypatch.setattr(sys, "stderr", io.StringIO())
        fm.backtest(FP, flow, cutoffs=12, level=None, progress=progress)
        assert ("backtest" in sys.stderr.getvalue()) == bool(progress)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoffs": 30}, "holds no point"),
        ({"blocks": 9}, "ask for less"),
        ({"level": 90}, "0.9"),
    ],
)
def test_bad_options(flow, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.backtest(FP, flow, **options)


def test_a_comparison_keeps_its_level_when_days_are_correlated(monkeypatch):
    from scipy.signal import lfilter

    monkeypatch.setattr(comparison, "RESAMPLES", 500)
    rng = np.random.default_rng(0)
    series = lfilter([1], [1, -0.6], rng.normal(size=(2000, 100)))
    assert np.mean([paired(each, rng)[3] < 0.05 for each in series]) < 0.1  # else 0.3


def test_daily_use_appends_each_day_and_scores_the_days_ahead():
    walk = np.random.default_rng(0).normal(size=(60, 1)).cumsum(0) + np.zeros(4)
    x, y = fm.FData(walk), walk[:, 0]
    result = fm.backtest(fm.baselines.SeasonalNaive, x, test=10, cutoffs=[0, 2], days=3)
    assert_allclose(result.errors.values[0, 0, 0], np.tile(np.diff(y)[-10:] ** 2, (2, 1)))
    right = [np.mean((y[49 + h :] - y[49:-h]) ** 2) for h in (1, 2, 3)]
    assert_allclose(result.scores("day")["squared error"], right)
    kept = result.forecasts.sel(model="SeasonalNaive", cutoff=2)
    assert_allclose(kept["mean"].sel(t=3), y[49:-1])
    assert kept["mean"].sel(t=1).isnull().all()
    assert_allclose(kept["truth"].sel(t=3), y[50:])
    assert result.plot(kind="day").get_xlabel() == "curves ahead"


def test_no_forecast_in_daily_use_sees_its_own_day_or_a_later_one(flow):
    changed = flow + np.where(np.arange(84) >= 80, 9.0, 0)[:, None]
    one, other = (
        fm.backtest(fm.MixturePrediction, x, test=6, cutoffs=0, append=True).forecasts
        for x in (flow, changed)
    )
    for name in ("mean", "lower", "upper"):
        same = (one[name] == other[name]).all(["model", "cutoff", "t"])
        assert same.values.tolist() == [True] * 3 + [False] * 3


def paired(differences, rng):
    return comparison.paired(10 + differences / 2, 10 - differences / 2, rng)


@pytest.mark.parametrize(("days", "lucky"), [(14, 0), (20, 1), (10, 0)])
def test_a_far_worse_model_is_beyond_noise_even_while_its_errors_grow(days, lucky):
    rng = np.random.default_rng(days)
    good, bad = rng.gamma(20, 2, days), np.linspace(10, 60, days) ** 2
    bad[:lucky] = 30
    for sign, pair in ((1, (bad, good)), (-1, (good, bad))):
        mean, lower, upper, p = comparison.paired(*pair, rng)
        assert p < 0.05
        assert -pair[1].mean() <= lower < mean < upper
        assert min(sign * lower, sign * upper) > 0


@pytest.mark.parametrize("options", [{}, {"append": True}, {"days": 3}])
def test_forecasts_made_elsewhere_are_matched_by_label(flow, options):
    x, misses = flow[:30], np.where(np.arange(30) % 2, 3.0, -1.0)[:, None]
    models = {"naive": fm.baselines.SeasonalNaive, "mine": (x + misses)[::-1]}
    found = fm.backtest(models, x, test=6, cutoffs=[0, 12], **options).scores().loc["mine"]
    assert_allclose(found[["squared error", "absolute error", "bias"]], [5, 2, 1])
    assert np.isnan(found["coverage"])


def test_forecasts_made_elsewhere_must_cover_the_test_curves(flow):
    with pytest.raises(fm.InputError, match=r"'mine'.*no whole forecast of curve 2024-01-\d\d"):
        fm.backtest({"mine": flow[:19]}, flow[:20], test=5, cutoffs=12)
    with pytest.raises(fm.InputError, match="that grid"):
        fm.backtest({"mine": flow[:20](np.arange(24.0))}, flow[:20], test=5, cutoffs=12)
