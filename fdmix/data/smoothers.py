"""The ways of `FData.smooth`: by a kernel, in a built-in basis, or in given functions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdmix.data.calculus import evaluate
from fdmix.data.container import Container, Expansion, closed_points, expansion_of, name_curves
from fdmix.display import text
from fdmix.errors import (
    FitWarning,
    InputError,
    check_choice,
    check_count,
    check_positive,
    warn,
    what_is,
)
from fdmix.numerics import bases, grids, smoothing
from fdmix.numerics.arrays import Floats, by_pattern, first_to_last
from fdmix.numerics.bases import Basis, Fourier, Splines
from fdmix.numerics.smoothing import check_kernel

MOST_POINTS = 20_000
MOST_FUNCTIONS = 2000

_USUAL_FUNCTIONS = (101, 301)  # the fewest and the most, if the grid has so many points
_MOST_TO_CHOOSE_A_PERIOD = 50  # curves
_MOST_TO_FIND_A_CORRELATION = 9  # curves
_NARROW = 3  # steps of the grid: correlated errors draw a cross-validated bandwidth below this


def by_kernel(x: Container, bandwidth: Any, kernel: str) -> tuple[Floats, Expansion]:
    check_kernel(kernel)
    t, seen, how = x.t, ~np.isnan(x.values), "given"
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ["cv"])
        bandwidth, how = smoothing.bandwidth_by_points(t, x.values, kernel), "cross-validated"
        narrow = bandwidth < _NARROW * grids.typical_step(t) * smoothing.unit_bandwidth(kernel)
        if narrow and (correlation := _serial_correlation(x)):
            news = x.values[:, 1:] - correlation * x.values[:, :-1]  # whose errors are independent
            bandwidth = smoothing.bandwidth_by_points(t[1:], news, kernel)
            how = "cross-validated for correlated errors"
    smooth = smoothing.smooth_rows(t, x.values, check_positive("bandwidth", bandwidth), kernel)
    inside = first_to_last(seen)
    method = f"local linear, {kernel} kernel, bandwidth {text.number(bandwidth)} ({how})"
    choices = {"bandwidth": np.full(len(x), float(bandwidth))}
    return grids.bridge_gaps(t, np.where(inside, smooth, np.nan)), Expansion(method, choices)


def _serial_correlation(x: Container) -> float:
    """That of one error with the next, if most curves plainly have one, and otherwise 0."""
    some = x.values[:: -(-len(x) // _MOST_TO_FIND_A_CORRELATION)]
    if np.median(np.count_nonzero(~np.isnan(np.diff(some)), 1)) < bases.LEAST_FOR_SERIAL - 1:
        return 0.0
    basis = Splines.on(x.t, _usual_size(x), bases.SPLINE_DEGREE)
    return float(np.median(bases.penalised_fit(basis, x.t, some, serial=True).correlation))


def by_functions(x: Container, functions: Container) -> tuple[Floats, Expansion]:
    """Least squares in a user's basis. If that was smoothed in one of ours, so is the result."""
    needed, slack = ~closed_points(x), grids.tolerance(x.t)
    if functions.t[0] > x.t[needed][0] + slack or functions.t[-1] < x.t[needed][-1] - slack:
        raise InputError(
            f"The basis has {text.grid(functions.t, functions.t_name)}, and the curves "
            f"{text.grid(x.t, x.t_name)}; give it on their grid, or restrict them to its span."
        )
    if (gappy := np.isnan(grids.values_at(functions.t, functions.values, x.t[needed]))).any():
        raise InputError(
            f"The basis has gaps in its {name_curves(functions, gappy.any(1))}; give each "
            "function a value at every point."
        )
    design, y = evaluate(functions, x.t[needed]).T, x.values[:, needed]
    lengths = np.linalg.norm(design, axis=0)
    if not lengths.any():
        raise InputError("The basis is 0 everywhere; give at least one function that is not.")
    lengths[lengths == 0] = 1
    scaled, seen = design / lengths, ~np.isnan(y)
    coefficients, ranks = np.empty((len(x), len(functions))), np.empty(len(x))
    for rows in by_pattern(seen):
        found, _, ranks[rows], _ = np.linalg.lstsq(scaled[seen[rows[0]]], y[rows].T[seen[rows[0]]])
        coefficients[rows] = found.T / lengths
    if (short := ranks < np.linalg.matrix_rank(scaled)).any():
        raise InputError(
            f"The readings of {name_curves(x, short)} do not fix a multiple of each of the "
            f"{len(functions)} functions; give fewer functions, or complete sparse curves with "
            "fm.FPCA(x).fitted()."
        )
    values, spare = np.full(x.values.shape, np.nan), seen.sum(1) - ranks
    values[:, needed] = coefficients @ design.T
    squares = np.nansum((y - values[:, needed]) ** 2, axis=1)
    choices = {"df": ranks, "noise": np.sqrt(squares / np.where(spare > 0, spare, np.nan))}
    method = f"least squares in {text.count(len(functions), 'given function')}"
    if (known := expansion_of(functions)) is None or known.basis is None:
        return values, Expansion(method, choices)
    coefficients = coefficients @ known.coefficients
    return values, replace(known, method=method, choices=choices, coefficients=coefficients)


