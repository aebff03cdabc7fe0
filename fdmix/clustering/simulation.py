"""`simulate`: curves whose clusters are known."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData, check_curves
from fdmix.data.validation import as_floats
from fdmix.errors import InputError
from fdmix.fpca.model import FPCA
from fdmix.fpca.sampling import draw
from fdmix.numerics.arrays import Floats
from fdmix.numerics.grids import same_grid
from fdmix.numerics.subspace import Subspace


def simulate(
    source: FPCA | SubspaceClusters | FData,
    n: int | Sequence[int] | None = None,
    *,
    eigenfunctions: FData | Sequence[FData] | None = None,
    eigenvalues: ArrayLike | None = None,
    noise_variance: float | Sequence[float] | None = None,
    df: float | None = None,
    seed: int | None = None,
) -> FData:
    r"""Draw curves as section 6 of the paper does:

    .. math:: y_i(t) = \mu^{(c)}(t) + \sum_j \xi_{ij} \varphi^{(c)}_j(t) + \varepsilon_i(t).

    They come in random order, and the covariate `cluster` holds each one's c.

    Parameters
    ----------
    source : FPCA, SubspaceClusters or FData
        A fit, of which every component with a positive eigenvalue is used, or the clusters'
        means, one curve each.
    n : int or sequence of int
        How many curves: for each cluster, or in all. A total is split as the fitted curves were,
        or evenly. A fit gives as many as it had, unless told.
    eigenfunctions, eigenvalues, noise_variance
        With means: one set for all clusters, or a list with one for each. The functions are used
        as they are, and the values are the variances of their scores. The noise defaults to 0.
    df : float, optional
        Draw each curve's scores from a multivariate t, with the same variances.
    seed : int, optional
        By default each call gives new curves.

    Returns
    -------
    FData

    Examples
    --------
    >>> import numpy as np
    >>> import fdmix as fm
    >>> t = np.linspace(0, 1, 25)
    >>> means, wave = fm.FData([t, 1 - t], t), fm.FData(np.sin(np.pi * t), t)
    >>> x = fm.simulate(means, [30, 20], eigenfunctions=wave, eigenvalues=[0.1], seed=1)
    >>> x.groupby("cluster")
    <Groups: 0 (30), 1 (20)>
    """
    if isinstance(source, FPCA | SubspaceClusters):
        if any(part is not None for part in (eigenfunctions, eigenvalues, noise_variance)):
            raise InputError("A fit brings its own components and noise; to set them, give means.")
        model: Any = source
        return model.simulate(n, df=df, seed=seed)
    means, k = check_curves(source, "source"), len(source)
    if n is None or eigenfunctions is None or eigenvalues is None:
        raise InputError("With means, simulate needs n, eigenfunctions= and eigenvalues=.")
    values: Any = eigenvalues if np.iterable(eigenvalues) else [eigenvalues]
    noise = 0 if noise_variance is None else noise_variance
    parts = zip(
        means.values,
        _each(eigenfunctions, not isinstance(eigenfunctions, list | tuple), k, "eigenfunctions"),
        _each(values, not any(map(np.iterable, values)), k, "eigenvalues"),
        _each(noise, not np.iterable(noise), k, "noise_variance"),
        strict=True,
    )
    return draw(means, [_written_down(means, *part) for part in parts], [1] * k, n, df, seed)


def _each(given: Any, shared: bool, k: int, name: str) -> list[Any]:
    if not shared and len(given) != k:
        raise InputError(f"{name} has {len(given)} entries for {k} means; give one, or one each.")
    return [given] * k if shared else list(given)


def _written_down(grid: FData, mean: Floats, functions: Any, values: Any, noise: Any) -> Subspace:
    functions, values = check_curves(functions, "eigenfunctions"), as_floats(values, "eigenvalues")
    variances = np.r_[values.ravel(), as_floats(noise, "noise_variance")]
    if not same_grid(grid.t, functions.t) or np.isnan(functions.values + mean).any():
        raise InputError("The means and eigenfunctions must lie on one grid, without gaps.")
    if values.shape != (len(functions),) or not (np.isfinite(variances) & (variances >= 0)).all():
        raise InputError(
            f"Give {len(functions)} eigenvalues, one for each eigenfunction, and a noise variance, "
            f"none of them negative; these were {variances.tolist()}."
        )
    return Subspace(grid.t, grid.weights, mean, values, functions.values, float(noise), len(values))
