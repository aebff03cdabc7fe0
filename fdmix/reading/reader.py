"""`read_table`: from a detector's export to curves."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from fdmix.data import calendar, periods
from fdmix.data.container import clock_of, like, with_clock
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.labelling import size_of
from fdmix.data.variables import each_of
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_choice, held_warnings, listing, warn
from fdmix.reading import sheets, sources, timing, typed, zones
from fdmix.reading.body import Body, Column, find_body
from fdmix.reading.columns import Asked, assign_roles
from fdmix.reading.covariates import attach, warn_of_rows_to_come
from fdmix.reading.readings import as_markers
from fdmix.reading.records import Spelling, Table
from fdmix.reading.repeats import warn_of_detectors
from fdmix.reading.sheets import Sheet
from fdmix.reading.sources import Source
from fdmix.reading.stamps import ORDERS, as_text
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
    verbose: bool = False,
) -> Any:
    """Read one curve a day from delimited text (compressed or not), xlsx, Parquet or a frame.

    A file has one row for each reading, or one row for each curve with the times as headings.
    The encoding, the separator, the header and the forms of dates and numbers are found from the
    input as a whole. Where that leaves a doubt, the error lists the choices and names the option.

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
    for name, given, choices in (
        ("stamps", stamps, ("start", "end")),
        ("date_order", date_order, ORDERS),
        ("decimal", decimal, ".,"),
    ):
        if given is not None:
            check_choice(name, given, choices)
    asked = Asked(_as_list(time), None, _as_list(by), _as_list(covariates))
    if len(asked.time) > 6:
        raise InputError(f"time={time!r} must name at most six columns, from year to second.")
    others = [*_as_list(value), *asked.by, *asked.covariates]
    expected = [name for name in (*asked.time, *others) if isinstance(name, str)]
    daily = periods.duration(period, "period") <= periods.DAY

    bodies = [
        find_body(sheet_of(name, data, encoding, sheet, expected), asked.time, others)
        for name, data in sources.inputs(paths)
    ]
    spelling = Spelling(as_markers(missing), decimal, date_order)
    width = None if step is None else periods.duration(step, "step")

    def read(column: Column | None) -> dict[str, FData]:
        own = replace(asked, value=column, other_values=_as_list(value))
        table = Table([assign_roles(body, own, daily) for body in bodies], spelling, width)
        curves = _curves(table, own, TimeOptions(period, origin, stamps, tz), step, aggregate)
        if verbose:
            print(_decisions(table, curves))
        return curves

    found = _datasets(value, bodies[0], read) if np.ndim(value) else read(value)  # type: ignore[arg-type]
    return found if asked.by else found[""]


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


def _curves(
    table: Table, asked: Asked, options: TimeOptions, step: str | None, aggregate: str
) -> dict[str, FData]:
    columns = {
        _name_of(column, "covariates", table.first.body): table.covariate(i)
        for i, column in enumerate(asked.covariates)
    }
    if not timing.has_own_grid(table, options):
        return _by_period(table, options, step, aggregate, columns)
    daily = periods.duration(options.period, "period") <= periods.DAY
    if daily and options.stamps != "end" and not (step or options.tz or options.origin is not None):
        return _on_own_grid(table, columns)
    raise InputError(
        "step, period, origin, stamps and tz need dated rows with times of day for headings; "
        "leave them out."
    )


def _as_list(columns: Any) -> list[Any]:
    return [] if columns is None else np.ravel(np.array(columns, dtype=object)).tolist()


