"""Sums over detectors, added up as their forecasts come.

Adding the members' limits is right if their errors move as one. Errors that partly cancel need
less, and past errors tell how much: scale each member's to its forecast, add them date by date, and
compare the size of that sum with the sum of their sizes, at each lead. So nothing is kept for a
pair of detectors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.fitted import state_of
from fdmix.display import text
from fdmix.errors import FitWarning, InputError, listing, warn
from fdmix.expectation.record import warm_up
from fdmix.forecast.distribution import Distribution
from fdmix.forecast.result import Forecast
from fdmix.forecast.windows import cutoff_of
from fdmix.network.output import DetectorForecast
from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats, observed_mean
from fdmix.numerics.frequencies import blur
from fdmix.numerics.student import Student
from fdmix.prediction.held_out import past_errors

Sums = dict[Any, list[Any]]

#: The levels of the quantiles that give a forecast's mean absolute deviation.
DEVIATION_LEVELS = (np.arange(8) + 0.5) / 8

_PAST_CURVES = 60
_LARGEST = 3  # times the usual error, so that a wild reading or a holiday does not drown the rest
_BLUR = 0.04  # of the points, over which the share that does not cancel is smoothed
_DEGREES = 10  # of the t distribution of errors that partly cancel, whose tails are lighter


class MemberErrors(NamedTuple):
    """A member's expected and past errors, at its points or in its totals as a single point."""

    sizes: Floats  # (curve, point): the mean absolute deviation of the forecast
    past: Floats  # (curve, past curve, point): in units of their own, and 0 in gaps


class Member(NamedTuple):
    """What a sum needs to know of a detector, beside its forecast. A worker finds it."""

    labels: pd.Index  # of the past curves
    points: MemberErrors
    totals: MemberErrors | None
    lowest: float  # that a value can be

    @classmethod
    def of(
        cls, model: Any, found: Any, points: Floats, totals: Floats | None, rows: slice
    ) -> Member:
        """Find a model's errors. `points` and `totals` hold the mean, then the quantiles."""
        past, t = model.data[warm_up(len(model.data)) :][-_PAST_CURVES:], found.mean.t
        columns, lowest = np.searchsorted(past.t, t), -np.inf
        seen = np.arange(len(past.t)) < np.full((len(found.mean), 1), columns[0])
        if isinstance(found, Forecast):
            readings = state_of(found).partial.values
            seen, lowest = ~np.isnan(readings), state_of(found).bounds.lowest(readings).min()
        distinct, cutoffs = np.unique(list(map(cutoff_of, seen)), return_inverse=True)
        errors = np.array([past_errors(model, past, np.arange(len(past.t)) < c) for c in distinct])
        errors = errors[cutoffs][..., columns]
        if isinstance(found, Forecast) and state_of(found).are_in_a_row:
            errors = _at_each_lead(errors, state_of(found).distribution, rows.start or 0)
        errors = errors[rows]
        means = observed_mean(errors, 2)[..., None]
        of_totals = None if totals is None else _member_errors(totals[:, rows, None], means)
        of_points = _member_errors(points[:, rows], errors)
        return cls(past.curves, of_points, of_totals, float(lowest))


#: What a worker returns. The second is None unless quantiles of a sum are wanted.
ForecastAndMember = tuple[DetectorForecast, Member | None]


def _at_each_lead(errors: Floats, distribution: Distribution, first: int) -> Floats:
    """The errors of forecasts that start at each past curve, from those of one curve ahead.

    What members share, such as a level, adds up from curve to curve, and their noise does not.
    """
    usual = np.nan_to_num(observed_mean(np.abs(errors), 1)).max(0) + TINY
    standard = np.nan_to_num(errors / usual).clip(-_LARGEST, _LARGEST)
    in_turn = np.array([np.roll(each, first - lead, axis=0) for lead, each in enumerate(standard)])
    return distribution.accumulated(in_turn) * usual


