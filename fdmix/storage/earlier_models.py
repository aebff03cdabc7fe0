"""How the default models of formats 1 and 2 forecast. Their first `append` leaves these behind."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.data.calendar import HOLIDAY
from fdmix.data.container import attached
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds, Counts
from fdmix.expectation.choice import choose_terms
from fdmix.expectation.filter import Regressions
from fdmix.expectation.stage import Expected
from fdmix.forecast.calibration import Calibration
from fdmix.forecast.spread import Posterior, cluster_means
from fdmix.numerics.arrays import Floats
from fdmix.numerics.bridges import Bridged
from fdmix.numerics.conditioning import Dense
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.estimation import DefaultEstimator, with_contamination
from fdmix.prediction.default.forward import Default, PriorPredictive, bayes
from fdmix.prediction.default.prior import UNSEEN, Categories, Prior
from fdmix.prediction.held_out import calibrate
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.one_variable import OneVariable
from fdmix.prediction.protocols import Engine

FORMAT_2_REGRESSIONS = Regressions(tilts=2, whitening=0.0)

_PRIOR_HOLIDAYS = 3.0  # the weight of the belief that a holiday only changes the cluster
_PERSISTENCE = 0.97  # how much of the drift is left, for each curve that it looks ahead


class Format2Default(Default):
    """The default of format 2, which differs in its holidays and its counts."""

    def without_clusters(self, x: FData, expected: Expected) -> Floats:
        """After n holidays, only n / (n + 3) of their effect within a cluster is expected again."""
        stage, found = self.stage, super().without_clusters(x, expected)
        if HOLIDAY not in self.categories.levels or HOLIDAY not in attached(x):
            return found
        later = stage.record.positions_of(x, stage.latest) > stage.latest
        coming = attached(x)[HOLIDAY].astype(bool) & later
        if coming.any():
            holiday, ordinary = x[coming], x[coming].assign(**{HOLIDAY: False})
            effect = super().without_clusters(holiday, stage.expect(holiday))
            effect -= super().without_clusters(ordinary, stage.expect(ordinary))
            seen = np.count_nonzero(attached(stage.record.data)[HOLIDAY])
            found[coming] -= effect * _PRIOR_HOLIDAYS / (_PRIOR_HOLIDAYS + seen)
        return found

    def counts(self, training: Floats) -> Counts | None:
        """Only whole counts are events, and they come together as the extremes of a t path do."""
        return Counts.of_whole(training)


class Format1Drift(NamedTuple):
    """The slow level that a model of format 1 adds to its means."""

    last: int  # the latest training date, in microseconds
    spacing: float  # the usual time from one curve to the next, likewise
    times: Floats  # of the training curves, in curves after the last
    levels: Floats  # as the drift stood after each

    def at(self, x: FData) -> Floats:
        times = np.ones(len(x))  # an undated curve is next
        if isinstance(x.curves, pd.DatetimeIndex):
            times = (x.curves.values.astype("M8[us]").astype(np.int64) - self.last) / self.spacing
        before = np.searchsorted(self.times, times) - 1
        left = np.where(before < 0, 0, _PERSISTENCE ** np.abs(times - self.times[before]))
        return left[:, None] * self.levels[before]


@dataclass(frozen=True, eq=False)
class Format1Default(Engine):
    """The default of format 1: each cluster's mean, the covariates' effects in it, and a drift."""

    categories: Categories
    prior: Prior
    profiles: Floats  # (cluster, point)
    effects: tuple[Floats, ...]  # each (level, cluster, point), with two rows of 0 for no level
    drift: Format1Drift | None
    ordinary: Floats  # (cluster, point, point): Cholesky factors
    constants: Covariance
    clustering: Clustering

    def posterior(self, x: FData, ahead: slice, whole: FData | None = None) -> Posterior:
        codes = self.categories.codes(x)
        self.categories.warn_of_unknowns(x, codes)
        means = np.full((len(x), *self.profiles.shape), self.profiles)
        for effect, code in zip(self.effects, codes, strict=True):
            means += effect[code]
        if self.drift is not None:
            means += self.drift.at(x)[:, None]
        novel, sizes, shapes = (codes == UNSEEN).any(0), np.ones((len(x), 1)), np.ones(means.shape)
        prior, added = self.prior(codes), [None] * len(x)
        before = PriorPredictive(prior, novel, means, sizes, shapes, added, self.factors)
        bounds = Bounds.of(self.clustering.data.values)
        membership, spread = bayes(before, x.values, ahead, self.constants, bounds)
        return Posterior(membership, cluster_means(spread), spread)

    @cached_property
    def factors(self) -> Dense | Bridged:
        t, values = self.clustering.data.t, self.clustering.completed
        return with_contamination(self.ordinary, None, t, self.profiles, values, self.constants)


def with_upgrade(model: OneVariable) -> OneVariable:
    outdated = isinstance(model.mixture.default, Format1Default)
    return replace(model, upgrade=_with_terms) if outdated else model


def _with_terms(model: OneVariable) -> OneVariable:
    """It gets the terms that follow the days, and keeps its clusters and its shrinkage."""
    mixture, forecaster = model.mixture, model.forecaster.core
    old, clustering = mixture.recipe.estimator, mixture.clustering
    assert old is not None
    terms = choose_terms(clustering.data, old.covariates, ())
    estimator = DefaultEstimator(terms, old.covariates, old.shrinkage, Covariance())
    recipe = replace(mixture.recipe, estimator=estimator).for_clusters(clustering)
    table = forecaster.table and calibrate(clustering, recipe, Calibration())
    forecaster = replace(forecaster, mixture=Mixture(mixture.clusters, recipe), table=table)
    return replace(model, forecaster=forecaster, upgrade=None)
