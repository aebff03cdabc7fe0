"""The default's choice of smoothing, on curves with a known truth; and a kernel of one's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdmix as fm


def waves(t, count):
    return np.array([np.sqrt(2 - (k == 0)) * np.cos(k * np.pi * t) for k in range(count)])


@pytest.mark.parametrize(("n", "size", "level", "noise"), [(25, 80, 200, 1), (60, 500, 30, 2)])
def test_weak_components_are_kept_and_smooth_beside_a_strong_one(n, size, level, noise):
    t = (np.arange(size) + 0.5) / size
    basis = waves(t, 6)[[0, 2, 5]]
    for seed in range(4):
        rng = np.random.default_rng(seed)
        clean = rng.normal(size=(n, 3)) * np.sqrt([level, 3, 0.6]) @ basis
        found = fm.FPCA(fm.FData(clean + rng.normal(0, noise, clean.shape), t), n_components=3)
        sample = np.linalg.eigvalsh(np.cov(clean.T))[::-1][:3] / size
        assert_allclose(found.eigenvalues, sample, rtol=0.25)
        last = [each.eigenfunctions.values[2] for each in (found, found.update(bandwidth=None))]
        smooth, raw = np.std(last - last @ basis.T @ basis / size, axis=1)
        assert smooth < 0.7 * raw
        assert found.noise_variance == pytest.approx(noise**2, rel=0.1)


@pytest.mark.parametrize(("n", "size"), [(60, 30), (200, 12), (40, 100)])
def test_a_rough_shape_that_the_curves_share_is_no_noise(n, size):
    rng = np.random.default_rng(size)
    clean = rng.normal(size=size) + rng.normal(size=(n, 2)) @ rng.normal(size=(2, size))
    found = fm.FPCA(fm.FData(clean + rng.normal(0, 0.3, clean.shape)), n_components=2)
    assert np.std(found.fitted().values - clean) < 0.2


def test_the_choice_follows_the_units():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    y = rng.normal(size=(40, 4)) @ waves(t, 4) + rng.normal(size=(40, 60))
    plain, scaled = fm.FPCA(fm.FData(y, t)), fm.FPCA(fm.FData(1e6 + 1e3 * y, 50 + 7 * t))
    assert_allclose(scaled.bandwidth, 7 * np.array(plain.bandwidth))
    assert_allclose(scaled.eigenvalues, 7e6 * plain.eigenvalues, rtol=1e-5)


@pytest.mark.parametrize("bandwidth", [0.08, "cv"])
def test_a_kernel_of_ones_own(bandwidth, tmp_path):
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 40)
    x = fm.FData(rng.normal(size=(30, 3)) @ waves(t, 3) + rng.normal(size=(30, 40)), t)
    own = fm.FPCA(x, bandwidth=bandwidth, kernel=lambda u: 5 * np.maximum(1 - u**2, 0))
    named = fm.FPCA(x, bandwidth=bandwidth, kernel="epanechnikov")
    assert_allclose(own.covariance, named.covariance, atol=0.03)
    with pytest.raises(fm.InputError, match="kernel"):
        fm.FPCA(x, kernel=lambda u: u)
    with pytest.raises(fm.InputError):
        fm.save(own, tmp_path / "own.nc")


@pytest.mark.parametrize(("size", "places"), [(48, [36]), (30, [4, 20]), (90, [89])])
def test_curves_with_a_spike_at_one_point_get_a_cluster_of_their_own(size, places):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, size)
    y = (35 + 30 * np.sin(3 * t)) * rng.normal(1, 0.08, (200, 1)) + rng.normal(0, 1.5, (200, size))
    spiky = rng.random(200) < 0.2
    y[:, places] += spiky[:, None] * rng.uniform(200, 600, (200, 1))
    labels = np.asarray(fm.SubspaceClusters(fm.FData(y, t), 2).labels)
    assert np.mean(labels == spiky) > 0.95
