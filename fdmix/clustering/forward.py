"""`ForwardTest`: the number of clusters, by testing."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from fdmix.clustering.clustering import MOST_CLUSTERS, Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.nulls import (
    HYPOTHESES,
    LEAST_TESTED,
    MOST_DRAWS,
    NULLS,
    GroupPair,
    Resampling,
)
from fdmix.clustering.report import notes_on_search, warn_of_unused_curves
from fdmix.clustering.search import Assign, least_size
from fdmix.data.container import size_of
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset, first_variable
from fdmix.data.fitted import Fitted, from_state, state_of
from fdmix.display import clusters as plots
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.display.tables import with_p_values
from fdmix.errors import FitWarning, check_choice, check_count, check_share, listing, warn
from fdmix.fpca.estimation import Bandwidth, Scale
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.threads import single_threaded
from fdmix.parallel import check_jobs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class ForwardOptions:
    """The arguments of `ForwardTest`, as they were given."""

    alpha: float
    n_boot: int
    k_max: int
    null: str
    fve: float
    n_components: int | None
    bandwidth: Bandwidth
    assign: Assign
    seed: int | None
    n_jobs: int | None
    progress: bool | None
    scale: Scale = True

    @property
    def alpha_each(self) -> float:
        """The significance of each of the two tests, before the adjustment for the pairs."""
        return self.alpha / 2 if self.null == "recluster" else self.alpha


@dataclass(frozen=True, eq=False)
class ForwardResult:
    """The state of a `ForwardTest`: the clusters that it chose, and the p-values on the way."""

    options: ForwardOptions
    clusters: SubspaceClusters
    p_values: Floats  # a row for each pair of K = 2, then of K = 3 ...
    reason: str  # why it stopped

    @property
    def data(self) -> FData:
        return self.clusters.data


class ForwardTest(Fitted[ForwardResult]):
    """Choose the number of clusters by the forward functional test (sections 2.1 and 4).

    For K = 2, 3 ... it clusters the curves and tests each pair of clusters for equal means and
    for equal eigenspaces. A pair is distinct if either test rejects, after Bonferroni's
    adjustment for the pairs. At the first K with a pair that is not, the answer is K - 1.

    Parameters
    ----------
    x : FData or FDataset
        Dense, gappy or sparse curves.
    alpha : float
        The level for each K.
    n_boot : int
        Draws for each pair. A p-value is the share of them that are at least as extreme.
    k_max : int
        The largest K to try.
    null : {"recluster", "fixed"}
        "recluster" draws from one Gaussian process fitted to the pair, and clusters each draw;
        its two tests share the level. "fixed" resamples within the clusters. That ignores that
        they were chosen to differ, and finds clusters where there are none.
    fve, n_components, bandwidth, assign, scale
        As in `SubspaceClusters`.
    seed : int
        The result depends on this, and not on `n_jobs`.
    n_jobs : int, optional
        Workers for joblib.
    progress : bool, optional
        Show a bar; by default, on a terminal or in a notebook.

    Examples
    --------
    >>> import fdmix as fm
    >>> test = fm.ForwardTest(fm.datasets.traffic())
    >>> test.k, list(test.table.columns)
    (3, ['mean', 'eigenspace', 'distinct'])
    """

    @single_threaded
    def __init__(
        self,
        x: FData | FDataset,
        *,
        alpha: float = 0.05,
        n_boot: int = 200,
        k_max: int = 6,
        null: Literal["recluster", "fixed"] = "recluster",
        fve: float = 0.9,
        n_components: int | None = None,
        bandwidth: Bandwidth = "cv",
        assign: Assign = "logit",
        scale: Scale = True,
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        options = ForwardOptions(
            alpha=check_share("alpha", alpha),
            n_boot=check_count("n_boot", n_boot, most=MOST_DRAWS),
            k_max=check_count("k_max", k_max, most=MOST_CLUSTERS),
            null=check_choice("null", null, NULLS),
            fve=fve,
            n_components=n_components,
            bandwidth=bandwidth,
            assign=assign,
            seed=seed,
            n_jobs=check_jobs(n_jobs),
            progress=progress,
            scale=scale,
        )
        whole = SubspaceClusters(
            x,
            1,
            fve=fve,
            n_components=n_components,
            bandwidth=bandwidth,
            assign=assign,
            scale=scale,
            seed=seed,
        )
        warn_of_unused_curves(first_variable(x))
        found, p_values, reason = _advance(state_of(whole), options)
        found = replace(found, chosen_by=vars(options))
        self._state = ForwardResult(options, from_state(SubspaceClusters, found), p_values, reason)
        for note in notes_on_search(found):
            warn(note, FitWarning)

    @property
    def k(self) -> int:
        """The largest number of clusters that all differ. It may be 1."""
        return self._state.clusters.k

    @property
    def clusters(self) -> SubspaceClusters:
        """Those `k` clusters."""
        return self._state.clusters

    @property
    def table(self) -> pd.DataFrame:
        """The p-values of each K and pair, unadjusted, as in the paper's Table 1."""
        return tabulate(self._state.p_values, self._state.options)

    @property
    def _adjusted_alphas(self) -> list[float]:
        return [self._state.options.alpha_each / len(pair_names(k)) for k, _ in self.table.index]

    def _card(self) -> Card:
        table = self.table if len(self._state.p_values) else None
        return Card(f"ForwardTest: k = {self.k}", {"stopped": self._state.reason}, table=table)

    def summary(self) -> Summary:
        """The answer, why the test stopped, its p-values, and what limits them.

        Returns
        -------
        Summary
        """
        options, clusters = self._state.options, self._state.clusters.summary()
        found, recluster = state_of(self.clusters), options.null == "recluster"
        facts = {
            "data": size_of(self.data),
            "answer": text.count(self.k, "cluster"),
            "stopped": self._state.reason,
            "null": f"{options.null}, {options.n_boot} draws for each pair",
            "level": f"{options.alpha:g}, divided among the pairs" + " and both tests" * recluster,
            **found.analysed.describe(found.options.fpca),
        }
        tables = (
            {"P-values": self.table.assign(level=self._adjusted_alphas)}
            if len(self._state.p_values)
            else {}
        )
        notes = list(clusters.notes)
        if not recluster:
            notes.append(
                "The fixed null ignores that the clusters were chosen to differ, so it rejects "
                'far too often and overstates k. Prefer null="recluster".'
            )
        if (least := min(self._adjusted_alphas, default=1)) * options.n_boot < 1:
            notes.append(
                f"{options.n_boot} draws are too coarse for the adjusted level {least:.2g}: a test "
                f"rejects only if no draw is as extreme. Use n_boot={int(1 / least) + 1} or more."
            )
        return Summary(
            "Forward functional test",
            facts,
            tables | {"Clusters": clusters.tables["Clusters"]},
            notes,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each pair's p-values against its adjusted level.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.table[list(HYPOTHESES)]
        names = [f"{pair.replace(' vs. ', '-')}\nK = {k}" for k, pair in table.index]
        return plots.p_values(
            ax, table.set_axis(names), self._adjusted_alphas, 1 / self._state.options.n_boot
        )


def _advance(found: Clustering, options: ForwardOptions) -> tuple[Clustering, Floats, str]:
    """Add clusters for as long as they all differ, and say why that ended."""
    least = max(LEAST_TESTED, least_size(options.n_components) + 1)
    p_values = np.empty((0, len(HYPOTHESES)))
    reason = f"k_max = {options.k_max} was reached, so there may be more clusters"
    for k in range(2, options.k_max + 1):
        if len(found.data) < k * least:
            reason = f"at K = {k} a cluster would be too small: each needs {least} curves"
            break
        tried = found.with_k(k)
        if (size := np.bincount(tried.labels).min()) < least:
            reason = f"at K = {k} a cluster is too small: {size} curves, and each needs {least}"
            break
        latest = pair_p_values(tried, options)
        p_values = np.vstack([p_values, latest])
        if not (differ := distinct(latest, options.alpha_each)).all():
            alike = listing(itertools.compress(pair_names(k), ~differ))
            reason = f"at K = {k} a pair is not distinct: {alike}"
            break
        found = tried
    return found, p_values, reason


def distinct(p_values: Floats, alpha: float) -> Mask:
    """The decision for each pair of one K, from its two p-values."""
    from statsmodels.stats.multitest import multipletests

    return np.any([multipletests(test, alpha, "bonferroni")[0] for test in p_values.T], axis=0)


def pair_names(k: int) -> list[str]:
    return [f"{c} vs. {d}" for c, d in itertools.combinations(range(k), 2)]


def tabulate(p_values: Floats, options: ForwardOptions) -> pd.DataFrame:
    rows: list[tuple[int, str]] = []
    verdicts: list[bool] = []
    while len(rows) < len(p_values):
        k = rows[-1][0] + 1 if rows else 2
        names = pair_names(k)
        verdicts.extend(distinct(p_values[len(rows) : len(rows) + len(names)], options.alpha_each))
        rows += [(k, name) for name in names]
    index = pd.MultiIndex.from_tuples(rows, names=["k", "pair"])
    table = pd.DataFrame(p_values, index, HYPOTHESES).assign(distinct=np.array(verdicts, bool))
    return with_p_values(table, HYPOTHESES, 1 / options.n_boot)


def pair_p_values(clustering: Clustering, options: ForwardOptions) -> Floats:
    values, labels, pairs = clustering.data.values, clustering.labels, []
    for c, d in itertools.combinations(range(clustering.k), 2):
        rows = (labels == c) | (labels == d)
        pairs.append(GroupPair.of(values[rows], labels[rows] == d, clustering.estimator))
    draws = Resampling(options.null, options.n_boot, options.seed, options.n_jobs, options.progress)
    return draws.run(pairs, f"testing K = {clustering.k}")[1]
