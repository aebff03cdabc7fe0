"""`save` and `load`: any result of fdmix as a netCDF file."""

from __future__ import annotations

import hashlib
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdmix._version import __version__
from fdmix.errors import InputError, NoSuchFile, listing
from fdmix.numerics.threads import single_threaded
from fdmix.storage import format1
from fdmix.storage.atomic import check_writable, replacing
from fdmix.storage.kinds import FOLDERS, KINDS, kind_of, read_object, write_object
from fdmix.storage.tree import Group, read_tree, write_tree

FORMAT = 2

_HDF5, _CLASSIC = b"\x89HDF\r\n\x1a\n", b"CDF"
#: A file ends in this and the digest of all before it, past the end that HDF5 knows of.
_SEAL = b"\nfdmix sha256 "
_DIGEST_LENGTH = 64


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write curves, a fitted model or a result to a netCDF file, with no pickle inside.

    The file is replaced in one step, so a failure leaves the old one whole. Every later version
    of fdmix can load it, and plain xarray shows its curves. A model with a part of your own is
    refused.

    Parameters
    ----------
    obj : FData, a fitted model, Forecast, Backtest or Network
        What to save.
    path : path
        The file, which usually ends in .nc. A network may also be saved to a folder that exists.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fdmix as fm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fm.save(fm.FPCA(fm.datasets.elnino(), n_components=2), pathlib.Path(folder, "fit.nc"))
    ...     fm.load(pathlib.Path(folder, "fit.nc")).n_components
    2
    """
    if kind_of(obj) is None:
        raise InputError(
            f"Cannot save a {type(obj).__name__}; write save(obj, path), with one of "
            f"{listing(KINDS, 20)}."
        )
    target = _as_path(path)
    if target.is_dir() and (kind := FOLDERS.get(kind_of(obj) or "")):
        kind.write(target, obj)
        return
    check_writable(target)
    root = Group({"fdmix_format": FORMAT, "fdmix_version": __version__})
    write_object(root, obj)
    with replacing(target) as scratch, scratch.open("w+b") as file:
        write_tree(root, file)
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        file.write(_SEAL + digest.encode())


@single_threaded
def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. A file that is cut, foreign or from a newer fdmix is refused.

    Parameters
    ----------
    path : path
        A file from this version of fdmix or an earlier one; or a network's folder, whose models
        are loaded only when they are used.

    Returns
    -------
    The object that was saved.
    """
    path = _as_path(path)
    if path.is_dir():
        return FOLDERS["Network"].read(path)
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
    """The cause is known, unlike that of any other failure to read."""


def _foreign(path: Path) -> InputError:
    return _Refused(f"{path} was not written by fdmix.save; for a table, use read_table.")


def _damaged(path: Path) -> InputError:
    return _Refused(f"{path} is cut short or damaged; restore it from a copy, or fit again.")


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'path={path!r:.60} must name a file, such as "model.nc".')
    return Path(path).expanduser()
