"""Forecasts of several variables, in simulations whose best forecast is known."""

import inspect
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import fdmix as fm
from tests.prediction.test_days import rmse

pytestmark = pytest.mark.filterwarnings("ignore:.*No pattern that the model knows")

ONE = partial(fm.MixturePrediction, k=1)


def days(values, seed=0, dated=True):
    t = np.arange(values.shape[1]) * 24 / values.shape[1]
    values = (
        values + 200 + 60 * np.sin(t / 4) + np.random.default_rng(seed).normal(0, 2, values.shape)
    )
    dates = pd.date_range("2023-05-01", periods=len(values)) if dated else None
    return fm.FData(values, t, dates, weights="step")


def road(n=110, points=24, lag=2, kept=0.0, dated=True):
    """What passes upstream arrives `lag` points later."""
    shocks = np.random.default_rng(n).normal(0, 10 * np.sqrt(1 - kept**2), n * points + lag)
    surge = lfilter([1], [1, -kept], shocks)
    up, down = surge[lag:].reshape(n, -1), surge[: n * points].reshape(n, -1)
    return fm.FDataset({"up": days(up, 1, dated), "down": days(down, 2, dated)})


def until(x, **hours):
    return fm.FDataset(
        {k: own.with_values(np.where(own.t < hours[k], own.values, np.nan)) for k, own in x.items()}
    )


def held(forecast, truth):
    lower, upper = (each.values[:, : truth.shape[1]] for each in forecast.interval(0.9))
    return np.mean((lower <= truth) & (truth <= upper))


@pytest.fixture(scope="module")
def model():
    return ONE(road()[:70])


@pytest.mark.parametrize("options", [{}, {"points": 48, "lag": 5, "kept": 0.8}, {"dated": False}])
def test_a_variable_that_leads_narrows_the_forecast_honestly(options):
    x, lag = road(**options), options.get("lag", 2)
    forecast = ONE(x[:70]).predict(x[70:].restrict(fm.S(12)))["down"]
    truth = x["down"][70:].restrict(fm.T(12)).values[:, :lag]
    assert rmse(forecast.mean.values[:, :lag], truth) < 3.8  # the best is 2.8
    lower, upper = forecast.interval(0.9)
    assert held(forecast, truth) > 0.8
    assert (upper - lower).values[:, :lag].mean() < 14  # the best is 9.3, and alone it is 33
    assert_allclose(forecast.explain().sum("term"), forecast.mean.values)
    assert np.abs(forecast.explain().sel(term="other variables")[:, 0]).mean() > 2


@pytest.mark.parametrize(("down", "up"), [(0, 24), (6, 15)])
def test_each_variable_is_seen_up_to_its_own_time(model, down, up):
    test = road()[70:]
    forecast = model.predict(until(test, up=up, down=down))
    assert forecast.keys() == (["down"] if up == 24 else ["up", "down"])
    known = slice(max(down, 2), min(up + 2, 24))
    found = forecast["down"].mean.sel(t=slice(known.start, known.stop - 1))
    assert rmse(found.values, test["down"].values[:, known]) < 3.5


def test_a_gap_upstream_widens_that_curve_alone(model):
    seen = road()[70:72].restrict(fm.S(12))
    gappy = seen["up"] * np.where((np.arange(2) == 0)[:, None] & (seen["up"].t >= 9), np.nan, 1)
    lower, upper = model.predict(fm.FDataset({"up": gappy, "down": seen["down"]}))[
        "down"
    ].interval()
    widths = (upper - lower).values[:, 0]
    assert widths[0] > 2 * widths[1]
    assert_allclose(model.predict(seen[1])["down"].interval()[0].values, lower.values[1:])


