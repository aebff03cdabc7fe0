"""What a worker does for one detector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.alignment import on_model_grid
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import state_of
from fdmix.data.labelling import name_curves
from fdmix.data.timeline import Timeline
from fdmix.display import text
from fdmix.errors import InputError, held_warnings, warn
from fdmix.forecast.result import Forecast
from fdmix.network.store import Packed
from fdmix.network.work import opened
from fdmix.numerics.arrays import Floats, keep_only, observed_mean, observed_span
from fdmix.prediction.model import MixturePrediction
from fdmix.storage.packed import pack

MOST_BEHIND = 60  # curves: a detector that has been silent for longer gets no forecast


class Made(NamedTuple):
    model: Any  # packed, if it is for a folder
    facts: dict[str, Any]
    unsaved: str = ""  # why it could not be packed


class Predicted(NamedTuple):
    curves: pd.Index
    t: Floats
    t_name: str
    points: Floats  # (1 + level, curve, point): the mean, and then the quantiles
    totals: Floats | None  # (1 + level, curve)
    unusual: np.ndarray


@dataclass(frozen=True)
class Wanted:
    levels: Sequence[float]
    totals: bool


def fit(build: Callable[[FData], Any], x: FData, packed: bool) -> Made:
    return made(build(x), packed)


def append(entry: Any, finished: FData) -> Made | None:
    """None if there is nothing new, as when a run is repeated."""
    model, finished = opened(entry), check_curves(finished, "finished")
    new = ~np.isnan(finished.values).all(1) & ~_had_already(model.data, finished)
    if not new.any():
        if not np.isnan(finished.values).all():
            warn(f"It has {name_curves(finished, slice(None))} already.")
        return None
    later = model.append(finished[new])
    result = made(later, isinstance(entry, Packed))
    return result._replace(facts=result.facts | {"unusual": _is_unusual(model, later.data[-1])})


def refit(entry: Any, history: int | None) -> Made:
    model = opened(entry)
    return made(model.update(model.data[-history if history else 0 :]), isinstance(entry, Packed))


def predict(entry: Any, partial: FData, over: Domain | None, wanted: Wanted) -> Predicted:
    if not check_curves(partial).curves.is_unique:
        raise InputError("Its curves repeat a label; give each its own.")
    return _numbers(opened(entry).predict(partial, over=over), wanted, slice(None))


def forecast(entry: Any, n: int, given: FData | None, after: Any, wanted: Wanted) -> Predicted:
    """The `n` curves that follow the date `after`, which the model may not have reached."""
    model, behind = opened(entry), 0
    if after is not None and (timeline := Timeline.of(model.data.curves)) is not None:
        behind = int(np.floor(timeline.positions(pd.DatetimeIndex([after]))[0] + 1e-9))
        if not 0 <= behind <= MOST_BEHIND:
            raise InputError(
                f"Its last curve is {text.label(timeline.origin)}, and the forecast is to follow "
                f"{text.label(after)}; fit it to curves up to then."
            )
    return _numbers(model.forecast(behind + n, given=given), wanted, slice(behind, None))


def made(model: Any, packed: bool) -> Made:
    facts = facts_of(model)
    try:
        return Made(Packed(pack(model)) if packed else model, facts)
    except InputError as error:
        return Made(model, facts, str(error))


def facts_of(model: Any) -> dict[str, Any]:
    """All that the network needs to know of a model without loading it."""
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
    if isinstance(data.curves, pd.DatetimeIndex):
        facts |= {"last": data.curves.max(), "last_sound": _sound_dates(model).max()}
    return facts


def _sound_dates(model: Any) -> pd.Index:
    """Of the active curves that passed the screen, and of those that are idle by a rule."""
    dates = getattr(model, "clusters", model).data.curves
    idle = state_of(model).idle if isinstance(model, MixturePrediction) else None
    return dates if idle is None else dates.append(idle.data.curves[idle.shut])


def _had_already(seen: FData, new: FData) -> np.ndarray:
    """Dated curves that the model has, with the same values. Any other is left for it to refuse."""
    dated = all(isinstance(x.curves, pd.DatetimeIndex) for x in (seen, new))
    if not dated or not seen.curves.is_unique:
        return np.zeros(len(new), dtype=bool)
    rows = seen.curves.get_indexer(new.curves)
    with held_warnings():  # appending gives them
        values = on_model_grid(new, seen)
    return (rows >= 0) & np.isclose(seen.values[rows], values, atol=0, equal_nan=True).all(1)


def _is_unusual(model: Any, curve: FData) -> bool:
    """Whether it resembled no known pattern, by all but its last reading."""
    stop = min(observed_span(curve.values).stop, len(curve.t) - 1)
    with held_warnings():
        found = model.predict(curve.with_values(keep_only(curve.values, slice(stop))))
    return isinstance(found, Forecast) and bool(state_of(found).unusual[0])


def _numbers(found: Any, wanted: Wanted, rows: slice) -> Predicted:
    mean, levels = found.mean, list(wanted.levels)
    points = np.array([mean.values, *(found.quantile(levels).values if levels else ())])
    unusual = state_of(found).unusual if isinstance(found, Forecast) else np.zeros(len(mean), bool)
    totals = state_of(found).totals(levels, seed=0)[:, rows] if wanted.totals else None
    return Predicted(mean.curves[rows], mean.t, mean.t_name, points[:, rows], totals, unusual[rows])
