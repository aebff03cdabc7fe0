"""`fdmix daily`: one night's round of a network.

No reading is lost in silence, and no detector or file harms the others. The days before the
network's date go to the models, and every reading that no model has waits in the folder.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fdmix.cli import inputs, networks, output
from fdmix.data.alignment import on_model_grid
from fdmix.data.container import on_grid_of
from fdmix.data.fdata import FData, concat
from fdmix.data.fitted import from_state
from fdmix.data.joining import conformed
from fdmix.display import text
from fdmix.errors import (
    DataWarning,
    InputError,
    check_count,
    check_share,
    held_warnings,
    listing,
    warn,
)
from fdmix.forecast.new_curves import with_known, with_labels
from fdmix.network import output as network_output
from fdmix.network.dates import strays
from fdmix.network.model import Network, fit_network
from fdmix.network.output import Request
from fdmix.network.state import SILENT, NetworkState, Workers, warn_about
from fdmix.network.store import KeptModel, Store, model_of
from fdmix.network.sums import Sums, check_sums
from fdmix.network.tasks import dates_with_readings
from fdmix.numerics.arrays import observed_span
from fdmix.reading.reader import read_memberships

Detectors = dict[str, FData]

_NEAR = pd.Timedelta(days=2)  # of the latest detectors' day: those that have a say in the date


def daily(args: Namespace) -> None:
    """Append the finished days, fit the detectors that are new or due, and write the forecast."""
    if not args.by:
        raise InputError("daily runs many detectors; name their column with --by.")
    files = {args.output: False} | ({args.totals: True} if args.totals else {})
    targets = {network_output.checked_path(path): totals for path, totals in files.items()}
    for path in targets:
        output.check_path(str(path), [*args.files, *filter(None, [args.sums])])
    tail, days = (1 - check_share("level", args.level)) / 2, check_count("days", args.days)
    sums = {} if args.sums is None else read_memberships(args.sums)
    folder = Path(args.folder).expanduser()
    tonight = inputs.read(args, from_state(Network, _stored(Store(folder.resolve()))))

    # The lock covers the output too, so that an earlier run cannot overwrite that of a later one.
    with (store := Store.create(folder)).locked():
        absent = _not_installed(sums, {*tonight, *store.records()[0]})
        state, day, given = _brought_up_to_date(store, tonight, args)
        days += _is_nearly_over(day, given)
        end = day + (days - 0.5) * _step(tonight, args)
        given = {
            name: x[rows]
            for name, x in given.items()
            if name in state.entries and (rows := (x.curves >= day) & (x.curves < end)).any()
        }
        request, workers = Request([tail, 1 - tail], bool(args.totals)), Workers(args.jobs, None)
        whole = replace(state, failures=state.failures | absent)
        found = whole.forecast(days, given, day - pd.Timedelta(seconds=1), request, workers, sums)
        network_output.write(found, request.levels, targets)

    network = from_state(Network, state)
    summary = network.summary()
    facts = {"forecast from": text.label(day), **summary.facts}
    if sums:
        facts["sums"] = listing(f"{name} ({len(members)})" for name, members in sums.items())
    output.show(replace(summary, facts=facts), network.table, args.format)


def _brought_up_to_date(
    store: Store, tonight: Detectors, args: Namespace
) -> tuple[NetworkState, pd.Timestamp, Detectors]:
    """The network with every finished day; the day to forecast; and all the readings at hand."""
    if damaged := store.records()[1]:
        warn(f"{store.folder} has damaged records ({listing(damaged, 3)}); those start anew.")
    state = _stored(store)
    readings = dict(_with_waiting(store, tonight, [*state.entries, *state.failures]))
    state, readings = _without_damaged(store, state, readings)
    dates = {name: dates_with_readings(x) for name, x in readings.items()}
    wrong = strays(dates, state.last, _step(tonight, args))
    sound = {
        name: own for name, x in readings.items() if (own := _chosen(x, ~x.curves.isin(wrong)))
    }
    of_files = _day_of_most(sound, args)
    day = _not_before_the_models(of_files, state, tonight, args)

    if new := {name: x for name, x in sound.items() if name not in state.entries}:
        model = networks.model_before(day, args)
        fit_network(new, model=model, n_jobs=args.jobs, folder=store.folder)
    finished = {
        name: own
        for name, x in sound.items()
        if name in state.entries and (own := _chosen(x, x.curves < day))
    }
    state = _stored(store).append(
        finished, args.revise, Workers(args.jobs, None), inputs.days_to_append
    )
    state = state.refit(args.history, Workers(args.jobs, None))
    day = _not_before_the_models(of_files, state, tonight, args)  # a wrong date may have gone out
    _keep_the_rest(store, state, readings, tonight, day)
    return state, day, sound


def _not_installed(sums: Sums, known: set[str]) -> dict[str, str]:
    """The members that are still to come. One that only differs in its spelling is refused."""

    def loosely(name: str) -> str:
        return str(name).lstrip("0").casefold()

    alike, members = set(map(loosely, known)), (name for own in sums.values() for name in own)
    absent = {name: "It is not installed." for name in members if loosely(name) not in alike}
    check_sums(sums, [*known, *absent])
    return absent


def _stored(store: Store) -> NetworkState:
    records = store.records()[0]
    models = {name: KeptModel(store, record) for name, record in records.items() if record.file}
    return NetworkState(models, {name: r.failure for name, r in records.items() if not r.file})


# The readings at hand


def _with_waiting(
    store: Store, tonight: Detectors, others: list[str]
) -> Iterator[tuple[str, FData]]:
    lost = {}
    for name in dict.fromkeys([*tonight, *others]):
        x = tonight.get(name)
        try:
            x = _merged(store.waiting(name), x)
        except InputError as error:
            lost[name] = str(error)
            store.put_waiting(name, None)
        if x is not None:
            yield name, x
    warn_about(lost, "lost the readings that waited in the folder", DataWarning)


def _merged(old: FData | None, new: FData | None) -> FData | None:
    """All the readings of both, in order of date. Where both have one, the `new` counts."""
    if old is None or new is None:
        return old or new
    with held_warnings():
        old = conformed(on_grid_of(old, new, on_model_grid(old, new)), new)
    earlier = with_labels(new, new.curves, old).values
    new = with_known(new.with_values(np.where(np.isnan(new.values), earlier, new.values)), old)
    both = concat([*filter(None, [_chosen(old, ~old.curves.isin(new.curves))]), new])
    return both[np.argsort(both.curves.values)]


def _without_damaged(
    store: Store, state: NetworkState, readings: Detectors
) -> tuple[NetworkState, Detectors]:
    """A detector whose model is damaged counts as new, with the days of the model before it."""
    entries, readings, damaged = dict(state.entries), dict(readings), {}
    for name, (_, record) in state.entries.items():
        if name not in readings or store.is_whole(name, record.file):
            continue
        with suppress(InputError):
            earlier = model_of(KeptModel(store, replace(record, file=record.previous))).data
            readings[name] = _merged(earlier, readings[name]) or earlier
        store.put_record(name, replace(record, file="", failure="Its file was damaged."))
        count = len(dates_with_readings(readings[name]))
        damaged[name] = f"It starts anew from the {text.count(count, 'day')} at hand."
        del entries[name]
    warn_about(damaged, "had a damaged model", DataWarning)
    return replace(state, entries=entries), readings


def _keep_the_rest(
    store: Store, state: NetworkState, readings: Detectors, tonight: Detectors, day: pd.Timestamp
) -> None:
    """Store the days after each model's last. One far ahead is named, and waits for one night."""
    early = {}
    for name, x in readings.items():
        dates = dates_with_readings(x)
        if name in state.entries and (last := state.facts(name).get("last")):
            dates = dates[dates > last]
        fresh = dates.isin(dates_with_readings(tonight.get(name)))
        if len(ahead := dates[fresh & (dates > day)]):
            early[name] = (
                f"It has readings of {listing(map(text.label, ahead), 3)}, and the network is at "
                f"{text.label(day)}. They are held back; check their date."
            )
        kept = dates[fresh | (dates <= day + _NEAR)]
        store.put_waiting(name, _chosen(x, x.curves.isin(kept)))
    warn_about(early, "ran ahead of the network", DataWarning)


