import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal, norm

import fdmix as fm
from fdmix.data.fitted import state_of
from tests import samples


def late(n, seed):
    """Classes that part after t = 0.5, by 3 standard deviations of the only noise that matters."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 21)
    high = np.arange(n) % 2 == 1
    values = np.outer(rng.normal(3 * high), t > 0.5) + rng.normal(0, 5, (n, 1))
    x = fm.FData(values + rng.normal(0, 0.02, values.shape), t)
    return x.assign(kind=np.where(high, "high", "low"))


def right(rule, x):
    return np.mean(rule.predict(x).values == x.covariates["kind"].to_numpy())


@pytest.fixture(scope="module")
def rule():
    return fm.Discriminant(late(300, 0), "kind")


def test_it_is_about_as_accurate_as_bayes_rule(rule):
    assert right(rule, late(3000, 1)) == pytest.approx(norm.cdf(1.5), abs=0.02)
    assert rule.accuracy == pytest.approx(norm.cdf(1.5), abs=0.04)


def test_the_chances_are_those_of_two_normal_densities(rule):
    own, new = state_of(rule).up_to(21), late(9, 2)
    means = [own.scores[own.classes == k].mean(0) for k in range(2)]
    residuals = own.scores - np.array(means)[own.classes]
    pooled = residuals.T @ residuals / 298 + own.ridge * np.eye(len(own.axes))
    scores = (new.values * np.sqrt(new.weights) - own.centre) @ own.axes.T
    logs = np.transpose([multivariate_normal(mean, pooled).logpdf(scores) for mean in means])
    odds = np.exp(own.power * logs)
    assert own.own == 0
    assert_allclose(rule.membership(new), odds / odds.sum(1, keepdims=True), atol=1e-8)


def test_a_part_that_says_nothing_gives_even_chances(rule):
    early = late(200, 3).restrict(fm.S(0.5))
    assert np.abs(rule.membership(early) - 0.5).mean() < 0.05
    assert right(rule, late(500, 3).restrict(fm.S(0.7))) > 0.88


def test_a_curve_is_classed_as_it_is_alone(rule):
    new = samples.blanked(late(4, 4), 0.3)
    assert_allclose(rule.membership(new), np.vstack([rule.membership(new[i]) for i in range(4)]))


def test_units_do_not_matter(rule):
    def other(x):
        return fm.FData(1e6 * x.values - 7, 60 * x.t).assign(kind=x.covariates["kind"].to_numpy())

    new = late(20, 5)
    found = fm.Discriminant(other(rule.data), "kind").membership(other(new))
    assert_allclose(found, rule.membership(new), atol=1e-5)


def test_classes_that_differ_only_in_spread_get_a_quadratic_rule():
    wide, narrow = samples.waves(80, variances=(25, 25)), samples.waves(80, None, (1, 1), seed=1)
    x = fm.FData(np.vstack([wide.values, narrow.values]), wide.t)
    found = fm.Discriminant(x, np.repeat([7, 2], 80))
    assert found.summary().facts["rule"].startswith("quadratic")
    assert found.accuracy > 0.85


@pytest.mark.parametrize("gaps", [0.2, 0.7])
def test_it_learns_from_gappy_curves(gaps):
    found = fm.Discriminant(samples.blanked(late(300, 6), gaps), "kind")
    assert right(found, samples.blanked(late(300, 7), gaps)) > 0.84


def test_random_labels_are_not_learned():
    rng = np.random.default_rng(0)
    x = fm.FData(rng.normal(size=(200, 50)))
    found = [fm.Discriminant(x, rng.integers(2, size=200)).accuracy for _ in range(30)]
    assert np.mean(found) == pytest.approx(0.5, abs=0.025)


def test_the_confusion_table_counts_every_curve(rule):
    table = rule.summary().tables["Confusion"]
    assert_array_equal(table.sum(axis=1), [150, 150])
    assert np.trace(table) / 300 == rule.accuracy


def test_the_plot_shows_when_the_class_becomes_clear(rule):
    t, accuracy = max(rule.plot().lines, key=lambda line: len(line.get_xdata())).get_data()
    assert np.max(np.asarray(accuracy)[t < 0.5]) < 0.65 * np.max(accuracy) / 0.93


def test_two_curves_of_zeros_in_each_class_give_even_chances():
    x = fm.FData(np.zeros((4, 5)))
    found = fm.Discriminant(x, list("aabb"))
    assert_allclose(found.membership(x), 0.5)
    assert found.accuracy <= 0.5


@pytest.mark.parametrize("labels", [["a"] * 6, list("aaaaab"), np.arange(6.0)])
def test_a_class_needs_two_curves_and_another_class(labels):
    with pytest.raises(fm.InputError, match="classes of at least 2"):
        fm.Discriminant(samples.waves(6), labels)
