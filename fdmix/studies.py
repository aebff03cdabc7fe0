"""The paper's studies, sections 4 to 6, on any series of days."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fdmix import chiou2012
from fdmix.clustering import forward
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import is_named
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_count, held_warnings
from fdmix.evaluation.backtest import backtest
from fdmix.evaluation.labels import classification_error, clustering_error
from fdmix.numerics.arrays import Floats
from fdmix.parallel import run_all
from fdmix.prediction.model import MixturePrediction

TRAINING_DAYS, TEST_DAYS = 70, 14
# The paper's 21/31/18 and 3/8/3, in the order of our clusters: by falling size.
TRAINING_SIZES, TEST_SIZES = (31, 21, 18), (8, 3, 3)

_GLOSSARY = (
    "TMIPE is the mean squared error, integrated over the cut-offs. It looks kappa hours ahead "
    "from the last omega hours, and a star is no limit. FP is linear regression and FPCP "
    "prediction by principal components. FMP is FP within clusters: _H uses the likeliest, "
    "and _S weights all."
)


@dataclass(frozen=True)
class StudyPlan:
    """The size of the studies: by default the paper's, with cut-offs from 08:00 to 20:00."""

    replicates: int = 100
    n_boot: int = 200
    cutoffs: Sequence[float] | None = None
    kappas: Sequence[float | None] = (1, 4, 8, None)
    omegas: Sequence[float | None] = (1, 2, 3, 4, 5, 6, None)
    simulated_omegas: Sequence[float | None] = (1, 2, 4, 6, None)


def reproduce(x: FData, design: StudyPlan, n_jobs: int | None = None) -> Summary:
    """Run everything on the first 84 days that are at least nine tenths observed."""
    check_count("replicates", design.replicates, least=2)
    days = np.flatnonzero(np.isnan(x.values).mean(1) <= 0.1)[: TRAINING_DAYS + TEST_DAYS]
    if len(days) < TRAINING_DAYS + TEST_DAYS:
        raise InputError(
            f"The studies need {TRAINING_DAYS + TEST_DAYS} nearly complete days, and there are "
            f"{len(days)}; give a longer series, or none for simulated days."
        )
    train, test = x[days[:TRAINING_DAYS]], x[days[TRAINING_DAYS:]]
    with held_warnings() as held:
        clusters = {k: SubspaceClusters(train, k) for k in (2, 3, 4)}
        facts, table_1 = _number_of_clusters(train, clusters, design)
        real = _predictions(train, test, clusters, design, n_jobs)
    tables = {
        "Table 1: p-values of the forward test": table_1,
        "Three clusters by weekday": clusters[3].crosstab("weekday"),
        "Table 2: TMIPE of linear regression, and of the default": real[~_is_fpcp(real)],
        "Table 3: TMIPE of principal component prediction": real[_is_fpcp(real)],
        **_simulation(clusters[3], design, n_jobs),
    }
    spans = {
        name: f"{text.label(each.curves[0])} to {text.label(each.curves[-1])}"
        for name, each in (("training", train), ("test", test))
    }
    facts = {"values": str(x.name), **spans, **facts, "replicates": str(design.replicates)}
    notes = [*dict.fromkeys(map(str, held)), _GLOSSARY]
    unnamed = [] if is_named(x) else ["values"]
    return Summary("The studies of Chiou (2012)", facts, tables, notes, unnamed)


def _number_of_clusters(
    train: FData, clusters: dict[int, SubspaceClusters], design: StudyPlan
) -> tuple[dict[str, str], pd.DataFrame]:
    """The test's answers, and its p-values up to K = 4 even where it stopped before."""
    answers, tables = {}, {}
    for null in ("recluster", "fixed"):
        options: dict[str, Any] = {"null": null, "n_boot": design.n_boot, "k_max": 4}
        test = state_of(forward.ForwardTest(train, **options))
        answers[f"forward test, {null}"] = f"k = {test.clusters.k}; {test.reason}"
        p_values = np.vstack(
            [forward.pair_p_values(state_of(each), test.options) for each in clusters.values()]
        )
        tables[null] = forward.tabulate(p_values, test.options)
    return answers, pd.concat(tables, axis=1)


