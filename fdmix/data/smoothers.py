"""The three ways of `FData.smooth`."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdmix.data.container import Container, Expansion, closed_points, name_curves
from fdmix.display import text
from fdmix.errors import FitWarning, InputError, check_choice, check_count, check_positive, warn
from fdmix.numerics import bases, grids, smoothing
from fdmix.numerics.arrays import Floats, first_to_last
from fdmix.numerics.bases import Basis, Fourier, Splines
from fdmix.numerics.smoothing import KERNELS

MOST_POINTS = 20_000
MOST_FUNCTIONS = 2000

_USUAL_FUNCTIONS = (101, 301)  # the fewest and the most, if the grid has so many points
_MOST_TO_CHOOSE_A_PERIOD = 50  # curves


def by_kernel(x: Container, bandwidth: Any, kernel: str) -> tuple[Floats, Expansion]:
    check_choice("kernel", kernel, KERNELS)
    t, seen, how = x.t, ~np.isnan(x.values), "given"
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ["cv"])
        bandwidth, how = smoothing.bandwidth_by_points(t, x.values, kernel), "cross-validated"
    smooth = smoothing.smooth_rows(t, x.values, check_positive("bandwidth", bandwidth), kernel)
    inside = first_to_last(seen)
    method = f"local linear, {kernel} kernel, bandwidth {text.number(bandwidth)} ({how})"
    choices = {"bandwidth": np.full(len(x), float(bandwidth))}
    return grids.bridge_gaps(t, np.where(inside, smooth, np.nan)), Expansion(method, choices)


def by_basis(
    x: Container,
    name: str,
    df: Any,
    n_basis: Any,
    period: Any,
    monotone: bool = False,
    few: int = bases.LEAST_FOR_AKAIKE,
) -> Expansion:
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
    fits = bases.penalised_fit(basis, x.t, x.values, df, monotone, few)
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
    return f"{expansion.method}: {least if least == most else f'{least} to {most}'} df"
