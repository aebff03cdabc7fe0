"""`FDataset`: several variables of the same curves."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from fdmix.data import groups, report
from fdmix.data.container import column_of, is_named, renamed
from fdmix.data.fdata import FData, Piped, check_curves, projection
from fdmix.data.groups import Groups
from fdmix.data.joining import matched
from fdmix.data.variables import ByVariable, each_of, split_argument
from fdmix.display import axes
from fdmix.display.summary import Card, Printable, Summary, merged
from fdmix.errors import InputError, listing, what_is
from fdmix.numerics.arrays import Mask, empty_rows
from fdmix.numerics.grids import same_grid


def for_each(member: Any) -> Any:
    """A method or a property of one variable's part, as that of all. See `combined`."""
    if isinstance(member, property):
        return property(for_each(member.fget), doc=member.__doc__)

    def method(self: Any, *arguments: Any, **options: Any) -> Any:
        def call(name: str, part: Any) -> Any:
            own = functools.partial(split_argument, name=name, names=self.keys())
            return member(part, *map(own, arguments), **{k: own(v) for k, v in options.items()})

        return combined(each_of(self, call))

    functools.update_wrapper(method, member)
    returns = (
        "Returns\n-------\nFDataset, xarray.Dataset or pandas.DataFrame\n    That of each "
        "variable. Any argument may be a dict by variable.\n"
    )
    method.__doc__ = re.sub(r"Returns\n-+\n(.+\n?)+", returns, inspect.getdoc(member) or "")
    return method


def combined(results: dict[str, Any]) -> Any:
    """One result from that of each variable."""
    first = next(iter(results.values()))
    if isinstance(first, FData):
        return FDataset(results)
    if isinstance(first, tuple):
        return tuple(
            combined({name: each[i] for name, each in results.items()}) for i in range(len(first))
        )
    if isinstance(first, xr.DataArray):
        bare = (each.reset_coords(drop=True) for each in results.values())
        return xr.Dataset(dict(zip(results, xr.align(*bare, join="outer"), strict=True)))
    if isinstance(first, pd.DataFrame):
        return pd.concat(results, names=["variable"]).__finalize__(first)
    return results


