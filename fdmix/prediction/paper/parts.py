"""The paper's classifiers and regressions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import column_of, name_curves
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.display import text
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Floats, observed_span
from fdmix.prediction.paper.score_regression import ScoreRegression


class Logit:
    """The multiclass logit on the relative distances of the observed part: equation 2.11."""

    def __init__(self, clusters: SubspaceClusters) -> None:
        self.clustering = state_of(clusters)

    def membership(self, partial: FData) -> Floats:
        return self.clustering.membership(partial.values)


class Oracle:
    """Is told each curve's cluster, by the covariate that gave the training labels."""

    def __init__(self, clusters: SubspaceClusters) -> None:
        self.covariate = state_of(clusters).options.labels
        self.groups = list(clusters.groups or ())
        if not isinstance(self.covariate, str):
            raise InputError(
                'The oracle needs clusters from a covariate: SubspaceClusters(x, labels="cluster").'
            )

    def membership(self, partial: FData) -> Floats:
        known = pd.Index(self.groups).get_indexer(column_of(partial, self.covariate))
        if (known < 0).any():
            raise InputError(
                f"The {self.covariate} of {name_curves(partial, known < 0)} is none of the "
                f"training groups, {listing(self.groups)}; give each new curve one of those."
            )
        return np.eye(len(self.groups))[known]


class LinearRegression:
    """Functional linear regression of the future on the past in each cluster: equation 3.6."""

    def __init__(self, clusters: SubspaceClusters, *, refit: bool = False) -> None:
        values, state = clusters.data.values, state_of(clusters)
        self.regressions = [
            ScoreRegression(subspace, values[state.labels == c], refit)
            for c, subspace in enumerate(state.subspaces)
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
        self.subspaces = state_of(clusters).subspaces

    def predict(self, partial: FData, ahead: slice) -> Floats:
        return np.stack([s.project(partial.values)[:, ahead] for s in self.subspaces], axis=1)


class KeptComponents(ComponentPrediction):
    """The other reading of (5.2): the covariance is that of the kept components, and noise."""

    def __init__(self, clusters: SubspaceClusters) -> None:
        self.subspaces = tuple(
            replace(s, eigenvalues=s.eigenvalues[: s.n_components], eigenfunctions=s.basis)
            for s in state_of(clusters).subspaces
        )
