"""Tables and notes that describe clusters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdmix.clustering.search import MOST_ROUNDS, Partition
from fdmix.data.calendar import in_order
from fdmix.display import text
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


def crosstab(labels: Integers, column: np.ndarray, name: str) -> pd.DataFrame:
    levels = pd.Index(in_order(pd.Index(column)), name=name)
    counts = np.zeros((labels.max() + 1, len(levels)), dtype=int)
    np.add.at(counts, (labels, levels.get_indexer(column)), 1)
    return pd.DataFrame(counts, columns=levels).rename_axis("cluster")


def by_covariate(labels: Integers, covariates: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    return {
        f"Clusters by {name}": crosstab(labels, column, name)
        for name, column in covariates.items()
        if 1 < len(set(column)) <= MOST_LEVELS
    }


def logit(coefficients: Floats) -> dict[str, pd.DataFrame]:
    last = len(coefficients) - 1
    columns = ["intercept", *(f"distance {c}" for c in range(last))]
    table = pd.DataFrame(coefficients[:-1], columns=columns).rename_axis("cluster")
    return {f"Logit on relative distances, against cluster {last}": table}


def search(found: Partition, starts: int, options: dict[str, Any]) -> dict[str, str]:
    if found.outcome == "given":
        return {"labels": "given"}
    if starts == 0:
        return {}
    rule = {"logit": "the multiclass logit", "distance": "the smallest distance"}[options["assign"]]
    return {
        "labels": f"by {rule}" + ", each curve left out of its own" * options["leave_one_out"],
        "search": f"{found.outcome} after {text.count(found.rounds, 'round')}; "
        f"best of {text.count(starts, 'distinct start')}",
    }


def thin(subspaces: Sequence[FPCA]) -> list[str]:
    return [
        f"Cluster {c} has {len(s.data)} curves for {text.count(s.n_components, 'component')}, "
        "so its subspace is poorly known."
        for c, s in enumerate(subspaces)
        if len(s.data) < max(3 * s.n_components, 6)
    ]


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
