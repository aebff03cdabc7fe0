import datetime
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.io import schema
from tests.io import kinds

FORMAT_1 = Path(__file__).parent / "format1"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())


@pytest.fixture(scope="module")
def objects():
    return kinds.build()


@pytest.mark.parametrize("name", EXPECTED)
def test_a_round_trip_changes_nothing(objects, name, tmp_path):
    fm.save(objects[name], tmp_path / "x.nc")
    loaded = fm.load(tmp_path / "x.nc")
    assert_array_equal(kinds.behaviour(loaded), kinds.behaviour(objects[name]))
    assert str(loaded.summary()) == str(objects[name].summary())


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_opens_for_good(name):
    """Never write these files again: a later format gets a folder of its own."""
    loaded = fm.load(FORMAT_1 / f"{name}.nc")
    assert_allclose(kinds.behaviour(loaded), np.array(EXPECTED[name], dtype=float), rtol=1e-6)
    assert loaded.summary().title
    assert type(getattr(loaded, "update", lambda: loaded)()) is type(loaded)


def test_every_kind_has_a_kept_file():
    assert set(schema.PUBLIC) <= set(EXPECTED)


@pytest.mark.parametrize(
    "labels",
    [
        ["né", "", "=1+1"],
        [2**60, 1, 1],
        [0.5, 1.5, -1],
        [1, "a", datetime.date(2024, 1, 1)],
        pd.DatetimeIndex(["1700-01-01", "2024-01-01 12:00:00.000001", "2024-01-02"]),
    ],
)
def test_labels_and_covariates_of_any_type(labels, tmp_path):
    x = fm.FData(np.eye(3), curves=labels)
    x = x.assign(**{"a/b c": labels, "values": [True, False, True], "band": pd.cut([1, 2, 3], 2)})
    fm.save(x, tmp_path / "x.nc")
    pd.testing.assert_frame_equal(fm.load(tmp_path / "x.nc").covariates, x.covariates)


def test_plain_xarray_shows_the_curves(flow, model, tmp_path):
    fm.save(model, tmp_path / "x.nc")
    values = xr.load_dataset(tmp_path / "x.nc")["values"]
    assert_array_equal(values.sel(curve="2024-01-15", t=12), flow.values[7, 48])
    assert values["holiday"].sum() == 4


def test_another_process_forecasts_identically(flow, model, tmp_path):
    fm.save(model, tmp_path / "model.nc")
    script = (
        "import fdmix as fm; x = fm.datasets.traffic()[70:].restrict(fm.S(9));"
        "fm.save(fm.load('model.nc').predict(x).sample(5), 'paths.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    here = model.predict(flow[70:].restrict(fm.S(9))).sample(5)
    assert_array_equal(fm.load(tmp_path / "paths.nc").values, here.values)


@pytest.mark.parametrize("death", ["raise KeyboardInterrupt", "os._exit(9)"])
def test_a_write_that_dies_halfway_loses_nothing(flow, tmp_path, death):
    fm.save(flow, tmp_path / "x.nc")
    script = f"""
import os, xarray, fdmix as fm
whole = xarray.Dataset.to_netcdf
def half(self, path, **options):
    whole(self, path, **options)
    os.truncate(path, os.path.getsize(path) // 2)
    {death}
xarray.Dataset.to_netcdf = half
fm.save(fm.datasets.traffic(seed=1), "x.nc")
"""
    assert subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True
    ).returncode
    assert_array_equal(fm.load(tmp_path / "x.nc").values, flow.values)
    assert len(os.listdir(tmp_path)) == (1 if "raise" in death else 2)


def test_cut_changed_foreign_and_newer_files(tmp_path):
    path, whole = tmp_path / "x.nc", (FORMAT_1 / "FPCA.nc").read_bytes()
    middle = whole.index(fm.load(FORMAT_1 / "FPCA.nc").mean.values.astype(">f8").tobytes())
    for data in [
        *(whole[:n] for n in (0, 2, 60, len(whole) // 2, -200)),
        whole[:middle] + b"\1" + whole[middle + 1 :],
    ]:
        path.write_bytes(data)
        with pytest.raises(ValueError, match="cut short or damaged"):
            fm.load(path)
    path.write_text("timestamp,value")
    with pytest.raises(ValueError, match="not written by fdmix"):
        fm.load(path)
    for attrs, message in (({}, "not written by fdmix"), ({"fdmix_format": 99}, "upgrade")):
        xr.Dataset(attrs=attrs).to_netcdf(path, engine="scipy")
        with pytest.raises(ValueError, match=message):
            fm.load(path)


def test_a_part_of_ones_own_is_refused_whole(clusters, tmp_path):
    class Even:
        def __init__(self, clusters):
            pass

        def membership(self, partial):
            return np.full((len(partial), 3), 1 / 3)

    with pytest.raises(fm.InputError, match="Even is not one of fdmix's own"):
        fm.save(
            fm.MixturePrediction(clusters, classifier=Even, regression="flr"), tmp_path / "x.nc"
        )
    assert not os.listdir(tmp_path)
