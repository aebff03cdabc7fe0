"""Doubts that an option settles, and one message for all of them."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fdmix.errors import InputError, held_warnings

Result = TypeVar("Result")

_MOST = 8  # doubts that are looked for


class Doubt(InputError):
    """Its `example` holds options with which the reading could go on."""

    def __init__(self, message: str, **example: Any) -> None:
        super().__init__(message)
        self.example = example


def all_at_once(
    read: Callable[[dict[str, Any]], Result],
    paths: Any,
    options: dict[str, Any],
    defaults: Mapping[str, Any],
) -> Result:
    """After a doubt, its example is tried, to find the next. A call is shown only if it works."""
    try:
        return read(options)
    except Doubt as doubt:
        found, tried = [str(doubt)], options | doubt.example
    call = ""
    while len(found) < _MOST:
        try:
            with held_warnings():
                read(tried)
        except Doubt as doubt:
            if str(doubt) not in found:
                found.append(str(doubt))
                tried = tried | doubt.example
                continue
        except InputError:
            pass
        else:
            call = f"For example: {_call(paths, tried, defaults)}"
        break
    raise InputError("\n".join(filter(None, [*found, call])))


def _call(paths: Any, options: Mapping[str, Any], defaults: Mapping[str, Any]) -> str:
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
        for name, value in options.items()
        if repr(value) != repr(defaults[name])
    ]
    return f"fm.read_table({', '.join([source, *given])})"
