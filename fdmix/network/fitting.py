"""`fit_network`: fit many detectors in parallel, and resume if interrupted."""

from __future__ import annotations

import functools
import hashlib
import os
import re
import types
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fdmix._version import __version__
from fdmix.data.container import attached
from fdmix.data.fdata import FData
from fdmix.data.fitted import Fitted, as_builder, state_of
from fdmix.errors import DataWarning, InputError
from fdmix.network.result import Network, warn_about
from fdmix.parallel import check_jobs, run_all
from fdmix.prediction.mixture import MixturePrediction
from fdmix.storage.files import load, save


def fit_network(
    detectors: Mapping[Any, FData],
    *,
    model: Any = MixturePrediction,
    n_jobs: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Network:
    """Fit one model to each detector. One that fails is listed, and stops no other.

    The work goes through joblib, so it runs on a Dask cluster within
    ``joblib.parallel_config(backend="dask")``. The result depends on neither the backend nor the
    number of workers.

    Parameters
    ----------
    detectors : mapping of name to FData
        As ``read_table(..., by=...)`` returns.
    model : callable
        A function of the curves, such as ``functools.partial(MixturePrediction, holidays="DE")``.
        A fitted model stands for its own options.
    n_jobs : int, optional
        Workers; -1 is one for each core.
    folder : path, optional
        Keep each model there as it comes, and take those that an earlier run left. A kept model
        is used only for the same name, curves, `model` and version of fdmix.
    progress : bool, optional
        Show a bar; by default, on a terminal or in a notebook.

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
    build, n_jobs = as_builder(model), check_jobs(n_jobs)
    paths = {} if folder is None else _paths(Path(folder).expanduser(), detectors, model)
    models, failures, doubted, unsaved = {}, {}, {}, {}
    for name, path in paths.items():
        with suppress(InputError):  # absent or damaged: it is fitted again
            models[name] = load(path)

    pending = [name for name in detectors if name not in models]
    results = run_all(
        _fit, [(build, detectors[name]) for name in pending], n_jobs, "detectors", progress
    )
    for name, ((fitted, reason), held) in zip(pending, results, strict=True):
        if reason:
            failures[name] = reason
            continue
        models[name] = fitted
        if held:
            doubted[name] = str(held[0])
        try:
            if name in paths:
                save(fitted, paths[name])
        except (InputError, OSError) as error:
            unsaved[name] = str(error)

    warn_about(doubted, "raised a warning", DataWarning)
    warn_about(unsaved, "could not be kept in the folder")
    warn_about(failures, "could not be fitted")
    return Network({name: models[name] for name in detectors if name in models}, failures)


def _fit(build: Callable[[FData], Any], x: FData) -> tuple[Any, str]:
    try:
        return build(x), ""
    except InputError as error:
        return None, str(error)
    except Exception as error:  # of a user's own model, too
        return None, f"{type(error).__name__}: {error}"


def _paths(folder: Path, detectors: Mapping[Any, FData], model: Any) -> dict[Any, Path]:
    """A file's name comes from all that its model depends on, so a stale one is never found."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use the folder {folder} ({error}); name another.") from None
    paths, recipe = {}, _signature(model)
    for name, x in detectors.items():
        digest = hashlib.sha256(
            repr((__version__, recipe, name, _signature(x))).encode()
        ).hexdigest()
        paths[name] = folder / f"{re.sub('[^A-Za-z0-9]+', '_', str(name))[:40]}-{digest[:20]}.nc"
    return paths


def _signature(value: Any, depth: int = 0) -> Any:
    """What tells one model or set of curves from another, and is the same in every process."""
    parts: Any
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, FData):
        parts = (
            value.values,
            value.t,
            value.weights,
            value.curves.to_numpy(),
            dict(attached(value)),
            value.name,
        )
    elif isinstance(value, Fitted):
        parts = type(value), vars(state_of(value).options), getattr(state_of(value), "given", None)
    elif isinstance(value, functools.partial):
        parts = value.func, value.args, value.keywords
    elif isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = {name: value.__globals__.get(name) for name in value.__code__.co_names}
        settings = {
            k: v for k, v in named.items() if isinstance(v, str | int | float | tuple | list | dict)
        }
        parts = value.__code__, value.__defaults__, value.__kwdefaults__, cells, settings
    elif isinstance(value, types.MethodType):
        parts = value.__name__, value.__self__
    elif isinstance(value, types.CodeType):
        parts = value.co_code, value.co_names, value.co_consts
    elif isinstance(value, dict | list | tuple | np.ndarray):
        parts = value.items() if isinstance(value, dict) else value
    else:
        return repr(value)
    return [_signature(part, depth + 1) for part in parts] if depth < 12 else None
