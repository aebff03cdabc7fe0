"""How to build a mixture from any clusters, once the options are settled."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from typing import Any

from fdmix.clustering.clustering import Clustering
from fdmix.data import calendar
from fdmix.data.container import name_curves
from fdmix.data.domains import as_length
from fdmix.data.fdata import FData
from fdmix.data.support import Stated, are_rare_counts
from fdmix.errors import InputError, check_seed, check_share
from fdmix.expectation.choice import (
    check_dates,
    choose_covariates,
    choose_terms,
    warn_of_unused_numbers,
)
from fdmix.expectation.stage import FirstStage
from fdmix.numerics.student import Student
from fdmix.numerics.transforms import IDENTITY, Transform
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Covariance
from fdmix.prediction.default.estimation import MOST_POINTS, DefaultEstimator
from fdmix.prediction.options import (
    DEFAULT,
    ClassifierChoice,
    MixtureOptions,
    RegressionChoice,
)
from fdmix.prediction.paper.parts import LinearRegression


@dataclass(frozen=True)
class Recipe:
    """Everything but the clusters that a fit depends on."""

    classifier: ClassifierChoice
    regression: RegressionChoice
    hard: bool
    omega: float | None
    seed: int | None
    estimator: DefaultEstimator | None  # of the default parts, if either is used
    bounds: Stated = None
    #: Whether omega limits the classifier too. The paper's (2.11) has all of the past.
    windowed: bool = False

    @classmethod
    def of(cls, x: FData, options: MixtureOptions) -> Recipe:
        """Whatever is left to cross-validation starts at its usual value."""
        return cls(
            options.classifier,
            options.regression,
            bool(options.hard),
            None if options.omega == "cv" else as_length(options.omega, "omega"),
            check_seed(options.seed),
            _estimator(x, options),
            options.bounds,
            windowed=options.classifier == "bayes",
        )

    @property
    def student(self) -> Student:
        """The distribution of the errors."""
        return Student() if self.estimator is None else Student(self.estimator.covariance.degrees)

    @property
    def transform(self) -> Transform:
        """To the scale of the regression's spread."""
        is_default = self.estimator is not None and self.regression == DEFAULT["regression"]
        return self.estimator.transform if self.estimator and is_default else IDENTITY

    @property
    def stage(self) -> FirstStage | None:
        """The first stage of dated curves, which all folds share."""
        return None if self.estimator is None else self.estimator.stage

    def for_clusters(self, clustering: Clustering) -> Recipe:
        """Ready for these clusters, and for any fold or resample of them."""
        return replace(self, estimator=self.estimator and self.estimator.for_clusters(clustering))

    def for_bootstrap(self) -> Recipe:
        """Only the regression is used, and the logit costs nothing until it is."""
        quick = functools.partial(LinearRegression, refit=True)
        regression = quick if self.regression == "flr" else self.regression
        return replace(self, classifier="logit", regression=regression)

    def with_estimator(self, **changes: Any) -> Recipe:
        assert self.estimator is not None
        return replace(self, estimator=replace(self.estimator, **changes))


def _estimator(x: FData, options: MixtureOptions) -> DefaultEstimator | None:
    shrinkage = USUAL_SHRINKAGE
    if options.shrinkage != "cv":
        shrinkage = check_share("shrinkage", options.shrinkage, allow_one=True)
    if not options.uses_default:
        given = (options.covariates, options.terms, options.covariance, options.expectation)
        stated = options.shrinkage != "cv" or options.transform not in ("cv", None)
        if stated or any(each is not None for each in given):
            raise InputError(
                "terms, expectation, transform, covariance, covariates and shrinkage act only on "
                'classifier="bayes" and regression="shrinkage"; use one, or leave them out.'
            )
        return None
    if len(x.t) > MOST_POINTS:
        raise InputError(
            f"The grid has {len(x.t):,} points, and the default parts take at most "
            f"{MOST_POINTS:,}; aggregate to a longer step, or use the methods of fm.chiou2012."
        )
    categorical, numeric = choose_covariates(x, options.covariates)
    if options.holidays is not None and calendar.HOLIDAY not in categorical:
        categorical.append(calendar.HOLIDAY)
    if (terms := options.terms if options.expectation is None else ()) is None:
        terms = choose_terms(x, categorical, numeric, options.holidays)
        if options.covariates is None:
            warn_of_unused_numbers(x)
    check_dates(x, terms)
    # Among rare counts, a curve with an event is no outlier.
    covariance = options.covariance or Covariance(robust=not are_rare_counts(x.values))
    return DefaultEstimator(
        tuple(terms),
        tuple(categorical),
        shrinkage,
        covariance,
        options.bounds,
        expectation=options.expectation,
        transform=_transform(x, options),
    )


def _transform(x: FData, options: MixtureOptions) -> Transform:
    if options.transform == "cv":
        return IDENTITY
    if options.transform in ("log", "sqrt") and (negative := (x.values < 0).any(1)).any():
        raise InputError(
            f"transform={options.transform!r} takes no negative values, which "
            f'{name_curves(x, negative)} have; use "asinh".'
        )
    return Transform.fit(options.transform, x.values)
