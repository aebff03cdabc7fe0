"""`fit` and `forecast` with `--by`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fdmix.cli import inputs, output
from fdmix.data.domains import T
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.data.periods import stamped
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_share
from fdmix.network.model import Network, fit_network
from fdmix.network.output import DetectorForecast, Request
from fdmix.network.state import Workers, describe_reasons
from fdmix.saving import save
from fdmix.storage.atomic import locked


def fit(detectors: dict[str, FData], args: Namespace) -> None:
    network = _fitted(detectors, args, None)
    if args.output:
        with locked(Path(args.output)):
            save(network, args.output)
    summary, table = network.summary(), network.table
    if args.format == "json":
        summary = replace(summary, tables={"Detectors": table})
    output.show(summary, table, args.format)


def forecast(detectors: dict[str, FData], saved: Network | None, args: Namespace) -> None:
    if args.plot:
        raise InputError("--plot draws one detector; leave out either it or --by.")
    if args.limit is not None or args.explain:
        raise InputError("--limit and --explain are for one detector; leave them out, or --by.")
    output.check_table_path(args.output, args.files)
    if args.days != 1:
        raise InputError("--days forecasts one detector; for many, use `fdmix daily`.")
    day, tau = max(inputs.day_and_cutoff(x, args) for x in detectors.values())
    network = _fitted(detectors, args, day) if saved is None else saved
    over = T(tau, args.ahead)
    seen = {name: inputs.so_far(inputs.day_of(x, day), over) for name, x in detectors.items()}
    tail = (1 - check_share("level", args.level)) / 2
    request, workers = Request([tail, 1 - tail], totals=False), Workers(args.jobs, None)
    state, (days, until) = state_of(network), inputs.reach(next(iter(seen.values())), tau, args)
    if days == 1:
        forecasts = dict(state.predict(seen, over, request, workers))
    else:
        forecasts = dict(
            state.forecast(days, seen, day - pd.Timedelta(seconds=1), request, workers)
        )
    tables = {name: _table(each, tau, until) for name, each in forecasts.items()}
    table = pd.concat(tables, names=["detector"])
    facts = {
        "day": text.label(day),
        "detectors": f"{len(forecasts)} of {len(detectors)}",
        "interval": f"{100 * args.level:g}%",
    }
    if args.output:
        each = {name: _with_stamps(own, tau, until) for name, own in forecasts.items()}
        output.write_table(args.output, pd.concat(each, names=["detector"]), {})
    hidden = ["Forecast"] * bool(args.output)
    output.show(Summary("Forecast", facts, {"Forecast": table}, hidden=hidden), table, args.format)


def _table(found: DetectorForecast, tau: float, until: float) -> pd.DataFrame:
    times = pd.Index([text.time(t, found.t_name) for t in found.t] * len(found.curves), name="time")
    table = pd.DataFrame(found.points.reshape(3, -1).T, times, ["mean", "lower", "upper"])
    return table[inputs.are_ahead(found.curves, found.t, tau, until)]


def _with_stamps(found: DetectorForecast, tau: float, until: float) -> pd.DataFrame:
    stamps, cells = stamped(found.template)
    table = pd.DataFrame(found.points.reshape(3, -1).T[cells], stamps, ["mean", "lower", "upper"])
    return table[inputs.are_ahead(found.curves, found.t, tau, until)[cells]]


def model_before(day: pd.Timestamp | None, args: Namespace) -> Any:
    """The function that fits a detector to its days before this one."""
    return partial(_fit_before, inputs.builder(args), day, args.history)


def _fitted(detectors: dict[str, FData], args: Namespace, day: pd.Timestamp | None) -> Network:
    model = model_before(day, args)
    network = fit_network(detectors, model=model, n_jobs=args.jobs, folder=args.folder)
    if not network.models:
        raise InputError(describe_reasons(network.failures, "could not be fitted"))
    return network


def _fit_before(build: Any, day: pd.Timestamp | None, history: int | None, x: FData) -> Any:
    """Fit one detector. This name and module are in the digests by which a folder resumes."""
    return build(
        inputs.with_days_to_come(x, history) if day is None else inputs.days_before(x, day, history)
    )
