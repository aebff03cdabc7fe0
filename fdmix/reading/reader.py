"""`read_table`: from a detector's export to curves. Also the table of a network's sums."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.variables import each_of
from fdmix.errors import InputError, check_choice, check_count, warn
from fdmix.reading import sources
from fdmix.reading.advice import read_or_advise
from fdmix.reading.body import Body, find_body
from fdmix.reading.columns import name_key
from fdmix.reading.curves import curves_of, decisions
from fdmix.reading.formats import as_specified
from fdmix.reading.options import NameOrPosition, Options
from fdmix.reading.parsing import sheet_of
from fdmix.reading.records import Records, detector_name
from fdmix.reading.roles import NamedColumns, assign_roles
from fdmix.reading.sheets import Sheet
from fdmix.reading.sources import Source
from fdmix.reading.stamps import ORDERS
from fdmix.reading.tables import choose_tables, means_each_table

Columns = NameOrPosition | Sequence[NameOrPosition]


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
    table: NameOrPosition | None = None,
    year: int | None = None,
    cumulative: bool | None = None,
    verbose: bool = False,
) -> Any:
    """Read one curve a day from delimited text (compressed or not), xlsx, Parquet or a frame.

    A file has one row for each reading, or one row for each curve with the times as headings.
    The encoding, the separator, the header and the forms of dates and numbers are found from the
    input as a whole. Where that leaves a doubt, one error names all the options. It offers
    a call only if that was tried, and no other is as likely.

    Days follow the clock as written. The hour that spring skips is a gap, repeated stamps are
    averaged, and days with no reading are left out. The curves remember the zone of `tz`, or one
    that has the offsets written. The input may hold 256 MiB, unpacked, and
    a curve 100,000 points.

    Parameters
    ----------
    paths : path, pattern, list of them, open file or data frame
        Several files make one series. A frame may be of pandas or polars, or an Arrow table.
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
        As in `FData.from_series`: ``step="15min", aggregate="sum"`` adds up shorter counts,
        or events at any times.
    missing : number, str or list, optional
        What stands for no reading, beside blanks and words such as NA and null.
    by : str or list of str, optional
        The columns that name the detector. The result is then a dict, ready for `fit_network`.
    stamps : {"start", "end"}, optional
        Which end of its interval a stamp marks. By default the start, unless the input shows
        otherwise, which a warning then says.
    tz : str or (str, str), optional
        The curves' time zone. Stamps with an offset are converted to it, and others are taken to be
        in it. A pair, (from, to), converts those too.
    date_order, decimal, encoding, sheet : str, optional
        Settle what the input leaves open.
    table : str or int, optional
        Which to read, if a file holds several tables or channels. ``by="table"`` reads them all,
        or each of several files that share their times.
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
    options = Options(**{name: given for name, given in locals().items() if name in defaults})
    _check(options)
    source = _Input(paths)
    return read_or_advise(partial(_read, source), source.rows, paths, options, defaults)


def _check(options: Options) -> None:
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


class _Input:
    """The input, which is parsed only once however often it is tried."""

    def __init__(self, paths: Source) -> None:
        self._contents: list[tuple[str, Any]] = list(sources.inputs(paths))

    def sheets(self, options: Options, expected: Sequence[str]) -> list[Sheet]:
        for i, (name, data) in enumerate(self._contents):
            if not isinstance(data, Sheet):
                sheet = sheet_of(name, data, options.encoding, options.sheet, expected)
                self._contents[i] = name, sheet
        summed = options.aggregate == "sum" and options.step is not None
        return as_specified([sheet for _, sheet in self._contents], summed)

    def rows(self) -> int:
        return sum(len(each.cells) for _, each in self._contents if isinstance(each, Sheet))


def _read(source: _Input, options: Options, given: Options | None) -> Any:
    """From the sheets to their tables, and from each to curves. `given` is as in `Records`."""
    time, by, value = _as_list(options.time), _as_list(options.by), _as_list(options.value)
    others = [*value, *by, *_as_list(options.covariates)]
    sheets = source.sheets(options, [name for name in (*time, *others) if isinstance(name, str)])
    apart = [name for name in by if means_each_table(name, sheets)]
    by, others = ([name for name in each if name not in apart] for each in (by, others))
    asked = NamedColumns(time, None, by, _as_list(options.covariates), value)
    found: dict[str, Any] = {}
    for table, own in choose_tables(sheets, time, others, options.table, apart=bool(apart)).items():
        bodies = [find_body(sheet, time, others) for sheet in own]
        curves = _of_table(bodies, asked, options, given)
        found |= {" / ".join(filter(None, [table, name])): x for name, x in curves.items()}
    return found if by or apart else found[""]


def _of_table(
    bodies: list[Body], asked: NamedColumns, options: Options, given: Options | None
) -> dict[str, Any]:
    """The curves of each detector in one table, which has a body in each file."""

    def read(column: NameOrPosition | None) -> dict[str, FData]:
        roles = [assign_roles(body, replace(asked, value=column), options.daily) for body in bodies]
        records = Records(roles, options, given)
        covariates = {
            _name_of(each, "covariates", bodies[0]): records.covariate(i)
            for i, each in enumerate(asked.covariates)
        }
        curves = curves_of(records, covariates)
        if options.verbose:
            print(decisions(records, curves))
        return curves

    value = options.value
    return _datasets(value, bodies[0], read) if np.ndim(value) else read(value)


def _datasets(
    value: Any, body: Body, read: Callable[[NameOrPosition], dict[str, FData]]
) -> dict[str, Any]:
    """Read several variables. Each has the name that it was asked for by, or its column's."""
    columns = {_name_of(each, "value", body): each for each in _as_list(value)}
    if not columns or len(columns) < len(_as_list(value)):
        raise InputError(f"value={value!r} must name at least one column, and each only once.")
    each = each_of(columns, lambda _, column: read(column))
    return {
        detector: FDataset({name: curves[detector] for name, curves in each.items()})
        for detector in next(iter(each.values()))
    }


def _name_of(column: NameOrPosition, option: str, body: Body) -> str:
    named = isinstance(column, str) and not column.isdecimal()
    return str(column) if named else body.names[body.find(option, column)]


def _as_list(columns: Any) -> list[Any]:
    return [] if columns is None else np.ravel(np.array(columns, dtype=object)).tolist()


def read_memberships(source: Source) -> dict[str, list[str]]:
    """The detectors of each sum, from a table with a row for each member of each."""
    headings = ("sum", "detector")
    sums: dict[str, list[str]] = {}
    for name, data in sources.inputs(source):
        sheet = sheet_of(name, data, None, None, headings)
        rows = [list(map(detector_name, row)) for row in sheet.cells.to_array()]
        keys = [list(map(name_key, row)) for row in rows]
        top = next((i for i, row in enumerate(keys) if {*headings} <= {*row}), len(rows))
        if top + 1 >= len(rows):
            raise InputError(
                f"{name} needs the headings sum and detector, and under them a row for each member "
                "of each sum."
            )
        columns = [keys[top].index(heading) for heading in headings]
        for i, row in enumerate(rows[top + 1 :], top + 1):
            whole, member = (row[j] for j in columns)
            if not (whole and member):
                raise InputError(f"{sheet.where(i)} lacks its sum or its detector; fill it in.")
            others = () if whole in sums else sums
            if alike := [each for each in others if name_key(each) == name_key(whole)]:
                warn(
                    f"{sheet.where(i)}: {whole!r} and {alike[0]!r} are two sums; if they are one, "
                    f"spell them alike."
                )
            sums.setdefault(whole, []).append(member)
    return sums
