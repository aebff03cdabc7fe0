"""Ask any term for its regressors, and check what it returns."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdmix.data.fdata import FData
from fdmix.data.validation import as_floats
from fdmix.errors import InputError, name_of
from fdmix.numerics.arrays import Floats
from fdmix.prediction.protocols import Term


def term_name(term: Term) -> str:
    return str(getattr(term, "name", None) or name_of(term))


def check_terms(terms: Any) -> tuple[Term, ...]:
    if isinstance(terms, str) or not np.iterable(terms):
        raise InputError(f"terms={terms!r:.60} must be a list, such as [fm.terms.Effect()].")
    for term in (terms := tuple(terms)):
        if isinstance(term, type):
            raise InputError(f"terms takes instances; write {name_of(term)}().")
        if not isinstance(term, Term):
            raise InputError(f"{term!r:.60} has no features method; see fm.Term and fm.terms.")
    return terms


def prepare(term: Term, x: FData) -> Term:
    return term.prepared(x) if hasattr(term, "prepared") else term


def features_of(term: Term, x: FData, past: FData) -> Floats:
    """Over (curve, feature) or (curve, feature, point). The term never sees the readings of `x`."""
    blank = x if np.isnan(x.values).all() else x.with_values(np.full(x.values.shape, np.nan))
    found = as_floats(term.features(blank, past), f"The features of {term_name(term)}")
    found = found[:, None] if found.ndim == 1 else found
    if found.shape[:1] != (len(x),) or found.shape[2:] not in ((), (len(x.t),)):
        raise InputError(
            f"{term_name(term)} returned the shape {found.shape}; it must be ({len(x)}, features) "
            f"or ({len(x)}, features, {len(x.t)})."
        )
    if np.isinf(found).any():
        raise InputError(f"{term_name(term)} returned infinity; give NaN for what is not known.")
    return found
