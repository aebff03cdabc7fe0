"""The library's messages in the words of the command line."""

from __future__ import annotations

import ast
import re
import shlex

#: The options of the library that a flag of the same name sets.
FLAGS = (
    *("time", "value", "step", "missing", "by", "aggregate", "period", "stamps", "tz"),
    *("date_order", "decimal", "encoding", "sheet", "holidays", "history", "blocks", "level"),
    *("k", "k_max", "n_boot", "alpha", "covariates", "days", "origin", "test", "table", "year"),
)


def as_flags(message: str) -> str:
    """The library names its options as Python does: `date_order="dmy"` is `--date-order "dmy"`."""
    message, example, call = message.partition("For example: fm.read_table(")
    if example:
        return f"{as_flags(message)}For example: {_as_arguments(f'f({call}')}"
    message = message.replace("cumulative=True", "--cumulative")
    message = message.replace("cumulative=False", "--no-cumulative")
    message = message.replace("See model.flagged; screen=False", "--no-screen")
    message = message.replace("revise=True", "--revise")
    message = re.sub(r"time=\[(.+?), COLUMN\]", r"--time \1 --time COLUMN", message)
    message = re.sub(r'tz=\("UTC", (.+?)\)', r"--from-tz UTC --tz \1", message)

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')}{' ' * bool(found[2])}"

    return re.sub(rf"\b({'|'.join(FLAGS)})=(?=([-\w\"'\[(])?)", flag, message)


def _as_arguments(call: str) -> str:
    parsed = ast.parse(call, mode="eval").body
    assert isinstance(parsed, ast.Call)
    words = []
    for each in parsed.keywords:
        flag, value = f"--{each.arg}".replace("_", "-"), ast.literal_eval(each.value)
        if isinstance(value, bool):
            words.append(flag if value else f"--no-{each.arg}")
        elif isinstance(value, tuple):
            words += ["--from-tz", value[0], flag, value[1]]
        else:
            for one in value if isinstance(value, list) else [value]:
                words += [f"{flag}={one}"] if str(one).startswith("-") else [flag, str(one)]
    return shlex.join(words)
