"""`Backtest`: the scores of a backtest, labelled."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.container import t_coordinate
from fdmix.data.fdata import FData
from fdmix.data.fitted import Face, from_state
from fdmix.display import scores as plots
from fdmix.display import text
from fdmix.display.axes import time_name
from fdmix.display.cards import Card
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_choice, check_seed
from fdmix.evaluation import comparison
from fdmix.evaluation.scores import NAMES, NOMINAL
from fdmix.evaluation.trial import Outcome, Trial, join
from fdmix.numerics.grids import trapezoid_weights, typical_step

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


class Backtest(Face[Scorecard]):
    """What `backtest` returns. It prints as the paper's Table 2 does.

    In its arrays, an `omega` or `kappa` of infinity is the paper's star: no limit.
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
        """MIPE integrated from the first cut-off to the last (5.1); with one, MIPE itself."""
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
        """Squared error, coverage, width, interval score and CRPS, overall or `by` a dimension.

        A lead runs from the cut-off to the end of the predicted point's step. The scores are
        those of the longest `omega` and `kappa`. By "day" they are those of whole curves, by how
        many curves ahead they were forecast.
        """
        scores = self._scores(by).dropna("score", how="all")
        return pd.DataFrame(
            {name: scores.sel(score=name).to_series() for name in scores["score"].values.tolist()}
        )

    def compare(
        self, reference: str | None = None, *, score: str = "squared error", seed: int | None = 0
    ) -> pd.DataFrame:
        """Say whether each model differs from a reference, by default the first, beyond noise.

        Whole test curves are resampled, since the errors within one are dependent, and the limits
        widen as far as successive curves' differences are correlated. `lower` and `upper`
        are 95% limits of the mean difference, model less reference.
        """
        reference = check_choice("reference", reference or self._models[0], self._models)
        daily = self._scores("curve").sel(score=check_choice("score", score, NAMES))
        rows = {}
        for name in (name for name in self._models if name != reference):
            pair = daily.sel(model=[name, reference]).dropna("curve").values
            if pair.shape[1] < comparison.LEAST_CURVES:
                raise InputError(
                    f"{name!r} and {reference!r} share a {score} on {pair.shape[1]} test curves; "
                    f"a comparison needs {comparison.LEAST_CURVES}, so raise test or blocks."
                )
            rng = np.random.default_rng(check_seed(seed))
            found = comparison.paired(pair[0] - pair[1], rng)
            ratio = pair[0].mean() / pair[1].mean() if pair[1].any() else np.nan
            rows[name] = [ratio, *found, found[-1] < 0.05]
        columns = ["ratio", "difference", "lower", "upper", "p-value", "beyond noise"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"), columns)

    def _scores(self, by: str | None) -> xr.DataArray:
        if by is not None and check_choice("by", by, ("cutoff", "lead", "curve", "day")) == "day":
            if self._state.by_day is None:
                raise InputError("No days ahead were scored; run the backtest with days=7, say.")
            return self._state.by_day.mean("curve")
        if by == "lead":
            return self._state.by_lead
        return self._state.by_curve.mean([dim for dim in ("cutoff", "curve") if dim != by])

    @property
    def _models(self) -> list[str]:
        return list(self._state.errors["model"].values)

    def _card(self) -> Card:
        return Card("Backtest: TMIPE", self._state.facts, table=self.table)

    def summary(self) -> Summary:
        """TMIPE, the scores of the distributions, and which differences are beyond noise."""
        tables, notes = {"TMIPE": self.table, "Scores": self.scores()}, list(self._state.notes)
        curves = int(self._scores("curve").sel(score=NAMES[0]).notnull().all("model").sum())
        if self._state.by_day is not None:
            tables["Scores by days ahead"] = self.scores("day")
        if len(self._models) > 1 and curves >= comparison.LEAST_CURVES:
            tables[f"Squared error against {text.label(self._models[0])}"] = self.compare()
        if curves < 30:
            notes.append(
                f"With {text.count(curves, 'test curve')} the scores are rough; raise blocks."
            )
        return Summary("Backtest", self._state.facts, tables, notes)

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
        """Draw a `score` by "cutoff", "lead" or "day"; TMIPE by "kappa" or "omega".

        "calibration" draws how often each interval held, against its level.
        TMIPE has a line for each model at one value of the other length, by default the longest
        (the paper's Figure 8). For a single `model` it has a line for each value (Figure 7).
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
            return plots.by_length(ax, tmipe.transpose("model", other, kind))
        check_choice("score", score, NAMES)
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


def assemble(
    names: Sequence[str],
    splits: Sequence[tuple[FData, FData]],
    trial: Trial,
    outcomes: Sequence[Outcome],
    notes: Sequence[str],
) -> Backtest:
    """Label the outcomes, which run through the blocks of each model in turn."""
    grid, blocks = splits[0][1], len(splits)
    by_model = [join(outcomes[i : i + blocks]) for i in range(0, len(outcomes), blocks)]
    found = Outcome(*map(np.array, zip(*by_model, strict=True)))

    def labelled(values: np.ndarray, **coords: object) -> xr.DataArray:
        coords = {"model": np.array(names, dtype=object), **coords}
        return xr.DataArray(values, coords, dims=list(coords))

    points = found.points[0]
    if not points.any():
        raise InputError("The test curves have no observation after any cut-off; choose others.")
    leads = np.flatnonzero(points)
    curves = grid.curves.append([test.curves for _, test in splits[1:]])
    cases = {"cutoff": t_coordinate(grid, "cutoff", trial.cutoffs), "curve": curves}
    omegas, kappas = ([n or np.inf for n in each] for each in (trial.omegas, trial.kappas))
    errors = labelled(found.errors, omega=omegas, kappa=kappas, **cases)
    unit = text.unit(grid.t_name)
    sizes = sorted({len(splits[0][0]), len(splits[-1][0])})
    facts = {
        "training": f"{' to '.join(map(str, sizes))} curves",
        "test": f"{text.count(len(curves), 'curve')} in {text.count(blocks, 'block')}, "
        f"{text.label(curves[0])} to {text.label(curves[-1])}",
        "cut-offs": text.grid(trial.cutoffs, time_name(errors, "cutoff")),
    }
    axes = {"cutoff": cases["cutoff"], "t": t_coordinate(grid, "t"), "curve": curves}
    forecasts = xr.Dataset(
        {
            name: labelled(found.forecasts[:, j], **axes)
            for j, name in enumerate(("mean", "lower", "upper"))
        }
    )
    forecasts["truth"] = ("t", "curve"), np.vstack([test.values for _, test in splits]).T
    days = ("day", np.arange(1, trial.days + 1), {"long_name": "curves ahead"})
    if trial.append:
        facts["training"] += ", and each test curve once it is scored"
    scorecard = Scorecard(
        errors.rename("squared error"),
        labelled(found.by_curve, score=list(NAMES), **cases),
        labelled(
            found.by_lead[..., leads] / points[leads],
            score=list(NAMES),
            lead=("lead", (leads + 1) * typical_step(grid.t), {"long_name": f"lead ({unit})"}),
        ),
        labelled(found.inside / points.sum(), nominal=NOMINAL),
        facts | ({} if trial.level is None else {"intervals": f"{100 * trial.level:g}%"}),
        tuple(notes),
        forecasts,
        labelled(found.by_day, score=list(NAMES), day=days, curve=curves)
        if trial.days > 1
        else None,
    )
    return from_state(Backtest, scorecard)
