import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from tests import samples

GAPPY = samples.blanked(samples.waves(25, np.linspace(0, 1, 12) ** 2), 0.2)


@pytest.mark.parametrize("name", ["mean", "std", "var", "median", "min", "max"])
def test_pointwise_statistics_are_those_of_pandas(name):
    found, table = getattr(GAPPY, name)(), pd.DataFrame(GAPPY.values)
    assert_allclose(found.values[0], getattr(table, name)())
    assert_array_equal(found.weights, GAPPY.weights)
    groups = np.arange(25) % 2
    assert_allclose(getattr(GAPPY.groupby(groups), name)(), getattr(table.groupby(groups), name)())


def test_quantiles_skip_gaps_and_leave_an_empty_point_empty():
    x = GAPPY.with_values(np.where(np.arange(12) == 3, np.nan, GAPPY.values))
    levels = [0, 0.1, 0.75, 1]
    assert_allclose(x.quantile(levels).values, pd.DataFrame(x.values).quantile(levels))
    with pytest.raises(fm.InputError, match="from 0 to 1"):
        x.quantile(90)


@pytest.mark.parametrize("function", [np.std, np.var, np.min, np.max, np.mean, np.median])
def test_numpy_still_sees_a_plain_array(function):
    x = samples.waves(5)
    assert function(x) == function(x.values)
    assert_array_equal(function(x, axis=1), function(x.values, axis=1))


def test_a_peak_is_no_gap_and_no_closed_hour():
    x = fm.FData(
        [[9, 1, np.nan, 3], [9, 2, 2, 1], [np.nan] * 4], [5, 6, 7, 8], weights=[0, 1, 1, 1]
    )
    assert_array_equal(x.peak(), [[8, 3], [6, 2], [np.nan, np.nan]])


def test_map_puts_each_kind_of_result_together(flow):
    x, days = flow[:14], flow[:14].groupby("weekday")
    assert_array_equal(x.map(np.max), x.values.max(1))
    assert_allclose(x.map(np.cumsum).values, x.values.cumsum(1))
    assert x.map(np.sqrt).covariates.equals(x.covariates)
    assert list(x.map(lambda c: {"low": c.values.min()})["low"]) == list(x.values.min(1))
    centred = days.map(lambda g: g - g.mean())
    assert centred.curves.equals(x.curves)
    assert_allclose(centred.values[:7], (x.values[:7] - x.values[7:]) / 2, atol=1e-9)
    assert_array_equal(days.map(fm.FData.total), x.total())
    assert days.map(fm.FData.peak).equals(x.peak())
    assert days.map(len).sel(weekday="Sun") == 2
    assert isinstance(days.map(fm.FPCA)["Mon"], fm.FPCA)
    with pytest.raises(fm.InputError, match="In weekday Mon: A variance needs"):
        x[:7].groupby("weekday").std()


def literal_band_depth(x, among):
    inside, count = np.zeros(x.values.shape), (~np.isnan(among)).sum(0)
    for a, b in itertools.combinations(among, 2):
        inside += (np.minimum(a, b) <= x.values) & (x.values <= np.maximum(a, b))
    weights = x.weights * count * (count > 1) * ~np.isnan(x.values)
    return (weights * inside / np.maximum(count * (count - 1) / 2, 1)).sum(1) / weights.sum(1)


@given(arrays(float, (7, 5), elements=st.sampled_from([0, 1, 1, 2.5, -3, np.nan])))
def test_band_depth_counts_pairs_with_ties_gaps_and_weights(values):
    values[:, 0] = np.nan_to_num(values[:, 0])
    x = fm.FData(values, [0, 1, 3, 4, 9])
    assert_allclose(x.depth(), literal_band_depth(x, values))
    assert_allclose(x[:2].depth(reference=x[2:]), literal_band_depth(x[:2], values[2:]))
    assert_allclose((5 - 2 * x).depth(), x.depth())


def test_fraiman_muniz_depth_follows_its_formula():
    x = samples.waves(30)
    shares = (x.values[:, None] <= x.values).mean(0)
    expected = (1 - np.abs(0.5 - shares)) @ x.weights
    assert_allclose(x.depth(method="fraiman-muniz"), expected)
    assert_allclose(x[3].depth(method="fraiman-muniz", reference=x), expected[3])


def process(rng, n=100, gaps=0.0):
    t = np.linspace(0, 1, 50)
    factor = np.linalg.cholesky(np.exp(-np.abs(t[:, None] - t)))
    values = 4 * t + rng.standard_normal((n, 50)) @ factor.T
    return t, np.where(rng.random(values.shape) < gaps, np.nan, values)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_outliers_of_each_kind_are_found_and_few_others(gaps):
    found = []
    for seed in range(20):
        t, values = process(np.random.default_rng(seed), gaps=gaps)
        values[0] += 9
        values[1] += 3 - 6 * t  # falls against the others, and stays among them
        values[2] += 0.6 * np.sin(40 * np.pi * t)
        found.append(fm.FData(values, t).outliers().to_numpy())
    rates = np.mean(found, axis=0)
    assert rates[0, 0] == 1
    assert rates[0, 1] <= 0.1
    assert (rates[1:3, 1] >= 0.75).all()
    assert (rates[3:].mean(0) < 0.01).all()


def test_equal_and_parallel_curves_hold_no_outlier():
    t = np.linspace(0, 1, 20)
    for values in (np.zeros((9, 20)), np.tile(t, (9, 1)), t + np.arange(9)[:, None]):
        assert not fm.FData(values).outliers().any(axis=None)


def test_a_count_is_no_outlier_for_leaving_zero_early():
    counts = np.random.default_rng(0).poisson(np.r_[0.03, 0.03, np.full(10, 30)], (200, 12))
    assert not fm.FData(counts).outliers()["in_size"].any()


def test_the_box_is_the_envelope_of_the_deeper_half():
    x = fm.FData(np.r_[np.arange(9), 40][:, None] + np.zeros(4))
    ax = x.plot(kind="box")
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {2, 7}
    assert [line.get_ydata()[0] for line in ax.lines] == [4, 0, 8]
    assert "outliers in size (1)" in ax.get_legend_handles_labels()[1]


def test_too_few_curves_are_refused():
    for call in (GAPPY[:4].outliers, GAPPY[0].depth, lambda: GAPPY.depth(reference=3)):
        with pytest.raises(fm.InputError, match="give|evaluate"):
            call()


@pytest.mark.parametrize("kind", ["scattered", "ends"])
def test_gaps_make_no_outliers_and_hide_no_plain_one(kind):
    marked = []
    for seed in range(15):
        x, rng = samples.waves(45, None, (4, 2, 1), seed=seed), np.random.default_rng([seed, 1])
        values = x.values + 40 * (np.arange(45) == 0)[:, None]
        gaps = (
            rng.random(values.shape) < 0.6
            if kind == "scattered"
            else x.t > rng.uniform(0.3, 1.2, (45, 1))
        )
        marked.append(x.with_values(np.where(gaps, np.nan, values)).outliers()["in_size"])
    assert np.all(marked, 0)[0]
    assert np.mean(np.array(marked)[:, 1:]) < 0.07
