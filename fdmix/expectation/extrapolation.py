"""Where the training curves do not support a prediction: rare levels, extremes and gaps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.container import (
    attached,
    attached_curves,
    blanked,
    column_of,
    columns_of,
    like,
    name_curves,
    with_covariates,
)
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import listing, warn
from fdmix.expectation.design import term_name
from fdmix.expectation.protocols import Term
from fdmix.expectation.terms import Effect, LinearSpline
from fdmix.numerics.arrays import Floats

_SHOWN = 40  # the latest curves, which show what a gap could have hidden
_SLIGHT = 0.1  # a gap of this share of the domain, or an excess of this share of the span
_FAR = 0.5  # an excess that the knots no longer serve
_FEW = 3  # curves that have a level


class Extrapolation(NamedTuple):
    """A prediction that may be off by about the difference between those of two covariates."""

    row: int
    first: FData  # curves with its date, over which the squared differences are averaged
    second: FData
    note: str  # empty if it is too slight to mention


def extrapolations(terms: Sequence[Term], x: FData, past: FData) -> Iterator[Extrapolation]:
    """Where a covariate lies beyond its training values, or has a long gap."""
    for term in terms:
        if isinstance(term, LinearSpline) and term.span is not None:
            values = term.values(x)
            yield from _beyond_the_span(term, values, x)
            yield from _long_gaps(term, values, x, past)


def describe_limits(terms: Sequence[Term], past: FData) -> dict[str, str]:
    """The lines of a summary."""
    spans, rare = [], []
    for term in terms:
        if isinstance(term, LinearSpline) and term.span is not None:
            lacking = int(np.isnan(term.values(past)).all(1).sum())
            absent = f" (absent from {text.count(lacking, 'curve')})" if lacking else ""
            spans.append(f"{term.covariate} {' to '.join(map(text.number, term.span))}{absent}")
        rare += [
            f"{term_name(term)} = {text.label(level)} ({text.count(count, 'curve')})"
            for level, count in _rare_levels(term, past).items()
        ]
    lines = {"extrapolates beyond": spans, "seldom seen": rare}
    return {name: listing(items, 12) for name, items in lines.items() if items}


def warn_of_rare_levels(terms: Sequence[Term], x: FData, past: FData) -> None:
    for term in terms:
        for level, count in _rare_levels(term, past).items():
            column = columns_of(x).get(name := term_name(term))
            if column is not None and (rows := column == level).any():
                warn(
                    f"The model has seen {name} = {text.label(level)} on only "
                    f"{text.count(count, 'curve')}, so its effect on {name_curves(x, rows)} is "
                    "uncertain. Fit to a history that has more of them."
                )


def _rare_levels(term: Term, past: FData) -> dict[Any, int]:
    """Weekdays are rare only in a short history, of which the summary says enough."""
    if not isinstance(term, Effect) or term.covariate == "weekday":
        return {}
    counts = Counter(column_of(past, term.covariate).tolist())
    return {level: counts[level] for level in term.levels or () if 0 < counts[level] < _FEW}


def unlearnt(terms: Sequence[Term], later: FData) -> str:
    """Names a value of these later curves' covariates for which the terms have no feature."""
    for term in terms:
        if isinstance(term, Effect) and term.covariate in columns_of(later):
            new = term.features(later, later).sum(1) == 0
            if new.any():
                return f"{term.covariate} = {text.label(column_of(later, term.covariate)[new][0])}"
        elif isinstance(term, LinearSpline) and term.span is not None:
            values, (low, high) = term.values(later), term.span
            new = np.abs(values - values.clip(low, high)) > _FAR * (high - low)
            if new.any():
                return f"a {term.covariate} near {text.number(values[new][0])}"
    return ""


def _beyond_the_span(term: LinearSpline, values: Floats, x: FData) -> Iterator[Extrapolation]:
    """The effect goes on along its line, but may as well go half as far."""
    assert term.span is not None
    low, high = term.span
    inside = values.clip(low, high)
    excess = np.nan_to_num(np.abs(values - inside))
    for row in np.flatnonzero(excess.any(1)).tolist():
        note = (
            f"The {term.covariate} of {name_curves(x, [row])} reaches "
            f"{text.number(values[row, excess[row].argmax()])}, and the model was fitted to "
            f"{text.number(low)} to {text.number(high)}. So its effect is extrapolated, and the "
            "interval is wider. Check the value, or fit to curves that have such values."
        )
        halfway = (values[[row]] + inside[[row]]) / 2
        note *= bool(excess[row].max() > _SLIGHT * (high - low))
        yield Extrapolation(row, x[row], _with(term, x[row], halfway), note)


def _long_gaps(
    term: LinearSpline, values: Floats, x: FData, past: FData
) -> Iterator[Extrapolation]:
    """The same gaps in the latest curves show how wrong it is to bridge them."""
    gaps = np.isnan(values)
    for row in np.flatnonzero(gaps.any(1) & ~gaps.all(1)).tolist():
        edges = np.flatnonzero(np.diff(np.r_[False, gaps[row], False]))
        if np.max(edges[1::2] - edges[::2]) < max(_SLIGHT * len(x.t), 3):
            continue
        known = term.values(past)
        known = known[~np.isnan(known[:, gaps[row]]).all(1)][-_SHOWN:]
        if len(known):
            same_day = x[np.full(len(known), row)]
            note = (
                f"The {term.covariate} of {name_curves(x, [row])} is not known at "
                f"{gaps[row].sum()} of {len(x.t)} points, so the interval is wider. Give a "
                "forecast of it there to do better."
            )
            bridged = np.where(gaps[row], np.nan, known)
            yield Extrapolation(
                row, _with(term, same_day, known), _with(term, same_day, bridged), note
            )


def _with(term: LinearSpline, x: FData, values: Floats) -> FData:
    columns = {name: each for name, each in attached(x).items() if name != term.covariate}
    functions = {**attached_curves(x), term.covariate: like(x, values, x.curves)}
    return with_covariates(blanked(x), columns, functions)
