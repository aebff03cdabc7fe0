import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fdmix as fm
from fdmix import S
from fdmix.studies import StudyPlan, reproduce
from tests import samples

GRID = np.linspace(0, 1, 5)
MEANS, LINES = fm.FData([GRID, -GRID], GRID), fm.FData([np.ones(5), GRID], GRID)


def test_a_written_model_has_its_moments():
    parts = {"eigenfunctions": [LINES, LINES[0]], "eigenvalues": [[2, 1], [0.5]]}
    x = fm.simulate(MEANS, [20_000, 10_000], **parts, noise_variance=[0.3, 0], seed=0)
    first, second = x.sel(cluster=0), x.sel(cluster=1)
    assert (len(first), len(second)) == (20_000, 10_000)
    assert_allclose(second.mean().values[0], -GRID, atol=0.03)
    assert_allclose(first.cov(), 2 + np.outer(GRID, GRID) + 0.3 * np.eye(5), atol=0.1)
    assert_allclose(second.cov(), 0.5, atol=0.03)


def test_heavy_tails_keep_the_variance():
    x = fm.simulate(MEANS[0], 5000, eigenfunctions=LINES[0], eigenvalues=[1], df=5, seed=0)
    assert stats.kstest(x.values[:, 0], stats.t(5, scale=0.6**0.5).cdf).pvalue > 0.01


def test_a_fit_is_simulated_with_all_its_components(clusters):
    fpca = fm.FPCA(samples.waves(), n_components=1)
    expected = fpca.covariance + fpca.noise_variance * np.eye(21)
    assert_allclose(fm.simulate(fpca, 40_000, seed=0).cov(), expected, atol=0.25)
    assert_array_equal(
        np.bincount(clusters.simulate().covariates["cluster"]), np.bincount(clusters.labels)
    )
    assert len(clusters.simulate(100)) == 100
    assert not np.array_equal(clusters.simulate().values, clusters.simulate().values)


@pytest.mark.parametrize(
    "parts", [{"eigenvalues": [1]}, {"eigenvalues": [1, -1]}, {"eigenvalues": [1, 1], "df": 2}, {}]
)
def test_bad_models(parts):
    with pytest.raises(fm.InputError):
        fm.simulate(MEANS, 10, eigenfunctions=LINES, **parts)


def test_the_oracle_alone_is_told_the_answer(clusters):
    train, test = clusters.simulate([18, 31, 21], seed=0), clusters.simulate(14, seed=1)
    oracle = fm.chiou2012.FMP_S_oracle(train)
    told = oracle.predict(test.restrict(S(1))).membership.argmax("cluster")
    assert_array_equal(np.array(oracle.clusters.groups)[told], test.covariates["cluster"])
    assert fm.MixturePrediction(train, 3).summary().facts["covariates"] == "none"


def test_error_rates_count_the_misplaced():
    x = samples.groups((20, 10))
    truth = np.array(["b"] * 18 + ["a"] * 12)
    found = fm.SubspaceClusters(x.assign(cluster=truth), 2)
    assert fm.clustering_error(found).to_series().to_dict() == pytest.approx({"a": 2 / 12, "b": 0})
    assert_allclose(fm.classification_error(found, found.data, cutoffs=[0.9]), 2 / 30)


@pytest.mark.slow
def test_a_small_reproduction(flow):
    small = StudyPlan(
        2, 40, cutoffs=[9, 18], kappas=[None], omegas=[2, None], simulated_omegas=[None]
    )
    tables = reproduce(flow, small).tables
    assert len(tables["Table 1: p-values of the forward test"]) == 10
    assert all(np.isfinite(table.to_numpy(float)).all() for table in tables.values())
    simulated = tables["Table 4: mean TMIPE in simulation"].droplevel("kappa")["*"]
    assert simulated["FMP_S*"] < simulated.drop("FMP_S*").min()  # two replicates show no more
