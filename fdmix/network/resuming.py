"""Keep models in a folder as they are fitted, and use them again only if nothing has changed.

A stale model could have seen days that are now held out, so a kept one is used only if two digests
are the same: that of the curves, and that of the function that fits them. A pickle of the function
holds its code and all that it refers to, but not what it reads as it runs, such as a file or the
clock. So a function that could read such things gets no digest, and is always run again.
"""

from __future__ import annotations

import dis
import hashlib
import io
import re
import sys
import sysconfig
import threading
import types
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle

from fdmix._version import __version__
from fdmix.data.container import attached, attached_curves, clock_of
from fdmix.data.fdata import FData
from fdmix.data.fitted import Fitted, state_of
from fdmix.errors import InputError
from fdmix.network.state import warn_about
from fdmix.network.store import DetectorRecord, KeptModel, Store, model_of
from fdmix.network.tasks import NewModel


@dataclass
class FolderRun:
    """A folder during one run of `fit_network`."""

    store: Store
    earlier: dict[Any, DetectorRecord]
    positions: dict[Any, int]
    recipe: str  # the digest of the function given as model
    incomparable: str  # why it has none
    curves: dict[Any, str] = field(default_factory=dict)  # the digest of each detector's
    refitted: dict[Any, str] = field(default_factory=dict)  # why a kept model was not used
    unsaved: dict[Any, str] = field(default_factory=dict)

    @classmethod
    def of(cls, store: Store, model: Any, detectors: Mapping[Any, FData]) -> FolderRun:
        earlier, recipe, incomparable = store.records()[0], "", ""
        try:
            recipe = _digest_of_model(model)
        except _Incomparable as error:
            incomparable = f"The function given as model {error}."
        positions = {name: record.position for name, record in earlier.items()}
        first = max(positions.values(), default=-1) + 1
        positions = {name: first + i for i, name in enumerate(detectors)} | positions
        return cls(store, earlier, positions, recipe, incomparable)

    def reusable(self, name: Any, x: FData) -> KeptModel | None:
        """A detector's model from an earlier run, if it is sure to be the same."""
        self.curves[name] = _digest_of_curves(x)
        if (record := self.earlier.get(name)) is None or not record.file:
            return None
        if not (reason := self._why_not(record, self.curves[name])):
            return KeptModel(self.store, record)
        self.refitted[name] = reason
        return None

    def _why_not(self, record: DetectorRecord, curves: str) -> str:
        if self.incomparable:
            return self.incomparable
        if record.recipe not in ("", self.recipe):
            return "The model, a setting that it uses, or fdmix itself has changed."
        if (record.curves, record.recipe) != (curves, self.recipe):
            return "The kept model has seen other curves."
        try:
            model_of(KeptModel(self.store, record))
        except InputError as error:
            return str(error)
        return ""

    def keep(self, name: Any, made: NewModel) -> Any:
        """Store a model, and give where it is kept, or the model itself if it cannot be."""
        try:
            if made.unsaved:
                raise InputError(made.unsaved)
            file, digests = self.store.put_model(name, made.model), (self.curves[name], self.recipe)
            record = DetectorRecord(self.positions[name], made.facts, file, "", "", *digests)
            self.store.put_record(name, record)
        except InputError as error:
            self.unsaved[name] = str(error)
            return model_of(made.model)
        return KeptModel(self.store, record)

    def finish(self, failures: Mapping[Any, str]) -> None:
        """Record the failures, so that no detector is left with its old model, and warn."""
        for name, reason in {**self.unsaved, **failures}.items():
            with suppress(InputError):  # which the warnings below tell of
                self.store.put_record(name, DetectorRecord(self.positions[name], failure=reason))
        warn_about(self.refitted, "could not use the kept model")
        warn_about(self.unsaved, "could not be kept in the folder")


# Digests


