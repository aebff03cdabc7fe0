"""Curves in a file."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.container import (
    Clock,
    Expansion,
    attached,
    attached_curves,
    clock_of,
    expansion_of,
    from_parts,
    with_expansion,
)
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.display import text
from fdmix.numerics.bases import Basis, Fourier, Splines
from fdmix.storage.tree import Group

_PLAIN_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,60}")
#: A covariate's variable cannot take the name of a dimension, a group or another variable.
_TAKEN = re.compile(
    "values|ahead|band|by_cluster|calibration|cause|cluster|clusters|coefficient|component|cosine|"
    "between|within|coming|explanation|idle|link|link_row|part|term|"
    "cutoff|default|distribution|draw|feature|flagged|gap|given_clusters|hypothesis|lead|level|"
    "measure|membership|model|nominal|observed|pair|regressor|carried|s|screen|second|side|so_far|"
    r"smoothing|step|test|unusual|variant|"
    r"alignment|basis_function|break|given_template|working_t|other_.*|piece_.*|.*_(curve|cosine|t|weight)|(covariate|level)_\d+"
)


def write_curves(group: Group, x: FData, dim: str = "curve") -> None:
    group.put(dim, dim, x.curves.to_numpy())
    group.put("t", "t", x.t, long_name=text.label(x.t_name))
    group.put("weight", "t", x.weights)
    variables, functions = {}, {}
    for i, (name, covariate) in enumerate({**attached(x), **attached_curves(x)}.items()):
        own = (
            name if _PLAIN_WORD.fullmatch(name) and not _TAKEN.fullmatch(name) else f"covariate_{i}"
        )
        if name in attached(x):
            variables[name] = own
            group.put(own, dim, covariate, long_name=text.label(name))
            continue
        axis = "t" if np.array_equal(covariate.t, x.t) else f"{own}_t"
        functions[name] = own, covariate.name
        if axis != "t":
            group.put(axis, axis, covariate.t)
        group.put(f"{own}_weight", axis, covariate.weights)
        group.put(own, f"{dim} {axis}", covariate.values, long_name=text.label(name))
    names = {"name": x.name, "t_name": x.t_name, "covariates": variables, "functions": functions}
    group.put(
        "values",
        f"{dim} t",
        x.values,
        long_name=text.label(x.name or "value"),
        coordinates=" ".join(["weight", *variables.values()]),
        fdmix_names=json.dumps(names | clock_of(x).as_attrs()),
    )
    if (expansion := expansion_of(x)) is not None:
        _write_expansion(group.child("smoothing"), expansion, dim)


def read_curves(group: Group) -> FData:
    (dim, _), _, attrs = group.variables["values"]
    names = json.loads(attrs["fdmix_names"])
    labels = pd.Index(group[dim], name="curve", tupleize_cols=False)

    def curves(variable: str, weights: str, name: str | None, **covariates: Any) -> FData:
        (_, axis), values, _ = group.variables[variable]
        grid = {"t": group[axis], "weights": group[weights], "t_name": names["t_name"]}
        grid["clock"] = Clock.from_attrs(names)
        return from_parts(FData, values=values, curves=labels, name=name, **grid, **covariates)

    columns = {name: group[own] for name, own in names["covariates"].items()}
    functions = {
        name: curves(own, f"{own}_weight", title, covariates={})
        for name, (own, title) in names["functions"].items()
    }
    x = curves("values", "weight", names["name"], covariates=columns, functions=functions)
    smoothing = group.groups.get("smoothing")
    return x if smoothing is None else with_expansion(x, _read_expansion(smoothing))


def write_variables(group: Group, x: FDataset) -> None:
    for own, (_, curves) in zip(variable_groups(group, x.keys()), x.items(), strict=True):
        write_curves(own, curves)


def read_variables(group: Group) -> FDataset:
    return FDataset({name: read_curves(own) for name, own in groups_by_variable(group).items()})


def variable_groups(group: Group, names: Sequence[str]) -> list[Group]:
    group.attrs["variables"] = json.dumps(list(names))
    return [group.child(f"variable_{i}") for i in range(len(names))]


def groups_by_variable(group: Group) -> dict[str, Group]:
    names = json.loads(group.attrs["variables"])
    return {name: group.groups[f"variable_{i}"] for i, name in enumerate(names)}


def _write_expansion(group: Group, expansion: Expansion, dim: str) -> None:
    basis = expansion.basis
    group.attrs |= {"method": expansion.method, "derivative": expansion.derivative}
    for name, column in expansion.choices.items():
        group.put(name, dim, column)
    if isinstance(basis, Splines):
        group.put("break", "break", basis.breaks, degree=basis.degree)
    elif basis is not None:
        group.attrs |= {"start": basis.start, "period": basis.period}
    if basis is not None:
        group.put("coefficient", f"{dim} basis_function", expansion.coefficients)


def _read_expansion(group: Group) -> Expansion:
    attrs, coefficients = group.attrs, group.get("coefficient")
    basis: Basis | None = None
    if "break" in group.variables:
        basis = Splines(group["break"], int(group.variables["break"].attrs["degree"]))
    elif coefficients is not None:
        basis = Fourier(float(attrs["start"]), float(attrs["period"]), coefficients.shape[1] // 2)
    choices = {
        name: group[name] for name in group.variables if name not in ("break", "coefficient")
    }
    return Expansion(attrs["method"], choices, basis, coefficients, int(attrs["derivative"]))
