"""The curves that a model meets after its fit: those to forecast, later ones, and revisions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data import calendar
from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.calendar import Timeline
from fdmix.data.container import (
    attached,
    attached_curves,
    common_clock,
    like,
    name_curves,
    on_grid_of,
    sampled,
    with_clock,
    with_covariates,
)
from fdmix.data.fdata import FData, check_curves, concat
from fdmix.data.joining import conformed
from fdmix.display import text
from fdmix.errors import InputError, check_count, listing, warn
from fdmix.numerics.arrays import Floats, Integers, Mask, empty_rows

MOST_CURVES = 1000
FAR_AHEAD = 25  # curves: a date that lies so far beyond the last may have a wrong month or year

_MOST_APART = 10_000


class History(NamedTuple):
    """The curves that a model learns from, and what it knows of those to come."""

    data: FData
    coming: FData | None  # later dates, of which only covariates are known

    @classmethod
    def of(cls, x: object, model: str, least: int = 2) -> History:
        """Split what a model was given to learn from."""
        x = check_curves(x)
        check_near(x.curves)
        seen = ~empty_rows(x.values)
        if not seen.any() or not (rows := to_come(x, x.curves[seen])).any():
            return cls(training_curves(x, model, least), None)
        data = training_curves(x[~rows], model, least)
        return cls(data, without_readings(x[rows], data))


def check_near(*labels: pd.Index) -> None:
    """A model would go through all the time between a mistyped date and the others."""
    if not all(isinstance(each, pd.DatetimeIndex) for each in labels):
        return
    dates = np.unique(np.concatenate([each.values.astype("M8[s]") for each in labels]))
    gaps = np.diff(dates).astype(float) / 86400
    if len(gaps) < 2 or gaps.max() <= _MOST_APART:
        return
    widest = gaps.argmax()
    if gaps[widest] > _MOST_APART * np.median(np.delete(gaps, widest)):
        before, after = map(text.label, pd.DatetimeIndex(dates[widest : widest + 2]))
        raise InputError(
            f"No curve lies between {before} and {after}, and a gap may be at most {_MOST_APART:,} "
            "curves; mend the dates, or drop those curves."
        )


def jumps(dates: np.ndarray) -> Floats:
    """How far each of some rising dates lies after the one before, in usual steps or in days."""
    gaps = np.diff(dates.astype("M8[s]").astype(float)) / 86400
    return np.r_[0, gaps / (np.median(gaps) if len(gaps) > 2 else 1)][: len(dates)]


def warn_if_far_ahead(train: pd.Index, new: pd.Index) -> None:
    if not isinstance(train, pd.DatetimeIndex):
        return
    dates = np.union1d(train.values, new.values)
    gaps, later = jumps(dates), dates > train.values.max()
    if (far := later & (gaps > max(FAR_AHEAD, 2 * gaps[~later].max()))).any():
        before, after = map(text.label, pd.DatetimeIndex(dates[far.argmax() - 1 :][:2]))
        warn(
            f"Curve {after} comes long after {before}. If its date is wrong, go on from the model "
            "as it was before."
        )


def to_come(x: FData, seen: pd.Index) -> Mask:
    """The curves that are dated after all those `seen`, and hold covariates but no reading."""
    dated = isinstance(x.curves, pd.DatetimeIndex) and isinstance(seen, pd.DatetimeIndex)
    if not dated or not (empty := empty_rows(x.values)).any():
        return np.zeros(len(x), dtype=bool)
    known = [~pd.isna(column) for column in attached(x).values()]
    known += [~empty_rows(y.values) for y in attached_curves(x).values()]
    rows = empty & (x.curves > seen.max()) & np.any(known, axis=0)
    if (repeated := rows & x.curves.duplicated()).any():
        raise InputError(f"The covariates of {name_curves(x, repeated)} come twice; keep one set.")
    return rows


def without_readings(x: FData, train: FData) -> FData:
    return on_grid_of(x, train, np.full((len(x), len(train.t)), np.nan))


def next_curves(train: FData, n: int, given: FData | None, coming: FData | None = None) -> FData:
    """The next `n` curves by the training calendar, with whatever is known of them."""
    check_count("n", n, most=MOST_CURVES)
    timeline, curves = Timeline.of(train.curves), train.curves
    if timeline is not None:
        labels = timeline.following(curves.max(), n)
    else:
        start = int(curves.max()) + 1 if curves.dtype.kind in "iu" else len(curves)
        labels = pd.Index(np.arange(start, start + n))
    values = np.full((n, len(train.t)), np.nan)
    if given is None:
        return with_known(like(train, values, labels), coming)

    readings = on_model_grid(given, train, "given")
    if timeline is None or (timeline.form and not given.curves.isin(labels).all()):
        if len(given) > n:
            raise InputError(f"given holds {len(given)} curves; raise n={n}, or give fewer.")
        rows = np.arange(len(given))
    else:
        rows = labels.get_indexer(given.curves)
        if (rows < 0).any() or not given.curves.is_unique:
            raise InputError(
                f"given has {name_curves(given, (rows < 0) | given.curves.duplicated())}, but the "
                f"next {text.count(n, 'curve')} run from {text.label(labels[0])} to "
                f"{text.label(labels[-1])}; give each of those once at most. Pass earlier ones to "
                "append, and raise n for later ones."
            )
    values[rows] = readings
    days, source = like(train, values, labels), np.full(n, -1)
    source[rows] = np.arange(len(given))
    days = _with_rows_of(with_clock(days, common_clock([train, given])), given, source)
    return with_known(days, coming)


def with_labels(train: FData, labels: pd.Index, given: FData | None) -> FData:
    """Curves on the training grid, with whatever is `given` of them."""
    x = like(train, np.full((len(labels), len(train.t)), np.nan), labels)
    if given is None:
        return x
    rows = given.curves.get_indexer(labels)
    values = np.where(rows[:, None] < 0, np.nan, on_model_grid(given, train, "partial")[rows])
    return _with_rows_of(x.with_values(values), given, rows)


def with_known(x: FData, known: FData | None) -> FData:
    """Where `x` lacks a covariate, or has a gap in it, that of the `known` curve with its label."""
    if known is None or not known.curves.is_unique:
        return x
    if ((rows := known.curves.get_indexer(x.curves)) < 0).all():
        return x
    other = _with_rows_of(x, known, rows)
    columns, functions = dict(attached(x)), dict(attached_curves(x))
    for name, column in attached(other).items():
        if name in columns and (gaps := pd.isna(columns[name])).any():
            columns[name] = np.where(gaps, column, columns[name])
        elif name not in functions:
            columns.setdefault(name, column)
    for name, y in attached_curves(other).items():
        if (own := functions.get(name)) is not None:
            filled = np.where(np.isnan(own.values), sampled(y, own.t), own.values)
            functions[name] = own.with_values(filled)
        elif name not in columns:
            functions[name] = y
    return with_covariates(x, columns, functions)


def with_holidays(x: FData, place: str | None) -> FData:
    """With the public holidays of this place as a covariate, and its working weekends."""
    if place is None:
        return x
    if (dates := calendar.days_of(x.curves)) is None:
        raise InputError(f"holidays={place!r} needs curves that are labelled by date; label them.")
    x = x.assign(**{calendar.HOLIDAY: calendar.holidays(dates, place)})
    if (working := calendar.working_weekends(dates, place)) is None:
        return x
    any_working_day = "Wed"
    return x.assign(weekday=np.where(working, any_working_day, calendar.weekdays(dates)))


def _with_rows_of(x: FData, source: FData, rows: Integers) -> FData:
    """With the covariates of these rows of `source`. The row -1 gives gaps."""
    columns, absent = {}, rows < 0
    for name, column in attached(source).items():
        if absent.any() and column.dtype.kind != "f":
            column = column.astype(float if column.dtype.kind in "iu" else object)
        columns[name] = column[rows]
        if absent.any():
            columns[name][absent] = np.nan
    functions = {
        name: like(y, np.where(absent[:, None], np.nan, y.values[rows]), x.curves)
        for name, y in attached_curves(source).items()
    }
    return with_covariates(x, columns, functions)


def describe_coming(coming: FData) -> str:
    return f"covariates of {text.count(len(coming), 'curve')}, to {text.label(coming.curves.max())}"


class Arrivals(NamedTuple):
    """The curves given to `append`, sorted by kind. All are on the model's grid."""

    later: FData | None  # the curves that follow the model's last, in order
    revised: FData | None  # all of the model's own curves, if any has changed or came late
    coming: FData | None  # as in `History`, from now on

    @classmethod
    def of(cls, history: History, finished: object, revise: bool) -> Arrivals:
        train, coming = history
        new = _conformed(check_curves(finished, "finished"), history, revise)
        check_near(train.curves, new.curves)
        empty = empty_rows(new.values)
        seen = train.curves.append(new.curves[~empty])
        warn_if_far_ahead(train.curves, new.curves[~empty])
        ahead = to_come(new, seen)
        if (empty & ~ahead).any():
            warn(
                f"No point is observed in {name_curves(new, empty & ~ahead)}, which append leaves "
                "out."
            )
        earlier = _are_earlier(new, train, revise) & ~empty
        later, changed = _rows(new, ~earlier & ~empty), _rows(new, earlier)
        changed = changed and _rows(changed, ~are_known(changed, train))
        news = _rows(new, ahead)
        if news is not None and (coming is None or not are_known(news, coming).all()):
            coming = news if coming is None else _revised(coming, news)
        coming = coming and _rows(coming, coming.curves > seen.max())
        return cls(later, changed and _revised(train, changed), coming)

    def data(self, train: FData) -> FData:
        """All the curves that there are now."""
        return concat([self.revised or train, *filter(None, [self.later])])


