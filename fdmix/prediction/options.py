"""The options of a `MixturePrediction`, as the user gave them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.domains import Time
from fdmix.data.fdata import FData
from fdmix.data.support import check_bounds
from fdmix.data.variables import split_argument
from fdmix.errors import InputError, check_choice, check_count
from fdmix.expectation.design import check_terms
from fdmix.expectation.protocols import ExpectationBuilder, Term
from fdmix.forecast.calibration import Calibration
from fdmix.numerics.transforms import FUNCTIONS
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.paper.parts import (
    ComponentPrediction,
    KeptComponents,
    LinearRegression,
    Logit,
    Oracle,
)
from fdmix.prediction.protocols import Classifier, Regression
from fdmix.screening import Screen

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
    """The arguments of a `MixturePrediction`. For several variables, any may be a dict."""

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
    terms: Sequence[Term] | None = None
    covariance: Covariance | None = None
    intervals: str | Calibration | None = None
    bounds: Any = None
    expectation: ExpectationBuilder | None = None
    transform: str | None = "cv"

    def checked(self) -> MixtureOptions:
        """One variable's options, checked, and with the terms and the bounds as tuples."""
        k = (
            check_choice("k", self.k, ["cv"])
            if isinstance(self.k, str)
            else check_count("k", self.k)
        )
        terms = None if self.terms is None else check_terms(self.terms)
        bounds = None if self.bounds is None else check_bounds(self.bounds)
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
        if self.expectation is not None and terms:
            raise InputError("An expectation takes the place of the terms; pass terms=None.")
        return replace(self, k=k, terms=terms, bounds=bounds)

    def of_variable(self, name: str, names: Sequence[str]) -> MixtureOptions:
        own = {key: split_argument(each, name, names) for key, each in vars(self).items()}
        return MixtureOptions(**own)

    def check_k(self, given: SubspaceClusters | None) -> None:
        if given is not None and self.k not in ("cv", given.k):
            raise InputError(f"k={self.k!r}, but {given.k} clusters were given; leave k out.")

    @property
    def uses_default(self) -> bool:
        return any(getattr(self, role) == name for role, name in DEFAULT.items())

    @property
    def published(self) -> bool:
        """Whether both parts are the paper's."""
        return all(getattr(self, role) in tuple(named) for role, named in PUBLISHED.items())


def screen_rules(x: FData, options: MixtureOptions) -> Screen | None:
    if isinstance(options.screen, Screen):
        return options.screen
    from_a_sensor = isinstance(x.curves, pd.DatetimeIndex) and not options.published
    wanted = from_a_sensor if options.screen is None else options.screen
    return Screen() if wanted else None
