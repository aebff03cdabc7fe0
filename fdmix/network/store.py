"""A folder of models, in which every change is one renaming of a finished file.

`models/` holds packed models, which never change. `detectors/` holds a small JSON record for each
detector, which names its model. A model is written before the record that names it. A writer holds
a lock on `.lock`, and readers need none.
"""

from __future__ import annotations

import hashlib
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fdmix.errors import InputError, NoSuchFile
from fdmix.storage.atomic import replacing
from fdmix.storage.files import FORMAT
from fdmix.storage.packed import unpack
from fdmix.storage.plain import from_json, to_json

PATIENCE = 60.0  # seconds that a writer waits for another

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

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for one writer, who may ask again. The lock ends with its process."""
        import filelock

        lock = filelock.FileLock(self.folder / ".lock", is_singleton=True)
        try:
            held = lock.acquire(timeout=PATIENCE)
        except filelock.Timeout:
            raise InputError(
                f"Another run is still writing to {self.folder} after {PATIENCE:g} seconds, so "
                "this one changed nothing; repeat it when that has finished."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write to the folder {self.folder} ({error}); copy it to one of your own."
            ) from None
        with held:
            yield

    def records(self) -> tuple[dict[Any, DetectorRecord], list[str]]:
        """Each detector's record, in order, and the names of files that could not be read."""
        found, damaged = [], []
        for path in sorted((self.folder / "detectors").glob("[!.]*.json")):
            try:
                fields = json.loads(path.read_bytes())
                if (version := fields.pop("fdmix_format")) <= FORMAT:
                    name, facts = from_json(fields.pop("detector")), from_json(fields.pop("facts"))
                    found.append((name, DetectorRecord(facts=facts, **fields)))
            except (ValueError, KeyError, TypeError, AttributeError):
                damaged.append(path.name)
                continue
            if version > FORMAT:
                raise InputError(f"{self.folder} has format {version}; upgrade fdmix to read it.")
        return dict(sorted(found, key=lambda pair: pair[1].position)), damaged

    def path_of(self, file: str) -> Path:
        if not _MODEL_FILE.fullmatch(file):
            raise InputError(f"{self.folder} names the model {file!r:.60}; fit it again.")
        return self.folder / "models" / file

    def put_model(self, name: Any, packed: PackedModel) -> str:
        """Write a model, and give its file's name. No two detectors share a file."""
        file = hashlib.sha256(to_json(name).encode() + packed.contents).hexdigest()[:32] + ".gz"
        _write(self.path_of(file), packed.contents)
        return file

    def put_record(self, name: Any, record: DetectorRecord) -> None:
        label = to_json(name)
        fields = asdict(record) | {"facts": to_json(record.facts)}
        stem = re.sub("[^A-Za-z0-9]+", "_", str(name))[:40]
        file = f"{stem}-{hashlib.sha256(label.encode()).hexdigest()[:16]}.json"
        contents = json.dumps({"fdmix_format": FORMAT, "detector": label, **fields}, indent=1)
        _write(self.folder / "detectors" / file, contents.encode())

    def replace_model(
        self, name: Any, old: DetectorRecord, packed: PackedModel, facts: dict[str, Any]
    ) -> DetectorRecord:
        """Put a later model in the place of one, and drop the one before that."""
        new = DetectorRecord(old.position, facts, self.put_model(name, packed), previous=old.file)
        self.put_record(name, new)
        if old.previous and old.previous not in (new.file, old.file):
            self.path_of(old.previous).unlink(missing_ok=True)
        return new


def _write(path: Path, contents: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(contents)


def model_of(entry: Any) -> Any:
    """The model itself, whether it is in memory, packed or in a folder."""
    entry = entry.read() if isinstance(entry, KeptModel) else entry
    return entry.unpacked() if isinstance(entry, PackedModel) else entry
