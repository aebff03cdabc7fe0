"""Joint components and clusters, against a known truth, a literal formula and fdars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix.numerics.smoothing import cross_surface
from tests.samples import blanked

S, T = np.linspace(0, 1, 31), np.linspace(10, 70, 19)
SHARES, VARIANCES = np.array([0.8, 0.25]), np.array([4.0, 1.0])


def truth():
    """Orthonormal over both variables, of which the first has these `SHARES`."""
    waves = np.sqrt(2) * np.cos(np.pi * np.array([[1], [2]]) * S)
    others = np.sqrt(2 / 60) * np.sin(np.pi * np.array([[1], [2]]) * (T - 10) / 60)
    return np.sqrt(SHARES)[:, None] * waves, np.sqrt(1 - SHARES)[:, None] * others


def pair(n, gaps=0.0, seed=0, noise=(0.2, 0.02)):
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((n, 2))
    scores = (scores - scores.mean(0)) / scores.std(0) * np.sqrt(VARIANCES)
    parts = {
        name: blanked(
            fm.FData(5 + scores @ basis + rng.normal(0, sd, (n, len(t))), t), gaps, (seed, i)
        )
        for i, (name, t, basis, sd) in enumerate(zip("ab", (S, T), truth(), noise, strict=True))
    }
    return fm.FDataset(parts), scores


@pytest.mark.filterwarnings("ignore:No point is observed")
@pytest.mark.parametrize(
    ("n", "gaps", "slack"), [(300, 0, 0.05), (300, 0.3, 0.1), (1500, 0.85, 0.15)]
)
def test_the_truth_is_found_in_dense_gappy_and_sparse_curves(n, gaps, slack):
    x, scores = pair(n, gaps)
    fit = fm.FPCA(x, n_components=2, scale=False)
    assert_allclose(fit.eigenvalues, VARIANCES, rtol=slack)
    assert_allclose(fit.summary().tables["Each variable's share"]["a"], SHARES, atol=slack)
    assert_allclose(fit.noise_variance["a"], 0.04, rtol=0.6)
    expected = truth()[0].T * VARIANCES @ truth()[1]
    assert np.linalg.norm(fit.covariance["a", "b"] - expected) < 2 * slack * np.linalg.norm(
        expected
    )
    own = scores[fit.data.curves]
    assert all(abs(np.corrcoef(fit.scores[:, j], own[:, j])[0, 1]) > 1 - slack for j in range(2))


def test_the_cross_surface_is_a_local_plane():
    rng = np.random.default_rng(0)
    s, t, counts = np.sort(rng.random(9)), np.arange(7.0), rng.integers(0, 4, (9, 7))
    means = rng.normal(size=counts.shape)
    found = cross_surface(s, t, counts * means, 1.0 * counts, (0.3, 1.5), "gaussian")
    for i, j in [(0, 0), (4, 3), (8, 2)]:
        u, v = np.meshgrid(s - s[i], t - t[j], indexing="ij")
        root = np.sqrt(counts * np.exp(-0.5 * (u / 0.3) ** 2 - 0.5 * (v / 1.5) ** 2)).ravel()
        design = np.c_[np.ones(u.size), u.ravel(), v.ravel()] * root[:, None]
        assert found[i, j] == pytest.approx(np.linalg.lstsq(design, means.ravel() * root)[0][0])


def test_real_curves_give_the_components_of_fdars():
    spm = pytest.importorskip("fdars").spm
    streets = ["45 Queen Street", "2 High Street"]
    x = fm.FDataset({name: fm.datasets.pedestrians(name).sel(curve="2024-02") for name in streets})
    peer = spm.mfpca([own.values.copy() for _, own in x.items()], ncomp=3)
    scale = dict(zip(streets, peer["scales"], strict=True))
    fit = fm.FPCA(x, n_components=3, bandwidth=None, scale=scale)
    assert_allclose(fit.eigenvalues, peer["eigenvalues"])
    assert_allclose(np.abs(fit.scores), np.abs(peer["scores"]), atol=1e-8)


@pytest.mark.parametrize("gaps", [0, 0.4])
def test_no_unit_of_time_or_value_matters(gaps):
    x, _ = pair(60, gaps, seed=1)
    other = fm.FDataset({"a": x["a"] / 1e4, "b": fm.FData(3e5 * x["b"].values, 60 * T)})
    fit, again = fm.FPCA(x), fm.FPCA(other)
    assert_allclose(again.scores, fit.scores, atol=1e-6)
    assert_allclose(again.fitted()["b"].values, 3e5 * fit.fitted()["b"].values, rtol=1e-6)


def test_curves_are_rebuilt_in_their_own_units():
    x, _ = pair(80)
    fit = fm.FPCA(x, n_components=2)
    rebuilt = fit.mean["b"].values + fit.scores.values @ fit.eigenfunctions["b"].values
    assert_allclose(fit.inverse_transform(fit.scores)["b"].values, rebuilt)
    assert np.std(fit.residuals()["b"].values) == pytest.approx(0.02, rel=0.2)
    norms = sum(own.norm().values ** 2 / fit.scale[k] ** 2 for k, own in fit.eigenfunctions.items())
    assert_allclose(norms, 1)
    assert_allclose(fit.simulate(3000, seed=0).var()["a"].values, x.var()["a"].values, rtol=0.35)


def test_one_variable_fills_in_another():
    x, _ = pair(200)
    fit = fm.FPCA(x[:150])
    found = fm.FDataset({"a": x["a"][150:], "b": x["b"][150:] * np.nan}).project(fit)
    assert np.std(found["b"].values - x["b"].values[150:]) < 0.03
    early = x.restrict({"a": fm.S(0.5), "b": fm.S(40)})
    assert np.std(early.project(fit)["a"].values - early["a"].values) < 0.22
    assert fit.restrict({"a": fm.S(0.5), "b": fm.S(40)}).mean["b"].t[-1] < 40


def misplaced(truth, labels):
    table = pd.crosstab(np.asarray(truth), np.asarray(labels))
    return 1 - min(table.max(axis=0).sum(), table.max(axis=1).sum()) / len(truth)


def crossed(n, gaps=0.0):
    """Four groups, of which either variable alone tells only two."""
    rng, kind = np.random.default_rng(2), np.arange(n) % 4
    t = np.arange(20.0)
    a = 1000 * (kind % 2)[:, None] * np.exp(-t / 9) + rng.normal(0, 60, (n, 20))
    b = (kind // 2)[:, None] * np.cos(t[::2] / 6) + rng.normal(0, 0.08, (n, 10))
    parts = {"a": blanked(fm.FData(a, t), gaps), "b": blanked(fm.FData(b, t[::2]), gaps, 1)}
    return fm.FDataset(parts), kind


@pytest.mark.parametrize("gaps", [0, 0.25])
def test_clusters_that_need_both_variables_are_found_and_told_early(gaps):
    x, kind = crossed(120, gaps)
    clusters = fm.SubspaceClusters(x[:80], 4, n_components=1)
    assert misplaced(kind[:80], clusters.labels) == 0
    early = clusters.membership(x[80:].restrict(fm.S(12)))
    assert misplaced(kind[80:], early.idxmax("cluster")) < 0.15
    assert_allclose(clusters.membership_path(x[80:], cutoffs=[12])[:, 0], early)
    assert clusters.subspaces[0].mean.keys() == ["a", "b"]


@pytest.mark.slow
def test_the_forward_test_counts_joint_clusters():
    assert fm.ForwardTest(crossed(120)[0], n_boot=300).k == 4
    assert fm.ForwardTest(pair(60)[0]).k == 1


def test_a_covariate_of_curves_is_not_passed_over_in_silence():
    x, _ = crossed(24)
    with pytest.warns(fm.DataWarning, match="FDataset"):
        fm.SubspaceClusters(x["a"].assign(second=x["b"]), 2)


def test_a_variable_that_never_moves_changes_nothing():
    x, _ = pair(30)
    both = fm.FPCA(fm.FDataset({"a": x["a"], "still": 0 * x["b"]}), n_components=2)
    assert_allclose(
        both.fitted()["a"].values, fm.FPCA(x["a"], n_components=2).fitted().values, atol=1e-6
    )
