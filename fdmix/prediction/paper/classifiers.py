"""The paper's classifiers."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import column_of, name_curves
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Floats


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
