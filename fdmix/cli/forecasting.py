"""`fdmix forecast` and `fdmix demo`, for one detector."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.cli import inputs, output
from fdmix.cli.output import CHANCE
from fdmix.clustering.report import usual_days
from fdmix.data.alignment import observed_part
from fdmix.data.calendar import Timeline
from fdmix.data.container import blanked, is_named
from fdmix.data.domains import T
from fdmix.data.fdata import concat
from fdmix.data.fdataset import (
    FDataset,
    combined,
    each_variable,
    first_variable,
    have_readings,
    variables_of,
)
from fdmix.data.fitted import state_of
from fdmix.data.periods import stamped
from fdmix.display import text
from fdmix.display.summary import Summary, merged
from fdmix.display.tables import in_one_format
from fdmix.errors import InputError, check_count, held_warnings, is_number, warn
from fdmix.forecast import whole
from fdmix.forecast.opening import covered_part
from fdmix.forecast.result import Forecast
from fdmix.numerics import grids
from fdmix.prediction.joint.linked import Linked
from fdmix.prediction.model import MixturePrediction

_BRIEF_ROWS = 8
_MEAN_AND_LIMITS = ["mean", "lower", "upper"]


class _Report(NamedTuple):
    """All that is printed and written of one variable's forecast."""

    summary: Summary
    rows: pd.DataFrame  # for standard output
    sheet: pd.DataFrame | None  # for a file, by time stamp
    by_day: dict[str, pd.DataFrame]


def run(x: Any, saved: Any, args: Namespace, title: str, brief: bool = False) -> None:
    """Forecast and report. `brief` prints only the headline and a few rows, and draws a fan."""
    _check_flags(args, x)
    (day, tau), grid = inputs.day_and_cutoff(x, args), first_variable(x)
    over, seen, model = T(tau, args.ahead), inputs.day_of(x, day), _model(x, saved, day, args)
    if args.at is not None:  # else each variable is seen as far as the file has it
        seen = inputs.so_far(seen, over)
    if not have_readings(seen).any() and tau > grid.t[0]:
        warn(f"{text.label(day)} has no reading before the cut-off: only its date is known.")
    days, until = inputs.reach(x, tau, args)
    found = model.predict(seen, over=over) if days == 1 else _days_ahead(model, x, seen, days)

    each, cutoff = variables_of(found), text.time(tau, grid.t_name)
    _draw(each, x, args, f"{title}\n{day:%A} {text.label(day)}, from {cutoff}" if brief else None)
    has_own = isinstance(model, MixturePrediction) and isinstance(state_of(model), Linked)
    models = dict(model.items()) if has_own else {}
    reports = {
        name: _report(own, models.get(name, model), (tau, until), args, brief)
        for name, own in each.items()
    }
    summary, rows, sheet, by_day = reports[""] if "" in reports else _merged(reports)
    if sheet is not None:
        output.write_table(args.output, sheet, by_day)
    output.show(replace(summary, title=title), rows, args.format)


def _report(
    found: Forecast, model: Any, hours: tuple[float, float], args: Namespace, brief: bool
) -> _Report:
    mean, train, day, tau = found.mean, model.data, found.mean.curves[0], hours[0]
    headline, by_day, points = _Answers.of(found, args)
    days, t = mean.curves.repeat(len(mean.t)).rename("day"), np.tile(mean.t, len(mean))
    ahead = inputs.are_ahead(mean.curves, mean.t, *hours)
    times = pd.Index([text.time(each, mean.t_name) for each in t], name="time")

    facts = headline | {
        "day": f"{text.label(day)} ({day:%A})",
        "values": str(mean.name or "unnamed"),
        "cut-off": text.time(tau, mean.t_name),
        "fitted to": f"{text.count(len(train), 'day')}, up to {text.label(train.curves[-1])}",
        "interval": f"{100 * args.level:g}%",
    }
    tables = {name: each for name, each in by_day.items() if len(mean) > 1 or name == "Why"}
    tables["Membership"] = _membership(found, model)
    table = points.set_axis(times if len(mean) == 1 else [days.map(text.label), times])[ahead]
    tables["Forecast"], hidden = table, [] if is_named(mean) else ["values"]
    if args.format == "table":
        tables["Forecast"] = _for_the_screen(table, brief)
        hidden += ["Membership"] * brief + ["Forecast"] * bool(args.output)

    sheet = None
    if args.output:
        stamps, cells = stamped(mean)
        sheet = points.iloc[cells].set_axis(stamps)[ahead[cells]]
    chances = found.membership.to_pandas().add_prefix("cluster ")
    rows = points.set_axis(times).reset_index().set_axis(days)[ahead].join(chances)
    return _Report(
        Summary("", facts, tables, hidden=hidden), rows.rename_axis("day"), sheet, by_day
    )


