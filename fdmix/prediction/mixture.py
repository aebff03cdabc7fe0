"""`MixturePrediction`: predict the rest of a curve from a mixture of patterns."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.domains import Domain, Time, as_length
from fdmix.data.fdata import FData
from fdmix.data.fitted import Fitted
from fdmix.display.cards import Card
from fdmix.display.summary import Summary
from fdmix.numerics.memo import Memo
from fdmix.numerics.threads import single_threaded
from fdmix.prediction import bootstrap, tuning, windows
from fdmix.prediction.forecast import Forecast
from fdmix.prediction.parts import ClassifierChoice, Parts, RegressionChoice, check_part, name_of


class MixturePrediction(Fitted):
    """Predict the rest of a curve by equation 3.1, with a classifier and a regression."""

    @single_threaded
    def __init__(
        self,
        x: FData | SubspaceClusters,
        k: int = 3,
        *,
        regression: RegressionChoice = "flr",
        classifier: ClassifierChoice = "logit",
        hard: bool = False,
        omega: Time | Literal["cv"] | None = None,
        seed: int | None = 0,
    ) -> None:
        self._options = {
            "k": k,
            "regression": check_part("regression", regression),
            "classifier": check_part("classifier", classifier),
            "hard": hard,
            "omega": omega,
            "seed": seed,
        }
        clusters = x if isinstance(x, SubspaceClusters) else SubspaceClusters(x, k, seed=seed)
        self._data, self._memo = clusters.data, Memo()
        self._parts = Parts(clusters, classifier, regression, hard)
        chosen = tuning.choose_omega(self._parts, seed) if omega == "cv" else omega
        self._omega = as_length(chosen, "omega")

    @single_threaded
    def predict(self, partial: FData, over: Domain | None = None) -> Forecast:
        """Predict the rest of one curve or many."""
        seen, ahead = windows.split(partial, over, self._data, self._omega)
        membership, seed = self._parts.membership(seen), self._options["seed"]
        draws = bootstrap.Bootstrap(self._parts, self._refits, seen, ahead, membership, seed)
        floor = 0.0 if np.nanmin(self._data.values) >= 0 else -np.inf
        return Forecast(seen, ahead, membership, self._parts.by_cluster(seen, ahead), draws, floor)

    def _refits(self) -> list[bootstrap.Refit]:
        seed = self._options["seed"]
        return self._memo.get("refits", lambda: bootstrap.resample(self._parts, seed))

    def _card(self) -> Card:
        means = self._parts.clusters._means
        return Card(f"MixturePrediction: {self._data._size}", {}, means.curves, means.values, True)

    def summary(self) -> Summary:
        """The parts, their choices and the clusters."""
        clusters = self._parts.clusters.summary()
        parts = {role: name_of(self._options[role]) for role in ("classifier", "regression")}
        facts = {**clusters.facts, **parts, **self._parts.describe()}
        return Summary("Functional mixture prediction", facts, clusters.tables, clusters.notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the clusters' means."""
        return self._parts.clusters.plot(ax)
