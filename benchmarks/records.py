"""The default beside the published records of benchmarks of hourly series.

    python benchmarks/records.py DATA/records [--only fev lago_de ...]

fev_*   fev-bench: 20 windows of 24 or 168 hours, by the scaled quantile loss.
lago_*  Lago and others (2021): 728 days of day-ahead prices, by the mean absolute error.

A model is fitted to all that precedes the first window, is given each finished day, and is fitted
again when it asks. Its point forecast is the median. Each file has time stamps, the series, and
then its covariates.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

import fdmix as fm

LEVELS = np.arange(1, 10) / 10


class Task(NamedTuple):
    file: str
    hours: int  # ahead
    windows: int
    record: float  # the best published score, of entries that did not train on these data


TASKS = {
    "fev_epf_be": Task("epf_be", 24, 20, 0.4761),
    "fev_epf_de": Task("epf_de", 24, 20, 0.4368),
    "fev_epf_pjm": Task("epf_pjm", 24, 20, 0.3455),
    "fev_gfc14": Task("gfc14", 168, 20, 0.3684),
    "lago_be": Task("epf_be", 24, 728, 5.8699),
    "lago_de": Task("epf_de", 24, 728, 3.4135),
    "lago_pjm": Task("epf_pjm", 24, 728, 2.8622),
}


def read(file: Path) -> fm.FData:
    table = pd.read_csv(file, index_col=0, parse_dates=True)
    curves = {name: fm.FData.from_series(column) for name, column in table.items()}
    return curves.pop(table.columns[0]).assign(**curves)


def windows(x: fm.FData, hours: int, count: int) -> Iterator[np.ndarray]:
    """For each window: the truth, the seasonal naive's past error, and the quantiles."""
    y, model, seen = x.values.ravel(), None, 0
    end = np.flatnonzero(np.isfinite(y))[-1] + 1
    for start in range(end - hours * count, end, hours):
        day, hour = divmod(start, 24)
        model = fm.MixturePrediction(x[:day]) if model is None else model.append(x[seen:day])
        model, seen = model.update() if model.needs_refit else model, day
        ahead = x[day : day + int(np.ceil((hour + hours) / 24))]
        known = np.where(np.arange(ahead.values.size).reshape(-1, 24) < hour, ahead.values, np.nan)
        forecast = model.forecast(len(ahead), given=ahead.with_values(known))
        quantiles = forecast.quantile(LEVELS).values.reshape(len(LEVELS), -1)
        scale = np.full(hours, np.nanmean(abs(y[24:start] - y[: start - 24])))
        yield np.vstack([y[start : start + hours], scale, quantiles[:, hour : hour + hours]])


def score(folder: Path, name: str) -> float:
    task = TASKS[name]
    with warnings.catch_warnings(action="ignore"):
        x = read(next(folder.glob(f"{task.file}.csv*")))
        found = np.hstack(list(windows(x, task.hours, task.windows)))
    miss, scale = found[0] - found[2:], found[1]
    if name.startswith("lago"):
        return np.abs(miss[len(LEVELS) // 2]).mean()
    return np.mean(2 * miss * (LEVELS[:, None] - (miss < 0)) / scale)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="how the tasks' names start")
    args = parser.parse_args()
    names = [name for name in TASKS if name.startswith(tuple(args.only))]
    ours = joblib.Parallel(-1)(joblib.delayed(score)(args.folder, name) for name in names)
    table = pd.DataFrame({"fdmix": ours, "record": [TASKS[name].record for name in names]}, names)
    table["ratio"] = table["fdmix"] / table["record"]
    print(table.round(3), f"overall {np.exp(np.log(table['ratio']).mean()):.3f}", sep="\n")
