"""`ForwardTest`: the number of clusters, by testing."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import MOST_CLUSTERS, SubspaceClusters
from fdmix.clustering.nulls import HYPOTHESES, Pair
from fdmix.clustering.search import least_size
from fdmix.data.fdata import FData
from fdmix.data.fitted import Fitted
from fdmix.display import clusters as plots
from fdmix.display import text
from fdmix.display.cards import Card
from fdmix.display.summary import Summary
from fdmix.errors import FitWarning, check_choice, check_count, check_share, listing, warn
from fdmix.fpca.settings import Bandwidth, describe
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.threads import single_threaded
from fdmix.parallel import check_jobs, run_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_DRAWS = 1_000_000
LEAST_TESTED = 5  # curves in a cluster

_DRAWS_AT_ONCE = 100
_NULLS = {"recluster": Pair.reclustered, "fixed": Pair.resampled}


class ForwardTest(Fitted):
    """Choose the number of clusters by the forward functional test (sections 2.1 and 4).

    For K = 2, 3 ... it clusters the curves and tests each pair of clusters for equal means and
    for equal eigenspaces. A pair is distinct if either test rejects, after Bonferroni's
    adjustment for the pairs. At the first K with a pair that is not, the answer is K - 1.

    Parameters
    ----------
    x : FData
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
    fve, n_components, bandwidth, assign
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

    _clusters: SubspaceClusters
    _p_values: Floats  # a row for each pair of K = 2, then of K = 3 ...
    _reason: str

    @single_threaded
    def __init__(
        self,
        x: FData,
        *,
        alpha: float = 0.05,
        n_boot: int = 200,
        k_max: int = 6,
        null: Literal["recluster", "fixed"] = "recluster",
        fve: float = 0.9,
        n_components: int | None = None,
        bandwidth: Bandwidth = "cv",
        assign: Literal["logit", "distance"] = "logit",
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        search: dict[str, Any] = {
            "fve": fve,
            "n_components": n_components,
            "bandwidth": bandwidth,
            "assign": assign,
            "seed": seed,
        }
        self._options = search | {
            "alpha": check_share("alpha", alpha),
            "n_boot": check_count("n_boot", n_boot, most=MOST_DRAWS),
            "k_max": check_count("k_max", k_max, most=MOST_CLUSTERS),
            "null": check_choice("null", null, _NULLS),
            "n_jobs": check_jobs(n_jobs),
            "progress": progress,
        }
        self._clusters = SubspaceClusters(x, 1, **search)
        self._data, self._p_values = self._clusters.data, np.empty((0, 2))
        self._reason = self._advance()
        for note in self._clusters._doubts:
            warn(note, FitWarning)

    def _advance(self) -> str:
        """Add clusters for as long as they all differ, and say why that ended."""
        options = self._options
        least = max(LEAST_TESTED, least_size(options["n_components"]) + 1)
        for k in range(2, options["k_max"] + 1):
            if len(self._data) < k * least:
                return f"at K = {k} a cluster would be too small: each needs {least} curves"
            clusters = self._clusters._with_k(k)
            if (size := np.bincount(clusters._labels).min()) < least:
                return f"at K = {k} a cluster is too small: {size} curves, and each needs {least}"
            found = pair_p_values(clusters, options)
            self._p_values = np.vstack([self._p_values, found])
            if not (differ := distinct(found, self._alpha)).all():
                alike = listing(itertools.compress(pair_names(k), ~differ))
                return f"at K = {k} a pair is not distinct: {alike}"
            self._clusters = clusters
        return f"k_max = {options['k_max']} was reached, so there may be more clusters"

    @property
    def k(self) -> int:
        """The largest number of clusters that all differ. It may be 1."""
        return self._clusters.k

    @property
    def clusters(self) -> SubspaceClusters:
        """Those `k` clusters."""
        return self._clusters

    @property
    def table(self) -> pd.DataFrame:
        """The p-values of each K and pair, unadjusted, as in the paper's Table 1."""
        return tabulate(self._p_values, self._alpha)

    @property
    def _alpha(self) -> float:
        """The level of each of the two tests, before the adjustment for the pairs."""
        alpha = self._options["alpha"]
        return alpha / 2 if self._options["null"] == "recluster" else alpha

    @property
    def _levels(self) -> list[float]:
        return [self._alpha / len(pair_names(k)) for k, _ in self.table.index]

    def _card(self) -> Card:
        table = self.table if len(self._p_values) else None
        return Card(f"ForwardTest: k = {self.k}", {"stopped": self._reason}, table=table)

    def summary(self) -> Summary:
        """The answer, why the test stopped, its p-values, and what limits them."""
        options, clusters = self._options, self._clusters.summary()
        recluster = options["null"] == "recluster"
        facts = {
            "data": self._data._size,
            "answer": text.count(self.k, "cluster"),
            "stopped": self._reason,
            "null": f"{options['null']}, {options['n_boot']} draws for each pair",
            "level": f"{options['alpha']:g}, divided among the pairs"
            + " and both tests" * recluster,
            **describe(self._clusters._estimator, options["bandwidth"]),
        }
        tables = {"P-values": self.table.assign(level=self._levels)} if len(self._p_values) else {}
        notes = list(clusters.notes)
        if not recluster:
            notes.append(
                "The fixed null ignores that the clusters were chosen to differ, so it rejects "
                'far too often and overstates k. Prefer null="recluster".'
            )
        if (least := min(self._levels, default=1)) * options["n_boot"] < 1:
            notes.append(
                f"n_boot = {options['n_boot']} is too coarse for the adjusted level {least:.2g}: "
                f"only a p-value of 0 is below it. Use n_boot of at least {int(1 / least) + 1}."
            )
        return Summary(
            "Forward functional test",
            facts,
            tables | {"Clusters": clusters.tables["Clusters"]},
            notes,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each pair's p-values against its adjusted level."""
        table = self.table[list(HYPOTHESES)]
        names = [f"{pair.replace(' vs. ', '-')}\nK = {k}" for k, pair in table.index]
        return plots.p_values(ax, table.set_axis(names), self._levels, 1 / self._options["n_boot"])


def distinct(p_values: Floats, alpha: float) -> Mask:
    """The decision for each pair of one K, from its two p-values."""
    from statsmodels.stats.multitest import multipletests

    return np.any([multipletests(test, alpha, "bonferroni")[0] for test in p_values.T], axis=0)


def pair_names(k: int) -> list[str]:
    return [f"{c} vs. {d}" for c, d in itertools.combinations(range(k), 2)]


def tabulate(p_values: Floats, alpha: float) -> pd.DataFrame:
    rows: list[tuple[int, str]] = []
    verdicts: list[bool] = []
    while len(rows) < len(p_values):
        k = rows[-1][0] + 1 if rows else 2
        names = pair_names(k)
        verdicts.extend(distinct(p_values[len(rows) : len(rows) + len(names)], alpha))
        rows += [(k, name) for name in names]
    index = pd.MultiIndex.from_tuples(rows, names=["k", "pair"])
    return pd.DataFrame(p_values, index, HYPOTHESES).assign(distinct=np.array(verdicts, dtype=bool))


def pair_p_values(clusters: SubspaceClusters, options: dict[str, Any]) -> Floats:
    values, labels, pairs = clusters.data.values, clusters._labels, []
    for c, d in itertools.combinations(range(clusters.k), 2):
        rows = (labels == c) | (labels == d)
        pairs.append(Pair.of(values[rows], labels[rows] == d, clusters._estimator))
    return bootstrap(pairs, options, f"testing K = {clusters.k}")[1]


def bootstrap(pairs: list[Pair], options: dict[str, Any], what: str) -> tuple[Floats, Floats]:
    """Each pair's statistics and p-values. Every batch of draws has a seed of its own."""
    n_boot = options["n_boot"]
    sizes = np.diff([*range(0, n_boot, _DRAWS_AT_ONCE), n_boot])
    seeds = np.random.SeedSequence(options["seed"], spawn_key=(len(pairs),))
    tasks = [
        (pair, size, np.random.default_rng(seeds.spawn(1)[0])) for pair in pairs for size in sizes
    ]
    draws = run_all(_NULLS[options["null"]], tasks, options["n_jobs"], what, options["progress"])
    found = np.array([(seen, (null >= seen).sum(0)) for (seen, null), _ in draws])
    found = found.reshape(len(pairs), len(sizes), 2, 2)
    return found[:, 0, 0], found[:, :, 1].sum(1) / n_boot