def are_known(new: FData, seen: FData, covariates: bool = True) -> Mask:
    """Whether `seen` has each of these curves already, just as it is. They share their grid."""
    if not seen.curves.is_unique:
        return np.zeros(len(new), dtype=bool)
    rows = seen.curves.get_indexer(new.curves)
    pairs = [(new.values, seen.values)]
    same = rows >= 0
    if covariates:
        functions = attached_curves(new)
        pairs += [(sampled(functions[k], y.t), y.values) for k, y in attached_curves(seen).items()]
        for name, column in attached(seen).items():
            own = attached(new)[name]
            same &= (own == column[rows]) | (pd.isna(own) & pd.isna(column[rows]))
    for own, known in pairs:
        same &= np.isclose(own, known[rows], rtol=1e-12, atol=0, equal_nan=True).all(1)
    return same


def _conformed(finished: FData, history: History, revise: bool) -> FData:
    train = history.data
    new = on_grid_of(finished, train, on_model_grid(finished, train, "finished"))
    dated = isinstance(train.curves, pd.DatetimeIndex)
    if dated != isinstance(new.curves, pd.DatetimeIndex):
        raise InputError(
            f"The model's curves have {'dates' if dated else 'no dates'} for labels, and "
            f"{name_curves(new, [0])} does {'not' if dated else 'have one'}; label it as they are."
        )
    new = new[np.argsort(new.curves.values, kind="stable")] if dated else new
    new = with_known(with_known(new, history.coming), train if revise else None)
    had, has = ({*attached(x), *attached_curves(x)} for x in (train, new))
    for name, column in attached(train).items():
        own = attached(new).get(name)
        lacking = own is None or pd.isna(own[~empty_rows(new.values)]).any()
        if (lacking and column.dtype.kind != "f") or name in attached_curves(new):
            raise InputError(
                f"The model's curves have one value of {name} each, and these do not; attach it "
                "with assign."
            )
    if had - has:
        warn(f"The new curves lack {listing(sorted(had - has))}, which is a gap there.")
    if has - had:
        warn(f"The model was fitted without {listing(sorted(has - had))}, so that is not kept.")
    return conformed(new, train)


