import numpy as np
import pandas as pd
import pytest

import fdmix as fm
from fdmix.clustering import forward
from tests import samples

GRID = np.linspace(0, 1, 25)
COSINES = fm.FData(np.sqrt(2) * np.cos(np.pi * np.arange(1, 8)[:, None] * GRID), GRID)

TABLE_1 = [
    [0.000, 0.010],
    *[[0.000, 0.005], [0.000, 0.005], [0.005, 0.015]],
    *[[0, 0.055], [0, 0.030], [0.155, 0.025], [0, 0.160], [0, 0.035], [0, 0]],
]


def sample(sizes, seed, gap=6, eigenfunctions=COSINES[:2]):
    means = gap * COSINES[3 : 3 + len(sizes)]
    parts = {"eigenfunctions": eigenfunctions, "eigenvalues": [1, 0.5], "noise_variance": 0.1}
    return fm.simulate(means, sizes, **parts, seed=seed)


@pytest.mark.parametrize("null", ["fixed", "recluster"])
def test_the_papers_table_gives_three(null, monkeypatch):
    by_k = {2: TABLE_1[:1], 3: TABLE_1[1:4], 4: TABLE_1[4:]}
    monkeypatch.setattr(forward, "pair_p_values", lambda clusters, _: np.array(by_k[clusters.k]))
    test = fm.ForwardTest(sample([20] * 4, 0), null=null)
    assert test.k == 3
    assert test.table.query("not distinct").index.tolist() == [(4, "0 vs. 3")]  # its 1 and 4
    assert ("too coarse" in str(test.summary())) == (null == "recluster")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdmix.FitWarning")
@pytest.mark.parametrize("sizes", [[70], [40, 30], [21, 31, 18]])
def test_it_finds_the_true_number(sizes):
    answers = [fm.ForwardTest(sample(sizes, seed), bandwidth=0.03).k for seed in range(12)]
    assert answers.count(len(sizes)) >= 11


def test_it_says_why_it_stopped():
    x = sample([30, 30], 1)
    assert "k_max" in fm.ForwardTest(x, k_max=2).summary().facts["stopped"]
    assert "too small" in fm.ForwardTest(x[:9]).summary().facts["stopped"]
    assert "too small" in fm.ForwardTest(sample([40, 4], 1)).summary().facts["stopped"]
    assert "not distinct: 0 vs. 1" in repr(fm.ForwardTest(sample([70], 2)))
    assert "chosen to differ" in str(fm.ForwardTest(x, null="fixed", k_max=2).summary())


@pytest.mark.slow
def test_a_seed_fixes_the_result_whatever_the_workers(flow):
    one, two = (fm.ForwardTest(flow, n_boot=150, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.table, two.table)
    draws = one.table[["mean", "eigenspace"]] * 150
    np.testing.assert_allclose(draws, draws.round(), atol=1e-9)
    assert not one.table.equals(one.update(seed=1).table)
    assert one.pipe(fm.chiou2012.FMP_S).clusters is one.clusters


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize("null", ["fixed", "recluster"])
def test_awkward_curves(null):
    assert fm.ForwardTest(fm.FData(np.ones((30, 8))), null=null).k == 1
    assert fm.ForwardTest(samples.blanked(sample([40, 40], 0), 0.6), null=null, k_max=2).k == 2


@pytest.mark.slow
def test_two_groups_keep_their_level_and_tell_the_two_differences_apart():
    def p_values(seed, **design):
        x = sample([30, 40], seed, **design)
        test = fm.TwoGroupTest(
            x.sel(cluster=0), x.sel(cluster=1), n_boot=200, bandwidth=0.03, seed=seed
        )
        return test.table["p-value"].to_numpy()

    rates = np.mean([p_values(seed, gap=0) <= 0.05 for seed in range(300)], axis=0)
    assert ((rates >= 0.02) & (rates <= 0.08)).all()
    assert (p_values(0, gap=1) <= 0.01).tolist() == [True, False]
    turned = p_values(0, gap=0, eigenfunctions=[COSINES[:2], COSINES[[0, 2]]])
    assert (turned <= 0.01).tolist() == [False, True]


def test_a_k_from_the_test_is_chosen_again_for_other_curves():
    x = samples.groups((25, 25, 25), gap=30)
    model = fm.chiou2012.FMP_S(fm.ForwardTest(x, n_boot=100, k_max=3).clusters)
    assert (model.k, model.update(x[:50]).k) == (3, 2)


def test_a_covariate_gives_the_two_groups():
    x = samples.groups(gap=1).assign(ward=["east"] * 30 + ["west"] * 20)
    by_name, apart = fm.TwoGroupTest(x, "ward"), fm.TwoGroupTest(x[:30], x[30:])
    assert by_name.table.equals(apart.table)
    with pytest.raises(fm.InputError, match="3 groups"):
        fm.TwoGroupTest(x.assign(ward=np.arange(50) % 3), "ward")
