"""Time fdmix beside scikit-fda and fdars, on one thread, and measure its peak memory.

Needs the `benchmarks` extra. The curves are the first 364 complete days of a file, repeated and
interpolated to the size of each job, with a little noise so that no two are equal.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import milliseconds, spent
from series import complete_days
from threadpoolctl import threadpool_limits

import fdmix as fm

SIZES = [
    *((70, 96), (365, 96), (3650, 96), (3650, 288)),
    *((100, 2880), (365, 1440), (3650, 1440), (100, 10_080), (3650, 10_080)),
]


def curves(file: Path, n: int, points: int, gaps: float = 0) -> fm.FData:
    days, rng = complete_days(file)[:364], np.random.default_rng(0)
    t = np.arange(points) * 24 / points
    values = np.array([np.interp(t, days.t, day) for day in days.values])[np.arange(n) % len(days)]
    values = np.abs(values + rng.normal(0, 0.05 * values.std(), values.shape))
    values[rng.random(values.shape) < gaps] = np.nan
    return fm.FData(values, t, pd.date_range("2014-01-01", periods=n))


def beside_peers(file: Path) -> pd.DataFrame:
    import fdars
    import skfda
    from skfda.preprocessing.dim_reduction import FPCA

    rows = {}
    for n in (365, 3650):
        x = curves(file, n, 96)
        y, t = x.values.copy(), x.t.copy()
        same = {"n_components": 3, "bandwidth": None, "assign": "distance", "n_init": 1}
        rows[f"plain FPCA, {n} curves"] = {
            "fdmix": partial(fm.FPCA, x, n_components=5, bandwidth=None),
            "scikit-fda": partial(FPCA(5).fit, skfda.FDataGrid(y, t)),
            "fdars": partial(fdars.regression.fpca, y, t, 5),
        }
        rows[f"clustering, {n} curves"] = {
            "fdmix": partial(fm.SubspaceClusters, x, 3, **same),
            "fdars": partial(fdars.clustering.kcfc_cluster, y, t, 3),
        }
    table = pd.DataFrame(rows).T.map(milliseconds, na_action="ignore")
    return table.assign(ratio=table["fdmix"] / table[["scikit-fda", "fdars"]].min(axis=1))


def at_the_prompt(file: Path) -> pd.Series:
    x = complete_days(file)[56:131]
    train, today = x[:70], x[70].restrict(fm.S(12))
    model = fm.MixturePrediction(train)
    due = model.append(x[70:74])

    def importing(modules: str) -> Callable[[], object]:
        return partial(subprocess.run, [sys.executable, "-c", f"import {modules}"], check=True)

    jobs = {
        "smoothed FPCA, cross-validated": lambda: fm.FPCA(train),
        "default fit": lambda: fm.MixturePrediction(train),
        "one forecast with its interval": lambda: model.predict(today).interval(),
        "appending a day": lambda: model.append(x[70]),
        "the same, when new covariances are due": lambda: due.append(x[74]),
        "a week's forecast with its interval": lambda: model.forecast(7).interval(),
        "the limits of its daily totals": model.forecast(7).total,
        "FMP_S fit and forecast": lambda: fm.chiou2012.FMP_S(train).predict(today).mean,
        "forward test, 200 draws": lambda: fm.ForwardTest(train, k_max=4),
        "import fdmix": importing("fdmix"),
        "import xarray, scipy.linalg": importing("xarray, scipy.linalg"),
    }
    return pd.Series(jobs).map(milliseconds)


def cost(file: Path, size: tuple[int, int], gaps: float) -> dict[str, float]:
    """Of a default fit and a forecast. Run it in a process of its own."""
    warnings.simplefilter("ignore", fm.FdmixWarning)
    x = curves(file, *size, gaps)
    fm.MixturePrediction(curves(file, 20, 24))  # load what is imported on first use
    start = time.process_time()
    fm.MixturePrediction(x).predict(x[-1].restrict(fm.S(12))).interval()
    return spent(start)


def cost_of_a_backtest(file: Path) -> dict[str, float]:
    """Of FMP_S with its bootstrap intervals, on 700 curves of 288 points."""
    warnings.simplefilter("ignore", fm.FdmixWarning)
    x, start = curves(file, 700, 288), time.process_time()
    fm.backtest(fm.chiou2012.FMP_S, x, cutoffs=range(8, 20, 2))
    return spent(start)


def larger(file: Path) -> None:
    cases = [(size, gaps) for size in SIZES for gaps in (0, 0.05)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print("a backtest:", pool.submit(cost_of_a_backtest, file).result())
        for size, gaps in cases[:-1]:  # the largest only once
            print(
                size, f"{gaps:.0%} gaps:", pool.submit(cost, file, size, gaps).result(), flush=True
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a year of timestamp,value at 15 minutes")
    parser.add_argument("--sizes", action="store_true", help="larger data; about 15 minutes")
    args = parser.parse_args()
    os.environ["RAYON_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", fm.FdmixWarning)
    if args.sizes:
        larger(args.file)
    else:
        with threadpool_limits(1):
            print(beside_peers(args.file).round(2), end="\n\n")
            print(at_the_prompt(args.file).round(2).rename("ms"))
