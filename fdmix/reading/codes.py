"""Numbers that look like codes for no reading."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats, Integers

_USUAL = (
    -1, -9, -99, -999, -9999, -99999, -99.9, -999.9, -32768, 999, 9999, 32767, 65535, 99999, 999999,
)  # fmt: skip
_LEAST_LEVELS = 10  # that show the spread of the other readings
_MOST = 3  # codes at each end
# How far a code lies from any other number, in ranges of the readings. A 0 may be a closed day.
_FAR, _FAR_FOR_ZERO, _FAR_IF_ONLY_NEGATIVE = 1, 10, 0.05


def suspects(values: Floats, counts: Integers) -> list[float]:
    """`values` occur `counts` times, and NaN stands for no reading."""
    levels, which = np.unique(values[~np.isnan(values)], return_inverse=True)
    counts = np.bincount(which, counts[~np.isnan(values)], len(levels))
    ordinary = ~np.isin(levels, [each for each in _USUAL if each < 0 or each > 999])
    found = [
        code
        for code in np.intersect1d(levels, _USUAL)
        if _is_usual_code(code, levels[ordinary & (levels != code)])
    ]
    others = ~np.isin(levels, found)
    return sorted([*found, *_repeated_and_far(levels[others], counts[others])])


def _is_usual_code(code: float, others: Floats) -> bool:
    """It is the only value, the only negative one, or further off than the others reach."""
    low, high = (others[0], others[-1]) if len(others) else (0, 0)
    return bool(code < 0 <= low or abs(code - np.clip(code, low, high)) > high - low)


def _repeated_and_far(levels: Floats, counts: Floats) -> list[float]:
    """Any other number must recur, and stand alone: a real extreme has neighbours."""
    if len(levels) <= _LEAST_LEVELS:
        return []
    spread, found = np.ptp(levels[_MOST:-_MOST]), []
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    for i in (*range(_MOST), *range(len(levels) - _MOST, len(levels))):
        code, far = levels[i], spread * _FAR
        if code == 0:
            far = spread * _FAR_FOR_ZERO
        elif i == 0 and code < 0 <= levels[1] and code % 1 == 0:
            far = spread * _FAR_IF_ONLY_NEGATIVE
        if counts[i] > 1 and min(gaps[i], gaps[i + 1]) > far:
            found.append(code)
    return found
