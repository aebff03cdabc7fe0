"""What a model's errors were on its own curves, when it saw as much of them as of today's."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdmix.data.domains import T
from fdmix.data.fdata import FData
from fdmix.errors import held_warnings
from fdmix.numerics.arrays import Floats, Mask, keep_only


def cutoff_of(seen: Mask) -> int:
    return int(np.flatnonzero(seen).max(initial=-1)) + 1


def past_errors(model: Any, past: FData, seen: Mask) -> Floats:
    """Over (curve, point), and NaN up to the last point that is `seen`.

    The default model expects each dated curve from those before it, so these are nearly the errors
    of real forecasts. They serve to show what errors have in common, and not how large they are.
    """
    errors, cutoff = np.full(past.values.shape, np.nan), cutoff_of(seen)
    if cutoff < len(seen):
        with held_warnings():  # which were given when those curves were new
            found = model.predict(past.with_values(keep_only(past.values, seen)), T(past.t[cutoff]))
        errors[:, cutoff:] = past.values[:, cutoff:] - found.mean.values
    return errors