def by_basis(
    x: Container,
    name: str,
    df: Any,
    n_basis: Any,
    period: Any,
    monotone: bool = False,
    few: int = bases.LEAST_FOR_AKAIKE,
    serial: bool = False,
) -> Expansion:
    if not isinstance(name, str):
        raise InputError(
            f'basis must be "spline", "fourier" or an FData, not {what_is(name)}; write '
            "FData(functions, x.t), with a row for each function."
        )
    check_choice("basis", name, ("spline", "fourier"))
    if len(x.t) < 2:
        raise InputError("A basis needs a grid of at least 2 points; widen the domain.")
    usual = n_basis is None
    n_basis = _usual_size(x) if usual else n_basis
    least = bases.SPLINE_DEGREE + 1 if name == "spline" else 3
    check_count("n_basis", n_basis, least, MOST_FUNCTIONS)
    basis: Basis
    if name == "fourier":
        basis = _fourier(
            x, n_basis, period_of(x) if period is None else check_positive("period", period)
        )
        words = f"{basis.size} Fourier functions of period {text.number(basis.period)}"
    elif period is not None:
        raise InputError('Only a Fourier basis has a period; add basis="fourier".')
    else:
        basis = Splines.on(x.t, n_basis, bases.SPLINE_DEGREE)
        words = f"{basis.size} B-splines of degree {basis.degree}"
    df = None if df is None else check_positive("df", df)
    fits = bases.penalised_fit(basis, x.t, x.values, df, monotone, few, serial)
    if df is not None and (missed := np.abs(fits.df - df) > 0.1).any():
        warn(
            f"df={df:g} is out of reach for {name_curves(x, missed)}, so the nearest was taken: "
            "see the attribute smoothing.",
            FitWarning,
        )
    if usual and n_basis < len(x.t) and (tight := fits.df > 0.9 * n_basis).any():
        tight &= fits.noise > 1e-3 * np.nanstd(x.values, axis=1)  # or else it fits all the same
        if tight.any():
            warn(f"The basis is too coarse for {name_curves(x, tight)}; raise n_basis.", FitWarning)
    criterion = "AICc" if len(x.t) >= bases.LEAST_FOR_AKAIKE else "likelihood"
    method = (
        f"{words}{', never falling' * monotone}, {'df given' if df else f'penalty by {criterion}'}"
    )
    choices = {"df": fits.df, "penalty": fits.penalty, "noise": fits.noise}
    if fits.correlation.any():
        choices["correlation"] = fits.correlation
    return Expansion(method, choices, basis, fits.coefficients)


def period_of(x: Container) -> float:
    """The last point is either the first one again, or one step before it."""
    span, steps = float(x.t[-1] - x.t[0]), grids.step_weights(x.t)
    if np.allclose(x.weights, np.where(closed_points(x), x.weights, steps), atol=0):
        return span + steps[-1]
    some = x.values[:: -(-len(x) // _MOST_TO_CHOOSE_A_PERIOD)]

    def misfit(period: float) -> float:
        return bases.penalised_fit(_fourier(x, _usual_size(x), period), x.t, some).criterion.sum()

    return min(span + steps[-1], span, key=misfit)


def _usual_size(x: Container) -> int:
    return int(np.clip(len(x.t) // 3, *_USUAL_FUNCTIONS))


def _fourier(x: Container, most: int, period: float) -> Fourier:
    return Fourier(float(x.t[0]), float(period), max((min(most, len(x.t)) - 1) // 2, 1))


def in_words(expansion: Expansion) -> str:
    df = expansion.choices.get("df")
    if df is None:
        return expansion.method
    least, most = f"{df.min():.1f}", f"{df.max():.1f}"
    words = f"{expansion.method}: {least if least == most else f'{least} to {most}'} df"
    if correlated := np.count_nonzero(expansion.choices.get("correlation", 0)):
        return f"{words}, with correlated errors in {text.count(int(correlated), 'curve')}"
    return words
