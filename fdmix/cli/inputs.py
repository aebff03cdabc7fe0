"""From flags and files to curves, models, the day to forecast and the days to append."""

from __future__ import annotations

import contextlib
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdmix import baselines, chiou2012
from fdmix.data.alignment import on_model_grid
from fdmix.data.calendar import Timeline
from fdmix.data.container import blanked, like, name_curves, on_grid_of
from fdmix.data.domains import T, as_time, on_axis, points_in
from fdmix.data.fdata import FData, concat
from fdmix.data.fdataset import FDataset, each_variable, first_variable, have_readings, variables_of
from fdmix.data.periods import NoStep
from fdmix.data.variables import each_of
from fdmix.display import text
from fdmix.errors import InputError, check_count, warn, what_is
from fdmix.forecast.new_curves import MOST_CURVES, are_known, to_come, with_labels
from fdmix.network.model import Network
from fdmix.numerics.arrays import Floats, Mask, empty_rows, keep_only, observed_span
from fdmix.numerics.grids import step_weights, tolerance, typical_step
from fdmix.prediction.model import MixturePrediction
from fdmix.reading.options import Options
from fdmix.reading.reader import read_table
from fdmix.saving import load

METHODS: dict[str, Callable[..., Any]] = {
    "default": MixturePrediction,
    **{n: getattr(chiou2012, n) for n in ("FP", "FMP_H", "FMP_S", "FPCP", "FPCP_H", "FPCP_S")},
    "ridge": baselines.Ridge,
    "weekday": baselines.WeekdayMean,
    "lagged": baselines.LaggedRidge,
    "naive": baselines.SeasonalNaive,
}
_BASELINES = ("ridge", "weekday", "lagged", "naive")


def read(args: Namespace, model: Any = None) -> Any:
    """The files' curves. A `model` gives its step to files that are too short to show one."""
    if args.folder and not args.by:
        raise InputError(
            "--folder keeps the models of many detectors; name their column with --by."
        )
    if args.from_tz and not args.tz:
        raise InputError("--from-tz needs --tz, the zone to convert to.")
    tz = (args.from_tz, args.tz) if args.from_tz else args.tz
    value = args.value[0] if len(args.value or ()) == 1 else args.value
    if args.by and isinstance(value, list):
        raise InputError("--by takes one variable for each detector; give --value only once.")
    options = {each.name: getattr(args, each.name) for each in fields(Options)}
    options.update(value=value, tz=tz)
    with contextlib.redirect_stdout(sys.stderr):  # standard output may be a table
        try:
            return read_table(args.files, **options)
        except NoStep:
            if (t := _grid_of(model)) is None:
                raise
            first, step = round(3600 * t[0]), round(3600 * typical_step(t))
            options.update(step=f"{step}s", origin=args.origin or first % step / 3600 or None)
            return read_table(args.files, **options)


def _grid_of(model: Any) -> Floats | None:
    if isinstance(model, Network):
        model = next(iter(model.models.values()), None)
    return first_variable(model.data).t if hasattr(model, "data") else None


def with_readings(x: Any) -> Any:
    """The curves without the days to come, of which only the covariates are known."""
    seen = have_readings(x)
    return x[seen] if seen.any() else x


def latest_days(x: Any, history: int | None) -> Any:
    x = with_readings(x)
    return x if history is None else x[-check_count("history", history) :]


def with_days_to_come(x: Any, history: int | None) -> Any:
    """The latest days, and then those to come, which a saved model keeps."""
    days = latest_days(x, history)
    return (
        concat([days, x[rows]]) if (rows := to_come(first_variable(x), days.curves)).any() else days
    )


def builder(args: Namespace) -> Callable[[FData], Any]:
    """The function of the curves that fits the model which the flags describe."""
    method = args.method or "default"
    given = {"k": args.k, "holidays": args.holidays, "screen": False if args.no_screen else None}
    options = {name: value for name, value in given.items() if value is not None}
    unused = {"k"} if method in ("FP", "FPCP") else set()
    if method != "default":
        unused |= {"holidays", "screen"} | ({"k"} if method in _BASELINES else set())
    if unused & set(options):
        raise InputError(
            f"--method {method} has no use for {min(unused & set(options))}; leave it out."
        )
    seeded = {} if method in _BASELINES else {"seed": args.seed}
    return partial(METHODS[method], **options, **seeded)


def check_model(model: Any, path: str, method: str) -> None:
    if not hasattr(model, method):
        raise InputError(f"{path} holds {what_is(model)}; write a model with `fdmix fit`.")


def saved_model(args: Namespace) -> Any:
    """That of --model, if any."""
    if args.model is None:
        return None
    if args.method or args.k or args.holidays or args.history or args.no_screen or args.folder:
        raise InputError("A saved --model is fitted already; leave out the flags that fit one.")
    model = load(args.model)
    check_model(model, args.model, "predict")
    if isinstance(model, Network) != (args.by is not None):
        raise InputError(
            f"{args.model} was fitted {'without' if args.by else 'with'} --by; do the same here."
        )
    return model


def parse_time(given: str, flag: str) -> float:
    return as_time(float(given) if given.replace(".", "", 1).isdecimal() else given, flag)


def parse_date(given: str, flag: str) -> pd.Timestamp:
    try:
        return pd.Timestamp(pd.Timestamp.fromisoformat(given).date())
    except ValueError:
        raise InputError(f"{flag} {given!r} is not a date; write it as 2024-05-06.") from None


