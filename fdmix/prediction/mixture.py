"""Some clusters, and the engine that a recipe fits to them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import blanked
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import Bounds
from fdmix.errors import held_warnings
from fdmix.expectation.stage import Expected, FirstStage
from fdmix.expectation.term_sum import transformed
from fdmix.forecast.joined import Propagation
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.memo import Memo
from fdmix.prediction.default.forward import Default
from fdmix.prediction.default.in_a_row import Prepared, in_a_row
from fdmix.prediction.options import DEFAULT, PUBLISHED
from fdmix.prediction.pair import Pair
from fdmix.prediction.protocols import Engine
from fdmix.prediction.recipe import Recipe


class Mixture:
    """Fitted clusters and their `engine`: the `default` alone, or a `Pair`, which may hold it."""

    def __init__(
        self, clusters: SubspaceClusters, recipe: Recipe, default: Engine | None = None
    ) -> None:
        """Fit the engine. `default` is what the recipe's estimator gives, if that is known."""
        self.clusters, self.clustering, self.recipe = clusters, state_of(clusters), recipe
        self.bounds, self.memo = Bounds.of(clusters.data.values, recipe.bounds), Memo()
        uses = [getattr(recipe, role) == name for role, name in DEFAULT.items()]
        if default is None and recipe.estimator is not None and any(uses):
            default = recipe.estimator.fit(self.clustering)
        self.default = default
        self.engine = default if default and all(uses) and not recipe.hard else self._pair()

    @classmethod
    def on_rows(cls, clustering: Clustering, recipe: Recipe, rows: Integers) -> Mixture:
        """Fit to some of the curves, in the same clusters."""
        some = clustering.resampled(rows, same_penalty=recipe.classifier == "logit")
        return cls(from_state(SubspaceClusters, some), recipe)

    @property
    def first_stage(self) -> FirstStage | None:
        return self.default.stage if isinstance(self.default, Default) else None

    def engine_for(self, curves: FData) -> Engine:
        """For just these curves, at any cut-offs. They are expected only once."""
        if not isinstance(default := self.default, Default):
            return self.engine
        x = blanked(curves)
        return self._with(Prepared(default, default.before_readings(x, default.stage.expect(x))))

    def engine_in_a_row(
        self, days: FData, widths: Floats | float = 1.0
    ) -> tuple[Engine, Propagation | None]:
        """For just these days, each informed by the readings before it; and how errors pass on."""
        if not isinstance(default := self.default, Default) or self.recipe.stage is None:
            return self.engine, None
        prepared, propagation = in_a_row(default, days, widths)
        own_spread = self.recipe.regression == DEFAULT["regression"]
        return self._with(prepared), propagation if own_spread else None

    def extended(self, new: FData) -> Mixture:
        """Each later curve joins its likeliest cluster, and the estimates are renewed if due."""
        recipe = replace(self.recipe, windowed=self.recipe.classifier == DEFAULT["classifier"])
        with held_warnings():  # such as that a level is new: from now on it is not
            if isinstance(self.default, Default) and recipe.stage is not None:
                stage, labels = self._one_by_one(self.default, new)
                recipe = recipe.with_estimator(stage=stage)
            else:
                labels = self.engine.membership(new).argmax(1)
        clustering, default = self.clustering.extended(new, labels), None
        if recipe.estimator and self.default and recipe.regression == DEFAULT["regression"]:
            default = recipe.estimator.carried_on(self.default, clustering)
        return Mixture(from_state(SubspaceClusters, clustering), recipe, default)

    def _one_by_one(self, default: Default, new: FData) -> tuple[FirstStage, Integers]:
        """The first stage after these dated curves, and their labels."""
        stage = default.stage
        for curve in new:
            classify = partial(self._classified, replace(default, stage=stage), curve)
            stage = stage.appended(transformed(curve, default.transform), classify)
        return stage.refreshed(), stage.record.indicators[-len(new) :].argmax(1)

    def _classified(self, default: Default, x: FData, expected: Expected) -> tuple[Floats, Floats]:
        """One curve without gaps on the default's scale, and the indicators of its cluster."""
        engine, values = (
            self._with(Prepared(default, default.before_readings(x, expected))),
            x.values,
        )
        if np.isnan(values).any():
            values = np.where(np.isnan(values), engine.impute(x), values)
        label = engine.membership(x)[0].argmax()
        return default.transform(values[0]), np.eye(self.clustering.k)[label]

    def _with(self, default: Engine) -> Engine:
        return self.engine.with_default(default) if isinstance(self.engine, Pair) else default

    def _pair(self) -> Pair:
        """If one builder gives both parts, it is called once."""

        def builder(role: str) -> Any:
            choice = getattr(self.recipe, role)
            named = PUBLISHED[role] | {DEFAULT[role]: lambda _: self.default}
            return named[choice] if isinstance(choice, str) else choice

        first, second = builder("classifier"), builder("regression")
        classifier = first(self.clusters)
        regression = classifier if second is first else second(self.clusters)
        only_default = classifier is regression is self.default
        return Pair(
            classifier, regression, self.recipe, self.clustering, self.bounds, not only_default
        )
