"""Labels and options as JSON. Nothing in a file can name code to run."""

from __future__ import annotations

import dataclasses
import datetime
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdmix.errors import InputError, name_of
from fdmix.expectation.terms import BUILT_IN, Level, LinearSpline
from fdmix.forecast.calibration import Calibration
from fdmix.numerics.transforms import Transform
from fdmix.prediction.default.covariances import Covariance
from fdmix.screening import Screen

#: Classes whose fields are all plain. A field that is added later needs a default.
_SETTINGS: dict[str, Any] = {
    cls.__name__: cls for cls in (Calibration, Covariance, Screen, Transform, *BUILT_IN)
} | {"Drift": Level, "Driver": LinearSpline}

_AS_TEXT: dict[str, Any] = {
    "timestamp": (datetime.datetime | np.datetime64, pd.Timestamp),
    "timedelta": (datetime.timedelta | np.timedelta64, pd.Timedelta),
    "date": (datetime.date, lambda value: datetime.date.fromisoformat(str(value))),
    "time": (datetime.time, lambda value: datetime.time.fromisoformat(str(value))),
}


def to_json(value: Any) -> str:
    return json.dumps(_encode(value))


def from_json(source: str) -> Any:
    return _decode(json.loads(source))


def fields_to_json(fields: Mapping[str, Any]) -> str:
    """Named values, such as the options of a model, as one JSON object."""
    return json.dumps({name: _encode(value) for name, value in fields.items()})


def fields_from_json(source: str) -> dict[str, Any]:
    return {name: _decode(node) for name, node in json.loads(source).items()}


def refusal(value: Any) -> InputError:
    return InputError(
        f"{name_of(value)} is not one of fdmix's own parts or a plain value, and a file holds no "
        "code, so nothing was saved. Save the data, or clusters that fdmix's own rule found, and "
        "fit again from those."
    )


def _encode(value: Any) -> Any:
    if value is None or type(value) in (bool, int, str):
        return value
    for name, (types, parse) in _AS_TEXT.items():
        if isinstance(value, types):
            return {name: parse(value).isoformat()}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return list(map(_encode, value))
    if isinstance(value, tuple | range):
        return {"tuple": list(map(_encode, value))}
    if isinstance(value, dict):
        return {"dict": [list(map(_encode, pair)) for pair in value.items()]}
    if isinstance(value, np.ndarray | pd.Index):
        return {"array": [str(np.asarray(value).dtype), list(map(_encode, np.ravel(value)))]}
    if isinstance(value, pd.Interval):
        return {"interval": _encode([value.left, value.right, value.closed])}
    if type(value) in _SETTINGS.values():
        names = [each.name for each in dataclasses.fields(value)]
        return {type(value).__name__: {name: _encode(getattr(value, name)) for name in names}}
    raise refusal(value)


def _decode(node: Any) -> Any:
    if isinstance(node, list):
        return list(map(_decode, node))
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind in _AS_TEXT:
        return _AS_TEXT[kind][1](content)
    if kind in _SETTINGS:
        return _SETTINGS[kind](**{name: _decode(each) for name, each in content.items()})
    builders: dict[str, Any] = {
        "float": float,
        "tuple": tuple,
        "dict": dict,
        "array": lambda parts: as_dtype(parts[1], parts[0]),
        "interval": lambda parts: pd.Interval(*parts),
    }
    return builders[kind](_decode(content))


def as_dtype(items: Iterable[Any], dtype: str) -> np.ndarray:
    """A row of decoded values, in the type that it had."""
    row = np.fromiter(items, object)
    return row if dtype == "object" else np.asarray(pd.Index(row.tolist())).astype(dtype)
