"""`MixturePrediction` of an `FDataset`, with any parts but the paper's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.alignment import on_model_grid
from fdmix.data.calendar import Timeline
from fdmix.data.container import on_grid_of, size_of
from fdmix.data.domains import Domain, Time
from fdmix.data.fdata import FData, concat
from fdmix.data.fdataset import FDataset, check_variables, combined, have_readings, plot_each
from fdmix.data.fitted import from_state, state_of
from fdmix.data.joining import conformed
from fdmix.data.variables import ByVariable, each_of, split_argument
from fdmix.display import text
from fdmix.display.progress import in_steps
from fdmix.display.summary import Card, Summary, merged
from fdmix.errors import held_warnings, listing
from fdmix.forecast.arrivals import are_known
from fdmix.forecast.several import JointForecast
from fdmix.numerics.arrays import empty_rows, observed_mean
from fdmix.numerics.threads import single_threaded
from fdmix.prediction.joint import informing
from fdmix.prediction.joint.base import JointPrediction
from fdmix.prediction.joint.informing import LinkedFit
from fdmix.prediction.joint.link import binned


def _of_each(name: str) -> Any:
    def get(self: LinkedPrediction) -> Any:
        return combined({variable: getattr(model, name) for variable, model in self.items()})

    return property(get, doc=f"The `{name}` of each variable's model.")


class LinkedPrediction(JointPrediction[LinkedFit], ByVariable[Any]):
    """Each variable has a model of its own, which indexing with its name gives."""

    @classmethod
    @single_threaded
    def fit(cls, build: Any, x: Any, options: Mapping[str, Any]) -> LinkedPrediction:
        """`build` fits one variable."""
        given = x if isinstance(x, SubspaceClusters) else None
        x = x if given is None else given.data

        def alone(name: str, own: FData) -> Any:
            begin(name)
            chosen = {key: split_argument(each, name, x.keys()) for key, each in options.items()}
            if given is None:
                return build(own, **chosen)
            return build(SubspaceClusters(own, labels=given.labels.values), **chosen)

        with in_steps("variables", len(x.keys()) + 1) as begin:
            models = each_of(x, alone)
            begin("their link")
            data = _curves_of(models, [x])
            linked = informing.linked(data, models)
        return from_state(cls, LinkedFit(data, options, models, *linked, 0, given))

    def items(self) -> list[tuple[str, Any]]:
        """Each variable's name, and its model as it would be alone."""
        return list(self._state.models.items())

    clusters = _of_each("clusters")
    k = _of_each("k")
    omega = _of_each("omega")
    transform = _of_each("transform")
    flagged = _of_each("flagged")

    @property
    def terms(self) -> dict[str, Any]:
        """The `terms` of each variable's model."""
        return {name: model.terms for name, model in self.items()}

    @property
    def needs_refit(self) -> bool:
        """Whether that is so of any variable's model."""
        return any(model.needs_refit for _, model in self.items())

    @single_threaded
    def predict(
        self, partial: FDataset, over: Domain | None = None, *, omega: Time | None = None
    ) -> JointForecast:
        """Predict the rest of each variable, from all that is seen of any."""
        partial = check_variables(partial, self.data, "partial")
        return from_state(JointForecast, informing.predict(self._state, partial, over, omega))

    @single_threaded
    def forecast(self, n: int = 1, given: FDataset | None = None) -> JointForecast:
        """Forecast the next whole curves of every variable."""
        given = None if given is None else check_variables(given, self.data, "given")
        return from_state(JointForecast, informing.forecast(self._state, n, given))

    @single_threaded
    def append(self, finished: FDataset, *, revise: bool = False) -> LinkedPrediction:
        """A new model that has also seen these later curves. The link stays as it was fitted."""
        fit, new = self._state, check_variables(finished, self.data, "finished")
        models = each_of(fit.models, lambda name, own: own.append(new[name], revise=revise))
        data = _curves_of(models, [] if revise else [fit.data, new])
        later = replace(
            fit, data=data, models=models, appended=fit.appended + len(data) - len(fit.data)
        )
        if not revise:
            return from_state(type(self), later)
        tuned, early = self._tuned, self._were_tuned_on(data.curves)
        if all(are_known(x[early], tuned[name]).all() for name, x in data.items()):
            return from_state(type(self), later)
        with held_warnings():  # each variable's model has given them
            first = state_of(self.update(data[early]))
        later = replace(later, link=first.link, rows=first.rows, appended=int(np.sum(~early)))
        return from_state(type(self), later)

    def _with_coming(self) -> FDataset:
        each = {
            name: concat([model.data, *filter(None, [state_of(model).coming])])
            for name, model in self.items()
        }
        with held_warnings():
            return self.data if Timeline.of(self.data.curves) is None else FDataset(each)

    def _builder(self) -> Any:
        return type(self.items()[0][1])

    def fitted(self) -> FDataset:
        """What each variable's own model expects of its curves, before any of a curve is seen."""

        def expected(name: str, x: FData) -> FData:
            values = np.full(x.values.shape, np.nan)
            rows = ~empty_rows(x.values)
            own = self[name].fitted()
            dated = Timeline.of(x.curves) is not None
            values[rows] = (own.sel(curve=x.curves[rows]) if dated else own).values
            return x.with_values(values)

        return FDataset(each_of(self.data, expected))

    def impute(self, x: FDataset) -> FDataset:
        """Fill each variable's gaps by its own model."""
        x = check_variables(x, self.data, "x")
        return FDataset(each_of(x, lambda name, own: self[name].impute(own)))

    def _card(self) -> Card:
        facts = {
            text.shorten(text.label(name), 28): text.count(model.k, "cluster")
            + f"; informed by {self._partners(name)}" * bool(self._state.link.partners[name])
            for name, model in self.items()
        }
        return Card(f"MixturePrediction: {size_of(self.data)}", facts)

    def _partners(self, name: str) -> str:
        partners = self._state.link.partners[name]
        return listing(f"{other}{' the day before' * lag}" for other, lag in partners) or "none"

    @single_threaded
    def summary(self, *, details: bool = False) -> Summary:
        """What the variables tell of each other, and then the summary of each one's model."""
        each = {name: model.summary(details=details) for name, model in self.items()}
        found = merged("Functional mixture prediction of several variables", each)
        rows = [[self._partners(name), *self._gains(name)] for name in each]
        columns = ["linked to", "nothing seen", "half of all seen", "the others seen"]
        table = pd.DataFrame(rows, pd.Index(list(each), name="variable"), columns).round(2)
        tables = {"Share of held-out squared error that the link saves": table, **found.tables}
        return replace(found, tables=tables)

    def _gains(self, name: str) -> list[float]:
        fit, gains = self._state, []
        for own_share, others in ((0, 0), (0.5, 0.5), (0, 1)) if fit.link.partners[name] else ():
            seen = []
            for other, lag in fit.link.sources(name):
                size = len(fit.data[other].t)
                share = 1 if lag else own_share if other == name else others
                seen.append(np.where(np.arange(size) < share * size, 0, np.nan)[None])
            own, known = ~np.isnan(seen[0][0]), ~np.isnan(np.hstack(list(map(binned, seen)))[0])
            weight, _, shifts = informing.weight_of(fit, name, own, known)
            errors = fit.errors(name, own) if weight else np.ones(1)
            after, before = (observed_mean(e.ravel() ** 2) for e in (errors - shifts, errors))
            gains.append(float(1 - after / before) if weight else 0.0)
        return gains or [0.0] * 3

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw a panel for each variable's model, with the options of `MixturePrediction.plot`."""
        return plot_each(self, ax, options)


def _curves_of(models: Mapping[str, Any], given: list[FDataset]) -> FDataset:
    """Those of all the models. Undated ones that were `given` may repeat their labels."""
    with held_warnings():  # the models have given them
        if not given or Timeline.of(next(iter(models.values())).data.curves) is not None:
            return FDataset({name: model.data for name, model in models.items()})

        def joined(name: str, train: FData) -> FData:
            each = (on_grid_of(x[name], train, on_model_grid(x[name], train)) for x in given)
            return concat([conformed(x, train) for x in each])

        whole = FDataset({name: joined(name, model.data) for name, model in models.items()})
    return whole[have_readings(whole)]
