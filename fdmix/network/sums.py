"""Sums over detectors, added up as their forecasts come.

Adding the members' limits is right if their errors move as one. Errors that partly cancel need
less, and past errors tell how much: scale each member's to its forecast, add them date by date, and
compare the size of that sum with the sum of their sizes. So nothing is kept for a pair of
detectors.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdmix.display import text
from fdmix.errors import FitWarning, InputError, listing, warn
from fdmix.network.members import LADDER, Errors, Member, mean_deviation
from fdmix.network.tasks import Predicted
from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.frequencies import blur
from fdmix.numerics.student import Student

Sums = dict[Any, list[Any]]

_BLUR = 0.04  # of the points, over which the share that does not cancel is smoothed
_DEGREES = 10  # of the t distribution of errors that partly cancel, whose tails are lighter


def check_sums(sums: Any, detectors: Iterable[Any]) -> Sums:
    if not isinstance(sums, Mapping | None):
        raise InputError('sums must map names to detectors, as in {"city": ["north", "south"]}.')
    known, found = set(detectors), {}
    for name, given in (sums or {}).items():
        members = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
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
    found: Iterable[tuple[Any, Predicted]], sums: Sums, levels: Sequence[float], dead: set[Any]
) -> Iterator[tuple[Any, Predicted]]:
    """The detectors, and then the sums. One that lacks a member's forecast is NaN."""
    running = {name: _Sum(name, set(members), levels) for name, members in sums.items()}
    owners: dict[Any, list[_Sum]] = {}
    for name, members in sums.items():
        for member in members:
            owners.setdefault(member, []).append(running[name])
    for detector, one in found:
        yield detector, one._replace(member=None)
        for each in owners.get(detector, ()):
            each.add(detector, one)
    yield from (
        (name, each.result or _unknown(each.first or one)) for name, each in running.items()
    )
    lacking = {name: each.waiting for name, each in running.items()}
    _warn(lacking, "is NaN, for want of a forecast of {}; mend that, or take it out of the sum")
    _warn(
        {name: dead.intersection(own) for name, own in sums.items()},
        "includes a forecast of {}, which is dead or behind",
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
class _Cancelling:
    """The members' past errors, each in the size of its forecast's. All are over (curve, point)."""

    sizes: Any = 0.0
    added: Any = 0.0  # the sizes of all the errors
    by_date: dict[Any, Floats] = field(default_factory=dict)

    def add(self, member: Member, errors: Errors) -> None:
        scaled = errors.sizes * errors.past[member.cutoffs].swapaxes(0, 1)
        self.sizes, self.added = self.sizes + errors.sizes, self.added + np.abs(scaled).sum(0)
        for label, each in zip(member.labels.tolist(), scaled, strict=True):
            self.by_date[label] = self.by_date.get(label, 0) + each

    def quantiles(self, found: Floats, levels: Sequence[float]) -> Floats:
        """From the sums of the members' means and quantiles."""
        left = sum(np.abs(each) for each in self.by_date.values())
        known = 1.0 * (self.added > 0)
        share = blur(known * left / (self.added + TINY), _BLUR) / (blur(known, _BLUR) + TINY)
        share = np.where(known, share, 1).clip(0, 1)
        # As errors cancel, so do the members' own shapes, such as the skew of small counts.
        score = Student(_DEGREES).score_of
        usual = score(np.array(levels))[:, None, None] / mean_deviation(np.zeros(()), score(LADDER))
        return found[0] + share * (
            share**2 * (found[1:] - found[0]) + (1 - share**2) * usual * self.sizes
        )


@dataclass
class _Sum:
    name: Any
    waiting: set[Any]
    levels: Sequence[float]
    first: Predicted | None = None  # which holds the running sums
    result: Predicted | None = None
    unseen: set[Any] = field(default_factory=set)
    lowest: float = 0.0
    points: _Cancelling = field(default_factory=_Cancelling)
    totals: _Cancelling = field(default_factory=_Cancelling)

    def add(self, detector: Any, one: Predicted) -> None:
        self.waiting.remove(detector)
        self.unseen |= {detector} if one.unseen else set()
        if (first := self.first) is not None:
            _check_alike(first, one, self.name, detector)
            totals = None if first.totals is None else first.totals + one.totals
            first = first._replace(
                points=first.points + one.points, totals=totals, unusual=first.unusual | one.unusual
            )
        self.first = first or one._replace(member=None)
        if (member := one.member) is not None:
            self.lowest += member.lowest
            self.points.add(member, member.points)
            if member.totals is not None:
                self.totals.add(member, member.totals)
        if not self.waiting:
            self.result = self._finished(self.first)
            self.points, self.totals = _Cancelling(), _Cancelling()

    def _finished(self, whole: Predicted) -> Predicted:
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


def _check_alike(first: Predicted, other: Predicted, name: Any, detector: Any) -> None:
    if not grids.same_grid(first.t, other.t):
        raise InputError(
            f"In the sum {name!r}, {detector!r} has {text.grid(other.t, other.t_name)} and the "
            f"others {text.grid(first.t, first.t_name)}; fit them on one grid."
        )
    dated = all(each.curves.dtype.kind == "M" for each in (first, other))
    if len(first.curves) != len(other.curves) or (dated and not first.curves.equals(other.curves)):
        raise InputError(
            f"In the sum {name!r}, {detector!r} has a forecast of "
            f"{listing(map(text.label, other.curves), 3)} and the others of "
            f"{listing(map(text.label, first.curves), 3)}; add only detectors that keep one "
            f"calendar."
        )


def _unknown(like: Predicted) -> Predicted:
    totals = None if like.totals is None else like.totals * np.nan
    return like._replace(points=like.points * np.nan, totals=totals, unusual=like.unusual & False)
