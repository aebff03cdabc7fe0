"""One small object of each kind that can be saved, and numbers that stand for what it does."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import fdmix as fm
from tests import samples

#: The keys of `build`, `joint` and `toolbox`, written out so that collecting tests fits nothing.
NAMES = """
    FData FData-spline FData-fourier FData-kernel FData-monotone FDataset
    FPCA FPCA-joint MultilevelFPCA SubspaceClusters SubspaceClusters-joint
    ForwardTest ForwardTest-joint TwoGroupTest Discriminant Registration Registration-shift
    FLM FLM-binary FLM-curves FLM-mean FLM-robust FLM-serial FLM-subjects FLM-concurrent FLM-counts
    MixturePrediction MixturePrediction-paper MixturePrediction-screened MixturePrediction-driven
    MixturePrediction-own-constants MixturePrediction-idle MixturePrediction-transformed
    LinkedPrediction LinkedPrediction-given StackedPrediction
    Ridge WeekdayMean LaggedRidge SeasonalNaive Network
    Forecast Forecast-paper Forecast-ridge Forecast-held-out Forecast-idle Forecast-transformed
    Forecast-days Forecast-days-ridge Forecast-paths Forecast-quantiles
    JointForecast JointForecast-days JointForecast-paper Backtest Backtest-days JointBacktest
