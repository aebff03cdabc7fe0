"""`FPCA`: the mean, the covariance and the principal components of a set of curves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data import calendar
from fdmix.data.container import as_array, at_points, column_of, like, per_curve, size_of
from fdmix.data.domains import Domain, points_in
from fdmix.data.fdata import FData, projection
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import Fitted, from_state, state_of
from fdmix.data.validation import as_floats, as_labels
from fdmix.display import axes, components, curves, text
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError, check_choice, check_count, listing
from fdmix.fpca import trajectories
from fdmix.fpca.components import Analysed, Components, joint_block, project
from fdmix.fpca.estimation import Bandwidth, FPCAOptions, Scale
from fdmix.fpca.joint import JointEstimator
from fdmix.fpca.sampling import draw
from fdmix.numerics.arrays import Floats
from fdmix.numerics.smoothing import Kernel
from fdmix.numerics.threads import single_threaded


class FPCA(Fitted[Components]):
    r"""Functional principal component analysis (section 2.3 of the paper).

    Each curve is modelled as

    .. math:: Y_i(t) = \mu(t) + \sum_j \xi_{ij} \varphi_j(t) + \varepsilon_i(t).

    The mean and the covariance surface are local linear fits. The surface leaves out its
    diagonal, which holds the noise. Scores are integrals for a complete curve, and conditional
    expectations for one with gaps. Each eigenfunction is positive where it is largest.

    The variables of an `FDataset` share their scores. Curves then come back as an `FDataset`, in
    each variable's own unit, and what belongs to one variable comes in a dict by name.

    Parameters
    ----------
    x : FData or FDataset
        Dense, gappy or sparse curves.
    fve : float
        Keep the fewest components that explain this fraction of the variance (equation 2.7).
    n_components : int, optional
        Keep this many instead.
    bandwidth : "cv", float, (float, float) or None
        For the mean and the covariance, in the grid's unit. "cv" chooses them from the curves, for
        the least error in the mean and in each leading component, weak or strong. The variances are
        then estimated again by likelihood, since smoothing shrinks them. It may choose 0: no
        smoothing, with the noise told by the smallest eigenvalues. None neither smooths nor takes
        out noise. Several variables each have their own, which a dict by name may set.
    kernel : {"gaussian", "epanechnikov"} or callable
        The bandwidth is the standard deviation of the first and the half-width of the second. A
        function of your own gives the weights for an array of distances, in bandwidths.
    scale : bool or dict
        Divide each of several variables so that its variance integrates to 1; or by nothing; or by
        these numbers.
    seed : int
        Draws the resamples of `predict`.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> fpca = fm.FPCA(flow, n_components=2)
    >>> fpca.scores.sizes["curve"], fpca.eigenfunctions.norm().values.round(6)
    (84, array([1., 1.]))
    """

    @single_threaded
    def __init__(
        self,
        x: FData | FDataset,
        *,
        fve: float = 0.9,
        n_components: int | None = None,
        bandwidth: Bandwidth = "cv",
        kernel: Kernel = "gaussian",
        scale: Scale = True,
        seed: int | None = 0,
    ) -> None:
        options = FPCAOptions(fve, n_components, bandwidth, kernel, seed, scale)
        data, estimator, variables = analysed = Analysed.of(x, options, "FPCA", refined=True)
        self._state = Components(data, options, estimator, analysed.fit(options), variables)
        if n_components is not None and self.n_components < n_components:
            raise InputError(
                f"n_components={n_components}, but the curves vary in only "
                f"{text.count(self.n_components, 'direction')}; ask for fewer."
            )

    @property
    def data(self) -> Any:
        """The curves that were fitted."""
        return self._state.analysed.given

    @property
    def n_components(self) -> int:
        """The number of components that were kept."""
        return self._state.subspace.n_components

    @property
    def bandwidth(self) -> Any:
        """The bandwidths of the mean and the covariance, or None if nothing was smoothed."""
        if isinstance(estimator := self._state.estimator, JointEstimator):
            return {name: part.bandwidths for name, part in estimator.parts.items()}
        return estimator.bandwidths

    @property
    def scale(self) -> dict[str, float] | None:
        """What each of several variables was divided by."""
        stacking = self._state.analysed.stacking
        return None if stacking is None else dict(stacking.scales)

    @property
    def mean(self) -> Any:
        """The mean function."""
        return self._curves(self._state.subspace.mean[None], ["mean"])

    @property
    def eigenfunctions(self) -> Any:
        """The kept eigenfunctions, orthonormal under the grid's weights and any `scale`."""
        return self._curves(self._state.subspace.basis, self._numbers, "eigenfunction")

    @property
    def eigenvalues(self) -> xr.DataArray:
        """The variance of each kept component."""
        kept = self._state.subspace.eigenvalues[: self.n_components].copy()
        return xr.DataArray(kept, {"component": self._numbers}, "component", name="eigenvalue")

    @property
    def explained_variance(self) -> xr.DataArray:
        """Each kept component's share of the variance, without the noise, from 0 to 1."""
        shares = self.eigenvalues.copy(data=self._state.kept_shares.values)
        return shares.rename("explained variance")

    @property
    def scores(self) -> xr.DataArray:
        """The scores of the fitted curves, over (curve, component)."""
        return self.transform(self.data)

    @property
    def covariance(self) -> Any:
        """The covariance over (s, t), without noise and without any negative eigenvalue.

        For several variables, a dict has that of each pair of names.
        """
        if self._state.variables is None:
            return self._state.covariance
        parts = self._state.by_variable.items()
        return {(u, v): a.covariance_with(b) for u, a in parts for v, b in parts}

    @property
    def noise_variance(self) -> Any:
        """The variance of the measurement error. It is 0 if nothing was smoothed."""
        if self._state.variables is None:
            return self._state.subspace.noise_variance
        return {name: own.subspace.noise_variance for name, own in self._state.by_variable.items()}

    @single_threaded
    def transform(self, new: FData | FDataset) -> xr.DataArray:
        """The scores of other curves.

        Parameters
        ----------
        new : FData
            Any part of the domain that they lack counts as a gap. Readings may lie between the
            points of the grid, and count at their own times.

        Returns
        -------
        xarray.DataArray
            Over (curve, component).

        Examples
        --------
        >>> import fdmix as fm
        >>> years = fm.datasets.elnino()
        >>> fm.FPCA(years[:50], n_components=2).transform(years[50:]).shape
        (11, 2)
        """
        scores = self._state.subspace.scores_of(self._state.analysed.visits_of(new))
        return per_curve(new, scores, "score", component=self._numbers)

    @single_threaded
    def predict(self, x: FData | FDataset | None = None) -> Any:
        """Each curve without its noise, over the whole grid, given its readings.

        The mean is the conditional expectation, from all the components and not just the kept ones.
        Intervals, bands and paths allow for what is not known of the scores and, by bootstrap
        refits, of the mean and the components. They are for the curve, not for a new reading.

        Parameters
        ----------
        x : FData, optional
            Curves with readings at any times. By default, those that were fitted.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import fdmix as fm
        >>> child = fm.FData([[88, 131, 150]], [2.2, 8.4, 11.7])
        >>> lower, upper = fm.FPCA(fm.datasets.growth()).predict(child).band(0.9)
        >>> lower.values.shape
        (1, 31)
        """
        return trajectories.predict(self._state, self.data if x is None else x)

    @single_threaded
    def inverse_transform(self, scores: ArrayLike) -> Any:
        """The curves that have these scores: the mean plus each component times its score.

        Parameters
        ----------
        scores : array_like over (curve, component)
            For the first components, or for all. A `DataArray` is matched by its "component".

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> fpca = fm.FPCA(fm.datasets.elnino(), n_components=2)
        >>> fpca.transform(fpca.inverse_transform([[3, -1]])).values.round(6)
        array([[ 3., -1.]])
        """
        table, labels = _as_scores(scores, self.n_components)
        subspace = self._state.subspace
        return self._curves(subspace.mean + table @ subspace.basis, labels)

    def fitted(self) -> Any:
        """The curves as the kept components rebuild them, with their gaps filled.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FPCA(fm.datasets.elnino()).fitted().values.shape
        (61, 12)
        """
        return self.data.project(self)

    def residuals(self) -> Any:
        """The curves less their fitted values.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> worst = fm.FPCA(fm.datasets.elnino()).residuals().norm().idxmax()
        """
        return self.data - self.fitted()

    @single_threaded
    def restrict(self, domain: Domain) -> FPCA:
        """The components on part of the domain, from that block of the stored covariance.

        Their number stays the same, unless the block's rank is lower.

        Parameters
        ----------
        domain : S or T
            The part to keep.

        Returns
        -------
        FPCA

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FPCA(fm.datasets.elnino()).restrict(fm.S(4)).mean.t
        array([1., 2., 3.])
        """
        if self._state.variables is not None:
            return from_state(FPCA, joint_block(self._state, self.data.restrict(domain)))
        points = points_in(domain, self.data.t, self.data.t_name)
        block = self._state.subspace.block(points)
        part = replace(self._state, data=at_points(self.data, points), subspace=block)
        return from_state(FPCA, part)

    def simulate(
        self, n: int | None = None, *, df: float | None = None, seed: int | None = None
    ) -> Any:
        """Draw new curves from the fit, by default as many as were fitted; see `simulate`.

        Parameters
        ----------
        n : int, optional
            How many.
        df : float, optional
            Draw the scores from a multivariate t, with the same variances.
        seed : int, optional
            By default each call gives new curves.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> len(fm.FPCA(fm.datasets.elnino()).simulate(200, seed=1))
        200
        """
        state = self._state
        drawn = draw(state.data, [state.subspace], [len(state.data)], n, df, seed)
        return state.analysed.as_given(drawn)

    def _curves(self, values: Floats, labels: Any, name: str | None = None) -> Any:
        return self._state.analysed.as_given(like(self._state.data, values, labels, name))

    @property
    def _numbers(self) -> Floats:
        return np.arange(1, self.n_components + 1)

    def _card(self) -> Card:
        names = [f"component {j} ({self._state.shares.values[j - 1]:.0%})" for j in self._numbers]
        return Card(
            f"FPCA: {size_of(self.data)}",
            {},
            names,
            self._state.analysed.side_by_side(self._state.subspace.basis),
        )

    def summary(self) -> Summary:
        """The choices that were made, and the variance that each component explains.

        Returns
        -------
        Summary
        """
        shares = self._state.shares.values[: self.n_components]
        table = pd.DataFrame(
            {"eigenvalue": self.eigenvalues.values, "share": shares, "cumulative": shares.cumsum()},
            index=pd.Index(self._numbers, name="component"),
        )
        gappy = int(np.isnan(self._state.data.values).any(1).sum())
        noise = self.noise_variance
        facts = {
            "data": size_of(self.data),
            **self._state.analysed.describe(self._state.options),
            "scores": f"conditional expectations for {text.count(gappy, 'curve')} with gaps"
            if gappy
            else "integrals",
            "noise variance": listing(
                (f"{name} {text.number(each)}" for name, each in noise.items()), 20
            )
            if isinstance(noise, dict)
            else text.number(noise),
            "fit error": f"{text.number(self._state.fit_error)} (mean squared residual)",
        }
        notes = []
        if self._state.subspace.eigenvalues[0] == 0:
            notes.append("The curves do not vary, so the one component means nothing.")
        elif self.n_components > len(self.data) / 3:
            notes.append(
                "There are fewer than three curves for each component: the last are noisy."
            )
        if gappy and self._state.options.bandwidth is None:
            notes.append('With gaps, an unsmoothed covariance is erratic; try bandwidth="cv".')
        title = "Functional principal components"
        tables = {"Variance explained": table}
        if by_variable := self._state.variable_shares:
            tables["Each variable's share"] = pd.DataFrame(by_variable, table.index).round(3)
        return Summary(title, facts, tables, notes)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal[
            "eigenfunctions", "mean", "covariance", "scree", "modes", "scores"
        ] = "eigenfunctions",
        component: int = 1,
        by: str | ArrayLike | None = None,
    ) -> Any:
        """Draw one view of the fit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        kind : {"eigenfunctions", "mean", "covariance", "scree", "modes", "scores"}
            "mean" lies over the curves, and "modes" shows how a component moves it. "scores" sets
            a component's against those of the next.
        component : int
            For "modes" and "scores".
        by : str or array_like, optional
            Colour the scores, as in `FData.plot`.

        Returns
        -------
        matplotlib.axes.Axes, or an array with one for each variable

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.FPCA(fm.datasets.traffic()).plot(kind="scores", by="weekday")
        """
        kinds = ("eigenfunctions", "mean", "covariance", "scree", "modes", "scores")
        if check_choice("kind", kind, kinds) == "scores":
            j = check_count("component", component, most=max(self.n_components - 1, 1)) - 1
            column = None if by is None else column_of(self.data, by)
            levels = [] if column is None else calendar.in_order(pd.Index(column))
            pair, title = self.scores[:, j : j + 2], by if isinstance(by, str) else None
            return components.scores(ax, pair, self.explained_variance[j:], column, levels, title)
        if kind == "scree":
            return components.scree(ax, self._state.shares, self.n_components)
        j = (
            check_count("component", component, most=self.n_components) - 1
            if kind == "modes"
            else 0
        )
        if self._state.variables is None:
            return _draw(ax, self._state, kind, j)
        parts = self._state.by_variable
        return axes.panels_by_variable(
            ax, list(parts), lambda name, own: _draw(own, parts[name], kind, j)
        )


