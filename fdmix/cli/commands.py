"""What each command does. Its docstring is its line in `fdmix --help`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import Any

import pandas as pd

from fdmix import datasets, studies
from fdmix.cli import forecasting, inputs, networks, output
from fdmix.clustering.forward import ForwardTest
from fdmix.data.container import columns_of
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, warn, what_is
from fdmix.evaluation.backtest import backtest as run_backtest
from fdmix.network.result import Network
from fdmix.numerics.arrays import observed_span
from fdmix.saving import load, save


def demo(args: Namespace) -> None:
    """Forecast a day of simulated traffic."""
    forecasting.run(datasets.traffic(), args, "Forecast of SIMULATED traffic")


def forecast(args: Namespace) -> None:
    """Forecast the rest of a day, and the days after it, from the days before."""
    if args.by is None:
        forecasting.run(inputs.read(args), args, "Forecast")
    else:
        networks.forecast(inputs.read(args), args)


def fit(args: Namespace) -> None:
    """Fit a model and save it."""
    if not (args.output or args.folder):
        args.refuse("give -o/--output, the file to write; or with --by, a --folder")
    output.check_target(args.output, args.files)
    if args.by is not None:
        networks.fit(inputs.read(args), args)
        return
    model = inputs.builder(args)(inputs.latest(inputs.read(args), args.history))
    save(model, args.output)
    summary = model.summary()
    if args.verbose:
        summary = replace(summary, hidden=())
    facts = pd.Series(summary.facts, name="value").rename_axis("choice").to_frame()
    output.show(summary, facts, args.format)


def append(args: Namespace) -> None:
    """Give a saved model the finished days that it has not seen."""
    target = args.output or args.model
    output.check_target(target, args.files)
    model, x = load(args.model), inputs.read(args)
    if isinstance(model, Network):
        raise InputError(f"{args.model} holds many detectors; use `fdmix daily` with a folder.")
    if not hasattr(model, "append"):
        raise InputError(f"{args.model} holds {what_is(model)}; write a model with `fdmix fit`.")
    forecasting.check_grid(model.data, x)
    x = inputs.with_readings(x)
    new = inputs.dates_of(x) > inputs.dates_of(model.data).max()
    if (
        new[-1]
        and x.t[observed_span(x.values[-1:]).stop - 1]
        < model.data.t[observed_span(model.data.values).stop - 1]
    ):
        warn(f"{text.label(x.curves[-1])} is not finished, so it waits for a later run.")
        new[-1] = False
    if new.any():
        model = model.append(x[new])
    if new.any() or args.output:
        save(model, target)
    facts = {
        "appended": text.count(int(new.sum()), "day"),
        "last day": text.label(model.data.curves.max()),
        "due for a new fit": "yes" if getattr(model, "needs_refit", False) else "no",
    }
    table = pd.Series(facts, name="value").rename_axis("fact").to_frame()
    output.show(Summary("Append", facts), table, args.format)


def patterns(args: Namespace) -> None:
    """Test how many daily patterns there are, and show them."""
    output.check_target(args.plot)
    x = inputs.latest(inputs.read(args), args.history)
    options = {name: getattr(args, name) for name in ("alpha", "n_boot", "k_max", "seed")}
    test = ForwardTest(x, n_jobs=args.jobs, **options)
    summary, clusters = test.summary(), test.clusters
    days = clusters.labels.to_series().to_frame()
    tables = dict(summary.tables)
    if "weekday" in columns_of(x):
        tables["Clusters by weekday"] = clusters.crosstab("weekday")
    if args.format == "json":
        tables["Days"] = days
    output.picture(args.plot, clusters.plot)
    output.show(replace(summary, tables=tables), days, args.format)


def backtest(args: Namespace) -> None:
    """Score forecasts of the last days against the baselines."""
    output.check_target(args.plot)
    models: dict[str, Any] = {}
    for name in args.method or ("default", "ridge", "weekday"):
        holidays = args.holidays if name == "default" else None
        flags = Namespace(method=name, k=None, holidays=holidays, no_screen=False, seed=args.seed)
        models[name] = inputs.builder(flags)
    options = {
        name: getattr(args, name)
        for name in ("test", "blocks", "history", "level", "append", "days")
    }
    cutoffs = args.at and [inputs.time(each, "--at") for each in args.at]
    result = run_backtest(
        models,
        inputs.with_readings(inputs.read(args)),
        cutoffs=cutoffs,
        n_jobs=args.jobs,
        **options,
    )
    output.picture(args.plot, result.plot)
    output.show(result.summary(), result.scores(), args.format)


def reproduce(args: Namespace) -> None:
    """Run the studies of Chiou (2012) on a file, or on simulated days."""
    x = inputs.read(args) if args.files else datasets.traffic()
    if args.start is not None:
        later = inputs.dates_of(x) >= inputs.date(args.start, "--start")
        if not later.any():
            raise InputError(f"The series ends before {args.start}; give an earlier --start.")
        x = x[later]
    summary = studies.reproduce(x, studies.Design(args.replicates), args.jobs)
    errors = {name: table for name, table in summary.tables.items() if "TMIPE" in name}
    output.show(summary, pd.concat(errors, names=["table"]), args.format)
