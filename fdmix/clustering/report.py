"""Tables and notes that describe clusters."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import Clustering, ClusterOptions
from fdmix.clustering.search import MOST_ROUNDS, Partition, describe_rule, least_size
from fdmix.data import calendar
from fdmix.data.calendar import WEEKDAYS, in_order
from fdmix.data.container import attached_curves, columns_of
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import listing, warn
from fdmix.numerics.arrays import Floats, Integers

_MOSTLY = 0.7  # the share of a cluster that its usual weekdays must hold
MOST_LEVELS = 12  # a covariate with more is not tabulated unasked


def summary(state: Clustering, size: str, *, with_logit: bool) -> Summary:
    facts = {
        "data": size,
        **state.analysed.describe(state.options.fpca),
        **search(state.partition, state.options),
    }
    tables = {"Clusters": sizes(state)}
    if state.k > 1:
        tables |= by_covariate(state.labels, columns_of(state.data))
    if state.k > 1 and with_logit:
        tables |= logit(state.coefficients)
        if (sharp := state.coefficients_for_whole) is not None:
            tables |= logit(sharp, "Whole curves' logit")
        how = "best for partial curves" if state.options.penalty == "cv" else "given"
        facts["logit penalty"] = f"{state.penalty:g} ({how})"
    return Summary(
        "Subspace-projected clusters", facts, tables, notes_on_search(state) + notes_on_sizes(state)
    )


def sizes(clustering: Clustering) -> pd.DataFrame:
    each = clustering.components
    table = pd.DataFrame(
        {
            "curves": [len(c.data) for c in each],
            "components": [c.subspace.n_components for c in each],
            "explained": [c.explained for c in each],
            "fit error": [c.fit_error for c in each],
        }
    ).rename_axis("cluster")
    if clustering.groups is not None:
        table.insert(0, "group", list(clustering.groups))
    return table


def crosstab(labels: Integers, column: np.ndarray, name: str) -> pd.DataFrame:
    levels = pd.Index(in_order(pd.Index(column)), name=name)
    counts = np.zeros((labels.max() + 1, len(levels)), dtype=int)
    np.add.at(counts, (labels, levels.get_indexer(column)), 1)
    return pd.DataFrame(counts, columns=levels).rename_axis("cluster")


def usual_crosstab(labels: Integers, covariates: dict[str, np.ndarray]) -> pd.DataFrame:
    if "weekday" in covariates:
        return crosstab(labels, covariates["weekday"], "weekday")
    tables = by_covariate(labels, covariates).values()
    return next(iter(tables), crosstab(labels, np.full(len(labels), "all"), "curves"))


def by_covariate(labels: Integers, covariates: dict[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    return {
        f"Clusters by {name}": crosstab(labels, column, name)
        for name, column in covariates.items()
        if 1 < len(set(column)) <= MOST_LEVELS
    }


def usual_days(clustering: Clustering) -> list[str]:
    """Each cluster by its weekdays, such as "mostly Mon-Fri", where they tell it from the rest."""
    curves = clustering.data.curves
    if not calendar.are_days(curves):
        return [""] * clustering.k
    counts = np.zeros((clustering.k, 7))
    np.add.at(counts, (clustering.labels, calendar.weekday_numbers(curves)), 1)
    names = []
    for own in counts:
        days = np.flatnonzero(own > _MOSTLY * own.max() / 2)
        if clustering.k > 1 and (
            len(days) >= np.count_nonzero(counts.sum(0)) or own[days].sum() < _MOSTLY * own.sum()
        ):
            names.append("any weekday")
            continue
        runs = np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)
        spans = ["-".join(dict.fromkeys(WEEKDAYS[day] for day in run[[0, -1]])) for run in runs]
        names.append("all days" if clustering.k == 1 else f"mostly {', '.join(spans)}")
    return names


def logit(coefficients: Floats, title: str = "Logit") -> dict[str, pd.DataFrame]:
    last = len(coefficients) - 1
    columns = ["intercept", *(f"distance {c}" for c in range(last))]
    table = pd.DataFrame(coefficients[:-1], columns=columns).rename_axis("cluster")
    return {f"{title} on relative distances, against cluster {last}": table}


def search(found: Partition, options: ClusterOptions) -> dict[str, str]:
    if found.outcome == "given":
        return {"labels": "given"}
    if found.starts == 0:
        return {}
    left_out = ", each curve left out of its own" if options.leave_one_out else ""
    best = f"; best of {found.starts} distinct starts" if found.starts > 1 else ""
    return {
        "labels": f"by {describe_rule(options.assign)}{left_out}",
        "search": f"{found.outcome} after {text.count(found.rounds, 'round')}{best}",
    }


def notes_on_sizes(clustering: Clustering) -> list[str]:
    counts = [subspace.n_components for subspace in clustering.subspaces]
    return [
        f"Cluster {c} has {size} curves for {text.count(count, 'component')}, "
        "so its subspace is poorly known."
        for c, (size, count) in enumerate(zip(np.bincount(clustering.labels), counts, strict=True))
        if size < max(3 * count, 6)
    ]


def notes_on_search(clustering: Clustering) -> list[str]:
    """What went less than smoothly in the search."""
    outcome, held = clustering.partition.outcome, clustering.partition.held
    least = least_size(clustering.estimator.n_components)
    notes = []
    if outcome == "cycled":
        notes.append("The labels cycled and did not converge; the best of the cycle were kept.")
    if outcome == "stopped":
        notes.append(f"The labels still changed after {MOST_ROUNDS} rounds; the best were kept.")
    if held:
        notes.append(
            f"A cluster shrank below {least} curves and was held at that size. There may be fewer "
            "groups than k. If the search missed one, SubspaceClusters can take a larger n_init "
            'or assign="distance".'
        )
    return notes


def warn_of_unused_curves(x: FData) -> None:
    if names := list(attached_curves(x)):
        warn(
            f"A covariate takes no part in clustering, so {listing(names)} was not used. To "
            f"cluster several variables jointly, give them as an FDataset."
        )
