"""Alternate between subspaces and memberships until they settle: section 2.3 of the paper."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from fdmix.clustering.assignment import Assign, reassign, rule_for
from fdmix.display.progress import tracked
from fdmix.fpca.estimation import Estimator
from fdmix.numerics import logit
from fdmix.numerics.arrays import Floats, Integers, spread_out
from fdmix.numerics.subspace import Subspace

MOST_ROUNDS = 100

_MANY = 5  # clusters, among which a random start is likely to miss one
_MOST_LINKED = 2000  # curves in a hierarchical start


@dataclass(frozen=True, eq=False)
class Partition:
    labels: Integers
    loss: float
    outcome: str  # "converged", "cycled", "stopped" or "given"
    rounds: int
    held: bool = False  # whether a cluster had to be held at the least size
    starts: int = 0  # how many were followed


def least_size(n_components: int | None) -> int:
    """A mean and M components fit M + 1 curves exactly, so a cluster needs one more."""
    return (n_components or 1) + 2


@dataclass(frozen=True)
class Search:
    values: Floats
    k: int
    estimator: Estimator
    assign: Assign
    leave_one_out: bool

    def best(self, n_init: int, rng: np.random.Generator) -> Partition:
        """The best partition from up to `n_init` different starts."""
        if self.k < _MANY:
            scores = self._fit(self.values).scores(self.values)
        else:  # k means can span k - 1 directions, however little of the variance each has
            whole = replace(self.estimator, n_components=None).fit(self.values)
            count = min(max(whole.n_components, self.k - 1), len(whole.eigenvalues))
            scores = replace(whole, n_components=count).scores(self.values)
        starts = k_means_starts(scores, self.k, n_init, rng)
        found = [
            self.settle(start) for start in tracked(starts, len(starts), f"k = {self.k}, starts")
        ]
        return replace(min(found, key=lambda p: (p.held, p.loss)), starts=len(found))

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
            if (proposed == labels).all():
                return Partition(labels, loss, "converged", rounds, now_held)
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
