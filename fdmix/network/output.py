"""The forecasts of many detectors, as one array, one table, or a file written as they come."""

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

from fdmix.data.container import Clock, with_clock
from fdmix.data.fdata import FData
from fdmix.data.periods import stamped
from fdmix.display import text
from fdmix.errors import InputError, optional
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.memo import Memo
from fdmix.storage.atomic import check_writable, replacing

_ROWS_AT_ONCE = 20_000

Rows = dict[str, Any]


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
    clock: Clock
    points: Floats  # (1 + level, curve, point): the mean, and then the quantiles
    totals: Floats | None  # (1 + level, curve)
    unusual: np.ndarray
    unseen: bool = False  # whether a sum asked for a curve of which it was given nothing
    idle: bool = False  # whether any curve is forecast as an idle one
    dead: bool = False  # as in the network's table; a sum is if any member is

    @property
    def template(self) -> FData:
        x = FData(np.zeros(self.points.shape[1:]), self.t, self.curves, t_name=self.t_name)
        return with_clock(x, self.clock)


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
        stamps = _Stamps()
        for name, one in found:
            for put, totals in writers.items():
                put(_rows(str(name), one, levels, totals, stamps))


def as_frame(
    found: Iterable[tuple[Any, DetectorForecast]], levels: Sequence[float], totals: bool
) -> pd.DataFrame:
    """The table of a file. Where it has stamps, they take the place of `curve` and `t`."""
    stamps = _Stamps()
    frame = _joined([_rows(name, one, levels, totals, stamps) for name, one in found])
    if "time" in frame:
        frame = frame.drop(columns=["curve", "t"], errors="ignore")
        frame.insert(1, "time", frame.pop("time"))
    return frame.infer_objects()


class _Stamps:
    """The stamps of each detector's rows, all in the zone of the first."""

    def __init__(self) -> None:
        self.first: pd.DatetimeIndex | None = None
        self.kept = Memo(16)

    def of(self, one: DetectorForecast) -> tuple[pd.DatetimeIndex, Integers]:
        """The stamps, and the cell of (curve, point) that each has. They are NaT if it has none."""
        key = tuple(one.curves), one.t.tobytes(), one.t_name, one.clock
        return self.kept.get(key, lambda: self._computed(one))

    def _computed(self, one: DetectorForecast) -> tuple[pd.DatetimeIndex, Integers]:
        try:
            times, cells = stamped(one.template)
        except InputError:
            cells = np.arange(one.points[0].size)
            times = pd.DatetimeIndex(np.full(len(cells), "NaT", "M8[us]"))
        self.first = times if self.first is None else self.first
        if times.tz is None or self.first.tz is None:
            times = times.tz_localize(self.first.tz, ambiguous="NaT", nonexistent="NaT")
        return times if times.tz is None else times.tz_convert(self.first.tz), cells


def _rows(
    name: Any, one: DetectorForecast, levels: Sequence[float], totals: bool, stamps: _Stamps
) -> Rows:
    """A row for each real interval, so 23 or 25 hours when the clocks change; or for each curve."""
    times, cells = stamps.of(one)
    curves, points = np.divmod(cells, len(one.t))
    if totals and one.totals is not None:
        curves, starts = np.unique(curves, return_index=True)
        times, values, places = times[starts], one.totals[:, curves], {}
    else:
        values, places = one.points[:, curves, points], {"t": one.t[points]}
    names = np.empty(len(curves), dtype=object)
    names.fill(name)
    rows = {"detector": names, "curve": one.curves.to_numpy()[curves], **places}
    rows |= dict(zip(["mean", *(f"q{level:g}" for level in levels)], values, strict=True))
    rows["unusual"] = one.unusual[curves]
    if stamps.first is not None and not stamps.first.hasnans:
        rows["time"] = times
    return rows | {"dead": np.full(len(curves), one.dead)}


def _joined(parts: list[Rows]) -> pd.DataFrame:
    def column(name: str) -> Any:
        first, *others = each = [rows[name] for rows in parts]
        return first.append(others) if name == "time" else np.concatenate(each)

    return pd.DataFrame({name: column(name) for name in parts[0]})


@contextmanager
def _writer(path: Path) -> Iterator[Callable[[Rows], None]]:
    """A function that takes rows, and writes them to the file in batches."""
    waiting: list[Rows] = []
    with replacing(path) as scratch, ExitStack() as stack:
        parquet: Any = None

        def flush() -> None:
            nonlocal parquet
            frame = _joined(waiting)
            waiting.clear()
            if path.suffix == ".csv":
                words = frame.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"])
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