def _are_earlier(new: FData, train: FData, revise: bool) -> Mask:
    """Undated curves are told by their labels, and only if they are to be revised."""
    dated = isinstance(train.curves, pd.DatetimeIndex)
    if not dated and not revise:
        return np.zeros(len(new), dtype=bool)
    if (repeated := new.curves.duplicated()).any():
        raise InputError(f"Cannot append {name_curves(new, repeated)}: give each only once.")
    earlier = new.curves <= train.curves.max() if dated else new.curves.isin(train.curves)
    if earlier.any() and not revise:
        raise InputError(
            f"Cannot append {name_curves(new, earlier)}: each must come after the model's last, "
            f"{text.label(train.curves.max())}. To change a curve or add a late one, give "
            "revise=True."
        )
    if earlier.any() and not train.curves.is_unique:
        raise InputError(
            "The model's curves repeat a label, so revise cannot tell which one is meant; fit "
            "again with update."
        )
    return earlier


def _revised(old: FData, new: FData) -> FData:
    """Each new curve takes the place of that with its label, or else its place by date."""
    rows = old.curves.get_indexer(new.curves)
    lost = (rows >= 0) & (np.isnan(new.values) & ~np.isnan(old.values[rows])).any(1)
    if lost.any():
        warn(
            f"The revision of {name_curves(new, lost)} has gaps where the model had readings, "
            "which are now gone. To keep them, give the whole curve."
        )
    order = np.arange(len(old))
    order[rows[rows >= 0]] = len(old) + np.flatnonzero(rows >= 0)
    joined = concat([old, new])[np.r_[order, len(old) + np.flatnonzero(rows < 0)]]
    in_order = (rows < 0).any() and old.curves.is_monotonic_increasing
    return joined[np.argsort(joined.curves.values)] if in_order else joined


def _rows(x: FData, chosen: Mask) -> FData | None:
    return x if chosen.all() else x[chosen] if chosen.any() else None
