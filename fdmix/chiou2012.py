"""The methods of Chiou (2012), each a function of the training data.

======================== ====================== ================ ================
regression               no clusters            hard membership  soft membership
======================== ====================== ================ ================
linear, equation 3.6     `FP`                   `FMP_H`          `FMP_S`
components, equation 5.2 `FPCP`                 `FPCP_H`         `FPCP_S`
======================== ====================== ================ ================

FP is functional prediction, FMP functional mixture prediction, and FPCP functional principal
component prediction. A hard (H) mixture predicts from the likeliest cluster, and a soft (S) one
weights each cluster by its probability. Each takes an `FDataset` too, and then uses joint
subspaces.

Examples
--------
>>> import fdmix as fm
>>> flow = fm.datasets.traffic()
>>> model = fm.chiou2012.FMP_S(flow[:70])
>>> model.predict(flow[70:].restrict(fm.S("12:00")), over=fm.T("12:00", kappa=4)).by_cluster.shape
(14, 3, 16)
"""

from __future__ import annotations

from typing import Any

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.errors import check_choice
from fdmix.prediction.model import MixturePrediction

__all__ = ["FMP_H", "FMP_S", "FP", "FPCP", "FPCP_H", "FPCP_S", "FMP_S_oracle"]


def FP(x: FData | FDataset, **options: Any) -> MixturePrediction:
    """Functional linear regression without clusters.

    Parameters
    ----------
    x : FData or FDataset
        The training curves.
    **options
        Others of `MixturePrediction`, such as `omega`.

    Returns
    -------
    MixturePrediction

    Examples
    --------
    >>> import fdmix as fm
    >>> sea = fm.datasets.elnino()
    >>> forecast = fm.chiou2012.FP(sea[:-1]).predict(sea[-1].restrict(fm.S(7)))
    """
    return _published(x, 1, "flr", False, options)


def FMP_H(x: Any, k: int | None = None, **options: Any) -> MixturePrediction:
    """Functional linear regression in the likeliest cluster.

    Parameters
    ----------
    x : FData, FDataset, SubspaceClusters or ForwardTest
        The training curves, or clusters of them.
    k : int, optional
        The number of clusters; by default 3, as in the paper.
    **options
        Others of `MixturePrediction`, such as `omega`.

    Returns
    -------
    MixturePrediction

    Examples
    --------
    >>> import fdmix as fm
    >>> sea = fm.datasets.elnino()
    >>> forecast = fm.chiou2012.FMP_H(sea[:-1], 2).predict(sea[-1].restrict(fm.S(7)))
    """
    return _published(x, k, "flr", True, options)


def FMP_S(x: Any, k: int | None = None, **options: Any) -> MixturePrediction:
    """Functional linear regression in each cluster, weighted by its probability.

    Parameters
    ----------
    x : FData, FDataset, SubspaceClusters or ForwardTest
        The training curves, or clusters of them.
    k : int, optional
        The number of clusters; by default 3, as in the paper.
    **options
        Others of `MixturePrediction`, such as `omega`.

    Returns
    -------
    MixturePrediction

    Examples
    --------
    >>> import fdmix as fm
    >>> sea = fm.datasets.elnino()
    >>> forecast = fm.chiou2012.FMP_S(sea[:-1], 2).predict(sea[-1].restrict(fm.S(7)))
    """
    return _published(x, k, "flr", False, options)


def FMP_S_oracle(x: FData | FDataset, labels: str = "cluster", **options: Any) -> MixturePrediction:
    """The paper's FMP_S*, which reads every curve's true cluster from the covariate `labels`.

    Parameters
    ----------
    x : FData or FDataset
        The training curves.
    labels : str
        The covariate, which new curves need too.
    **options
        Others of `MixturePrediction`.

    Returns
    -------
    MixturePrediction

    Examples
    --------
    >>> import fdmix as fm
    >>> x = fm.SubspaceClusters(fm.datasets.elnino(), 2).simulate(60, seed=1)
    >>> forecast = fm.chiou2012.FMP_S_oracle(x[:50]).predict(x[50:].restrict(fm.S(7)))
    """
    clusters = SubspaceClusters(x, labels=labels, seed=options.get("seed", 0))
    return MixturePrediction(clusters, regression="flr", classifier="oracle", **options)


def FPCP(x: FData | FDataset, **options: Any) -> MixturePrediction:
    """Principal component prediction without clusters.

    Parameters
    ----------
    x : FData or FDataset
        The training curves.
    **options
        Others of `MixturePrediction`, and ``components="kept"`` to condition on only the kept
        components.

    Returns
    -------
    MixturePrediction

    Examples
    --------
    >>> import fdmix as fm
    >>> sea = fm.datasets.elnino()
    >>> forecast = fm.chiou2012.FPCP(sea[:-1]).predict(sea[-1].restrict(fm.S(7)))
    """
    return _published(x, 1, "fpcp", False, options)


def FPCP_H(x: Any, k: int | None = None, **options: Any) -> MixturePrediction:
    """Principal component prediction in the likeliest cluster.

    Parameters
    ----------
    x : FData, FDataset, SubspaceClusters or ForwardTest
        The training curves, or clusters of them.
    k : int, optional
        The number of clusters; by default 3, as in the paper.
    **options
        Others of `MixturePrediction`, and ``components="kept"`` to condition on only the kept
        components.

    Returns
    -------
    MixturePrediction

    Examples
    --------
    >>> import fdmix as fm
    >>> sea = fm.datasets.elnino()
    >>> forecast = fm.chiou2012.FPCP_H(sea[:-1], 2).predict(sea[-1].restrict(fm.S(7)))
    """
    return _published(x, k, "fpcp", True, options)


def FPCP_S(x: Any, k: int | None = None, **options: Any) -> MixturePrediction:
    """Principal component prediction in each cluster, weighted by its probability.

    Parameters
    ----------
    x : FData, FDataset, SubspaceClusters or ForwardTest
        The training curves, or clusters of them.
    k : int, optional
        The number of clusters; by default 3, as in the paper.
    **options
        Others of `MixturePrediction`, and ``components="kept"`` to condition on only the kept
        components.

    Returns
    -------
    MixturePrediction

    Examples
    --------
    >>> import fdmix as fm
    >>> sea = fm.datasets.elnino()
    >>> forecast = fm.chiou2012.FPCP_S(sea[:-1], 2).predict(sea[-1].restrict(fm.S(7)))
    """
    return _published(x, k, "fpcp", False, options)


def _published(
    x: Any, k: int | None, regression: str, hard: bool, options: dict[str, Any]
) -> MixturePrediction:
    if regression == "fpcp":
        kept = check_choice("components", options.pop("components", "all"), ("all", "kept"))
        regression += "-kept" * (kept == "kept")
    if k is None and isinstance(x, FData | FDataset):
        k = 3
    return MixturePrediction(
        x, "cv" if k is None else k, regression=regression, classifier="logit", hard=hard, **options
    )
