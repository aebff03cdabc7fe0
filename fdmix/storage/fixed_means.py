"""The expected curves of a model that was saved in format 1, which must forecast as it did."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds
from fdmix.expectation.choice import choose_terms
from fdmix.forecast.calibration import Calibration
from fdmix.numerics.arrays import Floats
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.estimation import StudentEstimator
from fdmix.prediction.default.means import ClusterMoments
from fdmix.prediction.default.parts import StudentParts
from fdmix.prediction.default.prior import UNSEEN, Categories, Prior
from fdmix.prediction.held_out import calibrate
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.state import Fit
from fdmix.storage.format2 import Format2Estimator
from fdmix.storage.tree import Group

_PERSISTENCE = 0.97  # how much of the drift is left, for each curve that it looks ahead


class FixedDrift(NamedTuple):
    last: int  # the latest training date, in microseconds
    spacing: float  # the usual time from one curve to the next, likewise
    times: Floats  # of the training curves, in curves after the last
    levels: Floats  # as the drift stood after each


@dataclass(frozen=True, eq=False)
class FixedMeans:
    """Each cluster's mean, the covariates' effects within it, and a drift."""

    categories: Categories
    prior: Prior
    centres: Floats  # (cluster, point)
    effects: tuple[Floats, ...]  # each (level, cluster, point), with two rows of 0 for no level
    drift: FixedDrift | None

    def __call__(self, x: FData) -> ClusterMoments:
        codes = self.categories.codes(x)
        self.categories.warn_of_unknowns(x, codes)
        means = np.full((len(x), *self.centres.shape), self.centres)
        for effect, code in zip(self.effects, codes, strict=True):
            means += effect[code]
        if (drift := self.drift) is not None:
            times = np.ones(len(x))  # an undated curve is next
            if isinstance(x.curves, pd.DatetimeIndex):
                times = (
                    x.curves.values.astype("M8[us]").astype(np.int64) - drift.last
                ) / drift.spacing
            before = np.searchsorted(drift.times, times) - 1
            left = np.where(before < 0, 0, _PERSISTENCE ** np.abs(times - drift.times[before]))
            means += (left[:, None] * drift.levels[before])[:, None]
        novel, usual = (codes == UNSEEN).any(0), np.ones((len(x), 1))
        return ClusterMoments(
            means, self.prior(codes), novel, usual, np.ones(means.shape), [None] * len(x)
        )


def has_fixed_means(mixture: Mixture) -> bool:
    return any(isinstance(getattr(part, "means", None), FixedMeans) for part in mixture.parts)


def with_upgrade(fit: Fit) -> Fit:
    return replace(fit, upgrade=_with_terms) if has_fixed_means(fit.mixture) else fit


def _with_terms(fit: Fit) -> Fit:
    """The model gets the terms that follow the days, and keeps its clusters and shrinkage."""
    old, clustering = fit.mixture.recipe.estimator, fit.mixture.clustering
    assert old is not None
    terms = choose_terms(clustering.data, old.covariates, ())
    estimator = Format2Estimator(terms, old.covariates, old.shrinkage, Covariance())
    recipe = replace(fit.mixture.recipe, estimator=estimator).for_clusters(clustering)
    table = fit.table and calibrate(clustering, recipe, Calibration())
    return replace(fit, mixture=Mixture(fit.mixture.clusters, recipe), table=table, upgrade=None)


def with_fixed_means(
    estimator: StudentEstimator, clustering: Clustering, means: FixedMeans, ordinary: Floats
) -> StudentParts:
    x = clustering.data
    factors = estimator.factors(x.t, ordinary.__getitem__, means.centres, clustering.completed)
    return StudentParts(estimator.covariance, means, factors, Bounds.of(x.values), means.centres)


def write_fixed(group: Group, means: FixedMeans) -> None:
    for i, effect in enumerate(means.effects):
        group.put(f"effect_{i}", f"level_{i} cluster t", effect)
    if (drift := means.drift) is not None:
        group.attrs |= {"last": drift.last, "spacing": drift.spacing}
        group.put("step", "step", drift.times)
        group.put("drift", "step t", drift.levels)


def read_fixed(group: Group, categories: Categories, prior: Prior, centres: Floats) -> FixedMeans:
    effects, drift = tuple(group[f"effect_{i}"] for i in range(len(categories.levels))), None
    if "drift" in group.variables:
        last, spacing = int(group.attrs["last"]), float(group.attrs["spacing"])
        drift = FixedDrift(last, spacing, group["step"], group["drift"])
    return FixedMeans(categories, prior, centres, effects, drift)
