import datetime
import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.data.fitted import state_of
from fdmix.prediction.default.forward import Default
from fdmix.storage import packed
from fdmix.storage.kinds import KINDS
from tests.storage import kinds
from tests.storage.answers import answers, thinned

NAMES = kinds.NAMES
FORMAT_1 = Path(__file__).parents[1] / "io" / "format1"
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())
FORMAT_2, FORMAT_3 = FORMAT_1.with_name("format2"), FORMAT_1.with_name("format3")
EXPECTED_LATER = {
    f"{folder.name}/{name}": numbers
    for folder in (FORMAT_2, FORMAT_3)
    for name, numbers in json.loads((folder / "expected.json").read_text()).items()
}
ANSWERS = json.loads(FORMAT_1.with_name("answers.json").read_text())


#: The default of format 1 has no terms, so its `forecast` fits some, by the present rules.
FITS_TO_FORECAST = ("format1/MixturePrediction.nc", "format3/MixturePrediction-from1.nc")


@pytest.fixture(scope="module")
def objects():
    return kinds.build() | kinds.joint() | kinds.toolbox()


@pytest.fixture(scope="module")
def file_of(objects, tmp_path_factory):
    """Saves each object once, when it is first asked for."""
    folder = tmp_path_factory.mktemp("kinds")

    def saved(name):
        if not (path := folder / f"{name}.nc").exists():
            fm.save(objects[name], path)
        return path

    return saved


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_round_trip_changes_nothing(objects, name, file_of):
    loaded = fm.load(file_of(name))
    assert_array_equal(kinds.behaviour(loaded), kinds.behaviour(objects[name]))
    assert str(loaded.summary()) == str(objects[name].summary())