def test_yesterdays_weather_informs_tomorrow_after_each_append():
    rain = np.random.default_rng(3).normal(0, 10, (101, 1))
    x = fm.FDataset(
        {"rain": days(rain[1:] + np.zeros(8)), "river": days(rain[:-1] + np.zeros(24), 1)}
    )
    model, errors = ONE(x[:85]), []
    for day in x[85:]:
        errors.append(model.forecast(2).mean["river"].values[0] - day["river"].values)
        model = model.append(day)
    assert rmse(errors, 0) < 5.5  # alone it is 10
    ahead = ONE(x[:85]).forecast(2, given=until(x[85], rain=24, river=0))
    assert rmse(ahead.mean["river"].values[1], x["river"].values[86]) < 5.5


@pytest.mark.parametrize("seed", range(3))
def test_variables_without_a_link_are_forecast_as_if_alone(seed):
    each = {
        name: fm.datasets.traffic(3 * seed + i).restrict(fm.S(9)) for i, name in enumerate("abc")
    }
    x = fm.FDataset(each)
    model, seen = ONE(x[:70]), x[70:].restrict(fm.S(6))
    forecast = model.predict(seen)
    for name, own in x[70:].restrict(fm.T(6)).items():
        alone = model[name].predict(seen[name])
        assert rmse(forecast[name].mean, own) ** 2 < 1.03 * rmse(alone.mean, own) ** 2


@pytest.mark.parametrize(("n", "points"), [(70, 24), (90, 12)])
def test_a_link_takes_a_mean_to_its_bound_and_not_past_it(n, points):
    x = road(n + 20, points)
    model = fm.MixturePrediction(x[:n], 2, screen=False)
    seen = until(x[n:], up=18, down=12)
    collapsed = seen["up"].with_values(seen["up"].values - 2000 * (seen["up"].t >= 8))
    means = model.predict(fm.FDataset({"up": collapsed, "down": seen["down"]}))["down"].mean.values
    assert means.min() == 0


def test_a_forecast_sees_no_later_curve(model):
    x = road()
    seen = x[72].restrict(fm.S(12))
    first, second = (model.append(x[70:72]).append(x[72:75] + more) for more in (0, 3))
    assert_allclose(
        *(
            each.predict(seen).explain()["down"].sel(term="other variables")
            for each in (first, second)
        ),
        atol=0.6,
    )
    results = (
        fm.backtest(ONE, fm.concat([x[:59], x[59] + more]), test=2, cutoffs=12, append=True)
        for more in (0, 30)
    )
    assert_array_equal(*(each["down"].forecasts["mean"][..., 0] for each in results))


def correlation(paths, rows=slice(None), columns=slice(None)):
    return np.corrcoef(*(x.values[rows, columns].sum(1) for _, x in paths.items()))[0, 1]


@pytest.mark.slow
@pytest.mark.parametrize("build", [ONE, fm.chiou2012.FP])
@pytest.mark.parametrize("truth", [-0.9, 0, 0.6])
def test_paths_move_together_as_the_errors_do(build, truth):
    levels = np.random.default_rng(4).multivariate_normal([0, 0], [[1, truth], [truth, 1]], 200)
    x = fm.FDataset(
        {
            "a": days(10 * levels[:, :1] + np.zeros(24)),
            "b": days(10 * levels[:, 1:] + np.zeros(6), 1),
        }
    )
    forecast = build(x).forecast(2)
    paths = forecast.sample(1000)
    assert correlation(paths, slice(1000, None)) == pytest.approx(
        np.corrcoef(levels.T)[0, 1], abs=0.13
    )
    assert_allclose(
        paths[:1000].quantile(0.9)["a"].values, forecast[0].quantile(0.9)["a"].values, atol=2.5
    )


def test_paths_keep_a_link_between_single_points(model):
    paths = model.forecast().sample(1000)
    up, down = paths["up"].values, paths["down"].values
    assert np.corrcoef(up[:, 10], down[:, 12])[0, 1] > 0.8
    assert abs(np.mean([np.corrcoef(up[:, t], down[:, t])[0, 1] for t in range(24)])) < 0.1


