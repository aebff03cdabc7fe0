"""What has a part for each of several variables: curves, a forecast, a backtest."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from fdmix.errors import InputError, NoSuchKey, held_warnings, listing, warn

Part = TypeVar("Part")
R = TypeVar("R")


class ByVariable(ABC, Generic[Part]):
    """An object with a part for each variable, which indexing with the variable's name gives."""

    @abstractmethod
    def items(self) -> list[tuple[str, Part]]:
        """Each variable's name and its part.

        Returns
        -------
        list of (str, object)
        """

    def keys(self) -> list[str]:
        """The names of the variables.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FDataset({"hip": fm.FData([[1, 2]]), "knee": fm.FData([[3, 4]])}).keys()
        ['hip', 'knee']
        """
        return [name for name, _ in self.items()]

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: Any) -> Any:
        return part_of(dict(self.items()), name)


def part_of(parts: Mapping[str, Part], name: Any) -> Part:
    if not isinstance(name, str) or name not in parts:
        raise NoSuchKey(
            f"There is no variable {name!r:.60}; choose from {listing(map(repr, parts))}."
        )
    return parts[name]


def each_of(parts: Any, f: Callable[[str, Any], R]) -> dict[str, R]:
    """`f(name, part)` by name. Errors name the variable, as do warnings that not all give."""
    found, notes = {}, dict[tuple[Any, str], list[str]]()
    for name, part in parts.items():
        with naming(name), held_warnings() as held:
            found[name] = f(name, part)
        for note in dict.fromkeys((type(each), str(each)) for each in held):
            notes.setdefault(note, []).append(name)
    for (category, message), names in notes.items():
        warn(message if len(names) == len(found) else f"{listing(names)}: {message}", category)
    return found


@contextmanager
def naming(variable: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"In the variable {variable!r}: {error}") from None


def across(several: Sequence[Any], f: Callable[[list[Any]], Any]) -> Any:
    """`f` of some curves, or if they are datasets, the dataset of `f` of each variable."""
    first = several[0]
    if not any(isinstance(each, ByVariable) for each in several):
        return f(list(several))
    names = [set(each.keys()) if isinstance(each, ByVariable) else set() for each in several]
    for position, own in enumerate(names):
        if lacking := set().union(*names) - own:
            raise InputError(
                f"Item {position} lacks {listing(map(repr, sorted(lacking)))}; give every item the "
                "same variables."
            )
    return type(first)(each_of(first, lambda name, _: f([each[name] for each in several])))


def split_argument(given: Any, name: str, names: Sequence[str]) -> Any:
    """One variable's share of an argument, if that is a dataset or a dict by variable."""
    if isinstance(given, ByVariable):
        return given[name]
    if isinstance(given, Mapping) and any(key in names for key in given):
        if set(given) != set(names):
            raise InputError(
                f"A dict by variable must name {listing(map(repr, names))}, and names "
                f"{listing(map(repr, given))}."
            )
        return given[name]
    return given


class TakesOne(InputError):
    """Several variables were given to something that takes one."""


def choose_one(x: ByVariable[Any], name: str) -> TakesOne:
    return TakesOne(
        f"{name} has the variables {listing(map(repr, x.keys()))}, and this takes one; choose it, "
        f"as in x[{x.keys()[0]!r}]."
    )
