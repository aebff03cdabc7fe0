"""`save` and `load`: any result of fdmix as a netCDF file."""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix._version import __version__
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import InputError, NoSuchFile, listing
from fdmix.io import schema
from fdmix.io.atomic import check_writable, replacing
from fdmix.io.manifest import Packer, unpack
from fdmix.numerics.arrays import Floats

MOST_FLOATS = 250_000_000  # a variable of classic netCDF holds 2 GiB


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write curves, a fitted model or a result to a netCDF file, with no pickle inside.

    The file is replaced in one step, so a failure leaves the old one whole. Every later version
    of fdmix can load it, and plain xarray shows its curves. A model with a part of your own is
    refused.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fdmix as fm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fm.save(fm.FPCA(fm.datasets.elnino(), n_components=2), pathlib.Path(folder, "fit.nc"))
    ...     fm.load(pathlib.Path(folder, "fit.nc")).n_components
    2
    """
    if schema.NAMES.get(type(obj)) not in schema.PUBLIC:
        raise InputError(
            f"Cannot save a {type(obj).__name__}; write save(obj, path), with one of "
            f"{listing(schema.PUBLIC, 20)}."
        )
    target = _as_path(path)
    check_writable(target)
    dataset = _as_dataset(obj)
    with replacing(target) as scratch:
        dataset.to_netcdf(scratch, engine="scipy", format="NETCDF3_64BIT")


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` wrote. A file that is cut, foreign or from a newer fdmix is refused."""
    path = _as_path(path)
    if not path.is_file():
        raise NoSuchFile(f"There is no file {path}; check the name and the folder.")
    foreign = InputError(f"{path} was not written by fdmix.save; for a table, use read_table.")
    damaged = InputError(f"{path} is cut short or damaged; restore it from a copy, or fit again.")
    with path.open("rb") as file:
        if not b"CDF".startswith(file.read(3)):
            raise foreign
    try:
        # From memory, so that a damaged header can ask for no more than the file holds.
        dataset = xr.load_dataset(io.BytesIO(path.read_bytes()), engine="scipy", decode_cf=False)
    except Exception:
        raise damaged from None
    version = dataset.attrs.get("fdmix_format")
    if not isinstance(version, int | np.integer):
        raise foreign
    if version > schema.VERSION:
        raise InputError(
            f"{path} has format {version}, from fdmix {dataset.attrs.get('fdmix_version')}, and "
            f"this version reads up to format {schema.VERSION}; upgrade fdmix."
        )
    try:
        manifest = dataset.attrs["fdmix_manifest"]
        floats, values = (
            dataset[name].values.astype(float) if name in dataset else None
            for name in ("floats", "values")
        )
        if _checksum(manifest, floats, values) != dataset.attrs["fdmix_sha256"]:
            raise damaged
        contents = json.loads(manifest)
        return unpack(
            contents["objects"], contents["root"], np.empty(0) if floats is None else floats, values
        )
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError):
        raise damaged from None


def _as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f'path={path!r:.60} must name a file, such as "model.nc".')
    return Path(path).expanduser()


def _as_dataset(obj: Any) -> xr.Dataset:
    curves = obj if isinstance(obj, FData) else getattr(obj, "data", None)
    values = None if curves is None else curves._values
    packer = Packer(values)
    root = packer.pack(obj)
    if packer.size > MOST_FLOATS:
        raise InputError(
            f"A file holds at most {MOST_FLOATS:,} numbers; save the models one by one."
        )
    manifest = json.dumps({"objects": packer.objects, "root": root}, separators=(",", ":"))
    dataset = xr.Dataset() if curves is None else _readable(curves)
    floats = np.concatenate(packer.floats) if packer.size else None
    if floats is not None:
        dataset["floats"] = ("position", floats)
    return dataset.assign_attrs(
        fdmix_kind=schema.NAMES[type(obj)],
        fdmix_format=np.int32(schema.VERSION),
        fdmix_version=__version__,
        fdmix_sha256=_checksum(manifest, floats, values),
        fdmix_manifest=manifest,
    )


def _readable(x: FData) -> xr.Dataset:
    """The curves for other programs. Our own exact copy of their labels is in the manifest."""
    coords = {"t": ("t", x.t, {"long_name": text.label(x._t_name)}), "weight": ("t", x.weights)}
    named = {k: v for k, v in x._covariates.items() if re.fullmatch(r"[A-Za-z]\w*", k, re.ASCII)}
    for name, column in {**named, "curve": x.curves}.items():
        if name not in ("values", "floats", "position") and not name.startswith("string"):
            coords[name] = _classic(pd.Index(column, tupleize_cols=False))
    return xr.Dataset(
        {"values": (("curve", "t"), x.values, {"long_name": text.label(x._name or "value")})},
        coords,
    )


def _classic(labels: pd.Index) -> Any:
    """A coordinate in the few types that classic netCDF has."""
    if isinstance(labels, pd.DatetimeIndex):
        seconds = labels.values.astype("datetime64[s]").astype(float)
        return "curve", seconds, {"units": "seconds since 1970-01-01"}
    if labels.dtype.kind in "bf" or (labels.dtype.kind == "i" and np.abs(labels).max() < 2**31):
        return "curve", labels.to_numpy()
    return "curve", np.array([text.label(label) or " " for label in labels], dtype=object)


def _checksum(manifest: str, *arrays: Floats | None) -> str:
    digest = hashlib.sha256(manifest.encode())
    for array in arrays:
        if array is not None:
            digest.update(np.where(np.isnan(array), np.nan, array).astype("<f8", order="C").data)
    return digest.hexdigest()
