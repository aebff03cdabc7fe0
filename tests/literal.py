"""The paper's formulas, written slowly and literally. Nothing here uses fdmix."""

import itertools

import numpy as np

KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: np.clip(1 - u**2, 0, None),
}


def intercept(offsets, y, h, kernel="gaussian"):
    """Weighted least squares of y on the offsets, one row for each observation."""
    root = np.sqrt(KERNELS[kernel](offsets / h).prod(axis=1))
    design = np.c_[np.ones(len(y)), offsets]
    return np.linalg.lstsq(design * root[:, None], y * root, rcond=None)[0][0]


def mean(t, values, h, kernel="gaussian"):
    rows, columns = np.nonzero(~np.isnan(values))
    times, y = t[columns, None], values[rows, columns]
    return np.array([intercept(times - at, y, h, kernel) for at in t])


def raw_covariances(centred):
    """Rows of (j, l, product) for each pair of different points of each curve."""
    return np.array(
        [
            (j, k, curve[j] * curve[k])
            for curve in centred
            for j, k in itertools.permutations(np.flatnonzero(~np.isnan(curve)), 2)
        ]
    )


def surface(t, centred, h, kernel="gaussian"):
    raw = raw_covariances(centred)
    pairs = t[raw[:, :2].astype(int)]
    return np.array([[intercept(pairs - (s, u), raw[:, 2], h, kernel) for u in t] for s in t])


def eigen(covariance, weights):
    """Solve the integral equation as the unsymmetric matrix problem that it is."""
    values, vectors = np.linalg.eig(covariance * weights)
    order = np.argsort(-values.real)
    functions = vectors.real.T[order]
    return values.real[order], functions / np.sqrt(functions**2 @ weights)[:, None]


def n_components(eigenvalues, delta):
    """Equation 2.7."""
    total = sum(value for value in eigenvalues if value > 0)
    return next(n for n in itertools.count(1) if sum(eigenvalues[:n]) / total >= delta)


def distance(y, mu, covariance, weights, kept):
    """The numerator of equations 2.9 and 2.10."""
    fit = mu.copy()
    for function in eigen(covariance, weights)[1][:kept]:
        fit += np.sum((y - mu) * function * weights) * function
    return np.sum((y - fit) ** 2 * weights)


def logit(gammas, d):
    """Equations 2.8 and 2.11, with the last cluster as the baseline."""
    odds = [np.exp(gamma @ np.r_[1, d[:-1]]) for gamma in gammas] + [1.0]
    return np.array(odds) / sum(odds)


def expected_scores(y, mu, eigenvalues, functions, covariance, noise):
    """Equation 4 of Yao, Müller and Wang."""
    seen = ~np.isnan(y)
    inverse = np.linalg.inv(covariance[np.ix_(seen, seen)] + noise * np.eye(seen.sum()))
    pairs = zip(eigenvalues, functions, strict=True)
    return np.array([value * phi[seen] @ inverse @ (y - mu)[seen] for value, phi in pairs])


def matched(before, functions, covariance_between, variances):
    """Try every order, and keep that in which the scores correlate most with those before."""
    correlation = before @ covariance_between @ functions.T / np.sqrt(variances)
    correlation /= np.linalg.norm(correlation, axis=1, keepdims=True)
    rows = np.arange(len(functions))
    order = max(itertools.permutations(rows), key=lambda o: np.sum(correlation[rows, o] ** 2))
    order = list(order)
    return variances[order], functions[order] * np.sign(correlation[rows, order])[:, None]


def slope(past_scores, future_scores, eigenvalue):
    """Equation 3.5."""
    products = (past_scores - past_scores.mean()) * (future_scores - future_scores.mean())
    return products.sum() / ((len(products) - 1) * eigenvalue)
