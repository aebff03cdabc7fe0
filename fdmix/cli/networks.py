"""`fdmix fit` and `fdmix forecast` with `--by`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from fdmix.cli import inputs, output
from fdmix.data.domains import T
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError
from fdmix.network.fitting import fit_network
from fdmix.network.result import Network, in_words, predict_each
from fdmix.storage.files import save


def fit(detectors: dict[str, FData], args: Namespace) -> None:
    network = _fitted(detectors, args, None)
    save(network, args.output)
    summary, table = network.summary(), network.table
    if args.format == "json":
        summary = replace(summary, tables={"Detectors": table})
    output.show(summary, table, args.format)


def forecast(detectors: dict[str, FData], args: Namespace) -> None:
    if args.plot:
        raise InputError("--plot draws one detector; leave out either it or --by.")
    if args.days != 1:
        raise InputError("--days forecasts one detector; leave out either it or --by.")
    day, tau = max(inputs.moment(x, args) for x in detectors.values())
    network = inputs.saved(args) if args.model else _fitted(detectors, args, day)
    over = T(tau, args.ahead)
    seen = {name: inputs.so_far(inputs.day_of(x, day), over) for name, x in detectors.items()}
    forecasts = predict_each(network.models, seen, over)
    tables = {name: output.forecast_table(each, args.level) for name, each in forecasts.items()}
    table = pd.concat(tables, names=["detector"])
    facts = {
        "day": text.label(day),
        "detectors": f"{len(forecasts)} of {len(detectors)}",
        "interval": f"{100 * args.level:g}%",
    }
    output.show(Summary("Forecast", facts, {"Forecast": table}), table, args.format)


def _fitted(detectors: dict[str, FData], args: Namespace, day: pd.Timestamp | None) -> Network:
    model = partial(_fit_before, inputs.builder(args), day, args.history)
    network = fit_network(detectors, model=model, n_jobs=args.jobs, folder=args.folder)
    if not network.models:
        raise InputError(in_words(network.failures, "could not be fitted"))
    return network


def _fit_before(build: Any, day: pd.Timestamp | None, history: int | None, x: FData) -> Any:
    return build(inputs.latest(x, history) if day is None else inputs.before(x, day, history))
