"""Change one thing at a time in the paper's FMP_S, and give its error relative to FP's."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from series import CUTOFFS, arguments, measure, relative

import fdmix as fm


class Hindsight:
    """Cheats: it classifies each test curve from the whole of it."""

    def __init__(self, clusters: fm.SubspaceClusters, test: fm.FData) -> None:
        self.known = clusters.membership(test).values

    def membership(self, partial: fm.FData) -> np.ndarray:
        return self.known


class Weekday:
    """Ignores the readings: each cluster's share of the training days with today's weekday."""

    def __init__(self, clusters: fm.SubspaceClusters) -> None:
        self.counts = clusters.crosstab("weekday") + 0.01

    def membership(self, partial: fm.FData) -> np.ndarray:
        counts = self.counts[partial.curves.strftime("%a")]
        return (counts / counts.sum()).T.to_numpy()


def score(train: fm.FData, test: fm.FData) -> pd.Series:
    clusters = fm.SubspaceClusters(train, 3)
    mixture = partial(fm.MixturePrediction, clusters, regression="flr")
    models = {
        "FP": fm.chiou2012.FP,
        "FMP_S": lambda _: fm.chiou2012.FMP_S(clusters),
        "penalty=0.01": lambda _: fm.chiou2012.FMP_S(clusters.update(penalty=0.01)),
        "k=2": lambda x: fm.chiou2012.FMP_S(x, 2),
        "fve=0.99": lambda _: fm.chiou2012.FMP_S(clusters.update(fve=0.99)),
        "weekday": lambda _: mixture(classifier=Weekday),
        "hindsight": lambda _: mixture(classifier=partial(Hindsight, test=test)),
    }
    result = fm.backtest(models, train, test=test, cutoffs=CUTOFFS, level=None, progress=False)
    found = result.scores()["squared error"]
    morning = clusters.membership(test.restrict(fm.S(12))).argmax("cluster")
    found["misclassified at noon"] = float(
        (morning != clusters.membership(test).argmax("cluster")).mean()
    )
    return found


if __name__ == "__main__":
    args = arguments(__doc__).parse_args()
    table = measure(score, args.folder, args.history).unstack(sort=False)
    wrong = table.pop("misclassified at noon")
    wrong["overall"] = wrong.mean()
    print(relative(table, "FP").assign(misclassified=wrong).round(2).to_string())
