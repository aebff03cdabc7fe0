"""The state of a `Network`, and the steps of its daily round, which workers take."""

from __future__ import annotations

from collections import ChainMap, Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.domains import Domain, T
from fdmix.data.fdata import FData, check_curves
from fdmix.display import text
from fdmix.display.progress import tracked
from fdmix.errors import DataWarning, FdmixWarning, FitWarning, InputError, listing, warn
from fdmix.forecast.new_curves import FAR_AHEAD
from fdmix.network import tasks
from fdmix.network.dates import far_ahead
from fdmix.network.output import DetectorForecast, Request
from fdmix.network.store import KeptModel, PackedModel, model_of
from fdmix.network.sums import ForecastAndMember, Sums, check_sums, with_sums
from fdmix.network.tasks import Choose, facts_of
from fdmix.numerics.arrays import observed_span
from fdmix.parallel import run_each

SILENT = 0.1  # of the last curve: a detector whose readings end so much earlier has died
_ASKED = 25  # detectors, which show whether most have a date

Jobs = Iterable[tuple[Any, tuple[Any, ...]]]  # each detector's name, and its task's arguments


@dataclass(frozen=True, eq=False)
class NetworkState:
    """Each detector's model, or why it has none."""

    entries: dict[Any, Any]  # a model, or where it is kept
    failures: dict[Any, str]
    known: dict[Any, dict[str, Any]] = field(default_factory=dict)  # facts of models in memory

    def facts(self, name: Any) -> dict[str, Any]:
        if isinstance(entry := self.entries[name], KeptModel):
            return entry.record.facts
        return self.known.get(name) or facts_of(entry)

    @cached_property
    def last(self) -> pd.Timestamp | None:
        """The latest date that any detector has, unless a few have jumped far ahead of the rest."""
        lasts = {name: date for name in self.entries if (date := self.facts(name).get("last"))}
        counts = Counter(lasts.values())
        for date, earlier in pairwise(sorted(counts, reverse=True)):
            if counts[date] > counts[earlier] or date - earlier < pd.Timedelta(days=FAR_AHEAD):
                return date
            name = next(name for name in lasts if lasts[name] == date)
            with suppress(InputError):
                if not len(far_ahead(model_of(self.entries[name]).data.curves, earlier)):
                    return date  # they have gone on day by day, and it is the others that died
        return min(counts, default=None)

    def named(self, name: Any) -> Any:
        """A file's names are text, so a whole number stands for its digits too."""
        is_whole = isinstance(name, int | np.integer) and not isinstance(name, bool)
        known = ChainMap(self.entries, self.failures)
        return str(name) if is_whole and name not in known and str(name) in known else name

    def dead(self) -> set[Any]:
        """The detectors with no sound curve for the last date, or that stuck or fell silent."""
        last, facts = self.last, {name: self.facts(name) for name in self.entries}
        silences = [each.get("silent", 0) for each in facts.values() if each.get("last") == last]
        of_all = min(silences) if len(silences) > 1 else 0  # as when only half a day was sent
        return {
            name
            for name, each in facts.items()
            if each.get("last_sound", last) != last
            or each.get("stuck")
            or each.get("silent", 0) - of_all > SILENT
        }

    def append(
        self,
        finished: Mapping[Any, FData],
        revise: bool,
        workers: Workers,
        choose: Choose = tasks.not_yet_seen,
    ) -> NetworkState:
        with self._for_writing() as state:
            jobs = (
                (name, (entry, x, revise, choose))
                for name, entry, x in state._with_models(finished, workers)
                if revise or not state._is_held_back(name, x, finished, workers)
            )
            return state._with_new_models(tasks.append, jobs, len(finished), workers, "appended to")

    def _is_held_back(
        self, name: Any, x: FData, finished: Mapping[Any, FData], workers: Workers
    ) -> bool:
        """Whether a detector's curves jump far ahead, where those of half the others do not."""
        if self.last is None or not len(dates := tasks.dates_with_readings(x)):
            return False
        if not len(wrong := far_ahead(dates, self.last)):
            return False
        others = [tasks.dates_with_readings(finished[each]) for each in islice(finished, _ASKED)]
        near = wrong[0] - pd.Timedelta(days=FAR_AHEAD)
        if 2 * sum((own >= near).any() for own in others) > len(others):
            return False
        workers.failures[name] = (
            f"Its curve {text.label(wrong[0])} lies far ahead of the others; mend the date, or if "
            "it is right, give revise=True."
        )
        return True

    def refit(self, history: int | None, workers: Workers) -> NetworkState:
        with self._for_writing() as state:
            facts, last = {name: state.facts(name) for name in state.entries}, state.last
            due = [
                name
                for name, own in facts.items()
                if own.get("needs_refit") or ("last" in own and own["last"] > last)
            ]
            jobs = ((name, (state.entries[name], history, last)) for name in due)
            return state._with_new_models(tasks.refit, jobs, len(due), workers, "fitted again")

    def predict(
        self,
        partial: Mapping[Any, FData],
        over: Domain | None,
        request: Request,
        workers: Workers,
        sums: Any = None,
    ) -> Iterator[tuple[Any, DetectorForecast]]:
        sums = check_sums(sums, [*self.entries, *self.failures], self.named)
        partial = {name: x for name, _, x in self._with_models(partial, workers)}
        entries = {name: self.entries[name] for name in partial}
        labels = _labels_of_members(sums, partial)
        over = over or _after_latest_reading(entries, partial)
        entries |= {name: self.entries[name] for name in labels if name in self.entries}
        jobs = (
            (name, (entry, partial.get(name), over, request, labels.get(name)))
            for name, entry in entries.items()
        )
        found = _in_order(tasks.predict, jobs, list(entries), workers)
        return self._with_sums(found, sums, request)

    def forecast(
        self,
        n: int,
        given: Mapping[Any, FData],
        after: Any,
        request: Request,
        workers: Workers,
        sums: Any = None,
    ) -> Iterator[tuple[Any, DetectorForecast]]:
        sums = check_sums(sums, [*self.entries, *self.failures], self.named)
        members = {name for each in sums.values() for name in each}
        given = {name: x for name, _, x in self._with_models(given, workers)}
        jobs = (
            (name, (entry, n, given.get(name), after, replace(request, in_a_sum=name in members)))
            for name, entry in self.entries.items()
        )
        found = _in_order(tasks.forecast, jobs, list(self.entries), workers)
        return self._with_sums(found, sums, request)

    def _with_sums(
        self, found: Iterator[tuple[Any, ForecastAndMember]], sums: Sums, request: Request
    ) -> Iterator[tuple[Any, DetectorForecast]]:
        dead = self.dead()
        marked = ((name, (one._replace(dead=name in dead), own)) for name, (one, own) in found)
        if sums:
            return with_sums(marked, sums, request.levels)
        return ((name, one) for name, (one, _) in marked)

    @contextmanager
    def _for_writing(self) -> Iterator[NetworkState]:
        """Lock the folder, and go on from the models that are there now, whoever stored them."""
        kept = {name: entry for name, entry in self.entries.items() if isinstance(entry, KeptModel)}
        entries, failures = dict(self.entries), dict(self.failures)
        with ExitStack() as locks:
            records = {}
            for store in {entry.store for entry in kept.values()}:
                locks.enter_context(store.locked())
                records[store] = store.records()[0]
            for name, (store, _) in kept.items():
                if (record := records[store].get(name)) is not None and record.file:
                    entries[name] = KeptModel(store, record)
                else:
                    del entries[name]
                    failures[name] = record.failure if record else "It is no longer in the folder."
            yield replace(self, entries=entries, failures=failures)

    def _with_models(
        self, curves: Mapping[Any, FData], workers: Workers
    ) -> Iterator[tuple[Any, Any, FData]]:
        """Each detector's name, model and curves. Those without a model are noted."""
        for given in curves:
            if (name := self.named(given)) in self.entries:
                yield name, self.entries[name], curves[given]
            else:
                workers.failures[name] = "It has no model."

    def _with_new_models(
        self, function: Callable[..., Any], jobs: Jobs, total: int, workers: Workers, what: str
    ) -> NetworkState:
        """Run a task that gives new models. A detector that fails keeps the one that it had."""
        entries, known = dict(self.entries), dict(self.known)
        for name, made in workers.run(function, jobs, total):
            if made is None:
                continue
            if isinstance(old := entries[name], KeptModel) and isinstance(made.model, PackedModel):
                record = old.store.replace_model(name, old.record, made.model, made.facts)
                entries[name] = KeptModel(old.store, record)
            else:
                entries[name], known[name] = made.model, made.facts
        warn_about(workers.failures, f"could not be {what}")
        warn_about(workers.warnings, "raised a warning", DataWarning)
        return replace(self, entries=entries, known=known)


