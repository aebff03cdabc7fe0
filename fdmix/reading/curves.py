"""Cut a table's readings into curves, and say how that was done."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import calendar, periods
from fdmix.data.container import clock_of, like, size_of, with_clock
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, held_warnings, listing, warn
from fdmix.reading import timing, totals, zones
from fdmix.reading.coded import as_text
from fdmix.reading.covariates import attach, warn_of_rows_to_come
from fdmix.reading.records import Table
from fdmix.reading.repeats import warn_of_detectors
from fdmix.reading.timing import TimeOptions


def curves_of(
    table: Table, options: TimeOptions, columns: Mapping[str, np.ndarray]
) -> dict[str, FData]:
    """Those of each detector, or all under an empty name. `columns` are the covariates."""
    if not timing.has_own_grid(table, options):
        return _by_period(table, options, columns)
    daily = periods.duration(options.period, "period") <= periods.DAY
    timed = options.step or options.tz or options.origin is not None or options.cumulative
    if daily and options.stamps != "end" and not timed:
        return _on_own_grid(table, columns)
    raise InputError(
        "step, period, origin, stamps, tz and cumulative need dated rows with times of day for "
        "headings; leave them out."
    )


def _on_own_grid(table: Table, columns: Mapping[str, np.ndarray]) -> dict[str, FData]:
    labels: Any = None
    if table.first.date:
        dates = table.dates()
        labels = zones.as_index(dates.day + dates.clock)
    elif table.first.label is not None:
        labels = list(map(as_text, table.joined(lambda each: each.label).plain()))
    x = FData(table.values, timing.grid_of(table), labels).assign(**columns)
    if calendar.are_days(x.curves) and not table.first.by:
        warn_of_detectors(table, labels.asi8, "All were kept as curves")
    return {name: x[rows] for name, rows in table.groups(1).items()}


def _by_period(
    table: Table, options: TimeOptions, columns: Mapping[str, np.ndarray]
) -> dict[str, FData]:
    times, origin, zone = timing.moments_of(table, options)
    cutting = {"period": options.period, "step": options.step, "origin": origin}
    values, per_row, curves = table.values.ravel(), table.width, {}
    warn_of_detectors(table, times.asi8[::per_row], "Their readings were averaged")
    warn_of_rows_to_come(table, times)
    for name, rows in table.groups(per_row).items():
        at = rows if name else slice(None)
        series = pd.Series(values[at], times[at], name=table.name, copy=False)
        series = _as_use(series, options, f"Detector {text.label(name)}: " * bool(name))
        x = _cut(name, series, times, cutting, "sum" if options.cumulative else options.aggregate)
        curves[name] = with_clock(x, clock_of(x)._replace(zone=zone))
        if columns:
            own = {k: each[rows // per_row] for k, each in columns.items()}
            curves[name] = attach(curves[name], times[rows], own, cutting)
    return curves


def _as_use(series: pd.Series, options: TimeOptions, whose: str) -> pd.Series:
    times, values = series.index.asi8, series.to_numpy()
    if options.cumulative:
        return pd.Series(
            totals.use(times, values, options.period, whose), series.index, name=series.name
        )
    if options.cumulative is None and totals.is_running(times, values):
        warn(
            f"{whose}The readings hardly ever fall, as if they were a meter's running total. For "
            "the use in each interval, give cumulative=True, and otherwise cumulative=False."
        )
    return series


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


def decisions(table: Table, curves: Mapping[str, FData]) -> Summary:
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
