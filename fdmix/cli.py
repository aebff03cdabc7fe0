"""The `fdmix` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

import pandas as pd

import fdmix as fm
from fdmix.display import text
from fdmix.studies import Design, reproduce


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="fdmix", description="Forecast the rest of a day.")
    commands = parser.add_subparsers(dest="command", required=True)
    forecast = commands.add_parser("forecast", help="forecast a day of a timestamp,value file")
    forecast.add_argument("file")
    for command in (forecast, commands.add_parser("demo", help="the same, on simulated traffic")):
        command.add_argument("--at", default="12:00", help="the cut-off")
        command.add_argument("--day", help="the day to forecast; by default the last")
        command.add_argument("--plot", help="write a picture to this file")
    study = commands.add_parser("reproduce", help="run the paper's studies")
    study.add_argument("file", nargs="?")
    study.add_argument("--replicates", type=int, default=100)
    args = parser.parse_args(arguments)
    try:
        _reproduce(args) if args.command == "reproduce" else _forecast(args)
    except (ValueError, OSError) as error:
        print(f"fdmix: error: {error}", file=sys.stderr)
        return 1
    return 0


def _read(file: str) -> fm.FData:
    table = pd.read_csv(file, parse_dates=["timestamp"], index_col="timestamp")
    return fm.FData.from_series(table["value"])


def _reproduce(args: argparse.Namespace) -> None:
    x = _read(args.file) if args.file else fm.datasets.traffic()
    print(reproduce(x, Design(args.replicates), n_jobs=-1))


def _forecast(args: argparse.Namespace) -> None:
    if args.command == "demo":
        print("Simulated traffic, not real counts.")
        x = fm.datasets.traffic()
    else:
        x = _read(args.file)
    day = x.sel(curve=args.day) if args.day else x[-1]
    model = fm.MixturePrediction(x[x.curves < day.curves[0]])
    forecast = model.predict(day.restrict(fm.S(args.at)), over=fm.T(args.at))
    table = forecast.to_frame().drop(columns="curve")
    print(forecast, table.assign(t=table["t"].map(text.clock)).to_string(index=False), sep="\n")
    if args.plot:
        forecast.plot(truth=day).get_figure(root=True).savefig(args.plot, dpi=150)  # type: ignore[union-attr]
