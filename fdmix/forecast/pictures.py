"""Work out what the plots of a `Forecast` show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.alignment import on_model_grid
from fdmix.data.container import as_array, name_curves
from fdmix.data.fdata import FData
from fdmix.display import forecasts
from fdmix.errors import InputError, held_warnings
from fdmix.forecast import whole
from fdmix.forecast.state import ForecastState


def one_curve(
    ax: Any,
    state: ForecastState,
    levels: Sequence[float],
    truth: FData | None,
    limit: Any = None,
    fitted: xr.DataArray | None = None,
) -> Any:
    unknown = np.isnan(state.template.values[0])
    shown = slice(unknown.argmax(), None)  # a forecast that was given readings holds them too
    return forecasts.forecast(
        ax,
        as_array(state.template.with_values(state.shown(state.mean)))[0, shown],
        {level: xr.DataArray(state.shown(state.interval(level))[:, 0, shown]) for level in levels},
        as_array(state.partial)[0],
        int(state.membership[0].argmax()),
        None if truth is None else as_array(truth)[0],
        fitted,
        _limit(state, limit),
        None if state.readings is None else as_array(state.readings)[0],
    )


def in_a_row(
    ax: Any, state: ForecastState, levels: Sequence[float], truth: FData | None, limit: Any
) -> Any:
    partial, outcomes = state.partial, None
    if truth is not None:
        dated = all(isinstance(x.curves, pd.DatetimeIndex) for x in (truth, partial))
        rows = partial.curves.get_indexer(truth.curves) if dated else np.arange(len(truth))
        if not (inside := (rows >= 0) & (rows < len(partial))).any():
            raise InputError(
                f"truth has none of the {name_curves(partial, slice(None))}; give those."
            )
        outcomes = np.full(partial.values.shape, np.nan)
        outcomes[rows[inside]] = on_model_grid(truth, partial, "truth")[inside]
    limits = {level: state.shown(state.interval(level)) for level in levels}
    observed = as_array(partial)
    return forecasts.in_a_row(
        ax, observed, state.shown(state.mean), limits, outcomes, _limit(state, limit)
    )


def explained(ax: Any, state: ForecastState) -> Any:
    return forecasts.explanation(ax, as_array(state.template), state.parts)


def _limit(state: ForecastState, limit: Any) -> forecasts.Limit | None:
    """The chance is left out where there are no paths of the whole curve to tell it."""
    if limit is None:
        return None
    values = state.as_limits(limit)
    try:
        with held_warnings():
            return forecasts.Limit(values, whole.chances_anywhere(state, values, seed=0))
    except InputError:
        return forecasts.Limit(values, None)
