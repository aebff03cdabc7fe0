"""What an `FData` holds, and the functions that read it, change it and label results by it.

Nothing is changed in place: a function such as `with_clock` gives new curves.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data import calendar, validation, zones
from fdmix.data.validation import as_covariate
from fdmix.data.variables import ByVariable
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers, Mask, never_observed
from fdmix.numerics.bases import Basis, same_basis

C = TypeVar("C", bound="Container")


@dataclass(frozen=True, eq=False)
class Expansion:
    """How curves were smoothed, and their coefficients if that was in a basis."""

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


def in_one_basis(parts: Sequence[Expansion | None]) -> list[Expansion]:
    """The expansions, if all share their basis and their derivative; otherwise none."""
    known = [each for each in parts if each is not None]
    if len(known) < len(parts):
        return []
    first = known[0]
    for each in known[1:]:
        shared = each.basis is first.basis or same_basis(each.basis, first.basis)
        if not shared or each.derivative != first.derivative:
            return []
    return known


class Clock(NamedTuple):
    """The time zone and the months in a curve, which give the points their stamps again."""

    zone: str | None = None
    months: int = 0  # in a curve, if the curves are calendar months and so differ in length

    def as_attrs(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value}

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Clock:
        return cls(attrs.get("zone"), int(attrs.get("months", 0)))


class Parts(NamedTuple):
    """The contents of an `FData`.

    They are those of a `DataArray` over (curve, t), kept unwrapped because building one takes
    longer than a forecast does. `as_array` puts them together.
    """

    values: Floats
    t: Floats
    weights: Floats
    curves: pd.Index
    name: str | None
    t_name: str
    covariates: Mapping[str, np.ndarray] = {}
    functions: Mapping[str, Any] = {}  # the covariates that are curves, each on a grid of its own
    expansion: Expansion | None = None  # of smoothed curves
    clock: Clock = Clock()


class Container(Protocol):
    """An `FData`, as the files that its methods call know it: they cannot import the class."""

    _parts: Parts

    @property
    def values(self) -> Floats: ...
    @property
    def t(self) -> Floats: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def curves(self) -> pd.Index: ...
    @property
    def name(self) -> str | None: ...
    @property
    def t_name(self) -> str: ...
    def __len__(self) -> int: ...
    def __getitem__(self, key: Any) -> Self: ...
    def with_values(self, values: ArrayLike) -> Self: ...


def is_fdata(x: object) -> bool:
    return isinstance(getattr(x, "_parts", None), Parts)


def from_parts(cls: type[C], **parts: Any) -> C:
    """Curves from parts that were checked before they were saved."""
    x = object.__new__(cls)
    x._parts = Parts(**parts)
    return x


def replaced(x: C, **parts: Any) -> C:
    """The curves with some other parts, unchecked. New values lose the expansion of the old."""
    if "values" in parts:
        parts.setdefault("expansion", None)
    new = object.__new__(type(x))
    new._parts = x._parts._replace(**parts)
    return new


def like(x: C, values: Floats, labels: Any, name: str | None = None) -> C:
    """Other curves on the grid of `x`."""
    curves = pd.Index(labels, name="curve")
    return replaced(
        x, values=values, curves=curves, covariates={}, functions={}, name=name or x.name
    )


def on_grid_of(x: C, other: Container, values: Floats) -> C:
    """The curves of `x`, with other values on the grid of `other`."""
    grid = {"t": other._parts.t, "weights": other._parts.weights, "t_name": other.t_name}
    return replaced(x, values=values, name=other.name, clock=common_clock([other, x]), **grid)


def renamed(x: C, name: str) -> C:
    return replaced(x, name=name)


def blanked(x: C) -> C:
    """The labels and covariates of the curves, without their readings."""
    return replaced(x, values=np.full(x._parts.values.shape, np.nan))


def at_points(x: C, points: slice | Integers) -> C:
    """Part of the grid, by position."""
    grid = {"t": x.t[points], "weights": x.weights[points]}
    return replaced(x, values=x.values[:, points], expansion=x._parts.expansion, **grid)


def expansion_of(x: Container) -> Expansion | None:
    return x._parts.expansion


def with_expansion(x: C, expansion: Expansion | None) -> C:
    """The curves with this expansion, which must give their values wherever they have any."""
    return replaced(x, expansion=expansion)


def clock_of(x: Container) -> Clock:
    return x._parts.clock


def with_clock(x: C, clock: Clock) -> C:
    return replaced(x, clock=clock)


def common_clock(parts: Sequence[Container]) -> Clock:
    clocks = {part._parts.clock for part in parts}
    if len(clocks) == 1:
        return clocks.pop()
    zone = zones.common_zone([(part._parts.curves, part._parts.clock.zone) for part in parts])
    return Clock(zone, max(clock.months for clock in clocks))


def closed_points(x: Container) -> Mask:
    """The points that stand for no time, or that plainly are never observed."""
    return (x.weights == 0) | never_observed(x.values)


def attached(x: Container) -> Mapping[str, np.ndarray]:
    """The covariates, without the cost of a data frame."""
    return x._parts.covariates


def attached_curves(x: Container) -> Mapping[str, Any]:
    """The covariates that are curves."""
    return x._parts.functions


def with_covariates(x: C, columns: Mapping[str, np.ndarray], functions: Mapping[str, Any]) -> C:
    """The same curves with these covariates, which have been checked, in place of their own."""
    return replaced(x, covariates=dict(columns), functions=dict(functions))


def sampled(y: Container, t: Floats) -> Floats:
    """A covariate on another grid. Its ends hold for one step, and beyond that it is NaN."""
    if (columns := grids.locate(y.t, t)) is not None:
        return y.values[:, columns]
    step, slack = grids.step_weights(y.t), grids.tolerance(y.t)
    near = (t > y.t[0] - step[0] + slack) & (t < y.t[-1] + step[-1] - slack)
    return np.where(near, grids.values_at(y.t, y.values, t), np.nan)


def as_functional_covariate(name: str, y: C, x: Container) -> C:
    """`y` for the curves of `x` and on its grid, with any of its own points that lie beyond."""
    validation.check_covariate_name(name)
    rows = np.arange(len(x))
    if not y.curves.equals(x.curves):
        rows = y.curves.get_indexer(x.curves) if y.curves.is_unique else np.full(len(x), -1)
    if (absent := rows < 0).all():
        raise InputError(
            f"{name} must have one curve for each label, such as {text.label(x.curves[0])}, and "
            f"has {listing(map(text.label, y.curves), 3)}; label it as the curves are, each once."
        )
    if absent.any():
        warn(f"{name} has no curve for {listing(map(text.label, x.curves[absent]))}: it is a gap.")
    step, slack = grids.step_weights(x.t), grids.tolerance(x.t)
    before, after = y.t <= x.t[0] - step[0] + slack, y.t >= x.t[-1] + step[-1] - slack
    if len(x.t) == 1:
        before, after = y.t < x.t[0] - slack, y.t > x.t[0] + slack
    t = np.r_[y.t[before], x.t, y.t[after]]
    weights = np.r_[y.weights[before], x.weights, y.weights[after]]
    values = np.where(absent[:, None], np.nan, sampled(y, t)[rows])
    return replaced(
        like(y, values, x.curves, y.name or name),
        t=t,
        weights=weights,
        t_name=x.t_name,
        clock=x._parts.clock,
    )


def weekday_numbers_of(x: Container) -> Integers | None:
    """Monday is 0. Curves without dates for labels have none."""
    days = calendar.days_of(x._parts.curves)
    return None if days is None else calendar.weekday_numbers(days)


def columns_of(x: Container) -> dict[str, np.ndarray]:
    """The covariates, and the weekday of dated curves."""
    days = calendar.days_of(x._parts.curves)
    return {**({} if days is None else {"weekday": calendar.weekdays(days)}), **attached(x)}


def column_of(x: Container, by: Any) -> np.ndarray:
    """One value for each curve: a covariate or "weekday" by name, or the values themselves."""
    if not isinstance(by, str):
        return _complete("The grouping", as_covariate("The grouping", by, x.curves), x)
    known = columns_of(x)
    if by in attached_curves(x):
        raise InputError(f"The covariate {by!r} is curves, and one value for each is needed here.")
    if by not in known:
        names = listing(map(repr, [*known, *attached_curves(x)]))
        if by == "weekday":
            remedy = "label them by date to give them one"
        else:
            remedy = "attach it with assign"
        only = f", only {names}" if names else ""
        raise InputError(f"The curves have no covariate {by!r}{only}; {remedy}.")
    return _complete(by, known[by], x)


def _complete(name: str, column: np.ndarray, x: Container) -> np.ndarray:
    if column.dtype.kind == "f" and (gaps := np.isnan(column)).any():
        label = text.label(x.curves[gaps.argmax()])
        raise InputError(f"{name} is missing for curve {label}; give it a value, or leave it out.")
    return column


def t_coordinate(x: Container, dim: str, times: Floats | None = None) -> xr.Variable:
    """The grid, or other times, as a dimension of a result."""
    return xr.Variable(dim, x.t if times is None else times, {"long_name": x.t_name})


def as_array(x: Container) -> xr.DataArray:
    """The curves as a `DataArray` that shares their values."""
    coords = {"curve": x.curves, "t": t_coordinate(x, "t"), "weight": ("t", x.weights)}
    coords |= {name: ("curve", column) for name, column in attached(x).items()}
    coords |= {name: (("curve", "t"), sampled(y, x.t)) for name, y in attached_curves(x).items()}
    return xr.DataArray(x.values, coords, ("curve", "t"), x.name, x._parts.clock.as_attrs())


def per_curve(x: Any, values: np.ndarray, name: str, **others: Any) -> xr.DataArray:
    """Label a result whose first dimension is the curves of `x`."""
    coords = {"curve": x.curves, **others}
    return xr.DataArray(np.array(values), coords, dims=list(coords), name=name)


def per_pair(x: Container, values: Floats, name: str) -> xr.DataArray:
    """Label a function of two times, s and t, on the grid of `x`."""
    coords = {"s": t_coordinate(x, "s"), "t": t_coordinate(x, "t")}
    return xr.DataArray(values, coords, dims=("s", "t"), name=name)


def size_of(x: Any) -> str:
    if isinstance(x, ByVariable):
        return f"{text.count(len(x.items()[0][1]), 'curve')} of {listing(x.keys())}"
    return f"{text.count(len(x), 'curve')}, {text.grid(x.t, x.t_name)}"


def name_curves(x: Any, rows: Any) -> str:
    chosen = x.curves[rows]
    return f"{'curves' if len(chosen) > 1 else 'curve'} {listing(map(text.label, chosen))}"


def is_named(x: Container) -> bool:
    """Whether the values have a name that is worth printing. A file's heading is often "value"."""
    return x.name not in (None, "value")
