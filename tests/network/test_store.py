"""A network in a folder, and its daily round."""

import os
import types
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.cli import main
from fdmix.network import store
from fdmix.storage.packed import pack
from tests.prediction.test_days import SHAPE, days, noise

MODEL = partial(fm.MixturePrediction, k=1, shrinkage=0.7)
ROADS = {name: days(SHAPE + noise(45, i)) for i, name in enumerate(["a", "=b", "c"])}
SETTINGS = types.SimpleNamespace(end=30, series=pd.Series(np.zeros(2000)))


def part(rows, names=ROADS):
    return {name: ROADS[name][rows] for name in names}


def cut(x):
    return x[: SETTINGS.end + int(SETTINGS.series.sum())]


def through_a_helper(x):
    return fm.baselines.Ridge(cut(x))


def from_the_environment(x):
    return fm.baselines.Ridge(x[: int(os.environ["END"])])


def test_a_kept_model_is_used_only_while_every_setting_is_the_same(tmp_path, monkeypatch):
    def fit():
        network = fm.fit_network(part(slice(None), "a"), model=through_a_helper, folder=tmp_path)
        return len(network.models["a"].data)

    assert fit() == 30
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "put_model", None)
        assert fit() == 30
    for name, value, size in (
        ("end", 20, 20),
        ("series", pd.Series(np.arange(2000) == 999) * 1.0, 21),
    ):
        monkeypatch.setattr(SETTINGS, name, value)
        with pytest.warns(fm.FitWarning, match="a setting that it uses"):
            assert fit() == size


def test_a_function_that_reaches_outside_is_always_run_again(tmp_path, monkeypatch):
    monkeypatch.setenv("END", "30")
    fm.fit_network(ROADS, model=from_the_environment, folder=tmp_path)
    monkeypatch.setenv("END", "20")
    with pytest.warns(fm.FitWarning, match="uses os"):
        again = fm.fit_network(ROADS, model=from_the_environment, folder=tmp_path)
    assert len(again.models["a"].data) == 20


def from_a_file(x):
    return fm.baselines.Ridge(x[: len(pd.read_csv("days.csv"))])


def from_a_late_import(x):
    import os

    return fm.baselines.Ridge(x[: int(os.environ["END"])])


@pytest.mark.parametrize(
    ("model", "why"), [(from_a_file, "uses 'read_csv'"), (from_a_late_import, "imports a module")]
)
def test_what_a_pickle_cannot_see_is_found_in_the_code(tmp_path, monkeypatch, model, why):
    def fit(days):
        monkeypatch.setenv("END", str(days))
        (tmp_path / "days.csv").write_text("day\n" + "1\n" * days)
        return fm.fit_network(part(slice(None), "a"), model=model, folder="kept")

    monkeypatch.chdir(tmp_path)
    fit(30)
    with pytest.warns(fm.FitWarning, match=why):
        assert len(fit(20).models["a"].data) == 20


@pytest.fixture
def network(tmp_path):
    return fm.fit_network(part(slice(40)), model=MODEL, folder=tmp_path / "kept")


def test_a_folder_opens_without_its_models(network, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "unpack", None)
    loaded = fm.load(tmp_path / "kept")
    pd.testing.assert_frame_equal(loaded.table, network.table)
    assert list(loaded.models) == list(ROADS)


def test_a_round_gives_each_models_own_numbers(network, tmp_path):
    network.append(part(slice(40, 42)))
    loaded, alone = fm.load(tmp_path / "kept"), MODEL(ROADS["c"][:40]).append(ROADS["c"][40:42])
    own = alone.forecast(2)
    assert_array_equal(loaded.forecast(2).sel(detector="c"), own.mean.values)
    totals = loaded.forecast(2, quantiles=[0.05, 0.95], total=True).sel(detector="c")
    assert_allclose(totals.T, own.total(0.9)[["lower", "upper"]])
    assert len(network.models["c"].data) == 40
    in_memory = fm.fit_network(part(slice(40)), model=MODEL).append(part(slice(40, 42)), n_jobs=2)
    xr.testing.assert_identical(in_memory.forecast(2, n_jobs=2), loaded.forecast(2))


def test_appending_twice_changes_nothing_and_old_files_go(network, tmp_path):
    for day in (40, 41, 42):
        network = network.append(part([day]))
    with pytest.warns(fm.DataWarning, match="already"):
        again = network.append(part([42]))
    pd.testing.assert_frame_equal(again.table, network.table)
    assert len(os.listdir(tmp_path / "kept" / "models")) == 2 * len(ROADS)
    day = ROADS["a"][42]
    for corrected in (day + 1, day.with_values(day.values[:, ::-1])):  # whose sum is the same
        with pytest.warns(fm.FitWarning, match="Cannot append curve 2024-02-12"):
            network.append({"a": corrected})


