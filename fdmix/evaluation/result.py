"""`Backtest`: the scores of a backtest, labelled."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.fdataset import for_each, plot_each
from fdmix.data.fitted import Public
from fdmix.data.variables import ByVariable
from fdmix.display import scores as plots
from fdmix.display import text
from fdmix.display.axes import time_name
from fdmix.display.summary import Card, Summary, merged
from fdmix.display.tables import with_p_values, with_times
from fdmix.errors import InputError, check_choice, check_seed, listing
from fdmix.evaluation import comparison
from fdmix.evaluation.scores import NAMES
from fdmix.numerics.grids import trapezoid_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Scorecard:
    """The state of a `Backtest`."""

    errors: xr.DataArray
    by_curve: xr.DataArray
    by_lead: xr.DataArray
    calibration: xr.DataArray
    facts: dict[str, str]
    notes: tuple[str, ...]
    forecasts: xr.Dataset | None = None  # files of format 1 have none
    by_day: xr.DataArray | None = None
    baseline: xr.DataArray | None = None  # its squared errors; format 1 has none


class Backtest(Public[Scorecard]):
    """What `backtest` returns.

    It prints each model's root mean squared error, and its skill: 1 less its mean squared error
    over that of the training curves' mean, by weekday if they are days. In its arrays, an `omega`
    or `kappa` of infinity is no limit, for which `table` has a star, as the paper does.

    Examples
    --------
    >>> import fdmix as fm
    >>> models = [fm.baselines.Ridge, fm.baselines.WeekdayMean]
    >>> result = fm.backtest(models, fm.datasets.traffic(), cutoffs=[8, 12])
    >>> result.summary().tables["Accuracy"]["skill"].round(1).tolist()
    [0.4, 0.0]
    """

    @property
    def errors(self) -> xr.DataArray:
        """Each test curve's mean squared error, over (model, omega, kappa, cutoff, curve).

        It is NaN where the curve has no observation to compare with.
        """
        return self._state.errors.copy()

    @property
    def forecasts(self) -> xr.Dataset:
        """The `mean`, `lower` and `upper` over (model, cutoff, t, curve), and the `truth`.

        They are those of the longest `omega` and `kappa`, and NaN where nothing was forecast.
        """
        if self._state.forecasts is None:
            raise InputError("This backtest was saved without its forecasts; run it again.")
        return self._state.forecasts.copy()

    @property
    def mipe(self) -> xr.DataArray:
        """The mean integrated prediction error, over (model, omega, kappa, cutoff)."""
        return self._state.errors.mean("curve").rename("MIPE")

    @property
    def tmipe(self) -> xr.DataArray:
        """The total of `mipe`, integrated over the cut-offs (5.1). With one, it is `mipe`."""
        weights = xr.DataArray(
            trapezoid_weights(self._state.errors["cutoff"].values), dims="cutoff"
        )
        return (self.mipe * weights).sum("cutoff", min_count=1).rename("TMIPE")

    @property
    def table(self) -> pd.DataFrame:
        """TMIPE with a row for each model and kappa, and a column for each omega."""
        tmipe = self.tmipe.transpose("model", "kappa", "omega")
        kappas, omegas = (list(map(text.length, tmipe[d].values)) for d in ("kappa", "omega"))
        rows = pd.MultiIndex.from_product([self._models, kappas], names=["model", "kappa"])
        return pd.DataFrame(
            tmipe.values.reshape(len(rows), -1), rows, pd.Index(omegas, name="omega")
        )

    def scores(self, by: Literal["cutoff", "lead", "curve", "day"] | None = None) -> pd.DataFrame:
        """The scores of the means and of the distributions, overall or `by` a dimension.

        They are squared error, coverage, width, interval score, CRPS, absolute error, and bias,
        which is the forecast less the truth.

        A lead runs from the cut-off to the end of the predicted point's step. The scores are
        those of the longest `omega` and `kappa`. By "day" they are those of whole curves, by how
        many curves ahead they were forecast.

        Parameters
        ----------
        by : {"cutoff", "lead", "curve", "day"}, optional
            What to keep apart, besides the models.

        Returns
        -------
        pandas.DataFrame
            A column for each score.

        Examples
        --------
        >>> import fdmix as fm
        >>> result = fm.backtest(fm.baselines.Ridge, fm.datasets.traffic(), cutoffs=[8, 12])
        >>> result.scores("cutoff").shape
        (2, 7)
        """
        scores = self._scores(by).dropna("score", how="all")
        table = pd.DataFrame(
            {name: scores.sel(score=name).to_series() for name in scores["score"].values.tolist()}
        )
        return with_times(table, by, time_name(scores, by)) if by == "cutoff" else table

    def compare(
        self, reference: str | None = None, *, score: str = "squared error", seed: int | None = 0
    ) -> pd.DataFrame:
        """Say whether each model differs from a reference, by default the first, beyond noise.

        Each test curve gives one difference, since the errors within it are dependent. What one
        difference passes to the next is taken out, and the signs of the rest are drawn at random.

        Parameters
        ----------
        reference : str, optional
            The name of a model.
        score : str
            A column of `scores`.
        seed : int
            Draws the resamples.

        Returns
        -------
        pandas.DataFrame
            A row for each other model. `lower` and `upper` are 95% limits of the mean
            `difference`, model less reference.

        Examples
        --------
        >>> import fdmix as fm
        >>> models = [fm.baselines.Ridge, fm.baselines.WeekdayMean]
        >>> fm.backtest(models, fm.datasets.traffic(), cutoffs=12).compare().index.tolist()
        ['WeekdayMean']
        """
        reference = check_choice("reference", reference or self._models[0], self._models)
        daily = self._scores("curve").sel(score=self._checked(score))
        rows = {}
        for name in (name for name in self._models if name != reference):
            pair = daily.sel(model=[name, reference]).dropna("curve").values
            if pair.shape[1] < comparison.LEAST_CURVES:
                raise InputError(
                    f"{name!r} and {reference!r} share a {score} on {pair.shape[1]} test curves; "
                    f"a comparison needs {comparison.LEAST_CURVES}. Add some with test= or blocks=."
                )
            rng = np.random.default_rng(check_seed(seed))
            found = comparison.paired(pair[0], pair[1], rng)
            ratio = pair[0].mean() / pair[1].mean() if pair[1].any() else np.nan
            rows[name] = [ratio, *found, found[-1] < 0.05]
        columns = ["ratio", "difference", "lower", "upper", "p-value", "beyond noise"]
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"), columns)
        return with_p_values(table, ["p-value"], comparison.RESOLUTION)

    def _scores(self, by: str | None) -> xr.DataArray:
        if by is not None and check_choice("by", by, ("cutoff", "lead", "curve", "day")) == "day":
            if self._state.by_day is None:
                raise InputError("No days ahead were scored; run the backtest with days=7, say.")
            return self._state.by_day.mean("curve")
        if by == "lead":
            return self._state.by_lead
        return self._state.by_curve.mean([dim for dim in ("cutoff", "curve") if dim != by])

    def _checked(self, score: str) -> str:
        return check_choice("score", score, self._state.by_curve["score"].values.tolist())

    @property
    def _models(self) -> list[str]:
        return list(self._state.errors["model"].values)

    def _accuracy(self, scores: pd.DataFrame) -> pd.DataFrame:
        """What a reader wants first: errors in the data's unit, skill, and how intervals did."""
        baseline = self._state.baseline
        table = np.sqrt(scores["squared error"]).to_frame("RMSE")
        if baseline is not None and (usual := float(baseline.mean())) > 0:
            table["skill"] = (1 - scores["squared error"] / usual).round(3)
        return table.join(scores.filter(["absolute error", "bias", "coverage", "interval score"]))

    def _card(self) -> Card:
        title = f"Backtest: {text.count(len(self._models), 'model')}"
        return Card(title, self._state.facts, table=self._accuracy(self.scores()))

    def summary(self) -> Summary:
        """The errors and skill, the scores of the distributions, and which differences are real.

        Returns
        -------
        Summary
            Its table "TMIPE" is printed if several lengths were tried.
        """
        scores, tmipe = self.scores(), self.table
        tables = {"Accuracy": self._accuracy(scores), "TMIPE": tmipe, "Scores": scores}
        notes = list(self._state.notes)
        hidden = ["Scores"] if "coverage" not in scores else []
        if tmipe.size == len(self._models):
            hidden.append("TMIPE")
        else:
            notes.append(
                "TMIPE is the mean squared error, integrated over the cut-offs. It looks kappa "
                "ahead from the last omega of the past, and a star is no limit."
            )
        curves = int(self._scores("curve").sel(score=NAMES[0]).notnull().all("model").sum())
        if self._state.by_day is not None:
            tables["Scores by days ahead"] = self.scores("day")
        if len(self._models) > 1 and curves >= comparison.LEAST_CURVES:
            tables[f"Squared error against {text.label(self._models[0])}"] = self.compare()
        if curves < 30:
            few = text.count(curves, "test curve")
            notes.append(f"With {few} the scores are rough. Add more with blocks=.")
        return Summary("Backtest", self._state.facts, tables, notes, hidden)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: Literal["cutoff", "lead", "day", "kappa", "omega", "calibration"] = "cutoff",
        score: str = "squared error",
        model: str | None = None,
        omega: float | None = None,
        kappa: float | None = None,
    ) -> Axes:
        """Draw one view of the scores.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        kind : {"cutoff", "lead", "day", "kappa", "omega", "calibration"}
            A `score` by one of the first three; `tmipe` by a length; or how often each interval
            held, against its level.
        score : str
            A column of `scores`.
        model : str, optional
            Only this one. `tmipe` then has a line for each value of the other length (the paper's
            Figure 7), and otherwise one for each model (Figure 8).
        omega, kappa : float, optional
            The other length; by default, the longest.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.backtest(fm.baselines.Ridge, fm.datasets.traffic()).plot(kind="lead")
        """
        check_choice("kind", kind, ("cutoff", "lead", "day", "kappa", "omega", "calibration"))
        chosen = self._models if model is None else [check_choice("model", model, self._models)]
        if kind in ("kappa", "omega"):
            other, fixed = ("omega", omega) if kind == "kappa" else ("kappa", kappa)
            tmipe, tried = self.tmipe.sel(model=chosen), self._state.errors[other].values
            if fixed is not None and fixed not in tried:
                raise InputError(f"{other}={fixed!r} was not tried; choose from {tried.tolist()}.")
            if fixed is not None or len(chosen) > 1:
                tmipe = tmipe.sel({other: [fixed or tried[-1]]})
            unit = text.unit(time_name(self._state.errors, "cutoff"))
            return plots.by_length(ax, tmipe.transpose("model", other, kind), unit)
        self._checked(score)
        shown = (
            self._state.calibration
            if kind == "calibration"
            else self._scores(kind).sel(score=score)
        )
        if shown.sel(model=chosen).isnull().all():
            raise InputError("No distribution was scored; run the backtest with a level.")
        if kind == "calibration":
            return plots.calibration(ax, shown.sel(model=chosen))
        return plots.by_time(ax, shown.sel(model=chosen).rename(score))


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
        """The summary of each variable."""
        return merged("Backtest", {name: own.summary() for name, own in self.items()})

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw a panel for each variable. The options are those of `Backtest.plot`."""
        return plot_each(self, ax, options)


Backtest.register(JointBacktest)
