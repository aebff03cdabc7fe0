"""The library's messages in the words of the command line."""

from __future__ import annotations

import re

#: The options of the library that a flag of the same name sets.
FLAGS = (
    *("time", "value", "step", "missing", "by", "aggregate", "period", "stamps", "tz"),
    *("date_order", "decimal", "encoding", "sheet", "holidays", "history", "blocks", "level"),
    *("k", "k_max", "n_boot", "alpha", "covariates", "days", "origin", "test"),
)


def as_flags(message: str) -> str:
    """The library names its options as Python does: `date_order="dmy"` is `--date-order "dmy"`."""
    message = message.replace("See model.flagged; screen=False", "--no-screen")
    message = message.replace("revise=True", "--revise")
    message = re.sub(r"time=\[(.+?), COLUMN\]", r"--time \1 --time COLUMN", message)
    message = re.sub(r'tz=\("UTC", (.+?)\)', r"--from-tz UTC --tz \1", message)

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')}{' ' * bool(found[2])}"

    return re.sub(rf"\b({'|'.join(FLAGS)})=(?=([-\w\"'\[(])?)", flag, message)
