"""The level and power of FLM's tests and bands, and MultilevelFPCA's shares, with a known truth.

    python benchmarks/regression.py [--runs 1000] [--rows 100] [table ...]

The tables are models, power, subjects, concurrent and multilevel. All are in per cent.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import fdmix as fm

T = np.linspace(0, 1, 50)
WEIGHTS = fm.FData(T, T).weights
WAVES = np.sqrt(2) * np.cos(np.pi * np.arange(25)[:, None] * T)
SHAPES = {
    "wave": np.sin(2 * np.pi * T),
    "bump": 2 * np.exp(-(((T - 0.4) / 0.12) ** 2)),
    "gentle": 2 * T**2,
}
EFFECTS = {
    "none": 0 * T,
    "flat": 1 + 0 * T,
    "tilt": T - 0.5,
    "wave": SHAPES["wave"],
    "local": np.exp(-(((T - 0.4) / 0.06) ** 2)),
    "wiggly": np.cos(6 * np.pi * T),
}


def curves(rng, n, decay=1.0):
    return (rng.standard_normal((n, len(WAVES))) / np.arange(1, len(WAVES) + 1) ** decay) @ WAVES


def with_gaps(rng, values, share):
    return fm.FData(np.where(rng.random(values.shape) < share, np.nan, values), T)


def holds(model, name, truth):
    lower, upper = (np.asarray(limit).reshape(np.shape(truth)) for limit in model.confint()[name])
    return np.mean((lower <= truth) & (truth <= upper))


def rejects(model):
    return model.tests["p-value"] < 0.05


def models(rng, n, kind, shape, gaps):
    """Each model has a term that matters, and null terms that are correlated with it."""
    beta = SHAPES[shape]
    x, z = curves(rng, n), rng.standard_normal(n)
    errors = 0.5 * curves(rng, n, 1.5) + rng.normal(0, 0.2, x.shape)
    data = {"x": fm.FData(x, T), "null_curve": fm.FData(0.5 * x + curves(rng, n), T), "z": z}
    data["null_number"] = 0.5 * (z + x @ WEIGHTS) + rng.standard_normal(n)
    formula, term, truth = "y ~ x + z + null_curve + null_number", "x", beta
    linear = x @ (WEIGHTS * beta) + 0.5 * z
    if kind == "number on curves":
        data |= {"y": linear + rng.normal(0, 0.5, n), "x": with_gaps(rng, x, gaps)}
    elif kind == "binary on curves":
        data["y"] = rng.logistic(size=n) < 1.5 * linear
    elif kind.endswith("curves on numbers"):
        if kind.startswith("smooth"):  # with no noise, as after smoothing
            errors = 0.5 * (rng.standard_normal((n, 6)) / np.arange(1, 7)) @ WAVES[:6]
        formula, term = "y ~ z + null_number + null_factor", "z"
        data["null_factor"] = rng.choice(list("abc"), n)
        data["y"] = with_gaps(rng, 3 * T + np.outer(z, beta) + errors, gaps)
    else:
        truth = np.outer(beta, np.cos(np.pi * T)) + np.outer(T, np.sin(np.pi * T))
        data["y"] = with_gaps(rng, (x * WEIGHTS) @ truth + np.outer(z, T) + errors, gaps)
    model = fm.FLM(formula, data)
    rejected = rejects(model)
    return {
        "band holds": holds(model, term, truth),
        "power": rejected[term],
        **rejected.filter(like="null"),
    }


def power(rng, n, family, effect):
    """A curve's effect, of a size that a test which knew its shape would find 9 times in 10."""
    x, beta = curves(rng, n, 0.7), EFFECTS[effect]
    spread = np.linalg.norm(WAVES @ (WEIGHTS * beta) / np.arange(1, len(WAVES) + 1) ** 0.7)
    linear = 3.25 / np.sqrt(n) * x @ (WEIGHTS * beta) / (spread or 1)
    if family == "gaussian":
        y = linear + rng.standard_normal(n)
    elif family == "binomial":
        y = rng.logistic(size=n) < 2 * linear
    else:
        y = rng.poisson(4 * np.exp(linear / 2))
    model = fm.FLM("y ~ x", {"y": y, "x": fm.FData(x, T)}, family=family, n_basis=20)
    return {"rejects": rejects(model)["x"]}