def _chosen(x: FData, rows: np.ndarray) -> FData | None:
    return x if rows.all() else x[rows] if rows.any() else None


# The day to forecast


def _day_of_most(detectors: Detectors, args: Namespace) -> pd.Timestamp | None:
    """The first day that is not finished, as half of the latest detectors have it."""
    alive = [x for x in detectors.values() if not np.isnan(x.values).all()]
    days = sorted(inputs.day_and_cutoff(x, args)[0] for x in alive)
    latest = [day for day in days if day >= days[-1] - _NEAR]
    return latest[len(latest) // 2] if latest else None


def _not_before_the_models(
    day: pd.Timestamp | None, state: NetworkState, tonight: Detectors, args: Namespace
) -> pd.Timestamp:
    """So the output is of the days to come, also after a file that is late."""
    if (last := state.last) is None:
        return day or max(x.curves.max() for x in tonight.values())
    if day is not None and day > last:
        return day
    name = next(name for name in state.entries if state.facts(name).get("last") == last)
    with suppress(InputError):
        return inputs.day_after(model_of(state.entries[name]).data, args)
    return inputs.following(last, args.period, next(iter(tonight.values())))


def _step(detectors: Detectors, args: Namespace) -> pd.Timedelta:
    """From one curve to the next."""
    start = pd.Timestamp("2000-01-01")
    return inputs.following(start, args.period, next(iter(detectors.values()))) - start


def _is_nearly_over(day: pd.Timestamp, detectors: Detectors) -> bool:
    """Whether the day only lacks its end, so that the days to come start after it."""
    rows = ((x.values[x.curves == day], len(x.t)) for x in detectors.values())
    shares = [observed_span(values).stop / size if len(values) else 0 for values, size in rows]
    return bool(shares) and bool(np.median(shares) >= 1 - SILENT)