@pytest.mark.parametrize("name", NAMES)
def test_packing_changes_nothing(objects, name):
    loaded = packed.unpack(packed.pack(objects[name]))
    assert_array_equal(kinds.behaviour(loaded), kinds.behaviour(objects[name]))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_replaced(flow, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(fm.InputError, match="pipe or a device"):
        fm.save(flow, tmp_path / "pipe")


@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_opens_for_good(name):
    """Never write these files again: a later format gets a folder of its own."""
    loaded = fm.load(FORMAT_1 / f"{name}.nc")
    found, expected = kinds.behaviour(loaded), np.array(EXPECTED[name], dtype=float)
    sound = np.ones(len(found), dtype=bool)
    # Some were wrong: in a batch, a curve with a gap at an end took the other curves' window.
    if name in ("Ridge", "MixturePrediction-paper"):
        sound.reshape(5, 2, 3)[:, 0] = False
        alone = loaded.predict(loaded.data[0].restrict(fm.S(0.5)), fm.T(0.5))
        assert_allclose(found[~sound], kinds.behaviour(alone))
    if name == "SubspaceClusters":
        sound = ~np.isnan(loaded.data.values[:, [0, -1]]).any(1).repeat(2)
    assert_allclose(found[sound], expected[sound], rtol=1e-6)
    assert loaded.summary().title
    assert type(getattr(loaded, "update", lambda: loaded)()) is type(loaded)


@pytest.mark.parametrize("path", EXPECTED_LATER)
def test_later_formats_open_for_good(path):
    """Nor these, of which each "store" is a network's folder."""
    loaded, expected = fm.load(FORMAT_1.parent / path), np.array(EXPECTED_LATER[path], dtype=float)
    assert_allclose(kinds.behaviour(loaded), expected, rtol=1e-5, atol=1e-7)
    assert loaded.summary().title


def test_every_kind_has_a_kept_file_of_format_3():
    assert {f"format3/{name}.nc" for name in NAMES} <= set(EXPECTED_LATER)


def test_every_kept_file_has_its_numbers():
    kept = {f"{path.parent.name}/{path.name}" for path in FORMAT_1.parent.glob("format*/*.nc")}
    assert kept <= {f"format1/{name}.nc" for name in EXPECTED} | set(EXPECTED_LATER)
    assert {path for path in kept if "Prediction" in path} <= set(ANSWERS)


def assert_only_sums_differ(network, found, expected, question):
    """Those releases wrongly took a sum's dependence at every lead for that of the first."""
    asked = {"quantiles": [0.1, 0.9], "total": question == "forecast totals"}
    with warnings.catch_warnings(action="ignore", category=fm.FdmixWarning):
        like = network.forecast(3, sums={"all": list(network.models)}, **asked)
    is_member = thinned((like["detector"] != "all").broadcast_like(like).values.ravel()) == 1
    assert is_member.mean() > 0.4
    assert_allclose(found[is_member], expected[is_member], rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("saved_again", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("path", ANSWERS)
def test_a_kept_model_answers_for_good(path, saved_again, tmp_path):
    """Nor these numbers. A "-from2" is a model of format 2 that was loaded and saved again."""
    model = fm.load(FORMAT_1.parent / path)
    if saved_again:
        fm.save(model, tmp_path / "x.nc")
        model = fm.load(tmp_path / "x.nc")
    found = answers(model)
    for question, numbers in ANSWERS[path].items():
        if path in FITS_TO_FORECAST and question.startswith("forecast"):
            continue
        expected = np.array(numbers, dtype=float)
        if isinstance(model, fm.Network) and question in ("forecast limits", "forecast totals"):
            assert_only_sums_differ(model, found[question], expected, question)
            continue
        assert_allclose(found[question], expected, rtol=1e-5, atol=1e-7, err_msg=question)


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize(
    "path",
    [
        "format1/MixturePrediction.nc",
        "format2/MixturePrediction-driven.nc",
        "format2/MixturePrediction-screened.nc",
        "format3/MixturePrediction-from2-appended.nc",
    ],
)
def test_an_earlier_model_goes_by_the_present_rules_from_its_first_append(path, tmp_path):
    old = fm.load(FORMAT_1.parent / path)
    x = old.data[-1]
    day = fm.FData(x.values, x.t, x.curves + pd.Timedelta(days=1)).assign(
        **{name: column.to_numpy() for name, column in x.covariates.items()}
    )
    fm.save(old.append(day), tmp_path / "x.nc")
    later = state_of(fm.load(tmp_path / "x.nc")).mixture
    assert type(state_of(old).mixture.default) is not Default
    assert type(later.default) is Default
    again = later.recipe.estimator.fit(later.clustering)
    assert_allclose(again.factors.factor, later.default.factors.factor, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("folder", [FORMAT_2, FORMAT_3], ids=["format2", "format3"])
def test_a_kept_folder_can_go_on(folder, tmp_path):
    network = fm.load(shutil.copytree(folder / "store", tmp_path / "store"))
    assert list(network.failures) == ["empty"]
    network.append({"a": kinds.curves()[21]})
    assert len(fm.load(tmp_path / "store").models["a"].data) == 22


@pytest.mark.parametrize("name", EXPECTED)
def test_a_format_1_file_can_be_saved_again(name, tmp_path):
    fm.save(old := fm.load(FORMAT_1 / f"{name}.nc"), tmp_path / "x.nc")
    assert_array_equal(kinds.behaviour(fm.load(tmp_path / "x.nc")), kinds.behaviour(old))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_xarray_opens_every_file_and_the_manual_names_every_array(name, file_of):
    manual = (Path(__file__).parents[2] / "docs" / "file-format.md").read_text()
    with xr.open_datatree(file_of(name), engine="h5netcdf") as tree:
        arrays = {str(name) for node in tree.subtree for name in node.data_vars}
    assert arrays
    for array in arrays - {"cluster", "term", "heat", "heat_weight", "size", "truth"}:
        assert f"`{re.sub(r'_[0-9]+$', '_i', array)}(" in manual


def test_every_kind_has_a_sample(objects):
    assert set(KINDS) <= set(NAMES) == set(objects)


@pytest.mark.parametrize(
    "labels",
    [
        ["né", "", "=1+1"],
        [2**60, 1, 1],
        [0.5, 1.5, -1],
        ["a\0b", "\u202e", "two\nlines"],
        pd.to_timedelta([1, 2, 3], unit="h"),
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


@pytest.mark.slow
def test_another_process_forecasts_identically(flow, model, tmp_path):
    fm.save(model, tmp_path / "model.nc")
    script = (
        "import fdmix as fm; x = fm.datasets.traffic()[70:].restrict(fm.S(9));"
        "fm.save(fm.load('model.nc').predict(x).sample(5), 'paths.nc')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    here = model.predict(flow[70:].restrict(fm.S(9))).sample(5)
    assert_array_equal(fm.load(tmp_path / "paths.nc").values, here.values)


@pytest.mark.slow
@pytest.mark.parametrize("death", ["raise KeyboardInterrupt", "os._exit(9)"])
def test_a_write_that_dies_halfway_loses_nothing(flow, tmp_path, death):
    fm.save(flow, tmp_path / "x.nc")
    script = f"""
import os, fdmix as fm
def die(*arguments, **options):
    print("halfway", flush=True)
    {death}
os.fsync = die  # the scratch file is written, and not yet in place
fm.save(fm.datasets.traffic(seed=1), "x.nc")
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.returncode
    assert b"halfway" in run.stdout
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


def test_no_cut_and_no_changed_byte_of_format_2_goes_unnoticed(objects, tmp_path):
    path = tmp_path / "x.nc"
    fm.save(objects["FPCA"], path)
    whole = path.read_bytes()
    for at in [*range(8, len(whole), 211), *range(len(whole) - 80, len(whole), 7)]:
        for data in (whole[:at], whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]):
            path.write_bytes(data)
            with pytest.raises(ValueError, match="cut short or damaged"):
                fm.load(path)
    for attrs, message in (({}, "not written by fdmix"), ({"fdmix_format": 99}, "upgrade")):
        xr.Dataset(attrs=attrs).to_netcdf(path, engine="h5netcdf")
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


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
def test_a_loaded_model_takes_new_days_as_the_saved_one_does(objects, tmp_path):
    model, x = objects["MixturePrediction-driven"], kinds.curves()
    fm.save(model, tmp_path / "x.nc")
    one, other = (m.append(x[20]).forecast(3) for m in (model, fm.load(tmp_path / "x.nc")))
    fm.save(other, tmp_path / "days.nc")
    for forecast in (other, fm.load(tmp_path / "days.nc")):
        assert_array_equal(forecast.sample(5).values, one.sample(5).values)
        pd.testing.assert_frame_equal(forecast.total(), one.total())


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize("name", ["MixturePrediction", "MixturePrediction-paper", "Ridge"])
def test_a_model_of_format_1_takes_new_days(name, tmp_path):
    old = fm.load(FORMAT_1 / f"{name}.nc")
    x = old.data
    later = fm.FData(x.values[:9], x.t, x.curves[:9] + pd.Timedelta(days=22))
    later = later.assign(**{k: v.to_numpy()[:9] for k, v in x.covariates.items()})
    fm.save(old.append(later), tmp_path / "x.nc")
    forecast = fm.load(tmp_path / "x.nc").forecast(2)
    assert forecast.mean.curves[0] == pd.Timestamp("2024-02-01")
    assert (forecast.interval()[0] < forecast.interval()[1]).all()
    assert old.forecast(1).mean.curves[0] == pd.Timestamp("2024-01-23")