def sheet_of(
    name: str, data: Any, encoding: str | None, sheet: str | None, expected: Sequence[str]
) -> Sheet:
    if isinstance(data, pd.DataFrame):
        return typed.from_frame(name, data)
    if isinstance(data, str):
        return sheets.from_text(name, data.encode(errors="replace"), "utf-8", expected)
    if sources.is_workbook(data):
        return typed.from_workbook(name, data, sheet)
    if data.startswith(b"PAR1"):
        return typed.from_parquet(name, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a protected workbook; save it as xlsx or CSV.")
    return sheets.from_text(name, data, encoding, expected)


def _on_own_grid(table: Table, columns: Mapping[str, np.ndarray]) -> dict[str, FData]:
    labels: Any = None
    if table.first.date:
        dates = table.dates()
        labels = zones.as_index(dates.day + dates.clock)
    elif table.first.label is not None:
        labels = list(map(as_text, table.joined(lambda each: each.label)))
    x = FData(table.values, timing.grid_of(table), labels).assign(**columns)
    if calendar.are_days(x.curves) and not table.first.by:
        warn_of_detectors(table, labels.asi8, "All were kept as curves")
    return {name: x[rows] for name, rows in table.groups(1).items()}


def _by_period(
    table: Table,
    options: TimeOptions,
    step: str | None,
    aggregate: str,
    columns: Mapping[str, np.ndarray],
) -> dict[str, FData]:
    times, origin, zone = timing.moments_of(table, options)
    cutting = {"period": options.period, "step": step, "origin": origin}
    values, per_row, curves = table.values.ravel(), table.width, {}
    warn_of_detectors(table, times.asi8[::per_row], "Their readings were averaged")
    warn_of_rows_to_come(table, times)
    for name, rows in table.groups(per_row).items():
        series = pd.Series(values[rows], times[rows], name=table.name)
        x = _cut(name, series, times, cutting, aggregate)
        curves[name] = with_clock(x, clock_of(x)._replace(zone=zone))
        if columns:
            own = {k: each[rows // per_row] for k, each in columns.items()}
            curves[name] = attach(curves[name], times[rows], own, cutting)
    return curves


def _cut(
    name: str, series: pd.Series, times: pd.DatetimeIndex, cutting: dict[str, Any], how: Any
) -> FData:
    if not name:
        return FData.from_series(series, **cutting, aggregate=how)
    if series.count() < 2:  # too little to show a step, which must not stop the other detectors
        with held_warnings():
            grid = FData.from_series(pd.Series(0.0, times.unique()), **cutting)
        if series.count() == 0:
            return like(grid, np.full((1, len(grid.t)), np.nan), grid.curves[:1], series.name)
        cutting = cutting | {"step": cutting["step"] or f"{grid.weights.max() * 3600:.0f}s"}
    try:
        with held_warnings() as held:
            curves = FData.from_series(series, **cutting, aggregate=how)
    except InputError as error:
        raise InputError(f"Detector {text.label(name)}: {error}") from None
    for warning in held:
        warn(f"Detector {text.label(name)}: {warning}")
    return curves


def _decisions(table: Table, curves: Mapping[str, FData]) -> Summary:
    roles, x = table.first, next(iter(curves.values()))
    body, sheet = roles.body, roles.body.sheet
    facts = {
        "input": listing((text.label(each.body.sheet.name) for each in table.files), 3),
        "rows": f"{len(table.values):,} from row {sheet.rows[0]}, each "
        + ("a curve" if roles.headings else "a reading"),
        "separator": repr(sheet.separator) if sheet.separator else "",
        "encoding": f"{sheet.guessed_encoding} (a guess)" if sheet.guessed_encoding else "",
        "value": listing((repr(body.names[j]) for j in roles.values), 3),
        "by": f"{body.choices(roles.by)}: {text.count(len(curves), 'detector')}" * bool(roles.by),
        **table.facts,
        "step": periods.spell(round(x.weights.max() * periods.HOUR)) * ("stamps" in table.facts),
        "curves": f"{size_of(x)}; {text.label(x.curves[0])} to {text.label(x.curves[-1])}",
        "unused": body.choices([j for j in roles.unused if j not in roles.covariates]),
    }
    return Summary("How the table was read", {name: fact for name, fact in facts.items() if fact})
