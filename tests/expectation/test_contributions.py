import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix.data.fitted import state_of
from fdmix.expectation.gains import replay


@pytest.mark.parametrize(
    ("count", "points", "absent", "step"), [(40, 24, 0, 0), (65, 9, 4, 0), (40, 24, 0, 30)]
)
def test_the_terms_of_all_curves_at_once_are_those_of_each_in_turn(count, points, absent, step):
    rng, days = np.random.default_rng(count), pd.date_range("2024-01-01", periods=count + 1)
    heat = rng.normal(size=(count, points)).cumsum(1)
    values = 2 * heat + rng.normal(size=heat.shape) + step * (np.arange(count) > 25)[:, None]
    heat[10 : 10 + absent] = np.nan
    x = fm.FData(values, curves=days.delete(17)).assign(heat=fm.FData(heat, curves=days.delete(17)))
    stage = state_of(fm.MixturePrediction(x, 1, screen=False)).mixture.recipe.stage
    values, by_term = stage._standard(stage.record.filled), stage.attribution
    in_turn = by_term.in_turn(replay(stage.state, stage.record, values, stage.weights, stage.steps))
    for found, slow in zip(by_term.of_past(count), in_turn, strict=True):
        assert_allclose(found, slow, atol=1e-6 + step / 7)  # its size is the hindcast's


@pytest.mark.parametrize("points", [5, 48])
def test_a_covariates_running_mean_is_its_recursion(points):
    values, before = np.random.default_rng(0).normal(size=(2, 3, points))
    before[0] = np.nan
    both = np.hstack([np.where(np.isnan(before), values[:, :1], before), values])
    slow = pd.DataFrame(both.T).ewm(halflife=points / 4, adjust=False).mean().to_numpy().T
    found = fm.terms.LinearSpline("heat", memory=0.25)._running_mean(values, before)
    assert_allclose(found, slow[:, points:])
