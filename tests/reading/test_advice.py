"""Whatever call a refusal offers is pasted, and must give the values that the table was made of."""

import ast
import io
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fdmix as fm
from fdmix.cli.output import as_flags
from tests.reading.test_loggers import ISO, refusal, rows, series


def heard(text, **options):
    """The curves or None, and all that was said."""
    source = io.StringIO(text) if isinstance(text, str) else text
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            return fm.read_table(source, **options), " ".join(str(w.message) for w in said)
        except fm.InputError as error:
            return None, str(error)


def offered(message):
    if not (found := re.search(r"fm\.read_table\(.*\)", message)):
        return None
    return {k.arg: ast.literal_eval(k.value) for k in ast.parse(found[0]).body[0].value.keywords}


DECOYS = {
    "station": lambda t, site, rng: 4100 + 37 * site,
    "hr_no": lambda t, site, rng: t.hour + 1,
    "slot_no": lambda t, site, rng: 100 * t.hour + t.minute,
    "jday": lambda t, site, rng: t.day_of_year,
    "wd": lambda t, site, rng: t.day_of_week,
    "seq": lambda t, site, rng: 90_210 + np.arange(len(t)),
    "src": lambda t, site, rng: rng.choice([1, 4, 7], len(t)),
    "ok": lambda t, site, rng: (rng.random(len(t)) < 0.9) * 1,
    "lat": lambda t, site, rng: 51.25 + site,
    "daily": lambda t, site, rng: np.where(t.hour + t.minute == 0, rng.random(len(t)), np.nan),
}
VALUES = {
    "smooth": lambda n, rng: (20 + rng.normal(size=n).cumsum()).round(2),
    "counts": lambda n, rng: rng.poisson(40, n),
    "few counts": lambda n, rng: rng.poisson(0.4, n),
    "showers": lambda n, rng: (rng.gamma(1, 2, n) * (rng.random(n) < 0.15)).round(2),
}
TIMES = {
    "stamp": lambda t: {"when": t.strftime("%F %R")},
    "apart": lambda t: {"date": t.strftime("%d %b %Y"), "clock": t.strftime("%R")},
    "unheaded": lambda t: {"date": t.strftime("%F"), "kl": 60 * t.hour + t.minute},
    "with another": lambda t: {
        "taken": t.strftime("%F %R"),
        "sent": (t.normalize() + pd.Timedelta("30h")).strftime("%F %R"),
    },
}


def table(seed, step, days, sites, kind, time, decoys, order):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2021-01-01") + pd.Timedelta(days=int(rng.integers(900)))
    stamps = pd.date_range(start, start + pd.Timedelta(days=days), freq=step, inclusive="left")
    truth = np.array([VALUES[kind](len(stamps), rng) for _ in range(sites)])
    t, site = stamps.repeat(sites), np.tile(np.arange(sites), len(stamps))
    columns = {name: DECOYS[name](t, site, rng) for name in sorted(decoys)} | TIMES[time](t)
    columns |= {"x": truth.T.ravel()} | ({"place": np.array([*"abc"])[site]} if sites > 1 else {})
    frame = pd.DataFrame({name: np.asarray(each) for name, each in columns.items()})
    frame = frame[rng.permutation(frame.columns)]
    at = {
        "time": slice(None),
        "site": np.argsort(site, kind="stable"),
        "back": slice(None, None, -1),
    }
    return frame.iloc[at[order]].to_csv(index=False), truth.reshape(sites, days, -1)


def holds(x, truth):
    found = [each.values for each in (x.values() if isinstance(x, dict) else [x])]
    return len(found) == len(truth) and all(
        any(np.array_equal(each, own) for each in found) for own in truth
    )


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from(["15min", "30min", "1h"]),
    days=st.integers(2, 9),
    sites=st.integers(1, 3),
    kind=st.sampled_from(list(VALUES)),
    time=st.sampled_from(list(TIMES)),
    decoys=st.sets(st.sampled_from(list(DECOYS)), min_size=1, max_size=4),
    order=st.sampled_from(["time", "site", "back"]),
)
def test_an_offered_call_gives_the_known_values(seed, step, days, sites, kind, time, decoys, order):
    text, truth = table(seed, step, days, sites, kind, time, decoys, order)
    x, said = heard(text)
    assert x is None
    if (options := offered(said)) is not None:
        assert holds(heard(text, **options)[0], truth), said