def _labels_of_members(sums: Sums, partial: Mapping[Any, FData]) -> dict[Any, pd.Index]:
    """The curves that each member of a sum is asked for: all that any of them is given."""
    members = dict.fromkeys(name for each in sums.values() for name in each)
    given = [name for name in members if name in partial] or list(partial)
    if not members or not given:
        return {}
    first, *others = (check_curves(partial[name], repr(name)).curves for name in given)
    return dict.fromkeys(members, first.append(others).unique())


def _in_order(
    function: Callable[..., Any], jobs: Jobs, names: list[Any], workers: Workers
) -> Iterator[tuple[Any, Any]]:
    """Results in the order of the names, so that a file is the same on any number of workers."""
    early, place, count = {}, 0, 0
    for name, result in workers.run(function, jobs, len(names)):
        early[name], count = result, count + 1
        while place < len(names) and (names[place] in early or names[place] in workers.failures):
            if names[place] in early:
                yield names[place], early.pop(names[place])
            place += 1
    yield from ((name, early[name]) for name in names[place:] if name in early)
    if count == 0:
        raise InputError(
            describe_reasons(workers.failures, "could not be predicted") or "Give a detector."
        )
    warn_about(workers.failures, "could not be predicted")
    warn_about(workers.warnings, "raised a warning")


