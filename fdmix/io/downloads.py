"""Fetch a data file once, and keep it."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fdmix.errors import InputError
from fdmix.io.atomic import replacing

R = TypeVar("R")

MOST_BYTES = 50_000_000


def cached(
    url: str, name: str, folder: str | os.PathLike[str] | None, read: Callable[[Path], R]
) -> R:
    """`read` raises `InputError` for a wrong file, which then never enters the cache."""
    import http.client
    import urllib.request

    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "fdmix")
    path = Path(folder or os.environ.get("FDMIX_DATA") or usual).expanduser() / name
    if path.exists():
        try:
            return read(path)
        except InputError as error:
            raise InputError(f"{path} is of no use: {error}. Delete it to fetch it anew.") from None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch, urllib.request.urlopen(url, timeout=30) as reply:
            scratch.write_bytes(reply.read(MOST_BYTES))
            return read(scratch)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise _Unavailable(
            f"Could not get {url} ({error}). Download it yourself, and put it at {path}."
        ) from None


class _Unavailable(InputError, OSError):
    """An error of fdmix, and a failure of the network to Python."""
