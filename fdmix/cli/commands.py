"""What each command does. Its docstring is its line in `fdmix --help`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdmix import datasets, studies
from fdmix.cli import inputs, networks, output
from fdmix.clustering.forward import ForwardTest
from fdmix.data.container import columns_of
from fdmix.data.domains import T
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, warn
from fdmix.evaluation.backtest import backtest as run_backtest
from fdmix.numerics.grids import same_grid
from fdmix.reading import sources
from fdmix.storage.files import save


def demo(args: Namespace) -> None:
    """Forecast a day of simulated traffic."""
    _forecast_one(datasets.traffic(), args, "Forecast of SIMULATED traffic")


def forecast(args: Namespace) -> None:
    """Forecast the rest of a day from the days before it."""
    if args.by is None:
        _forecast_one(inputs.read(args), args, "Forecast")
    else:
        networks.forecast(inputs.read(args), args)


def fit(args: Namespace) -> None:
    """Fit a model and save it."""
    output.check_target(args.output)
    if Path(args.output).resolve() in {path.resolve() for path in sources.find(args.files)}:
        raise InputError(f"{args.output} is one of the input files; give -o another name.")
    if args.by is not None:
        networks.fit(inputs.read(args), args)
        return
    model = inputs.builder(args)(inputs.latest(inputs.read(args), args.history))
    save(model, args.output)
    summary = model.summary()
    facts = pd.Series(summary.facts, name="value").rename_axis("choice").to_frame()
    output.show(summary, facts, args.format)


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
    options = {name: getattr(args, name) for name in ("test", "blocks", "history", "level")}
    cutoffs = args.at and [inputs.time(each, "--at") for each in args.at]
    result = run_backtest(models, inputs.read(args), cutoffs=cutoffs, n_jobs=args.jobs, **options)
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


def _forecast_one(x: FData, args: Namespace, title: str) -> None:
    output.check_target(args.plot)
    day, tau = inputs.moment(x, args)
    over, truth = T(tau, args.ahead), inputs.day_of(x, day)
    seen = inputs.so_far(truth, over)
    if args.model is None:
        model = inputs.builder(args)(inputs.before(x, day, args.history))
    else:
        model = inputs.saved(args)
        _check_fits(model.data, x, day)
    if np.isnan(seen.values).all() and tau > x.t[0]:
        warn(f"{text.label(day)} has no reading before the cut-off: only its date is known.")
    found, train = model.predict(seen, over=over), model.data

    facts = {
        "day": f"{text.label(day)} ({day:%A})",
        "values": str(x.name or "unnamed"),
        "cut-off": text.time(tau, x.t_name),
        "fitted to": f"{text.count(len(train), 'day')}, up to {text.label(train.curves[-1])}",
        "interval": f"{100 * args.level:g}%",
    }
    table, chances = output.forecast_table(found, args.level), found.membership[0].to_series()
    tables = {"Membership": chances.round(4).to_frame(), "Forecast": table}
    later = None if np.isnan(truth.restrict(over).values).all() else truth
    output.picture(args.plot, partial(found.plot, truth=later, level=args.level))
    columns = {f"cluster {c}": chance for c, chance in chances.items()}
    rows = table.assign(**columns).reset_index().set_axis(pd.Index([day] * len(table), name="day"))
    output.show(Summary(title, facts, tables), rows, args.format)


def _check_fits(train: FData, x: FData, day: pd.Timestamp) -> None:
    if not same_grid(train.t, x.t):
        raise InputError(
            f"The file has {text.grid(x.t, x.t_name)} and the model "
            f"{text.grid(train.t, train.t_name)}; read it with the model's --step."
        )
    if isinstance(train.curves, pd.DatetimeIndex) and train.curves.max() >= day:
        warn(
            f"The model was fitted to days up to {text.label(train.curves.max())}, "
            f"so this forecast of {text.label(day)} is no test of it."
        )
