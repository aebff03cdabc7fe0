"""Stamps come back as they went in: through zones, changes of the clocks, and odd minutes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fdmix as fm
from tests.reading.test_advice import heard
from tests.reading.test_loggers import check, read, refusal, rows, series

pytestmark = pytest.mark.filterwarnings("ignore:.*repeated stamp")


def zoned(start, days, step, zone):
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    stamps = pd.date_range(start, end, freq=step, tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(0).integers(10, 99, len(stamps)), stamps)


@pytest.mark.parametrize(
    ("start", "step"), [("00:30", "1h"), ("00:07", "15min"), ("01:00", "3h"), ("05:45", "1h")]
)
def test_stamps_off_the_hour_stay_there(start, step):
    truth = series(f"2023-02-01 {start}", step=step)
    check(read(rows(truth, "{a:%F %R},{v}")), truth)
    check(read(rows(truth, "{b:%F %R},{v}"), stamps="end", step=step), truth)
    check(fm.FData.from_series(truth), truth)


@pytest.mark.parametrize(
    ("stamps", "period"),
    [
        (pd.date_range("2020-01-31", periods=30, freq="ME"), "1Y"),
        (pd.date_range("2020-01-01 09:00", periods=30), "1W"),
        (
            pd.date_range("2020-01-01 00:20", periods=40, freq="h").insert(0, "2019-12-31 22:00"),
            "1D",
        ),
    ],
)
def test_stamps_that_must_move_are_mentioned(stamps, period):
    with pytest.warns(fm.DataWarning, match="moved to the start"):
        fm.FData.from_series(pd.Series(1.0, stamps), period)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Africa/Cairo", "2024-04-24"),
        ("America/Nuuk", "2022-03-24"),
        ("Asia/Beirut", "2022-03-25"),
        ("America/Havana", "2023-03-10"),
        ("America/Asuncion", "2022-09-29"),
    ],
)
def test_offsets_of_any_zone_come_back(zone, start):
    truth = zoned(start, 5, "1h", zone)
    back = read([f"{t.isoformat()},{v}" for t, v in truth.items()]).to_series()
    assert [t.isoformat() for t in back.index] == [t.isoformat() for t in truth.index]
    assert_array_equal(back, truth)


def test_offsets_of_no_zone_are_mentioned():
    lines = rows(series(), "{a:%FT%T}+0{a.day}:00,{v}")[:96]
    check(read(lines, ["No time zone"]), series()[:96])


@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Lisbon", "2023-03-24"), ("America/Denver", "2021-11-05")]
)
@pytest.mark.parametrize(("step", "form"), [("15min", "end"), ("1h", "start")])
def test_the_zone_that_stamps_are_in_is_accepted(zone, start, step, form):
    truth = zoned(start, 4, step, zone)
    text = "\n".join(rows(truth, "{a:%F %R},{v}" if form == "start" else "{b:%F %R},{v}"))
    x, said = heard(text, tz=zone, stamps=form)
    assert "offset" not in said
    assert_array_equal(x.values, fm.FData.from_series(truth).values)
    assert x.to_series().index.equals(truth.index)


def test_stamps_of_another_clock_are_not_taken_for_the_zones():
    steady = rows(series("2023-03-25", step="1h"), "{a:%F %R},{v}")
    assert "do not follow" in refusal(steady, tz="Europe/Rome")
    read(steady[:24], ["taken to be in Europe/Rome"], tz="Europe/Rome")
    x = read(["time (UTC),v", *steady], tz="Europe/Rome")
    assert x.to_series().index[0] == pd.Timestamp("2023-03-25 00:00Z")


@pytest.mark.parametrize(
    ("zone", "start", "days", "in_order"),
    [
        ("America/Los_Angeles", "2022-11-04", 4, "time"),
        ("Europe/Paris", "2023-10-28", 3, "back"),
        ("America/New_York", "2022-03-01", 260, "number"),
    ],
)
def test_an_hour_25_may_stand_for_the_repeated_one(zone, start, days, in_order):
    truth = zoned(start, days, "1h", zone)
    local = truth.index.tz_localize(None)
    hours = np.where(local.duplicated(), 25, local.hour + 1)
    frame = pd.DataFrame({"date": local.date, "hour": hours, "v": truth.to_numpy()})
    orders = {"time": frame, "back": frame[::-1], "number": frame.sort_values(["date", "hour"])}
    x = fm.read_table(orders[in_order], tz=(zone, "UTC")).to_series()
    assert x.index.equals(truth.index.tz_convert("UTC"))
    assert_array_equal(x, truth)


def test_an_hour_25_that_could_be_either_is_mentioned():
    lines = ["date,hour,v", *(f"2022-11-06,{h},5" for h in range(1, 26))]
    read(lines, ["Hour 25"], tz="America/Chicago")
