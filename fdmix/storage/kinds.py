"""What can be saved, and the two functions that lay out each kind."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from fdmix.classification.model import Discriminant
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardTest
from fdmix.clustering.two_groups import TwoGroupTest
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import from_state, state_of
from fdmix.evaluation.baselines import Ridge, WeekdayMean
from fdmix.evaluation.lagged import LaggedRidge, SeasonalNaive
from fdmix.evaluation.result import Backtest, JointBacktest
from fdmix.forecast.result import Forecast
from fdmix.forecast.several import JointForecast
from fdmix.fpca.model import FPCA
from fdmix.fpca.multilevel import MultilevelFPCA
from fdmix.prediction.joint.linked import Linked
from fdmix.prediction.joint.stacked import Stacked
from fdmix.prediction.model import MixturePrediction
from fdmix.prediction.one_variable import OneVariable
from fdmix.registration.model import Registration
from fdmix.regression.model import FLM
from fdmix.storage import analyses, curves, joint, models, patterns, results
from fdmix.storage.plain import refusal
from fdmix.storage.tree import Group


class Kind(NamedTuple):
    """A class that can be saved, and the functions that lay it out in a group."""

    cls: Any
    write: Callable[[Any, Any], None]
    read: Callable[[Any], Any]
    state: type | None = None  # if the class has several kinds of state, the one that this is for


def _mixture(state: type, write: Callable[[Any, Any], None], read: Callable[[Any], Any]) -> Kind:
    return Kind(
        MixturePrediction,
        lambda group, model: write(group, state_of(model)),
        lambda group: from_state(MixturePrediction, read(group)),
        state,
    )


#: By the name in the file. A higher part adds its own.
KINDS = {
    "FData": Kind(FData, curves.write_curves, curves.read_curves),
    "FPCA": Kind(FPCA, patterns.write_fpca, patterns.read_fpca),
    "SubspaceClusters": Kind(SubspaceClusters, patterns.write_clusters, patterns.read_clusters),
    "ForwardTest": Kind(ForwardTest, patterns.write_forward_test, patterns.read_forward_test),
    "TwoGroupTest": Kind(TwoGroupTest, patterns.write_two_group_test, patterns.read_two_group_test),
    "Registration": Kind(Registration, analyses.write_registration, analyses.read_registration),
    "FLM": Kind(FLM, analyses.write_flm, analyses.read_flm),
    "Discriminant": Kind(Discriminant, analyses.write_discriminant, analyses.read_discriminant),
    "MultilevelFPCA": Kind(MultilevelFPCA, patterns.write_multilevel, patterns.read_multilevel),
    "MixturePrediction": _mixture(OneVariable, models.write_mixture, models.read_mixture),
    **{
        cls.__name__: Kind(cls, models.write_baseline, partial(models.read_baseline, cls))
        for cls in (Ridge, WeekdayMean, LaggedRidge, SeasonalNaive)
    },
    "Forecast": Kind(Forecast, results.write_forecast, results.read_forecast),
    "Backtest": Kind(Backtest, results.write_backtest, results.read_backtest),
    "FDataset": Kind(FDataset, curves.write_variables, curves.read_variables),
    "LinkedPrediction": _mixture(Linked, joint.write_linked, joint.read_linked),
    "StackedPrediction": _mixture(Stacked, joint.write_stacked, joint.read_stacked),
    "JointForecast": Kind(JointForecast, joint.write_joint_forecast, joint.read_joint_forecast),
    "JointBacktest": Kind(JointBacktest, joint.write_joint_backtest, joint.read_joint_backtest),
}


def kind_of(obj: Any) -> str | None:
    for name, kind in KINDS.items():
        if type(obj) is kind.cls and (kind.state is None or type(state_of(obj)) is kind.state):
            return name
    return None


def write_object(group: Group, obj: Any) -> None:
    if (name := kind_of(obj)) is None:
        raise refusal(obj)
    group.attrs["fdmix_kind"] = name
    KINDS[name].write(group, obj)


def read_object(group: Group) -> Any:
    return KINDS[group.attrs["fdmix_kind"]].read(group)
