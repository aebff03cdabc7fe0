"""`save` and `load`: any result of fdmix as a file, and a network as a folder too."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from fdmix.errors import InputError, what_is
from fdmix.network.model import Network
from fdmix.network.saving import read_folder, write_folder
from fdmix.numerics.threads import single_threaded
from fdmix.storage.files import read_file, write_file
from fdmix.storage.kinds import kind_of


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
            f"Cannot save {what_is(obj)}; write save(obj, path), with curves, a model or a result "
            f"of fdmix."
        )
    target = _as_path(path)
    if target.is_dir() and isinstance(obj, Network):
        write_folder(target, obj)
    else:
        write_file(obj, target)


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
    object
        What was saved.
    """
    path = _as_path(path)
    return read_folder(path) if path.is_dir() else read_file(path)


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'path={path!r:.60} must name a file, such as "model.nc".')
    return Path(path).expanduser()
