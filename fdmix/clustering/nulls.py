"""Two statistics for a pair of groups, and their p-values under two null hypotheses.

Arrays of statistics end in an axis of two: the distance between the means, then that between the
eigenspaces. The work is done on the leading scores of the pooled pair, for all draws at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdmix.clustering.search import least_size
from fdmix.fpca.estimation import Estimator
from fdmix.numerics import eigen
from fdmix.numerics.arrays import TINY, Floats, Mask
from fdmix.parallel import run_all

HYPOTHESES = ("mean", "eigenspace")

_MOST_SCORES = 10
_MOST_ROUNDS = 20

MOST_DRAWS = 1_000_000
LEAST_TESTED = 5  # curves in a group

_DRAWS_AT_ONCE = 100


@dataclass(frozen=True, eq=False)
class GroupPair:
    """Two groups of curves that are to be tested, in the scores of their pooled subspace."""

    curves: Floats  # gaps filled, and scaled so that dot products are integrals
    scores: Floats  # centred, uncorrelated, by falling variance
    second: Mask
    fve: float
    n_components: int | None

    @classmethod
    def of(cls, values: Floats, second: Mask, estimator: Estimator) -> GroupPair:
        pool, root = estimator.fit(values), np.sqrt(estimator.weights)
        curves = (pool.complete(values) - pool.mean) * root
        most = max(min(_MOST_SCORES, len(values) // 4), (estimator.n_components or 1) + 1)
        scores = curves @ (pool.eigenfunctions[:most] * root).T * (pool.eigenvalues[0] > 0)
        left, sizes, _ = np.linalg.svd(scores - scores.mean(0), full_matrices=False)
        return cls(curves, left * sizes, second, estimator.fve, estimator.n_components)

    def reclustered(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The observed statistics, and those of splitting draws from one Gaussian process.

        The draws are split by a batched form of the search. The pair is split by it too, and
        counts with the smaller of that split's statistics and its own. So the test keeps its
        level even where the two forms of the search would part.
        """
        samples = rng.standard_normal((draws + 1, *self.scores.shape)) * self.scores.std(0)
        samples[0] = self.scores
        samples -= samples.mean(1, keepdims=True)
        found = self._statistics(samples, self._split(samples))
        own = self._statistics(self.scores[None], self.second[None])[0]
        return np.minimum(own, found[0]), found[1:]

    def resampled(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The observed statistics, and those of a bootstrap in which the labels are fixed."""
        groups = (~self.second, self.second)
        means = _mean_distances([self.curves[rows] for rows in groups], draws, rng)
        spaces = self._space_distances([self.scores[rows] for rows in groups], draws, rng)
        found = np.column_stack([means, spaces])
        return found[0], found[1:]

    def _space_distances(
        self, groups: list[Floats], draws: int, rng: np.random.Generator
    ) -> Floats:
        """The eigenspaces' distance: as observed, then for groups dealt anew from the pool of both.

        Each group is centred and scaled first. They are dealt without replacement: repeated curves
        would make the eigenvectors vary more than they do, and the test would reject a third as
        often as it should. The distance is divided by its rough expectation, or unequal eigenvalues
        would pass for unequal spaces.
        """
        centred = [scores - scores.mean(0) for scores in groups]
        pool = np.vstack([each / np.sqrt(each.var(0, ddof=1).sum() + TINY) for each in centred])
        variances = _components(pool.T @ pool)[0]
        wanted = self.n_components or eigen.components_for(variances, self.fve)
        dimension, kernels = min(wanted, max(len(variances) - 1, 1)), []
        first = np.tile(np.arange(len(pool)) < len(groups[0]), (draws + 1, 1))
        first[1:] = rng.permuted(first[1:], axis=1)
        expected = np.full(draws + 1, 1e-9)
        for members, scores in zip((first, ~first), groups, strict=True):
            own, vectors = _components(_moments(pool[None], members)[1])
            kernels.append(vectors[..., :dimension] @ vectors[..., :dimension].mT)
            inverse = (1 / (own[:, :dimension] + 1e-12)).sum(1)
            expected += 2 * own[:, dimension:].sum(1) * inverse / len(scores)
        distances = ((kernels[0] - kernels[1]) ** 2).sum((1, 2)).round(12)
        return distances / expected * (variances[0] > 0)

    def _subspaces(self, samples: Floats, members: Mask) -> tuple[Floats, Floats, Floats]:
        """Each draw's mean, eigenvectors and number of components, for one of its groups."""
        means, covariances = _moments(samples, members)
        variances, vectors = _components(covariances)
        explained = variances.cumsum(-1)
        kept = 1 + (explained < self.fve * explained[:, -1:]).sum(-1)
        kept = np.minimum(self.n_components or kept, np.full(len(kept), variances.shape[-1] - 1))
        return means, vectors, kept

    def _split(self, samples: Floats) -> Mask:
        """Two-means, then the nearest subspace until nothing changes or a group gets too small."""
        second, active = _two_means(samples), np.arange(len(samples))
        least, size = least_size(self.n_components), samples.shape[2]
        for _ in range(_MOST_ROUNDS):
            distances = []
            for members in (~second[active], second[active]):
                means, vectors, kept = self._subspaces(samples[active], members)
                outside = vectors * (np.arange(size) >= kept[:, None, None])
                distances.append((((samples[active] - means[:, None]) @ outside) ** 2).sum(-1))
            proposed = distances[1] < distances[0]
            sizes = np.minimum(proposed.sum(1), (~proposed).sum(1))
            moving = (proposed != second[active]).any(1) & (sizes >= least)
            active = active[moving]
            second[active] = proposed[moving]
            if len(active) == 0:
                break
        return second

    def _statistics(self, samples: Floats, second: Mask) -> Floats:
        """The share of the sum of squares between the groups; the distance of their kernels."""
        (mean_a, a, kept_a), (mean_b, b, kept_b) = (
            self._subspaces(samples, m) for m in (~second, second)
        )
        between = second.sum(1) * (~second).mean(1) * ((mean_a - mean_b) ** 2).sum(1)
        common = np.minimum(kept_a, kept_b)
        inside = np.arange(samples.shape[2]) < common[:, None, None]
        overlap = (((a * inside).mT @ (b * inside)) ** 2).sum((1, 2))
        total = (samples**2).sum((1, 2))
        apart = (common - overlap) / np.maximum(common, 1) * (total > 0)
        return np.column_stack([between / (total + TINY), apart.round(12)])


def _moments(samples: Floats, counts: Floats) -> tuple[Floats, Floats]:
    shares = (counts / np.maximum(counts.sum(-1, keepdims=True), 1))[..., None]
    means = shares.mT @ samples
    return means[:, 0], (samples * shares).mT @ samples - means.mT @ means


def _components(covariances: Floats) -> tuple[Floats, Floats]:
    variances, vectors = np.linalg.eigh(covariances)
    return np.maximum(variances[..., ::-1], 0), vectors[..., ::-1]


def _two_means(samples: Floats) -> Mask:
    """Lloyd's algorithm on centred draws, from cuts across their two leading components."""
    axes = _components(samples.mT @ samples)[1][..., :2]
    normals = axes @ np.array([[1, 0, 1, 1], [0, 1, 1, -1]])[: axes.shape[-1]]
    second, n = (samples @ normals > 0).mT, samples.shape[1]
    for _ in range(10):
        size, sums = second.sum(-1, keepdims=True).clip(1, n - 1), second @ samples
        one, other = -sums / (n - size), sums / size
        middle = ((other**2 - one**2) / 2).sum(-1, keepdims=True)
        second = (other - one) @ samples.mT > middle
    between = (-one * other).sum(-1)
    return second[np.arange(len(samples)), between.argmax(1)]


def _mean_distances(groups: list[Floats], draws: int, rng: np.random.Generator) -> Floats:
    """The means' squared distance over its expectation: as observed, then for centred groups."""
    means, spread = [], np.zeros(draws + 1)
    for curves in groups:
        n, centre = len(curves), curves.mean(0)
        shares = np.vstack([np.ones(n), rng.multinomial(n, np.full(n, 1 / n), draws)]) / n
        mean = shares @ (curves - centre)
        spread += (shares @ ((curves - centre) ** 2).sum(1) - (mean**2).sum(1)) / (n - 1)
        mean[0] = centre
        means.append(mean)
    distances = ((means[0] - means[1]) ** 2).sum(1)
    return distances / np.maximum(spread, 1e-12 * (spread[0] + distances[0]) + TINY)


NULLS = {"recluster": GroupPair.reclustered, "fixed": GroupPair.resampled}


@dataclass(frozen=True)
class Resampling:
    """Finds the p-values of pairs of groups, from draws under one of the `NULLS`."""

    null: str
    n_boot: int
    seed: int | None
    n_jobs: int | None = 1
    progress: bool | None = None

    def run(self, pairs: list[GroupPair], what: str) -> tuple[Floats, Floats]:
        """Each pair's statistics and p-values. Every batch of draws has a seed of its own."""
        sizes = np.diff([*range(0, self.n_boot, _DRAWS_AT_ONCE), self.n_boot])
        seeds = np.random.SeedSequence(self.seed, spawn_key=(len(pairs),))
        tasks = [
            (pair, size, np.random.default_rng(seeds.spawn(1)[0]))
            for pair in pairs
            for size in sizes
        ]
        draws = run_all(NULLS[self.null], tasks, self.n_jobs, what, self.progress)
        found = np.array([(seen, (null >= seen).sum(0)) for (seen, null), _ in draws])
        found = found.reshape(len(pairs), len(sizes), 2, 2)
        return found[:, 0, 0], found[:, :, 1].sum(1) / self.n_boot
