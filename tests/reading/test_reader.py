import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fdmix as fm
from fdmix.reading import sources

FORMS = Path(__file__).parent / "forms"
NAN = np.nan
CLEAN = [[3, 1250.5, NAN, 80], [0, 1100, 975.25, 42]]


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "x.csv").write_text("\n".join(lines), encoding="utf-8")
        return fm.read_table(tmp_path / "x.csv", **options)

    return read


@pytest.mark.parametrize("name", sorted(path.name for path in FORMS.iterdir()))
def test_every_form_gives_the_same_curves(name):
    x = fm.read_table(FORMS / name, stamps="end" if "before_the_end" in name else None)
    assert_array_equal(x.values, CLEAN)
    assert_array_equal(x.t, [0, 6, 12, 18])
    assert list(x.curves.strftime("%F")) == ["2024-03-12", "2024-03-13"]


@pytest.mark.parametrize(
    ("name", "value"),
    [("cp1252.csv", " ZÄHLUNG "), ("cp1251.csv", "интенсивность"), ("no_header.csv", 1)],
)
def test_columns_are_found_by_a_loose_name(name, value):
    assert_array_equal(fm.read_table(FORMS / name, value=value).values, CLEAN)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from(["30min", "1h", "3h"]),
    date=st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%Y", "%Y%m%d"]
    ),
    clock=st.sampled_from(["%H:%M", "%H:%M:%S", "%I:%M %p", "%H:%M:%S-05:00"]),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from(
        [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    blank=st.sampled_from(["", "NA", "null", "#N/A"]),
    quirks=st.sets(st.sampled_from(["title", "trailing", "bare", "shuffled", "split", "packed"])),
)
def test_random_series_in_random_dialects(
    tmp_path_factory, seed, step, date, clock, separator, marks, encoding, blank, quirks
):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2019-01-01") + pd.Timedelta(days=int(rng.integers(2000)))
    stamps = pd.date_range(start, start + pd.Timedelta("14D"), freq=step, inclusive="left")
    values = np.where(rng.random(len(stamps)) < 0.1, NAN, rng.integers(0, 10**6, len(stamps)) / 100)

    def line(stamp, value):
        number = f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
        number = blank if np.isnan(value) else f'"{number}"' if separator in number else number
        when = (separator if "split" in quirks else " ").join(map(stamp.strftime, (date, clock)))
        return f"{when}{separator}{number}"

    lines = list(map(line, stamps, values))
    if "shuffled" in quirks:
        rng.shuffle(lines)
    header = separator.join(["Jour", "Heure", "Débit"] if "split" in quirks else ["Jour", "Débit"])
    lines = (
        ["Comptage routier", ""] * ("title" in quirks) + [header] * ("bare" not in quirks) + lines
    )
    data = "".join(each + separator * ("trailing" in quirks) + "\r\n" for each in lines).encode(
        encoding
    )
    path = tmp_path_factory.getbasetemp() / "dialect"
    path.write_bytes(gzip.compress(data) if "packed" in quirks else data)
    x = fm.read_table(path)
    assert_array_equal(x.values, values.reshape(14, -1))
    assert list(x.curves) == list(stamps.normalize().unique())


def test_one_late_row_settles_the_order_for_every_file(tmp_path):
    (tmp_path / "a.csv").write_text("01/02/2024 00:00,1\n01/02/2024 12:00,2")
    with pytest.raises(fm.InputError, match=r'date_order="dmy" \(2024-02-01.* or date_order="mdy"'):
        fm.read_table(tmp_path / "a.csv")
    assert fm.read_table(tmp_path / "a.csv", date_order="dmy").curves[0].month == 2
    (tmp_path / "b.csv").write_text("01/13/2024 00:00,3")
    assert list(fm.read_table(str(tmp_path / "*.csv")).curves.day) == [2, 13]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["13/01/2024 00:00,1", "14/01/2024 00:00,1", "01/15/2024 00:00,1"], "row 3: '01/15/2024"),
        (
            ["t,v", "2024-01-01 00:00,1", "", "2024-01-01 01:00,12 cars"],
            "row 4, column 'v': '12 cars'",
        ),
        (["t,v", "2024-01-01 00:00,inf"], "'inf' is not a number"),
        (["t,v", "2024-13-45 00:00,1", "2024-01-01 01:00,2"], "row 2"),
        (["t,v", ",1", "2024-01-01 01:00,2"], "row 2"),
        (["t,v", "2024-01-01 00:00,1", "2024-01-01 25:00,2"], "row 3.*time of day"),
        (["t,v", "2024-01-01 00:00,1", "2024-01-0"], "row 3"),
        (["t,v", "2024-01-01 00:00,1,5", "2024-01-01 01:00,2,5"], "row 2 has more"),
        (["t,v", '2024-01-01 00:00,"1', "2024-01-01 01:00,2"], "never closed"),
        (["t;v", "2024-01-01 00:00;1,234", "2024-01-01 01:00;2,345"], "decimal="),
        (["t;v", "2024-01-01 00:00;1,5", "2024-01-01 01:00;2,5", "2024-01-01 02:00;2.5"], "row 4"),
        (["t,a,b", "2024-01-01 00:00,1,2"], "value= from 'a', 'b'"),
        (["t,101,102,103", "2024-01-01 06:00,1,2,3"], "value= from '101'"),
        (["utc,cet,v", "2024-01-01 06:00,2024-01-01 07:00,2"], "time= from 'utc', 'cet'"),
        (["day,lane,v", "2024-01-01,1,2", "2024-01-01,2,3"], r"time=\['day', COLUMN\]"),
        (["t,v"], "no rows"),
        ([""], "empty"),
    ],
)
def test_doubt_is_an_error_that_names_the_row_or_the_option(read, lines, message):
    with pytest.raises(fm.InputError, match=message):
        read(*lines)


