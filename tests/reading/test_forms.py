"""The same two days, written in the ways of many sources, must come back the same."""

import datetime
import gzip
import io
import threading
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fdmix as fm
from fdmix.reading import parsing, sheets

ENDS = "mark the end"


def read(lines, says=None, **options):
    """`says` is part of the one warning that is expected."""
    with warnings.catch_warnings(record=True, action="always") as said:
        x = fm.read_table(io.StringIO("\n".join(lines)), **options)
    assert [says in str(each.message) for each in said if says] == [True] * len(said)
    assert bool(said) == bool(says)
    return x


def truth(minutes):
    starts = pd.date_range("2024-05-13", "2024-05-15", freq=f"{minutes}min", inclusive="left")
    return starts, starts + pd.Timedelta(minutes=minutes), 100 + 7 * np.arange(len(starts))


def check(x, minutes):
    assert list(x.curves.strftime("%F %R")) == ["2024-05-13 00:00", "2024-05-14 00:00"]
    assert_array_equal(x.t, np.arange(0, 1440, minutes) / 60)
    assert_array_equal(x.values.ravel(), truth(minutes)[2])


def minute(t):
    return 60 * t.hour + t.minute


def serial(t):
    return (t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


# The step; the header; a row from its interval's start and end; options; part of any warning.
LONG = {
    "ENTSO-E": (15, "MTU (CET/CEST)", lambda a, b: f"{a:%d.%m.%Y %R} - {b:%d.%m.%Y %R}", {}, None),
    "ENTSO-E, with zones": (
        60,
        "MTU",
        lambda a, b: f"{a:%d/%m/%Y %T} (CEST) - {b:%d/%m/%Y %T} (CEST)",
        {"stamps": "end"},
        None,
    ),
    "ISO intervals": (60, "t", lambda a, b: f"{a:%FT%RZ}/{b:%FT%RZ}", {}, None),
    "a date and a range": (30, "when", lambda a, b: f"{a:%F %R}-{b:%R}", {}, None),
    "a column of ranges": (15, "Date,Interval", lambda a, b: f"{a:%F},{a:%R} - {b:%R}", {}, None),
    "ranges of hours": (
        60,
        "Datum,Stunde",
        lambda a, b: f"{a:%F},{a:%H}-{a.hour + 1:02}",
        {},
        None,
    ),
    "from and to": (
        15,
        "Datum von,Datum bis",
        lambda a, b: f"{a:%d.%m.%Y %R},{b:%d.%m.%Y %R}",
        {},
        None,
    ),
    "start and end": (
        15,
        "Datum,Anfang,Ende",
        lambda a, b: f"{a:%d.%m.%Y},{a:%R},{b:%R}",
        {},
        None,
    ),
    "AEMO": (5, "REGION,SETTLEMENTDATE", lambda a, b: f"VIC1,{b:%Y/%m/%d %T}", {}, ENDS),
    "ERCOT": (60, "Hour Ending", lambda a, b: f"{a:%m/%d/%Y} {a.hour + 1:02}:00", {}, ENDS),
    "ERCOT, in two columns": (
        60,
        "OperDay,HourEnding",
        lambda a, b: f"{a:%m/%d/%Y},{a.hour + 1:02}:00",
        {},
        ENDS,
    ),
    "hours and intervals": (
        15,
        "Delivery Date,Delivery Hour,Delivery Interval",
        lambda a, b: f"{a:%F},{a.hour + 1},{a.minute // 15 + 1}",
        {},
        None,
    ),
    "PJM": (
        60,
        "datetime_beginning_utc,datetime_beginning_ept",
        lambda a, b: f"{a + pd.Timedelta(hours=4):%m/%d/%Y %r},{a:%m/%d/%Y %r}",
        {"time": "datetime_beginning_ept"},
        None,
    ),
    "National Grid": (
        30,
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD",
        lambda a, b: f"{a:%d-%b-%Y},{minute(a) // 30 + 1}",
        {},
        None,
    ),
    "periods from 0": (
        15,
        "d,k",
        lambda a, b: f"{a:%F},{minute(a) // 15}",
        {"time": ["d", "k"]},
        None,
    ),
    "periods, said to be ends": (
        30,
        "date,period",
        lambda a, b: f"{a:%F},{minute(a) // 30 + 1}",
        {"stamps": "end"},
        None,
    ),
    "BASt": (
        60,
        "Zst,Datum,Stunde",
        lambda a, b: f"9001,{a:%y%m%d},{a.hour + 1:02}",
        {"value": "v"},
        ENDS,
    ),
    "day first in digits": (60, "date,hour", lambda a, b: f"{a:%d%m%Y},{a.hour}", {}, None),
    "hours in the digits": (60, "MESS_DATUM", lambda a, b: f"{a:%Y%m%d%H}", {}, None),
    "00:00 closes its date": (30, "date,time", lambda a, b: f"{a:%F},{b:%R}", {}, ENDS),
    "all parts": (30, "Year,Month,Day,Hour,Minute", lambda a, b: f"{a:%Y,%m,%d,%H,%M}", {}, None),
    "parts in any order": (
        60,
        "No,HOUR,DAY,MONTH,YEAR",
        lambda a, b: f"1,{a:%H,%d,%b,%Y}",
        {"value": "v"},
        None,
    ),
    "unnamed parts": (
        30,
        "a,b,c,d,e,f",
        lambda a, b: f"{a:%Y,%m,%d,%H,%M,%S}",
        {"time": [*"abcdef"]},
        None,
    ),
    "day of the year": (
        30,
        "year,doy,hhmm",
        lambda a, b: f"{a:%Y,%j},{int(f'{a:%H%M}')}",
        {},
        None,
    ),
    "minutes": (20, "date,time", lambda a, b: f"{a:%F},{minute(a)}", {}, None),
    "seconds": (60, "date,seconds", lambda a, b: f"{a:%F},{60 * minute(a)}", {}, None),
    "hhmmss": (30, "date,time", lambda a, b: f"{a:%F,%H%M%S}", {}, None),
    "fractions": (30, "date,time", lambda a, b: f"{a:%F},{minute(a) / 1440}", {}, None),
    "serial days": (15, "Datum", lambda a, b: f"{serial(a):.8f}", {}, "spreadsheet"),
    "Unix milliseconds": (
        60,
        "Time",
        lambda a, b: f"{a.timestamp() * 1e3:.0f}",
        {},
        "milliseconds",
    ),
    "Unix nanoseconds": (
        60,
        "clk",
        lambda a, b: f"{a.timestamp():.0f}000000000",
        {"time": "clk"},
        "nano",
    ),
    "a name outranks dates": (
        60,
        "made,clk",
        lambda a, b: f"2020-01-{a.day} 08:00,{a.timestamp():.0f}",
        {"time": 1},
        "Unix",
    ),
}


@pytest.mark.parametrize("name", LONG)
@pytest.mark.parametrize("dress", ["plain", "title", "capitals and tabs"])
def test_a_row_for_each_reading(name, dress):
    minutes, header, row, options, says = LONG[name]
    lines = [f"{header},v", *(f"{row(a, b)},{v}" for a, b, v in zip(*truth(minutes), strict=True))]
    if dress == "title":
        lines = ["Exported,2024-06-01", "", *lines]
    if dress == "capitals and tabs":
        lines = [line.upper().replace(",", "\t") for line in lines]
    check(read(lines, says, **options), minutes)


WIDE = {
    "ranges": (60, lambda a, b: f"{a:%-I:%M}-{b:%-I:%M%p}", None),
    "bare ranges": (60, lambda a, b: f"{a.hour}-{a.hour + 1}", None),
    "ranges in digits": (30, lambda a, b: f"{a:%H%M}-{b:%H%M}", None),
    "V00": (15, lambda a, b: f"V{minute(a) // 15:02}", None),
    "hh_0": (30, lambda a, b: f"hh_{minute(a) // 30}", None),
    "Period 1": (30, lambda a, b: f"Period {minute(a) // 30 + 1}", None),
    "hour_00": (60, lambda a, b: f"hour_{a:%H}", None),
    "HE1": (60, lambda a, b: f"HE{a.hour + 1}", ENDS),
    "1 to 24": (60, lambda a, b: f"{a.hour + 1}", ENDS),
    "kWh_0030": (30, lambda a, b: f"kWh_{minute(a) // 60 + (a.minute > 0):02}{b:%M}", ENDS),
    "to 0:00": (30, lambda a, b: f"{b:%-H:%M}", ENDS),
}


def wide(minutes, heading, before="id,date", date=lambda day: f"7,{day:%F}"):
    starts, ends, values = truth(minutes)
    half = len(starts) // 2
    lines = [",".join([before, *map(heading, starts[:half], ends)])]
    return lines + [",".join([date(starts[i]), *map(str, values[i : i + half])]) for i in (0, half)]


@pytest.mark.parametrize("name", WIDE)
def test_a_row_for_each_day(name):
    minutes, heading, says = WIDE[name]
    check(read(wide(minutes, heading), says), minutes)
    check(read(wide(minutes, heading, "year,month,day", lambda d: f"{d:%Y,%m,%d}"), says), minutes)


def test_headings_may_run_backwards():
    lines = [",".join(line.split(",")[::-1]) for line in wide(30, WIDE["to 0:00"][1])]
    check(read(lines, ENDS), 30)


@pytest.mark.parametrize("names_first", [False, True])
@pytest.mark.parametrize("options", [{}, {"time": "Date"}])
def test_a_row_of_times_beside_a_row_of_names(names_first, options):
    names, *rows = wide(15, WIDE["V00"][1], "Site,Date", lambda d: f"0970,{d:%d/%m/%Y} 0:15")
    times = wide(15, lambda a, b: f"{a:%R}", ",Start Time")[0]
    header = [names, times] if names_first else [times, names]
    check(read([*header, *rows], by="site", **options)["0970"], 15)


def test_several_sets_of_numbered_columns_need_a_choice():
    flows, speeds = (wide(60, lambda a, b, stem=stem: f"{stem}_{a:%H}") for stem in ("flow", "mph"))
    lines = [f"{a},{b.split(',', 2)[2]}" for a, b in zip(speeds, flows, strict=True)]
    with pytest.raises(fm.InputError, match="value= from 'mph', 'flow'"):
        read(lines)
    check(read(lines, value="flow"), 60)


def test_settings_and_units_under_the_header():
    starts, _, values = truth(60)
    rows = [
        f"{i},{a:%FT%T},EGV,,{v}" for i, (a, v) in enumerate(zip(starts, values, strict=True), 13)
    ]
    settings = [f"{i},,Alert,Low,70" for i in range(1, 13)]
    x = read(["Index,Timestamp,Event,Kind,Glucose", *settings, *rows], "12 rows", value="glucose")
    check(x, 60)
    rows = [f"{a},{v}" for a, v in zip(starts, values, strict=True)]
    assert read(["time,load", ",kW", *rows]).name == "load"


def test_minutes_that_are_readings_are_no_part_of_the_time():
    lines = ["date,hour,minutes", *(f"2024-05-13,{h},{h + 5}" for h in range(24))]
    assert_array_equal(read(lines).values, [np.arange(5, 29)])


@pytest.mark.parametrize("heading", ["Local Time at End of Hour", "period_end", "EndTime", "Ende"])
def test_a_heading_alone_shows_the_ends(heading):
    lines = [f"{heading},v", *(f"2024-05-13 {h}:00,{h}" for h in range(5, 9))]
    assert read(lines, ENDS).values[0, 4] == 5


def test_spaces_may_separate_the_parts_of_a_date():
    rows = [f"{a:%Y %m %d  %H %M} {v}" for a, _, v in zip(*truth(30), strict=True)]
    check(read(["YY  MM DD hh mm WSPD", *rows]), 30)


def test_a_stated_convention_outranks_the_evidence():
    lines = ["Hour Ending,v", *(f"2024-05-13 {h}:00,{h}" for h in range(1, 25))]
    assert read(lines, stamps="start").values[0, 1] == 1


def test_periods_of_part_of_a_day_need_their_length():
    lines = ["date,period,v", *(f"2024-05-13,{n},{n}" for n in range(1, 13))]
    with pytest.raises(fm.InputError, match="step="):
        read(lines)
    assert_array_equal(read(lines, step="30min").values[0, :12], range(1, 13))


@pytest.mark.parametrize(
    ("zone", "minutes", "day"),
    [
        ("Europe/London", 30, "2024-03-30"),
        ("Europe/London", 30, "2024-10-26"),
        ("Europe/Paris", 60, "2024-03-30"),
        ("Europe/Paris", 15, "2024-10-26"),
        ("America/New_York", 60, "2024-11-02"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*repeated stamp", "ignore:Hour 25")
def test_periods_are_counted_through_a_change_of_the_clocks(zone, minutes, day):
    end = pd.Timestamp(day) + pd.Timedelta(days=3)
    starts = pd.date_range(day, end, freq=f"{minutes}min", tz=zone, inclusive="left")
    series = pd.Series(np.arange(len(starts)), starts)
    frame = pd.DataFrame(
        {
            "date": starts.date,
            "hour": series.groupby(starts.date).cumcount().values + 1,
            "v": series.values,
        }
    )
    with pytest.warns(fm.DataWarning, match=f"{zone}|repeated"):
        assert_array_equal(fm.read_table(frame).values, fm.FData.from_series(series).values)
    in_utc = fm.read_table(frame, tz=(zone, "UTC")).values
    assert_array_equal(in_utc[~np.isnan(in_utc)], series)


def test_a_day_that_is_too_long_for_any_zone_is_refused():
    with pytest.raises(fm.InputError, match="2024-05-13 last longer.*tz="):
        read(["date,period,v", *(f"2024-05-13,{n},1" for n in range(1, 51))])


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("written", ["start", "the clock at the end", "the start plus an hour"])
def test_local_stamps_cross_a_change_of_the_clocks(day, order, written):
    starts, hour = pd.date_range(day, periods=72, freq="h", tz="UTC"), pd.Timedelta(hours=1)
    local = (
        (starts + hour * int("clock" in written)).tz_convert("America/Chicago").tz_localize(None)
    )
    frame = pd.DataFrame({"t": local + hour * int("plus" in written), "v": range(72)})[::order]
    stamps = "start" if written == "start" else "end"
    x = fm.read_table(frame, tz=("America/Chicago", "UTC"), stamps=stamps)
    assert_array_equal(x.values.ravel(), range(72))


@given(st.integers(2, 11), st.sampled_from([24, 99]), st.booleans())
def test_days_that_run_past_midnight_keep_their_order(first, wrap, long):
    hours = [f"{h % wrap:02}:00" for h in range(first, first + 24)]
    values, days = np.arange(72).reshape(3, 24), ["2024-05-13", "2024-05-14", "2024-05-15"]
    frame = pd.DataFrame(values, pd.Index(days, name="date"), pd.Index(hours, name="time"))
    lines = (frame.stack().rename("v") if long else frame).to_csv().splitlines()
    x = read(lines, "keep their date" if long and wrap == 24 else None)
    assert_array_equal(x.values, values)
    assert (x.t[0], list(x.curves.strftime("%F"))) == (first, days)


def test_repeats_name_the_columns_that_tell_detectors_apart():
    rng, starts = np.random.default_rng(0), truth(60)[0]
    rows = [
        f"{a},{rng.integers(90)},{site},{side},{rng.integers(900)}"
        for site in (11, 12, 13) for side in "NS" for a in starts
    ]  # fmt: skip
    lines = ["t,mph,site,side,v", *rows]
    with pytest.warns(fm.DataWarning, match=r"by=\['site', 'side'\]|disagree") as said:
        fm.read_table(io.StringIO("\n".join(lines)), value="v")
    assert "by=" in str(said[0].message)
    assert list(read(lines, value="v", by=["site", "side"]))[:2] == ["11 / N", "11 / S"]


def test_oddities_are_mentioned():
    rows = [f"{a},{v}" for a, v in zip(truth(60)[0], range(48), strict=True)]
    read([*rows, "1970-01-01 00:00:00,3"], "first 1970-01-01 00:00, lay far")
    read([f"{a},-1" for a in truth(60)[0]], "missing=-1")
    with pytest.warns(fm.DataWarning, match="every 7 minutes|moved to the start"):
        fm.read_table(
            pd.Series(1.0, pd.date_range("2024-05-13", periods=900, freq="7min")), stamps="start"
        )


def workbook(rows, formats=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for place, written in (formats or {}).items():
        for cell in book.active[place][1:]:
            cell.number_format = written
    book.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("written", ["hh:mm", "[h]:mm", "General"])
def test_a_workbook_keeps_24_00_and_its_zeros(written):
    days = [datetime.date(2024, 5, 13), datetime.date(2024, 5, 14)]
    rows = [[day, (h + 1) / 24, h % 3 == 0, h % 2] for day in days for h in range(24)]
    file = workbook([["date", "time", "checked", "v"], *rows], {"B": written})
    assert_array_equal(fm.read_table(file, stamps="end").values, [[0, 1] * 12] * 2)


def test_a_workbook_has_times_for_headings_and_a_formula():
    rows = [
        ["date", *(np.arange(1, 25) / 24)],
        [20240513, *range(24)],
        [20240514, "=1+1", *range(23)],
    ]
    with pytest.warns(fm.DataWarning, match="1 formula with no stored value, first in B3"):
        x = fm.read_table(workbook(rows, {1: "hh:mm"}), stamps="end")
    assert_array_equal(x.values, [range(24), [np.nan, *range(23)]])


def test_frames_series_and_open_files():
    starts, _, values = truth(60)
    series = pd.Series(values, starts, name="v")
    by_day = pd.DataFrame(values.reshape(2, 24), starts[::24], starts[:24].time)
    apart = pd.DataFrame({"day": starts.normalize(), "t": starts - starts.normalize(), "v": values})
    bare = pd.DataFrame(zip(starts, values, strict=True))
    packed = io.BytesIO(gzip.compress(series.to_csv().encode("utf-16")))
    for source in (series, series.tz_localize("Asia/Tokyo"), by_day, apart, bare, packed):
        check(fm.read_table(source), 60)


def test_dates_as_headings_become_the_grid():
    x = read(["place,13/05/2024,14/05/2024,16/05/2024", "a,1,2,3", "b,4,5,6"])
    assert_array_equal(x.restrict(fm.T("2024-05-14")).values, [[2, 3], [5, 6]])


def test_covariates_follow_a_late_origin():
    stamps = pd.date_range("2024-05-13 04:00", periods=48, freq="h")
    frame = pd.DataFrame({"v": range(48), "shift": ["a"] * 24 + ["b"] * 24}, stamps)
    x = fm.read_table(frame, covariates="shift", origin="04:00")
    assert x.covariates["shift"].tolist() == ["a", "b"]


def test_verbose_says_what_was_decided(capsys):
    read(
        ["date,period,v,w", *(f"2024-05-13,{n},1,2" for n in range(1, 49))], value="2", verbose=True
    )
    said = " ".join(capsys.readouterr().out.split())
    for fact in ("value: 'v'", "'period', as numbered periods", "step: 30 minutes", "unused: 'w'"):
        assert fact in said


def test_too_many_rows_are_refused_before_they_are_read(monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 1000)
    monkeypatch.setattr(parsing, "join_batches", None)
    with pytest.raises(fm.InputError, match="limit of 1,000 rows"):
        read(["2024-05-13 00:00,1"] * 2000)


def test_reading_on_threads_leaves_the_warning_filters_alone():
    data = workbook([["t", "v"], *zip(truth(60)[0], range(48), strict=True)]).getvalue()
    fm.read_table(io.BytesIO(data))
    before, found = list(warnings.filters), []

    def work():
        for _ in range(5):
            fm.read_table(io.BytesIO(data))
            found.append(list(warnings.filters))

    threads = [threading.Thread(target=work) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(found) == 20
    assert list(warnings.filters) == before
