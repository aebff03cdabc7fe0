"""Curves as they really arrive: revised, late, or with only their covariates."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from tests.prediction.test_days import HOURS, SHAPE, days, noise, walk

pytestmark = pytest.mark.filterwarnings("ignore:No pattern that the model knows")

ONE = partial(fm.MixturePrediction, k=1)
MODELS = [ONE, fm.baselines.LaggedRidge, fm.baselines.WeekdayMean, fm.chiou2012.FP]

WIND = np.random.default_rng(0).uniform(0, 10, (64, 1)) + 0 * HOURS
WHOLE = days(SHAPE + 5 * WIND + noise(64, 0, 1)).assign(wind=days(WIND))
FILE = WHOLE.with_values(np.where(np.arange(64)[:, None] < 60, WHOLE.values, np.nan))


def assert_same(a, b, n=3):
    assert list(a.data.curves) == list(b.data.curves)
    assert_array_equal(a.data.values, b.data.values)
    assert_allclose(a.forecast(n).mean.values, b.forecast(n).mean.values)


@pytest.mark.parametrize("build", [ONE, fm.baselines.LaggedRidge])
def test_days_to_come_serve_as_given_also_after_saving_and_updating(build, tmp_path):
    expected = build(WHOLE[:60]).forecast(4, given=FILE[60:]).mean.values
    fm.save(model := build(FILE), tmp_path / "x.nc")
    for each in (model, fm.load(tmp_path / "x.nc"), model.update()):
        assert len(each.data) == 60
        assert_allclose(each.forecast(4).mean.values, expected)


def test_a_newer_weather_forecast_takes_the_place_of_the_old():
    model, calm = ONE(FILE), FILE[61].assign(wind=0 * WHOLE.covariate("wind")[61])
    for forecast in (model.forecast(3, given=calm), model.append(calm).forecast(3)):
        effects = (forecast.mean.values - SHAPE).mean(1)
        assert_allclose(effects, [5 * WIND[60, 0], 0, 5 * WIND[62, 0]], atol=2)


def test_readings_alone_are_enough_for_a_day_that_was_to_come():
    bare = fm.FData(WHOLE.values[60:61], HOURS, WHOLE.curves[60:61], weights="step")
    found = ONE(FILE).append(bare).forecast(3)
    expected = ONE(WHOLE[:60]).append(WHOLE[60]).forecast(3, given=FILE[61:])
    assert_allclose(found.mean.values, expected.mean.values)


def test_a_network_keeps_the_days_to_come(tmp_path):
    fm.fit_network({"farm": WHOLE[:58]}, model=ONE, folder=tmp_path).append({"farm": FILE[58:]})
    assert_allclose(fm.load(tmp_path).forecast(4)[0], SHAPE + 5 * WIND[60:], atol=3)


@pytest.mark.parametrize("build", MODELS)
@pytest.mark.parametrize("rows", [[7], [43], [0, 39, 44]])
def test_a_revision_gives_what_the_right_curves_would_have(build, rows):
    x = walk(45, 1)
    wrong = x.with_values(x.values + 20 * np.isin(np.arange(45), rows)[:, None])
    detour = build(wrong[:40]).append(wrong[40:]).append(x[rows], revise=True)
    assert_same(detour, build(x[:40]).append(x[40:]))


@pytest.mark.parametrize("late", [11, 42])
def test_a_late_day_takes_its_place_along_with_new_ones(late):
    x = walk(47, 2)
    without, early = x[np.arange(47) != late], 40 - (late < 40)
    detour = ONE(without[:early]).append(without[early:-2]).append(x[[46, late, 45]], revise=True)
    assert_same(detour, ONE(x[:40]).append(x[40:]))


def test_a_covariate_can_be_revised():
    wrong = WHOLE[50:55].assign(wind=WHOLE.covariate("wind")[50:55] + 3)
    detour = ONE(WHOLE[:50]).append(wrong).append(WHOLE[50:55], revise=True)
    right = ONE(WHOLE[:50]).append(WHOLE[50:55])
    given = WHOLE[55] * np.nan
    assert_allclose(detour.forecast(1, given).mean.values, right.forecast(1, given).mean.values)


@pytest.mark.filterwarnings("ignore:The labels .* no order")
def test_undated_curves_are_revised_by_label():
    x = fm.FData(walk(30, 3).values, HOURS, [f"run {i}" for i in range(30)])
    wrong = fm.concat([x[:4], x[4] + 9, x[5:]])
    assert_same(ONE(wrong).append(x[4], revise=True), ONE(x))


@pytest.mark.parametrize("build", MODELS)
def test_a_changed_day_is_refused_unless_it_is_to_be_revised(build):
    x = walk(30, 4)
    with pytest.raises(fm.InputError, match="revise=True"):
        build(x).append(x[20] + 1)


def test_a_revision_that_withdraws_readings_says_so():
    x = walk(30, 5)
    with pytest.warns(fm.DataWarning, match="now gone"):
        ONE(x).append(x[20].restrict(fm.S(12)), revise=True)
