"""The idle days of a series: which they were, what they look like, and when more will come."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.calendar import HOLIDAY, Timeline
from fdmix.data.container import like
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import held_warnings, listing
from fdmix.expectation.choice import choose_covariates
from fdmix.forecast.new_curves import MOST_CURVES, with_holidays
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, column_quantiles, observed_mean
from fdmix.prediction.idle.chain import Chain, Days, Memory, estimate, remembered
from fdmix.prediction.options import MixtureOptions, screen_rules
from fdmix.screening import LEAST_CURVES, screen_training

QUIET = 0.1  # of a typical active curve's activity

_LEAST_IDLE = 3  # curves, since one or two are accidents
_CUTS = (QUIET, 0.03, 0.001)  # the lower ones serve where some active days are slack too
_SHAPE = 0.05  # of the active curves' deviation along the day; a quiet Sunday's traffic has more
_VALLEY = 3  # times the cut: were quiet curves only a tail, many would lie between the two
_STRAYS = 0.1  # the most curves in the valley, for each idle one

_FORESEEN = 0.1  # with a lower held-out chance, idle days are scattered faults
_LONGEST_FAULT = 14  # curves; a longer spell is a closure
_CERTAIN = 0.02  # a chance so near to 0 or 1 is taken for that
_EXAMPLES = 40  # the latest idle curves, which stand for those to come
_DRAWS = 1000  # of the states of days in a row
_FADING = 8  # the power by which an active curve above the idle ones' limit counts as that quiet


@dataclass(frozen=True, eq=False)
class Split:
    """Tells idle curves from active ones.

    A curve's activity is its sum above the floor, as a share of a typical active curve's.
    """

    floor: float
    profile: Floats  # (point,): the mean active curve, above the floor
    cut: float  # the most activity of an idle curve

    @classmethod
    def of(cls, values: Floats) -> Split | None:
        """None unless the quietest curves are a kind of their own."""
        if len(values) < _LEAST_IDLE + LEAST_CURVES:
            return None
        floor = np.sort(column_quantiles(values.T, 0.25))[_LEAST_IDLE - 1]
        heights = np.nan_to_num(observed_mean(values, 1) - floor)
        busy = heights > max(QUIET * np.sort(heights)[-LEAST_CURVES], 0)
        if not busy.any():
            return None
        typical = np.median(heights[busy])
        is_error_code = floor < -abs(floor + typical)
        if is_error_code or np.sum(np.abs(heights) <= QUIET * typical) < _LEAST_IDLE:
            return None
        profile = np.nan_to_num(observed_mean(values[busy]) - floor).clip(0)
        profile *= typical / (profile.mean() + TINY)
        splits = (cls(float(floor), profile, cut) for cut in _CUTS)
        return next((split for split in splits if split._divides(values)), None)

    def states(self, values: Floats) -> Floats:
        """1 for an idle curve, 0 for an active one, and NaN if too little of it is seen."""
        activity = self._activity(values)
        return np.where(np.isnan(activity), np.nan, activity <= self.cut)

    def _activity(self, values: Floats) -> Floats:
        usual = ~np.isnan(values) @ self.profile
        usual[usual <= QUIET * self.profile.sum()] = np.nan
        return np.abs(np.nansum(values - self.floor, axis=1)) / usual

    def _divides(self, values: Floats) -> bool:
        activity = self._activity(values)
        idle, active = values[activity <= self.cut], values[activity > self.cut]
        if len(idle) < _LEAST_IDLE or len(active) < LEAST_CURVES:
            return False
        in_valley = np.sum((activity > self.cut) & (activity <= _VALLEY * self.cut))
        return bool(
            in_valley <= _STRAYS * len(idle)
            and _is_shapeless(idle, active)
            and _quiet_by_chance(idle, active) < QUIET * len(idle) / len(values)
        )


def _is_shapeless(idle: Floats, active: Floats) -> bool:
    """Curves that keep their shape at a lower level are not idle."""
    own, usual = (column_quantiles(each, 0.5) for each in (idle, active))
    noise = np.nanvar(idle - own, axis=1).mean()
    by_noise = 3 * noise / len(idle)  # twice the variance of a median
    return bool(np.nanvar(own) - by_noise <= _SHAPE**2 * np.nanvar(usual))


def _quiet_by_chance(idle: Floats, active: Floats) -> float:
    """How often independent points would make a whole curve quiet, as rare events do."""
    quiet = np.where(np.isnan(active), np.nan, active <= np.nanquantile(idle, 0.99))
    return float(np.nanprod(observed_mean(quiet)))


class Outlook(NamedTuple):
    """How likely some curves are to be idle."""

    chances: Floats  # (curve,): of being idle
    states: Mask | None = None  # (curve, draw), if the curves are in a row


class _Step(NamedTuple):
    """One simulated day."""

    memory: Memory  # before the day
    chance: float
    states: Mask


@dataclass(frozen=True, eq=False)
class IdleDays:
    """A model's curves, the `split` that tells which are idle, and the `chain` that foresees it."""

    data: FData  # all of the model's curves, with their holidays
    holidays: str | None
    split: Split
    chain: Chain

    @classmethod
    def find(cls, x: FData, options: MixtureOptions, since: int = 0) -> IdleDays | None:
        """None unless idle curves are frequent or predictable, and one is in the rows `since`."""
        if (split := Split.of(x.values)) is None or not (split.states(x.values[since:]) == 1).any():
            return None
        x = with_holidays(x, options.holidays)
        with held_warnings():  # the recipe gives them
            covariates = choose_covariates(x, options.covariates)[0]
        if options.holidays is not None and HOLIDAY not in covariates:
            covariates.append(HOLIDAY)
        past = x[_order(x)]
        chain, foreseen = estimate(past, split.states(past.values), covariates)
        found = cls(x, options.holidays, split, chain)
        return None if foreseen < _FORESEEN or found._is_mended_fault(options) else found

    def extended(self, x: FData) -> IdleDays:
        """For the same curves and later ones. What counts as idle stays as it was."""
        past = x[_order(x)]
        chain, _ = estimate(past, self.split.states(past.values), [*self.chain.categories.levels])
        return IdleDays(x, self.holidays, self.split, chain)

    @cached_property
    def rows(self) -> Mask:
        """Which curves of `data` are idle."""
        return self._states == 1

    @cached_property
    def shut(self) -> Mask:
        """Which of them are idle by a rule, such as every Sunday."""
        return self.rows & self.chain.days(self.data).shut

    @cached_property
    def mean(self) -> Floats:
        found = observed_mean(self._examples)
        return np.where(np.isnan(found), np.nanmean(found), found)

    @cached_property
    def errors(self) -> Floats:
        """Over (draw, point). If idle curves are few, each point borrows from its neighbours."""
        count = len(self._examples)
        errors = np.nan_to_num(self._examples - self.mean) * np.sqrt((count + 1) / (count - 1))
        return np.vstack([np.roll(errors, shift, 1) for shift in range(-(-_EXAMPLES // count))])

    def describe(self) -> str:
        labels = self.data.curves[self.rows]
        words = f"{text.count(len(labels), 'curve')} at about {self.mean.mean():.3g}"
        if isinstance(labels, pd.DatetimeIndex):
            words += f", last on {text.label(labels.max())}"
        if shut := [f"{name} = {text.label(level)}" for name, level in self.chain.always_idle()]:
            words += f"; always when {listing(shut)}"
        return words

    def each(self, x: FData) -> Outlook:
        """Each curve from its own readings, and from the model's curves before its date."""
        days, ratios = self.chain.days(x), self._likelihood_ratios(x.values)
        priors = (self.chain.chance(days, *each).mean() for each in enumerate(self._before(x)))
        return Outlook(_posterior(np.fromiter(priors, float), ratios))

    def in_a_row(self, x: FData) -> Outlook:
        """Curves that follow the model's last, and each other."""
        _, chances, states = zip(
            *self._simulate(self.chain.days(x), self._likelihood_ratios(x.values)), strict=True
        )
        return Outlook(np.array(chances), np.array(states))

    def _simulate(self, days: Days, ratios: Floats) -> Iterator[_Step]:
        rng, memory = np.random.default_rng(0), self._memories[-1]
        for row, ratio in enumerate(ratios):
            chances = _posterior(self.chain.chance(days, row, memory), ratio)
            states = (rng.permutation(_DRAWS) + 0.5) / _DRAWS < chances
            yield _Step(memory, float(chances.mean()), states)
            if self._timeline is not None and not days.shut[row]:
                memory = memory.after(states, days.weekdays[row])

    def _before(self, x: FData) -> list[Memory]:
        """The memory before each curve. Days between the model's last and it are simulated."""
        if (timeline := self._timeline) is None:
            return [self._memories[-1]] * len(x)
        seen, positions = (
            np.sort(timeline.positions(self.data.curves)),
            timeline.positions(x.curves, undated=1),
        )
        leads = np.ceil(positions).clip(1, MOST_CURVES).astype(int)
        dates = timeline.following(timeline.origin, leads.max())
        between = like(self.data, np.full((len(dates), len(self.data.t)), np.nan), dates)
        days = self.chain.days(with_holidays(between, self.holidays))
        later = [step.memory for step in self._simulate(days, np.ones(len(dates)))]
        return [
            self._memories[row] if row < len(seen) else later[lead - 1]
            for row, lead in zip(np.searchsorted(seen, positions), leads, strict=True)
        ]

    def _likelihood_ratios(self, values: Floats) -> Floats:
        """The share of active curves that are as quiet as each, or infinity if it is not quiet."""
        ratios, departures = np.ones(len(values)), values - self.mean
        for row in np.flatnonzero(~np.isnan(values).all(1)):
            seen = ~np.isnan(values[row])
            active = np.abs(observed_mean(self._active[:, seen], 1))
            active = active[~np.isnan(active)]
            noise = 2 * np.abs(self.errors[:, seen].mean(1)).max()
            limit = max(noise, self.split.cut * np.median(active) if len(active) else 0) + TINY
            if abs(departures[row, seen].mean()) > limit:
                ratios[row] = np.inf
            elif len(active):
                ratios[row] = np.mean((limit / np.maximum(active, limit)) ** _FADING)
        return ratios

    def _is_mended_fault(self, options: MixtureOptions) -> bool:
        """One short spell that is over stays a fault, if the screen leaves all of it out."""
        places = np.flatnonzero(self.rows[_order(self.data)])
        one_short_spell = np.ptp(places) < len(places) <= _LONGEST_FAULT
        if self.shut.any() or not one_short_spell or places[-1] == len(self.data) - 1:
            return False
        screened = screen_training(self.data, screen_rules(self.data, options))
        return not self.rows[screened.kept].any()

    @cached_property
    def _states(self) -> Floats:
        return self.split.states(self.data.values)

    @cached_property
    def _timeline(self) -> Timeline | None:
        return Timeline.of(self.data.curves)

    @cached_property
    def _memories(self) -> list[Memory]:
        order = _order(self.data)
        past = self.data[order]
        return remembered(past, self.chain.days(past), self._states[order])

    @cached_property
    def _examples(self) -> Floats:
        order = _order(self.data)
        return self.data.values[order[self.rows[order]][-_EXAMPLES:]]

    @cached_property
    def _active(self) -> Floats:
        """The active curves, less the idle ones' mean."""
        return self.data.values[self._states == 0] - self.mean


def _order(x: FData) -> Integers:
    dated = isinstance(x.curves, pd.DatetimeIndex) or Timeline.of(x.curves) is not None
    return np.argsort(x.curves.values, kind="stable") if dated else np.arange(len(x))


def _posterior(priors: Floats, ratios: Floats) -> Floats:
    quiet = np.isfinite(ratios)
    chances = quiet * priors / (priors + (1 - priors) * np.where(quiet, ratios, 1) + TINY)
    return np.where(np.minimum(chances, 1 - chances) < _CERTAIN, chances.round(), chances)
