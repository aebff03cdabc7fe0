"""`fdmix daily`, and `fit` and `forecast` with `--by`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fdmix.cli import inputs, output
from fdmix.data.container import at_points
from fdmix.data.domains import T
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.periods import stamped
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_count, check_share, listing
from fdmix.network import output as network_output
from fdmix.network.model import Network, fit_network
from fdmix.network.output import Request
from fdmix.network.state import Workers, describe_reasons
from fdmix.network.store import Store
from fdmix.network.sums import check_sums
from fdmix.numerics.arrays import Floats
from fdmix.numerics.grids import nearest
from fdmix.reading.reader import read_memberships
from fdmix.saving import load, save


def fit(detectors: dict[str, FData], args: Namespace) -> None:
    network = _fitted(detectors, args, None)
    if args.output:
        save(network, args.output)
    summary, table = network.summary(), network.table
    if args.format == "json":
        summary = replace(summary, tables={"Detectors": table})
    output.show(summary, table, args.format)


def forecast(detectors: dict[str, FData], args: Namespace) -> None:
    if args.plot:
        raise InputError("--plot draws one detector; leave out either it or --by.")
    if args.limit is not None or args.explain:
        raise InputError("--limit and --explain are for one detector; leave them out, or --by.")
    output.check_table_path(args.output, args.files)
    if args.days != 1:
        raise InputError("--days forecasts one detector; for many, use `fdmix daily`.")
    day, tau = max(inputs.day_and_cutoff(x, args) for x in detectors.values())
    network = inputs.saved_model(args) if args.model else _fitted(detectors, args, day)
    over = T(tau, args.ahead)
    seen = {name: inputs.so_far(inputs.day_of(x, day), over) for name, x in detectors.items()}
    tail = (1 - check_share("level", args.level)) / 2
    request, workers = Request([tail, 1 - tail], totals=False), Workers(args.jobs, None)
    forecasts = dict(state_of(network).predict(seen, over, request, workers))
    tables = {
        name: pd.DataFrame(
            each.points[:, 0].T,
            pd.Index([text.time(t, each.t_name) for t in each.t], name="time"),
            ["mean", "lower", "upper"],
        )
        for name, each in forecasts.items()
    }
    table = pd.concat(tables, names=["detector"])
    facts = {
        "day": text.label(day),
        "detectors": f"{len(forecasts)} of {len(detectors)}",
        "interval": f"{100 * args.level:g}%",
    }
    if args.output:
        each = {name: _with_stamps(tables[name], seen[name], forecasts[name].t) for name in tables}
        output.write_table(args.output, pd.concat(each, names=["detector"]), {})
    hidden = ["Forecast"] * bool(args.output)
    output.show(Summary("Forecast", facts, {"Forecast": table}, hidden=hidden), table, args.format)


def _with_stamps(table: pd.DataFrame, day: FData, t: Floats) -> pd.DataFrame:
    stamps, cells = stamped(at_points(day, nearest(day.t, t)))
    return table.iloc[cells].set_axis(stamps)


def daily(args: Namespace) -> None:
    """Append the finished days, fit the detectors that are new or due, and write the forecast."""
    if not args.by:
        raise InputError("daily runs many detectors; name their column with --by.")
    files = {args.output: False} | ({args.totals: True} if args.totals else {})
    targets = {network_output.checked_path(path): totals for path, totals in files.items()}
    for path in targets:
        output.check_path(str(path), [*args.files, *filter(None, [args.sums])])
    tail, days = (1 - check_share("level", args.level)) / 2, check_count("days", args.days)
    sums = None if args.sums is None else read_memberships(args.sums)
    detectors = inputs.read(args)
    alive = {name: x for name, x in detectors.items() if not np.isnan(x.values).all()}
    day = max(inputs.day_and_cutoff(x, args)[0] for x in (alive or detectors).values())

    store = Store.create(Path(args.folder).expanduser())
    with store.locked():
        check_sums(sums, [*detectors, *store.records()[0]])
        network = _brought_up_to(day, store, detectors, args)

    end = day + pd.Timedelta(days=days)
    given = {
        name: x[rows]
        for name, x in detectors.items()
        if name in network.models and (rows := (x.curves >= day) & (x.curves < end)).any()
    }
    request, before = Request([tail, 1 - tail], bool(args.totals)), day - pd.Timedelta(seconds=1)
    found = state_of(network).forecast(days, given, before, request, Workers(args.jobs, None), sums)
    network_output.write(found, request.levels, targets)
    summary = network.summary()
    facts = {"forecast from": text.label(day), **summary.facts}
    if sums:
        facts["sums"] = listing(f"{name} ({len(members)})" for name, members in sums.items())
    output.show(replace(summary, facts=facts), network.table, args.format)


def _brought_up_to(
    day: pd.Timestamp, store: Store, detectors: dict[str, FData], args: Namespace
) -> Network:
    """The folder's network, once it has every detector and every day before `day`."""
    kept = {name for name, record in store.records()[0].items() if record.file}
    if new := {name: x for name, x in detectors.items() if name not in kept}:
        model = partial(_fit_before, inputs.builder(args), day, args.history)
        fit_network(new, model=model, n_jobs=args.jobs, folder=store.folder)
    finished = {
        name: x[x.curves < day]
        for name, x in detectors.items()
        if name in kept and (x.curves < day).any()
    }
    state, workers = state_of(load(store.folder)), Workers(args.jobs, None)
    state = state.append(finished, args.revise, workers, inputs.days_to_append)
    return from_state(Network, state).refit(args.history, n_jobs=args.jobs)


def _fitted(detectors: dict[str, FData], args: Namespace, day: pd.Timestamp | None) -> Network:
    model = partial(_fit_before, inputs.builder(args), day, args.history)
    network = fit_network(detectors, model=model, n_jobs=args.jobs, folder=args.folder)
    if not network.models:
        raise InputError(describe_reasons(network.failures, "could not be fitted"))
    return network


def _fit_before(build: Any, day: pd.Timestamp | None, history: int | None, x: FData) -> Any:
    """Fit one detector. This name and module are in the digests by which a folder resumes."""
    return build(
        inputs.with_days_to_come(x, history) if day is None else inputs.days_before(x, day, history)
    )
