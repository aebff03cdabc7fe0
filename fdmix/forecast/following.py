"""The curves that follow a model's last: those to forecast, and those to append."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.data.alignment import on_model_grid
from fdmix.data.container import attached, attached_curves, like, on_grid_of, with_covariates
from fdmix.data.fdata import FData, check_curves
from fdmix.data.joining import conformed
from fdmix.data.labelling import name_curves
from fdmix.data.timeline import Timeline
from fdmix.display import text
from fdmix.errors import InputError, check_count, listing, warn

MOST_CURVES = 1000


def next_curves(train: FData, n: int, given: FData | None) -> FData:
    """The next `n` curves by the training calendar, with whatever is known of them."""
    check_count("n", n, most=MOST_CURVES)
    timeline, curves = Timeline.of(train.curves), train.curves
    if timeline is not None:
        labels = timeline.following(curves.max(), n)
    else:
        start = int(curves.max()) + 1 if curves.dtype.kind in "iu" else len(curves)
        labels = pd.Index(np.arange(start, start + n))
    values = np.full((n, len(train.t)), np.nan)
    if given is None:
        return like(train, values, labels)

    readings = on_model_grid(given, train, "given")
    if timeline is None:
        if len(given) > n:
            raise InputError(f"given holds {len(given)} curves; raise n={n}, or give fewer.")
        rows = np.arange(len(given))
    else:
        rows = labels.get_indexer(given.curves)
        if (rows < 0).any() or not given.curves.is_unique:
            raise InputError(
                f"given has {name_curves(given, (rows < 0) | given.curves.duplicated())}, but the "
                f"next {text.count(n, 'curve')} run from {text.label(labels[0])} to "
                f"{text.label(labels[-1])}; give each of those once at most. Pass earlier ones to "
                "append, and raise n for later ones."
            )
    values[rows] = readings
    days, source = like(train, values, labels), np.full(n, -1)
    source[rows] = np.arange(len(given))
    columns = {}
    for name, column in attached(given).items():
        if (source < 0).any() and column.dtype.kind != "f":
            column = column.astype(float if column.dtype.kind in "iu" else object)
        columns[name] = column[source]
        if (source < 0).any():
            columns[name][source < 0] = np.nan
    functions = {
        name: like(y, np.where((source < 0)[:, None], np.nan, y.values[source]), labels)
        for name, y in attached_curves(given).items()
    }
    return with_covariates(days, columns, functions)


def later_curves(train: FData, finished: object) -> FData:
    """Curves for `append`: in order, on the model's grid, and with its covariates."""
    finished = check_curves(finished, "finished")
    new = on_grid_of(finished, train, on_model_grid(finished, train, "finished"))
    dated = isinstance(train.curves, pd.DatetimeIndex)
    if dated != isinstance(new.curves, pd.DatetimeIndex):
        raise InputError(
            f"The model's curves have {'dates' if dated else 'no dates'} for labels, and "
            f"{name_curves(new, [0])} does {'not' if dated else 'have one'}; label it as they are."
        )
    if dated:
        new, last = new[np.argsort(new.curves.values, kind="stable")], train.curves.max()
        if (early := (new.curves <= last) | new.curves.duplicated()).any():
            raise InputError(
                f"Cannot append {name_curves(new, early)}: each must come after the model's last, "
                f"{text.label(last)}, and only once. To change the past, fit again with update."
            )
    had, has = ({*attached(x), *attached_curves(x)} for x in (train, new))
    for name, column in attached(train).items():
        if name not in attached(new) and (column.dtype.kind != "f" or name in has):
            raise InputError(
                f"The model's curves have one value of {name} each, and these do not; attach it "
                "with assign."
            )
    if had - has:
        warn(f"The new curves lack {listing(sorted(had - has))}, which is a gap there.")
    if has - had:
        warn(f"The model was fitted without {listing(sorted(has - had))}, so that is not kept.")
    return conformed(new, train)
