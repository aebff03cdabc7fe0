"""The forecast of several variables: one for each, and how their errors move together."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.container import size_of
from fdmix.data.fdataset import FDataset, for_each, plot_each
from fdmix.data.fitted import Public, from_state
from fdmix.data.variables import ByVariable
from fdmix.display import text
from fdmix.display.summary import Card, Summary, merged
from fdmix.errors import check_seed
from fdmix.forecast.result import Forecast, chosen_rows
from fdmix.forecast.state import ForecastState
from fdmix.numerics import copula
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.threads import single_threaded

#: For each curve and then each variable: its errors on the same past curves, over (those, point
#: ahead). Curves that were seen equally far share one list.
JointErrors = list[list[Floats]]


class Dependence:
    """How the variables' errors move together, which the model works out for the first paths."""

    def __init__(self, compute: Callable[[], JointErrors]) -> None:
        self.compute = compute

    @classmethod
    def known(cls, errors: JointErrors) -> Dependence:
        return cls(partial(list, errors))

    def __reduce__(self) -> Any:
        return self.known, (self.errors,)

    @cached_property
    def errors(self) -> JointErrors:
        return self.compute()

    def of_rows(self, rows: Integers) -> Dependence:
        return Dependence(lambda: [self.errors[row] for row in rows])


@dataclass(frozen=True, eq=False)
class JointState:
    """Each variable's forecast, and their dependence."""

    forecasts: dict[str, ForecastState]
    dependence: Dependence

    def of_rows(self, rows: Integers) -> JointState:
        each = {name: own.of_rows(rows) for name, own in self.forecasts.items()}
        return JointState(each, self.dependence.of_rows(rows))

    def coupled(self, paths: list[Floats], rng: np.random.Generator) -> list[Floats]:
        """Each variable's own paths, over (curve, draw, point), in an order that joins them."""
        states = list(self.forecasts.values())
        mixing = [
            copula.root_between_curves(own) if state.are_in_a_row else np.empty(0)
            for state, own in zip(states, paths, strict=True)
        ]
        templates = copula.template(self.dependence.errors, mixing, paths[0].shape[1], rng)
        return [_ordered(*each) for each in zip(states, paths, templates, strict=True)]


def _ordered(state: ForecastState, paths: Floats, template: Floats) -> Floats:
    """A path that may be in another regime is so from start to end, and is moved whole."""
    found = np.empty(paths.shape)
    for i in range(len(paths)):
        whole = any(0 < chances[i] < 1 for chances in state.distribution.regimes.values())
        in_order = copula.whole_in_order_of if whole else copula.in_order_of
        found[i] = in_order(paths[i], template[i])
    return found


class JointForecast(Public[JointState], ByVariable[Forecast]):
    """The `Forecast` of an `FDataset`. Indexing with a name gives that of one variable."""

    def items(self) -> list[tuple[str, Forecast]]:
        """Each variable that was left to forecast, and its `Forecast`."""
        return [(name, from_state(Forecast, own)) for name, own in self._state.forecasts.items()]

    @property
    def _first(self) -> Forecast:
        return self.items()[0][1]

    def __len__(self) -> int:
        return len(self._first)

    def __getitem__(self, key: Any) -> Any:
        """Choose a variable by name; or curves by position, slice or mask."""
        if isinstance(key, str):
            return super().__getitem__(key)
        return from_state(JointForecast, self._state.of_rows(chosen_rows(self._first, key)))

    def sel(self, **labels: Any) -> JointForecast:
        """Choose curves, as in `Forecast.sel`."""
        return from_state(JointForecast, self._state.of_rows(chosen_rows(self._first, **labels)))

    mean = for_each(Forecast.mean)
    membership = for_each(Forecast.membership)
    by_cluster = for_each(Forecast.by_cluster)
    unusual = for_each(Forecast.unusual)
    quantile = for_each(Forecast.quantile)
    interval = for_each(Forecast.interval)
    band = for_each(Forecast.band)
    total = for_each(Forecast.total)
    integrate = for_each(Forecast.integrate)
    peak = for_each(Forecast.peak)
    exceeds = for_each(Forecast.exceeds)
    explain = for_each(Forecast.explain)

    @single_threaded
    def sample(self, n: int = 1000, *, seed: int | None = 0) -> FDataset:
        """Draw `n` paths for each curve, as in `Forecast.sample`. Those of one row go together."""
        rng = np.random.default_rng(check_seed(seed))
        alone = {name: own.sample(n, seed=int(rng.integers(2**32))) for name, own in self.items()}
        paths = [x.values.reshape(len(self), n, -1) for x in alone.values()]
        paths = self._state.coupled(paths, rng) if len(paths) > 1 else paths
        pairs = zip(alone.items(), paths, strict=True)
        return FDataset({name: x.with_values(own.reshape(len(x), -1)) for (name, x), own in pairs})

    def to_frame(self, level: float | None = 0.95, *, stamps: bool = False) -> pd.DataFrame:
        """The table of `Forecast.to_frame` for one variable after another, named in a column."""
        table = for_each(Forecast.to_frame)(self, level, stamps=stamps).reset_index("variable")
        if "unusual" in table:
            table["unusual"] = table["unusual"].eq(True)
        return table if stamps else table.reset_index(drop=True)

    def _card(self) -> Card:
        means = self.mean
        facts = {
            text.shorten(text.label(name), 28): f"{text.sparklines(x.values[:1])[0]}  "
            + text.grid(x.t, x.t_name)
            for name, x in means.items()
        }
        return Card(f"Forecast: {size_of(means)}", facts)

    def summary(self) -> Summary:
        """The summary of each variable."""
        return merged("Forecast", {name: own.summary() for name, own in self.items()})

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw a panel for each variable. The options are those of `Forecast.plot`."""
        return plot_each(self, ax, options)


Forecast.register(JointForecast)
