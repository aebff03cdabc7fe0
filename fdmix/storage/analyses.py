"""Registrations, linear models and discriminants in a file."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.classification.model import Discriminant, DiscriminantOptions, DiscriminantRules
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.numerics.shrinkage import ShrunkenFit
from fdmix.registration.model import Registration, RegistrationOptions, TimeWarps
from fdmix.regression.concurrent import ConcurrentEffects
from fdmix.regression.design import Directions, ModelMatrix
from fdmix.regression.formula import Formula
from fdmix.regression.frame import FormulaVariables
from fdmix.regression.model import FLM
from fdmix.regression.state import FLMOptions, FLMState
from fdmix.storage.curves import read_curves, write_curves
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group

_CONCURRENT = {
    "slope": "term t",
    "band_centre": "term t",
    "spread": "piece term t",
    "df": "one",
    "edf": "term",
    "test": "term field",
}


def write_registration(group: Group, registration: Registration) -> None:
    state = state_of(registration)
    options = dict(vars(state.options))
    write_curves(group, state.data)
    if (template := options.pop("template")) is not None:
        write_curves(group.child("given_template"), template, "template_curve")
    group.attrs["options"] = fields_to_json(options)
    found = group.child("alignment")
    found.attrs.update(length=state.length, few=state.few)
    found.put("warp", "curve t", state.warps)
    found.put("target", "working_t", state.target)
    found.put("centring", "working_t", state.centring)


def read_registration(group: Group) -> Registration:
    given, found = group.groups.get("given_template"), group.groups["alignment"]
    template = None if given is None else read_curves(given)
    options = RegistrationOptions(template=template, **fields_from_json(group.attrs["options"]))
    estimates = float(found.attrs["length"]), found["target"], found["centring"], found["warp"]
    few = int(found.attrs.get("few", 0))
    return from_state(Registration, TimeWarps(read_curves(group), options, *estimates, few))


def write_flm(group: Group, model: FLM) -> None:
    fit = state_of(model)
    design, posterior = fit.design, fit.posterior
    group.attrs["formula"] = to_json(design.formula.text)
    group.attrs["options"] = fields_to_json(vars(fit.options))
    for i, (name, column) in enumerate(design.train.columns.items()):
        own = group.child(f"variable_{i}")
        own.attrs["name"] = to_json(name)
        if isinstance(column, FData):
            write_curves(own, column)
        elif isinstance(column, pd.Categorical):
            own.put("code", "row", column.codes, levels=to_json(column.categories.tolist()))
            own.attrs["ordered"] = int(column.ordered)
        else:
            own.put("number", "row", column)
    for i, directions in enumerate(design.directions):
        own = group.child(f"column_{i}")
        own.put("function", "direction s", directions.functions)
        own.put("variance", "direction", directions.variances)
    found = group.child("fit")
    facts = {"orders": design.orders, "left_out": fit.left_out, "separated": fit.separated}
    facts |= {"correlation": fit.correlation, "as_in_r": design.formula.as_in_r}
    found.attrs["facts"] = fields_to_json(facts)
    if fit.by_subject:
        found.attrs["by_subject"] = 1
    found.put("curve", "curve", design.train.labels.to_numpy())
    found.put("centre", "column", design.centres)
    found.put("basis", "coordinate t", fit.basis)
    found.put("coefficient", "coordinate column", posterior.coefficients)
    found.put("precision", "coordinate column", posterior.precisions)
    found.put("gram", "column other_column", posterior.gram)
    found.put("error_covariance", "coordinate other_coordinate", posterior.errors)
    found.put("test", "term field", fit.tests)
    if fit.residuals is not None:
        found.put("residual", "curve coordinate", fit.residuals)
    if fit.concurrent is not None:
        for (name, dims), values in zip(_CONCURRENT.items(), fit.concurrent, strict=True):
            group.child("concurrent").put(name, dims, np.array(values, ndmin=1))


def read_flm(group: Group) -> FLM:
    found, columns, concurrent = group.groups["fit"], {}, None
    facts = fields_from_json(found.attrs["facts"])
    formula = Formula.parse(from_json(group.attrs["formula"]), (), facts.pop("as_in_r", False))
    if (stored := group.groups.get("concurrent")) is not None:
        slopes, centres, spreads, df, *rest = (stored[name] for name in _CONCURRENT)
        concurrent = ConcurrentEffects(slopes, centres, spreads, df.item(), *rest)
    for own in _numbered(group, "variable"):
        name = from_json(own.attrs["name"])
        if "code" in own.variables:
            levels = from_json(own.variables["code"].attrs["levels"])
            columns[name] = pd.Categorical.from_codes(
                own["code"], levels, bool(own.attrs.get("ordered"))
            )
        else:
            columns[name] = own["number"] if "values" not in own.variables else read_curves(own)
    train = FormulaVariables(pd.Index(found["curve"], name="curve", tupleize_cols=False), columns)
    directions = [
        Directions(own["function"], own["variance"]) for own in _numbered(group, "column")
    ]
    fit = FLMState(
        data=columns,
        options=FLMOptions(**fields_from_json(group.attrs["options"])),
        design=ModelMatrix(formula, train, facts.pop("orders"), directions, found["centre"]),
        basis=found["basis"],
        posterior=ShrunkenFit(
            found["coefficient"], found["gram"], found["precision"], found["error_covariance"]
        ),
        tests=found["test"],
        concurrent=concurrent,
        residuals=found.get("residual"),
        by_subject="by_subject" in found.attrs,
        **facts,
    )
    return from_state(FLM, fit)


def write_discriminant(group: Group, rule: Discriminant) -> None:
    write_curves(group, rule.data)
    group.attrs["options"] = fields_to_json(vars(state_of(rule).options))


def read_discriminant(group: Group) -> Discriminant:
    options = DiscriminantOptions(**fields_from_json(group.attrs["options"]))
    return from_state(Discriminant, DiscriminantRules(read_curves(group), options))


def _numbered(group: Group, stem: str) -> list[Group]:
    count = sum(name.startswith(f"{stem}_") for name in group.groups)
    return [group.groups[f"{stem}_{i}"] for i in range(count)]
