"""`read_table`: from a detector's export to curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.data.container import like
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import InputError, check_choice, held_warnings, warn
from fdmix.reading import sources
from fdmix.reading.body import Column, find_body
from fdmix.reading.columns import assign_roles
from fdmix.reading.covariates import attach
from fdmix.reading.readings import as_markers
from fdmix.reading.records import Records, Table
from fdmix.reading.sheets import read_sheet
from fdmix.reading.sources import Paths
from fdmix.reading.stamps import ORDERS


@overload
def read_table(paths: Paths, *, by: Column, **options: Any) -> dict[str, FData]: ...
@overload
def read_table(paths: Paths, *, by: None = None, **options: Any) -> FData: ...
def read_table(  # type: ignore[misc]
    paths: Paths,
    *,
    time: Column | Sequence[Column] | None = None,
    value: Column | None = None,
    covariates: Column | Sequence[Column] | None = None,
    step: str | None = None,
    missing: Any = None,
    by: Column | None = None,
    aggregate: Literal["mean", "sum"] = "mean",
    period: str = "1D",
    stamps: Literal["start", "end"] = "start",
    tz: str | tuple[str, str] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> FData | dict[str, FData]:
    """Read one curve a day from delimited text (compressed or not), xlsx or Parquet.

    A file has one row for each reading, or one row for each curve with the times as headings.
    The encoding, the separator, the header and the forms of dates and numbers are found from the
    input as a whole. Where that leaves a doubt, the error lists the choices and names the option.

    Days follow the clock as written. The hour that spring skips is a gap, repeated stamps are
    averaged, and days with no reading are left out. The input may hold 1 GiB, unpacked, and a
    curve 100,000 points.

    Parameters
    ----------
    paths : path, pattern or list of them
        Several files make one series.
    time : str or (str, str), optional
        The column of timestamps, or those of the date and of the time or hour. Names ignore case
        and spaces, and an integer is a position from 0.
    value : str, optional
        The column of readings, if several hold numbers.
    covariates : list of str, optional
        Columns to attach. Numbers become curves, and text or a 0/1 flag that keeps one value a
        day becomes a category. A day with covariates and no reading is kept.
    step, aggregate, period
        As in `FData.from_series`: ``step="15min", aggregate="sum"`` adds up shorter counts.
    missing : number, str or list, optional
        What stands for no reading, beside blanks and words such as NA and null.
    by : str, optional
        A column that names the detector. The result is then a dict, ready for `fit_network`.
    stamps : {"start", "end"}
        Which end of its interval a stamp marks.
    tz : str or (str, str), optional
        Convert to this time zone first. Stamps without an offset need a pair, (from, to).
    date_order, decimal, encoding, sheet : str, optional
        Settle what the input leaves open.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fdmix as fm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "counts.csv")
    ...     _ = file.write_text("Zeit;Kfz\\n31.05.2024 00:00;1,5\\n31.05.2024 12:00;1.250\\n")
    ...     fm.read_table(file).values.tolist()
    [[1.5, 1250.0]]
    """
    check_choice("stamps", stamps, ("start", "end"))
    for name, given, choices in (("date_order", date_order, ORDERS), ("decimal", decimal, ".,")):
        if given is not None:
            check_choice(name, given, choices)
    times: list[Any] = (
        [] if time is None else list(time) if isinstance(time, list | tuple) else [time]
    )
    if len(times) > 2:
        raise InputError(f"time={time!r} must name one column, or a date and a time of day.")
    extra: list[Any] = [] if covariates is None else np.ravel(np.array(covariates, object)).tolist()
    expected = [name for name in (*times, value, by, *extra) if isinstance(name, str)]
    daily = periods.duration(period, "period") <= periods.DAY

    files = []
    for name, data in sources.contents(sources.find(paths)):
        body = find_body(read_sheet(name, data, encoding, sheet, expected), expected)
        files.append(assign_roles(body, times, value, by, daily, extra))
    table = Table(files, as_markers(missing), decimal)
    names = [name if isinstance(name, str) else files[0].body.names[name] for name in extra]
    columns = {name: table.covariate(position) for position, name in enumerate(names)}

    if table.has_own_grid(stamps == "end"):
        if step is not None or tz is not None or stamps == "end" or not daily:
            raise InputError(
                "step, period, stamps and tz need dated rows with times of day for headings; "
                "leave them out."
            )
        curves = table.on_own_grid(date_order)
        for name, rows in table.groups(1).items():
            curves[name] = curves[name].assign(**{k: each[rows] for k, each in columns.items()})
    else:
        records = table.records(date_order, tz, stamps == "end", period)
        curves = {}
        for name, rows in table.groups(records.per_row).items():
            curves[name] = _cut(name, records, rows, period, step, aggregate)
            if columns:
                own = {k: each[rows // records.per_row] for k, each in columns.items()}
                curves[name] = attach(curves[name], records.times[rows], own, period, step)
    return curves[""] if by is None else curves


def _cut(
    name: str, records: Records, rows: np.ndarray, period: str, step: str | None, how: Any
) -> FData:
    series = pd.Series(records.values[rows], records.times[rows], name=records.name)
    if not name:
        return FData.from_series(series, period, step, aggregate=how)
    if series.count() < 2:  # too little to show a step, which must not stop the other detectors
        grid = FData.from_series(pd.Series(0.0, records.times.unique()), period, step)
        if series.count() == 0:
            return like(grid, np.full((1, len(grid.t)), np.nan), grid.curves[:1], records.name)
        step = step or f"{grid.weights.max() * 3600:.0f}s"
    try:
        with held_warnings() as held:
            curves = FData.from_series(series, period, step, aggregate=how)
    except InputError as error:
        raise InputError(f"Detector {text.label(name)}: {error}") from None
    for warning in held:
        warn(f"Detector {text.label(name)}: {warning}")
    return curves