def test_what_is_repaired_or_suspect_raises_a_warning(read):
    day = ["t,v", "2024-01-01 00:00,5", "2024-01-01 12:00,7"]
    for last, message in [
        ("2024-01-02 00:00,-1", "row 4.*missing=-1"),
        ("2024-01-02 00:00,9999", "missing=9999"),
        ("2024-01-01 12:00,9", "disagree"),
        ("Total,12", "row 4: 'Total'"),
    ]:
        with pytest.warns(fm.DataWarning, match=message):
            read(*day, last)
    assert (
        len(read(*day, "2024-01-02 00:00,-1.0", "2024-01-02 12:00,ERR", missing=[-1, "err"])) == 1
    )
    assert read(*day, "2024-01-02 00:00,-1", "2024-01-02 12:00,-3").values.min() == -3
    with pytest.warns(fm.DataWarning, match="spreadsheet"):
        assert read("date,v", "45292,1", "45292.5,2").curves[0] == pd.Timestamp("2024-01-01")


def test_files_of_different_quantities_are_not_joined(tmp_path):
    (tmp_path / "a.csv").write_text("t,flow\n2024-01-01 06:00,1")
    (tmp_path / "b.csv").write_text("t,speed\n2024-01-01 12:00,2")
    with pytest.raises(fm.InputError, match="other columns"):
        fm.read_table(tmp_path / "*.csv")
    assert np.nansum(fm.read_table(tmp_path / "*.csv", value=1).values) == 3


def test_whole_numbers_show_that_a_separator_marks_thousands(read):
    assert read("2024-01-01 00:00;987", "2024-01-01 12:00;1.024").values.tolist() == [[987, 1024]]
    assert read("2024-01-01 00:00,987", "2024-01-01 12:00,1.024").values.tolist() == [[987, 1.024]]


def test_time_zones(read):
    lines = [f"2024-03-31T{hour:02d}:00Z,{hour}" for hour in range(3)]
    assert_array_equal(read(*lines).values[0, :4], [0, 1, 2, NAN])
    assert_array_equal(read(*lines, tz="Europe/Berlin").values[0, :5], [NAN, 0, NAN, 1, 2])
    bare = [line.replace("Z", "") for line in lines]
    assert_array_equal(read(*bare, tz=("UTC", "Europe/Berlin")).values[0, :5], [NAN, 0, NAN, 1, 2])
    with pytest.raises(fm.InputError, match="tz="):
        read(*lines, tz="Mars/Olympus")


