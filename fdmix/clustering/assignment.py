"""The rules that give each curve its next cluster during the search."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fdmix.errors import InputError, check_choice, name_of
from fdmix.numerics import logit
from fdmix.numerics.arrays import Floats, Integers, read_only

#: From the squared distances, over (curve, cluster), and the present labels, to new labels.
Rule = Callable[[Floats, Integers], ArrayLike]
Assign = Literal["logit", "distance"] | Rule

_TIE = 1e-12  # a curve stays where it is unless another cluster is better by more than rounding


class Likeliest:
    """Equation 2.2, with the logit fitted to the present labels. Each fit starts from the last."""

    last: Floats | None = None

    def __call__(self, distances: Floats, labels: Integers) -> Integers:
        shares = logit.relative(distances)
        self.last = logit.fit(shares, labels, start=self.last)
        return _cheapest(-logit.probabilities(self.last, shares), labels)


def nearest_subspace(distances: Floats, labels: Integers) -> Integers:
    """The rule of Chiou and Li (2007)."""
    return _cheapest(logit.relative(distances), labels)


_IN_WORDS = {"logit": "the multiclass logit", "distance": "the smallest distance"}


def check_rule(assign: Any) -> Assign:
    if not callable(assign):
        check_choice("assign", assign, _IN_WORDS)
    return assign


def describe_rule(assign: Assign) -> str:
    return _IN_WORDS[assign] if isinstance(assign, str) else name_of(assign)


def rule_for(assign: Assign) -> Rule:
    """For one search."""
    if isinstance(assign, str):
        return Likeliest() if assign == "logit" else nearest_subspace
    return assign


def reassign(rule: Rule, distances: Floats, labels: Integers) -> Integers:
    found, k = np.asarray(rule(read_only(distances), read_only(labels))), distances.shape[1]
    whole = found.dtype.kind in "iu" and found.shape == labels.shape
    if not whole or found.min() < 0 or found.max() >= k:
        raise InputError(
            f"assign={name_of(rule)} returned {found!r:.60}; it must return a whole number "
            f"from 0 to {k - 1} for each of the {len(labels)} curves."
        )
    return found


def _cheapest(costs: Floats, labels: Integers) -> Integers:
    stay = costs[np.arange(len(labels)), labels] <= costs.min(1) + _TIE
    return np.where(stay, labels, costs.argmin(1))
