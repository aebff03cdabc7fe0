"""What a worker does for one detector: fit, append, predict, and find its row of the table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.alignment import on_model_grid
from fdmix.data.calendar import Timeline
from fdmix.data.container import clock_of, name_curves, on_grid_of
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData, check_curves, concat
from fdmix.data.fdataset import FDataset, have_readings
from fdmix.data.fitted import Fitted, state_of
from fdmix.display import text
from fdmix.errors import InputError, held_warnings, warn
from fdmix.forecast import whole
from fdmix.forecast.new_curves import MOST_CURVES, are_known, to_come, with_labels
from fdmix.forecast.result import Forecast
from fdmix.network.dates import far_ahead
from fdmix.network.output import DetectorForecast, Request
from fdmix.network.store import PackedModel, model_of
from fdmix.network.sums import DEVIATION_LEVELS, ForecastAndMember, Member
from fdmix.numerics.arrays import Floats, empty_rows, keep_only, observed_mean, observed_span
from fdmix.prediction.model import MixturePrediction
from fdmix.storage.packed import pack

MOST_BEHIND = 60  # curves: a detector that has been silent for longer gets no forecast

#: Of a model, the curves that it is sent, and whether to revise: those to append, if any.
Choose = Callable[[Any, FData, bool], FData | None]


class NewModel(NamedTuple):
    """A model that a worker has fitted or appended to, with its row of the network's table."""

    model: Any  # packed, if it is for a folder
    facts: dict[str, Any]
    unsaved: str = ""  # why it could not be packed


def fit(build: Callable[[FData], Any], x: FData, packed: bool) -> NewModel:
    return _new_model(build(x), packed)


def append(entry: Any, finished: FData, revise: bool, choose: Choose) -> NewModel | None:
    """Give a model its new curves. It is None if there are none, as when a run is repeated."""
    model = model_of(entry)
    if revise and len(dates := dates_with_readings(finished)):
        model = without_far_ahead(model, dates.max())
    if (new := choose(model, check_curves(finished, "finished"), revise)) is None:
        return None
    later = model.append(new, revise=True) if revise else model.append(new)
    if isinstance(model, Fitted) and state_of(later) is state_of(model):
        return None
    result = _new_model(later, isinstance(entry, PackedModel))
    return result._replace(
        facts=result.facts | {"unusual": _is_unusual(later if revise else model, later.data[-1])}
    )


def dates_with_readings(x: Any) -> pd.DatetimeIndex:
    if not isinstance(x, FData | FDataset) or not isinstance(x.curves, pd.DatetimeIndex):
        return pd.DatetimeIndex([])
    return x.curves[have_readings(x)]


def without_far_ahead(model: Any, of: pd.Timestamp | None) -> Any:
    """The model, fitted again without its last curves if their dates jumped far past this one."""
    if of is None or not len(wrong := far_ahead(model.data.curves, of)):
        return model
    if model.data.curves[~(rows := model.data.curves.isin(wrong))].max() > of:
        return model  # a correction of an old day says nothing of the latest
    warn(f"The model no longer has {name_curves(model.data, rows)}, which lay far ahead.")
    with held_warnings():  # the first fit has given them
        return model.update(model.data[~rows])


def not_yet_seen(model: Any, finished: FData, revise: bool) -> FData | None:
    """The curves that a model lacks. One that has changed is left for it to refuse or revise."""
    seen, new = model.data, ~empty_rows(finished.values)
    if not revise and all(isinstance(x.curves, pd.DatetimeIndex) for x in (seen, finished)):
        with held_warnings():  # appending gives them
            on_grid = on_grid_of(finished, seen, on_model_grid(finished, seen))
        had = are_known(on_grid, seen, covariates=False)
        if new.any() and had[new].all():
            warn(f"It has {name_curves(finished, new)} already.")
        new &= ~had
    if isinstance(model, Fitted):
        new |= to_come(finished, seen.curves.append(finished.curves[new]))
    return finished[new] if new.any() else None


def refit(entry: Any, history: int | None, last: pd.Timestamp | None) -> NewModel:
    model = without_far_ahead(model_of(entry), last)
    coming = getattr(state_of(model), "coming", None) if isinstance(model, Fitted) else None
    x = concat([model.data[-history if history else 0 :], *filter(None, [coming])])
    return _new_model(model.update(x), isinstance(entry, PackedModel))


