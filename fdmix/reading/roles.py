"""Decide which columns hold the time, the value and the detector. A name outranks any guess."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from fdmix.data.steps import HOUR
from fdmix.errors import InputError
from fdmix.reading import forms
from fdmix.reading.body import Body
from fdmix.reading.columns import letters, name_key, words_in
from fdmix.reading.forms import Form
from fdmix.reading.headers import TimeHeadings
from fdmix.reading.numbers import is_numeric
from fdmix.reading.options import NameOrPosition, NeedsOption
from fdmix.reading.sheets import SAMPLE_ROWS, as_text

Positions = tuple[int, ...]

_ROW_NUMBERS = ("no", "nr", "index", "row", "instant", "record")
_STARTS = re.compile(r"start|begin|from|von|anfang|debut|inicio|inizio|desde|\b(?:van|ab|de|fra)\b")
_ENDS = re.compile(r"end|to$|^to|bis|fin|until|till|stop|hasta|slut|\b(?:to|tot|til)\b")


@dataclass(frozen=True)
class NamedColumns:
    """The columns that the user named."""

    time: Sequence[NameOrPosition]
    value: NameOrPosition | None
    by: Sequence[NameOrPosition]
    covariates: Sequence[NameOrPosition]
    other_values: Sequence[NameOrPosition] = ()  # the variables that are read beside this one


@dataclass(frozen=True, eq=False)
class Roles:
    """What each column of one file holds, by position."""

    body: Body
    date: Positions  # none if the rows are not dated
    clock: Positions  # the time of day, if it has columns of its own
    values: list[int]  # one column, or one for each time
    by: Positions
    covariates: Positions
    headings: TimeHeadings | None = None  # if each row is a curve
    label: int | None = None  # what names such a curve, if no date does
    guessed: bool = False  # whether the column of readings was found, not named
    beside: Positions = ()  # those of the other variables

    @property
    def unused(self) -> list[int]:
        used = {*self.date, *self.clock, *self.values, *self.by, *self.beside}
        return [j for j in range(len(self.body.names)) if j not in used]


def assign_roles(body: Body, asked: NamedColumns, daily: bool) -> Roles:
    """Find what the user did not name. `daily` says whether a curve lasts a day at most."""
    by = tuple(body.find("by", column) for column in asked.by)
    named = body.sheet.specified.time or tuple(body.find("time", each) for each in asked.time)
    extra = tuple(body.find("covariates", column) for column in asked.covariates)
    stems = [each for each in body.times if each.stem and _same_stem(each.stem, asked.value)]
    reading = None if asked.value is None or stems else body.find("value", asked.value)
    beside = tuple(body.find("value", each) for each in asked.other_values if reading is not None)
    taken = {*by, *named, *extra, *beside, reading}
    free = [j for j in range(len(body.names)) if j not in taken]
    under_times = {j for each in body.times for j in each.columns}
    outside = [j for j in free if j not in under_times]
    if under_times and not body.is_named(min(under_times)) and body.times[0].kind == "times":
        outside = [j for j in outside if j < min(under_times)]  # later stamps are of the record

    date, clock = _named_time(body, named) if named else (_date_columns(body, outside), ())
    times = forms.times_in(body.column(date[0])) if len(date) == 1 else {0}
    others = [j for j in outside if j not in date]
    # One and the same time on every row of a day's curve, as a workbook may keep, says nothing.
    could_be_wide = bool(body.times) and reading is None and not clock
    timed = any(times) and (len(times) > 1 or not could_be_wide or body.times[0].kind == "numbers")
    if could_be_wide and not timed and not _fitting_columns(body, (forms.AS_CLOCKS,), others):
        headings = _one_set(body, stems or body.times)
        dated = bool(date) and (not named or _fits(body, forms.ALL_DATES, date))
        label = (
            None if dated else next((j for j in (*date, *others) if body.column(j).sample), None)
        )
        return Roles(body, date * dated, (), headings.columns, by, extra, headings, label)
    if not date:
        raise InputError(
            f"No column of {body.sheet.name} holds dates; name it with time=, "
            f"from {body.choices(outside)}."
        )

    if not clock and not timed:
        required = daily and not _is_one_moment(body, date, by)
        clock = _clock_columns(body, date, others, required)
    if reading is None:
        reading = _value_column(body, [j for j in free if j not in (*date, *clock)])
    return Roles(
        body, date, clock, [reading], by, extra, guessed=asked.value is None, beside=beside
    )


def _same_stem(stem: str, value: NameOrPosition | None) -> bool:
    return isinstance(value, str) and name_key(stem) == name_key(value.strip(" _.-"))


def _one_set(body: Body, sets: list[TimeHeadings]) -> TimeHeadings:
    if len(sets) > 1:
        stems = ", ".join(repr(each.stem) for each in sets)
        raise NeedsOption(
            f"{body.sheet.name} has several sets of numbered columns; choose with value= from "
            f"{stems}.",
            "value",
            [each.stem for each in sets],
        )
    return sets[0]


def _fits(body: Body, candidates: Sequence[Form], columns: Positions) -> bool:
    return forms.first_that_fits(candidates, [body.column(j) for j in columns]) is not None


def _named_time(body: Body, named: Positions) -> tuple[Positions, Positions]:
    """Split the named columns into those of the date, and those of the time of day."""
    # A month, a day and an hour would pass for a date with a year of two digits.
    headed = [
        any(body.column(j).is_headed(words) for j in named) for words in (forms.YEAR, forms.MONTH)
    ]
    in_turn = [forms.DATES, forms.PARTIAL_DATES][:: -1 if headed == [False, True] else 1]
    for candidates, size in itertools.product(in_turn, (3, 2, 1)):
        for date in itertools.combinations(named, size):
            clock = tuple(j for j in named if j not in date)
            if _fits(body, candidates, date) and (
                len(clock) < 2 or _fits(body, forms.TIMES, clock)
            ):
                return date, clock
    if len(named) > 2:
        raise InputError(
            f"{body.sheet.name}: {body.choices(named)} do not make a date and a time; give time= "
            "in the order year, month, day, hour, minute, second, with a date for the first three."
        )
    return named[:1], named[1:]  # reading them will name a cell that is wrong


def _fitting_columns(body: Body, candidates: Sequence[Form], columns: list[int]) -> list[Positions]:
    """The sets of columns that have the headings of a form, and fit it."""
    found: list[Positions] = []
    for form in candidates:
        headed = [
            [j for j in columns if words == forms.ANY or body.column(j).is_headed(words)]
            for words in form.headings
        ]
        found += [
            each
            for each in itertools.islice(itertools.product(*headed), len(columns) + 100)
            if len(set(each)) == len(each) and form.fits(*map(body.column, each))
        ]
    return list(dict.fromkeys(found))


def _date_columns(body: Body, columns: list[int]) -> Positions:
    """The columns of the date.

    Dates that change beat others. Then come those with times, as text, and in one column.
    """
    found = _fitting_columns(body, forms.DATES, columns) or _fitting_columns(
        body, forms.PARTIAL_DATES, columns
    )
    for is_better in (
        lambda each: any(len(set(body.column(j).sample)) > 1 for j in each),
        lambda each: len(each) == 1 and any(forms.times_in(body.column(each[0]))),
        lambda each: _fits(body, (forms.AS_DATES,), each),
        lambda each: len(each) == 1,
        lambda each: len(each) == 3,
    ):
        found = list(filter(is_better, found)) or found
    found = _prefer_starts(body, found)
    if len(found) > 1:
        raise NeedsOption(
            f"{body.sheet.name} has several columns of dates; choose with time= from "
            f"{body.choices(sorted({j for each in found for j in each}))}.",
            "time",
            [_as_option(body, each) for each in found],
        )
    return found[0] if found else ()


def _is_one_moment(body: Body, date: Positions, by: Positions) -> bool:
    """Whether there is one date and one row for each series, so that midnight may go unwritten."""
    codes = body.sheet.cells.codes
    one_date = (codes[:, date] == codes[:1, date]).all()
    return bool(one_date and not pd.DataFrame(codes[:, [*date, *by]]).duplicated().any())


def _clock_columns(body: Body, date: Positions, columns: list[int], required: bool) -> Positions:
    """The columns of the time of day, for dates that have none."""
    found = _fitting_columns(
        body, (forms.AS_CLOCKS, forms.DOTTED_CLOCKS), columns
    ) or _fitting_columns(body, forms.TIMES, columns)
    needed = [each for each in found if len(each) == 1 or _adds_to_time(body, date, each)]
    most = max(map(len, needed), default=0)
    found = _prefer_starts(body, [each for each in needed if len(each) == most])
    found = [each for each in found if body.column(each[0]).is_headed(forms.TIME)] or found
    if len(found) == 1:
        return found[0]
    with_midnight = any(":" in cell for cell in body.column(date[0]).sample)
    if not found and (with_midnight or not required):
        return ()
    names = ", ".join(repr(body.option_for(j)) for j in date)
    dates = pd.DataFrame(body.sheet.cells.codes[: 100 * SAMPLE_ROWS, date])
    likely = found or [(j,) for j in columns if _fits(body, forms.TIMES, (j,))]
    if not likely or (not found and len(dates) > 2 and not dates.duplicated().any()):
        raise NeedsOption(
            f"{body.sheet.name}: the dates in {names} have no time of day. For one reading a day, "
            f'give a longer period=, such as "1Y"; or else give time=[{names}, COLUMN].',
            "period",
            ["1Y"],
        )
    raise NeedsOption(
        f"{body.sheet.name}: the dates in {names} have no time of day. If one of "
        f"{body.choices(each[-1] for each in likely)} holds it, give time=[{names}, COLUMN]. "
        'For one reading a day, give a longer period=, such as "1Y".',
        "time",
        [_as_option(body, date + each) for each in likely],
    )


def _as_option(body: Body, columns: Positions) -> NameOrPosition | list[NameOrPosition]:
    names = [body.option_for(j) for j in columns]
    return names if len(names) > 1 else names[0]


def _adds_to_time(body: Body, date: Positions, clock: Positions) -> bool:
    """Whether the last column is part of the time, and not a reading such as minutes of delay."""
    if len(set(body.column(clock[-1]).sample)) == 1:
        return True
    without = pd.DataFrame(body.sheet.cells.codes[: 100 * SAMPLE_ROWS, [*date, *clock[:-1]]])
    return bool(without.duplicated().mean() > 0.25)


def _prefer_starts(body: Body, found: list[Positions]) -> list[Positions]:
    """Of columns for the start of each interval and for its end, keep the former."""
    if len(found) != 2:
        return found
    orders = [found, found[::-1]]
    for first, second in orders:
        a, b = (" ".join(words_in(body.names[each[0]])) for each in (first, second))
        says_end = _ENDS.search(b.replace(a, ""))
        if says_end and (_STARTS.search(a) or (a and a in b)):
            return [first]
    shares = [_leading_into(body, *each) for each in orders]
    return [found[shares.index(max(shares))]] if max(shares) > 0.9 else found


def _leading_into(body: Body, first: Positions, second: Positions) -> float:
    """The share of rows that end when the next starts. On the hour, two zones could do that."""
    starts, ends = (body.sheet.cells.codes[:SAMPLE_ROWS, each] for each in (first, second))
    times = forms.times_in(body.column(first[0]))
    on_the_hour = any(times) and len({time % HOUR for time in times}) == 1
    if on_the_hour or len(starts) < 3 or starts.shape != ends.shape or (starts == ends).all():
        return 0
    return float((starts[1:] == ends[:-1]).all(1).mean())


def _value_column(body: Body, columns: list[int]) -> int:
    columns = [j for j in columns if not _counts_rows(body, j)]
    filled = [j for j in columns if body.column(j).sample]
    found = [j for j in filled if body.column(j).mostly(is_numeric)] or filled or columns[:1]
    if len(found) != 1:
        found = body.fullest_first(found)
        raise NeedsOption(
            f"{body.sheet.name} has {'several columns' if found else 'no column'} that could hold "
            "the readings; choose with value= from "
            f"{body.choices(found or range(len(body.names)))}.",
            "value",
            map(body.option_for, found),
        )
    return found[0]


def _counts_rows(body: Body, column: int) -> bool:
    """Whether a column holds row numbers: under such a heading, or first, as from R or pandas."""
    if letters(body.names[column]) not in _ROW_NUMBERS and (column > 0 or body.is_named(0)):
        return False
    first = [as_text(cell).removesuffix(".0") for cell in body.sheet.head[:20, column]]
    return first in ([str(start + i) for i in range(len(first))] for start in (0, 1))
