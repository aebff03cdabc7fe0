"""The design: ask terms for their features, check those, and put them on one scale."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.container import blanked
from fdmix.data.fdata import FData
from fdmix.data.validation import as_floats
from fdmix.errors import InputError, check_count, check_range, name_of
from fdmix.expectation.protocols import Term
from fdmix.numerics.arrays import Floats, Integers, Mask, observed_mean
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.kalman import StateEquation

MOST_RUN = 14  # curves that may be asked to confirm a step
MOST_FEATURES = 400


def term_name(term: Term) -> str:
    return str(getattr(term, "name", None) or name_of(term))


def check_terms(terms: Any) -> tuple[Term, ...]:
    if isinstance(terms, str) or not np.iterable(terms):
        raise InputError(f"terms={terms!r:.60} must be a list, such as [fm.terms.Effect()].")
    for term in (terms := tuple(terms)):
        if isinstance(term, type):
            raise InputError(f"terms takes instances; write {name_of(term)}().")
        if not isinstance(term, Term):
            raise InputError(f"{term!r:.60} has no features method; see fm.Term and fm.terms.")
        check_range(f"The half-life of {term_name(term)}", half_life_of(term), least=0.01)
        check_count("restart_after", getattr(term, "restart_after", 2), least=2, most=MOST_RUN)
    return terms


def half_life_of(term: Term) -> float:
    return getattr(term, "half_life", math.inf)


def needs_dates(term: Term) -> bool:
    return half_life_of(term) < math.inf or hasattr(term, "carry") or hasattr(term, "restart_after")


def groups_of(term: Term, count: int) -> Integers:
    return np.broadcast_to(getattr(term, "groups", 0), count)


def prepare(term: Term, x: FData) -> Term:
    return term.prepared(x) if hasattr(term, "prepared") else term


def features_of(term: Term, x: FData, past: FData) -> Floats:
    """Over (curve, feature) or (curve, feature, point), for curves that are `blanked`."""
    found = term.features(x, past)
    if type(found) is not np.ndarray or found.dtype != float:
        found = as_floats(found, f"The features of {term_name(term)}")
    found = found[:, None] if found.ndim == 1 else found
    if found.shape[:1] + found.shape[2:] != x.values.shape[: max(found.ndim - 1, 1)]:
        raise InputError(
            f"{term_name(term)} returned the shape {found.shape}; it must be ({len(x)}, features) "
            f"or ({len(x)}, features, {len(x.t)})."
        )
    if np.count_nonzero(np.isinf(found)):
        raise InputError(f"{term_name(term)} returned infinity; give NaN for what is not known.")
    return found


class Design(NamedTuple):
    """The terms' features of some curves, centred and scaled."""

    by_curve: Floats  # (curve, feature), of which the first is a constant
    by_point: Floats  # (curve, feature, point)
    known: Mask  # (curve, feature) of those by point
    absent: Mask  # (curve, term): whether any of its features is not known

    def of_rows(self, rows: Any) -> Design:
        return Design(*(each[rows] for each in self))


