"""Groups of named arrays, and how they lie in a netCDF-4 file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from fdmix.storage.plain import as_dtype, from_json, to_json

_LEAST_COMPRESSED = 4096  # bytes: below this, the index of a compressed array outweighs the gain
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


class Variable(NamedTuple):
    """One named array of a group."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


@dataclass
class Group:
    """Attributes, arrays and further groups, as in netCDF.

    Attributes are numbers or text. A dimension has one length in a group and all below it.
    """

    attrs: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)

    def put(self, name: str, dims: str, values: Any, **attrs: Any) -> None:
        """`dims` are separated by spaces."""
        self.variables[name] = Variable(tuple(dims.split()), np.asarray(values), attrs)

    def child(self, name: str) -> Group:
        return self.groups.setdefault(name, Group())

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name].values

    def get(self, name: str) -> np.ndarray | None:
        return self[name] if name in self.variables else None

    def rename(self, dims: Mapping[str, str]) -> None:
        """Give dimensions and their coordinates other names, here and in all groups below."""
        self.variables = {
            dims.get(name, name): Variable(tuple(dims.get(d, d) for d in each.dims), *each[1:])
            for name, each in self.variables.items()
        }
        for child in self.groups.values():
            child.rename(dims)


def write_tree(root: Group, file: BinaryIO) -> None:
    import h5netcdf

    with h5netcdf.File(file, "w") as target:
        _write(root, target, {})


def read_tree(file: BinaryIO, *, attrs_only: bool = False) -> Group:
    import h5netcdf

    with h5netcdf.File(file, "r", decode_vlen_strings=True) as source:
        return Group(dict(source.attrs)) if attrs_only else _read(source)


def _write(group: Group, target: Any, inherited: dict[str, int]) -> None:
    import h5py

    sizes = dict(inherited)
    target.attrs.update(group.attrs)
    for name, (dims, values, attrs) in group.variables.items():
        for dim, size in zip(dims, values.shape, strict=True):
            if sizes.get(dim) != size or (dim == name and dim not in target.dimensions):
                target.dimensions[dim] = sizes[dim] = size
        stored, marks = encoded(values)
        words = stored.dtype == object
        packed = stored.nbytes >= _LEAST_COMPRESSED and not words
        packing = {"compression": "gzip", "shuffle": True} if packed else {}
        dtype = h5py.string_dtype() if words else stored.dtype
        target.create_variable(name, dims, dtype, stored, **packing).attrs.update(attrs | marks)
    for name, child in group.groups.items():
        _write(child, target.create_group(name), sizes)


def _read(source: Any) -> Group:
    group = Group(dict(source.attrs))
    for name, variable in source.variables.items():
        attrs = dict(variable.attrs)
        group.variables[name] = Variable(variable.dimensions, decoded(variable[...], attrs), attrs)
    group.groups = {name: _read(child) for name, child in source.groups.items()}
    return group


def encoded(values: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """In a type that netCDF has, with the attributes that say what it was."""
    kind = values.dtype.kind
    if kind == "b":
        return values.astype(np.int8), {"dtype": "bool"}  # as xarray marks it
    if kind in "iu" or values.dtype in (np.float32, np.float64):
        # The layout in memory decides the order of sums, and so the last bit of a forecast.
        return values, {"fdmix_order": "F"} if np.isfortran(values) else {}
    marks = {"fdmix_dtype": str(values.dtype)}
    if kind == "M" and (unit := _TIME_UNITS.get(np.datetime_data(values.dtype)[0])):
        clock = {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
        return values.astype(np.int64), marks | clock
    if all(isinstance(cell, str) and cell.isprintable() for cell in values):
        return values.astype(object), marks
    return np.array(list(map(to_json, values)), dtype=object), marks | {"fdmix_cells": "json"}


def decoded(stored: np.ndarray, attrs: dict[str, Any]) -> np.ndarray:
    if "fdmix_cells" in attrs:
        return as_dtype(map(from_json, stored), attrs["fdmix_dtype"])
    dtype = attrs.get("fdmix_dtype", attrs.get("dtype"))
    return np.asarray(stored, order=attrs.get("fdmix_order")).astype(
        dtype or stored.dtype, copy=False
    )
