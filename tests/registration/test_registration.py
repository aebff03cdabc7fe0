import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from tests import samples

T = np.linspace(0, 1, 81)


def warped(n=16, noise=0.0, heights=0.15, bend=0.1, seed=0):
    """Two peaks, and the template's time at each time of each curve."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(1, heights, (2, n, 1)), np.linspace(-bend, bend, n)[:, None]
    times = T + b * np.sin(np.pi * T)
    values = sum(
        h * np.exp(-(((times - c) / 0.07) ** 2)) for h, c in zip(a, (0.3, 0.7), strict=True)
    )
    return fm.FData(values + rng.normal(0, noise, values.shape), T), times


@pytest.fixture(scope="module")
def fit():
    return fm.Registration(warped()[0])


@pytest.mark.parametrize(("noise", "gaps", "limit"), [(0, 0, 0.002), (0.05, 0.15, 0.006)])
def test_elastic_warps_recover_the_timing(noise, gaps, limit):
    x, times = warped(noise=noise, bend=0.2)
    found = fm.Registration(samples.blanked(x, gaps))
    warps = found.warps.values
    reached = np.array([np.interp(warp, T, own) for warp, own in zip(warps, times, strict=True)])
    assert reached[:, 20:61].std(0).mean() < limit
    assert (np.diff(warps) > 0).all()
    assert_array_equal(warps[:, [0, -1]], np.tile([0, 1], (16, 1)))
    assert_allclose(warps.mean(0), T, atol=0.015)
    assert_allclose(np.isnan(found.aligned.values).mean(), gaps, atol=0.03)


def test_aligned_curves_are_the_curves_at_their_warps(fit):
    for curve, warp, aligned in zip(fit.data, fit.warps.values, fit.aligned.values, strict=True):
        assert_allclose(aligned, np.interp(warp, T, curve.values[0]))
    assert_allclose(fit.template.values, fit.aligned.mean().values)


def test_new_curves_are_aligned_alone_as_the_fitted_were(fit):
    assert_allclose(fit.transform(fit.data[[3, 9]]).values, fit.aligned.values[[3, 9]], atol=1e-8)
    assert_allclose(fit.warps_of(7 + 100 * fit.data[3]).values[0], fit.warps.values[3], atol=1e-6)
    new = warped(5, seed=3)[0].restrict(fm.S(0.55))
    assert np.ptp(fit.transform(new).restrict(fm.S(0.45)).peak()["time"]) < 0.013


@pytest.mark.parametrize("method", ["elastic", "shift"])
def test_units_do_not_matter(method):
    x = warped(6, noise=0.02)[0]
    other = fm.Registration(fm.FData(1e6 * x.values, 1e4 * T + 50), method)
    assert_allclose((other.warps.values - 50) / 1e4, fm.Registration(x, method).warps, atol=1e-5)


def test_the_shares_tell_phase_from_amplitude():
    assert fm.Registration(warped(heights=0)[0]).shares["phase"] > 0.99
    assert fm.Registration(warped(bend=0)[0]).shares["amplitude"] > 0.99


def test_shifts_are_found_between_the_points_whatever_the_size():
    lags = np.linspace(-0.15, 0.15, 9)[:, None]
    x = fm.FData(np.arange(1, 10)[:, None] * (1 + np.exp(-(((T - lags - 0.5) / 0.08) ** 2))), T)
    assert_allclose(fm.Registration(x, "shift").warps - T, lags + 0 * T, atol=5e-4)
    given = fm.Registration(x, "shift", template=x[0])
    assert_allclose(given.warps - T, lags - lags[0] + 0 * T, atol=5e-4)
    assert_array_equal(given.template.values, x[0].values)


def test_periodic_shifts_wrap_around():
    hours, lags = np.arange(48) / 2, np.array([-9, -2, 0, 3.2, 7.8])[:, None]
    day = fm.FData(np.exp(2 * np.cos((hours - lags - 22) * np.pi / 12)), hours, weights="step")
    found = fm.Registration(day, "shift", periodic=True, template=day[2])
    assert_allclose(found.warps.values[:, :1], lags, atol=0.02)
    assert_allclose(found.aligned - day[2], 0, atol=0.05)
    assert found.shares["phase"] > 0.99


def test_curves_that_differ_by_timing_cluster_by_their_warps():
    x = fm.concat(
        [warped(20, 0.02, bend=0.15, seed=seed)[0][[0, 1, 2, -3, -2, -1]] for seed in range(3)]
    )
    labels = fm.SubspaceClusters(fm.Registration(x).warps, 2, n_components=1).labels
    assert len(set(zip(np.tile([0, 0, 0, 1, 1, 1], 3), labels.values, strict=True))) == 2


@pytest.mark.parametrize("method", ["elastic", "shift"])
def test_flat_curves_stay_where_they_are(method):
    found = fm.Registration(fm.FData(np.arange(3)[:, None] + 0 * T, T), method)
    assert_allclose(found.warps - T, 0, atol=1e-3)
    assert found.shares["amplitude"] == pytest.approx(1)


def test_what_cannot_be_registered_is_refused(fit):
    x = fit.data
    for call, message in [
        (lambda: fm.Registration(samples.blanked(x, 0.9)), "needs 8 points"),
        (lambda: fm.Registration(x, "landmark"), "choose one of"),
        (lambda: fm.Registration(x, periodic=True), 'method="shift"'),
        (lambda: fm.Registration(x, template=x), "give one"),
        (lambda: fit.transform(x.values), "must be an FData"),
    ]:
        with pytest.raises(fm.InputError, match=message):
            call()


@pytest.mark.slow
def test_the_pubertal_spurt_shows_and_registration_sharpens_it():
    pytest.importorskip("fdars")
    ages = np.linspace(3, 18, 151)
    velocity = fm.datasets.growth().smooth(basis="spline").derivative()(ages)
    spurts = velocity.derivative().groupby("sex").mean().restrict(fm.T(8)).peak()["time"]
    assert 1.5 < spurts["boy"] - spurts["girl"] < 2.5
    for _, children in velocity.groupby("sex"):
        before, after = (
            np.ptp(x.mean().derivative().restrict(fm.T(8)).values)
            for x in (children, fm.Registration(children).aligned)
        )
        assert after > 1.25 * before


def test_shapes_that_timing_hides_cluster_once_they_are_aligned():
    x, times = warped(40, noise=0.02, heights=0.03, bend=0.2)
    taller = np.arange(40) % 2
    x = (x * (1 + 0.4 * taller[:, None] * np.where(times < 0.5, 1, -1))).assign(taller=taller)
    before, after = (
        fm.SubspaceClusters(each, 2, assign="distance", n_components=1)
        .crosstab("taller")
        .max(axis=1)
        .sum()
        for each in (x, fm.Registration(x).aligned)
    )
    assert before < 30
    assert after >= 38


@pytest.mark.parametrize("points", [10, 12, 14])
def test_peaks_are_found_on_a_short_grid(points):
    t, peaks = np.linspace(0, 60, points), np.array([24, 28, 32, 36])
    x = fm.FData(9 * np.exp(-(((t - peaks[:, None]) / 11) ** 2)), t)
    assert np.abs(np.ravel(fm.Registration(x).warps(30)) - peaks).max() < 2