def test_joint_paths_keep_each_variables_link_from_day_to_day():
    level = np.random.default_rng(5).normal(0, 4, (120, 1)).cumsum(0)
    x = fm.FDataset({"a": days(level + np.zeros(12)), "b": days(np.zeros((120, 12)), 1)})
    week = ONE(x).forecast(5)
    joint, alone = (
        each.total().values.reshape(5, -1)
        for each in (week.sample(1500)["a"], week["a"].sample(1500))
    )
    assert_allclose(np.corrcoef(joint), np.corrcoef(alone), atol=0.1)


@pytest.mark.parametrize("build", [ONE, fm.chiou2012.FP])
@pytest.mark.parametrize("row", [20, 42])
def test_a_revision_gives_what_the_right_curves_would_have(build, row):
    x = road()[:46]
    wrong, seen = x + 15 * (np.arange(46) == row)[:, None], x[45].restrict(fm.S(12))
    detour = build(wrong[:40]).append(wrong[40:45]).append(x[row], revise=True)
    right = build(x[:40]).append(x[40:45])
    assert_array_equal(detour.data["up"].values, x["up"].values[:45])
    assert_allclose(
        detour.predict(seen).mean["down"].values, right.predict(seen).mean["down"].values
    )


def test_a_variable_that_is_behind_is_forecast_for_the_same_dates(model):
    with pytest.warns(fm.DataWarning, match="up: No point"):
        later = model.append(until(road()[70:72], up=0, down=24))
    assert len(later.data) == 72
    assert_array_equal(later.forecast().mean.curves, road().curves[72:73])


def test_options_may_differ_by_variable_and_clusters_be_joint():
    x = road()[:40]
    model = ONE(x, transform={"up": "log", "down": None})
    assert model.transform == {"up": "log", "down": None}
    assert model.update(k=2).k == {"up": 2, "down": 2}
    clusters = fm.SubspaceClusters(x, 2)
    assert_array_equal(fm.MixturePrediction(clusters)["down"].clusters.labels, clusters.labels)
    assert isinstance(model, fm.MixturePrediction)


@pytest.mark.parametrize("method", ["FP", "FMP_S", "FPCP"])
@pytest.mark.parametrize("own", [0, 12])
def test_the_papers_methods_use_the_other_variable(method, own):
    """Only the morning of one tells the evening of the other."""
    level, t = np.random.default_rng(6).normal(0, 10, (120, 1)), np.arange(24)
    x = fm.FDataset({"a": days(level * (t[::2] < 10)), "b": 1000 * days(level * (t > 14), 1)})
    build = getattr(fm.chiou2012, method)
    forecast = build(x[:90], **{"k": 2} if method == "FMP_S" else {}).predict(
        until(x[90:], a=12, b=own)
    )["b"][:]
    truth = x["b"][90:].restrict(fm.T(own)).values
    assert rmse(forecast.mean.values[:, -9:], truth[:, -9:]) < 4000
    assert method == "FMP_S" or 0.8 < held(forecast, truth) < 0.98


def test_the_papers_method_of_one_variable_is_the_same_in_a_dataset():
    x = road()["up"] + np.random.default_rng(7).normal(0, 20, (110, 1))
    both, options = fm.FDataset({"up": x}), {"over": fm.T(14, 3), "omega": 5}
    found = fm.chiou2012.FP(both[:70]).predict(both[70:].restrict(fm.S(12)), **options)
    expected = fm.chiou2012.FP(x[:70]).predict(x[70:].restrict(fm.S(12)), **options)
    assert_allclose(found["up"].mean.values, expected.mean.values)


def test_a_backtest_scores_each_variable(model):
    x = road()[:78]
    result = fm.backtest(
        {"joint": ONE, "FP": fm.chiou2012.FP},
        x,
        test=8,
        cutoffs=[0, 12],
        kappa=2,
        days=2,
        level=None,
    )
    first = model.predict(x[70].restrict(fm.S(12)), fm.T(12, 2))["down"].mean.values
    assert result.errors["down"][0, 0, 0, 1, 0] == pytest.approx(
        rmse(first, x["down"].values[70, 12:14]) ** 2
    )
    assert result.scores().loc["down"].equals(result["down"].scores())