def _merged(reports: dict[str, _Report]) -> _Report:
    summaries, rows, files, by_day = (
        dict(zip(reports, each, strict=True)) for each in zip(*reports.values(), strict=True)
    )
    summary = merged(
        "", {name: replace(own, hidden=[*own.hidden, "values"]) for name, own in summaries.items()}
    )
    headings = dict.fromkeys(heading for own in by_day.values() for heading in own)
    tables = {
        k: combined({name: own[k] for name, own in by_day.items() if k in own}) for k in headings
    }
    sheet = None if any(each is None for each in files.values()) else combined(files)
    return _Report(summary, combined(rows), sheet, tables)


def _check_flags(args: Namespace, x: Any) -> None:
    if args.limit is not None and isinstance(x, FDataset):
        raise InputError("--limit is for one variable; leave it out, or give --value only once.")
    output.check_path(args.plot)
    output.check_table_path(args.output, args.files or ())
    if check_count("days", args.days) > 1 and args.ahead is not None:
        raise InputError("--ahead and --days both say how far to go; leave out one of them.")
    if args.limit is not None and not is_number(args.limit):
        raise InputError(f"--limit {args.limit} must be a finite number.")


def _membership(found: Forecast, model: Any) -> pd.DataFrame:
    table = found.membership.to_pandas().iloc[0].round(4).rename("probability").to_frame()
    if hasattr(model, "clusters"):
        table["days"] = usual_days(state_of(model.clusters))
    return table


