"""Check that intervals hold through the week ahead, by night as by day.

    python benchmarks/week.py DATA

On each series of `daily.py` with enough days, a model is fitted to the first 120 and runs for up to
a year. It takes each finished day, is fitted again every 91, and forecasts the next seven every
fifth day, with the covariates known. Figures are the shares that 90% intervals held: on days 1, 2,
4 and 7, on the first quarter of days 2 to 7 ("nights"), and of the week's total.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import daily
import numpy as np
import pandas as pd
from daily_rivals import LEVEL
from threadpoolctl import threadpool_limits

import fdmix as fm

FIRST, LEAST, MOST, REFIT, EVERY = 120, 150, 365, 91, 5


def curves(path: Path) -> fm.FData:
    """Every calendar day, with those that are not complete left blank."""
    tables = daily.complete_days(path)
    dates = pd.date_range(*tables["value"].index[[0, -1]])[: FIRST + MOST]
    t = tables["value"].columns.to_numpy(float)
    each = {
        k: fm.FData(v.reindex(dates).to_numpy(), t, dates, weights="step")
        for k, v in tables.items()
    }
    return each.pop("value").assign(**each)


def held(x: fm.FData) -> Iterator[tuple[str, float]]:
    whole = np.isfinite(x.values).all(1)
    for day in range(FIRST, len(x) - 7):
        if (day - FIRST) % REFIT == 0:
            model, last = fm.MixturePrediction(x[np.flatnonzero(whole[:day])]), day
        if day % EVERY or not whole[day - 1 : day + 7].all():
            continue
        if day > last:
            model, last = model.append(x[last + np.flatnonzero(whole[last:day])]), day
        week, truth = model.forecast(7, given=x[day : day + 7] * np.nan), x.values[day : day + 7]
        lower, upper = (limit.values for limit in week.interval(LEVEL))
        varies = np.ptp(
            np.nanquantile(x.values[day - 28 : day], [0.1, 0.9], 0), axis=0
        ) > 1e-3 * np.nanstd(x.values)
        inside = np.where(varies, (lower <= truth) & (truth <= upper), np.nan)
        yield from ((f"day {lead}", np.nanmean(inside[lead - 1])) for lead in (1, 2, 4, 7))
        yield "nights", np.nanmean(inside[1:, : len(x.t) // 4])
        total = week.total(LEVEL, combined=True).iloc[0]
        yield "total", float(total["lower"] <= truth.sum() <= total["upper"])


def measure(folder: Path) -> pd.DataFrame:
    paths = [path for suite in daily.SUITES for path in sorted((folder / suite).glob("*.csv*"))]
    rows = {}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for path in paths:
            name = path.name.split(".")[0]
            if len(x := curves(path)) >= FIRST + LEAST:
                found = pd.DataFrame(held(x), columns=["measure", "held"]).groupby(
                    "measure", sort=False
                )
                if len(found) and found.size().min() >= 20:
                    rows[name] = found["held"].mean()
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    table = measure(parser.parse_args().folder)
    print(pd.concat([table, table.mean().to_frame("mean").T]).round(2).to_string())
