import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm

import fdmix as fm
from fdmix.data.fitted import state_of
from fdmix.storage import packed
from tests import samples

T = np.linspace(0, 1, 24)
WAVES = np.sqrt(2) * np.cos(np.pi * np.arange(12)[:, None] * T) / np.arange(1, 13)[:, None]
BETA = np.sin(2 * np.pi * T)


def cases(n=80, seed=0):
    rng = np.random.default_rng(seed)
    x, errors = (fm.FData(rng.standard_normal((n, 12)) @ WAVES, T) for _ in range(2))
    z, noise = rng.standard_normal((2, n))
    return {
        "x": x,
        "z": z,
        "g": np.resize(list("abc"), n),
        "y": 2 + x.values @ (x.weights * BETA) + 0.5 * z + 0.1 * noise,
        "event": rng.logistic(size=n) < z,
        "curve": 0.3 * errors + (3 * T + np.outer(z, BETA) + rng.normal(0, 0.1, (n, 24))),
    }


DATA = cases()
TABLE = pd.DataFrame({name: DATA[name] for name in ("y", "z", "g", "event")})


def test_without_curves_it_is_least_squares():
    formula = "y ~ center(z) + I(z ** 2) + g"
    ours, theirs = fm.FLM(formula, TABLE), smf.ols(formula, TABLE).fit()
    assert_allclose(pd.Series(ours.coefficients)[theirs.params.index], theirs.params)
    assert_allclose(pd.DataFrame(ours.confint(0.9)).T, theirs.conf_int(0.1))
    assert_allclose(ours.tests["p-value"], anova_lm(theirs, typ=2)["PR(>F)"][:-1])
    assert_allclose(ours.summary().tables["Coefficients"]["p-value"], theirs.pvalues)
    assert_allclose(
        np.transpose(ours.interval(TABLE[:2])), theirs.get_prediction(TABLE[:2]).conf_int(obs=True)
    )
    assert_allclose(ours.residuals(), theirs.resid, atol=1e-10)
    assert ours.summary().facts["R-squared"] == f"{theirs.rsquared:.3f}"


@pytest.mark.parametrize("outcomes", [[False, True], [0, 1], ["no", "yes"]])
def test_a_binary_response_is_a_logit(outcomes):
    table = TABLE.assign(event=TABLE["event"].astype(int))
    theirs = smf.logit("event ~ z + g", table).fit(disp=False)
    ours = fm.FLM("event ~ z + g", table.assign(event=np.take(outcomes, table["event"])))
    assert_allclose(pd.DataFrame(ours.confint()).T, theirs.conf_int(), rtol=1e-4)
    assert_allclose(ours.predict(table), theirs.predict(), rtol=1e-5)


def test_separated_outcomes_get_a_warning_and_finite_coefficients():
    with pytest.warns(fm.FitWarning, match="separate"):
        model = fm.FLM("I(z > 0) ~ z + x", DATA)
    assert 2 < model.coefficients["z"] < 30
    assert np.mean((model.fitted() > 0.5) == (DATA["z"] > 0)) > 0.95


def test_the_coefficients_give_the_predictions():
    new = cases(5, seed=1)
    model = fm.FLM("y ~ x + z", DATA)
    b = model.coefficients
    assert_allclose(model.predict(new), b["Intercept"] + b["z"] * new["z"] + new["x"].inner(b["x"]))
    assert np.sqrt(np.mean((b["x"].values - BETA) ** 2)) < 0.15
    model = fm.FLM("curve ~ x + z", DATA)
    b, weighted = model.coefficients, new["x"].values * new["x"].weights
    expected = b["Intercept"].values + np.outer(new["z"], b["z"]) + weighted @ b["x"].values
    assert_allclose(model.predict(new).values, expected, atol=1e-9)
    assert_allclose(model.fitted() + model.residuals(), DATA["curve"])


