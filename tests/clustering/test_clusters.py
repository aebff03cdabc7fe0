import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.clustering.search import LikeliestCluster, Search
from fdmix.data.fitted import state_of
from tests import literal, samples


@pytest.mark.parametrize("assign", ["logit", "distance"])
@pytest.mark.parametrize("gaps", [0, 0.5])
def test_known_groups_are_found_and_numbered_by_size(assign, gaps):
    x = samples.blanked(samples.groups((15, 30, 22)), gaps)
    found = fm.SubspaceClusters(x, assign=assign)
    assert_array_equal(found.labels, np.repeat([2, 0, 1], [15, 30, 22]))


def test_converged_labels_are_a_fixed_point(clusters):
    assert "converged" in clusters.summary().facts["search"]
    assert_array_equal(clusters.membership(clusters.data).argmax("cluster"), clusters.labels)


@pytest.mark.parametrize(
    ("domain", "points"), [(fm.S(24), slice(96)), (fm.S(12, 3), slice(36, 48))]
)
def test_distances_and_membership_are_the_literal_ones(flow, clusters, domain, points):
    y, weights = flow.values[75, points], flow.weights[points]
    distances = np.array(
        [
            literal.distance(
                y,
                s.mean.values[0, points],
                s.covariance.values[points, points],
                weights,
                s.n_components,
            )
            for s in clusters.subspaces
        ]
    )
    shares, new = distances / distances.sum(), flow[75].restrict(domain)
    assert_allclose(clusters.distances(new)[0], shares)
    title = "Whole curves' logit" if len(y) == 96 else "Logit"
    gammas = clusters.summary().tables[f"{title} on relative distances, against cluster 2"]
    assert_allclose(clusters.membership(new)[0], literal.logit(gammas.to_numpy(), shares))


def test_the_path_is_the_membership_at_each_cutoff(flow, clusters):
    path = clusters.membership_path(flow[70:73], omega=5)
    assert_allclose(path.sel(cutoff=14), clusters.membership(flow[70:73].restrict(fm.S(14, 5))))
    assert_allclose(path.sum("cluster"), 1)


def test_short_windows_still_give_probabilities(flow, clusters):
    shares = np.bincount(clusters.labels) / 70
    assert_allclose(clusters.membership(flow[70].restrict(fm.S(0.25)))[0], shares)
    assert_allclose(clusters.membership(flow[70] * np.nan)[0], shares)
    assert np.ptp(clusters.distances(flow[70].restrict(fm.S(12, 0.5))).values) > 0


def test_leaving_out_is_a_literal_refit():
    x = samples.waves(12)
    found = fm.SubspaceClusters(x, 1, n_components=1, bandwidth=None, leave_one_out=True)
    others = [np.delete(x.values, i, 0) for i in range(12)]
    expected = [
        literal.distance(y, rest.mean(0), np.cov(rest.T), x.weights, 1)
        for y, rest in zip(x.values, others, strict=True)
    ]
    assert_allclose(
        Search(found.data.values, 1, state_of(found).estimator, "distance", True).distances_to(
            np.ones(12, bool)
        ),
        expected,
    )


def test_a_cycle_is_reported_and_its_best_partition_kept():
    x = samples.groups((10, 10))
    good = x.covariates["truth"].to_numpy()
    bad = np.roll(good, 3)

    def flip(distances, labels):
        return bad if (labels == good).all() else good

    with pytest.warns(fm.FitWarning, match="cycled"):
        found = fm.SubspaceClusters(x, 2, n_components=2, assign=flip)
    assert_array_equal(found.labels, good)
    assert "cycled" in found.summary().facts["search"]


def test_a_lone_outlier_cannot_be_a_cluster():
    x = samples.waves(20)
    x = x + 1000 * np.eye(20)[:, :1]
    with pytest.warns(fm.FitWarning) as caught:
        found = fm.SubspaceClusters(x, 2, assign="distance", n_components=2, leave_one_out=True)
    assert any("held at that size" in str(warning.message) for warning in caught)
    assert np.bincount(found.labels).min() == 4


