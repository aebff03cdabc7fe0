"""The `fdmix` command."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence

from fdmix.cli.arguments import FLAGS, parser
from fdmix.errors import InputError, held_warnings

_MOST_WARNINGS = 10


def main(arguments: Sequence[str] | None = None) -> int:
    """Results go to standard output, and warnings and errors to standard error."""
    args, status, problem = parser().parse_args(arguments), 0, None
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with held_warnings() as held:
        try:
            args.run(args)
            sys.stdout.flush()
        except BrokenPipeError:  # a reader such as `head` has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            status, problem = 130, "interrupted"
        except (InputError, OSError, MemoryError) as error:
            status, problem = 1, str(error) or "out of memory; try a longer --step."
        except Exception as error:
            status, problem = 1, f"unexpected {type(error).__name__}: {error}. Please report it."
    warnings = list(dict.fromkeys(map(str, held)))
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"and {len(warnings) - _MOST_WARNINGS} more."]
    for warning in warnings:
        print(f"fdmix: warning: {_as_flags(warning)}", file=sys.stderr)
    if problem is not None:
        print(f"fdmix: error: {_as_flags(problem)}", file=sys.stderr)
    return status


def _as_flags(message: str) -> str:
    """The library names its options as Python does: `date_order="dmy"` is `--date-order "dmy"`."""
    message = message.replace("See model.flagged; screen=False", "--no-screen")
    message = re.sub(r"time=\[(.+?), COLUMN\]", r"--time \1 --time COLUMN", message)
    message = re.sub(r'tz=\("UTC", (.+?)\)', r"--from-tz UTC --tz \1", message)

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')}{' ' * bool(found[2])}"

    return re.sub(rf"\b({'|'.join(FLAGS)})=(?=([-\w\"'\[(])?)", flag, message)
