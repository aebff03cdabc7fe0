"""Find the encoding of a text file."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

from fdmix.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = ("cp1252", "cp1250", "mac_roman", "cp850", "cp1254", "cp1257", "iso8859_2")
_OTHERS = ("cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "koi8_r", "cp1255", "cp1256")


def encoding_of(
    data: bytes, name: str, given: str | None, expected: Sequence[str]
) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. `expected` are words that the file should hold."""
    certain = given or next((code for mark, code in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if certain is None and head.count(0) > len(head) / 4:
        certain = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if certain is None and b"\0" in head:
        raise InputError(f"{name} is not delimited text, xlsx or Parquet; save it as one of those.")
    if certain is not None:
        if not _decodes(data, certain):
            raise InputError(
                f"{name} is not in the encoding {certain!r}; give the right encoding=."
            )
        return certain, False
    if data.isascii() or _decodes(data, "utf-8"):
        return "utf-8", False
    loose = data.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f\ufffd]", loose[: 2**20])) > 3 * loose.count("\ufffd"):
        line = loose.count("\n", 0, loose.index("\ufffd")) + 1
        warn(f"{name} is UTF-8 but for some stray bytes, first in row {line}; they were replaced.")
        return "utf-8", False

    possible = [code for code in (*_WESTERN, *_OTHERS) if _decodes(data, code)]
    words = [word.casefold().strip() for word in expected if not word.isascii()]
    for code in possible if words else ():
        if all(word in data[:65536].decode(code, "ignore").casefold() for word in words):
            return code, False
    return _guess(data, possible), True


def _guess(data: bytes, possible: list[str]) -> str:
    """A lone accent among Latin letters is Western; for runs of other bytes, ask a detector."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())[:20_000]
    in_runs = any(min(sample[i : i + 4]) > 127 for i in range(len(sample) - 3))
    found = from_bytes(sample, cp_isolation=possible).best() if in_runs else None
    return possible[0] if found is None else found.encoding


def _decodes(data: bytes, code: str) -> bool:
    try:
        data.decode(code)
    except (UnicodeError, LookupError):
        return False
    return True
