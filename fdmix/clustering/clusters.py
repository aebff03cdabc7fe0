"""`SubspaceClusters`: the typical patterns in a set of curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.clustering import report
from fdmix.clustering.clustering import MOST_CLUSTERS, Clustering, ClusterOptions
from fdmix.clustering.search import Assign, check_rule
from fdmix.data import calendar
from fdmix.data.container import (
    as_array,
    column_of,
    columns_of,
    name_curves,
    per_curve,
    size_of,
    t_coordinate,
)
from fdmix.data.domains import S, Time, points_in
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset, check_variables, first_variable, have_readings
from fdmix.data.fitted import Fitted, from_state
from fdmix.data.validation import as_times
from fdmix.display import axes, curves, text
from fdmix.display import clusters as plots
from fdmix.display.summary import Card, Summary
from fdmix.errors import FitWarning, InputError, check_choice, check_count, check_positive, warn
from fdmix.fpca.components import Analysed
from fdmix.fpca.estimation import Bandwidth, Scale
from fdmix.fpca.model import FPCA
from fdmix.fpca.sampling import draw
from fdmix.numerics import grids
from fdmix.numerics.arrays import observed_span
from fdmix.numerics.smoothing import Kernel
from fdmix.numerics.threads import single_threaded


class SubspaceClusters(Fitted[Clustering]):
    r"""Cluster curves by their distance to each cluster's subspace (sections 2.1 and 2.3).

    From k-means on the overall scores, it alternates an `FPCA` of each cluster with new
    memberships until they settle. Those come from a multiclass logit on the relative distances

    .. math:: d_c = \|Y - Z_c\|^2 \,/\, \sum_k \|Y - Z_k\|^2,

    where :math:`Z_c` is the curve's projection on subspace c. Clusters are numbered from 0, by
    falling size.

    Parameters
    ----------
    x : FData or FDataset
        Dense, gappy or sparse curves. Several variables are clustered by their joint subspaces.
    k : int
        The number of clusters.
    fve, n_components, bandwidth, kernel, scale
        As in `FPCA`, for each cluster. Bandwidths and scales are chosen once, on all the curves.
    assign : {"logit", "distance"} or callable
        "distance" is the rule of Chiou and Li (2007): the nearest subspace. A rule of your own
        is called in each round with the squared distances, over (curve, cluster), and the
        present labels, and returns the new labels.
    leave_one_out : bool
        Leave each curve out of its own cluster's fit when measuring its distance. It costs one
        fit for each curve in each round.
    n_init : int
        The most k-means starts to follow. The one that ends nearest to the curves wins.
    labels : array_like or str, optional
        Known groups, or the name of a covariate, instead of a search. They set `k`, and are
        numbered by size like any clusters: see `groups`.
    penalty : float or "cv"
        The ridge on the slopes of the final logit. By default, the one with which the clusters best
        predict the rest of their curves from the first third to five sixths. Whole curves then keep
        the logit of the search, which puts the fitted ones in their own clusters.
    seed : int
        Draws the starts.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> clusters = fm.SubspaceClusters(flow[:70], k=3)
    >>> clusters.membership(flow[70:].restrict(fm.S("12:00"))).shape
    (14, 3)
    """

    @single_threaded
    def __init__(
        self,
        x: FData | FDataset,
        k: int = 3,
        *,
        fve: float = 0.9,
        n_components: int | None = None,
        bandwidth: Bandwidth = "cv",
        kernel: Kernel = "gaussian",
        assign: Assign = "logit",
        leave_one_out: bool = False,
        n_init: int = 4,
        labels: ArrayLike | str | None = None,
        penalty: float | Literal["cv"] = "cv",
        scale: Scale = True,
        seed: int | None = 0,
    ) -> None:
        first = check_curves(first_variable(x))
        given = None if labels is None else column_of(first, labels)[have_readings(x)]
        options = ClusterOptions(
            k=check_count("k", k, most=MOST_CLUSTERS),
            fve=fve,
            n_components=n_components,
            bandwidth=bandwidth,
            kernel=kernel,
            assign=check_rule(assign),
            leave_one_out=bool(leave_one_out),
            n_init=check_count("n_init", n_init),
            labels=labels if isinstance(labels, str) else given,
            seed=seed,
            penalty=penalty if penalty == "cv" else check_positive("penalty", penalty),
            scale=scale,
        )
        data, estimator, variables = Analysed.of(x, options.fpca, "SubspaceClusters")
        if given is None:
            found = Clustering.search(data, options, estimator)
        else:
            found = Clustering.adopt(data, options, estimator, given)
        self._state = replace(found, variables=variables)
        if given is None and k > 1:
            report.warn_of_unused_curves(first)
        _ = self._state.subspaces  # now, though refits inside other models leave it until needed
        for note in report.notes_on_search(self._state):
            warn(note, FitWarning)

    def update(self, x: Any = None, **options: Any) -> SubspaceClusters:
        """Fit again, with other data or options. A new `k` replaces any `labels`.

        Labels that were given as an array stay with their own curves.

        Parameters
        ----------
        x : FData, optional
            Other curves.
        **options
            Those of `SubspaceClusters`. Whatever is not named stays as it was given.

        Returns
        -------
        SubspaceClusters

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.SubspaceClusters(fm.datasets.elnino(), 2).update(k=3).k
        3
        """
        dropped = {"labels": None} if "k" in options else {}
        labels = self._state.options.labels
        if x is not None and isinstance(labels, np.ndarray) and not {"k", "labels"} & set(options):
            own, known = x, self.data
            if isinstance(known, FDataset):
                name = known.keys()[0]
                own, known = check_variables(x, known, "x")[name], known[name]
            options["labels"] = _labels_for(check_curves(own), known, labels)
        return super().update(x, **dropped | options)

    @property
    def data(self) -> Any:
        """The curves that were fitted."""
        return self._state.analysed.given

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self._state.k

    @property
    def labels(self) -> xr.DataArray:
        """The cluster of each fitted curve."""
        return per_curve(self.data, self._state.labels, "cluster")

    @property
    def groups(self) -> tuple[Any, ...] | None:
        """The given label that each cluster stands for, or None if they were searched for."""
        return self._state.groups

    @property
    def subspaces(self) -> tuple[FPCA, ...]:
        """One `FPCA` for each cluster."""
        return tuple(from_state(FPCA, each) for each in self._state.components)

    @single_threaded
    def distances(self, new: FData | FDataset) -> xr.DataArray:
        """The relative distances (2.9) of whole curves, or (2.10) of partial ones.

        Parameters
        ----------
        new : FData
            Whole or partial curves.

        Returns
        -------
        xarray.DataArray
            Over (curve, cluster).

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> clusters = fm.SubspaceClusters(sea[:-2], 2)
        >>> clusters.distances(sea[-2:]).sum("cluster").values
        array([1., 1.])
        """
        shares = self._state.relative_distances(self._state.analysed.visits_of(new))
        return per_curve(new, shares, "relative distance", cluster=np.arange(self.k))

    @single_threaded
    def membership(self, new: FData | FDataset) -> xr.DataArray:
        """The probability of each cluster: (2.8) for whole curves, (2.11) for partial ones.

        With one point or none to tell by, it is the clusters' share of the fitted curves.

        Parameters
        ----------
        new : FData
            Whole or partial curves.

        Returns
        -------
        xarray.DataArray
            Over (curve, cluster).

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> clusters = fm.SubspaceClusters(sea[:-2], 2)
        >>> likeliest = clusters.membership(sea[-2:].restrict(fm.S(7))).idxmax("cluster")
        """
        chances = self._state.membership(self._state.analysed.visits_of(new))
        return per_curve(new, chances, "probability", cluster=np.arange(self.k))

    @single_threaded
    def membership_path(
        self,
        new: FData | FDataset,
        *,
        cutoffs: Sequence[Time] | None = None,
        omega: Time | None = None,
    ) -> xr.DataArray:
        """The membership from `S(tau, omega)` alone, as the cut-off tau advances.

        Parameters
        ----------
        new : FData
            Whole or partial curves.
        cutoffs : sequence of float or str, optional
            By default, the grid points that follow the first observation.
        omega : float, optional
            How much of the past to use; by default, all.

        Returns
        -------
        xarray.DataArray
            Over (curve, cutoff, cluster).

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> clusters = fm.SubspaceClusters(sea[:-2], 2)
        >>> clusters.membership_path(sea[-1], cutoffs=[4, 7, 10]).shape
        (1, 3, 2)
        """
        stacking, visits = self._state.analysed.stacking, self._state.analysed.visits_of(new)
        grid = (
            self.data
            if stacking is None
            else max((x for _, x in self.data.items()), key=lambda x: len(x.t))
        )
        t, size = grid.t, len(self._state.data.t)
        span = observed_span(visits.on_points(size))
        times = t if stacking is None else stacking.joined({k: x.t for k, x in self.data.items()})
        first, last = times[span].min(initial=np.inf), times[span].max(initial=-np.inf)
        taus = t[np.searchsorted(t, first, "right") : np.searchsorted(t, last, "right") + 1]
        if cutoffs is not None:
            taus = as_times(cutoffs, "cutoffs", (t, grid.t_name))
        domains = [S(tau, omega) for tau in taus]
        windows: list[Any] = [points_in(domain, t, grid.t_name) for domain in domains]
        if stacking is not None:
            windows = [stacking.inside(domain) for domain in domains]
        path = np.empty((len(new), len(taus), self.k))
        for i, window in enumerate(windows):
            path[:, i] = self._state.membership(visits.only(window, size))
        axis = t_coordinate(grid, "cutoff", taus)
        return per_curve(new, path, "probability", cutoff=axis, cluster=np.arange(self.k))

    def simulate(
        self,
        n: int | Sequence[int] | None = None,
        *,
        df: float | None = None,
        seed: int | None = None,
    ) -> Any:
        """Draw new curves with a known `cluster`, by default as many of each; see `simulate`.

        Parameters
        ----------
        n : int or sequence of int, optional
            How many in all, or of each cluster.
        df : float, optional
            Draw the scores from a multivariate t, with the same variances.
        seed : int, optional
            By default each call gives new curves.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> clusters = fm.SubspaceClusters(sea[:-2], 2)
        >>> clusters.simulate([30, 20], seed=1).groupby("cluster")
        <Groups: 0 (30), 1 (20)>
        """
        state, sizes = self._state, np.bincount(self._state.labels).tolist()
        return state.analysed.as_given(draw(state.data, state.subspaces, sizes, n, df, seed))

    def crosstab(self, by: str | ArrayLike | None = None) -> pd.DataFrame:
        """Count the curves of each cluster by the levels of a covariate.

        Parameters
        ----------
        by : str or array_like, optional
            Its name, or a value for each curve. By default the weekday, or else the first
            covariate with few levels. With neither, one column has the clusters' sizes.

        Returns
        -------
        pandas.DataFrame
            A row for each cluster.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.SubspaceClusters(fm.datasets.growth(), 2).crosstab().sum()
        sex
        boy     39
        girl    54
        dtype: int64
        """
        if by is None:
            return report.usual_crosstab(self._state.labels, columns_of(self._state.data))
        name = by if isinstance(by, str) else "group"
        return report.crosstab(self._state.labels, column_of(self._state.data, by), name)

    def _card(self) -> Card:
        means = self._state.means
        title = f"SubspaceClusters: {text.count(self.k, 'cluster')} of {size_of(self.data)}"
        return Card(
            title, {}, means.curves, self._state.analysed.side_by_side(means.values), coloured=True
        )

    @single_threaded
    def summary(self) -> Summary:
        """The search, the clusters' sizes and fit, their covariates, and the logit.

        Returns
        -------
        Summary
        """
        return report.summary(self._state, size_of(self.data), with_logit=True)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal["means", "curves", "counts", "calendar", "subspaces", "membership"] = "means",
        by: str | ArrayLike | None = None,
        new: FData | FDataset | None = None,
    ) -> Any:
        """Draw one view of the clusters.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw.
        kind : {"means", "curves", "counts", "calendar", "subspaces", "membership"}
            The clusters' means and the overall one (the paper's Figure 4); every curve in its
            cluster's colour; the `crosstab` (Figure 3); the cluster of each day; each cluster's
            mean, covariance and eigenfunctions, on k x 3 axes (Figure 5); or the `membership_path`
            of `new` (Figure 6).
        by : str or array_like, optional
            As in `crosstab`.
        new : FData, optional
            One curve.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.SubspaceClusters(fm.datasets.traffic()).plot(kind="calendar")
        """
        kinds = ("means", "curves", "counts", "calendar", "subspaces", "membership")
        check_choice("kind", kind, kinds)
        if kind == "counts":
            return plots.counts(ax, self.crosstab(by).set_axis(self._state.names))
        if kind == "calendar":
            if not calendar.are_days(self.data.curves) or not self.data.curves.is_unique:
                raise InputError('A calendar needs one dated curve a day; try kind="counts".')
            return plots.calendar(
                ax, pd.Series(self._state.labels, self.data.curves), self._state.names
            )
        if kind == "subspaces" and self._state.variables is not None:
            raise InputError("Joint subspaces are drawn one at a time; use subspaces[0].plot().")
        if kind == "subspaces":
            return plots.subspaces(
                ax, [each.panels for each in self._state.components], self._state.means.curves
            )
        if kind == "membership":
            if len(one := new if isinstance(new, FDataset) else check_curves(new, "new")) != 1:
                raise InputError(f"new holds {len(one)} curves; choose one, as in new[0].")
            return plots.membership(ax, self.membership_path(one)[0], self._state.names)
        means = self._state.analysed.as_given(self._state.means)
        if not isinstance(x := self.data, FDataset):
            return self._draw(ax, kind, x, means)
        return axes.panels_by_variable(
            ax, x.keys(), lambda k, own: self._draw(own, kind, x[k], means[k])
        )

    def _draw(self, ax: Any, kind: str, x: FData, means: FData) -> Any:
        if kind == "means":
            return plots.means(ax, as_array(means), as_array(x.mean()))
        members = [as_array(x[self._state.labels == c]) for c in range(self.k)]
        return curves.groups(ax, members, self._state.names)


def _labels_for(x: FData, known: FData, labels: np.ndarray) -> np.ndarray:
    """Curves are known by their names, and by their values too if those are only row numbers."""
    rows = np.full(len(x), -1)
    if x.curves.equals(known.curves):
        rows = np.arange(len(x))
    elif known.curves.is_unique:
        rows = known.curves.get_indexer(x.curves)
    if known.curves.dtype.kind in "iu" and (columns := grids.locate(known.t, x.t)) is not None:
        old = known.values[rows][:, columns]
        rows[~((old == x.values) | np.isnan(old + x.values)).all(1)] = -1
    if (lacking := (rows < 0) & ~np.isnan(x.values).all(1)).any():
        raise InputError(
            f"The labels that were given have none for {name_curves(x, lacking)}; give labels= "
            "again, or attach them with assign and name that covariate."
        )
    return labels[rows]
