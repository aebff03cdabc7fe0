"""Take one ingredient at a time out of the default model, and give its errors relative to ridge.

Every variant keeps the clusters that the default found, unless it is about them.
"""

from __future__ import annotations

from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd
from series import CUTOFFS, arguments, measure, relative

import fdmix as fm

GAUSSIAN = "fdmix.prediction.gaussian."

# Each is (options of MixturePrediction, private constants to replace).
VARIANTS = {
    "default": ({}, {}),
    "one cluster": ({"k": 1}, {}),
    "the paper's classifier": ({"classifier": "logit"}, {}),
    "hard membership": ({"hard": True}, {}),
    "no weekday": ({"covariates": ()}, {}),
    "no shrinkage": ({"shrinkage": 1e-4}, {}),
    "the target alone": ({"shrinkage": 1}, {}),
    "no blur of the departure": ({}, {"covariances.DEPARTURE_BLUR": 0}),
    "no pooling over clusters": ({}, {"model.POOLED_CURVES": 1e-6}),
    "no strays": ({}, {"model.STRAY_CHANCE": 1e-300}),
    "no drift": ({}, {"means.DRIFT_DECAY": 0.0}),
    "no recency weights": ({}, {"model.MEMORY": np.inf}),
    "no weights against odd days": ({}, {"means._trust": lambda r: np.ones(len(r))}),
    "no denoising of means": ({}, {"means.SLOW_COSINES": 10**6}),
    "no skew by time": ({}, {"calibration.WIDTH_POWER": 0}),
}


def errors(model: object, train: fm.FData, test: fm.FData) -> dict[str, float]:
    result = fm.backtest({"": lambda _: model}, train, test=test, cutoffs=CUTOFFS, kappa=[1, None])
    hour, rest = result.mipe.mean("cutoff").values.ravel()
    interval = result.scores()["interval score"].item()
    return {"next hour": hour, "rest of day": rest, "interval score": interval}


def score(train: fm.FData, test: fm.FData) -> pd.DataFrame:
    rows = {"ridge": errors(fm.baselines.Ridge(train), train, test)}
    base = fm.MixturePrediction(fm.MixturePrediction(train).clusters)
    for name, (options, constants) in VARIANTS.items():
        with ExitStack() as stack:
            for constant, value in constants.items():
                stack.enter_context(patch(GAUSSIAN + constant, value))
            rows[name] = errors(base.update(**options), train, test)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    args = arguments(__doc__).parse_args()
    table = measure(score, args.folder, args.history)
    overall = {c: relative(table[c].unstack(sort=False), "ridge").loc["overall"] for c in table}
    print(pd.DataFrame(overall).round(3).to_string())