""".split()  # noqa: SIM905


def curves():
    x = samples.blanked(samples.groups((12, 10), t=np.linspace(0, 1, 6)), 0.05)
    dated = fm.FData(x.values, x.t, pd.date_range("2024-01-01", periods=22), name="débit")
    return dated.assign(cluster=x.covariates["truth"].to_numpy(), term=["school", "off"] * 11)


@cache
def build():
    x = curves()
    model, paper = fm.MixturePrediction(x, 2), fm.chiou2012.FMP_S(x, 2, omega=0.4)
    mean, faulty = x.mean(), x.values.copy()
    faulty[3], faulty[5, 2] = -40, 1e4
    with warnings.catch_warnings(action="ignore"):
        clusters = fm.SubspaceClusters(x.with_values(faulty), labels="cluster")
        screened = fm.MixturePrediction(clusters, holidays="GB-ENG", screen=True)
        warm = x.assign(
            heat=fm.FData(np.sin(x.values[:, ::-1]), x.t + 0.2, x.curves),
            price=np.arange(22) ** 0.5,
        )
        driven = fm.MixturePrediction(warm[:18], 2, covariates=["heat", "price"]).append(
            warm[18:20]
        )
        days = driven.forecast(3, given=warm[20].restrict(fm.S(0.7)) * [1, np.nan, 1, 1])
        rolled = fm.backtest(fm.baselines.SeasonalNaive, x, cutoffs=[0, 0.5], days=2)
        shut = np.arange(len(x)) % 7 == 6
        shop = fm.MixturePrediction((x + 50) * ~shut[:, None], 1, holidays="GB-ENG")
        week = shop.forecast(7)
        logged = driven.update(transform="asinh", holidays="US")
        transformed = logged.predict(warm[20].restrict(fm.S(0.5)))
    assert len(screened.flagged) == 2
    assert "idle" in shop.summary().facts
    return {
        "FData": x,
        "FPCA": fm.FPCA(x),
        "SubspaceClusters": fm.SubspaceClusters(x, labels="term"),
        "ForwardTest": fm.ForwardTest(x, n_boot=50),
        "TwoGroupTest": fm.TwoGroupTest(x[:12], x[12:], n_boot=50),
        "MixturePrediction": model,
        "MixturePrediction-paper": paper,
        "Ridge": fm.baselines.Ridge(x),
        "WeekdayMean": fm.baselines.WeekdayMean(x),
        "Forecast": model.predict(x[:2].restrict(fm.S(0.5))),
        "Forecast-paper": paper.predict(x[:2].restrict(fm.S(0.5))),
        "Forecast-ridge": fm.baselines.Ridge(x).predict(x[:2].restrict(fm.S(0.5))),
        "Network": fm.fit_network({"a": x, 2: x[:15]}, model=fm.chiou2012.FP),
        "Backtest": fm.backtest(fm.baselines.Ridge, x),
        "MixturePrediction-screened": screened,
        "MixturePrediction-own-constants": model.update(
            terms=[fm.terms.Effect("term")],
            covariance=fm.Covariance(memory=np.inf),
            intervals=fm.Calibration(skew_power=0),
            screen=fm.Screen(tail=0.05),
        ),
        "Forecast-held-out": paper.update(intervals="calibrated").predict(
            x[:2].restrict(fm.S(0.5))
        ),
        "MixturePrediction-driven": driven,
        "MixturePrediction-idle": shop,
        "Forecast-idle": week,
        "MixturePrediction-transformed": logged,
        "Forecast-transformed": transformed,
        "LaggedRidge": fm.baselines.LaggedRidge(x),
        "SeasonalNaive": fm.baselines.SeasonalNaive(x),
        "Forecast-days": days,
        "Forecast-days-ridge": fm.baselines.Ridge(x).forecast(2),
        "Backtest-days": rolled,
        **analyses(),
        "Forecast-paths": fm.Forecast(mean, paths=mean.values[:, None] + np.eye(6)),
        "Forecast-quantiles": fm.Forecast(mean, quantiles={0.1: mean - 1, 0.9: mean + 2}),
    }


def analyses():
    x = samples.blanked(samples.groups((12, 10), t=np.linspace(0, 1, 16)), 0.05)
    x = x.assign(term=["school", "off"] * 11, size=np.arange(22.0))
    data = {"x": x, "y": samples.waves(22, seed=1), "z": np.cos(np.arange(22))}
    return {
        "FData-spline": x.smooth(basis="spline").derivative(),
        "FData-fourier": x.smooth(basis="fourier"),
        "FData-kernel": x.smooth(),
        "Registration": fm.Registration(x.smooth(basis="spline")),
        "Registration-shift": fm.Registration(x, "shift", template=x[0], periodic=True),
        "FLM": fm.FLM("z ~ x + center(size) + term", data),
        "FLM-binary": fm.FLM("term ~ y", data),
        "FLM-curves": fm.FLM("x ~ y + C(truth)", data),
        "FLM-mean": fm.FLM("y ~ 1", data),
    }


def toolbox():
    x = samples.blanked(samples.groups((12, 10), t=np.linspace(0, 1, 16)), 0.05)
    x = x.assign(term=["school", "off"] * 11, size=np.arange(22) // 3)
    data = {"x": x, "y": samples.waves(22, x.t, seed=1), "z": np.cos(np.arange(22))}
    with warnings.catch_warnings(action="ignore"):
        return {
            "Discriminant": fm.Discriminant(x, "term"),
            "MultilevelFPCA": fm.MultilevelFPCA(x, "size"),
            "FData-monotone": x.smooth(basis="spline", monotone=True),
            "FLM-robust": fm.FLM("x ~ z + term", data, errors="robust"),
            "FLM-serial": fm.FLM("z ~ x + I(size^2)", data, errors="serial"),
            "FLM-subjects": fm.FLM("x ~ z + (1 | size)", data),
            "FLM-concurrent": fm.FLM("x ~ z + concurrent(y)", data),
            "FLM-counts": fm.FLM("size ~ y", data, family="poisson"),
        }


@cache
def joint():
    x, rng = curves(), np.random.default_rng(0)
    both = fm.FDataset(
        {"débit": x, "t": fm.FData(2 * x.values[:, ::2] + rng.random((22, 3)), x.t[::2], x.curves)}
    )
    with warnings.catch_warnings(action="ignore"):
        linked, stacked = fm.MixturePrediction(both, 1), fm.chiou2012.FMP_S(both, 2)
        seen = both[:2].restrict({"débit": fm.S(0.9), "t": fm.S(0.3)})
        return {
            "FDataset": both,
            "FPCA-joint": fm.FPCA(both, scale={"débit": 1, "t": 3}),
            "SubspaceClusters-joint": stacked.clusters,
            "ForwardTest-joint": fm.ForwardTest(both, n_boot=50),
            "LinkedPrediction": linked,
            "LinkedPrediction-given": fm.MixturePrediction(stacked.clusters),
            "StackedPrediction": stacked,
            "JointForecast": linked.predict(seen),
            "JointForecast-days": linked.forecast(2),
            "JointForecast-paper": stacked.predict(seen),
            "JointBacktest": fm.backtest(fm.baselines.Ridge, both, cutoffs=0.5),
        }


def behaviour(obj):
    with warnings.catch_warnings(action="ignore", category=fm.FdmixWarning):
        return _behaviour(obj)


def _behaviour(obj):
    if isinstance(obj, fm.Network):
        return obj.predict(
            dict.fromkeys(obj.models, obj.models["a"].data[0].restrict(fm.S(0.5)))
        ).values.ravel()
    if isinstance(obj, fm.FLM):
        numbers = [*obj.interval(obj.data), obj.tests, *sum(obj.confint().values(), ())]
        return np.concatenate([np.ravel(each) for each in numbers])
    if isinstance(obj, fm.Discriminant):
        return np.ravel(obj.membership(obj.data.restrict(fm.S(0.5))))
    if isinstance(obj, fm.MultilevelFPCA):
        return np.ravel(obj.fitted())
    if isinstance(obj, fm.Registration):
        return np.ravel([obj.aligned.values, obj.transform(obj.data * 2).values])
    if isinstance(obj, fm.FData) and len(obj.smoothing.columns):
        return np.r_[np.ravel(obj([0.12, 0.5]).derivative()), np.ravel(obj.smoothing)]
    if hasattr(obj, "predict") and not isinstance(obj, fm.FPCA):
        obj = obj.predict(obj.data[:2].restrict(fm.S(0.5)))
    if isinstance(obj, fm.Forecast) and isinstance(obj.mean, fm.FDataset):
        numbers = [*(_behaviour(own) for _, own in obj.items()), _behaviour(obj.sample(5))]
    elif isinstance(obj, fm.FDataset):
        numbers = [own for _, own in obj.items()]
    elif isinstance(obj, fm.Forecast):
        numbers = [obj.mean, *obj.band(0.8), *obj.interval(0.8)]
    elif isinstance(obj, fm.SubspaceClusters):
        numbers = [obj.membership(obj.data)]
    else:
        numbers = [getattr(obj, "table", getattr(obj, "scores", obj))]
    return np.concatenate([np.asarray(each, dtype=float).ravel() for each in numbers])
