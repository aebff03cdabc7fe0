import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fdmix.data.calendar import Timeline


@pytest.mark.parametrize("frequency", ["D", "B", "W-MON", "12h", "MS", "ME", "QS", "YS", "2D"])
def test_the_calendar_goes_on_as_pandas_does_whatever_is_missing(frequency):
    dates = pd.date_range("2024-01-01", periods=60, freq=frequency)
    timeline = Timeline.of(dates[:50].delete([3, 17, 18]))
    assert timeline.following(dates[49], 10).tolist() == dates[50:].tolist()
    assert_allclose(timeline.positions(dates), np.arange(-49, 11))


def test_labels_that_are_not_one_date_each_have_no_calendar():
    assert Timeline.of(pd.Index([1, 2, 3])) is None
    assert Timeline.of(pd.DatetimeIndex(["2024-01-01", "2024-01-01", "2024-01-02"])) is None
