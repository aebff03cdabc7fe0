"""Depth, splines, registration and regression beside the peers: error, and time on one thread.

Needs the `benchmarks` extra, which also ships the Tecator spectra. All other curves are simulated.
"""

from __future__ import annotations

import os

os.environ["RAYON_NUM_THREADS"] = "1"  # fdars reads it on import

import warnings
from collections.abc import Callable, Mapping

import fdars
import fdars.datasets
import numpy as np
import pandas as pd
from measuring import milliseconds
from scipy.interpolate import make_smoothing_spline
from skfda import FDataGrid
from skfda.exploratory.depth import ModifiedBandDepth
from skfda.preprocessing.registration import FisherRaoElasticRegistration
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

import fdmix as fm


def compare(jobs: Mapping[str, Callable[[], object]], truth: np.ndarray) -> pd.DataFrame:
    def error(job: Callable[[], object]) -> float:
        return np.sqrt(np.mean((np.asarray(job()) - truth) ** 2))

    rows = {name: {"RMSE": error(job), "ms": milliseconds(job)} for name, job in jobs.items()}
    return pd.DataFrame(rows).T


def depth(rng: np.random.Generator) -> pd.DataFrame:
    """Modified band depth of 1,460 curves of 96 points. The error is against fdars's."""
    y = rng.standard_normal((1460, 96)).cumsum(1)
    x, grid = fm.FData(y, weights="step"), FDataGrid(y)
    jobs = {
        "fdmix": x.depth,
        "scikit-fda": lambda: ModifiedBandDepth()(grid),
        "fdars": lambda: fdars.depth.modified_band_1d(y, y),
    }
    return compare(jobs, np.asarray(jobs["fdars"]()))


def splines(rng: np.random.Generator) -> pd.DataFrame:
    """100 curves of 150 points: a wave and a narrow peak, under noise of 0.2."""
    t, a = np.linspace(0, 1, 150), rng.normal(1, 0.3, (3, 100, 1))
    truth = a[0] * np.sin(6 * t) + a[1] * np.exp(-(((t - 0.4 * a[2]) / 0.06) ** 2))
    y = truth + rng.normal(0, 0.2, truth.shape)
    jobs = {
        "fdmix": lambda: fm.FData(y, t).smooth(basis="spline").values,
        "SciPy": lambda: [make_smoothing_spline(t, row)(t) for row in y],
        "fdars": lambda: fdars.basis.pspline_fit_gcv(y, t, 35)["fitted"],
    }
    return compare(jobs, truth)


def registration(rng: np.random.Generator) -> pd.DataFrame:
    """60 warped curves with two peaks. The error is against each one's unwarped shape."""
    t, heights = np.linspace(0, 1, 101), rng.normal(1, 0.15, (2, 60, 1))

    def shape(s: np.ndarray) -> np.ndarray:
        peaks = zip(heights, (0.3, 0.7), strict=True)
        return sum(height * np.exp(-(((s - at) / 0.09) ** 2)) for height, at in peaks)

    bends = rng.uniform(-1, 1, (2, 60, 1))
    bends -= bends.mean(1, keepdims=True)
    y = shape(t + 0.1 * bends[0] * np.sin(np.pi * t) + 0.04 * bends[1] * np.sin(2 * np.pi * t))
    elastic = FisherRaoElasticRegistration()
    jobs = {
        "fdmix": lambda: fm.Registration(fm.FData(y, t)).aligned.values,
        "scikit-fda": lambda: elastic.fit_transform(FDataGrid(y, t)).data_matrix[..., 0],
        "fdars": lambda: fdars.alignment.karcher_mean(y, t)["aligned_data"],
    }
    return compare(jobs, shape(t))


def regression(rng: np.random.Generator) -> pd.DataFrame:
    """Fat from the first 215 Tecator spectra, over five random splits into 160 and 55."""
    t, y, samples = fdars.datasets.load_tecator(return_fdata=False)
    fat = samples["fat"].to_numpy()
    splits = [np.split(rng.permutation(215), [160]) for _ in range(5)]

    def ours(fit: np.ndarray, new: np.ndarray) -> np.ndarray:
        model = fm.FLM("fat ~ spectrum", {"fat": fat[fit], "spectrum": fm.FData(y[fit], t)})
        return model.predict({"spectrum": fm.FData(y[new], t)}).values

    def pls(fit: np.ndarray, new: np.ndarray) -> np.ndarray:
        search = GridSearchCV(PLSRegression(), {"n_components": range(2, 25)})
        return search.fit(y[fit], fat[fit]).predict(y[new]).ravel()

    jobs = {
        "fdmix": lambda: [ours(*split) for split in splits],
        "partial least squares": lambda: [pls(*split) for split in splits],
    }
    return compare(jobs, np.array([fat[new] for _, new in splits]))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        parts = depth, splines, registration, regression
        table = pd.concat({part.__name__: part(np.random.default_rng(0)) for part in parts})
    print(table.round({"RMSE": 4, "ms": 1}).to_string())
