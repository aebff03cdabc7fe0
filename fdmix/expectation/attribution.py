"""What each term or covariate adds to the expected curves: for summaries, plots and `explain`.

It also tells how much is lost when a covariate is not known.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdmix.data.fdata import FData, concat
from fdmix.data.joining import conformed
from fdmix.expectation.design import MOST_RUN, Design, DesignInfo, needs_dates, term_name
from fdmix.expectation.filter import FilterState, Signal, carried_share
from fdmix.expectation.gains import Gains, follow_directly, past_gains, replay
from fdmix.expectation.protocols import Term
from fdmix.expectation.record import Record, slow_level
from fdmix.expectation.terms import BUILT_IN, LinearTrend
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.frequencies import from_cosines, to_cosines

RECENT = "recent days"

_MOST_SHOWN = 730  # curves in a summary or a plot
_ABSENT_CURVES = 90  # the latest, which show what an absent covariate could have done


class Causes(NamedTuple):
    """What each of some named causes adds to the expected curves, over (curve, point)."""

    effects: dict[str, Floats]
    past_effects: dict[str, Floats]  # on the past curves, unless they average to 0 there
    rest: str  # what to call all that is left, if that has a name


@dataclass(frozen=True, eq=False)
class Attribution(ABC):
    """Splits the curves that a first stage expects among its inputs."""

    record: Record

    @property
    @abstractmethod
    def inputs(self) -> list[str | None]:
        """The covariate behind each column of `Expected.absent`, where it has a name."""

    @abstractmethod
    def effects(self, absent: Mask, late: bool) -> Floats:
        """What the `absent` inputs added to each of the latest curves.

        Unless a curve is `late`, which is more than one ahead, those before it foretell a part.
        """

    @abstractmethod
    def causes(self, x: FData) -> Causes:
        """What each cause adds to curves that are `blanked`."""

    @abstractmethod
    def unpatterned(self) -> Floats:
        """The part of each past curve that a search for patterns should leave out."""

    def contributions(self) -> dict[str, Floats]:
        """What each term adds to the latest curves, over (curve, point)."""
        return {}

    def lost(self, absent: Mask, late: bool) -> Floats:
        """Rows whose products are the covariance of what absent covariates would have added."""
        if not absent.any():
            return np.empty((0, len(self.record.data.t)))
        effects = self.effects(absent, late)
        return (effects - effects.mean(0)) / np.sqrt(len(effects))


class Contributions(NamedTuple):
    """What each term adds to some curves, over (curve, term, point)."""

    whole: Floats
    #: The part that the curves before did not foretell, which is lost if a covariate is absent.
    news: Floats


@dataclass(frozen=True, eq=False)
class ByTerm(Attribution):
    """The attribution of a `TermSum`, whose fields these are. Terms that share a name are added."""

    state: FilterState
    centre: Floats
    weights: Floats
    steps: Integers
    covariate_effect: Floats | float

    @cached_property
    def inputs(self) -> list[str | None]:
        return [getattr(term, "covariate", None) for term in self._terms]

    def effects(self, absent: Mask, late: bool) -> Floats:
        return (self._latest.whole if late else self._latest.news)[:, absent].sum(1)

    def causes(self, x: FData) -> Causes:
        """The built-in terms that drift are the rest."""
        record, state, info = self.record, self.state, self.state.system.info
        positions, past = record.positions_of(x, state.position), record.data
        if record.timeline is not None and (positions > state.position).all():
            past = concat([past, conformed(x, past)])
        signal = state.predict(info.design(x, past), positions)
        by_term = self.in_turn((state, signal.of_row(i)) for i in range(len(x))).whole
        design, found = info.design(record.data, record.data), Causes({}, {}, "")
        for j, term in enumerate(self._terms):
            name = term_name(term)
            if isinstance(term, LinearTrend) or (needs_dates(term) and type(term) in BUILT_IN):
                daily = record.timeline is not None and record.timeline.daily
                found = found._replace(rest=RECENT if daily else "recent curves")
                continue
            found.effects[name] = found.effects.get(name, 0) + by_term[:, j]
            if not needs_dates(term):
                usual = _of_term(state, design, j, self._units)
                found.past_effects[name] = found.past_effects.get(name, 0) + usual
        return found

    def unpatterned(self) -> Floats:
        record = self.record
        explained = np.broadcast_to(self.covariate_effect, record.filled.shape)
        if not any(map(needs_dates, self._terms)):
            return explained
        return explained + slow_level(record.positions, record.filled - explained)

    def contributions(self) -> dict[str, Floats]:
        whole = self.of_past(min(len(self.record.data) - self.record.warm_up, _MOST_SHOWN)).whole
        found: dict[str, Floats] = {}
        for j, term in enumerate(self._terms):
            found[term_name(term)] = found.get(term_name(term), 0) + whole[:, j]
        return found

    def in_turn(self, steps: Iterable[tuple[FilterState, Signal]]) -> Contributions:
        """Each step is a state, and its prediction of one curve."""
        whole, news = zip(*(_of_one_curve(state, signal) for state, signal in steps), strict=True)
        return Contributions(self._units * np.array(whole), self._units * np.array(news))

    def of_past(self, count: int) -> Contributions:
        """The contributions to the latest `count` curves. Dated ones go at once, for speed."""
        record, state, units = self.record, self.state, self._units
        first, values = max(len(record.data) - count, 0), (record.filled - self.centre) / units
        if record.timeline is None:
            steps = replay(state, record, values, self.weights, self.steps)
            return self.in_turn(itertools.islice(steps, first, None))
        design = state.system.info.design(record.data, record.data)
        follows, shares = follow_directly(record.positions), carried_share(self.weights, self.steps)
        # A step is as large as its innovation, of which the hindcast had carried a part over.
        jumps = (record.filled - record.hindcast.mean) / units
        before_a_step = np.convolve(self.steps, np.ones(MOST_RUN))[MOST_RUN - 1 :] > 0
        for i in np.flatnonzero(follows & before_a_step):
            jumps[i] += shares[i - 1] * state.carry(jumps[i - 1, None])[0]
        gains = past_gains(
            state.system,
            design.by_curve,
            record.positions,
            self.weights,
            self.steps,
            to_cosines(jumps),
        )
        found = _at_once(state, gains, design, to_cosines(values), follows)
        return Contributions(*(units * each[first:] for each in found))

    @cached_property
    def _latest(self) -> Contributions:
        return self.of_past(_ABSENT_CURVES)

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self.state.system.info.terms

    @property
    def _units(self) -> Floats:
        return self.record.unit * self.record.relative_sd


def _at_once(
    state: FilterState, gains: Gains, design: Design, cosines: Floats, follows: Mask
) -> Contributions:
    """The terms' contributions to all the dated curves that the filter has seen, in its units."""
    system, info, octaves = state.system, state.system.info, state.system.octaves
    terms, left = np.arange(len(info.terms))[:, None], gains.innovations(cosines, octaves)
    foretold, unforetold = np.zeros((2, len(left), len(terms), len(octaves)))
    if state.slopes is not None:
        usual = from_cosines(gains.parts(left, octaves, system.lasting[None])[:, 0])
        # Features of one term that are known for the same curves can be added up first.
        kinds = [
            (term, known.tobytes())
            for term, known in zip(info.point_owners, design.known.T, strict=True)
        ]
        for kind in dict.fromkeys(kinds):
            term, used = kind[0], np.array([each == kind for each in kinds])
            effect = state.slopes.effect_of(system, design.by_point, usual, used)
            known = design.known[:, used.argmax(), None]
            news = gains.filter(effect[:, None], octaves, known)[0][:, 0]
            unforetold[:, term] += news
            if known.all():
                foretold[:, term] += effect - news
            else:  # the filter foretells an effect also where none is known
                foretold[:, term] += gains.parts(news, octaves, np.ones((1, 1), dtype=bool))[:, 0]
        left = left - unforetold.sum(1)
    own = from_cosines(gains.parts(left, octaves, info.curve_owners == terms) + unforetold)
    errors = from_cosines(left) * carried_share(gains.weights, gains.steps)[:, None]
    carried = state.carry(np.roll(errors, 1, axis=0) * follows[:, None])
    return Contributions(
        own + from_cosines(foretold) + _carry_shares(info)[:, None] * carried[:, None], own
    )


