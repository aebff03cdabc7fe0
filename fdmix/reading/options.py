"""The options of `read_table`, and one error that names all those that the input needs."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from fdmix.data import periods
from fdmix.errors import InputError, held_warnings

Result = TypeVar("Result")

NameOrPosition = str | int  # of a column, as the user gives it

_MOST_TRIES = 8  # in each of which one missing option is found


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
        return periods.duration(self.period, "period") <= periods.DAY


class NeedsOption(InputError):
    """The input leaves something open that an option settles.

    `example` holds a value of that option with which the reading could go on.
    """

    def __init__(self, message: str, **example: Any) -> None:
        super().__init__(message)
        self.example = example


def read_or_advise(
    read: Callable[[Options], Result], paths: Any, options: Options, defaults: Mapping[str, Any]
) -> Result:
    """Read, or raise one error that names every option that is needed.

    Each option's example is tried, to find the next. A call is shown only if it works.
    """
    try:
        return read(options)
    except NeedsOption as need:
        found, tried = [str(need)], replace(options, **need.example)
    call = ""
    while len(found) < _MOST_TRIES:
        try:
            with held_warnings():
                read(tried)
        except NeedsOption as need:
            if str(need) not in found:
                found.append(str(need))
                tried = replace(tried, **need.example)
                continue
        except InputError:
            pass
        else:
            call = f"For example: {_call(paths, tried, defaults)}"
        break
    raise InputError("\n".join(filter(None, [*found, call])))


def _call(paths: Any, options: Options, defaults: Mapping[str, Any]) -> str:
    """The call of `read_table` with these options, as the user would type it."""

    def written(value: Any) -> str:
        if isinstance(value, os.PathLike):
            return repr(os.fspath(value))
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        return repr(value)

    named = isinstance(paths, str | os.PathLike | list | tuple)
    source = written(list(paths) if isinstance(paths, tuple) else paths) if named else "data"
    given = [
        f"{name}={written(value)}"
        for name, value in vars(options).items()
        if repr(value) != repr(defaults[name])
    ]
    return f"fm.read_table({', '.join([source, *given])})"
