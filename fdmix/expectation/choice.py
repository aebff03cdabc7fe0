"""Which covariates and terms the default model uses, unless it is told."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fdmix.data import calendar
from fdmix.data.calendar import Timeline
from fdmix.data.container import attached, attached_curves, column_of, columns_of
from fdmix.data.fdata import FData
from fdmix.errors import InputError, listing, warn
from fdmix.expectation import evidence
from fdmix.expectation.design import needs_dates, term_name
from fdmix.expectation.protocols import Term
from fdmix.expectation.terms import (
    Effect,
    Holidays,
    Interaction,
    LastWeek,
    Level,
    LinearSpline,
    Slope,
    Steps,
    Weekend,
    Yesterday,
)

MOST_LEVELS = 30  # of a categorical covariate

_MOST_CODES = 12  # whole numbers with more values than months have are amounts, not codes
_LEAST_DATED = 10  # curves, to learn how one follows another
_LEAST_WEEKS = 3  # to learn how the weekdays change
_MOST_INTERACTING = 4  # levels of a covariate whose effect may differ by the kind of day


def choose_covariates(x: FData, asked: Sequence[str] | str | None) -> tuple[list[str], list[str]]:
    """The categorical covariates, and the numeric ones.

    Unasked, these are all that are categorical and all that are curves. `cluster` holds a
    simulation's answer, so not that. Naming only numeric ones leaves the categorical ones in, and
    naming any leaves the weekday in.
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
    elif named and "weekday" not in named and calendar.are_days(x.curves):
        categorical.insert(0, "weekday")
    if asked is None:
        numeric = list(attached_curves(x))
    most, chosen = min(MOST_LEVELS, max(len(x) // 2, 7)), []
    for name in categorical:
        if (count := _count_levels(x, name)) <= most:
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


def choose_terms(
    x: FData, categorical: Sequence[str], numeric: Sequence[str], holidays: str | None = None
) -> tuple[Term, ...]:
    terms: list[Term] = [*map(Effect, categorical), *map(LinearSpline, numeric)]
    terms += [Slope(name) for name in categorical if _is_graded(x, name)]
    terms += [Slope(name) for name in numeric if name not in attached_curves(x)]
    if (timeline := Timeline.of(x.curves)) is None:
        return tuple(terms)
    weekend: tuple[str, ...] = ()
    if timeline.daily and "weekday" in categorical:
        weekend = Weekend().prepared(x).days or ()
        few = (name for name in categorical if 1 < _count_levels(x, name) <= _MOST_INTERACTING)
        terms += [Interaction(name, weekend) for name in few if name != "weekday"]
    if holidays is not None:
        terms.append(Holidays(holidays, weekend))
    if len(x) >= _LEAST_DATED:
        terms += [Level(), Steps(weekend=weekend), Yesterday()]
        terms += evidence.trend(x, timeline) + evidence.season(x, timeline)
    if weekend:
        terms.append(Weekend(math.inf, weekend, name="weekday"))
    if weekend and (x.curves.max() - x.curves.min()).days >= 7 * _LEAST_WEEKS - 1:
        terms += [LastWeek(), Weekend(days=weekend), Weekend(3, weekend)]
        terms += evidence.days_of_month(x, weekend)
    return tuple(terms)


def check_dates(x: FData, terms: Sequence[Term]) -> None:
    if Timeline.of(x.curves) is None and (names := [term_name(t) for t in terms if needs_dates(t)]):
        raise InputError(
            f"The term {names[0]!r} needs curves that each have a date of their own; label them "
            "so, or leave it out."
        )


def _count_levels(x: FData, name: str) -> int:
    return len(set(column_of(x, name).tolist()))


def _is_graded(x: FData, name: str) -> bool:
    """Whether a category's levels are numbers, such as a price's tiers, which may lie on a line."""
    return column_of(x, name).dtype.kind in "iuf" and _count_levels(x, name) > 2


def _is_numeric(x: FData, name: str) -> bool:
    if name in attached_curves(x):
        return True
    column = attached(x).get(name)
    if column is None or column.dtype.kind not in "iuf":
        return False
    values = np.unique(column)
    return len(values) > _MOST_CODES or bool((values != values.round()).any())