@pytest.mark.parametrize("decoy", DECOYS)
@pytest.mark.parametrize(("sites", "step", "time"), [(1, "30min", "apart"), (3, "1h", "stamp")])
def test_the_only_measurement_is_offered(decoy, sites, step, time):
    text, truth = table(1, step, 9, sites, "counts", time, {decoy}, "time")
    options = offered(heard(text)[1])
    assert options["value"] == "x"
    assert holds(heard(text, **options)[0], truth)


@pytest.mark.parametrize("time", ["unheaded", "with another"])
def test_the_only_time_that_makes_a_grid_is_offered(time):
    text, truth = table(2, "15min", 5, 1, "smooth", time, set(), "time")
    assert holds(heard(text, **offered(heard(text)[1]))[0], truth)


def test_one_message_names_every_option_and_guesses_none():
    truth = series("2022-03-04", step="6h")
    lines = ["t;a;b", *rows(truth, "{a:%d/%m %R};{v:.3f};{i}"), "07/03 00:00;ERR;1"]
    doubts = refusal(lines, stamps="start").split("\n")
    options = ("value=", "missing=", "decimal=", "year=", "date_order=")
    assert all(option in doubt for option, doubt in zip(options, doubts, strict=True))
    said = refusal(lines, stamps="start", decimal=".", year=2022, date_order="dmy")
    assert_array_equal(heard("\n".join(lines), **offered(said))[0].values.ravel(), truth)
    assert as_flags(said.split("\n")[-1]) == (
        "For example: --value a --missing ERR --stamps start --date-order dmy --decimal . --year "
        "2022"
    )


@pytest.mark.parametrize(
    "lines",
    [
        ["t,a,b", *rows(series(), ISO + ",1"), "2022-13-45 00:00,1,2"],
        ["t,flow,speed", *rows(series(), ISO + ",1{v}")],
        ["utc,local,v", *rows(series(), "{a:%F %R},{b:%F %R},{v}")[::2]],
        [
            "day,lane,v",
            *(f"2024-01-{d},{n},{d * n % 17}" for d in range(10, 30) for n in (1, 2, 3)),
        ],
    ],
    ids=["another fault", "two measurements", "two clocks", "lanes are no hours"],
)
def test_no_call_is_offered_that_might_be_wrong(lines):
    assert offered(refusal(lines)) is None


def test_names_are_not_advised_as_codes_for_no_reading():
    lines = [f"2024-01-{d},{site},0.{d * 7 % 31}" for d in range(10, 30) for site in "ab"]
    assert "missing=" not in refusal(["date,site,share", *lines])


@pytest.mark.parametrize("cell", ["", "NA", "{v} kWh", "${v}"])
@pytest.mark.parametrize("decoy", ["41", "{a.hour}"])
def test_an_identifier_is_not_read_in_silence_for_want_of_plain_readings(cell, decoy):
    lines = ["t,code,use", *rows(series(), f"{{a:%F %R}},{decoy},{cell}")]
    assert "'code' does not vary like a measurement" in heard("\n".join(lines))[1]
    assert heard("\n".join(["t,use,note", *rows(series(), f"{ISO},{cell}")]))[1] == ""


def test_full_columns_are_listed_first():
    truth = series(step="1h")
    rare = {f"peak{i}": truth.where(truth.index.hour == 5) for i in range(40)}
    said = heard(pd.DataFrame({"unit": 1, **rare, "wind": truth, "gust": truth + 3}))[1]
    assert "from 'wind', 'gust', 'peak0'" in said


@pytest.mark.parametrize(
    "form", ["r{name}-{{i}},{name},{{a:%F %R}},{{v}}", "0,0,{{a:%F %R}},{{v}}"]
)
def test_files_of_several_counters_ask_for_by(form):
    packed, names = io.BytesIO(), (12, 7, 405, 66)
    with zipfile.ZipFile(packed, "w") as archive:
        for name in names:
            archive.writestr(
                f"{name}.csv", "\n".join(rows(series(seed=name), form.format(name=name)))
            )
    said = heard(io.BytesIO(packed.getvalue()), value=3)[1]
    by = ast.literal_eval(re.search(r"by=(\S+?)\.", said)[1])
    found = heard(io.BytesIO(packed.getvalue()), value=3, by=by)[0]
    for name in names:
        assert_array_equal(found[str(name)].values.ravel(), series(seed=name))
