"""Distances and classification beside the peers: time on one thread, and accuracy.

Needs the `benchmarks` extra. Accuracy is over four repeats of 5-fold cross-validation, on the same
folds for all but fdars, which deals its own. Meat is fat above 20%. A peer's classifier has its
best setting in hindsight, on the curves or their second derivative. Its time is that of choosing
among those settings.
"""

from __future__ import annotations

import os

os.environ["RAYON_NUM_THREADS"] = "1"  # fdars reads it on import

import warnings

import fdars
import fdars.datasets
import numpy as np
import pandas as pd
from measuring import milliseconds
from skfda import FDataGrid
from skfda.misc.metrics import PairwiseMetric, l2_distance
from skfda.ml import classification
from sklearn.model_selection import RepeatedStratifiedKFold
from threadpoolctl import threadpool_limits

import fdmix as fm

FOLDS = RepeatedStratifiedKFold(n_splits=5, n_repeats=4, random_state=0)
COMPONENTS = (2, 3, 5, 8, 12, 16, 20)


def distances() -> pd.Series:
    y, t = np.random.default_rng(0).standard_normal((1000, 96)).cumsum(1), np.arange(96.0)
    x, few = fm.FData(y, t), y[:40]
    jobs = {
        ("l2, 1,000 curves", "fdmix"): x.distance,
        ("l2, 1,000 curves", "fdars"): lambda: fdars.metric.lp_self_1d(y, t),
        ("l2, 1,000 curves", "scikit-fda"): lambda: PairwiseMetric(l2_distance)(FDataGrid(y, t)),
        ("elastic, 40 curves", "fdmix"): lambda: x[:40].distance(metric="elastic"),
        ("elastic, 40 curves", "fdars"): lambda: fdars.alignment.elastic_self_distance_matrix(
            few, t
        ),
    }
    return pd.Series({name: milliseconds(job) for name, job in jobs.items()}, name="ms")


def accuracy(predict: object, labels: np.ndarray) -> float:
    return np.mean([np.mean(predict(a, b) == labels[b]) for a, b in FOLDS.split(labels, labels)])


def classifiers(x: fm.FData, labels: np.ndarray) -> pd.DataFrame:
    forms = [np.array(x.values), np.array(x.smooth(basis="spline").derivative(2).values)]
    t, rows = np.array(x.t), {}

    def ours(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return fm.Discriminant(x[a], labels[a]).predict(x[b]).values

    rows["fdmix"] = accuracy(ours, labels), milliseconds(lambda: fm.Discriminant(x, labels))

    def of_fdars(method: str, order: np.ndarray) -> float:
        """It deals the curves into five folds by their order."""
        each = (
            fdars.classification.fclassif_cv(y[order], t, labels[order], method, k)
            for y in forms
            for k in COMPONENTS
        )
        return 1 - np.array([found["error_rate"] for found in each])

    orders = [np.random.default_rng(seed).permutation(len(x)) for seed in range(4)]
    for method in ("lda", "qda", "knn"):
        best = np.mean([of_fdars(method, order) for order in orders], axis=0).max()
        rows[f"fdars {method}"] = (
            best,
            milliseconds(lambda method=method: of_fdars(method, orders[0])),
        )

    def of_skfda(y: np.ndarray, k: int) -> float:
        model, grid = classification.KNeighborsClassifier(n_neighbors=k), FDataGrid(y, t)
        return accuracy(lambda a, b: model.fit(grid[a], labels[a]).predict(grid[b]), labels)

    def search() -> float:
        return max(of_skfda(y, k) for y in forms for k in (1, 3, 5, 9))

    rows["scikit-fda knn"] = search(), milliseconds(search) / 4
    once = milliseconds(lambda: fdars.classification.fclassif_cv(forms[0], t, labels, "lda", 5))
    rows["fdars lda, one setting"] = np.nan, once
    return pd.DataFrame(rows, ["accuracy", "ms"]).T


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    height = fm.datasets.growth()
    wavelengths, absorbance, meat = fdars.datasets.load_tecator(return_fdata=False)
    spectra = fm.FData(absorbance, wavelengths)
    with threadpool_limits(1):
        print(distances().round(1).to_string())
        print(
            "growth",
            classifiers(height, 1 * (height.covariates["sex"] == "boy").to_numpy()).round(3),
            sep="\n",
        )
        print(
            "tecator",
            classifiers(spectra, 1 * (meat["fat"].to_numpy() > 20)).round(3),
            sep="\n",
        )