def test_a_backtest_runs_a_model_of_one_variable_on_each():
    x, options = road()[:30], {"cutoffs": [0, 12], "days": 2, "test": 3}
    found, alone = (fm.backtest(fm.baselines.LaggedRidge, own, **options) for own in (x, x["up"]))
    assert found["up"].scores("day").equals(alone.scores("day"))
    assert found["up"].scores().equals(alone.scores())


def test_a_forecast_is_pickled_and_tabled(model):
    week = model.forecast(3).sel(weekday=["Tue", "Wed"])
    assert_array_equal(
        pickle.loads(pickle.dumps(week)).sample(9)["up"].values, week.sample(9)["up"].values
    )
    table = week.to_frame(stamps=True)
    assert_array_equal(table.query("variable == 'down'")["mean"], week.mean["down"].values.ravel())
    assert week.exceeds({"up": 0, "down": 1e4}, anywhere=True)["down"].values.tolist() == [0, 0]


@pytest.mark.parametrize("build", [ONE, fm.chiou2012.FP])
def test_a_missing_or_strange_variable_is_named(build):
    x = road()[:20]
    model, seen = build(x), x[0].restrict(fm.S(12))
    for given, message in (
        (seen[["up"]], "lacks 'down'"),
        (seen["up"], "FDataset of 'up', 'down'"),
        (fm.FDataset({**seen, "side": seen["up"]}), "without 'side'"),
        (x[0], "nothing is left"),
    ):
        with pytest.raises(fm.InputError, match=message):
            model.predict(given)


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize("n", [2, 5, 30])
@pytest.mark.parametrize(
    "change",
    [
        lambda x: 0 * x,
        lambda x: x * np.where(np.random.default_rng(0).random(x.values.shape) < 0.7, np.nan, 1),
        lambda x: x * (np.arange(len(x)) % 3 > 0)[:, None],
    ],
)
def test_awkward_variables_give_finite_forecasts(n, change):
    x = road(points=6)
    x = fm.FDataset({"up": x["up"][:n], "down": change(x["down"][:n])})
    model = ONE(x)
    for forecast in (model.forecast(2), model.predict(x[-1].restrict(fm.S(12)))):
        assert all(np.isfinite(own.values).all() for _, own in forecast.sample(20).items())
    assert "linked to" in repr(model.summary())


class Mine(fm.MixturePrediction):
    def doubled(self, seen):
        return 2 * self.predict(seen).mean


PAPERS = {"classifier": "logit", "regression": "flr"}


@pytest.mark.parametrize("options", [{}, PAPERS], ids=["linked", "stacked"])
def test_a_subclass_stays_itself_for_several_variables(options):
    x = road(32, 8)
    model, seen = Mine(x[:30], 1, **options), x[31].restrict(fm.S(12))
    revised = model.append(x[3] * 1.01, revise=True)
    assert {type(each) for each in (model, model.update(), model.append(x[30]), revised)} == {Mine}
    assert_allclose(model.doubled(seen)["up"].values, 2 * model.predict(seen)["up"].mean.values)
    assert options or type(model["up"]) is Mine


@pytest.mark.parametrize("options", [{}, PAPERS], ids=["linked", "stacked"])
@pytest.mark.parametrize("several", [False, True])
def test_every_member_answers_or_is_refused_in_words(options, several):
    x = road(32, 8) if several else road(32, 8)["up"]
    model, refused = ONE(x[:30], **options), set()
    arguments = {"predict": [x[30].restrict(fm.S(12))], "append": [x[30]], "impute": [x[30]]}
    for name in (name for name in dir(model) if name[0] != "_" and name != "pipe"):
        try:
            if inspect.ismethod(member := getattr(model, name)):
                member(*arguments.get(name, []))
        except fm.InputError:
            refused.add(name)
    if not several:
        assert refused == {"keys", "items"}
    else:
        assert refused == ({"keys", "items", "impute"} if options else set())
    assert not np.iterable(model)
