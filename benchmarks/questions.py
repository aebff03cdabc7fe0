"""Whether a forecast's peaks, integrals and chances of passing a limit hold on real series.

    python benchmarks/questions.py DATA

The series and the windows are those of daily.py. Each day is forecast before any of it is seen,
and from 08:00. The limits are the median and the 90% quantile of the last 28 training days' peaks.
A day whose peak had surely passed by 08:00, or that had passed the limit, is not counted.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from daily import SUITES, complete_days, windows

import fdmix as fm

LEVEL, CUTOFFS = 0.9, {"tomorrow": 0, "from 08:00": 1 / 3}
BINS = [0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


def forecasts(path: Path, blocks: int) -> Iterator[tuple[str, fm.Forecast, fm.FData, np.ndarray]]:
    """The name of the cut-off, the forecast, the truth and the limits."""
    tables = complete_days(path)
    days = {k: fm.FData(table, weights="step") for k, table in tables.items()}
    x = days.pop("value").assign(**days)
    for window, dates in windows(tables, blocks):
        train = x.sel(curve=dates[window.train])
        model = fm.MixturePrediction(train)
        limits = np.quantile(train.values[-28:].max(1), [0.5, 0.9])
        for day in x.sel(curve=dates[window.test]):
            for name, share in CUTOFFS.items():
                seen = np.where(np.arange(len(x.t)) < share * len(x.t), day.values, np.nan)
                yield name, model.predict(day.with_values(seen)), day, limits
            model = model.append(day)


def score(path: Path, blocks: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    days, chances = [], []
    with warnings.catch_warnings(action="ignore"):
        for name, forecast, day, limits in forecasts(path, blocks):
            y, mean = day.values[0], forecast.mean.values[0]
            so_far, peak = y[: -len(mean)], forecast.peak(LEVEL).iloc[0]
            whole, integral = np.r_[so_far, mean], forecast.integrate(LEVEL).iloc[0]
            row = {
                "integral held": integral["lower"] <= day.integrate().item() <= integral["upper"]
            }
            if peak["lower"] < peak["upper"]:
                row |= {
                    "peak held": peak["lower"] <= y.max() <= peak["upper"],
                    "peak above": y.max() > peak["upper"],
                    "within an hour": abs(peak["at"] - day.t[y.argmax()]) <= 1,
                    "error": (peak["mean"] - y.max()) ** 2,
                    "error of the mean's": (whole.max() - y.max()) ** 2,
                }
            days.append({"series": path.name.split(".")[0], "cut-off": name} | row)
            for limit in limits[limits >= so_far.max(initial=-np.inf)]:
                anywhere = forecast.exceeds(limit, anywhere=True).item()
                chances.append(("anywhere", anywhere, y.max() > limit))
                each = zip(forecast.exceeds(limit).values[0], y[len(so_far) :], strict=True)
                chances += [("at a point", chance, value > limit) for chance, value in each]
    return pd.DataFrame(days), pd.DataFrame(chances, columns=["kind", "said", "happened"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--blocks", type=int, default=6)
    args = parser.parse_args()
    paths = [path for suite in SUITES for path in sorted((args.folder / suite).glob("*.csv*"))]
    results = joblib.Parallel(-1)(joblib.delayed(score)(path, args.blocks) for path in paths)
    days, chances = (pd.concat(each) for each in zip(*results, strict=True))

    table = days.set_index(["cut-off", "series"]).astype(float).groupby(level=[0, 1]).mean()
    table["error"] /= table.pop("error of the mean's")
    print(table.round(2).to_string(), table.groupby("cut-off").mean().round(3), sep="\n\n")
    bins = pd.cut(chances["said"], BINS, include_lowest=True)
    grouped = chances.groupby(["kind", bins.rename("bin")], observed=True)
    print(grouped.mean().round(3).assign(cases=grouped.size()))
