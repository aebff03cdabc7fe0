"""Errors that are unequal or dependent, counts, concurrent terms, and predictors with gaps."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import fractional_matrix_power
from scipy.signal import lfilter

import fdmix as fm
from fdmix.data.fitted import from_state, state_of
from fdmix.errors import FitWarning
from fdmix.storage import packed
from tests import samples

quiet = pytest.mark.filterwarnings("ignore::fdmix.errors.FitWarning")


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    z, group = rng.normal(size=n), np.arange(n) % 40
    return pd.DataFrame(
        {
            "z": z,
            "group": group,
            "plain": z + rng.normal(size=n),
            "unequal": z + np.exp(z) * rng.normal(size=n),
            "repeated": z + rng.normal(0, 2, 40)[group] + rng.normal(size=n),
            "in_a_row": z + lfilter([1], [1, -0.7], rng.normal(size=n)),
            "count": rng.poisson(np.exp(1 + z / 2)),
            "clumped": rng.poisson(np.exp(2 + z / 2) * rng.exponential(size=n)),
            "nearly": z + rng.normal(0, 0.02, n) > 0,
        }
    )


def agrees(ours, theirs, rtol):
    assert ours.coefficients["z"] == pytest.approx(theirs.params["z"], rel=1e-3)
    lower, upper = ours.confint()["z"]
    assert (upper - lower) / 2 == pytest.approx(1.96 * theirs.bse["z"], rel=rtol)


def test_robust_errors_are_statsmodels_with_a_little_more_for_their_own_uncertainty():
    theirs = smf.ols("unequal ~ z", table()).fit(cov_type="HC2")
    agrees(fm.FLM("unequal ~ z", table(), errors="robust"), theirs, 0.03)


def test_a_random_intercept_is_that_of_statsmodels():
    data = table()[:370]
    ours = fm.FLM("repeated ~ z + (1 | group)", data)
    theirs = smf.mixedlm("repeated ~ z", data, groups="group").fit()
    agrees(ours, theirs, 0.03)
    effects = [each.item() for each in theirs.random_effects.values()]
    assert_allclose(ours.random_effects, effects, atol=0.02)


def test_counts_are_fitted_as_by_statsmodels():
    theirs = smf.poisson("count ~ z", table()).fit(disp=False)
    ours = fm.FLM("count ~ z", table(), family="poisson")
    agrees(ours, theirs, 0.02)
    assert_allclose(ours.fitted(), theirs.predict(), rtol=1e-3)


@pytest.mark.parametrize(
    ("response", "family", "advice"),
    [
        ("unequal", None, 'errors="robust"'),
        ("in_a_row", None, 'errors="serial"'),
        ("clumped", "poisson", 'errors="robust"'),
        ("nearly", None, "separate"),
    ],
)
def test_a_plainly_broken_assumption_is_named(response, family, advice):
    with pytest.warns(FitWarning, match=advice):
        fm.FLM(f"{response} ~ z", table(), family=family)


def test_sound_residuals_get_no_warning():
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for seed in range(40):
            fm.FLM("plain ~ z", table(60, seed))
    assert not said


def unequal(rng, noise):
    small = np.arange(len(noise)) < 10
    return "y ~ z", {"y": noise * np.where(small, 3, 1)[:, None], "z": 1.0 * small}, "robust"


def in_a_row(rng, noise):
    y, z = (lfilter([1], [1, -0.7], each, axis=0) for each in (noise, rng.normal(size=len(noise))))
    return "y ~ z", {"y": y, "z": z}, "serial"


def repeated(rng, noise):
    child = np.arange(len(noise)) % 14
    data = {"y": noise[child] + noise[::-1] / 3, "z": 1.0 * (child < 7), "child": child}
    return "y ~ z + (1 | child)", data, "independent"


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("case", [unequal, in_a_row, repeated])
def test_the_option_restores_the_level_of_a_test_of_curves(case):
    rejected = []
    for seed in range(60):
        x = samples.waves(70, np.linspace(0, 1, 9), seed=seed)
        formula, data, errors = case(np.random.default_rng([seed, 1]), x.values - 1 - 2 * x.t)
        data["y"] = x.with_values(data["y"])
        fits = fm.FLM(formula, data, errors=errors), fm.FLM("y ~ z", data)
        rejected.append([fit.tests.loc["z", "p-value"] < 0.05 for fit in fits])
    with_option, without = np.mean(rejected, 0)
    assert with_option < 0.12 < 0.2 < without


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_a_concurrent_slope_is_recovered(gaps):
    x, noise = samples.waves(150, noise=1), samples.waves(150, None, (0.2,), seed=1)
    slope = np.cos(3 * x.t)
    y = samples.blanked(x * slope + noise.values, gaps)
    model = fm.FLM("y ~ concurrent(x)", {"y": y, "x": x})
    assert_allclose(model.coefficients["concurrent(x)"].values[0], slope, atol=0.08)
    new = samples.waves(5, noise=1, seed=2)
    assert_allclose(model.predict({"x": new}), new.values * slope + 1 + 2 * x.t, atol=0.5)


@quiet
@pytest.mark.parametrize("response", ["number", "curve"])
@pytest.mark.parametrize("unseen", [slice(5, None), slice(0, 15)])
def test_an_interval_allows_for_what_a_new_curve_lacks(response, unseen):
    x = samples.waves(500, variances=(4, 3, 2, 1, 1), noise=0.01)
    y = x.values[:, unseen][:, 5:12].mean(1) + np.random.default_rng(1).normal(0, 0.05, 500)
    if response == "curve":
        y = fm.FData(np.outer(y, np.arange(1, 7)))
    model, values = fm.FLM("y ~ x", {"y": y[:200], "x": x[:200]}), x.values[200:].copy()
    values[:, unseen] = np.nan
    lower, upper = map(np.asarray, model.interval({"x": x[200:].with_values(values)}, 0.9))
    assert 0.8 < np.mean((lower < np.asarray(y[200:])) & (np.asarray(y[200:]) < upper)) < 0.99


@quiet
@pytest.mark.parametrize("unseen", [slice(8, None), slice(0, 14)])
def test_a_term_does_not_gain_from_what_gaps_hide(unseen):
    rejected = 0
    for seed in range(12):
        rng, x = np.random.default_rng([seed, 1]), samples.waves(300, None, (2, 2, 1, 1), seed=seed)
        signal, values = x.values @ np.sin(6 * x.t) / 10, x.values.copy()
        values[::2, unseen] = np.nan
        y, z = signal + rng.normal(0, 0.3, (2, 300))
        model = fm.FLM("y ~ x + z", {"y": y, "z": z, "x": x.with_values(values)}, n_basis=10)
        rejected += model.tests.loc["z", "p-value"] < 0.05
    assert rejected <= 3


@pytest.mark.filterwarnings("error")
def test_cases_that_are_listed_before_the_controls_are_no_series():
    data = table().assign(ill=lambda rows: rows["plain"] > 0).sort_values("ill")
    assert fm.FLM("ill ~ z", data).coefficients["z"] > 1


def visits(seed=0, slopes=1.0, points=1):
    """Fourteen subjects, whose visits are shuffled and whose slopes are 0 on average."""
    rng = np.random.default_rng(seed)
    who = rng.permutation(np.arange(14).repeat(3 + np.arange(14) % 5))
    age, (level, slope) = rng.normal(size=len(who)), rng.normal(size=(2, 14, points))
    y = level[who] + slopes * slope[who] * age[:, None] + rng.normal(0, 0.5, (len(who), points))
    return {"y": y[:, 0] if points == 1 else fm.FData(y.cumsum(1)), "age": age, "who": who}


def test_robust_errors_by_subject_are_those_of_bell_and_mccaffrey():
    data = visits()
    model = fm.FLM("y ~ age + (1 | who)", data, errors="robust")
    same, r = data["who"] == data["who"][:, None], state_of(model).correlation
    root = fractional_matrix_power(r * same + (1 - r) * np.eye(len(same)), -0.5).real
    x, y = root @ np.c_[np.ones(len(same)), data["age"]], root @ data["y"]
    pull, rest = np.linalg.pinv(x)[1], np.eye(len(x)) - x @ np.linalg.pinv(x)
    inflated = fractional_matrix_power(rest * same, -0.5).real @ pull
    pieces = (inflated * (data["who"] == np.arange(14)[:, None])) @ rest
    error, products = np.linalg.norm(pieces @ y), pieces @ pieces.T
    df = model.tests.loc["age", "residual df"]
    assert 0.5 < df * np.sum(products**2) / products.trace() ** 2 < 1  # of Satterthwaite's
    for fit in (model, packed.unpack(packed.pack(model))):
        assert_allclose(fit.confint()["age"], stats.t.interval(0.95, df, pull @ y, error))
        assert_allclose(fit.tests.loc["age", "p-value"], 2 * stats.t.sf(abs(pull @ y) / error, df))


def test_with_the_same_visits_for_all_it_is_the_t_test_of_the_subjects_slopes():
    y, age = np.random.default_rng(0).normal(size=(9, 4)).cumsum(1), np.array([0, 1, 3, 7])
    data = {"y": y.ravel(), "age": np.tile(age, 9), "who": np.arange(9).repeat(4)}
    found = fm.FLM("y ~ age + (1 | who)", data, errors="robust").tests.loc["age", "p-value"]
    assert_allclose(found, stats.ttest_1samp(np.polyfit(age, y.T, 1)[0], 0).pvalue)


def test_a_model_that_was_saved_with_robust_errors_by_row_keeps_them():
    model = fm.FLM("y ~ age + (1 | who)", visits(), errors="robust")
    by_row = from_state(fm.FLM, replace(state_of(model), by_subject=False))
    loaded = packed.unpack(packed.pack(by_row)).confint()["age"]
    assert_allclose(loaded, by_row.confint()["age"])
    assert np.ptp(loaded) < 0.8 * np.ptp(model.confint()["age"])


@pytest.mark.parametrize("points", [1, 6])
def test_slopes_that_differ_are_named_and_like_ones_seldom(points):
    with pytest.warns(FitWarning, match='age differs from one who to another.*errors="robust"'):
        fm.FLM("y ~ age + (1 | who)", visits(points=points))
    with warnings.catch_warnings(record=True, action="always") as said:
        for seed in range(30):
            fm.FLM("y ~ age + (1 | who)", visits(seed, 0, points))
    assert len(said) <= 1


def test_a_coefficient_that_rests_on_one_subject_is_named():
    with pytest.warns(FitWarning, match=r"one who alone \(3\)"):
        fm.FLM("y ~ I(who == 3) + (1 | who)", visits(), errors="robust")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_robust_errors_hold_the_level_for_curves_whose_slopes_differ():
    samples = (visits(seed, points=6) for seed in range(100))
    fits = (fm.FLM("y ~ age + (1 | who)", data, errors="robust") for data in samples)
    assert np.mean([fit.tests.loc["age", "p-value"] < 0.05 for fit in fits]) < 0.11


def test_a_concurrent_slope_has_the_error_of_hc2_where_nothing_is_smoothed():
    x, y = np.random.default_rng(0).normal(size=(2, 30, 2))
    model = fm.FLM("y ~ concurrent(x)", {"y": fm.FData(y), "x": fm.FData(x)})
    errors = np.linalg.norm(state_of(model).concurrent.spreads[:, 0], axis=0)
    fits = (
        smf.ols("y ~ x", pd.DataFrame({"y": b, "x": a})).fit(cov_type="HC2")
        for a, b in zip(x.T, y.T, strict=True)
    )
    assert_allclose(errors, [fit.bse["x"] for fit in fits], rtol=0.005)
