"""What public holidays gain on one series, in every 14-day block after the first history."""

from __future__ import annotations

import argparse
import warnings
from functools import partial
from pathlib import Path

import holidays
from series import CUTOFFS, complete_days

import fdmix as fm

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("place", help="such as GB-ENG or US-MN")
    parser.add_argument("--history", type=int, default=70)
    args = parser.parse_args()
    warnings.simplefilter("ignore", fm.FdmixWarning)

    models = {
        "without": fm.MixturePrediction,
        "with": partial(fm.MixturePrediction, holidays=args.place),
    }
    design = {"blocks": "all", "history": args.history, "level": None, "n_jobs": -1}
    for name, cutoffs in (("from 02:00", [2]), ("from 08:00 ... 20:00", CUTOFFS)):
        result = fm.backtest(models, complete_days(args.file), cutoffs=cutoffs, **design)
        errors = result.scores("curve")["squared error"].unstack("model")
        known = holidays.country_holidays(*args.place.split("-"))
        on_holidays = errors[[day in known for day in errors.index]]
        for days, part in (("all days", errors), ("holidays", on_holidays)):
            print(f"{name}, {len(part)} {days}: {part['with'].mean() / part['without'].mean():.3f}")
