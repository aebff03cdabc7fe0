"""Tables and notes that describe clusters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fdmix.clustering.search import MOST_ROUNDS
from fdmix.data.calendar import in_order
from fdmix.fpca.model import FPCA
from fdmix.numerics.arrays import Floats, Integers

MOST_LEVELS = 12  # a covariate with more is not tabulated unasked


def sizes(subspaces: Sequence[FPCA], groups: Sequence[object] | None) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "curves": [len(s.data) for s in subspaces],
            "components": [s.n_components for s in subspaces],
            "explained": [s._explained for s in subspaces],
            "fit error": [s._fit_error for s in subspaces],
        }
    ).rename_axis("cluster")
    if groups is not None:
        table.insert(0, "group", list(groups))
    return table


def crosstab(labels: Integers, k: int, column: np.ndarray, name: str) -> pd.DataFrame:
    levels = pd.Index(in_order(pd.Index(column)), name=name)
    counts = np.zeros((k, len(levels)), dtype=int)
    np.add.at(counts, (labels, levels.get_indexer(column)), 1)
    return pd.DataFrame(counts, columns=levels).rename_axis("cluster")


def logit_table(coefficients: Floats) -> pd.DataFrame:
    columns = ["intercept", *(f"distance {c}" for c in range(len(coefficients) - 1))]
    return pd.DataFrame(coefficients[:-1], columns=columns).rename_axis("cluster")


def doubts(outcome: str, held: bool, least: int) -> list[str]:
    """What went less than smoothly in the search."""
    notes = []
    if outcome == "cycled":
        notes.append("The labels cycled and did not converge; the best of the cycle were kept.")
    if outcome == "stopped":
        notes.append(f"The labels still changed after {MOST_ROUNDS} rounds; the best were kept.")
    if held:
        notes.append(
            f"A cluster shrank below {least} curves and was held at that size: "
            "the data may not fill so many clusters, so try a smaller k."
        )
    return notes