def test_given_labels():
    x = samples.groups((5, 9)).assign(kind=["a"] * 5 + ["b"] * 9)
    found = fm.SubspaceClusters(x, labels="kind")
    assert (found.k, found.groups) == (2, ("b", "a"))
    assert found.crosstab("kind").to_numpy().tolist() == [[0, 9], [5, 0]]
    assert found.update(k=1).groups is None
    with pytest.raises(fm.InputError, match="'z' holds 1 curve"):
        fm.SubspaceClusters(x, labels=["z"] + ["a"] * 13)


def test_the_berkeley_children(shared):
    table = pd.read_csv(shared / "data" / "curves" / "growth.csv")
    x = fm.FData(table.iloc[:, 1:].to_numpy(), table.columns[1:].astype(float))
    found = fm.SubspaceClusters(
        x, 2, n_components=1, bandwidth=None, assign="distance", leave_one_out=True
    )
    assert found.crosstab(table["label"].to_numpy()).to_numpy().tolist() == [[48, 0], [6, 39]]


def test_a_rule_of_ones_own_steers_the_search():
    x = samples.groups((30, 20))
    nearest = fm.SubspaceClusters(x, 2, assign=lambda distances, labels: distances.argmin(1))
    assert_allclose(nearest.labels, fm.SubspaceClusters(x, 2, assign="distance").labels)

    def alternate(distances, labels):
        return np.arange(len(labels)) % 2

    found = fm.SubspaceClusters(x, 2, assign=alternate)
    assert found.labels.values.tolist() == [0, 1] * 25
    assert found.summary().facts["labels"] == "by alternate"
    with pytest.raises(fm.InputError, match="whole number from 0 to 1"):
        fm.SubspaceClusters(x, 2, assign=lambda distances, labels: labels + 1)


def test_many_clear_groups_are_all_found():
    rng, t, group = np.random.default_rng(3), np.linspace(0, 1, 48), np.repeat(range(16), 10)
    peaks = 6.0 * (np.arange(48) // 3 == group[:, None])
    x = fm.FData(peaks + rng.normal(0, 0.3, (160, 1)) + rng.normal(0, 0.2, (160, 48)), t)
    labels = np.asarray(fm.SubspaceClusters(x, 16).labels)
    assert len(set(zip(labels, group, strict=True))) == 16


def test_given_labels_stay_with_their_curves(flow):
    weekend = flow.curves.day_of_week >= 5
    clusters = fm.SubspaceClusters(flow[:40], labels=weekend[:40])
    assert np.array_equal(clusters.update(flow[3:40]).labels, weekend[3:40])
    with pytest.raises(fm.InputError, match="have none for"):
        clusters.update(flow[3:43])
    with pytest.raises(fm.InputError, match="have none for"):
        fm.backtest(fm.chiou2012.FMP_S(clusters), flow[3:57], cutoffs=[12], level=None)


def test_the_logit_is_softer_where_partial_curves_mislead():
    t, group = np.linspace(0, 1, 36), np.arange(80) % 2

    def penalty(y):
        facts = fm.SubspaceClusters(fm.FData(y, t), labels=group, n_components=1).summary().facts
        return float(facts["logit penalty"].split()[0])

    ratios = []
    for rng in map(np.random.default_rng, range(8)):
        noise = rng.normal(size=(80, 36))
        early = rng.normal(0, 3, (80, 1)) * np.cos(9 * t) * (t < 0.85)
        late = np.outer(group, t > 0.85) * rng.normal(30, 6, (80, 1))
        told_at_once = 3 * np.outer(group, np.cos(9 * t))
        ratios.append(penalty(noise + early + late) / penalty(noise + told_at_once))
    assert min(ratios) >= 1
    assert np.median(ratios) >= 2


def test_a_search_with_a_tolerance_ends_when_so_few_curves_would_move():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(500, 12)).cumsum(1)
    whole = state_of(fm.SubspaceClusters(fm.FData(values, np.arange(12.0)), 1, n_init=1, seed=0))
    exact, rough = whole.with_k(3).partition, whole.with_k(3, tolerance=0.02).partition
    assert rough.outcome == "nearly converged"
    assert rough.rounds < exact.rounds
    search = Search(values, 3, whole.estimator, "logit", leave_one_out=False)
    distances = np.column_stack([search.distances_to(rough.labels == c) for c in range(3)])
    assert 0 < np.mean(LikeliestCluster()(distances, rough.labels) != rough.labels) <= 0.02
