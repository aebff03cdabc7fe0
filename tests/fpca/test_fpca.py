import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix.fpca.components import gap_filler
from fdmix.numerics.smoothing import candidate_bandwidths
from tests import literal, samples

UNEVEN = np.linspace(0, 1, 12) ** 1.4


def up_to_sign(actual, expected):
    return actual * np.sign((actual * expected).sum(1, keepdims=True))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("fve", [0.5, 0.9, 0.99])
def test_every_step_is_the_literal_one(gaps, fve):
    x = samples.blanked(samples.waves(20, UNEVEN, (4, 1, 0.3)), gaps)
    fpca = fm.FPCA(x, fve=fve, bandwidth=(0.1, 0.15))
    mean = literal.mean(x.t, x.values, 0.1)
    values, functions = literal.eigen(literal.surface(x.t, x.values - mean, 0.15), x.weights)
    kept, positive = literal.n_components(values, fve), values > 0
    covariance = functions[positive].T * values[positive] @ functions[positive]
    assert_allclose(fpca.mean.values[0], mean)
    assert_allclose(fpca.eigenvalues, values[:kept])
    assert_allclose(fpca.covariance, covariance, atol=1e-7)
    functions = up_to_sign(functions[:kept], fpca.eigenfunctions.values)
    assert_allclose(fpca.eigenfunctions.values, functions, atol=1e-7)

    noise = fpca.noise_variance
    scores = [
        literal.expected_scores(y, mean, values[:kept], functions, covariance, noise)
        if np.isnan(y).any()
        else functions @ ((y - mean) * x.weights)
        for y in x.values
    ]
    assert_allclose(fpca.scores, scores, atol=1e-5)
    assert_allclose(fpca.residuals().values, x.values - mean - scores @ functions, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 0.25])
def test_cross_validation_is_the_literal_one(gaps):
    x = samples.blanked(samples.waves(10, np.linspace(0, 1, 9), noise=4), gaps)  # one curve a fold
    y, choices = x.values, candidate_bandwidths(x.t, "gaussian")

    def mean_loss(h):
        return sum(
            np.nansum((y[i] - literal.mean(x.t, np.delete(y, i, 0), h)) ** 2) for i in range(10)
        )

    def surface_loss(h):
        total = 0
        for i in range(10):
            fit = literal.surface(x.t, np.delete(centred, i, 0), h)
            total += sum(
                (p - fit[int(j), int(k)]) ** 2 for j, k, p in literal.raw_covariances(centred[[i]])
            )
        return total

    for_mean = min(candidate_bandwidths(x.t, "gaussian", for_mean=True), key=mean_loss)
    centred = y - literal.mean(x.t, y, for_mean)
    assert gap_filler(x).estimator.bandwidths == (for_mean, min(choices, key=surface_loss))


@pytest.mark.parametrize(
    ("n", "points", "gaps"), [(1500, 41, 0), (4000, 21, 0.7), (1500, 700, 0.1)]
)
def test_it_recovers_a_known_process(n, points, gaps):
    x = samples.blanked(samples.waves(n, np.linspace(0, 1, points), noise=0.25), gaps)
    fpca = fm.FPCA(x[~np.isnan(x.values).all(1)])
    assert_allclose(fpca.eigenvalues, [4, 1], rtol=0.15)
    assert fpca.noise_variance == pytest.approx(0.25, rel=0.15)
    truth = fm.FData(np.sqrt(2) * np.cos(np.pi * np.outer([1, 2], x.t)), x.t)
    assert (abs(fpca.eigenfunctions.inner(truth)) > 0.99).all()


@pytest.mark.parametrize("n", [6, 40])
def test_without_smoothing_it_is_the_sample_covariance(n):
    x = samples.waves(n, UNEVEN)
    fpca = fm.FPCA(x, fve=1, bandwidth=None)
    assert_allclose(fpca.covariance, np.cov(x.values.T), atol=1e-10)
    assert_allclose(fpca.fitted().values, x.values, atol=1e-8)


@given(st.integers(0, 999), st.floats(1e-6, 1e6), st.floats(1e-3, 1e3))
def test_units_change_only_units(seed, scale, pace):
    x = samples.waves(12, UNEVEN, seed=seed)
    one, other = fm.FPCA(x), fm.FPCA(fm.FData(scale * x.values, pace * x.t))
    assert_allclose(other.eigenvalues, one.eigenvalues * scale**2 * pace, rtol=1e-6)
    assert_allclose(other.eigenfunctions.values * pace**0.5, one.eigenfunctions.values, atol=1e-6)
    basis = one.eigenfunctions.values
    assert_allclose(basis * x.weights @ basis.T, np.eye(len(basis)), atol=1e-9)


def test_restriction_decomposes_the_block():
    x, domain = samples.waves(30, UNEVEN), fm.S(0.6)
    fpca, past = fm.FPCA(x, n_components=2), x.restrict(domain)
    block, n = fpca.restrict(domain), len(past.t)
    values, functions = literal.eigen(fpca.covariance.values[:n, :n], x.weights[:n])
    assert_allclose(block.eigenvalues, values[:2])
    centred = past.values - fpca.mean.values[:, :n]
    expected = past.values - centred + (centred * past.weights) @ functions[:2].T @ functions[:2]
    assert_allclose(past.project(fpca).values, expected)
    assert_allclose(block.fitted().values, expected)


