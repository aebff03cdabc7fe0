"""`read_table`: from a detector's export to curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.variables import each_of
from fdmix.errors import InputError, check_choice, check_count
from fdmix.reading import delimited, sources, tables, typed
from fdmix.reading.body import Body, find_body
from fdmix.reading.cells import Column
from fdmix.reading.columns import Asked, assign_roles
from fdmix.reading.curves import curves_of, decisions
from fdmix.reading.doubts import all_at_once
from fdmix.reading.readings import as_markers
from fdmix.reading.records import Spelling, Table
from fdmix.reading.sheets import Sheet
from fdmix.reading.sources import Source
from fdmix.reading.stamps import ORDERS
from fdmix.reading.timing import TimeOptions

Columns = Column | Sequence[Column]


def read_table(
    paths: Source,
    *,
    time: Columns | None = None,
    value: Columns | None = None,
    covariates: Columns | None = None,
    step: str | None = None,
    missing: Any = None,
    by: Columns | None = None,
    aggregate: Literal["mean", "sum"] = "mean",
    period: str = "1D",
    origin: str | None = None,
    stamps: Literal["start", "end"] | None = None,
    tz: str | tuple[str, str] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    table: Column | None = None,
    year: int | None = None,
    cumulative: bool | None = None,
    verbose: bool = False,
) -> Any:
    """Read one curve a day from delimited text (compressed or not), xlsx, Parquet or a frame.

    A file has one row for each reading, or one row for each curve with the times as headings.
    The encoding, the separator, the header and the forms of dates and numbers are found from the
    input as a whole. Where that leaves a doubt, one error names all the options, and a call.

    Days follow the clock as written. The hour that spring skips is a gap, repeated stamps are
    averaged, and days with no reading are left out. The curves remember the zone of `tz`, or one
    that has the offsets written. The input may hold 256 MiB, unpacked, and
    a curve 100,000 points.

    Parameters
    ----------
    paths : path, pattern, list of them, open file or pandas.DataFrame
        Several files make one series.
    time : str or list of str, optional
        The column of timestamps, or all those of the date and the time, such as the year, month,
        day and hour. Names ignore case and spaces, and an integer is a position from 0.
    value : str or list of str, optional
        The column of readings, if several hold numbers; or the stem of numbered columns. A list
        gives an `FDataset` with a variable for each.
    covariates : list of str, optional
        Columns to attach. Numbers become curves, and text or a 0/1 flag that keeps one value a
        day becomes a category. A day with covariates and no reading is kept.
    step, aggregate, period, origin
        As in `FData.from_series`: ``step="15min", aggregate="sum"`` adds up shorter counts.
    missing : number, str or list, optional
        What stands for no reading, beside blanks and words such as NA and null.
    by : str or list of str, optional
        The columns that name the detector. The result is then a dict, ready for `fit_network`.
    stamps : {"start", "end"}, optional
        Which end of its interval a stamp marks. By default the start, unless the input shows
        otherwise, which a warning then says.
    tz : str or (str, str), optional
        Convert to this time zone first. Stamps without an offset need a pair, (from, to).
    date_order, decimal, encoding, sheet : str, optional
        Settle what the input leaves open.
    table : str or int, optional
        Which to read, if a file holds several tables or channels. ``by="table"`` reads them all.
    year : int, optional
        That of the earliest row, if the dates have none. It replaces any that they have.
    cumulative : bool, optional
        Whether the readings are a meter's running total. If so, the curves hold the use in each
        interval. By default they are kept, with a warning if they look like one.
    verbose : bool
        Print what was decided: the columns, the form of the times, the step and the convention.

    Returns
    -------
    FData or FDataset, or with `by` a dict of them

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
    defaults = read_table.__kwdefaults__ or {}
    options = {name: given for name, given in locals().items() if name in defaults}
    _check(SimpleNamespace(**options))
    opened = _Opened(paths)
    return all_at_once(
        lambda tried: _read(opened, SimpleNamespace(**tried)), paths, options, defaults
    )


