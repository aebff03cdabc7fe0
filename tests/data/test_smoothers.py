import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, make_smoothing_spline
from scipy.signal import lfilter

import fdmix as fm
from tests import samples

T = np.linspace(0, 1, 80)
FINE = np.linspace(0, 1, 2001)


def noisy(t=T, n=20, noise=0.1):
    rng = np.random.default_rng(0)
    return fm.FData(np.sin(2 * np.pi * t) + rng.normal(0, noise, (n, len(t))), t)


def test_a_spline_minimises_the_stated_criterion():
    t = 3 * np.linspace(0, 1, 25) ** 1.5
    x = samples.blanked(fm.FData(np.cos(2 * t) + noisy(t, 1).values / 5, t), 0.1, seed=2)
    smooth, seen = x.smooth(basis="spline"), ~np.isnan(x.values[0])
    basis = BSpline(np.pad(t, 5, mode="edge"), np.eye(29), 5)
    fine = np.linspace(0, 3, 200_001)
    third = basis((fine[1:] + fine[:-1]) / 2, 3)
    design, penalty = basis(t[seen]), smooth.smoothing["penalty"].item() * third.T @ third * fine[1]
    hat = np.linalg.solve(design.T @ design + penalty, design.T)
    assert_allclose(
        smooth(fine[::999]).values[0], basis(fine[::999]) @ hat @ x.values[0, seen], atol=1e-5
    )
    assert_allclose(smooth.smoothing["df"], np.trace(design @ hat), rtol=1e-5)


def test_it_is_as_good_as_scipys_and_finds_the_noise():
    x, truth = noisy(n=8), np.sin(2 * np.pi * T)
    smooth = x.smooth(basis="spline")
    theirs = np.array([make_smoothing_spline(T, row)(T) for row in x.values])
    assert np.mean((smooth.values - truth) ** 2) < np.mean((theirs - truth) ** 2)
    assert_allclose(smooth.smoothing["noise"].mean(), 0.1, rtol=0.1)


@pytest.mark.parametrize("basis", ["spline", "fourier"])
@pytest.mark.parametrize("t", [T, np.sort(np.r_[0, np.random.default_rng(1).random(78), 1])])
def test_derivatives_are_exact_and_near_the_truth(basis, t):
    period = {"period": 1} if basis == "fourier" else {}
    smooth = samples.blanked(noisy(t, noise=0.02), 0.2).smooth(basis=basis, **period)
    second = smooth.derivative(2)(FINE).values
    assert_allclose(second, smooth(FINE).derivative().derivative().values)
    assert_allclose(second[:, 1:-1], np.diff(smooth(FINE).values, 2) / FINE[1] ** 2, atol=0.05)
    assert np.abs(second).max() < 3 * (2 * np.pi) ** 2  # also where an end is missing
    errors = second / (2 * np.pi) ** 2 + np.sin(2 * np.pi * FINE)
    assert np.sqrt(np.mean(errors[:, 200:-200] ** 2)) < 0.12


@pytest.mark.parametrize("t", [np.linspace(0, 1, 41), np.arange(40) / 40])
def test_the_period_is_found_whether_or_not_the_grid_repeats_its_first_point(t):
    smooth = noisy(t, noise=0.02).smooth(basis="fourier")
    assert "period 1," in repr(smooth)
    assert_allclose(
        smooth.derivative().mean().values[0], 2 * np.pi * np.cos(2 * np.pi * t), atol=0.15
    )