def test_every_detector_has_both_hours_that_autumn_gives_one_name(read):
    clock = ["01:00", "02:00", "02:00", "03:00"]
    lines = [f"{name},2024-10-27 {time},{n}" for name in "ab" for n, time in enumerate(clock)]
    network = read("id,time,flow", *lines, by="id", tz=("Europe/Berlin", "UTC"))
    for name in "ab":
        assert_array_equal(network[name].values[-1, :3], [1, 2, 3])


def test_stamps_at_the_end_and_sums(read):
    lines = [f"2024-01-01 {hour}:00,{hour}" for hour in range(1, 25)]
    assert_array_equal(read(*lines, stamps="end").values, [np.arange(1, 25)])
    assert_array_equal(read(*lines, stamps="end", step="12h", aggregate="sum").values, [[78, 222]])
    wide = ["day,08:00,16:00,24:00", "2024-01-01,1,2,3"]
    assert_array_equal(read(*wide, stamps="end").t, [0, 8, 16])


def test_rows_of_curves_on_a_grid_of_their_own(read):
    x = read("child,1,1.5,3", "Ann,74,80,95", "Bo,76,,97")
    assert (list(x.curves), list(x.t)) == (["Ann", "Bo"], [1, 1.5, 3])


def test_detectors(read):
    rows = [
        f"{name},2024-01-01 {h}:00,{v}"
        for name, v in [("007", 1), ("dead", ""), ("7", 2)]
        for h in (0, 12)
    ]
    found = read("id,t,v", *rows, by="ID")
    assert list(found) == ["007", "dead", "7"]
    assert_array_equal([x.values[0] for x in found.values()], [[1, 1], [NAN, NAN], [2, 2]])


def test_limits_and_damage(tmp_path, monkeypatch):
    packed = gzip.compress((FORMS / "clean.csv").read_bytes() + b"\n" * 10_000)
    for name, data in {
        "cut.gz": packed[:40],
        "bomb.gz": packed,
        "x.png": b"\x89PNG\0\0\0\r" + bytes(range(256)),
    }.items():
        (tmp_path / name).write_bytes(data)
    monkeypatch.setattr(sources, "MOST_BYTES", 5000)
    for name, message in {
        "cut.gz": "cut short",
        "bomb.gz": "limit",
        "x.png": "not delimited",
        "no*": "No file",
    }.items():
        with pytest.raises(fm.InputError, match=message):
            fm.read_table(tmp_path / name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*repeated stamp", "ignore:The last day", "ignore:.*moved to")
def test_real_exports(shared):
    for case in json.loads((shared / "reference" / "exports.json").read_text(encoding="utf-8")):
        x = fm.read_table(
            [shared / "data" / "exports" / f for f in case["files"]], **case["options"]
        )
        assert x.values.shape == (case["days"], case["points"])
        assert np.isfinite(x.values).sum() == case["observed"]
        assert np.nansum(x.values) == pytest.approx(case["total"], abs=0.01)
        assert list(x.curves[[0, -1]].strftime("%F")) == [case["first_day"], case["last_day"]]


def test_columns_become_covariates_and_keep_the_days_to_come(tmp_path):
    times = pd.date_range("2024-05-01", periods=72, freq="h")
    columns = {"flow": [*range(47), -1, *[None] * 24], "temp": np.arange(72) - 5.0}
    columns |= {"off": np.repeat([0, 1, 0], 24), "term": np.repeat(["a", "b", "b"], 24)}
    pd.DataFrame({"time": times, **columns}).to_csv(tmp_path / "a.csv", index=False)
    options = {"covariates": ["temp", "off", "term"], "missing": -1}
    x = fm.read_table(tmp_path / "a.csv", step="2h", aggregate="mean", **options)
    assert np.isnan(x.values).all(1).tolist() == [False, False, True]
    assert x.covariate("temp").values.ravel().tolist() == list(np.arange(0, 72, 2) - 4.5)
    assert x.covariates.to_dict("list") == {"off": [False, True, False], "term": ["a", "b", "b"]}
    with pytest.raises(fm.InputError, match="covariates='rain'"):
        fm.read_table(tmp_path / "a.csv", value="flow", covariates="rain")
