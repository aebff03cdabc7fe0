"""What `FData.groupby` returns, and how the results of `map` are put together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import methodcaller
from typing import Any, Generic

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data import calendar
from fdmix.data.container import C, Container, expansion_of, is_fdata, like, with_expansion
from fdmix.data.joining import join
from fdmix.data.variables import ByVariable, across
from fdmix.display import text
from fdmix.errors import InputError, check_range, listing


class Groups(Generic[C]):
    """Curves split into groups, as `FData.groupby` returns them.

    Iterating gives (level, curves) pairs, and ``groups[level]`` gives one group's curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> len(fm.datasets.traffic().groupby("weekday")["Sun"])
    12
    """

    def __init__(self, _x: C, _column: np.ndarray, _name: str) -> None:
        column = pd.Index(_column)
        self._rows = {level: np.flatnonzero(column == level) for level in calendar.in_order(column)}
        self._groups = {level: _x[rows] for level, rows in self._rows.items()}
        self._whole, self._by = _x, _column
        self._levels = pd.Index(self.keys(), name=_name, tupleize_cols=False)

    def __iter__(self) -> Iterator[tuple[Any, C]]:
        return iter(self.items())

    def __len__(self) -> int:
        return len(self._groups)

    def __getitem__(self, level: Any) -> C:
        if level not in self._groups:
            raise InputError(f"There is no group {level!r}; choose from {listing(self._groups)}.")
        return self._groups[level]

    def __repr__(self) -> str:
        return f"<Groups: {listing((f'{text.label(k)} ({len(x)})' for k, x in self), 12)}>"

    def keys(self) -> list[Any]:
        """The levels: weekdays from Monday, and any others sorted.

        Returns
        -------
        list
        """
        return list(self._groups)

    def items(self) -> list[tuple[Any, C]]:
        """Each level with its curves.

        Returns
        -------
        list of (level, FData)
        """
        return list(self._groups.items())

    def map(self, f: Callable[[C], Any]) -> Any:
        """Call a function on each group, and put the results together.

        Parameters
        ----------
        f : callable
            It gets the group's curves.

        Returns
        -------
        FData, xarray.DataArray, pandas.DataFrame or dict
            If `f` gives something for each curve, the results are in the curves' own order. One
            curve, one number or one dict for each group is labelled by its level. Anything else,
            such as a fitted model, comes in a dict by level.

        Examples
        --------
        >>> import fdmix as fm
        >>> days = fm.datasets.traffic().groupby("weekday")
        >>> anomalies = days.map(lambda x: x - x.mean())
        >>> outliers = days.map(fm.FData.outliers)
        >>> len(anomalies), len(outliers), len(days.map(fm.FData.std))
        (84, 84, 7)
        """
        order = np.argsort(np.concatenate(list(self._rows.values())))
        return gathered(f, list(self._groups.values()), self._levels, order)

    def mean(self) -> C:
        """The pointwise mean of each group.

        Returns
        -------
        FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1], [3], [4], [8]]).groupby(list("aabb")).mean().values.ravel()
        array([2., 6.])
        """
        return self._each(lambda x: x.mean())

    def var(self) -> C:
        """The pointwise variance of each group.

        Returns
        -------
        FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1], [3], [4], [8]]).groupby(list("aabb")).var().values.ravel()
        array([2., 8.])
        """
        return self._each(lambda x: x.var())

    def std(self) -> C:
        """The pointwise standard deviation of each group.

        Returns
        -------
        FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1], [3], [4], [8]]).groupby(list("aabb")).std().values.ravel()
        array([1.41421356, 2.82842712])
        """
        return self._each(lambda x: x.std())

    def median(self) -> C:
        """The pointwise median of each group.

        Returns
        -------
        FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1], [3], [4], [8]]).groupby(list("aabb")).median().values.ravel()
        array([2., 6.])
        """
        return self._each(lambda x: x.median())

    def quantile(self, q: float) -> C:
        """A pointwise quantile of each group.

        Parameters
        ----------
        q : float
            From 0 to 1.

        Returns
        -------
        FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1], [3], [4], [8]]).groupby(list("aabb")).quantile(0.25).values.ravel()
        array([1.5, 5. ])
        """
        return self._each(lambda x: x.quantile(check_range("q", q, most=1)))

    def min(self) -> C:
        """The lowest value of each group at each point.

        Returns
        -------
        FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1], [3], [4], [8]]).groupby(list("aabb")).min().values.ravel()
        array([1., 4.])
        """
        return self._each(lambda x: x.min())

    def max(self) -> C:
        """The highest value of each group at each point.

        Returns
        -------
        FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1], [3], [4], [8]]).groupby(list("aabb")).max().values.ravel()
        array([3., 8.])
        """
        return self._each(lambda x: x.max())

    def mean_band(self, level: float = 0.95, *, seed: int | None = 0) -> tuple[C, C]:
        """A simultaneous band for the mean of each group, as in `FData.mean_band`.

        Parameters
        ----------
        level : float
            For each group on its own.
        seed : int
            Draws the bootstrap.

        Returns
        -------
        lower, upper : FData
            A curve for each group.

        Examples
        --------
        >>> import fdmix as fm
        >>> lower, upper = fm.datasets.growth().groupby("sex").mean_band()
        >>> bool(lower.sel(curve="boy")(18).item() > upper.sel(curve="girl")(18).item())
        True
        """
        each = _results(
            methodcaller("mean_band", level, seed=seed), list(self._groups.values()), self._levels
        )
        lower, upper = zip(*each, strict=True)
        return _labelled(lower, self._levels), _labelled(upper, self._levels)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the groups over one another, each in a colour.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        **options
            Those of `FData.plot`, such as ``kind="mean"``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.datasets.growth().groupby("sex").plot(kind="mean")
        """
        whole: Any = self._whole
        named = self._levels.name in (*whole.covariates, "weekday")
        return whole.plot(
            ax,
            by=self._levels.name if named and self._levels.name != "group" else self._by,
            **options,
        )

    def _each(self, statistic: Callable[[Any], C]) -> C:
        return _labelled(
            _results(statistic, list(self._groups.values()), self._levels), self._levels
        )


