import numpy as np
import pytest

import fdmix as fm
from tests import samples

T = np.linspace(0, 1, 25)
BETWEEN, WITHIN = np.sqrt(2) * np.cos(np.pi * np.outer([1, 2], T))


def nested(sizes, between=4.0, seed=0):
    rng, group = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    own = rng.normal(0, np.sqrt(between), (len(sizes), 1)) * BETWEEN
    values = 5 * T + own[group] + rng.normal(0, 3, (len(group), 1)) * WITHIN
    x = fm.FData(values + rng.normal(0, 0.3, values.shape), T)
    return x.assign(road=[f"A{each}" for each in group]), values


@pytest.mark.parametrize(
    ("sizes", "gaps"), [([2] * 400, 0), ([1, 2, 9] * 130, 0), ([4] * 300, 0.3), ([5] * 300, 0.8)]
)
def test_each_level_has_its_own_component(sizes, gaps):
    x, truth = nested(sizes)
    found = fm.MultilevelFPCA(samples.blanked(x, gaps) if gaps < 0.5 else sparse(x), "road")
    for level, mode, variance in ((found.between, BETWEEN, 4), (found.within, WITHIN, 9)):
        assert abs(np.corrcoef(level.eigenfunctions.values[0], mode)[0, 1]) > 0.95
        assert float(level.eigenvalues[0]) == pytest.approx(variance, rel=0.25)
    assert np.sqrt(np.mean((found.fitted().values - truth) ** 2)) < 0.25 + gaps


def sparse(x):
    order = np.random.default_rng(0).random(x.values.shape).argsort(1)
    return x.with_values(np.where(order < 5, x.values, np.nan))


def test_groups_that_do_not_differ_get_next_to_no_variance():
    """The covariance of the groups' means would give them a third of that within."""
    found = fm.MultilevelFPCA(nested([3] * 300, between=0)[0], "road")
    assert float(found.between.eigenvalues.sum()) < 0.1 * float(found.within.eigenvalues[0])


def test_a_level_of_its_own_needs_shared_groups():
    with pytest.raises(fm.InputError, match="two groups of at least two"):
        fm.MultilevelFPCA(samples.waves(8), np.arange(8))


def share(found):
    between, within = (float(each.eigenvalues.sum()) for each in (found.between, found.within))
    return between / (between + within)


@pytest.mark.parametrize(("sizes", "gaps"), [([3] * 10, 0), ([2, 6] * 10, 0.3)])
def test_chance_does_not_make_a_few_groups_differ(sizes, gaps):
    groups, shares = np.repeat(np.arange(len(sizes)), sizes), []
    for seed in range(20):
        x = samples.blanked(samples.waves(len(groups), T, (4, 3, 2, 1), seed=seed), gaps)
        shares.append(share(fm.MultilevelFPCA(x, groups, bandwidth=0.05)))
    assert np.median(shares) == 0
    assert np.mean(shares) < 0.04


def test_a_small_difference_is_kept_where_curves_otherwise_hardly_vary():
    for seed in range(5):
        found = fm.MultilevelFPCA(nested([3] * 12, 0.5, seed)[0], "road", fve=1, bandwidth=0.03)
        captured = found.between.eigenfunctions.values @ (found.data.weights * BETWEEN)
        assert 0.1 < float(found.between.eigenvalues.values[: len(captured)] @ captured**2) < 1.2


def test_three_groups_get_the_variance_of_their_means():
    x, group = nested([40] * 3, between=100)[0], np.arange(120) // 40
    scores = x.values @ (x.weights * BETWEEN)
    found = fm.MultilevelFPCA(x, "road", bandwidth=None).between.eigenvalues[0]
    assert float(found) == pytest.approx(np.var(np.bincount(group, scores) / 40, ddof=1), rel=0.05)
