"""The design that the accuracy benchmarks share.

Each `timestamp,value` file of a folder is cut into its complete days, at 15 minutes or its own
longer step. In each of up to eight windows, a model is fitted to the history and predicts the
next 14 days from 08:00, 10:00 ... 20:00.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import fdmix as fm

CUTOFFS = range(8, 21, 2)
TEST_DAYS = 14


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", type=Path, help="a folder of timestamp,value files")
    parser.add_argument("--history", type=int, default=70)
    return parser


def complete_days(path: Path) -> fm.FData:
    series = pd.read_csv(path, parse_dates=["timestamp"], index_col="timestamp")["value"]
    step = max(series.index.to_series().diff().median(), pd.Timedelta("15min"))
    days = fm.FData.from_series(series, step=step)
    return days[~np.isnan(days.values).any(axis=1)]


def windows(days: fm.FData, history: int, most: int = 8) -> Iterator[tuple[fm.FData, fm.FData]]:
    starts = range(history, len(days) - TEST_DAYS + 1, TEST_DAYS)
    for i in np.unique(np.linspace(0, len(starts) - 1, most).round().astype(int)) if starts else ():
        yield days[starts[i] - history : starts[i]], days[starts[i] : starts[i] + TEST_DAYS]


def measure(score: Callable[[fm.FData, fm.FData], Any], folder: Path, history: int) -> pd.DataFrame:
    """The mean over each series' windows of what `score` returns: a row for each model."""

    def one(path: Path) -> Any:
        warnings.simplefilter("ignore", fm.FdmixWarning)
        scores = [score(*window) for window in windows(complete_days(path), history)]
        return sum(scores) / len(scores) if scores else None

    paths = sorted(folder.glob("*.csv"))
    results = joblib.Parallel(-1)(joblib.delayed(one)(path) for path in paths)
    return pd.concat({path.stem: result for path, result in zip(paths, results, strict=True)})


def relative(table: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Divide a series-by-model table by one model, and add the geometric mean."""
    ratios = table.div(table[reference], axis=0)
    ratios.loc["overall"] = np.exp(np.log(ratios).mean())
    return ratios