@given(st.floats(1e-6, 1e6), st.floats(1e-6, 1e6), st.sampled_from(["spline", "fourier"]))
def test_neither_units_nor_other_curves_matter(size, length, basis):
    x = fm.FData(samples.blanked(noisy(T[::3], 3), 0.1).values, T[::3], weights="step")
    other = fm.FData(size * (x.values[1] + 7), length * (x.t + 2), weights="step")
    expected = x.smooth(basis=basis).values[1]
    assert_allclose(other.smooth(basis=basis).values[0] / size - 7, expected, atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x[3:7],
        lambda x: x.mean(),
        lambda x: x.groupby(np.arange(20) % 2).mean(),
        lambda x: fm.concat([x[5:], x[:5]]),
        lambda x: 1 - (x - x.mean()) / 3 + x * np.arange(20)[:, None],
        lambda x: -x.assign(z=1).restrict(fm.T(0)),
    ],
)
def test_linear_steps_keep_the_basis(change):
    smooth = noisy(T[::5]).smooth(basis="spline")
    fine = np.linspace(0, T[75], 50)
    plain = fm.FData(smooth(fine).values, fine)
    assert_allclose(change(smooth)(fine).values, change(plain).values, atol=1e-10)


@pytest.mark.parametrize(
    "change", [np.exp, lambda x: x * x, lambda x: 1 / (x + 9), lambda x: x + T, lambda x: x.max()]
)
def test_other_steps_drop_it(change):
    changed = change(noisy().smooth(basis="spline"))
    assert_allclose(changed(T).values, changed.values)
    assert "smoothed" not in repr(changed)


def test_sparse_curves_and_long_gaps_stay_in_range():
    x = samples.blanked(noisy(n=200), 0.93)
    x = x[~np.isnan(x.values).all(1)]
    assert np.abs(x.smooth(basis="spline").values).max() < 4
    half = noisy(n=3).with_values(np.where(T < 0.4, noisy(n=3), np.nan)).smooth(basis="spline")
    assert_allclose(half.derivative().restrict(fm.T(0.9)).values, 0, atol=1e-3)
    assert_allclose(
        fm.FData([[3, np.nan, np.nan], [0, 1, 2]]).smooth(basis="spline"),
        [[3, 3, 3], [0, 1, 2]],
        atol=1e-9,
    )


def test_every_smoother_says_what_it_chose():
    x = noisy()
    bandwidth = x.smooth().smoothing["bandwidth"].iloc[0]
    assert_allclose(x.smooth(bandwidth).values, x.smooth().values)
    assert f"bandwidth {bandwidth:.4g} (cross-validated)" in str(x.smooth().summary())
    assert_allclose(x.smooth(basis="spline", df=6).smoothing["df"], 6, atol=0.01)
    with pytest.warns(fm.FitWarning, match="out of reach"):
        x.smooth(basis="spline", df=500)
    t = np.linspace(0, 1, 400)
    with pytest.warns(fm.FitWarning, match="raise n_basis"):
        fm.FData(np.sin(370 * t) + noisy(t, 1, 0.01).values, t).smooth(basis="spline")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": "wavelet"}, "choose one of"),
        ({"df": 4}, "add basis"),
        ({"basis": "spline", "bandwidth": 0.1}, "with df"),
        ({"basis": "spline", "period": 1}, "Only a Fourier"),
        ({"basis": "spline", "n_basis": 10**6}, "2,000"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(fm.InputError, match=message):
        noisy().smooth(**options)


@pytest.mark.parametrize("points", [5, 6, 7, 11])
def test_a_spline_follows_a_few_precise_points(points):
    t = np.linspace(3, 40, points)
    truth = 50 * np.cos(t / 7)
    x = fm.FData(truth + np.random.default_rng(0).normal(0, 0.3, (8, points)), t)
    assert np.sqrt(np.mean((x.smooth(basis="spline").values - truth) ** 2)) < 3


@pytest.mark.parametrize("gaps", [0, 0.4])
def test_a_monotone_spline_never_falls_and_is_nearer_the_truth(gaps):
    t = np.linspace(0, 10, 40)
    truth = np.tanh(2 * t - 10)
    x = fm.FData(truth + np.random.default_rng(0).normal(0, 0.15, (20, 40)), t)
    x = samples.blanked(x, gaps)
    rising, free = x.smooth(basis="spline", monotone=True), x.smooth(basis="spline")
    assert np.diff(rising(np.linspace(0, 10, 999)).values).min() > -1e-9
    assert np.mean((rising.values - truth) ** 2) < np.mean((free.values - truth) ** 2)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_differences_of_a_polynomial_are_right_to_the_ends_of_an_uneven_grid(order):
    t = np.cumsum(np.random.default_rng(order).uniform(0.5, 1, 12))
    polynomial = np.polynomial.Polynomial(np.arange(1, order + 2))
    found = fm.FData([polynomial(t)], t).derivative(order).values[0]
    np.testing.assert_allclose(found, polynomial.deriv(order)(t), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"basis": "spline"}, {"basis": "fourier"}])
