import numpy as np
import pytest
from scipy.signal import lfilter

import fdmix as fm


def constant(value):
    class Constant:
        def __init__(self, x):
            pass

        def predict(self, partial, over):
            return fm.Forecast(fm.FData(np.full((len(partial), 1), value), [1], partial.curves))

    return Constant


def rejects(days, correlation, mean, seed):
    series = mean + lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(size=70))
    models = {"above": constant(1.0), "below": constant(-1.0)}
    x = fm.FData(np.outer(series, [1, 1]), [0, 1])
    result = fm.backtest(models, x, test=days, cutoffs=1, level=None, progress=False)
    return result.compare()["beyond noise"].item()


@pytest.mark.slow
@pytest.mark.parametrize(("days", "correlation"), [(21, 0.5), (35, 0.7)])
def test_equally_good_models_are_seldom_told_apart_on_correlated_days(days, correlation):
    assert np.mean([rejects(days, correlation, 0, seed) for seed in range(120)]) < 0.1


def test_a_real_difference_is_found():
    assert np.mean([rejects(28, 0, 1, seed) for seed in range(20)]) > 0.8
