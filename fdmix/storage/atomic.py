"""Write a file whole or not at all, and let its writers take turns."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fdmix.errors import InputError

PATIENCE = 60.0  # seconds that a writer waits for another


def check_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}; name a file in a folder that exists.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device, which would be replaced; name a file.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file to write, which then takes the place of `path` in one step."""
    path = path.resolve()  # through a link, not over it
    scratch = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:12]}.part")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)
    except OSError as error:
        if error.errno is None or isinstance(error, _NotWritten):
            raise
        raise _NotWritten(
            f"Cannot write {path} ({os.strerror(error.errno)}), so it is as it was; mend that, "
            "and repeat the run."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_whole(path: Path, contents: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(contents)


class _NotWritten(OSError):
    """A failure of the system, such as a full disk, that has been put into words."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a file or a folder for one writer, who may ask again. The lock ends with its process."""
    import filelock

    path = path.resolve()
    name = path / ".lock" if path.is_dir() else path.with_name(f".{path.name[:200]}.lock")
    try:
        lock = filelock.FileLock(name, is_singleton=True, fallback_to_soft=False)
        held = lock.acquire(timeout=PATIENCE)
    except filelock.Timeout:
        raise InputError(
            f"Another run is still writing to {path} after {PATIENCE:g} seconds, so this one "
            "changed nothing; repeat it when that has finished."
        ) from None
    except (OSError, NotImplementedError) as error:
        raise InputError(
            f"Cannot write to {path} ({error}); copy it to a folder of your own, on a file system "
            "that has locks."
        ) from None
    with held:
        yield
