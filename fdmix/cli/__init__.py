"""The `fdmix` command."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from fdmix.cli.arguments import parser
from fdmix.cli.output import as_flags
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
        print(f"fdmix: warning: {as_flags(warning)}", file=sys.stderr)
    if problem is not None:
        print(f"fdmix: error: {as_flags(problem)}", file=sys.stderr)
    return status