#: Packages whose functions depend only on their arguments, but for the names below.
_PURE = frozenset({
    "abc", "argparse", "builtins", "cloudpickle", "collections", "copyreg", "dataclasses",
    "datetime", "decimal", "enum", "fdmix", "functools", "itertools", "math", "numpy", "operator",
    "pandas", "scipy", "types", "typing", "xarray", "zoneinfo", "_functools", "_operator",
})  # fmt: skip
_REACHING_OUT = re.compile(
    r"(open|read|load)(_\w+|txt)?|genfromtxt|fromfile|memmap|input|eval|exec|globals|vars|getattr"
    r"|__import__|(utc)?now|today|random|default_rng"
)
_REGISTRY = threading.Lock()  # cloudpickle's list of modules to pickle by value is global


class _Incomparable(InputError):
    """A function may give another model next time. The message says what it depends on."""


def _digest_of_model(model: Any) -> str:
    """A digest of a function's code and all that it refers to, which cloudpickle gathers."""
    file = io.BytesIO()
    with _REGISTRY, ExitStack() as registered:
        try:
            _Pickler(file, registered).dump((__version__, model))
        except _Incomparable:
            raise
        except Exception as error:  # of any object that the function holds
            raise _Incomparable(f"holds something that cannot be compared ({error})") from None
    return hashlib.sha256(file.getvalue()).hexdigest()


def _digest_of_curves(x: object) -> str:
    """A digest of their contents. A pickle would also tell whatever pandas has cached since."""
    import joblib

    if not isinstance(x, FData):  # a model of the user's may take anything
        return str(joblib.hash(x, "sha1"))
    columns = {"": x.curves, **attached(x)}
    contents = [
        [hashlib.sha256(each.tobytes()).hexdigest() for each in (x.values, x.t, x.weights)],
        [(name, str(each.dtype), each.tolist()) for name, each in columns.items()],
        [(name, _digest_of_curves(y)) for name, y in attached_curves(x).items()],
        [x.name, x.t_name, clock_of(x)],
    ]
    return hashlib.sha256(repr(contents).encode(errors="backslashreplace")).hexdigest()


class _Pickler(cloudpickle.Pickler):
    """A pickler that takes the user's modules by value, and stops at what reaches outside."""

    def __init__(self, file: io.BytesIO, registered: ExitStack) -> None:
        super().__init__(file)
        self.registered = registered

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, Fitted):  # whose estimates come into being as they are used
            state = state_of(obj)
            parts = type(obj), state.options, obj.data, getattr(state, "given", None)
            return tuple, ([*parts, getattr(state, "labels", None)],)
        if isinstance(obj, FData):
            return str, (_digest_of_curves(obj),)
        if isinstance(obj, types.CodeType):
            _check_code(obj)
        elif isinstance(obj, types.ModuleType):
            self._check_module(obj.__name__)
        elif isinstance(obj, type | types.FunctionType | types.BuiltinFunctionType):
            _check_name(obj.__name__)
            self._check_module(getattr(obj, "__module__", None) or "builtins")
        return super().reducer_override(obj)

    def _check_module(self, name: str) -> None:
        if name.partition(".")[0] in _PURE or name == "__main__":
            return
        module = sys.modules.get(name)
        place, paths = getattr(module, "__file__", None) or "", sysconfig.get_paths()
        installed = place.startswith((paths["stdlib"], paths["purelib"], paths["platlib"]))
        if module is None or installed or not place.endswith(".py"):
            raise _Incomparable(f"uses {name}, which may depend on more than its arguments")
        if name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.callback(cloudpickle.unregister_pickle_by_value, module)


def _check_code(code: types.CodeType) -> None:
    """Refuse code that imports as it runs, which no pickle sees, or names a way to read."""
    if any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(code)):
        raise _Incomparable("imports a module as it runs")
    for name in (*code.co_names, *(word for word in ("now", "today") if word in code.co_consts)):
        _check_name(name)


def _check_name(name: str) -> None:
    if _REACHING_OUT.fullmatch(name):
        raise _Incomparable(f"uses {name!r}, which may give something else each time")
