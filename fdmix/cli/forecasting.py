"""`fdmix forecast` and `fdmix demo`, for one series."""

from __future__ import annotations

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdmix.cli import inputs, output
from fdmix.clustering.report import usual_days
from fdmix.data.alignment import observed_part
from fdmix.data.container import attached, blanked
from fdmix.data.domains import T
from fdmix.data.fdata import FData, concat
from fdmix.data.fitted import state_of
from fdmix.data.labelling import is_named
from fdmix.data.timeline import Timeline
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_count, warn
from fdmix.forecast.result import Forecast
from fdmix.numerics import grids


def run(x: FData, args: Namespace, title: str) -> None:
    output.check_target(args.plot)
    if check_count("days", args.days) > 1 and args.ahead is not None:
        raise InputError("--ahead stays within one day; leave out either it or --days.")
    day, tau = inputs.moment(x, args)
    over, truth = T(tau, args.ahead), inputs.day_of(x, day)
    seen, model = inputs.so_far(truth, over), _model(x, day, args)
    if np.isnan(seen.values).all() and tau > x.t[0]:
        warn(f"{text.label(day)} has no reading before the cut-off: only its date is known.")
    if args.days == 1:
        found, later = model.predict(seen, over=over), truth
        table = output.forecast_table(found, args.level)
        days = pd.Index([day] * len(table), name="day")
    else:
        found, later = _days_ahead(model, x, seen, args.days), x
        table, days = _from_cutoff(found, day, tau, args.level)

    totals, train, facts = _totals(found, day, args.level), model.data, {}
    if len(totals):
        mean, lower, upper = map(text.number, totals.iloc[0])
        facts["day's total"] = f"{mean} ({lower} to {upper})"
    facts |= {
        "day": f"{text.label(day)} ({day:%A})",
        "values": str(x.name or "unnamed"),
        "cut-off": text.time(tau, x.t_name),
        "fitted to": f"{text.count(len(train), 'day')}, up to {text.label(train.curves[-1])}",
        "interval": f"{100 * args.level:g}%",
    }
    chances = found.membership.to_pandas()
    membership = chances.loc[day].round(4).rename("probability").to_frame()
    if hasattr(model, "clusters"):
        membership["days"] = usual_days(state_of(model.clusters))
    tables = {"Membership": membership, "Forecast": table}
    if args.days > 1:
        tables = {
            "Totals": totals,
            "Membership": membership,
            "Forecast": table.set_index([days.map(text.label), table.index]),
        }
    known = ~np.isnan(later.values) & later.curves.isin(days)[:, None]
    shown = later if known[:, np.searchsorted(x.t, tau) * (args.days == 1) :].any() else None
    output.picture(args.plot, partial(found.plot, truth=shown, level=args.level))
    rows = table.reset_index().set_axis(days).join(chances.add_prefix("cluster "))
    unnamed = [] if is_named(x) else ["values"]
    output.show(Summary(title, facts, tables, hidden=unnamed), rows.rename_axis("day"), args.format)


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
    return model.forecast(count, given=concat([seen, blanked(x[coming])]) if coming.any() else seen)


def _from_cutoff(
    found: Forecast, day: pd.Timestamp, tau: float, level: float
) -> tuple[pd.DataFrame, pd.Index]:
    table, mean = output.forecast_table(found, level), found.mean
    days, t = mean.curves.repeat(len(mean.t)), np.tile(mean.t, len(mean))
    wanted = (days > day) | ((days == day) & (t >= tau - grids.tolerance(mean.t)))
    return table[wanted], days[wanted].rename("day")


def _totals(found: Forecast, day: pd.Timestamp, level: float) -> pd.DataFrame:
    """None if the forecast leaves out some of the day."""
    try:
        return found.total(level).loc[day:].rename_axis("day")
    except InputError:
        return pd.DataFrame()