def _mean_deviation(mean: Floats, quantiles: Floats) -> Floats:
    """The mean absolute deviation, from the quantiles at the `DEVIATION_LEVELS`.

    Whatever of the mean they miss lies further out, as for a rare count.
    """
    return np.abs(quantiles - mean).mean(0) + np.abs(quantiles.mean(0) - mean)


def _member_errors(found: Floats, past: Floats) -> MemberErrors:
    for _ in range(2):
        usual = observed_mean(np.abs(past), 1)[:, None]
        past = (past / (usual + TINY)).clip(-_LARGEST, _LARGEST)
    return MemberErrors(*map(np.nan_to_num, (_mean_deviation(found[0], found[1:]), past)))


def check_sums(
    sums: Any, detectors: Iterable[Any], named: Callable[[Any], Any] = lambda name: name
) -> Sums:
    """`named` gives the network's own name of a member."""
    if not isinstance(sums, Mapping | None):
        raise InputError('sums must map names to detectors, as in {"city": ["north", "south"]}.')
    known, found = set(detectors), {}
    for name, given in (sums or {}).items():
        members = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
        members = list(map(named, members))
        if name in known:
            raise InputError(f"The sum {name!r} has the name of a detector; give it another.")
        if unknown := [each for each in members if each not in known]:
            raise InputError(
                f"The sum {name!r} names {listing(map(repr, unknown))}, which the network does not "
                "have; see network.table for its detectors."
            )
        if not members or len(set(members)) < len(members):
            repeated = listing({repr(each) for each in members if members.count(each) > 1})
            raise InputError(
                f"The sum {name!r} has {repeated or 'no detector'}{' twice' * bool(repeated)}; "
                f"name each of its detectors once."
            )
        found[name] = members
    return found


def with_sums(
    found: Iterable[tuple[Any, ForecastAndMember]],
    sums: Sums,
    levels: Sequence[float],
) -> Iterator[tuple[Any, DetectorForecast]]:
    """The detectors' forecasts, and then the sums'. A sum that lacks a member's is NaN."""
    running = {name: _RunningSum(name, set(members), levels) for name, members in sums.items()}
    owners: dict[Any, list[_RunningSum]] = {}
    for name, members in sums.items():
        for member in members:
            owners.setdefault(member, []).append(running[name])
    for detector, (one, errors) in found:
        yield detector, one
        for each in owners.get(detector, ()):
            each.add(detector, one, errors)
    yield from (
        (name, each.result or _all_nan(each.first or one)) for name, each in running.items()
    )
    lacking = {name: each.waiting for name, each in running.items()}
    _warn(lacking, "is NaN, for want of a forecast of {}; mend that, or take it out of the sum")
    _warn(
        {name: each.dead - each.idle for name, each in running.items()},
        "includes a forecast of {}, which is dead or behind",
    )
    _warn(
        {name: each.dead & each.idle for name, each in running.items()},
        "counts {} as idle, at about zero, and is too low if that detector is dead and not shut",
    )
    _warn(
        {name: each.unseen for name, each in running.items()},
        "includes a forecast from no reading of {}",
    )


def _warn(members: Mapping[Any, set[Any]], what: str) -> None:
    said = [
        f"The sum {text.label(name)} {what.format(listing(sorted(map(text.label, own)), 20))}."
        for name, own in members.items()
        if own
    ]
    if said:
        more = f" So it is with {listing([k for k, own in members.items() if own][3:], 20)}." * (
            len(said) > 3
        )
        warn(" ".join(said[:3]) + more, FitWarning)


