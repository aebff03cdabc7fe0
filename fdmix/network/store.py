"""A folder of models, in which every change is one renaming of a finished file.

`models/` holds packed models, which never change. `detectors/` holds a small JSON record for each
detector, which names its model. A model is written before the record that names it. `waiting/`
holds the readings that no model has yet. A writer locks `.lock`, and readers need no lock.
"""

from __future__ import annotations

import hashlib
import json
import re
import zlib
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pandas.api.typing import NaTType

from fdmix.data.fdata import FData
from fdmix.errors import InputError, NoSuchFile
from fdmix.storage.atomic import locked, write_whole
from fdmix.storage.files import FORMAT
from fdmix.storage.packed import pack, unpack
from fdmix.storage.plain import from_json, to_json

_MODEL_FILE = re.compile(r"[0-9a-f]{32}\.gz")


@dataclass(frozen=True)
class DetectorRecord:
    """What the folder says of one detector. Its fields are the keys of the JSON file."""

    position: int  # in the network
    facts: dict[str, Any] = field(default_factory=dict)  # its row of the table
    file: str = ""  # of the model; none if the fit failed
    failure: str = ""
    previous: str = ""  # the model before the last append, which a reader may still be using
    curves: str = ""  # the digests of what it was fitted to, and how, until it is appended to
    recipe: str = ""

    def __post_init__(self) -> None:
        dates = [self.facts[key] for key in ("last", "last_sound") if key in dict(self.facts)]
        texts = self.file, self.failure, self.previous
        kinds = [(self.position, int), *((d, pd.Timestamp | NaTType) for d in dates)]
        if not all(isinstance(*each) for each in [*kinds, *((each, str) for each in texts)]):
            raise TypeError("A field of the record is of another kind.")


class PackedModel(NamedTuple):
    """A model on its way to or from a worker."""

    contents: bytes

    def unpacked(self) -> Any:
        try:
            return unpack(self.contents)
        except (OSError, EOFError, ValueError, KeyError, zlib.error):
            raise InputError("Its file in the folder is damaged; fit it again.") from None


class KeptModel(NamedTuple):
    """A model in a folder, which has not been loaded."""

    store: Store
    record: DetectorRecord

    def read(self) -> PackedModel:
        try:
            return PackedModel(self.store.path_of(self.record.file).read_bytes())
        except FileNotFoundError:
            raise NoSuchFile(
                f"Its model is no longer in {self.store.folder}; load that folder again."
            ) from None


@dataclass(frozen=True)
class Store:
    """A network's folder."""

    folder: Path

    @classmethod
    def create(cls, folder: Path) -> Store:
        try:
            for part in ("models", "detectors"):
                (folder / part).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot use the folder {folder} ({error}); name another.") from None
        return cls(folder.resolve())

    def locked(self) -> AbstractContextManager[None]:
        return locked(self.folder)

    def records(self) -> tuple[dict[Any, DetectorRecord], list[str]]:
        """Each detector's record, in order, and the names of files that could not be read."""
        found, damaged = {}, []
        for path in sorted((self.folder / "detectors").glob("[!.]*.json")):
            try:
                fields = json.loads(path.read_bytes())
                if (version := fields.pop("fdmix_format")) <= FORMAT:
                    name, facts = from_json(fields.pop("detector")), from_json(fields.pop("facts"))
                    found[name] = DetectorRecord(facts=facts, **fields)
            except (OSError, ValueError, KeyError, TypeError, AttributeError):
                damaged.append(path.name)
                continue
            if version > FORMAT:
                raise InputError(f"{self.folder} has format {version}; upgrade fdmix to read it.")
        return dict(sorted(found.items(), key=lambda pair: pair[1].position)), damaged

    def path_of(self, file: str) -> Path:
        if not _MODEL_FILE.fullmatch(file):
            raise InputError(f"{self.folder} names the model {file!r:.60}; fit it again.")
        return self.folder / "models" / file

    def is_whole(self, name: Any, file: str) -> bool:
        """Whether a model's file is there, and holds what gave it its name."""
        try:
            return _model_file(name, self.path_of(file).read_bytes()) == file
        except (InputError, FileNotFoundError):
            return False

    def put_model(self, name: Any, packed: PackedModel) -> str:
        """Write a model, and give its file's name."""
        write_whole(self.path_of(file := _model_file(name, packed.contents)), packed.contents)
        return file

    def put_record(self, name: Any, record: DetectorRecord) -> None:
        fields = asdict(record) | {"facts": to_json(record.facts)}
        contents = json.dumps(
            {"fdmix_format": FORMAT, "detector": to_json(name), **fields}, indent=1
        )
        write_whole(self.folder / "detectors" / f"{_file_of(name)}.json", contents.encode())

    def waiting(self, name: Any) -> FData | None:
        """A detector's readings that no model has yet."""
        path = self.folder / "waiting" / f"{_file_of(name)}.gz"
        return PackedModel(path.read_bytes()).unpacked() if path.exists() else None

    def put_waiting(self, name: Any, x: FData | None) -> None:
        path = self.folder / "waiting" / f"{_file_of(name)}.gz"
        if x is None:
            path.unlink(missing_ok=True)
        else:
            path.parent.mkdir(exist_ok=True)
            write_whole(path, pack(x))

    def replace_model(
        self, name: Any, old: DetectorRecord, packed: PackedModel, facts: dict[str, Any]
    ) -> DetectorRecord:
        """Put a later model in the place of one, and drop the one before that."""
        new = DetectorRecord(old.position, facts, self.put_model(name, packed), previous=old.file)
        self.put_record(name, new)
        if old.previous and old.previous not in (new.file, old.file):
            self.path_of(old.previous).unlink(missing_ok=True)
        return new


def _file_of(name: Any) -> str:
    """The stem of a detector's own files."""
    stem = re.sub("[^A-Za-z0-9]+", "_", str(name))[:40]
    return f"{stem}-{hashlib.sha256(to_json(name).encode()).hexdigest()[:16]}"


def _model_file(name: Any, contents: bytes) -> str:
    """No two detectors share one."""
    return hashlib.sha256(to_json(name).encode() + contents).hexdigest()[:32] + ".gz"


def model_of(entry: Any) -> Any:
    """The model itself, whether it is in memory, packed or in a folder."""
    entry = entry.read() if isinstance(entry, KeptModel) else entry
    return entry.unpacked() if isinstance(entry, PackedModel) else entry
