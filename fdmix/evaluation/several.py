"""The backtest of several variables: one for each."""

from __future__ import annotations

from typing import Any

from fdmix.data.fdataset import for_each, plot_each
from fdmix.data.fitted import Public
from fdmix.data.variables import ByVariable
from fdmix.display.summary import Card, Summary, merged
from fdmix.errors import listing
from fdmix.evaluation.result import Backtest


class JointBacktest(Public[dict[str, Backtest]], ByVariable[Backtest]):
    """The `Backtest` of an `FDataset`. Indexing with a name gives that of one variable."""

    def items(self) -> list[tuple[str, Backtest]]:
        """Each variable's name and its scores."""
        return list(self._state.items())

    errors = for_each(Backtest.errors)
    forecasts = for_each(Backtest.forecasts)
    mipe = for_each(Backtest.mipe)
    tmipe = for_each(Backtest.tmipe)
    table = for_each(Backtest.table)
    scores = for_each(Backtest.scores)
    compare = for_each(Backtest.compare)

    def _card(self) -> Card:
        found = self.summary()
        return Card(
            f"Backtest of {listing(self.keys())}", found.facts, table=found.tables["Accuracy"]
        )

    def summary(self) -> Summary:
        """That of each variable."""
        return merged("Backtest", {name: own.summary() for name, own in self.items()})

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw a panel for each variable. The options are those of `Backtest.plot`."""
        return plot_each(self, ax, options)


Backtest.register(JointBacktest)
