"""Questions about each whole curve, the observed part included. Sample paths answer them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fdmix.data.container import name_curves
from fdmix.errors import InputError, warn
from fdmix.forecast.state import MOST_SAMPLED_VALUES, ForecastState
from fdmix.numerics.arrays import Floats, Integers, batches
from fdmix.numerics.grids import bridge_gaps

DRAWS = 1000

_LEAST_DRAWS = 100  # of very many curves that must be drawn together
_MOST_IN_A_ROW = 400  # whose paths all run on from the first
_AT_ONCE = MOST_SAMPLED_VALUES // 5


class Peaks(NamedTuple):
    """Each curve's expected maximum, its limits, and its likeliest time."""

    mean: Floats
    lower: Floats
    upper: Floats
    at: Floats


def totals(
    state: ForecastState, levels: Sequence[float], seed: int | None, combined: bool = False
) -> Floats:
    """Over (1 + level, curve): the expected sum over the points, and then its quantiles."""
    weights = state.occurrences.counts
    return _sums(state, expected(state, "total"), weights, levels, seed, combined)


def integrals(
    state: ForecastState, levels: Sequence[float], seed: int | None, combined: bool
) -> Floats:
    weights = state.occurrences.lengths * state.partial.weights
    return _sums(state, expected(state, "integral"), weights, levels, seed, combined)


def peaks(state: ForecastState, tail: float, seed: int | None) -> Peaks:
    means, never = expected(state, "peak"), _never(state)

    def of_paths(paths: Floats, rows: Integers) -> Floats:
        paths += never[rows, None]
        highest, places = paths.max(2), paths.argmax(2)
        limits = np.quantile(highest, [tail, 1 - tail], axis=1, method="weibull")
        likeliest = [np.bincount(each).argmax() for each in places]
        return np.column_stack([highest.mean(1), *limits, state.partial.t[likeliest]])

    found = Peaks(*_over_paths(state, means, of_paths, seed).T)
    # The mean of a maximum is at least the maximum of the means, which has no sampling error.
    return found._replace(mean=np.maximum(found.mean, (means + never).max(1)))


def chances_anywhere(state: ForecastState, limits: Floats, seed: int | None) -> Floats:
    """`limits` are over (curve, point), on the whole grid."""
    means, limits = expected(state, "chance"), limits - _never(state)

    def of_paths(paths: Floats, rows: Integers) -> Floats:
        return (paths > limits[rows, None]).any(2).mean(1)

    # It is at least that of any one point, which has no sampling error.
    likeliest = state.chances_above(limits[:, state.ahead]).max(1)
    return np.maximum(_over_paths(state, means, of_paths, seed), likeliest)


def is_whole(state: ForecastState) -> bool:
    """Whether every point is either past or forecast."""
    reaches_back = state.so_far is None or state.so_far.shape[1] == state.ahead.start
    return reaches_back and state.ahead.stop == len(state.partial.t)


def expected(state: ForecastState, what: str) -> Floats:
    """The readings so far, and then the mean."""
    partial, first = state.partial, state.ahead.start
    if not is_whole(state):
        raise InputError(
            f"A whole curve's {what} needs a forecast of all the rest of it; predict without over=."
        )
    gaps = np.isnan(partial.values) & (state.occurrences.counts > 0)
    if (gappy := gaps[:, :first].any(1)).any():
        warn(
            f"The {what} of {name_curves(partial, gappy)} takes an estimate for any gap so far as "
            "known."
        )
    past = partial.values[:, :first] if state.so_far is None else state.so_far
    return bridge_gaps(partial.t, np.hstack([past, state.mean]))


def _sums(
    state: ForecastState,
    means: Floats,
    weights: Floats,
    levels: Sequence[float],
    seed: int | None,
    combined: bool,
) -> Floats:
    def of_paths(paths: Floats, rows: Integers) -> Floats:
        return np.einsum("ndt,nt->nd", paths, weights[rows])

    sums = np.sum(means * weights, axis=1, keepdims=True)
    if levels:
        sums = np.hstack([sums, _over_paths(state, means, of_paths, seed, combined)])
    if combined:
        sums = sums.sum(0, keepdims=True)
    limits = np.quantile(sums[:, 1:], levels, axis=1, method="weibull") if levels else ()
    return np.array([sums[:, 0], *limits])


def _over_paths(
    state: ForecastState,
    means: Floats,
    statistic: Callable[[Floats, Integers], Floats],
    seed: int | None,
    together: bool = False,
) -> Floats:
    """`statistic(paths, rows)` of some curves at a time, with paths over (curve, draw, point)."""
    everyone, found = np.arange(len(means)), []
    if state.are_in_a_row and len(means) > _MOST_IN_A_ROW:
        raise InputError(
            f"Totals, peaks and chances of whole curves take at most {_MOST_IN_A_ROW} curves in a "
            f"row, and the forecast has {len(means):,}; choose some, as in forecast[:28]."
        )
    parts = [slice(None)] if together else batches(len(means), DRAWS * means.shape[1], _AT_ONCE)
    for rows in (everyone[part] for part in parts):
        draws = int(np.clip(_AT_ONCE // means[rows].size, _LEAST_DRAWS, DRAWS))
        paths = np.repeat(means[rows, None], draws, axis=1)
        paths[..., state.ahead] = state.of_rows(rows).sample(draws, seed)
        found.append(statistic(paths, rows))
    return np.concatenate(found)


def _never(state: ForecastState) -> Floats:
    """Minus infinity at points that do not occur, such as the hour that spring skips; else 0."""
    return np.where(state.occurrences.counts > 0, 0, -np.inf)
