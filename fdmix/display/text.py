"""Numbers, times, labels and curves as short text."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

from fdmix.numerics.arrays import Floats, observed_mean

#: The name of a time axis whose hours are shown as clock times.
TIME_OF_DAY = "time of day"

_BLOCKS, _ASCII = "▁▂▃▄▅▆▇█", "_.-~=+*#"


def number(value: float) -> str:
    """Four significant digits, but no exponent for everyday sizes."""
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.4g}"


def clock(hours: float) -> str:
    minutes, seconds = divmod(round(hours * 3600), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")


def time(value: float, axis_name: str) -> str:
    return clock(value) if axis_name == TIME_OF_DAY and value >= 0 else f"{value:g}"


def grid(t: Floats, axis_name: str) -> str:
    return f"{count(len(t), 'point')} from {time(t[0], axis_name)} to {time(t[-1], axis_name)}"


def length(value: float) -> str:
    """An omega or a kappa; the paper writes a star for no limit."""
    return "*" if np.isinf(value) else f"{value:g}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def label(value: object) -> str:
    """A label on one line, with no time of day where that is midnight."""
    if isinstance(value, np.datetime64 | pd.Timestamp) and not pd.isna(value):
        stamp = pd.Timestamp(value)
        return f"{stamp:%Y-%m-%d}" if stamp == stamp.normalize() else f"{stamp:%Y-%m-%d %H:%M}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def shorten(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def scaled(rows: Floats, width: int) -> Floats:
    """Average rows down to at most `width` columns, and map them all onto 0 to 1."""
    pieces = np.array_split(rows, min(width, rows.shape[1]), axis=1)
    coarse = np.column_stack([observed_mean(piece, axis=1) for piece in pieces])
    if np.isnan(coarse).all():
        return coarse
    low, high = np.nanmin(coarse), np.nanmax(coarse)
    return (coarse - low) / (high - low or 1)


def sparklines(rows: Floats, width: int = 48) -> list[str]:
    """One line a curve, on a common scale; in ASCII if standard output cannot show blocks."""
    marks = _BLOCKS if _can_print(_BLOCKS) else _ASCII
    return [
        "".join(
            " " if np.isnan(v) else marks[min(int(v * len(marks)), len(marks) - 1)] for v in row
        )
        for row in scaled(rows, width)
    ]


def _can_print(text: str) -> bool:
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeError, LookupError):
        return False
    return True