def _predictions(
    train: FData,
    test: FData,
    clusters: dict[int, SubspaceClusters],
    design: StudyPlan,
    n_jobs: int | None,
) -> pd.DataFrame:
    models: dict[str, Any] = {"FP": chiou2012.FP, "FPCP": chiou2012.FPCP}
    for k, found in clusters.items():
        for name in ("FMP_H", "FMP_S", "FPCP_H", "FPCP_S"):
            models[f"{name}, k={k}"] = partial(_fitted_to, found, name)
    # Where the paper is silent, the other reading is shown too.
    models["FPCP, kept"] = partial(chiou2012.FPCP, components="kept")
    models["FPCP_S, k=3, kept"] = partial(_fitted_to, clusters[3], "FPCP_S", components="kept")
    sharp = clusters[3].update(penalty=0.01)
    models["FMP_S, k=3, penalty 0.01"] = partial(_fitted_to, sharp, "FMP_S")
    models["default"] = MixturePrediction
    return _tmipe(models, train, test, design, design.omegas, n_jobs=n_jobs)


def _simulation(
    truth: SubspaceClusters, design: StudyPlan, n_jobs: int | None
) -> dict[str, pd.DataFrame]:
    tasks = [(truth, design, seed) for seed in range(design.replicates)]
    results = [found for found, _ in run_all(_replicate, tasks, n_jobs, "replicates", None)]
    tmipe, clustering, classification = (pd.concat(each) for each in zip(*results, strict=True))
    by_row = tmipe.groupby(level=["model", "kappa"], sort=False)
    return {
        "Table 4: mean TMIPE in simulation": by_row.mean(),
        "Table 4: its standard errors": by_row.sem(),
        "Clustering error (%), by true cluster": _percent(clustering),
        "Classification error (%), by cut-off": _percent(classification),
    }


def _replicate(truth: SubspaceClusters, design: StudyPlan, seed: int) -> tuple[Any, ...]:
    train = truth.simulate(TRAINING_SIZES, seed=2 * seed)
    test = truth.simulate(TEST_SIZES, seed=2 * seed + 1)
    found = SubspaceClusters(train, 3)
    models: dict[str, Any] = {
        "FP": chiou2012.FP,
        **{name: partial(_fitted_to, found, name) for name in ("FMP_H", "FMP_S", "FPCP_S")},
        "FPCP_S, kept": partial(_fitted_to, found, "FPCP_S", components="kept"),
        "FMP_S*": chiou2012.FMP_S_oracle,
        "default": MixturePrediction,
    }
    hours: Floats = np.arange(8.0, 21, 2)
    by_cutoff = classification_error(found, test, cutoffs=hours.tolist()).to_series()
    return (
        _tmipe(models, train, test, design, design.simulated_omegas, n_jobs=1, progress=False),
        clustering_error(found).to_series().rename_axis("cluster"),
        by_cutoff.rename(text.clock),
    )


def _tmipe(
    models: dict[str, Any], train: FData, test: FData, design: StudyPlan, omega: Any, **how: Any
) -> pd.DataFrame:
    lengths: dict[str, Any] = {"cutoffs": design.cutoffs, "omega": omega, "kappa": design.kappas}
    return backtest(models, train, test=test, level=None, **lengths, **how).table


def _fitted_to(
    clusters: SubspaceClusters, method: str, _: FData, **options: Any
) -> MixturePrediction:
    """The methods share one clustering of the training curves."""
    return getattr(chiou2012, method)(clusters, **options)


def _is_fpcp(table: pd.DataFrame) -> Any:
    return table.index.get_level_values("model").str.startswith("FPCP")


def _percent(errors: pd.Series) -> pd.DataFrame:
    return (100 * errors.groupby(level=0).agg(["mean", "sem"])).round(1).T.rename({"sem": "s.e."})