@dataclass(frozen=True, eq=False)
class DesignInfo:
    """Prepared terms, and for each of their features its term, centre and scale."""

    terms: tuple[Term, ...]
    owners: Integers
    pointwise: Mask
    centres: Floats
    scales: Floats
    #: (feature, point): the mean curve of each feature by point, which is taken off in place of its
    #: centre. So what was the same on every training curve has no slope. Older files have none.
    profiles: Floats | None = None

    @classmethod
    def fit(cls, terms: Sequence[Term], x: FData) -> tuple[DesignInfo, Design]:
        terms, blank = tuple(prepare(term, x) for term in terms), blanked(x)
        found, rows = [features_of(term, blank, x) for term in terms], []
        profiles = [np.empty((0, len(x.t)))]
        if (count := sum(each.shape[1] for each in found)) > MOST_FEATURES:
            raise InputError(
                f"The terms have {count} features, and the limit is {MOST_FEATURES}; use fewer."
            )
        for owner, (term, features) in enumerate(zip(terms, found, strict=True)):
            pointwise = features.ndim == 3
            if pointwise and half_life_of(term) < math.inf:
                raise InputError(
                    f"{term_name(term)} has features by point, whose coefficients cannot drift; "
                    "remove its half_life."
                )
            if features.shape[1] == 0:
                continue
            flat = np.moveaxis(features, 1, -1).reshape(-1, features.shape[1])
            # A coefficient that drifts or restarts needs its feature as it is, even a constant.
            moves = half_life_of(term) < math.inf or hasattr(term, "restart_after")
            centres = np.nan_to_num(observed_mean(flat)) * (not moves)
            squares = np.nan_to_num(observed_mean((flat - centres) ** 2))
            squares *= squares > 1e-24 * centres**2  # only rounding varies
            # Features that are shrunk alike share a scale, so they keep their relative sizes.
            groups = groups_of(term, len(squares))
            scales = np.sqrt(np.bincount(groups, squares)[groups])
            if pointwise and hasattr(term, "groups"):
                scales *= (squares > 0) / np.sqrt(np.bincount(groups)[groups])
            elif pointwise:
                scales = np.sqrt(squares)
            if pointwise:
                means = observed_mean(features.reshape(len(x), -1)).reshape(features.shape[1:])
                profiles.append(np.nan_to_num(bridge_gaps(x.t, means)))
            if getattr(term, "in_data_units", False):  # a slope of 1 must lie well within its prior
                scales[:] = np.nanstd(x.values - observed_mean(x.values)) / 2
            # Nothing can be learnt of a feature that never varied, so it is scaled to 0.
            rows += [
                (owner, pointwise, c, s or np.inf) for c, s in zip(centres, scales, strict=True)
            ]
        owners, kinds, centres, scales = np.array(rows, dtype=float).reshape(-1, 4).T
        info = cls(
            terms,
            owners.astype(int),
            kinds.astype(bool),
            centres.copy(),
            scales.copy(),
            np.vstack(profiles),
        )
        return info, info._standard(found, x)

    @cached_property
    def curve_owners(self) -> Integers:
        """The term of each feature by curve. The constant has none, which is -1."""
        return np.r_[-1, self.owners[~self.pointwise]]

    @property
    def half_lives(self) -> Floats:
        """The half-life of each feature by curve's term."""
        return np.array([*map(half_life_of, self.terms), math.inf])[self.curve_owners]

    def equation(self, variances: Floats) -> StateEquation:
        """How the coefficients move, if they have these variances."""
        half_lives, seconds = self.half_lives, []
        for j, term in enumerate(self.terms):
            if hasattr(term, "slope_half_life"):
                seconds.append(np.flatnonzero(self.curve_owners == j)[1])
                half_lives[seconds[-1]] = term.slope_half_life
        return StateEquation(half_lives, variances, tuple(seconds))

    @cached_property
    def point_owners(self) -> Integers:
        return self.owners[self.pointwise]

    @cached_property
    def groups(self) -> Integers:
        """Features with one number share a variance: by default, all those of a term."""
        own = [groups_of(term, np.sum(self.owners == j)) for j, term in enumerate(self.terms)]
        return MOST_FEATURES * self.owners + np.concatenate([np.empty(0, dtype=int), *own])

    @property
    def curve_groups(self) -> Integers:
        return np.r_[-1, self.groups[~self.pointwise]]

    @property
    def point_groups(self) -> Integers:
        return self.groups[self.pointwise]

    def design(self, x: FData, past: FData) -> Design:
        blank = blanked(x)
        return self._standard([features_of(term, blank, past) for term in self.terms], x)

    def _standard(self, found: list[Floats], x: FData) -> Design:
        by_curve = np.concatenate([np.ones((len(x), 1)), *(f for f in found if f.ndim == 2)], 1)
        none = np.empty((len(x), 0, len(x.t)))
        by_point = np.concatenate([none, *(f for f in found if f.ndim == 3)], 1)
        if (by_curve.shape[1], by_point.shape[1]) != (
            len(self.curve_owners),
            len(self.point_owners),
        ):
            raise InputError(
                "A term gave another number of features than in training; fix them in its "
                "prepared method."
            )
        centres, scales = self._by_curve
        by_curve, unknown = (by_curve - centres) / scales, np.empty((len(x), 0), dtype=bool)
        by_curve[missing := np.isnan(by_curve)] = 0
        if by_point.shape[1]:
            by_point -= (
                self.centres[self.pointwise, None] if self.profiles is None else self.profiles
            )
            by_point /= self.scales[self.pointwise, None]
            if np.isnan(by_point).any():
                by_point = bridge_gaps(x.t, by_point.reshape(-1, len(x.t))).reshape(by_point.shape)
            by_point[unknown := np.isnan(by_point[..., 0])] = 0
        absent = np.concatenate([missing, unknown], axis=1) @ self._owned
        return Design(by_curve, by_point, ~unknown, absent)

    @cached_property
    def _by_curve(self) -> tuple[Floats, Floats]:
        """The centres and the scales, with those of the constant."""
        return np.r_[0, self.centres[~self.pointwise]], np.r_[1, self.scales[~self.pointwise]]

    @cached_property
    def _owned(self) -> Mask:
        """Over (feature, term), with the features by curve first."""
        return np.r_[self.curve_owners, self.point_owners][:, None] == np.arange(len(self.terms))
