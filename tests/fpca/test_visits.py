"""Readings at their own times, and each curve's distribution, against the literal formulas."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fdmix as fm

MONTHS = np.arange(25.0)


def cohort(n, seed=0, seen=0.25, t=MONTHS):
    rng = np.random.default_rng(seed)
    clean = 50 - t / 2 + rng.normal(size=(n, 2)) * [4, 2] @ [np.ones(len(t)), np.cos(t / 8)]
    chance = rng.random(clean.shape)
    visits = (chance < seen) | (chance == chance.min(1, keepdims=True))
    return clean, fm.FData(np.where(visits, clean + rng.normal(size=clean.shape), np.nan), t)


@pytest.fixture(scope="module")
def fpca():
    return fm.FPCA(cohort(400)[1], n_components=2)


def literal(fpca, times, readings):
    """The conditional mean and covariance on the grid, and the covariance with the readings."""
    t = fpca.mean.t
    at = np.array([np.interp(times, t, row) for row in np.eye(len(t))]).T
    mean, covariance = fpca.mean.values[0], fpca.covariance.values
    gain = np.linalg.solve(
        at @ covariance @ at.T + fpca.noise_variance * np.eye(len(times)), at @ covariance
    ).T
    return mean + gain @ (readings - at @ mean), covariance - gain @ at @ covariance


VISITS = [([3.3], [55]), ([0.2, 0.4, 17.9], [55, 56, 38]), ([2, 9.5, 9.6, 24], [44, 41, 43, 39])]


@pytest.mark.parametrize(("times", "readings"), VISITS)
def test_visits_count_at_their_own_times(fpca, times, readings):
    new, (expected, covariance) = fm.FData([readings], times), literal(fpca, times, readings)
    found = fpca.predict(new)
    assert_allclose(found.mean.values[0], expected, rtol=1e-6)
    scores = (expected - fpca.mean.values[0]) * fpca.mean.weights @ fpca.eigenfunctions.values.T
    assert_allclose(fpca.transform(new)[0], scores, atol=1e-5)
    rebuilt = fpca.inverse_transform([scores]).values[0]
    assert_allclose(new.project(fpca).values[0], np.interp(times, MONTHS, rebuilt), atol=1e-5)
    lower, upper = found.interval(0.9)
    ratio = (upper - lower).values[0] / (2 * norm.ppf(0.95) * np.sqrt(covariance.diagonal()))
    # A limit from 500 pairs of paths errs by 4%. Elsewhere the fit's own error widens it.
    assert 0.92 < ratio.min() < 1.2
    assert ratio.mean() > 1


def test_no_subject_depends_on_the_others(fpca):
    times = np.sort(np.r_[MONTHS, 4.4, 11.7])
    values = np.full((3, len(times)), np.nan)
    values[0, np.isin(times, MONTHS)] = cohort(1, 1, seen=1)[1].values
    values[1, [2, 9, 20]], values[2, [5, 13, 22]] = [48, 47, 41], [52, 50, 44]
    clusters, batch = fm.SubspaceClusters(cohort(80, seen=0.8)[1], 2), fm.FData(values, times)
    for row, seen in enumerate(~np.isnan(values)):
        alone = fm.FData(values[[row]][:, seen], times[seen])
        for ask in (fpca.transform, clusters.membership, lambda x: fpca.predict(x).band()[0]):
            assert_allclose(ask(batch).values[row], ask(alone).values[0], atol=1e-8)
        assert_allclose(batch.project(fpca).values[row, seen], alone.project(fpca).values[0])


def test_membership_and_joint_scores_hardly_move_with_a_visit():
    x = cohort(80, seen=0.8)[1]
    clusters, both = fm.SubspaceClusters(x, 2), fm.FPCA(fm.FDataset({"a": x, "b": x * x / 50}))
    on, off = (fm.FData([[55, 47, 50, 38]], np.array([1, 6, 8, 20]) + d) for d in (0, 1e-3))
    assert_allclose(clusters.distances(off), clusters.distances(on), atol=1e-3)
    assert_allclose(*(clusters.membership_path(v, cutoffs=[9, 22]) for v in (on, off)), atol=1e-2)
    assert_allclose(*(both.transform(fm.FDataset({"a": v, "b": on})) for v in (on, off)), atol=1e-2)


def test_counts_at_another_step_are_warned_of(fpca):
    with pytest.warns(fm.DataWarning, match="step of 0.25"):
        fpca.transform(cohort(2, seen=1, t=np.arange(0, 24, 0.25))[1])


@pytest.mark.slow
def test_intervals_and_bands_hold_the_true_curves():
    points, curves = [], []
    for seed in range(6):
        clean, new = cohort(60, 50 + seed, seen=0.15)
        found = fm.FPCA(cohort(70, seed)[1]).predict(new)
        for held, (lower, upper) in ((points, found.interval(0.8)), (curves, found.band(0.8))):
            held.append((lower.values <= clean) & (clean <= upper.values))
    assert np.mean(points) == pytest.approx(0.8, abs=0.06)
    assert np.all(curves, axis=2).mean() == pytest.approx(0.8, abs=0.08)


def test_a_prediction_is_saved_and_drawn_with_its_readings(fpca, tmp_path):
    found = fpca.predict(fm.FData([[55, np.nan, 41], [50, 47, np.nan]], [0.5, 7.25, 20]))
    fm.save(found, tmp_path / "found.nc")
    for again in (fm.load(tmp_path / "found.nc"), pickle.loads(pickle.dumps(found))):
        assert_allclose(again.band()[1].values, found.band()[1].values)
        dots = next(line for line in again.plot(curve=1).lines if line.get_label() == "observed")
        assert_allclose(dots.get_xydata(), [[0.5, 50], [7.25, 47]])
        dots.axes.clear()


def test_a_variable_that_was_not_read_is_told_by_the_other():
    clean, a = cohort(150, seen=0.5)
    noise = np.random.default_rng(1).normal(0, 0.1, clean.shape)
    both = fm.FPCA(fm.FDataset({"a": a, "b": fm.FData(-clean / 10 + noise, MONTHS)}))
    truth, new = cohort(20, 2, seen=0.5)
    found = both.predict(fm.FDataset({"a": new, "b": new * np.nan}))
    assert np.std(found["b"].mean.values + truth / 10) < 0.06
    paths = found[0].sample(300)
    assert np.corrcoef(paths["a"].values[:, 5], paths["b"].values[:, 5])[0, 1] < -0.6


def test_part_of_the_domain_is_predicted_from_its_block(fpca):
    new = fm.FData([[55, 50]], [1.5, 6.2])
    whole, part = (each.predict(new) for each in (fpca, fpca.restrict(fm.S(12))))
    assert_allclose(part.mean.values, whole.mean.values[:, :12], rtol=1e-6)
    assert_allclose(part.interval()[1].values, whole.interval()[1].values[:, :12], atol=0.5)