def test_the_posterior_is_that_of_the_mixed_model_and_its_penalty_the_likeliest():
    fit = state_of(fm.FLM("y ~ x + z", DATA))
    matrix, precisions = fit.design.matrix(fit.design.train), fit.posterior.precisions[0]
    fixed, random = matrix[:, precisions == 0], matrix[:, precisions > 0]

    def restricted(factor):
        noise = fit.posterior.noise[0] * np.eye(80)
        inverse = np.linalg.inv(factor * random / precisions[precisions > 0] @ random.T + noise)
        information = fixed.T @ inverse @ fixed
        rest = inverse - inverse @ fixed @ np.linalg.solve(information, fixed.T @ inverse)
        volume = np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(information)[1]
        return (volume - DATA["y"] @ rest @ DATA["y"]) / 2, noise @ rest @ DATA["y"]

    assert_allclose(DATA["y"] - fit.fitted[:, 0], restricted(1)[1], atol=1e-8)
    assert restricted(1)[0] > max(restricted(factor)[0] for factor in (0.1, 5, 100))


def test_a_rough_coefficient_gets_a_penalty_on_its_size():
    rng = np.random.default_rng(0)
    x = fm.FData(rng.standard_normal((200, 24)))
    model = fm.FLM(
        "y ~ x", {"x": x, "y": x.values @ rng.standard_normal(24) + rng.standard_normal(200)}
    )
    assert "size" in model.summary().facts["penalties"]
    assert "curvature" in fm.FLM("y ~ x + z", DATA).summary().facts["penalties"]


def test_an_interaction_gives_each_level_a_function():
    data = cases(240)
    signs = pd.Series(data["g"]).map({"a": 1, "b": -1, "c": 0}).to_numpy()
    data["y"] = signs * (data["x"].values @ (data["x"].weights * BETA)) + 0.02 * data["z"]
    found = fm.FLM("y ~ x:g", data).coefficients
    for name, sign in {"x:g[a]": 1, "x:g[b]": -1, "x:g[c]": 0}.items():
        assert np.abs(found[name].values - sign * BETA).mean() < 0.1


def test_very_smooth_curves_are_not_flattened():
    t, rng = np.linspace(0, 1, 140), np.random.default_rng(0)
    late = np.arange(80) % 2 == 1
    x = fm.FData(np.exp(-(((t - rng.normal(0.4 + 0.15 * late, 0.1)[:, None]) / 0.15) ** 2)), t)
    effect = fm.FLM("x ~ late", {"x": x, "late": late}).coefficients["late[T.True]"]
    assert_allclose(effect.values, (x[late].mean() - x[~late].mean()).values, atol=0.06)


def test_a_surface_is_recovered():
    data, truth = cases(200), np.outer(BETA, np.cos(np.pi * T))
    data["curve"] = data["curve"] / 10 + (data["x"].values * data["x"].weights) @ truth
    assert np.abs(fm.FLM("curve ~ x + z", data).coefficients["x"] - truth).mean() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "term", "gaps", "runs"),
    [
        ("y ~ x + z + g", "x", 0, 100),
        ("curve ~ z + g", "z", 0, 150),
        ("curve ~ z + g", "z", 0.5, 40),
    ],
)
def test_bands_hold_the_truth(formula, term, gaps, runs):
    held = []
    for seed in range(runs):
        data = cases(seed=seed)
        data["curve"] = samples.blanked(data["curve"], gaps, seed + 999)
        lower, upper = fm.FLM(formula, data).confint()[term]
        held.append(np.mean((lower.values < BETA) & (upper.values > BETA)))
    assert 0.92 < np.mean(held) < 0.98


