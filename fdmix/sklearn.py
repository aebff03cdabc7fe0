"""FPCA, clusters and classes as estimators of scikit-learn, which the extra `sklearn` installs.

``import fdmix.sklearn`` to use them. They take an `FData`, or a table with a row for each curve
and NaN for gaps. Each has the ordinary fdmix object in `model_`, to print or to plot.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fdmix.classification.model import Discriminant
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.search import Assign
from fdmix.data.alignment import on_model_grid
from fdmix.data.calculus import require_observations
from fdmix.data.container import like
from fdmix.data.fdata import FData, concat
from fdmix.data.fitted import state_of
from fdmix.errors import optional
from fdmix.fpca.estimation import Bandwidth
from fdmix.fpca.model import FPCA
from fdmix.numerics.smoothing import Kernel

optional("sklearn", extra="sklearn", purpose="fdmix.sklearn", package="scikit-learn")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["DiscriminantClassifier", "FPCATransformer", "SubspaceClusterer"]


class _OnCurves(BaseEstimator):
    """The base of the estimators, which take curves as `FData` or as the rows of an array."""

    t: ArrayLike | None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _curves(self, X: Any, fitting: bool = False) -> FData:
        if not fitting:
            check_is_fitted(self)
        if isinstance(X, list) and X and isinstance(X[0], FData):  # as cross-validation splits one
            X = concat(X)
        if not isinstance(X, FData):
            least = 2 if fitting else 1
            limits = {"ensure_min_samples": least, "ensure_min_features": least}
            table = validate_data(self, X, reset=fitting, ensure_all_finite="allow-nan", **limits)
            X = (
                FData(table, self.t)
                if fitting
                else like(self._grid, FData(table).values, np.arange(len(table)))
            )
        elif fitting:
            self.n_features_in_ = len(X.t)
        if fitting:
            self._grid: FData = X[0]
            require_observations(X)  # fdmix would leave such a row out, and shift the others
        return X

    def _options(self) -> dict[str, Any]:
        options = self.get_params(deep=False)
        del options["t"]
        seed = options.pop("random_state")
        if isinstance(seed, np.random.RandomState | np.random.Generator):
            seed = int.from_bytes(seed.bytes(4), "little")
        options["seed"] = seed
        return options


class FPCATransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _OnCurves):
    """Turn curves into their principal component scores.

    A fit has the `FPCA` in ``model_``. As in scikit-learn's PCA, it also has ``mean_``,
    ``components_``, ``n_components_``, ``explained_variance_`` and ``explained_variance_ratio_``.

    Parameters
    ----------
    n_components, fve, bandwidth, kernel
        As in `fdmix.FPCA`.
    t : array_like, optional
        The grid of a table's columns; by default 0, 1, 2 ..., or that of the curves in the fit.
    random_state : int or numpy.random.RandomState
        The `seed` of `fdmix.FPCA`.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn.pipeline import Pipeline
    >>> import fdmix as fm
    >>> from fdmix.sklearn import FPCATransformer
    >>> flow = fm.datasets.traffic()
    >>> steps = Pipeline([("fpca", FPCATransformer()), ("logit", LogisticRegression())])
    >>> search = GridSearchCV(steps, {"fpca__n_components": [1, 2]}, cv=3)
    >>> search.fit(flow, flow.curves.day_of_week == 4).best_params_
    {'fpca__n_components': 2}
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        fve: float = 0.9,
        bandwidth: Bandwidth = "cv",
        kernel: Kernel = "gaussian",
        t: ArrayLike | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_components, self.fve, self.bandwidth = n_components, fve, bandwidth
        self.kernel, self.t, self.random_state = kernel, t, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the components.

        Parameters
        ----------
        X : FData or array_like
            The curves.
        y : ignored

        Returns
        -------
        self
        """
        self.model_ = model = FPCA(self._curves(X, fitting=True), **self._options())
        self.n_components_ = self._n_features_out = model.n_components
        self.mean_, self.components_ = np.array(model.mean)[0], np.array(model.eigenfunctions)
        self.explained_variance_ = model.eigenvalues.values
        self.explained_variance_ratio_ = model.explained_variance.values
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The scores.

        Parameters
        ----------
        X : FData or array_like
            The curves.

        Returns
        -------
        numpy.ndarray
            Over (curve, component).
        """
        x = self._curves(X)
        return self.model_.transform(x).values

    def inverse_transform(self, X: ArrayLike) -> np.ndarray:
        """The curves that have these scores.

        Parameters
        ----------
        X : array_like over (curve, component)
            The scores.

        Returns
        -------
        numpy.ndarray
            Over (curve, point).
        """
        check_is_fitted(self)
        return np.array(self.model_.inverse_transform(X))


