"""The state of a `Network`, and the steps of its daily round."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from fdmix.data.domains import Domain, T
from fdmix.data.fdata import FData, check_curves
from fdmix.errors import DataWarning, InputError
from fdmix.network import tasks
from fdmix.network.health import facts_of
from fdmix.network.store import Kept, Packed
from fdmix.network.sums import Sums, check_sums, with_sums
from fdmix.network.tasks import Choose, Predicted, Wanted
from fdmix.network.work import Work, in_words, opened, warn_about
from fdmix.numerics.arrays import observed_span

_SILENT = 0.1  # of the last curve: a detector whose readings end so much earlier has died

Tasks = Iterable[tuple[Any, tuple[Any, ...]]]


@dataclass(frozen=True, eq=False)
class Fleet:
    entries: dict[Any, Any]  # a model, or where it is `Kept`
    failures: dict[Any, str]
    known: dict[Any, dict[str, Any]] = field(default_factory=dict)  # facts of models in memory

    def facts(self, name: Any) -> dict[str, Any]:
        if isinstance(entry := self.entries[name], Kept):
            return entry.record.facts
        return self.known.get(name) or facts_of(entry)

    @property
    def last(self) -> pd.Timestamp | None:
        """The latest date that any detector has."""
        dates = (self.facts(name).get("last") for name in self.entries)
        return max(filter(None, dates), default=None)

    def dead(self) -> set[Any]:
        """Those with no sound curve for the last date, or that stuck or fell silent during it."""
        last, facts = self.last, {name: self.facts(name) for name in self.entries}
        silences = [each.get("silent", 0) for each in facts.values() if each.get("last") == last]
        of_all = min(silences) if len(silences) > 1 else 0  # as when only half a day was sent
        return {
            name
            for name, each in facts.items()
            if each.get("last_sound", last) != last
            or each.get("stuck")
            or each.get("silent", 0) - of_all > _SILENT
        }

    def append(
        self,
        finished: Mapping[Any, FData],
        revise: bool,
        work: Work,
        choose: Choose = tasks.not_yet_seen,
    ) -> Fleet:
        with self._for_writing() as fleet:
            jobs = (
                (name, (entry, finished[name], revise, choose))
                for name, entry in fleet._with_models(finished, work)
            )
            return fleet._changed(tasks.append, jobs, len(finished), work, "appended to")

    def refit(self, history: int | None, work: Work) -> Fleet:
        with self._for_writing() as fleet:
            due = [name for name in fleet.entries if fleet.facts(name).get("needs_refit")]
            jobs = ((name, (fleet.entries[name], history)) for name in due)
            return fleet._changed(tasks.refit, jobs, len(due), work, "fitted again")

    def predict(
        self,
        partial: Mapping[Any, FData],
        over: Domain | None,
        wanted: Wanted,
        work: Work,
        sums: Any = None,
    ) -> Iterator[tuple[Any, Predicted]]:
        sums = check_sums(sums, [*self.entries, *self.failures])
        entries, labels = dict(self._with_models(partial, work)), _labels_of_members(sums, partial)
        over = over or _after(entries, partial)
        entries |= {name: self.entries[name] for name in labels if name in self.entries}
        jobs = (
            (name, (entry, partial.get(name), over, _for(wanted, name in labels), labels.get(name)))
            for name, entry in entries.items()
        )
        return self._with_sums(_in_order(tasks.predict, jobs, list(entries), work), sums, wanted)

    def forecast(
        self,
        n: int,
        given: Mapping[Any, FData],
        after: Any,
        wanted: Wanted,
        work: Work,
        sums: Any = None,
    ) -> Iterator[tuple[Any, Predicted]]:
        sums = check_sums(sums, [*self.entries, *self.failures])
        members = {name for each in sums.values() for name in each}
        list(self._with_models(given, work))
        jobs = (
            (name, (entry, n, given.get(name), after, _for(wanted, name in members)))
            for name, entry in self.entries.items()
        )
        found = _in_order(tasks.forecast, jobs, list(self.entries), work)
        return self._with_sums(found, sums, wanted)

    def _with_sums(
        self, found: Iterator[tuple[Any, Predicted]], sums: Sums, wanted: Wanted
    ) -> Iterator[tuple[Any, Predicted]]:
        return with_sums(found, sums, wanted.levels, self.dead()) if sums else found

    @contextmanager
    def _for_writing(self) -> Iterator[Fleet]:
        """Lock the folder, and go on from the models that are there now, whoever stored them."""
        kept = {name: entry for name, entry in self.entries.items() if isinstance(entry, Kept)}
        entries, failures = dict(self.entries), dict(self.failures)
        with ExitStack() as locks:
            records = {}
            for store in {entry.store for entry in kept.values()}:
                locks.enter_context(store.locked())
                records[store] = store.records()[0]
            for name, (store, _) in kept.items():
                if (record := records[store].get(name)) is not None and record.file:
                    entries[name] = Kept(store, record)
                else:
                    del entries[name]
                    failures[name] = record.failure if record else "It is no longer in the folder."
            yield replace(self, entries=entries, failures=failures)

    def _with_models(self, curves: Mapping[Any, FData], work: Work) -> Iterator[tuple[Any, Any]]:
        for name in curves:
            if name in self.entries:
                yield name, self.entries[name]
            else:
                work.failures[name] = "It has no model."

    def _changed(
        self, function: Callable[..., Any], jobs: Tasks, total: int, work: Work, what: str
    ) -> Fleet:
        """A detector that fails keeps the model that it had."""
        entries, known = dict(self.entries), dict(self.known)
        for name, made in work.run(function, jobs, total):
            if made is None:
                continue
            if isinstance(old := entries[name], Kept) and isinstance(made.model, Packed):
                record = old.store.succeed(name, old.record, made.model, made.facts)
                entries[name] = Kept(old.store, record)
            else:
                entries[name], known[name] = made.model, made.facts
        warn_about(work.failures, f"could not be {what}")
        warn_about(work.doubts, "raised a warning", DataWarning)
        return replace(self, entries=entries, known=known)


def _for(wanted: Wanted, in_a_sum: bool) -> Wanted:
    return replace(wanted, in_a_sum=in_a_sum)


def _labels_of_members(sums: Sums, partial: Mapping[Any, FData]) -> dict[Any, pd.Index]:
    """All are asked for the curves that any is given."""
    members = dict.fromkeys(name for each in sums.values() for name in each)
    given = [name for name in members if name in partial] or list(partial)
    if not members or not given:
        return {}
    first, *others = (check_curves(partial[name], repr(name)).curves for name in given)
    return dict.fromkeys(members, first.append(others).unique())


def _in_order(
    function: Callable[..., Predicted], jobs: Tasks, names: list[Any], work: Work
) -> Iterator[tuple[Any, Predicted]]:
    """In the order of the names, so that a file is the same on any number of workers."""
    early, place, count = {}, 0, 0
    for name, result in work.run(function, jobs, len(names)):
        early[name], count = result, count + 1
        while place < len(names) and (names[place] in early or names[place] in work.failures):
            if names[place] in early:
                yield names[place], early.pop(names[place])
            place += 1
    yield from ((name, early[name]) for name in names[place:] if name in early)
    if count == 0:
        raise InputError(in_words(work.failures, "could not be predicted") or "Give a detector.")
    warn_about(work.failures, "could not be predicted")
    warn_about(work.doubts, "raised a warning")


def _after(entries: Mapping[Any, Any], partial: Mapping[Any, FData]) -> Domain | None:
    """What follows the latest reading, so that a detector with a gap at the end lines up."""
    latest = {}
    for name in entries:
        if isinstance(curves := partial[name], FData):
            seen = observed_span(curves.values).stop
            latest[name] = curves.t[seen - 1] if seen else -float("inf")
    for name in sorted(latest, key=latest.__getitem__, reverse=True):
        try:
            data = getattr(opened(entries[name]), "data", None)
        except InputError:  # which its own forecast will tell of
            continue
        if isinstance(data, FData) and len(ahead := data.t[data.t > latest[name]]):
            return T(ahead[0])
    return None
