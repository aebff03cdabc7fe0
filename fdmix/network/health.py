"""What a network's table says of one detector, so that its model need not be loaded again."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.errors import InputError, held_warnings
from fdmix.forecast.result import Forecast
from fdmix.numerics.arrays import keep_only, observed_mean, observed_span
from fdmix.prediction.model import MixturePrediction

_LEAST_RUN = 3  # equal readings at a curve's end, to ask whether the detector is stuck
_LEVEL = 0.99  # of the intervals that a stuck reading is outside of,
_OUTSIDE = 0.25  # at this share of its points, and at two or more


def facts_of(model: Any) -> dict[str, Any]:
    if not isinstance(data := getattr(model, "data", None), FData):
        return {}
    facts = {
        "curves": len(data),
        "missing": float(np.isnan(data.values).mean()),
        "mean": float(observed_mean(data.values.ravel())),
        "k": getattr(model, "k", np.nan),
        "flagged": len(model.flagged) if hasattr(model, "flagged") else np.nan,
        "needs_refit": bool(getattr(model, "needs_refit", False)),
    }
    if not isinstance(data.curves, pd.DatetimeIndex):
        return facts
    latest = data[int(data.curves.argmax())]
    return facts | {
        "last": data.curves.max(),
        "last_sound": _sound_dates(model).max(),
        "silent": 1 - observed_span(latest.values).stop / len(data.t),
        "stuck": _ends_stuck(model, latest),
    }


def is_unusual(model: Any, curve: FData) -> bool:
    """Whether it resembled no known pattern, by all but its last reading."""
    stop = min(observed_span(curve.values).stop, len(curve.t) - 1)
    with held_warnings():
        found = model.predict(curve.with_values(keep_only(curve.values, slice(stop))))
    return isinstance(found, Forecast) and bool(state_of(found).unusual[0])


def _sound_dates(model: Any) -> pd.Index:
    """Of the active curves that passed the screen, and of those that are idle by a rule."""
    dates = getattr(model, "clusters", model).data.curves
    idle = state_of(model).idle if isinstance(model, MixturePrediction) else None
    return dates if idle is None else dates.append(idle.data.curves[idle.shut])


def _ends_stuck(model: Any, curve: FData) -> bool:
    """Whether it ends in a run of equal readings that the readings before made implausible."""
    seen = np.flatnonzero(~np.isnan(values := curve.values[0]))
    run = seen[np.logical_and.accumulate(values[seen[::-1]] == values[seen[-1:]])[::-1]]
    if len(run) < _LEAST_RUN:
        return False
    try:
        with held_warnings():
            found = model.predict(curve.with_values(keep_only(curve.values, slice(run[0]))))
            limits = found.interval(_LEVEL) if isinstance(found, Forecast) else None
    except InputError:  # a model of the user's may have no intervals
        return False
    if limits is None:
        return False
    lower, upper = (limit.values[0, run - len(curve.t)] for limit in limits)
    outside = np.sum((values[run] < lower) | (values[run] > upper))
    return bool(outside >= max(_OUTSIDE * len(run), 2))
