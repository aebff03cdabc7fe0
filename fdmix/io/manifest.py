"""Turn objects into JSON and arrays of floats, and back. Nothing in a file can name code to run."""

from __future__ import annotations

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.errors import InputError
from fdmix.io import schema
from fdmix.numerics.arrays import Floats
from fdmix.prediction.parts import name_of

_AS_TEXT: dict[str, Any] = {
    "timestamp": (datetime.datetime | np.datetime64, pd.Timestamp),
    "timedelta": (datetime.timedelta | np.timedelta64, pd.Timedelta),
    "date": (datetime.date, lambda value: datetime.date.fromisoformat(str(value))),
    "time": (datetime.time, lambda value: datetime.time.fromisoformat(str(value))),
}


class Packer:
    """Collects a list of `objects`, in which each refers only to earlier ones, and their floats."""

    def __init__(self, values: Floats | None) -> None:
        """`values` is an array that the file holds anyway, under that name."""
        self.objects: list[Any] = []
        self.floats: list[Floats] = []
        self.size = 0
        self.seen: dict[int, tuple[Any, Any]] = {}  # keeps each alive, so that no id is used again
        if values is not None:
            self.seen[id(values)] = (values, {"type": "values"})

    def pack(self, value: Any) -> Any:
        for name, (types, parse) in _AS_TEXT.items():
            if isinstance(value, types):
                return {"type": name, "text": parse(value).isoformat()}
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "text": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if id(value) not in self.seen:
            self.seen[id(value)] = (value, self._compound(value))
        return self.seen[id(value)][1]

    def _compound(self, value: Any) -> Any:
        if (name := schema.NAMES.get(type(value))) is not None:
            fields = {key: self.pack(each) for key, each in schema.fields_of(name, value).items()}
            self.objects.append({"kind": name, "fields": fields})
            return {"type": "object", "index": len(self.objects) - 1}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, list):
            return [self.pack(each) for each in value]
        kind, items = _parts_of(value)
        return {"type": kind, "items": [self.pack(each) for each in items]}

    def _array(self, array: np.ndarray) -> Any:
        if array.dtype == float:
            # The layout in memory decides the order of sums, and so the last bit of a forecast.
            order: Any = "F" if np.isfortran(array) else "C"
            self.floats.append(array.ravel(order))
            self.size += array.size
            return {
                "type": "floats",
                "start": self.size - array.size,
                "shape": array.shape,
                "order": order,
            }
        plain = array.astype(np.int64) if array.dtype.kind in "mM" else array
        items = plain.ravel().tolist()
        items = items if plain.dtype.kind in "biuU" else self.pack(items)
        return {"type": "array", "dtype": str(array.dtype), "shape": array.shape, "items": items}


def _parts_of(value: Any) -> tuple[str, list[Any]]:
    if isinstance(value, tuple | range):
        return "tuple", list(value)
    if isinstance(value, dict):
        return "dict", [[key, each] for key, each in value.items()]
    if isinstance(value, slice):
        return "slice", [value.start, value.stop]
    if isinstance(value, pd.Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, pd.Index):
        return "index", [value.to_numpy(), value.name]
    if isinstance(value, pd.DataFrame):
        return "frame", [{name: column.to_numpy() for name, column in value.items()}, value.index]
    if isinstance(value, xr.DataArray):
        coords = {dim: (dim, value[dim].values, value[dim].attrs) for dim in value.dims}
        return "labelled", [value.values, coords, value.dims, value.name]
    raise InputError(
        f"{name_of(value)} is not one of fdmix's own parts or a plain value, and a file holds no "
        "code, so nothing was saved. Save the model's clusters or data instead, and fit it again "
        "from those."
    )


def unpack(objects: list[Any], root: Any, floats: Floats, values: Floats | None) -> Any:
    built: list[Any] = []

    def value(node: Any) -> Any:
        if isinstance(node, list):
            return [value(each) for each in node]
        if not isinstance(node, dict):
            return node
        match node["type"]:
            case "object":
                return built[node["index"]]
            case "values":
                return values
            case "float":
                return float(node["text"])
            case "floats":
                flat = floats[node["start"] :][: math.prod(node["shape"])]
                return flat.copy().reshape(node["shape"], order=node["order"])
            case "array":
                items = np.fromiter(value(node["items"]), object)
                if (dtype := np.dtype(node["dtype"])).kind in "mM":
                    items = items.astype(np.int64)
                return items.astype(dtype).reshape(node["shape"])
            case name if name in _AS_TEXT:
                return _AS_TEXT[name][1](node["text"])
        return _from_parts(node["type"], value(node["items"]))

    for each in objects:
        built.append(schema.rebuild(each["kind"], {k: value(v) for k, v in each["fields"].items()}))
    return value(root)


def _from_parts(kind: str, items: list[Any]) -> Any:
    builders: dict[str, Any] = {
        "tuple": lambda *parts: parts,
        "dict": lambda *pairs: dict(pairs),
        "slice": slice,
        "interval": pd.Interval,
        "index": lambda labels, name: pd.Index(labels, name=name, tupleize_cols=False),
        "frame": pd.DataFrame,
        "labelled": lambda values, coords, dims, name: xr.DataArray(values, coords, dims, name),
    }
    return builders[kind](*items)
