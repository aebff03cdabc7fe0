"""Find the typical patterns in curves, and predict the rest of a half-observed one.

The names listed in `__all__` are the public interface. The modules that define them are not.
"""

from typing import TYPE_CHECKING, Any

from fdmix import baselines, chiou2012, datasets, terms, testing
from fdmix._version import __version__
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardTest
from fdmix.clustering.simulation import simulate
from fdmix.clustering.two_groups import TwoGroupTest
from fdmix.data.domains import S, T
from fdmix.data.fdata import FData
from fdmix.data.joining import concat
from fdmix.display.summary import Summary
from fdmix.errors import DataWarning, FdmixWarning, FitWarning, InputError
from fdmix.evaluation.backtest import backtest
from fdmix.evaluation.labels import classification_error, clustering_error
from fdmix.evaluation.result import Backtest
from fdmix.fpca.model import FPCA
from fdmix.network.fitting import fit_network
from fdmix.network.result import Network
from fdmix.prediction.calibration import Calibration
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.screening import Screen
from fdmix.prediction.forecast import Forecast
from fdmix.prediction.mixture import MixturePrediction
from fdmix.prediction.protocols import Classifier, Model, Regression, Spread, Term
from fdmix.storage.files import load, save

if TYPE_CHECKING:
    from fdmix.reading.reader import read_table

__all__ = [
    "FPCA",
    "Backtest",
    "Calibration",
    "Classifier",
    "Covariance",
    "DataWarning",
    "FData",
    "FdmixWarning",
    "FitWarning",
    "Forecast",
    "ForwardTest",
    "InputError",
    "MixturePrediction",
    "Model",
    "Network",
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
    """The reader is slow to import, and many programs never use it."""
    if name != "read_table":
        raise AttributeError(f"module 'fdmix' has no attribute {name!r}")
    from fdmix.reading.reader import read_table

    return read_table


def __dir__() -> list[str]:
    return __all__
