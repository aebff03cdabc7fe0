"""Change one thing at a time in the paper's FMP_S, and give its error relative to FP's."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from series import CUTOFFS, arguments, measure, relative
from sklearn.linear_model import LogisticRegression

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


class LogitAtEachCutoff:
    """The paper's logit, fitted to the training curves' distances over the same observed part."""

    def __init__(self, clusters: fm.SubspaceClusters, inverse_penalty: float) -> None:
        self.clusters, self.inverse_penalty = clusters, inverse_penalty

    def membership(self, partial: fm.FData) -> np.ndarray:
        clusters, train = self.clusters, self.clusters.data
        unseen = np.isnan(partial.values).all(0)
        cut = train.with_values(np.where(unseen, np.nan, train.values))
        logit = LogisticRegression(C=self.inverse_penalty, max_iter=1000)
        logit.fit(clusters.distances(cut).values, clusters.labels.values)
        return logit.predict_proba(clusters.distances(partial).values)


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
        **{
            f"logit at each cut-off, C={c}": lambda _, c=c: mixture(
                classifier=partial(LogitAtEachCutoff, inverse_penalty=c)
            )
            for c in (10, 1000)
        },
        "Student": lambda _: mixture(classifier="bayes"),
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
