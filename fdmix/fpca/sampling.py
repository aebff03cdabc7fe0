"""Draw labelled curves from subspaces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fdmix.data.container import like
from fdmix.data.fdata import FData
from fdmix.data.validation import MOST_CELLS
from fdmix.errors import InputError, check_count, check_seed, is_number
from fdmix.numerics.arrays import Integers
from fdmix.numerics.subspace import Subspace
from fdmix.numerics.threads import single_threaded


@single_threaded
def draw(
    grid: FData,
    subspaces: Sequence[Subspace],
    usual: Sequence[int],
    n: Any,
    df: float | None,
    seed: int | None,
) -> FData:
    """Curves in random order. A total `n` is split in proportion to the `usual` sizes."""
    if df is not None and not (is_number(df) and df > 2):
        raise InputError(f"df={df!r} must be above 2, so that the scores have a variance.")
    rng, sizes = np.random.default_rng(check_seed(seed)), _sizes(n, np.array(usual))
    check_count("n", int(sizes.sum()), most=MOST_CELLS // len(grid.t))
    values = np.vstack([s.draw(size, rng, df) for s, size in zip(subspaces, sizes, strict=True)])
    order = rng.permutation(len(values))
    labels = np.arange(len(sizes)).repeat(sizes)[order]
    return like(grid, values[order], np.arange(len(values))).assign(cluster=labels)


def _sizes(n: Any, usual: Integers) -> Integers:
    if n is None:
        return usual
    if np.ndim(n) == 0:
        edges = np.round(check_count("n", n) * usual.cumsum() / usual.sum()).astype(int)
        return np.diff(edges, prepend=0)
    if len(n) != len(usual):
        raise InputError(f"n has {len(n)} sizes for {len(usual)} clusters; give one for each.")
    return np.array([check_count("n", size, least=0) for size in n])