def _for_the_screen(table: pd.DataFrame, brief: bool) -> pd.DataFrame:
    table = table.filter([*_MEAN_AND_LIMITS, CHANCE, "unusual"]).round({CHANCE: 3})
    return table.iloc[:: -(-len(table) // _BRIEF_ROWS)] if brief else table


def _draw(each: dict[str, Forecast], x: Any, args: Namespace, caption: str | None) -> None:
    """Plot each forecast with the file's later readings. With a `caption`, it is a fan."""
    panels = []
    for name, found in each.items():
        rows, own = x.curves.isin(found.mean.curves), variables_of(x)[name]
        options = {
            "truth": own[rows] if rows.any() else None,
            "level": args.level,
            "limit": args.limit,
        }
        panels.append(partial(found.plot, kind="fan" if caption else "interval", **options))
        panels += [partial(found.plot, kind="explain")] * args.explain
    output.write_plot(args.plot, *panels, title=caption)


def covered(train: Any, x: Any) -> Any:
    """The file's curves, at the times that the model covers."""
    known, new = variables_of(train), variables_of(x)
    if set(known) != set(new):
        flags = (
            " ".join(f"--value {name!r}" for name in known) if "" not in known else "one --value"
        )
        raise InputError(f"The model has other variables than were read; give {flags}.")
    new = {name: covered_part(new[name], own) for name, own in known.items()}
    for name, own in known.items():
        if not grids.same_grid(own.t, observed_part(new[name], own).t):
            raise InputError(
                f"The file has {text.grid(new[name].t, own.t_name)} and the model "
                f"{text.grid(own.t, own.t_name)}; read it with the model's --step."
            )
    return FDataset(new) if isinstance(x, FDataset) else new[""]


def _model(x: Any, model: Any, day: pd.Timestamp, args: Namespace) -> Any:
    """A new model, or the saved one with the file's days between its last and `day`."""
    if model is None:
        return inputs.builder(args)(inputs.days_before(x, day, args.history))
    with held_warnings():  # the model gives them
        covered(model.data, x)
    if not isinstance(model.data.curves, pd.DatetimeIndex):
        return model
    if (last := model.data.curves.max()) >= day:
        warn(
            f"The model was fitted to days up to {text.label(last)}, "
            f"so this forecast of {text.label(day)} is no test of it."
        )
    between = (x.curves > last) & (x.curves < day) & have_readings(x)
    # A model may have covariates that this file lacks, and could then not take its days.
    complete = set(model.data.covariates) <= set(x.covariates)
    return model.append(x[between]) if between.any() and complete else model


def _days_ahead(model: Any, x: Any, seen: Any, days: int) -> Forecast:
    day, timeline = seen.curves[0], Timeline.of(model.data.curves)
    if timeline is None or (lead := timeline.positions(seen.curves)[0]) <= 0:
        raise InputError(f"--days needs a model of dated days that ends before {text.label(day)}.")
    count = round(lead) + days - 1
    coming = (x.curves > day) & x.curves.isin(timeline.following(timeline.origin, count))
    given = concat([seen, each_variable(x[coming], blanked)]) if coming.any() else seen
    found: Forecast = model.forecast(count, given=given)
    return found.sel(curve=slice(day, None))


# The answers to questions about whole days


class _Answers(NamedTuple):
    """A forecast's total and peak, and what `--limit` and `--explain` ask."""

    headline: dict[str, str]
    by_day: dict[str, pd.DataFrame]
    points: pd.DataFrame  # a row for each point of each curve, without labels

    @classmethod
    def of(cls, found: Forecast, args: Namespace) -> _Answers:
        points, headline, by_day = found.to_frame(args.level).drop(columns=["curve", "t"]), {}, {}
        if args.limit is not None:
            points = points.assign(**{CHANCE: found.exceeds(args.limit).values.ravel()})
        if whole.is_whole(state_of(found)):
            by_day = {"Peaks": _peaks(found, args), "Totals": found.total(args.level)}
            headline = _headline(by_day["Peaks"], by_day["Totals"], args.limit)
        if args.explain:
            parts = found.explain()
            names = parts["term"].values.tolist()
            names = [
                f"{name} (term)" if name in (*points, "time", "day", "at") else name
                for name in names
            ]
            effects = pd.DataFrame(parts.values.reshape(len(names), -1).T, columns=names)
            points = points.join(effects)
            by_day["Why"] = _effects_at_peak(found, effects)
        return cls(headline, {k: each.rename_axis("day") for k, each in by_day.items()}, points)


def _peaks(found: Forecast, args: Namespace) -> pd.DataFrame:
    peaks = pd.DataFrame(found.peak(args.level))
    peaks["at"] = [text.time(t, found.mean.t_name) for t in peaks["at"]]
    if args.limit is not None:
        peaks[CHANCE] = found.exceeds(args.limit, anywhere=True).values.round(3)
    return peaks


def _headline(peaks: pd.DataFrame, totals: pd.DataFrame, limit: float | None) -> dict[str, str]:
    """The first day's total and peak, and the highest peak if there are more days."""

    def with_limits(row: pd.Series) -> str:
        return "{} ({} to {})".format(*text.numbers(row[_MEAN_AND_LIMITS].tolist()))

    first, highest = peaks.iloc[0], peaks.iloc[peaks["mean"].argmax()]
    facts = {
        "day's total": with_limits(totals.iloc[0]),
        "peak": f"{with_limits(first)}, likeliest at {first['at']}",
    }
    if limit is not None:
        facts["limit"] = f"{text.chance(first[CHANCE])} chance of passing {limit:,.10g}"
    if len(peaks) > 1:
        when = f"{text.label(highest.name)}, likeliest at {highest['at']}"
        facts["highest peak"] = f"{with_limits(highest)} on {when}"
    return facts


def _effects_at_peak(found: Forecast, effects: pd.DataFrame) -> pd.DataFrame:
    """The parts of each curve's mean, where that is highest."""
    mean = found.mean
    columns = mean.values.argmax(1)
    table = effects.iloc[len(mean.t) * np.arange(len(mean)) + columns].set_axis(mean.curves)
    table = table.assign(mean=mean.values.max(1))
    table = in_one_format(table, list(table))
    table.insert(0, "at", [text.time(t, mean.t_name) for t in mean.t[columns]])
    return table