def test_correlated_errors_are_not_taken_for_the_curve(options):
    t = np.arange(300) / 300
    errors = lfilter([0.76], [1, -0.65], np.random.default_rng(0).normal(size=(6, 350)))[:, 50:]
    truth = 4 * np.cos(2 * np.pi * t)
    smooth = samples.blanked(fm.FData(truth + errors, t, weights="step"), 0.03).smooth(**options)
    assert np.mean((smooth.values - truth) ** 2) < 0.25  # of errors whose variance is 1
    assert "correlated errors" in str(smooth.summary())


@pytest.mark.parametrize("points", [170, 400])
def test_a_narrow_peak_is_not_taken_for_correlated_errors(points):
    t = np.linspace(0, 1, points)
    x = noisy(t, 6, 0.5) + 12 * np.exp(-(((t - 0.6) / 0.015) ** 2))
    assert (x.smooth(basis="spline").values.max(1) > 9).all()


def test_functions_of_ones_own_are_fitted_by_least_squares(tmp_path):
    x, powers = samples.blanked(noisy(n=4), 0.3), fm.FData([1 + 0 * T, 1e9 * T, T**2, 1 + T], T)
    smooth = x.smooth(basis=powers)
    for row, found, noise in zip(x.values, smooth.values, smooth.smoothing["noise"], strict=True):
        seen = ~np.isnan(row)
        fit, squares, *_ = np.polyfit(T[seen], row[seen], 2, full=True)
        assert_allclose(found, np.polyval(fit, T), atol=1e-9)
        assert_allclose(noise**2, squares / (seen.sum() - 3))
    assert "least squares in 4 given functions: 3.0 df" in repr(smooth)
    assert_allclose(fm.FDataset({"a": x, "b": -x}).smooth(basis=powers)["b"], -smooth.values)
    assert_allclose(x.groupby(list("abab")).map(lambda z: z.smooth(basis=powers)), smooth.values)
    fm.save(smooth, tmp_path / "own.nc")
    assert repr(fm.load(tmp_path / "own.nc")) == repr(smooth)


def test_smoothed_functions_on_another_grid_give_exact_derivatives(tmp_path):
    t = np.linspace(-1, 2, 12)
    x = fm.FData(3 - T**2, T).smooth(basis=fm.FData([1 + 0 * t, t**2], t).smooth(basis="spline"))
    fm.save(x, tmp_path / "own.nc")
    assert_allclose(fm.load(tmp_path / "own.nc").derivative()(FINE).values[0], -2 * FINE, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": np.ones((2, 80))}, "write FData"),
        ({"basis": fm.FData(T, T), "df": 1}, "least squares"),
        ({"basis": fm.FData(T, T), "monotone": True}, "Only a spline"),
        ({"basis": fm.FData(T, T / 2)}, "on their grid"),
        ({"basis": fm.FData(0 * T, T)}, "0 everywhere"),
        ({"basis": fm.FData(np.where(T < 0.5, T, np.nan), T)}, "has gaps"),
        ({"basis": fm.FData([1.0 * (T < 0.5), 1.0 * (T > 0.5)], T)}, "curve 1 do not fix"),
    ],
)
def test_functions_that_cannot_be_fitted_are_refused(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.FData([T, np.where(T < 0.3, T, np.nan)], T).smooth(**options)
