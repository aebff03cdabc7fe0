"""One object in one sealed netCDF file."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdmix._version import __version__
from fdmix.errors import InputError, NoSuchFile
from fdmix.storage import format1
from fdmix.storage.atomic import check_writable, write_whole
from fdmix.storage.kinds import read_object, write_object
from fdmix.storage.tree import Group, read_tree, write_tree

FORMAT = 4

_HDF5, _CLASSIC = b"\x89HDF\r\n\x1a\n", b"CDF"
#: A file ends in this and the digest of all before it, past the end that HDF5 knows of.
_SEAL = b"\nfdmix sha256 "
_DIGEST_LENGTH = 64


def write_file(obj: Any, target: Path) -> None:
    check_writable(target)
    root = Group({"fdmix_format": FORMAT, "fdmix_version": __version__})
    write_object(root, obj)
    write_tree(root, image := io.BytesIO())  # in memory, since HDF5 crashes if a write fails
    contents = image.getvalue()
    write_whole(target, contents + _SEAL + hashlib.sha256(contents).hexdigest().encode())


def read_file(path: Path) -> Any:
    if not path.is_file():
        raise NoSuchFile(f"There is no file {path}; check the name and the folder.")
    with path.open("rb") as file:
        start = file.read(len(_HDF5))
        classic = _CLASSIC.startswith(start[: len(_CLASSIC)])
        if not classic and not _HDF5.startswith(start):
            raise _foreign(path)
        # From memory, so that what was checked is what is read.
        contents = start + file.read()
    try:
        return _load_classic(contents, path) if classic else _load_current(contents, path)
    except (_Refused, ImportError, MemoryError):
        raise
    except Exception as error:
        raise _damaged(path) from error


def _load_classic(contents: bytes, path: Path) -> Any:
    dataset = xr.load_dataset(io.BytesIO(contents), engine="scipy", decode_cf=False)
    _check_format(dataset.attrs, path)
    return format1.migrate(dataset)


def _load_current(contents: bytes, path: Path) -> Any:
    end = len(contents) - len(_SEAL) - _DIGEST_LENGTH
    if contents[end:-_DIGEST_LENGTH] != _SEAL:  # not ours, cut, or written to by another program
        _check_format(read_tree(io.BytesIO(contents), attrs_only=True).attrs, path)
        raise _damaged(path)
    digest = hashlib.sha256(memoryview(contents)[:end]).hexdigest()
    if digest.encode() != contents[-_DIGEST_LENGTH:]:
        raise _damaged(path)
    root = read_tree(io.BytesIO(contents))
    _check_format(root.attrs, path)
    return read_object(root)


def _check_format(attrs: Mapping[Any, Any], path: Path) -> None:
    version = attrs.get("fdmix_format")
    if not isinstance(version, int | np.integer):
        raise _foreign(path)
    if version > FORMAT:
        raise _Refused(
            f"{path} has format {version}, from fdmix {attrs.get('fdmix_version')}, and "
            f"this version reads up to format {FORMAT}; upgrade fdmix."
        )


class _Refused(InputError):
    """A failure to read whose cause is known."""


def _foreign(path: Path) -> InputError:
    return _Refused(f"{path} was not written by fdmix.save; for a table, use read_table.")


def _damaged(path: Path) -> InputError:
    return _Refused(f"{path} is cut short or damaged; restore it from a copy, or fit again.")
