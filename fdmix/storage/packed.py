"""The groups of a saved object as one string of bytes, for where netCDF is too slow.

HDF5 takes a millisecond or two for each array, and a model has sixty. This is gzip of a line of
JSON that describes the arrays, and then their bytes.
"""

from __future__ import annotations

import gzip
import json
import math
import zlib
from typing import Any

import numpy as np

from fdmix.storage.kinds import read_object, write_object
from fdmix.storage.tree import Group, Variable, decoded, encoded

_GZIP = 16 + zlib.MAX_WBITS


def pack(obj: Any) -> bytes:
    write_object(root := Group(), obj)
    pieces: list[bytes] = []
    header = json.dumps(_described(root, pieces), default=lambda number: number.tolist())
    # Numbers repeat in runs, if at all, and looking only for those is several times faster.
    packer = zlib.compressobj(1, wbits=_GZIP, strategy=zlib.Z_RLE)
    return packer.compress(b"".join([header.encode(), b"\n", *pieces])) + packer.flush()


def unpack(contents: bytes) -> Any:
    header, _, rest = gzip.decompress(contents).partition(b"\n")
    return read_object(_group(json.loads(header), np.frombuffer(rest, np.uint8))[0])


def _described(group: Group, pieces: list[bytes]) -> dict[str, Any]:
    variables = {}
    for name, (dims, values, attrs) in group.variables.items():
        stored, marks = encoded(values)
        variables[name] = {"dims": dims, "attrs": attrs | marks, "shape": stored.shape}
        if stored.dtype == object:
            variables[name]["text"] = stored.tolist()
            continue
        variables[name]["dtype"] = stored.dtype.str
        # The first bytes of all numbers, then their second: alike bytes compress better.
        by_number = np.frombuffer(stored.tobytes(), np.uint8).reshape(-1, stored.itemsize)
        pieces.append(by_number.T.tobytes())
    groups = {name: _described(child, pieces) for name, child in group.groups.items()}
    return {"attrs": group.attrs, "variables": variables, "groups": groups}


def _group(described: dict[str, Any], rest: np.ndarray) -> tuple[Group, np.ndarray]:
    """The group, and the bytes that follow it."""
    group = Group(described["attrs"])
    for name, each in described["variables"].items():
        if "text" in each:
            stored = np.array(each["text"], dtype=object)
        else:
            dtype, count = np.dtype(each["dtype"]), math.prod(each["shape"])
            own, rest = rest[: count * dtype.itemsize], rest[count * dtype.itemsize :]
            stored = own.reshape(dtype.itemsize, count).T.copy().reshape(-1).view(dtype)
        values = decoded(stored.reshape(each["shape"]), each["attrs"])
        group.variables[name] = Variable(tuple(each["dims"]), values, each["attrs"])
    for name, child in described["groups"].items():
        group.groups[name], rest = _group(child, rest)
    return group, rest