def test_new_curves_on_another_grid():
    fpca = fm.FPCA(samples.waves(200, np.linspace(0, 1, 81), noise=0), bandwidth=None, fve=0.999)
    new = samples.waves(4, UNEVEN, noise=0, seed=1)
    assert_allclose(new.project(fpca).values, new.values, atol=0.01)
    on_grid = fpca.transform(samples.waves(4, fpca.data.t, noise=0, seed=1))
    assert_allclose(fpca.transform(new), on_grid, atol=0.02)
    with pytest.raises(fm.InputError, match="outside"):
        fm.FData([[1, 2]], [0, 60]).project(fpca)


def test_update_keeps_what_is_not_named():
    fpca = fm.FPCA(samples.waves(), bandwidth=0.1).update(n_components=1)
    assert (fpca.bandwidth, fpca.n_components) == ((0.1, 0.1), 1)
    assert len(fpca.update(samples.waves(9)).scores) == 9
    with pytest.raises(fm.InputError, match="'fve'"):
        fpca.update(components=2)


@pytest.mark.parametrize(
    "options",
    [{"fve": 90}, {"n_components": 0}, {"n_components": 50}, {"bandwidth": -1}, {"kernel": "box"}],
)
def test_bad_options_are_named(options):
    with pytest.raises(fm.InputError, match=next(iter(options))):
        fm.FPCA(samples.waves(), **options)


@pytest.mark.parametrize(
    ("name", "bandwidth", "eigenvalues"),
    [
        ("m20_70_days", (0.5, 0.75), [79361.88, 27891.40]),
        ("medfly25_sparse", (1.5, 3), [6393.305, 933.8973]),
    ],
)
def test_agreement_with_fdapace(shared, name, bandwidth, eigenvalues):
    """The reference is the output of R's fdapace 0.6.0."""
    table = pd.read_csv(shared / "data" / "curves" / f"{name}.csv")
    if "sparse" in name:
        x = fm.FData.from_long(table, "fly", "day", "eggs")
    else:
        x = fm.FData(table.iloc[:, 1:].to_numpy(), table.columns[1:].astype(float))
    functions = pd.read_csv(shared / "reference" / f"{name}_functions.csv").to_numpy().T
    scores = pd.read_csv(shared / "reference" / f"{name}_scores.csv").to_numpy().T
    fpca = fm.FPCA(x, n_components=3, bandwidth=bandwidth)
    assert_allclose(fpca.mean.values[0], functions[1], rtol=0, atol=1e-8 * functions[1].max())
    assert_allclose(fpca.eigenvalues[:2], eigenvalues, rtol=0.04)
    for j in range(3):
        assert abs(np.corrcoef(fpca.eigenfunctions.values[j], functions[2 + j])[0, 1]) >= 0.99
        assert abs(np.corrcoef(fpca.scores[:, j], scores[j])[0, 1]) >= 0.99


def test_a_short_uneven_grid_is_not_oversmoothed():
    rng, t = np.random.default_rng(1), np.array([0, 0.5, 1, 2, 3, 6, 12, 24, 48])
    modes = np.array([10 * (np.exp(-t / 8) - np.exp(-t)), np.sqrt(t) / 4])
    x = fm.FData(rng.normal(size=(500, 2)) @ modes + rng.normal(0, 0.1, (500, 9)), t)
    found = fm.FPCA(x, n_components=2)
    sample = np.linalg.eigvalsh(np.cov((x.values * np.sqrt(x.weights)).T))[::-1]
    assert_allclose(found.eigenvalues, sample[:2], rtol=0.02)
    assert found.noise_variance == pytest.approx(0.01, rel=0.25)


def test_a_weak_narrow_component_survives():
    rng, t = np.random.default_rng(1), np.linspace(0, 1, 200)
    peaks = np.exp(-(((t - np.array([[0.2], [0.4], [0.6], [0.8]])) / 0.02) ** 2))
    amounts = rng.normal(size=(150, 4)) * [1, 1, 1, 0.01]
    found = fm.FPCA(fm.FData(amounts @ peaks + rng.normal(0, 1e-3, (150, 200)), t), n_components=4)
    assert abs(np.corrcoef(np.asarray(found.scores)[:, 3], amounts[:, 3])[0, 1]) > 0.95


def test_scores_are_matched_by_their_component_and_plotted():
    fpca = fm.FPCA(samples.waves(), n_components=2)
    second = fpca.inverse_transform(fpca.scores.sel(component=2)) - fpca.mean
    assert_allclose(second.values, np.outer(fpca.scores[:, 1], fpca.eigenfunctions[1]), atol=1e-12)
    assert_allclose(fpca.plot(kind="scores").collections[0].get_offsets(), fpca.scores)
    with pytest.raises(fm.InputError, match="up to 2 components"):
        fpca.inverse_transform([1, 2, 3])
