"""From a series to curves and back. pandas' own ranges of stamps are the reference."""

import datetime
import pickle
from contextlib import nullcontext

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fdmix as fm

ZONES = ["Europe/Lisbon", "America/Denver", "Australia/Hobart", "Asia/Kolkata", "UTC", None]


def by_the_clock(start, end, freq="h", zone=None):
    """Its values depend on the local clock alone, so that an hour which comes twice agrees."""
    stamps = pd.date_range(start, end, freq=freq, tz=zone, inclusive="left")
    local = stamps.tz_localize(None)
    return pd.Series((local - local[0]) / pd.Timedelta(hours=1) + 1, stamps, name="load")


def assert_same(back, series):
    assert list(back.index) == list(series.index)
    assert [each.utcoffset() for each in back.index] == [each.utcoffset() for each in series.index]
    assert_allclose(back, series)


@given(
    st.sampled_from(ZONES),
    st.sampled_from(["2022-03-10", "2022-03-24", "2022-09-29", "2022-10-27", "2022-11-03 07:00"]),
    st.sampled_from(["h", "20min", "15min"]),
    st.sampled_from([{}, {"origin": "04:00"}, {"period": "1W"}]),
)
def test_a_series_comes_back_as_it_was(zone, start, freq, cutting):
    series = by_the_clock(start, pd.Timestamp(start) + pd.Timedelta(days=16), freq, zone)
    assert_same(fm.FData.from_series(series, **cutting).to_series(), series)


@pytest.mark.parametrize("freq", ["D", "MS"])
def test_years_come_back_with_their_leap_days(freq):
    stamps = pd.date_range("2019-01-01", "2022-12-31", freq=freq)
    series = pd.Series(np.arange(len(stamps)), stamps)
    assert_same(fm.FData.from_series(series, period="1Y").to_series(), series)


@pytest.mark.parametrize(
    "zone",
    [dateutil.tz.gettz("America/Halifax"), datetime.timezone(datetime.timedelta(hours=-3.5))],
)
def test_any_kind_of_zone_is_kept(zone):
    series = by_the_clock("2021-11-05", "2021-11-09", zone=zone)
    assert_same(fm.FData.from_series(series).to_series(), series)


def test_gaps_inside_stay_and_those_at_the_ends_go():
    series = by_the_clock("2024-05-01 05:00", "2024-05-03 09:00")
    series.iloc[30] = np.nan
    assert_same(fm.FData.from_series(series).to_series(), series)


def saved(x, path):
    fm.save(x, path / "x.nc")
    return fm.load(path / "x.nc")


@pytest.mark.parametrize(
    "change",
    [
        lambda x, _: np.log(2 * x + x),
        lambda x, _: x[2:].sel(weekday="Mon"),
        lambda x, _: x.restrict(fm.T(6)).assign(site="a"),
        lambda x, _: x.smooth().derivative(),
        lambda x, _: x - x.mean(),
        lambda x, _: fm.concat([x[:3], x[5:]]),
        lambda x, _: fm.FData.from_xarray(x.to_xarray()),
        lambda x, _: pickle.loads(pickle.dumps(x)),
        lambda x, _: x.project(fm.FPCA(x)),
        lambda x, _: fm.baselines.Ridge(x).forecast(2).interval()[0],
        lambda x, _: fm.MixturePrediction(x, 1).append(x[-1], revise=True).forecast().mean,
        saved,
    ],
)
def test_the_zone_passes_through_every_method(change, tmp_path):
    series = by_the_clock("2023-06-01", "2023-06-25", zone="Pacific/Auckland")
    series = 50 + series % 24 + np.random.default_rng(0).normal(size=len(series))
    found = change(fm.FData.from_series(series), tmp_path)
    assert str(found.to_series().index.tz) == "Pacific/Auckland"


@pytest.mark.parametrize(
    ("zone", "day", "freq", "hours"),
    [
        ("America/Chicago", "2021-11-07", "h", 25),
        ("Australia/Sydney", "2021-10-03", "15min", 23),
        ("Australia/Lord_Howe", "2021-04-04", "30min", 24.5),
    ],
)
def test_a_total_counts_the_hours_that_a_day_really_has(zone, day, freq, hours):
    start, end = pd.Timestamp(day) - pd.Timedelta(days=30), pd.Timestamp(day) + pd.Timedelta(days=1)
    series = by_the_clock(start, end, freq, zone) * 0
    series += 10 + np.random.default_rng(1).normal(0, 0.01, len(series))
    with pytest.warns(fm.DataWarning) if hours > 24 else nullcontext():
        x = fm.FData.from_series(series)
    assert x.total()[-1].item() == pytest.approx(series[day].sum())
    assert x.integrate()[-1].item() == pytest.approx(10 * hours, rel=1e-3)
    forecast = fm.MixturePrediction(x[:-1], 1).forecast()
    assert list(forecast.to_frame(stamps=True).index) == list(series[day].index)
    assert forecast.total()["mean"].item() == pytest.approx(series[day].sum(), rel=1e-3)
    assert forecast.integrate()["mean"].item() == pytest.approx(10 * hours, rel=1e-3)


@pytest.mark.parametrize("zone", ["Europe/Helsinki", "America/Los_Angeles", "Asia/Dubai"])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_files_stamps_come_back(zone, ending, tmp_path):
    series = by_the_clock("2023-10-25", "2023-11-08", zone=zone)
    path = tmp_path / f"x.{ending}"
    getattr(series.rename_axis("time").reset_index(), f"to_{ending}")(path, index=False)
    assert_same(fm.read_table(path).to_series(), series)
    assert_same(fm.read_table(path, tz="Asia/Tokyo").to_series(), series.tz_convert("Asia/Tokyo"))


def test_curves_on_different_clocks_are_joined_with_a_warning():
    east, west = (
        fm.FData.from_series(by_the_clock("2024-01-01", "2024-01-04", zone=zone))
        for zone in ("Asia/Tokyo", "America/Lima")
    )
    with pytest.warns(fm.DataWarning, match="different clocks"):
        fm.concat([east, west])


def test_curves_without_dates_have_no_stamps():
    with pytest.raises(fm.InputError, match="no dates"):
        fm.FData([[1, 2]]).to_series()


def test_times_of_day_print_as_a_clock_and_stay_numbers(flow):
    forecast = fm.baselines.Ridge(flow[:70]).predict(flow[70].restrict(fm.S(16.5)))
    table = forecast.to_frame()
    assert table["t"].iloc[0] == 16.5
    assert "16:30" in repr(table)
    assert "16:30" in table._repr_html_()
    assert "16:30" in repr(fm.S("16:30"))


@pytest.mark.parametrize("rows", [(slice(5), slice(2, 7)), (slice(3), [2, 0, 1])])
def test_arithmetic_between_other_dates_goes_by_position_and_warns(flow, rows):
    a, b = flow[rows[0]], flow[rows[1]]
    with pytest.warns(fm.DataWarning, match="values"):
        assert_allclose((a - b).values, a.values - b.values)
    assert_allclose((a - b.values).values, a.values - b.values)


def test_a_covariate_of_curves_says_where_it_is(flow):
    with pytest.raises(KeyError, match=r"x\.covariate\('speed'\)"):
        flow.assign(speed=flow).covariates["speed"]
