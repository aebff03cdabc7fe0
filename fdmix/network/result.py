"""`Network`: one fitted model for each of many detectors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.container import as_array
from fdmix.data.domains import Domain, T
from fdmix.data.fdata import FData, check_curves
from fdmix.display import networks, text
from fdmix.display.cards import Card, Printable
from fdmix.display.summary import Summary
from fdmix.errors import (
    FdmixWarning,
    FitWarning,
    InputError,
    check_share,
    held_warnings,
    listing,
    warn,
)
from fdmix.numerics.arrays import observed_mean, observed_span
from fdmix.numerics.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Network(Printable):
    """What `fit_network` returns."""

    _models: dict[Any, Any]
    _failures: dict[Any, str]

    @property
    def models(self) -> Mapping[Any, Any]:
        """Each fitted model, by its detector's name."""
        return MappingProxyType(self._models)

    @property
    def failures(self) -> Mapping[Any, str]:
        """Why each of the other detectors could not be fitted."""
        return MappingProxyType(self._failures)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each detector: its data, clusters and flagged curves, or its failure."""
        rows = [_row(model) | {"failure": ""} for model in self._models.values()]
        rows += [{"failure": reason} for reason in self._failures.values()]
        names = pd.Index([*self._models, *self._failures], name="detector", tupleize_cols=False)
        return pd.DataFrame(rows, names, ["curves", "missing", "mean", "k", "flagged", "failure"])

    @single_threaded
    def predict(
        self,
        partial: Mapping[Any, FData],
        over: Domain | None = None,
        *,
        quantiles: Sequence[float] | None = None,
    ) -> xr.DataArray:
        """The expected curves of all detectors, over (detector, curve, t).

        It is NaN where a detector was not given a curve with that label. One that has no model,
        or cannot be predicted, is left out with a warning.

        Parameters
        ----------
        partial : mapping of name to FData
            The curves so far, for any of the detectors.
        over : T, optional
            What to predict; by default, all that follows the latest reading of any detector.
        quantiles : sequence of float, optional
            Give these instead of the mean, over (quantile, detector, curve, t).
        """
        forecasts, arrays = predict_each(self._models, partial, over), []
        levels = (
            None
            if quantiles is None
            else [check_share("quantiles", q) for q in np.ravel(quantiles)]
        )
        for forecast in forecasts.values():
            array = as_array(forecast.mean) if levels is None else forecast.quantile(levels)
            arrays.append(array.reset_coords(drop=True))
        names = pd.Index(list(forecasts), name="detector", tupleize_cols=False)
        joined = xr.concat(arrays, names, join="outer")
        return joined.transpose(..., "detector", "curve", "t").rename("forecast")

    @property
    def _size(self) -> str:
        return f"{text.count(len(self._models), 'detector')} fitted, {len(self._failures):,} failed"

    def _card(self) -> Card:
        names = {"fitted": self._models, "failed": self._failures}
        facts = {k: text.shorten(listing(each, 4), 70) for k, each in names.items() if each}
        return Card(f"Network: {self._size}", facts)

    def summary(self) -> Summary:
        """The spread of the detectors' data and clusters, and every failure."""
        table, tables = self.table, {}
        if self._models:
            numbers = table.drop(columns="failure").astype(float).dropna(axis=1, how="all")
            if not numbers.empty:
                tables["Detectors"] = (
                    numbers.describe().loc[["min", "50%", "max"]].rename({"50%": "median"})
                )
        if self._failures:
            tables["Failures"] = table.iloc[len(self._models) :][["failure"]]
        return Summary("Network", {"detectors": self._size}, tables)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each detector's mean curve as a row, scaled to its own range."""
        fitted = {name: m.data for name, m in self._models.items() if hasattr(m, "data")}
        if not fitted:
            raise InputError("No detector was fitted, so there is nothing to draw; see failures.")
        means = [as_array(x.mean())[0].reset_coords(drop=True) for x in fitted.values()]
        names = pd.Index(list(map(text.label, fitted)), name="detector")
        return networks.profiles(ax, xr.concat(means, names, join="outer"))


def predict_each(
    models: Mapping[Any, Any], partial: Mapping[Any, FData], over: Domain | None
) -> dict[Any, Any]:
    if not isinstance(partial, Mapping):
        raise InputError("partial must map the names of detectors to their curves so far.")
    over, found, left_out, doubted = over or _after(models, partial), {}, {}, {}
    for name, curves in partial.items():
        try:
            if name not in models:
                raise InputError("It has no model.")
            if not check_curves(curves).curves.is_unique:
                raise InputError("Its curves repeat a label; give each its own.")
            with held_warnings() as held:
                found[name] = models[name].predict(curves, over=over)
            if held:
                doubted[name] = str(held[0])
        except InputError as error:
            left_out[name] = str(error)
    if not found:
        raise InputError(in_words(left_out, "could not be predicted") or "partial is empty.")
    warn_about(left_out, "could not be predicted")
    warn_about(doubted, "raised a warning")
    return found


def _after(models: Mapping[Any, Any], partial: Mapping[Any, FData]) -> Domain | None:
    """What follows the latest reading, so that a detector with a gap at the end lines up."""
    starts = []
    for name, curves in partial.items():
        if hasattr(models.get(name), "data") and isinstance(curves, FData):
            t, seen = models[name].data.t, observed_span(curves.values).stop
            starts += [*(t[t > curves.t[seen - 1]] if seen else t)[:1]]
    return T(max(starts)) if starts else None


def in_words(reasons: Mapping[Any, str], what: str) -> str:
    """Name some detectors, and give the first one's reason."""
    if not reasons:
        return ""
    name, reason = next(iter(reasons.items()))
    return (
        f"{text.count(len(reasons), 'detector')} {what} ({listing(reasons, 4)}). {name}: {reason}"
    )


def warn_about(
    reasons: Mapping[Any, str], what: str, category: type[FdmixWarning] = FitWarning
) -> None:
    if reasons:
        warn(in_words(reasons, what), category)


def _row(model: Any) -> dict[str, Any]:
    if not isinstance(data := getattr(model, "data", None), FData):
        return {}
    return {
        "curves": len(data),
        "missing": np.isnan(data.values).mean(),
        "mean": float(observed_mean(data.values.ravel())),
        "k": getattr(model, "k", np.nan),
        "flagged": len(model.flagged) if hasattr(model, "flagged") else np.nan,
    }
