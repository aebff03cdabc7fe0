"""The options of a `MixturePrediction`, and what they come to once they are settled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data import calendar
from fdmix.data.domains import Time, as_length
from fdmix.data.fdata import FData
from fdmix.data.support import Stated, are_rare_counts
from fdmix.errors import InputError, check_choice, check_seed, check_share
from fdmix.prediction.calibration import Calibration
from fdmix.prediction.default.choice import (
    check_dates,
    choose_covariates,
    choose_terms,
    warn_of_unused_numbers,
)
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Covariance
from fdmix.prediction.default.screening import Screen
from fdmix.prediction.default.settings import MOST_POINTS, Settings
from fdmix.prediction.paper.parts import (
    ComponentPrediction,
    KeptComponents,
    LinearRegression,
    Logit,
    Oracle,
)
from fdmix.prediction.protocols import Classifier, Regression, Term

ClassifierChoice = str | Callable[[SubspaceClusters], Classifier]
RegressionChoice = str | Callable[[SubspaceClusters], Regression]


_PUBLISHED: dict[str, dict[str, Any]] = {
    "classifier": {"logit": Logit, "oracle": Oracle},
    "regression": {
        "flr": LinearRegression,
        "fpcp": ComponentPrediction,
        "fpcp-kept": KeptComponents,
    },
}
_DEFAULT = {"classifier": "bayes", "regression": "shrinkage"}


@dataclass(frozen=True, eq=False)
class MixtureOptions:
    """As the user gave them."""

    k: int | str
    regression: RegressionChoice
    classifier: ClassifierChoice
    hard: bool
    omega: Time | None
    shrinkage: float | str
    covariates: Sequence[str] | None
    holidays: str | None
    screen: bool | Screen | None
    seed: int | None
    terms: tuple[Term, ...] | None = None
    covariance: Covariance | None = None
    intervals: str | Calibration | None = None
    bounds: Stated = None

    def __post_init__(self) -> None:
        for role, named in _PUBLISHED.items():
            if isinstance(choice := getattr(self, role), str):
                check_choice(role, choice, [_DEFAULT[role], *named])
            elif not callable(choice):
                raise InputError(
                    f"{role}={choice!r:.60} cannot be fitted; pass its class, or a function that "
                    "builds it from the clusters."
                )
        if not isinstance(self.covariance, Covariance | None):
            raise InputError(f"covariance={self.covariance!r:.60} must be an fm.Covariance().")
        if isinstance(self.screen, type):
            raise InputError("screen takes True, False or an instance, such as fm.Screen().")
        if not isinstance(self.intervals, Calibration | None):
            check_choice("intervals", self.intervals, ("calibrated", "bootstrap"))

    @property
    def uses_default(self) -> bool:
        return any(getattr(self, role) == name for role, name in _DEFAULT.items())

    @property
    def published(self) -> bool:
        """Whether both parts are the paper's."""
        return all(getattr(self, role) in tuple(named) for role, named in _PUBLISHED.items())


@dataclass(frozen=True)
class Recipe:
    """Everything but the clusters that a fit depends on."""

    classifier: ClassifierChoice
    regression: RegressionChoice
    hard: bool
    omega: float | None
    seed: int | None
    settings: Settings | None  # of the default parts, if either is used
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
            _settings(x, options),
            options.bounds,
            windowed=options.classifier == "bayes",
        )

    def builder(self, role: str) -> Callable[[SubspaceClusters], Any]:
        """A name stands for a function of the clusters, like any that a user gives."""
        choice = getattr(self, role)
        named: dict[str, Any] = _PUBLISHED[role] | {_DEFAULT[role]: self.settings}
        return named[choice] if isinstance(choice, str) else choice

    def for_clusters(self, clustering: Clustering) -> Recipe:
        """Ready for these clusters, and for any fold or resample of them."""
        return replace(self, settings=self.settings and self.settings.for_clusters(clustering))

    def with_shrinkage(self, amount: float, smoothed: bool = False) -> Recipe:
        assert self.settings is not None
        return replace(self, settings=replace(self.settings, shrinkage=amount, smoothed=smoothed))


def with_holidays(x: FData, place: str | None) -> FData:
    if place is None:
        return x
    if not isinstance(x.curves, pd.DatetimeIndex):
        raise InputError(f"holidays={place!r} needs curves that are labelled by date; label them.")
    x = x.assign(**{calendar.HOLIDAY: calendar.holidays(x.curves, place)})
    if (working := calendar.working_weekends(x.curves, place)) is None:
        return x
    return x.assign(
        weekday=np.where(working, "Wed", calendar.weekdays(x.curves))
    )  # any working day


def _settings(x: FData, options: MixtureOptions) -> Settings | None:
    shrinkage = USUAL_SHRINKAGE
    if options.shrinkage != "cv":
        shrinkage = check_share("shrinkage", options.shrinkage, allow_one=True)
    if not options.uses_default:
        given = (options.covariates, options.terms, options.covariance)
        if options.shrinkage != "cv" or any(each is not None for each in given):
            raise InputError(
                'terms, covariance, covariates and shrinkage act only on classifier="bayes" and '
                'regression="shrinkage"; use one of those, or leave them out.'
            )
        return None
    if len(x.t) > MOST_POINTS:
        raise InputError(
            f"The grid has {len(x.t):,} points, and the default parts take at most "
            f"{MOST_POINTS:,}; aggregate to a longer step, or use the methods of fm.chiou2012."
        )
    categorical, drivers = choose_covariates(x, options.covariates)
    if options.holidays is not None and calendar.HOLIDAY not in categorical:
        categorical.append(calendar.HOLIDAY)
    if (terms := options.terms) is None:
        terms = choose_terms(x, categorical, drivers)
        if options.covariates is None:
            warn_of_unused_numbers(x)
    check_dates(x, terms)
    # Among rare counts, a curve with an event is no outlier.
    covariance = options.covariance or Covariance(robust=not are_rare_counts(x.values))
    return Settings(terms, tuple(categorical), shrinkage, covariance, options.bounds)
