"""`fdmix forecast` and `fdmix demo`, for one series."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdmix.cli import inputs, output, sheets
from fdmix.cli.answers import CHANCE, LIMITS, Answers
from fdmix.clustering.report import usual_days
from fdmix.data.alignment import observed_part
from fdmix.data.container import attached, blanked
from fdmix.data.domains import T
from fdmix.data.fdata import FData, concat
from fdmix.data.fitted import state_of
from fdmix.data.labelling import is_named
from fdmix.data.stamps import stamped
from fdmix.data.timeline import Timeline
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_count, is_number, warn
from fdmix.forecast.result import Forecast
from fdmix.numerics import grids

_BRIEF_ROWS = 8


def run(x: FData, args: Namespace, title: str, brief: bool = False) -> None:
    """With `brief`, the screen gets only the headline and a few rows, and the picture a fan."""
    _check_flags(args)
    day, tau = inputs.moment(x, args)
    over = T(tau, args.ahead)
    seen, model = inputs.so_far(inputs.day_of(x, day), over), _model(x, day, args)
    if np.isnan(seen.values).all() and tau > x.t[0]:
        warn(f"{text.label(day)} has no reading before the cut-off: only its date is known.")
    if args.days == 1:
        found = model.predict(seen, over=over)
    else:
        found = _days_ahead(model, x, seen, args.days)
    mean, train = found.mean, model.data
    headline, by_day, points = Answers.of(found, args)
    days, t = mean.curves.repeat(len(mean.t)).rename("day"), np.tile(mean.t, len(mean))
    ahead = (days > day) | (t >= tau - grids.tolerance(mean.t))
    times = pd.Index([text.time(each, mean.t_name) for each in t], name="time")

    facts = headline | {
        "day": f"{text.label(day)} ({day:%A})",
        "values": str(x.name or "unnamed"),
        "cut-off": text.time(tau, x.t_name),
        "fitted to": f"{text.count(len(train), 'day')}, up to {text.label(train.curves[-1])}",
        "interval": f"{100 * args.level:g}%",
    }
    tables = {name: each for name, each in by_day.items() if args.days > 1 or name == "Why"}
    tables["Membership"] = _membership(found, model)
    table = points.set_axis(times if args.days == 1 else [days.map(text.label), times])[ahead]
    tables["Forecast"], hidden = table, [] if is_named(x) else ["values"]
    if args.format == "table":
        tables["Forecast"] = _for_the_screen(table, brief)
        hidden += ["Membership"] * brief + ["Forecast"] * bool(args.output)

    caption = f"{title}\n{day:%A} {text.label(day)}, from {facts['cut-off']}" if brief else None
    _draw(found, x, args, caption)
    if args.output:
        stamps, cells = stamped(mean)
        sheets.write(args.output, points.iloc[cells].set_axis(stamps)[ahead[cells]], by_day)
    chances = found.membership.to_pandas().add_prefix("cluster ")
    rows = points.set_axis(times).reset_index().set_axis(days)[ahead].join(chances)
    output.show(Summary(title, facts, tables, hidden=hidden), rows.rename_axis("day"), args.format)


def _check_flags(args: Namespace) -> None:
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


def _draw(found: Forecast, x: FData, args: Namespace, caption: str | None) -> None:
    """The file's later readings of those days are the truth. With a `caption`, it is a fan."""
    rows = x.curves.isin(found.mean.curves)
    options = {"truth": x[rows] if rows.any() else None, "level": args.level, "limit": args.limit}
    panels = [partial(found.plot, kind="fan" if caption else "interval", **options)]
    output.picture(
        args.plot, *panels, *[partial(found.plot, kind="explain")] * args.explain, title=caption
    )


def check_grid(train: FData, x: FData) -> None:
    if not grids.same_grid(train.t, observed_part(x, train).t):
        raise InputError(
            f"The file has {text.grid(x.t, x.t_name)} and the model "
            f"{text.grid(train.t, train.t_name)}; read it with the model's --step."
        )


def _model(x: FData, day: pd.Timestamp, args: Namespace) -> Any:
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
    between = (x.curves > last) & (x.curves < day) & ~np.isnan(x.values).all(1)
    # A model may have covariates that this file lacks, and could then not take its days.
    complete = attached(model.data).keys() <= attached(x).keys()
    return model.append(x[between]) if between.any() and complete else model


def _days_ahead(model: Any, x: FData, seen: FData, days: int) -> Forecast:
    day, timeline = seen.curves[0], Timeline.of(model.data.curves)
    if timeline is None or (lead := timeline.positions(seen.curves)[0]) <= 0:
        raise InputError(f"--days needs a model of dated days that ends before {text.label(day)}.")
    count = round(lead) + days - 1
    coming = (x.curves > day) & x.curves.isin(timeline.following(timeline.origin, count))
    given = concat([seen, blanked(x[coming])]) if coming.any() else seen
    found: Forecast = model.forecast(count, given=given)
    return found.sel(curve=slice(day, None))