@pytest.mark.slow
@pytest.mark.parametrize("shape", [lambda t: 2 * np.exp(-70 * (t - 0.4) ** 2), lambda t: 1 + t])
def test_a_curves_band_holds_a_sharp_function_and_a_straight_one_alike(shape):
    rng, t, held = np.random.default_rng(0), np.linspace(0, 1, 40), []
    waves = np.cos(np.pi * np.arange(20)[:, None] * t) / np.arange(1, 21)[:, None]
    for _ in range(120):
        x = fm.FData(rng.standard_normal((100, 20)) @ waves, t)
        y = x.values @ (x.weights * shape(t)) + rng.normal(0, 0.4, 100)
        model = fm.FLM("y ~ x", {"y": y, "x": x})
        lower, upper = model.confint()["x"]
        assert (lower.values <= model.coefficients["x"].values).all()
        held.append(np.mean((lower.values < shape(t)) & (shape(t) < upper.values)))
    assert 0.92 < np.mean(held) < 0.98


def test_prediction_intervals_hold_new_curves():
    new = cases(400, seed=5)
    lower, upper = fm.FLM("curve ~ z", cases(300)).interval(new, 0.9)
    assert_allclose(np.mean((lower < new["curve"]) & (new["curve"] < upper)), 0.9, atol=0.025)


def test_gaps_in_a_predictor_are_filled_for_each_curve_alone():
    model = fm.FLM("y ~ x + z", DATA | {"x": samples.blanked(DATA["x"], 0.1)})
    new = cases(30, seed=2)
    gappy = new | {"x": samples.blanked(new["x"], 0.2)}
    assert np.std(model.predict(gappy) - new["y"]) < 0.15
    assert_allclose(model.predict({"x": gappy["x"][4], "z": new["z"][4]}), model.predict(gappy)[4])


@pytest.mark.parametrize("response", ["y", "curve"])
def test_units_do_not_matter(response):
    other = {"x": fm.FData(1e-5 * DATA["x"].values + 3e-4, 1e3 * T), "z": 1e7 * DATA["z"]}
    other[response] = 1e6 * DATA[response]
    ours, theirs = (fm.FLM(f"{response} ~ x + z", each) for each in (DATA, other))
    assert_allclose(theirs.fitted().values / 1e6, ours.fitted().values, atol=1e-6)
    assert_allclose(theirs.tests["statistic"], ours.tests["statistic"], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The spread of the residuals")
def test_covariates_dots_updates_and_pickles(flow):
    model = fm.FLM("flow ~ weekday", {"flow": flow})
    assert list(model.coefficients)[1] == "weekday[T.Tue]"
    assert model.fitted().curves.equals(flow.curves)
    assert list(model.update("sqrt(.) ~ . + holiday").tests.index) == ["weekday", "holiday"]
    assert len(model.update({"flow": flow[:30]}).fitted()) == 30
    assert fm.FLM("y ~ . - event", TABLE).tests.index.tolist() == ["g", "z"]
    assert fm.FLM("y ~ z + g", TABLE).update(". ~ . - g").tests.index.tolist() == ["z"]
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict({"weekday": "Sun"}), model.fitted()[6]
    )


def test_rows_that_lack_a_value_are_left_out_aloud():
    with pytest.warns(fm.DataWarning, match="z is missing in rows 0, 1,"):
        model = fm.FLM("y ~ z + x", DATA | {"z": np.r_[np.nan, np.nan, DATA["z"][2:]]})
    assert model.fitted()["curve"][0] == 2
    assert "2 left out" in repr(model)


