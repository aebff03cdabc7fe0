"""`MultilevelFPCA`: how curves vary between groups, and within them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdmix.data import calendar
from fdmix.data.alignment import training_curves
from fdmix.data.container import as_array, column_of, like, size_of
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Fitted, from_state, state_of
from fdmix.display import components, text
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError
from fdmix.fpca.components import Components
from fdmix.fpca.estimation import Bandwidth, Estimator, FPCAOptions, describe, estimator_for
from fdmix.fpca.model import FPCA
from fdmix.numerics import eigen, grids, term_tests
from fdmix.numerics.arrays import TINY, Floats, Integers, empty_rows
from fdmix.numerics.smoothing import Kernel, cross_surface
from fdmix.numerics.subspace import Subspace
from fdmix.numerics.threads import single_threaded

_MOST_COMPONENTS = 30  # of each level, in a group's prediction
_MOST_TESTED = 16  # components, along which the groups are compared
_LEVEL = 0.1  # of the test that the groups do not differ
_RIDGE = 0.1  # of the largest variance: directions that vary far less count for less


@dataclass(frozen=True, eq=False)
class MultilevelOptions:
    """The arguments of `MultilevelFPCA`, as they were given."""

    groups: Any  # a covariate's name, or a value for each curve
    fve: float
    n_components: int | None
    bandwidth: Bandwidth
    kernel: Kernel
    seed: int | None


@dataclass(frozen=True, eq=False)
class MultilevelComponents:
    """The state of a `MultilevelFPCA`: one `FPCA` between the groups, and one within them."""

    data: FData
    options: MultilevelOptions
    between: FPCA
    within: FPCA

    @cached_property
    def codes(self) -> Integers:
        return self.between.data.curves.get_indexer(column_of(self.data, self.options.groups))


class MultilevelFPCA(Fitted[MultilevelComponents]):
    r"""Principal components at two levels, as for days within detectors (Di et al., 2009).

    Curve j of group i is

    .. math:: Y_{ij}(t) = \mu(t) + Z_i(t) + W_{ij}(t) + \varepsilon_{ij}(t),

    with components for the groups' curves Z, and others for the departures W from those.
    Groups that differ no more than by chance get no variance.

    Parameters
    ----------
    x : FData
        Dense, gappy or sparse curves.
    groups : str or array_like
        The name of a covariate, or each curve's group. Groups may differ in size.
    fve, n_components, bandwidth, kernel, seed
        As in `FPCA`, for each level.

    Examples
    --------
    >>> import fdmix as fm
    >>> found = fm.MultilevelFPCA(fm.datasets.traffic(), "weekday")
    >>> found.between.scores.sizes["curve"], found.within.scores.sizes["curve"]
    (7, 84)
    """

    @single_threaded
    def __init__(
        self,
        x: FData,
        groups: str | ArrayLike,
        *,
        fve: float = 0.9,
        n_components: int | None = None,
        bandwidth: Bandwidth = "cv",
        kernel: Kernel = "gaussian",
        seed: int | None = 0,
    ) -> None:
        column = column_of(check_curves(x), groups)[~empty_rows(x.values)]
        x, names = (
            training_curves(x, "MultilevelFPCA", 4),
            pd.Index(calendar.in_order(pd.Index(column))),
        )
        codes = names.get_indexer(column)
        if np.count_nonzero(np.bincount(codes) > 1) < 2:
            raise InputError(
                "MultilevelFPCA needs two groups of at least two curves, to tell the levels apart; "
                "name a covariate that several curves share."
            )
        settings = FPCAOptions(fve, n_components, bandwidth, kernel, seed)
        estimator = estimator_for(x, settings)
        between, within = _between_and_within(estimator, x.values, codes)
        own = like(x, _group_curves(between, within, x.values, codes), names)
        parts = (own, between), (x - own.values[codes], within)
        fits = (
            from_state(FPCA, Components(data, settings, estimator, each)) for data, each in parts
        )
        given = groups if isinstance(groups, str) else column
        self._state = MultilevelComponents(
            x, MultilevelOptions(given, fve, n_components, bandwidth, kernel, seed), *fits
        )

    def update(self, x: Any = None, **options: Any) -> MultilevelFPCA:
        """Fit again, with other data or options.

        Parameters
        ----------
        x : FData, optional
            Other curves. Groups that were given as an array are matched to them by name.
        **options
            Those of `MultilevelFPCA`. Whatever is not named stays as it was given.

        Returns
        -------
        MultilevelFPCA
        """
        groups = self._state.options.groups
        if x is not None and not isinstance(groups, str):
            options = {"groups": pd.Series(groups, self.data.curves)} | options
        return super().update(x, **options)

    @property
    def between(self) -> FPCA:
        """The components of the groups. Its `data` are their predicted curves, with the mean."""
        return self._state.between

    @property
    def within(self) -> FPCA:
        """The components of the curves less their groups', which are its `data`."""
        return self._state.within

    def fitted(self) -> FData:
        """The curves as the kept components of both levels rebuild them, with their gaps filled.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.MultilevelFPCA(fm.datasets.traffic(), "weekday").fitted().values.shape
        (84, 96)
        """
        return self.within.fitted() + self.between.fitted().values[self._state.codes]

    def residuals(self) -> FData:
        """The curves less their fitted values.

        Returns
        -------
        FData
        """
        return self.data - self.fitted()

    @property
    def _both(self) -> dict[str, Components]:
        return {"between": state_of(self.between), "within": state_of(self.within)}

    @property
    def _facts(self) -> dict[str, str]:
        sizes = np.bincount(self._state.codes)
        between, within = (each.subspace.eigenvalues.sum() for each in self._both.values())
        return {
            "groups": f"{len(sizes):,}, of {text.span(sizes.min(), sizes.max())} curves",
            "between groups": f"{between / (between + within + TINY):.1%} of the variance, "
            "without noise",
        }

    def _card(self) -> Card:
        each = {name: own.subspace.basis[:3] for name, own in self._both.items()}
        names = [f"{name} {j + 1}" for name, basis in each.items() for j in range(len(basis))]
        return Card(
            f"MultilevelFPCA: {size_of(self.data)}", self._facts, names, np.vstack([*each.values()])
        )

    def summary(self) -> Summary:
        """The share of the variance that lies between groups, and each level's components.

        Returns
        -------
        Summary
        """
        within, heading = state_of(self.within), "Variance explained"
        facts = {
            "data": size_of(self.data),
            **self._facts,
            **describe(within.estimator, within.options.bandwidth),
        }
        facts["noise variance"] = text.number(self.within.noise_variance)
        each = {name: getattr(self, name).summary().tables[heading] for name in self._both}
        notes = []
        if not state_of(self.between).subspace.eigenvalues.any():
            notes.append(
                f"The groups differ no more than chance would have them, by a {_LEVEL:.0%} test, "
                "so they get no variance. A difference that is small for so many curves is missed."
            )
        if len(self.between.data) < 10:
            notes.append(
                "With fewer than ten groups, what lies between them is only roughly known."
            )
        return Summary(
            "Multilevel functional principal components",
            facts,
            {heading: pd.concat(each, names=["level"])},
            notes,
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the leading eigenfunctions of both levels. For more, plot `between` or `within`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.MultilevelFPCA(fm.datasets.traffic(), "weekday").plot()
        """
        each = {
            name: (as_array(getattr(self, name).eigenfunctions[:3]), own.shares)
            for name, own in self._both.items()
        }
        return components.between_and_within(ax, each)


def _between_and_within(
    estimator: Estimator, values: Floats, groups: Integers
) -> tuple[Subspace, Subspace]:
    """The subspaces between groups and within them.

    Products of two curves of one group hold only what is between groups. The rest is within. Each
    curve has the same weight in those as in the total, so that chance in the groups' own curves
    cancels from the difference.
    """
    whole, sizes = estimator.fit(values), np.bincount(groups)
    shared = sizes[groups] > 1
    sums, counts = estimator.binned(values - whole.mean)
    weights, t = 1 / np.maximum(sizes - 1, 1), estimator.knots

    def pairs(each: Floats) -> Floats:
        together = np.zeros((len(sizes), len(t)))
        np.add.at(together, groups, each)
        return (together.T * weights) @ together - (each.T * weights[groups]) @ each

    width = (estimator.bandwidths or (0, 0))[1]
    products, seen = pairs(sums), pairs(counts)
    if width and len(t) > 2:  # as for the total
        products, seen = (each - np.diag(each.diagonal()) for each in (products, seen))
    between = cross_surface(t, t, products, seen.clip(0), (width, width), estimator.kernel)

    part = whole if shared.all() else estimator.fit(values[shared])
    n, starts = shared.sum(), estimator.bin_starts
    factor, offset = (
        grids.bin_means(each, starts) for each in (part.factor, part.mean - whole.mean)
    )
    total = factor.T @ factor * (1 if width else (n - 1) / n) + np.outer(offset, offset)
    within, cells = total - between, grids.bin_sums(whole.weights, starts)
    if total.any() and _differ(whole, values, groups):
        shares = sizes / len(values)  # in the mean, which takes some of each group's curve
        kept = np.mean(1 - 2 * shares[groups[shared]]) + shares @ shares
        between = _without_chance((between + within / len(values)) / kept, total, cells)
    else:
        between, within = 0 * between, total

    def decomposed(covariance: Floats, mean: Floats, noise: float) -> Subspace:
        variances, functions = eigen.from_covariance(covariance, cells)
        factor = grids.interpolate(t, np.sqrt(variances)[:, None] * functions, whole.t)
        variances, functions = eigen.from_factor(factor, whole.weights)
        kept = estimator.components_kept(variances)
        return Subspace(whole.t, whole.weights, mean, variances, functions, noise, kept)

    return decomposed(between, whole.mean, 0.0), decomposed(
        within, 0 * whole.mean, whole.noise_variance
    )


def _differ(whole: Subspace, values: Floats, groups: Integers) -> bool:
    """Whether the groups' means differ by more than chance, along the leading components."""
    most = min(_MOST_TESTED, len(whole.eigenvalues), (len(values) - groups.max()) // 2)
    scores = replace(whole, n_components=most).scores(values)
    span, triangle = np.linalg.qr(scores - scores.mean(0))
    sizes = np.abs(triangle.diagonal())
    if not (span := span[:, sizes > 1e-7 * sizes.max()]).size:
        return False
    counts = term_tests.nested_sizes(span.shape[1])
    tests = [term_tests.wilks_test(span[:, :count], groups) for count in counts]
    return term_tests.best_of_nested(tests, [n * groups.max() for n in counts]).p_value < _LEVEL


def _without_chance(between: Floats, total: Floats, weights: Floats) -> Floats:
    """A valid covariance from an unbiased estimate, whose eigenvalues chance has spread apart.

    Dropping the negative ones would keep all that chance has added to the others. So those are
    lowered alike, until the variance is as it was. They are taken relative to the `total`, in which
    terms chance is about as large in every direction.
    """
    variances, functions = eigen.from_covariance(total, weights)
    roots = np.sqrt(variances + _RIDGE * variances[0])[:, None]
    relative = functions * weights / roots
    shares, axes = np.linalg.eigh(relative @ between @ relative.T)
    shares, shapes = shares[::-1], axes.T[::-1] @ (roots * functions)
    sizes = shapes**2 @ weights
    cut = np.max((np.cumsum(shares * sizes) - shares @ sizes) / sizes.cumsum())
    cut = max(min(cut, -shares[-1], shares[0] / 2), 0)  # no more than chance is seen to do
    factor = np.sqrt((shares - cut).clip(0))[:, None] * shapes
    return factor.T @ factor


def _group_curves(between: Subspace, within: Subspace, values: Floats, groups: Integers) -> Floats:
    """The best linear prediction of each group's own curve, over (group, point)."""
    own, other = (each.factor[:_MOST_COMPONENTS] for each in (between, within))
    left_out = within.eigenvalues[_MOST_COMPONENTS:].sum() + 1e-6 * (
        within.eigenvalues[0] + between.eigenvalues[0]
    )
    noise = within.noise_variance + left_out / within.weights.sum() + TINY**0.5
    precisions = np.tile(np.eye(len(own)), (groups.max() + 1, 1, 1))
    moments, (patterns, which) = (
        np.zeros(precisions.shape[:2]),
        np.unique(~np.isnan(values), axis=0, return_inverse=True),
    )
    for i, seen in enumerate(patterns):
        a, b, rows = own[:, seen], other[:, seen], which.ravel() == i
        pulls = (a - a @ b.T @ np.linalg.solve(b @ b.T + noise * np.eye(len(b)), b)) / noise
        np.add.at(precisions, groups[rows], pulls @ a.T)
        np.add.at(moments, groups[rows], (values[rows] - between.mean)[:, seen] @ pulls.T)
    return between.mean + np.linalg.solve(precisions, moments[..., None])[..., 0] @ own
