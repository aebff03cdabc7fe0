import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from tests import samples

pytest.importorskip("sklearn")

from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from fdmix.sklearn import DiscriminantClassifier, FPCATransformer, SubspaceClusterer


@pytest.mark.filterwarnings("ignore")
def test_the_estimators_keep_scikit_learns_conventions():
    check_estimator(FPCATransformer(bandwidth=None))
    check_estimator(DiscriminantClassifier())
    blobs = {"check_clustering": "two points of a curve are too few to span a subspace"}
    check_estimator(SubspaceClusterer(2, bandwidth=None, n_init=1), expected_failed_checks=blobs)


def test_with_equal_weights_and_no_smoothing_it_is_pca():
    x = fm.FData(samples.waves().values, weights="step")
    ours, theirs = FPCATransformer(2, bandwidth=None).fit(x), PCA(2).fit(x.values)
    assert_allclose(ours.explained_variance_, theirs.explained_variance_)
    assert_allclose(ours.model_.explained_variance, theirs.explained_variance_ratio_)
    rebuilt = theirs.inverse_transform(theirs.transform(x.values))
    assert_allclose(ours.inverse_transform(ours.transform(x)), rebuilt)
    assert_allclose(ours.model_.inverse_transform(ours.model_.scores).values, rebuilt)


@pytest.mark.parametrize("form", [lambda x: x, np.array])
def test_a_search_finds_the_component_that_matters(form):
    x = samples.waves(variances=(4, 2, 1))
    y = x.values @ np.cos(3 * np.pi * x.t)
    steps = make_pipeline(FPCATransformer(t=x.t), LinearRegression())
    search = GridSearchCV(
        steps, {"fpcatransformer__n_components": [1, 2, 3]}, cv=3, error_score="raise"
    )
    search.fit(form(samples.blanked(x, 0.1)), y)
    assert search.best_params_ == {"fpcatransformer__n_components": 3}
    assert search.best_score_ > 0.95


def test_a_search_finds_the_clusters():
    x, folds = samples.groups((20, 20, 20), gap=30), KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(
        SubspaceClusterer(), {"n_clusters": [2, 3]}, scoring="adjusted_rand_score", cv=folds
    )
    best = search.fit(x, x.covariates["truth"]).best_estimator_
    assert (best.n_clusters, search.best_score_) == (3, 1)
    assert_array_equal(best.predict(x), best.labels_)
    assert best.score(x + np.cos(9 * x.t)) < best.score(x) < 0


@pytest.mark.parametrize("k", [2, 4])
def test_the_clusterer_finds_its_own_curves_where_it_put_them(k):
    x = fm.datasets.traffic(seed=3)
    model = SubspaceClusterer(k).fit(x)
    found = model.predict(x)
    assert min(np.mean(found[model.labels_ == c] == c) for c in range(k)) > 0.7


@pytest.mark.filterwarnings("ignore:A cluster shrank")
@pytest.mark.parametrize("kind", [FPCATransformer, SubspaceClusterer, DiscriminantClassifier])
def test_a_table_is_read_on_the_grid_of_the_fit(kind):
    x = samples.groups(t=np.linspace(0, 1, 15) ** 2)
    model = kind(random_state=np.random.RandomState(1)).fit(x, x.covariates["truth"])
    apply = model.transform if kind is FPCATransformer else model.predict
    assert_allclose(apply(x.values), apply(x))
