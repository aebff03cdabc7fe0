"""Whether the intervals of sums over detectors hold, and what a sum adds to the daily round.

    python benchmarks/sums.py network.csv.gz

The detectors that are nearly whole are fitted to about 60 days, and run for the last 28. Each day,
sums of neighbours in the file and of random ones are forecast whole, and from noon. A sum is scored
wherever all its members have a reading.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings

import numpy as np
import pandas as pd

import fdmix as fm

SIZES, SUMS_OF_EACH, DAYS, LEVELS = (5, 24, 200), 8, 28, [0.05, 0.95]
MOST_DETECTORS = 260


def whole_detectors(detectors: dict[str, fm.FData]) -> dict[str, fm.FData]:
    dates = max(detectors.values(), key=len).curves[-DAYS:]
    return {
        name: x
        for name, x in detectors.items()
        if len(x) > 3 * DAYS and x.curves[-DAYS:].equals(dates) and (x.values >= 0).mean() > 0.99
    }


def coverage(detectors: dict[str, fm.FData]) -> pd.DataFrame:
    names, rng, sums = list(detectors), np.random.default_rng(0), {}
    for size in SIZES:
        for i, start in enumerate(np.linspace(0, len(names) - size, SUMS_OF_EACH).astype(int)):
            sums["neighbours", size, i] = names[start : start + size]
            sums["random", size, i] = rng.choice(names, size, replace=False).tolist()
    keys, sums = list(sums), {str(key): members for key, members in sums.items()}
    network, rows = fm.fit_network({k: x[:-DAYS] for k, x in detectors.items()}, n_jobs=-1), []
    for day in range(-DAYS, 0):
        today = {name: x[day] for name, x in detectors.items()}
        morning = {name: x.restrict(fm.S(12)) for name, x in today.items()}
        options = {"quantiles": LEVELS, "sums": sums}
        found = {
            "tomorrow": network.forecast(**options),
            "from noon": network.predict(morning, **options),
            "tomorrow's total": network.forecast(total=True, **options),
        }
        for key, (name, members) in zip(keys, sums.items(), strict=True):
            truth = sum(today[member].values[0] for member in members)
            for task, limits in found.items():
                y = (
                    truth.sum(keepdims=True)
                    if "t" not in limits.dims
                    else truth[-limits.sizes["t"] :]
                )
                own = limits.sel(detector=name).values.reshape(2, -1)
                added = limits.sel(detector=members).sum("detector").values.reshape(2, -1)
                held = [((a <= y) & (y <= b))[~np.isnan(y)] for a, b in (own, added)]
                rows += [(task, *key[:2], *each) for each in zip(*held, strict=True)]
        network = network.append(today)
    table = pd.DataFrame(rows, columns=["task", "members", "size", "held", "if limits are added"])
    return table.groupby(["task", "members", "size"], sort=False).mean().unstack()


def seconds(detectors: dict[str, fm.FData]) -> dict[str, float]:
    """Of a round on two workers, and what the sum of all adds to it: the least of three."""
    last = max(x.curves[-1] for x in detectors.values())
    earlier = {name: x[:-1] for name, x in detectors.items() if len(x) > 1}
    with tempfile.TemporaryDirectory() as folder:
        fm.fit_network(earlier, n_jobs=2, folder=folder)
        start, network = time.perf_counter(), fm.load(folder)
        latest = {k: detectors[k][-1] for k in network.models if detectors[k].curves[-1] == last}
        network = network.append(latest, n_jobs=2)
        appending, forecasting = time.perf_counter() - start, np.empty((3, 2))
        for i, j in np.ndindex(3, 2):
            start, sums = time.perf_counter(), {"city": list(network.models)} if j else None
            network.forecast(quantiles=LEVELS, sums=sums, to=f"{folder}/next.csv", n_jobs=2)
            forecasting[i, j] = time.perf_counter() - start
    without, with_sum = forecasting.min(0)
    return {
        "detectors": len(network.models),
        "round": appending + without,
        "sum": with_sum - without,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--only", choices=("coverage", "time"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", fm.FdmixWarning)
    everyone = fm.read_table(args.file, by="detector")
    if args.only != "time":
        whole = dict(list(whole_detectors(everyone).items())[:MOST_DETECTORS])
        print(f"{len(whole)} detectors", coverage(whole).round(3).to_string(), sep="\n")
    if args.only != "coverage":
        print(pd.Series(seconds(everyone)).round(1).to_string())
