"""A joint model of several variables, beside a model of each alone: its error and its time.

    python benchmarks/joint.py DATA/exports

Each real road has up to four windows of 70 days to fit and 14 to forecast, with `append`. A
variable is forecast from 00:00, 08:00, 12:00 and 16:00, with the others seen as far; and from noon,
with the others seen to the end.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import fdmix as fm

FLOW_AND_SPEED = {"value": ["Total Carriageway Flow", "Speed Value"]}
ROADS = {
    "tris_m20_2014.csv": FLOW_AND_SPEED,
    "tris_a40_2014.csv": FLOW_AND_SPEED,
    "paris_saints_peres.csv": {"value": ["Débit horaire", "Taux d'occupation"]},
}
TRAINING, TEST, WINDOWS, CUTOFFS = 70, 14, 4, (0, 8, 12, 16)


def before(x: fm.FData, hour: float) -> fm.FData:
    return x.with_values(np.where(x.t < hour, x.values, np.nan))


def scores(road: fm.FDataset) -> Iterator[tuple[str, str, float, float, float, float]]:
    """The variable, the task, both squared errors, and how often each 90% interval held."""
    starts = np.linspace(0, len(road) - TRAINING - TEST, WINDOWS).astype(int)
    tasks = [("all seen as far", name, hour, hour) for name, _ in road.items() for hour in CUTOFFS]
    tasks += [("the others seen to the end", name, 12, 24) for name, _ in road.items()]
    for start in np.unique(starts):
        model = fm.MixturePrediction(road[start : start + TRAINING])
        for day in road[start + TRAINING : start + TRAINING + TEST]:
            for task, name, own, others in tasks:
                seen = fm.FDataset(
                    {k: before(x, own if k == name else others) for k, x in day.items()}
                )
                over = fm.T(own)
                pair = model.predict(seen, over)[name], model[name].predict(seen[name], over)
                y = day[name].restrict(over).values[0]
                if (known := ~np.isnan(y)).any():
                    errors = [np.mean((each.mean.values[0] - y)[known] ** 2) for each in pair]
                    limits = [each.quantile([0.05, 0.95]).values[:, 0] for each in pair]
                    yield (
                        name,
                        task,
                        *errors,
                        *(np.mean(((a <= y) & (y <= b))[known]) for a, b in limits),
                    )
            model = model.append(day)


def time_ratio(count: int) -> float:
    """Of simulated roads that share a part of their traffic: the least of three runs."""
    common = fm.datasets.traffic(seed=0)[:70]
    each = {f"road {i}": common + fm.datasets.traffic(seed=i + 1)[:70].values for i in range(count)}
    seconds = np.empty((3, 2))
    for run, joint in np.ndindex(3, 2):
        start = time.perf_counter()
        for x in [fm.FDataset(each)] if joint else each.values():
            fm.MixturePrediction(x)
        seconds[run, joint] = time.perf_counter() - start
    return float(seconds[:, 1].min() / seconds[:, 0].min())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="without it, only the times")
    args = parser.parse_args()
    warnings.simplefilter("ignore", fm.FdmixWarning)
    for file, options in ROADS.items() if args.folder else ():
        columns = ["variable", "task", "joint", "alone", "coverage", "coverage alone"]
        table = pd.DataFrame(scores(fm.read_table(args.folder / file, **options)), columns=columns)
        table = table.groupby(columns[:2]).mean()
        table["joint"] /= table.pop("alone")
        print(file, table.round(3).to_string(), sep="\n")
    for count in (3, 10):
        print(f"{count} variables take {time_ratio(count):.2f} times as long as each alone")
