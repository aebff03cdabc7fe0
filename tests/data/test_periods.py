from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fdmix as fm


def counting(start, periods, freq, **options):
    index = pd.date_range(start, periods=periods, freq=freq, **options)
    return pd.Series(np.arange(periods, dtype=float), index)


def test_days_are_labelled_by_date_and_weighted_by_the_step():
    x = fm.FData.from_series(counting("2024-05-01", 192, "15min").sample(frac=1, random_state=0))
    assert_array_equal(x.values.ravel(), np.arange(192))
    assert list(x.curves.day) == [1, 2]
    assert x.weights.sum() == 24


def test_clock_changes():
    spring = fm.FData.from_series(counting("2024-03-31", 23, "h", tz="Europe/Berlin"))
    assert_array_equal(spring.values[0, :4], [0, 1, np.nan, 2])
    with pytest.warns(fm.DataWarning, match="2024-10-27 02:00"):
        autumn = fm.FData.from_series(counting("2024-10-27", 25, "h", tz="Europe/Berlin"))
    assert_array_equal(autumn.values[0, :4], [0, 1, 2.5, 4])


def test_other_periods():
    weeks = fm.FData.from_series(counting("2024-05-01", 12, "D"), "1W")
    assert list(weeks.curves.day_name()) == ["Monday", "Monday"]
    assert_array_equal(weeks.values[1], np.arange(5, 12))
    years = fm.FData.from_series(counting("2020-01-01", 36, "MS"), "1Y")
    assert_array_equal(years.values, np.arange(36).reshape(3, 12))
    days = fm.FData.from_series(counting("2023-01-01", 731, "D"), "1Y")
    assert np.isnan(days.values).sum(1).tolist() == [1, 0]


def test_a_partly_observed_interval_is_no_low_count():
    series = counting("2024-05-01", 288, "5min").clip(10, 10).drop(pd.Timestamp("2024-05-01 00:05"))
    assert (fm.FData.from_series(series, step="15min").values == 10).all()
    with pytest.warns(fm.DataWarning, match="1 interval lacked"):
        sums = fm.FData.from_series(series, step="15min", aggregate="sum")
    assert_array_equal(sums.values[0, :2], [np.nan, 30])


@pytest.mark.parametrize(
    "seconds", [[14 * 60], [14 * 60, 13 * 60, 14 * 60, 14 * 60], [2, -3, 0, -1]]
)
def test_stamps_off_the_tick_find_their_interval(seconds):
    series = counting("2024-05-01", 96, "15min")
    series.index += pd.to_timedelta(np.resize(seconds, 96), "s")
    assert_array_equal(fm.FData.from_series(series, step="15min").values, [np.arange(96)])
    with pytest.warns(fm.DataWarning, match="moved") if seconds[0] > 30 else nullcontext():
        assert_array_equal(fm.FData.from_series(series).values, [np.arange(96)])


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (pd.Series([1.0]), {}, "DatetimeIndex"),
        (counting("2024", 0, "h"), {}, "no reading"),
        (counting("2024", 1, "h"), {}, "step"),
        (counting("2024", 9, "D"), {}, "longer period"),
        (counting("2024", 9, "h"), {"step": "7h"}, "equal parts"),
        (counting("2024", 9, "h"), {"step": 15}, "no length of time"),
        (counting("2024", 9, "h"), {"step": "1ms"}, "limit"),
        (counting("2024", 9, "h") / 0, {}, "01:00:00 is infinite"),
    ],
)
def test_bad_series(series, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.FData.from_series(series, **options)
