"""Several variables of the same curves."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm


@pytest.fixture(scope="module")
def road(flow):
    speed = fm.FData(100 - flow.values[:30, ::4] / 2, flow.t[::4], flow.curves[:30], name="km/h")
    return fm.FDataset({"flow": flow[:30], "speed": speed}).assign(rain=flow[:30] / 50)


def assert_same(a, b):
    assert list(a.curves) == list(b.curves)
    assert_array_equal(a.t, b.t)
    assert_array_equal(a.weights, b.weights)
    assert_allclose(a.values, b.values)
    pd.testing.assert_frame_equal(
        pd.DataFrame(a.covariates), pd.DataFrame(b.covariates), check_freq=False
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x[3],
        lambda x: x[[5, 1]],
        lambda x: x.sel(weekday="Tue", t=slice(3, 9)),
        lambda x: x.restrict(fm.S("09:30", omega=4)),
        lambda x: x.smooth(2).derivative(),
        lambda x: x.assign(site=lambda own: own.curves.day % 2),
        lambda x: x.groupby("weekday").mean(),
        lambda x: x.groupby("holiday").map(lambda own: own - own.median()),
        lambda x: x.map(np.log1p),
        lambda x: fm.concat([x[20:], x[:2]]),
        lambda x: 3 - np.sqrt(x * x) / x.std(),
        lambda x: x.quantile([0.1, 0.9]),
    ],
)
def test_a_method_does_to_each_variable_what_it_does_to_one(road, change):
    for name, found in change(road).items():
        assert_same(found, change(road[name]))


def test_other_results_are_labelled_by_variable(road):
    assert_array_equal(road.total()["speed"], road["speed"].total())
    assert road.peak().loc["flow"].equals(road["flow"].peak())
    own = road.restrict({"flow": fm.S(6), "speed": fm.S(8)})
    assert (own["flow"].t[-1], own["speed"].t[-1]) == (5.75, 7)
    assert road[["speed"]].keys() == ["speed"]
    table = road.to_frame().set_index(["curve", "t"])
    assert_array_equal(table["speed"].dropna(), road["speed"].values.ravel())


@given(st.permutations("abcdef"), st.integers(4, 6), st.permutations("abcdef"), st.integers(3, 6))
def test_variables_are_matched_by_label(first, m, second, n):
    def curves(labels):
        numbers = [ord(label) for label in labels]
        return fm.FData(np.c_[numbers, numbers], curves=labels).assign(code=numbers)

    with fm.errors.held_warnings() as held:
        both = fm.FDataset({"x": curves(first[:m]), "y": curves(second[:n])})
    assert bool(held) == (set(first[:m]) != set(second[:n]))
    assert both.covariates["code"].tolist() == list(map(ord, both.curves))
    for name, own in (("x", first[:m]), ("y", second[:n])):
        expected = [ord(label) if label in own else np.nan for label in both.curves]
        assert_array_equal(both[name].values[:, 0], expected)


@pytest.mark.parametrize("names", [["flow", "speed"], ["speed"]])
def test_it_comes_back_from_xarray_a_file_and_a_pickle(road, names, tmp_path):
    x = road[names]
    fm.save(x, tmp_path / "x.nc")
    copies = fm.FDataset.from_xarray(x.to_xarray()), pickle.loads(pickle.dumps(x))
    for back in (*copies, fm.load(tmp_path / "x.nc")):
        assert back.keys() == names
        for name in names:
            assert_same(back[name], x[name])
            assert (back[name].name, back[name].t_name) == (x[name].name, x[name].t_name)
            assert_allclose(back[name].covariate("rain").values, x[name].covariate("rain").values)


def test_a_dataset_of_xarrays_own_is_taken():
    parts = {"hip": (("curve", "phase"), np.eye(2)), "knee": (("t", "curve"), np.ones((3, 2)))}
    gait = fm.FDataset(xr.Dataset(parts, {"phase": [0, 0.5], "sex": ("curve", ["f", "m"])}))
    assert (gait["hip"].t.tolist(), gait.sel(sex="m")["knee"].values.shape) == ([0, 0.5], (1, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: fm.FDataset({"a": x["flow"][:5], "b": x["flow"][5:]}), "'a' has no label.*'b'"),
        (lambda x: fm.FDataset({"a": x["flow"], "b": fm.FData([[1]])}), "no label in common"),
        (lambda x: fm.FDataset({"a": x["flow"][[0, 0]], "b": x["flow"]}), "repeats the label"),
        (lambda x: fm.FDataset({"a": x["flow"], "b": x["flow"].assign(holiday=True)}), "disagree"),
        (lambda x: fm.FDataset({"rain": x["flow"]}), "both a variable and a covariate"),
        (lambda x: fm.FDataset({}), "at least one"),
        (lambda x: fm.FDataset({"a": [1, 2]}), "'a' must be an FData"),
        (lambda x: x["sped"], "'flow', 'speed'"),
        (lambda x: x + x[["flow"]], "speed"),
        (lambda x: fm.concat([x, x[["flow"]]]), "Item 1 lacks 'speed'"),
        (lambda x: x.restrict(fm.T(23.5)), "variable 'speed'"),
    ],
)
def test_bad_input_is_named(road, call, message):
    with pytest.raises(fm.InputError, match=message):
        call(road)


@pytest.mark.parametrize(
    "call",
    [
        fm.Registration,
        fm.baselines.Ridge,
        fm.FData,
        fm.Forecast,
        lambda x: fm.TwoGroupTest(x, x),
        lambda x: fm.FLM("y ~ 1", {"y": x}),
        lambda x: fm.FPCA(x["flow"]).transform(x),
        lambda x: x.project(fm.FPCA(x["flow"])),
        lambda x: fm.baselines.Ridge(x["flow"]).predict(x),
        lambda x: fm.fit_network({"a": x}),
        lambda x: x["flow"].assign(other=x),
    ],
)
def test_what_takes_one_variable_says_how_to_choose_it(road, call):
    with pytest.raises(fm.InputError, match=r"x\['flow'\]"):
        call(road)


def test_a_file_gives_a_variable_for_each_value():
    stamps = pd.date_range("2024-03-01", periods=72, freq="h")
    table = pd.DataFrame(
        {"time": stamps, "Flow": np.arange(72.0), "speed": 50.0, "heat": stamps.day}
    )
    table.loc[24:47, "speed"] = np.nan
    with pytest.warns(fm.DataWarning, match="speed has no curve for 2024-03-02"):
        road = fm.read_table(table, value=["flow", 2])
    assert road.keys() == ["flow", "speed"]
    assert_array_equal(road["speed"].values.ravel(), table["speed"])
    two = pd.concat([table.assign(site="a"), table.assign(site="b", Flow=7)])
    found = fm.read_table(two, value=["Flow", "speed"], by="site", covariates="heat")
    assert (found["b"]["Flow"].values == 7).all()
    assert found["a"].covariate("heat").values[:, 0].tolist() == [1, 2, 3]
