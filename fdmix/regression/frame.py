"""From the user's data to a formula's variables, and from those to the columns that patsy codes.

In patsy's eyes a curve is the number 1. So a term with a curve gets the columns that multiply it:
just 1 for `spectrum`, and an indicator for each level of `batch` in `spectrum:batch`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import xarray as xr

from fdmix.data import calendar
from fdmix.data.container import attached_curves, columns_of
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset
from fdmix.display import text
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Floats, Integers, Mask, empty_rows
from fdmix.regression.formula import (
    ENVIRONMENT,
    MOST_COLUMNS,
    PERIODIC,
    Factor,
    Formula,
    inside,
    lookup,
    namespace,
    runnable,
    variables_in,
)

_KEEP_ALL = patsy.NAAction(NA_types=[])


@dataclass(frozen=True, eq=False)
class FormulaVariables:
    """The variables that a formula uses, checked and matched row by row.

    Each is curves, an array of numbers or truth values, or a `pandas.Categorical`.
    """

    labels: pd.Index
    columns: Mapping[str, Any]

    @classmethod
    def of(cls, data: Any, names: Sequence[str], optional: str | None = None) -> FormulaVariables:
        """A name that `data` lacks is looked for among the covariates of its curves."""
        given = as_mapping(data)
        known: dict[str, Any] = {}
        for x in reversed([each for each in given.values() if isinstance(each, FData)]):
            known |= {**columns_of(x), **attached_curves(x)}
        known |= given
        names = [*names, optional] if optional in known and optional else names
        if absent := [name for name in names if name not in known]:
            raise InputError(
                f"The formula uses {listing(map(repr, absent))}, and data has "
                f"{listing(map(repr, known), 12) or 'nothing'}; add it, or check the spelling."
            )
        columns = {name: _column(name, known[name]) for name in names}
        sizes = {name: len(column) for name, column in columns.items()}
        if len(set(sizes.values())) > 1:
            found = listing(f"{name} has {size:,}" for name, size in sizes.items())
            raise InputError(
                f"The variables differ in their rows: {found}; give one for each case."
            )
        if not sizes:  # a mean alone, for as many rows as there are
            sizes = {name: len(each) for name, each in given.items() if isinstance(each, Sized)}
        size, used = next(iter(sizes.values()), 1), {name: known[name] for name in names}
        return cls(_labels(used, given, size), columns)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Mask) -> FormulaVariables:
        return FormulaVariables(
            self.labels[rows], {name: x[rows] for name, x in self.columns.items()}
        )

    @property
    def in_time(self) -> Integers:
        """The rows by date, or else as they are."""
        dated = isinstance(self.labels, pd.DatetimeIndex)
        return np.argsort(self.labels.values, kind="stable") if dated else np.arange(len(self))

    def missing(self) -> dict[str, Mask]:
        """For each variable that lacks any: the rows with no value, or with no point of a curve."""
        found = {
            name: empty_rows(x.values) if isinstance(x, FData) else np.asarray(pd.isna(x))
            for name, x in self.columns.items()
        }
        return {name: rows for name, rows in found.items() if rows.any()}

    def rows_in_words(self, rows: Mask) -> str:
        labels = listing(map(text.label, self.labels[rows]))
        return f"{'rows' if rows.sum() > 1 else 'row'} {labels}"


def as_mapping(data: Any) -> dict[str, Any]:
    if not isinstance(data, Mapping | pd.DataFrame | FDataset):
        raise InputError(
            f"data is a {type(data).__name__}; it must map the formula's names to curves or "
            'arrays, as in {"fat": fat, "spectrum": x}.'
        )
    return {str(name): each for name, each in data.items()}


def _column(name: str, given: Any) -> Any:
    if isinstance(given, FData | FDataset):
        return check_curves(given, name)
    if isinstance(getattr(given, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(given).copy()
    if np.ndim(given) > 1 or not np.size(given):
        raise InputError(
            f"{name} has the shape {np.shape(given)}; give one value for each case, or for curves, "
            "fm.FData(values, t)."
        )
    typed = isinstance(given, np.ndarray | xr.DataArray) and given.dtype.kind != "U"
    values = pd.Series(np.array(given, dtype=None if typed else object, ndmin=1))
    if isinstance(given, np.ma.MaskedArray):
        values = values.mask(np.ma.getmaskarray(given))
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "boolean" and not values.hasnans:
        return values.to_numpy(bool, copy=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = pd.to_numeric(values).to_numpy(
            int if kind == "integer" and not values.hasnans else float, copy=True
        )
        if np.isinf(numbers).any():
            raise InputError(f"{name} has an infinite value; write NaN where it is not known.")
        return numbers
    if kind not in ("string", "boolean"):
        raise InputError(f"{name} holds {kind} values; make them all numbers, or all text.")
    return pd.Categorical(values, calendar.in_order(pd.Index(values.dropna().unique())))


def _labels(used: Mapping[str, Any], given: Mapping[str, Any], size: int) -> pd.Index:
    """The labels of the rows. Rows go by position, so the same in another order are refused."""
    own = {name: index for name, each in used.items() if (index := _index(each, size)) is not None}
    for name, index in own.items():
        first, labels = next(iter(own.items()))
        if not index.equals(labels) and index.isin(labels).all() and labels.isin(index).all():
            raise InputError(
                f"{name} has the labels of {first} in another order, and rows are matched by "
                "position; sort them alike."
            )
    curves = [each for each in (*used.values(), *given.values()) if isinstance(each, FData)]
    found = (
        index for each in (*curves, *used.values()) if (index := _index(each, size)) is not None
    )
    return next(found, pd.Index(np.arange(size))).rename("curve")


def _index(column: Any, size: int) -> pd.Index | None:
    """A variable's labels, unless they are only the row numbers."""
    index = None
    if isinstance(column, FData):
        index = column.curves
    elif isinstance(column, pd.Series):
        index = column.index
    elif isinstance(column, xr.DataArray) and column.ndim == 1:
        index = column.indexes.get(column.dims[0])
    plain = index is None or isinstance(index, pd.MultiIndex) or len(index) != size
    return None if plain or pd.RangeIndex(size).equals(index) else index


