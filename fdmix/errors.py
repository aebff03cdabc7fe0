"""The errors and warnings of fdmix, and the checks on arguments that raise them."""

from __future__ import annotations

import contextlib
import importlib
import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

#: Files that are never the user's. A context manager of ours is left through contextlib.
_OURS = (str(Path(__file__).parent), contextlib.__file__)


class InputError(ValueError):
    """The data, a file or an argument cannot be used. The message says what to do."""


class NoSuchFile(InputError, FileNotFoundError):
    """Bad input to fdmix, and a missing file to Python."""


class NoSuchKey(InputError, KeyError):
    """Bad input to fdmix, and a missing key to Python."""

    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would put it in quotes


class FdmixWarning(UserWarning):
    """The base of every warning of fdmix: filter this to filter them all."""


class DataWarning(FdmixWarning):
    """Some of the data were repaired, set aside, or look wrong."""


class FitWarning(FdmixWarning):
    """A fit or a forecast succeeded, but deserves doubt."""


_HELD: ContextVar[list[FdmixWarning] | None] = ContextVar("held warnings", default=None)


@contextlib.contextmanager
def held_warnings() -> Iterator[list[FdmixWarning]]:
    """Collect our warnings instead of raising them. Unlike `catch_warnings`, it is thread-safe."""
    held: list[FdmixWarning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def held_so_far() -> list[FdmixWarning]:
    return list(_HELD.get() or ())


def warn(message: str, category: type[FdmixWarning] = DataWarning) -> None:
    """Warn from the user's own line, however deep in fdmix the cause was found."""
    if (held := _HELD.get()) is not None:
        held.append(category(message))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_OURS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def optional(module: str, extra: str, purpose: str, package: str | None = None) -> Any:
    """Import a package that only one of the extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = package or module.partition(".")[0]
        raise _NotInstalled(
            f"{purpose} needs the package {package}; run `pip install {package}`, "
            f'or `pip install ".[{extra}]"` in a clone of fdmix.'
        ) from None


class _NotInstalled(InputError, ImportError):
    """An option that this installation cannot serve."""


def listing(items: Iterable[object], most: int = 6) -> str:
    """Name the first few of any number of things."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def name_of(thing: Any) -> str:
    """What to call a class, a function or an object of the user's in a message."""
    thing = getattr(thing, "func", thing)
    return thing if isinstance(thing, str) else getattr(thing, "__name__", type(thing).__name__)


def what_is(thing: Any) -> str:
    """What a wrong argument is: "a list", "an int", "the class FPCA"."""
    if thing is None:
        return "None"
    if inspect.isclass(thing) or inspect.isroutine(thing):
        return f"the {'class' if inspect.isclass(thing) else 'function'} {name_of(thing)}"
    name = type(thing).__name__
    vowel = name[0].lower() in "aeiou" or name.startswith(("FD", "FL", "FP", "nd"))
    return f"{'an' if vowel else 'a'} {name}"


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        options = listing(map(repr, choices), most=20)
        raise InputError(f"{name}={value!r} is not known; choose one of {options}.")
    return value


def check_count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not least <= value <= most:
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name}={value!r} must be a whole number {limits}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    if not is_number(value) or value <= 0:
        raise InputError(f"{name}={value!r} must be a positive, finite number.")
    return float(value)


def check_range(name: str, value: Any, least: float = 0, most: float = math.inf) -> float:
    """Both ends are allowed, infinity too."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not least <= value <= most:
        limits = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{name}={value!r} must be a number {limits}.")
    return float(value)


def check_share(name: str, value: Any, *, allow_one: bool = False) -> float:
    if not is_number(value) or not (0 < value < 1 or (allow_one and value == 1)):
        raise InputError(f"{name}={value!r} must lie between 0 and 1; write 90% as 0.9.")
    return float(value)


def check_seed(seed: Any) -> int | None:
    return None if seed is None else check_count("seed", seed, least=0)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