def subjects(rng, _, response, count, slopes):
    """Subjects have 3 to 9 visits, and differ in slope by `slopes`. No term has an effect."""
    sizes = rng.integers(3, 10, count)
    who, age = np.arange(count).repeat(sizes), np.concatenate([np.arange(n) for n in sizes])
    level, slope, noise = (curves(rng, n, 1.5) for n in (count, count, len(who)))
    if response == "skewed number":
        level, slope, noise = (each**2 / 2 - 1.2 for each in (level, slope, noise))
    y = level[who] + slopes * slope[who] * (age[:, None] - 2.5) + noise
    y, truth = (fm.FData(y, T), 0 * T) if response == "curve" else (y[:, 0], 0)
    data = {"y": y, "age": age, "arm": who % 2, "who": who}
    with warnings.catch_warnings(record=True, action="always") as said:
        plain = fm.FLM("y ~ age + arm + (1 | who)", data)
    robust = plain.update(errors="robust")
    return {
        "default: age": rejects(plain)["age"],
        "unwarned": rejects(plain)["age"] and not said,
        "warns": bool(said),
        **rejects(robust).add_prefix("robust: "),
        "band holds": holds(robust, "age", truth),
    }


def concurrent(rng, _, n, errors):
    """One concurrent term matters, and a null one is correlated with it."""
    x, noise = curves(rng, n), curves(rng, n)
    noise = noise**2 / 2 if errors == "skewed" else noise * x / 2 if errors == "unequal" else noise
    y = with_gaps(rng, SHAPES["wave"] * x + noise, 0.4 * (errors == "gappy"))
    data = {"y": y, "x": fm.FData(x, T), "w": fm.FData(0.6 * x + curves(rng, n), T)}
    model = fm.FLM("y ~ concurrent(x) + concurrent(w)", data, n_basis=20)
    return {
        "band holds": holds(model, "concurrent(x)", SHAPES["wave"]),
        "null": rejects(model)["concurrent(w)"],
    }


def multilevel(rng, _, count, size, gaps):
    """The share of the variance that is found between groups, for each true share."""
    groups, found = np.arange(count).repeat(size), {}
    for share in (0, 0.2, 0.5):
        between, within = curves(rng, count, 1.5)[groups], curves(rng, len(groups), 1.5)
        values = share**0.5 * between + (1 - share) ** 0.5 * within
        x = with_gaps(rng, values + rng.normal(0, 0.3, values.shape), gaps)
        fact = fm.MultilevelFPCA(x, groups).summary().facts["between groups"]
        found[f"{share:.0%}"] = float(fact.split("%")[0]) / 100
    return found


MODELS = [
    *(("number on curves", shape, 0) for shape in SHAPES),
    ("number on curves", "wave", 0.2),
    *(("binary on curves", shape, 0) for shape in SHAPES),
    *(("curves on numbers", shape, 0) for shape in SHAPES),
    *(("smooth curves on numbers", shape, 0) for shape in ("wave", "bump")),
    *(("curves on numbers", "wave", gaps) for gaps in (0.2, 0.9)),
    *(("curves on curves", shape, 0) for shape in ("wave", "bump")),
]
CASES = {
    models: MODELS,
    power: [*itertools.product(("gaussian", "binomial", "poisson"), EFFECTS)],
    subjects: [
        *itertools.product(("number", "curve"), (8, 20), (0.5,)),
        ("skewed number", 20, 0.5),
        ("number", 20, 0.2),
        *itertools.product(("number", "curve"), (20,), (0,)),
    ],
    concurrent: [
        *itertools.product((30,), ("normal", "skewed", "unequal", "gappy")),
        (100, "normal"),
    ],
    multilevel: [(5, 10, 0), (10, 3, 0), (40, 3, 0), (20, 5, 0.3), (60, 3, 0.85)],
}


def one_run(table, rows, case, seed):
    with warnings.catch_warnings(action="ignore", category=fm.FdmixWarning):
        return table(np.random.default_rng(seed), rows, *case)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=[table.__name__ for table in CASES])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=100)
    args = parser.parse_args()
    for table in (each for each in CASES if each.__name__ in args.tables):
        found = {}
        for number, case in enumerate(CASES[table]):
            count = args.runs // (2 if case[0] == "curves on curves" else 1)  # which are slow
            runs = (delayed(one_run)(table, args.rows, case, (number, i)) for i in range(count))
            found[case] = pd.DataFrame(Parallel(-1)(runs)).mean()
        print(table.__name__, (100 * pd.DataFrame(found).T).round(1).to_string(), sep="\n")
