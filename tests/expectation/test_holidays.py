import numpy as np
import pandas as pd
import pytest

import fdmix as fm
from fdmix.forecast.new_curves import with_holidays
from tests.prediction.test_days import SHAPE, days, noise


def test_a_country_whose_regions_differ_says_so():
    with pytest.warns(fm.DataWarning, match='differ by region.*"GB-'):
        fm.MixturePrediction(days(SHAPE + noise(100, 0)), 1, holidays="GB")


def test_a_sunday_that_is_worked_is_a_working_day():
    x = with_holidays(days(SHAPE + noise(50, 0)), "CN")
    worked, free = pd.Timestamp("2024-02-04"), pd.Timestamp("2024-01-28")  # for the New Year
    assert x.covariates["weekday"][[worked, free]].tolist() == ["Wed", "Sun"]


def test_a_holiday_with_a_new_name_is_like_the_others():
    t, dates = np.arange(24.0), pd.date_range("2024-02-05", "2024-05-06")  # to a bank holiday
    holiday = dates.isin(pd.to_datetime(["2024-03-29", "2024-04-01", "2024-05-06"]))
    rush, parade = (np.exp(-(((t - hour) / 1.5) ** 2)) for hour in (8, 19))
    working = ((dates.day_of_week < 5) & ~holiday)[:, None]
    values = 50 + 60 * working * rush + 10 * holiday[:, None] * parade
    x = fm.FData(values + np.random.default_rng(0).normal(0, 1, values.shape), t, dates)
    with pytest.warns(fm.DataWarning, match="on only 2 curves"):
        mean = fm.MixturePrediction(x[:-1], 2, holidays="GB-ENG").forecast().mean.values[0]
    assert mean[8] < 70  # against 110 on a working day
    assert 55 < mean[19] < 61  # the two parades so far reached 60
