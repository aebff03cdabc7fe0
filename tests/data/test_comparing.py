import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist, squareform
from scipy.stats import t as student
from sklearn.neighbors import KNeighborsClassifier

import fdmix as fm
from tests import samples


@pytest.mark.parametrize(("n", "gaps"), [(12, 0), (50, 0.3)])
def test_a_band_holds_the_whole_mean_as_often_as_it_says(n, gaps):
    held = []
    for seed in range(150):
        x = samples.blanked(samples.waves(n, seed=seed), gaps, seed + 1000)
        lower, upper = x.mean_band(0.8)
        held.append(np.all((lower.values < 1 + 2 * x.t) & (1 + 2 * x.t < upper.values)))
    assert np.mean(held) == pytest.approx(0.8, abs=0.09)


def test_the_band_of_parallel_curves_is_students_interval():
    levels = np.random.default_rng(0).normal(size=40)
    lower, upper = fm.FData(levels[:, None] + np.arange(6)).mean_band()
    half = student.ppf(0.975, 39) * levels.std(ddof=1) / np.sqrt(40)
    assert_allclose((upper.values - lower.values) / 2, half, rtol=0.07)


def test_each_group_has_its_own_band():
    x = samples.groups()
    lower, _ = x.groupby("truth").mean_band()
    assert_allclose(lower.values[1], x.sel(truth=1).mean_band()[0].values[0])
    assert len(x.plot(kind="mean", by="truth").collections) == 2


def test_a_band_needs_some_curves():
    with pytest.raises(fm.InputError, match="give more"):
        samples.waves(2).mean_band()


HOURS = np.arange(24.0)
PEAKS = 20 + 80 * np.exp(-(((HOURS - 8) / 1.5) ** 2)) + 70 * np.exp(-(((HOURS - 17) / 2) ** 2))
RATE = 0.02 + 2 * np.exp(-(((HOURS - 6) / 3) ** 2))


def peaked(rng, n):
    return PEAKS + rng.normal(0, 5, (n, 1)) + rng.normal(0, 3, (n, 24))


@pytest.mark.parametrize(
    ("truth", "draw", "widest"),
    [
        (PEAKS, lambda rng: np.where(rng.random((50, 24)) < 0.15, peaked(rng, 50), np.nan), 22),
        (RATE, lambda rng: rng.poisson(RATE, (30, 24)), 1),
        (-np.ones(24), lambda rng: -rng.exponential(size=(40, 24)), 1.5),
    ],
    ids=["sparse peaks", "small counts", "skewed down"],
)
def test_a_band_holds_in_hard_cases_without_being_wide(truth, draw, widest):
    bands = [fm.FData(draw(np.random.default_rng(seed))).mean_band() for seed in range(60)]
    lower, upper = (np.vstack([band[side].values for band in bands]) for side in (0, 1))
    assert np.mean(((lower < truth) & (truth < upper)).all(1)) >= 0.88
    assert np.mean(upper - lower) < widest


def test_a_thin_stretch_widens_the_band_only_there():
    values = peaked(np.random.default_rng(0), 60)
    whole = np.vstack(fm.FData(values).mean_band())
    values[4:, :3] = np.nan
    thin = np.vstack(fm.FData(values).mean_band())
    assert_allclose(thin[:, 5:], whole[:, 5:], atol=0.4)
    assert (thin[0] < PEAKS).all()
    assert (thin[1] > PEAKS).all()


def test_a_band_warns_where_the_readings_show_no_spread():
    values = peaked(np.random.default_rng(0), 60)
    values[1:, 12:] = np.nan
    with pytest.warns(fm.FitWarning, match="may not hold at .*23:"):
        fm.FData(values).mean_band()
    with pytest.warns(fm.FitWarning, match="may not hold at 0, 1, 2:"):
        fm.FData(np.tile([0.1, 0.7, 0.3], (7, 1))).mean_band()


def test_a_band_does_not_depend_on_units():
    x = samples.blanked(samples.waves(40), 0.8)
    other = fm.FData(1e-9 * (x.values + 50), 1e6 * x.t)
    assert_allclose(1e9 * np.vstack(other.mean_band()) - 50, np.vstack(x.mean_band()), atol=0.02)


