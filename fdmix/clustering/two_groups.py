"""`TwoGroupTest`: whether two given groups of curves differ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdmix.clustering.nulls import HYPOTHESES, LEAST_TESTED, MOST_DRAWS, GroupPair, Resampling
from fdmix.data.alignment import training_curves
from fdmix.data.calendar import in_order
from fdmix.data.container import as_array, columns_of, like, size_of
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import Fitted
from fdmix.display import curves, text
from fdmix.display.summary import Card, Summary
from fdmix.display.tables import with_p_values
from fdmix.errors import InputError, check_count, listing
from fdmix.fpca.estimation import Bandwidth, Estimator, FPCAOptions, describe, estimator_for
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.grids import same_grid
from fdmix.numerics.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS = 6  # that can name a group
_UNEQUAL_GAPS = 2  # times the squared difference that chance gives the groups' shares of gaps


@dataclass(frozen=True, eq=False)
class TwoGroupOptions:
    """The arguments of `TwoGroupTest`, with the second group as curves."""

    y: FData
    n_boot: int
    fve: float
    n_components: int | None
    bandwidth: Bandwidth
    seed: int | None

    @property
    def fpca(self) -> FPCAOptions:
        return FPCAOptions(self.fve, self.n_components, self.bandwidth, "gaussian", self.seed)


@dataclass(frozen=True, eq=False)
class TwoGroupResult:
    """The state of a `TwoGroupTest`: the first group, and what the two tests found."""

    data: FData
    options: TwoGroupOptions
    estimator: Estimator
    results: Floats  # (hypothesis, 2): the statistic and the p-value


class TwoGroupTest(Fitted[TwoGroupResult]):
    """Test two groups of curves for equal means, and for equal eigenspaces.

    The groups must be given beforehand, as weekdays and weekends are. For clusters that were
    found in the same curves, use `ForwardTest`.

    The statistics are the squared distances between the means and between the two projection
    kernels, each over its expectation. The first test centres each group and resamples within
    it. The second also scales each to one total variance, and deals the pool of both anew.

    Parameters
    ----------
    x : FData
        The first group, or both.
    y : FData, str or array_like
        The second, on the same grid; or a covariate's name or one value for each curve, with two
        levels. Each group needs five curves.
    n_boot : int
        The number of resamples.
    fve, n_components, bandwidth
        As in `FPCA`. They set the dimension of the eigenspaces, from the variance within groups.
    seed : int
        Draws the resamples.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> test = fm.TwoGroupTest(flow.sel(weekday="Tue"), flow.sel(weekday="Sun"))
    >>> float(test.table.loc["mean", "p-value"])
    0.0
    """

    @single_threaded
    def __init__(
        self,
        x: FData,
        y: FData | str | ArrayLike,
        *,
        n_boot: int = 1000,
        fve: float = 0.9,
        n_components: int | None = None,
        bandwidth: Bandwidth = "cv",
        seed: int | None = 0,
    ) -> None:
        x, y = (training_curves(each, "Each group", LEAST_TESTED) for each in _two(x, y))
        if not same_grid(x.t, y.t):
            raise InputError(
                f"The grids differ ({size_of(x)}; {size_of(y)}); evaluate y(x.t) first."
            )
        n_boot = check_count("n_boot", n_boot, most=MOST_DRAWS)
        options = TwoGroupOptions(y, n_boot, fve, n_components, bandwidth, seed)
        second = np.arange(len(x) + len(y)) >= len(x)
        both = like(x, np.vstack([x.values, y.values]), second)
        estimator = estimator_for(both, options.fpca)
        pair = GroupPair.of(_equally_gappy(both.values, second, seed), second, estimator)
        results = np.vstack(Resampling("fixed", n_boot, seed).run([pair], "resampling")).T
        self._state = TwoGroupResult(x, options, estimator, results)

    @property
    def table(self) -> pd.DataFrame:
        """The statistic and the p-value of "mean" and of "eigenspace"."""
        index = pd.Index(HYPOTHESES, name="equal")
        table = pd.DataFrame(self._state.results, index, ["statistic", "p-value"], copy=True)
        return with_p_values(table, ["p-value"], 1 / self._state.options.n_boot)

    @property
    def _sizes(self) -> str:
        return f"{len(self.data)} against {text.count(len(self._state.options.y), 'curve')}"

    def _card(self) -> Card:
        return Card(f"TwoGroupTest: {self._sizes}", table=self.table)

    def summary(self) -> Summary:
        """The two tests, and the choices behind them.

        Returns
        -------
        Summary
        """
        facts = {
            "groups": self._sizes,
            "resamples": str(self._state.options.n_boot),
            **describe(self._state.estimator, self._state.options.bandwidth),
        }
        few = min(len(self.data), len(self._state.options.y)) < 15
        notes = ["With fewer than 15 curves in a group, the p-values are rough."] * few
        return Summary("Two groups of curves", facts, {"Tests": self.table}, notes)

    def plot(self, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
        """Draw both groups under their means.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        names : (str, str), optional
            For the legend. By default, the levels of a covariate that tells the groups apart.

        Returns
        -------
        matplotlib.axes.Axes
        """
        groups = self.data, self._state.options.y
        if names is not None and (isinstance(names, str) or len(names) != 2):
            raise InputError(f'names={names!r:.60} must be two, as in ("before", "after").')
        title, names = _names_of(*groups) if names is None else (None, names)
        return curves.groups(ax, [as_array(each) for each in groups], names, title)


def _two(x: FData, y: Any) -> tuple[FData, FData]:
    check_curves(x)
    if isinstance(y, FData | FDataset) or np.ndim(y) > 1:
        return x, check_curves(y, "y")
    if len(groups := x.groupby(y)) != 2:
        raise InputError(
            f"The curves fall into {text.count(len(groups), 'group')} "
            f"({listing(map(text.label, groups.keys()))}), and this test takes two; choose them "
            'with sel, or use FLM("x ~ group", data, errors="robust").'
        )
    return groups.items()[0][1], groups.items()[1][1]


def _equally_gappy(values: Floats, second: Mask, seed: int | None) -> Floats:
    """If one group has other gaps than the other, each curve also gets those of one of the others.

    Gaps are filled, and filled curves vary less. That would pass for a difference between groups.
    """
    gaps, rng = np.isnan(values), np.random.default_rng(seed)
    shares = gaps[second].mean(0), gaps[~second].mean(0)
    by_chance = gaps.var(0) * (1 / second.sum() + 1 / (~second).sum())
    if np.sum((shares[0] - shares[1]) ** 2) <= _UNEQUAL_GAPS * by_chance.sum():
        return values
    more = gaps.copy()
    for own in (second, ~second):
        more[own] |= gaps[np.resize(rng.permutation(np.flatnonzero(~own)), own.sum())]
    return np.where(np.where(more.all(1, keepdims=True), gaps, more), np.nan, values)


def _names_of(x: FData, y: FData) -> tuple[str | None, Sequence[str]]:
    """A title and a name for each group: by a covariate, by the curves' names, or by order."""
    others = columns_of(y)
    for title, column in columns_of(x).items():
        first, second = (in_order(pd.Index(each)) for each in (column, others.get(title, column)))
        if set(first).isdisjoint(second) and max(len(first), len(second)) <= _MOST_LEVELS:
            return title, [", ".join(map(text.label, levels)) for levels in (first, second)]
    if x.name and y.name and x.name != y.name:
        return None, [str(x.name), str(y.name)]
    return None, [f"{place} group ({len(g)} curves)" for place, g in (("first", x), ("second", y))]
