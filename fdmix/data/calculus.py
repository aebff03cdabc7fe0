"""Arithmetic with curves, their values between the points, their integrals and derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data import periods
from fdmix.data.container import (
    C,
    Container,
    Expansion,
    as_array,
    closed_points,
    expansion_of,
    in_one_basis,
    is_fdata,
    name_curves,
    per_curve,
    replaced,
    with_expansion,
)
from fdmix.data.validation import as_floats, check_finite
from fdmix.display import text
from fdmix.errors import InputError, held_warnings, listing, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Mask

MOST_DERIVATIVES = 4
PAIRED_BY_POSITION = "The curves were paired by position"


def pointwise(ufunc: np.ufunc, inputs: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """A function of curves and numbers, point by point. A gap in any is a gap in the result."""
    template = max((x for x in inputs if is_fdata(x)), key=len)
    operands = [_operand(template, x) for x in inputs]
    with np.errstate(all="ignore"):
        result = ufunc(*operands, **options)
    if result.dtype == bool:
        return as_array(template).copy(data=result)
    gaps = np.isnan(sum(operands))
    if (undefined := np.isnan(result) & ~gaps).any():
        raise InputError(
            f"{ufunc.__name__} is undefined at some points of "
            f"{name_curves(template, undefined.any(1))}; clip or shift the values first."
        )
    check_finite(result, template.t, template.curves)
    found = template.with_values(np.where(gaps, np.nan, result))
    if expansion_of(template) is None:
        return found
    steady = [each if each.shape[-1:] in ((), (1,)) else None for each in operands]
    terms = [
        expansion_of(x) if is_fdata(x) else numbers
        for x, numbers in zip(inputs, steady, strict=True)
    ]
    return with_expansion(found, _expansion_after(ufunc, terms))


def _operand(x: Container, other: Any) -> Floats:
    """Something to combine with the curves `x`, in a shape that broadcasts to theirs."""
    if is_fdata(other):
        if not grids.same_grid(x.t, other.t):
            raise InputError(
                f"The grids differ: {text.grid(x.t, x.t_name)} against "
                f"{text.grid(other.t, other.t_name)}. Restrict both, or evaluate y(x.t)."
            )
        _warn_of_other_labels(x, other.curves)
        other = other.values
    elif isinstance(other, xr.DataArray) and other.dims == ("curve",):
        _warn_of_other_labels(x, other.indexes.get("curve", x.curves))
        other = other.values[:, None]
    values = as_floats(other, "An operand")
    fits = zip(values.shape[::-1], x.values.shape[::-1], strict=False)
    if values.ndim > 2 or any(size not in (1, own) for size, own in fits):
        raise InputError(
            f"The shape {values.shape} does not fit curves of shape {x.values.shape}; give "
            "a number, one curve, as many curves, or a column with one number for each."
        )
    return values


def _warn_of_other_labels(x: Container, labels: pd.Index) -> None:
    """Curves are paired by position. That surprises if the labels are dates, or only reordered."""
    own = x.curves
    if len(labels) != len(own) or labels.equals(own):
        return
    dated = isinstance(own, pd.DatetimeIndex) and isinstance(labels, pd.DatetimeIndex)
    if dated or (own.dtype == labels.dtype and own.dtype.kind == "O" and own.isin(labels).all()):
        first = np.argmax(own != labels)
        warn(
            f"{PAIRED_BY_POSITION}, so {text.label(own[first])} met "
            f"{text.label(labels[first])}. To do that on purpose, use the second's .values; to "
            "pair them by label, choose the same ones with sel(curve=...)."
        )


def _expansion_after(ufunc: np.ufunc, operands: Sequence[Any]) -> Expansion | None:
    """The expansion of a sum or a multiple. An operand is one too, a column of numbers, or None."""
    curves = in_one_basis([each for each in operands if not isinstance(each, np.ndarray)])
    if not curves or (basis := curves[0].basis) is None:
        return None
    scaled = len(curves) == 1 and (
        ufunc in (np.multiply, np.negative) or (ufunc is np.divide and operands[0] is curves[0])
    )
    summed = ufunc in (np.add, np.subtract) and (len(curves) == 2 or curves[0].derivative == 0)
    if not (scaled or summed):
        return None
    unit = basis.constant if summed else 1
    terms = [each.coefficients if isinstance(each, Expansion) else each * unit for each in operands]
    return replace(curves[0], choices={}, coefficients=ufunc(*terms))


def evaluate(x: Container, times: Floats) -> Floats:
    """The curves at other times: from their basis, or else by lines across gaps, not past ends."""
    t, slack = x.t, grids.tolerance(x.t)
    if (outside := (times < t[0] - slack) | (times > t[-1] + slack)).any():
        raise InputError(
            f"t={times[outside][0]:g} lies outside the grid, which has "
            f"{text.grid(t, x.t_name)}; choose times within it."
        )
    if (known := expansion_of(x)) is not None and known.basis is not None:
        return known.at(times)
    return grids.values_at(t, grids.bridge_gaps(t, x.values, hold_ends=False), times)


def integrals(x: Container) -> Floats:
    lengths, weights = periods.occurrences(x).lengths, x.weights * _open(x)
    values = bridged(x)
    _warn_of_gaps(x, lengths * weights > 0)
    return (values * lengths) @ weights


def totals(x: Container) -> Floats:
    counts = periods.occurrences(x).counts * _open(x)
    values = bridged(x)
    _warn_of_gaps(x, counts > 0)
    return (values * counts).sum(1)


def inner_products(x: Container, y: Container) -> xr.DataArray:
    with held_warnings():  # partners are by position, whatever their labels
        product = pointwise(np.multiply, [z.with_values(bridged(z)) for z in (x, y)], {})
    weights = x.weights * _open(x)
    for each in [x] if y is x else [x, y]:
        _warn_of_gaps(each, weights > 0)
    return per_curve(product, product.values @ weights, "inner product")


def _warn_of_gaps(x: Container, counted: Mask) -> None:
    if (gappy := (np.isnan(x.values) & counted).any(1)).any():
        warn(f"The gaps in {name_curves(x, gappy)} were bridged by straight lines.")


def _open(x: Container) -> Mask:
    closed = closed_points(x)
    if (unsaid := closed & (x.weights > 0)).any():
        times = listing(text.time(t, x.t_name) for t in x.t[unsaid])
        warn(f"No curve is observed at {times}, so those points count for nothing.")
    return ~closed


def bridged(x: Container) -> Floats:
    require_observations(x)
    return grids.bridge_gaps(x.t, x.values)


def require_observations(x: Container) -> None:
    if (empty := np.isnan(x.values).all(1)).any():
        raise InputError(
            f"No point is observed in {name_curves(x, empty)}; leave such curves out with "
            "x[~np.isnan(x.values).all(axis=1)]."
        )


def derivative(x: C, order: int) -> C:
    """A derivative of the curves: from their basis, or else by differences."""
    name = _derivative_name(x.name, order)
    if (known := expansion_of(x)) is None or known.basis is None:
        return replaced(x, values=_differences(x, order), name=name)
    known = replace(known, derivative=known.derivative + order)
    if known.derivative > MOST_DERIVATIVES:
        raise InputError(
            f"That would be derivative {known.derivative} of the smoothed curves, which have "
            f"{MOST_DERIVATIVES}; smooth a lower one again."
        )
    values = np.where(np.isnan(x.values), np.nan, known.at(x.t))
    return replaced(x, values=values, name=name, expansion=known)


def _differences(x: Container, order: int) -> Floats:
    seen, slopes = ~np.isnan(x.values), x.values.copy()
    if (lone := seen.sum(1) <= order).any():
        needed = "A slope needs two" if order == 1 else f"Derivative {order} needs {order + 1}"
        raise InputError(f"{needed} points, and {name_curves(x, lone)} has fewer.")
    if seen.all():
        return grids.derivative(x.t, x.values, order)
    for slope, at in zip(slopes, seen, strict=True):
        slope[at] = grids.derivative(x.t[at], slope[at], order)
    return slopes


def _derivative_name(name: str | None, order: int) -> str:
    words, name = (
        ("slope", "second derivative", "third derivative", "fourth derivative"),
        name or "the value",
    )
    if name.startswith("slope of ") and order < MOST_DERIVATIVES:
        name, order = name.removeprefix("slope of "), order + 1
    return f"{words[order - 1]} of {name}"
