"""What a saved file holds of each kind of object. This table is the format: see docs/saving.md.

Renaming a kind or a field, or changing what one means, needs a new `VERSION`, and a step in
`storage.load` that brings older manifests up to it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardTest
from fdmix.clustering.search import Partition
from fdmix.clustering.two_groups import TwoGroupTest
from fdmix.data.fdata import FData
from fdmix.evaluation.baselines import PastErrors, Ridge, WeekdayMean
from fdmix.evaluation.result import Backtest
from fdmix.fpca.estimation import Estimator
from fdmix.fpca.model import FPCA
from fdmix.numerics.subspace import Subspace
from fdmix.prediction.bootstrap import Bootstrap
from fdmix.prediction.fitting import Fit
from fdmix.prediction.forecast import Forecast
from fdmix.prediction.gaussian.calibration import Calibrated, Calibration
from fdmix.prediction.gaussian.design import Design, Prior
from fdmix.prediction.gaussian.means import Drift, Means
from fdmix.prediction.gaussian.model import Gaussians, Posterior
from fdmix.prediction.mixture import MixturePrediction
from fdmix.prediction.network import Network
from fdmix.prediction.parts import Parts, Recipe
from fdmix.prediction.screening import Screen

VERSION = 1


class Kind(NamedTuple):
    cls: Any
    fields: str
    derived: str = ""  # saved too, and handed to the object's `_assemble`


#: What users can save. These classes keep their fields under a leading underscore.
PUBLIC = {
    "FData": Kind(FData, "values t weights curves covariates name t_name"),
    "FPCA": Kind(FPCA, "data options estimator subspace"),
    "SubspaceClusters": Kind(
        SubspaceClusters, "data options estimator partition groups starts", "subspaces coefficients"
    ),
    "ForwardTest": Kind(ForwardTest, "data options clusters p_values reason"),
    "TwoGroupTest": Kind(TwoGroupTest, "data options estimator results"),
    "MixturePrediction": Kind(MixturePrediction, "data options given fit"),
    "Ridge": Kind(Ridge, "data options"),
    "WeekdayMean": Kind(WeekdayMean, "data options"),
    "Forecast": Kind(
        Forecast, "partial ahead membership by_cluster distribution floor unusual notes"
    ),
    "Network": Kind(Network, "models failures"),
    "Backtest": Kind(Backtest, "errors by_curve by_lead calibration facts notes"),
}

KINDS = PUBLIC | {
    "Estimator": Kind(Estimator, "t weights fve n_components bandwidths kernel"),
    "Subspace": Kind(
        Subspace, "t weights mean eigenvalues eigenfunctions noise_variance n_components"
    ),
    "Partition": Kind(Partition, "labels loss outcome rounds held"),
    "Fit": Kind(Fit, "parts calibration screen flagged losses"),
    "Parts": Kind(Parts, "clusters recipe gaussians"),
    "Recipe": Kind(Recipe, "classifier regression hard omega shrinkage covariates seed"),
    "Screen": Kind(Screen, "lower upper span jump"),
    "Gaussians": Kind(Gaussians, "design prior means factors variances floor"),
    "Design": Kind(Design, "levels last spacing"),
    "Prior": Kind(Prior, "shares factors"),
    "Means": Kind(Means, "centres effects drift"),
    "Drift": Kind(Drift, "times levels"),
    "Calibration": Kind(Calibration, "cutoffs widths scores real limits"),
    "Posterior": Kind(Posterior, "membership within means scales misfit"),
    "Calibrated": Kind(Calibrated, "model calibration partial ahead posterior membership"),
    "Bootstrap": Kind(Bootstrap, "parts partial ahead membership"),
    "PastErrors": Kind(PastErrors, "means errors"),
}

NAMES = {kind.cls: name for name, kind in KINDS.items()}


def fields_of(name: str, obj: Any) -> dict[str, Any]:
    kind, prefix = KINDS[name], "_" * (name in PUBLIC)
    return {
        field: getattr(obj, prefix + field) for field in f"{kind.fields} {kind.derived}".split()
    }


def rebuild(name: str, fields: dict[str, Any]) -> Any:
    """Put an object together from its fields, without fitting anything."""
    kind, prefix = KINDS[name], "_" * (name in PUBLIC)
    if not prefix and not hasattr(kind.cls, "_assemble"):
        return kind.cls(**fields)
    obj = object.__new__(kind.cls)
    for field in kind.fields.split():
        object.__setattr__(obj, prefix + field, fields[field])
    if hasattr(obj, "_assemble"):
        obj._assemble(*(fields[field] for field in kind.derived.split()))
    return obj
