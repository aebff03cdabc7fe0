"""`fdmix forecast` and `fdmix demo`, for one detector."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.cli import inputs, output, sheets
from fdmix.cli.answers import CHANCE, LIMITS, Answers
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
from fdmix.errors import InputError, check_count, is_number, warn
from fdmix.forecast.result import Forecast
from fdmix.numerics import grids

_BRIEF_ROWS = 8


class _Report(NamedTuple):
    """Of one variable."""

    summary: Summary
    rows: pd.DataFrame  # for standard output
    sheet: pd.DataFrame | None  # for a file, by time stamp
    by_day: dict[str, pd.DataFrame]


def run(x: Any, args: Namespace, title: str, brief: bool = False) -> None:
    """With `brief`, the screen gets only the headline and a few rows, and the picture a fan."""
    _check_flags(args, x)
    (day, tau), grid = inputs.moment(x, args), first_variable(x)
    over, seen, model = T(tau, args.ahead), inputs.day_of(x, day), _model(x, day, args)
    if args.at is not None:  # else each variable is seen as far as the file has it
        seen = inputs.so_far(seen, over)
    if not have_readings(seen).any() and tau > grid.t[0]:
        warn(f"{text.label(day)} has no reading before the cut-off: only its date is known.")
    found = (
        model.predict(seen, over=over) if args.days == 1 else _days_ahead(model, x, seen, args.days)
    )

    each, cutoff = variables_of(found), text.time(tau, grid.t_name)
    _draw(each, x, args, f"{title}\n{day:%A} {text.label(day)}, from {cutoff}" if brief else None)
    models = variables_of(model)
    reports = {
        name: _report(own, models.get(name, model), (day, tau), args, brief)
        for name, own in each.items()
    }
    summary, rows, sheet, by_day = reports[""] if "" in reports else _merged(reports)
    if sheet is not None:
        sheets.write(args.output, sheet, by_day)
    output.show(replace(summary, title=title), rows, args.format)


def _report(
    found: Forecast, model: Any, moment: tuple[pd.Timestamp, float], args: Namespace, brief: bool
) -> _Report:
    mean, train, (day, tau) = found.mean, model.data, moment
    headline, by_day, points = Answers.of(found, args)
    days, t = mean.curves.repeat(len(mean.t)).rename("day"), np.tile(mean.t, len(mean))
    ahead = (days > day) | (t >= tau - grids.tolerance(mean.t))
    times = pd.Index([text.time(each, mean.t_name) for each in t], name="time")

    facts = headline | {
        "day": f"{text.label(day)} ({day:%A})",
        "values": str(mean.name or "unnamed"),
        "cut-off": text.time(tau, mean.t_name),
        "fitted to": f"{text.count(len(train), 'day')}, up to {text.label(train.curves[-1])}",
        "interval": f"{100 * args.level:g}%",
    }
    tables = {name: each for name, each in by_day.items() if args.days > 1 or name == "Why"}
    tables["Membership"] = _membership(found, model)
    table = points.set_axis(times if args.days == 1 else [days.map(text.label), times])[ahead]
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
    output.check_target(args.plot)
    sheets.check_target(args.output, args.files or ())
    if check_count("days", args.days) > 1 and args.ahead is not None:
        raise InputError("--ahead stays within one day; leave out either it or --days.")
    if args.limit is not None and not is_number(args.limit):
        raise InputError(f"--limit {args.limit} must be a finite number.")


def _membership(found: Forecast, model: Any) -> pd.DataFrame:
    table = found.membership.to_pandas().iloc[0].round(4).rename("probability").to_frame()
    if hasattr(model, "clusters"):
        table["days"] = usual_days(state_of(model.clusters))
    return table


def _for_the_screen(table: pd.DataFrame, brief: bool) -> pd.DataFrame:
    table = table.filter([*LIMITS, CHANCE]).round({CHANCE: 3})
    return table.iloc[:: -(-len(table) // _BRIEF_ROWS)] if brief else table


def _draw(each: dict[str, Forecast], x: Any, args: Namespace, caption: str | None) -> None:
    """The file's later readings of those days are the truth. With a `caption`, it is a fan."""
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
    output.picture(args.plot, *panels, title=caption)


def check_grid(train: Any, x: Any) -> None:
    known, new = variables_of(train), variables_of(x)
    if set(known) != set(new):
        flags = (
            " ".join(f"--value {name!r}" for name in known) if "" not in known else "one --value"
        )
        raise InputError(f"The model has other variables than were read; give {flags}.")
    for name, own in known.items():
        if not grids.same_grid(own.t, observed_part(new[name], own).t):
            raise InputError(
                f"The file has {text.grid(new[name].t, own.t_name)} and the model "
                f"{text.grid(own.t, own.t_name)}; read it with the model's --step."
            )


def _model(x: Any, day: pd.Timestamp, args: Namespace) -> Any:
    """A saved one is also given the days of the file that lie between its last and `day`."""
    if args.model is None:
        return inputs.builder(args)(inputs.before(x, day, args.history))
    model = inputs.saved(args)
    check_grid(model.data, x)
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
