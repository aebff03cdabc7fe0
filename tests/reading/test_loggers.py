"""Files of meters and loggers: where the table lies, what dates it, and which values to doubt."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.reading.reader import read_memberships


def read(lines, says=(), **options):
    """`says` has part of each warning that is expected."""
    with warnings.catch_warnings(record=True, action="always") as said:
        x = fm.read_table(io.StringIO("\n".join(lines)), **options)
    assert len(said) == len(says), [str(each.message) for each in said]
    assert all(part in str(each.message) for part, each in zip(says, said, strict=True))
    return x


def refusal(lines, **options):
    with pytest.raises(fm.InputError) as error:
        read(lines, **options)
    return str(error.value)


def series(start="2022-11-08", days=3, step="30min", seed=0):
    stamps = pd.date_range(
        start, periods=days * (pd.Timedelta("1D") // pd.Timedelta(step)), freq=step
    )
    return pd.Series(np.random.default_rng(seed).integers(100, 900, len(stamps)) / 10, stamps)


def rows(truth, form):
    """In a form, `a` is the start of the interval, `b` its end, and `v` the reading."""
    step = truth.index[1] - truth.index[0]
    return [form.format(a=a, b=a + step, v=v, i=i) for i, (a, v) in enumerate(truth.items())]


def check(x, truth):
    found = x.to_series().dropna()
    assert_array_equal(found.index.tz_localize(None), truth.index)
    assert_allclose(found, truth)


ISO = "{a:%F %R},{v}"
ABOVE = {
    "units": (["Date,Power,Wind", "dd.mm.yyyy hh:mm,kW,m/s"], "{a:%d.%m.%Y %R},{v},{i}.5"),
    "units in brackets": (["Zeitpunkt;Power;Wind", "[MEZ];[kW];[m/s]"], "{a:%F %R};{v};{i}.5"),
    "units first": (["UTC,W,%", "Moment,Power,Wind"], ISO + ",{i}.5"),
    "types": (["when,Power,Wind", "string,float64,int32", "-,kW,mph"], ISO + ",{i}.5"),
    "formats": (["DATE_TIME\tPower\tWind", "20d\t14n\t10s"], "{a:%F %R}\t{v}\t{i}.5"),
    "a logger": (
        [
            "TOA5,Roof,CR6,771,Std.9,CPU:x,4410,Half",
            "TIMESTAMP,RECORD,Power,Wind",
            "TS,RN,Watts,meters/second",
            ",,Avg,WVc",
        ],
        '"{b:%F %T}",{i},{v},{i}.5',
    ),
    "metadata": (
        ["Site,Owner,Kind,Region,Height", "Oslo,Acme,Mast,North,12", "t,Power,Wind"],
        ISO + ",{i}.5",
    ),
    "metadata as wide": (["Station,Name,Town", "A1,Mast,Oslo", "Time,Power,Wind"], ISO + ",{i}.5"),
    "limits": (["Time,Power,Wind", "Unit,kW,m/s", "Max,500,40", "Min,0,0"], ISO + ",{i}.5"),
    "a dated preamble": (
        ["Exported,2023-01-05 10:00,7", "Logger,X,1", "id,Time,Power,Wind"],
        "a,{a:%F %R},{v},{i}.5",
    ),
    "a first date": (["2023-01-05,3,4,5,6", "Time,Power,Wind"], ISO + ",{i}.5"),
    "comments": (
        ["#YY MM DD hh mm Power Wind", "#yr mo dy hr mn degC m/s"],
        "{a:%Y %m %d %H %M} {v}  {i}.5",
    ),
}


@pytest.mark.parametrize("name", ABOVE)
def test_the_header_is_the_row_of_names(name):
    above, form = ABOVE[name]
    lines = above + rows(series(), form)
    assert "'Power', 'Wind'" in refusal(lines)
    check(read(lines, value="Power"), series())


@pytest.mark.parametrize(
    "preamble",
    [
        ["Logger 7", "Place,Oslo,59.9,10.7,23,x,y,z", "Serial,88"],
        ["a,b,c,d,e,f,g", "INTERVAL,30"],
        ["Start,2022-11-08,End,2022-11-10,Rows,144"],
    ],
)
@pytest.mark.parametrize(
    "form", ["{a:%F},{a:%R},{v}", "{a:%Y,%m,%d,%H,%M},{v}", "{a:%d,%m,%Y,%H%M},{v}"]
)
def test_there_may_be_no_header_under_any_preamble(preamble, form):
    check(read(preamble + rows(series(), form)), series())


STAMPS = {
    "a colon": ("time,v", "{a:%Y%m%d:%H%M},{v}"),
    "a dash": ("time,v", "{a:%Y%m%d-%H%M%S},{v}"),
    "dots": ("Klo;Pvm;v", "{a:%H.%M.%S;%d.%m.%y};{v}"),
    "dots in one": ("t;v", "{a:%d.%m.%Y %H.%M.%S};{v}"),
    "pairs": ("End date,End time,Start date,Start time,v", "{b:%F,%R},{a:%F,%R},{v}"),
    "pairs in brackets": (
        "Date (from),Time (from),Date (to),Time (to),v",
        "{a:%F,%R},{b:%F,%R},{v}",
    ),
    "pairs in any tongue": ("Alkaa,Klo,Loppuu,Klo,v", "{a:%F,%R},{b:%F,%R},{v}"),
    "stamps in any tongue": ("Od,Do,v", "{a:%F %R},{b:%F %R},{v}"),
    "letters": ("Yr,M,D,HH,MM,v", "{a:%Y,%m,%d,%H,%M},{v}"),
    "German letters": ("T;M;J;S;M;v", "{a:%d;%m;%Y;%H;%M};{v}"),
    "month first": ("M,D,Y,H,N,S,v", "{a:%m,%d,%y,%H,%M},0,{v}"),
    "French letters": ("AN,MS,JR,H,MN,v", "{a:%Y,%m,%d,%H,%M},{v}"),
    "a day of the year": ("Y,JD,HM,v", "{a:%Y,%j,%H%M},{v}"),
    "beside a date": ("Date,H,M,v", "{a:%F,%H,%M},{v}"),
}


@pytest.mark.parametrize("name", STAMPS)
@pytest.mark.parametrize(
    "truth", [series(), series("2019-12-30", 15, "10min")], ids=["short", "long"]
)
def test_the_time_is_found(name, truth):
    header, form = STAMPS[name]
    options = {"value": "v"} if name == "month first" else {}
    if name == "dots" and len(truth) < 200:
        options = {"date_order": "dmy"}
    check(read([header, *rows(truth, form)], **options), truth)


@pytest.mark.parametrize("start", ["2021-03-12", "2021-12-30"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date/Time,v", " {a:%m/%d  %T},{v}"),
        ("when,v", "{a:%b %d %R},{v}"),
        ("when,v", "{a:%d %b %R},{v}"),
        ("Tag;Zeit;v", "{a:%d.%m.;%R};{v}"),
        ("Mo,Da,Hr,Mi,v", "{a:%m,%d,%H,%M},{v}"),
        ("day,month,time,v", "{a:%d,%m,%R},{v}"),
        ("DOY,hour,minute,v", "{a:%j,%H,%M},{v}"),
    ],
)
def test_dates_without_a_year_take_one(start, header, form):
    lines = [header, *rows(series(start), form)]
    assert "year=" in refusal(lines)
    check(read(lines, year=2021), series(start))


def test_a_typical_year_becomes_one_year():
    truth = series("2001-01-30", 4, "1h")
    lines = [f"{1990 + 7 * t.month},{t:%m,%d,%H},{v}" for t, v in truth.items()]
    check(read(lines, year=2001), truth)
    assert "29 February" in refusal(rows(series("2020-02-28"), ISO), year=2021)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("month,v", "{a:%Y-%m},{v}"),
        ("period,v", "{a:%YM%m},{v}"),
        ("date,v", "{a:%Y%m},{v}"),
        ("when,v", "{a:%b %Y},{v}"),
        ("when,v", "{a:%m/%Y},{v}"),
        ("year,month,v", "{a:%Y,%m},{v}"),
        ("Year,Month,v", "{a:%Y,%B},{v}"),
        ("Y,M,v", "{a:%Y,%m},{v}"),
    ],
)
def test_a_year_and_a_month_make_yearly_curves(header, form):
    truth = series()[:48].set_axis(pd.date_range("2007", periods=48, freq="MS"))
    lines = [header, *rows(truth, form)]
    assert "period='1Y')" in refusal(lines)
    x = read(lines, period="1Y")
    assert_array_equal(x.values, truth.to_numpy().reshape(4, 12))
    assert list(x.curves.year) == [2007, 2008, 2009, 2010]


def test_months_can_be_the_headings():
    months = pd.date_range("2007", periods=12, freq="MS").strftime("%b")
    x = read([",".join(["Year", *months]), *(f"{y}{',1.5' * 12}" for y in (1990, 1991))])
    assert (list(x.curves), list(x.t)) == (["1990", "1991"], [*range(1, 13)])


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("America/Chicago", "2023-03-11"),
        ("Europe/London", "2021-03-27"),
        ("Australia/Sydney", "2022-10-01"),
    ],
)
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("offsets", [True, False])
def test_an_end_stamp_in_spring_belongs_before_the_change(zone, day, step, offsets):
    truth = series(day, step=step)
    truth.index = pd.date_range(day, periods=len(truth), freq=step, tz=zone)
    lines = rows(truth, "{b:%FT%T%z},{v}" if offsets else "{b:%F %T},{v}")
    check(read(lines, () if offsets else ["go forward"], stamps="end"), truth.tz_localize(None))


def records(channels, events=False):
    lines = ["100,NEM12,202301010000,FROM,TO"]
    for meter, suffix, truth in channels:
        lines.append(f"200,{meter},E1B1,{suffix},{suffix},N1,0042,kWh,{truth.index.freq.n},")
        for day, own in truth.groupby(truth.index.date):
            lines.append(f"300,{day:%Y%m%d},{','.join(map(str, own))},A,,,20230101120000,")
            lines += ["400,1,20,A,,", "500,O,S01,20230101120000,"] * events
    return [*lines, "900"]


def test_records_of_other_types_are_passed_over():
    truth = series(step="15min")
    halves = [("2001010100", "E1", truth[:96]), ("2001010100", "E1", truth[96:])]
    check(read(records(halves, events=True)), truth)
    unnamed = [line.replace("NEM12", "OTHER") for line in records(halves, events=True)]
    check(read(unnamed, ["other types"]), truth)
    check(read(records([("QB01", "E1", series(days=1))])), series(days=1))


def test_channels_are_chosen_or_all_taken():
    use, export = series(), series(step="5min", seed=1)
    lines = records([("NM1", "E1", use), ("NM1", "B1", export)])
    assert 'by="table"' in refusal(lines)
    check(read(lines, table="B1"), export)
    check(read(lines, table=0), use)
    for found, truth in zip(read(lines, by="table").values(), (use, export), strict=True):
        check(found, truth)
    assert "names none" in refusal(lines, table="Q1")


def test_records_may_have_headers_of_their_own():
    lines = [
        "C,REPORT,OPERATOR,2023/01/01",
        "I,GRID,1,SETTLEMENTDATE,LOAD",
        *rows(series(), "D,GRID,1,{a:%F %R},{v}"),
    ]
    lines += [
        "I,MARKET,1,SETTLEMENTDATE,PRICE",
        *rows(series(seed=1), "D,MARKET,1,{a:%F %R},{v}"),
        "C,END OF REPORT,290",
    ]
    check(read(lines, value="PRICE"), series(seed=1))


def test_short_names_in_the_first_column_are_no_types():
    lines = [
        "ID,time,v",
        *(each for name in ("NY", "CA", "TX") for each in rows(series(), f"{name},{ISO}")),
    ]
    assert list(read(lines, by="ID")) == ["NY", "CA", "TX"]


@pytest.mark.parametrize("header", [["Date;Time;Use"], ["Date;Time;Use", ";;kWh"], []])
def test_tables_below_one_another(header):
    def table(title, truth):
        return [title, *header, *rows(truth, "{a:%F;%R};{v}"), ""]

    gas, water = series(), series(seed=1)
    check(read(table("Meter 2022-11-08", gas[:48]) + table("Meter 2022-11-09", gas[48:])), gas)
    check(read(table("Week one", gas[:48]) + table("Week two", gas[48:]), ["joined"]), gas)
    both = table("Gas", gas) + table("Water", water)
    assert "table= from 'Gas', 'Water'" in refusal(both)
    check(read(both, table="water"), water)
    assert list(read(both, by="table")) == ["Gas", "Water"]
    check(read(table("Meter", gas) + table("Meter", water), table="2"), water)


def test_a_column_chooses_its_table():
    lines = [
        "Time,Flow",
        *rows(series(), ISO),
        "Total,12",
        "Time,Speed,Lane",
        *rows(series(seed=1), ISO + ",a"),
    ]
    assert "table=" in refusal(lines)
    check(read(lines, value="Speed"), series(seed=1))


@pytest.mark.parametrize(
    ("level", "spread", "code"),
    [(12, 8, -200), (900, 200, -200), (1010, 4, 0), (20, 3, 85), (40, 9, 6553.5), (50, 12, -7777)],
)
def test_a_repeated_code_is_doubted(level, spread, code):
    truth = pd.Series(np.random.default_rng(0).normal(level, spread, 144).round(1), series().index)
    read(rows(truth, ISO))
    truth.iloc[[5, 6, 90]] = code
    read(rows(truth, ISO), [f"missing={code}"])
    check(read(rows(truth, ISO), missing=code), truth[truth != code])


@pytest.mark.slow
def test_real_extremes_are_not_doubted():
    rng = np.random.default_rng(0)
    for _ in range(10):
        for values in (
            rng.poisson(3, 480),
            rng.lognormal(0, 1.5, 480).round(),
            rng.normal(3, 2, 480).round(),
        ):
            read(rows(pd.Series(values, series(days=10).index), ISO))


def meter(use, start=5000.0):
    """The register at the start of each interval, and at the end of the last."""
    stamps = use.index.append(use.index[-1:] + use.index.freq)
    return pd.Series(start + np.r_[0, use.cumsum()], stamps).round(1)


@pytest.mark.parametrize("order", [1, -1])
def test_a_running_total_is_doubted_and_turned_into_use(order):
    lines = rows(meter(series()), ISO)[::order]
    read(lines, ["only its 00:00", "cumulative=True"])
    read(lines, stamps="start", cumulative=False)
    check(read(lines, cumulative=True), series())
    check(read(lines, cumulative=True, step="2h"), series().resample("2h").sum())


def test_a_register_may_roll_over_start_anew_or_drop_out():
    use = series()
    check(read(rows(meter(use, 98_000) % 100_000, ISO), ["falls 1 time"], cumulative=True), use)
    daily = use.groupby(use.index.date).cumsum().round(1)
    read(rows(daily, ISO), ["cumulative=True"])
    check(read(rows(daily, ISO), ["falls 2 times"], cumulative=True, stamps="start"), use[1:])
    for new, lost in ((slice(50, None), [49]), (slice(50, 53), [49, 50, 51, 52])):
        totals = meter(use)
        totals.iloc[new] = (totals.iloc[new] - totals.iloc[50]) * (new.stop is None)
        check(read(rows(totals, ISO), ["falls 1 time"], cumulative=True), use.drop(use.index[lost]))


def test_what_was_used_in_a_gap_is_in_no_interval():
    use = series()
    x = read(rows(meter(use).drop(use.index[30:34]), ISO), ["across 1 gap"], cumulative=True)
    check(x, use.drop(use.index[29:34]))


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_a_total_runs_through_a_change_of_the_clocks(day):
    use = series(step="15min")
    use.index = pd.date_range(day, periods=len(use), freq="15min", tz="Europe/Berlin")
    with warnings.catch_warnings(action="ignore"):
        x = fm.read_table(
            io.StringIO("\n".join(rows(meter(use), "{a:%FT%T%z},{v}"))), cumulative=True
        )
    assert float(x.to_series().sum()) == pytest.approx(use.sum())


def test_each_detector_has_its_own_total():
    lines = [each for name in (1, 2) for each in rows(meter(series(seed=name)), f"m{name},{ISO}")]
    check(read(["id,t,v", *lines], by="id", cumulative=True)["m2"], series(seed=2))


@pytest.mark.parametrize("header", [[], ["site,Y,M,D,H,N,v"], ["site,year,month,day,hour,min,v"]])
def test_an_odd_first_row_is_not_taken_for_a_preamble(header):
    lines = rows(series(), "12,{a:%Y,%m,%d,%H,%M},{v}")
    check(read([*header, f"n/a{lines[0][2:]}", *lines[1:]], value=6), series())


def test_a_short_table_of_sums_may_have_a_dated_title():
    table = io.StringIO("# Made: 2020-01-01\nsum,detector\ncity,a\nCity,b")
    with pytest.warns(fm.DataWarning, match="two sums"):
        assert read_memberships(table) == {"city": ["a"], "City": ["b"]}
