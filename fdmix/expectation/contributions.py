"""What each term adds to the expected curves."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fdmix.expectation.design import Design
from fdmix.expectation.state import FilterState, Signal
from fdmix.numerics.arrays import Floats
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
    carries = np.array([hasattr(term, "carry") for term in info.terms], dtype=float)
    carried = np.outer(carries / max(carries.sum(), 1), signal.carried)
    return Contributions(from_cosines(own + foretold) + carried, from_cosines(own))