def test_detectors_come_and_go(network, tmp_path):
    odd = ROADS["=b"][40] + 45 * np.cos(np.arange(24))
    with pytest.warns(fm.FitWarning, match="new: It has no model"):
        network.append({"a": ROADS["a"][40], "=b": odd, "new": ROADS["a"][40]})
    fm.fit_network({"new": ROADS["a"][:41]}, model=MODEL, folder=tmp_path / "kept")
    table = (loaded := fm.load(tmp_path / "kept")).table
    assert table["dead"].to_dict() == {"a": False, "=b": False, "c": True, "new": False}
    assert list(table.index[table["unusual"]]) == ["=b"]
    tomorrow = loaded.forecast()
    assert list(tomorrow["curve"].dt.day) == [11]
    assert_array_equal(tomorrow.sel(detector="c")[0], loaded.models["c"].forecast(2).mean.values[1])


def test_models_that_are_due_are_fitted_again():
    x = days(SHAPE + noise(62, 0))
    with warnings.catch_warnings(action="ignore"):
        network = fm.fit_network({"a": x[:20], "b": x[:20]}, model=MODEL).append({"a": x[20:]})
    assert network.table["needs_refit"].tolist() == [True, False]
    table = network.refit(history=50).table
    assert (table["curves"].tolist(), table["needs_refit"].any()) == ([50, 20], False)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_forecasts_are_written_for_other_programs(network, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("fdmix.network.output._ROWS_AT_ONCE", 20)
    seen = {name: x.restrict(fm.S(12)) for name, x in part([40]).items()}
    network.predict(seen, quantiles=[0.9], to=tmp_path / f"x.{suffix}")
    table = getattr(pd, f"read_{suffix}")(tmp_path / f"x.{suffix}")
    assert list(table) == ["detector", "curve", "t", "mean", "q0.9", "unusual", "time", "dead"]
    assert_allclose(table["q0.9"], network.predict(seen, quantiles=[0.9]).values.ravel())
    assert table["detector"][12] == {"csv": "'=b", "parquet": "=b"}[suffix]


def test_a_damaged_model_costs_one_detector(network, tmp_path):
    file = min((tmp_path / "kept" / "models").iterdir())
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.warns(fm.FitWarning, match="damaged"):
        assert network.forecast().sizes["detector"] == 2


def test_a_network_moves_between_a_file_and_a_folder(network, tmp_path):
    fm.save(network, tmp_path / "x.nc")
    (tmp_path / "other").mkdir()
    with pytest.raises(fm.InputError, match="holds no network"):
        fm.load(tmp_path / "other")
    fm.save(fm.load(tmp_path / "x.nc"), tmp_path / "other")
    xr.testing.assert_identical(fm.load(tmp_path / "other").forecast(), network.forecast())


def test_a_model_of_70_days_is_small(model):
    assert len(pack(model)) < 330_000


def test_the_command_runs_the_round_and_is_safe_to_repeat(tmp_path, capsys):
    def run(rows, names):
        tables = {name: x.to_frame() for name, x in part(rows, names).items()}
        table = pd.concat(tables, names=["id"]).reset_index("id")
        table = table[~((table["curve"] == table["curve"].max()) & (table["t"] >= 18))]
        table.to_csv(tmp_path / "in.csv", index=False)
        flags = "--by id --time curve --time t --k 1 --days 2"
        files = [tmp_path / "kept", tmp_path / "in.csv", "-o", tmp_path / "out.csv"]
        totals = ["--totals", tmp_path / "totals.csv"]
        assert main(["daily", *map(str, files + totals), *flags.split()]) == 0, capsys.readouterr()
        return pd.read_csv(tmp_path / "out.csv"), fm.load(tmp_path / "kept").table[
            "curves"
        ].to_dict()

    assert run(slice(41), "a")[1] == {"a": 40}
    first, curves = run(slice(20, 44), "ac")
    assert curves == {"a": 43, "c": 23}
    assert set(first["curve"]) == {"2024-02-13", "2024-02-14"}
    assert_allclose(first["mean"][:18], ROADS["a"].values[43, :18])
    assert len(pd.read_csv(tmp_path / "totals.csv")) == 4
    pd.testing.assert_frame_equal(run(slice(20, 44), "ac")[0], first)
