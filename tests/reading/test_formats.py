"""Files that name their own format, against what its specification says."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from tests.reading.test_loggers import check, read, refusal, rows, series


def channel(truth, unit="kWh", flags=None, suffix="E1"):
    """A 200 record and its days. `flags` has a day's flag, and then its 400 records."""
    lines = [f"200,QB0042,E1B1,1,{suffix},N1,77,{unit},{truth.index.freq.n},"]
    for i, (day, own) in enumerate(truth.groupby(truth.index.date)):
        flag, *events = (flags or {}).get(i, ["A"])
        lines += [f"300,{day:%Y%m%d},{','.join(map(str, own))},{flag},,,20230101120000,", *events]
    return lines


def nem12(*channels):
    return ["100,NEM12,202301010000,FROM,TO", *(line for each in channels for line in each), "900"]


@pytest.mark.parametrize(("step", "count"), [("5min", 288), ("15min", 96), ("30min", 48)])
@pytest.mark.parametrize("named", [True, False])
def test_what_nem12_flags_as_null_is_a_gap(step, count, named):
    truth = series(days=4, step=step)
    null = np.r_[:count, count + 4 : count + 40, 4 * count - 1]
    truth.iloc[null] = 0
    partly = ["V", "400,1,4,A,,", "400,5,40,N,,", f"400,41,{count},A,,"]
    flags = {0: ["N"], 1: partly, 3: ["V", f"400,1,{count - 1},A,,", f"400,{count},{count},N,,"]}
    check(read(nem12(channel(truth, flags=flags))[not named :]), truth.drop(truth.index[null]))


@pytest.mark.parametrize("title", [["My meter"], ["sep=,", "Site,Bog", "", "Sent,2023"]])
def test_a_title_hides_no_format(title):
    truth = series(step="30min")
    check(read([*title, *nem12(channel(truth, flags={0: ["N"]}))]), truth[48:])
    head = ["TOA5,Bog,CR300", "TIMESTAMP,RECORD,Rain", "TS,RN,mm", ",,Tot"]
    check(read([*title, *head, *rows(truth[5:-5], "{b:%F %T},{i},{v}")]), truth[5:-5])


def test_detectors_with_the_numbers_of_records_are_no_nem12():
    lines = [f"{site},2024-03-13,{','.join([str(site)] * 24)}" for site in (200, 300)]
    found = read(["site,date," + ",".join(f"{h:02}:00" for h in range(24)), *lines], by="site")
    assert {name: x.values.mean() for name, x in found.items()} == {"200": 200, "300": 300}


def test_estimates_are_kept_and_mentioned():
    flags = {1: ["E52"], 2: ["V", "400,1,10,S14,1,", "400,11,48,A,,"]}
    check(read(nem12(channel(series(), flags=flags)), ["2 days are flagged"]), series())


@pytest.mark.parametrize(("unit", "size"), [("Wh", 1e3), ("MWH", 1e-3)])
def test_units_are_made_one(tmp_path, unit, size):
    truth = series(days=4)
    first, second = channel((truth[:96] * size).round(6), unit), channel(truth[96:], "KWH")
    check(read(nem12(first, second), ["units differ"]), truth)
    check(read(nem12(first)), truth[:96] * size)
    for name, lines in (("a", first), ("b", second)):
        (tmp_path / name).write_text("\n".join(nem12(lines)))
    with pytest.warns(fm.DataWarning, match="kWh"):
        check(fm.read_table(tmp_path / "*"), truth)


def test_a_meter_that_went_over_to_five_minutes_is_summed():
    truth = series(days=4, step="5min")
    halves = truth.resample("30min").sum().round(1)
    flags = {1: ["V", "400,1,287,A,,", "400,288,288,N,,"]}
    lines = nem12(channel(halves[:96]), channel(truth[576:], flags=flags))
    assert "table=" in refusal(lines)
    check(read(lines, step="30min", aggregate="sum"), halves[:-1])


@pytest.mark.parametrize("fault", ["300,20221112,1,2,3,A,,,,", "400,1,49,N,,"])
def test_a_broken_record_is_refused(fault):
    assert "row 6" in refusal(nem12(channel(series()), [fault]))


