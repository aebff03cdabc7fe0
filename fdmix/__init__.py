"""Find the typical patterns in curves, and predict the rest of a half-observed one.

The names listed in `__all__` are the public interface. The modules that define them are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fdmix._version import __version__
from fdmix.data.domains import S, T
from fdmix.data.fdata import FData, concat
from fdmix.data.fdataset import FDataset
from fdmix.data.groups import Groups
from fdmix.display.summary import Summary
from fdmix.errors import DataWarning, FdmixWarning, FitWarning, InputError

if TYPE_CHECKING:
    from fdmix import baselines, chiou2012, datasets, terms, testing
    from fdmix.classification.model import Discriminant
    from fdmix.clustering.clusters import SubspaceClusters
    from fdmix.clustering.forward import ForwardTest
    from fdmix.clustering.simulation import simulate
    from fdmix.clustering.two_groups import TwoGroupTest
    from fdmix.evaluation.backtest import backtest
    from fdmix.evaluation.labels import classification_error, clustering_error
    from fdmix.evaluation.result import Backtest
    from fdmix.expectation.protocols import Expectation, Term
    from fdmix.forecast.calibration import Calibration
    from fdmix.forecast.result import Forecast
    from fdmix.forecast.spread import Spread
    from fdmix.fpca.model import FPCA
    from fdmix.fpca.multilevel import MultilevelFPCA
    from fdmix.network.model import Network, fit_network
    from fdmix.prediction.default.covariances import Covariance
    from fdmix.prediction.model import MixturePrediction
    from fdmix.prediction.protocols import Classifier, Model, Regression
    from fdmix.reading.reader import read_table
    from fdmix.registration.model import Registration
    from fdmix.regression.model import FLM
    from fdmix.saving import load, save
    from fdmix.screening import Screen

#: Everything above the curves is imported on first use: each module, and the names that it gives.
_LATER = {
    "classification.model": ["Discriminant"],
    "clustering.clusters": ["SubspaceClusters"],
    "clustering.forward": ["ForwardTest"],
    "clustering.simulation": ["simulate"],
    "clustering.two_groups": ["TwoGroupTest"],
    "evaluation.backtest": ["backtest"],
    "evaluation.labels": ["classification_error", "clustering_error"],
    "evaluation.result": ["Backtest"],
    "expectation.protocols": ["Expectation", "Term"],
    "forecast.calibration": ["Calibration"],
    "forecast.result": ["Forecast"],
    "forecast.spread": ["Spread"],
    "fpca.model": ["FPCA"],
    "fpca.multilevel": ["MultilevelFPCA"],
    "network.model": ["Network", "fit_network"],
    "prediction.default.covariances": ["Covariance"],
    "prediction.model": ["MixturePrediction"],
    "prediction.protocols": ["Classifier", "Model", "Regression"],
    "reading.reader": ["read_table"],
    "registration.model": ["Registration"],
    "regression.model": ["FLM"],
    "saving": ["load", "save"],
    "screening": ["Screen"],
}
_LATER_MODULES = ("baselines", "chiou2012", "datasets", "sklearn", "terms", "testing")

__all__ = [
    "FLM",
    "FPCA",
    "Backtest",
    "Calibration",
    "Classifier",
    "Covariance",
    "DataWarning",
    "Discriminant",
    "Expectation",
    "FData",
    "FDataset",
    "FdmixWarning",
    "FitWarning",
    "Forecast",
    "ForwardTest",
    "Groups",
    "InputError",
    "MixturePrediction",
    "Model",
    "MultilevelFPCA",
    "Network",
    "Registration",
    "Regression",
    "S",
    "Screen",
    "Spread",
    "SubspaceClusters",
    "Summary",
    "T",
    "Term",
    "TwoGroupTest",
    "__version__",
    "backtest",
    "baselines",
    "chiou2012",
    "classification_error",
    "clustering_error",
    "concat",
    "datasets",
    "fit_network",
    "load",
    "read_table",
    "save",
    "simulate",
    "terms",
    "testing",
]


def __getattr__(name: str) -> Any:
    if name in _LATER_MODULES:
        return importlib.import_module(f"fdmix.{name}")
    for module, names in _LATER.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"fdmix.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'fdmix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
