"""Time that runs on: across midnight, through a spell, and over the years."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import fdmix as fm
from fdmix import S

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")


def days(values):
    size = values.shape[1]
    dates = pd.date_range("2023-01-02", periods=len(values))
    return fm.FData(values, np.arange(size) * 24 / size, dates, weights="step")


def shape(size):
    return 100 + 40 * np.sin(np.linspace(0, np.pi, size)) ** 2


def unbroken(n, size, phi, seed=0):
    """Errors that are one autoregression from the first reading to the last, with steps of 1."""
    steps = np.random.default_rng(seed).normal(size=n * size)
    return lfilter([1], [1, -phi], steps).reshape(n, size)


def each_morning(x, first, **options):
    model = fm.MixturePrediction(x[:first], 1, **options)
    for day in x[first:]:
        yield model.forecast(1)
        model = model.append(day)


@pytest.mark.parametrize(("size", "phi"), [(24, 0.97), (48, 0.99)])
def test_the_first_reading_is_foretold_as_well_as_any_other(size, phi):
    errors = unbroken(150, size, phi)
    x = days(shape(size) + errors)
    forecasts = list(each_morning(x, 120))
    first = np.array([each.mean.values[0, 0] for each in forecasts])
    best = shape(size)[0] + phi * errors[119:-1, -1]
    assert np.sqrt(np.mean((first - best) ** 2)) < 0.6
    widths = [np.ptp([end.values[0, 0] for end in each.interval(0.9)]) for each in forecasts]
    assert np.median(widths) == pytest.approx(2 * 1.645, rel=0.4)  # a day apart, 4 times that


def test_paths_cross_midnight_without_a_jump_and_later_nights_are_less_sure():
    size, phi = 24, 0.97
    week = fm.MixturePrediction(days(shape(size) + unbroken(200, size, phi)), 1).forecast(4)
    paths = week.sample(2000, seed=0).values.reshape(4, 2000, size)
    jumps = paths[1:, :, 0] - paths[:-1, :, -1]
    assert_allclose(np.quantile(np.abs(jumps), 0.68, axis=1), 1, rtol=0.2)
    lower, upper = week.interval(0.9)
    true_sd = np.sqrt((1 - phi ** (2 * (1 + size * np.arange(4)))) / (1 - phi**2))
    assert_allclose((upper - lower).values[:, 0] / (2 * 1.645), true_sd, rtol=0.3)


def test_days_that_do_not_continue_each_other_lose_nothing():
    errors = np.vstack([unbroken(2, 24, 0.9, seed)[1:] for seed in range(150)])
    means = [each.mean.values[0] for each in each_morning(days(shape(24) + errors), 120)]
    assert np.mean((np.array(means) - shape(24))[:, :3] ** 2) < 0.1 * errors.var()


@pytest.mark.parametrize(("lasting", "kept"), [(1, (-0.1, 0.2)), (4, (0.4, 1.1))])
def test_an_odd_day_lasts_as_earlier_ones_did(lasting, kept):
    rng, departure = np.random.default_rng(lasting), np.zeros(181)
    for start in range(20, 170, 19):
        departure[start : start + lasting] = rng.choice([-30, 30])
    departure[-1] = -30
    x = days(shape(24) + departure[:, None] + rng.normal(0, 2, (181, 24)))
    model = fm.MixturePrediction(x[:-1], 1, screen=False, transform=None)
    ordinary, after = model.forecast(1), model.append(x[-1]).forecast(1)
    assert kept[0] < np.mean(after.mean.values - shape(24)) / -30 < kept[1]
    if lasting > 1:
        widths = [
            np.mean(np.diff([e.values for e in f.interval()], axis=0)) for f in (ordinary, after)
        ]
        assert widths[1] > 1.5 * widths[0]


@pytest.mark.parametrize(("size", "lengths"), [(12, (5, 6)), (36, (3, 5, 6))])
def test_an_odd_day_lasts_though_earlier_spells_were_taken_for_steps(size, lengths):
    kept = []
    for rng in map(np.random.default_rng, range(4)):
        departure = np.zeros((301, 1))
        for start in range(20, 280, 27):
            departure[start : start + rng.choice(lengths)] = 40
        departure[-1] = 40
        noise = rng.normal(0, 2, (301, 1)) + rng.normal(0, 3, (301, size))
        x = days(shape(size) + departure + noise)
        after = fm.MixturePrediction(x, 1, screen=False, transform=None).forecast(1)
        kept.append(np.mean(after.mean.values - shape(size)) / 40)
    went_on = 1 - 1 / np.mean(lengths)  # the share of odd days that another followed
    assert np.mean(kept) == pytest.approx(went_on, abs=0.1)


@pytest.mark.parametrize(("size", "factors"), [(16, (0.5, 0.7)), (30, (1.3, 1.5))])
def test_spells_do_not_pass_for_clusters_that_the_next_day_leaves(size, factors):
    kept = []
    for rng in map(np.random.default_rng, range(4)):
        factor = np.ones((341, 1))
        for start in (*range(12, 320, 29), 340):
            factor[start : start + rng.integers(4, 7)] = rng.uniform(*factors)
        values = shape(size) * factor * rng.normal(1, 0.02, (341, 1))
        after = fm.MixturePrediction(days(values + rng.normal(0, 2, values.shape))).forecast(1)
        kept.append((np.mean(after.mean.values / shape(size)) - 1) / (factor[-1, 0] - 1))
    assert np.mean(kept) == pytest.approx(1 - 1 / 5, abs=0.15)  # the share that another followed


def test_a_morning_does_not_see_its_own_day_through_the_night_before():
    x = days(shape(24) + unbroken(90, 24, 0.97))
    model = fm.MixturePrediction(x[:80], 1)
    other = x[80:84].with_values(x.values[80:84] + 20 * (np.arange(4) >= 2)[:, None])
    found = [model.forecast(4, given=each[[0, 2, 3]]).mean.values[1] for each in (x[80:84], other)]
    assert_array_equal(*found)


def test_forecast_and_predict_agree_on_the_next_day_and_survive_saving(tmp_path):
    x = days(shape(24) + unbroken(90, 24, 0.97))
    model, morning = fm.MixturePrediction(x[:-1], 1), x[-1].restrict(S(6))
    by_predict, by_forecast = model.predict(morning), model.forecast(1, given=morning)
    assert_allclose(by_forecast.interval()[1].values[:, 6:], by_predict.interval()[1].values)
    fm.save(model, tmp_path / "model.nc")
    fm.save(week := model.forecast(3), tmp_path / "week.nc")
    for loaded in (fm.load(tmp_path / "model.nc").forecast(3), fm.load(tmp_path / "week.nc")):
        assert_allclose(loaded.sample(20, seed=0), week.sample(20, seed=0))


@pytest.mark.parametrize("rate", [1.01, 0.993])
def test_steady_growth_by_a_factor_goes_on(rate):
    truth = shape(24) * rate ** np.arange(178)[:, None]
    x = days(truth * np.random.default_rng(0).normal(1, 0.03, truth.shape))
    month = fm.MixturePrediction(x[:150]).forecast(28).mean.values
    assert month[-7:].sum() == pytest.approx(truth[-7:].sum(), rel=0.08)


def falling(n, seed=0):
    """Log death rates of the model of Lee and Carter, whose index falls by 1 a year."""
    rng, ages = np.random.default_rng(seed), np.arange(0.0, 90, 6)
    index = np.cumsum(rng.normal(-1, 0.5, n))[:, None]
    return ages, -9 + 0.08 * ages + index * (0.03 - ages / 4000) + rng.normal(0, 0.01, (n, 15))


LABELS = {
    "numbers": lambda n: np.arange(1970, 1970 + n),
    "every five": lambda n: np.arange(1800, 1800 + 5 * n, 5),
    "text": lambda n: [str(year) for year in range(1970, 1970 + n)],
    "months": lambda n: pd.period_range("2019-11", periods=n, freq="M").astype(str),
    "quarters": lambda n: pd.period_range("2001Q3", periods=n, freq="Q").astype(str),
    "periods": lambda n: pd.period_range("1970", periods=n, freq="Y"),
    "days as text": lambda n: pd.date_range("2024-02-01", periods=n).strftime("%Y-%m-%d"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_that_name_a_time_put_the_curves_in_order_and_go_on_in_step(kind):
    ages, rates = falling(45)
    x = fm.FData(rates, ages, LABELS[kind](45))
    model = fm.MixturePrediction(x[np.random.default_rng(0).permutation(38)]).append(x[38:40])
    coming = model.forecast(5)
    assert list(coming.mean.curves) == list(x.curves[40:])
    assert np.abs(coming.mean.values - rates[40:]).mean() < 0.04
    assert ("yesterday" in str(model.summary())) == (kind == "days as text")
    assert_allclose(model.predict(x[40] * np.nan).mean.values[0], coming.mean.values[0])


def test_a_year_that_comes_late_is_put_in_its_place(tmp_path):
    ages, rates = falling(40)
    x = fm.FData(rates, ages, np.arange(1970, 2010))
    late = fm.MixturePrediction(x[np.r_[:30, 31:40]], 1).append(x[30])
    fm.save(late, tmp_path / "model.nc")
    found = fm.load(tmp_path / "model.nc").forecast(2).mean
    assert list(found.curves) == [2010, 2011]
    assert_allclose(found.values, fm.MixturePrediction(x, 1).forecast(2).mean.values, atol=0.01)


def test_several_variables_by_year_are_forecast_in_step():
    curves = {
        name: fm.FData(*falling(40, seed)[::-1], np.arange(1970, 2010))
        for seed, name in enumerate(["women", "men"])
    }
    both = fm.FDataset(curves)
    coming = fm.MixturePrediction(both[:35]).append(both[35:37]).forecast(3)
    for name, x in curves.items():
        assert list(coming[name].mean.curves) == [2007, 2008, 2009]
        assert np.abs(coming[name].mean.values - x.values[37:]).mean() < 0.04


def test_a_backtest_of_years_goes_forward_in_time():
    ages, rates = falling(40)
    x = fm.FData(rates, ages, np.arange(1970, 2010))
    result = fm.backtest(
        {"default": fm.MixturePrediction}, x[:32], test=x[32:], cutoffs=[12], progress=False
    )
    assert result.scores()["squared error"].iloc[0] < 0.04**2


@pytest.mark.parametrize("first", [1, 5001])
def test_numbers_that_count_subjects_are_no_time_and_forecast_says_so(first):
    ages, rates = falling(30)
    model = fm.MixturePrediction(fm.FData(rates, ages, first + np.arange(30)), 1)
    with pytest.warns(fm.DataWarning, match="subjects in no order"):
        assert_allclose(model.forecast(1).mean.values[0], rates.mean(0), atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "lead"), [(120, 5), (80, 12)])
def test_the_intervals_of_a_random_walk_grow_as_they_should(n, lead):
    t, held = np.linspace(0, 1, 9), []
    shapes = np.array([1 + t, np.sin(3 * t)])
    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=(n, 2)).cumsum(0) @ shapes + rng.normal(0, 0.1, (n, 9))
        model = fm.MixturePrediction(fm.FData(y, t, 1900 + np.arange(n)), 1, transform=None)
        lower, upper = (end.values[-1] for end in model.forecast(lead).interval(0.9))
        futures = y[-1] + rng.normal(0, np.sqrt(lead), (1000, 2)) @ shapes
        held.append(np.mean((lower <= futures) & (futures <= upper)))
    assert 0.8 < np.mean(held) < 0.95