def test_nem12_keeps_the_markets_clock_in_summer():
    x = read(nem12(channel(series())), tz="Australia/Sydney")
    assert x.to_series().index[0] == pd.Timestamp("2022-11-08 00:00+10:00")


@pytest.mark.parametrize("step", ["10min", "1h"])
@pytest.mark.parametrize("part", [slice(None), slice(5, -7)])
def test_a_toa5_stamp_ends_all_but_a_sample(step, part):
    truth = series(step=step)[part]
    head = ["TOA5,Bog,CR300,9,Std,CPU:b,1,T", "TIMESTAMP,RECORD,Rain,Top,Now", "TS,RN,mm,C,C"]
    lines = [*head, ",,Tot,Max,Smp", *rows(truth, "{b:%F %T},{i},{v},{v},{v}")]
    later = truth.shift(freq=step)
    both = read(lines, ["no curve for"] * (part.stop is None), value=["Rain", "Now"])
    for x, wanted in (
        (both["Rain"], truth),
        (read(lines, value="Top"), truth),
        (both["Now"], later),
    ):
        check(x, wanted)
    check(read(lines, value="Rain", stamps="start"), later)
    read(lines, ["interval before"], value="Now", covariates="Rain")
    lines[4:6] = [
        line.rsplit(",", 2)[0] + f",{code},1"
        for line, code in zip(lines[4:6], ("INF", -7999), strict=True)
    ]
    check(read(lines, value="Top"), truth[2:])


def epw(truth, minute):
    length = truth.index.freq.nanos // 60e9
    head = ["LOCATION,Ness,-,GBR,Own,1,58.5,-6.2,-3.0,9", "DESIGN CONDITIONS,0", "COMMENTS 1,x"]
    return [*head, f"DATA PERIODS,1,{60 // length:.0f},Data,Tuesday,11/ 8,11/10"] + [
        f"{t:%Y,%m,%d},{t.hour + 1},{minute(t.minute, length):.0f},?9?9,{v},1.5,{v},99000"
        for t, v in truth.items()
    ]


@pytest.mark.parametrize("step", ["5min", "30min", "1h"])
@pytest.mark.parametrize("minute", [np.add, lambda start, _: start], ids=["its end", "from 0"])
@pytest.mark.parametrize("options", [{}, {"stamps": "end", "time": [0, 1, 2, 3], "year": 2022}])
def test_an_epw_record_ends_at_its_minute_of_its_hour(step, minute, options):
    check(read(epw(series(step=step), minute), value=6, **options), series(step=step))


def test_each_epw_field_has_its_own_code_and_the_file_its_zone():
    truth = series(step="1h")
    truth.iloc[[3, 30]] = 99.9, 999
    lines = epw(truth, np.add)
    check(read(lines, ["missing=999"], value=6), truth[truth != 99.9])
    x = read(lines, value=8, tz="UTC").to_series().dropna()
    assert x.index[0] == pd.Timestamp("2022-11-08 03:00Z")
    assert_allclose(x, truth[truth != 999])


def test_solar_services_keep_their_minutes_and_know_their_clock():
    truth = series("2019-06-01 00:30", step="1h")
    head = ["Source,Location ID,Latitude,Longitude,Time Zone", "NSRDB,1,40.5,-108.5,-7"]
    lines = [*head, "Year,Month,Day,Hour,Minute,GHI", *rows(truth, "{a:%Y,%m,%d,%H,%M},{v}")]
    check(read(lines), truth)
    check(read(lines, tz="America/Denver"), truth.shift(freq="1h"))
    truth = truth.shift(freq="-20min")
    lines = ["Latitude (decimal degrees):\t45", "time,P", *rows(truth, "{a:%Y%m%d:%H%M},{v}")]
    text = io.StringIO("\n".join([*lines, "", "P: PV power (W)", "PVGIS (c) European Union"]))
    with pytest.warns(fm.DataWarning, match="were skipped"):
        check(fm.read_table(text, tz="Europe/Rome"), truth.shift(freq="2h"))
