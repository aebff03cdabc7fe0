"""From a formula and its variables to the response, and to the columns that patsy codes.

In patsy's eyes a curve is the number 1. So a term with a curve gets the columns that multiply it:
just 1 for `spectrum`, and an indicator for each level of `batch` in `spectrum:batch`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from fdmix.data.fdata import FData
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Floats
from fdmix.regression.formula import ENVIRONMENT, Formula, variables_in
from fdmix.regression.variables import Variables

_KEEP_ALL = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Column:
    name: str
    term: str
    curve: str | None  # the factor that it multiplies


@dataclass(frozen=True, eq=False)
class Frame:
    """What the training data settle: the levels of factors, the centres and the knots."""

    curves: tuple[str, ...]  # the factors that are curves
    columns: tuple[Column, ...]
    info: Any  # patsy's, which cannot be pickled
    train: Variables

    @classmethod
    def of(cls, formula: Formula, train: Variables) -> Frame:
        curves = tuple(code for code in formula.factors if _has_curves(code, train))
        terms = []
        for factors in formula.terms:
            if len(own := set(factors) & set(curves)) > 1:
                raise InputError(
                    f"The term {':'.join(factors)} joins {len(own)} sets of curves; for their "
                    f"product at each time, write I({' * '.join(sorted(own))})."
                )
            kinds = (patsy.LookupFactor if code in curves else patsy.EvalFactor for code in factors)
            terms.append(patsy.Term(kind(code) for kind, code in zip(kinds, factors, strict=True)))
        with _explained():
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: [_with_ones(train, curves)], ENVIRONMENT, _KEEP_ALL
            )
        columns = [
            Column(
                name,
                term.name(),
                next((f.name() for f in term.factors if f.name() in curves), None),
            )
            for term, place in info.term_slices.items()
            for name in info.column_names[place]
        ]
        if empty := [
            term.name() for term, place in info.term_slices.items() if not info.column_names[place]
        ]:
            raise InputError(f"{listing(empty)} has only one level; leave it out of the formula.")
        return cls(curves, tuple(columns), info, train)

    def matrix(self, variables: Variables) -> Floats:
        """Over (row, column)."""
        if not self.info.factor_infos:
            return np.ones((len(variables), 1))
        for name, column in variables.columns.items():
            _check_alike(name, column, self.train.columns[name])
        with _explained():
            data = _with_ones(variables, self.curves)
            for name, column in data.items():  # so that one level alone is coded as it was
                if isinstance(known := self.train.columns.get(name), pd.Categorical):
                    data[name] = pd.Categorical(np.asarray(column, dtype=object), dtype=known.dtype)
            (found,) = patsy.build_design_matrices([self.info], data, NA_action=_KEEP_ALL)
        if not (finite := np.isfinite(found)).all():
            name = self.columns[int(finite.all(0).argmin())].name
            rows = variables.rows_in_words(np.asarray(~finite.all(1)))
            raise InputError(f"{name} is not a finite number in {rows}; shift the variable first.")
        return np.asarray(found)


def evaluated(code: str, variables: Variables) -> Any:
    """A factor that patsy does not code: the response, or one that is curves."""
    known = {**variables.columns, "I": lambda x: x, "Q": variables.columns.__getitem__}
    try:
        with np.errstate(all="ignore"):
            return ENVIRONMENT.eval(code, inner_namespace=known)
    except InputError:
        raise
    except (NameError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"Cannot compute {code} ({error}); compute it first, and put it in data."
        ) from None


def _has_curves(code: str, variables: Variables) -> bool:
    kinds = {isinstance(variables.columns[name], FData) for name in variables_in(code)}
    if len(kinds) > 1:
        raise InputError(
            f"{code} mixes curves with other variables; join them with a colon instead."
        )
    return kinds == {True}


def _with_ones(variables: Variables, curves: tuple[str, ...]) -> dict[str, Any]:
    return {**variables.columns, **dict.fromkeys(curves, np.ones(len(variables)))}


def _check_alike(name: str, new: Any, train: Any) -> None:
    if _kind(new) != _kind(train) and not (_kind(train) == "levels" and _kind(new) == "numbers"):
        raise InputError(
            f"{name} was {_kind(train)} in the fit, and is {_kind(new)} here; give the same."
        )
    if isinstance(train, pd.Categorical) and (unknown := set(new) - set(train.categories)):
        raise InputError(
            f"{name} has the level {listing(map(repr, unknown))}, which the fit never saw; choose "
            f"from {listing(map(repr, train.categories), 12)}."
        )


def _kind(column: Any) -> str:
    return (
        "curves"
        if isinstance(column, FData)
        else "levels"
        if isinstance(column, pd.Categorical)
        else "numbers"
    )


@contextmanager
def _explained() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except patsy.PatsyError as error:
        where = f" {error.origin.relevant_code()}" if error.origin else " the formula"
        raise InputError(
            f"Cannot compute{where}: {error.message}. Mend the formula or the data."
        ) from None