def dates_of(x: Any) -> pd.DatetimeIndex:
    if not isinstance(x.curves, pd.DatetimeIndex):
        raise InputError("The rows have no dates to choose a day by; use the library instead.")
    return x.curves


def day_and_cutoff(x: Any, args: Namespace) -> tuple[pd.Timestamp, float]:
    """The day and the cut-off. With neither given, the forecast starts after the last reading."""
    days, first = dates_of(x), first_variable(x)
    day = with_readings(x).curves.max() if args.day is None else parse_date(args.day, "--day")
    if args.at is not None:
        return day, on_axis(parse_time(args.at, "--at"), first.t, first.t_name)
    cutoffs = [
        (own, observed_span(own.values[days == day]).stop) for own in variables_of(x).values()
    ]
    if unfinished := [own.t[cutoff] for own, cutoff in cutoffs if own.weights[cutoff:].any()]:
        return day, min(unfinished)
    if args.day is not None:
        raise InputError(f"{text.label(day)} is observed to its end; give the cut-off with --at.")
    return day_after(with_readings(x), args), first.t[0]


def day_after(x: Any, args: Namespace) -> pd.Timestamp:
    timeline = Timeline.of(x.curves)
    if timeline is not None and timeline.daily and args.period == "1D":  # which may skip weekends
        return timeline.following(x.curves.max(), 1)[0]
    return following(x.curves.max(), args.period, x)


def following(day: pd.Timestamp, period: str, x: Any) -> pd.Timestamp:
    hours = step_weights(first_variable(x).t).sum()
    if period.rstrip("SE")[-1] in "MQY":
        return day + pd.DateOffset(months=round(hours / 730.5))
    return day + max(pd.Timedelta(hours=hours).round("s"), pd.Timedelta(days=int(period == "1D")))


def reach(x: Any, tau: float, args: Namespace) -> tuple[int, float]:
    """How many days the forecast has, and where it ends, in hours from the first one's label."""
    if args.ahead is None:
        return args.days, np.inf
    t = first_variable(x).t
    length, until = max(step_weights(t).sum(), 24), tau + args.ahead
    days = np.ceil((until - t[0] - tolerance(t)) / length)
    return (check_count("days", int(days), most=MOST_CURVES), until) if days > 1 else (1, np.inf)


def are_ahead(curves: pd.Index, t: Floats, tau: float, until: float) -> Mask:
    """Over the points of each curve in turn: whether it lies between these hours of the first."""
    hours = ((curves - curves[0]) / pd.Timedelta(hours=1)).to_numpy()[:, None] + t + tolerance(t)
    return ((hours >= tau) & (hours < until)).ravel()


def day_of(x: Any, day: pd.Timestamp) -> Any:
    """The readings of one day, which are all gaps if it has none."""
    if (found := dates_of(x) == day).any():
        return x[found][0]
    return each_variable(x, lambda own: like(own, np.full((1, len(own.t)), np.nan), [day]))


def so_far(day: Any, over: T) -> Any:
    """The readings of a day that come before `over`."""

    def cut(x: FData) -> FData:
        return x.with_values(keep_only(x.values, slice(points_in(over, x.t, x.t_name).start)))

    return each_variable(day, cut)


def days_before(x: Any, day: pd.Timestamp, history: int | None) -> Any:
    if not (earlier := dates_of(x) < day).any():
        raise InputError(
            f"No day comes before {text.label(day)} to learn from; give more days, a later --day, "
            "or a saved --model."
        )
    return latest_days(x[earlier], history)


# The days that a saved model is given, from a file that may overlap what it has


def days_to_append(model: Any, x: Any, revise: bool) -> Any:
    """The days after a model's last, those to come, and to `revise`, any since its first."""
    if not isinstance(x, FDataset):
        return _days_of_variable(model.data, x, revise)
    each = each_of(x, lambda name, own: _days_of_variable(model.data[name], own, revise))
    rows = np.any([x.curves.isin(own.curves if own else []) for own in each.values()], axis=0)
    if not rows.any():
        return None
    return FDataset({name: _or_blank(each[name], own[rows]) for name, own in x.items()})


def _or_blank(own: FData | None, x: FData) -> FData:
    """The curves `x`, with only the readings that `own` has."""
    if own is None:
        return blanked(x)
    return on_grid_of(x, own, with_labels(own, x.curves, own).values)


def _days_of_variable(seen: FData, x: FData, revise: bool) -> FData | None:
    dates = dates_of(x)
    x = _completed(on_grid_of(x, seen, on_model_grid(x, seen)), seen)
    read = ~empty_rows(x.values)
    later = read & (dates > dates_of(seen)[~empty_rows(seen.values)].max())
    earlier = read & ~later & (dates >= seen.curves.min())
    if not revise and (changed := earlier & ~are_known(x, seen, covariates=False)).any():
        warn(
            f"The file has other readings of {name_curves(x, changed)} than the model, which "
            "keeps its own. To take the file's, give --revise."
        )
    rows = later | (earlier & revise) | to_come(x, seen.curves.append(dates[later]))
    return x[rows] if rows.any() else None


def _completed(x: FData, seen: FData) -> FData:
    """The curves, with the model's readings where the file starts or ends within a day."""
    read = ~np.isnan(x.values).ravel()
    inside = np.logical_or.accumulate(read) & np.logical_or.accumulate(read[::-1])[::-1]
    rows = seen.curves.get_indexer(x.curves) if seen.curves.is_unique else np.full(len(x), -1)
    kept = ~inside.reshape(x.values.shape) & ((rows >= 0) & ~empty_rows(x.values))[:, None]
    return x.with_values(np.where(kept, seen.values[rows], x.values))
