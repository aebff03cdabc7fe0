"""`SubspaceClusters`: the typical patterns in a set of curves."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.clustering import membership, report
from fdmix.clustering.search import Partition, Search, by_falling_size, least_size
from fdmix.data import calendar
from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.domains import S, Time, points_in
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Fitted
from fdmix.data.validation import as_times
from fdmix.display import clusters as plots
from fdmix.display import curves, text
from fdmix.display.cards import Card
from fdmix.display.summary import Summary
from fdmix.errors import FitWarning, InputError, check_choice, check_count, warn
from fdmix.fpca.estimation import Estimator
from fdmix.fpca.model import FPCA
from fdmix.fpca.sampling import draw
from fdmix.fpca.settings import Bandwidth, Kernel, describe, estimator_for
from fdmix.numerics import logit
from fdmix.numerics.arrays import Floats, Integers, keep_only, observed_span
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace
from fdmix.numerics.threads import single_threaded

MOST_CLUSTERS = 30

_FPCA_OPTIONS = ("fve", "n_components", "bandwidth", "kernel", "seed")


class SubspaceClusters(Fitted):
    r"""Cluster curves by their distance to each cluster's subspace (sections 2.1 and 2.3).

    From k-means on the overall scores, it alternates an `FPCA` of each cluster with new
    memberships until they settle. Those come from a multiclass logit on the relative distances

    .. math:: d^{(c)} = \|Y - \hat Z^{(c)}\|^2 \Big/ \sum_k \|Y - \hat Z^{(k)}\|^2.

    Clusters are numbered from 0, by falling size.

    Parameters
    ----------
    x : FData
        Dense, gappy or sparse curves.
    k : int
        The number of clusters.
    fve, n_components, bandwidth, kernel
        As in `FPCA`, for each cluster. Bandwidths are chosen once, on all the curves.
    assign : {"logit", "distance"}
        "distance" is the rule of Chiou and Li (2007): the nearest subspace.
    leave_one_out : bool
        Leave each curve out of its own cluster's fit when measuring its distance. It costs one
        fit for each curve in each round.
    n_init : int
        The most k-means starts to follow. The one that ends nearest to the curves wins.
    labels : array_like or str, optional
        Known groups, or the name of a covariate, instead of a search. They set `k`, and are
        numbered by size like any clusters: see `groups`.
    seed : int
        Draws the starts and the folds.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> clusters = fm.SubspaceClusters(flow[:70], k=3)
    >>> clusters.membership(flow[70:].restrict(fm.S("12:00"))).shape
    (14, 3)
    """

    _estimator: Estimator
    _partition: Partition
    _groups: tuple[Any, ...] | None
    _starts: int

    @single_threaded
    def __init__(
        self,
        x: FData,
        k: int = 3,
        *,
        fve: float = 0.9,
        n_components: int | None = None,
        bandwidth: Bandwidth = "cv",
        kernel: Kernel = "gaussian",
        assign: Literal["logit", "distance"] = "logit",
        leave_one_out: bool = False,
        n_init: int = 4,
        labels: ArrayLike | str | None = None,
        seed: int | None = 0,
    ) -> None:
        self._data = training_curves(x, "SubspaceClusters")
        given = None if labels is None else x._column(labels)[~np.isnan(x.values).all(1)]
        self._options = {
            "k": check_count("k", k, most=MOST_CLUSTERS),
            "fve": fve,
            "n_components": n_components,
            "bandwidth": bandwidth,
            "kernel": kernel,
            "assign": check_choice("assign", assign, ("logit", "distance")),
            "leave_one_out": bool(leave_one_out),
            "n_init": check_count("n_init", n_init),
            "labels": labels if isinstance(labels, str) else given,
            "seed": seed,
        }
        self._estimator = estimator_for(self._data, **self._fpca_options)
        self._groups, self._starts = None, 0
        if given is None:
            self._search(k)
        else:
            self._adopt(given)
        _ = self._subspaces  # now, though the many refits inside other models leave it until needed
        for note in self._doubts:
            warn(note, FitWarning)

    def _search(self, k: int) -> None:
        n, least = len(self._data), least_size(self._estimator.n_components)
        if k > 1 and n < k * least:
            raise InputError(
                f"k={k} needs at least {k * least} curves, {least} in each cluster, and there are "
                f"{n}; use k={max(n // least, 1)} or give more curves."
            )
        found = Partition(np.zeros(n, dtype=np.intp), 0.0, "converged", 0)
        if k > 1:
            rng = np.random.default_rng(self._options["seed"])
            found, self._starts = self._searcher(k).best(self._options["n_init"], rng)
        self._take(found._replace(labels=by_falling_size(found.labels, k)[found.labels]))

    def _adopt(self, given: np.ndarray) -> None:
        levels = pd.Index(calendar.in_order(pd.Index(given)))
        codes = levels.get_indexer(given)
        sizes, least = np.bincount(codes), least_size(None)
        if sizes.min() < least or len(levels) > MOST_CLUSTERS:
            raise InputError(
                f"labels has {len(levels)} groups, and {levels[sizes.argmin()]!r} holds "
                f"{text.count(sizes.min(), 'curve')}; give at most {MOST_CLUSTERS} groups of at "
                f"least {least}, by merging or leaving out the small ones."
            )
        order = np.argsort(-sizes, kind="stable")
        self._groups = tuple(levels[order].tolist())
        self._take(Partition(np.argsort(order)[codes], 0.0, "given", 0))

    def _take(self, partition: Partition) -> None:
        self._partition, self._memo, self._blocks = partition, Memo(), Memo(4)

    def _assemble(self, subspaces: tuple[Subspace, ...], coefficients: Floats) -> None:
        """Take back the estimates that were saved, instead of computing them when asked."""
        self._take(self._partition)
        self._memo.results |= {"subspaces": subspaces, "logit": coefficients}

    def _searcher(self, k: int) -> Search:
        rule = self._options["assign"], self._options["leave_one_out"]
        return Search(self._data.values, k, self._estimator, *rule)

    def _with_k(self, k: int) -> SubspaceClusters:
        """Search again, with the same bandwidths and without warning."""
        new = copy.copy(self)
        new._options = self._options | {"k": k}
        new._search(k)
        return new

    def _refitted(self, rows: Integers, data: FData | None = None) -> SubspaceClusters:
        """The same clusters, estimated from some of their curves, or from cleaned ones."""
        new = copy.copy(self)
        new._data = (self._data if data is None else data)[rows]
        new._take(self._partition._replace(labels=self._labels[rows]))
        if isinstance(given := self._options["labels"], np.ndarray):
            new._options = self._options | {"labels": given[rows]}
        return new

    def _thinned(self, step: int) -> SubspaceClusters:
        """The same clusters on every `step`-th point, if that leaves every curve a point."""
        data = self._data._points(slice(None, None, step))
        if np.isnan(data.values).all(1).any():
            return self
        new = self._refitted(np.arange(len(data)), data)
        new._estimator = replace(self._estimator, t=data.t, weights=data.weights)
        return new

    def _kept_options(self, changes: dict[str, Any]) -> dict[str, Any]:
        return self._options | ({"labels": None} if "k" in changes else {})

    @property
    def k(self) -> int:
        """The number of clusters."""
        return int(self._labels.max()) + 1

    @property
    def labels(self) -> xr.DataArray:
        """The cluster of each fitted curve."""
        return self._data._per_curve(self._labels, "cluster")

    @property
    def groups(self) -> tuple[Any, ...] | None:
        """The given label that each cluster stands for, or None if they were searched for."""
        return self._groups

    @property
    def subspaces(self) -> tuple[FPCA, ...]:
        """One `FPCA` for each cluster."""
        return tuple(
            FPCA._of(self._data[self._labels == c], self._fpca_options, self._estimator, subspace)
            for c, subspace in enumerate(self._subspaces)
        )

    @single_threaded
    def distances(self, new: FData) -> xr.DataArray:
        """The relative distances (2.9) of whole curves, or (2.10) of partial ones."""
        shares = self._relative_distances(on_model_grid(new, self._data))
        return new._per_curve(shares, "relative distance", cluster=np.arange(self.k))

    @single_threaded
    def membership(self, new: FData) -> xr.DataArray:
        """The probability of each cluster: (2.8) for whole curves, (2.11) for partial ones.

        With one point or none to tell by, it is the clusters' share of the fitted curves.
        """
        chances = self._membership(on_model_grid(new, self._data))
        return new._per_curve(chances, "probability", cluster=np.arange(self.k))

    @single_threaded
    def membership_path(
        self, new: FData, *, cutoffs: Sequence[Time] | None = None, omega: Time | None = None
    ) -> xr.DataArray:
        """The membership from `S(tau, omega)` alone, over (curve, cutoff, cluster).

        By default tau runs through the grid points that follow the first observation.
        """
        values, t = on_model_grid(new, self._data), self._data.t
        span = observed_span(values)
        taus = (
            t[span.start + 1 : span.stop + 1] if cutoffs is None else as_times(cutoffs, "cutoffs")
        )
        windows = [points_in(S(tau, omega), t, self._data._t_name) for tau in taus]
        path = np.empty((len(new), len(taus), self.k))
        for i, window in enumerate(windows):
            path[:, i] = self._membership(keep_only(values, window))
        axis = self._data._t_coordinate("cutoff", taus)
        return new._per_curve(path, "probability", cutoff=axis, cluster=np.arange(self.k))

    def simulate(
        self,
        n: int | Sequence[int] | None = None,
        *,
        df: float | None = None,
        seed: int | None = None,
    ) -> FData:
        """Draw new curves with a known `cluster`, by default as many of each; see `simulate`."""
        return draw(self._data, self._subspaces, np.bincount(self._labels).tolist(), n, df, seed)

    def crosstab(self, by: str | ArrayLike = "weekday") -> pd.DataFrame:
        """Count the curves of each cluster by weekday, by a covariate, or by given values."""
        name = by if isinstance(by, str) else "group"
        return report.crosstab(self._labels, self._data._column(by), name)

    @property
    def _labels(self) -> Integers:
        return self._partition.labels

    @property
    def _subspaces(self) -> tuple[Subspace, ...]:
        @single_threaded
        def fit() -> tuple[Subspace, ...]:
            members = (self._data.values[self._labels == c] for c in range(self.k))
            return tuple(map(self._estimator.fit, members))

        return self._memo.get("subspaces", fit)

    @property
    def _completed(self) -> Floats:
        """The curves, with each gap filled from its own cluster."""

        def fill() -> Floats:
            values = self._data.values.copy()
            for c, subspace in enumerate(self._subspaces):
                values[self._labels == c] = subspace.complete(values[self._labels == c])
            return values

        gappy = np.isnan(self._data.values).any()
        return self._memo.get("completed", fill) if gappy else self._data.values

    @property
    def _fpca_options(self) -> dict[str, Any]:
        return {name: self._options[name] for name in _FPCA_OPTIONS}

    @property
    def _coefficients(self) -> Floats:
        """The logit, fitted to whole curves."""

        def fit() -> Floats:
            if self._options["leave_one_out"]:
                search = self._searcher(self.k)
                columns = [search.distances_to(self._labels == c) for c in range(self.k)]
            else:
                columns = [s.squared_distances(self._data.values) for s in self._subspaces]
            return logit.fit(logit.relative(np.column_stack(columns)), self._labels)

        return self._memo.get("logit", fit)

    def _relative_distances(self, values: Floats) -> Floats:
        return membership.relative_distances(self._subspaces, values, self._blocks)

    def _membership(self, values: Floats) -> Floats:
        if self.k == 1:
            return np.ones((len(values), 1))
        return membership.chances(
            self._coefficients, self._relative_distances(values), self._labels
        )

    @property
    def _names(self) -> list[str]:
        return [f"cluster {c}" for c in range(self.k)]

    @property
    def _means(self) -> FData:
        sizes = np.bincount(self._labels)
        names = [f"{name} (n={n})" for name, n in zip(self._names, sizes, strict=True)]
        return self._data._like(np.array([s.mean for s in self._subspaces]), names)

    @property
    def _doubts(self) -> list[str]:
        least = least_size(self._estimator.n_components)
        return report.doubts(self._partition.outcome, self._partition.held, least)

    def _card(self) -> Card:
        means = self._means
        title = f"SubspaceClusters: {text.count(self.k, 'cluster')} of {self._data._size}"
        return Card(title, {}, means.curves, means.values, coloured=True)

    @single_threaded
    def summary(self) -> Summary:
        """The search, the clusters' sizes and fit, their covariates, and the logit."""
        facts = {
            "data": self._data._size,
            **describe(self._estimator, self._options["bandwidth"]),
            **report.search(self._partition, self._starts, self._options),
        }
        subspaces = self.subspaces
        tables = {"Clusters": report.sizes(subspaces, self._groups)}
        if self.k > 1:
            tables |= report.by_covariate(self._labels, self._data._factors)
            tables |= report.logit(self._coefficients)
        notes = self._doubts + report.thin(subspaces)
        return Summary("Subspace-projected clusters", facts, tables, notes)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal["means", "curves", "counts", "calendar", "subspaces", "membership"] = "means",
        by: str | ArrayLike = "weekday",
        new: FData | None = None,
    ) -> Any:
        """Draw one view of the clusters, and return its axes.

        ============ ===========================================================================
        "means"      each cluster's mean and the overall one (the paper's Figure 4)
        "curves"     every curve in its cluster's colour
        "counts"     the clusters by weekday, or `by` any covariate (Figure 3)
        "calendar"   the cluster of each day
        "subspaces"  mean, covariance and eigenfunctions by cluster, on k x 3 axes (Figure 5)
        "membership" the probabilities of the one curve `new`, as the cut-off advances (Figure 6)
        ============ ===========================================================================
        """
        kinds = ("means", "curves", "counts", "calendar", "subspaces", "membership")
        check_choice("kind", kind, kinds)
        if kind == "curves":
            members = [self._data[self._labels == c]._array for c in range(self.k)]
            return curves.groups(ax, members, self._names)
        if kind == "counts":
            return plots.counts(ax, self.crosstab(by).set_axis(self._names))
        if kind == "calendar":
            if not calendar.are_days(self._data.curves) or not self._data.curves.is_unique:
                raise InputError('A calendar needs one dated curve a day; try kind="counts".')
            return plots.calendar(ax, pd.Series(self._labels, self._data.curves), self._names)
        if kind == "subspaces":
            return plots.subspaces(ax, [s._panels for s in self.subspaces], self._means.curves)
        if kind == "membership":
            if len(one := check_curves(new, "new")) != 1:
                raise InputError(f"new holds {len(one)} curves; choose one, as in new[0].")
            return plots.membership(ax, self.membership_path(one)[0], self._names)
        return plots.means(ax, self._means._array, self._data.mean()._array)
