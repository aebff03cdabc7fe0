"""What each term adds to the expected curves."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fdmix.expectation.design import Design, DesignInfo
from fdmix.expectation.gains import Gains
from fdmix.expectation.state import FilterState, Signal, carried_share
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.frequencies import from_cosines


class Contributions(NamedTuple):
    """Over (curve, term, point), in the unit of the values."""

    whole: Floats
    #: The part that the curves before did not foretell, which is lost if a covariate is absent.
    news: Floats


def by_term(steps: Iterable[tuple[FilterState, Signal]], units: Floats) -> Contributions:
    """Each step is a state, and its prediction of one curve."""
    whole, news = zip(*(_of_one_curve(state, signal) for state, signal in steps), strict=True)
    return Contributions(units * np.array(whole), units * np.array(news))


def of_past(
    state: FilterState, gains: Gains, design: Design, cosines: Floats, follows: Mask
) -> Contributions:
    """As `by_term` for the dated curves that the filter has seen, but at once and in its units."""
    system, info, bands = state.system, state.system.info, state.system.bands
    terms, left = np.arange(len(info.terms))[:, None], gains.innovations(cosines, bands)
    foretold, unforetold = np.zeros((2, len(left), len(terms), len(bands)))
    if state.slopes is not None:
        usual = from_cosines(gains.parts(left, bands, system.lasting[None])[:, 0])
        # Features of one term that are known for the same curves can be added up first.
        kinds = [
            (term, known.tobytes())
            for term, known in zip(info.point_owners, design.known.T, strict=True)
        ]
        for kind in dict.fromkeys(kinds):
            term, used = kind[0], np.array([each == kind for each in kinds])
            effect = state.slopes.effect_of(system, design.by_point, usual, used)
            known = design.known[:, used.argmax(), None]
            news = gains.filter(effect[:, None], bands, known)[0][:, 0]
            unforetold[:, term] += news
            if known.all():
                foretold[:, term] += effect - news
            else:  # the filter foretells an effect also where none is known
                foretold[:, term] += gains.parts(news, bands, np.ones((1, 1), dtype=bool))[:, 0]
        left = left - unforetold.sum(1)
    own = from_cosines(gains.parts(left, bands, info.curve_owners == terms) + unforetold)
    errors = from_cosines(left) * carried_share(gains.weights, gains.steps)[:, None]
    carried = state.carry(np.roll(errors, 1, axis=0) * follows[:, None])
    return Contributions(
        own + from_cosines(foretold) + _carry_shares(info)[:, None] * carried[:, None], own
    )


def _carry_shares(info: DesignInfo) -> Floats:
    carries = np.array([hasattr(term, "carry") for term in info.terms], dtype=float)
    return carries / max(carries.sum(), 1)


def of_term(state: FilterState, design: Design, term: int, units: Floats) -> Floats:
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
