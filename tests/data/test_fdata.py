import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix import S, T
from tests import literal, samples

NAN = np.nan


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "empty"),
        ((np.ones((0, 3)),), "empty"),
        ((np.ones((2, 2, 2)),), "shape"),
        (([[1, np.inf]], [0, 5], ["a"]), "Curve a has the value inf at t=5"),
        (([[1, 2], [3]],), "from_long"),
        (([["a", "b"]],), "real numbers"),
        (([[1j, 2]],), "complex"),
        (([[1, 2]], [0, 1, 2]), "3 points but values has 2"),
        (([[1, 2]], [1, 1]), "repeats the time 1"),
        (([[1, 2]], [1, NAN]), "finite"),
        (([[1, 2]], None, ["a", "b"]), "2 labels"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(fm.InputError, match=message):
        fm.FData(*arguments)


def test_unsorted_times_are_sorted_with_their_values():
    with pytest.warns(fm.DataWarning, match="sorted"):
        x = fm.FData([[20, 0, 10]], [2, 0, 1], weights=[3, 1, 2])
    assert_array_equal([x.t, x.values[0], x.weights], [[0, 1, 2], [0, 10, 20], [1, 2, 3]])


def test_nothing_changes_it():
    source = np.ones((2, 3))
    x = same = fm.FData(source).assign(a=[1, 2])
    source[0, 0] = 5
    x.to_xarray()[0, 0] = 5
    frame = x.covariates
    frame.loc[0, "a"] = 9
    same += 1
    for array in (x.values, x.t, x.weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 5
    with pytest.raises(AttributeError):
        x.values = source
    assert (x.values == 1).all()
    assert (same.values == 2).all()
    assert list(x.covariates["a"]) == [1, 2]


@given(st.lists(st.floats(0.01, 5), min_size=2, max_size=20), st.data())
def test_past_and_future_split_every_integral(steps, data):
    t = np.cumsum(steps)
    x = fm.FData(np.sin(t), t)
    tau = data.draw(st.floats(t[0] + 0.005, t[-1]))
    past, future = x.restrict(S(tau)), x.restrict(T(tau))
    assert_array_equal(np.r_[past.t, future.t], t)
    assert_allclose(past.integrate() + future.integrate(), np.trapezoid(np.sin(t), t), atol=1e-12)


def test_domains(flow):
    assert S("12:30") == S(12.5) == S(datetime.time(12, 30))
    assert_array_equal(flow.restrict(T("23:00", kappa="0:30")).t, [23, 23.25])
    assert len(fm.FData(np.ones(10), np.arange(10) * 0.1).restrict(S(0.3)).t) == 3
    for bad in (lambda: S("noon"), lambda: S("12:75"), lambda: T(NAN), lambda: T(1, kappa=0)):
        with pytest.raises(fm.InputError):
            bad()
    for domain in (S(0), T(24), S(40, omega=2)):
        with pytest.raises(fm.InputError, match="00:00 to 23:45"):
            flow.restrict(domain)


def test_choosing_keeps_labels_and_covariates_together(flow):
    holidays = flow.sel(holiday=True)
    assert len(holidays) == 5
    assert flow[7].covariates["holiday"].item()
    assert_array_equal(flow[flow.covariates["holiday"]].values, holidays.values)
    assert_array_equal(flow.sel(curve="2024-01-15").values, flow[[7]].values)
    assert_array_equal(flow.sel(t=slice(1, 1.5)).t, [1, 1.25, 1.5])
    assert_array_equal(dict(flow.groupby("weekday"))["Tue"].values, flow.values[1::7])
    assert_allclose(flow.groupby("holiday").mean().values[1], holidays.values.mean(0))
    assert len(list(flow[:3])) == 3
    for bad in (lambda: flow[84], lambda: flow[5:5], lambda: flow.sel(rain=1), lambda: flow[0, 0]):
        with pytest.raises(fm.InputError):
            bad()


def test_a_series_is_assigned_by_label():
    x = fm.FData(np.eye(2), curves=["a", "b"])
    assert list(x.assign(v=pd.Series({"b": 2, "a": 1})).covariates["v"]) == [1, 2]
    with pytest.raises(fm.InputError, match="lacks b"):
        x.assign(v={"a": 1})


def test_round_trips(flow):
    xr.testing.assert_identical(
        fm.FData.from_xarray(flow.to_xarray().T).to_xarray(), flow.to_xarray()
    )
    again = fm.FData.from_long(flow.to_frame().sample(frac=1, random_state=0))
    assert_array_equal(again.values, flow.values)
    assert again.curves.equals(flow.curves)


def test_arithmetic(flow):
    y = flow.values
    assert_allclose((flow - flow.mean()).values, y - y.mean(0))
    assert_allclose((flow.mean() - flow).values, y.mean(0) - y)
    assert_allclose(
        (np.sqrt(flow) / flow.norm()).values, y**0.5 / np.sqrt((y**2).sum(1) / 4)[:, None]
    )
    assert (np.float64(2) * flow).covariates.equals(flow.covariates)
    for bad, message in [
        (lambda: flow + flow[:3], "does not fit"),
        (lambda: flow + flow.restrict(S(3)), "grids differ"),
        (lambda: np.log(-1 - flow), "undefined"),
        (lambda: (flow + 1) / 0, "finite"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            bad()


def test_calculus_on_an_uneven_grid():
    t = np.linspace(0, 1, 400) ** 2
    x = fm.FData([t, t**2], t)
    assert_allclose(x.inner(x[0]), [1 / 3, 1 / 4], atol=1e-5)
    assert_allclose(x.derivative().values, [np.ones(400), 2 * t], atol=1e-8)
    assert_allclose(x(0.5), [0.5, 0.25], atol=1e-5)
    assert_allclose(x([0.2, 0.3]).values[0], [0.2, 0.3])
    with pytest.raises(fm.InputError, match="outside"):
        x(2)


def test_gaps_are_bridged_but_ends_are_not_invented():
    x = fm.FData([[0, NAN, 2, NAN]])
    assert_array_equal(x([1, 2, 3]).values, [[1, 2, NAN]])
    for found, expected in ((x.integrate, 4), (x.norm, 7**0.5), (lambda: x.inner(x * 0 + 1), 4)):
        with pytest.warns(fm.DataWarning, match="curve 0 were bridged"):
            assert found().item() == pytest.approx(expected)
    fm.FData([[0, NAN, 2]], weights=[1, 0, 1]).norm()  # a closed hour is no gap
    assert_array_equal(x.derivative().values, [[1, NAN, 1, NAN]])


def test_covariance_with_gaps_is_that_of_pandas():
    x = samples.blanked(samples.waves(), 0.3)
    assert_allclose(x.cov(), pd.DataFrame(x.values).cov())


def test_smoothing_is_local_linear_and_finds_the_signal():
    x = samples.blanked(samples.waves(3), 0.1, seed=3)
    assert_allclose(x.smooth(0.1).values[0, 3:-3], literal.mean(x.t, x.values[:1], 0.1)[3:-3])
    t = np.linspace(0, 1, 101)
    noisy, truth = samples.waves(10, t, noise=0.25), samples.waves(10, t, noise=0)
    assert np.mean((noisy.smooth() - truth).values ** 2) < 0.25 / 5
    assert_array_equal(fm.FData([[NAN, 3, NAN]]).smooth().values, [[3, 3, 3]])


def test_from_long_bins_times_that_share_no_grid():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"curve": np.arange(400) // 4, "t": rng.uniform(0, 10, 400)})
    frame["value"] = frame["t"]
    with pytest.warns(fm.DataWarning, match="binned to 51"):
        x = fm.FData.from_long(frame)
    assert np.nanmax(np.abs(x.values - x.t)) <= 0.1
    assert_allclose(fm.FData.from_long(frame, step=2).t, [0, 2, 4, 6, 8, 10])


def test_from_long_averages_repeats_and_says_so():
    frame = pd.DataFrame({"curve": "a", "t": [1, 0, 1], "value": [2, 5, 4]})
    with pytest.warns(fm.DataWarning, match="curve a at t=1"):
        assert_array_equal(fm.FData.from_long(frame).values, [[5, 3]])
    with pytest.raises(fm.InputError, match="'curve', 't', 'value'"):
        fm.FData.from_long(frame, value="y")


def test_scikit_fda(flow):
    pytest.importorskip("skfda", reason="needs the skfda extra")
    grid = flow.to_skfda()
    assert_allclose(grid(12.1)[:, 0, 0], flow(12.1))
    again = fm.FData.from_skfda(grid)
    assert_array_equal(again.values, flow.values)
    assert again.curves.equals(flow.curves)


def test_with_values_keeps_all_else_and_copies(flow):
    values = flow.values + 1
    other = flow.with_values(values)
    values[:] = 0
    assert other.to_xarray().identical(flow.to_xarray() + 1)
    with pytest.raises(fm.InputError, match="one row for each curve"):
        flow.with_values(values[1:])
    with pytest.raises(fm.InputError, match="finite"):
        flow.with_values(values + np.inf)


def test_a_covariate_comes_back_labelled(flow):
    assert flow.covariate("holiday").sel(curve="2024-01-15")
    assert flow.covariate("weekday")[0] == "Mon"
    with pytest.raises(fm.InputError, match="no covariate 'rain'"):
        flow.covariate("rain")


def test_concat_undoes_a_split_and_refuses_what_it_would_lose(flow):
    assert fm.concat([flow[:3], flow[3], flow[4:]]).to_xarray().identical(flow.to_xarray())
    mixed = fm.concat([flow[0].assign(z=True), flow[1].assign(z=2.5)])
    assert list(map(repr, mixed.covariates["z"])) == ["True", "2.5"]
    for other, message in (
        (flow.restrict(fm.S(12)), "48 points"),
        (flow.assign(rain="no"), "rain"),
        (fm.FData(flow.values, flow.t), "dates"),
        (flow.values, "must be an FData"),
    ):
        with pytest.raises(fm.InputError, match=message):
            fm.concat([flow, other])


def test_curves_as_a_covariate_are_matched_by_label_and_stay_whole(flow):
    hourly = fm.FData(np.arange(84)[::-1, None] + np.arange(24), np.arange(24), flow.curves[::-1])
    x = flow.assign(heat=hourly)
    assert_allclose(x.covariate("heat").values, np.arange(84)[:, None] + flow.t.clip(max=23))
    morning = x[5:7].restrict(fm.S(12))
    assert morning.covariate("heat").values.shape == (2, 96)
    assert flow[5].restrict(fm.S(12)).assign(heat=hourly).covariate("heat").t[-1] == 23
    assert fm.FData.from_xarray(x.to_xarray()).to_frame().equals(x.to_frame())
    with pytest.warns(fm.DataWarning, match="lack heat"):
        assert np.isnan(fm.concat([x[:2], flow[2]]).covariate("heat").values[2]).all()
    with pytest.warns(fm.DataWarning, match="no curve for 2024-01-08"):
        flow.assign(heat=hourly[:-1])
    with pytest.raises(fm.InputError, match="one curve for each label"):
        flow.assign(heat=fm.FData(flow.values, flow.t))


def test_a_total_is_a_sum_and_says_when_it_bridges_gaps():
    assert fm.FData([1, 2, 4], [0, 5, 6]).total().item() == 7
    with pytest.warns(fm.DataWarning, match="bridged"):
        assert fm.FData([1, np.nan, 5]).total().item() == 9
