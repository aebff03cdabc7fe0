"""The chance that a day is idle, from its covariates and the days before it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdmix.data import calendar
from fdmix.data.calendar import Timeline
from fdmix.data.fdata import FData
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.prediction.default.prior import ABSENT, Categories

_COINCIDENCE = 0.01  # a level is shut if all its curves are idle, and chance would so seldom do it
_LONGEST_BREAK = 5  # idle days in a row that can be part of a weekly routine
_PENALTIES = (1000.0, 1.0, 0.02)  # for no effect, a moderate one, and one that all but decides


class Memory(NamedTuple):
    """What is kept of the days so far, in each of several draws. Shut days leave no trace."""

    yesterday: Mask
    off: Mask  # the state of the latest day, but for those that were idle by the weekly routine
    routine: Mask  # (weekday, draw): whether it was idle when it last came, long spells apart
    pending: Mask  # the routine, should the present spell prove short
    spell: Integers  # idle days in a row

    @classmethod
    def blank(cls) -> Memory:
        never, week = np.zeros(1, dtype=bool), np.zeros((7, 1), dtype=bool)
        return cls(never, never, week, week, np.zeros(1, dtype=int))

    def features(self, weekday: int) -> Floats:
        """Over (feature, draw)."""
        return np.array([self.yesterday, self.off, self.routine[weekday]], dtype=float)

    def after(self, idle: Mask, weekday: int) -> Memory:
        today = (np.arange(7) == weekday)[:, None]
        ended = np.where(self.spell <= _LONGEST_BREAK, self.pending, self.routine) & ~today
        return Memory(
            yesterday=idle,
            off=idle & (self.off | ~self.routine[weekday]),
            routine=np.where(idle, self.routine, ended),
            pending=np.where(idle, self.pending | today, ended),
            spell=(self.spell + 1) * idle,
        )


class Days(NamedTuple):
    """What is known of some days in advance."""

    shut: Mask
    weekdays: Integers  # -1 where curves are not days, so that they have no routine
    indicators: Floats  # (curve, level), and NaN for a covariate that is not given

    @classmethod
    def of(cls, x: FData, categories: Categories, shut_levels: Mask | None = None) -> Days:
        columns = [np.empty((len(x), 0))]
        for codes, levels in zip(categories.codes(x), categories.levels.values(), strict=True):
            own = codes[:, None] == np.arange(len(levels))
            columns.append(np.where(codes[:, None] == ABSENT, np.nan, own))
        indicators = np.hstack(columns)
        shut = indicators[:, slice(0) if shut_levels is None else shut_levels] == 1
        dates, weekdays = calendar.days_of(x.curves), np.full(len(x), -1)
        if dates is not None and calendar.are_days(dates):
            weekdays = calendar.weekday_numbers(dates)
        return cls(shut.any(1), weekdays, indicators)


@dataclass(frozen=True, eq=False)
class Chain:
    """Some levels of the covariates are always idle. A logit gives the chance of other days."""

    categories: Categories
    shut_levels: Mask  # (level,), of all covariates in turn
    centres: Floats  # (level,): their shares, which stand in for a covariate that is not given
    coefficients: Floats  # the intercept, the levels and the memory's features

    def days(self, x: FData) -> Days:
        return Days.of(x, self.categories, self.shut_levels)

    def chance(self, days: Days, row: int, memory: Memory) -> Floats:
        """For each of the memory's draws."""
        if days.shut[row]:
            return np.ones(len(memory.off))
        own = np.r_[1, np.nan_to_num(days.indicators[row] - self.centres)]
        by_calendar, by_memory = np.split(self.coefficients, [len(own)])
        return _logistic(own @ by_calendar + by_memory @ memory.features(days.weekdays[row]))

    def always_idle(self) -> list[tuple[str, Any]]:
        """The shut levels, each with the name of its covariate."""
        pairs = ((name, level) for name, own in self.categories.levels.items() for level in own)
        return list(itertools.compress(pairs, self.shut_levels))


