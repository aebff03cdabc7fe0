"""Sort the curves that a model is given after its fit: later ones, revisions, and days to come."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.alignment import on_model_grid
from fdmix.data.container import attached, attached_curves, name_curves, on_grid_of, sampled
from fdmix.data.fdata import FData, check_curves, concat
from fdmix.data.joining import conformed
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.forecast.following import History, to_come, with_known
from fdmix.numerics.arrays import Mask, empty_rows


class Arrivals(NamedTuple):
    """All are on the model's grid, and have its covariates."""

    later: FData | None  # the curves that follow the model's last, in order
    revised: FData | None  # all of the model's own curves, if any has changed or came late
    coming: FData | None  # as in `History`, from now on

    @classmethod
    def of(cls, history: History, finished: object, revise: bool) -> Arrivals:
        train, coming = history
        new = _conformed(check_curves(finished, "finished"), history, revise)
        empty = empty_rows(new.values)
        seen = train.curves.append(new.curves[~empty])
        ahead = to_come(new, seen)
        if (empty & ~ahead).any():
            warn(
                f"No point is observed in {name_curves(new, empty & ~ahead)}, which append leaves "
                "out."
            )
        earlier = _are_earlier(new, train, revise) & ~empty
        later, changed = _rows(new, ~earlier & ~empty), _rows(new, earlier)
        changed = changed and _rows(changed, ~are_known(changed, train))
        news = _rows(new, ahead)
        if news is not None and (coming is None or not are_known(news, coming).all()):
            coming = news if coming is None else _revised(coming, news)
        coming = coming and _rows(coming, coming.curves > seen.max())
        return cls(later, changed and _revised(train, changed), coming)

    def data(self, train: FData) -> FData:
        """All the curves that there are now."""
        return concat([self.revised or train, *filter(None, [self.later])])


def are_known(new: FData, seen: FData, covariates: bool = True) -> Mask:
    """Whether `seen` has each of these curves already, just as it is. They share their grid."""
    if not seen.curves.is_unique:
        return np.zeros(len(new), dtype=bool)
    rows = seen.curves.get_indexer(new.curves)
    pairs = [(new.values, seen.values)]
    same = rows >= 0
    if covariates:
        functions = attached_curves(new)
        pairs += [(sampled(functions[k], y.t), y.values) for k, y in attached_curves(seen).items()]
        for name, column in attached(seen).items():
            own = attached(new)[name]
            same &= (own == column[rows]) | (pd.isna(own) & pd.isna(column[rows]))
    for own, known in pairs:
        same &= np.isclose(own, known[rows], rtol=1e-12, atol=0, equal_nan=True).all(1)
    return same


def _conformed(finished: FData, history: History, revise: bool) -> FData:
    train = history.data
    new = on_grid_of(finished, train, on_model_grid(finished, train, "finished"))
    dated = isinstance(train.curves, pd.DatetimeIndex)
    if dated != isinstance(new.curves, pd.DatetimeIndex):
        raise InputError(
            f"The model's curves have {'dates' if dated else 'no dates'} for labels, and "
            f"{name_curves(new, [0])} does {'not' if dated else 'have one'}; label it as they are."
        )
    new = new[np.argsort(new.curves.values, kind="stable")] if dated else new
    new = with_known(with_known(new, history.coming), train if revise else None)
    had, has = ({*attached(x), *attached_curves(x)} for x in (train, new))
    for name, column in attached(train).items():
        own = attached(new).get(name)
        lacking = own is None or pd.isna(own[~empty_rows(new.values)]).any()
        if (lacking and column.dtype.kind != "f") or name in attached_curves(new):
            raise InputError(
                f"The model's curves have one value of {name} each, and these do not; attach it "
                "with assign."
            )
    if had - has:
        warn(f"The new curves lack {listing(sorted(had - has))}, which is a gap there.")
    if has - had:
        warn(f"The model was fitted without {listing(sorted(has - had))}, so that is not kept.")
    return conformed(new, train)


def _are_earlier(new: FData, train: FData, revise: bool) -> Mask:
    """Undated curves are told by their labels, and only if they are to be revised."""
    dated = isinstance(train.curves, pd.DatetimeIndex)
    if not dated and not revise:
        return np.zeros(len(new), dtype=bool)
    if (repeated := new.curves.duplicated()).any():
        raise InputError(f"Cannot append {name_curves(new, repeated)}: give each only once.")
    earlier = new.curves <= train.curves.max() if dated else new.curves.isin(train.curves)
    if earlier.any() and not revise:
        raise InputError(
            f"Cannot append {name_curves(new, earlier)}: each must come after the model's last, "
            f"{text.label(train.curves.max())}. To change a curve or add a late one, give "
            "revise=True."
        )
    if earlier.any() and not train.curves.is_unique:
        raise InputError(
            "The model's curves repeat a label, so revise cannot tell which one is meant; fit "
            "again with update."
        )
    return earlier


def _revised(old: FData, new: FData) -> FData:
    """Each new curve takes the place of that with its label, or else its place by date."""
    rows = old.curves.get_indexer(new.curves)
    lost = (rows >= 0) & (np.isnan(new.values) & ~np.isnan(old.values[rows])).any(1)
    if lost.any():
        warn(
            f"The revision of {name_curves(new, lost)} has gaps where the model had readings, "
            "which are now gone. To keep them, give the whole curve."
        )
    order = np.arange(len(old))
    order[rows[rows >= 0]] = len(old) + np.flatnonzero(rows >= 0)
    joined = concat([old, new])[np.r_[order, len(old) + np.flatnonzero(rows < 0)]]
    in_order = (rows < 0).any() and old.curves.is_monotonic_increasing
    return joined[np.argsort(joined.curves.values)] if in_order else joined


def _rows(x: FData, chosen: Mask) -> FData | None:
    return x if chosen.all() else x[chosen] if chosen.any() else None