@dataclass
class _PooledErrors:
    """The members' past errors, scaled to their forecasts and added, over (curve, point)."""

    sizes: Any = 0.0
    added: Any = 0.0  # the sizes of all the errors
    by_date: dict[Any, Floats] = field(default_factory=dict)

    def add(self, member: Member, errors: MemberErrors) -> None:
        scaled = errors.sizes * errors.past.swapaxes(0, 1)
        self.sizes, self.added = self.sizes + errors.sizes, self.added + np.abs(scaled).sum(0)
        for label, each in zip(member.labels.tolist(), scaled, strict=True):
            self.by_date[label] = self.by_date.get(label, 0) + each

    def quantiles(self, found: Floats, levels: Sequence[float]) -> Floats:
        """The sum's quantiles, from the sums of the members' means and quantiles."""
        left = sum(np.abs(each) for each in self.by_date.values())
        known = 1.0 * (self.added > 0)
        share = blur(known * left / (self.added + TINY), _BLUR) / (blur(known, _BLUR) + TINY)
        share = np.where(known, share, 1).clip(0, 1)
        # As errors cancel, so do the members' own shapes, such as the skew of small counts.
        score = Student(_DEGREES).score_of
        usual = score(np.array(levels))[:, None, None] / _mean_deviation(
            np.zeros(()), score(DEVIATION_LEVELS)
        )
        return found[0] + share * (
            share**2 * (found[1:] - found[0]) + (1 - share**2) * usual * self.sizes
        )


@dataclass
class _RunningSum:
    """One sum, while its members' forecasts come in."""

    name: Any
    waiting: set[Any]
    levels: Sequence[float]
    first: DetectorForecast | None = None  # which holds the running sums
    result: DetectorForecast | None = None
    unseen: set[Any] = field(default_factory=set)
    dead: set[Any] = field(default_factory=set)
    idle: set[Any] = field(default_factory=set)
    lowest: float = 0.0
    points: _PooledErrors = field(default_factory=_PooledErrors)
    totals: _PooledErrors = field(default_factory=_PooledErrors)

    def add(self, detector: Any, one: DetectorForecast, member: Member | None) -> None:
        if self.first is not None and (unlike := _difference(self.first, one, detector)):
            warn(f"In the sum {self.name!r}, {unlike}", FitWarning)
            return
        self.waiting.remove(detector)
        one = one._replace(points=np.nan_to_num(one.points))  # a member that is closed adds nothing
        for names, holds in (
            (self.unseen, one.unseen),
            (self.dead, one.dead),
            (self.idle, one.idle),
        ):
            names.update([detector] * holds)
        if (first := self.first) is not None:
            first = first._replace(
                points=first.points + one.points,
                totals=None if first.totals is None else first.totals + one.totals,
                unusual=first.unusual | one.unusual,
                dead=first.dead or one.dead,
            )
        self.first = first or one
        if member is not None:
            self.lowest += member.lowest
            self.points.add(member, member.points)
            if member.totals is not None:
                self.totals.add(member, member.totals)
        if not self.waiting:
            self.result = self._finished(self.first)
            self.points, self.totals = _PooledErrors(), _PooledErrors()

    def _finished(self, whole: DetectorForecast) -> DetectorForecast:
        if not self.levels:
            return whole
        points = self.points.quantiles(whole.points, self.levels).clip(self.lowest)
        whole = whole._replace(points=np.r_[whole.points[:1], points])
        if whole.totals is None:
            return whole
        totals = self.totals.quantiles(whole.totals[..., None], self.levels)[..., 0]
        return whole._replace(
            totals=np.r_[whole.totals[:1], totals.clip(0 if self.lowest >= 0 else -np.inf)]
        )


def _difference(first: DetectorForecast, other: DetectorForecast, detector: Any) -> str:
    """Why two forecasts cannot be added, if so."""
    if not grids.same_grid(first.t, other.t):
        return (
            f"{detector!r} has {text.grid(other.t, other.t_name)} and the others "
            f"{text.grid(first.t, first.t_name)}; fit them on one grid."
        )
    dated = all(each.curves.dtype.kind == "M" for each in (first, other))
    if len(first.curves) != len(other.curves) or (dated and not first.curves.equals(other.curves)):
        return (
            f"{detector!r} has a forecast of {listing(map(text.label, other.curves), 3)} and the "
            f"others of {listing(map(text.label, first.curves), 3)}; add only detectors that keep "
            "one calendar."
        )
    return ""


def _all_nan(like: DetectorForecast) -> DetectorForecast:
    totals = None if like.totals is None else like.totals * np.nan
    unusual = like.unusual & False
    return like._replace(points=like.points * np.nan, totals=totals, unusual=unusual, dead=True)
