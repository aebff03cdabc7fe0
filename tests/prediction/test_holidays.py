import pandas as pd
import pytest

import fdmix as fm
from fdmix.prediction.recipe import with_holidays
from tests.prediction.test_days import SHAPE, days, noise


def test_a_country_whose_regions_differ_says_so():
    with pytest.warns(fm.DataWarning, match='differ by region.*"GB-'):
        fm.MixturePrediction(days(SHAPE + noise(100, 0)), 1, holidays="GB")


def test_a_sunday_that_is_worked_is_a_working_day():
    x = with_holidays(days(SHAPE + noise(50, 0)), "CN")
    worked, free = pd.Timestamp("2024-02-04"), pd.Timestamp("2024-01-28")  # for the New Year
    assert x.covariates["weekday"][[worked, free]].tolist() == ["Wed", "Sun"]