class FDataset(ByVariable[FData], NDArrayOperatorsMixin, Piped, Printable):
    """Several variables of the same curves, such as a road's flow and speed. It never changes.

    It is to `FData` what xarray's `Dataset` is to `DataArray`. ``x["flow"]`` gives one variable,
    and a list of names gives some. Positions, slices and masks choose curves, as `len` counts and
    iteration gives them. Arithmetic and the methods of `FData` act on each variable.

    `FPCA`, `SubspaceClusters`, `ForwardTest`, `MixturePrediction` and `backtest` analyse the
    variables jointly.

    Parameters
    ----------
    variables : mapping of str to FData, or xarray.Dataset
        Each has its own grid, unit and gaps. They are matched by label, and one that lacks a curve
        has a gap there. A covariate of any becomes that of all.

    Examples
    --------
    >>> import fdmix as fm
    >>> height = fm.datasets.growth()
    >>> children = fm.FDataset({"height": height, "velocity": height.derivative()})
    >>> children.sel(sex="girl").restrict(fm.S(3))["velocity"].values.shape
    (54, 5)
    """

    __pandas_priority__ = 5000

    def __init__(self, variables: Mapping[str, FData] | xr.Dataset) -> None:
        if isinstance(variables, xr.Dataset):
            variables = _from_xarray(variables)
        if not isinstance(variables, Mapping | FDataset):
            raise InputError(
                f'FDataset needs a dict such as {{"flow": x, "speed": y}}, not '
                f"{what_is(variables)}."
            )
        if not variables.keys() or not all(isinstance(k, str) and k for k, _ in variables.items()):
            raise InputError("An FDataset needs at least one variable, each with text for a name.")
        checked = {str(name): check_curves(x, repr(name)) for name, x in variables.items()}
        self._variables = matched(
            {name: x if is_named(x) else renamed(x, name) for name, x in checked.items()}
        )

    def items(self) -> list[tuple[str, FData]]:
        """Each variable's name and its curves.

        Returns
        -------
        list of (str, FData)
        """
        return list(self._variables.items())

    @property
    def _first(self) -> FData:
        return self.items()[0][1]

    @property
    def curves(self) -> pd.Index:
        """The curves' labels."""
        return self._first.curves

    @property
    def covariates(self) -> pd.DataFrame:
        """What `assign` attached, with one row for each curve."""
        return self._first.covariates

    def covariate(self, name: str) -> Any:
        """One covariate, as in `FData.covariate`.

        Parameters
        ----------
        name : str
            As it was given to `assign`.

        Returns
        -------
        xarray.DataArray or FData
        """
        return self._first.covariate(name)

    def __len__(self) -> int:
        return len(self._first)

    def __iter__(self) -> Iterator[FDataset]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        """Choose variables by name; or curves by position, slice or mask."""
        if isinstance(key, str):
            return super().__getitem__(key)
        if isinstance(key, list) and key and all(isinstance(each, str) for each in key):
            return FDataset({name: self[name] for name in key})
        return FDataset({name: x[key] for name, x in self.items()})

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        raise InputError(
            f"An FDataset is no array; choose a variable, as in x[{self.keys()[0]!r}]."
        )

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if options.get("out", (None,))[0] is self:  # `x += 1` gets a new object
            del options["out"]

        def apply(name: str, _: FData) -> Any:
            own = (split_argument(each, name, self.keys()) for each in inputs)
            return getattr(ufunc, method)(*own, **options)

        for other in inputs:
            if isinstance(other, FDataset) and (odd := set(other.keys()) ^ set(self.keys())):
                raise InputError(f"Only one side has {listing(sorted(odd))}; choose the same ones.")
        return combined(each_of(self, apply))

    sel = for_each(FData.sel)
    restrict = for_each(FData.restrict)
    smooth = for_each(FData.smooth)
    derivative = for_each(FData.derivative)
    integrate = for_each(FData.integrate)
    total = for_each(FData.total)
    peak = for_each(FData.peak)
    mean = for_each(FData.mean)
    mean_band = for_each(FData.mean_band)
    var = for_each(FData.var)
    std = for_each(FData.std)
    median = for_each(FData.median)
    quantile = for_each(FData.quantile)
    min = for_each(FData.min)
    max = for_each(FData.max)

    def assign(self, **covariates: Any) -> FDataset:
        """Attach covariates to every variable, as in `FData.assign`.

        Parameters
        ----------
        **covariates
            By name. A function is given the dataset.

        Returns
        -------
        FDataset

        Examples
        --------
        >>> import fdmix as fm
        >>> pair = fm.FDataset({"a": fm.FData([[1, 2], [3, 4]]), "b": fm.FData([[5], [6]])})
        >>> len(pair.assign(site=["north", "south"]).sel(site="south")["b"])
        1
        """
        found = self
        for key, given in covariates.items():
            if callable(given) and not isinstance(given, FData):
                given = given(found)
            if isinstance(given, FDataset):
                raise InputError(f"{key} is an FDataset; attach one of its variables at a time.")
            found = FDataset(each_of(found, lambda _, x, new={key: given}: x.assign(**new)))  # type: ignore[misc]
        return found

    def groupby(self, by: str | ArrayLike) -> Groups[Any]:
        """Split the curves, as in `FData.groupby`.

        Parameters
        ----------
        by : str or array_like
            "weekday", a covariate's name, or one value for each curve.

        Returns
        -------
        Groups
            Each is an `FDataset`.

        Examples
        --------
        >>> import fdmix as fm
        >>> height = fm.datasets.growth()
        >>> len(fm.FDataset({"cm": height, "slope": height.derivative()}).groupby("sex").mean())
        2
        """
        x: Any = self
        return Groups(x, column_of(self._first, by), by if isinstance(by, str) else "group")

    def map(self, f: Callable[[FDataset], Any]) -> Any:
        """Call a function on each curve, as in `FData.map`.

        Parameters
        ----------
        f : callable
            It gets an `FDataset` of one curve.

        Returns
        -------
        FDataset, FData, xarray.DataArray, pandas.DataFrame or dict
        """
        return groups.gathered(f, list(self), self.curves)

    def project(self, subspace: Any) -> FDataset:
        """Each curve's projection on a joint `FPCA`. One variable fills the gaps of another.

        Parameters
        ----------
        subspace : FPCA
            Of the same variables.

        Returns
        -------
        FDataset
        """
        found: Any = projection(subspace, self)
        return found

    def to_frame(self) -> pd.DataFrame:
        """A long table with the columns `curve`, `t`, each variable, and the covariates.

        Returns
        -------
        pandas.DataFrame
            With a row for each time that any variable has.
        """
        if taken := {"curve", "t"} & set(self.keys()):
            raise InputError(f"A table has a column {taken.pop()!r} already; rename that variable.")
        tables = [
            x.to_frame().set_index([np.arange(len(x)).repeat(len(x.t)), "t"])
            for _, x in self.items()
        ]
        values = [
            table.pop("value").rename(name) for name, table in zip(self.keys(), tables, strict=True)
        ]
        shared = pd.concat(tables)
        shared = shared[~shared.index.duplicated()].sort_index()
        whole = pd.concat([shared, *values], axis=1).reset_index("t").reset_index(drop=True)
        return whole[["curve", "t", *self.keys(), *shared.columns[1:]]]

    def to_xarray(self) -> xr.Dataset:
        """A copy as a `Dataset`. If the grids differ, each variable has a dimension `t_NAME`.

        Returns
        -------
        xarray.Dataset

        Examples
        --------
        >>> import fdmix as fm
        >>> pair = fm.FDataset({"a": fm.FData([[1, 2]]), "b": fm.FData([[3, 4, 5]])})
        >>> dict(pair.to_xarray().sizes)
        {'curve': 1, 't_a': 2, 't_b': 3}
        """
        first, arrays = self._first, {name: x.to_xarray() for name, x in self.items()}
        if not all(_on_one_grid(first, x) for _, x in self.items()):
            arrays = {name: _with_own_axis(array, name) for name, array in arrays.items()}
        if taken := {k for each in arrays.values() for k in each.coords} & set(arrays):
            raise InputError(f"{listing(taken)} is the name of a coordinate; rename that variable.")
        coords = {k: v.variable for each in arrays.values() for k, v in each.coords.items()}
        named = {
            name: (array.dims, array.values, array.attrs | {"long_name": array.name})
            for name, array in arrays.items()
        }
        return xr.Dataset(named, coords)

    @classmethod
    def from_xarray(cls, dataset: xr.Dataset) -> FDataset:
        """Build from a `Dataset` whose variables lie along `curve` and one other dimension.

        Parameters
        ----------
        dataset : xarray.Dataset
            As `to_xarray` gives. Its other coordinates become covariates.

        Returns
        -------
        FDataset
        """
        if not isinstance(dataset, xr.Dataset):
            raise InputError(f"from_xarray needs an xarray.Dataset, not {what_is(dataset)}.")
        return cls(dataset)

    def _card(self) -> Card:
        return report.card_of_several(dict(self.items()))

    def summary(self) -> Summary:
        """The size, the gaps and the spread of each variable, and the levels of the covariates.

        Returns
        -------
        Summary
        """
        each = {name: x.summary() for name, x in self.items()}
        return merged(self._card().title.replace("FDataset", "Functional data"), each)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw each variable in a panel of its own.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            One for each variable.
        **options
            Those of `FData.plot`.

        Returns
        -------
        array of matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> height = fm.datasets.growth()
        >>> fm.FDataset({"height": height, "velocity": height.derivative()}).plot(by="sex").shape
        (2,)
        """
        return plot_each(self, ax, options)


def plot_each(parts: Any, ax: Any, options: Mapping[str, Any]) -> Any:
    """The plot of each variable's part, one below another."""
    names = parts.keys()

    def draw(name: str, panel: Any) -> None:
        parts[name].plot(panel, **{k: split_argument(v, name, names) for k, v in options.items()})

    return axes.panels_by_variable(ax, names, draw)


