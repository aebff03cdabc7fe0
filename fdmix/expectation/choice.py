"""Which covariates and terms the default model uses, unless it is told."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdmix.data import calendar
from fdmix.data.container import attached, attached_curves, column_of, columns_of
from fdmix.data.fdata import FData
from fdmix.data.timeline import Timeline
from fdmix.errors import InputError, listing, warn
from fdmix.expectation.design import needs_dates, term_name
from fdmix.expectation.protocols import Term
from fdmix.expectation.terms import (
    Driver,
    Effect,
    LastWeek,
    Level,
    Season,
    Steps,
    Trend,
    Weekend,
    Yesterday,
)
from fdmix.numerics.arrays import Floats, observed_mean

MOST_LEVELS = 30  # of a categorical covariate

_MOST_CODES = 12  # whole numbers with more values than months have are amounts, not codes
_LEAST_DATED = 10  # curves, to learn how one follows another
_LEAST_WEEKS = 3  # to learn how the weekdays change
_STEADY = 0.96  # the share of the variance of the weekly levels that a trend must explain
_TREND_RUNS, _TREND_CURVES = 8, 730  # in at least so many runs, of at most so many curves
_LEAST_YEARS = 1.5  # to tell a season from a wandering level


def choose_covariates(x: FData, asked: Sequence[str] | str | None) -> tuple[list[str], list[str]]:
    """The categorical covariates, and the numeric ones.

    Unasked, these are all that are categorical and all that are curves. `cluster` holds a
    simulation's answer, so not that. Naming only numeric ones leaves the categorical ones in.
    """
    named = [] if asked is None else list(map(str, np.ravel(asked)))
    for name in named:
        x.covariate(name)  # which says so if there is none
    numeric = [name for name in named if _is_numeric(x, name)]
    categorical = [name for name in named if name not in numeric]
    unasked = asked is None or (bool(numeric) and not categorical)
    if unasked:
        unused = {"cluster"} if calendar.are_days(x.curves) else {"cluster", "weekday"}
        categorical = [
            name for name in columns_of(x) if name not in unused and not _is_numeric(x, name)
        ]
    if asked is None:
        numeric = list(attached_curves(x))
    most, chosen = min(MOST_LEVELS, max(len(x) // 2, 7)), []
    for name in categorical:
        if (count := len(set(column_of(x, name).tolist()))) <= most:
            chosen.append(name)
            continue
        problem = f"The covariate {name!r} has {count} levels, and at most {most} can be used"
        if not unasked:
            raise InputError(f"{problem}; group them.")
        warn(f"{problem}, so it is ignored. Group them, or name the others in covariates=.")
    return chosen, numeric


def warn_of_unused_numbers(x: FData) -> None:
    """Numbers may be known only after the event, as a day's total is, so they must be named."""
    if numbers := [name for name in attached(x) if _is_numeric(x, name)]:
        warn(
            f"The numbers in {listing(map(repr, numbers))} are not used unasked. If they are known "
            f"in advance, give covariates={numbers}."
        )


def choose_terms(x: FData, categorical: Sequence[str], numeric: Sequence[str]) -> tuple[Term, ...]:
    terms: list[Term] = [*map(Effect, categorical), *map(Driver, numeric)]
    if (timeline := Timeline.of(x.curves)) is None or len(x) < _LEAST_DATED:
        return tuple(terms)
    terms += [Level(), Steps(), Yesterday()]
    if _is_steady(timeline.positions(x.curves), x.values):
        terms.append(Trend())
    days = (x.curves.max() - x.curves.min()).days
    if timeline.daily and "weekday" in categorical and days >= 7 * _LEAST_WEEKS - 1:
        terms += [LastWeek(), Weekend(), Weekend(half_life=3)]
    if days >= 365 * _LEAST_YEARS and len(x) > 24 and timeline.months <= 3:
        terms.append(Season())
    return tuple(terms)


def check_dates(x: FData, terms: Sequence[Term]) -> None:
    if Timeline.of(x.curves) is None and (names := [term_name(t) for t in terms if needs_dates(t)]):
        raise InputError(
            f"The term {names[0]!r} needs curves that each have a date of their own; label them "
            "so, or leave it out."
        )


def _is_steady(positions: Floats, values: Floats) -> bool:
    """Whether the level keeps to a line. One that only wanders may turn at any time."""
    order = np.argsort(positions)[-_TREND_CURVES:]
    levels = observed_mean(values[order] - observed_mean(values), axis=1)
    runs = np.array_split(np.arange(len(order)), max(len(order) // 7, _TREND_RUNS))
    when, level = (
        np.array([each[run].mean() for run in runs]) for each in (positions[order], levels)
    )
    when, level = when - when.mean(), level - level.mean()
    return bool((when @ level) ** 2 > _STEADY * (when @ when) * (level @ level))


def _is_numeric(x: FData, name: str) -> bool:
    if name in attached_curves(x):
        return True
    column = attached(x).get(name)
    if column is None or column.dtype.kind not in "iuf":
        return False
    values = np.unique(column)
    return len(values) > _MOST_CODES or bool((values != values.round()).any())
