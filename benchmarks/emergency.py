"""A published benchmark: hourly arrivals at an emergency department in Wales.

Rostami-Tabar, Browell and Svetunkov forecast 48 hours ahead, from every midnight and noon between
March 2018 and February 2019, and score the quantiles 0.05, 0.10 ... 0.95 by the pinball loss.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np

import fdmix as fm

LEVELS = np.arange(1, 20) / 20


def pinball(file: Path) -> float:
    x = fm.read_table(file)
    first, losses = x.curves.get_loc("2018-03-01"), []
    model = fm.MixturePrediction(x[:first], holidays="GB-WLS")
    for day in range(first, len(x) - 2):
        for hour in (0, 12):
            given = x[day].restrict(fm.S(hour)) if hour else None
            quantiles = model.forecast(3, given).quantile(LEVELS).values.reshape(len(LEVELS), -1)
            miss = (x.values[day : day + 3].ravel() - quantiles)[:, hour : hour + 48]
            losses.append(np.nanmean(miss * (LEVELS[:, None] - (miss < 0))))
        model = model.append(x[day])
    return float(np.mean(losses))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="timestamp,value from April 2014")
    warnings.simplefilter("ignore", fm.FdmixWarning)
    print(f"pinball loss {pinball(parser.parse_args().file):.4f}")
