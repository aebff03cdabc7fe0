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
