"""The options of `read_table`, and the error of a step that needs one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fdmix.data import periods
from fdmix.data.steps import DAY
from fdmix.errors import InputError

NameOrPosition = str | int  # of a column, as the user gives it


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_table`, as the user gave them."""

    time: Any
    value: Any
    covariates: Any
    step: str | None
    missing: Any
    by: Any
    aggregate: str
    period: str
    origin: Any
    stamps: str | None
    tz: Any
    date_order: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    table: NameOrPosition | None
    year: int | None
    cumulative: bool | None
    verbose: bool

    @property
    def daily(self) -> bool:
        """Whether a curve lasts a day at most."""
        return periods.duration(self.period, "period") <= DAY


class NeedsOption(InputError):
    """The input leaves something open that an option settles.

    `choices` are all the values that the option could have, as far as the step can tell. Where
    there is no end to them, as for a year, two stand for all. `advice` tries them.
    """

    def __init__(self, message: str, option: str, values: Iterable[Any]) -> None:
        super().__init__(message)
        self.choices = [{option: value} for value in values]
