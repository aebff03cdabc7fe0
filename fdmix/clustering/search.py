"""Alternate between subspaces and memberships until they settle: section 2.3 of the paper."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fdmix.display.progress import tracked
from fdmix.errors import InputError, check_choice, name_of
from fdmix.fpca.estimation import Estimator
from fdmix.numerics import logit
from fdmix.numerics.arrays import Floats, Integers, read_only, spread_out
from fdmix.numerics.subspace import Subspace

#: From the squared distances, over (curve, cluster), and the present labels, to new labels.
AssignmentRule = Callable[[Floats, Integers], ArrayLike]
Assign = Literal["logit", "distance"] | AssignmentRule

_TIE = 1e-12  # a curve stays where it is unless another cluster is better by more than rounding

MOST_ROUNDS = 100

_MANY = 5  # clusters, among which a random start is likely to miss one
_MOST_LINKED = 2000  # curves in a hierarchical start


class LikeliestCluster:
    """The rule of equation 2.2: each curve goes to the cluster that the logit finds likeliest.

    The logit is fitted to the present labels, and each fit starts from the last.
    """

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


def rule_for(assign: Assign) -> AssignmentRule:
    """A fresh rule, for one search."""
    if isinstance(assign, str):
        return LikeliestCluster() if assign == "logit" else nearest_subspace
    return assign


def reassign(rule: AssignmentRule, distances: Floats, labels: Integers) -> Integers:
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


@dataclass(frozen=True, eq=False)
class Partition:
    """The labels that a search ended with, and how it ended."""

    labels: Integers
    loss: float
    outcome: str  # "converged", "nearly converged", "cycled", "stopped" or "given"
    rounds: int
    held: bool = False  # whether a cluster had to be held at the least size
    starts: int = 0  # how many were followed


def least_size(n_components: int | None) -> int:
    """The fewest curves in a cluster: one more than a mean and its components fit exactly."""
    return (n_components or 1) + 2


@dataclass(frozen=True)
class Search:
    """The search for `k` clusters in one set of curves."""

    values: Floats
    k: int
    estimator: Estimator
    assign: Assign
    leave_one_out: bool
    tolerance: float = 0  # the share of the curves that may still want to move at the end

    def best(self, n_init: int, rng: np.random.Generator) -> Partition:
        """The best partition from up to `n_init` different starts."""
        # k means can span k - 1 directions, however little of the variance each has.
        whole, asked = replace(self.estimator, n_components=None), self.estimator.n_components
        found = whole.fit(self.values, for_distances=not np.isnan(self.values.sum()))
        count = min(max(asked or found.n_components, self.k - 1), len(found.eigenvalues))
        scores = replace(found, n_components=count).scores(self.values)
        starts = k_means_starts(scores, self.k, n_init, rng)
        ends = [
            self.settle(start) for start in tracked(starts, len(starts), f"k = {self.k}, starts")
        ]
        return replace(min(ends, key=lambda p: (p.held, p.loss)), starts=len(ends))

    def settle(self, start: Integers) -> Partition:
        labels, held = self._with_least_size(start, np.zeros((len(start), self.k)))
        visited: dict[bytes, Partition] = {}
        distances, previous = np.empty((len(labels), self.k)), np.full(len(labels), -1)
        rule = rule_for(self.assign)
        for rounds in range(1, MOST_ROUNDS + 1):
            for c in range(self.k):
                if ((labels == c) != (previous == c)).any():
                    distances[:, c] = self.distances_to(labels == c)
            loss = float(distances[np.arange(len(labels)), labels].sum())
            proposed = reassign(rule, distances, labels)
            proposed, now_held = self._with_least_size(proposed, logit.relative(distances))
            if (moving := np.mean(proposed != labels)) <= self.tolerance:
                outcome = "nearly converged" if moving else "converged"
                return Partition(labels, loss, outcome, rounds, now_held)
            visited[labels.tobytes()] = Partition(labels, loss, "stopped", rounds, held)
            previous, labels, held = labels, proposed, now_held
            if labels.tobytes() in visited:
                cycle = list(visited.values())[visited[labels.tobytes()].rounds - 1 :]
                return replace(min(cycle, key=lambda p: p.loss), outcome="cycled", rounds=rounds)
        return replace(min(visited.values(), key=lambda p: p.loss), rounds=MOST_ROUNDS)

    def distances_to(self, members: Floats) -> Floats:
        """Every curve's squared distance to the subspace of the members."""
        distances = self._fit(self.values[members]).squared_distances(self.values)
        if self.leave_one_out:
            rows = np.flatnonzero(members)
            for row in rows:
                others = self._fit(self.values[rows[rows != row]])
                distances[row] = others.squared_distances(self.values[[row]])[0]
        return distances

    def _fit(self, values: Floats) -> Subspace:
        return self.estimator.fit(values, for_distances=not np.isnan(self.values.sum()))

    def _with_least_size(self, labels: Integers, costs: Floats) -> tuple[Integers, bool]:
        """Top up each small cluster with the curves that lose least by joining it."""
        labels, least, held = labels.astype(np.intp), least_size(self.estimator.n_components), False
        while (sizes := np.bincount(labels, minlength=self.k)).min() < least:
            regret = costs[:, sizes.argmin()] - costs[np.arange(len(labels)), labels]
            labels[np.where(sizes[labels] > least, regret, np.inf).argmin()] = sizes.argmin()
            held = True
        return labels, held


def k_means_starts(scores: Floats, k: int, most: int, rng: np.random.Generator) -> list[Integers]:
    """Different k-means solutions, best first.

    Poor ones are dropped. A subspace can swallow two far-apart groups with one component, so
    the distances alone would not expose a start that merged them.
    """
    from scipy.cluster.vq import kmeans2

    if len(np.unique(scores[:, 0])) < k:
        return [np.arange(len(scores)) % k]
    found = {}
    for attempt in range(2 * most + 2):
        start, how = (
            (_ward_centres(scores, k), "matrix") if attempt == 0 and k >= _MANY else (k, "++")
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            centres, labels = kmeans2(scores, start, minit=how, rng=rng, check_finite=False)
        spread = float(((scores - centres[labels]) ** 2).sum())
        labels = by_falling_size(labels, k)[labels]
        found[labels.tobytes()] = (spread, labels)
    ranked = sorted(found.values(), key=lambda start: start[0])[:most]
    return [labels for spread, labels in ranked if spread <= 1.5 * ranked[0][0]]


def _ward_centres(scores: Floats, k: int) -> Floats:
    from scipy.cluster.hierarchy import cut_tree, ward

    some = scores[spread_out(0, len(scores) - 1, _MOST_LINKED)]
    labels = cut_tree(ward(some), k).ravel()
    return np.array([some[labels == c].mean(0) for c in range(k)])


def by_falling_size(labels: Integers, k: int) -> Integers:
    """The new number of each cluster. Of two of one size, the one that appears first leads."""
    first = [np.argmax(labels == c) for c in range(k)]
    return np.argsort(np.lexsort((first, -np.bincount(labels, minlength=k))))
