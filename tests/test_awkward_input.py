"""Inputs that break other packages, run through every method."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from tests import samples

MODELS = {
    "default": fm.MixturePrediction,
    "ridge": fm.baselines.Ridge,
    "FMP_S": lambda x: fm.chiou2012.FMP_S(x, 2),
    "FPCP_H": lambda x: fm.chiou2012.FPCP_H(x, 2),
}


def holed(*places):
    x = samples.groups((14, 10))
    values = x.values.copy()
    for place in places:
        values[place] = np.nan
    return x.with_values(values)


AWKWARD = {
    "a curve with one observation": holed(np.s_[0, 1:]),
    "a point that nobody observed": holed(np.s_[:, 14]),
    "an end that nobody observed": holed(np.s_[:, 16:]),
    "curves that end early": holed(np.s_[::2, 12:]),
    "one NaN": holed(np.s_[3, 3]),
    "an empty curve": holed(np.s_[5]),
    "sparse": samples.blanked(samples.groups((40, 30)), 0.8),
    "exactly one component": samples.waves(20, variances=[1], noise=0),
    "an uneven grid": samples.groups((14, 10), t=np.linspace(0, 1, 21) ** 3),
    "two points": samples.groups((14, 10), t=np.array([0.0, 1])),
    "all one constant": fm.FData(np.full((12, 9), 7.0), np.arange(9) / 8),
    "all zero": fm.FData(np.zeros((12, 9)), np.arange(9) / 8),
    "each its own constant": fm.FData(np.arange(12.0)[:, None] * np.ones(9), np.arange(9) / 8),
    "identical curves": samples.waves(1)[[0] * 12],
    "tiny values": samples.groups((14, 10)) * 1e-30,
    "huge values": samples.groups((14, 10)) * 1e30,
}


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize("case", AWKWARD)
class TestEveryMethodGivesFiniteResults:
    @pytest.mark.parametrize("bandwidth", ["cv", None, 1e-9])
    def test_fpca(self, case, bandwidth):
        fpca = fm.FPCA(AWKWARD[case], bandwidth=bandwidth)
        past = fpca.restrict(fm.S(0.01))
        for result in (fpca.scores, fpca.covariance, fpca.fitted(), past.scores):
            assert np.isfinite(result.values).all()
        assert "nan" not in f"{fpca!r}{fpca.summary()}"

    @pytest.mark.slow
    @pytest.mark.parametrize("model", MODELS)
    def test_forecast(self, case, model):
        x = AWKWARD[case]
        fitted = MODELS[model](x)
        forecast = fitted.predict(x[:6].restrict(fm.S(0.5)), over=fm.T(0.5))
        for result in (forecast.mean, *forecast.band(0.9), forecast.sample(3)):
            assert np.isfinite(result.values).all()
        assert_allclose(forecast.membership.sum("cluster"), 1)
        assert " nan" not in str(fitted.summary())


@pytest.mark.parametrize("model", MODELS)
def test_constant_curves_are_predicted_to_stay(model):
    x = AWKWARD["all one constant"]
    assert_allclose(MODELS[model](x).predict(x[0].restrict(fm.S(0.5))).mean.values, 7)


def test_a_bandwidth_below_the_step_warns():
    with pytest.warns(fm.FitWarning, match="widened"):
        fm.FPCA(samples.waves(), bandwidth=0.001)


def test_an_empty_curve_is_named():
    with pytest.warns(fm.DataWarning, match="curve 5"):
        assert len(fm.FPCA(AWKWARD["an empty curve"]).scores) == 23


def test_too_few_curves():
    with pytest.raises(fm.InputError, match="use k=2"):
        fm.SubspaceClusters(samples.waves(7), 3)
    for model in (fm.FPCA, fm.SubspaceClusters, fm.MixturePrediction):
        with pytest.raises(fm.InputError, match="at least"):
            model(samples.waves(1))
        with pytest.raises(fm.InputError, match="must be an FData"):
            model(np.ones((9, 9)))


@pytest.mark.parametrize("model", MODELS)
def test_prediction_moves_nothing_and_a_pickle_predicts_the_same(model):
    x = samples.groups()
    fitted, partial = MODELS[model](x), x[:2].restrict(fm.S(0.5))
    before = pickle.dumps(fitted)
    first = fitted.predict(partial).to_frame()
    fitted.predict(x[9].restrict(fm.S(0.2))).interval()
    assert_array_equal(fitted.predict(partial).to_frame(), first)
    assert_array_equal(pickle.loads(before).predict(partial).to_frame(), first)
    assert len(pickle.dumps(fitted)) < 1.05 * len(before)


@pytest.mark.parametrize(
    ("partial", "over", "message"),
    [
        (fm.S(2), None, "nothing is left"),
        (fm.S(0.5), fm.T(0.3), "its own future"),
        (fm.S(0.5), fm.T(7), "holds no point"),
        (fm.S(0.5), fm.S(0.9), "is a past"),
    ],
)
def test_impossible_cutoffs(partial, over, message):
    x = samples.waves()
    with pytest.raises(fm.InputError, match=message):
        fm.chiou2012.FP(x).predict(x[0].restrict(partial), over)


@pytest.mark.slow
@pytest.mark.parametrize("model", [fm.MixturePrediction, fm.chiou2012.FP])
def test_twenty_curves_of_three_thousand_points_need_little_memory(model):
    x = samples.waves(20, np.linspace(0, 1, 3000), variances=(4, 3))
    tracemalloc.start()
    mean = model(x).predict(x[0].restrict(fm.S(0.7))).mean
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 700e6
    assert np.mean((mean - x[0].restrict(fm.T(0.7))).values ** 2) < 0.5
