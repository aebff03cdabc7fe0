"""What a worker does for one detector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.alignment import on_model_grid
from fdmix.data.calendar import Timeline
from fdmix.data.container import name_curves, on_grid_of
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData, check_curves, concat
from fdmix.data.fitted import Fitted, state_of
from fdmix.display import text
from fdmix.errors import InputError, held_warnings, warn
from fdmix.forecast import whole
from fdmix.forecast.arrivals import are_known
from fdmix.forecast.following import MOST_CURVES, to_come, with_labels
from fdmix.forecast.result import Forecast
from fdmix.network.health import facts_of, is_unusual
from fdmix.network.members import LADDER, Member
from fdmix.network.store import Packed
from fdmix.network.work import opened
from fdmix.numerics.arrays import Floats, empty_rows
from fdmix.storage.packed import pack

MOST_BEHIND = 60  # curves: a detector that has been silent for longer gets no forecast

#: Of a model, the curves that it is sent, and whether to revise: those to append, if any.
Choose = Callable[[Any, FData, bool], FData | None]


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
    member: Member | None = None  # if it is in a sum whose quantiles are wanted
    unseen: bool = False  # whether a sum asked for a curve of which it was given nothing


@dataclass(frozen=True)
class Wanted:
    levels: Sequence[float]
    totals: bool
    in_a_sum: bool = False


def fit(build: Callable[[FData], Any], x: FData, packed: bool) -> Made:
    return made(build(x), packed)


def append(entry: Any, finished: FData, revise: bool, choose: Choose) -> Made | None:
    """None if there is nothing new, as when a run is repeated."""
    model = opened(entry)
    if (new := choose(model, check_curves(finished, "finished"), revise)) is None:
        return None
    later = model.append(new, revise=True) if revise else model.append(new)
    if isinstance(model, Fitted) and state_of(later) is state_of(model):
        return None
    result = made(later, isinstance(entry, Packed))
    return result._replace(
        facts=result.facts | {"unusual": is_unusual(later if revise else model, later.data[-1])}
    )


def not_yet_seen(model: Any, finished: FData, revise: bool) -> FData | None:
    """A curve that has changed is left for the model to refuse, or to revise."""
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


def refit(entry: Any, history: int | None) -> Made:
    model = opened(entry)
    coming = getattr(state_of(model), "coming", None) if isinstance(model, Fitted) else None
    x = concat([model.data[-history if history else 0 :], *filter(None, [coming])])
    return made(model.update(x), isinstance(entry, Packed))


def predict(
    entry: Any, partial: FData | None, over: Domain | None, wanted: Wanted, labels: pd.Index | None
) -> Predicted:
    """`labels` are those that a sum needs."""
    model, unseen = opened(entry), False
    if partial is not None and not check_curves(partial).curves.is_unique:
        raise InputError("Its curves repeat a label; give each its own.")
    if labels is not None and not (partial is not None and partial.curves.equals(labels)):
        unseen = partial is None or not labels.isin(partial.curves).all()
        partial = with_labels(model.data, labels, partial)
    found = model.predict(partial, over=over)
    return _numbers(model, found, wanted, slice(None))._replace(unseen=unseen)


def forecast(entry: Any, n: int, given: FData | None, after: Any, wanted: Wanted) -> Predicted:
    """The `n` curves that follow the date `after`, which the model may not have reached."""
    model, behind = opened(entry), 0
    if after is not None and (timeline := Timeline.of(model.data.curves)) is not None:
        behind = int(np.floor(timeline.positions(pd.DatetimeIndex([after]))[0] + 1e-9))
        if not 0 <= behind <= (MOST_CURVES - n if wanted.in_a_sum else MOST_BEHIND):
            raise InputError(
                f"Its last curve is {text.label(timeline.origin)}, and the forecast is to follow "
                f"{text.label(after)}; fit it to curves up to then."
            )
    return _numbers(model, model.forecast(behind + n, given=given), wanted, slice(behind, None))


def made(model: Any, packed: bool) -> Made:
    facts = facts_of(model)
    try:
        return Made(Packed(pack(model)) if packed else model, facts)
    except InputError as error:
        return Made(model, facts, str(error))


def _numbers(model: Any, found: Any, wanted: Wanted, rows: slice) -> Predicted:
    mean, count = found.mean, 1 + len(wanted.levels)
    levels = [*wanted.levels, *(LADDER if wanted.in_a_sum and wanted.levels else ())]
    points = np.array([mean.values, *(found.quantile(levels).values if levels else ())])
    unusual = state_of(found).unusual if isinstance(found, Forecast) else np.zeros(len(mean), bool)
    totals = whole.totals(state_of(found), levels, seed=0) if wanted.totals else None
    member = None
    if len(points) > count:
        ladder = [0, *range(count, len(points))]
        member = Member.of(
            model, found, points[ladder], None if totals is None else totals[ladder], rows
        )
    totals = None if totals is None else totals[:count, rows]
    numbers = points[:count, rows], totals, unusual[rows], member
    return Predicted(mean.curves[rows], mean.t, mean.t_name, *numbers)