@dataclass(frozen=True)
class Column:
    """One of the columns that patsy codes."""

    name: str
    term: str
    curve: str | None  # the factor that it multiplies


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """Codes variables as columns, with the training data's levels, centres and knots."""

    curves: tuple[str, ...]  # the factors that are curves
    columns: tuple[Column, ...]
    info: Any  # patsy's, which cannot be pickled
    train: FormulaVariables
    used: frozenset[str]  # the variables of the columns

    @classmethod
    def of(cls, formula: Formula, train: FormulaVariables) -> ModelFrame:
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

    def matrix(self, variables: FormulaVariables) -> Floats:
        """The coded columns of these variables, over (row, column)."""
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


def evaluated(code: str, variables: FormulaVariables) -> Any:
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


def _builders(
    terms: list[list[Any]], train: FormulaVariables, curves: tuple[str, ...]
) -> list[Any]:
    data = namespace(_with_ones(train, curves))
    with _explained():
        return patsy.design_matrix_builders(terms, lambda: [data], ENVIRONMENT, _KEEP_ALL)


def _check_size(
    formula: Formula, made: dict[str, Factor], train: FormulaVariables, curves: tuple[str, ...]
) -> None:
    """Refuse very many levels, before patsy builds a contrast or names a column for each."""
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


def _has_curves(code: str, variables: FormulaVariables) -> bool:
    kinds = {isinstance(variables.columns[name], FData) for name in variables_in(code)}
    if len(kinds) > 1:
        raise InputError(
            f"{code} mixes curves with other variables; join them with a colon instead."
        )
    if kinds != {True} and (number := inside(PERIODIC, code)):
        raise InputError(
            f"{code} needs curves. For an effect of a number that ends where it starts, write "
            f"cc({number}, df=4, lower_bound=0, upper_bound=24), with the bounds of its cycle."
        )
    return kinds == {True}


def _with_ones(variables: FormulaVariables, curves: tuple[str, ...]) -> dict[str, Any]:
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
