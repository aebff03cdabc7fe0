"""The state of `SubspaceClusters`, and the membership of whole and partial curves.

Those are equations 2.8 to 2.11 of the paper. Other models derive their clusterings from this state.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.clustering.search import Assign, Partition, Search, by_falling_size, least_size
from fdmix.data import calendar
from fdmix.data.container import at_points, like
from fdmix.data.fdata import FData, concat
from fdmix.data.fdataset import FDataset
from fdmix.display import text
from fdmix.errors import InputError
from fdmix.fpca.components import Analysed, Components
from fdmix.fpca.estimation import Bandwidth, Estimator, FPCAOptions, Scale
from fdmix.numerics import logit
from fdmix.numerics.arrays import (
    Floats,
    Integers,
    by_span,
    empty_rows,
    keep_only,
    observed_span,
    spread_out,
)
from fdmix.numerics.memo import Memo
from fdmix.numerics.smoothing import Kernel
from fdmix.numerics.subspace import Subspace, Visits
from fdmix.numerics.threads import single_threaded

MOST_CLUSTERS = 30

_PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
_MOST_TRIED = 300  # curves


@dataclass(frozen=True, eq=False)
class ClusterOptions:
    """The arguments of `SubspaceClusters`, as they were given."""

    k: int
    fve: float
    n_components: int | None
    bandwidth: Bandwidth
    kernel: Kernel
    assign: Assign
    leave_one_out: bool
    n_init: int
    labels: np.ndarray | str | None
    seed: int | None
    penalty: float | str
    scale: Scale = True

    @property
    def fpca(self) -> FPCAOptions:
        return FPCAOptions(
            self.fve, self.n_components, self.bandwidth, self.kernel, self.seed, self.scale
        )


@dataclass(frozen=True, eq=False)
class Clustering:
    """Curves and their clusters. The subspaces and the logit are estimated when first needed."""

    data: FData
    options: ClusterOptions
    estimator: Estimator
    partition: Partition
    groups: tuple[Any, ...] | None = None  # the given label that each cluster stands for
    chosen_by: dict[str, Any] | None = None  # the options of the forward test that chose k
    variables: FDataset | None = None  # if `data` are those, stacked
    #: Whether whole curves have the search's own logit, if the penalty is tuned for partial ones.
    own_logit_for_whole: bool = True
    estimates: Memo = field(default_factory=Memo, init=False)
    blocks: Memo = field(default_factory=lambda: Memo(4), init=False)

    @classmethod
    def search(
        cls, x: FData, options: ClusterOptions, estimator: Estimator, tolerance: float = 0
    ) -> Clustering:
        k, least = options.k, least_size(estimator.n_components)
        if k == 1:
            whole = Partition(np.zeros(len(x), dtype=np.intp), 0.0, "converged", 0)
            return cls(x, options, estimator, whole)
        if len(x) < k * least:
            raise InputError(
                f"k={k} needs at least {k * least} curves, {least} in each cluster, and there are "
                f"{len(x)}; use k={max(len(x) // least, 1)} or give more curves."
            )
        search = Search(x.values, k, estimator, options.assign, options.leave_one_out, tolerance)
        found = search.best(options.n_init, np.random.default_rng(options.seed))
        labels = by_falling_size(found.labels, k)[found.labels]
        return cls(x, options, estimator, replace(found, labels=labels))

    @classmethod
    def adopt(
        cls, x: FData, options: ClusterOptions, estimator: Estimator, given: np.ndarray
    ) -> Clustering:
        """Take known groups for the clusters."""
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
        partition = Partition(np.argsort(order)[codes], 0.0, "given", 0)
        return cls(x, options, estimator, partition, tuple(levels[order].tolist()))

    def with_k(self, k: int, tolerance: float = 0) -> Clustering:
        """Search again, with the same bandwidths and without warning."""
        found = self.search(self.data, replace(self.options, k=k), self.estimator, tolerance)
        return replace(found, variables=self.variables)

    def with_estimates(
        self, subspaces: Sequence[Subspace], coefficients: Floats, penalty: float
    ) -> Clustering:
        """The same clusters, with estimates that were saved."""
        new = replace(self)
        new.estimates.results |= {"subspaces": tuple(subspaces), "logit": (coefficients, penalty)}
        return new

    def refitted(self, rows: Integers, data: FData | None = None) -> Clustering:
        """The same clusters, estimated from some of their curves, or from cleaned ones."""
        options = self.options
        if isinstance(options.labels, np.ndarray):
            options = replace(options, labels=options.labels[rows])
        partition = replace(self.partition, labels=self.labels[rows])
        chosen = (self.data if data is None else data)[rows]
        return replace(self, data=chosen, options=options, partition=partition)

    def extended(self, new: FData, labels: Integers) -> Clustering:
        """The same clusters with more curves, whose labels are known. Nothing is searched for."""
        options = self.options
        if isinstance(options.labels, np.ndarray) and self.groups is not None:
            groups = np.array(self.groups, dtype=options.labels.dtype)
            options = replace(options, labels=np.concatenate([options.labels, groups[labels]]))
        partition = replace(self.partition, labels=np.r_[self.labels, labels])
        return replace(self, data=concat([self.data, new]), options=options, partition=partition)

    def resampled(self, rows: Integers, *, same_penalty: bool = False) -> Clustering:
        """A fold or a bootstrap sample. Its gaps stay filled as they are here, to save time."""
        new = self.refitted(rows)
        if same_penalty:
            new = replace(new, options=replace(new.options, penalty=self.penalty))
        new.estimates.results["origin"] = self, rows
        return new

    def thinned(self, step: int) -> Clustering:
        """The same clusters on every `step`-th point, if that leaves every curve a point."""
        data = at_points(self.data, slice(None, None, step))
        if np.isnan(data.values).all(1).any():
            return self
        estimator = replace(self.estimator, t=data.t, weights=data.weights)
        return replace(self, data=data, estimator=estimator)

    @property
    def analysed(self) -> Analysed:
        return Analysed(self.data, self.estimator, self.variables)

    @property
    def labels(self) -> Integers:
        return self.partition.labels

    @property
    def k(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def subspaces(self) -> tuple[Subspace, ...]:
        @single_threaded
        def fit() -> tuple[Subspace, ...]:
            members = (self.data.values[self.labels == c] for c in range(self.k))
            return tuple(map(self.estimator.fit, members))

        return self.estimates.get("subspaces", fit)

    @property
    def components(self) -> list[Components]:
        """Each subspace with its own curves."""
        found = []
        for c, subspace in enumerate(self.subspaces):
            rows, options = self.labels == c, self.options.fpca
            variables = self.variables and self.variables[rows]
            found.append(Components(self.data[rows], options, self.estimator, subspace, variables))
        return found

    @property
    def completed(self) -> Floats:
        """The curves, with each gap filled from its own cluster."""

        def fill(whole: Clustering) -> Floats:
            values = whole.data.values.copy()
            for c, subspace in enumerate(whole.subspaces):
                values[whole.labels == c] = subspace.complete(values[whole.labels == c])
            return values

        return self.filled_by(fill, "completed")

    def filled_by(self, fill: Callable[[Clustering], Floats], name: str) -> Floats:
        """The curves without gaps, kept under this name. A resample takes those of its origin."""
        if not np.isnan(self.data.values).any():
            return self.data.values
        if "origin" in self.estimates.results:
            origin, rows = self.estimates.results["origin"]
            return origin.filled_by(fill, name)[rows]
        return self.estimates.get(name, lambda: fill(self))

    @property
    def coefficients(self) -> Floats:
        """The logit, fitted to whole curves."""
        return self.estimates.get("logit", self._fit_logit)[0]

    @property
    def penalty(self) -> float:
        return self.estimates.get("logit", self._fit_logit)[1]

    @property
    def coefficients_for_whole(self) -> Floats | None:
        if not self.own_logit_for_whole or self.options.penalty != "cv":
            return None
        return self.estimates.get("whole", lambda: logit.fit(self._whole_distances(), self.labels))

    def _whole_distances(self) -> Floats:
        values, options = self.data.values, self.options
        if options.leave_one_out:
            search = Search(values, self.k, self.estimator, options.assign, leave_one_out=True)
            columns = [search.distances_to(self.labels == c) for c in range(self.k)]
        else:
            columns = [subspace.squared_distances(values) for subspace in self.subspaces]
        return logit.relative(np.column_stack(columns))

    def _fit_logit(self) -> tuple[Floats, float]:
        values, options, whole = self.data.values, self.options, self._whole_distances()
        if not isinstance(options.penalty, str) or self.k == 1:
            penalty = logit.PENALTY if isinstance(options.penalty, str) else options.penalty
            return logit.fit(whole, self.labels, penalty), penalty
        return _logit_for_partial_curves(self.subspaces, values, self.labels, whole)

    def relative_distances(self, visits: Visits) -> Floats:
        """Equation 2.10, on the window that each curve has observed."""
        found = np.empty((len(visits.values), self.k))
        for rows in by_span(visits.on_points(len(self.data.t))):
            found[rows] = _in_one_window(self.subspaces, visits.of_rows(rows), self.blocks)
        return found

    def membership(self, readings: Visits | Floats) -> Floats:
        t = self.data.t
        visits = readings if isinstance(readings, Visits) else Visits.at(t, readings, t)
        values = visits.on_points(len(t))
        if self.k == 1:
            return np.ones((len(values), 1))
        distances = self.relative_distances(visits)
        found = _chances(self.coefficients, distances, self.labels)
        starts_early = ~empty_rows(values[:, : -(-len(t) // 6)])
        whole = starts_early & ~np.isnan(values[:, -1])
        if whole.any() and (sharp := self.coefficients_for_whole) is not None:
            found[whole] = _chances(sharp, distances[whole], self.labels)
        return found

    @property
    def names(self) -> list[str]:
        return [f"cluster {c}" for c in range(self.k)]

    @property
    def means(self) -> FData:
        sizes = np.bincount(self.labels)
        names = [f"{name} (n={n})" for name, n in zip(self.names, sizes, strict=True)]
        return like(self.data, np.array([subspace.mean for subspace in self.subspaces]), names)


def _in_one_window(subspaces: Sequence[Subspace], visits: Visits, memo: Memo) -> Floats:
    """Equation 2.10. `memo` keeps the blocks."""
    window = observed_span(visits.on_points(len(subspaces[0].t)))
    points = window.stop - window.start
    if points < 2:
        return logit.relative(np.zeros((len(visits.values), len(subspaces))))
    # As many components as points would fit anything, so one point is always left over.
    blocks = memo.get(
        (window.start, window.stop),
        lambda: [s.block(window).at_most(points - 1) for s in subspaces],
    )
    seen = visits.within(window)
    distances = np.column_stack([block.squared_distances_of(seen) for block in blocks])
    rounding = 1e-24 * np.nan_to_num(seen.values) ** 2 @ blocks[0].weights[seen.points]
    return logit.relative(np.where(distances > rounding[:, None], distances, 0))


def _chances(coefficients: Floats, distances: Floats, labels: Integers) -> Floats:
    """Equation 2.11, or the clusters' shares where the distances tell nothing."""
    found = logit.probabilities(coefficients, distances)
    found[np.ptp(distances, axis=1) == 0] = np.bincount(labels) / len(labels)
    return found


