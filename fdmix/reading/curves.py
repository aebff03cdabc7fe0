"""Cut the readings into curves, attach their covariates, and say how that was done."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import calendar, periods
from fdmix.data.container import clock_of, like, size_of, with_clock
from fdmix.data.fdata import FData, cut_series
from fdmix.data.steps import HOUR, are_events, spell
from fdmix.display import text
from fdmix.display.summary import Summary
from fdmix.errors import InputError, held_warnings, listing, warn
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading import advice, timing, totals, zones
from fdmix.reading.columns import RawColumn
from fdmix.reading.numbers import is_numeric
from fdmix.reading.options import NeedsOption, Options
from fdmix.reading.records import Records
from fdmix.reading.roles import Roles
from fdmix.reading.sheets import as_text

_WITH_UNIT = re.compile(r"[$\u20ac\u00a3][\d.,]+|-?[\d.,]+ ?[^\d\s.,:/-]\S{0,5}")


def curves_of(records: Records, covariates: Mapping[str, np.ndarray]) -> dict[str, FData]:
    """The curves of each detector, or all of them under an empty name."""
    if not timing.has_own_grid(records):
        return _by_period(records, covariates)
    options = records.options
    timed = options.step or options.tz or options.origin is not None or options.cumulative
    if options.daily and options.stamps != "end" and not timed:
        return _on_own_grid(records, covariates)
    raise InputError(
        "step, period, origin, stamps, tz and cumulative need dated rows with times of day for "
        "headings; leave them out."
    )


def _on_own_grid(records: Records, covariates: Mapping[str, np.ndarray]) -> dict[str, FData]:
    """Take each row as a curve, on the points that the headings give."""
    labels: Any = None
    if records.first.date:
        dates = timing.dates_of(records)
        labels = zones.as_index(dates.day + dates.clock)
    elif records.first.label is not None:
        labels = list(map(as_text, records.joined(lambda each: each.label).to_array()))
    x = FData(records.values, timing.grid_of(records), labels).assign(**covariates)
    if calendar.are_days(x.curves) and not records.first.by:
        _warn_of_detectors(records, labels.asi8, "All were kept as curves")
    return {name: x[rows] for name, rows in records.groups(1).items()}


def _by_period(records: Records, covariates: Mapping[str, np.ndarray]) -> dict[str, FData]:
    """Cut each detector's series into days, or other periods."""
    options = records.options
    times, origin, zone = timing.timing_of(records)
    cutting = {"period": options.period, "step": options.step, "origin": origin}
    values, per_row, curves = records.values.ravel(), records.width, {}
    how = "sum" if options.cumulative and options.step else options.aggregate
    _warn_of_detectors(records, times.asi8[::per_row], "Their readings were merged")
    _warn_of_rows_to_come(records, times)
    groups = records.groups(per_row)

    def readings(name: str) -> pd.Series:
        at = groups[name] if name else slice(None)
        series = pd.Series(values[at], times[at], name=records.name, copy=False)
        return _as_use(series, options, f"Detector {text.label(name)}: " * bool(name))

    if records.given is not None:
        advice.check([*map(readings, groups)], options, records.given)
    elif records.first.guessed:
        _warn_of_guess(records.first, (pd.Series(values[at], times[at]) for at in groups.values()))
    events = how == "sum" and len(groups) > 1 and _is_a_log(times.asi8, values, groups)
    if events:
        periods.say_no_step(how, options.step)
    for name, rows in groups.items():
        series = _in_zone(readings(name), zone) if how == "sum" else readings(name)
        x = _cut(name, series, times, cutting, how, events)
        curves[name] = with_clock(x, clock_of(x)._replace(zone=zone))
        if covariates:
            own = {k: each[rows // per_row] for k, each in covariates.items()}
            curves[name] = _with_covariates(curves[name], times[rows], own, cutting)
    return curves


def _warn_of_guess(roles: Roles, series: Iterable[pd.Series]) -> None:
    """The only column of numbers may be an identifier, if the readings are blank or have units."""
    body = roles.body
    others = [
        j
        for j in roles.unused
        if body.is_named(j)
        and (not body.column(j).sample or body.column(j).mostly(_WITH_UNIT.fullmatch))
    ]
    if others and all(advice.varies(each.sort_index()) is False for each in series):
        warn(
            f"{body.sheet.name}: {body.choices(roles.values)} does not vary like a measurement, "
            f"but was read since there are no plain numbers in {body.choices(others)}. Settle it "
            "with value=."
        )


def _is_a_log(times: Integers, amounts: Floats, groups: Mapping[str, Integers]) -> bool:
    """Whether most rows are events. A detector with a few of them cannot show that by itself."""
    logged = sum(len(rows) for rows in groups.values() if are_events(times[rows], amounts[rows]))
    return 2 * logged > len(times)


def _in_zone(series: pd.Series, zone: str | None) -> pd.Series:
    """With the same clock times. A sum of events needs to know which hour comes twice."""
    placed = series.index.tz_localize(zone, np.ones(len(series), dtype=bool), "NaT")
    return series if placed.hasnans else series.set_axis(placed)


def _as_use(series: pd.Series, options: Options, whose: str) -> pd.Series:
    """Turn a running total into the use in each interval, or warn if it looks like one."""
    times, values = series.index.asi8, series.to_numpy()
    if options.cumulative and options.step and are_events(times, values):
        raise InputError(
            f"{whose}The total is read at any times, so the use in an interval is not known; leave "
            "out cumulative=, and interpolate the curves."
        )
    if options.cumulative:
        return pd.Series(
            totals.use_per_interval(times, values, options.period, whose),
            series.index,
            name=series.name,
        )
    if options.cumulative is None and totals.is_running(times, values):
        warn(
            f"{whose}The readings hardly ever fall, as if they were a meter's running total. For "
            "the use in each interval, give cumulative=True, and otherwise cumulative=False."
        )
    return series


def _cut(
    name: str,
    series: pd.Series,
    times: pd.DatetimeIndex,
    cutting: dict[str, Any],
    how: Any,
    events: bool,
) -> FData:
    """The curves of one detector, whose name opens any message."""
    if not name:
        return FData.from_series(series, **cutting, aggregate=how)
    if series.count() < 2:  # too little to show a step, which must not stop the other detectors
        with held_warnings():
            grid = FData.from_series(pd.Series(0.0, times.unique()), **cutting)
        if series.count() == 0:
            return like(grid, np.full((1, len(grid.t)), np.nan), grid.curves[:1], series.name)
        step = cutting["step"] or f"{grid.weights.max() * 3600:.0f}s"
        cutting = cutting | {"step": step, "origin": cutting["origin"] or float(grid.t[0])}
    try:
        with held_warnings() as held:
            curves = cut_series(FData, series, **cutting, aggregate=how, events=events)
    except InputError as error:
        raise InputError(f"Detector {text.label(name)}: {error}") from None
    for warning in held:
        warn(f"Detector {text.label(name)}: {warning}")
    return curves


def decisions(records: Records, curves: Mapping[str, FData]) -> Summary:
    """What `verbose=True` prints."""
    roles, x = records.first, next(iter(curves.values()))
    body, sheet = roles.body, roles.body.sheet
    facts = {
        "input": listing((text.label(each.body.sheet.name) for each in records.files), 3),
        "rows": f"{len(records.values):,} from row {sheet.rows[0]}, each "
        + ("a curve" if roles.headings else "a reading"),
        "separator": repr(sheet.separator) if sheet.separator else "",
        "encoding": f"{sheet.guessed_encoding} (a guess)" if sheet.guessed_encoding else "",
        "value": listing((repr(body.names[j]) for j in roles.values), 3),
        "by": f"{body.choices(roles.by)}: {text.count(len(curves), 'detector')}" * bool(roles.by),
        **records.facts,
        "step": spell(round(x.weights.max() * HOUR)) * ("stamps" in records.facts),
        "curves": f"{size_of(x)}; {text.label(x.curves[0])} to {text.label(x.curves[-1])}",
        "unused": body.choices([j for j in roles.unused if j not in roles.covariates]),
    }
    return Summary("How the table was read", {name: fact for name, fact in facts.items() if fact})


# Covariates


_LEAST_TO_COME = 3  # points; one or two may only be late


def _with_covariates(
    x: FData,
    times: pd.DatetimeIndex,
    columns: Mapping[str, np.ndarray],
    cutting: Mapping[str, Any],
) -> FData:
    """The curves `x` with covariates, and with any days that have only those.

    `columns` have a value for each of the `times`, from which `x` was cut. `cutting` are the
    options of `from_series`.
    """

    def cut(values: Floats) -> FData:
        with held_warnings():  # of repeated stamps, which the readings have shown already
            return FData.from_series(pd.Series(values, times), **cutting)

    every = cut(np.zeros(len(times))).curves.union(x.curves)  # days without an event too
    starts = every + pd.Timedelta(hours=x.t[0])
    owners = starts.searchsorted(times + pd.Timedelta(seconds=30), side="right") - 1  # for jitter
    found: dict[str, Any] = {}
    wanted = every.isin(x.curves)
    for name, column in columns.items():
        known = column != "" if column.dtype == object else ~np.isnan(column)
        if not known.any():
            raise InputError(f"The column {name!r} is empty; leave it out of covariates=.")
        by_curve = pd.Series(column[known]).groupby(owners[known])
        steady = by_curve.nunique() == 1
        if column.dtype == object and not steady.all():
            raise InputError(
                f"The column {name!r} holds text that changes within "
                f"{text.label(every[steady.idxmin()])}; "
                "a covariate is numbers, or one word for each curve. Recode it, or leave it out."
            )
        values = by_curve.first().reindex(range(len(every)))
        if column.dtype == object:
            found[name] = values.fillna("").set_axis(every)
        elif steady.all() and values.isin((0, 1)).all():
            found[name] = values.astype(bool).set_axis(every)
        else:
            found[name] = cut(column)
        wanted[owners[known]] = True

    rows = x.curves.get_indexer(labels := every[wanted])
    whole = like(x, np.where(rows[:, None] < 0, np.nan, x.values[rows]), labels)
    return whole.assign(**found)


def _warn_of_rows_to_come(records: Records, times: pd.DatetimeIndex) -> None:
    """Warn of rows after the last reading whose other columns go on, as a weather forecast."""
    starts, read = times[:: records.width], ~np.isnan(records.values).all(1)
    if records.first.covariates or not read.any() or read.all():
        return
    if (later := np.asarray(starts > starts[read].max())).sum() * records.width < _LEAST_TO_COME:
        return
    last = records.files[records.file_of(np.flatnonzero(later)[-1])]
    own = np.concatenate(
        [np.full(len(each.body.sheet.cells), each is last) for each in records.files]
    )
    names = []
    for j in last.unused:
        name, cells = last.body.names[j], last.body.sheet.cells[:, j]
        tail = RawColumn(name, cells[later[own]], records.where)
        if tail.sample and tail.mostly(is_numeric) and np.ptp(cells.codes) > 0:
            names.append(name)
    if names:
        warn(
            f"The input ends in {text.count(int(later.sum()), 'row')} with no reading but with "
            f"{listing(map(repr, names))}, which is not used. If it is known in advance, give "
            f"covariates={names[0]!r}."
        )


# Stamps that repeat because the table holds several detectors


_MANY = 0.2  # of the rows repeat a stamp with another reading: more than any change of clocks
_ALL = 0.98  # of the rows must be told apart, which leaves room for that
_MOST_ROWS, _MOST_COLUMNS = 200_000, 40  # that are looked at


def _warn_of_detectors(records: Records, stamps: Integers, outcome: str) -> None:
    """Name what tells rows with equal stamps apart. `stamps` has one for each row."""
    if (stamps[1:] > stamps[:-1]).all():
        return
    roles, owners = records.first, np.zeros(len(stamps), dtype=np.intp)
    for code, own in enumerate(records.groups(1).values()):
        owners[own] = code
    rows = np.argsort(stamps, kind="stable")[:_MOST_ROWS]
    keys = _paired(pd.factorize(stamps[rows])[0], owners[rows])
    readings = pd.factorize(np.nansum(records.values[rows], axis=1))[0]
    if _count_distinct(keys) > (1 - _MANY) * (wanted := _count_distinct(_paired(keys, readings))):
        return
    names, most = {}, max(2 * np.bincount(keys).max(), len(rows) / 50)
    width = min(len(each.body.names) for each in records.files)
    for j in [j for j in roles.unused if j < width][:_MOST_COLUMNS]:
        column = roles.body.column(j)
        codes = pd.factorize(records.joined(lambda _, j=j: j).codes[rows])[0]  # type: ignore[misc]
        # A name recurs. Measurements and serial numbers tell rows apart too, but are ever new.
        is_name = column.within(0, np.inf) or not column.mostly(is_numeric)
        if is_name and _count_distinct(codes) <= most:
            names[j] = codes
    chosen, told = list(roles.by), keys
    while names and _count_distinct(told) < _ALL * wanted:
        gains = {j: _count_distinct(_paired(told, codes)) for j, codes in names.items()}
        near_best = [j for j in names if gains[j] >= _ALL * max(gains.values())]
        best = min(near_best, key=lambda j: _count_distinct(names[j]))
        if gains[best] < 1.1 * _count_distinct(told):
            break
        told = _paired(told, names.pop(best))
        chosen.append(best)
    by: list[Any] = [roles.body.option_for(j) for j in chosen]
    what = f"rows that differ in {roles.body.choices(chosen)}"
    if _count_distinct(told) < _ALL * wanted:
        files = np.searchsorted(records.ends, rows, side="right")
        if _count_distinct(_paired(keys, files)) < _ALL * wanted:
            return  # cutting them into curves says that they disagree
        by, what = ["table", *by[: len(roles.by)]], "different files"
    option = by if len(by) > 1 else by[0]
    advised = f"if they are several detectors, give by={option!r}."
    if records.given is not None:
        raise NeedsOption(f"The stamps repeat, in {what}; {advised}", "by", [option])
    warn(f"The stamps repeat, in {what}. {outcome}; {advised}")


def _paired(a: Integers, b: Integers) -> Integers:
    """A code for each distinct pair of codes."""
    return pd.factorize(a * (b.max() + 1) + b)[0]


def _count_distinct(codes: Integers) -> int:
    return int(codes.max()) + 1