def _after_latest_reading(
    entries: Mapping[Any, Any], partial: Mapping[Any, FData]
) -> Domain | None:
    """What follows the latest reading, so that a detector with a gap at the end lines up."""
    latest = {}
    for name in entries:
        if isinstance(curves := partial[name], FData):
            seen = observed_span(curves.values).stop
            latest[name] = curves.t[seen - 1] if seen else -float("inf")
    for name in sorted(latest, key=latest.__getitem__, reverse=True):
        try:
            data = getattr(model_of(entries[name]), "data", None)
        except InputError:  # which its own forecast will tell of
            continue
        if isinstance(data, FData) and len(ahead := data.t[data.t > latest[name]]):
            return T(ahead[0])
    return None


# Workers


_DIED = "Its worker died, as when memory runs out."


@dataclass
class Workers:
    """The workers of one step, in which a failure of any kind costs only its own detector."""

    n_jobs: int | None
    progress: bool | None
    failures: dict[Any, str] = field(default_factory=dict)
    warnings: dict[Any, str] = field(default_factory=dict)  # the first warning of each

    def run(
        self, function: Callable[..., Any], jobs: Jobs, total: int
    ) -> Iterator[tuple[Any, Any]]:
        """The name and the result of each detector that succeeds, as they finish."""
        results = run_each(_guarded, self._sendable(function, jobs), self.n_jobs)
        for name, outcome in tracked(results, total, "detectors", self.progress):
            (result, reason), held = outcome or ((None, _DIED), [])
            if reason:
                self.failures[name] = reason
                continue
            if held:
                self.warnings[name] = str(held[0])
            yield name, result

    def _sendable(self, function: Callable[..., Any], jobs: Jobs) -> Jobs:
        """Read kept models here, so that workers need no shared disk."""
        for name, arguments in jobs:
            try:
                read = [each.read() if isinstance(each, KeptModel) else each for each in arguments]
            except InputError as error:
                self.failures[name] = str(error)
                continue
            yield name, (function, *read)


def _guarded(function: Callable[..., Any], *arguments: Any) -> tuple[Any, str]:
    try:
        return function(*arguments), ""
    except InputError as error:
        return None, str(error)
    except Exception as error:  # of a user's own model, too
        return None, f"{type(error).__name__}: {error}"


def describe_reasons(reasons: Mapping[Any, str], what: str) -> str:
    """Name some detectors, and give the first one's reason."""
    if not reasons:
        return ""
    name, reason = next(iter(reasons.items()))
    return (
        f"{text.count(len(reasons), 'detector')} {what} ({listing(reasons, 4)}). {name}: {reason}"
    )


def warn_about(
    reasons: Mapping[Any, str], what: str, category: type[FdmixWarning] = FitWarning
) -> None:
    if reasons:
        warn(describe_reasons(reasons, what), category)
