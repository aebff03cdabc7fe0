"""A first stage of the user's own."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import fdmix as fm
from tests.prediction.test_days import SHAPE, days, noise, rmse, walk

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")


class Mean:
    def __init__(self, x):
        self.curve = np.nan_to_num(np.nanmean(x.values, axis=0))

    def predict(self, x, past):
        return np.tile(self.curve, (len(x), 1))


class Recall(Mean):
    """Has no error at all on the curves that it was built from."""

    def __init__(self, x):
        super().__init__(x)
        self.known = dict(zip(x.curves, x.values, strict=True))

    def predict(self, x, past):
        return np.array([self.known.get(label, self.curve) for label in x.curves])


class Latest(Mean):
    """The level of the last curve that it is shown."""

    def predict(self, x, past):
        return super().predict(x, past) + np.nanmean(past.values[-1] - self.curve)


class RunningMean:
    builds = 0

    def __init__(self, x):
        type(self).builds += 1
        self.total, self.count = np.nansum(x.values, axis=0), np.isfinite(x.values).sum(0)

    def predict(self, x, past):
        return np.tile(self.total / np.maximum(self.count, 1), (len(x), 1))

    def append(self, finished):
        new = object.__new__(type(self))
        new.total = self.total + np.nansum(finished.values, axis=0)
        new.count = self.count + np.isfinite(finished.values).sum(0)
        return new


class Heating(Mean):
    def predict(self, x, past):
        return SHAPE + 3 * np.nan_to_num(x.covariate("heat").values)


def coverage(forecast, truth):
    lower, upper = forecast.interval(0.9)
    return np.mean((lower.values <= truth) & (truth <= upper.values))


@pytest.mark.parametrize(("n", "size", "dated"), [(60, 7, True), (150, 40, True), (90, 12, False)])
@pytest.mark.parametrize("share", [0, 0.5])
def test_one_that_overfits_gets_honest_intervals(n, size, dated, share):
    rng, cutoff = np.random.default_rng(n), int(share * size)
    values = rng.normal(0, 2, (n + 300, 1)) + rng.normal(0, 1, (n + 300, size))
    x = fm.FData(values, curves=pd.date_range("2020-03-01", periods=n + 300) if dated else None)
    seen = x[n:].with_values(np.where(np.arange(size) < cutoff, values[n:], np.nan))
    forecast = fm.MixturePrediction(x[:n], expectation=Recall).predict(seen)
    assert coverage(forecast, values[n:, cutoff:]) == pytest.approx(0.9, abs=0.06)


def test_it_is_never_shown_a_curve_on_or_after_the_one_that_it_predicts():
    asked = []

    class Spy(Mean):
        def __init__(self, x):
            super().__init__(x)
            self.last = x.curves.max()

        def predict(self, x, past):
            asked.append(max(self.last, past.curves.max()) < x.curves.min())
            assert np.isnan(x.values).all()
            return super().predict(x, past)

    x = walk(70, 0)
    model = fm.MixturePrediction(x[:60][::-1], expectation=Spy).append(x[[60, 61, 63]])
    model.forecast(4, given=x[[64, 65]].restrict(fm.S(9)))
    model.predict(x[[62, 66]].restrict(fm.S(9)))
    assert len(asked) > 45
    assert all(asked)


def test_the_errors_of_a_random_walk_grow_and_add_up():
    x = walk(300, 0)
    week = fm.MixturePrediction(x, 1, expectation=Latest).forecast(7)
    assert rmse(week.mean, SHAPE + np.mean(x.values[-1] - SHAPE)) < 1.5
    widths = (week.interval()[1] - week.interval()[0]).values.mean(1)
    assert widths[6] / widths[0] == pytest.approx(np.sqrt(8 / 2), rel=0.25)
    _, lower, upper = week.total(0.8, combined=True).iloc[0]
    assert upper - lower == pytest.approx(2 * 1.28 * 3 * 24 * np.sqrt(140), rel=0.3)


def test_this_morning_informs_tomorrow():
    x = walk(101, 1)
    model, today = fm.MixturePrediction(x[:100], 1, expectation=Latest), x[100].restrict(fm.S(12))
    shift = model.forecast(2, given=today + 6).mean - model.forecast(2, given=today).mean
    assert shift.values[1].mean() == pytest.approx(6, abs=1)


def test_carry_joins_the_paths():
    class Carrying(Mean):
        def carry(self, errors):
            return 0.8 * errors

    level = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 5, 200))
    x = days(SHAPE + level[:, None] + noise(200, 0, sd=1))
    paths = fm.MixturePrediction(x, 1, expectation=Carrying).forecast(12).sample(2000)
    totals = paths.total().values.reshape(12, -1)
    assert np.corrcoef(totals[-2:])[0, 1] == pytest.approx(0.8, abs=0.07)


def test_append_spares_the_rebuild_and_gives_the_same_curve():
    x = walk(70, 0)
    cheap, plain = (fm.MixturePrediction(x[:60], 1, expectation=e) for e in (RunningMean, Mean))
    before = RunningMean.builds
    for model in (cheap.append(x[60:]), plain.append(x[60:])):
        assert_allclose(model.expectation.predict(x[:1], x)[0], x.values.mean(0))
    assert RunningMean.builds == before
    assert_allclose(cheap.expectation.predict(x[:1], x)[0], x.values[:60].mean(0))


def test_an_absent_covariate_is_named_and_widens_the_interval():
    heat = np.random.default_rng(1).normal(0, 5, (140, 1)) + 0 * SHAPE
    x = days(SHAPE + 3 * heat + noise(140, 0)).assign(heat=days(heat), unused=days(-heat))
    model = fm.MixturePrediction(x[:100], 1, expectation=Heating)
    assert rmse(model.forecast(40, given=x[100:] * np.nan).mean, x.values[100:]) < 3.2
    with pytest.warns(fm.DataWarning, match="uses heat") as caught:
        assert coverage(model.forecast(40), x.values[100:]) > 0.8
    assert len(caught) == 1


@pytest.mark.slow
def test_the_sum_of_terms_is_an_expectation_like_any_other():
    x = walk(120, 2)
    own = fm.MixturePrediction(x[:110], 1)
    assert isinstance(own.expectation, fm.Expectation)

    def terms(x):
        return fm.MixturePrediction(x, 1, shrinkage=0.7).expectation

    refitted = own.update(expectation=terms)
    one, other = (model.append(x[110:]).forecast() for model in (own, refitted))
    assert rmse(one.mean, other.mean) < 1
    widths = [np.mean(np.diff(each.quantile([0.1, 0.9]), axis=0)) for each in (one, other)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


@pytest.mark.slow
def test_backtests_networks_pickles_and_saving(tmp_path):
    x, build = walk(64, 0), functools.partial(fm.MixturePrediction, k=1, expectation=Latest)
    models = {"latest": build, "mean": functools.partial(build, expectation=Mean)}
    errors = fm.backtest(models, x[:50], test=x[50:], cutoffs=[0], days=2).tmipe
    assert errors.sel(model="latest") < errors.sel(model="mean")

    model = build(x[:60]).append(x[60])
    network = fm.fit_network({"a": x[:60], "b": x[:60] + 5}, model=build)
    found = network.append({"a": x[60], "b": x[60] + 5}).models["a"]
    assert_array_equal(found.forecast(2).mean.values, model.forecast(2).mean.values)
    assert_array_equal(pickle.loads(pickle.dumps(model)).fitted().values, model.fitted().values)
    with pytest.raises(fm.InputError, match="expectation Latest is your own code"):
        fm.save(model, tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())
    with pytest.warns(fm.FdmixWarning, match="could not be kept.*expectation Latest"):
        fm.fit_network({"a": x}, model=build, folder=tmp_path / "store")
    fm.save(model.forecast(3), tmp_path / "forecast.nc")
    assert fm.load(tmp_path / "forecast.nc").total().equals(model.forecast(3).total())


@pytest.mark.filterwarnings("ignore:No training curve has weekday")
@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("values", [np.zeros((30, 5)), np.arange(10.0).reshape(2, 5)])
@pytest.mark.filterwarnings("ignore:The labels .* no order")
def test_two_curves_and_all_zeros(values, dated):
    x = fm.FData(values, curves=pd.date_range("2024", periods=len(values)) if dated else None)
    lower, upper = fm.MixturePrediction(x, expectation=Mean).forecast(2).interval()
    assert (lower.values >= 0).all()
    assert (upper.values <= 4 * values.max() + 1e-6).all()
    assert (lower.values <= values.mean(0)).all()
    assert (upper.values >= values.max(0)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expectation": Mean(walk(3, 0))}, "pass its class"),
        ({"expectation": lambda x: x}, "no predict method"),
        ({"expectation": Mean, "terms": [fm.terms.Level()]}, "place of the terms"),
        ({"expectation": Mean, "classifier": "logit", "regression": "flr"}, "act only on"),
        ({"expectation": type("A", (Mean,), {"predict": lambda s, x, past: s.curve})}, "shape"),
        ({"expectation": type("A", (Mean,), {"predict": lambda s, x, past: x.values})}, "NaN"),
        ({"expectation": type("A", (Mean,), {"append": lambda s, x: None})}, "a new expectation"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.MixturePrediction(walk(30, 0), **options)


def test_the_checks_pass_sound_ones_and_catch_others():
    class InPlace(RunningMean):
        def append(self, finished):
            self.count = self.count + 1
            return self

    class Squaring(Mean):
        def carry(self, errors):
            return errors**2

    for sound in (Latest, RunningMean):
        fm.testing.check_expectation(sound, walk(40, 0))
    for broken, message in ((InPlace, "append changed it"), (Squaring, "linear")):
        with pytest.raises(AssertionError, match=message):
            fm.testing.check_expectation(broken, walk(40, 0))