class SubspaceClusterer(ClusterMixin, _OnCurves):
    """Cluster curves by their distance to each cluster's subspace.

    A fit has the `SubspaceClusters` in ``model_``. As in scikit-learn's KMeans, it also has
    ``labels_`` and ``cluster_centers_``.

    Parameters
    ----------
    n_clusters : int
        The `k` of `fdmix.SubspaceClusters`.
    n_components, fve, bandwidth, kernel, assign, n_init
        As there.
    t : array_like, optional
        The grid of a table's columns; by default 0, 1, 2 ..., or that of the curves in the fit.
    random_state : int or numpy.random.RandomState
        Its `seed`.

    Examples
    --------
    >>> import fdmix as fm
    >>> from fdmix.sklearn import SubspaceClusterer
    >>> SubspaceClusterer(3).fit_predict(fm.datasets.traffic().values)[:7]
    array([0, 0, 0, 0, 2, 1, 1])
    """

    def __init__(
        self,
        n_clusters: int = 3,
        *,
        n_components: int | None = None,
        fve: float = 0.9,
        bandwidth: Bandwidth = "cv",
        kernel: Kernel = "gaussian",
        assign: Assign = "logit",
        n_init: int = 4,
        t: ArrayLike | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters, self.n_components, self.fve = n_clusters, n_components, fve
        self.bandwidth, self.kernel, self.assign = bandwidth, kernel, assign
        self.n_init, self.t, self.random_state = n_init, t, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Search for the clusters.

        Parameters
        ----------
        X : FData or array_like
            The curves.
        y : ignored

        Returns
        -------
        self
        """
        x, options = self._curves(X, fitting=True), self._options()
        self.model_ = SubspaceClusters(x, options.pop("n_clusters"), **options)
        self.labels_ = self.model_.labels.values
        self.cluster_centers_ = np.array(state_of(self.model_).means)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each cluster.

        Parameters
        ----------
        X : FData or array_like
            Whole or partial curves.

        Returns
        -------
        numpy.ndarray
            Over (curve, cluster).
        """
        x = self._curves(X)
        return self.model_.membership(x).values

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest cluster.

        Parameters
        ----------
        X : FData or array_like
            Whole or partial curves.

        Returns
        -------
        numpy.ndarray
        """
        return self.predict_proba(X).argmax(1)

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the mean squared distance from each curve to the nearest subspace.

        As with k-means, more clusters or components nearly always raise it.

        Parameters
        ----------
        X : FData or array_like
            The curves.
        y : ignored

        Returns
        -------
        float
        """
        values = on_model_grid(self._curves(X), self.model_.data)
        distances = [each.squared_distances(values) for each in state_of(self.model_).subspaces]
        return -float(np.min(distances, axis=0).mean())


class DiscriminantClassifier(ClassifierMixin, _OnCurves):
    """Tell known classes apart by their curves. A fit has the `Discriminant` in ``model_``.

    Parameters
    ----------
    t : array_like, optional
        The grid of a table's columns; by default 0, 1, 2 ..., or that of the curves in the fit.
    random_state : int or numpy.random.RandomState
        The `seed` of `fdmix.Discriminant`.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> import fdmix as fm
    >>> from fdmix.sklearn import DiscriminantClassifier
    >>> height = fm.datasets.growth()
    >>> scores = cross_val_score(DiscriminantClassifier(), height, height.covariates["sex"])
    >>> bool(scores.mean() > 0.9)
    True
    """

    def __init__(self, *, t: ArrayLike | None = None, random_state: Any = 0) -> None:
        self.t, self.random_state = t, random_state

    def fit(self, X: Any, y: ArrayLike) -> Self:
        """Tune and fit the rule.

        Parameters
        ----------
        X : FData or array_like
            The curves.
        y : array_like
            The class of each.

        Returns
        -------
        self
        """
        check_classification_targets(y := validate_data(self, y=y))
        self.classes_ = np.unique(y)
        self.model_ = Discriminant(self._curves(X, fitting=True), y, **self._options())
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each of ``classes_``.

        Parameters
        ----------
        X : FData or array_like
            Whole or partial curves.

        Returns
        -------
        numpy.ndarray
            Over (curve, class).
        """
        x = self._curves(X)
        return self.model_.membership(x).values[:, self.model_.classes.get_indexer(self.classes_)]

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class.

        Parameters
        ----------
        X : FData or array_like
            Whole or partial curves.

        Returns
        -------
        numpy.ndarray
        """
        likeliest = self.predict_proba(X).argmax(1)
        return self.classes_[likeliest]
