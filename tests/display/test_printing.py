import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fdmix as fm
from tests import samples


def printed(**columns):
    lines = str(fm.Summary("", tables={"table": pd.DataFrame(columns)})).splitlines()
    return [line.split()[1] for line in lines[lines.index("table") + 2 :]]


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([10.96, 10.4, 9.0], ["10.96", "10.40", "9.00"]),
        ([23456.7, 9876.54], ["23,457", "9,877"]),
        ([1200.0, -0.0123, np.nan], ["1200.000", "-0.012", "-"]),
        ([3.0, 40.0], ["3", "40"]),
        ([1.5, -1e-17], ["1.5", "0.0"]),
        ([2e-9, 1.5e-7], ["2.000e-09", "1.500e-07"]),
    ],
)
def test_a_column_has_one_format(values, cells):
    assert printed(x=values) == cells


@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=8))
def test_a_column_keeps_four_digits_of_its_largest_number(values):
    cells = printed(x=values)
    read = [float(cell.replace(",", "")) for cell in cells]
    assert_allclose(read, values, rtol=0, atol=5.1e-4 * np.abs(values).max())
    assert len({len(re.sub("e.*", "", cell).partition(".")[2]) for cell in cells}) == 1


def test_a_p_value_of_zero_prints_as_less_than_one_draw(flow):
    assert printed(**{"p-value": [1e-30, 0.0312]}) == ["<0.0001", "0.0312"]
    test = fm.ForwardTest(flow, n_boot=200, k_max=2)
    assert test.table["mean"].item() == 0
    for shown in (repr(test), str(test.summary()), test._repr_html_().replace("&lt;", "<")):
        assert "<0.005" in shown
    assert test.plot().get_yticklabels()[-1].get_text() == "<0.005"
    groups = flow.sel(weekday="Tue"), flow.sel(weekday="Sun")
    assert "<0.0034" in repr(fm.TwoGroupTest(*groups, n_boot=300))


def test_a_models_summary_keeps_its_details_until_they_are_asked_for(model):
    short, full = model.summary(), model.summary(details=True)
    assert short.facts == full.facts
    assert list(short.tables) == list(full.tables)
    for detail in ("Choice of k", "bandwidths", "shrinkage"):
        assert detail in str(full)
        assert detail not in str(short) + short._repr_html_()
    assert "Clusters by weekday" in str(short)


def test_what_was_asked_for_is_no_detail(flow):
    shown = str(fm.MixturePrediction(flow[:30], 2, omega=3, shrinkage=0.3, hard=True).summary())
    for asked in ("the last 3 (given)", "0.3 (given)", "hard"):
        assert asked in shown


def test_a_backtest_leads_with_the_error_and_the_skill(flow):
    result = fm.backtest([fm.baselines.Ridge, fm.baselines.WeekdayMean], flow, cutoffs=12)
    afternoon = flow.values[:, 48:]
    usual = afternoon[:70].reshape(10, 7, -1).mean(0)
    baseline = np.mean((afternoon[70:].reshape(2, 7, -1) - usual) ** 2)
    ridge = fm.baselines.Ridge(flow[:70]).predict(flow[70:].restrict(fm.S(12))).mean.values
    error = np.mean((afternoon[70:] - ridge) ** 2)
    heading, table = next(iter(result.summary().tables.items()))
    assert heading == "Accuracy"
    assert_allclose(table["RMSE"], np.sqrt([error, baseline]))
    assert_allclose(table["skill"], [1 - error / baseline, 0], atol=5e-4)
    assert "vehicles/min" in repr(result)
    assert "TMIPE" not in f"{result!r}{result.summary()}"


def test_the_skill_on_undated_curves_is_against_their_mean():
    x = samples.waves(30)
    result = fm.backtest(fm.baselines.WeekdayMean, x, blocks=2, kappa=[0.1, 0.3])
    assert result.summary().tables["Accuracy"]["skill"].item() == 0
    assert "TMIPE" in str(result.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: fm.backtest(x, fm.MixturePrediction), "write backtest.models, x."),
        (lambda x: fm.FLM({"y": x}, "y ~ weekday"), "formula comes before the data"),
        (lambda x: fm.FPCA(fm.FData), "not the class FData"),
        (lambda x: fm.SubspaceClusters(3, x), "not an int"),
        (lambda x: fm.save("x.nc", x), "Cannot save a str; write save.obj, path."),
    ],
)
def test_swapped_arguments_are_named_plainly(flow, call, message):
    with pytest.raises(fm.InputError, match=message):
        call(flow)


def test_a_forecasts_warning_points_at_the_users_line(model):
    with warnings.catch_warnings(record=True, action="always") as raised:
        model.forecast(2)
    assert {warning.filename for warning in raised} == {__file__}


def test_undated_clusters_are_counted_without_a_weekday():
    x = samples.groups((8, 6))
    bare = fm.SubspaceClusters(fm.FData(x.values, x.t), 2)
    assert bare.crosstab().to_numpy().tolist() == [[8], [6]]
    assert bare.plot(kind="counts").has_data()
    assert fm.SubspaceClusters(x, 2).crosstab().columns.name == "truth"
