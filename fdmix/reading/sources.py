"""From paths, patterns and open files to the bytes of each file, unpacked within a limit."""

from __future__ import annotations

import glob
import importlib
import io
import os
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd

from fdmix.errors import InputError, NoSuchFile

MOST_BYTES = 2**28  # in all, before and after unpacking

_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}

Place = str | os.PathLike[str]
Source = Place | Iterable[Place] | IO[Any] | pd.DataFrame | pd.Series


def inputs(source: Any) -> Iterator[tuple[str, bytes | str | pd.DataFrame]]:
    """The name and the contents of each table. Those of an open text file are decoded already."""
    if isinstance(source, pd.DataFrame | pd.Series):
        yield "The data frame", pd.DataFrame(source)
    elif hasattr(source, "get_columns"):
        yield "The data frame", _from_polars(source)
    elif hasattr(source, "to_pandas") and hasattr(source, "column_names"):  # of Arrow
        yield "The data frame", source.to_pandas()
    elif not hasattr(source, "read"):
        yield from contents(find(source))
    else:
        name = source.name if isinstance(getattr(source, "name", None), str) else "The open file"
        with _reading(name):
            text = isinstance(source.read(0), str)
            data = source.read(MOST_BYTES + 1) if text else _read(source, 0, name)
            check_size(len(data), name)
            parts = [(name, data)] if isinstance(data, str) else list(_unpacked(name, data, 0))
        yield from parts


def _from_polars(frame: Any) -> pd.DataFrame:
    """Column by column, since its own `to_pandas` needs pyarrow."""
    columns = {}
    for column in frame.get_columns():
        own = pd.Series(column.to_numpy())
        if column.dtype.is_integer() and column.null_count():
            own = pd.Series(column.to_list(), dtype=object)
        zone = getattr(column.dtype, "time_zone", None)
        columns[column.name] = own.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else own
    return pd.DataFrame(columns)


def find(paths: Any) -> list[Path]:
    """The files that some paths or patterns name, each once."""
    several = (
        [paths]
        if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
        else list(paths)
    )
    if not several or not all(isinstance(each, str | os.PathLike) for each in several):
        raise InputError(
            f"paths={paths!r:.60} must be a path, a pattern, a list of them, an open file "
            "or a data frame."
        )
    found: dict[Path, Path] = {}
    for path in (Path(each).expanduser() for each in several):
        matches = (
            [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))
        )
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a pattern, such as {path / '*.csv'}.")
        if not (files := [match for match in matches if not match.is_dir()]):
            raise NoSuchFile(f"No file matches {path}; check the name and the folder.")
        found |= {file.resolve(): file for file in files}
    check_size(sum(path.stat().st_size for path in found.values()), "The input")
    return list(found.values())


def check_size(size: int, what: str) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{what} holds more than the limit of {MOST_BYTES / 2**20:,.0f} MiB, once unpacked; "
            "read it in parts, or drop the columns that are not needed."
        )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Turn any failure to read a file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each packer has errors of its own
        raise InputError(
            f"{name} cannot be read ({error}); if it is cut short or damaged, get it again."
        ) from None


def contents(paths: list[Path]) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each file, and of each member of a zip archive."""
    used = 0
    for path in paths:
        with _reading(str(path)), path.open("rb") as stream:
            parts = list(_unpacked(str(path), _read(stream, used, str(path)), used))
        used += sum(len(data) for _, data in parts)
        yield from parts


def is_workbook(data: bytes) -> bool:
    return (
        data.startswith(b"PK\x03\x04")
        and "xl/workbook.xml" in zipfile.ZipFile(io.BytesIO(data)).namelist()
    )


def _unpacked(name: str, data: bytes, used: int, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    """The files inside a packed one, or itself. Earlier files have `used` bytes of the limit."""
    packer = next((module for mark, module in _PACKERS.items() if data.startswith(mark)), None)
    if depth > 3:
        raise InputError(f"{name} is packed again and again; unpack it first.")
    if packer is not None:
        with importlib.import_module(packer).open(io.BytesIO(data)) as stream:
            yield from _unpacked(name, _read(stream, used, name), used, depth + 1)
    elif data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(used + sum(member.file_size for member in archive.infolist()), name)
        if is_workbook(data):
            yield name, data
            return
        for member in sorted(archive.namelist()):
            if not member.endswith("/") and not Path(member).name.startswith("."):
                for part in _unpacked(f"{name}/{member}", archive.read(member), used, depth + 1):
                    used += len(part[1])
                    yield part
    else:
        yield name, data


def _read(stream: IO[bytes], used: int, name: str) -> bytes:
    kept = io.BytesIO()
    while piece := stream.read(2**24):
        check_size(used + kept.tell() + len(piece), name)
        kept.write(piece)
    return kept.getvalue()
