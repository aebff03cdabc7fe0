"""Score forecasts of yearly curves by age, the main job of R's ftsa and demography.

    python benchmarks/years.py DATA/years

Curves are labelled by their years, as whole numbers. From every other one of the last 20 years that
have ten after them, each method forecasts those ten. Errors are root mean squared errors over those
of the best rival for that series and lead, chosen in hindsight: ftsa's recipe (six components, each
score by exponential smoothing), and a random walk with or without a drift. Needs statsmodels.
"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import fdmix as fm

AHEAD, LEADS, LEVEL = 10, (1, 5, 10), 0.9


def smoothed_scores(y: np.ndarray) -> np.ndarray:
    def carried_on(scores: np.ndarray) -> np.ndarray:
        kinds = ({}, {"trend": "add"}, {"trend": "add", "damped_trend": True})
        fits = [ETSModel(scores, **kind).fit(disp=False) for kind in kinds]
        return min(fits, key=lambda fit: fit.aicc).forecast(AHEAD)

    u, s, vt = np.linalg.svd(y - y.mean(0), full_matrices=False)
    return y.mean(0) + np.column_stack([carried_on(u[:, j]) for j in range(6)]) * s[:6] @ vt[:6]


def rivals(y: np.ndarray) -> dict[str, np.ndarray]:
    drift = np.arange(1, AHEAD + 1)[:, None] * (y[-1] - y[0]) / (len(y) - 1)
    return {"ftsa": smoothed_scores(y), "drift": y[-1] + drift, "last": y[-1] + 0 * drift}


def score_series(path: Path) -> dict[str, float]:
    table = pd.read_csv(path, index_col=0)
    y, errors, held = table.to_numpy(), {}, []
    x = fm.FData(y, table.columns.astype(float), table.index)
    for origin in range(len(y) - AHEAD - 18, len(y) - AHEAD + 1, 2):
        truth, ours = y[origin : origin + AHEAD], fm.MixturePrediction(x[:origin]).forecast(AHEAD)
        lower, upper = (limit.values for limit in ours.interval(LEVEL))
        held.append(((lower <= truth) & (truth <= upper)).mean(1))
        for name, mean in ({"fdmix": ours.mean.values} | rivals(y[:origin])).items():
            errors.setdefault(name, []).append(((mean - truth) ** 2).mean(1))
    size = {name: np.sqrt(np.mean(each, 0)) for name, each in errors.items()}
    ratio = size.pop("fdmix") / np.min(list(size.values()), 0)
    found = {f"error {lead}": ratio[lead - 1] for lead in LEADS}
    return found | {f"held {lead}": np.mean(held, 0)[lead - 1] for lead in LEADS}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.csv"))
    with warnings.catch_warnings(action="ignore"):
        print(
            pd.DataFrame({path.stem: score_series(path) for path in paths}).T.round(2).to_string()
        )
