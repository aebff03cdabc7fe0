"""What smoothed curves remember: how they were smoothed, and their coefficients in a basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.bases import Basis, same_basis


@dataclass(frozen=True, eq=False)
class Expansion:
    method: str  # in words
    choices: Mapping[str, Floats]  # for each curve; a mean or a sum of curves has none
    basis: Basis | None = None  # a kernel smoother has neither this nor coefficients
    coefficients: Any = None  # (curve, function)
    derivative: int = 0

    def at(self, t: Floats) -> Floats:
        assert self.basis is not None
        return self.basis.evaluate(self.coefficients, t, self.derivative)

    def __getitem__(self, rows: Integers) -> Expansion:
        choices = {name: column[rows] for name, column in self.choices.items()}
        coefficients = None if self.basis is None else self.coefficients[rows]
        return replace(self, choices=choices, coefficients=coefficients)

    def mean(self) -> Expansion | None:
        if self.basis is None:
            return None
        return replace(self, choices={}, coefficients=self.coefficients.mean(0, keepdims=True))


def joined(parts: Sequence[Expansion | None]) -> Expansion | None:
    """The curves of all, if they were smoothed alike."""
    if not (alike := _alike(parts)) or len({each.method for each in alike}) > 1:
        return None
    names = [name for name in alike[0].choices if all(name in each.choices for each in alike)]
    choices = {name: np.concatenate([each.choices[name] for each in alike]) for name in names}
    rows = None if alike[0].basis is None else np.vstack([each.coefficients for each in alike])
    return replace(alike[0], choices=choices, coefficients=rows)


def after(ufunc: np.ufunc, operands: Sequence[Any]) -> Expansion | None:
    """That of a sum or a multiple. An operand is an expansion, a column of numbers, or None."""
    curves = _alike([each for each in operands if not isinstance(each, np.ndarray)])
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


def _alike(parts: Sequence[Expansion | None]) -> list[Expansion]:
    """All of them, if they share their basis and their derivative; otherwise none."""
    known = [each for each in parts if each is not None]
    if len(known) < len(parts):
        return []
    first = known[0]
    for each in known[1:]:
        shared = each.basis is first.basis or same_basis(each.basis, first.basis)
        if not shared or each.derivative != first.derivative:
            return []
    return known
