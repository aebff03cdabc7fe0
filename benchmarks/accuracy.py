"""Score the default model beside the baselines and the paper's methods, relative to ridge."""

from __future__ import annotations

import numpy as np
import pandas as pd
from series import CUTOFFS, arguments, measure, relative

import fdmix as fm

PAPER = ("FP", "FMP_H", "FMP_S", "FPCP", "FPCP_H", "FPCP_S")


class Blanked:
    """The default model, with a tenth of all readings lost at random: past and present."""

    def __init__(self, train: fm.FData) -> None:
        self.rng = np.random.default_rng(0)
        self.model = fm.MixturePrediction(self.blank(train))

    def blank(self, x: fm.FData) -> fm.FData:
        return x * np.where(self.rng.random(x.values.shape) < 0.1, np.nan, 1)

    def predict(self, partial: fm.FData, over: fm.T) -> fm.Forecast:
        return self.model.predict(self.blank(partial), over)


def band_coverage(model: fm.MixturePrediction, test: fm.FData) -> float:
    held = []
    for tau in CUTOFFS:
        lower, upper = model.predict(test.restrict(fm.S(tau))).band(0.9)
        truth = test.restrict(fm.T(tau))
        held.append(((lower <= truth) & (truth <= upper)).all("t").mean())
    return float(np.mean(held))


def score(train: fm.FData, test: fm.FData) -> pd.DataFrame:
    default = fm.MixturePrediction(train)
    models = {
        "default": lambda _: default,
        "blanked": Blanked,
        "ridge": fm.baselines.Ridge,
        "weekday": fm.baselines.WeekdayMean,
    }
    paper = {name: getattr(fm.chiou2012, name) for name in PAPER}
    tables = []
    for group, level in ((models, 0.9), (paper, None)):
        result = fm.backtest(group, train, test=test, cutoffs=CUTOFFS, kappa=[1, None], level=level)
        mipe = result.mipe.mean("cutoff").squeeze("omega").to_pandas()
        tables.append(mipe.set_axis(["next hour", "rest of day"], axis=1).join(result.scores()))
    table = pd.concat(tables).drop(columns=["squared error", "width", "bias"])
    table.loc["default", "band coverage"] = band_coverage(default, test)
    return table


if __name__ == "__main__":
    args = arguments(__doc__).parse_args()
    for name, scores in measure(score, args.folder, args.history).items():
        table = scores.unstack(sort=False).dropna(axis=1)
        if "coverage" in name:
            table.loc["overall"] = table.mean()
        else:
            table = relative(table, "ridge")
        print(f"\n{name}\n{table.round(3).to_string()}")