def variables_of(x: Any) -> dict[str, Any]:
    """The variables of curves or of a forecast, by name. A lone one has an empty name."""
    return dict(x.items()) if isinstance(x, ByVariable) else {"": x}


def each_variable(x: Any, f: Callable[[FData], FData]) -> Any:
    return FDataset(each_of(x, lambda _, own: f(own))) if isinstance(x, FDataset) else f(x)


def have_readings(x: FData | FDataset) -> Mask:
    """For each curve, whether any variable observes it."""
    return ~np.all([empty_rows(own.values) for own in variables_of(x).values()], axis=0)


def first_variable(x: Any) -> Any:
    """The first variable, which has the labels and the covariates of all."""
    return next(iter(variables_of(x).values()))


def check_variables(x: Any, known: FDataset, name: str) -> FDataset:
    """New curves must have just the variables of a model's, and get their order."""
    names = known.keys()
    if not isinstance(x, FDataset):
        raise InputError(
            f"{name} must be an FDataset of {listing(map(repr, names))}, not {what_is(x)}. For a "
            "variable of which nothing is seen, give curves of only NaN."
        )
    if lacking := [each for each in names if each not in x]:
        raise InputError(
            f"{name} lacks {listing(map(repr, lacking))}. If nothing of it is seen, give curves of "
            "only NaN, such as x * np.nan."
        )
    if others := [each for each, _ in x.items() if each not in known]:
        raise InputError(
            f"The model was fitted without {listing(map(repr, others))}; give x[{names!r}]."
        )
    return x if x.keys() == names else x[names]


def _on_one_grid(a: FData, b: FData) -> bool:
    return same_grid(a.t, b.t) and a.t_name == b.t_name and np.array_equal(a.weights, b.weights)


def _with_own_axis(array: xr.DataArray, name: str) -> xr.DataArray:
    """Whatever lies along the grid gets the variable's name at its end."""
    return array.rename({k: f"{k}_{name}" for k, v in array.coords.items() if "t" in v.dims})


def _from_xarray(dataset: xr.Dataset) -> dict[str, FData]:
    def one(name: str, array: xr.DataArray) -> FData:
        others = [dim for dim in array.dims if dim != "curve"]
        if len(others) != 1:
            raise InputError(
                f"It lies along {listing(array.dims)}, and needs 'curve' and one dimension of "
                "time; rename them, or make it a coordinate with set_coords."
            )
        own = {
            k: str(k).removesuffix(f"_{name}") for k in array.coords if others[0] in array[k].dims
        }
        array = array.rename(own | {others[0]: "t"})
        return FData.from_xarray(array.rename(array.attrs.get("long_name", name)))

    return each_of({str(name): array for name, array in dataset.data_vars.items()}, one)