def test_a_file_cannot_bring_code(tmp_path):
    model = fm.FLM("y ~ z", TABLE)
    formula = state_of(model).design.formula
    object.__setattr__(formula, "text", f"y ~ I(open({str(tmp_path / 'ran')!r}, 'w'))")
    with pytest.raises(fm.InputError, match="cannot hold"):
        packed.unpack(packed.pack(model))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("y", {}, "must be text such as"),
        ("y ~ (z", {}, "Cannot read"),
        ("y + z ~ x", {}, "one response"),
        ("y ~ age", {}, "uses 'age'"),
        ("y ~ z.sum()", {}, "cannot hold"),
        ("y ~ log(z)", {}, "not a finite number"),
        ("y ~ log(x)", {}, "undefined"),
        ("periodic(curve) ~ z", {}, "neither the response"),
        ("y ~ exp(periodic(x))", {}, "goes around the rest"),
        ("y ~ as.factor(g)", {}, "for a factor"),
        ("y ~ x:curve", {}, "joins 2"),
        ("y ~ I(x * z)", {}, "mixes"),
        ("y ~ z + I(2 * z)", {}, "follows from the other"),
        ("y ~ z", {"z": np.full(80, 0.1)}, "constant"),
        ("y ~ g", {"g": ["a"] * 80}, "one level"),
        ("y ~ C(z)", {}, "only 80 rows"),
        ("y ~ x", {"x": DATA["x"].values}, "fm.FData"),
        ("y ~ x", {"x": DATA["x"] * 0 + 1}, "all the same"),
        ("y ~ x", {"x": DATA["x"][:9]}, "differ in their rows"),
        ("g ~ x", {}, "Single one out"),
        ("y ~ z", {"y": np.ones(80)}, "nothing to explain"),
        ("y ~ z", {"y": TABLE["y"][::-1], "z": TABLE["z"].sort_values()}, "another order"),
    ],
)
def test_bad_input_is_named(formula, changes, message):
    with pytest.raises(fm.InputError, match=message):
        fm.FLM(formula, DATA | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"g": ["d"] * 80}, "never saw"),
        ({"x": DATA["z"]}, "was curves"),
        ({"z": DATA["z"] * np.nan}, "missing"),
    ],
)
def test_bad_new_cases_are_named(changes, message):
    with pytest.raises(fm.InputError, match=message):
        fm.FLM("y ~ x + z + g", DATA).predict(DATA | changes)


def test_a_flat_effect_is_tested_on_few_degrees_of_freedom_and_a_wiggly_one_on_many():
    x, noise = DATA["x"], np.random.default_rng(1).standard_normal(80)
    for beta, df in ((1 + 0 * T, 1), (50 * WAVES[6], 8)):
        y = x.values @ (x.weights * beta) + noise
        test = fm.FLM("y ~ x", {"y": y, "x": x}).tests.loc["x"]
        assert (test["df"], test["p-value"] < 0.001) == (df, True)


@pytest.mark.parametrize("points", [12, 73])
def test_a_periodic_coefficient_is_carried_around_the_ends(points):
    """The curves hardly vary at the start, so only the end can tell the function there."""
    rng, t = np.random.default_rng(0), np.arange(points) * 24 / points
    x = fm.FData(rng.standard_normal((200, points)) * np.where(t < 4, 1e-3, 1), t)
    beta = np.sin(2 * np.pi * (t + 4) / 24)
    data = {"x": x, "y": x.values @ (x.weights * beta) + rng.normal(0, 0.3, 200)}
    model = packed.unpack(packed.pack(fm.FLM("y ~ periodic(x)", data)))
    found = model.coefficients["periodic(x)"]
    assert np.abs(found.values - beta).max() < 0.2
    assert_allclose(model.predict(data), model.coefficients["Intercept"] + x.inner(found))


@pytest.mark.filterwarnings("ignore::fdmix.errors.FitWarning")
@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("lf(x, k=10)", "just x"),
        ("ff(x)", "periodic(x)"),
        ("af(x)", "x + I(x^2)"),
        ("s(z)", "cr(z, df=5)"),
        ("te(a, b)", "cr(a, df=4) * cr(b, df=4)"),
        ("re(g)", "(1 | g)"),
        ("factor(g)", "C(g)"),
        ("poly(z, 2)", "z + I(z^2)"),
        ("periodic(z)", "cc(z, df=4, lower_bound=0, upper_bound=24)"),
    ],
)
def test_a_term_of_r_is_told_what_to_write_and_that_fits(term, advice):
    data = DATA | dict(zip("abz", 24 * np.random.default_rng(0).random((3, 80)), strict=True))
    with pytest.raises(fm.InputError, match=re.escape(advice)):
        fm.FLM(f"y ~ {term}", data)
    assert len(fm.FLM(f"y ~ {advice.removeprefix('just ')}", data).fitted()) == 80