def gathered(f: Any, parts: Sequence[Any], labels: pd.Index, order: Any = slice(None)) -> Any:
    """`f` of each part. `order` turns the curves of all the parts back into their own order."""
    if not callable(f):
        raise InputError(f"map needs a function, not {f!r:.60}; write map(lambda x: ...).")
    results = _results(f, parts, labels)
    pairs = list(zip(results, parts, strict=True))
    of_one = is_fdata(parts[0])
    if of_one and all(isinstance(r, np.ndarray) and r.size == x.values.size > 1 for r, x in pairs):
        results = [x.with_values(r.reshape(x.values.shape)) for r, x in pairs]
        pairs = list(zip(results, parts, strict=True))
    if all(_curves_of(r) is not None and x.curves.equals(_curves_of(r)) for r, x in pairs):
        if _are_curves(results[0]):
            return across(results, join)[order]
        if isinstance(results[0], xr.DataArray | xr.Dataset):
            return xr.concat(results, "curve", join="outer").isel(curve=order)
        return pd.concat(results).iloc[order]
    if all(_are_curves(r) and len(r) == 1 for r in results):
        return _labelled(results, labels)
    if all(isinstance(r, Mapping | pd.Series) for r in results):
        return pd.DataFrame([dict(r) for r in results], labels)
    if all(isinstance(r, pd.DataFrame) for r in results):
        return pd.concat(results, keys=labels)
    if all(
        np.isscalar(r) or (isinstance(r, np.ndarray | xr.DataArray) and r.size == 1)
        for r in results
    ):
        numbers = [np.asarray(r).item() for r in results]
        return xr.DataArray(numbers, {labels.name: labels}, [labels.name])
    if not labels.is_unique:
        raise InputError("The curves repeat a label, so the results fit no dict; loop over them.")
    return dict(zip(labels, results, strict=True))


def _results(f: Callable[[Any], Any], parts: Sequence[Container], labels: pd.Index) -> list[Any]:
    results = []
    for label, part in zip(labels, parts, strict=True):
        try:
            results.append(f(part))
        except InputError as error:
            raise InputError(f"In {labels.name} {text.label(label)}: {error}") from error
    return results


def _curves_of(result: Any) -> pd.Index | None:
    """The labels of a result that has something for each curve."""
    if _are_curves(result):
        return result.curves
    if isinstance(result, xr.DataArray | xr.Dataset):
        return result.indexes.get("curve")
    return result.index if isinstance(result, pd.DataFrame | pd.Series) else None


def _are_curves(result: Any) -> bool:
    return (is_fdata(result) or isinstance(result, ByVariable)) and hasattr(result, "curves")


def _labelled(curves: Sequence[C], labels: pd.Index) -> C:
    def of_one(own: list[C]) -> C:
        whole = join(own)
        return with_expansion(like(whole, whole.values, labels), expansion_of(whole))

    return across(curves, of_one)