def _of_one_curve(state: FilterState, signal: Signal) -> Contributions:
    system, info = state.system, state.system.info
    terms = np.arange(len(info.terms))[:, None]
    transition = system.equation.transition(signal.positions[0] - state.position)
    kept, mean = signal.design.by_curve[0] * transition, state.mean
    foretold = unforetold = np.zeros((len(terms), mean.shape[1]))
    if state.slopes is not None:
        # The filter has taken in the covariates' past effect, which is theirs and not the level's.
        mean = mean - state.effect(state.regressor_means)
        by_point = (system.by_regressor(info.point_owners) == terms)[..., None]
        unforetold = state.effect(by_point * signal.regressors)
        foretold = state.effect(by_point * np.tensordot(kept, state.regressor_means, 1))
    own = ((info.curve_owners == terms) * kept) @ mean + unforetold
    carried = np.outer(_carry_shares(info), signal.carried)
    return Contributions(from_cosines(own + foretold) + carried, from_cosines(own))


def _of_term(state: FilterState, design: Design, term: int, units: Floats) -> Floats:
    """What one term's lasting coefficients make of these features, over (curve, point)."""
    system, info, mean = state.system, state.system.info, state.mean
    effect = np.zeros((len(design.by_curve), mean.shape[1]))
    if state.slopes is not None:
        mean = mean - state.effect(state.regressor_means)
    if state.slopes is not None and term in info.point_owners:
        usual = from_cosines((design.by_curve * system.lasting) @ state.mean)
        own = system.by_regressor(info.point_owners) == term
        effect = state.effect(own[:, None] * system.regressors(design.by_point, usual))
    return units * from_cosines((design.by_curve * (info.curve_owners == term)) @ mean + effect)


def _carry_shares(info: DesignInfo) -> Floats:
    carries = np.array([hasattr(term, "carry") for term in info.terms], dtype=float)
    return carries / max(carries.sum(), 1)
