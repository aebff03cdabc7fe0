"""P-values for pairs of groups, from draws under a null hypothesis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdmix.clustering.nulls import Pair
from fdmix.numerics.arrays import Floats
from fdmix.parallel import run_all

MOST_DRAWS = 1_000_000
LEAST_TESTED = 5  # curves in a group
NULLS = {"recluster": Pair.reclustered, "fixed": Pair.resampled}

_DRAWS_AT_ONCE = 100


@dataclass(frozen=True)
class Resampling:
    null: str
    n_boot: int
    seed: int | None
    n_jobs: int | None = 1
    progress: bool | None = None

    def run(self, pairs: list[Pair], what: str) -> tuple[Floats, Floats]:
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