class ChainFit(NamedTuple):
    """A chain, and how well it foresees the idle days."""

    chain: Chain
    foreseen: float  # the mean chance that the idle days get when each is held out


def estimate(x: FData, states: Floats, covariates: Sequence[str]) -> ChainFit:
    """From curves in order of date, if they have dates."""
    categories = Categories.of(x, covariates)
    shut_levels = _shut_levels(Days.of(x, categories).indicators, states)
    days = Days.of(x, categories, shut_levels)
    rows = np.flatnonzero(~days.shut & ~np.isnan(states))
    memories = remembered(x, days, states)
    if Timeline.of(x.curves) is not None and len(rows) > 4 * 7:
        rows = rows[7:]  # the first week has no routine to go by
    centres = np.nan_to_num(days.indicators[rows]).mean(0)
    features = np.hstack([memories[row].features(days.weekdays[row]) for row in rows]).T
    design = np.c_[np.ones(len(rows)), np.nan_to_num(days.indicators[rows] - centres), features]
    fits = (
        _logit(design, states[rows], np.repeat(each, [1, len(centres), features.shape[1]]))
        for each in itertools.product(_PENALTIES[-1:], _PENALTIES, _PENALTIES)
    )
    best = max(fits, key=lambda fit: fit.evidence)
    foreseen = (days.shut.sum() + best.held_out @ states[rows]) / np.nansum(states)
    return ChainFit(Chain(categories, shut_levels, centres, best.coefficients), float(foreseen))


def remembered(x: FData, days: Days, states: Floats) -> list[Memory]:
    """The memory before each curve, and after the last. Undated curves leave none."""
    memories, dated = [Memory.blank()], Timeline.of(x.curves) is not None
    for state, shut, weekday in zip(states, days.shut, days.weekdays, strict=True):
        memory = memories[-1]
        if dated and not shut and not np.isnan(state):
            memory = memory.after(np.array([state == 1]), weekday)
        memories.append(memory)
    return memories


def _shut_levels(indicators: Floats, states: Floats) -> Mask:
    shut, left = np.zeros(indicators.shape[1], dtype=bool), ~np.isnan(states)
    for level in np.argsort(-np.nansum(indicators, axis=0), kind="stable"):
        own = left & (indicators[:, level] == 1)
        if own.any() and states[own].all():
            others = states[left & ~own]
            shut[level] = ((others.sum() + 1) / (len(others) + 2)) ** own.sum() < _COINCIDENCE
            left &= ~(own & shut[level])
    return shut


class _Logit(NamedTuple):
    """A penalised logistic regression."""

    coefficients: Floats
    evidence: float  # the log marginal likelihood, by Laplace's approximation
    held_out: Floats  # each row's chance, one Newton step towards the fit without it


def _logit(design: Floats, outcomes: Floats, penalties: Floats) -> _Logit:
    def loss(coefficients: Floats) -> float:
        odds = design @ coefficients
        return np.logaddexp(0, odds).sum() - outcomes @ odds + penalties @ coefficients**2 / 2

    coefficients = np.zeros(len(penalties))
    for _ in range(50):
        chances = _logistic(design @ coefficients)
        weights = chances * (1 - chances)
        hessian = (design.T * weights) @ design + np.diag(penalties)
        gradient = design.T @ (chances - outcomes) + penalties * coefficients
        step, current = np.linalg.solve(hessian, gradient), loss(coefficients)
        if gradient @ step < 1e-8:
            break
        while loss(coefficients - step) > current:
            step /= 2
        coefficients = coefficients - step
    evidence = (np.log(penalties).sum() - np.linalg.slogdet(hessian)[1]) / 2 - current
    variances = (design * np.linalg.solve(hessian, design.T).T).sum(1)
    pull = variances * (outcomes - chances) / (1 - weights * variances)
    return _Logit(coefficients, evidence, _logistic(design @ coefficients - pull))


def _logistic(log_odds: Floats) -> Floats:
    return np.exp(-np.logaddexp(0, -log_odds))
