"""Run the paper's studies with `fdmix reproduce`, and count the cells in which each claim holds."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys

import pandas as pd

ON_REAL_DAYS = [
    ("FMP_S, k=3", "FMP_H, k=3"),
    ("FMP_S, k=3", "FP"),
    ("FMP_S, k=2", "FP"),
    ("FMP_S, k=2", "FMP_S, k=3"),
    ("FMP_S, k=3", "FPCP_S, k=3"),
    ("FMP_S, k=3", "FPCP_S, k=3, kept"),
    ("FP", "FPCP"),
    ("FP", "FPCP, kept"),
]
IN_SIMULATION = [
    ("FMP_S", "FMP_H"),
    ("FMP_S", "FP"),
    ("FMP_S", "FPCP_S"),
    ("FMP_S", "FPCP_S, kept"),
    ("default", "FP"),
    ("default", "FMP_S"),
]


def count(errors: pd.DataFrame, pairs: list[tuple[str, str]], best: str) -> None:
    cells = errors.set_index(["model", "kappa"]).stack().unstack("model")
    for first, second in pairs:
        print(f"{first} beats {second} in {(cells[first] < cells[second]).sum()} of {len(cells)}")
    others = cells.drop(columns=[best, "default"])
    print(f"{best} beats the paper's others in {(cells[best] < others.min(axis=1)).sum()}")
    rest_of_day = errors[errors["kappa"] == "*"].drop(columns="kappa").set_index("model")
    print("TMIPE over the rest of the day, in thousands, by omega:")
    print((rest_of_day / 1000).round(1).to_string(), end="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="at least 84 days of timestamp,value")
    parser.add_argument("--replicates", default="100")
    args = parser.parse_args()
    flags = ["--replicates", args.replicates, "--jobs", "-1", "--format", "json"]
    command = [sys.executable, "-m", "fdmix", "reproduce", args.file, *flags]
    found = json.loads(subprocess.check_output(command))
    tables = {name: pd.DataFrame(rows) for name, rows in found["tables"].items()}
    real = [tables.pop(name) for name in list(tables) if name.startswith(("Table 2", "Table 3"))]
    count(pd.concat(real), ON_REAL_DAYS, "default")
    count(tables.pop("Table 4: mean TMIPE in simulation"), IN_SIMULATION, "FMP_S*")
    print(pd.Series(found["facts"]).to_string())
    for name, table in tables.items():
        print(f"\n{name}\n{table.round(3).to_string(index=False)}")