@pytest.mark.parametrize("kind", ["mean", "box"])
def test_a_small_group_does_not_stop_a_plot_of_the_others(kind):
    x = samples.waves(42)
    with pytest.warns(fm.DataWarning, match="of c are too few"):
        ax = x.plot(kind=kind, by=list("ab" * 20 + "cc"))
    assert [each.get_text().strip() for each in ax.get_legend().get_texts()] == list("abc")
    with pytest.raises(fm.InputError, match="give more"):
        x[:4].plot(kind=kind, by=list("aabb"))


def test_a_sparse_boxplot_draws_only_readings():
    x = samples.blanked(samples.waves(150), 0.8)
    ax = x[~np.isnan(x.values).all(1)].plot(kind="box")
    drawn = [path.vertices[:, 1] for path in ax.collections[0].get_paths()]
    drawn = np.concatenate(drawn + [line.get_ydata() for line in ax.lines])
    assert np.isin(drawn[~np.isnan(drawn)], x.values).all()


def test_a_metric_of_ones_own_gets_each_pair_of_curves():
    x, y = samples.waves(4), samples.waves(3, seed=1)
    own = x.distance(y, lambda a, b: (a - b).norm(), derivative=1)
    assert_allclose(own, x.distance(y, derivative=1))
    above = x.distance(metric=lambda a, b: (a.values - b.values).max())
    assert_allclose(above, (x.values[:, None] - x.values).max(2))
    years = fm.datasets.elnino()[:3]  # whose dates differ within a pair, without a warning
    assert_allclose(years.distance(metric=lambda a, b: (a - b).norm()), years.distance())
    gappy = samples.blanked(x, 0.3)
    with pytest.warns(fm.DataWarning, match="In metric") as said:
        gappy.distance(metric=lambda a, b: (a - b).norm())
    assert len(said) == 1
    with pytest.raises(fm.InputError, match="gave nan for the curves 0 and 0"):
        gappy.distance(metric=lambda a, b: (a.values - b.values).max())
    with pytest.raises(fm.InputError, match="return one number"):
        x.distance(metric=lambda a, b: a - b)


@given(st.integers(0, 99), st.integers(2, 9), st.sampled_from([0, 1e9]))
def test_distances_are_scipys_with_the_weights_of_the_grid(seed, n, level):
    t = np.cumsum(np.random.default_rng(seed).uniform(0.1, 1, 7))
    x, y = samples.waves(n, t, seed=seed), samples.waves(3, t, seed=seed + 1)
    for metric, name in {"l2": "euclidean", "l1": "cityblock", "sup": "chebyshev"}.items():
        expected = cdist(x.values, y.values, name, w=x.weights)
        assert_allclose((x + level).distance(y + level, metric), expected, atol=1e-5)


@pytest.mark.parametrize("metric", ["l2", "l1", "sup", "elastic"])
def test_scipy_and_scikit_learn_take_distances(metric):
    t, truth = np.linspace(0, 1, 30), np.repeat([0, 1], 6)
    sizes = np.random.default_rng(0).uniform(0.9, 1.1, (12, 1))
    x = samples.blanked(fm.FData(sizes * np.sin(np.outer(3 + 9 * truth, t)), t), 0.1)
    found = fcluster(linkage(squareform(x.distance(metric=metric)), "average"), 2, "maxclust")
    assert len({*zip(found, truth, strict=True)}) == 2
    model = KNeighborsClassifier(1, metric="precomputed")
    model.fit(x[::2].distance(metric=metric), truth[::2])
    assert model.score(x[1::2].distance(x[::2], metric), truth[1::2]) == 1


def test_gaps_do_not_bring_curves_nearer():
    x = fm.FData([[0, 0, 0, 0, 0], [2, np.nan, 2, np.nan, 2]], np.arange(5))
    assert x.distance().values[0, 1] == pytest.approx(2 * np.sqrt(x.weights.sum()))
    with pytest.raises(fm.InputError, match="share no point"):
        fm.FData([[1, np.nan], [np.nan, 1]]).distance()


def test_a_derivative_ignores_the_level_and_elastic_distance_the_timing():
    t = np.linspace(0, 1, 101)
    x = fm.FData([np.sin(7 * t), np.sin(7 * t) + 5, np.sin(7 * t**1.5), np.sin(14 * t)], t)
    assert x.distance(derivative=1).values[0, 1] < 1e-5
    elastic = x.distance(metric="elastic").values[0]
    assert elastic[2] < 0.15 * elastic[3]
