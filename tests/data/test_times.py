import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fdmix as fm
from fdmix import S, T


def labels(x):
    ax = x.plot()
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    return [
        tick.get_text() for tick in ax.get_xticklabels() if low <= tick.get_position()[0] <= high
    ]


@pytest.fixture(scope="module")
def nights():
    stamps = pd.date_range("2024-05-01 06:00", periods=30 * 24, freq="h")
    noise = np.random.default_rng(0).normal(0, 0.1, len(stamps))
    return fm.FData.from_series(pd.Series(stamps.hour + 5 + noise, stamps), origin="06:00")


def test_clock_times_wrap_in_a_day_that_starts_late(nights):
    assert "from 06:00 to 05:00" in repr(nights)
    assert nights.curves[0] == pd.Timestamp("2024-05-01")
    assert_array_equal(nights.restrict(T("03:00")).values[0].round(), [8, 9, 10])
    assert_array_equal(nights.restrict(S("01:00", omega=2)).values[0].round(), [28, 5])
    assert_array_equal(nights("02:00"), nights.values[:, 20])
    assert len(nights.restrict(T("12:00")).restrict(T("08:00")).t) == 18


def test_forecasts_and_backtests_take_the_small_hours(nights):
    forecast = fm.baselines.Ridge(nights[:25]).predict(nights[25].restrict(S("02:00")), T("02:00"))
    assert_array_equal(forecast.mean.values.round(), [[7, 8, 9, 10]])
    result = fm.backtest(fm.baselines.Ridge, nights, cutoffs=["02:00", "22:00"])
    assert_array_equal(result.forecasts["cutoff"], [22, 26])


@pytest.mark.parametrize("step", ["1D", "6h"])
def test_years_line_up_by_calendar_day(step):
    stamps = pd.date_range("2019-01-01", "2021-01-01", freq=step, inclusive="left")
    x = fm.FData.from_series(pd.Series(100 * stamps.month + stamps.day, stamps), "1Y")
    leap_day = x.values[1] == 229
    assert_array_equal(x.values[0], np.where(leap_day, np.nan, x.values[1]))
    assert x.restrict(T("2023-12-25")).values[0, 0] == 1225
    assert "from 1 Jan to 31 Dec" in repr(x)
    assert labels(x)[0] == "Jan"


def test_months_and_weekdays_are_printed_as_such():
    months = pd.date_range("2020-01-01", periods=24, freq="MS")
    x = fm.FData.from_series(pd.Series(months.month, months), "1Y")
    assert "from 1 Jan to 1 Dec" in repr(x)
    assert x.restrict(T("2021-08-01")).values[0, 0] == 8
    hours = pd.date_range("2024-01-01", periods=336, freq="h")
    x = fm.FData.from_series(pd.Series(hours.day_of_week, hours), "1W")
    assert "from Mon to Sun 23:00" in repr(x)
    assert labels(x)[:3] == ["Mon", "Tue", "Wed"]
    assert_array_equal(x.restrict(T("Wed 23:00", kappa=2)).values[0], [2, 3])


@pytest.mark.parametrize(
    "cutoff", ["2024-03-11", datetime.date(2024, 3, 11), np.datetime64("2024-03-11")]
)
def test_dates_can_be_the_grid(cutoff, tmp_path):
    dates = pd.date_range("2024-03-01", periods=20)
    values = np.random.default_rng(0).normal(size=(30, 1)) + np.arange(20)
    x = fm.FData(pd.DataFrame(values, columns=dates))
    assert "from 2024-03-01 to 2024-03-20" in repr(x)
    assert repr(T(cutoff, kappa=3)) == "T('2024-03-11', kappa=3)"
    assert_array_equal(x(cutoff), values[:, 10])
    fm.save(fm.baselines.Ridge(x), tmp_path / "x.nc")
    forecast = fm.load(tmp_path / "x.nc").predict(x[0].restrict(S(cutoff)), T(cutoff, kappa=3))
    assert forecast.mean.values[0] == pytest.approx(values[0, 10:13], abs=0.1)
    long = pd.DataFrame({"curve": "a", "day": dates, "value": values[0]})
    assert_array_equal(fm.FData.from_long(long, t="day").t, x.t)


def test_a_date_is_no_time_of_day(flow):
    with pytest.raises(fm.InputError, match="is a date.*sel"):
        flow.restrict(S("2024-03-11"))


def test_headings_that_are_numbers_are_times():
    assert list(fm.FData(pd.DataFrame([[5, 6, 7]], columns=["1.0", "1.25", "2"])).t) == [1, 1.25, 2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("place", ["IN-MH", "IN-KL", "IN-TN"])
def test_holidays_warn_of_no_year_that_was_not_asked_for(place):
    pytest.importorskip("holidays")
    assert fm.MixturePrediction(fm.datasets.traffic()[:28], 1, holidays=place).k == 1
