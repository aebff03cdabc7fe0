"""`fit_network`: fit many detectors in parallel, and resume if interrupted."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import as_builder, from_state
from fdmix.data.variables import choose_one
from fdmix.errors import DataWarning, InputError
from fdmix.network import tasks
from fdmix.network.fleet import Fleet
from fdmix.network.result import Network
from fdmix.network.store import Kept, Record, Store
from fdmix.network.tasks import Made
from fdmix.network.work import Work, opened, warn_about
from fdmix.numerics.threads import single_threaded
from fdmix.parallel import check_jobs
from fdmix.prediction.model import MixturePrediction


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
    build, work = as_builder(model), Work(check_jobs(n_jobs), progress)
    if folder is None:
        return _fit_each(detectors, build, work, None)
    store = Store.made(Path(folder).expanduser())
    with store.locked():
        return _fit_each(detectors, build, work, _Keeper.of(store, model, detectors))


def _fit_each(
    detectors: Mapping[Any, FData], build: Any, work: Work, keeper: _Keeper | None
) -> Network:
    entries, facts = {}, {}

    def pending() -> Iterator[tuple[Any, tuple[Any, ...]]]:
        for name, x in detectors.items():
            if isinstance(x, FDataset):
                raise choose_one(x, f"The detector {name!r}")
            if keeper is not None and (kept := keeper.reusable(name, x)) is not None:
                entries[name] = kept
            else:
                yield name, (build, x, keeper is not None)

    for name, made in work.run(tasks.fit, pending(), len(detectors)):
        entries[name] = made.model if keeper is None else keeper.keep(name, made)
        if not isinstance(entries[name], Kept):
            facts[name] = made.facts
    failures = {name: work.failures[name] for name in detectors if name in work.failures}
    if keeper is not None:
        keeper.finish(failures)
    warn_about(work.doubts, "raised a warning", DataWarning)
    warn_about(failures, "could not be fitted")
    in_order = {name: entries[name] for name in detectors if name in entries}
    return from_state(Network, Fleet(in_order, failures, facts))


@dataclass
class _Keeper:
    """The folder, during one run."""

    store: Store
    earlier: dict[Any, Record]
    positions: dict[Any, int]
    recipe: str  # empty if there is a doubt
    doubt: str
    curves: dict[Any, str] = field(default_factory=dict)  # the digest of each detector's
    refitted: dict[Any, str] = field(default_factory=dict)  # and why
    unsaved: dict[Any, str] = field(default_factory=dict)

    @classmethod
    def of(cls, store: Store, model: Any, detectors: Mapping[Any, FData]) -> _Keeper:
        from fdmix.network import recipes

        earlier, recipe, doubt = store.records()[0], "", ""
        try:
            recipe = recipes.digest(model)
        except recipes.Unprovable as error:
            doubt = f"The function given as model {error}."
        positions = {name: record.position for name, record in earlier.items()}
        first = max(positions.values(), default=-1) + 1
        positions = {name: first + i for i, name in enumerate(detectors)} | positions
        return cls(store, earlier, positions, recipe, doubt)

    def reusable(self, name: Any, x: FData) -> Kept | None:
        from fdmix.network import recipes

        self.curves[name] = recipes.digest_of_curves(x)
        if (record := self.earlier.get(name)) is None or not record.file:
            return None
        if not (reason := self._against(record, self.curves[name])):
            return Kept(self.store, record)
        self.refitted[name] = reason
        return None

    def _against(self, record: Record, curves: str) -> str:
        if self.doubt or record.recipe not in ("", self.recipe):
            return self.doubt or "The model, a setting that it uses, or fdmix itself has changed."
        if (record.curves, record.recipe) != (curves, self.recipe):
            return "The kept model has seen other curves."
        try:
            opened(Kept(self.store, record))
        except InputError as error:
            return str(error)
        return ""

    def keep(self, name: Any, made: Made) -> Any:
        """Where the model is kept, or the model itself if it cannot be."""
        try:
            if made.unsaved:
                raise InputError(made.unsaved)
            file, digests = self.store.put_model(name, made.model), (self.curves[name], self.recipe)
            record = Record(self.positions[name], made.facts, file, "", "", *digests)
            self.store.put_record(name, record)
        except (InputError, OSError) as error:
            self.unsaved[name] = str(error)
            return opened(made.model)
        return Kept(self.store, record)

    def finish(self, failures: Mapping[Any, str]) -> None:
        """A detector that has no new model must not be left with its old one."""
        for name, reason in {**self.unsaved, **failures}.items():
            with suppress(InputError, OSError):  # which the warnings below tell of
                self.store.put_record(name, Record(self.positions[name], failure=reason))
        warn_about(self.refitted, "could not use the kept model")
        warn_about(self.unsaved, "could not be kept in the folder")
