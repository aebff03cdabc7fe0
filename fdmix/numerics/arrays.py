"""Names for the kinds of array, and small helpers for arrays with gaps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Integers = NDArray[Any]
Mask = NDArray[Any]

TINY = 1e-300


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.setflags(write=False)
    return view


def observed_mean(values: Floats, axis: int = 0, weights: Floats | float = 1.0) -> Floats:
    """The weighted mean of what is not NaN; NaN, without a warning, where all of it is."""
    seen = ~np.isnan(values)
    if np.isscalar(weights) and seen.size and seen.all():
        return values.sum(axis) / values.shape[axis]
    total = (seen * weights).sum(axis)
    sums = (np.where(seen, values, 0) * weights).sum(axis)
    return np.divide(sums, total, out=np.full(np.shape(total), np.nan), where=total > 0)


def column_quantiles(values: Floats, probabilities: Floats | float) -> Floats:
    """As `numpy.nanquantile` along the rows, but at once, and without a warning for no value."""
    rising, last = np.sort(values, axis=0), np.maximum((~np.isnan(values)).sum(0) - 1, 0)
    position, columns = np.multiply.outer(probabilities, last), np.arange(values.shape[1])
    below = position.astype(int)
    lower, upper = rising[below, columns], rising[np.minimum(below + 1, last), columns]
    return lower + (position - below) * (upper - lower)


def empty_rows(values: Floats) -> Mask:
    """The rows with no observation. Most have one in their first column, which settles it."""
    empty = np.isnan(values[:, 0])
    empty[empty] = np.isnan(values[empty]).all(1)
    return empty


def are_scattered(values: Floats) -> bool:
    """Whether the curves are sparse: a gap follows most readings. Dense fragments are not."""
    seen = ~np.isnan(values)
    return bool(2 * np.sum(seen[:, :-1] & seen[:, 1:]) < np.sum(seen[:, :-1]))


def observed_span(values: Floats) -> slice:
    """The columns from the first to the last that any row has observed."""
    (seen,) = np.asarray((values == values).any(0)).nonzero()
    return slice(int(seen[0]), int(seen[-1]) + 1) if len(seen) else slice(0, 0)


def first_to_last(seen: Mask) -> Mask:
    """True from the first true entry to the last, along the last axis."""
    so_far = np.logical_or.accumulate
    return so_far(seen, -1) & so_far(seen[..., ::-1], -1)[..., ::-1]


def never_observed(values: Floats, least_rows: int = 7) -> Mask:
    """The columns that no row has, unless the rows are so few or sparse that it may be chance."""
    if len(values) < least_rows or not np.isnan(values[0]).any():
        return np.zeros(values.shape[1], dtype=bool)
    seen = ~np.isnan(values)
    never = ~seen.any(0)
    if never.all() or not never.any():
        return np.zeros(values.shape[1], dtype=bool)
    rarest = np.quantile(seen[:, ~never].mean(0), 0.1)
    return never & ((1 - rarest) ** len(values) < 1e-4)


def by_span(values: Floats, *, ends_only: bool = False) -> list[Integers]:
    """The rows in groups that share their first and their last observed column."""
    seen = ~np.isnan(values)
    if len(values) == 1 or (seen == seen[0]).all():
        return [np.arange(len(values))]
    stops = np.where(seen.any(1), seen.shape[1] - seen[:, ::-1].argmax(1), 0)
    keys = stops if ends_only else stops * seen.shape[1] + seen.argmax(1)
    return [np.flatnonzero(keys == key) for key in np.unique(keys)]


def by_pattern(seen: Mask) -> list[list[int]]:
    """The rows in groups that have just the same columns."""
    groups: dict[bytes, list[int]] = {}
    for row, mask in enumerate(seen):
        groups.setdefault(mask.tobytes(), []).append(row)
    return list(groups.values())


def gaps_so_far(values: Floats) -> Mask:
    """Which points are missing, up to the last column that any row has observed."""
    return np.isnan(values[:, : observed_span(values).stop])


def shortened(values: Floats) -> Floats:
    """Cut values to eleven digits, in place. The last two bytes are noise, and do not compress."""
    values.view(np.int64)[...] &= ~0xFFFF
    return values


def keep_only(values: Floats, columns: slice | Mask) -> Floats:
    """A copy that is NaN outside `columns`."""
    kept = np.full(values.shape, np.nan)
    kept[:, columns] = values[:, columns]
    return kept


def padded_places(mask: Mask) -> tuple[Integers, Mask]:
    """The columns where each row is true, padded to one length, and which of them are real."""
    counts = mask.sum(1)
    real = np.arange(counts.max(initial=0)) < counts[:, None]
    places = np.zeros(real.shape, dtype=np.intp)
    places[real] = np.nonzero(mask)[1]
    return places, real


def padded_blocks(matrix: Floats, places: Integers, real: Mask) -> Floats:
    """Each row's block of a matrix at its `padded_places`, padded with the identity."""
    blocks = matrix[..., places[:, :, None], places[:, None]]
    return np.where(real[:, :, None] & real[:, None], blocks, np.eye(real.shape[1]))


def batches(count: int, cells_each: int, most_cells: int = 2_000_000) -> Iterator[slice]:
    """Cut a range into pieces whose working arrays stay small."""
    size = max(1, most_cells // max(cells_each, 1))
    return (slice(start, start + size) for start in range(0, count, size))


def spread_out(first: int, last: int, most: int) -> Integers:
    """At most `most` distinct integers, evenly spaced from `first` to `last`."""
    return np.unique(np.linspace(first, last, most).round().astype(int))


def softmax(scores: Floats) -> Floats:
    """Probabilities along the last axis."""
    odds = np.exp(scores - scores.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True)
