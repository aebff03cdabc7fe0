"""Hold many random combinations of features to the properties of `tests/combinations.py`.

    python -m benchmarks.combinations --seed 1 --cases 100

A case takes some seconds. `--share` tries only some of the properties on each.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import fdmix as fm
from tests.combinations import PROPERTIES, Simulation


def failures(seed: int, number: int, share: float) -> int:
    simulation, count = Simulation(seed, number), 0
    case = simulation.case()
    for check in [each for each in PROPERTIES if simulation.rng.random() < share]:
        try:
            with tempfile.TemporaryDirectory() as folder:
                check(case, Path(folder))
        except Exception as error:
            place, count = traceback.extract_tb(error.__traceback__)[-1], count + 1
            print(
                f"case {number} ({simulation}): {check.__name__}: {type(error).__name__} "
                f"{' '.join(str(error).split()):.200} "
                f"at {Path(place.filename).name}:{place.lineno}",
                flush=True,
            )
    return count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for flag, default in (("--seed", 1), ("--first", 0), ("--cases", 100), ("--share", 1.0)):
        parser.add_argument(flag, type=type(default), default=default)
    args = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    warnings.simplefilter("ignore", fm.FdmixWarning)
    numbers = range(args.first, args.first + args.cases)
    count = sum(failures(args.seed, number, args.share) for number in numbers)
    print(f"{count} failures in {args.cases} cases")
    sys.exit(bool(count))
