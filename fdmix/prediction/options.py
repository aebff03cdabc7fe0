"""The options of a `MixturePrediction`, as the user gave them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data import calendar
from fdmix.data.domains import Time
from fdmix.data.fdata import FData
from fdmix.data.support import Stated
from fdmix.errors import InputError, check_choice
from fdmix.expectation.protocols import ExpectationBuilder, Term
from fdmix.forecast.calibration import Calibration
from fdmix.numerics.transforms import FUNCTIONS
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.paper.classifiers import Logit, Oracle
from fdmix.prediction.paper.regressions import ComponentPrediction, KeptComponents, LinearRegression
from fdmix.prediction.protocols import Classifier, Regression
from fdmix.screening.constants import Screen

ClassifierChoice = str | Callable[[SubspaceClusters], Classifier]
RegressionChoice = str | Callable[[SubspaceClusters], Regression]


PUBLISHED: dict[str, dict[str, Any]] = {
    "classifier": {"logit": Logit, "oracle": Oracle},
    "regression": {
        "flr": LinearRegression,
        "fpcp": ComponentPrediction,
        "fpcp-kept": KeptComponents,
    },
}
DEFAULT = {"classifier": "bayes", "regression": "shrinkage"}


@dataclass(frozen=True, eq=False)
class MixtureOptions:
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
    expectation: ExpectationBuilder | None = None
    transform: str | None = "cv"

    def __post_init__(self) -> None:
        for role, named in PUBLISHED.items():
            if isinstance(choice := getattr(self, role), str):
                check_choice(role, choice, [DEFAULT[role], *named])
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
        if self.transform is not None:
            check_choice("transform", self.transform, ["cv", *FUNCTIONS])
        if self.expectation is not None and not callable(self.expectation):
            raise InputError(
                f"expectation={self.expectation!r:.60} cannot be fitted; pass its class, or a "
                "function that builds it from training curves."
            )
        if self.expectation is not None and self.terms:
            raise InputError("An expectation takes the place of the terms; pass terms=None.")

    @property
    def uses_default(self) -> bool:
        return any(getattr(self, role) == name for role, name in DEFAULT.items())

    @property
    def published(self) -> bool:
        """Whether both parts are the paper's."""
        return are_published(vars(self))


def are_published(options: Mapping[str, Any]) -> bool:
    return all(options[role] in tuple(named) for role, named in PUBLISHED.items())


def screen_rules(x: FData, options: MixtureOptions) -> Screen | None:
    if isinstance(options.screen, Screen):
        return options.screen
    from_a_sensor = isinstance(x.curves, pd.DatetimeIndex) and not options.published
    wanted = from_a_sensor if options.screen is None else options.screen
    return Screen() if wanted else None


def with_holidays(x: FData, place: str | None) -> FData:
    if place is None:
        return x
    if not isinstance(x.curves, pd.DatetimeIndex):
        raise InputError(f"holidays={place!r} needs curves that are labelled by date; label them.")
    x = x.assign(**{calendar.HOLIDAY: calendar.holidays(x.curves, place)})
    if (working := calendar.working_weekends(x.curves, place)) is None:
        return x
    any_working_day = "Wed"
    return x.assign(weekday=np.where(working, any_working_day, calendar.weekdays(x.curves)))
