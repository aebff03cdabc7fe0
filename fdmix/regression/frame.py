"""From a formula and its variables to the response, and to the columns that patsy codes.

In patsy's eyes a curve is the number 1. So a term with a curve gets the columns that multiply it:
just 1 for `spectrum`, and an indicator for each level of `batch` in `spectrum:batch`.
"""

from __future__ import annotations

import math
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
from fdmix.regression.expressions import (
    ENVIRONMENT,
    MOST_COLUMNS,
    Factor,
    inside,
    lookup,
    namespace,
    runnable,
    variables_in,
)
from fdmix.regression.formula import Formula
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
    used: frozenset[str]  # the variables of the columns

    @classmethod
    def of(cls, formula: Formula, train: Variables) -> Frame:
        curves = tuple(code for code in formula.factors if _has_curves(code, train))
        terms, made = [], {}
        for code in formula.factors:
            centred = () in formula.terms and (code,) in formula.terms
            run = lookup(code) if code in curves else runnable(code, formula.as_in_r, centred)
            made[code] = Factor(code, run)
        for factors in formula.terms:
            if len(own := set(factors) & set(curves)) > 1:
                raise InputError(
                    f"The term {':'.join(factors)} joins {len(own)} sets of curves; for their "
                    f"product at each time, write I({' * '.join(sorted(own))})."
                )
            terms.append(patsy.Term(made[code] for code in factors))
        _check_size(formula, made, train, curves)
        (info,) = _builders([terms], train, curves)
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
        return cls(
            curves,
            tuple(columns),
            info,
            train,
            frozenset(name for code in made for name in variables_in(code)),
        )

    def matrix(self, variables: Variables) -> Floats:
        """Over (row, column)."""
        if not self.info.factor_infos:
            return np.ones((len(variables), 1))
        for name, column in variables.columns.items():
            if name in self.used:
                _check_alike(name, column, self.train.columns[name])
        with _explained():
            data = _with_ones(variables, self.curves)
            for name, column in data.items():  # so that one level alone is coded as it was
                if name in self.used and isinstance(
                    known := self.train.columns[name], pd.Categorical
                ):
                    data[name] = pd.Categorical(np.asarray(column, dtype=object), dtype=known.dtype)
            (found,) = patsy.build_design_matrices(
                [self.info], namespace(data), NA_action=_KEEP_ALL
            )
        if not (finite := np.isfinite(found)).all():
            name = self.columns[int(finite.all(0).argmin())].name
            rows = variables.rows_in_words(np.asarray(~finite.all(1)))
            raise InputError(f"{name} is not a finite number in {rows}; shift the variable first.")
        return np.asarray(found)


def evaluated(code: str, variables: Variables) -> Any:
    """A factor that patsy does not code: the response, or one that is curves."""
    known = {**namespace(variables.columns), "I": lambda x: x}
    try:
        with np.errstate(all="ignore"):
            return ENVIRONMENT.eval(runnable(code, as_in_r=True), inner_namespace=known)
    except InputError:
        raise
    except (NameError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"Cannot compute {code} ({error}); compute it first, and put it in data."
        ) from None


def _builders(terms: list[list[Any]], train: Variables, curves: tuple[str, ...]) -> list[Any]:
    data = namespace(_with_ones(train, curves))
    with _explained():
        return patsy.design_matrix_builders(terms, lambda: [data], ENVIRONMENT, _KEEP_ALL)


def _check_size(
    formula: Formula, made: dict[str, Factor], train: Variables, curves: tuple[str, ...]
) -> None:
    """Before patsy would build a contrast, or name a column, for each of very many levels."""
    for code in made:
        if (argument := inside("C", code)) is not None:
            count = len(set(np.ravel(evaluated(argument, train))))
        else:
            plain = code.isidentifier() or inside("Q", code)
            own = train.columns[variables_in(code)[0]] if plain else None
            count = len(own.categories) if isinstance(own, pd.Categorical) else 0
        if count > MOST_COLUMNS:
            raise InputError(
                f"{code} has {count:,} levels, and the limit is {MOST_COLUMNS}; merge some, or "
                f"make it random, as in (1 | subject)."
            )
    if not (
        joined := list(
            {code: made[code] for term in formula.terms if len(term) > 1 for code in term}.values()
        )
    ):
        return
    infos = _builders([[patsy.Term([each])] for each in joined], train, curves)
    widths = {each.name(): len(info.column_names) for each, info in zip(joined, infos, strict=True)}
    if (
        sum(math.prod(widths.get(code, 1) for code in term) for term in formula.terms)
        > 100 * MOST_COLUMNS
    ):
        raise InputError(
            f"The model has over {MOST_COLUMNS} coefficients; use fewer terms or levels."
        )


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
    except (ArithmeticError, RecursionError) as error:
        raise InputError(f"Cannot compute the formula ({error}); simplify it.") from None
