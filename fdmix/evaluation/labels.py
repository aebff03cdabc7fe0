"""How often clusters and memberships miss a truth that is known: section 6 of the paper."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import column_of
from fdmix.data.domains import Time
from fdmix.data.fdata import FData, check_curves
from fdmix.errors import InputError, what_is
from fdmix.forecast.windows import usual_cutoffs


def clustering_error(clusters: SubspaceClusters, *, truth: str = "cluster") -> xr.DataArray:
    """The share of each true group that was put in another cluster, over (group).

    Clusters are first paired with groups so that most curves agree.

    Parameters
    ----------
    clusters : SubspaceClusters
        Of curves whose groups are known.
    truth : str
        The covariate that holds the groups, as `simulate` attaches it.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> import fdmix as fm
    >>> x = fm.SubspaceClusters(fm.datasets.traffic()).simulate([31, 21, 18], seed=0)
    >>> fm.clustering_error(fm.SubspaceClusters(x)).values
    array([0., 0., 0.])
    """
    table, partners = _paired(clusters, truth)
    right = (table * (partners[:, None] == np.arange(table.shape[1]))).sum()
    errors = (1 - right / table.sum()).to_numpy()
    return xr.DataArray(
        errors, {"group": table.columns.to_numpy()}, "group", name="clustering error"
    )


def classification_error(
    clusters: SubspaceClusters,
    new: FData,
    *,
    truth: str = "cluster",
    cutoffs: Sequence[Time] | None = None,
    omega: Time | None = None,
) -> xr.DataArray:
    """The share of new curves whose likeliest cluster, from `S(tau, omega)`, is not their group's.

    Parameters
    ----------
    clusters : SubspaceClusters
        Their own curves need the covariate `truth` too, to pair clusters with groups.
    new : FData
        Whole curves.
    truth : str
        The covariate that holds the groups.
    cutoffs : sequence of float or str, optional
        By default, those of `backtest`.
    omega : float, optional
        How much of the past to use; by default, all.

    Returns
    -------
    xarray.DataArray
        Over (cutoff).

    Examples
    --------
    >>> import fdmix as fm
    >>> x = fm.SubspaceClusters(fm.datasets.traffic()).simulate(100, seed=0)
    >>> fm.classification_error(fm.SubspaceClusters(x[:70]), x[70:], cutoffs=[8, 20]).shape
    (2,)
    """
    table, partners = _paired(clusters, truth)
    groups, t = (
        table.columns.get_indexer(column_of(check_curves(new, "new"), truth)),
        clusters.data.t,
    )
    taus = usual_cutoffs(t).tolist() if cutoffs is None else cutoffs
    likeliest = clusters.membership_path(new, cutoffs=taus, omega=omega).idxmax("cluster")
    wrong = (partners[likeliest.values.astype(int)] != groups[:, None]) | (groups[:, None] < 0)
    return likeliest.copy(data=wrong).mean("curve").rename("classification error")


def _paired(clusters: SubspaceClusters, truth: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The counts by cluster and group, and each cluster's group, or -1 if none is left for it."""
    from scipy.optimize import linear_sum_assignment

    if not isinstance(clusters, SubspaceClusters):
        raise InputError(f"There are no labels in {what_is(clusters)}; pass SubspaceClusters.")
    table, partners = clusters.crosstab(truth), np.full(clusters.k, -1)
    rows, columns = linear_sum_assignment(table, maximize=True)
    partners[rows] = columns
    return table, partners
