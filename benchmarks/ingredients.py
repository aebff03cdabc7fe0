"""Take one ingredient at a time out of the default model, and give its errors relative to ridge.

Every variant keeps the clusters that the default found, unless it is about them.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from series import CUTOFFS, arguments, measure, relative

import fdmix as fm

VARIANTS = {
    "default": {},
    "one cluster": {"k": 1},
    "the paper's classifier": {"classifier": "logit"},
    "hard membership": {"hard": True},
    "no weekday": {"covariates": ()},
    "no drift": {"terms": [fm.terms.Effect()]},
    "no shrinkage": {"shrinkage": 1e-4},
    "the target alone": {"shrinkage": 1},
    "no blur of the departure": {"covariance": fm.Covariance(departure_blur=0)},
    "no pooling over clusters": {"covariance": fm.Covariance(pooled_curves=0)},
    "no contamination component": {"covariance": fm.Covariance(contamination=0)},
    "no recency weights": {"covariance": fm.Covariance(memory=np.inf)},
    "no robustness weights": {"covariance": fm.Covariance(robust=False)},
    "no skew by time": {"intervals": fm.Calibration(skew_power=0)},
}


def errors(model: object, train: fm.FData, test: fm.FData) -> dict[str, float]:
    result = fm.backtest({"": lambda _: model}, train, test=test, cutoffs=CUTOFFS, kappa=[1, None])
    hour, rest = result.mipe.mean("cutoff").values.ravel()
    interval = result.scores()["interval score"].item()
    return {"next hour": hour, "rest of day": rest, "interval score": interval}


def score(train: fm.FData, test: fm.FData) -> pd.DataFrame:
    rows = {"ridge": errors(fm.baselines.Ridge(train), train, test)}
    base = fm.MixturePrediction(fm.MixturePrediction(train).clusters)
    for name, options in VARIANTS.items():
        rows[name] = errors(base.update(**options), train, test)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    args = arguments(__doc__).parse_args()
    table = measure(score, args.folder, args.history)
    overall = {c: relative(table[c].unstack(sort=False), "ridge").loc["overall"] for c in table}
    print(pd.DataFrame(overall).round(3).to_string())
