"""Tell whether a function of the curves is sure to give the model that it gave before."""

from __future__ import annotations

import dis
import hashlib
import io
import re
import sys
import sysconfig
import threading
import types
from contextlib import ExitStack
from typing import Any

import cloudpickle

from fdmix._version import __version__
from fdmix.data.container import attached, attached_curves, clock_of
from fdmix.data.fdata import FData
from fdmix.data.fitted import Fitted, state_of
from fdmix.errors import InputError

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


class Unprovable(InputError):
    """The message says what the function depends on."""


def digest(model: Any) -> str:
    """Of the function's code and all that it refers to, which cloudpickle gathers."""
    file = io.BytesIO()
    with _REGISTRY, ExitStack() as registered:
        try:
            _Pickler(file, registered).dump((__version__, model))
        except Unprovable:
            raise
        except Exception as error:  # of any object that the function holds
            raise Unprovable(f"holds something that cannot be compared ({error})") from None
    return hashlib.sha256(file.getvalue()).hexdigest()


def digest_of_curves(x: object) -> str:
    """Of their contents. A pickle would also tell whatever pandas has cached since."""
    import joblib

    if not isinstance(x, FData):  # a model of the user's may take anything
        return str(joblib.hash(x, "sha1"))
    columns = {"": x.curves, **attached(x)}
    contents = [
        [hashlib.sha256(each.tobytes()).hexdigest() for each in (x.values, x.t, x.weights)],
        [(name, str(each.dtype), each.tolist()) for name, each in columns.items()],
        [(name, digest_of_curves(y)) for name, y in attached_curves(x).items()],
        [x.name, x.t_name, clock_of(x)],
    ]
    return hashlib.sha256(repr(contents).encode(errors="backslashreplace")).hexdigest()


class _Pickler(cloudpickle.Pickler):
    """It takes the user's own modules by value, and stops at whatever reaches outside."""

    def __init__(self, file: io.BytesIO, registered: ExitStack) -> None:
        super().__init__(file)
        self.registered = registered

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, Fitted):  # whose estimates come into being as they are used
            state = state_of(obj)
            parts = type(obj), state.options, obj.data, getattr(state, "given", None)
            return tuple, ([*parts, getattr(state, "labels", None)],)
        if isinstance(obj, FData):
            return str, (digest_of_curves(obj),)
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
            raise Unprovable(f"uses {name}, which may depend on more than its arguments")
        if name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.callback(cloudpickle.unregister_pickle_by_value, module)


def _check_code(code: types.CodeType) -> None:
    if any(step.opname == "IMPORT_NAME" for step in dis.get_instructions(code)):
        raise Unprovable("imports a module as it runs")
    for name in (*code.co_names, *(word for word in ("now", "today") if word in code.co_consts)):
        _check_name(name)


def _check_name(name: str) -> None:
    if _REACHING_OUT.fullmatch(name):
        raise Unprovable(f"uses {name!r}, which may give something else each time")
