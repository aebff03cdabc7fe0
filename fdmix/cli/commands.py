"""What each command does. Its docstring is its line in `fdmix --help`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdmix import datasets, studies
from fdmix.cli import forecasting, inputs, networks, output
from fdmix.clustering.forward import ForwardTest
from fdmix.data.container import columns_of, renamed
from fdmix.data.fdata import FData
from fdmix.data.fdataset import first_variable, variables_of
from fdmix.data.fitted import state_of
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, warn
from fdmix.evaluation.backtest import backtest as run_backtest
from fdmix.forecast.new_curves import are_known
from fdmix.network.dates import far_ahead
from fdmix.network.model import Network
from fdmix.network.tasks import dates_with_readings, without_far_ahead
from fdmix.numerics.arrays import observed_span
from fdmix.saving import load, save
from fdmix.storage.atomic import locked

_DEMO_DAY, _DEMO_HISTORY = "2025-09-19", 200  # an ordinary Friday, and the days before it


def demo(args: Namespace) -> None:
    """Forecast a day of pedestrians in Auckland, or without the extra `data`, of simulated cars."""
    try:
        x, title = datasets.pedestrians(), "Forecast of pedestrians on Queen Street, Auckland"
        args.day, args.history = args.day or _DEMO_DAY, args.history or _DEMO_HISTORY
    except ImportError:
        per_minute, title = datasets.traffic(), "Forecast of SIMULATED traffic"
        x = renamed(15 * per_minute, "simulated vehicles in 15 minutes")
    forecasting.run(x, None, args, title, brief=True)


def forecast(args: Namespace) -> None:
    """Forecast the rest of a day, and the days after it, from the days before."""
    saved = inputs.saved_model(args)
    if args.by is None:
        forecasting.run(inputs.read(args, saved), saved, args, "Forecast")
    else:
        networks.forecast(inputs.read(args, saved), saved, args)


def fit(args: Namespace) -> None:
    """Fit a model and save it."""
    if not (args.output or args.folder):
        args.refuse("give -o/--output, the file to write; or with --by, a --folder")
    output.check_path(args.output, args.files)
    if args.by is not None:
        networks.fit(inputs.read(args), args)
        return
    model = inputs.builder(args)(inputs.with_days_to_come(inputs.read(args), args.history))
    with locked(Path(args.output)):
        save(model, args.output)
    summary = model.summary()
    if args.verbose:
        summary = replace(summary, hidden=())
    facts = pd.Series(summary.facts, name="value").rename_axis("choice").to_frame()
    output.show(summary, facts, args.format)


def append(args: Namespace) -> None:
    """Give a saved model the finished days that it has not seen."""
    target = args.output or args.model
    output.check_path(target, args.files)
    with locked(Path(target)):  # from before it is loaded, so that no other run's day is lost
        loaded = load(args.model)
        if isinstance(loaded, Network):
            raise InputError(f"{args.model} holds many detectors; use `fdmix daily` with a folder.")
        inputs.check_model(loaded, args.model, "append")
        x = forecasting.covered(loaded.data, inputs.read(args, loaded))
        before = _ready_for(loaded, dates_with_readings(x), args.revise)
        new = inputs.days_to_append(before, _finished(x, before.data), args.revise)
        model = before if new is None else before.append(new, revise=args.revise)
        if state_of(model) is not state_of(loaded) or args.output:
            save(model, target)
    later = model.data.curves > before.data.curves.max()
    facts = {"appended": text.count(int(later.sum()), "day")}
    if args.revise:
        pairs = zip(*(variables_of(each.data).values() for each in (model, before)), strict=True)
        changed = ~later & ~np.all([are_known(*pair) for pair in pairs], axis=0)
        facts["revised"] = text.count(int(changed.sum()), "day")
    facts |= {
        "last day": text.label(model.data.curves.max()),
        "due for a new fit": "yes" if getattr(model, "needs_refit", False) else "no",
    }
    table = pd.Series(facts, name="value").rename_axis("fact").to_frame()
    output.show(Summary("Append", facts), table, args.format)


def _ready_for(model: Any, dates: pd.DatetimeIndex, revise: bool) -> Any:
    """A date far ahead is refused, or to `revise`, taken. One that was stored then goes out."""
    if not len(dates) or not isinstance(known := model.data.curves, pd.DatetimeIndex):
        return model
    if revise:
        return without_far_ahead(model, dates.max())
    if len(wrong := far_ahead(known.union(dates), known.max())):
        raise InputError(
            f"{text.label(wrong[0])} lies far ahead of the days before it, so nothing was "
            "appended; mend the date, or if it is right, give --revise."
        )
    return model


def _finished(x: Any, train: Any) -> Any:
    """The curves without the readings of a new last day that stops short."""
    last, known = inputs.with_readings(x)[-1], variables_of(train)
    short = (_reached(own) < _reached(known[name]) for name, own in variables_of(last).items())
    if inputs.dates_of(last)[0] <= inputs.dates_of(train).max() or not any(short):
        return x
    warn(f"{text.label(last.curves[0])} is not finished, so it waits for a later run.")
    return x * np.where(x.curves == last.curves[0], np.nan, 1)[:, None]


def _reached(x: FData) -> float:
    return x.t[: observed_span(x.values).stop].max(initial=-np.inf)


def patterns(args: Namespace) -> None:
    """Test how many daily patterns there are, and show them."""
    output.check_path(args.plot)
    x = inputs.latest_days(inputs.read(args), args.history)
    options = {name: getattr(args, name) for name in ("alpha", "n_boot", "k_max", "seed")}
    test = ForwardTest(x, n_jobs=args.jobs, **options)
    summary, clusters = test.summary(), test.clusters
    days = clusters.labels.to_series().to_frame()
    tables = dict(summary.tables)
    if "weekday" in columns_of(first_variable(x)):
        tables["Clusters by weekday"] = clusters.crosstab("weekday")
    if args.format == "json":
        tables["Days"] = days
    output.write_plot(args.plot, clusters.plot, rows=len(variables_of(x)))
    output.show(replace(summary, tables=tables), days, args.format)


def backtest(args: Namespace) -> None:
    """Score forecasts of the last days against the baselines."""
    output.check_path(args.plot)
    models: dict[str, Any] = {}
    for name in args.method or ("default", "ridge", "weekday"):
        holidays = args.holidays if name == "default" else None
        flags = Namespace(method=name, k=None, holidays=holidays, no_screen=False, seed=args.seed)
        models[name] = inputs.builder(flags)
    options = {
        name: getattr(args, name)
        for name in ("test", "blocks", "history", "level", "append", "days")
    }
    cutoffs = args.at and [inputs.parse_time(each, "--at") for each in args.at]
    result = run_backtest(
        models,
        inputs.with_readings(inputs.read(args)),
        cutoffs=cutoffs,
        n_jobs=args.jobs,
        **options,
    )
    output.write_plot(args.plot, result.plot, rows=len(variables_of(result)))
    output.show(result.summary(), result.scores(), args.format)


def reproduce(args: Namespace) -> None:
    """Run the studies of Chiou (2012) on a file, or on simulated days."""
    if len(args.value or ()) > 1:
        raise InputError("The paper's studies take one variable; give --value only once.")
    x = inputs.read(args) if args.files else datasets.traffic()
    if args.start is not None:
        later = inputs.dates_of(x) >= inputs.parse_date(args.start, "--start")
        if not later.any():
            raise InputError(f"The series ends before {args.start}; give an earlier --start.")
        x = x[later]
    summary = studies.reproduce(x, studies.StudyPlan(args.replicates), args.jobs)
    errors = {name: table for name, table in summary.tables.items() if "TMIPE" in name}
    output.show(summary, pd.concat(errors, names=["table"]), args.format)
