"""The forecasts of many detectors, as one array or as a file that is written as they come."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.display import text
from fdmix.errors import InputError, optional
from fdmix.numerics.arrays import Floats
from fdmix.storage.atomic import check_writable, replacing

_ROWS_AT_ONCE = 20_000

Rows = dict[str, np.ndarray]


@dataclass(frozen=True)
class Request:
    """What is wanted of a detector's forecast beside its mean: quantiles, and totals."""

    levels: Sequence[float]
    totals: bool
    in_a_sum: bool = False


class DetectorForecast(NamedTuple):
    """One detector's forecast as plain arrays, which are quick to send from a worker."""

    curves: pd.Index
    t: Floats
    t_name: str
    points: Floats  # (1 + level, curve, point): the mean, and then the quantiles
    totals: Floats | None  # (1 + level, curve)
    unusual: np.ndarray
    unseen: bool = False  # whether a sum asked for a curve of which it was given nothing


def as_array(
    found: Mapping[Any, DetectorForecast], levels: Sequence[float], totals: bool
) -> xr.DataArray:
    """One labelled array, which is NaN where a detector lacks a curve or a point of another."""
    first, each = next(iter(found.values())), list(found.values())
    curves = first.curves.append([one.curves for one in each[1:]]).unique()
    if not all(one.curves.equals(first.curves) for one in each):
        curves = first.curves.union(curves)
    t = np.unique(np.concatenate([one.t for one in each]))
    values = np.full((len(first.points), len(each), len(curves), 1 if totals else len(t)), np.nan)
    unusual = np.zeros(values.shape[1:3], dtype=bool)
    for i, one in enumerate(each):
        rows = curves.get_indexer(one.curves)
        columns = np.zeros(1, dtype=int) if totals else np.searchsorted(t, one.t)
        own = one.totals[..., None] if totals and one.totals is not None else one.points
        values[:, i, rows[:, None], columns], unusual[i, rows] = own, one.unusual
    coords = {
        "quantile": [np.nan, *levels],
        "detector": pd.Index(list(found), name="detector", tupleize_cols=False),
        "curve": curves.rename("curve"),
        "t": ("t", t[: values.shape[3]], {"long_name": first.t_name}),
    }
    array = xr.DataArray(values, coords, list(coords), name="total" if totals else "forecast")
    array = array[1:] if levels else array.isel(quantile=0, drop=True)
    array = array.isel(t=0, drop=True) if totals else array
    return array.assign_coords(unusual=(("detector", "curve"), unusual))


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).suffix not in (".csv", ".parquet"):
        raise InputError(f"{path!r:.80} must name a file that ends in .csv or .parquet.")
    check_writable(target := Path(path).expanduser())
    if target.suffix == ".parquet":
        optional("pyarrow.parquet", extra="parquet", purpose=f"Writing {target}")
    return target


def write(
    found: Iterable[tuple[Any, DetectorForecast]],
    levels: Sequence[float],
    targets: Mapping[Path, bool],
) -> None:
    """Write long tables, which appear whole at the end. `targets` say which are for totals."""
    with ExitStack() as stack:
        writers = {stack.enter_context(_writer(path)): totals for path, totals in targets.items()}
        for name, one in found:
            for put, totals in writers.items():
                put(_rows(name, one, levels, totals))


def _rows(name: Any, one: DetectorForecast, levels: Sequence[float], totals: bool) -> Rows:
    values = one.totals if totals and one.totals is not None else one.points
    width = 1 if totals else len(one.t)
    rows = {
        "detector": np.full(len(one.curves) * width, str(name), dtype=object),
        "curve": one.curves.to_numpy().repeat(width),
    }
    if not totals:
        rows["t"] = np.tile(one.t, len(one.curves))
    names = ["mean", *(f"q{level:g}" for level in levels)]
    rows |= {name: each.ravel() for name, each in zip(names, values, strict=True)}
    return rows | {"unusual": one.unusual.repeat(width)}


@contextmanager
def _writer(path: Path) -> Iterator[Callable[[Rows], None]]:
    """A function that takes rows, and writes them to the file in batches."""
    waiting: list[Rows] = []
    with replacing(path) as scratch, ExitStack() as stack:
        parquet: Any = None

        def flush() -> None:
            nonlocal parquet
            frame = pd.DataFrame({k: np.concatenate([r[k] for r in waiting]) for k in waiting[0]})
            waiting.clear()
            if path.suffix == ".csv":
                words = frame.select_dtypes(exclude=["number", "bool", "datetime"])
                frame[words.columns] = words.map(text.inert)
                frame.to_csv(scratch, mode="a", header=not scratch.exists(), index=False)
                return
            import pyarrow.parquet

            table = pyarrow.Table.from_pandas(frame, preserve_index=False)
            if parquet is None:
                parquet = stack.enter_context(pyarrow.parquet.ParquetWriter(scratch, table.schema))
            parquet.write_table(table.cast(parquet.schema))

        def put(rows: Rows) -> None:
            waiting.append(rows)
            if len(waiting) * len(rows["mean"]) >= _ROWS_AT_ONCE:
                flush()

        yield put
        if waiting:
            flush()
