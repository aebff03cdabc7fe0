"""How often `Backtest.compare` finds a difference between two models that are equally good.

Each simulated day is one number that follows an autoregression. One model forecasts 1 and the
other -1, so the difference of their squared errors has a mean of 0 and the days' correlation.
"""

from __future__ import annotations

import itertools
from functools import partial

import joblib
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fdmix as fm

RUNS, WARM_UP = 1000, 50


class Constant:
    def __init__(self, x: fm.FData, value: float) -> None:
        self.value = value

    def predict(self, partial: fm.FData, over: fm.T) -> fm.Forecast:
        return fm.Forecast(fm.FData(np.full((len(partial), 1), self.value), [1], partial.curves))


def rejects(days: int, correlation: float, seed: int) -> bool:
    shocks = np.random.default_rng(seed).standard_normal(WARM_UP + days)
    x = fm.FData(np.outer(lfilter([1], [1, -correlation], shocks), [1, 1]), [0, 1])
    models = {str(value): partial(Constant, value=value) for value in (1, -1)}
    result = fm.backtest(models, x, test=days, cutoffs=1, level=None, progress=False)
    return result.compare()["beyond noise"].item()


if __name__ == "__main__":
    rates = {}
    for case in itertools.product((28, 100), (0, 0.3, 0.6)):
        runs = (joblib.delayed(rejects)(*case, seed) for seed in range(RUNS))
        rates[case] = np.mean(joblib.Parallel(-1)(runs))
    print(pd.Series(rates).rename_axis(["test days", "correlation"]).unstack())