def _logit_for_partial_curves(
    subspaces: Sequence[Subspace], values: Floats, labels: Integers, whole: Floats
) -> tuple[Floats, float]:
    """The logit of the `whole` curves' distances, and the penalty that suits partial ones best.

    Whole curves are separable by their distances, so they always ask for less penalty. But (2.11)
    uses their logit on partial curves, which are not. The criterion is the squared error with which
    the mixture of the subspaces predicts the rest of those.
    """
    tried, size = values[spread_out(0, len(values) - 1, _MOST_TRIED)], values.shape[1]
    logits = [logit.fit(whole, labels, penalty) for penalty in _PENALTIES]
    squares, t = np.zeros(len(logits)), subspaces[0].t
    for cutoff in (size * sixths // 6 for sixths in (2, 3, 4, 5)):
        partial = keep_only(tried, slice(cutoff))
        distances = _in_one_window(subspaces, Visits.at(t, partial, t), Memo())
        errors = np.nan_to_num([(s.project(partial) - tried)[:, cutoff:] for s in subspaces])
        products = np.einsum("cnt,dnt->ncd", errors, errors)
        weights = np.array([_chances(each, distances, labels) for each in logits])
        squares += np.einsum("pnc,ncd,pnd->p", weights, products, weights)
    best = int(squares.argmin())
    return logits[best], _PENALTIES[best]
