"""Score fdmix beside Chronos-2, a pretrained model, on the days of `daily.py`.

    python benchmarks/pretrained.py DATA SCORES.csv

Chronos-2 sees the last 85 days, at most 4,096 points, and the covariates' whole day. Neither is
told the holidays. It is slow, so there are four windows, and each day is forecast twice only:
before it starts, and from one later cut-off, in turn. Figures are fdmix's over Chronos-2's.

Chronos-2's scores are kept in SCORES.csv. Making that file needs torch and chronos-forecasting.
"""

from __future__ import annotations

import argparse
import functools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import daily
import numpy as np
import pandas as pd
from daily_rivals import LEVEL, Window
from threadpoolctl import threadpool_limits

BLOCKS, DAYS, MOST_POINTS = 4, 85, 4096
LEVELS = [round(0.05 * i, 2) for i in range(1, 20)]


def cases(w: Window) -> Iterator[tuple[int, int]]:
    """The position among the test days, and the cut-off, of each forecast."""
    for i in range(len(w.test)):
        yield i, 0
        yield i, w.cutoffs[1 + i % (len(w.cutoffs) - 1)]


@functools.cache
def _pipeline() -> object:
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos(w: Window, *_: object) -> Iterator[np.ndarray]:
    """For each case, the mean and the limits over the points ahead."""
    size = w.y.shape[1]
    for i, cutoff in cases(w):
        now, end = w.test[i] * size + cutoff, (w.test[i] + 1) * size
        past = slice(max(now - min(DAYS * size, MOST_POINTS), 0), now)
        task = {"target": w.y.ravel()[past].astype("f")}
        for key, span in (("past_covariates", past), ("future_covariates", slice(now, end))):
            if w.covariates:
                task[key] = {
                    str(j): d.ravel()[span].astype("f") for j, d in enumerate(w.covariates)
                }
        found, _ = _pipeline().predict_quantiles([task], end - now, LEVELS)
        quantiles = found[0][0].numpy().T
        yield np.stack([quantiles.mean(0), quantiles[0], quantiles[-1]])


def ours(w: Window, dates: pd.Index, tables: dict[str, pd.DataFrame]) -> list[np.ndarray]:
    found = daily.run_fdmix(w, dates, tables)
    return [found[cutoff][:, i] for i, cutoff in cases(w)]


def scores(path: Path, method: Callable) -> Iterator[tuple]:
    tables = daily.complete_days(path)
    for w, dates in daily.windows(tables, BLOCKS):
        for (i, cutoff), (mean, lower, upper) in zip(
            cases(w), method(w, dates, tables), strict=True
        ):
            label, truth = (
                (path.name.split(".")[0], f"{dates[w.test[i]]:%F}", cutoff),
                w.y[w.test[i], cutoff:],
            )
            miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
            yield *label, "rest of day" if cutoff else "tomorrow", np.mean((mean - truth) ** 2)
            if cutoff or daily.varying(w)[0]:
                yield (
                    *label,
                    "next hour" if cutoff else "first hour",
                    np.mean((mean - truth)[: w.hour] ** 2),
                )
            yield *label, "interval score", np.mean(upper - lower + 2 / (1 - LEVEL) * miss)


def by_day(folder: Path, method: Callable) -> pd.DataFrame:
    paths = [path for suite in daily.SUITES for path in sorted((folder / suite).glob("*.csv*"))]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        rows = [row for path in paths for row in scores(path, method)]
    return pd.DataFrame(rows, columns=["series", "day", "cutoff", "measure", method.__name__])


def ratios(days: pd.DataFrame) -> pd.DataFrame:
    means = days.groupby(["series", "measure"])[["ours", "chronos"]].mean()
    return (means["ours"] / means["chronos"]).unstack()[daily.ERRORS]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("scores", type=Path)
    args = parser.parse_args()
    if not args.scores.exists():
        by_day(args.folder, chronos).to_csv(args.scores, index=False, float_format="%.5g")
    table = ratios(by_day(args.folder, ours).merge(pd.read_csv(args.scores)))
    table.loc["overall"] = np.exp(np.log(table).mean())
    print(table.round(3).to_string())