def _check(options: SimpleNamespace) -> None:
    for name, choices in (
        ("stamps", ("start", "end")),
        ("date_order", ORDERS),
        ("decimal", ".,"),
        ("aggregate", ("mean", "sum")),
    ):
        if getattr(options, name) is not None:
            check_choice(name, getattr(options, name), choices)
    if options.cumulative not in (True, False, None):
        raise InputError(f"cumulative={options.cumulative!r} must be True or False.")
    if options.year is not None:
        check_count("year", options.year, 1000, 9998)
    if len(_as_list(options.time)) > 6:
        raise InputError(
            f"time={options.time!r} must name at most six columns, from year to second."
        )


class _Opened:
    """The input, which is parsed only once however often it is tried."""

    def __init__(self, paths: Source) -> None:
        self._contents: list[tuple[str, Any]] = list(sources.inputs(paths))

    def sheets(self, options: SimpleNamespace, expected: Sequence[str]) -> list[Sheet]:
        for i, (name, data) in enumerate(self._contents):
            if not isinstance(data, Sheet):
                self._contents[i] = (
                    name,
                    sheet_of(name, data, options.encoding, options.sheet, expected),
                )
        return [sheet for _, sheet in self._contents]


def _read(opened: _Opened, options: SimpleNamespace) -> Any:
    time, by, value = _as_list(options.time), _as_list(options.by), _as_list(options.value)
    others = [*value, *by, *_as_list(options.covariates)]
    sheets = opened.sheets(options, [name for name in (*time, *others) if isinstance(name, str)])
    apart = [name for name in by if tables.is_meant(name, sheets)]
    by, others = ([name for name in each if name not in apart] for each in (by, others))
    asked = Asked(time, None, by, _as_list(options.covariates), value)
    found: dict[str, Any] = {}
    for table, own in tables.chosen(sheets, time, others, options.table, apart=bool(apart)).items():
        curves = _of_table([find_body(sheet, time, others) for sheet in own], asked, options)
        found |= {" / ".join(filter(None, [table, name])): x for name, x in curves.items()}
    return found if by or apart else found[""]


def _of_table(bodies: list[Body], asked: Asked, options: SimpleNamespace) -> dict[str, Any]:
    spelling = Spelling(
        as_markers(options.missing), options.decimal, options.date_order, options.year
    )
    timing = TimeOptions(
        **{field.name: getattr(options, field.name) for field in fields(TimeOptions)}
    )
    daily = periods.duration(timing.period, "period") <= periods.DAY
    width = None if timing.step is None else periods.duration(timing.step, "step")

    def read(column: Column | None) -> dict[str, FData]:
        own = replace(asked, value=column)
        table = Table([assign_roles(body, own, daily) for body in bodies], spelling, width)
        covariates = {
            _name_of(each, "covariates", bodies[0]): table.covariate(i)
            for i, each in enumerate(asked.covariates)
        }
        curves = curves_of(table, timing, covariates)
        if options.verbose:
            print(decisions(table, curves))
        return curves

    value = options.value
    return _datasets(value, bodies[0], read) if np.ndim(value) else read(value)


def _datasets(value: Any, body: Body, read: Callable[[Column], dict[str, FData]]) -> dict[str, Any]:
    """A variable has the name that it was asked for by, or else its column's."""
    columns = {_name_of(each, "value", body): each for each in _as_list(value)}
    if not columns or len(columns) < len(_as_list(value)):
        raise InputError(f"value={value!r} must name at least one column, and each only once.")
    each = each_of(columns, lambda _, column: read(column))
    return {
        detector: FDataset({name: curves[detector] for name, curves in each.items()})
        for detector in next(iter(each.values()))
    }


def _name_of(column: Column, option: str, body: Body) -> str:
    named = isinstance(column, str) and not column.isdecimal()
    return str(column) if named else body.names[body.find(option, column)]


def _as_list(columns: Any) -> list[Any]:
    return [] if columns is None else np.ravel(np.array(columns, dtype=object)).tolist()


def sheet_of(
    name: str, data: Any, encoding: str | None, sheet: str | None, expected: Sequence[str]
) -> Sheet:
    if isinstance(data, pd.DataFrame):
        return typed.from_frame(name, data)
    if isinstance(data, str):
        return delimited.from_text(name, data.encode(errors="replace"), "utf-8", expected)
    if sources.is_workbook(data):
        return typed.from_workbook(name, data, sheet)
    if data.startswith(b"PAR1"):
        return typed.from_parquet(name, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a protected workbook; save it as xlsx or CSV.")
    return delimited.from_text(name, data, encoding, expected)
