"""The random number or curve of each subject, from the residuals about the fixed terms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.rows import Rows, Sandwich


class Subjects(NamedTuple):
    """Each array is over (subject, point), with a last row for a subject that is new."""

    levels: pd.Index
    effects: Floats  # the best linear predictions
    variances: Floats  # of their errors
    df: float  # that the effects take from the residuals

    @classmethod
    def of(cls, levels: pd.Index, rows: Rows, sandwich: Sandwich, basis: Floats) -> Subjects:
        """Each principal component of the subjects' means is shrunk by its own correlation."""
        assert rows.sizes is not None
        sizes, r = rows.sizes[:, None], rows.correlation
        first = np.isin(np.arange(len(rows.order)), rows.sizes.cumsum() - rows.sizes)
        weights = 1 - r + r * sizes
        means = sandwich.residuals[first] * np.sqrt(weights / sizes)
        axes = np.linalg.svd(sandwich.residuals[first], full_matrices=False)[2]
        between, within = (
            np.sum((sandwich.residuals[own] @ axes.T) ** 2, axis=0)
            / max(sandwich.left[own].sum(), 0.5)
            for own in (first, ~first)
        )
        noise = within * (1 - r)
        signal = np.maximum(between - noise * np.mean(1 / weights), 0) / np.mean(sizes / weights)
        kept = np.vstack([signal / (signal + noise / sizes + TINY), 0 * signal])
        scores, functions = np.vstack([means @ axes.T, 0 * signal]), axes @ basis
        df = np.average(kept.sum(0), weights=noise + TINY) * sandwich.left[first].mean()
        return cls(
            levels, (kept * scores) @ functions, (signal * (1 - kept)) @ functions**2, float(df)
        )

    def rows_of(self, subjects: object, count: int) -> Integers:
        if subjects is None:
            return np.full(count, -1)
        return self.levels.get_indexer(np.asarray(subjects, dtype=object))
