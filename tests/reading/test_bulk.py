"""The bulk of a long file must be read as the careful path would read it."""

import io
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdmix as fm
from fdmix.reading import parsing

LATE_ROWS = [
    "",
    " ",
    "{t}",
    "{t}|",
    "{t}|7|a|9",
    "{t}|7",
    "{t}| 7 |a",
    " {t}\xa0|7|a",
    "{t}|'7|a",
    '{t}|="7"|a',
    '"{t}"|"7"|"a|b"',
    '{t}|7|"a\nb"',
    '{t}|7|"never closed',
    '{t}|7|5" pipe',
    '{t}|7|"a""b"',
    "{t}|7|a\r{t}|8|a",
    "{t}|7|straße",
    "\ufeff{t}|7|a",
    "{t}|7\0|a",
    "{t}|NA|a",
    "{t}|12 cars|a",
    "{t}|1e2|a",
    "{t}|1,5|a",
    "{t}|0.123456789012345678901234567890123|a",
    "{t}:30.000000000000000000|7|a",
    "31 Dec 2020 08:00|7|a",
    "2020-02-30 08:00|7|a",
    "# a note",
    "time|flow|site",
    "Total|99|",
]


def outcome(text):
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            found = fm.read_table(io.BytesIO(text.encode()), value="flow", by="site")
            found = {name: (x.values.tobytes(), list(x.curves)) for name, x in found.items()}
        except fm.InputError as error:
            found = str(error)
    return found, [str(each.message) for each in said]


@pytest.fixture(autouse=True, scope="module")
def short_stretches():
    with mock.patch.multiple(parsing, FIRST_CHUNK=200, CHUNK=700):
        yield


@pytest.mark.slow
@settings(max_examples=120)
@given(
    separator=st.sampled_from(",;\t| "),
    form=st.sampled_from(["%Y-%m-%dT%H:%M", "%d.%m.%Y_%H:%M", '"%Y/%m/%d %H:%M"', "%Y%m%d%H%M"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    closed=st.booleans(),
    late=st.dictionaries(st.integers(20, 119), st.sampled_from(LATE_ROWS), max_size=3),
)
def test_both_paths_give_the_same_curves_or_message(separator, form, ending, closed, late):
    stamps = pd.date_range("2020-12-28", periods=120, freq="h").strftime(form)
    lines = [late.get(i, f"{{t}}|{i * 37 % 101}|a").format(t=t) for i, t in enumerate(stamps)]
    text = ending.join(["time|flow|site", *lines]).replace("|", separator) + ending * closed
    with mock.patch.object(parsing, "split_in_bulk", return_value=None):
        careful = outcome(text)
    assert outcome(text) == careful


@pytest.mark.parametrize("row", ["{t},{v}", '"{t}";"{v}";"a;b"', '"{t}"  {v}'])
def test_regular_rows_go_in_bulk(row):
    stamps, separator = (
        pd.date_range("2020", periods=50, freq="min"),
        ";" if ";" in row else row[-4],
    )
    text = "".join(row.format(t=t, v=v) + "\n" for v, t in enumerate(stamps))
    cells = parsing.split_in_bulk(text, separator).to_array()
    assert cells[:, :2].tolist() == np.c_[stamps.astype(str), np.arange(50).astype(str)].tolist()
