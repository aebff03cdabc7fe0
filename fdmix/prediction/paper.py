"""The paper's classifier and its two regressions."""

from __future__ import annotations

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.numerics.arrays import Floats, observed_span
from fdmix.prediction.score_regression import ScoreRegression


class Logit:
    """The multiclass logit on the relative distances of the observed part: equation 2.11."""

    def __init__(self, clusters: SubspaceClusters) -> None:
        self.clusters = clusters

    def membership(self, partial: FData) -> Floats:
        return self.clusters._membership(partial.values)


class LinearRegression:
    """Functional linear regression of the future on the past in each cluster: equation 3.6."""

    def __init__(self, clusters: SubspaceClusters) -> None:
        values = clusters.data.values
        self.regressions = [
            ScoreRegression(subspace, values[clusters._labels == c])
            for c, subspace in enumerate(clusters._subspaces)
        ]

    def predict(self, partial: FData, ahead: slice) -> Floats:
        values = partial.values
        seen = observed_span(values)
        return np.stack([each.predict(values, seen, ahead) for each in self.regressions], axis=1)

    def describe(self) -> dict[str, str]:
        chosen = ", ".join(text.number(each.whole_path_bandwidth()) for each in self.regressions)
        return {"smoothing over tau": f"bandwidth {chosen} (cross-validated, by cluster)"}


class ComponentPrediction:
    """Treat the future as missing, and take the expected scores of the whole curve: (5.2)."""

    def __init__(self, clusters: SubspaceClusters) -> None:
        self.subspaces = clusters._subspaces

    def predict(self, partial: FData, ahead: slice) -> Floats:
        return np.stack([s.project(partial.values)[:, ahead] for s in self.subspaces], axis=1)
