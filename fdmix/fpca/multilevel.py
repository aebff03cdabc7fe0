"""`MultilevelFPCA`: how curves vary between groups, and within them."""

from __future__ import annotations

from dataclasses import dataclass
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
from fdmix.fpca import levels
from fdmix.fpca.components import Components
from fdmix.fpca.model import FPCA
from fdmix.fpca.settings import Bandwidth, FPCAOptions, Kernel, describe, estimator_for
from fdmix.numerics.arrays import TINY, Integers, empty_rows
from fdmix.numerics.threads import single_threaded


@dataclass(frozen=True, eq=False)
class MultilevelOptions:
    groups: Any  # a covariate's name, or a value for each curve
    fve: float
    n_components: int | None
    bandwidth: Bandwidth
    kernel: Kernel
    seed: int | None


@dataclass(frozen=True, eq=False)
class Levels:
    data: FData
    options: MultilevelOptions
    between: FPCA
    within: FPCA

    @cached_property
    def codes(self) -> Integers:
        return self.between.data.curves.get_indexer(column_of(self.data, self.options.groups))


class MultilevelFPCA(Fitted[Levels]):
    r"""Principal components at two levels, as for days within detectors (Di et al., 2009).

    Curve j of group i is

    .. math:: Y_{ij}(t) = \mu(t) + Z_i(t) + W_{ij}(t) + \varepsilon_{ij}(t),

    with components for the groups' curves Z, and others for the departures W from those.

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
        between, within = levels.subspaces(estimator, x.values, codes)
        own = like(x, levels.group_curves(between, within, x.values, codes), names)
        parts = (own, between), (x - own.values[codes], within)
        fits = (
            from_state(FPCA, Components(data, settings, estimator, each)) for data, each in parts
        )
        given = groups if isinstance(groups, str) else column
        self._state = Levels(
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
    def _levels(self) -> dict[str, Components]:
        return {"between": state_of(self.between), "within": state_of(self.within)}

    @property
    def _facts(self) -> dict[str, str]:
        sizes = np.bincount(self._state.codes)
        between, within = (each.subspace.eigenvalues.sum() for each in self._levels.values())
        return {
            "groups": f"{len(sizes):,}, of {text.span(sizes.min(), sizes.max())} curves",
            "between groups": f"{between / (between + within + TINY):.1%} of the variance, "
            "without noise",
        }

    def _card(self) -> Card:
        each = {name: own.subspace.basis[:3] for name, own in self._levels.items()}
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
        each = {name: getattr(self, name).summary().tables[heading] for name in self._levels}
        notes = ["With fewer than ten groups, what lies between them is only roughly known."]
        return Summary(
            "Multilevel functional principal components",
            facts,
            {heading: pd.concat(each, names=["level"])},
            notes * (len(self.between.data) < 10),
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
            for name, own in self._levels.items()
        }
        return components.between_and_within(ax, each)
