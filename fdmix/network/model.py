"""`fit_network`, and the `Network` that it returns: a fitted model for each of many detectors."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.container import as_array
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import Public, as_builder, from_state
from fdmix.data.variables import choose_one
from fdmix.display import curves, text
from fdmix.display.summary import Card, Summary
from fdmix.errors import DataWarning, InputError, check_count, check_share, listing
from fdmix.network import output, tasks
from fdmix.network.output import DetectorForecast, Request
from fdmix.network.state import NetworkState, Workers, warn_about
from fdmix.network.store import KeptModel, Store, model_of
from fdmix.numerics.threads import single_threaded
from fdmix.parallel import check_jobs
from fdmix.prediction.model import MixturePrediction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fdmix.network.resuming import FolderRun

_NUMBERS = ["curves", "missing", "mean", "k", "flagged"]
_ALERTS = ["dead", "unusual", "needs_refit"]


@single_threaded
def fit_network(
    detectors: Mapping[Any, FData],
    *,
    model: Any = MixturePrediction,
    n_jobs: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Network:
    """Fit one model to each detector. One that fails is listed, and stops no other.

    That holds even if it kills its worker, given two workers or more.

    The work goes through joblib, so it runs on a Dask cluster within
    ``joblib.parallel_config(backend="dask")``. The result depends on neither the backend nor the
    number of workers.

    Parameters
    ----------
    detectors : mapping of name to FData
        As ``read_table(..., by=...)`` returns. Each is looked up once, when its turn comes.
    model : callable
        A function of the curves, such as ``functools.partial(MixturePrediction, holidays="DE")``.
        A fitted model stands for its own options.
    n_jobs : int, optional
        Workers; -1 is one for each core.
    folder : path, optional
        Keep each model there as it comes, and not in memory; `load` opens the folder again. A
        model from an earlier run is used only if the curves, the `model` with all that it refers
        to, and the version of fdmix are sure to be the same. Otherwise a warning says why not.
    progress : bool, optional
        Show a bar; by default, on a terminal or in a notebook.

    Returns
    -------
    Network

    Examples
    --------
    >>> import fdmix as fm
    >>> roads = {"north": fm.datasets.traffic(seed=1), "south": fm.datasets.traffic(seed=2)}
    >>> network = fm.fit_network({name: x[:70] for name, x in roads.items()})
    >>> network.predict({name: x[70].restrict(fm.S(12)) for name, x in roads.items()}).sizes
    Frozen({'detector': 2, 'curve': 1, 't': 48})
    """
    if not isinstance(detectors, Mapping) or not detectors:
        raise InputError("detectors must map at least one name to curves, as read_table(by=) does.")
    build, workers = as_builder(model), Workers(check_jobs(n_jobs), progress)
    if folder is None:
        return _fit_each(detectors, build, workers, None)
    from fdmix.network.resuming import FolderRun

    store = Store.create(Path(folder).expanduser())
    with store.locked():
        return _fit_each(detectors, build, workers, FolderRun.of(store, model, detectors))


def _fit_each(
    detectors: Mapping[Any, FData], build: Any, workers: Workers, run: FolderRun | None
) -> Network:
    entries, facts = {}, {}

    def pending() -> Iterator[tuple[Any, tuple[Any, ...]]]:
        for name, x in detectors.items():
            if isinstance(x, FDataset):
                raise choose_one(x, f"The detector {name!r}")
            if run is not None and (kept := run.reusable(name, x)) is not None:
                entries[name] = kept
            else:
                yield name, (build, x, run is not None)

    for name, made in workers.run(tasks.fit, pending(), len(detectors)):
        entries[name] = made.model if run is None else run.keep(name, made)
        if not isinstance(entries[name], KeptModel):
            facts[name] = made.facts
    failures = {name: workers.failures[name] for name in detectors if name in workers.failures}
    if run is not None:
        run.finish(failures)
    warn_about(workers.warnings, "raised a warning", DataWarning)
    warn_about(failures, "could not be fitted")
    in_order = {name: entries[name] for name in detectors if name in entries}
    return from_state(Network, NetworkState(in_order, failures, facts))


class Network(Public[NetworkState]):
    """What `fit_network` returns, and `load` of its folder.

    Its methods run on joblib's back end, as `fit_network` does, and take its `n_jobs`. A detector
    that fails, or has no model, is named in a warning and stops no other.
    """

    def __init__(self, _models: Mapping[Any, Any], _failures: Mapping[Any, str]) -> None:
        self._state = NetworkState(dict(_models), dict(_failures))

    @property
    def models(self) -> Mapping[Any, Any]:
        """Each fitted model, by its detector's name. One in a folder is loaded at each use."""
        return _Models(self._state)

    @property
    def failures(self) -> Mapping[Any, str]:
        """Why each of the other detectors could not be fitted."""
        return MappingProxyType(self._state.failures)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each detector, with its data, clusters and flagged curves, or its failure.

        One is `dead` if it has no sound curve for the network's `last` date, or stuck or fell
        silent during that. It is `unusual` if the last curve appended to it resembled none of its
        patterns, and `needs_refit` as its model says.
        """
        state, died, rows = self._state, self._state.dead(), []
        for name in state.entries:
            facts, dead = state.facts(name), name in died
            rows.append(
                facts | {"failure": "", "dead": dead, "unusual": facts.get("unusual") and not dead}
            )
        rows += [{"failure": reason} for reason in state.failures.values()]
        names = pd.Index([*state.entries, *state.failures], name="detector", tupleize_cols=False)
        table = pd.DataFrame(rows, names, [*_NUMBERS, "failure", "last", *_ALERTS])
        return table.assign(**{alert: table[alert].isin([True]) for alert in _ALERTS})

    @single_threaded
    def append(
        self, finished: Mapping[Any, FData], *, revise: bool = False, n_jobs: int | None = None
    ) -> Network:
        """A new network whose models have also seen these later curves.

        In a folder, each model is stored as it comes. A detector that has a curve already skips
        it, so a run that was cut short can be repeated. The curves are added to the models that
        the folder has now, even if another run stored those after this network was opened. A date
        that lies far ahead of most detectors' is held back, with a warning, unless you `revise`.

        Parameters
        ----------
        finished : mapping of name to FData
            For any of the detectors.
        revise : bool
            Also take changed and late curves, as `MixturePrediction.append` does.
        n_jobs : int, optional
            Workers; -1 is one for each core.

        Returns
        -------
        Network

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> network = fm.fit_network({"north": flow[:70]}).append({"north": flow[70:72]})
        >>> int(network.table.loc["north", "curves"])
        72
        """
        _check_mapping(finished, "finished")
        return from_state(Network, self._state.append(finished, revise, Workers(n_jobs, None)))

    @single_threaded
    def refit(self, history: int | None = None, *, n_jobs: int | None = None) -> Network:
        """A new network in which the models that say `needs_refit` are fitted again.

        So is one whose last curve is dated far ahead of the network's, which it then leaves out.

        Parameters
        ----------
        history : int, optional
            Fit to only so many of the latest curves.
        n_jobs : int, optional
            Workers.

        Returns
        -------
        Network
        """
        history = None if history is None else check_count("history", history, least=2)
        return from_state(Network, self._state.refit(history, Workers(n_jobs, None)))

    @single_threaded
    def predict(
        self,
        partial: Mapping[Any, FData],
        over: Domain | None = None,
        *,
        quantiles: Sequence[float] | None = None,
        total: bool = False,
        sums: Mapping[Any, Sequence[Any]] | None = None,
        frame: bool = False,
        to: str | os.PathLike[str] | None = None,
        n_jobs: int | None = None,
    ) -> Any:
        """The rest of the detectors' curves.

        Parameters
        ----------
        partial : mapping of name to FData
            The curves so far, with their covariates, for any of the detectors.
        over : T, optional
            What to predict; by default, all that follows the latest reading of any detector.
        quantiles : sequence of float, optional
            Give these instead of the mean, along a first dimension. A file gets both.
        total : bool
            Give each whole curve's sum instead of its points.
        sums : mapping of name to detectors, optional
            Add each as one more detector. Its mean is the sum of its members', and its quantiles
            allow for errors that move together. A warning names any that is dead or not given.
        frame : bool
            Give a long table: `detector`, `time` with its zone, `mean`, a column such as `q0.05`
            for each quantile, `unusual` and `dead`. Curves without stamps have `curve` and `t`.
        to : path, optional
            Write a long table to this .csv or .parquet file, without holding it in memory.
        n_jobs : int, optional
            Workers.

        Returns
        -------
        xarray.DataArray, pandas.DataFrame with `frame`, or None with `to`
            Over (detector, curve, t), and NaN where a detector was not given a curve with that
            label. Its coordinate `unusual` marks the curves that resemble no known pattern.
        """
        _check_mapping(partial, "partial")
        request = _request(quantiles, total, frame, to)
        found = self._state.predict(partial, over, request, Workers(n_jobs, None), sums)
        return _delivered(found, request, frame, to)

    @single_threaded
    def forecast(
        self,
        n: int = 1,
        given: Mapping[Any, FData] | None = None,
        *,
        quantiles: Sequence[float] | None = None,
        total: bool = False,
        sums: Mapping[Any, Sequence[Any]] | None = None,
        frame: bool = False,
        to: str | os.PathLike[str] | None = None,
        n_jobs: int | None = None,
    ) -> Any:
        """The next whole curves of every detector, after the last date that any of them has.

        Parameters
        ----------
        n : int
            How many.
        given : mapping of name to FData, optional
            What is known of those curves: covariates, and any readings.
        quantiles, total, sums, frame, to, n_jobs
            As in `predict`.

        Returns
        -------
        xarray.DataArray, pandas.DataFrame with `frame`, or None with `to`

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> network = fm.fit_network({"north": flow, "south": flow / 2}, model=fm.baselines.Ridge)
        >>> network.forecast(3, quantiles=[0.05, 0.95], total=True).sizes
        Frozen({'quantile': 2, 'detector': 2, 'curve': 3})
        """
        _check_mapping(given := {} if given is None else given, "given")
        state, request = self._state, _request(quantiles, total, frame, to)
        found = state.forecast(
            check_count("n", n), given, state.last, request, Workers(n_jobs, None), sums
        )
        return _delivered(found, request, frame, to)

    @property
    def _size(self) -> str:
        return f"{text.count(len(self.models), 'detector')} fitted, {len(self.failures):,} failed"

    def _card(self) -> Card:
        names = {"fitted": self.models, "failed": self.failures}
        facts = {k: text.shorten(listing(each, 4), 70) for k, each in names.items() if each}
        return Card(f"Network: {self._size}", facts)

    def summary(self) -> Summary:
        """The spread of the detectors' data and clusters, those to look at, and every failure.

        Returns
        -------
        Summary
        """
        table, tables, facts = self.table, {}, {"detectors": self._size}
        numbers = table[_NUMBERS].astype(float).dropna(axis=1, how="all")
        if not numbers.empty:
            spread = numbers.describe().loc[["min", "50%", "max"]]
            tables["Detectors"] = spread.rename({"50%": "median"})
        for alert in _ALERTS:
            if len(names := table.index[table[alert]]):
                facts[alert.replace("_", " ")] = listing(map(text.label, names))
        if self.failures:
            tables["Failures"] = table.iloc[len(self.models) :][["failure"]]
        return Summary("Network", facts, tables)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each detector's mean curve as a row, scaled to its own range.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        fitted = {name: m.data.mean() for name, m in self.models.items() if hasattr(m, "data")}
        if not fitted:
            raise InputError("No detector was fitted, so there is nothing to draw; see failures.")
        means = [as_array(x)[0].reset_coords(drop=True) for x in fitted.values()]
        names = pd.Index(list(map(text.label, fitted)), name="detector")
        return curves.profiles(ax, xr.concat(means, names, join="outer"))


class _Models(Mapping[Any, Any]):
    """A network's models by name, each loaded when it is asked for."""

    def __init__(self, state: NetworkState) -> None:
        self.entries, self.named = state.entries, state.named

    def __getitem__(self, name: Any) -> Any:
        try:
            return model_of(self.entries[self.named(name)])
        except InputError as error:
            raise InputError(f"Detector {text.label(name)}: {error}") from None

    def __contains__(self, name: object) -> bool:
        return self.named(name) in self.entries

    def __iter__(self) -> Iterator[Any]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __repr__(self) -> str:
        return f"<the models of {listing(map(text.label, self.entries)) or 'no detector'}>"


def _check_mapping(curves: Any, name: str) -> None:
    if not isinstance(curves, Mapping):
        raise InputError(f"{name} must map the names of detectors to their curves.")


def _request(quantiles: Any, total: bool, frame: bool, to: Any) -> Request:
    if frame and to is not None:
        raise InputError("frame=True gives the table that to= writes; choose one of them.")
    if to is not None:
        output.checked_path(to)
    levels = np.ravel([] if quantiles is None else quantiles)
    return Request([check_share("quantiles", level) for level in levels], bool(total))


def _delivered(
    found: Iterator[tuple[Any, DetectorForecast]], request: Request, frame: bool, to: Any
) -> Any:
    if frame:
        return output.as_frame(found, request.levels, request.totals)
    if to is None:
        return output.as_array(dict(found), request.levels, request.totals)
    return output.write(found, request.levels, {output.checked_path(to): request.totals})
