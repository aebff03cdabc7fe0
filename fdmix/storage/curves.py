"""Curves in a file."""

from __future__ import annotations

import json
import re

import pandas as pd

from fdmix.data.container import attached, from_parts
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.storage.tree import Group

_PLAIN_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,60}")
#: A covariate's variable cannot take the name of a dimension, a group or another variable.
_TAKEN = re.compile(
    "values|ahead|bandwidth|by_cluster|calibration|cluster|clusters|coefficient|component|cutoff|"
    "distribution|draw|eigen.*|feature|flagged|given_clusters|k|lead|level|mean|measure|"
    "membership|model|nominal|observed|quantile|s|screen|second|side|state|test|unusual|.*_curve|"
    r"covariate_\d+"
)


def write_curves(group: Group, x: FData, dim: str = "curve") -> None:
    group.put(dim, dim, x.curves.to_numpy())
    group.put("t", "t", x.t, long_name=text.label(x.t_name))
    group.put("weight", "t", x.weights)
    variables = {}
    for i, (name, column) in enumerate(attached(x).items()):
        plain = _PLAIN_WORD.fullmatch(name) and not _TAKEN.fullmatch(name)
        variables[name] = name if plain else f"covariate_{i}"
        group.put(variables[name], dim, column, long_name=text.label(name))
    group.put(
        "values",
        f"{dim} t",
        x.values,
        long_name=text.label(x.name or "value"),
        coordinates=" ".join(["weight", *variables.values()]),
        fdmix_names=json.dumps({"name": x.name, "t_name": x.t_name, "covariates": variables}),
    )


def read_curves(group: Group) -> FData:
    (dim, _), values, attrs = group.variables["values"]
    names = json.loads(attrs["fdmix_names"])
    labels = pd.Index(group[dim], name="curve", tupleize_cols=False)
    covariates = {name: group[variable] for name, variable in names["covariates"].items()}
    grid = {"t": group["t"], "weights": group["weight"]}
    return from_parts(
        FData, values=values, curves=labels, **grid, **names | {"covariates": covariates}
    )
