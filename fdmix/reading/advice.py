"""Advice that has been tried: one error that names every option needed, and at most one call.

A step that cannot go on raises `NeedsOption` with all of its choices, and favours none. Each is
read in turn, in a trial that ends in `check`. A call is offered only if it passes, and every
other is plainly wrong.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fdmix.data.steps import DAY, HOUR, are_events, distinct, lengths_of
from fdmix.errors import InputError, held_warnings
from fdmix.numerics.arrays import Integers
from fdmix.reading.options import NeedsOption, Options

Result = TypeVar("Result")

_MOST_TRIALS, _LEAST_TRIALS = 64, 4
_ROWS_ON_TRIAL = 5_000_000  # in all trials together, which then take a few seconds

_FEW = 8  # readings, which show nothing
_MOST_CODES = 6  # distinct values of a flag or a source
_NEARLY_ALL = 0.8  # of its changes are alike if a column counts, even if it starts anew each week
_EVEN = 0.7  # of the gaps between stamps are their step, in spite of lost rows and closed hours
_MOST_MERGED = 0.05  # of the readings: the hour that autumn repeats, in a single day


class Implausible(Exception):
    """A trial gave curves that are surely not those meant."""


class _Trial(NamedTuple):
    """One reading of the input, with some choices made, and how it ended."""

    options: Options
    doubts: tuple[str, ...]  # the messages on the way
    outcome: Literal["passed", "wrong", "unsure"]


def read_or_advise(
    read: Callable[[Options, Options | None], Result],
    rows: Callable[[], int],
    paths: Any,
    options: Options,
    defaults: Mapping[str, Any],
) -> Result:
    """The curves, or one error. A trial is `read` with the user's options beside its own."""
    try:
        return read(options, None)
    except NeedsOption as error:
        need = error
    trials: list[_Trial] = []
    for trial in _trials(lambda tried: read(tried, options), options, need, ()):
        trials.append(trial)
        left = [each for each in trials if each.outcome != "wrong"]
        most = np.clip(_ROWS_ON_TRIAL // max(rows(), 1), _LEAST_TRIALS, _MOST_TRIALS)
        if len(left) > 1 or trial.outcome == "unsure" or len(trials) > most:
            raise InputError("\n".join([*left, *trials][0].doubts))
    if not left:
        raise InputError("\n".join(trials[0].doubts))
    call = _call(paths, left[0].options, defaults)
    raise InputError("\n".join([*left[0].doubts, f"For example: {call}"]))


def _trials(
    read: Callable[[Options], object],
    options: Options,
    need: NeedsOption,
    earlier: tuple[str, ...],
) -> Iterator[_Trial]:
    """Follow each choice, and those that it leads to."""
    doubts = tuple(dict.fromkeys([*earlier, str(need)]))
    if doubts == earlier or not need.choices:
        yield _Trial(options, doubts, "unsure")
        return
    for choice in need.choices:
        tried = replace(options, **choice)
        try:
            with held_warnings():
                read(replace(tried, verbose=False))
        except NeedsOption as further:
            yield from _trials(read, tried, further, doubts)
        except Implausible:
            yield _Trial(tried, doubts, "wrong")
        except InputError:  # it may be the right choice, in a file that has another fault
            yield _Trial(tried, doubts, "unsure")
        else:
            yield _Trial(tried, doubts, "passed")


def _call(paths: Any, options: Options, defaults: Mapping[str, Any]) -> str:
    """The call of `read_table` with these options, as the user would type it."""

    def written(value: Any) -> str:
        if isinstance(value, os.PathLike):
            return repr(os.fspath(value))
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return repr(value)

    named = isinstance(paths, str | os.PathLike | list | tuple)
    source = written(list(paths) if isinstance(paths, tuple) else paths) if named else "data"
    given = [
        f"{name}={written(value)}"
        for name, value in vars(options).items()
        if repr(value) != repr(defaults[name])
    ]
    return f"fm.read_table({', '.join([source, *given])})"


# What a trial must pass


def check(found: Sequence[pd.Series], tried: Options, given: Options) -> None:
    """Of each detector's readings. What the user has `given` is not in question.

    It raises `Implausible` if they are surely wrong, and `InputError` if they may be.
    """
    read = [series.sort_index(kind="stable") for series in found if series.count()]
    if given.value is None or tried.value != given.value:
        verdicts = set(map(varies, read))
        if True not in verdicts:
            raise InputError("It may be no measurement.") if None in verdicts else Implausible
    times, timed = [series.index.asi8 for series in read], tried.time != given.time
    amounts = (series.to_numpy() for series in read)
    if tried.aggregate == "sum" and not timed and all(map(are_events, times, amounts)):
        return
    merged = sum(map(_merged, read)) > _MOST_MERGED * sum(series.count() for series in read)
    needs_grid = timed or tried.step is None
    if merged or (needs_grid and not any(_is_grid(each, timed) for each in times)):
        raise Implausible if timed else InputError("Its stamps are no grid.")


def varies(series: pd.Series) -> bool | None:
    """Whether readings in order of time vary like a measurement; None if that is hard to tell.

    Identifiers, flags, row numbers, daily summaries and parts of the date or the time do not.
    """
    if len(series) < _FEW:
        return True
    seen = series.dropna()
    values, (days, clocks) = seen.to_numpy(), np.divmod(seen.index.asi8, DAY)
    changes = (steps := np.diff(values))[steps != 0]
    is_daily = not (np.ptp(clocks) and steps[np.diff(days) == 0].any())
    if not len(changes) or (is_daily and np.ptp(series.index.asi8 % DAY)):
        return False
    if np.mean(np.isclose(changes, np.median(changes), rtol=1e-3, atol=0)) > _NEARLY_ALL:
        return False
    levels, counts = np.unique(values, return_counts=True)
    day_before = seen.groupby(clocks).shift().to_numpy()
    telling = (values != levels[counts.argmax()]) & ~np.isnan(day_before)
    if telling.sum() >= _FEW and np.mean((values == day_before)[telling]) > _NEARLY_ALL:
        return False
    if len(levels) <= _MOST_CODES and len(values) >= _FEW * len(levels):
        are_counts = len(levels) > 2 and np.array_equal(levels, np.arange(len(levels)))
        return None if are_counts else False
    is_serial = (changes > 0).all()  # or else a meter's total
    return None if is_serial or 2 * len(seen) < len(series) else True


def _merged(series: pd.Series) -> int:
    """How many readings share their stamp with another that differs."""
    if series.index.is_unique:
        return 0
    return int((series.groupby(level=0).nunique() - 1).clip(lower=0).sum())


def _is_grid(times: Integers, all_day: bool) -> bool:
    """Whether most stamps follow the one before by a step, and if need be run round the clock."""
    if len(times := distinct(times)) < 2:
        return not all_day
    gaps = np.diff(times)
    step, hours = int(np.median(gaps)), len(np.unique(times % DAY // HOUR))
    if step < DAY and all_day and hours * max(step / HOUR, 1) < 24:
        return False
    lengths = lengths_of(times, step)[:-1]
    return bool(np.mean(np.abs(gaps - lengths) <= lengths / 8) > _EVEN)