def predict(
    entry: Any,
    partial: FData | None,
    over: Domain | None,
    request: Request,
    labels: pd.Index | None,
) -> ForecastAndMember:
    """The rest of a detector's curves. `labels` are those of the curves that a sum needs."""
    model, unseen = model_of(entry), False
    request = replace(request, in_a_sum=labels is not None)
    if partial is not None and not check_curves(partial).curves.is_unique:
        raise InputError("Its curves repeat a label; give each its own.")
    if labels is not None and not (partial is not None and partial.curves.equals(labels)):
        unseen = partial is None or not labels.isin(partial.curves).all()
        partial = with_labels(model.data, labels, partial)
    arrays, member = _as_arrays(model, model.predict(partial, over=over), request, slice(None))
    return arrays._replace(unseen=unseen), member


def forecast(
    entry: Any, n: int, given: FData | None, after: Any, request: Request
) -> ForecastAndMember:
    """The `n` curves that follow the date `after`, which the model may not have reached."""
    model, behind = model_of(entry), 0
    if after is not None and (timeline := Timeline.of(model.data.curves)) is not None:
        behind = int(np.floor(timeline.positions(pd.DatetimeIndex([after]))[0] + 1e-9))
        if not 0 <= behind <= (MOST_CURVES - n if request.in_a_sum else MOST_BEHIND):
            raise InputError(
                f"Its last curve is {text.label(timeline.origin)}, and the forecast is to follow "
                f"{text.label(after)}; fit it to curves up to then."
            )
    return _as_arrays(model, model.forecast(behind + n, given=given), request, slice(behind, None))


def _new_model(model: Any, packed: bool) -> NewModel:
    facts = facts_of(model)
    try:
        return NewModel(PackedModel(pack(model)) if packed else model, facts)
    except InputError as error:
        return NewModel(model, facts, str(error))


def _as_arrays(model: Any, found: Any, request: Request, rows: slice) -> ForecastAndMember:
    mean, count = found.mean, 1 + len(request.levels)
    levels = [*request.levels, *(DEVIATION_LEVELS if request.in_a_sum and request.levels else ())]
    points = np.array([mean.values, *_quantiles(found, levels)])
    unusual = state_of(found).unusual if isinstance(found, Forecast) else np.zeros(len(mean), bool)
    totals = whole.totals(state_of(found), levels, seed=0) if request.totals else None
    member = None
    if len(points) > count:
        for_sum = [0, *range(count, len(points))]
        member = Member.of(
            model, found, points[for_sum], None if totals is None else totals[for_sum], rows
        )
    totals = None if totals is None else totals[:count, rows]
    numbers = points[:count, rows], totals, unusual[rows]
    idle = state_of(found).distribution.regimes.get("idle") if isinstance(found, Forecast) else None
    is_idle = idle is not None and bool((idle[rows] > 0.5).any())
    where = mean.curves[rows], mean.t, mean.t_name, clock_of(mean)
    return DetectorForecast(*where, *numbers, idle=is_idle), member


def _quantiles(found: Any, levels: list[float]) -> Iterable[Floats]:
    """Labels would take longer than the quantiles themselves."""
    if levels and isinstance(found, Forecast):
        return state_of(found).shown(state_of(found).quantiles(levels))
    return found.quantile(levels).values if levels else ()


# What a network's table says of a detector, so that its model need not be loaded again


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


def _is_unusual(model: Any, curve: FData) -> bool:
    """Whether a curve resembled no known pattern, by all but its last reading."""
    stop = min(observed_span(curve.values).stop, len(curve.t) - 1)
    with held_warnings():
        found = model.predict(curve.with_values(keep_only(curve.values, slice(stop))))
    return isinstance(found, Forecast) and bool(state_of(found).unusual[0])


def _sound_dates(model: Any) -> pd.Index:
    """Those of the curves that show a sensor at work."""
    if isinstance(model, MixturePrediction):
        return model.data.curves[state_of(model).forecaster.regular]
    return getattr(model, "clusters", model).data.curves


def _ends_stuck(model: Any, curve: FData) -> bool:
    """Whether a curve ends in a run of equal readings that those before made implausible."""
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