def _draw(ax: Any, state: Components, kind: str, j: int) -> Any:
    x, subspace = state.data, state.subspace
    mean = as_array(like(x, subspace.mean[None], ["mean"]))
    if kind == "mean":
        return curves.bundle(ax, as_array(x), mean)
    if kind == "covariance":
        return curves.surface(ax, state.covariance)
    if kind == "modes":
        title = f"component {j + 1}: {state.shares.values[j]:.0%} of the variance"
        return components.modes(ax, mean, xr.DataArray(subspace.factor[j]), title)
    functions = like(x, subspace.basis, np.arange(subspace.n_components))
    return components.eigenfunctions(ax, as_array(functions), state.shares)


@projection.register
@single_threaded
def _project(fpca: FPCA, x: Any) -> Any:
    return project(state_of(fpca), x)


def _as_scores(scores: Any, count: int) -> tuple[Floats, pd.Index]:
    """A user's scores over (curve, component), with 0 for any not given; and the labels."""
    labels, numbers = scores.index if isinstance(scores, pd.DataFrame) else None, None
    if isinstance(scores, xr.DataArray) and set(scores.dims) <= {"curve", "component"}:
        scores = scores.expand_dims(
            [dim for dim in ("curve", "component") if dim not in scores.dims]
        )
        scores = scores.transpose("curve", "component")
        labels, numbers = scores.indexes.get("curve"), scores.indexes.get("component")
    table = np.atleast_2d(as_floats(scores, "scores"))
    numbers = np.arange(1, table.shape[-1] + 1) if numbers is None else np.asarray(numbers)
    if table.ndim > 2 or not table.size or not np.isin(numbers, range(1, count + 1)).all():
        raise InputError(
            f"scores has the shape {table.shape}, for the components {listing(numbers)}; give a "
            f"row for each curve, and a column for each of up to {count} components."
        )
    if not np.isfinite(table).all():
        raise InputError("scores holds NaN or infinity; write 0 for a score that is not known.")
    whole = np.zeros((len(table), count))
    whole[:, numbers.astype(int) - 1] = table
    return whole, as_labels(labels, len(table))
